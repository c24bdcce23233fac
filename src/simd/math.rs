//! Elementary functions on vectors, to a few units in the last place.

use super::{Number, Stack};
use core::f64::consts::{FRAC_PI_2, FRAC_PI_4, LN_2, PI, SQRT_2};
use num_complex::Complex;

/// Defines a function of `V` that the tuned paths inline and the portable one calls. There each copy is some kilobytes,
/// which a host waits for when it compiles the library. Further generic parameters go as for `vectorised!`.
macro_rules! long {
    (
        $(#[$meta:meta])*
        fn $name:ident $([$($declared:tt)*] [$($named:tt)*])? ($($arg:ident: $type:ty),*) -> $result:ty $body:block
    ) => {
        $(#[$meta])*
        #[inline(always)]
        pub(crate) fn $name<V: Number, $($($declared)*)?>($($arg: $type),*) -> $result {
            #[inline(always)]
            fn body<V: Number, $($($declared)*)?>($($arg: $type),*) -> $result $body
            #[inline(never)]
            fn called<V: Number, $($($declared)*)?>($($arg: $type),*) -> $result {
                body::<V, $($($named)*)?>($($arg),*)
            }
            if V::PORTABLE { called::<V, $($($named)*)?>($($arg),*) } else { body::<V, $($($named)*)?>($($arg),*) }
        }
    };
}

/// A scalar root for use among vector code. That of libm is an SSE instruction in assembly, which
/// stalls between AVX instructions.
#[inline(always)]
pub(crate) fn sqrt(x: f64) -> f64 {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
    // SAFETY: the target has SSE2.
    unsafe {
        use core::arch::x86_64::{_mm_cvtsd_f64, _mm_set_sd, _mm_sqrt_pd};
        _mm_cvtsd_f64(_mm_sqrt_pd(_mm_set_sd(x)))
    }
    #[cfg(not(all(target_arch = "x86_64", target_feature = "sse2")))]
    libm::sqrt(x)
}

/// `factor` times one Newton step for y ≈ 1/√x: a relative error e becomes 1.5 e².
#[inline(always)]
pub(super) fn newton_rsqrt<V: Number>(x: V, y: V, factor: f64) -> V {
    (x * y).neg_mul_add(y, V::splat(3.0)) * y.times(0.5 * factor)
}

/// y (1 - e)^(-1/2) with e = 1 - x y², by four terms of the series.
#[inline(always)]
pub(super) fn refine_rsqrt<V: Number>(x: V, y: V) -> V {
    let e = (x * y).neg_mul_add(y, V::splat(1.0));
    let series = e.mul_add(V::splat(0.3125), V::splat(0.375)).mul_add(e, V::splat(0.5));
    (y * e).mul_add(series, y)
}

/// Σ s^k / (2k + 1) for k < `TERMS`: atanh(t)/t for s = t², atan(t)/t for s = -t².
#[inline(always)]
fn odd_series<V: Number, const TERMS: usize>(s: V) -> V {
    // Even and odd terms make two chains of half the length.
    let (square, mut sums) = (s * s, [V::zero(); 2]);
    for k in (0..TERMS).rev() {
        let term = V::splat(1.0 / (2 * k + 1) as f64);
        sums[k % 2] = if k + 2 < TERMS { sums[k % 2].mul_add(square, term) } else { term };
    }
    sums[1].mul_add(s, sums[0])
}

long! {
    /// ln(a/b) for positive normal a and b. Near 0 it takes (a - b)/(a + b) from the two numbers of
    /// `closer`, which the caller may know better.
    fn ln_ratio(a: V, b: V, closer: [V; 2]) -> V {
        let (((a, up), (b, down)), one) = ((a.split(), b.split()), V::splat(1.0));
        let (high, low) = (b.times(SQRT_2), b.times(0.5 * SQRT_2));
        let e = high.if_less(a, up + one, a.if_less(low, up - one, up)) - down;
        let b = high.if_less(a, b + b, a.if_less(low, b.times(0.5), b));
        let (size, half) = (e.abs(), V::splat(0.5));
        let t = size.if_less(half, closer[0], a - b) / size.if_less(half, closer[1], a + b);
        e.mul_add(V::splat(LN_2), (t + t) * odd_series::<V, 10>(t * t))
    }
}

pub(crate) const ROUGH_LN_ERROR: f64 = 5e-13;

long! {
    /// ln x for positive normal x, to an absolute error of [`ROUGH_LN_ERROR`].
    fn rough_ln(x: V) -> V {
        let ((m, e), root) = (x.times(SQRT_2).split(), V::splat(SQRT_2));
        let t = (m - root) / (m + root);
        e.mul_add(V::splat(LN_2), (t + t) * odd_series::<V, 7>(t * t))
    }
}

/// ln(a/b) to single precision, for positive normal a and b. Near 0 it goes by their `difference`.
#[inline(always)]
pub(crate) fn short_ln_ratio<V: Stack>(a: V, b: V, difference: V) -> V {
    let (e, b) = b.octaves(a);
    let t = V::zero().if_less(e * e, a - b, difference) / (a + b);
    e.mul_add(V::splat(LN_2), (t + t) * odd_series::<V, 5>(t * t))
}

/// [`atan2`] to single precision, for y > 0.
#[inline(always)]
pub(crate) fn short_atan2<V: Number>(y: V, x: V) -> V {
    let (low, high, zero) = (y.min(x.abs()), y.max(x.abs()), V::zero());
    // 1 where a turn by π/4 shrinks the angle.
    let turn = high.times(SQRT_2 - 1.0).if_less(low, V::splat(1.0), zero);
    let t = turn.neg_mul_add(high, low) / turn.mul_add(low, high);
    let angle = t.mul_add(odd_series::<V, 8>(zero - t * t), turn.times(FRAC_PI_4));
    let angle = x.abs().if_less(y, V::splat(FRAC_PI_2) - angle, angle);
    x.if_less(zero, V::splat(PI) - angle, angle)
}

/// ln(1 + x) for x > -1, accurate for small x too.
#[inline(always)]
pub(crate) fn ln_1p<V: Number>(x: V) -> V {
    let one = V::splat(1.0);
    ln_ratio(x + one, one, [x, x + V::splat(2.0)])
}

/// atan t for |t| ≤ tan(π/16).
#[inline(always)]
pub(crate) fn small_atan<V: Number>(t: V) -> V {
    t * odd_series::<V, 11>(V::zero() - t * t)
}

long! {
    /// The angle of (x, y) in [-π, π]; 0 at the origin.
    fn atan2(y: V, x: V) -> V {
        let (zero, one) = (V::zero(), V::splat(1.0));
        let (low, high) = (y.abs().min(x.abs()), y.abs().max(x.abs()));
        // Turn by π/4 where that shrinks the angle, then halve it: |t| ≤ tan(π/16).
        let limit = high.times(SQRT_2 - 1.0);
        let (a, b) = (limit.if_less(low, low - high, low), limit.if_less(low, low + high, high));
        let t = a / zero.if_less(b, b, one);
        let t = t / (one + t.mul_add(t, one).sqrt());
        let angle = small_atan(t).times(2.0);
        let angle = limit.if_less(low, angle + V::splat(FRAC_PI_4), angle);
        let angle = x.abs().if_less(y.abs(), V::splat(FRAC_PI_2) - angle, angle);
        let angle = x.if_less(zero, V::splat(PI) - angle, angle);
        y.if_less(zero, zero - angle, angle)
    }
}

/// e^(zx) for x ≥ 0, where z has a negative real part.
#[inline(always)]
pub(crate) fn decaying<V: Number>(z: Complex<f64>, x: V) -> Complex<V> {
    let size = exp(x.times(z.re));
    if z.im == 0.0 {
        return real(size);
    }
    // Beyond that it has decayed to nothing.
    let (sin, cos) = sin_cos::<V, false>(x.min(V::splat(-800.0 / z.re)).times(z.im));
    Complex::new(size * cos, size * sin)
}

/// The product of two complex numbers.
#[inline(always)]
pub(crate) fn times<V: Number>(a: Complex<V>, b: Complex<V>) -> Complex<V> {
    Complex::new(a.im.neg_mul_add(b.im, a.re * b.re), a.re.mul_add(b.im, a.im * b.re))
}

/// A complex number times `x`.
#[inline(always)]
pub(crate) fn scaled<V: Number>(z: Complex<f64>, x: V) -> Complex<V> {
    Complex::new(x.times(z.re), x.times(z.im))
}

/// `z` in all lanes.
#[inline(always)]
pub(crate) fn splat<V: Number>(z: Complex<f64>) -> Complex<V> {
    Complex::new(V::splat(z.re), V::splat(z.im))
}

/// `sum` plus `value` times `x`.
#[inline(always)]
pub(crate) fn add_scaled<V: Number>(sum: Complex<V>, value: Complex<V>, x: V) -> Complex<V> {
    Complex::new(value.re.mul_add(x, sum.re), value.im.mul_add(x, sum.im))
}

/// `x` as a complex number.
#[inline(always)]
pub(crate) fn real<V: Number>(x: V) -> Complex<V> {
    Complex::new(x, V::zero())
}

/// The nearest whole number, for magnitudes below 2^51.
#[inline(always)]
fn round<V: Number>(x: V) -> V {
    let shift = V::splat((3u64 << 51) as f64);
    (x + shift) - shift
}

/// 1/k!
pub(crate) const TAYLOR: [f64; 22] = {
    let (mut terms, mut k) = ([1.0; 22], 1);
    while k < terms.len() {
        terms[k] = terms[k - 1] / k as f64;
        k += 1;
    }
    terms
};

/// Σ s^k / (FIRST + STEP k)! for k < `TERMS`.
#[inline(always)]
fn taylor<V: Number, const FIRST: usize, const STEP: usize, const TERMS: usize>(s: V) -> V {
    let mut sum = V::splat(TAYLOR[FIRST + STEP * (TERMS - 1)]);
    for k in (0..TERMS - 1).rev() {
        sum = sum.mul_add(s, V::splat(TAYLOR[FIRST + STEP * k]));
    }
    sum
}

/// 2^k and the rest x - k ln 2, for the whole k that makes that least.
#[inline(always)]
fn octave<V: Number>(x: V) -> (V, V) {
    // The head has trailing zeros, so its product with k is exact.
    const HEAD: f64 = f64::from_bits(LN_2.to_bits() >> 21 << 21);
    const TAIL: f64 = (LN_2 - HEAD) + 2.319_046_813_846_299_6e-17;
    let k = round(x.times(1.0 / LN_2));
    (k.power_of_two(), k.neg_mul_add(V::splat(TAIL), k.neg_mul_add(V::splat(HEAD), x)))
}

long! {
    /// e^x for x < 709; 0 below -700.
    fn exp(x: V) -> V {
        let floor = V::splat(-700.0);
        let (power, rest) = octave(x.max(floor));
        x.if_less(floor, V::zero(), taylor::<V, 0, 1, 14>(rest) * power)
    }
}

long! {
    /// e^x - 1 for x < 709, accurate for small x too.
    fn exp_m1(x: V) -> V {
        let (power, rest) = octave(x.max(V::splat(-80.0)));
        // Odd and even terms make two chains of half the length.
        let (odd, even) = (taylor::<V, 1, 2, 7>(rest * rest), taylor::<V, 2, 2, 6>(rest * rest));
        even.mul_add(rest, odd).mul_add(rest * power, power - V::splat(1.0))
    }
}

long! {
    /// The sine and cosine, to an absolute error of a few units, for magnitudes below 10^6. If
    /// `COARSE`, to 1e-9.
    fn sin_cos[const COARSE: bool][COARSE](x: V) -> (V, V) {
        const HEAD: f64 = f64::from_bits(PI.to_bits() >> 21 << 21);
        const TAIL: f64 = (PI - HEAD) + 1.224_646_799_147_353_2e-16;
        let k = round(x.times(1.0 / PI));
        let rest = k.neg_mul_add(V::splat(TAIL), k.neg_mul_add(V::splat(HEAD), x));
        // 1 for even k, -1 for odd.
        let half = k.times(0.5);
        let sign = (half - round(half)).abs().neg_mul_add(V::splat(4.0), V::splat(1.0));
        let square = V::zero() - rest * rest;
        let (sin, cos) = match COARSE {
            true => (taylor::<V, 1, 2, 7>(square), taylor::<V, 0, 2, 8>(square)),
            false => (taylor::<V, 1, 2, 10>(square), taylor::<V, 0, 2, 11>(square)),
        };
        (sin * (rest * sign), cos * sign)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::{Isa, vectorised};

    vectorised! {
        fn evaluate(x: f64, y: f64) -> [f64; 4] {
            let (x, y) = (V::splat(x), V::splat(y));
            let positive = x.abs();
            [positive.rsqrt_times::<false>(1.0), positive.rsqrt_times::<true>(1.0), ln_1p(positive), atan2(y, x)]
                .map(|v| v.lanes().0[5])
        }
    }

    vectorised! {
        fn waves(x: f64) -> [f64; 6] {
            let x = V::splat(x);
            let (fine, coarse) = (sin_cos::<V, false>(x), sin_cos::<V, true>(x));
            [exp(x), exp_m1(x * (x * x).times(2e-6)), fine.0, fine.1, coarse.0, coarse.1].map(|v| v.lanes().0[2])
        }
    }

    #[test]
    fn exponentials_match_the_standard_library_on_every_path() {
        for (isa, i) in Isa::all().flat_map(|isa| (-4000..4000).map(move |i| (isa, i))) {
            let x = i as f64 * 0.1737;
            let [e, m, s, c, coarse_s, coarse_c] = waves(isa, x);
            assert!((e / x.exp() - 1.0).abs() < 1e-15);
            assert!((m - (x * (x * x * 2e-6)).exp_m1()).abs() <= 1e-15 * m.abs());
            assert!((s - x.sin()).abs().max((c - x.cos()).abs()) < 1e-15);
            assert!((coarse_s - x.sin()).abs().max((coarse_c - x.cos()).abs()) < 1e-9);
        }
    }

    #[test]
    fn functions_match_the_standard_library_on_every_path() {
        for isa in Isa::all() {
            assert_eq!(evaluate(isa, 0.0, 0.0), [0.0; 4]);
            for i in 0..4000 {
                let size = 10f64.powf((i % 401) as f64 * if i < 2000 { 0.01 } else { 0.5 } - 2.0);
                let size = if i % 2 == 0 { size } else { 1.0 / size };
                let (y, x) = (i as f64).sin_cos();
                let (x, y) = (x * size, y * size);
                let root = 1.0 / x.abs().sqrt();
                let exact = [root, root, x.abs().ln_1p(), y.atan2(x)];
                let bounds = [1e-15, 6e-9, 1e-15, 1e-15];
                for ((got, exact), bound) in evaluate(isa, x, y).iter().zip(exact).zip(bounds) {
                    assert!((got - exact).abs() <= bound * exact.abs(), "{isa:?} {got} {exact}");
                }
            }
        }
    }
}
