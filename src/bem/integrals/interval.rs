//! Gauss panels over `0..1`, as long as they can be without a pole in their Bernstein ellipse.
//!
//! Such panels would shrink geometrically toward a near pole. So there they are *stretched* by a hyperbolic sine, and one of
//! them spans four decades of the distance.

use crate::bem::panels::Panels;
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
    /// How far that pole may be.
    farthest: V,
}

/// A pole counts as no farther than this as the centre of a stretch, which is then all but even.
const FARTHEST: f64 = 4.0;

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
        Self { rising, falling, farthest }
    }

    /// The e^t at which u - start is `step`.
    #[inline(always)]
    fn power(self, step: V) -> V {
        let Self { rising, falling, .. } = self;
        halves(rising - falling + step, (rising * falling).times(4.0))[0] / rising
    }

    /// Adds to `images` the two places nearest to the axis of t that a pole has there: asinh(x + iy) = a + ib has
    /// 2 cosh a = |x + i(y + 1)| + |x + i(y - 1)|, and its mirror image is -a + i(π - b).
    #[inline(always)]
    fn images(self, start: V, poles: &Poles<V>, images: &mut Images<V::Single>) {
        let (zero, one, limit) = (V::Single::zero(), V::Single::splat(1.0), V::splat(1e17));
        let unit = V::splat(0.5) / (self.rising * self.falling).sqrt();
        let (centre, first) =
            (start - self.rising + self.falling, (self.rising * unit).narrow().times(2.0));
        let shift = coarse_ln(first);
        for pole in poles {
            let x = ((pole.place - centre) * unit).min(limit).max(V::zero() - limit).narrow();
            let y = (pole.square * (unit * unit)).min(limit * limit).narrow().sqrt();
            let cosh = (x.mul_add(x, (y + one) * (y + one)).sqrt()
                + x.mul_add(x, (y - one) * (y - one)).sqrt())
            .times(0.5);
            let power = cosh + cosh.mul_add(cosh, zero - one).max(zero).sqrt();
            let a = coarse_ln(power);
            // The arcsine, to 2 %.
            let (a, sine) = (x.if_less(zero, zero - a, a), (y / cosh).min(one));
            let rest = (one - sine).sqrt()
                * sine.neg_mul_add(V::Single::splat(0.18), V::Single::splat(FRAC_PI_2));
            let [b, mirrored] =
                [V::Single::splat(FRAC_PI_2) - rest, V::Single::splat(FRAC_PI_2) + rest];
            let _ = images.push(Pole { place: a - shift, square: b * b });
            let _ = images.push(Pole { place: zero - a - shift, square: mirrored * mirrored });
        }
    }
}

type Images<S> = heapless::Vec<Pole<S>, { 2 * MOST_POLES }>;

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
pub(super) struct Interval<V> {
    start: V,
    /// What a unit of it measures in space.
    length: V,
    /// The degree of the polynomial that multiplies the integrand.
    degree: usize,
}

/// A panel's places and weights. In lanes that are done, the weights are 0.
pub(super) type Nodes<V> = heapless::Vec<[V; 2], MAX_ORDER>;

impl<V: Vector> Interval<V> {
    #[inline(always)]
    pub fn new(lanes: u8, direction: Triple<V>, degree: usize) -> Self {
        let length = direction.dot(direction).sqrt().max(V::splat(1e-200));
        Self { start: V::splat(1.0).keep(!lanes), length, degree }
    }

    /// Sets `nodes` to those of the next panel, and returns the lanes that have one.
    #[inline(always)]
    pub fn next(&mut self, poles: &Poles<V>, panels: &Panels, nodes: &mut Nodes<V>) -> u8 {
        let (start, one) = (self.start, V::splat(1.0));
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
                self.stretched(poles, Stretch::about(nearest, start, farthest), panels, nodes);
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

    #[inline(always)]
    fn stretched(
        &mut self,
        poles: &Poles<V>,
        stretch: Stretch<V>,
        panels: &Panels,
        nodes: &mut Nodes<V>,
    ) {
        let (start, one, model) = (self.start, V::splat(1.0), &panels.stretched);
        let (Stretch { rising, falling, farthest }, mut images) = (stretch, Images::new());
        stretch.images(start, poles, &mut images);
        let free = room(&images, V::Single::zero(), model.axis)
            .0
            .min(V::Single::splat(model.widest))
            .max(V::Single::splat(1e-2));
        // Its two distances from the pole add up to no more than twice the farthest.
        let power = exp(V::widen(free)).min((farthest + farthest - falling) / rising);
        self.start =
            (start + ((power - one) * (rising + falling / power)).max(V::splat(1e-14))).min(one);

        let (open, power) = (start.less(one), stretch.power(self.start - start));
        let width = ln_ratio(power, one, [power - one, power + one]).max(V::zero()).keep(open);
        let phase = (rising.mul_add(power, falling) * self.length).times(panels.wave.rate);
        let axis = free_axis(&images, V::Single::zero(), width.narrow());
        let needed = model.points(width.narrow(), axis, phase.narrow(), self.degree);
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
