//! The integral over eight segments or triangles, from points anywhere, even on them.
//!
//! A kernel's closed form serves if it has one. Otherwise a [`March`] covers
//! the simplex, and what it declines is left to [`Polar`] coordinates.

use super::march::{March, Sharing, Simplices, cover};
use super::polar::Polar;
use crate::bem::panels::Panels;
use crate::bem::simplex::Simplex;
use crate::error::Result;
use crate::kernel::{
    Factor, Functional, KernelFunction, Laplace, Moments, ProductRule, Seen, Stations, planes,
};
use crate::linalg::{Complex, Point, Side, Sides};
use crate::simd::math::{real, times};
use crate::simd::{LANES, Lanes, Number, Triple, Vector, vectorised};

/// Nearer than this share of its size, a simplex's nodes must be placed relative to the point.
const CLEARANCES: [f64; 2] = [1e-5, 1e-3];

/// The most planes for which a pair may take all lanes. Its sums then lie on the stack.
const SPARE_PLANES: usize = 9;

/// So few pairs are faster one after the other, each in all lanes.
const LONELY: u32 = 2;

#[derive(Clone, Copy)]
pub(super) struct Potential<'a> {
    /// The pairs. Of the other side, only the functional and the number of shapes matter.
    pub factors: Sides<Factor<'a>>,
    /// The side that is integrated here, and its number of corners.
    pub side: Side,
    pub corners: usize,
    pub panels: &'a Panels,
    /// See [`Seen::undecayed`].
    pub undecayed: Option<f64>,
    /// Whether Laplace's kernel is taken off. The simplices must then be triangles.
    pub reduced: bool,
    /// Points nearer than this to the simplex lie on it.
    pub noise: Lanes,
}

vectorised! {
    /// The one functional at the point that does what both do; none if both take derivatives.
    /// For a kernel of x - y alone, a derivative on the simplex is minus one at the point.
    fn joined(at_point: &[Functional], on_simplex: &[Functional]) -> Option<Functional> {
        let mut parts = [(real(V::splat(1.0)), Triple::<V>::splat([0.0; 3])); 2];
        for (part, given) in parts.iter_mut().zip([at_point, on_simplex]) {
            if let [functional] = given {
                *part = (Complex::new(V::load(&functional.value), V::load(&functional.imaginary)), Triple::load(&functional.direction));
            }
        }
        // A value without a derivative is real.
        let [(a, u), (b, v)] = parts;
        let (value, direction) = (times(a, b), (u.scaled(b.re) - v.scaled(a.re)).lanes());
        let functional = Functional { value: value.re.lanes(), imaginary: value.im.lanes(), direction };
        (V::zero().less(u.dot(u) * v.dot(v)) == 0).then_some(functional)
    }
}

impl Potential<'_> {
    pub fn simplices(&self) -> Simplices<'_> {
        Simplices { corners: self.corners, at: self.factors[self.side].corners }
    }

    /// Adds the weighted means at the `stations`, in `lanes`, to `sums[plane][a][b]`, for weight
    /// a of the stations and shape function b of the simplices.
    pub fn add(
        &self,
        product: &mut ProductRule,
        stations: &Stations,
        lanes: u8,
        sums: &mut [Moments],
    ) -> Result<()> {
        let (own, other) = (&self.factors[self.side], &self.factors[self.side.other()]);

        if self.corners == 3 {
            let functional = joined(product.isa, other.functional, own.functional);
            let plain = own.functional.is_empty() && other.functional.is_empty();
            let seen = Seen {
                corners: own.corners,
                side: self.side,
                from: stations,
                functional: functional.as_ref().or(other.functional.first()).filter(|_| !plain),
                second: own.functional.first().filter(|_| functional.is_none()),
                normal: !plain && own.normal_only && other.functional.is_empty(),
                noise: &self.noise,
                tolerance: self.panels.tolerance,
                lanes,
                undecayed: self.undecayed,
                reduced: self.reduced,
                shapes: own.shapes(),
            };
            if product.kernel.triangle(product.isa, &seen, sums) {
                return Ok(());
            }
            if self.reduced {
                let mut laplace = [Moments::default()];
                Laplace::default().triangle(product.isa, &seen, &mut laplace);
                for (sum, part) in sums[0].iter_mut().flatten().zip(laplace[0].iter().flatten()) {
                    *sum = *sum - *part;
                }
            }
        }
        for (point, weights) in stations.iter() {
            planes!(means = [[Lanes::ZERO; 3]; sums.len()]);
            let lanes = lanes
                & weights.iter().fold(0, |used, weight| used | Lanes::ZERO.less(weight.abs()));
            self.quadrature(product, point, lanes, &mut means)?;
            for (sums, means) in sums.iter_mut().zip(&means) {
                for (a, b) in
                    (0..weights.len()).flat_map(|a| (0..own.shapes()).map(move |b| (a, b)))
                {
                    sums[a][b] = means[b].mul_add(weights[a], sums[a][b]);
                }
            }
        }
        Ok(())
    }

    /// Likewise under a `march` over the other side. Returns the lanes that it declines.
    pub fn add_marched(
        &self,
        product: &mut ProductRule,
        march: &March,
        sums: &mut [Moments],
    ) -> Result<u8> {
        let (isa, lanes) = (product.isa, march.lanes);
        let sharing = if march.own.corners == 3 && sums.len() <= SPARE_PLANES {
            Sharing::Alike
        } else {
            Sharing::All
        };
        let mut declined = lanes;
        if sharing == Sharing::All || lanes.count_ones() > LONELY {
            declined = cover(isa, &March { sharing, ..*march }, &mut |stations| {
                self.add(product, stations, lanes, sums)
            })?;
        }
        if sharing == Sharing::Alike {
            let left = core::mem::take(&mut declined);
            for lane in (0..LANES).filter(|lane| left >> lane & 1 != 0) {
                declined |= u8::from(!self.set_lane(product, march, lane, sums)?) << lane;
            }
        }
        Ok(declined)
    }

    /// Sets the sums of one `lane`, by a march that takes all lanes. Returns false if that declines.
    fn set_lane(
        &self,
        product: &mut ProductRule,
        march: &March,
        lane: usize,
        sums: &mut [Moments],
    ) -> Result<bool> {
        let corners =
            self.factors.map(|factor| factor.corners.map(|corner| Triple::splat(corner.get(lane))));
        let functionals = self
            .factors
            .map(|factor| factor.functional.first().map(|functional| functional.of(lane)));
        let factors = Sides::from_fn(|side| Factor {
            corners: &corners[side],
            functional: functionals[side].as_slice(),
            ..self.factors[side]
        });
        let alone = Potential { factors, noise: Lanes::splat(self.noise.0[lane]), ..*self };
        let own = Simplices { at: &corners[self.side.other()], ..march.own };
        let march = March {
            own,
            partner: alone.simplices(),
            lanes: u8::MAX,
            sharing: Sharing::One,
            ..*march
        };
        let parts = &mut [Moments::default(); SPARE_PLANES][..sums.len()];
        let declined = cover(product.isa, &march, &mut |stations| {
            alone.add(product, stations, u8::MAX, parts)
        })?;
        for (sum, part) in sums.iter_mut().flatten().flatten().zip(parts.iter().flatten().flatten())
        {
            sum.0[lane] = part.sum();
        }
        Ok(declined == 0)
    }

    fn quadrature(
        &self,
        product: &mut ProductRule,
        point: &Triple,
        lanes: u8,
        means: &mut [[Lanes; 3]],
    ) -> Result<()> {
        let own = &self.factors[self.side];
        let march = March {
            own: self.simplices(),
            partner: Simplices { corners: 1, at: &[*point; 3] },
            linear: own.linear,
            panels: self.panels,
            order: 0,
            scale: None,
            lanes,
            clearances: CLEARANCES,
            blur: 0.0,
            cutting: false,
            sharing: Sharing::All,
        };
        let declined = cover(product.isa, &march, &mut |stations| {
            product.add_stations(&self.factors, self.side, stations, point, means);
            Ok(())
        })?;
        for lane in (0..LANES).filter(|lane| declined >> lane & 1 != 0) {
            let polar = Polar {
                isa: product.isa,
                kernel: product.kernel,
                simplex: Simplex {
                    corners: self.corners,
                    at: own.corners.map(|c| Point(c.get(lane))),
                },
                linear: own.linear,
                side: self.side,
                functionals: self
                    .factors
                    .map(|factor| factor.functional.first().map(|f| f.of(lane))),
                panels: self.panels,
                noise: self.noise.0[lane],
            };
            planes!(sums = [[Lanes::ZERO; 3]; means.len()]);
            polar.integrate(Point(point.get(lane)), &mut sums)?;
            for (mean, sum) in means.iter_mut().flatten().zip(sums.iter().flatten()) {
                mean.0[lane] = sum.sum();
            }
        }
        Ok(())
    }
}
