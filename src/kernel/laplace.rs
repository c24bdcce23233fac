//! g = 1/(4πr).

use super::formula::{Applied, Formula, Planes, Radial, table};
use super::{Kernel, Points, Seen, Singularity, triangle};
use crate::simd::{Isa, Lanes, Number, Several, Triple, Vector};
use core::f64::consts::PI;

#[derive(Clone, Copy)]
pub(crate) struct Laplace {
    /// Whether eight digits are enough.
    pub coarse: bool,
}

#[derive(Clone, Copy)]
struct Inverse<const COARSE: bool>;

impl<const COARSE: bool> Formula for Inverse<COARSE> {
    #[inline(always)]
    fn evaluate<V: Vector, const N: usize, const X: bool, const Y: bool>(
        &self,
        d: Triple<Several<V, N>>,
        on: [Applied<Several<V, N>>; 2],
        out: &mut Planes,
    ) {
        let s = d.dot(d).rsqrt_times::<COARSE>(1.0);
        let (g, s2) = (s.times(0.25 / PI), s * s);
        let value = match X || Y {
            true => {
                Radial::new::<X, Y>(d, on).apply::<X, Y>([
                    Several::splat(1.0),
                    s2,
                    s2 * s2.times(3.0),
                ]) * g
            }
            false => d.dot(d).rsqrt_times::<COARSE>(0.25 / PI),
        };
        out.set(0, value);
    }
}

impl Kernel for Laplace {
    fn table(&self, isa: Isa, x: Points, y: Points, out: &mut [Lanes]) {
        match self.coarse {
            true => table(Inverse::<true>, isa, x, y, out),
            false => table(Inverse::<false>, isa, x, y, out),
        }
    }

    fn singularity(&self) -> Singularity {
        Singularity::Homogeneous
    }

    fn triangle(&self, isa: Isa, seen: &Seen, means: &mut [[Lanes; 3]]) -> bool {
        triangle::means(isa, seen, [0.0; 2], means)
    }
}
