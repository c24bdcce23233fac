//! The cluster basis of a level, shared by all its boxes, and the matrices made from it.
//!
//! A basis is a set of polynomials u_1, …, u_r on the level's support box. The paper's are the
//! Lagrange polynomials of tensor Chebyshev interpolation. A *reduced* basis is the few
//! combinations of them that span the kernel's far field. Either way, a far-field function f
//! is Σ c_i u_i with c = T f(skeleton), where for the paper's basis the skeleton is all
//! interpolation points and T is the identity. Then
//!
//! - a leaf matrix is V_iν = λ_i(u_ν), for the functional λ_i of unknown i;
//! - a transfer matrix is E = T' u(skeleton'), primes marking the child;
//! - a coupling matrix is S = T g(skeleton + offset, skeleton) Tᵀ.
//!
//! A reduced basis makes use of the level's [`Symmetry`]. Its functions are even or odd along each
//! axis, and so fall into classes that are found, stored and applied one by one.
//!
//! Where cells are a wavelength wide, the basis is plane [`Waves`] instead.

mod chebyshev;
mod coupling;
mod factors;
mod far_field;
mod forecast;
mod grid;
mod leaf;
mod likeness;
mod misfit;
mod nodes;
mod polynomials;
mod range;
mod reduce;
mod saved;
mod skeleton;
mod symmetry;
mod transfer;
mod waves;

pub(crate) use coupling::Coupling;
pub(crate) use factors::LowRank;
pub(crate) use far_field::{FarField, magnitude};
pub(crate) use forecast::Forecast;
pub(crate) use leaf::Node;
pub(crate) use likeness::Likeness;
pub(crate) use misfit::Probe;
pub(crate) use nodes::LeafNodes;
pub(crate) use symmetry::{Symmetry, Turn};
pub(crate) use waves::{Bands, Records, SHELLS, Seat, Signature, Strip, WaveField, Waves};

use crate::error::Result;
use crate::linalg::{Point, Rows};
use crate::memory::Arena;
use crate::simd::{LANES, Triple, padded};
use crate::tree::Bounds;
use chebyshev::Tensor;
use core::ops::Range;
use grid::{CLASSES, Folds};
use symmetry::SWAPS;

#[derive(Clone, Copy, Default)]
pub(crate) struct Basis<'a> {
    tensor: Tensor,
    reduced: Option<Reduced<'a>>,
    /// If it is one of waves, it has no polynomials and no skeleton.
    pub bands: Option<Bands>,
}

#[derive(Clone, Copy, Default)]
struct Reduced<'a> {
    rank: usize,
    leading: usize,
    /// How many of its last functions get nothing from a parent.
    uninherited: usize,
    folds: Folds,
    /// For each function in sorted order, its place in the order of importance.
    places: &'a [u32],
    classes: &'a [Class<'a>],
    /// For each pair of degrees in x and y, how many degrees in z the basis uses.
    lengths: &'a [u8],
    /// The skeleton is these and their images.
    points: &'a [Point],
}

/// The functions of one parity. Each block has a column per function.
#[derive(Clone, Copy, Default)]
struct Class<'a> {
    parity: u8,
    /// Its range in sorted order.
    first: usize,
    end: usize,
    /// The terms of that parity, and their block of C.
    terms: &'a [u32],
    coefficients: &'a [f64],
    /// Its block of Tᵀ, with a row per point.
    weights: &'a [f64],
    /// For each swap, its functions in those of the class that they turn into, a row for each.
    swaps: [&'a [f64]; SWAPS.len()],
}

/// Member `index` of a low-discrepancy sequence in the unit cube of four dimensions.
fn scatter(index: usize) -> [f64; 4] {
    // The inverse powers of the root of x^5 = x + 1.
    const STEPS: [f64; 4] =
        [0.856_674_883_85, 0.733_891_856_63, 0.628_706_721_04, 0.538_597_257_22];
    // A remainder would be a call, of a hundred cycles.
    STEPS.map(|step| 0.5 + step * (index + 1) as f64).map(|x| x - x as u64 as f64)
}

impl<'a> Class<'a> {
    fn rank(&self) -> usize {
        self.end - self.first
    }

    fn sorted(&self) -> Range<usize> {
        self.first..self.end
    }

    fn block(&self, data: &'a [f64]) -> Rows<'a> {
        Rows::new(data, data.len() / padded(self.rank()).max(1), padded(self.rank()))
    }
}

impl Basis<'_> {
    /// The paper's basis: Lagrange polynomials of `degree` on `support`.
    pub fn interpolation(support: Bounds, dimension: usize, degree: usize) -> Self {
        let counts = core::array::from_fn(|a| if a < dimension { degree + 1 } else { 1 });
        // A flat box still needs a little thickness, for derivatives across it.
        Self { tensor: Tensor::new(support, support.diameter() * 1e-3, counts), ..Self::default() }
    }

    pub fn waves(bands: Bands) -> Self {
        Self { bands: Some(bands), ..Self::default() }
    }

    /// The number of basis functions.
    pub fn rank(&self) -> usize {
        self.bands.map_or(self.reduced.map_or(self.tensor.len(), |reduced| reduced.rank), |bands| {
            bands.rank()
        })
    }

    /// How many of them, from the first, serve a block that needs no other basis.
    pub fn leading_rank(&self) -> usize {
        self.reduced.map_or(self.tensor.len(), |reduced| reduced.leading)
    }

    /// How many of them, from the first, a transfer matrix has rows for.
    pub fn inherited_rank(&self) -> usize {
        self.rank() - self.reduced.map_or(0, |reduced| reduced.uninherited)
    }

    pub fn set_inherited_rank(&mut self, rank: usize) {
        self.reduced.iter_mut().for_each(|reduced| reduced.uninherited = reduced.rank - rank);
    }

    /// The length of a coefficient vector, with padding.
    pub fn width(&self) -> usize {
        padded(self.rank())
    }

    /// The highest degree along any axis.
    pub fn degree(&self) -> usize {
        self.tensor.counts.iter().max().map_or(0, |count| count.saturating_sub(1))
    }

    fn classes(&self) -> &[Class<'_>] {
        self.reduced.map_or(&[], |reduced| reduced.classes)
    }

    fn places(&self) -> &[u32] {
        self.reduced.map_or(&[], |reduced| reduced.places)
    }

    /// The number of points of the skeleton, with padding.
    pub fn skeleton_len(&self) -> usize {
        self.reduced.map_or(padded(self.tensor.len()), |r| r.classes.len() * padded(r.points.len()))
    }

    /// The skeleton, eight points per item.
    pub fn skeleton<'w>(&self, arena: &mut Arena<'w>) -> Result<&'w mut [Triple]> {
        let Self { tensor, reduced, .. } = self;
        if let Some(reduced) = reduced {
            return reduced.folds.images(tensor.centre, reduced.points, arena);
        }
        arena.build(tensor.len().div_ceil(LANES), |item| {
            let mut points = Triple::ZERO;
            (0..LANES).for_each(|l| {
                points.set(l, tensor.node((item * LANES + l).min(tensor.len() - 1)).0)
            });
            points
        })
    }

    /// Numbers that depend on every step of its making, to be hashed.
    pub fn sample(&self) -> impl Iterator<Item = f64> {
        self.classes()
            .iter()
            .flat_map(|class| class.weights.iter().take(padded(class.rank())).copied())
    }

    /// A copy that lives in `arena`. Unless `whole`, it lacks T and the swaps, and serves only to
    /// expand nodes.
    pub fn copy_to<'b>(&self, whole: bool, arena: &mut Arena<'b>) -> Result<Basis<'b>> {
        let Some(Reduced { rank, leading, uninherited, folds, places, lengths, points, .. }) =
            self.reduced
        else {
            return Ok(Basis { tensor: self.tensor, reduced: None, bands: self.bands });
        };
        let mut classes = heapless::Vec::<_, CLASSES>::new();
        for &Class { parity, first, end, terms, coefficients, weights, swaps } in self.classes() {
            let (terms, coefficients) = (arena.copy(terms)?, arena.copy(coefficients)?);
            let mut class = Class { parity, first, end, terms, coefficients, ..Class::default() };
            if whole {
                class.weights = arena.copy(weights)?;
                for (to, from) in class.swaps.iter_mut().zip(swaps) {
                    *to = arena.copy(from)?;
                }
            }
            classes.extend([class]);
        }
        let (places, classes) = (arena.copy(places)?, arena.copy(&classes)?);
        let (lengths, points) = (arena.copy(lengths)?, arena.copy(points)?);
        let reduced =
            Reduced { rank, leading, uninherited, folds, places, classes, lengths, points };
        Ok(Basis { tensor: self.tensor, reduced: Some(reduced), bands: None })
    }
}
