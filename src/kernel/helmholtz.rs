//! g = e^(ikr)/(4πr), for complex k.

use super::formula::{Applied, Formula, Planes, Radial, table};
use super::{KernelFunction, Pattern, Points, Seen, Singularity, triangle};
use crate::simd::math::{exp, sin_cos, times};
use crate::simd::{Isa, Lanes, Number, Several, Triple, Vector};
use core::f64::consts::PI;

#[derive(Clone, Copy)]
pub(crate) struct Helmholtz {
    pub wavenumber: [f64; 2],
    /// Complex factors on the value parts of the two functionals, for combined fields.
    pub factors: [[f64; 2]; 2],
    /// Whether eight digits are enough.
    pub coarse: bool,
}

/// [`Radial::apply`] for a complex kernel, whose g, g₁ and g₂ are `common` times `profile`.
#[inline(always)]
pub(super) fn apply_complex<V: Vector, const N: usize, const X: bool, const Y: bool>(
    Radial { parts: [values, of_y, of_x, both, product] }: Radial<Several<V, N>>,
    [[a, b], [c, d]]: [[f64; 2]; 2],
    common: [Several<V, N>; 2],
    [g, g1, g2]: [[Several<V, N>; 2]; 3],
    out: &mut Planes,
) {
    let (on_values, on_g1) = match (X, Y) {
        (false, false) => ([Several::splat(1.0), Several::zero()], [Several::zero(); 2]),
        (false, true) => ([values.times(c), values.times(d)], [of_y, Several::zero()]),
        (true, false) => ([values.times(a), values.times(b)], [of_x, Several::zero()]),
        (true, true) => (
            [values.times(a * c - b * d), values.times(a * d + b * c)],
            [of_y.times(a) + of_x.times(c) + both, of_y.times(b) + of_x.times(d)],
        ),
    };
    let (first, second) = (times(on_values, g), times(on_g1, g1));
    let mut sum = [first[0] + second[0], first[1] + second[1]];
    if X && Y {
        sum = [product.mul_add(g2[0], sum[0]), product.mul_add(g2[1], sum[1])];
    }
    let [real, imaginary] = times(common, sum);
    out.set(0, real);
    out.set(1, imaginary);
}

#[derive(Clone, Copy)]
struct Wave<const COARSE: bool>(Helmholtz);

impl<const COARSE: bool> Formula for Wave<COARSE> {
    #[inline(always)]
    fn evaluate<V: Vector, const N: usize, const X: bool, const Y: bool>(
        &self,
        d: Triple<Several<V, N>>,
        on: [Applied<Several<V, N>>; 2],
        out: &mut Planes,
    ) {
        let ([real, imaginary], one) = (self.0.wavenumber, Several::splat(1.0));
        let s = d.dot(d).rsqrt_times::<COARSE>(1.0);
        let (r, s2) = (d.dot(d) * s, s * s);
        // t = -ikr
        let t = [r.times(imaginary), r.times(-real)];
        let size =
            if imaginary == 0.0 { s } else { s * exp(Several::zero() - t[0]) }.times(0.25 / PI);
        let (sin, cos) = sin_cos::<_, COARSE>(r.times(real));
        let g = [cos * size, sin * size];
        if !X && !Y {
            out.set(0, g[0]);
            return out.set(1, g[1]);
        }
        let (first, square) = ([(one + t[0]) * s2, t[1] * s2], times(t, t));
        let second = [
            square[0].mul_add(s2, first[0].times(3.0)) * s2,
            square[1].mul_add(s2, first[1].times(3.0)) * s2,
        ];
        apply_complex::<V, N, X, Y>(
            Radial::new::<X, Y>(d, on),
            self.0.factors,
            g,
            [[one, Several::zero()], first, second],
            out,
        );
    }
}

impl KernelFunction for Helmholtz {
    fn pattern(&self) -> Pattern {
        Pattern::SCALAR.complex()
    }

    fn table(&self, isa: Isa, x: Points, y: Points, out: &mut [Lanes]) {
        match self.coarse {
            true => table(Wave::<true>(*self), isa, x, y, out),
            false => table(Wave::<false>(*self), isa, x, y, out),
        }
    }

    fn singularity(&self) -> Singularity {
        Singularity::Series
    }

    fn triangle(&self, isa: Isa, seen: &Seen, means: &mut [[Lanes; 3]]) -> bool {
        let (z, factor) = (
            [-self.wavenumber[1], self.wavenumber[0]],
            crate::linalg::times(self.factors[0], self.factors[1]),
        );
        if factor == [1.0, 0.0] {
            return triangle::means(isa, seen, z, means);
        }
        let mut values = [[Lanes::ZERO; 3]; 2];
        let known =
            triangle::means(isa, &Seen { direction: Default::default(), ..*seen }, z, &mut values)
                && triangle::means(isa, &Seen { value: 0.0, ..*seen }, z, means);
        for c in 0..3 {
            let [real, imaginary] = times(factor.map(Lanes::splat), [values[0][c], values[1][c]]);
            (means[0][c], means[1][c]) = (means[0][c] + real, means[1][c] + imaginary);
        }
        known
    }

    /// The exponential's series adds to the terms of 1/r that a high rule misses.
    fn roughness(&self) -> f64 {
        0.35
    }

    fn wavenumber(&self) -> f64 {
        libm::hypot(self.wavenumber[0], self.wavenumber[1])
    }
}
