//! g = e^(-λr)/(4πr).

use super::formula::{Applied, Formula, Planes, Radial, table};
use super::{Kernel, Points, Singularity};
use crate::simd::math::exp;
use crate::simd::{Isa, Lanes, Triple, Vector};
use core::f64::consts::PI;

#[derive(Clone, Copy)]
pub(crate) struct Yukawa {
    pub decay: f64,
}

impl Formula for Yukawa {
    #[inline(always)]
    fn evaluate<V: Vector, const X: bool, const Y: bool>(
        &self,
        d: Triple<V>,
        on: [Applied<V>; 2],
        out: &mut Planes,
    ) {
        let s = d.dot(d).rsqrt_times::<false>(1.0);
        let (t, s2) = ((d.dot(d) * s).times(self.decay), s * s);
        let g = exp(V::zero() - t) * s.times(0.25 / PI);
        let first = t + V::splat(1.0);
        let profile = [g, g * s2 * first, g * s2 * s2 * t.mul_add(t, first.times(3.0))];
        out.set(0, Radial::new::<X, Y>(d, on).apply::<X, Y>(profile));
    }
}

impl Kernel for Yukawa {
    fn table(&self, isa: Isa, x: Points, y: Points, out: &mut [Lanes]) {
        table(*self, isa, x, y, out)
    }

    fn singularity(&self) -> Singularity {
        Singularity::Series
    }

    fn wavenumber(&self) -> f64 {
        self.decay
    }
}
