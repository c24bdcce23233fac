//! One step of the factorisation, as it is stored.
//!
//! A region's numbers split into a redundant part R and a skeleton S, with A_FR ≈ A_FS T and A_RF ≈ Tᵀ A_SF
//! beyond its halo. Subtracting those combinations leaves R coupled only with the set I of the skeleton and
//! the halo: by X within itself, P = A_IR and Q = A_RIᵀ. Eliminating R takes P X⁻¹ Qᵀ from A_II.
//!
//! The step holds T, X⁻¹, P and, unless the matrix is symmetric, Q, one below the other. All have a column
//! for each of R.

use crate::linalg::{Side, SplitRows};
use crate::matrix::{Numbers, Stored};
use crate::simd::Lanes;

#[derive(Clone, Copy, Default)]
pub(super) struct Step<'a> {
    /// The places in a vector of R, then S, then the halo.
    pub places: &'a [u32],
    pub redundant: usize,
    pub skeleton: usize,
    pub symmetric: bool,
    /// Steps of one wave do not meet each other's regions.
    pub wave: u32,
    pub stored: Stored,
    pub lines: &'a [Lanes],
}

/// A step's matrices.
pub(super) struct Matrices<'a, T> {
    pub weights: SplitRows<'a, T>,
    pub inverse: SplitRows<'a, T>,
    panels: [SplitRows<'a, T>; 2],
}

impl<'a, T: Copy> Matrices<'a, T> {
    /// That in which I are the matrix's rows, or its columns.
    pub fn panel(&self, side: Side) -> SplitRows<'a, T> {
        self.panels[side as usize]
    }
}

impl<'a> Step<'a> {
    /// The places of I.
    pub fn coupled(&self) -> &'a [u32] {
        &self.places[self.redundant..]
    }

    /// The row at which a side's panel begins.
    pub fn panel_start(&self, side: Side) -> usize {
        let second = side == Side::Columns && !self.symmetric;
        self.skeleton + self.redundant + usize::from(second) * self.coupled().len()
    }

    pub fn numbers(&self) -> Numbers<'a> {
        self.stored.numbers(self.lines)
    }

    /// Its [`Self::numbers`] as matrices.
    pub fn matrices<T: Copy>(&self, data: &'a [T], parts: usize) -> Matrices<'a, T> {
        let all =
            SplitRows { data, count: 0, width: self.redundant, parts, scale: self.stored.scale };
        Matrices {
            weights: all.part(0, self.skeleton),
            inverse: all.part(self.skeleton, self.redundant),
            panels: Side::BOTH.map(|side| all.part(self.panel_start(side), self.coupled().len())),
        }
    }
}
