//! Near entries by the library's own integration, from pairs far apart to pairs that touch.

mod assemble;

mod entries;
mod faces;
mod march;
mod pairs;
mod pieces;
mod points;
mod polar;
mod potential;

pub(crate) use entries::Integrals;
