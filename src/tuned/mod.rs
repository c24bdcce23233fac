//! The numbers that came from measurement. Each says what it trades, and names in brackets the
//! benchmark that sets it: `cargo bench -- NAME`.

pub(crate) mod budget;
pub(crate) mod cost;
pub(crate) mod factor;
pub(crate) mod forecast;
