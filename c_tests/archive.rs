//! The library as a static archive for `tests/c.rs`, from the code that the other tests have compiled.

pub use ti_h2::*;
