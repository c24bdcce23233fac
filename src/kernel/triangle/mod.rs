//! Integrals of a kernel g(r) over a flat triangle, from any point, as sums over its edges.
//!
//! Let h be the point's height over the plane, and G' = r g. An edge has the outward normal ν and
//! the distance t from the point's foot, and s runs along it. By the divergence theorem
//!
//! - Φ = ∫ g = Σ ∫ t (G(r) - G(|h|)) / (t² + s²) ds, and ∇Φ = n ∂Φ/∂h - Σ ν ∫ g ds;
//! - a linear shape function adds its gradient times ∫ (y - foot) g = Σ ν ∫ G ds.
//!
//! A second derivative takes Q = ∫ g'/r ds as well. If Δg = z² g, then ∂²Φ/∂h² = z² Φ - Σ t Q, which
//! on the triangle is Hadamard's finite part; and ∇ ∂Φ/∂h has the part -h Σ ν Q in the plane.
//!
//! For g = 1/r all of these have closed forms, which are here. Other kernels build on them.

mod elastic;
mod exponential;
mod frame;
mod pair;
mod polynomial;
mod potentials;
mod powers;
mod rim;
mod segment;

pub(super) use elastic::{Tensors, add_dislocations, add_displacements, add_tractions};
pub(super) use exponential::Exponential;
pub(crate) use frame::{Frame, KeptFrame, Shape, tip_first};
#[cfg(test)]
pub(crate) use pair::tests::drawn_pairs;
pub(crate) use pair::{Apart, Derived, pair_means};
pub(crate) use potentials::{Means, Potentials, Terms};
pub(crate) use powers::Powers;
pub(crate) use segment::segment_means;

use super::{Functional, Moments, Stations};
use crate::linalg::Side;
use crate::simd::math::{ROUGH_LN_ERROR, atan2, ln_ratio, rough_ln, small_atan};
use crate::simd::{Lanes, Number, Several, Triple, Vector};

/// Eight triangles, each seen from the stations of its lane.
#[derive(Clone, Copy)]
pub(crate) struct Seen<'a> {
    pub corners: &'a [Triple; 3],
    /// The side of the matrix that they belong to.
    pub side: Side,
    pub from: &'a Stations,
    /// What is taken of the kernel, as a function of the point; none for its value.
    pub functional: Option<&'a Functional>,
    /// What is taken as a function of the triangle's points, if that and the first both take derivatives.
    pub second: Option<&'a Functional>,
    /// Whether only a derivative along the triangle's own normal is taken.
    pub normal: bool,
    /// Points nearer than this to the triangle's plane lie in it.
    pub noise: &'a Lanes,
    /// The relative error that is allowed, in the lanes that matter.
    pub tolerance: f64,
    pub lanes: u8,
    /// If a kernel's decay may be credited: the error that is allowed beside what has not decayed.
    pub undecayed: Option<f64>,
    /// Whether Laplace's kernel is taken off a wave's.
    pub reduced: bool,
    /// The number of the triangle's shape functions: 1 or 3.
    pub shapes: usize,
}

/// The lower triangle of a symmetric tensor, row by row.
pub(crate) const PAIRS: [(usize, usize); 6] = [(0, 0), (1, 0), (1, 1), (2, 0), (2, 1), (2, 2)];

/// Eight triangles, with what is the same from all points.
struct Flat<V> {
    corners: [Triple<V>; 3],
    twice_area: V,
    normal: Triple<V>,
    noise: V,
    /// The edge opposite each corner.
    edges: [Edge<V>; 3],
}

#[derive(Clone, Copy)]
struct Edge<V> {
    length: V,
    tangent: Triple<V>,
    outward: Triple<V>,
}

/// The triangles in the coordinates of a point each.
#[derive(Clone, Copy)]
struct View<V> {
    height: V,
    /// The solid angle, with the sign of the height.
    angle: V,
    /// Per edge: t, and s and r at its two ends.
    t: [V; 3],
    s: [[V; 2]; 3],
    r: [[V; 2]; 3],
}

/// 4π times the integrals, or their real or imaginary parts.
#[derive(Clone, Copy)]
struct Sums<V> {
    phi: V,
    /// ∂Φ/∂h
    rise: V,
    /// Per edge: ∫ g ds, ∫ G ds, and ∫ g s ds.
    edges: [[V; 3]; 3],
}

#[inline(always)]
fn closed_forms<V: Vector>(flat: &Flat<V>, view: &View<V>) -> Sums<V> {
    let (zero, tiny, View { height, angle, .. }) = (V::zero(), V::splat(1e-200), *view);
    let mut sums = Sums { phi: zero - height * angle, rise: zero - angle, edges: [[zero; 3]; 3] };
    // The three logarithms are taken together, since each is one long chain of operations.
    let [mut above, mut below, mut lengths, mut paths] = [Several([zero; 3]); 4];
    let mut squares = [zero; 3];
    for k in 0..3 {
        let (t, s, r) = (view.t[k], view.s[k], view.r[k]);
        squares[k] = t.mul_add(t, height * height);
        // ∫ g = ln((r + s) at the end / (r + s) at the start), in terms that do not cancel.
        let (first, last, sign) = (r[0] + s[0].abs(), r[1] + s[1].abs(), s[0] * s[1]);
        above.0[k] = sign.if_less(zero, first * last, first.max(last));
        below.0[k] = sign.if_less(zero, squares[k], first.min(last));
        (lengths.0[k], paths.0[k]) = (flat.edges[k].length, r[0] + r[1]);
    }
    let lines = ln_ratio(above, below.max(Several([tiny; 3])), [lengths, paths]);
    for k in 0..3 {
        let (length, s, r) = (lengths.0[k], view.s[k], view.r[k]);
        // On the edge itself it diverges, and is left out.
        let line = (above.0[k] * (flat.noise * flat.noise)).if_less(
            below.0[k] * (length * length),
            lines.0[k],
            zero,
        );
        sums.phi = view.t[k].mul_add(line, sums.phi);
        let area = (squares[k] * line + s[1] * r[1] - s[0] * r[0]).times(0.5);
        sums.edges[k] = [line, area, length * (s[0] + s[1]) / paths.0[k]];
    }
    sums
}

/// Φ in half the time of [`closed_forms`], which guards every digit; or none, if in one of the
/// `lanes` that would lose more than the `tolerance`.
#[inline(always)]
fn rough_potential<V: Vector>(
    flat: &Flat<V>,
    view: &View<V>,
    tolerance: f64,
    lanes: u8,
) -> Option<V> {
    let (mut ratios, mut worst) = (Several([V::zero(); 3]), V::zero());
    for k in 0..3 {
        let (path, length) = (view.r[k][0] + view.r[k][1], flat.edges[k].length);
        ratios.0[k] = (path + length) / (path - length).max(flat.noise);
        worst = worst.max(ratios.0[k]);
    }
    // A logarithm's error counts with t ≤ r, and Φ is about the area over r.
    let r = view.r[0][0].max(view.r[0][1]).max(view.r[1][1]);
    let error = worst.mul_add(V::splat(f64::EPSILON), V::splat(ROUGH_LN_ERROR)) * (r * r);
    if error.less(flat.twice_area.times(0.02 * tolerance)) & lanes != lanes {
        return None;
    }
    let (Several([a, b, c]), t) = (rough_ln(ratios), view.t);
    Some(t[0].mul_add(a, t[1].mul_add(b, t[2].mul_add(c, V::zero() - view.height * view.angle))))
}

impl<V: Vector> Flat<V> {
    #[inline(always)]
    fn new(seen: &Seen) -> Self {
        let [a, b, c] = seen.corners;
        let corners = [Triple::<V>::load(a), Triple::load(b), Triple::load(c)];
        let across = (corners[1] - corners[0]).cross(corners[2] - corners[0]);
        let inverse = across.dot(across).rsqrt_times::<false>(1.0);
        let (twice_area, normal) = (across.dot(across) * inverse, across.scaled(inverse));
        let mut edges = [Edge { length: twice_area, tangent: normal, outward: normal }; 3];
        for k in 0..3 {
            let edge = corners[(k + 2) % 3] - corners[(k + 1) % 3];
            let inverse = edge.dot(edge).rsqrt_times::<false>(1.0);
            let tangent = edge.scaled(inverse);
            edges[k] =
                Edge { length: edge.dot(edge) * inverse, tangent, outward: tangent.cross(normal) };
        }
        Self { corners, twice_area, normal, noise: V::load(seen.noise), edges }
    }

    #[inline(always)]
    fn view(&self, point: &Triple) -> View<V> {
        let (x, zero) = (Triple::<V>::load(point), V::zero());
        let (mut to, mut r) = ([x; 3], [zero; 3]);
        for k in 0..3 {
            to[k] = self.corners[k] - x;
            r[k] = to[k].dot(to[k]).sqrt();
        }
        let height = zero - to[0].dot(self.normal);
        let height = self.noise.if_less(height.abs(), height, zero);
        let mut view =
            View { height, angle: zero, t: [zero; 3], s: [[zero; 2]; 3], r: [[zero; 2]; 3] };
        for (k, edge) in self.edges.iter().enumerate() {
            let (a, b) = ((k + 1) % 3, (k + 2) % 3);
            view.t[k] = to[a].dot(edge.outward);
            (view.s[k], view.r[k]) =
                ([to[a].dot(edge.tangent), to[b].dot(edge.tangent)], [r[a], r[b]]);
        }
        if zero.less(height.abs()) != 0 {
            let mut spread = r[0] * r[1] * r[2];
            for k in 0..3 {
                spread = to[(k + 1) % 3].dot(to[(k + 2) % 3]).mul_add(r[k], spread);
            }
            let rise = height * self.twice_area;
            let half = match rise.abs().less(spread.times(0.19)) {
                u8::MAX => small_atan(rise / spread),
                _ => atan2(rise, spread),
            };
            view.angle = zero.if_less(height.abs(), half + half, zero);
        }
        view
    }
}

/// Adds a `mean` for shape function `b`, under each of a station's weights.
#[inline(always)]
fn add<V: Vector>(weights: &[Lanes], b: usize, mean: V, sums: &mut Moments) {
    for (sums, weight) in sums.iter_mut().zip(weights) {
        sums[b] = mean.mul_add(V::load(weight), V::load(&sums[b])).lanes();
    }
}
