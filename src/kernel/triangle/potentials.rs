//! The potential of a triangle to six digits, in its own [`Frame`].
//!
//! An edge with the ends at the distances r and r' has the integral ℓ = ln((r + r' + length)/(r + r' - length)) of 1/r,
//! and Φ = Σ t ℓ - h Ω. On a sliver those terms cancel. In Φ = t₀ (ℓ₀ - ℓ₁ - ℓ₂) + (t₁ + t₀) ℓ₁ + (t₂ + t₀) ℓ₂ - h Ω they
//! do not, if the first bracket is one logarithm.
//!
//! Only the frame needs doubles, since no argument is found as a difference. With the paths P = r + r', and B = P - length:
//!
//! - An edge's r r' ± (the product of the ways to its ends) multiply to (length × distance)². The first is B (P + length)/2.
//! - If the shorter edges exceed their shadows by e₁ and e₂, the joint logarithm's numerator exceeds its denominator by
//!   4 (e₂ x - w y) - 2 (e₁ + e₂) (B₀ P₂ + B₂). That serves up to x = p, and its mirror image beyond.
//! - tan(Ω/2) = |h| w P₀ / ((P₀² - 1) (c P₀ + (x - p) (2x - 1))/2 + P₀² (y (y - w) + h²)), at the distance c from the apex.
//!
//! The same grouping serves ∇Φ = Σ ℓ ∇t - Ω ∇h, and the integral K of r: 3K = Σ t I + h² Φ and ∇K = Σ I ∇t + Φ h ∇h. There
//! I = (r + r') (length + (r - r')²/length)/4 + (t² + h²) ℓ/2 is an edge's integral of r.

use super::frame::{Frame, Shape};
use crate::simd::math::{short_atan2, short_ln_ratio};
use crate::simd::{Isa, Lanes, Number, Single, Stack, Triple, Vector, vectorised};
use core::f64::consts::PI;

/// Points that take each step together. The processor cannot look ahead across one long chain, so it gets short passes.
const TOGETHER: usize = 12;

/// What is wanted beside the mean of 1/(4πr).
#[derive(Clone, Copy, Default)]
pub(crate) struct Terms {
    pub gradient: bool,
    /// The mean of r/(4π).
    pub distance: bool,
}

/// Of 1/(4πr) and of r/(4π).
#[derive(Clone, Copy, Default)]
pub(crate) struct Means {
    pub values: [Lanes; 2],
    pub gradients: [Triple; 2],
}

impl Means {
    /// Adds `other`, with `weights` for its values and for its gradients.
    #[inline]
    pub fn add(&mut self, isa: Isa, other: &Self, weights: [[f64; 2]; 2]) {
        add(isa, self, other, weights)
    }
}

vectorised! {
    fn add(sum: &mut Means, other: &Means, weights: [[f64; 2]; 2]) {
        for k in 0..2 {
            sum.values[k] = V::load(&other.values[k]).mul_add(V::splat(weights[0][k]), V::load(&sum.values[k])).lanes();
            sum.gradients[k] = Triple::<V>::load(&other.gradients[k]).mul_add(V::splat(weights[1][k]), Triple::load(&sum.gradients[k])).lanes();
        }
    }
}

/// A sum of potentials under way.
pub(crate) struct Potentials<'a, V: Vector> {
    frame: &'a Frame<V>,
    terms: Terms,
    /// Points nearer than this lie in the plane. None if all do.
    noise: Option<V::Single>,
    shape: &'a Shape<V::Single>,
    waiting: heapless::Vec<Station<V::Single>, TOGETHER>,
    /// For each that waits: the part without ℓ of I₀ - I₁ - I₂, I₁ and I₂.
    straight: heapless::Vec<[V::Single; 3], TOGETHER>,
    /// The least factor of a product that must not underflow.
    least: V::Single,
    /// The least distance from the corner (1, 0), where the rounding of a point's place counts most.
    nearest: V::Single,
    /// The most that this rounding moved a point, in roundings of its distance from the outline. Squared.
    shift: V::Single,
    /// Φ and 3K.
    sums: [V::Stack; 2],
    /// For their gradients, the factors of ∇t₀, ∇(t₁ + t₀), ∇(t₂ + t₀) and ∇h.
    slopes: [[V::Stack; 4]; 2],
}

#[derive(Clone, Copy)]
struct Station<S> {
    at: Triple<S>,
    weight: S,
    /// The first logarithm's numerator, denominator, and their difference.
    joint: [S; 3],
    /// The denominators of the other two.
    below: [S; 2],
    /// The numerator and denominator of tan(Ω/2).
    angle: [S; 2],
}

/// A point, by the differences that must be taken before it is rounded.
struct Place<N> {
    at: Triple<N>,
    /// 1 - x, x - p and y - w.
    rest: Triple<N>,
    /// t₁ and t₂, times their edges' lengths.
    beside: [N; 2],
}

impl<N: Number> Place<N> {
    #[inline(always)]
    fn new(at @ Triple([x, y, _]): Triple<N>, [p, w]: [N; 2]) -> Self {
        let back = N::splat(1.0) - x;
        let beside = [(N::splat(1.0) - p).neg_mul_add(y, w * back), p.neg_mul_add(y, w * x)];
        Self { at, rest: Triple([back, x - p, y - w]), beside }
    }
}

/// An edge as a point sees it.
struct Edge<S> {
    path: S,
    /// The path less the length.
    below: S,
}

impl<S: Number> Edge<S> {
    /// From the distances of its `ends`, the `dot` product of the ways to them, and the `square` of its length times the distance from its line.
    #[inline(always)]
    fn new(length: S, [start, end]: [S; 2], dot: S, square: S) -> Self {
        let (path, larger) = (start + end, start.mul_add(end, dot.abs()));
        let half = dot.if_less(S::zero(), square, larger * larger) / (larger * (path + length));
        Self { path, below: half + half }
    }
}

#[inline(always)]
fn stacked<V: Vector>(first: V::Single, second: V::Single) -> V::Stack {
    V::Stack::join([&first.array(), &second.array()])
}

#[inline(always)]
fn both<V: Vector, const N: usize>(first: [V::Single; N], second: [V::Single; N]) -> [V::Stack; N] {
    let mut stacks = [V::Stack::zero(); N];
    for k in 0..N {
        stacks[k] = stacked::<V>(first[k], second[k]);
    }
    stacks
}

impl<S: Single> Shape<S> {
    /// The part without ℓ of I₀ - I₁ - I₂, I₁ and I₂. The point lies so far `along` the longest edge from each end, and at the
    /// distances `r` from the corners.
    #[inline(always)]
    fn straight(&self, along: [S; 2], y: S, [a, b, c]: [S; 3]) -> [S; 3] {
        let mut lines = [(S::zero() - c) * (self.excesses[0] + self.excesses[1]); 3];
        for (k, r) in [b, a].into_iter().enumerate() {
            // Along its own edge, the point lies so much less far.
            let (less, length) =
                (self.sines[k].neg_mul_add(y, self.versines[k] * along[k]), self.lengths[k]);
            let foot = along[k] - less;
            let farther = length * (foot + foot - length) / (r + c);
            lines[0] = farther.mul_add(less, lines[0]);
            lines[k + 1] = farther.mul_add(foot, length * c).times(0.5);
        }
        [lines[0].times(0.5), lines[1], lines[2]]
    }
}

impl<'a, V: Vector> Potentials<'a, V> {
    #[inline(always)]
    pub fn new(
        frame: &'a Frame<V>,
        shape: &'a Shape<V::Single>,
        terms: Terms,
        noise: Option<V::Single>,
    ) -> Self {
        Self {
            frame,
            terms,
            noise,
            shape,
            waiting: heapless::Vec::new(),
            straight: heapless::Vec::new(),
            least: shape.apex[1],
            nearest: V::Single::splat(1.0),
            shift: V::Single::zero(),
            sums: [V::Stack::zero(); 2],
            slopes: [[V::Stack::zero(); 4]; 2],
        }
    }

    /// Adds the potential at a point of the frame, which was placed in single precision.
    #[inline(always)]
    pub fn add_rounded(&mut self, at: Triple<V::Single>, weight: V::Single) {
        self.add::<true>(Place::new(at, self.shape.apex), weight)
    }

    /// Likewise for one that was placed in doubles.
    #[inline(always)]
    pub fn add_exact(&mut self, at: Triple<V>, weight: V) {
        let Place { at, rest, beside: [first, second] } = Place::new(at, self.frame.apex);
        let place = Place {
            at: at.narrow(),
            rest: rest.narrow(),
            beside: [first.narrow(), second.narrow()],
        };
        self.add::<false>(place, weight.narrow())
    }

    #[inline(always)]
    fn add<const ROUNDED: bool>(&mut self, place: Place<V::Single>, weight: V::Single) {
        let Place { at: at @ Triple([x, y, h]), rest: Triple([back, past, over]), beside } = place;
        let &Shape { apex: [_, w], lengths, excesses, .. } = self.shape;
        let (zero, one, high) = (V::Single::zero(), V::Single::splat(1.0), h * h);
        let (off, both) = (y.mul_add(y, high), y.mul_add(over, high));
        let r @ [a, b, c] = [
            x.mul_add(x, off).sqrt(),
            back.mul_add(back, off).sqrt(),
            past.mul_add(past, over.mul_add(over, high)).sqrt(),
        ];
        let rises = [h * lengths[0], h * lengths[1]];
        let base = Edge::new(one, [a, b], x.neg_mul_add(back, off), off);
        let first = Edge::new(
            lengths[0],
            [b, c],
            past.neg_mul_add(back, both),
            beside[0].mul_add(beside[0], rises[0] * rises[0]),
        );
        let second = Edge::new(
            lengths[1],
            [c, a],
            past.mul_add(x, both),
            beside[1].mul_add(beside[1], rises[1] * rises[1]),
        );
        let above = (base.path + one) * (first.below * second.below);
        let under = base.below * ((first.path + lengths[0]) * (second.path + lengths[1]));
        // Each formula takes the edge that the point lies beside.
        let along = zero.if_less(past, excesses[0] * back, excesses[1] * x);
        let detour = zero.if_less(
            past,
            base.below.mul_add(first.path, first.below),
            base.below.mul_add(second.path, second.below),
        );
        let half =
            (excesses[0] + excesses[1]).neg_mul_add(detour, w.neg_mul_add(y, along).times(2.0));
        self.least = base.below.min(first.below).min((second.below * lengths[1]).min(self.least));
        if ROUNDED {
            self.nearest = self.nearest.min(b);
        }
        let mut angle = [weight; 2];
        if self.noise.is_some() {
            let beyond =
                (base.below * (base.path + one)).times(0.5) * past.mul_add(x - back, c * base.path);
            angle = [h.abs() * (w * base.path), both.mul_add(base.path * base.path, beyond)];
        }
        if self.terms.distance {
            let _ = self.straight.push(self.shape.straight([back, x], y, r));
        }
        if ROUNDED && self.terms.gradient {
            self.note_shift(at, [base.below, first.below, second.below]);
        }
        let (joint, below) = ([above, under, half + half], [first.below, second.below]);
        let _ = self.waiting.push(Station { at, weight, joint, below, angle });
        if self.waiting.is_full() {
            self.flush();
        }
    }

    /// A point lies at least half the minor axis of its ellipse around an edge away from that. Rounding moves it across the
    /// edge, and near an end along it as well.
    #[inline(always)]
    fn note_shift(&mut self, Triple([x, y, _]): Triple<V::Single>, below: [V::Single; 3]) {
        let mut most = (y * y) / (below[0] * (below[0] + V::Single::splat(2.0)));
        for k in 0..2 {
            let (twice, below) = (self.shape.lengths[k].times(2.0), below[k + 1]);
            let across = x.abs().mul_add(self.shape.sines[k], y.abs());
            most = most.max((across * across) / (below * (below + twice)));
        }
        self.shift = self.shift.max(most.times(4.0));
    }

    #[inline(always)]
    fn flush(&mut self) {
        let (zero, Terms { gradient, distance }) = (V::Stack::zero(), self.terms);
        let &Shape { lengths, sines, versines, .. } = self.shape;
        let [lengths, sines, versines] = [
            both::<V, 2>(lengths, lengths),
            both::<V, 2>(sines, sines),
            both::<V, 2>(versines, versines),
        ];
        // Each line of a stack takes its own point. The last stands in for one that is missing.
        for n in (0..self.waiting.len()).step_by(V::Stack::LINES) {
            let next = (n + 1).min(self.waiting.len() - 1);
            let (first, second) = (&self.waiting[n], &self.waiting[next]);
            let ([x, y, h], joint, below) = (
                both::<V, 3>(first.at.0, second.at.0),
                both::<V, 3>(first.joint, second.joint),
                both::<V, 2>(first.below, second.below),
            );
            let weight = stacked::<V>(
                first.weight,
                if next > n { second.weight } else { V::Single::zero() },
            );
            let mut logs = [short_ln_ratio(joint[0], joint[1], joint[2]), zero, zero, zero];
            let (mut phi, mut t) = (y * logs[0], [zero; 2]);
            for (k, along) in [V::Stack::splat(1.0) - x, x].into_iter().enumerate() {
                let twice = lengths[k] + lengths[k];
                t[k] = sines[k].mul_add(along, versines[k] * y);
                logs[k + 1] = short_ln_ratio(below[k] + twice, below[k], twice);
                phi = t[k].mul_add(logs[k + 1], phi);
            }
            if let Some(noise) = self.noise {
                let (noise, [rise, run]) =
                    (stacked::<V>(noise, noise), both::<V, 2>(first.angle, second.angle));
                let half = short_atan2(rise + V::Stack::splat(1e-36), run);
                phi = h.abs().times(2.0).neg_mul_add(half, phi);
                logs[3] = half
                    * noise.if_less(
                        h.abs(),
                        h.if_less(zero, V::Stack::splat(2.0), V::Stack::splat(-2.0)),
                        zero,
                    );
            }
            self.sums[0] = phi.mul_add(weight, self.sums[0]);
            for k in 0..if gradient { 4 } else { 0 } {
                self.slopes[0][k] = logs[k].mul_add(weight, self.slopes[0][k]);
            }
            if distance {
                let ([joint, first, second], square) =
                    (both::<V, 3>(self.straight[n], self.straight[next]), h * h);
                let mut lines = [
                    y.mul_add(y, square).mul_add(logs[0].times(0.5), joint),
                    first,
                    second,
                    h * phi,
                ];
                for k in 0..2 {
                    let (own, log) = (t[k] - y, logs[k + 1].times(0.5));
                    lines[0] = (t[k] * (y - own)).mul_add(log, lines[0]);
                    lines[k + 1] = own.mul_add(own, square).mul_add(log, lines[k + 1]);
                }
                let sum = y.mul_add(
                    lines[0],
                    t[0].mul_add(lines[1], t[1].mul_add(lines[2], square * phi)),
                );
                self.sums[1] = sum.mul_add(weight, self.sums[1]);
                for k in 0..if gradient { 4 } else { 0 } {
                    self.slopes[1][k] = lines[k].mul_add(weight, self.slopes[1][k]);
                }
            }
        }
        self.waiting.clear();
        self.straight.clear();
    }

    /// Sets the sums of the `means` over the triangles, with the gradients at the points times `sign`. Returns the
    /// lanes in which no point was too near an edge for this `tolerance`.
    #[inline(always)]
    pub fn finish(&mut self, tolerance: f64, sign: V, means: &mut Means) -> u8 {
        self.flush();
        let (&Frame { axes, unit, apex: [_, w], .. }, Terms { gradient, distance }) =
            (self.frame, self.terms);
        let (single, &Shape { apex: [_, width], sines, versines, .. }) =
            (V::Single::splat, self.shape);
        let mut sound = single(1e-17).less(self.least)
            & single(1.5e-8).less((width + self.nearest).times(tolerance));
        if gradient {
            sound &= single(3e-8).less(self.nearest.times(tolerance))
                & self.shift.less(V::Single::splat(tolerance * tolerance * 1e15));
        }
        let mut scale = unit.times(0.5 / PI) / w;
        for k in 0..1 + usize::from(distance) {
            if k == 1 {
                scale = scale / (unit * unit);
            }
            let sum = V::fold(self.sums[k]);
            sound &= sum.abs().less(V::Single::splat(1e30));
            means.values[k] = (V::widen(sum) * scale.times([1.0, 1.0 / 3.0][k])).lanes();
            if gradient {
                let [joint, first, second, rise] = self.slopes[k];
                let [joint, first, second, rise] =
                    [V::fold(joint), V::fold(first), V::fold(second), V::fold(rise)];
                let (x, y) = (
                    second * sines[1] - first * sines[0],
                    first.mul_add(versines[0], second.mul_add(versines[1], joint)),
                );
                let along = axes[0].mul_add(V::widen(x), axes[1].scaled(V::widen(y)));
                means.gradients[k] =
                    axes[2].mul_add(V::widen(rise), along).scaled(scale * sign).lanes();
            }
        }
        sound
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Point;

    vectorised! {
        fn means_at(corners: [Point; 3], point: Point, means: &mut Means) -> u8 {
            let frame = Frame::<V>::new(corners.map(|corner| Triple::splat(corner.0)));
            let (shape, terms) = (frame.shape(), Terms { gradient: true, distance: true });
            let mut potentials = Potentials::new(&frame, &shape, terms, Some(V::Single::zero()));
            potentials.add_exact(frame.place(Triple::splat(point.0)), V::splat(1.0));
            potentials.finish(1e-5, V::splat(1.0), means)
        }
    }

    /// Φ and K with their gradients, edge by edge in doubles. The triangle turns left in the plane z = 0.
    fn by_edges(corners: [Point; 3], point: Point) -> [(f64, Point); 2] {
        let (h, up) = (point.0[2], Point([0.0, 0.0, 1.0]));
        let (mut sums, mut angle) = ([(0.0, Point::ZERO); 2], 0.0);
        for k in 0..3 {
            let ways = [corners[k] - point, corners[(k + 1) % 3] - point];
            let edge = corners[(k + 1) % 3] - corners[k];
            let along = edge * (1.0 / edge.norm());
            let outward = along.cross(up);
            let t = outward.dot(ways[0]);
            let square = t * t + h * h;
            for (way, sign) in ways.into_iter().zip([-1.0, 1.0]) {
                let (s, r) = (along.dot(way), way.norm());
                let log = sign * (s / square.sqrt()).asinh();
                for (sum, line) in sums.iter_mut().zip([log, 0.5 * (sign * s * r + square * log)]) {
                    *sum = (sum.0 + t * line, sum.1 - outward * line);
                }
                angle += sign * (t * s / (square + h.abs() * r)).atan();
            }
        }
        let phi = sums[0].0 - h.abs() * angle;
        [
            (phi, sums[0].1 - up * (h.signum() * angle)),
            ((sums[1].0 + h * h * phi) / 3.0, sums[1].1 + up * (h * phi)),
        ]
    }

    #[test]
    fn slivers_keep_their_digits_beside_every_corner_and_edge() {
        let apexes = [[0.4, 0.7], [0.5, 1e-3], [0.2, 1e-6], [0.9, 1e-4], [0.0, 1e-2], [1e-5, 1e-5]];
        let anchors = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [0, 3, 1], [1, 0, 2], [1, 1, 1]];
        for (isa, [p, w]) in Isa::all().flat_map(|isa| apexes.map(|apex| (isa, apex))) {
            let corners = [[0.0; 3], [1.0, 0.0, 0.0], [p, w, 0.0]].map(Point);
            for (shares, k) in anchors.into_iter().flat_map(|at| (0..200).map(move |k| (at, k))) {
                let anchor =
                    (0..3).fold(Point::ZERO, |sum, c| sum + corners[c] * f64::from(shares[c]));
                let (turn, rise) = (2.4 * f64::from(k), [0.9, -0.3, 1e-2, 1e-5][k as usize % 4]);
                let distance = (1e-2 * w).powf(1.0 - f64::from(k) / 199.0);
                let point = anchor * (1.0 / f64::from(shares.iter().sum::<i32>()))
                    + Point([turn.cos(), turn.sin(), rise]) * distance;
                let mut means = Means::default();
                let sound = means_at(isa, corners, point, &mut means) != 0;
                assert!(sound || distance < 1e-2, "{p} {w} {point:?} is declined");
                let exact = by_edges(corners, point).into_iter().enumerate().filter(|_| sound);
                for (k, (value, gradient)) in exact {
                    let (scale, got) = (2.0 * PI * w, Point(means.gradients[k].get(0)));
                    let errors = [
                        (means.values[k].0[0] * scale / value - 1.0).abs(),
                        (got * scale - gradient).norm() / (gradient.norm() + value),
                    ];
                    assert!(errors.iter().all(|&e| e < 5e-6), "{p} {w} {point:?} {k}: {errors:?}");
                }
            }
        }
    }
}
