//! An approximate factorisation, by recursive skeletonisation with strong admissibility.
//!
//! Seen from afar, most of a region's unknowns are combinations of a few, its *skeleton*. Once those combinations
//! are subtracted, the others couple only with their neighbours, and can be eliminated at a cost that does not
//! grow with the matrix. The skeletons then form larger regions, and so on.

mod apply;
mod eliminate;
mod factorisation;
mod pairing;
mod passes;
mod regions;
mod saved;
mod schur;
mod start;
mod step;

pub use factorisation::{Factorisation, FactorisationStats};
