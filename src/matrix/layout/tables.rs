//! The shared tables: a transfer matrix per side, level and octant, then a coupling matrix per
//! level and offset. A symmetric matrix keeps one of each pair of opposite offsets.

use crate::linalg::{Side, Sides};
use crate::matrix::pool::Stored;

#[derive(Clone, Copy, Default)]
pub(crate) struct Table {
    pub stored: Stored,
    /// Whether it is Lᵀ R, with `count` rows in each factor. Otherwise it is `count` rows of
    /// `lens.columns` numbers.
    pub factored: bool,
    pub count: usize,
    pub lens: Sides<usize>,
    /// The distance between the vectors that it acts on, on the side of its rows and columns.
    pub strides: Sides<usize>,
}

/// The table for the transfer between a child on `level` and its parent.
pub(crate) fn transfer_table(side: Side, level: usize, octant: u8) -> usize {
    (level * 2 + side as usize) * 8 + octant as usize
}
