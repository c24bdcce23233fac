//! Two dimensions: g = -ln(r)/(2π), and g = (i/4) H₀(kr) with the Hankel function of the first
//! kind. Reversing the real part of k gives the conjugate.

use super::formula::{Applied, Formula, Planes, Radial, table};
use super::helmholtz::apply_complex;
use super::{KernelFunction, Pattern, Points};
use crate::linalg::{Complex, Sides, modulus};
use crate::simd::math::{exp, ln_1p, real, scaled, sin_cos, times};
use crate::simd::{Isa, Lanes, Number, Several, Triple, Vector, vectorised};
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

/// The kernel, by its k.
#[derive(Clone, Copy)]
pub(crate) struct Hankel(pub Complex);

/// Below this |z| + Im z the power series loses at most two digits; above, the integral converges.
const SWITCH: f64 = 5.0;

/// The kernel for k = `rate` e^(i `angle`) or its reflection.
#[derive(Clone, Copy)]
struct Cylinder {
    isa: Isa,
    rate: f64,
    angle: f64,
    /// e^(i angle), and e^(i angle/2) for the integral.
    turn: Complex,
    root: Complex,
    sign: f64,
}

/// `a b`, where both are real unless `DAMPED`.
#[inline(always)]
fn product<V: Number, const DAMPED: bool>(a: Complex<V>, b: Complex<V>) -> Complex<V> {
    if DAMPED { times(a, b) } else { real(a.re * b.re) }
}

/// `sum + factor a`, likewise.
#[inline(always)]
fn add<V: Number, const DAMPED: bool>(sum: Complex<V>, factor: f64, a: Complex<V>) -> Complex<V> {
    let factor = V::splat(factor);
    Complex::new(
        a.re.mul_add(factor, sum.re),
        if DAMPED { a.im.mul_add(factor, sum.im) } else { V::zero() },
    )
}

impl Cylinder {
    fn new(isa: Isa, k: Complex) -> Self {
        let (rate, sign) = (k.re.abs(), k.re.signum());
        if k.im == 0.0 {
            return Self { isa, rate, angle: 0.0, turn: Complex::ONE, root: Complex::ONE, sign };
        }
        let angle = libm::atan2(k.im, rate);
        let [turn, root] =
            [angle, 0.5 * angle].map(|angle| Complex::new(libm::cos(angle), libm::sin(angle)));
        Self { isa, rate: modulus(k), angle, turn, root, sign }
    }

    /// H₀(z) and H₁(z) by the power series of J and Y, for z of this `size` and its `inverse`.
    #[inline(always)]
    fn series<V: Number, const DAMPED: bool>(&self, size: V, inverse: V) -> [Complex<V>; 2] {
        const EULER: f64 = 0.577_215_664_901_532_9;
        let (step, zero) = (scaled(self.turn * self.turn * -0.25, size * size), real(V::zero()));
        // `term` is (-z²/4)^m / m!², and `harmonic` the harmonic number of m.
        let (mut term, mut harmonic) = (real(V::splat(1.0)), 0.0);
        let [mut j0, mut j1, mut y0, mut y1] = [zero; 4];
        for m in 1..=19 {
            let share = 1.0 / m as f64;
            (j0, y0) = (add::<V, DAMPED>(j0, 1.0, term), add::<V, DAMPED>(y0, harmonic, term));
            (j1, y1) = (
                add::<V, DAMPED>(j1, share, term),
                add::<V, DAMPED>(y1, share * (harmonic + 0.5 * share), term),
            );
            let step = Complex::new(step.re.times(share * share), step.im.times(share * share));
            (term, harmonic) = (product::<V, DAMPED>(term, step), harmonic + share);
        }
        let log = Complex::new(ln(size) + V::splat(EULER - LN_2), V::splat(self.angle));
        let half = scaled(self.turn * 0.5, size);
        let y0 = add::<V, DAMPED>(product::<V, DAMPED>(log, j0), -1.0, y0);
        let y1 =
            product::<V, DAMPED>(half, add::<V, DAMPED>(product::<V, DAMPED>(log, j1), -1.0, y1));
        let (j1, y1) = (
            product::<V, DAMPED>(half, j1),
            add::<V, DAMPED>(y1, -1.0, scaled(self.turn.conj(), inverse)),
        );
        let weight = V::splat(2.0 / PI);
        [
            Complex::new(y0.im.neg_mul_add(weight, j0.re), y0.re.mul_add(weight, j0.im)),
            Complex::new(y1.im.neg_mul_add(weight, j1.re), y1.re.mul_add(weight, j1.im)),
        ]
    }

    /// H₀(z) and H₁(z) from H_ν = √(2/πz) e^(i(z - νπ/2 - π/4)) ∫ e^(-t²) t^(2ν) (1 + it²/2z)^(ν - 1/2)
    /// dt / Γ(ν + 1/2) over the real line, by the trapezoidal rule.
    #[inline(always)]
    fn integral<V: Number, const DAMPED: bool>(&self, size: V, inverse: V) -> [Complex<V>; 2] {
        const STEP: f64 = 0.4;
        /// e^(-STEP²)
        const DECAY: f64 = 0.852_143_788_966_211_3;
        let one = V::splat(1.0);
        let (mut first, mut second) = (real(V::splat(0.5)), real(V::zero()));
        let (mut weight, mut ratio) = (1.0, DECAY);
        for m in 1..=15 {
            (weight, ratio) = (weight * ratio, ratio * DECAY * DECAY);
            let square = (STEP * m as f64) * (STEP * m as f64);
            // √(b + ia) = real + i imaginary
            let a = inverse.times(0.5 * square * self.turn.re);
            let b = if DAMPED {
                inverse.mul_add(V::splat(0.5 * square * self.turn.im), one)
            } else {
                one
            };
            let shrink = a.mul_add(a, b * b).rsqrt_times::<false>(1.0);
            let mean = a.mul_add(a, b * b).mul_add(shrink, b).times(0.5);
            let root = mean.rsqrt_times::<false>(1.0);
            let (real, imaginary) = (mean * root, a * root.times(0.5));
            let (w0, w1) = (shrink.times(weight), V::splat(2.0 * weight * square));
            first = Complex::new(real.mul_add(w0, first.re), imaginary.neg_mul_add(w0, first.im));
            second = Complex::new(real.mul_add(w1, second.re), imaginary.mul_add(w1, second.im));
        }
        let (sin, cos) =
            sin_cos::<V, false>(size.mul_add(V::splat(self.turn.re), V::splat(-FRAC_PI_4)));
        let mut common = real((inverse + inverse).sqrt().times(2.0 * STEP / PI));
        if DAMPED {
            common = scaled(self.root.conj(), common.re * exp(size.times(-self.turn.im)));
        }
        let common = times(common, Complex::new(cos, sin));
        [times(common, first), times(common, Complex::new(second.im, V::zero() - second.re))]
    }
}

vectorised! {
    /// H₀(z) and H₁(z), given |z| and its inverse. The angle is 0 unless `DAMPED`. It is long, so all functionals call one copy.
    fn hankels[const DAMPED: bool][DAMPED](cylinder: &Cylinder, sizes: &[Lanes; 2]) -> [Complex<Lanes>; 2] {
        let (size, inverse, switch) = (V::load(&sizes[0]), V::load(&sizes[1]), V::splat(SWITCH / (1.0 + cylinder.turn.im)));
        let small = size.less(switch);
        let mut h = if small != 0 { cylinder.series::<V, DAMPED>(size.min(switch), inverse) } else { [real(V::zero()); 2] };
        if small != u8::MAX {
            for (h, large) in h.iter_mut().zip(cylinder.integral::<V, DAMPED>(size, inverse)) {
                *h = Complex::new(size.if_less(switch, h.re, large.re), size.if_less(switch, h.im, large.im));
            }
        }
        [Complex::new(h[0].re.lanes(), h[0].im.lanes()), Complex::new(h[1].re.lanes(), h[1].im.lanes())]
    }
}

impl Formula for Cylinder {
    const SHORT: bool = false;

    #[inline(always)]
    fn evaluate<V: Vector, const N: usize, const X: bool, const Y: bool>(
        &self,
        d: Triple<Several<V, N>>,
        on: Sides<Applied<Several<V, N>>>,
        out: &mut Planes,
    ) {
        let (zero, s) = (Several::zero(), d.dot(d).rsqrt_times::<false>(1.0));
        let (size, inverse) = ((d.dot(d) * s).times(self.rate), s.times(1.0 / self.rate));
        let run = if self.angle == 0.0 { hankels::<false> } else { hankels::<true> };
        let mut h = [real(zero); 2];
        for k in 0..N {
            let values = run(self.isa, self, &[size.0[k].lanes(), inverse.0[k].lanes()]);
            for (h, value) in h.iter_mut().zip(&values) {
                (h.re.0[k], h.im.0[k]) = (V::load(&value.re), V::load(&value.im));
            }
        }
        // g₁ = k (i/4) H₁ / r and g₂ = (2 g₁ - k² g) / r².
        let (k, g) = (self.turn * self.rate, Complex::new(zero - h[0].im, h[0].re));
        let (g1, wave) =
            (times(scaled(Complex::new(-k.im, k.re), s), h[1]), times(scaled(k * k, s * s), g));
        let g2 = Complex::new((g1.re + g1.re) * s * s - wave.re, (g1.im + g1.im) * s * s - wave.im);
        let mut profile = [g, g1, g2];
        for part in &mut profile {
            part.im = part.im.times(self.sign);
        }
        apply_complex::<V, N, X, Y>(
            d,
            on,
            real(zero.if_less(s, Several::splat(0.25), zero)),
            profile,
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
        table(Cylinder::new(isa, self.0), isa, x, y, out)
    }

    fn decay(&self) -> f64 {
        self.0.im
    }

    fn helmholtz(&self) -> Option<Complex> {
        Some(self.0)
    }

    fn wavenumber(&self) -> f64 {
        modulus(self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::Functional;

    #[test]
    fn hankel_functions_match_libm() {
        let kernel = Hankel(Complex::ONE);
        let along = [Functional::splat(0.0, crate::linalg::Point([1.0, 0.0, 0.0]))];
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
