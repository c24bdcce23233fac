//! The kernels that Maxwell's near field is made of, from Helmholtz's g.
//!
//! A current J, times the wave impedance, has the fields E = ik (1 + ∇∇/k²) ∫ g J and H = ∇ × ∫ g J.

use super::formula::{Applied, Formula, Planes, table};
use super::triangle::Exponential;
use super::{Functional, Helmholtz, KernelFunction, Moments, Pattern, Points, Seen, Singularity};
use crate::linalg::{Complex, Point, Side, Sides};
use crate::simd::math::{scaled, times};
use crate::simd::{Isa, Lanes, Number, Several, Triple, Vector};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Radiated {
    /// Four numbers: g, and its gradient in x.
    Gradient,
    /// The field of a dipole. The functionals' directions are that of the dipole, and that in which the field
    /// is taken.
    Electric,
    Magnetic,
}

#[derive(Clone, Copy)]
pub(crate) struct Maxwell {
    pub scalar: Helmholtz,
    pub radiated: Radiated,
}

/// g and its gradient.
#[derive(Clone, Copy)]
struct Sloped<const COARSE: bool>(Helmholtz);

impl<const COARSE: bool> Formula for Sloped<COARSE> {
    const ANY_FUNCTIONALS: bool = true;

    #[inline(always)]
    fn evaluate<V: Vector, const N: usize, const X: bool, const Y: bool>(
        &self,
        d: Triple<Several<V, N>>,
        _: Sides<Applied<Several<V, N>>>,
        out: &mut Planes,
    ) {
        let ([g, first, _], zero) = (self.0.profile::<_, COARSE>(d), Several::zero());
        let g1 = times(g, first);
        out.set_complex(g);
        for a in 0..3 {
            out.set(2 * a + 2, g1.re.neg_mul_add(d.0[a], zero));
            out.set(2 * a + 3, g1.im.neg_mul_add(d.0[a], zero));
        }
    }
}

impl Formula for Maxwell {
    const SHORT: bool = false;
    const ANY_FUNCTIONALS: bool = true;

    #[inline(always)]
    fn evaluate<V: Vector, const N: usize, const X: bool, const Y: bool>(
        &self,
        d: Triple<Several<V, N>>,
        on: Sides<Applied<Several<V, N>>>,
        out: &mut Planes,
    ) {
        let [g, first, second] = self.scalar.profile::<_, false>(d);
        let (k, u, v) = (self.scalar.wavenumber, on.rows.direction, on.columns.direction);
        if self.radiated == Radiated::Magnetic {
            let (g1, turn) = (times(g, first), u.dot(v.cross(d)));
            return out.set_complex(Complex::new(g1.re * turn, g1.im * turn));
        }
        let (facing, along) = (u.dot(v), u.dot(d) * v.dot(d));
        let wave = scaled(k * k, facing);
        let sum = Complex::new(
            second.re.mul_add(along, first.re.neg_mul_add(facing, wave.re)),
            second.im.mul_add(along, first.im.neg_mul_add(facing, wave.im)),
        );
        out.set_complex(times(
            times(g, scaled(k.inv() * Complex::new(0.0, 1.0), Several::splat(1.0))),
            sum,
        ));
    }
}

impl KernelFunction for Maxwell {
    fn pattern(&self) -> Pattern {
        Pattern::dense(if self.radiated == Radiated::Gradient { 4 } else { 1 }, 1).complex()
    }

    fn table(&self, isa: Isa, x: Points, y: Points, out: &mut [Lanes]) {
        match (self.radiated, self.scalar.coarse) {
            (Radiated::Gradient, true) => table(Sloped::<true>(self.scalar), isa, x, y, out),
            (Radiated::Gradient, false) => table(Sloped::<false>(self.scalar), isa, x, y, out),
            _ => table(*self, isa, x, y, out),
        }
    }

    fn singularity(&self) -> Singularity {
        Singularity::Series
    }

    fn triangle(&self, isa: Isa, seen: &Seen, sums: &mut [Moments]) -> bool {
        // The closed form takes derivatives at the point. It declines all four numbers, or none.
        let (series, sign) = (
            Exponential(self.scalar.wavenumber * Complex::I),
            if seen.side == Side::Rows { -1.0 } else { 1.0 },
        );
        self.radiated == Radiated::Gradient
            && sums.chunks_mut(2).enumerate().all(|(k, sums)| {
                let slope =
                    Functional::splat(0.0, Point::from_fn(|a| sign * f64::from(a + 1 == k)));
                series.add_means(
                    isa,
                    &Seen { functional: (k > 0).then_some(&slope), normal: false, ..*seen },
                    sums,
                )
            })
    }

    fn triangle_cost(&self, phase: f64) -> usize {
        Exponential::cost(phase).saturating_mul(2)
    }

    fn helmholtz(&self) -> Option<Complex> {
        self.scalar.helmholtz()
    }

    fn decay(&self) -> f64 {
        self.scalar.decay()
    }

    fn roughness(&self) -> f64 {
        self.scalar.roughness()
    }

    fn wavenumber(&self) -> f64 {
        self.scalar.wavenumber()
    }
}
