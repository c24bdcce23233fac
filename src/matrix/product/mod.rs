//! Using a built matrix: the product, a file per step, and reading its near entries.

mod block;
mod expand;
mod far;
mod near;
mod read;
mod steps;

pub(crate) use steps::{Operands, Product};
