//! Using a built matrix: the product, a file per step, and reading its near entries.

mod cuts;
mod expand;
mod far;
mod near;
mod read;
mod results;
mod slab;
mod stage;
mod steps;
mod table;
mod vectors;
mod waves;

pub(crate) use results::Operands;
pub(crate) use steps::Multiplication;
pub(crate) use vectors::Rounding;
