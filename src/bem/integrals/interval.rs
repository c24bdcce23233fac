//! Gauss panels over `0..1`, as long as they can be without a pole in their Bernstein ellipse.
//!
//! Such panels would shrink geometrically toward a near pole. So there they are *stretched* by a hyperbolic sine, and one of
//! them spans four decades of the distance.
//!
//! A potential is bounded, so a pole at the distance ε leaves only a share of ε or ε² that is not smooth under the stretch. It
//! must be resolved to so many fewer digits, and the nearest not at all. That bounds the points of a line.

use crate::bem::panels::{Panels, Stretched};
use crate::quadrature::{MAX_ORDER, gauss};
use crate::simd::math::{exp, ln_ratio};
use crate::simd::{Number, Single, Triple, Vector};
use core::f64::consts::{FRAC_PI_2, LN_2};

/// The squared height of a pole that is not there.
pub(super) const NOWHERE: f64 = 1e30;

/// A pole and its conjugate: the real part, and the square of the imaginary.
#[derive(Clone, Copy)]
pub(super) struct Pole<V> {
    pub place: V,
    pub square: V,
}

pub(super) type Poles<V> = heapless::Vec<Pole<V>, MOST_POLES>;

const MOST_POLES: usize = 13;

impl<V: Vector> Pole<V> {
    /// The root of |a + t b|².
    #[inline(always)]
    pub fn of(a: Triple<V>, b: Triple<V>, blur: f64) -> Self {
        let (slope, least) = (b.dot(b), a.dot(a).times(1.0 / NOWHERE));
        let inverse = least.if_less(slope, V::splat(1.0) / slope, V::zero());
        let place = V::zero() - a.dot(b) * inverse;
        let miss = b.mul_add(place, a);
        // The floor makes every march end.
        let square = miss.dot(miss).mul_add(inverse, V::splat(blur * blur + 1e-26));
        Self { place, square: least.if_less(slope, square, V::splat(NOWHERE)) }
    }

    /// A pole of the distance to a line counts only where its `foot` lies in `0..end`.
    #[inline(always)]
    pub fn within(self, foot: V, end: V) -> Self {
        let square = (foot * (end - foot)).if_less(V::zero(), V::splat(NOWHERE), self.square);
        Self { square, ..self }
    }
}

impl<N: Number> Pole<N> {
    #[inline(always)]
    fn distance(self, t: N) -> N {
        (self.place - t).mul_add(self.place - t, self.square).sqrt()
    }
}

/// The lanes with a pole nearer to `0..1` than `clearance`.
#[inline(always)]
pub(super) fn crowded<V: Vector>(poles: &Poles<V>, clearance: f64) -> u8 {
    let mut lanes = 0;
    for pole in poles {
        let beyond = pole.place - pole.place.max(V::zero()).min(V::splat(1.0));
        lanes |= beyond.mul_add(beyond, pole.square).less(V::splat(clearance * clearance));
    }
    lanes
}

/// The substitution u = start + A (e^t - 1) + B (1 - e^-t), which is c + ε sinh(t + t₀) for a pole at c ± iε. That pole then
/// lies π/2 off the axis of t, however small ε is.
#[derive(Clone, Copy)]
struct Stretch<V> {
    rising: V,
    falling: V,
}

/// A pole counts as no farther than this as the centre of a stretch, which is then all but even.
const FARTHEST: f64 = 4.0;

/// Half the width of the strip in t that a decay allows; and the decay lengths within which it allows any.
const STRIP: f64 = 1.5;
const DEPTH: f64 = 1.5;

/// The sum of d and r = √(d² + `square`), halved; and likewise their difference. Neither cancels.
#[inline(always)]
fn halves<V: Vector>(d: V, square: V) -> [V; 2] {
    let large = (d.mul_add(d, square).sqrt() + d.abs()).times(0.5);
    let small = square.times(0.25) / large;
    [d.if_less(V::zero(), small, large), d.if_less(V::zero(), large, small)]
}

/// ln x, to 0.006.
#[inline(always)]
fn coarse_ln<S: Single>(x: S) -> S {
    let (mantissa, exponent) = x.split();
    let rest = mantissa - S::splat(1.0);
    rest.neg_mul_add(S::splat(0.24), S::splat(LN_2 + 0.24)).mul_add(rest, exponent.times(LN_2))
}

impl<V: Vector> Stretch<V> {
    /// From `start`, about a `pole`; or if that is too far, about one that is not there.
    #[inline(always)]
    fn about(pole: Pole<V>, start: V, farthest: V) -> Self {
        let (behind, far) = (start - pole.place, farthest * farthest);
        let square = behind.mul_add(behind, pole.square);
        let [rising, falling] =
            halves(square.if_less(far, behind, V::zero()), square.if_less(far, pole.square, far));
        Self { rising, falling }
    }

    /// The e^t at which u - start is `step`.
    #[inline(always)]
    fn power(self, step: V) -> V {
        let Self { rising, falling } = self;
        halves(rising - falling + step, (rising * falling).times(4.0))[0] / rising
    }

    /// Adds to `images` the two places nearest to the axis of t that a pole has there: asinh(x + iy) = a + ib has
    /// 2 cosh a = |x + i(y + 1)| + |x + i(y - 1)|, and its mirror image is -a + i(π - b).
    #[inline(always)]
    fn images(self, start: V, poles: &Poles<V>, mild: &Mild<V>, images: &mut Images<V::Single>) {
        let (zero, one, limit) = (V::Single::zero(), V::Single::splat(1.0), V::splat(1e17));
        let unit = V::splat(0.5) / (self.rising * self.falling).sqrt();
        let (centre, first) =
            (start - self.rising + self.falling, (self.rising * unit).narrow().times(2.0));
        let (shift, height) = (coarse_ln(first), mild.logarithm(V::splat(1.0) / unit));
        for pole in poles {
            let x = ((pole.place - centre) * unit).min(limit).max(V::zero() - limit).narrow();
            let y =
                (pole.square.max(mild.least) * (unit * unit)).min(limit * limit).narrow().sqrt();
            let cosh = (x.mul_add(x, (y + one) * (y + one)).sqrt()
                + x.mul_add(x, (y - one) * (y - one)).sqrt())
            .times(0.5);
            let power = cosh + cosh.mul_add(cosh, zero - one).max(zero).sqrt();
            let a = coarse_ln(power);
            let strength = mild.strength(height + coarse_ln(cosh));
            // The arcsine, to 2 %.
            let (a, sine) = (x.if_less(zero, zero - a, a), (y / cosh).min(one));
            let rest = (one - sine).sqrt()
                * sine.neg_mul_add(V::Single::splat(0.18), V::Single::splat(FRAC_PI_2));
            let [b, mirrored] =
                [V::Single::splat(FRAC_PI_2) - rest, V::Single::splat(FRAC_PI_2) + rest];
            let b = zero.if_less(strength, b, V::Single::splat(1e3));
            let mirrored = mirrored.max(b);
            let _ = images.push((Pole { place: a - shift, square: b * b }, strength));
            let _ = images
                .push((Pole { place: zero - a - shift, square: mirrored * mirrored }, strength));
        }
    }
}

/// Poles in t, each with its [`Mild::strength`].
type Images<S> = heapless::Vec<(Pole<S>, S), { 2 * MOST_POLES }>;

/// The share of an integral that a pole at the distance ε stands for: (ε/scale)^order, or all of it.
struct Mild<V: Vector> {
    scale: V,
    /// That order, over the logarithm of the tolerance.
    slope: f64,
    /// The square of the distance at which the share is negligible.
    least: V,
}

impl<V: Vector> Mild<V> {
    /// The logarithm of the factor by which a pole counts as farther than it is, and so as stronger.
    const MARGIN: f64 = 0.5;

    #[inline(always)]
    fn new(scale: V, order: usize, model: &Stretched) -> Self {
        let (scale, slope) = (scale.max(V::splat(1e-15)), order as f64 / model.gain);
        Self { scale, slope, least: (scale * scale).times(model.negligible[order]) }
    }

    /// ln(distance/scale)
    #[inline(always)]
    fn logarithm(&self, distance: V) -> V::Single {
        coarse_ln((distance / self.scale).min(V::splat(1e30)).narrow())
    }

    /// The square of the share of the digits to which a pole with that logarithm is resolved. An ellipse need only end this
    /// share as far beyond its panel.
    #[inline(always)]
    fn strength(&self, logarithm: V::Single) -> V::Single {
        let (zero, one) = (V::Single::zero(), V::Single::splat(1.0));
        let share = (logarithm + V::Single::splat(Self::MARGIN))
            .mul_add(V::Single::splat(self.slope), one)
            .min(one);
        share.if_less(V::Single::splat(0.05), zero, share * share)
    }
}

/// [`room`] for `images`.
#[inline(always)]
fn stretched_room<S: Single>(images: &[(Pole<S>, S)], axis: f64) -> S {
    let mut least = S::splat(NOWHERE);
    for &(pole, strength) in images {
        let excess = strength.max(S::splat(1e-3)).times(axis - 1.0);
        let distance = pole.distance(S::zero());
        let own = distance.mul_add(excess, distance - pole.place);
        least = least.min(own / (excess * excess.mul_add(S::splat(0.5), S::splat(1.0))));
    }
    least
}

/// By how much the major axis of a free ellipse around `0..width` exceeds that, as if all `images` had their full strength.
#[inline(always)]
fn stretched_excess<S: Single>(images: &[(Pole<S>, S)], width: S) -> S {
    let mut least = S::splat(NOWHERE);
    for &(pole, strength) in images {
        let excess = pole.distance(S::zero()) + pole.distance(width) - width;
        least = least.min(excess / strength.max(S::splat(1e-3)));
    }
    least
}

/// A kernel that decays is bounded within π/2 of the axis of t. Beyond that it grows, except between these `ends`, where the
/// stretch's pole is nearer than a decay length. So it counts as two rays of poles.
struct Layer<S> {
    ends: [S; 2],
    strength: S,
}

impl<S: Single> Layer<S> {
    #[inline(always)]
    fn new<V: Vector<Single = S>>(stretch: Stretch<V>, depth: V, mild: &Mild<V>) -> Self {
        let (low, high) = (V::splat(1e-30), V::splat(1e30));
        let first = coarse_ln((stretch.falling / depth).max(low).min(high).narrow());
        let last = coarse_ln((depth / stretch.rising).max(low).min(high).narrow());
        Self {
            ends: [first, last],
            strength: mild.strength(mild.logarithm(depth)).max(S::splat(1e-3)),
        }
    }

    /// Its poles that are nearest to a panel with this `middle`.
    #[inline(always)]
    fn images(&self, middle: S) -> [(Pole<S>, S); 2] {
        let square = S::splat(STRIP * STRIP);
        [
            (Pole { place: middle.min(self.ends[0]), square }, self.strength),
            (Pole { place: middle.max(self.ends[1]), square }, self.strength),
        ]
    }

    #[inline(always)]
    fn room(&self, axis: f64) -> S {
        let half = S::splat(STRIP) / self.strength.times(2.0 * (axis - 1.0)).sqrt();
        stretched_room(&self.images(half), axis)
    }

    #[inline(always)]
    fn excess(&self, width: S) -> S {
        stretched_excess(&self.images(width.times(0.5)), width)
    }
}

/// The integrand of a march.
#[derive(Clone, Copy)]
pub(super) struct Integrand<'a, V> {
    pub panels: &'a Panels,
    /// How often it can be integrated across a pole before that shows: 0 for a kernel, 1 for a step, 2 for a kink.
    pub order: usize,
    /// The width of what it is the potential of. From farther away it is no smoother than the kernel.
    pub width: V,
}

/// A pole at distance r from the start, and x ahead, lies outside the ellipse whose axis is κ times the width w, if
/// w ≤ 2 (κ r - x)/(κ² - 1). Returns the greatest such w, and the pole that sets it.
#[inline(always)]
fn room<N: Number>(poles: &[Pole<N>], start: N, axis: f64) -> (N, Pole<N>) {
    let (mut least, mut nearest) = (N::splat(NOWHERE), poles[0]);
    for pole in poles {
        let own = pole.distance(start).mul_add(N::splat(axis), start - pole.place);
        nearest.place = own.if_less(least, pole.place, nearest.place);
        nearest.square = own.if_less(least, pole.square, nearest.square);
        least = least.min(own);
    }
    (least.times(2.0 / (axis * axis - 1.0)), nearest)
}

/// The major axis of the largest ellipse around `start..end` that has no pole inside.
#[inline(always)]
fn free_axis<N: Number>(poles: &[Pole<N>], start: N, end: N) -> N {
    let mut least = N::splat(NOWHERE);
    for pole in poles {
        least = least.min(pole.distance(start) + pole.distance(end));
    }
    least
}

/// The part of `0..1` that has no panels yet.
pub(super) struct Interval<'a, V> {
    integrand: Integrand<'a, V>,
    start: V,
    /// What a unit of it measures in space.
    length: V,
    /// The degree of the polynomial that multiplies the integrand.
    degree: usize,
}

/// A panel's places and weights. In lanes that are done, the weights are 0.
pub(super) type Nodes<V> = heapless::Vec<[V; 2], MAX_ORDER>;

impl<'a, V: Vector> Interval<'a, V> {
    #[inline(always)]
    pub fn new(
        integrand: Integrand<'a, V>,
        lanes: u8,
        direction: Triple<V>,
        degree: usize,
    ) -> Self {
        let length = direction.dot(direction).sqrt().max(V::splat(1e-200));
        Self { integrand, start: V::splat(1.0).keep(!lanes), length, degree }
    }

    /// Sets `nodes` to those of the next panel, and returns the lanes that have one.
    #[inline(always)]
    pub fn next(&mut self, poles: &Poles<V>, nodes: &mut Nodes<V>) -> u8 {
        let (start, one, panels) = (self.start, V::splat(1.0), self.integrand.panels);
        let open = start.less(one);
        nodes.clear();
        if open == 0 {
            return 0;
        }
        let (axes, longest) = (&panels.axes[self.degree], &panels.longest[self.degree]);
        let (step, nearest) = room(poles, start, axes[panels.most]);
        let hindered = step.less(one - start) & open;
        if hindered != 0 {
            let farthest =
                (V::splat(panels.stretched.longest) / self.length).min(V::splat(FARTHEST));
            if step.max(nearest.distance(start)).less(farthest) & hindered != 0 {
                self.stretched(poles, nearest, farthest, nodes);
                return open;
            }
        }
        let step = step.min(V::splat(longest[panels.most]) / self.length);
        self.start = (start + step.max(V::splat(1e-14))).min(one);
        let (width, free, mut points) =
            (self.start - start, free_axis(poles, start, self.start), 1);
        while points < panels.most
            && (free.less(width.times(axes[points]))
                | V::splat(longest[points]).less(width * self.length))
                & open
                != 0
        {
            points += 1;
        }
        for node in gauss(points) {
            let _ =
                nodes.push([width.mul_add(V::splat(node.at[1]), start), width.times(node.weight)]);
        }
        open
    }

    /// For a stretch about this `pole`.
    #[inline(always)]
    fn mildness(&self, pole: Pole<V>) -> Mild<V> {
        let (Integrand { panels, order, width }, one) = (self.integrand, V::splat(1.0));
        let mut scale = (width / self.length).min(one);
        if order == 1 {
            // Unless the line passes well over it, a step's flank may be all there is.
            scale = scale.min(pole.place.min(one - pole.place));
        }
        if panels.wave.decays() {
            // Without a diagonal, one decay length may be all there is.
            let layer = scale.min(one / self.length.times(panels.wave.rate));
            scale = if order == 2 { (scale * layer).sqrt() } else { layer };
        }
        Mild::new(scale, order, &panels.stretched)
    }

    /// The `nearest` pole is no farther than this.
    #[inline(always)]
    fn stretched(&mut self, poles: &Poles<V>, nearest: Pole<V>, farthest: V, nodes: &mut Nodes<V>) {
        let (start, one, panels) = (self.start, V::splat(1.0), self.integrand.panels);
        let (model, mild, mut images) = (&panels.stretched, self.mildness(nearest), Images::new());
        let nearest = Pole { square: nearest.square.max(mild.least), ..nearest };
        let stretch @ Stretch { rising, falling } = Stretch::about(nearest, start, farthest);
        stretch.images(start, poles, &mild, &mut images);
        let mut free = stretched_room(&images, model.axis).min(V::Single::splat(model.widest));
        // A decay is bounded within π/2 of the axis, and leaves a layer of its own length.
        let layer = if panels.wave.decays() {
            let depth = V::splat(DEPTH / panels.wave.rate) / self.length;
            let layer = Layer::new(stretch, depth, &mild);
            free = free.min(layer.room(model.axis));
            Some(layer)
        } else {
            None
        };
        let free = free.max(V::Single::splat(1e-2));
        // Its two distances from the pole add up to no more than twice the farthest.
        let power = exp(V::widen(free)).min((farthest + farthest - falling) / rising);
        self.start =
            (start + ((power - one) * (rising + falling / power)).max(V::splat(1e-14))).min(one);

        let (open, power) = (start.less(one), stretch.power(self.start - start));
        let width = ln_ratio(power, one, [power - one, power + one]).max(V::zero()).keep(open);
        let phase = (rising.mul_add(power, falling) * self.length).times(panels.wave.oscillation);
        let mut excess = stretched_excess(&images, width.narrow());
        if let Some(layer) = layer {
            excess = excess.min(layer.excess(width.narrow()));
        }
        let needed = model.points(width.narrow(), excess, phase.narrow(), self.degree);
        let points = (1..MAX_ORDER)
            .find(|&n| V::Single::all(n as f32).less(needed) & open == 0)
            .unwrap_or(MAX_ORDER);
        // Nodes lie in pairs about the panel's middle, and share an exponential.
        let (centre, middle) = (start - rising + falling, power.sqrt());
        let (rising, falling) = (rising * middle, falling / middle);
        for (k, node) in gauss(points)[..points.div_ceil(2)].iter().enumerate() {
            let (power, weight) = (exp(width.times(node.at[1] - 0.5)), width.times(node.weight));
            let inverse = one / power;
            for [up, down] in [[power, inverse], [inverse, power]].into_iter().take(points - 2 * k)
            {
                let (up, down) = (rising * up, falling * down);
                let _ = nodes.push([(centre + up) - down, (up + down) * weight]);
            }
        }
    }
}
