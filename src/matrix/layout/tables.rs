//! The shared tables: a transfer matrix per side, level and octant, then a coupling matrix per
//! level and offset. A symmetric matrix keeps one of each pair of opposite offsets.

use crate::linalg::{Side, Sides};
use crate::matrix::pool::Stored;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Form {
    /// `count` rows of `lens.columns` numbers.
    #[default]
    Dense,
    /// Likewise, for a transfer that acts on both parts of a complex vector at once.
    Joint,
    /// Lᵀ R, with `count` rows in each factor.
    Factored,
    /// No numbers: a transfer that the waves of the parent's level make.
    Shift { level: u8, octant: u8 },
    /// A coupling of waves, for its offset and all reflections of it.
    Diagonal,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Table {
    pub stored: Stored,
    pub form: Form,
    pub count: usize,
    pub lens: Sides<usize>,
    /// The distance between the vectors that it acts on, on the side of its rows and columns.
    pub strides: Sides<usize>,
}

/// The table for the transfer between a child on `level` and its parent.
pub(crate) fn transfer_table(side: Side, level: usize, octant: u8) -> usize {
    (level * 2 + side as usize) * 8 + octant as usize
}
