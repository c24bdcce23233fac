//! The shared tables: a transfer matrix per side, level and octant, then a coupling matrix per
//! level and offset. A symmetric matrix keeps one of each pair of opposite offsets.

use crate::linalg::{Side, Sides};
use crate::matrix::pool::{Precision, Stored};
use crate::memory::Plain;
use crate::simd::{Isa, Lanes, vectorised};
use core::ops::Mul;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Form {
    /// `count` rows of `lens.columns` numbers.
    #[default]
    Dense,
    /// Likewise, for a transfer that acts on both parts of a complex vector at once.
    Joint,
    /// Lᵀ R, with `count` rows in each factor.
    Factored,
    /// That table's factors, with each row times the signs that this one holds for the factor.
    Reflected { of: usize },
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

impl Table {
    /// Writes this table's factors, which lie in `from`, times `signs` in the same precision.
    pub fn reflect(&self, isa: Isa, from: &[Lanes], signs: &[Lanes], to: &mut [Lanes]) {
        match self.stored.precision {
            Precision::Double => reflect::<f64>(isa, self, from, signs, to),
            _ => reflect::<f32>(isa, self, from, signs, to),
        }
    }
}

vectorised! {
    fn reflect[T: Plain + Mul<Output = T>][T](table: &Table, from: &[Lanes], signs: &[Lanes], to: &mut [Lanes]) {
        let (from, to) = (Lanes::flat::<T>(from), Lanes::flat_mut::<T>(to));
        for (first, len) in [(0, table.lens.rows), (table.lens.rows, table.lens.columns)] {
            let signs = &Lanes::flat::<T>(signs)[first..][..len];
            for row in 0..table.count {
                let start = first * table.count + row * len;
                for ((to, &x), &sign) in to[start..][..len].iter_mut().zip(&from[start..][..len]).zip(signs) {
                    *to = x * sign;
                }
            }
        }
    }
}

/// The table for the transfer between a child on `level` and its parent.
pub(crate) fn transfer_table(side: Side, level: usize, octant: u8) -> usize {
    (level * 2 + side as usize) * 8 + octant as usize
}
