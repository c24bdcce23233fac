//! The kernel e^(zr)/(4πr), integrated along the ray from 0 to x - y against a polynomial.
//!
//! With a = -zr, let H_n be the integral of e^(-aξ) ξⁿ/n! over `0..1`. Then H_(n-1) = a H_n + e^(-a)/n!, and H_(-1) = 1. That
//! is stable upward for a large a, and downward for a small one.

use super::formula::{Applied, Formula, Planes, Radial, table};
use super::helmholtz::apply_complex;
use super::{KernelFunction, Pattern, Points};
use crate::linalg::{Complex, Sides, modulus};
use crate::simd::math::{TAYLOR, add_scaled, decaying, real, scaled, times};
use crate::simd::{Isa, Lanes, Number, Several, Triple, Vector};
use core::f64::consts::PI;

/// The polynomial's greatest degree.
const DEGREE: usize = 5;

/// Below this |a| the recursion goes downward. Either way it keeps eleven digits.
const SMALL: f64 = 0.5;

/// The downward recursion begins with 0 for this n.
const HIGHEST: usize = 15;

/// It takes one derivative at most.
#[derive(Clone, Copy)]
pub(crate) struct Cone {
    z: Complex,
    /// 1/z, and the r of a [`SMALL`] a.
    inverse: Complex,
    small: f64,
    pattern: Pattern,
    /// Those of H_n in r g, and in what r³ g₁ has beside a r g.
    weights: [[f64; 2]; DEGREE],
}

impl Cone {
    /// For the polynomial ξ^p (1 - ξ)^q, with p > 0. If p is 1, a derivative must be across the ray, since no other has an integral.
    pub fn new(z: Complex, pattern: Pattern, [p, q]: [usize; 2]) -> Self {
        let (mut weights, mut factor) = ([[0.0; 2]; DEGREE], 1.0);
        for n in p..=p + q {
            weights[n - 1][0] = factor / TAYLOR[n - 1];
            if n > 1 {
                weights[n - 2][1] = factor / TAYLOR[n - 2];
            }
            factor *= (p + q - n) as f64 / -((n + 1 - p) as f64);
        }
        Self { z, inverse: z.inv(), small: SMALL / modulus(z), pattern, weights }
    }
}

#[derive(Clone, Copy)]
struct Ray<'a, const COMPLEX: bool>(&'a Cone);

impl<const COMPLEX: bool> Ray<'_, COMPLEX> {
    #[inline(always)]
    fn times<V: Number>(a: Complex<V>, b: Complex<V>) -> Complex<V> {
        if COMPLEX { times(a, b) } else { real(a.re * b.re) }
    }

    /// 4π r g and 4π r³ g₁, where `s` is 1/r.
    #[inline(always)]
    fn profile<V: Number>(&self, r: V, s: V) -> [Complex<V>; 2] {
        let Cone { z, inverse, small, ref weights, .. } = *self.0;
        let (a, over_a, power) = (scaled(-z, r), scaled(-inverse, s), decaying(z, r));
        let [mut down, mut up] = [[real(V::zero()); 2]; 2];
        let (mut falling, mut rising) = (real(V::zero()), real(V::splat(1.0)));
        for n in (0..HIGHEST).rev() {
            falling = add_scaled(Self::times(a, falling), power, V::splat(TAYLOR[n + 1]));
            for k in 0..if n < DEGREE { 2 } else { 0 } {
                down[k] = add_scaled(down[k], falling, V::splat(weights[n][k]));
            }
        }
        for n in 0..DEGREE {
            rising = Self::times(add_scaled(rising, power, V::splat(-TAYLOR[n])), over_a);
            for k in 0..2 {
                up[k] = add_scaled(up[k], rising, V::splat(weights[n][k]));
            }
        }
        for (up, down) in up.iter_mut().zip(down) {
            up.re = r.if_less(V::splat(small), down.re, up.re);
            up.im = r.if_less(V::splat(small), down.im, up.im);
        }
        [up[0], add_scaled(up[1], Self::times(a, up[0]), V::splat(1.0))]
    }
}

impl<const COMPLEX: bool> Formula for Ray<'_, COMPLEX> {
    const SHORT: bool = false;
    const ANY_FUNCTIONALS: bool = true;

    #[inline(always)]
    fn evaluate<V: Vector, const N: usize, const X: bool, const Y: bool>(
        &self,
        d: Triple<Several<V, N>>,
        on: Sides<Applied<Several<V, N>>>,
        out: &mut Planes,
    ) {
        let (s, zero) = (d.dot(d).rsqrt_times::<false>(1.0), Several::zero());
        let ([g, g1], common) = (self.profile(d.dot(d) * s, s), s.times(0.25 / PI));
        let g1 = Complex::new(g1.re * (s * s), g1.im * (s * s));
        if COMPLEX {
            return apply_complex::<V, N, X, Y>(d, on, real(common), [g, g1, real(zero)], out);
        }
        out.set(0, common * Radial::new::<X, Y>(d, on).apply::<X, Y>([g.re, g1.re, zero]));
    }
}

impl KernelFunction for Cone {
    fn pattern(&self) -> Pattern {
        self.pattern
    }

    fn table(&self, isa: Isa, x: Points, y: Points, out: &mut [Lanes]) {
        match self.pattern.planes() {
            1 => table(Ray::<false>(self), isa, x, y, out),
            _ => table(Ray::<true>(self), isa, x, y, out),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::Functional;
    use crate::linalg::Point;
    use crate::quadrature::gauss;

    #[test]
    fn values_and_slopes_are_those_of_a_fine_rule() {
        let powers = (1..=DEGREE).flat_map(|p| (0..=DEGREE - p).map(move |q| [p, q]));
        for ([p, q], z) in
            powers.flat_map(|powers| [0.0, 3.0].map(|im| (powers, Complex::new(-2.0, im))))
        {
            let pattern = if z.im == 0.0 { Pattern::SCALAR } else { Pattern::SCALAR.complex() };
            let cone = Cone::new(z, pattern, [p, q]);
            for (isa, r) in Isa::all()
                .flat_map(|isa| [1e-7, 0.01, 0.13, 0.14, 0.24, 0.26, 2.0, 90.0].map(|r| (isa, r)))
            {
                let mut exact = [Complex::ZERO; 2];
                for (panel, node) in
                    (0..100).flat_map(|k| gauss(12).iter().map(move |node| (k, node)))
                {
                    let xi = (f64::from(panel) + node.at[1]) / 100.0;
                    let (s, weight) = (
                        xi * r,
                        node.weight * xi.powi(p as i32) * (1.0 - xi).powi(q as i32) / 100.0,
                    );
                    let (sin, cos) = (z.im * s).sin_cos();
                    let g = Complex::new(cos, sin) * (weight * (z.re * s).exp() / (4.0 * PI * s));
                    exact = [exact[0] + g, exact[1] + g * (z - 1.0 / s)];
                }
                let [x, y] = [r, 0.0].map(|x| [Triple::splat([x, 0.0, 0.0])]);
                let slope = [Functional::splat(0.0, Point([1.0, 0.0, 0.0]))];
                for (functionals, exact) in [&[][..], &slope].into_iter().zip(exact).take(p) {
                    let mut out = [Lanes::ZERO; 2];
                    cone.table(isa, Points { at: &x, functionals }, Points::plain(&y), &mut out);
                    let miss = modulus(Complex::new(out[0].0[0], out[1].0[0]) / exact - 1.0);
                    assert!(miss < 1e-11, "{p} {q} {z} {r}: {miss:e}");
                }
            }
        }
    }
}
