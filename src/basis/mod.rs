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

mod chebyshev;
mod coupling;
mod far_field;
mod leaf;
mod misfit;
mod nodes;
mod reduce;

pub(crate) use coupling::{Coupling, LowRank};
pub(crate) use far_field::{FarField, magnitude};
pub(crate) use leaf::Node;
pub(crate) use misfit::Probe;

use crate::error::Result;
use crate::linalg::{Dense, Point, Rows};
use crate::memory::Arena;
use crate::simd::{Isa, LANES, Triple, padded};
use crate::tree::Bounds;
use chebyshev::Tensor;

#[derive(Clone, Copy, Default)]
pub(crate) struct Basis<'a> {
    tensor: Tensor,
    reduced: Option<Reduced<'a>>,
}

#[derive(Clone, Copy)]
struct Reduced<'a> {
    rank: usize,
    leading: usize,
    /// For each pair of degrees in x and y, how many degrees in z the basis uses.
    lengths: &'a [u8],
    /// For each product of Chebyshev polynomials in use, its share in each basis function.
    coefficients: &'a [f64],
    skeleton: &'a [Point],
    /// T, a row per basis function.
    weights: &'a [f64],
}

impl Basis<'_> {
    /// The paper's basis: Lagrange polynomials of `degree` on `support`.
    pub fn interpolation(support: Bounds, dimension: usize, degree: usize) -> Self {
        let counts = core::array::from_fn(|a| if a < dimension { degree + 1 } else { 1 });
        // A flat box still needs a little thickness, for derivatives across it.
        Self { tensor: Tensor::new(support, support.diameter() * 1e-3, counts), reduced: None }
    }

    /// The number of basis functions.
    pub fn rank(&self) -> usize {
        self.reduced.map_or(self.tensor.len(), |reduced| reduced.rank)
    }

    /// How many of them, from the first, serve a block that needs no other basis.
    pub fn leading_rank(&self) -> usize {
        self.reduced.map_or(self.tensor.len(), |reduced| reduced.leading)
    }

    /// The length of a coefficient vector, with padding.
    pub fn width(&self) -> usize {
        padded(self.rank())
    }

    /// The highest degree along any axis.
    pub fn degree(&self) -> usize {
        self.tensor.counts.iter().max().map_or(0, |count| count.saturating_sub(1))
    }

    pub fn skeleton_len(&self) -> usize {
        self.reduced.map_or(self.tensor.len(), |reduced| reduced.skeleton.len())
    }

    fn skeleton_point(&self, j: usize) -> Point {
        self.reduced.map_or_else(|| self.tensor.node(j), |reduced| reduced.skeleton[j])
    }

    /// The skeleton, eight points per item; the last point fills the last item.
    pub fn skeleton<'w>(&self, arena: &mut Arena<'w>) -> Result<&'w mut [Triple]> {
        pack(self.skeleton_len(), |j| self.skeleton_point(j), arena)
    }

    /// T, unless it is the identity.
    pub fn weights(&self) -> Option<Rows<'_>> {
        self.reduced.map(|r| Rows::new(r.weights, r.rank, padded(r.skeleton.len())))
    }

    /// A copy that lives in `arena`.
    pub fn copy_to<'b>(&self, arena: &mut Arena<'b>) -> Result<Basis<'b>> {
        let reduced = match self.reduced {
            None => None,
            Some(reduced) => Some(Reduced {
                rank: reduced.rank,
                leading: reduced.leading,
                lengths: arena.copy(reduced.lengths)?,
                coefficients: arena.copy(reduced.coefficients)?,
                skeleton: arena.copy(reduced.skeleton)?,
                weights: arena.copy(reduced.weights)?,
            }),
        };
        Ok(Basis { tensor: self.tensor, reduced })
    }

    /// The memory that [`Self::transfer`] takes.
    pub fn transfer_bytes(&self, child: &Basis) -> usize {
        Dense::bytes(child.skeleton_len() + child.rank(), self.width()) + 64 + self.leaf_bytes()
    }

    /// The transfer matrix to a `child` whose centre lies at `centre`, a row per function of
    /// the child.
    pub fn transfer<'w>(
        &self,
        isa: Isa,
        child: &Basis,
        centre: Point,
        arena: &mut Arena<'w>,
    ) -> Result<Dense<'w>> {
        let mut values = Dense::unfilled(arena, child.skeleton_len(), self.width())?;
        let nodes = |j, emit: &mut dyn FnMut(Node)| {
            emit(Node { point: child.skeleton_point(j) + centre, value: 1.0, ..Node::default() })
        };
        self.leaf(isa, &nodes, values.data, arena)?;
        if let Some(weights) = child.weights() {
            let mut transfer = Dense::zeros(arena, child.rank(), self.width())?;
            transfer.add_product(isa, 1.0, weights, values.rows());
            values = transfer;
        }
        Ok(values)
    }
}

/// `count` points, eight per item; the last point fills the last item.
fn pack<'w>(
    count: usize,
    point: impl Fn(usize) -> Point,
    arena: &mut Arena<'w>,
) -> Result<&'w mut [Triple]> {
    arena.build(count.div_ceil(LANES), |item| {
        let mut points = Triple::ZERO;
        (0..LANES).for_each(|l| points.set(l, point((item * LANES + l).min(count - 1)).0));
        points
    })
}
