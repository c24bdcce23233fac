//! Building: computes the numbers of a planned matrix.

mod fill;
mod mixed;
mod near;
