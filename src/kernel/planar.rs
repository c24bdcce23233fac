//! Two dimensions: g = -ln(r)/(2π), and g = (i/4) H₀(kr) with the Hankel function of the first
//! kind, for real k. A negative k gives the conjugate.

use super::formula::{Applied, Formula, Planes, Radial, table};
use super::helmholtz::apply_complex;
use super::{KernelFunction, Pattern, Points};
use crate::linalg::{Complex, Sides};
use crate::simd::math::{ln_1p, real, sin_cos};
use crate::simd::{Isa, Lanes, Number, Several, Triple, Vector};
use core::f64::consts::{FRAC_PI_4, LN_2, PI};

/// ln x, and 0 for x = 0.
#[inline(always)]
fn ln<V: Number>(x: V) -> V {
    let one = V::splat(1.0);
    let (mantissa, exponent) = V::splat(f64::MIN_POSITIVE).if_less(x, x, one).split();
    exponent.mul_add(V::splat(LN_2), ln_1p(mantissa - one))
}

#[derive(Clone, Copy)]
pub(crate) struct Logarithm;

impl Formula for Logarithm {
    #[inline(always)]
    fn evaluate<V: Vector, const N: usize, const X: bool, const Y: bool>(
        &self,
        d: Triple<Several<V, N>>,
        on: Sides<Applied<Several<V, N>>>,
        out: &mut Planes,
    ) {
        let s = d.dot(d).rsqrt_times::<false>(1.0);
        let g1 = (s * s).times(0.5 / PI);
        let profile = [ln(d.dot(d)).times(-0.25 / PI), g1, g1 * (s * s).times(2.0)];
        out.set(0, Radial::new::<X, Y>(d, on).apply::<X, Y>(profile));
    }
}

impl KernelFunction for Logarithm {
    fn dimension(&self) -> usize {
        2
    }

    fn table(&self, isa: Isa, x: Points, y: Points, out: &mut [Lanes]) {
        table(*self, isa, x, y, out)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Hankel {
    pub wavenumber: f64,
    /// As for [`super::Helmholtz`].
    pub factors: Sides<Complex>,
}

/// Below this argument the power series loses at most a digit; above, the integral converges.
const SWITCH: f64 = 5.0;

/// H₀(z) and H₁(z) by the power series of J and Y. `inverse` is 1/z.
#[inline(always)]
fn series<V: Number>(z: V, inverse: V) -> [Complex<V>; 2] {
    const EULER: f64 = 0.577_215_664_901_532_9;
    let step = (z * z).times(-0.25);
    // `term` is (-z²/4)^m / m!², and `harmonic` the harmonic number of m.
    let (mut term, mut harmonic) = (V::splat(1.0), 0.0);
    let (mut j0, mut j1, mut y0, mut y1) = (V::zero(), V::zero(), V::zero(), V::zero());
    for m in 1..=19 {
        let share = 1.0 / m as f64;
        (j0, y0) = (j0 + term, term.mul_add(V::splat(harmonic), y0));
        j1 = term.mul_add(V::splat(share), j1);
        y1 = term.mul_add(V::splat(share * (harmonic + 0.5 * share)), y1);
        (term, harmonic) = (term * step.times(share * share), harmonic + share);
    }
    let (log, half) = (ln(z) + V::splat(EULER - LN_2), z.times(0.5));
    [
        Complex::new(j0, (log * j0 - y0).times(2.0 / PI)),
        Complex::new(half * j1, (half * (log * j1 - y1) - inverse).times(2.0 / PI)),
    ]
}

/// H₀(z) and H₁(z) from H_ν = √(2/πz) e^(i(z - νπ/2 - π/4)) ∫ e^(-t²) t^(2ν) (1 + it²/2z)^(ν - 1/2)
/// dt / Γ(ν + 1/2) over the real line, by the trapezoidal rule.
#[inline(always)]
fn integral<V: Number>(z: V, inverse: V) -> [Complex<V>; 2] {
    const STEP: f64 = 0.4;
    /// e^(-STEP²)
    const DECAY: f64 = 0.852_143_788_966_211_3;
    let one = V::splat(1.0);
    let (mut first, mut second) = (real(V::splat(0.5)), real(V::zero()));
    let (mut weight, mut ratio) = (1.0, DECAY);
    for m in 1..=15 {
        (weight, ratio) = (weight * ratio, ratio * DECAY * DECAY);
        let square = (STEP * m as f64) * (STEP * m as f64);
        // √(1 + ia) = real + i imaginary
        let a = inverse.times(0.5 * square);
        let shrink = a.mul_add(a, one).rsqrt_times::<false>(1.0);
        let mean = a.mul_add(a, one).mul_add(shrink, one).times(0.5);
        let root = mean.rsqrt_times::<false>(1.0);
        let (real, imaginary) = (mean * root, a * root.times(0.5));
        let (w0, w1) = (shrink.times(weight), V::splat(2.0 * weight * square));
        first = Complex::new(real.mul_add(w0, first.re), imaginary.neg_mul_add(w0, first.im));
        second = Complex::new(real.mul_add(w1, second.re), imaginary.mul_add(w1, second.im));
    }
    let size = (inverse + inverse).sqrt().times(2.0 * STEP / PI);
    let (sin, cos) = sin_cos::<V, false>(z - V::splat(FRAC_PI_4));
    let (sin, cos) = (sin * size, cos * size);
    [
        Complex::new(cos * first.re - sin * first.im, cos * first.im + sin * first.re),
        Complex::new(cos * second.im + sin * second.re, sin * second.im - cos * second.re),
    ]
}

impl Formula for Hankel {
    const SHORT: bool = false;

    #[inline(always)]
    fn evaluate<V: Vector, const N: usize, const X: bool, const Y: bool>(
        &self,
        d: Triple<Several<V, N>>,
        on: Sides<Applied<Several<V, N>>>,
        out: &mut Planes,
    ) {
        let (k, zero, switch) = (self.wavenumber.abs(), Several::zero(), Several::splat(SWITCH));
        let s = d.dot(d).rsqrt_times::<false>(1.0);
        let (z, inverse) = ((d.dot(d) * s).times(k), s.times(1.0 / k));
        let (small, large) = z.straddles(SWITCH);
        let mut h = if small { series(z.min(switch), inverse) } else { [real(zero); 2] };
        if large {
            let large = integral(z, inverse);
            for (h, large) in h.iter_mut().zip(large) {
                *h = Complex::new(
                    z.if_less(switch, h.re, large.re),
                    z.if_less(switch, h.im, large.im),
                );
            }
        }
        // g₁ = k (i/4) H₁ / r and g₂ = (2 g₁ - k² g) / r².
        let sign = self.wavenumber.signum();
        let g = Complex::new(zero - h[0].im, h[0].re.times(sign));
        let g1 = Complex::new(h[1].im * s.times(-k), h[1].re * s.times(k * sign));
        let g2 = Complex::new(
            (g1.re + g1.re - g.re.times(k * k)) * s * s,
            (g1.im + g1.im - g.im.times(k * k)) * s * s,
        );
        let common = real(zero.if_less(s, Several::splat(0.25), zero));
        apply_complex::<V, N, X, Y>(
            Radial::new::<X, Y>(d, on),
            self.factors,
            common,
            [g, g1, g2],
            out,
        );
    }
}

impl KernelFunction for Hankel {
    fn dimension(&self) -> usize {
        2
    }

    fn pattern(&self) -> Pattern {
        Pattern::SCALAR.complex()
    }

    fn table(&self, isa: Isa, x: Points, y: Points, out: &mut [Lanes]) {
        table(*self, isa, x, y, out)
    }

    fn helmholtz(&self) -> Option<Complex> {
        Some(self.wavenumber.into())
    }

    fn wavenumber(&self) -> f64 {
        self.wavenumber.abs()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::Functional;

    #[test]
    fn hankel_functions_match_libm() {
        let kernel = Hankel { wavenumber: 1.0, factors: Sides::both(Complex::ONE) };
        let along = [Functional { value: Lanes::ZERO, direction: Triple::splat([1.0, 0.0, 0.0]) }];
        for (isa, i) in Isa::all().flat_map(|isa| (0..900).map(move |i| (isa, i))) {
            let z = 1e-6 * 1.023f64.powi(i);
            let mut at = [Triple::splat([4.0, 0.0, 0.0])];
            at[0].set(3, [z, 0.0, 0.0]);
            let exact = [[-libm::y0(z), libm::j0(z)], [-libm::y1(z), libm::j1(z)]];
            for (functionals, [real, imaginary]) in [&[][..], &along].into_iter().zip(exact) {
                let mut out = [Lanes::ZERO; 2];
                kernel.table(
                    isa,
                    Points::plain(&at),
                    Points { at: &[Triple::ZERO], functionals },
                    &mut out,
                );
                let miss = (4.0 * out[0].0[3] - real).hypot(4.0 * out[1].0[3] - imaginary);
                assert!(miss < (1e-13 + 1e-15 * z) * real.hypot(imaginary), "{z} {miss}");
            }
        }
    }
}
