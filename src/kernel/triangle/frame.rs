//! The potential of a triangle to six digits, in its own frame.
//!
//! Its longest edge runs from (0, 0) to (1, 0), and its apex is (p, w). An edge with the ends at the distances r and r'
//! has the integral ℓ = ln((r + r' + length)/(r + r' - length)) of 1/r, and Φ = Σ t ℓ - h Ω. On a sliver those terms
//! cancel. In Φ = t₀ (ℓ₀ - ℓ₁ - ℓ₂) + (t₁ + t₀) ℓ₁ + (t₂ + t₀) ℓ₂ - h Ω they do not, if the first bracket is one logarithm.
//! So only the arguments of the logarithms and of the solid angle need doubles.
//!
//! The same grouping serves ∇Φ = Σ ℓ ∇t - Ω ∇h, and the integral K of r: 3K = Σ t I + h² Φ and ∇K = Σ I ∇t + Φ h ∇h. There
//! I = (r + r') (length + (r - r')²/length)/4 + (t² + h²) ℓ/2 is an edge's integral of r.

use crate::simd::math::{short_atan2, short_ln_ratio};
use crate::simd::{Isa, Lanes, Number, Single, Stack, Triple, Vector, vectorised};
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
    /// For the shorter edges: twice the length; and the sine of the angle to the longest, and one less its cosine.
    edges: [[V::Single; 3]; 2],
    width: V::Single,
    waiting: heapless::Vec<Station<V::Single>, TOGETHER>,
    /// For each that waits: the part without ℓ of I₀ - I₁ - I₂, I₁ and I₂.
    straight: heapless::Vec<[V::Single; 3], TOGETHER>,
    inverse_lengths: [V; 2],
    /// The least that rounding had to resolve.
    least: V,
    /// The least distance from the corner (1, 0), where the rounding of a point's place counts most.
    nearest: V,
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
    /// That of van Oosterom and Strackee's formula, twice.
    spread: S,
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
        // Places are finest at the origin, so that is the end nearer to the apex.
        let (shadow, zero) = (edge.dot(to).times(2.0), Triple::splat([0.0; 3]));
        let shift = Triple::if_less(longest, shadow, edge, zero);
        (origin, to, edge) = (origin + shift, to - shift, edge - (shift + shift));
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
    pub fn place(&self, point: Triple<V>) -> Triple<V> {
        let (to, [x, y, z]) = (point - self.origin, &self.axes);
        Triple([x.dot(to), y.dot(to), z.dot(to)])
    }
}

impl<'a, V: Vector> Potentials<'a, V> {
    #[inline(always)]
    pub fn new(frame: &'a Frame<V>, terms: Terms, noise: Option<V::Single>) -> Self {
        let (&Frame { apex: [p, w], lengths, .. }, one) = (frame, V::splat(1.0));
        let (width, mut edges) = (w.narrow(), [[V::Single::zero(); 3]; 2]);
        for (k, shadow) in [one - p, p].into_iter().enumerate() {
            let (length, sum) = (lengths[k].narrow(), (shadow + lengths[k]).narrow());
            edges[k] = [length + length, width / length, (width / length) * (width / sum)];
        }
        Self {
            frame,
            terms,
            noise,
            edges,
            width,
            waiting: heapless::Vec::new(),
            straight: heapless::Vec::new(),
            inverse_lengths: if terms.distance {
                [one / lengths[0], one / lengths[1]]
            } else {
                lengths
            },
            least: one,
            nearest: one,
            shift: V::Single::zero(),
            sums: [V::Stack::zero(); 2],
            slopes: [[V::Stack::zero(); 4]; 2],
        }
    }

    /// Adds the potential at a point of the frame, which was placed in single precision.
    #[inline(always)]
    pub fn add_rounded(&mut self, at @ Triple([x, y, h]): Triple<V::Single>, weight: V::Single) {
        self.add::<true>(Triple([V::widen(x), V::widen(y), V::widen(h)]), at, weight)
    }

    /// Likewise for one that was placed in doubles.
    #[inline(always)]
    pub fn add_exact(&mut self, at: Triple<V>, weight: V) {
        self.add::<false>(at, at.narrow(), weight.narrow())
    }

    #[inline(always)]
    fn add<const ROUNDED: bool>(
        &mut self,
        Triple([x, y, h]): Triple<V>,
        at: Triple<V::Single>,
        weight: V::Single,
    ) {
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
        if ROUNDED {
            self.nearest = self.nearest.min(r[1]);
        }
        let mut spread = weight;
        if self.noise.is_some() {
            let edges = r[0].mul_add(first * first, r[1].mul_add(second * second, r[2]));
            spread = ((paths[0] * paths[1]) * paths[2] - edges).narrow();
        }
        if self.terms.distance {
            let (apart, [a, b]) = ([r[0] - r[1], r[1] - r[2], r[2] - r[0]], self.inverse_lengths);
            let one_side = paths[1] * apart[1].mul_add(apart[1] * a, first);
            let other_side = paths[2] * apart[2].mul_add(apart[2] * b, second);
            let joint = paths[0] * apart[0].mul_add(apart[0], one) - one_side - other_side;
            let _ = self.straight.push([
                joint.narrow().times(0.25),
                one_side.narrow().times(0.25),
                other_side.narrow().times(0.25),
            ]);
        }
        if ROUNDED && self.terms.gradient {
            self.note_shift(at, [below[0].narrow(), below[1].narrow(), below[2].narrow()]);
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

    /// A point lies at least half the minor axis of its ellipse around an edge away from that. Rounding moves it across the
    /// edge, and near an end along it as well.
    #[inline(always)]
    fn note_shift(&mut self, Triple([x, y, _]): Triple<V::Single>, below: [V::Single; 3]) {
        let mut most = (y * y) / (below[0] * (below[0] + V::Single::splat(2.0)));
        for k in 0..2 {
            let ([twice, sine, _], below) = (self.edges[k], below[k + 1]);
            let across = x.abs().mul_add(sine, y.abs());
            most = most.max((across * across) / (below * (below + twice)));
        }
        self.shift = self.shift.max(most.times(4.0));
    }

    #[inline(always)]
    fn flush(&mut self) {
        let (zero, Terms { gradient, distance }) = (V::Stack::zero(), self.terms);
        let (edges, width) = (
            [
                both::<V, 3>(self.edges[0], self.edges[0]),
                both::<V, 3>(self.edges[1], self.edges[1]),
            ],
            stacked::<V>(self.width, self.width),
        );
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
                let [twice, sine, versine] = edges[k];
                t[k] = sine.mul_add(along, versine * y);
                logs[k + 1] = short_ln_ratio(below[k] + twice, below[k], twice);
                phi = t[k].mul_add(logs[k + 1], phi);
            }
            if let Some(noise) = self.noise {
                let (height, noise, spread) = (
                    h.abs().times(2.0),
                    stacked::<V>(noise, noise),
                    stacked::<V>(first.spread, second.spread),
                );
                let half = short_atan2(height.mul_add(width, V::Stack::splat(1e-30)), spread);
                phi = height.neg_mul_add(half, phi);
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
        // At a distance g, `least` is at most 4 g², and Φ errs by a rounding over g. It also moves with the point.
        let mut sound = V::splat(1e-30).less(self.least * (w * w).times(tolerance * tolerance))
            & V::splat(1.5e-8).less((w + self.nearest).times(tolerance));
        if gradient {
            sound &= V::splat(1e-15).less(self.least.times(tolerance))
                & V::splat(3e-8).less(self.nearest.times(tolerance))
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
                let ([joint, first, second, rise], [a, b]) = (self.slopes[k], self.edges);
                let [joint, first, second, rise] =
                    [V::fold(joint), V::fold(first), V::fold(second), V::fold(rise)];
                let (x, y) = (
                    second * b[1] - first * a[1],
                    first.mul_add(a[2], second.mul_add(b[2], joint)),
                );
                let along = axes[0].mul_add(V::widen(x), axes[1].scaled(V::widen(y)));
                means.gradients[k] =
                    axes[2].mul_add(V::widen(rise), along).scaled(scale * sign).lanes();
            }
        }
        sound
    }
}
