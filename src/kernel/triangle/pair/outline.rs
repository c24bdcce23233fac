//! A simplex's edges, and what points see of them: the integral of 1/r along each, and a solid angle.

use super::bounded::Bounded;
use super::{ROUNDING, TINY};
use crate::simd::math::{atan2, ln_ratio};
use crate::simd::{Number, Several, Triple, Vector};
use core::f64::consts::PI;

/// Edge k runs from corner k to the next. A segment has only the first, and no normals.
pub(super) struct Outline<V> {
    pub at: [Triple<V>; 3],
    pub lengths: [V; 3],
    pub tangents: [Triple<V>; 3],
    pub outward: [Triple<V>; 3],
    pub normal: Triple<V>,
    pub twice_area: V,
}

impl<V: Vector> Outline<V> {
    #[inline(always)]
    pub fn new<const EDGES: usize>(corners: &[Triple; 3], origin: Triple<V>, unit: V) -> Self {
        let (mut at, mut edges, mut lengths) = ([origin; 3], [origin; 3], [unit; 3]);
        for k in 0..3 {
            at[k] = (Triple::load(&corners[k]) - origin).scaled(unit);
        }
        let (mut tangents, mut outward, mut normal, mut twice_area) = (at, at, origin, unit);
        for k in 0..EDGES {
            edges[k] = at[(k + 1) % 3] - at[k];
            lengths[k] = edges[k].dot(edges[k]).sqrt().max(V::splat(TINY));
            tangents[k] = edges[k].scaled(V::splat(1.0) / lengths[k]);
        }
        if EDGES == 3 {
            // Rounding tilts a sliver's normal. Along the sliver, that would move its far end out of the plane.
            let (across, mut squares) = (edges[0].cross(edges[1]), V::zero());
            normal = Triple::splat([0.0; 3]);
            for k in 0..3 {
                normal = edges[k].mul_add(edges[k].dot(across), normal);
                squares = lengths[k].mul_add(lengths[k], squares);
            }
            normal = across - normal.scaled(V::splat(1.0) / squares);
            twice_area = normal.dot(normal).sqrt().max(V::splat(TINY));
            normal = normal.scaled(V::splat(1.0) / twice_area);
            for k in 0..3 {
                outward[k] = tangents[k].cross(normal);
            }
        }
        Self { at, lengths, tangents, outward, normal, twice_area }
    }

    /// ∫ g over each edge, by point and edge. `r[i][k]` is the distance from point i to corner k.
    #[inline(always)]
    pub fn lines<const EDGES: usize>(
        &self,
        points: &[Triple<V>; 3],
        r: &[[V; 3]; 3],
    ) -> [[Bounded<V>; 3]; 3] {
        let (zero, mut lines) = (V::zero(), [[Bounded::zero(); 3]; 3]);
        for k in 0..EDGES {
            let (tangent, next) = (self.tangents[k], (k + 1) % 3);
            let [mut above, mut below, mut paths, mut losses] = [Several([zero; 3]); 4];
            for i in 0..3 {
                let to = [self.at[k] - points[i], self.at[next] - points[i]];
                let (across, s) = (to[0].cross(tangent), [to[0].dot(tangent), to[1].dot(tangent)]);
                let (square, sign) = (across.dot(across).max(V::splat(TINY)), s[0] * s[1]);
                let (first, last) = (r[i][k] + s[0].abs(), r[i][next] + s[1].abs());
                above.0[i] = sign.if_less(zero, first * last, first.max(last));
                below.0[i] = sign.if_less(zero, square, first.min(last));
                paths.0[i] = r[i][k] + r[i][next];
                // Beside the edge, the logarithm feels the error of the distance.
                losses.0[i] = sign.if_less(zero, paths.0[i] * square.rsqrt_guess(), zero);
            }
            let (floor, lengths) = (Several::splat(TINY), Several([self.lengths[k]; 3]));
            let values = ln_ratio(above.max(floor), below.max(floor), [lengths, paths.max(floor)]);
            for i in 0..3 {
                lines[i][k] = Bounded::rounded(values.0[i], values.0[i] + losses.0[i]);
            }
        }
        lines
    }
}

/// The denominator of van Oosterom and Strackee's formula for a triangle's solid angle, and the size of its terms.
#[inline(always)]
pub(super) fn spread<V: Vector>([a, b, c]: [Triple<V>; 3], [p, q, r]: [V; 3]) -> [V; 2] {
    let size = p * q * r;
    [a.dot(b).mul_add(r, b.dot(c).mul_add(p, c.dot(a).mul_add(q, size))), size]
}

/// The solid angle of one or two triangles with these `spreads`, and one triple product. On a triangle the angle jumps, and
/// its error is large.
#[inline(always)]
pub(super) fn solid_angle<V: Vector, const N: usize>(
    product: Bounded<V>,
    spreads: [[V; 2]; N],
) -> Bounded<V> {
    let (mut real, mut imaginary, mut error, rise) =
        (V::splat(1.0), V::zero(), V::zero(), product.value);
    for [spread, terms] in spreads {
        (real, imaginary) =
            (real * spread - imaginary * rise, real.mul_add(rise, imaginary * spread));
        let blur = terms.times(ROUNDING);
        let miss =
            blur.mul_add(rise.abs().mul_add(V::splat(4.0), blur), product.error * spread.abs());
        error = error + miss / spread.mul_add(spread, rise * rise).max(V::splat(TINY));
    }
    let half = atan2(imaginary, real);
    let error = half.abs().mul_add(V::splat(2.0 * ROUNDING), error);
    Bounded {
        value: half + half,
        error: half.abs().if_less(V::splat(PI - 1e-7), error, V::splat(1.0 / TINY)),
    }
}
