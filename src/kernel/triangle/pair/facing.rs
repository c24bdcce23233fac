//! Integrals along an edge e, from a to b, of what the other simplex gives there.
//!
//! Let s run along e in the direction u. The other's edges f run from c to d in the direction v, and have the outward normals ν;
//! a triangle has the normal n and the potential Φ. Let p = a - c, and w = u × v. Euler's step gives, for k = 0 and 1:
//!
//! - L_k = ∫∫ s^k g over two edges has (k + 1) L_k = |e|^(k+1) ∫_f g(b) + |f| ∫_e s^k g(d) + p·M_k, where M_k = ∫∫ s^k ∇g;
//! - W_k = ∫_e s^k ∂Φ/∂n has (k + 1) W_k = |e|^(k+1) ∂Φ/∂n (b) + Σ (v × p)·M_k;
//! - J = ∫_e Φ has 2 J = |e| Φ(b) + Σ t L_0 + h W_0, for a's height h and its distances t from the edges;
//! - ∫_e s^k ∇Φ = W_k n - Σ ν L_k.
//!
//! M_k is known by its parts along u, v and w. The first two integrate by parts. The third is a parallelogram's solid angle,
//! and then w·M_1 = (v × p)·M_0. So each power of s divides once by the edges' angle. Parallel ones have forms of their own.

use super::bounded::Bounded;
use super::outline::{Outline, solid_angle, spread};
use super::{ROUNDING, TINY};
use crate::simd::{Triple, Vector};

/// Below this squared sine, edges may do better as parallel ones.
const NEARLY_PARALLEL: f64 = 1e-10;

/// What is the same from both of two edges.
#[derive(Clone, Copy)]
pub(super) struct Skew<V> {
    /// w·p. Its sign tells on which side of the one the other passes.
    pub twist: Bounded<V>,
    /// -w·M_0
    pub angle: Bounded<V>,
    pub cosine: V,
    /// w·w, and its inverse.
    pub square: V,
    pub inverse: V,
}

/// An edge before the other simplex.
pub(super) struct Facing<'a, V> {
    pub other: &'a Outline<V>,
    pub ends: [Triple<V>; 2],
    pub tangent: Triple<V>,
    pub length: V,
    /// From each end: the distance to each corner, and ∫ g over each edge.
    pub r: [[V; 3]; 2],
    pub lines: [[Bounded<V>; 3]; 2],
    /// ∫ g over this edge, from each corner.
    pub own: [Bounded<V>; 3],
    pub skews: [Skew<V>; 3],
}

/// L_k and (v × p)·M_k.
#[derive(Clone, Copy)]
pub(super) struct Edges<V> {
    pub value: Bounded<V>,
    turn: Bounded<V>,
}

/// What two edges leave if they count as parallel.
struct Parallel<V> {
    /// ∫∫ o²/r³, for their distance o.
    across: Bounded<V>,
    /// By so much they are not parallel.
    sine: V,
    /// (v × p)·M_k, which is -w·p ∫∫ s^(k+1)/r³.
    turns: [Bounded<V>; 2],
}

/// W_k, and L_k with each edge.
#[derive(Clone, Copy)]
pub(super) struct Sweep<V> {
    pub rise: Bounded<V>,
    pub edges: [Bounded<V>; 3],
}

impl<V: Vector> Sweep<V> {
    /// ∫_e s^k ∇Φ in a direction that has these parts along n and each ν.
    #[inline(always)]
    pub fn along(&self, upward: Bounded<V>, outward: &[Bounded<V>; 3]) -> Bounded<V> {
        let [a, b, c] = self.edges;
        upward * self.rise - outward[0] * a - outward[1] * b - outward[2] * c
    }
}

/// J, and the sweeps for both powers of s.
pub(super) struct Sweeps<V> {
    pub potential: Bounded<V>,
    pub powers: [Sweep<V>; 2],
}

impl<V: Vector> Facing<'_, V> {
    /// Infinite errors in the lanes in which the edges are not nearly parallel; none if that is all.
    #[inline(always)]
    fn parallel(&self, f: usize, offset: Triple<V>) -> Option<Parallel<V>> {
        let (Skew { twist, cosine, square, .. }, limit) =
            (self.skews[f], V::splat(NEARLY_PARALLEL));
        if square.less(limit) == 0 {
            return None;
        }
        let (d, v, length) = ((f + 1) % 3, self.other.tangents[f], self.other.lengths[f]);
        let (zero, one, tiny) = (V::zero(), V::splat(1.0), V::splat(TINY));
        // ∫∫ 1/r³ is a sum of r/o² over the ends.
        let (mut sum, mut z, mut nearest) = (zero, [zero; 4], one);
        for (k, (end, corner)) in [(0, f), (1, f), (1, d), (0, d)].into_iter().enumerate() {
            z[k] = (self.ends[end] - self.other.at[corner]).dot(v);
            let term = one / (self.r[end][corner] + z[k].abs()).max(tiny);
            sum = if k % 2 == 0 { sum - term } else { sum + term };
            nearest = nearest.min(self.r[end][corner]);
        }
        let overlap = (z[0].max(z[1]).min(length) - z[0].min(z[1]).max(zero)).max(zero);
        let distance = offset.dot(offset).max(tiny);
        let cubes = sum.mul_add(cosine, (overlap + overlap) / distance);
        let most = cubes.abs() + V::splat(ROUNDING) / nearest.max(tiny);
        let (sine, blur) = (square.sqrt() + V::splat(ROUNDING), self.r[0][f].times(ROUNDING));
        let (shift, reach) =
            (sine.mul_add((self.length + length).times(2.0), blur), distance.sqrt() + blur);
        let refused = square.if_less(limit, zero, V::splat(1.0 / TINY));
        let error =
            (most * shift).mul_add(reach + shift, reach.mul_add(V::splat(ROUNDING), refused));
        let across = Bounded { value: distance * cubes, error };

        // Nearly all of a turn comes from where the edges overlap, which begins at s = `start`.
        let start = (zero - z[0] * cosine).min((zero - z[3]) * cosine).max(zero);
        let (middle, weight) =
            (overlap.mul_add(V::splat(0.5), start), (overlap + overlap) / distance);
        let means = [middle, middle.mul_add(middle, (overlap * overlap).times(1.0 / 12.0))];
        let largest = (twist.value.abs() + twist.error).min(sine * reach);
        let missed = largest * weight.mul_add(shift, one).times(4.0) / distance.sqrt();
        let (mut turns, mut power) = ([across; 2], self.length);
        for k in 0..2 {
            let overlapping =
                Bounded::zero() - twist.scaled(weight * means[k]).widened(missed * power);
            let nothing = Bounded::zero().widened((largest * most).times(2.0) * power);
            (turns[k], power) = (nothing.or(overlapping).widened(refused), power * self.length);
        }
        Some(Parallel { across, sine, turns })
    }

    /// With edge `f`, for k = 0 and, if `linear`, for 1.
    #[inline(always)]
    pub fn edges(&self, f: usize, linear: bool) -> [Edges<V>; 2] {
        let (Self { other, length, own, r, .. }, d) = (self, (f + 1) % 3);
        let (p, v, skew) = (self.ends[0] - other.at[f], other.tangents[f], &self.skews[f]);
        let ahead = Bounded::part(v, p, r[0][f]);
        let offset = v.mul_add(V::zero() - ahead.value, p);
        let (aside, cosine) = (
            Bounded::part(self.tangent, offset, r[0][f]),
            Bounded::rounded(skew.cosine, skew.cosine.abs()),
        );
        let (parallel, last) = (self.parallel(f, offset), self.lines[1][f].scaled(*length));

        let along_v = own[f] - own[d];
        let along_u = self.lines[1][f] - self.lines[0][f] - cosine * along_v;
        let mut across = (aside * along_u - skew.twist * skew.angle).scaled(skew.inverse);
        let mut turn = (skew.twist * along_u + aside * skew.angle).scaled(skew.inverse);
        if let Some(parallel) = &parallel {
            across = across.or(Bounded::zero() - parallel.across);
            turn = turn.or(parallel.turns[0]);
        }
        let plain = Edges {
            value: last + own[d].scaled(other.lengths[f]) + ahead * along_v + across,
            turn,
        };
        if !linear {
            return [plain; 2];
        }

        // ∫_e s g from c and d, and their places along e.
        let (mut first, mut places) = ([last; 2], [last; 2]);
        for (k, corner) in [f, d].into_iter().enumerate() {
            let [a, b] = [r[0][corner], r[1][corner]];
            places[k] = Bounded::part(self.tangent, other.at[corner] - self.ends[0], a);
            first[k] = Bounded::rounded(b - a, a + b) + places[k] * own[corner];
        }
        let along_v = first[0] - first[1];
        let along_u = last - plain.value - cosine * along_v;
        let mut across = (aside * along_u + skew.twist * plain.turn).scaled(skew.inverse);
        let mut turn = (skew.twist * along_u - aside * plain.turn).scaled(skew.inverse);
        if let Some(parallel) = &parallel {
            // ∫_e s ∂r/∂s from d, less that from c.
            let [c, e] = [r[1][f], r[1][d]];
            let twice = Bounded::rounded(e - c, e + c).scaled(*length) + places[1] * first[1]
                - places[0] * first[0]
                + own[f].scaled(r[0][f] * r[0][f])
                - own[d].scaled(r[0][d] * r[0][d]);
            let error = parallel.sine.mul_add(*length, parallel.across.error) * *length;
            across = across.or((cosine * twice).times(0.5).widened(error));
            turn = turn.or(parallel.turns[1]);
        }
        let twice =
            last.scaled(*length) + first[1].scaled(other.lengths[f]) + ahead * along_v + across;
        [plain, Edges { value: twice.times(0.5), turn }]
    }

    /// The other simplex must be a triangle. Unless they are `linear`, the second of the powers means nothing.
    #[inline(always)]
    pub fn sweeps(&self, spatial: u8, linear: bool) -> Sweeps<V> {
        let (&Self { other, ends: [a, b], length, .. }, r, zero) = (self, &self.r, Bounded::zero());
        let (n, to) = (other.normal, [other.at[0] - b, other.at[1] - b, other.at[2] - b]);
        let height = Bounded::part(n, a - other.at[0], r[0][0]);
        let (mut depth, mut slope) = (Bounded::part(n, to[0], r[1][0]), zero);
        if spatial != 0 {
            depth = depth.or(Bounded::part(n, to[1], r[1][1])).or(Bounded::part(n, to[2], r[1][2]));
            slope = solid_angle(depth.scaled(other.twice_area), [spread(to, r[1])]).keep(spatial);
        }
        let (mut phi, mut sum) = (zero - depth * slope, zero);
        let mut powers = [Sweep { rise: slope.scaled(length), edges: [zero; 3] }; 2];
        powers[1].rise = powers[0].rise.scaled(length);
        for f in 0..3 {
            let (outward, edges) = (other.outward[f], self.edges(f, linear));
            phi = phi + Bounded::part(outward, to[f], r[1][f]) * self.lines[1][f];
            sum = sum + Bounded::part(outward, other.at[f] - a, r[0][f]) * edges[0].value;
            for k in 0..2 {
                (powers[k].rise, powers[k].edges[f]) =
                    (powers[k].rise + edges[k].turn, edges[k].value);
            }
        }
        (powers[0].rise, powers[1].rise) =
            (powers[0].rise.keep(spatial), powers[1].rise.keep(spatial).times(0.5));
        Sweeps {
            potential: (phi.scaled(length) + sum + height * powers[0].rise).times(0.5),
            powers,
        }
    }

    /// The lanes in which the edge passes through the triangle.
    #[inline(always)]
    pub fn pierces(&self) -> u8 {
        let (Outline { normal, at, .. }, zero) = (self.other, V::zero());
        let heights = normal.dot(self.ends[0] - at[0]) * normal.dot(self.ends[1] - at[0]);
        let [a, b, c] =
            [self.skews[0].twist.value, self.skews[1].twist.value, self.skews[2].twist.value];
        heights.less(zero) & !((a * b).min(b * c).min(c * a).less(zero))
    }
}
