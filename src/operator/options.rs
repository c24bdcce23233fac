//! How a matrix is built.

use crate::error::{Result, ensure};
use crate::quadrature::MAX_ORDER;
use crate::simd::Simd;

/// The paper's method, with each parameter given. It suits only quasi-uniform meshes.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fixed {
    /// The degree θ of the interpolation, from 1 to 15.
    pub degree: usize,
    /// The admissibility parameter η, up to 64.
    pub eta: f64,
    /// The maximal level, up to 20 per dimension; if none, the paper's rule chooses it.
    pub max_level: Option<usize>,
    /// The constant C_rk of that rule.
    pub c_rk: f64,
    /// Gauss points per direction for elements that lie apart, from 1 to 20.
    pub regular_order: usize,
    /// Likewise for elements that touch.
    pub singular_order: usize,
}

impl Fixed {
    /// This degree, with the paper's other settings for its sphere.
    pub fn new(degree: usize) -> Self {
        Self { degree, eta: 2.0, max_level: None, c_rk: 2.0, regular_order: 3, singular_order: 5 }
    }
}

/// How the accuracy is set.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Accuracy {
    /// The relative error |Ãx - Ax| / |Ax| of a product, from 1e-11 to 0.1. The library chooses
    /// everything else.
    Tolerance(f64),
    /// By hand.
    Fixed(Fixed),
}

/// What becomes of near entries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum NearField {
    /// Recomputed for point sums of cheap kernels or of many wavelengths, and for a matrix that is
    /// applied once; else stored.
    #[default]
    Auto,
    /// Computed in the build.
    Stored,
    /// Computed again in each product.
    Recomputed,
}

/// How a matrix is built.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// By default a tolerance of 1e-6.
    pub accuracy: Accuracy,
    /// What becomes of near entries.
    pub near_field: NearField,
    /// How often the matrix will be applied, if known; else 0. It guides the cost model.
    pub products: usize,
    /// With a tolerance: the mean number of unknowns per leaf, or 0 to let the cost model choose.
    pub leaf_size: usize,
    /// The path through the vector kernels.
    pub simd: Simd,
    /// The part of the matrix to build, counted from 0.
    pub part: usize,
    /// The number of parts. With more than one, products go through [`crate::Running`].
    pub parts: usize,
    pub(crate) tightening: Tightening,
}

impl Default for Options {
    fn default() -> Self {
        Self::tolerance(1e-6)
    }
}

/// The factor on the tolerance, after a matrix that erred by `miss` times the tolerance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Tightening {
    pub factor: f64,
    pub miss: f64,
}

impl Options {
    /// The least tolerance that rounding errors leave room for.
    pub const LEAST_TOLERANCE: f64 = 1e-11;

    /// The defaults, with this tolerance.
    pub fn tolerance(tolerance: f64) -> Self {
        let accuracy = Accuracy::Tolerance(tolerance);
        Self {
            accuracy,
            near_field: NearField::Auto,
            products: 0,
            leaf_size: 0,
            simd: Simd::Auto,
            part: 0,
            parts: 1,
            tightening: Tightening { factor: 1.0, miss: f64::INFINITY },
        }
    }

    /// The defaults, with these parameters.
    pub fn fixed(fixed: Fixed) -> Self {
        Self { accuracy: Accuracy::Fixed(fixed), ..Self::default() }
    }

    pub(super) fn check(&self, dimension: usize) -> Result<()> {
        ensure!(
            self.part < self.parts && self.parts <= 1 << 24,
            InvalidArgument,
            "there is no part {} of {}",
            self.part,
            self.parts
        );
        let Fixed { degree, eta, max_level, c_rk, regular_order, singular_order } =
            match self.accuracy {
                Accuracy::Fixed(fixed) => fixed,
                Accuracy::Tolerance(tolerance) => {
                    ensure!(
                        tolerance > 0.0 && tolerance <= 0.1,
                        InvalidArgument,
                        "the tolerance is {tolerance}, not between 0 and 0.1"
                    );
                    let least = Self::LEAST_TOLERANCE;
                    ensure!(
                        tolerance >= least,
                        Tolerance,
                        "the tolerance {tolerance:e} cannot be reached: the least is {least:e}"
                    );
                    return Ok(());
                }
            };
        ensure!(
            (1..=15).contains(&degree),
            InvalidArgument,
            "the degree is {degree}, outside 1 to 15"
        );
        ensure!(eta > 0.0 && eta <= 64.0, InvalidArgument, "eta is {eta}, not between 0 and 64");
        ensure!(
            c_rk > 0.0 && c_rk.is_finite(),
            InvalidArgument,
            "c_rk is {c_rk}, not a positive number"
        );
        let (level, deepest) = (max_level.unwrap_or(0), 20 * dimension);
        ensure!(level <= deepest, InvalidArgument, "max_level is {level}, above {deepest}");
        for (order, name) in [(regular_order, "regular_order"), (singular_order, "singular_order")]
        {
            ensure!(
                (1..=MAX_ORDER).contains(&order),
                InvalidArgument,
                "{name} is {order}, outside 1 to {MAX_ORDER}"
            );
        }
        Ok(())
    }
}
