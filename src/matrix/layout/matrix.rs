//! The lists of both sides, and the pool that they point into.

use super::leaves::Leaves;
use super::numbering::Numbering;
use super::panels::Panels;
use super::schedule::{Schedule, Span};
use super::tables::Table;
use crate::basis::{Records, Waves};
use crate::kernel::{Coupled, Pattern};
use crate::linalg::{Complex, Side, Sides};
use crate::matrix::settings::Settings;
use crate::simd::{LANES, Lanes};
use core::ops::Range;

/// What one side needs for products.
#[derive(Clone, Copy, Default)]
pub(crate) struct Lists<'a> {
    /// The caller's number of each unknown that this part touches.
    pub order: &'a [usize],
    /// If they are bare points whose entries are not stored: each coordinate of all, in turn.
    pub sites: &'a [f64],
    /// The range of them that it owns.
    pub owned: [usize; 2],
    /// The length of its coefficients, in cache lines per component.
    pub lines: usize,
    /// All of them in pieces, if copies of the kernel have weights.
    pub spans: &'a [Span],
    pub leaves: Leaves<'a>,
    pub schedule: Schedule<'a>,
    /// The panels whose rows belong to this side.
    pub panels: Panels<'a>,
    /// Maps the whole matrix's coefficient lines to this part's.
    pub numbering: Numbering<'a>,
    pub imports: &'a [Import],
}

#[derive(Clone, Copy)]
pub(crate) struct H2Matrix<'a> {
    pub settings: Settings,
    /// The shapes of near entries, and of each side's leaf entries.
    pub near_pattern: Pattern,
    pub leaf_patterns: Sides<Coupled>,
    /// A factor on each copy of the kernel, if there are several.
    pub weights: &'a [Complex],
    /// The memory that applying any one block takes, for vectors that are not interleaved.
    pub block_bytes: usize,
    pub sides: Sides<Lists<'a>>,
    pub tables: &'a [Table],
    /// For each level from the root, as far as cells are wide enough. Those above the top are empty.
    pub waves: &'a [Waves<'a>],
    pub pool: &'a [Lanes],
}

impl<'a> H2Matrix<'a> {
    /// The real components of an unknown of `side`.
    pub fn components(&self, side: Side) -> usize {
        self.near_pattern.components(side)
    }

    /// The real components of all copies of the kernel on `side`.
    pub fn channels(&self, side: Side) -> usize {
        self.leaf_patterns[side].components(Side::Columns)
    }

    /// The copies of the kernel. The far field takes each for a vector of its own.
    pub fn copies(&self) -> usize {
        self.leaf_patterns.rows.copies()
    }

    /// What the strips of `side` hold on a level of waves.
    pub fn records(&self, side: Side) -> Records {
        Records { leaf: self.leaf_patterns[side], derivatives: self.sides[side].leaves.derivatives }
    }

    /// The caller's numbers of the unknowns of `side` that this part touches.
    pub fn order(&self, side: Side) -> &'a [usize] {
        self.sides[side].order
    }

    /// The coordinates of the sites of `side`.
    pub fn sites(&self, side: Side) -> [&'a [f64]; 3] {
        let sites = self.sides[side].sites;
        [0, 1, 2].map(|axis| &sites[axis * (sites.len() / 3)..][..sites.len() / 3])
    }

    /// Those among them that it owns.
    pub fn owned(&self, side: Side) -> &'a [usize] {
        &self.sides[side].order[self.sides[side].owned[0]..self.sides[side].owned[1]]
    }
}

pub(crate) fn panel_pattern(near: Pattern, leaf: Coupled, side: Side, mixed: bool) -> Pattern {
    match (mixed, side) {
        (true, _) => Pattern::dense(leaf.components(Side::Columns), near.components(side.other())),
        (false, Side::Rows) => near,
        (false, Side::Columns) => near.flipped(),
    }
}

/// Partial coefficients that one part adds to its own, from another.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Import {
    /// The part that has them.
    pub part: usize,
    /// Their place in the whole matrix's coefficients, by which both parts know them.
    pub key: usize,
    /// How many doubles they are, for one right-hand side.
    pub len: usize,
}

impl<'a> H2Matrix<'a> {
    /// What this part imports when `side` is the input, ordered by part.
    pub fn imports(&self, side: Side) -> &'a [Import] {
        self.sides[side].imports
    }

    /// Where an import's coefficients lie among this part's, for one right-hand side.
    pub fn locate(&self, side: Side, import: &Import) -> Option<Range<usize>> {
        let unit = LANES * self.channels(side);
        let lines = import.key / unit..import.key.checked_add(import.len)?.div_ceil(unit);
        let start = self.sides[side].numbering.find(lines)? * unit + import.key % unit;
        Some(start..start + import.len)
    }
}
