//! g = e^(-λr)/(4πr).

use super::formula::{Applied, Formula, Planes, Radial, table};
use super::triangle::Exponential;
use super::{KernelFunction, Moments, Points, Seen, Singularity};
use crate::linalg::{Complex, Sides};
use crate::simd::math::exp;
use crate::simd::{Isa, Lanes, Number, Several, Triple, Vector};

use core::f64::consts::PI;

#[derive(Clone, Copy)]
pub(crate) struct Yukawa {
    pub decay: f64,
}

impl Formula for Yukawa {
    #[inline(always)]
    fn evaluate<V: Vector, const N: usize, const X: bool, const Y: bool>(
        &self,
        d: Triple<Several<V, N>>,
        on: Sides<Applied<Several<V, N>>>,
        out: &mut Planes,
    ) {
        let s = d.dot(d).rsqrt_times::<false>(1.0);
        let (t, s2) = ((d.dot(d) * s).times(self.decay), s * s);
        let g = exp(Several::zero() - t) * s.times(0.25 / PI);
        let first = t + Several::splat(1.0);
        let profile = [g, g * s2 * first, g * s2 * s2 * t.mul_add(t, first.times(3.0))];
        out.set(0, Radial::new::<X, Y>(d, on).apply::<X, Y>(profile));
    }
}

impl KernelFunction for Yukawa {
    fn table(&self, isa: Isa, x: Points, y: Points, out: &mut [Lanes]) {
        table(*self, isa, x, y, out)
    }

    fn singularity(&self) -> Singularity {
        Singularity::Series
    }

    fn triangle(&self, isa: Isa, seen: &Seen, sums: &mut [Moments]) -> bool {
        Exponential(Complex::from(-self.decay)).add_means(isa, seen, sums)
    }

    fn triangle_cost(&self, phase: f64) -> usize {
        Exponential::cost(phase)
    }

    fn exponent(&self) -> Option<Complex> {
        Some(Complex::from(-self.decay))
    }

    fn decay(&self) -> f64 {
        self.decay
    }

    /// The exponential's series adds to the terms of 1/r that a high rule misses.
    fn roughness(&self) -> f64 {
        0.35
    }

    fn wavenumber(&self) -> f64 {
        self.decay
    }
}
