//! Planning. An [`Outline`] is what all parts of a matrix agree on: trees and bases. A [`Blueprint`]
//! adds the lists of one part, and so knows its exact size.

mod bases;
mod blocks;
mod blueprint;
mod budget;
mod census;
mod couplings;
mod depth;
mod leaves;
mod listed;
mod outline;
mod panels;
mod parts;
mod pending;
mod recipe;
mod schedule;
mod share;
mod shared;
mod stats;
mod stretch;
mod tables;
mod walk;
mod waves;

pub use blocks::Block;
pub(crate) use blueprint::Blueprint;
pub(crate) use listed::NearBlocks;
pub(crate) use outline::{Leader, Outline};
pub use parts::PartLoad;
pub(super) use recipe::{Kept, Recipe};
pub use stats::{Bytes, Stats};
