//! The kernel g = 1/r over two segments or triangles, in closed form. Its cost is the same however thin or close they are.
//!
//! Let I(d) be the integral of a function of degree -k in x - y over n dimensions, whose origins lie d apart. By Euler's
//! and Gauss's theorems, (n - k) I = Σ t I_side + d·∇I, where t is a side's distance from its origin. A linear weight that
//! vanishes at its origin adds 1 to the degree. Such steps lead from two triangles to an edge that is [`Facing`] the other
//! simplex, and on to single edges.
//!
//! Only the angle between two edges is divided by, so parallel planes are no special case. Terms cancel on slivers, so all are
//! [`Bounded`], and a lane is declined if its error is too large. So are simplices that cross.

mod bounded;
mod facing;
mod outline;

use crate::linalg::{Side, Sides};
use crate::simd::{Isa, Lanes, Triple, Vector, vectorised};
use bounded::Bounded;
use core::f64::consts::PI;
use facing::{Facing, Skew, Sweeps};
use outline::{Outline, solid_angle, spread};

/// Eight pairs of segments or triangles that share no vertex. Unused corners repeat the last.
#[derive(Clone, Copy)]
pub(crate) struct Apart<'a> {
    pub corners: Sides<usize>,
    pub at: Sides<&'a [Triple; 3]>,
    /// Points nearer than this to a triangle's plane lie in it.
    pub noise: &'a Lanes,
    /// The relative error that is allowed, in the lanes that matter.
    pub tolerance: f64,
    pub lanes: u8,
    /// For two triangles, what makes them a double layer.
    pub derived: Option<Derived<'a>>,
}

/// A derivative that one side takes along its normal.
#[derive(Clone, Copy)]
pub(crate) struct Derived<'a> {
    pub side: Side,
    pub normal: &'a Triple,
    /// Whether that side has three shape functions.
    pub linear: bool,
}

/// The rounding error of a short sum of products, and a floor for divisors. Pairs are scaled to a size of 1.
const ROUNDING: f64 = 2.0 * f64::EPSILON;
const TINY: f64 = 1e-100;

/// Sets the means of 1/(4πr) or its derivative for each shape function, and returns the lanes in which they hold.
pub(crate) fn pair_means(isa: Isa, pair: &Apart, means: &mut [Lanes; 3]) -> u8 {
    let side = pair.derived.map_or(Side::Rows, |derived| derived.side);
    let (rows, columns) = (pair.at[side], pair.at[side.other()]);
    match (pair.corners.rows, pair.corners.columns) {
        (2, 2) => integrate::<1, 1>(isa, pair, [rows, columns], means),
        (2, 3) => integrate::<1, 3>(isa, pair, [rows, columns], means),
        (3, 2) => integrate::<1, 3>(isa, pair, [columns, rows], means),
        (3, 3) => integrate::<3, 3>(isa, pair, [rows, columns], means),
        _ => 0,
    }
}

/// A simplex, and what its corners see of the other.
struct Party<V> {
    outline: Outline<V>,
    /// By corner: the distance to each of the other's corners, and ∫ g over each of its edges.
    r: [[V; 3]; 3],
    lines: [[Bounded<V>; 3]; 3],
}

impl<V: Vector> Party<V> {
    /// Of its edge `e` and the `other`'s edge `f`.
    #[inline(always)]
    fn skew(&self, e: usize, other: &Self, f: usize, spatial: u8) -> Skew<V> {
        let (x, y, b, d) = (&self.outline, &other.outline, (e + 1) % 3, (f + 1) % 3);
        let to = [x.at[e] - y.at[f], x.at[b] - y.at[f], x.at[b] - y.at[d], x.at[e] - y.at[d]];
        let r = [self.r[e][f], self.r[b][f], self.r[b][d], self.r[e][d]];
        // Where ends all but meet, their differences keep digits that the edges' directions have lost.
        let (mut u, mut size, unit) = (x.tangents[e], V::splat(1.0), V::splat(1.0) / x.lengths[e]);
        for (first, last) in [(0, 2), (3, 1)].into_iter().filter(|_| spatial != 0) {
            let own = (r[first] + r[last]) * unit;
            (u, size) =
                (Triple::if_less(own, size, (to[last] - to[first]).scaled(unit), u), own.min(size));
        }
        let w = u.cross(y.tangents[f]);
        let (mut twist, mut angle) = (Bounded::part(w, to[0], r[0] * size), Bounded::zero());
        if spatial != 0 {
            for k in 1..4 {
                twist = twist.or(Bounded::part(w, to[k], r[k] * size));
            }
            let spreads = [
                spread([to[0], to[1], to[2]], [r[0], r[1], r[2]]),
                spread([to[0], to[2], to[3]], [r[0], r[2], r[3]]),
            ];
            angle = solid_angle(twist.scaled(x.lengths[e] * y.lengths[f]), spreads).keep(spatial);
        }
        let square = w.dot(w).max(V::splat(TINY));
        Skew {
            twist,
            angle,
            cosine: x.tangents[e].dot(y.tangents[f]),
            square,
            inverse: V::splat(1.0) / square,
        }
    }

    #[inline(always)]
    fn facing<'a>(&self, e: usize, other: &'a Self, skews: [Skew<V>; 3]) -> Facing<'a, V> {
        let (Outline { at, tangents, lengths, .. }, b) = (&self.outline, (e + 1) % 3);
        Facing {
            other: &other.outline,
            ends: [at[e], at[b]],
            tangent: tangents[e],
            length: lengths[e],
            r: [self.r[e], self.r[b]],
            lines: [self.lines[e], self.lines[b]],
            own: [other.lines[0][e], other.lines[1][e], other.lines[2][e]],
            skews,
        }
    }
}

/// The integrals over two triangles, by shape function, and the lanes in which they cross. A derivative is along x's normal
/// m. The origins are y's first corner and its foot in x's plane, H apart, so of y's edges only the second has a distance.
///
/// The derivative D has ∂²g/∂m² in its Euler step. That is minus the Laplacian in x's plane, which moves to the edges:
/// 2D = Σ ∫_e (t m - H ν)·∇Φ + t ∫_f ∫_x ∂g/∂m. A weight with the gradient k gives 3 in place of 2, and adds H Σ k·ν J.
#[inline(always)]
fn triangles<V: Vector>(
    [own, other]: [&Party<V>; 2],
    derived: Option<Derived>,
    spatial: u8,
) -> ([Bounded<V>; 3], u8) {
    let (x, y, one, zero) = (&own.outline, &other.outline, V::splat(1.0), Bounded::zero());
    let (linear, mut crossing) = (derived.is_some_and(|derived| derived.linear), 0);
    let height = Bounded::part(x.normal, x.at[0] - y.at[0], own.r[0][0]).keep(spatial);
    let (mut single, mut double, mut moments) = (zero, zero, [zero; 3]);
    let (mut skews, mut distances) = (heapless::Vec::<[Skew<V>; 3], 3>::new(), [zero; 3]);
    // The last turn is that of y's edge.
    for e in 0..4 {
        let facing = if e < 3 {
            let mut row = heapless::Vec::<Skew<V>, 3>::new();
            for f in 0..3 {
                let _ = row.push(own.skew(e, other, f, spatial));
            }
            let _ = skews.push([row[0], row[1], row[2]]);
            own.facing(e, other, skews[e])
        } else {
            other.facing(1, own, [skews[0][1], skews[1][1], skews[2][1]])
        };
        let Sweeps { potential, powers } = &facing.sweeps(spatial, linear);
        // The edge's part of 2D; its first moment along the edge; and the factor of each ν in 3 ∫∫ x ∂g/∂m.
        let (mut flux, mut sides) = ([zero; 2], [zero; 3]);
        if e < 3 {
            crossing |= facing.pierces();
            distances[e] = Bounded::part(x.outward[e], x.at[e] - y.at[0], own.r[e][0]);
            let mut parts = [zero; 4];
            for (part, unit) in
                parts.iter_mut().zip([y.outward[0], y.outward[1], y.outward[2], y.normal])
            {
                *part = distances[e] * Bounded::part(x.normal, unit, one)
                    - height * Bounded::part(x.outward[e], unit, one);
            }
            let [outward @ .., upward] = parts;
            for k in 0..1 + usize::from(linear) {
                flux[k] = powers[k].along(upward, &outward);
            }
            (single, sides[e]) = (single + distances[e] * *potential, height * *potential);
        } else {
            let t = y.twice_area / y.lengths[1];
            single = single + potential.scaled(t);
            flux = [zero - powers[0].rise.scaled(t), zero - powers[1].rise.scaled(t)];
            let (depth, tilt) = (
                Bounded::part(x.normal, x.at[0] - y.at[1], own.r[0][1]),
                Bounded::part(x.normal, facing.tangent, one),
            );
            for k in 0..if linear { 3 } else { 0 } {
                sides[k] = (depth * powers[0].edges[k] - tilt * powers[1].edges[k]).scaled(t);
            }
        }
        double = double + flux[0];
        for k in 0..if linear { 3 } else { 0 } {
            let (outward, from) = (x.outward[k], facing.ends[0] - y.at[0]);
            let mut sum = Bounded::part(outward, from, from.max_norm()) * flux[0]
                + Bounded::part(outward, facing.tangent, one) * flux[1];
            for j in if e < 3 { e..e + 1 } else { 0..3 } {
                sum = sum + Bounded::part(outward, x.outward[j], one) * sides[j];
            }
            moments[k] = moments[k] + sum;
        }
    }
    for f in 0..3 {
        crossing |= other.facing(f, own, [skews[0][f], skews[1][f], skews[2][f]]).pierces();
    }
    let double = double.times(0.5).keep(spatial);
    let mut integrals = [zero; 3];
    match derived {
        None => integrals[0] = (single + height * double).times(1.0 / 3.0),
        Some(_) if !linear => integrals[0] = double,
        Some(_) => {
            for k in 0..3 {
                let sum = distances[k] * double - moments[k].times(1.0 / 3.0).keep(spatial);
                integrals[(k + 2) % 3] = sum.scaled(x.lengths[k] / x.twice_area);
            }
        }
    }
    (integrals, crossing)
}

vectorised! {
    /// For simplices of so many edges, the first with no more than the second.
    fn integrate[const X: usize, const Y: usize][X, Y](pair: &Apart, at: [&[Triple; 3]; 2], means: &mut [Lanes; 3]) -> u8 {
        let (origin, zero) = (Triple::<V>::load(&at[0][0]), V::zero());
        let mut size = V::splat(1e-200);
        for k in 1..6 {
            let to = Triple::load(&at[k / 3][k % 3]) - origin;
            size = size.max(to.dot(to));
        }
        let unit = size.rsqrt_guess().times(0.5);
        let (x, y) = (Outline::new::<X>(at[0], origin, unit), Outline::new::<Y>(at[1], origin, unit));
        let (mut r, mut transposed) = ([[zero; 3]; 3], [[zero; 3]; 3]);
        for k in 0..9 {
            let (i, j) = (k / 3, k % 3);
            r[i][j] = (x.at[i] - y.at[j]).dot(x.at[i] - y.at[j]).sqrt();
            transposed[j][i] = r[i][j];
        }
        // The lanes that do not lie in one plane, where solid angles count.
        let mut spatial = if Y == 3 { 0 } else { pair.lanes };
        for i in 0..if Y == 3 { 3 } else { 0 } {
            spatial |= pair.lanes & (V::load(pair.noise) * unit).less(y.normal.dot(x.at[i] - y.at[0]).abs());
        }
        let of_x = if X == 3 { x.twice_area.times(0.5) } else { x.lengths[0] };
        let of_y = if Y == 3 { y.twice_area.times(0.5) } else { y.lengths[0] };
        let factor = match pair.derived {
            Some(derived) => x.normal.dot(Triple::load(derived.normal)) * (unit * unit),
            None => unit,
        };
        let lines = [y.lines::<Y>(&x.at, &r), x.lines::<X>(&y.at, &transposed)];
        let (x, y) = (&Party { outline: x, r, lines: lines[0] }, &Party { outline: y, r: transposed, lines: lines[1] });
        let (mut integrals, mut crossing) = ([Bounded::zero(); 3], 0);
        if X == 3 {
            (integrals, crossing) = triangles([x, y], pair.derived, spatial);
        } else {
            let mut skews = [x.skew(0, y, 0, spatial); 3];
            for f in 1..Y {
                skews[f] = x.skew(0, y, f, spatial);
            }
            let facing = x.facing(0, y, skews);
            (integrals[0], crossing) = match Y {
                1 => (facing.edges(0, false)[0].value, crossing),
                _ => (facing.sweeps(spatial, false).potential, facing.pierces()),
            };
        }
        let [a, b, c] = integrals;
        let allowed = (a.value.abs() + b.value.abs() + c.value.abs()).times(pair.tolerance);
        let sound = pair.lanes & !(crossing & spatial) & (a.error + b.error + c.error).less(allowed);
        let factor = factor.times(0.25 / PI) / (of_x * of_y);
        for (mean, integral) in means.iter_mut().zip(integrals) {
            *mean = (integral.value * factor).keep(sound).lanes();
        }
        sound
    }
}

#[cfg(test)]
pub(crate) mod tests;
