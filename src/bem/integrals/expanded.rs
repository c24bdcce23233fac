//! Close pairs of the kernel e^(zr)/(4πr), to five digits.
//!
//! Its terms 1/r and z² r/2 are left to [`close`]. The rest begins with z + z³ r²/6 + z⁴ r³/24, and is so smooth that a small
//! product rule serves, however thin and near the simplices are.

use super::close::{self, Known};
use super::entries::Integrals;
use super::faces::Faces;
use super::march::{Simplices, cover};
use crate::bem::orders::{Size, radius};
use crate::kernel::{Apart, Derived, Means, Moments, Series, Stations, Terms, pair_means};
use crate::linalg::{Complex, Side, Sides};
use crate::quadrature::POINT;
use crate::simd::math::{real, times};
use crate::simd::{Lanes, Number, Triple, vectorised};

/// The potential of r is so smooth that its poles count as no nearer than this share of a line.
const DISTANCE_BLUR: f64 = 0.1;

pub(super) struct Expansion<'a> {
    integrals: &'a Integrals<'a>,
    series: &'a Series,
    pub terms: Terms,
}

impl Integrals<'_> {
    /// The terms cancel as the kernel decays, which only entries that have not decayed can bear.
    pub(super) fn has_close_pairs(&self) -> bool {
        self.series.is_some()
            && self.derivatives < 2
            && self.contraction.is_none()
            && !self.geometries.iter().any(|geometry| geometry.linear)
            && (self.rules(0).panels.wave.decays() || self.kernel.decay() == 0.0)
    }
}

impl<'a> Expansion<'a> {
    /// None unless the integrals have close pairs.
    #[inline(always)]
    pub fn new(integrals: &'a Integrals) -> Option<Self> {
        let series = integrals.series.as_ref().filter(|_| integrals.has_close_pairs())?;
        let terms = Terms { gradient: integrals.derivatives > 0, distance: series.rate > 0.0 };
        Some(Self { integrals, series, terms })
    }

    /// Whether it has only Laplace's single layer.
    pub fn is_plain(&self) -> bool {
        !self.terms.gradient && !self.terms.distance
    }

    /// Sets `moments` and returns true, or returns false. A rule may be `known` to do on one side.
    #[inline(always)]
    pub fn integrate(&self, faces: &Faces, known: Option<Known>, moments: &mut [Moments]) -> bool {
        let mut means = Means::default();
        let done = self.rest(faces, moments) && self.leading(faces, known, &mut means);
        if done {
            self.add(faces, &means, moments);
        }
        done
    }

    /// Sets `moments` to the rest and returns true, or returns false. The simplices may touch.
    #[inline(always)]
    pub fn rest(&self, faces: &Faces, moments: &mut [Moments]) -> bool {
        moments.iter_mut().for_each(|moments| moments[0][0] = Lanes::ZERO);
        !self.terms.distance || rest(self.integrals.isa, self, faces, moments)
    }

    /// Likewise sets the `means` for the other two terms. The simplices must be apart.
    pub fn leading(&self, faces: &Faces, known: Option<Known>, means: &mut Means) -> bool {
        let Self { integrals, terms, .. } = *self;
        let (rules, isa) = (integrals.rules(faces.shared), integrals.isa);
        let pair = faces.apart(rules.panels.tolerance);
        if let Some(Known { side, frame, rule: Some(rule) }) = known {
            return close::under_rule(isa, &pair, side, frame, rule, terms, means);
        }
        let (most, panels) =
            (pair.corners.rows.max(pair.corners.columns), [&rules.outer_panels, &rules.panels]);
        most == 3 && close::integrate(isa, &pair, known, panels, terms, means)
            // Laplace's layers have a closed form over both simplices.
            || most > 1 && known.is_none()
                && (terms.distance || terms.gradient && integrals.closed_double_layer(pair.corners).is_none())
                && self.marched(faces, &pair, means)
    }

    /// The mean of 1/r over two triangles in closed form, and its gradient along the normal, as far as they are needed.
    fn closed(&self, faces: &Faces, pair: &Apart) -> Option<(Lanes, Triple)> {
        let (Integrals { isa, geometries, .. }, lanes) = (self.integrals, pair.lanes);
        let (mut value, mut gradient, mut slope) =
            ([Lanes::ZERO; 3], Triple::ZERO, [Lanes::ZERO; 3]);
        if pair.corners != Sides::both(3) || !self.terms.distance {
            return None;
        }
        if let Some(side) = Side::BOTH.into_iter().find(|&side| geometries[side].takes[1]) {
            let normal = &faces.functionals[side][0].direction;
            (pair_means(
                *isa,
                &Apart { derived: Some(Derived { side, normal, linear: false }), ..*pair },
                &mut slope,
            ) == lanes)
                .then_some(())?;
            gradient = normal.scaled(slope[0].times(if side == Side::Rows { 1.0 } else { -1.0 }));
        }
        let unused = geometries.iter().any(|geometry| !geometry.takes[0]);
        (unused || pair_means(*isa, pair, &mut value) == lanes).then_some((value[0], gradient))
    }

    fn marched(&self, faces: &Faces, pair: &Apart, means: &mut Means) -> bool {
        let (isa, mut sound) = (self.integrals.isa, true);
        let (sizes, mut part) = (faces.sizes(isa), Means::default());
        let (outer, closed) = (sizes.larger.other(), self.closed(faces, pair));
        *means = part;
        let mut take = |stations: &Stations| {
            sound = sound && close::at_stations(isa, pair, outer, stations, self.terms, &mut part);
            means.add(isa, &part, [[1.0; 2]; 2]);
            Ok(())
        };
        let taken = if pair.corners[outer] == 1 {
            let mut stations = Stations::default();
            stations.add(pair.at[outer][0], Lanes::splat(1.0), None);
            take(&stations).map(|()| 0)
        } else {
            let mut march = faces.march(&sizes, self.integrals.rules(faces.shared));
            if closed.is_some() {
                march.blur = DISTANCE_BLUR;
            }
            cover(isa, &march, &mut take)
        };
        if let Some(closed) = closed {
            (means.values[0], means.gradients[0]) = closed;
        }
        sound && matches!(taken, Ok(0))
    }

    /// Adds those two terms to `moments`.
    #[inline(always)]
    pub fn add(&self, faces: &Faces, means: &Means, moments: &mut [Moments]) {
        add(self.integrals.isa, self, faces, means, moments)
    }
}

vectorised! {
    fn rest(expansion: &Expansion, faces: &Faces, moments: &mut [Moments]) -> bool {
        let Expansion { integrals, series, .. } = expansion;
        let mut factors = Sides::from_fn(|side| integrals.factor(side, faces.simplices[side].at, faces.functionals[side], POINT));
        for side in Side::BOTH {
            let Simplices { corners, at: [a, b, c] } = faces.simplices[side];
            let at = [Triple::<V>::load(a), Triple::load(b), Triple::load(c)];
            let size = Size::new(radius(corners, &at).0, &at);
            let Some(rule) = integrals.rules(faces.shared).orders[side].rest_rule(corners, faces.lanes, size) else { return false };
            factors[side].rule = rule;
        }
        series.integrate_rest(integrals.isa, &factors, moments)
    }
}

vectorised! {
    fn add(expansion: &Expansion, faces: &Faces, means: &Means, moments: &mut [Moments]) {
        let mut parts = [real(V::load(&means.values[0])), real(V::load(&means.values[1]))];
        for (side, sign) in [(Side::Rows, 1.0), (Side::Columns, -1.0)] {
            let [functional] = faces.functionals[side];
            for (part, gradient) in parts.iter_mut().zip(&means.gradients).filter(|_| expansion.integrals.geometries[side].takes[1]) {
                let slope = Triple::<V>::load(&functional.direction).dot(Triple::load(gradient)).times(sign);
                *part = Complex::new(V::load(&functional.value).mul_add(part.re, slope), V::load(&functional.imaginary) * part.re);
            }
        }
        let half = expansion.series.exponent * expansion.series.exponent * 0.5;
        let second = times(Complex::new(V::splat(half.re), V::splat(half.im)), parts[1]);
        for (moments, sum) in moments.iter_mut().zip([parts[0].re + second.re, parts[0].im + second.im]) {
            moments[0][0] = (V::load(&moments[0][0]) + sum).keep(faces.lanes).lanes();
        }
    }
}
