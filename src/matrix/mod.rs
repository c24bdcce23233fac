//! The H²-matrix: plan, build and product. Nothing here knows of triangles.
//!
//! The engine sees two [`Space`]s, a [`Kernel`] for the far field, and a source of near
//! [`Entries`]. A [`Plan`] fixes the whole structure, so that the matrix's size is exact. The
//! [`Matrix`] is then a few flat lists, which say what to multiply with what, and one pool of
//! numbers:
//!
//! - `leaves` map unknowns to their cluster's coefficients and back;
//! - `schedule`s apply the shared transfer and coupling `tables` to coefficients;
//! - `panels` hold the near field.
//!
//! A matrix can be one part of several. It then numbers only the unknowns and coefficients that
//! it touches, and its product has a pause in which the parts exchange coefficients.

mod budget;
mod build;
mod compress;
mod expand;
mod far;
mod inspect;
mod leaves;
mod mixed;
mod near;
mod numbering;
mod panels;
mod parts;
mod plan;
mod product;
mod schedule;
mod stats;
mod store;
mod tables;
#[cfg(all(test, feature = "std"))]
mod tests;
mod walk;

pub(crate) use compress::BASIS_WORKERS;
pub use inspect::Block;
pub use parts::{Import, PartLoad};
pub(crate) use plan::{Outline, Plan};
pub(crate) use product::{Operands, Product};
pub use stats::{Bytes, Stats};
pub(crate) use store::Precision;

use crate::basis::Node;
use crate::error::Result;
use crate::kernel::{Coupled, Kernel, Pattern};
use crate::linalg::Point;
use crate::memory::Arena;
use crate::simd::{Isa, Lanes};
use crate::tree::{Bounds, Frame, Located, Shape};

/// Where a function that a space integrates may be singular.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Singular {
    /// At least this far from the support.
    Beyond(f64),
    /// In this box, relative to the frame.
    Within(Bounds),
}

/// The unknowns of one side, each a functional given by nodes.
pub(crate) trait Space: Located {
    /// The shape of the leaf matrix's entries.
    fn pattern(&self) -> Coupled;
    /// Whether any functional takes a derivative.
    fn derivatives(&self) -> bool;
    /// Whether each unknown has exactly one node per plane.
    fn pointwise(&self) -> bool;
    /// How large unknown `i`'s response to a source in the unit `direction` is, beside the
    /// largest for any direction: the cosine for a normal derivative, and otherwise 1.
    fn exposure(&self, i: usize, direction: Point) -> f64;
    /// Emits the nodes of one `plane` of unknown `i`, relative to `frame`.
    fn nodes(
        &self,
        of: (usize, usize),
        frame: &Frame,
        singular: Singular,
        emit: &mut dyn FnMut(Node),
    );
    /// Whether unknown `i` lies outside `zone`, far enough for its nodes to be accurate for
    /// functions that are singular well inside.
    fn clears(&self, i: usize, frame: &Frame, zone: Bounds) -> bool;
}

/// The most rows and columns that [`Entries::fill`] is asked for at once, in either order. Larger
/// panels spread their set-up over more entries, until they outgrow the second cache.
pub(crate) const PANEL: [usize; 2] = [64, 512];

/// A block of entries to fill: plane by plane, row by row, rows padded to whole vectors.
pub(crate) struct Tile<'a> {
    /// The caller's numbers of the matrix's rows and columns.
    pub indices: [&'a [usize]; 2],
    /// Whether the tile holds the transpose, so that its rows are the matrix's columns.
    pub transposed: bool,
    /// To be overwritten. Padding must be finite, and no larger than the entries.
    pub values: &'a mut [Lanes],
}

/// The source of near-field entries.
pub(crate) trait Entries: Sync {
    fn pattern(&self) -> Pattern;
    /// The memory that [`Self::fill`] takes.
    fn work_bytes(&self) -> usize;
    fn thread_safe(&self) -> bool;
    fn fill(&self, tile: Tile, arena: &mut Arena) -> Result<()>;
}

/// What a matrix is made from.
#[derive(Clone, Copy)]
pub(crate) struct Sources<'a> {
    pub spaces: [&'a dyn Space; 2],
    pub kernel: &'a dyn Kernel,
    pub entries: &'a dyn Entries,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Approximation {
    /// The paper's: tensor interpolation, with couplings in full.
    Interpolation { degree: usize },
    /// Reduced bases and low-rank couplings. Needs an adaptive tree.
    Compressed {
        tolerance: f64,
        /// Whether the matrix is a double layer with nothing added. On a smooth surface that is
        /// far smaller than its kernel, and the error must shrink with it.
        bare: bool,
    },
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub isa: Isa,
    pub shape: Shape,
    pub approximation: Approximation,
    /// Whether the spaces are one, and the matrix equals its transpose.
    pub symmetric: bool,
    /// That of the near field. Leaves and tables, whose errors the first-kind equation
    /// magnifies, keep at least single precision.
    pub precision: Precision,
    /// Whether near entries are stored, or computed again in each product. Then points
    /// keep no reduced leaf matrices either.
    pub store_near: bool,
}

/// What one side needs for products.
#[derive(Clone, Copy, Default)]
struct Side<'a> {
    /// The caller's number of each unknown that this part touches.
    order: &'a [usize],
    /// The range of them that it owns.
    owned: [usize; 2],
    /// The length of its coefficients, in cache lines per component.
    lines: usize,
    leaves: leaves::Leaves<'a>,
    schedule: schedule::Schedule<'a>,
    /// The panels whose rows belong to this side.
    panels: panels::Panels<'a>,
    /// Maps the whole matrix's coefficient lines to this part's.
    numbering: numbering::Numbering<'a>,
    imports: &'a [Import],
}

#[derive(Clone, Copy)]
pub(crate) struct Matrix<'a> {
    settings: Settings,
    /// The shapes of near entries, and of each side's leaf entries.
    near_pattern: Pattern,
    leaf_patterns: [Coupled; 2],
    /// The memory that applying any one block takes, for vectors that are not interleaved.
    block_bytes: usize,
    sides: [Side<'a>; 2],
    tables: &'a [tables::Table],
    pool: &'a [Lanes],
}

impl Settings {
    /// The number of distinct sides.
    fn sides(&self) -> usize {
        2 - usize::from(self.symmetric)
    }
}

impl<'a> Matrix<'a> {
    /// The real components of an unknown of `side`.
    pub fn components(&self, side: usize) -> usize {
        self.near_pattern.components(side)
    }

    /// The real components of the kernel on `side`.
    fn channels(&self, side: usize) -> usize {
        self.leaf_patterns[side].components(1)
    }

    /// The caller's numbers of the unknowns of `side` that this part touches.
    pub fn order(&self, side: usize) -> &'a [usize] {
        self.sides[side].order
    }

    /// Those among them that it owns.
    pub fn owned(&self, side: usize) -> &'a [usize] {
        &self.sides[side].order[self.sides[side].owned[0]..self.sides[side].owned[1]]
    }
}
