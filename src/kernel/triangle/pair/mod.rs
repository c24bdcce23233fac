//! The kernel g = 1/r over two segments or triangles, in closed form. Its cost is the same however thin or close they are.
//!
//! Let I(d) be the integral of a function of degree -k in x - y over n dimensions, whose origins lie d apart. By Euler's
//! and Gauss's theorems, (n - k) I = Σ t I_side + d·∇I, where t is a side's distance from its origin. For an edge e from a to b,
//! and edges f from c, with their outward normals ν, of a triangle with the normal n and the potential Φ:
//!
//! - M = ∫_e ∫_f ∇g has logarithms along either edge, and a parallelogram's solid angle across both;
//! - L = ∫_e ∫_f g = |e| ∫_f g + |f| ∫_e g + (a - c)·M, with the single integrals seen from the edges' ends;
//! - W = ∫_e ∂Φ/∂n = |e| ∂Φ/∂n (b) + Σ (t n + h ν)·M, for a's height h;
//! - J = ∫_e Φ has 2 J = |e| Φ(b) + Σ t L + h W, and ∫_e ∇Φ = W n - Σ ν L.
//!
//! Two such steps more give the double and the single layer between triangles. Only M divides by an angle, so parallel
//! planes are no special case. Terms cancel on slivers, so each lane bounds its rounding error, and is declined if that is
//! too large. So are simplices that cross.

mod outline;

use crate::linalg::{Side, Sides};
use crate::simd::{Isa, Lanes, Triple, Vector, vectorised};
use core::f64::consts::PI;
use outline::{Lines, Outline, solid_angle, spread};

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
    /// For two triangles, a derivative that one side takes along its normal.
    pub derived: Option<(Side, &'a Triple)>,
}

/// The rounding error of a short sum of products, and a floor for divisors. Pairs are scaled to a size of 1.
const ROUNDING: f64 = 2.0 * f64::EPSILON;
const TINY: f64 = 1e-100;
/// Below this squared sine, edges may do better as parallel ones.
const NEARLY_PARALLEL: f64 = 1e-10;

/// Sets the means of 1/(4πr) or its derivative, and returns the lanes in which they hold.
pub(crate) fn pair_means(isa: Isa, pair: &Apart, means: &mut Lanes) -> u8 {
    let side = pair.derived.map_or(Side::Rows, |(side, _)| side);
    let (rows, columns) = (pair.at[side], pair.at[side.other()]);
    match (pair.corners.rows, pair.corners.columns) {
        (2, 2) => integrate::<1, 1>(isa, pair, [rows, columns], means),
        (2, 3) => integrate::<1, 3>(isa, pair, [rows, columns], means),
        (3, 2) => integrate::<1, 3>(isa, pair, [columns, rows], means),
        (3, 3) => integrate::<3, 3>(isa, pair, [rows, columns], means),
        _ => 0,
    }
}

/// Two simplices, and what each sees of the other.
struct Pair<V> {
    x: Outline<V>,
    y: Outline<V>,
    /// x_i - y_j, and its length.
    between: [[Triple<V>; 3]; 3],
    r: [[V; 3]; 3],
    /// Over the edges of y, and over those of x.
    of_y: Lines<V>,
    of_x: Lines<V>,
    /// The lanes that do not lie in one plane, where solid angles count.
    spatial: u8,
}

/// M and L for two edges.
#[derive(Clone, Copy)]
struct Edges<V> {
    gradient: Triple<V>,
    value: V,
    /// The rounding error of the gradient.
    error: V,
    /// Its sign tells on which side of the one the other passes.
    twist: V,
}

impl<V: Vector> Pair<V> {
    #[inline(always)]
    fn edges(&self, e: usize, f: usize) -> Edges<V> {
        let ((b, d), zero, one) = (((e + 1) % 3, (f + 1) % 3), V::zero(), V::splat(1.0));
        let (u, v, lengths) =
            (self.x.tangents[e], self.y.tangents[f], [self.x.lengths[e], self.y.lengths[f]]);
        let to = [self.between[e][f], self.between[b][f], self.between[b][d], self.between[e][d]];
        let r = [self.r[e][f], self.r[b][f], self.r[b][d], self.r[e][d]];
        let (w, cosine) = (u.cross(v), u.dot(v));
        let along_u = self.of_y.values[f][b] - self.of_y.values[f][e];
        let along_v = self.of_x.values[e][f] - self.of_x.values[e][d];
        let logarithms = self.of_y.errors[f][b]
            + self.of_y.errors[f][e]
            + self.of_x.errors[e][f]
            + self.of_x.errors[e][d];
        let (twist, [mut angle, mut angle_error]) = (w.dot(to[0]), [zero; 2]);
        if self.spatial != 0 {
            let spreads = [
                spread([to[0], to[1], to[2]], [r[0], r[1], r[2]]),
                spread([to[0], to[2], to[3]], [r[0], r[2], r[3]]),
            ];
            let [value, error] = solid_angle(
                twist * lengths[0] * lengths[1],
                r[0] * lengths[0] * lengths[1],
                spreads,
            );
            (angle, angle_error) = (value.keep(self.spatial), error.keep(self.spatial));
        }
        let square = w.dot(w).max(V::splat(TINY));
        let (inverse, sine) = (one / square, square * square.rsqrt_guess());
        let mut across = v.cross(w).scaled(cosine.neg_mul_add(along_v, along_u) * inverse)
            - w.scaled(angle * inverse);
        let mut error = (logarithms + angle_error) * sine * inverse;

        if square.less(V::splat(NEARLY_PARALLEL)) != 0 {
            // Parallel edges, p apart, have -p ∫∫ 1/r³ across them. That is a sum of r/p² over their ends.
            let (offset, mut sum, mut z) = (v.cross(to[0].cross(v)), zero, [zero; 4]);
            for k in 0..4 {
                z[k] = to[k].dot(v);
                let term = one / (r[k] + z[k].abs()).max(V::splat(TINY));
                sum = if k % 2 == 0 { sum - term } else { sum + term };
            }
            let overlap = (z[0].max(z[1]).min(lengths[1]) - z[0].min(z[1]).max(zero)).max(zero);
            let cubes =
                sum.mul_add(cosine, (overlap + overlap) / offset.dot(offset).max(V::splat(TINY)));
            let nearest = r[0].min(r[1]).min(r[2].min(r[3])).max(V::splat(TINY));
            let shift = sine.mul_add((lengths[0] + lengths[1]).times(2.0), r[0].times(ROUNDING));
            let own = cubes.abs().mul_add(shift, logarithms + r[0].times(ROUNDING) / nearest);
            let own = square.if_less(V::splat(NEARLY_PARALLEL), own, error);
            for a in 0..3 {
                across.0[a] = own.if_less(error, zero - offset.0[a] * cubes, across.0[a]);
            }
            error = error.min(own);
        }
        let gradient = v.mul_add(along_v, across);
        let ends = lengths[0].mul_add(self.of_y.values[f][b], lengths[1] * self.of_x.values[e][d]);
        Edges { gradient, value: ends + to[0].dot(gradient), error, twist }
    }
}

/// J, W and ∫ ∇Φ for an edge and a triangle.
struct Sweep<V> {
    value: V,
    rise: V,
    gradient: Triple<V>,
    /// The rounding error of the solid angle, times the edge's length.
    error: V,
}

/// An edge of one simplex before the other, which is a triangle.
struct Facing<'a, V> {
    triangle: &'a Outline<V>,
    ends: [Triple<V>; 2],
    length: V,
    /// From its second end: the distance to each corner, and ∫ g over each edge.
    r: [V; 3],
    lines: [V; 3],
    /// With each edge, the gradient being that at this one's points.
    edges: [Edges<V>; 3],
}

impl<V: Vector> Facing<'_, V> {
    #[inline(always)]
    fn sweep(&self, spatial: u8) -> Sweep<V> {
        let (&Self { triangle, ends: [a, b], length, .. }, zero) = (self, V::zero());
        let (n, to) =
            (triangle.normal, [triangle.at[0] - b, triangle.at[1] - b, triangle.at[2] - b]);
        let (height, last) = (n.dot(a - triangle.at[0]).keep(spatial), zero - n.dot(to[0]));
        let [mut angle, mut error] = [zero; 2];
        if spatial != 0 {
            let area = triangle.twice_area;
            [angle, error] = solid_angle(last * area, self.r[0] * area, [spread(to, self.r)]);
        }
        let (mut phi, mut rise) =
            (zero - (last * angle).keep(spatial), zero - (length * angle).keep(spatial));
        let (mut sum, mut gradient) = (zero, Triple::splat([0.0; 3]));
        for k in 0..3 {
            let (outward, edges) = (triangle.outward[k], &self.edges[k]);
            let t = outward.dot(triangle.at[k] - a);
            phi = outward.dot(to[k]).mul_add(self.lines[k], phi);
            rise = rise + outward.mul_add(height, n.scaled(t)).dot(edges.gradient);
            sum = t.mul_add(edges.value, sum);
            gradient = gradient - outward.scaled(edges.value);
        }
        let value = length.mul_add(phi, height.mul_add(rise, sum)).times(0.5);
        Sweep {
            value,
            rise,
            gradient: n.mul_add(rise, gradient),
            error: (length * error).keep(spatial),
        }
    }

    /// The lanes in which the edge passes through the triangle.
    #[inline(always)]
    fn pierces(&self) -> u8 {
        let (Outline { normal, at, .. }, zero) = (self.triangle, V::zero());
        let (heights, [a, b, c]) =
            (normal.dot(self.ends[0] - at[0]) * normal.dot(self.ends[1] - at[0]), self.edges);
        heights.less(zero)
            & !((a.twist * b.twist).min(b.twist * c.twist).min(c.twist * a.twist).less(zero))
    }
}

impl<V: Vector> Pair<V> {
    #[inline(always)]
    fn edge_of_x(&self, e: usize, edges: &[[Edges<V>; 3]; 3]) -> Facing<'_, V> {
        let (b, lines) = ((e + 1) % 3, &self.of_y.values);
        let (ends, lines) = ([self.x.at[e], self.x.at[b]], [lines[0][b], lines[1][b], lines[2][b]]);
        Facing {
            triangle: &self.y,
            ends,
            length: self.x.lengths[e],
            r: self.r[b],
            lines,
            edges: edges[e],
        }
    }

    #[inline(always)]
    fn edge_of_y(&self, f: usize, edges: &[[Edges<V>; 3]; 3]) -> Facing<'_, V> {
        let (d, lines, mut own) = ((f + 1) % 3, &self.of_x.values, edges[0]);
        for e in 0..3 {
            own[e] = Edges { gradient: edges[e][f].gradient.scaled(V::splat(-1.0)), ..edges[e][f] };
        }
        let (r, lines) =
            ([self.r[0][d], self.r[1][d], self.r[2][d]], [lines[0][d], lines[1][d], lines[2][d]]);
        Facing {
            triangle: &self.x,
            ends: [self.y.at[f], self.y.at[d]],
            length: self.y.lengths[f],
            r,
            lines,
            edges: own,
        }
    }

    /// The integral over two triangles, or of the derivative along x's normal if `derived`; its rounding error, and the lanes in which they cross. The origins are
    /// y's first corner and its foot in x's plane, so of y's edges only the second has a distance.
    #[inline(always)]
    fn triangles(&self, edges: &[[Edges<V>; 3]; 3], derived: bool) -> ([V; 2], u8) {
        let (Self { x, y, spatial, .. }, zero) = (self, V::zero());
        let (height, t) =
            (x.normal.dot(self.between[0][0]).keep(*spatial), y.twice_area / y.lengths[1]);
        let own = self.edge_of_y(1, edges).sweep(*spatial);
        let (mut single, mut double, mut crossing) = (t * own.value, zero - t * own.rise, 0);
        let mut error = own.error * t;
        for e in 0..3 {
            let (facing, distance) =
                (self.edge_of_x(e, edges), x.outward[e].dot(self.between[e][0]));
            let sweep = facing.sweep(*spatial);
            single = distance.mul_add(sweep.value, single);
            double = double
                + (x.normal.scaled(distance) - x.outward[e].scaled(height)).dot(sweep.gradient);
            crossing |= facing.pierces() | self.edge_of_y(e, edges).pierces();
            error = sweep.error.mul_add(self.of_x.reach[e], error);
            for f in 0..3 {
                let mut lever = (self.of_x.reach[e] + t) * (self.of_y.reach[f] + height.abs());
                if derived {
                    // M errs across the edges, so it counts with the distance of the one's start from the other's line.
                    let (to, reach) = (self.between[e][f], self.of_x.reach[e]);
                    let (from_y, from_x) = (to.cross(y.tangents[f]), to.cross(x.tangents[e]));
                    lever = (reach * from_y.max_norm())
                        .mul_add(V::splat(4.0), (t * from_x.max_norm()).times(2.0));
                    error = (self.of_x.errors[e][f] + self.of_y.errors[f][e])
                        .mul_add((reach + t).times(4.0), error);
                }
                error = edges[e][f].error.mul_add(lever, error);
            }
        }
        let double = double.times(0.5);
        let integral = match derived {
            true => [double.keep(*spatial), error.times(0.5)],
            false => [height.mul_add(double, single).times(1.0 / 3.0), error.times(1.0 / 6.0)],
        };
        (integral, crossing & spatial)
    }
}

vectorised! {
    /// For simplices of so many edges, the first with no more than the second.
    fn integrate[const X: usize, const Y: usize][X, Y](pair: &Apart, at: [&[Triple; 3]; 2], means: &mut Lanes) -> u8 {
        let (origin, zero) = (Triple::<V>::load(&at[0][0]), V::zero());
        let mut size = V::splat(1e-200);
        for k in 1..6 {
            let to = Triple::load(&at[k / 3][k % 3]) - origin;
            size = size.max(to.dot(to));
        }
        let unit = size.rsqrt_guess().times(0.5);
        let (x, y) = (Outline::new::<X>(at[0], origin, unit), Outline::new::<Y>(at[1], origin, unit));
        let (mut between, mut r, mut transposed) = ([[origin; 3]; 3], [[zero; 3]; 3], [[zero; 3]; 3]);
        for k in 0..9 {
            let (i, j) = (k / 3, k % 3);
            between[i][j] = x.at[i] - y.at[j];
            r[i][j] = between[i][j].dot(between[i][j]).sqrt();
            transposed[j][i] = r[i][j];
        }
        let mut spatial = if Y == 3 { 0 } else { pair.lanes };
        for i in 0..if Y == 3 { 3 } else { 0 } {
            spatial |= pair.lanes & (V::load(pair.noise) * unit).less(y.normal.dot(between[i][0]).abs());
        }
        let (of_y, of_x) = (Lines::new::<Y>(&x.at, &y, &r), Lines::new::<X>(&y.at, &x, &transposed));
        let both = Pair { x, y, between, r, of_y, of_x, spatial };
        let mut edges = [[Edges { gradient: origin, value: zero, error: zero, twist: zero }; 3]; 3];
        for k in 0..X * Y {
            edges[k / Y][k % Y] = both.edges(k / Y, k % Y);
        }
        let ([value, error], crossing) = match (X, Y) {
            (1, 1) => ([edges[0][0].value, edges[0][0].error], 0),
            (1, _) => {
                let facing = both.edge_of_x(0, &edges);
                let Sweep { value, mut error, .. } = facing.sweep(spatial);
                for f in 0..3 {
                    error = edges[0][f].error.mul_add(both.of_y.reach[f], error);
                }
                ([value, error], facing.pierces() & spatial)
            }
            _ => both.triangles(&edges, pair.derived.is_some()),
        };
        let of_x = if X == 3 { both.x.twice_area.times(0.5) } else { both.x.lengths[0] };
        let of_y = if Y == 3 { both.y.twice_area.times(0.5) } else { both.y.lengths[0] };
        let sound = pair.lanes & !crossing & error.less(value.abs().times(pair.tolerance));
        let factor = match pair.derived {
            Some((_, direction)) => both.x.normal.dot(Triple::load(direction)) * (unit * unit),
            None => unit,
        };
        *means = (value.keep(sound) * factor.times(0.25 / PI) / (of_x * of_y)).lanes();
        sound
    }
}

#[cfg(test)]
pub(crate) mod tests;
