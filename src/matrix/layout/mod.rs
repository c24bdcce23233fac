//! What a matrix is made of: planning fixes these lists, the build fills the pool that they point
//! into, and a product reads both.

mod leaves;
mod matrix;
mod numbering;
mod panels;
mod schedule;
mod tables;

pub(super) use leaves::{Leaf, Leaves, STRIP};
pub(crate) use matrix::H2Matrix;
pub use matrix::Import;
pub(super) use matrix::{Lists, panel_pattern};
pub(super) use numbering::Numbering;
pub(super) use panels::{CHUNK, Home, Panel, Panels};
pub(super) use schedule::{Group, Pair, Schedule, Span, Stage, Task, Translation};
pub(super) use tables::{Form, Table, transfer_table};
