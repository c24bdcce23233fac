//! From a tolerance to the engine's settings: the error budget and the cost model.

use super::{Accuracy, Kernel, NearField, Options, Problem};
use crate::bem::{Kind, Quadrature, Trace};
use crate::error::Result;
use crate::linalg::Sides;
use crate::matrix::{Approximation, Goal, Precision, Settings};
use crate::simd::Isa;
use crate::tree::{Shape, paper_max_level};
use crate::tuned::budget::{
    CANCELLATION, DECAY_LENGTHS, FAR_SHARE, NOISE, PLANAR_SHARE, QUADRATURE_SHARE, ROUNDING_SHARE,
};
use crate::tuned::cost::{
    DIRECT_SHARE, ENTRY, FEW_LEAVES, LEAST_LEAF, MAX_WAVELENGTHS, OVERHANG, PLANAR_LEAF,
    SPATIAL_LEAF, TENSOR_LEAF, USUAL_PRODUCTS, WIDEST_CELL, WIDEST_CELL_LIMITS,
};

/// The distance over which a wave with this `damping` dies out.
pub(super) fn wave_reach(damping: f64) -> f64 {
    DECAY_LENGTHS / damping.abs()
}

#[derive(Clone, Copy)]
pub(super) struct Tuning {
    /// For the direct term. Images are never symmetric.
    pub settings: Settings,
    pub quadrature: Quadrature,
}

/// The widest cell that gets a basis.
fn widest_cell(kernel: Kernel, tolerance: f64) -> f64 {
    let Kernel::Helmholtz([real, imaginary]) = kernel else { return f64::INFINITY };
    let wavelength = core::f64::consts::TAU / real.abs();
    // A wave that dies out within the limit may be on a body of any size, and of too many cells.
    if wave_reach(imaginary) <= MAX_WAVELENGTHS * wavelength {
        return f64::INFINITY;
    }
    let (least, most) = WIDEST_CELL_LIMITS.into_inner();
    wavelength * WIDEST_CELL.at(-libm::log10(tolerance)).clamp(least, most)
}

impl Tuning {
    pub fn new(problem: &Problem, options: &Options) -> Result<Self> {
        let (traits, spaces) = (problem.kernel.traits(), Sides::new(problem.rows, problem.columns));
        let unknowns = spaces.map(|space| space.unknowns());
        let integrals = spaces
            .iter()
            .filter(|space| {
                matches!(space.kind, Kind::P0(_) | Kind::P1(_) | Kind::Quadrature { .. })
            })
            .count();
        let cheap = integrals == 0
            && problem.near.is_none()
            && matches!(problem.kernel, Kernel::Laplace)
            && problem.dimension() == 3;
        let store_near = match options.near_field {
            NearField::Auto => !cheap && options.products != 1,
            choice => choice == NearField::Stored,
        };
        let symmetric = traits.symmetric
            && problem.rows.same(&problem.columns)
            && problem.near.is_none_or(|near| near.symmetric());
        let isa = Isa::new(options.simd)?;
        let tolerance = match options.accuracy {
            Accuracy::Tolerance(tolerance) => tolerance,
            Accuracy::Fixed(fixed) => {
                let rule = || {
                    paper_max_level(
                        problem.dimension(),
                        unknowns.rows.min(unknowns.columns),
                        fixed.c_rk,
                        fixed.degree,
                    )
                };
                let shape = Shape::Uniform {
                    max_level: fixed.max_level.unwrap_or_else(rule),
                    eta: fixed.eta,
                };
                let approximation = Approximation::Interpolation { degree: fixed.degree };
                let settings = Settings {
                    isa,
                    shape,
                    approximation,
                    symmetric,
                    precision: Precision::Double,
                    store_near,
                };
                let quadrature = Quadrature::Fixed {
                    regular: fixed.regular_order,
                    singular: fixed.singular_order,
                };
                return Ok(Self { settings, quadrature });
            }
        };
        // With two derivatives, a smooth vector's product is what remains of terms that cancel,
        // and those grow as the elements shrink.
        let cancelling = spaces.iter().all(|space| space.trace != Trace::Value) && integrals > 0;
        let across = libm::pow(
            unknowns.rows.max(unknowns.columns) as f64,
            1.0 / (problem.dimension() - 1) as f64,
        );
        let tolerance = tolerance / if cancelling { (CANCELLATION * across).max(1.0) } else { 1.0 };

        // What a near entry costs over all products, in products of a stored entry.
        let assembly = ENTRY[integrals.max(usize::from(problem.near.is_some()))];
        let products = if options.products == 0 { USUAL_PRODUCTS } else { options.products as f64 };
        let entry = if store_near { 1.0 + assembly / products } else { assembly };

        let digits = 1.0 - libm::log10(tolerance);
        let balance = match problem.dimension() {
            2 => PLANAR_LEAF.at(digits),
            _ => SPATIAL_LEAF.at(digits) * if traits.components > 1 { TENSOR_LEAF } else { 1.0 },
        };
        let (best, sizes) =
            ((balance / libm::sqrt(entry)).max(LEAST_LEAF), unknowns.map(|n| n as f64));
        let leaf_size = match options.leaf_size {
            0 if libm::sqrt(sizes.rows * sizes.columns) <= FEW_LEAVES * best => {
                sizes.rows.max(sizes.columns).max(best)
            }
            0 => best,
            size => size as f64,
        };
        let direct = (DIRECT_SHARE * leaf_size * leaf_size) as usize;
        let widest = widest_cell(problem.kernel, tolerance);
        let shape = Shape::Adaptive { leaf_size, overhang: OVERHANG, direct, widest, stretch: 1.0 };
        let added = problem.jump != 0.0 || problem.diagonal.is_some() || problem.near.is_some();
        let bare = !added
            && integrals > 0
            && spaces.iter().filter(|space| space.trace == Trace::Normal).count() == 1;

        let share = FAR_SHARE * if problem.dimension() == 2 { PLANAR_SHARE } else { 1.0 };
        let approximation = Approximation::Compressed(Goal { tolerance: share * tolerance, bare });
        let settings = Settings {
            isa,
            shape,
            approximation,
            symmetric,
            precision: Precision::within(ROUNDING_SHARE * tolerance),
            store_near,
        };
        Ok(Self {
            settings,
            quadrature: Quadrature::Tolerance((QUADRATURE_SHARE * tolerance).max(NOISE)),
        })
    }

    /// Whether integrals have a tolerance of at `least` this.
    pub fn allows(&self, least: f64) -> bool {
        matches!(self.quadrature, Quadrature::Tolerance(tolerance) if tolerance >= least)
    }

    /// Gauss points per direction on a bilinear element.
    pub fn bilinear_order(&self) -> usize {
        match self.quadrature {
            Quadrature::Fixed { regular, .. } => regular,
            Quadrature::Tolerance(tolerance) => (1.5 - 0.45 * libm::log10(tolerance)) as usize,
        }
    }

    /// A generous estimate of what planning takes.
    pub fn workspace_bytes(&self, problem: &Problem, workers: usize) -> f64 {
        let (dimension, terms) = (problem.dimension() as f64, (1 << problem.mirrors.len()) as f64);
        let (traits, spaces) = (problem.kernel.traits(), Sides::new(problem.rows, problem.columns));
        let unknowns = spaces.iter().map(|space| space.unknowns() as f64).sum::<f64>();
        let geometry = |space: &crate::Space| {
            let per_face = if let Kind::Q1(_) = space.kind {
                224.0 * libm::pow(self.bilinear_order() as f64, 2.0)
            } else {
                100.0
            };
            56.0 * space.coordinates().len as f64
                + per_face * space.mesh().map_or(0, |mesh| mesh.faces) as f64
        };
        let added = problem.sparse.map_or(0, |sparse| sparse.values.len()) as f64
            + if problem.jump != 0.0 { 27.0 * unknowns } else { 3.0 * unknowns };
        let doubles = problem.doubles() as f64;
        let (clusters, partners, tables) = match (self.settings.shape, self.settings.approximation)
        {
            (Shape::Uniform { max_level, eta }, _) => {
                let clusters =
                    (0..=max_level).map(|l| unknowns.min(libm::exp2(l as f64 + 1.0))).sum::<f64>();
                let degree =
                    if let Approximation::Interpolation { degree } = self.settings.approximation {
                        degree
                    } else {
                        0
                    };
                let k = libm::pow(degree as f64 + 1.0, dimension) + 16.0;
                let work = 80.0 * doubles * doubles * k * k;
                (clusters, 2.0 * libm::pow(4.0 + 7.0 / eta, dimension - 1.0), work * workers as f64)
            }
            (Shape::Adaptive { leaf_size, .. }, approximation) => {
                let tolerance =
                    if let Approximation::Compressed(Goal { tolerance, .. }) = approximation {
                        tolerance
                    } else {
                        1.0
                    };
                let (smooth, waves) =
                    (4.0 - 1.5 * libm::log10(tolerance), f64::from(traits.wavenumber > 0.0));
                let points = smooth + 6.0 * waves;
                let (k, rank) = (
                    libm::pow(points, dimension),
                    libm::pow(smooth + 3.0 * waves, dimension - 1.0) * doubles,
                );
                let range = k.min(5.0 * points * points + 96.0);
                let bases = 10.0 * range * (3.0 * k + 6.0 * range) * workers.min(4) as f64;
                let couplings = 800.0 * rank * rank * libm::log2(8.0 + unknowns / leaf_size);
                (
                    1.5 * unknowns / leaf_size + 64.0,
                    60.0,
                    if unknowns > 4.0 * leaf_size { bases + couplings } else { 0.0 },
                )
            }
        };
        let lists = 250.0 * unknowns + clusters * (500.0 + 80.0 * partners.min(unknowns));
        let shared = (1 << 21) as f64 * workers as f64 * doubles + 64.0 * added;
        terms * (lists + tables + spaces.iter().map(geometry).sum::<f64>()) + shared
    }
}
