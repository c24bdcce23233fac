//! Panels that are stretched by a hyperbolic sine. Plain ones would shrink geometrically toward a near pole, and one of
//! these spans four decades of the distance.
//!
//! A potential is bounded, so a pole at the distance ε leaves only a share of ε or ε² that is not smooth under the stretch. It
//! must be resolved to so many fewer digits, and the nearest not at all. That bounds the points of a line.

use super::pole::{MOST_POLES, NOWHERE, Pole, Poles};
use crate::bem::panels::Stretched;
use crate::simd::{Number, Single, Vector};
use core::f64::consts::{FRAC_PI_2, LN_2};

/// The substitution u = start + A (e^t - 1) + B (1 - e^-t), which is c + ε sinh(t + t₀) for a pole at c ± iε. That pole then
/// lies π/2 off the axis of t, however small ε is.
#[derive(Clone, Copy)]
pub(super) struct Stretch<V> {
    pub rising: V,
    pub falling: V,
}

/// Half the width of the strip in t that a decay allows; and the decay lengths within which it allows any.
const STRIP: f64 = 1.5;
pub(super) const DEPTH: f64 = 1.5;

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
    pub fn about(pole: Pole<V>, start: V, farthest: V) -> Self {
        let (behind, far) = (start - pole.place, farthest * farthest);
        let square = behind.mul_add(behind, pole.square);
        let [rising, falling] =
            halves(square.if_less(far, behind, V::zero()), square.if_less(far, pole.square, far));
        Self { rising, falling }
    }

    /// The e^t at which u - start is `step`.
    #[inline(always)]
    pub fn power(self, step: V) -> V {
        let Self { rising, falling } = self;
        halves(rising - falling + step, (rising * falling).times(4.0))[0] / rising
    }

    /// Adds to `images` the two places nearest to the axis of t that a pole has there: asinh(x + iy) = a + ib has
    /// 2 cosh a = |x + i(y + 1)| + |x + i(y - 1)|, and its mirror image is -a + i(π - b).
    #[inline(always)]
    pub fn images(
        self,
        start: V,
        poles: &Poles<V>,
        mild: &Mild<V>,
        images: &mut Images<V::Single>,
    ) {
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
pub(super) type Images<S> = heapless::Vec<(Pole<S>, S), { 2 * MOST_POLES }>;

/// The share of an integral that a pole at the distance ε stands for: (ε/scale)^order, or all of it.
pub(super) struct Mild<V: Vector> {
    scale: V,
    /// That order, over the logarithm of the tolerance.
    slope: f64,
    /// The square of the distance at which the share is negligible.
    pub least: V,
}

impl<V: Vector> Mild<V> {
    /// The logarithm of the factor by which a pole counts as farther than it is, and so as stronger.
    const MARGIN: f64 = 0.5;

    #[inline(always)]
    pub fn new(scale: V, order: usize, model: &Stretched) -> Self {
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
pub(super) fn stretched_room<S: Single>(images: &[(Pole<S>, S)], axis: f64) -> S {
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
pub(super) fn stretched_excess<S: Single>(images: &[(Pole<S>, S)], width: S) -> S {
    let mut least = S::splat(NOWHERE);
    for &(pole, strength) in images {
        let excess = pole.distance(S::zero()) + pole.distance(width) - width;
        least = least.min(excess / strength.max(S::splat(1e-3)));
    }
    least
}

/// A kernel that decays is bounded within π/2 of the axis of t. Beyond that it grows, except between these `ends`, where the
/// stretch's pole is nearer than a decay length. So it counts as two rays of poles.
pub(super) struct Layer<S> {
    ends: [S; 2],
    strength: S,
}

impl<S: Single> Layer<S> {
    #[inline(always)]
    pub fn new<V: Vector<Single = S>>(stretch: Stretch<V>, depth: V, mild: &Mild<V>) -> Self {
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
    pub fn room(&self, axis: f64) -> S {
        let half = S::splat(STRIP) / self.strength.times(2.0 * (axis - 1.0)).sqrt();
        stretched_room(&self.images(half), axis)
    }

    #[inline(always)]
    pub fn excess(&self, width: S) -> S {
        stretched_excess(&self.images(width.times(0.5)), width)
    }
}
