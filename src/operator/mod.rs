//! The public interface: a problem, its plan, and its matrix.
//!
//! A matrix is a sum of *terms*, each an H²-matrix of the engine, and a sparse matrix. There is
//! one term, and one more for each image in the mirror planes.

mod check;
mod estimate;
mod host;
mod matrix;
mod model;
mod options;
mod plan;
mod problem;
mod product;
mod running;
mod size;
mod sparse;
mod survey;
mod tuning;
mod workspace;

pub use host::NearEntries;
pub use matrix::Matrix;
#[cfg(all(feature = "capi", not(test)))]
pub(crate) use model::Callbacks;
pub use options::{Accuracy, Fixed, NearField, Options};
#[cfg(any(feature = "std", feature = "capi"))]
pub(crate) use plan::Attempts;
pub use plan::Plan;
pub use problem::{Kernel, Mirror, Problem, Sparse};
pub use product::{Op, Product};
pub use running::Running;

/// The most terms: three mirror planes have seven images.
const MAX_TERMS: usize = 8;
