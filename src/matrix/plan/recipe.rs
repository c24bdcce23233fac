//! How each table is made, and what the plan keeps for that.

use crate::linalg::{Side, Sides};
use crate::matrix::pool::Stored;
use crate::simd::Lanes;
use crate::tree::Offset;
use crate::tuned::cost::SHARED_TABLE;

/// How a table is made.
#[derive(Clone, Copy, Default)]
pub(crate) enum Recipe<'a> {
    #[default]
    Unused,
    Transfer {
        side: Side,
        level: usize,
        octant: u8,
    },
    Full {
        level: usize,
        offset: Offset,
    },
    Translator {
        level: usize,
        offset: Offset,
    },
    /// Those of the offset with these axes reversed.
    Factors {
        level: usize,
        flips: u8,
        kept: &'a Kept<'a>,
    },
    /// Only the signs that reverse these axes in another table, which holds the factors.
    Signs {
        level: usize,
        flips: u8,
        kept: &'a Kept<'a>,
        of: usize,
    },
}

/// The factors of a coupling in the plan's own memory, already in their precision.
#[derive(Clone, Copy, Default)]
pub(crate) struct Kept<'a> {
    pub rank: usize,
    pub lens: Sides<usize>,
    pub stored: Stored,
    pub lines: &'a [Lanes],
}

impl Kept<'_> {
    /// Whether one table holds it, for all its reflections.
    pub fn is_shared(&self) -> bool {
        self.stored.bytes() >= SHARED_TABLE
    }

    /// Whether the plan had no room for its numbers.
    pub fn is_deferred(&self) -> bool {
        self.lines.len() < self.stored.lines().len()
    }
}
