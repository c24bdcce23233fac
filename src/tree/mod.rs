//! Cluster trees of translated boxes, and the block tree over them.
//!
//! Level ℓ is a lattice of cells, the translates of the paper's reference box r^(ℓ). A cluster
//! is a cell with the unknowns whose characteristic points lie in it. Unknowns are numbered so
//! that each cluster is a range: first those it *owns*, then its children's. In the paper's
//! trees only leaves own unknowns; in adaptive trees an unknown also stays behind when its
//! support is too large for the next level.
//!
//! The block tree is kept as each cluster's list of inadmissible partners on its level.

mod blocks;
mod boxes;
mod build;
mod crowd;
mod image;
mod refine;
mod root;
mod split;

pub(crate) use blocks::Offset;
pub(crate) use boxes::{Bounds, Frame, Grid};
pub(crate) use root::{is_graded, paper_max_level};

use crate::error::Result;
use crate::linalg::{Point, Side, Sides};
use crate::memory::Arena;
use core::ops::Range;

/// The deepest level of any tree.
pub(crate) const MAX_LEVEL: usize = 60;

/// Where a set of unknowns lies.
pub(crate) trait Located: Sync {
    fn len(&self) -> usize;
    /// Whether each unknown is one point, with one node per plane.
    fn pointwise(&self) -> bool {
        false
    }
    /// The characteristic point of unknown `i`, and a box around its support.
    fn locate(&self, i: usize) -> (Point, Bounds);
}

/// How the trees are shaped.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Shape {
    /// The paper's: halve one axis per level, down to `max_level` everywhere.
    Uniform { max_level: usize, eta: f64 },
    /// Halve all axes per level, where that pays.
    Adaptive {
        /// The mean number of unknowns per leaf to aim for.
        leaf_size: f64,
        /// How far a support may reach out of its cell, in cell widths; below 1/2.
        overhang: f64,
        /// Blocks of at most this many entries are cheaper as entries than as couplings.
        direct: usize,
        waves: Option<Oscillation>,
        /// The cells between two that are admissible.
        separation: i64,
        /// A factor from 1 to 2 on the root's width.
        stretch: f64,
        /// For each axis, a coordinate at which the root is to be halved.
        walls: [Option<f64>; 3],
    },
}

/// The levels that get plane waves.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Oscillation {
    /// The least width of their cells.
    pub from: f64,
    pub wavenumber: f64,
    /// For each level, the cells that it needs between admissible ones beyond the first.
    pub apart: [u8; MAX_LEVEL + 1],
}

impl Shape {
    pub fn has_waves(self, grid: &Grid) -> bool {
        matches!(self, Self::Adaptive { waves: Some(waves), .. } if grid.width[0] >= waves.from)
    }
    /// The least distance between admissible cells of an adaptive tree, in widths.
    pub fn separation(self) -> f64 {
        if let Self::Adaptive { separation, .. } = self { separation as f64 } else { 1.0 }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cluster {
    /// The paper's p_t.
    pub position: [i64; 3],
    pub start: usize,
    /// The end of the unknowns that it owns.
    pub own_end: usize,
    pub end: usize,
    pub parent: u32,
    pub first_child: u32,
    pub child_count: u8,
    /// Bit `a` is set if it is the upper half of its parent along axis `a`.
    pub octant: u8,
}

impl Cluster {
    pub fn len(&self) -> usize {
        self.end - self.start
    }

    pub fn own(&self) -> Range<usize> {
        self.start..self.own_end
    }

    pub fn children(&self) -> Range<usize> {
        self.first_child as usize..self.first_child as usize + self.child_count as usize
    }
}

/// One side's share of a level.
#[derive(Clone, Copy, Default)]
pub(crate) struct Layer<'a> {
    pub clusters: &'a [Cluster],
    /// The support box B^(ℓ) or C^(ℓ), relative to the centre of a cell.
    pub support: Bounds,
    near_starts: &'a [usize],
    near: &'a [u32],
}

impl<'a> Layer<'a> {
    /// The other side's clusters that form an inadmissible block with cluster `t`, ascending.
    pub fn near(&self, t: usize) -> impl Iterator<Item = usize> + use<'a> {
        self.near[self.near_starts[t]..self.near_starts[t + 1]].iter().map(|&s| s as usize)
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Level<'a> {
    pub grid: Grid,
    pub sides: Sides<Layer<'a>>,
    /// In an adaptive tree, the cells between two that are admissible; none if no two are.
    pub separation: Option<i64>,
}

#[derive(Clone, Copy)]
pub(crate) struct Tree<'a> {
    pub shape: Shape,
    pub levels: &'a [Level<'a>],
    /// The caller's number of the unknown at each position.
    pub order: Sides<&'a [usize]>,
}

impl<'a> Tree<'a> {
    /// The number of levels, from the root, whose cells are wide enough for waves.
    pub fn wave_levels(&self) -> usize {
        self.levels.partition_point(|level| self.shape.has_waves(&level.grid))
    }
    /// The tree down to level `depth`, whose clusters become leaves.
    pub fn cut(self, depth: usize, arena: &mut Arena<'a>) -> Result<Self> {
        if depth + 1 == self.levels.len() {
            return Ok(self);
        }
        let levels = arena.copy(&self.levels[..=depth])?;
        for side in Side::BOTH {
            let clusters = &mut levels[depth].sides[side].clusters;
            let leaf = |cluster: Cluster| Cluster {
                own_end: cluster.end,
                first_child: 0,
                child_count: 0,
                ..cluster
            };
            *clusters = arena.build(clusters.len(), |t| leaf(clusters[t]))?;
        }
        Ok(Self { levels, ..self })
    }
}
