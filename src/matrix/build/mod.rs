//! Building: computes the numbers of a planned matrix.

mod builder;
mod derived;
mod fill;
mod leaves;
mod mixed;
mod near;
mod tables;

pub(super) use derived::{gather_sites, waves};
