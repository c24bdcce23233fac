//! The potential of a triangle to six digits, in its own frame.
//!
//! Its longest edge runs from (0, 0) to (1, 0), and its apex is (p, w). An edge with the ends at the distances r and r'
//! has the integral ℓ = ln((r + r' + length)/(r + r' - length)) of 1/r, and Φ = Σ t ℓ - h Ω. On a sliver those terms
//! cancel. In Φ = t₀ (ℓ₀ - ℓ₁ - ℓ₂) + (t₁ + t₀) ℓ₁ + (t₂ + t₀) ℓ₂ - h Ω they do not, if the first bracket is one logarithm.
//! So only the arguments of the logarithms and of the solid angle need doubles.

use crate::simd::math::{short_atan2, short_ln_ratio};
use crate::simd::{Number, Single, Triple, Vector};
use core::f64::consts::PI;

/// Eight triangles, each with its longest edge as the unit of length.
pub(crate) struct Frame<V> {
    origin: Triple<V>,
    /// Each as long as `unit`, the inverse of that edge's length.
    axes: [Triple<V>; 3],
    pub unit: V,
    pub apex: [V; 2],
    /// Of the edges to the apex and from it.
    pub lengths: [V; 2],
}

/// Points that take each step together. The processor cannot look ahead across one long chain, so it gets short passes.
const TOGETHER: usize = 12;

/// A sum of potentials under way.
pub(crate) struct Potentials<'a, V: Vector> {
    frame: &'a Frame<V>,
    /// Whether any point lies off the plane.
    spatial: bool,
    /// For the shorter edges: twice the length; and the sine of the angle to the longest, and one less its cosine.
    edges: [[V::Single; 3]; 2],
    width: V::Single,
    waiting: heapless::Vec<Station<V::Single>, TOGETHER>,
    /// The least that rounding had to resolve.
    least: V,
    /// The least distance from the corner (1, 0), where the rounding of a point's place counts most.
    nearest: V,
    sum: V::Single,
}

#[derive(Clone, Copy)]
struct Station<S> {
    at: Triple<S>,
    weight: S,
    /// The first logarithm's numerator, denominator, and their difference.
    joint: [S; 3],
    /// The denominators of the other two.
    below: [S; 2],
    /// That of van Oosterom and Strackee's formula, twice.
    spread: S,
}

impl<V: Vector> Frame<V> {
    #[inline(always)]
    pub fn new([a, b, c]: [Triple<V>; 3]) -> Self {
        let (mut origin, mut edge, mut to, one) = (a, b - a, c - a, V::splat(1.0));
        let mut longest = edge.dot(edge);
        for (first, second, third) in [(b, c, a), (c, a, b)] {
            let square = (second - first).dot(second - first);
            origin = Triple::if_less(longest, square, first, origin);
            edge = Triple::if_less(longest, square, second - first, edge);
            to = Triple::if_less(longest, square, third - first, to);
            longest = longest.max(square);
        }
        let square = one / longest;
        let along = edge.scaled(square);
        let p = along.dot(to);
        // Rounding must not tilt a sliver's axes against each other.
        let up = edge.mul_add(V::zero() - p, to);
        let up = edge.mul_add(V::zero() - along.dot(up), up);
        let (unit, w) = (square.sqrt(), (up.dot(up) * square).sqrt());
        let across = up.scaled(square / w);
        let normal = edge.scaled(unit).cross(across);
        let lengths = [(one - p).mul_add(one - p, w * w).sqrt(), p.mul_add(p, w * w).sqrt()];
        Self { origin, axes: [along, across, normal], unit, apex: [p, w], lengths }
    }

    /// A point's coordinates.
    #[inline(always)]
    pub fn place(&self, point: Triple<V>) -> Triple<V::Single> {
        let (to, [x, y, z]) = (point - self.origin, &self.axes);
        Triple([x.dot(to), y.dot(to), z.dot(to)]).narrow()
    }
}

impl<'a, V: Vector> Potentials<'a, V> {
    #[inline(always)]
    pub fn new(frame: &'a Frame<V>, spatial: bool) -> Self {
        let (&Frame { apex: [p, w], lengths, .. }, one) = (frame, V::splat(1.0));
        let (width, mut edges) = (w.narrow(), [[V::Single::zero(); 3]; 2]);
        for (k, shadow) in [one - p, p].into_iter().enumerate() {
            let (length, sum) = (lengths[k].narrow(), (shadow + lengths[k]).narrow());
            edges[k] = [length + length, width / length, (width / length) * (width / sum)];
        }
        Self {
            frame,
            spatial,
            edges,
            width,
            waiting: heapless::Vec::new(),
            least: one,
            nearest: one,
            sum: V::Single::zero(),
        }
    }

    /// Adds the potential at a point of the frame. Its place needs no doubles, only the distances from it.
    #[inline(always)]
    pub fn add(&mut self, at: Triple<V::Single>, weight: V::Single) {
        let [x, y, h] = [V::widen(at.0[0]), V::widen(at.0[1]), V::widen(at.0[2])];
        let (&Frame { apex: [p, w], lengths: [first, second], .. }, one) =
            (self.frame, V::splat(1.0));
        let off = y.mul_add(y, h * h);
        let r = [
            x.mul_add(x, off).sqrt(),
            (x - one).mul_add(x - one, off).sqrt(),
            (x - p).mul_add(x - p, (y - w).mul_add(y - w, h * h)).sqrt(),
        ];
        let paths = [r[0] + r[1], r[1] + r[2], r[2] + r[0]];
        let below = [paths[0] - one, paths[1] - first, paths[2] - second];
        let (above, under) = (
            (paths[0] + one) * (below[1] * below[2]),
            below[0] * ((paths[1] + first) * (paths[2] + second)),
        );
        self.least = below[0].min(below[1]).min(below[2].min(self.least));
        self.nearest = self.nearest.min(r[1]);
        let mut spread = weight;
        if self.spatial {
            let edges = r[0].mul_add(first * first, r[1].mul_add(second * second, r[2]));
            spread = ((paths[0] * paths[1]) * paths[2] - edges).narrow();
        }
        let (joint, below) = (
            [above.narrow(), under.narrow(), (above - under).narrow()],
            [below[1].narrow(), below[2].narrow()],
        );
        let _ = self.waiting.push(Station { at, weight, joint, below, spread });
        if self.waiting.is_full() {
            self.flush();
        }
    }

    #[inline(always)]
    fn flush(&mut self) {
        for &Station { at: Triple([x, y, h]), weight, joint, below, spread } in &self.waiting {
            let mut phi = y * short_ln_ratio(joint[0], joint[1], joint[2]);
            for (k, along) in [V::Single::splat(1.0) - x, x].into_iter().enumerate() {
                let [twice, sine, versine] = self.edges[k];
                phi = sine
                    .mul_add(along, versine * y)
                    .mul_add(short_ln_ratio(below[k] + twice, below[k], twice), phi);
            }
            if self.spatial {
                let height = h.abs().times(2.0);
                phi = height.neg_mul_add(
                    short_atan2(height.mul_add(self.width, V::Single::splat(1e-30)), spread),
                    phi,
                );
            }
            self.sum = phi.mul_add(weight, self.sum);
        }
        self.waiting.clear();
    }

    /// The sum, of the means of 1/(4πr) over the triangles; and the lanes in which no point was too near
    /// an edge for this `tolerance`.
    #[inline(always)]
    pub fn finish(&mut self, tolerance: f64) -> (V, u8) {
        self.flush();
        let (w, sum) = (self.frame.apex[1], V::widen(self.sum));
        // At a distance g, `least` is at most 4 g², and Φ errs by a rounding over g. It also moves with the point.
        let sound = V::splat(1e-30).less(self.least * (w * w).times(tolerance * tolerance))
            & V::splat(1.5e-8).less((w + self.nearest).times(tolerance));
        (
            sum * self.frame.unit.times(0.5 / PI) / w,
            sound & self.sum.abs().less(V::Single::splat(1e30)),
        )
    }
}
