//! Building: computes the numbers of a planned matrix.

mod derived;
mod fill;
mod mixed;
mod near;

pub(super) use derived::{gather_sites, waves};
