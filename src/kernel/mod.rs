//! Translation-invariant kernels g(x - y), a file for each.
//!
//! Everything that needs a kernel asks for a *table*: its values for all pairs from two lists
//! of points, where each item of a list is eight points, one per lane. Couplings, quadrature and
//! point sums are all that one call, so a kernel is written once and dispatched dynamically.

mod charges;
mod cone;
mod custom;
mod elastic;
mod formula;
mod helmholtz;
mod laplace;
mod maxwell;
mod pattern;
mod planar;
mod product_rule;
mod saved;
mod series;
mod sites;
mod stress;
mod triangle;
mod yukawa;

pub(crate) use charges::Charges;
pub(crate) use cone::Cone;
pub(crate) use custom::{ABSENT, Custom, check_code};
pub use custom::{CustomKernel, KernelTraits};
pub(crate) use elastic::{Elastic, Response};
pub(crate) use helmholtz::Helmholtz;
pub(crate) use laplace::Laplace;
pub(crate) use maxwell::{Maxwell, Radiated};
pub(crate) use pattern::{Coupled, MAX_COMPONENTS, Pattern, Term};
pub(crate) use planar::{Hankel, Logarithm};
pub(crate) use product_rule::{Factor, Moments, ProductRule, Stations};
pub(crate) use series::Series;
pub(crate) use sites::{Digits, SiteFlows, SiteKernel, Sites};
pub(crate) use stress::{Reading, Stresses};
#[cfg(test)]
pub(crate) use triangle::drawn_pairs;
pub(crate) use triangle::{
    Apart, Derived, Frame, KeptFrame, Means, PAIRS, Potentials, Powers, Seen, Shape, Terms,
    pair_means, segment_means, tip_first,
};
pub(crate) use yukawa::Yukawa;

use crate::error::Result;
use crate::linalg::{Complex, Point, Sides};
use crate::simd::{Isa, LANES, Lanes, Triple};

/// The most planes of any kernel: a complex 6 × 6 matrix.
pub(crate) const MAX_PLANES: usize = 72;

/// Declares an array on the stack with an item per plane. Clearing or moving one for the most
/// planes would cost a scalar kernel more than its arithmetic.
macro_rules! planes {
    ($name:ident = [$item:expr; $count:expr]) => {
        let mut $name = heapless::Vec::<_, { $crate::kernel::MAX_PLANES }>::new();
        $name.extend(core::iter::repeat_n($item, $count));
    };
}
pub(crate) use planes;

/// `value f + direction · ∇f`, for eight points.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Functional {
    pub value: Lanes,
    /// The imaginary part of `value`, which only Helmholtz's kernels take.
    pub imaginary: Lanes,
    pub direction: Triple,
}

impl crate::memory::Plain for Functional {}

impl Functional {
    /// One with a real `value`, in all lanes.
    pub fn splat(value: f64, direction: Point) -> Self {
        Self {
            value: Lanes([value; LANES]),
            direction: Triple::splat(direction.0),
            ..Self::default()
        }
    }

    #[inline(always)]
    pub fn set(&mut self, lane: usize, value: Complex, direction: Point) {
        (self.value.0[lane], self.imaginary.0[lane]) = (value.re, value.im);
        self.direction.set(lane, direction.0);
    }

    /// That of one lane, in all.
    pub fn of(&self, lane: usize) -> Self {
        Self {
            value: Lanes([self.value.0[lane]; LANES]),
            imaginary: Lanes([self.imaginary.0[lane]; LANES]),
            direction: Triple::splat(self.direction.get(lane)),
        }
    }
}

/// One of a table's two lists.
#[derive(Clone, Copy)]
pub(crate) struct Points<'a> {
    pub at: &'a [Triple],
    /// None for plain values; otherwise one for all items, or one for each.
    pub functionals: &'a [Functional],
}

impl<'a> Points<'a> {
    pub fn plain(at: &'a [Triple]) -> Self {
        Self { at, functionals: &[] }
    }

    /// With these `functionals`, if it has none.
    fn or(self, functionals: &'a [Functional]) -> Self {
        if self.functionals.is_empty() { Self { functionals, ..self } } else { self }
    }

    #[inline(always)]
    fn functional(&self, item: usize) -> &'a Functional {
        &self.functionals[item.min(self.functionals.len() - 1)]
    }
}

/// How a kernel behaves as r = |x - y| goes to 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Singularity {
    /// Like 1/r, and g(s d) = g(d)/s exactly. Each derivative adds a power.
    Homogeneous,
    /// 1/r times a power series in r.
    Series,
    /// Logarithmic, or not known.
    Other,
}

pub(crate) trait KernelFunction: Sync {
    fn dimension(&self) -> usize {
        3
    }

    fn pattern(&self) -> Pattern {
        Pattern::SCALAR
    }

    /// Sets `out[(plane x.len() + i) y.len() + j]`. Singular kernels are 0 where x = y.
    fn table(&self, isa: Isa, x: Points, y: Points, out: &mut [Lanes]);

    /// Its faster form between bare points, if it has one.
    fn site_kernel(&self) -> Option<SiteKernel> {
        None
    }

    fn singularity(&self) -> Singularity {
        Singularity::Other
    }

    /// Whether it is known to turn with the axes, as a scalar, vector or tensor does.
    fn is_isotropic(&self) -> bool {
        true
    }

    /// If it is defined only on a half-space, the unit vector along an axis that x - y must lean toward.
    fn facing(&self) -> Point {
        Point::ZERO
    }

    /// `d`, or its reflection if that lies where the kernel is defined.
    fn admitted(&self, d: Point) -> Point {
        d - self.facing() * (2.0 * d.dot(self.facing()).min(0.0))
    }

    /// The rate at which it oscillates or decays, per unit of length.
    fn wavenumber(&self) -> f64 {
        0.0
    }

    /// The part of that rate which is decay.
    fn decay(&self) -> f64 {
        0.0
    }

    /// k, if it is the fundamental solution of Helmholtz's equation.
    fn helmholtz(&self) -> Option<Complex> {
        None
    }

    /// How much more slowly quadrature converges than for 1/r, counted in derivatives.
    fn roughness(&self) -> f64 {
        0.0
    }

    /// Does [`ProductRule::integrate`] without a table and returns true; or returns false.
    fn product(&self, _: &mut ProductRule, _: &Sides<Factor>, _: &mut [Moments]) -> bool {
        false
    }

    /// Adds each plane's means over triangles to `sums[plane][weight][shape]` and returns true; or
    /// returns false, to leave that to quadrature.
    fn triangle(&self, _isa: Isa, _seen: &Seen, _sums: &mut [Moments]) -> bool {
        false
    }

    /// The values of the kernel that [`Self::triangle`] costs per point, if the wavenumber times
    /// the greatest distance is about this `phase`.
    fn triangle_cost(&self, _phase: f64) -> usize {
        usize::MAX
    }

    /// z, if it is e^(zr)/(4πr).
    fn exponent(&self) -> Option<Complex> {
        None
    }

    /// Whether it is 1/(4πr), as a real kernel.
    fn is_laplace(&self) -> bool {
        self.exponent() == Some(Complex::ZERO) && self.pattern().planes() == 1
    }

    /// Whether it is that, and product rules need only six digits.
    fn is_single_laplace(&self) -> bool {
        false
    }

    fn thread_safe(&self) -> bool {
        true
    }

    /// Whether all tables so far were computed.
    fn check(&self) -> Result<()> {
        Ok(())
    }
}
