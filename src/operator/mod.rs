//! The public interface: a problem, its plan, and its matrix.
//!
//! A problem is a sum of terms, each with its images in the mirrors, and a sparse matrix. Each of those
//! *summands* has a far field of the engine's, and they share near fields. All of these are the matrix's
//! *addends*. A single kernel without factors is one addend, which holds both fields.

mod addends;
mod check;
mod decay;
mod estimate;
mod exact;
mod exchange;
mod factors;
mod host;
mod kernel;
mod matrix;
mod model;
mod options;
mod plan;
mod problem;
mod product;
mod read;
mod running;
mod saved;
mod size;
mod sparse;
mod sum;
mod summand;
mod survey;
mod term;
mod tuning;
mod workspace;

pub use exchange::Exchange;
pub(crate) use exchange::Others;
pub use host::NearEntries;
pub use kernel::Kernel;
pub use matrix::Matrix;
pub use options::{Accuracy, Fixed, NearField, Options};
#[cfg(any(feature = "std", feature = "capi"))]
pub(crate) use plan::Attempts;
pub use plan::Plan;
pub use problem::{Mirror, Problem, Sparse};
pub(crate) use product::BATCH;
pub use product::{Op, Product};
pub(crate) use read::Cells;
pub use running::Running;
#[cfg(all(feature = "capi", not(test)))]
pub(crate) use summand::Callbacks;
pub use term::{Factors, Term};
#[cfg(all(feature = "capi", not(test)))]
pub(crate) use workspace::Sizes;

/// The most summands; a block of a near field has a bit for each.
pub(crate) const MAX_TERMS: usize = u16::BITS as usize;
