//! The H²-matrix: plan, build and product. Nothing here knows of triangles.
//!
//! The engine sees two sets of [`Unknowns`], a kernel for the far field, and a source of near
//! [`Entries`]. A [`Blueprint`] fixes the whole structure, so that the matrix's size is exact. The
//! [`H2Matrix`] is then a few flat lists, which say what to multiply with what, and one pool of
//! numbers:
//!
//! - `leaves` map unknowns to their cluster's coefficients and back;
//! - `schedule`s apply the shared transfer and coupling `tables` to coefficients;
//! - `waves` do both for the levels whose cells are a wavelength wide;
//! - `panels` hold the near field.
//!
//! The terms of a sum have the same clusters, each with its own far field. One more matrix, which has
//! only panels, then holds the sum of their near fields.
//!
//! A matrix can be one part of several. It then numbers only the unknowns and coefficients that
//! it touches, and its product has a pause in which the parts exchange coefficients.

mod build;
mod layout;
mod plan;
mod pool;
mod product;
mod saved;
mod scaled;
mod settings;
mod sources;
#[cfg(all(test, feature = "std"))]
mod tests;

pub(crate) use layout::H2Matrix;
pub use layout::Import;
pub use plan::{Block, Bytes, PartLoad, Stats};
pub(crate) use plan::{Blueprint, Leader, NearBlocks, Outline};
pub(crate) use pool::{Numbers, Pool, Precision, Stored, with_numbers};
pub(crate) use product::{Multiplication, Operands, Rounding};
pub(crate) use settings::{Approximation, Goal, Prices, Settings};
pub(crate) use sources::{Entries, PANEL, Singular, Sources, Tile, Unknowns};
