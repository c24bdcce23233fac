//! g = e^(ikr)/(4πr), for complex k.

use super::formula::{Applied, Formula, Planes, table};
use super::triangle::Exponential;
use super::{KernelFunction, Moments, Pattern, Points, Seen, Singularity};
use crate::linalg::{Complex, Sides, modulus};
use crate::simd::math::{exp, real, sin_cos, times};
use crate::simd::{Isa, Lanes, Number, Several, Triple, Vector};

use core::f64::consts::PI;

#[derive(Clone, Copy)]
pub(crate) struct Helmholtz {
    pub wavenumber: Complex,

    /// Whether eight digits are enough.
    pub coarse: bool,
}

/// [`super::formula::Radial::apply`] for a complex kernel, whose g, g₁ and g₂ are `common` times `profile`.
#[inline(always)]
pub(super) fn apply_complex<V: Vector, const N: usize, const X: bool, const Y: bool>(
    d: Triple<Several<V, N>>,
    Sides { rows: x, columns: y }: Sides<Applied<Several<V, N>>>,
    common: Complex<Several<V, N>>,
    [g, g1, g2]: [Complex<Several<V, N>>; 3],
    out: &mut Planes,
) {
    let (a, b) = (Complex::new(x.value, x.imaginary), Complex::new(y.value, y.imaginary));
    let (along_x, along_y) = (Several::zero() - x.direction.dot(d), y.direction.dot(d));
    let (on_values, on_g1) = match (X, Y) {
        (false, false) => (real(Several::splat(1.0)), real(Several::zero())),
        (false, true) => (b, real(along_y)),
        (true, false) => (a, real(along_x)),
        (true, true) => {
            let first = a.re.mul_add(along_y, b.re.mul_add(along_x, x.direction.dot(y.direction)));
            (times(a, b), Complex::new(first, a.im.mul_add(along_y, b.im * along_x)))
        }
    };
    let (first, second) = (times(on_values, g), times(on_g1, g1));
    let mut sum = Complex::new(first.re + second.re, first.im + second.im);
    if X && Y {
        let product = along_x * along_y;
        sum = Complex::new(product.mul_add(g2.re, sum.re), product.mul_add(g2.im, sum.im));
    }
    out.set_complex(times(common, sum));
}

#[derive(Clone, Copy)]
struct Wave<const COARSE: bool>(Helmholtz);

impl<const COARSE: bool> Formula for Wave<COARSE> {
    #[inline(always)]
    fn evaluate<V: Vector, const N: usize, const X: bool, const Y: bool>(
        &self,
        d: Triple<Several<V, N>>,
        on: Sides<Applied<Several<V, N>>>,
        out: &mut Planes,
    ) {
        let [g, first, second] = self.0.profile::<_, COARSE>(d);
        if !X && !Y {
            return out.set_complex(g);
        }
        apply_complex::<V, N, X, Y>(d, on, g, [real(Several::splat(1.0)), first, second], out);
    }
}

impl Helmholtz {
    /// g at `d`, and g₁ and g₂ over g.
    #[inline(always)]
    pub(super) fn profile<V: Number, const COARSE: bool>(&self, d: Triple<V>) -> [Complex<V>; 3] {
        let (k, one) = (self.wavenumber, V::splat(1.0));
        let s = d.dot(d).rsqrt_times::<COARSE>(1.0);
        let (r, s2) = (d.dot(d) * s, s * s);
        // t = -ikr
        let t = Complex::new(r.times(k.im), r.times(-k.re));
        let size = if k.im == 0.0 { s } else { s * exp(V::zero() - t.re) }.times(0.25 / PI);
        let (sin, cos) = sin_cos::<_, COARSE>(r.times(k.re));
        let g = Complex::new(cos * size, sin * size);
        let (first, square) = (Complex::new((one + t.re) * s2, t.im * s2), times(t, t));
        let second = Complex::new(
            square.re.mul_add(s2, first.re.times(3.0)) * s2,
            square.im.mul_add(s2, first.im.times(3.0)) * s2,
        );
        [g, first, second]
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

    fn triangle(&self, isa: Isa, seen: &Seen, sums: &mut [Moments]) -> bool {
        Exponential(self.wavenumber * Complex::I).add_means(isa, seen, sums)
    }

    fn triangle_cost(&self, phase: f64) -> usize {
        Exponential::cost(phase)
    }

    fn helmholtz(&self) -> Option<Complex> {
        Some(self.wavenumber)
    }

    fn exponent(&self) -> Option<Complex> {
        Some(self.wavenumber * Complex::I)
    }

    fn decay(&self) -> f64 {
        self.wavenumber.im.max(0.0)
    }

    /// The exponential's series adds to the terms of 1/r that a high rule misses.
    fn roughness(&self) -> f64 {
        0.35
    }

    fn wavenumber(&self) -> f64 {
        modulus(self.wavenumber)
    }
}
