//! Near entries by the library's own integration, from pairs far apart to pairs that touch.

mod apart;
mod assemble;
mod close;
mod contraction;
mod crowd;
mod distant;
mod entries;
mod expanded;
mod faces;
mod factors;
mod frames;
mod interval;
mod march;
mod pairs;
mod pieces;
mod points;
mod polar;
mod pole;
mod potential;
mod radiation;
mod stretch;
mod touching;

pub(crate) use contraction::Contraction;
pub(crate) use entries::Integrals;
pub(crate) use factors::ByParts;
pub(crate) use radiation::Radiation;
