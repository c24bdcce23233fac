//! How a product's vectors lie in scratch, and in which precision.

use crate::linalg::{Wide, add, add_pairs};
use crate::matrix::layout::{H2Matrix, Lists, Table};
use crate::matrix::pool::{Precision, Stored};
use crate::simd::{Isa, LANES, padded};
use core::ops::Range;

/// How far a product may round its vectors.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Rounding {
    None,
    /// To single precision, within each step.
    Steps,
    /// Between the steps too, so that their coefficients are not doubles.
    Throughout,
}

/// How a product's vectors lie in scratch: `count` of them side by side, or else `width` of them
/// interleaved, as one vector whose every number is a run of doubles.
#[derive(Clone, Copy)]
pub(super) struct Vectors {
    pub count: usize,
    pub width: usize,
    /// Whether they may be rounded to single precision. They are then side by side.
    pub single: bool,
    /// If they are interleaved in single precision, two to a double: how many of those places are in use. Otherwise 0.
    pub paired: usize,
}

impl Vectors {
    pub fn all(self) -> usize {
        self.count * self.width
    }

    pub fn wide(self) -> Wide {
        Wide { width: self.width, paired: self.paired > 0 }
    }

    /// Calls `visit(k, lane)` for `len` numbers of each interleaved vector. A register's worth of
    /// vectors at a time keeps enough reads in flight, and too few to evict each other.
    #[inline(always)]
    pub fn each(self, len: usize, mut visit: impl FnMut(usize, usize)) {
        if self.width == 1 {
            return (0..len).for_each(|k| visit(k, 0));
        }
        let lanes = self.width.max(self.paired);
        for first in (0..lanes).step_by(LANES) {
            (0..len)
                .for_each(|k| (first..lanes.min(first + LANES)).for_each(|lane| visit(k, lane)));
        }
    }

    /// `y += x`, for whole numbers of the vectors.
    #[inline]
    pub fn add(self, isa: Isa, x: &[f64], y: &mut [f64]) {
        if self.paired > 0 { add_pairs(isa, x, y) } else { add(isa, x, y) }
    }

    /// The doubles of some numbers.
    pub fn span(self, numbers: Range<usize>) -> Range<usize> {
        numbers.start * self.width..numbers.end * self.width
    }
}

impl H2Matrix<'_> {
    /// Whether its scratch has room for a product in single precision.
    pub(super) fn allows_singles(&self) -> bool {
        self.settings.precision <= Precision::Single
    }

    /// Whether products with vectors of size 1 stay well within the range of single precision, and need no more digits.
    fn allows_pairs(&self) -> bool {
        let within = |stored: &Stored, most: f64| {
            stored.bytes() == 0 || stored.scale == 0.0 || (1.0 / most..most).contains(&stored.scale)
        };
        let side = |lists: &Lists| {
            lists.leaves.list.iter().all(|leaf| within(&leaf.stored, 1e15))
                && lists.panels.list.iter().all(|panel| within(&panel.stored, 1e24))
        };
        let table = |table: &Table| {
            table.stored.bytes() == 0 || (table.stored.is_single() && within(&table.stored, 1e12))
        };
        self.waves.is_empty()
            && self.weights.is_empty()
            && self.tables.iter().all(table)
            && self.sides.iter().all(side)
    }

    /// The fastest layout of so many vectors.
    pub(super) fn vectors(&self, count: usize, rounding: Rounding) -> Vectors {
        let (single, width) =
            (rounding != Rounding::None && self.allows_singles(), padded(count.div_ceil(2)));
        let plain = Vectors { count, width: 1, single, paired: 0 };
        match self.settings.store_near {
            // Recomputed entries cost far more than any layout saves.
            false => plain,
            // Pairs gain half, so a third of their places may be empty.
            true if single
                && rounding == Rounding::Throughout
                && count > width + width / 3
                && self.allows_pairs() =>
            {
                Vectors { count: 1, width, single: false, paired: count }
            }
            true if !single && count.is_multiple_of(LANES) => {
                Vectors { count: 1, width: count, ..plain }
            }
            true => plain,
        }
    }
}
