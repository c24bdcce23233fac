//! The [`Means`] over a segment, to six digits. They are an edge's ℓ and I in [`super::potentials`].

use super::potentials::{Means, Terms};
use crate::kernel::Stations;
use crate::simd::math::short_ln_ratio;
use crate::simd::{Number, Triple, Vector};
use core::f64::consts::PI;

/// Sets the sums of the `means` from the `stations`, with the gradients there times `sign`. Returns the lanes in which none of them
/// lies on the segment.
#[inline(always)]
pub(crate) fn segment_means<V: Vector>(
    [start, end]: [Triple<V>; 2],
    stations: &Stations,
    terms: Terms,
    sign: V,
    means: &mut Means,
) -> u8 {
    let (zero, one) = (V::zero(), V::splat(1.0));
    let unit = one / (end - start).dot(end - start).sqrt();
    let (along, mut least) = ((end - start).scaled(unit), one);
    let (mut values, mut gradients) = ([zero; 2], [Triple::<V>::splat([0.0; 3]); 2]);
    for (at, weight) in stations.at.iter().zip(&stations.weights) {
        // A lane that is done may rest on the segment.
        let weight = V::load(weight);
        let to =
            Triple::if_less(zero, weight, (Triple::load(at) - start).scaled(unit), along + along);
        let s = to.dot(along);
        let across = along.mul_add(zero - s, to);
        let (square, back) = (across.dot(across), s - one);
        let r = [s.mul_add(s, square).sqrt(), back.mul_add(back, square).sqrt()];
        // Half of (r + r')² - 1, which must not cancel between the ends.
        let (path, dot) = (r[0] + r[1], s.mul_add(back, square));
        let sum = r[0].mul_add(r[1], dot.abs());
        let half = dot.if_less(zero, square / sum, sum);
        let (above, below) = (path + one, (half + half).narrow());
        let log =
            V::widen(short_ln_ratio((above * above).narrow(), below, above.narrow().times(2.0)));
        (least, values[0]) = (least.min(half), log.mul_add(weight, values[0]));
        if terms.distance {
            let line = (path * (r[0] - r[1]).mul_add(r[0] - r[1], one))
                .mul_add(V::splat(0.5), square * log);
            values[1] = line.mul_add(weight.times(0.5), values[1]);
        }
        if terms.gradient {
            let factor = (zero - weight) / (half * (r[0] * r[1]));
            let lengthwise = (r[0] - r[1]) * half;
            gradients[0] =
                across.mul_add(path * factor, along.mul_add(lengthwise * factor, gradients[0]));
            gradients[1] =
                across.mul_add(log * weight, along.mul_add((r[0] - r[1]) * weight, gradients[1]));
        }
    }
    for (k, scale) in [unit, one / unit].into_iter().enumerate() {
        let scale = scale.times(0.25 / PI);
        means.values[k] = (values[k] * scale).lanes();
        means.gradients[k] = gradients[k].scaled(scale * unit * sign).lanes();
    }
    V::splat(1e-24).less(least)
}
