//! Grids of directions in the first octant, or in the plane the first quadrant.

use crate::error::Result;
use crate::memory::Arena;
use crate::simd::{LANES, Lanes, Triple};
use core::f64::consts::{FRAC_PI_2, PI};

/// The size of a grid. The plane has one ring.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counts {
    pub rings: usize,
    pub meridians: usize,
}

impl Counts {
    /// The fewest that resolve functions of this `degree`.
    pub(super) fn resolving(degree: usize, dimension: usize) -> Self {
        Self { rings: if dimension == 2 { 1 } else { degree / 2 + 1 }, meridians: degree / 2 + 1 }
    }

    pub(super) fn len(self) -> usize {
        self.rings * self.meridians
    }

    /// The vectors that hold one ring.
    pub fn per_ring(self) -> usize {
        self.meridians.div_ceil(LANES)
    }

    pub fn chunks(self) -> usize {
        self.rings * self.per_ring()
    }
}

/// A ring's angle from z, or a meridian's from x, with its weight in a mean.
#[derive(Clone, Copy, Default)]
pub(super) struct Angle {
    pub radians: f64,
    pub cos: f64,
    pub sin: f64,
    pub weight: f64,
}

impl Angle {
    const EQUATOR: Self = Self { radians: FRAC_PI_2, cos: 0.0, sin: 1.0, weight: 1.0 };

    fn new(radians: f64, weight: f64) -> Self {
        let (sin, cos) = libm::sincos(radians);
        Self { radians, cos, sin, weight }
    }

    /// The middle of part `j` of a right angle in `n` parts.
    pub fn even(j: usize, n: usize) -> Self {
        Self::new((j as f64 + 0.5) / n as f64 * FRAC_PI_2, 1.0 / n as f64)
    }

    /// Node `j` of the 2n of Gauss and Legendre in the cosine, by Newton's method in the angle.
    fn gaussian(j: usize, n: usize) -> Self {
        let order = (2 * n) as f64;
        let (mut radians, mut slope) = (PI * (j as f64 + 0.75) / (order + 0.5), 1.0);
        for _ in 0..6 {
            let ((sin, cos), mut last) = (libm::sincos(radians), 1.0);
            let value = (1..2 * n).fold(cos, |value, l| {
                let next = cos * value + (cos * value - last) * l as f64 / (l + 1) as f64;
                last = value;
                next
            });
            slope = order * (cos * value - last) / sin;
            radians -= value / slope;
        }
        Self::new(radians, 2.0 / (slope * slope))
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Directions<'a> {
    pub rings: &'a [Angle],
    pub meridians: &'a [Angle],
}

impl<'a> Directions<'a> {
    fn new(counts: Counts, ring: fn(usize, usize) -> Angle, arena: &mut Arena<'a>) -> Result<Self> {
        let Counts { rings, meridians } = counts;
        Ok(Self {
            rings: arena.build(rings, |j| {
                if rings < meridians { Angle::EQUATOR } else { ring(j, rings) }
            })?,
            meridians: arena.build(meridians, |j| Angle::even(j, meridians))?,
        })
    }

    /// A grid to interpolate from.
    pub fn even(counts: Counts, arena: &mut Arena<'a>) -> Result<Self> {
        Self::new(counts, Angle::even, arena)
    }

    /// A grid whose mean is exact for twice the degree that it resolves.
    pub fn gaussian(counts: Counts, arena: &mut Arena<'a>) -> Result<Self> {
        Self::new(counts, Angle::gaussian, arena)
    }

    /// Eight directions of a ring, and their weights. Those that pad the ring have none.
    pub fn chunk(&self, chunk: usize) -> (Triple, Lanes) {
        let per_ring = self.meridians.len().div_ceil(LANES);
        let (ring, mut directions, mut weights) =
            (self.rings[chunk / per_ring], Triple::ZERO, Lanes::ZERO);
        for (lane, meridian) in
            self.meridians[chunk % per_ring * LANES..].iter().take(LANES).enumerate()
        {
            directions.set(lane, [ring.sin * meridian.cos, ring.sin * meridian.sin, ring.cos]);
            weights.0[lane] = ring.weight * meridian.weight;
        }
        (directions, weights)
    }
}
