//! Gauss panels over `0..1`, as long as they can be without a pole in their Bernstein ellipse.
//!
//! Such panels would shrink geometrically toward a near pole. So there they are *stretched* by a hyperbolic sine, and one of
//! them spans four decades of the distance.

use crate::bem::panels::Panels;
use crate::quadrature::{MAX_ORDER, POINT, Rule, RuleNode, gauss};
use crate::simd::math::{exp, ln_ratio, short_ln_ratio};
use crate::simd::{Number, Single, Triple, Vector};
use core::f64::consts::FRAC_PI_2;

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

/// The sum of d and r = √(d² + `square`), halved; and likewise their difference. Neither cancels.
#[inline(always)]
fn halves<V: Vector>(d: V, square: V) -> [V; 2] {
    let large = (d.mul_add(d, square).sqrt() + d.abs()).times(0.5);
    let small = square.times(0.25) / large;
    [d.if_less(V::zero(), small, large), d.if_less(V::zero(), large, small)]
}

impl<V: Vector> Stretch<V> {
    /// u - start and du/dt, where e^t is `power`.
    #[inline(always)]
    fn at_power(self, power: V) -> [V; 2] {
        let down = self.falling / power;
        [(power - V::splat(1.0)) * (self.rising + down), self.rising.mul_add(power, down)]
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
    fn images(self, start: V, poles: &Poles<V>, images: &mut Images<V::Single>) {
        let (zero, one, limit) = (V::Single::zero(), V::Single::splat(1.0), V::splat(1e17));
        let unit = V::splat(0.5) / (self.rising * self.falling).sqrt();
        let (centre, first) =
            (start - self.rising + self.falling, (self.rising * unit).narrow().times(2.0));
        let shift = short_ln_ratio(first, one, first - one);
        for pole in poles {
            let x = ((pole.place - centre) * unit).min(limit).max(V::zero() - limit).narrow();
            let y = (pole.square * (unit * unit)).min(limit * limit).narrow().sqrt();
            let cosh = (x.mul_add(x, (y + one) * (y + one)).sqrt()
                + x.mul_add(x, (y - one) * (y - one)).sqrt())
            .times(0.5);
            let power = cosh + cosh.mul_add(cosh, zero - one).max(zero).sqrt();
            let a = short_ln_ratio(power, one, power - one);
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

pub(super) struct Panel<V> {
    start: V,
    /// In t, if it is stretched.
    width: V,
    stretch: Option<Stretch<V>>,
    pub rule: Rule,
}

impl<V: Vector> Panel<V> {
    /// One node at 0, in these `lanes`.
    #[inline(always)]
    pub fn point(lanes: u8) -> Self {
        Self { start: V::zero(), width: V::splat(1.0).keep(lanes), stretch: None, rule: POINT }
    }

    /// The lanes in which it is not empty.
    #[inline(always)]
    pub fn lanes(&self) -> u8 {
        V::zero().less(self.width)
    }

    /// The place and the weight of a node of its rule.
    #[inline(always)]
    pub fn node(&self, node: &RuleNode) -> [V; 2] {
        let (t, weight) = (self.width.times(node.at[1]), self.width.times(node.weight));
        match self.stretch {
            None => [self.start + t, weight],
            Some(stretch) => {
                let [step, slope] = stretch.at_power(exp(t));
                [self.start + step, weight * slope]
            }
        }
    }
}

impl<V: Vector> Interval<V> {
    #[inline(always)]
    pub fn new(lanes: u8, direction: Triple<V>, degree: usize) -> Self {
        let length = direction.dot(direction).sqrt().max(V::splat(1e-200));
        Self { start: V::splat(1.0).keep(!lanes), length, degree }
    }

    #[inline(always)]
    pub fn next(&mut self, poles: &Poles<V>, panels: &Panels) -> Option<Panel<V>> {
        let (start, one) = (self.start, V::splat(1.0));
        let open = start.less(one);
        if open == 0 {
            return None;
        }
        let (axes, longest) = (&panels.axes[self.degree], &panels.longest[self.degree]);
        let (step, nearest) = room(poles, start, axes[panels.most]);
        let hindered = step.less(one - start) & open;
        if hindered != 0 {
            let farthest =
                (V::splat(panels.stretched.longest) / self.length).min(V::splat(FARTHEST));
            if step.max(nearest.distance(start)).less(farthest) & hindered != 0 {
                return Some(self.stretched(poles, nearest, farthest, panels));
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
        Some(Panel { start, width, stretch: None, rule: gauss(points) })
    }

    /// The next panel, stretched about the `nearest` pole, or about a place that is only the `farthest` away.
    #[inline(always)]
    fn stretched(
        &mut self,
        poles: &Poles<V>,
        nearest: Pole<V>,
        farthest: V,
        panels: &Panels,
    ) -> Panel<V> {
        let (start, one, far) = (self.start, V::splat(1.0), farthest * farthest);
        let (open, behind, model) = (start.less(one), start - nearest.place, &panels.stretched);
        let square = behind.mul_add(behind, nearest.square);
        let [rising, falling] = halves(
            square.if_less(far, behind, V::zero()),
            square.if_less(far, nearest.square, far),
        );
        let (stretch, mut images) = (Stretch { rising, falling }, Images::new());
        stretch.images(start, poles, &mut images);

        let free = V::widen(room(&images, V::Single::zero(), model.axis).0)
            .min(V::splat(model.widest))
            .max(V::splat(1e-2));
        // Its two distances from the pole add up to no more than twice the farthest.
        let [step, _] = stretch.at_power(exp(free).min((farthest + farthest - falling) / rising));
        self.start = (start + step.max(V::splat(1e-14))).min(one);
        let (power, step) = (stretch.power(self.start - start), self.start - start);
        let width = ln_ratio(power, one, [power - one, power + one])
            .max(V::zero())
            .keep(V::zero().less(step));
        let phase = (rising.mul_add(power, falling) * self.length).times(panels.wave.rate);
        let axis = free_axis(&images, V::Single::zero(), width.narrow());
        let needed = model.points(width.narrow(), axis, phase.narrow(), self.degree);
        let points = (1..MAX_ORDER).find(|&n| V::Single::all(n as f32).less(needed) & open == 0);
        Panel { start, width, stretch: Some(stretch), rule: gauss(points.unwrap_or(MAX_ORDER)) }
    }
}
