//! What the engine is given: two sets of unknowns, a kernel, and a source of near entries.

use crate::basis::Node;
use crate::error::Result;
use crate::kernel::{Coupled, KernelFunction, Pattern, SiteKernel};
use crate::linalg::{Complex, Point, Sides};
use crate::memory::Arena;
use crate::simd::Lanes;
use crate::tree::{Bounds, Frame, Located};

/// Where a function that a space integrates may be singular.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Singular {
    /// At least this far from the support.
    Beyond(f64),
    /// In this box, relative to the frame.
    Within(Bounds),
}

impl Singular {
    /// Its distance from a `support`.
    #[inline]
    pub fn gap(self, support: impl FnOnce() -> Bounds) -> f64 {
        match self {
            Self::Beyond(gap) => gap,
            Self::Within(zone) => support().distance(zone),
        }
    }
}

/// The unknowns of one side, each a functional given by nodes.
pub(crate) trait Unknowns: Located {
    /// The shape of the leaf matrix's entries.
    fn pattern(&self) -> Coupled;
    /// Whether any functional takes a derivative.
    fn derivatives(&self) -> bool;
    /// Whether the budget must allow for derivatives that magnify a basis's error.
    fn is_sensitive(&self) -> bool;

    /// If each unknown is the plain value at a point, those points.
    fn sites(&self) -> &[Point];
    /// How large unknown `i`'s response to a source in the unit `direction` is, beside the
    /// largest for any direction: the cosine for a normal derivative, and otherwise 1.
    fn exposure(&self, i: usize, direction: Point) -> f64;
    /// Emits the nodes of one `plane` of unknown `i`, relative to `frame`.
    fn nodes(
        &self,
        i: usize,
        plane: usize,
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
    pub indices: Sides<&'a [usize]>,
    /// Whether the tile holds the transpose, so that its rows are the matrix's columns.
    pub transposed: bool,
    /// Whether the matrix is symmetric, and the tile's first columns are its rows.
    pub diagonal: bool,
    /// If the entries are a sum, a bit for each term that is wanted.
    pub terms: u16,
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

    /// The kernel, if entries can be had from their sites, whichever side is which. That is far sooner than
    /// [`Self::fill`].
    fn site_kernel(&self) -> Option<SiteKernel> {
        None
    }
}

/// What a matrix is made from.
#[derive(Clone, Copy)]
pub(crate) struct Sources<'a> {
    pub spaces: Sides<&'a dyn Unknowns>,
    pub kernel: &'a dyn KernelFunction,
    /// If the unknowns feed several copies of the kernel, a factor on each.
    pub weights: &'a [Complex],
    pub entries: &'a dyn Entries,
}
