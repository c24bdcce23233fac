//! From a tolerance to the engine's settings: the error budget and the cost model.

use super::{Accuracy, Kernel, NearField, Options, Problem};
use crate::basis::Forecast;
use crate::bem::{Geometry, Kind, Quadrature, Space, Trace};
use crate::error::Result;
use crate::linalg::Sides;
use crate::matrix::{Approximation, Goal, Precision, Prices, Settings};
use crate::parallel::Team;
use crate::simd::Isa;
use crate::tree::{Oscillation, Shape, paper_max_level};
use crate::tuned::budget::{
    CANCELLATION, CANCELLING_PHASE, COARSE_SHARE, DECAY_LENGTHS, DEGREE_OVER_DIGITS, EDGE_CREDIT,
    FAR_SHARE, LEAST_MAGNIFICATION, NOISE, PLANAR_SHARE, QUADRATURE_SHARE, RADIATION_SHARE,
    ROUNDING_SHARE, SINGLE_TOLERANCE, SITE_TOLERANCES, TOLERANCE_PER_SPREAD,
};
use crate::tuned::cost::{
    DIRECT_SHARE, ENTRY, FIELD_LEAF, LEAST_LEAF, LISTED_LEAF, OVERHANG, PLANAR_LEAF, SHORT_REACH,
    SITE_ENTRY, SPARSE_WAVES, SPATIAL_LEAF, TENSOR_LEAF, USUAL_PRODUCTS, WAVES_FROM,
};

use crate::tuned::forecast::{
    CACHED_BYTES, CACHED_SHARE, EVEN_SPREAD, FAR_POINTS, FEW_PRODUCTS, FRESH_TIME, HOST_ENTRY_TIME,
    LEAST_FAR_TIME, PAIR_TIME, RIM_ELEMENTS, SINGLE_TIME, VALUE_TIME, stored_time,
};

/// A tree that is only its root.
const DENSE: Shape = Shape::Uniform { max_level: 0, eta: 2.0 };

#[derive(Clone, Copy)]
pub(super) struct Tuning {
    pub settings: Settings,
    pub quadrature: Quadrature,
    /// The nanoseconds for an entry of three digits.
    pub entry_time: f64,
}

/// The levels that get plane waves, if any can.
fn oscillation(kernel: Kernel, tolerance: f64) -> Option<Oscillation> {
    let [real, imaginary] = kernel.wave()?;
    let (wavelength, wavenumber) =
        (core::f64::consts::TAU / real.abs(), libm::hypot(real, imaginary));
    let from = wavelength * WAVES_FROM.at(-libm::log10(tolerance));
    (DECAY_LENGTHS / imaginary.abs() > SHORT_REACH * wavelength).then_some(Oscillation {
        from,
        wavenumber,
        apart: [0; _],
    })
}

/// The sides that take a derivative. Both of Maxwell's do, if only to find the charge.
pub(super) fn derivatives(problem: &Problem) -> usize {
    [problem.rows, problem.columns]
        .iter()
        .filter(|space| space.takes()[1] || problem.kernel.is_maxwell())
        .count()
}

/// With two derivatives, a smooth vector's product is what remains of terms that cancel. Those grow as
/// the elements shrink, beside the body or beside a wavelength.
fn cancellation(problem: &Problem) -> f64 {
    if derivatives(problem) < 2 {
        return 1.0;
    }
    let unknowns = problem.rows.unknowns().max(problem.columns.unknowns()) as f64;
    let phase = if let Some([real, _]) = problem.kernel.wave() {
        real.abs() * problem.extent()
    } else {
        0.0
    };
    (CANCELLATION * libm::pow(unknowns, 1.0 / (problem.dimension() - 1) as f64)
        / (1.0 + CANCELLING_PHASE * phase))
        .max(1.0)
}

/// A level with all symmetries and no waves, for a far field of this `tolerance`.
pub(super) fn typical_level(problem: &Problem, tolerance: f64) -> Forecast {
    let dimension = problem.dimension();
    let (planes, derivatives) = match (problem.kernel.is_elastic(), derivatives(problem)) {
        (true, 0) => (6, 0),
        (true, 1) => (18, 0),
        (true, _) => (36, 0),
        (_, derivatives) => (problem.traits().pattern().planes(), derivatives),
    };
    let tolerance = COARSE_SHARE * tolerance
        / libm::pow(DEGREE_OVER_DIGITS - libm::log10(tolerance), derivatives as f64);
    Forecast {
        dimension,
        planes,
        tolerance,
        phase: 0.0,
        damped: false,
        extent: 1.0,
        flat: false,
        symmetries: if dimension == 2 { 8 } else { 48 },
    }
}

/// The mean number of triangles in a constant element, from some of them; and 1 for other spaces.
fn triangles(space: &Space) -> f64 {
    let Kind::P0(mesh) = space.kind else { return 1.0 };
    let sample = (0..mesh.faces).step_by((mesh.faces / 256) | 1).filter(|_| mesh.corners == 4);
    1.0 + sample.clone().filter(|&f| mesh.face(f).len() == 4).count() as f64
        / sample.count().max(1) as f64
}

/// The greater [`Geometry::spread`] of these; infinite between points, which may lie at any distance.
pub(super) fn spread(problem: &Problem, geometries: Sides<&Geometry>, team: Team) -> Result<f64> {
    if geometries.iter().all(|geometry| geometry.corners == 1) {
        return Ok(f64::INFINITY);
    }
    let rows = geometries.rows.spread(team)?;
    Ok(if problem.rows.same(&problem.columns) {
        rows
    } else {
        rows.max(geometries.columns.spread(team)?)
    })
}

/// The nanoseconds for a typical near entry.
fn entry_time(problem: &Problem, tolerance: f64, spread: f64) -> f64 {
    let (planar, planes) = (problem.dimension() == 2, problem.traits().pattern().planes() as f64);
    let mut time = match problem.kernel {
        Kernel::Laplace => {
            if planar {
                VALUE_TIME.planar
            } else {
                VALUE_TIME.laplace
            }
        }
        Kernel::Helmholtz(_) if planar => VALUE_TIME.hankel,
        Kernel::Helmholtz(_) | Kernel::Maxwell(_) | Kernel::Yukawa(_) => VALUE_TIME.wave,
        Kernel::Kelvin { .. } | Kernel::Stokes(_) => VALUE_TIME.elastic,
        Kernel::Custom(_) => VALUE_TIME.custom + planes,
    };
    let points = FAR_POINTS.at(-libm::log10(tolerance)).max(1.0);
    let (points, mut pairs) = (if planar { libm::sqrt(points) } else { points }, 0.0);
    for space in [problem.rows, problem.columns] {
        let elements = match space.kind {
            Kind::P0(_) => triangles(&space),
            Kind::Edges(..) | Kind::Quadrature { .. } => 1.0,
            Kind::P1(_) | Kind::Q1(_) => {
                if planar {
                    1.0
                } else {
                    2.5
                }
            }
            _ => continue,
        };
        (time, pairs) = (time * elements * points, elements * f64::max(pairs, 1.0));
    }
    let single = matches!((problem.kernel, problem.rows.kind), (Kernel::Laplace, Kind::P0(_)))
        && !planar
        && spread <= EVEN_SPREAD
        && QUADRATURE_SHARE * tolerance >= SINGLE_TOLERANCE;
    match problem.near {
        Some(_) => HOST_ENTRY_TIME,
        None => (time + PAIR_TIME * pairs) * if single { SINGLE_TIME } else { 1.0 },
    }
}

/// What entries cost the host, in a `symmetric` matrix or not, whose near field is `stored` or not.
fn prices(
    problem: &Problem,
    options: &Options,
    tolerance: f64,
    spread: f64,
    symmetric: bool,
    stored: bool,
) -> Prices {
    let (time, planes) =
        (entry_time(problem, tolerance, spread), problem.traits().pattern().planes() as f64);
    let products = if options.products == 0 { FEW_PRODUCTS } else { options.products as f64 };
    let share = if symmetric { 0.5 } else { 1.0 };
    let bytes = Precision::within(ROUNDING_SHARE * tolerance) as usize;
    let storing = planes * stored_time(bytes, products);
    let (kept, again) = (share * (time + storing), share * products * (time + planes * FRESH_TIME));
    let entries = problem.rows.unknowns() as f64 * problem.columns.unknowns() as f64;
    let cached = share * entries * planes * bytes as f64 <= CACHED_BYTES;
    let keeping = if cached { share * (time + CACHED_SHARE * storing) } else { kept };
    let dense_stored =
        if options.near_field == NearField::Auto { stored || keeping < again } else { stored };
    let entry = |stored: bool| if stored { kept } else { again };
    let least = entry_time(problem, 1.0, spread);
    let passes = share * if stored { 1.0 } else { products };
    let has_rim = |space: &&Space| matches!(space.kind, Kind::P1(_)) && problem.dimension() == 3;
    let sides = [problem.rows, problem.columns].iter().filter(has_rim).count();
    let rim = if problem.near.is_some() { 1.0 } else { libm::pow(RIM_ELEMENTS, sides as f64) };
    Prices {
        products,
        entry: entry(stored) + passes * time * (rim - 1.0),
        rules: passes * (time - least) * rim,
        dense_entry: entry(dense_stored),
        dense_stored,
    }
}

impl Tuning {
    /// That of a problem's first term.
    pub fn of_first(problem: &Problem, options: &Options) -> Result<Self> {
        Self::new(
            &problem.each_term().next().map_or(*problem, |(_, alone)| alone),
            options,
            f64::INFINITY,
        )
    }

    /// For columns that may be `reflected`, in a root with these `walls`.
    pub fn placed(mut self, reflected: bool, walls: [Option<f64>; 3]) -> Self {
        self.settings.symmetric &= !reflected;
        if let Shape::Adaptive { walls: own, .. } = &mut self.settings.shape {
            *own = walls;
        }
        self
    }

    /// That of a `problem` of one kernel, in the same place as this one.
    pub fn again(self, problem: &Problem, options: &Options, spread: f64) -> Result<Self> {
        let walls =
            if let Shape::Adaptive { walls, .. } = self.settings.shape { walls } else { [None; 3] };
        Ok(Self::new(problem, options, spread)?.placed(!self.settings.symmetric, walls))
    }

    /// For a `problem` of one kernel, with this [`spread`]; infinite if it is not known.
    pub fn new(problem: &Problem, options: &Options, spread: f64) -> Result<Self> {
        let (traits, spaces) = (problem.traits(), Sides::new(problem.rows, problem.columns));
        let unknowns = spaces.map(|space| space.unknowns());
        let integrals = spaces
            .iter()
            .filter(|space| {
                matches!(
                    space.kind,
                    Kind::P0(_) | Kind::P1(_) | Kind::Edges(..) | Kind::Quadrature { .. }
                )
            })
            .count();
        let cheap = integrals == 0
            && problem.near.is_none()
            && problem.dimension() == 3
            && match problem.kernel {
                // Beside so large a far field, storing would multiply the memory for little gain.
                Kernel::Helmholtz([real, _]) => {
                    let wavelengths = real.abs() * problem.extent() / core::f64::consts::TAU;
                    options.products == 0
                        && wavelengths > SHORT_REACH
                        && (unknowns.columns as f64) < SPARSE_WAVES * wavelengths * wavelengths
                }
                // These take about as long to compute as their entries take to read.
                kernel => matches!(kernel, Kernel::Laplace) || kernel.is_elastic(),
            };
        let store_near = match options.near_field {
            NearField::Auto => !cheap && !problem.radiates() && options.products != 1,
            choice => choice == NearField::Stored,
        };
        let symmetric = traits.symmetric
            && problem.rows.same(&problem.columns)
            && problem.near.is_none_or(|near| near.symmetric());
        let (isa, entry_time) = (Isa::new(options.simd)?, entry_time(problem, 1e-3, spread));
        let tolerance = match options.accuracy {
            Accuracy::Tolerance(tolerance) => tolerance * options.tightening.factor,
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
                let shape = if problem.radiates() { DENSE } else { shape };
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
                return Ok(Self { settings, quadrature, entry_time });
            }
        };
        if problem.radiates() {
            let (approximation, precision) = (
                Approximation::Interpolation { degree: 1 },
                Precision::within(ROUNDING_SHARE * tolerance),
            );
            let settings =
                Settings { isa, shape: DENSE, approximation, symmetric, precision, store_near };
            return Ok(Self {
                settings,
                quadrature: Quadrature::Tolerance(RADIATION_SHARE * tolerance),
                entry_time,
            });
        }
        let cancelling = if integrals > 0 { cancellation(problem) } else { 1.0 };
        let tolerance = tolerance / cancelling;

        // What a near entry costs over all products, in products of a stored entry.
        let assembly = ENTRY[integrals.max(usize::from(problem.near.is_some()))]
            * if problem.near.is_some() { 1.0 } else { spaces.iter().map(triangles).product() };
        let products = if options.products == 0 { USUAL_PRODUCTS } else { options.products as f64 };
        let sited =
            cheap && derivatives(problem) == 0 && traits.size().rows == traits.size().columns;
        let recomputed = match problem.kernel {
            Kernel::Laplace if sited && QUADRATURE_SHARE * tolerance >= SITE_TOLERANCES[0] => {
                SITE_ENTRY.rough
            }
            Kernel::Laplace if sited => SITE_ENTRY.laplace,
            kernel if sited && kernel.is_elastic() => SITE_ENTRY.kelvin,
            _ => assembly,
        };
        let entry = if store_near { 1.0 + assembly / products } else { recomputed };

        let digits = 1.0 - libm::log10(tolerance);
        let balance = match problem.dimension() {
            2 => PLANAR_LEAF.at(digits),
            _ if problem.kernel.is_maxwell() => SPATIAL_LEAF.at(digits) * FIELD_LEAF,
            _ => {
                SPATIAL_LEAF.at(digits)
                    * if traits.size() != Sides::both(1) { TENSOR_LEAF } else { 1.0 }
            }
        };
        // With cheap entries and few products, listing the far blocks counts too.
        let listing =
            if integrals == 0 && !store_near { LISTED_LEAF / libm::sqrt(products) } else { 0.0 };
        let balance = libm::hypot(balance, listing);
        let prices = prices(problem, options, tolerance, spread, symmetric, store_near);
        let least_planning = typical_level(problem, FAR_SHARE * tolerance).planning_time(1.0, 40.0);
        let (best, sizes) =
            ((balance / libm::sqrt(entry)).max(LEAST_LEAF), unknowns.map(|n| n as f64));
        let leaf_size = match options.leaf_size {
            // No level could pay, and the tree would cost a share of so small a matrix.
            0 if sizes.rows * sizes.columns * prices.dense_entry
                <= least_planning + LEAST_FAR_TIME =>
            {
                sizes.rows.max(sizes.columns).max(best)
            }
            0 => best,
            size => size as f64,
        };
        let direct = (DIRECT_SHARE * leaf_size * leaf_size) as usize;
        let waves = oscillation(problem.kernel, tolerance);
        let shape = Shape::Adaptive {
            leaf_size,
            overhang: OVERHANG,
            direct,
            waves,
            separation: 1,
            stretch: 1.0,
            walls: [None; 3],
        };
        let added = problem.jump != 0.0 || problem.diagonal.is_some() || problem.near.is_some();
        let bare = !added
            && !problem.kernel.is_maxwell()
            && integrals > 0
            && spaces
                .iter()
                .filter(|space| {
                    !space.takes()[0]
                        && !matches!(space.trace, Trace::Gradient | Trace::Stress | Trace::Pressure)
                })
                .count()
                == 1;

        let share = match problem.dimension() {
            2 => FAR_SHARE * PLANAR_SHARE,
            _ if spaces.iter().all(|space| matches!(space.kind, Kind::Edges(..))) => {
                FAR_SHARE * EDGE_CREDIT.min(cancelling / LEAST_MAGNIFICATION)
            }
            _ => FAR_SHARE,
        };
        let approximation = Approximation::Compressed(Goal {
            tolerance: share * tolerance,
            bare,
            on_mesh: integrals > 0
                && problem.rows.mesh().zip(problem.columns.mesh()).is_some_and(|(a, b)| a.same(&b)),
            row_size: None,
            prices: (options.leaf_size == 0).then_some(prices),
        });
        // A derivative or a decay leaves a row few entries that count.
        let even = derivatives(problem) == 0
            && (matches!(problem.kernel, Kernel::Laplace | Kernel::Helmholtz([_, 0.0]))
                || problem.kernel.is_elastic());
        // Nothing is known of how a host's entries fall off, and its whole numbers stay exact. Nor can two bytes hold both
        // the nearest and the farthest entries of an element that is much smaller than others in its block.
        let precision = match problem.near.is_none() && spread * TOLERANCE_PER_SPREAD <= tolerance {
            true => Precision::of_panels(ROUNDING_SHARE * tolerance, even),
            false => Precision::within(ROUNDING_SHARE * tolerance),
        };
        let settings = Settings { isa, shape, approximation, symmetric, precision, store_near };
        Ok(Self {
            settings,
            quadrature: Quadrature::Tolerance((QUADRATURE_SHARE * tolerance).max(NOISE)),
            entry_time,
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
}
