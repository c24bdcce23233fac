//! What a level's tables will be like, before any is made.

use crate::tuned::forecast::*;

/// What decides a level's ranks.
#[derive(Clone, Copy)]
pub(crate) struct Forecast {
    pub dimension: usize,
    /// The kernel's real numbers per pair of points.
    pub planes: usize,
    pub tolerance: f64,
    /// The wavenumber times the width of a cell.
    pub phase: f64,
    /// Whether the wave both oscillates and decays, so that its two parts need functions of their own.
    pub damped: bool,
    /// The longest side of the support boxes, in cells, and whether they are flat.
    pub extent: f64,
    pub flat: bool,
    /// The number of reflections and swaps that leave the level as it is.
    pub symmetries: usize,
}

impl Forecast {
    pub fn rank(&self) -> f64 {
        let digits = -libm::log10(self.tolerance);
        let points = digits + POINTS_OVER_DIGITS + POINTS_PER_RADIAN * self.phase;
        let shape = match (self.dimension, self.flat) {
            (2, _) => PLANAR_RANK,
            (_, true) => FLAT_RANK,
            _ => SPATIAL_RANK,
        };
        let tensor = match self.planes {
            ..=2 => 1.0,
            3..=9 => TENSOR_RANK,
            _ => STRESS_RANK,
        };
        let damping = if self.damped { DAMPED_RANK } else { 1.0 };
        let overhang = (self.extent - USUAL_EXTENT).max(0.0) * (digits - 3.0).max(0.0);
        (shape.at(points) * self.extent * tensor * damping * libm::exp(OVERHANG_RANK * overhang))
            .max(8.0)
    }

    /// For a level of waves: the degree of its couplings.
    fn wave_degree(&self) -> f64 {
        let axes = (self.dimension - usize::from(self.flat && self.dimension == 3)) as f64;
        let excess = libm::cbrt(self.phase * libm::pow(libm::log10(self.tolerance), 2.0));
        WAVE_DEGREE[0] * self.phase * self.extent * libm::sqrt(axes) + WAVE_DEGREE[1] * excess
    }

    /// The directions of its fine grid, with their images.
    pub fn directions(&self) -> f64 {
        2.0 * libm::pow(self.wave_degree() + 3.0, (self.dimension - 1) as f64)
    }

    /// The time to make the couplings of so many `offsets` on that level.
    pub fn translator_time(&self, offsets: f64) -> f64 {
        LEAST_WAVE_TIME
            + offsets.min(8.0 + offsets / 6.0)
                * self.directions()
                * (8.0 + TERM_TIME * self.wave_degree())
    }

    /// What a product spends on a cluster of it, for one side.
    pub fn resampling_time(&self) -> f64 {
        self.directions()
            * (RESAMPLING_TIME[0] + RESAMPLING_TIME[1] * self.wave_degree().min(400.0))
    }

    /// The time to find one basis.
    pub fn basis_time(&self) -> f64 {
        let missing = (if self.dimension == 2 { 8.0 } else { 48.0 } / self.symmetries as f64)
            .min(MOST_ASYMMETRY);
        let planes = libm::cbrt(self.planes as f64);
        planes * (LEAST_BASIS_TIME + BASIS_TIME.at(self.rank()) * missing)
    }

    /// The numbers of a coupling before it is factored.
    pub fn numbers(&self) -> f64 {
        self.planes as f64 * self.rank() * self.rank()
    }

    /// The time to find the bases of so many `sides`, and to factor the couplings of so many `offsets`.
    pub fn planning_time(&self, sides: f64, offsets: f64) -> f64 {
        let classes = offsets.min(4.0 + 2.0 * offsets / self.symmetries as f64);
        sides * self.basis_time() + classes * self.numbers() * FACTOR_TIME
    }
}
