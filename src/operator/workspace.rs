//! The size of the workspace, estimated from the problem's counts alone.

use super::tuning::{Tuning, derivatives, typical_level};
use super::{Kernel, Options, Problem, Term};
use crate::bem::{Kind, Space, Trace};
use crate::error::{Result, ensure};
use crate::linalg::{Side, Sides};
use crate::matrix::{Approximation, PANEL, Precision, Settings};
use crate::memory::ALIGNMENT;
use crate::tree::Shape;
use crate::tuned::cost::OVERHANG;
use crate::tuned::forecast::FACTORED_SHARE;

/// Bytes per unknown, for its place in the trees and while they are made, and for its support then; per
/// cluster; and per block of a cluster.
const UNKNOWN: f64 = 58.0;
const SUPPORT: f64 = 24.0;
const CLUSTER: f64 = 500.0;
const BLOCK: f64 = 20.0;

/// Bytes per block of a cluster, to share its near field with other terms.
const SHARED_BLOCK: f64 = 60.0;

/// How far the stated size may exceed the near field, unless planning needs more; and the fewest leaves that a row has there.
const BEYOND_NEAR: f64 = (32 << 20) as f64;
const LEAST_NEAR_LEAVES: f64 = 3.0;

/// Counts do not tell how symmetric the levels will be, nor how far supports reach out of their cells. So one worker gets
/// this many times a typical level's room, by the kernel, and `wide` times more for derivatives and hat functions; but
/// the stated size is at most the second times the ample one. Both are fitted to even meshes of seven shapes.
const MARGIN: Margin = Margin { wave: 2.0, decay: 4.0, other: 3.0, wide: 1.5 };
const MOST_OVER_AMPLE: f64 = 1.5;

struct Margin {
    wave: f64,
    decay: f64,
    other: f64,
    wide: f64,
}

/// What any problem takes, and each worker besides its panel.
const LEAST: f64 = (2 << 20) as f64;
const WORKER: f64 = (1 << 20) as f64;

/// Bytes per squared rank of a basis, and of its making; and per number of a coupling's making.
const BASIS: f64 = 24.0;
const REDUCTION: f64 = 140.0;
const FACTORING: f64 = 32.0;

/// Bytes per double of a vector, for the scratch of a product.
const CHECKING: f64 = 200.0;

/// Bytes per squared radian across the body, for a product's waves and for making a coupling of them.
const WAVE_SCRATCH: f64 = 6000.0;
const WAVE_WORK: f64 = 40.0;
/// The couplings of a level that the plan keeps; the build makes their reflections.
const KEPT_COUPLINGS: f64 = 80.0;

/// The bytes of a space in the library's own form.
fn geometry(space: &Space, tuning: &Tuning) -> f64 {
    let per_face = match space.kind {
        Kind::Q1(_) => 224.0 * (tuning.bilinear_order() * tuning.bilinear_order()) as f64,
        _ => 100.0,
    };
    let factors = if let Trace::Factors(_) | Trace::Combined(_) = space.trace { 64.0 } else { 0.0 };
    factors * space.unknowns() as f64
        + 56.0
            * space.coordinates().len.max(
                space.unknowns()
                    * usize::from(space.is_field() || matches!(space.kind, Kind::Edges(..))),
            ) as f64
        + per_face * space.mesh().map_or(0, |mesh| mesh.faces) as f64
}

/// Whether a term is its kernel and nothing more.
fn is_bare(term: &Term) -> bool {
    term.coefficient == [1.0, 0.0]
        && term.normal == [0.0; 3]
        && term.factors().iter().all(Option::is_none)
}

/// Whether all coordinates agree along some axis, and no derivative is taken.
fn lies_flat(problem: &Problem) -> bool {
    let points = || {
        let lists = [problem.rows, problem.columns].map(|space| space.coordinates());
        lists.into_iter().flat_map(|list| (0..list.len).map(move |i| list.get(i)))
    };
    let is_level = |axis: usize| points().zip(points().skip(1)).all(|(a, b)| a[axis] == b[axis]);
    derivatives(problem) == 0 && problem.dimension() == 3 && (0..3).any(is_level)
}

pub(crate) struct Sizes {
    /// Enough for even geometry, and little more than the matrix. It may not hold all couplings, nor all workers' tables.
    pub stated: usize,
    /// Enough for those too.
    #[cfg_attr(not(any(feature = "std", feature = "capi")), expect(dead_code))]
    pub ample: usize,
}

pub(super) fn sizes(problem: &Problem, options: &Options, workers: usize) -> Result<Sizes> {
    let (images, workers) = ((1 << problem.mirrors.len()) as f64, workers.max(1) as f64);
    let several = images > 1.0 || problem.terms.len() > 1 || !problem.terms.iter().all(is_bare);
    let mut all = Need::default();
    for (term, alone) in problem.each_term() {
        let tuning = Tuning::new(&alone, options, f64::INFINITY)?.placed(several, [None; 3]);
        let need = need(&alone, options, &tuning, several, workers);
        let factors: usize =
            term.factors().into_iter().flatten().map(|factors| factors.values.len()).sum();
        all = Need {
            kept: all.kept + images * need.kept + 16.0 * factors as f64,
            couplings: all.couplings + images * need.couplings,
            checking: all.checking + images * need.checking,
            near: all.near.max(need.near),
            alone: all.alone.max(need.alone),
            together: all.together.max(need.together),
            worker: all.worker.max(need.worker),
        };
    }
    let numbers = problem.sizes().iter().map(|&size| (size * problem.parts()) as f64).sum::<f64>();
    let added = problem.sparse.map_or(0, |sparse| sparse.values.len()) as f64
        + numbers * if problem.jump != 0.0 { 6.0 } else { f64::from(problem.diagonal.is_some()) };
    // A sum's panel lies beside that of its term.
    let entry = problem.components().into_iter().product::<usize>() * problem.parts();
    let worker = all.worker + if several { (8 * PANEL[0] * PANEL[1] * entry) as f64 } else { 0.0 };
    let lasting = LEAST + all.kept + 64.0 * added + worker * workers;
    // The check of the finished matrix comes after the tables, in their place.
    let ample = lasting + all.couplings + all.together.max(all.checking);
    let least = lasting + all.alone.max(all.checking);
    // A point sum's set-up is mostly its couplings, and so must not make them twice.
    let wanted = if only_points(problem) { ample } else { ample.min(all.near + BEYOND_NEAR) };
    let stated = wanted.max(least).min(MOST_OVER_AMPLE * ample);
    let ample = ample.max(stated);
    ensure!(ample < 0.5 * isize::MAX as f64, Overflow, "the size of the workspace overflows");
    let [stated, ample] = [stated, ample].map(|bytes| (bytes as usize).next_multiple_of(ALIGNMENT));
    Ok(Sizes { stated, ample })
}

/// The bytes that one summand takes.
#[derive(Default)]
struct Need {
    kept: f64,
    /// What the plan keeps besides, if there is room.
    couplings: f64,
    /// While tables are made: by one worker if their ranks are unusually high, and by all.
    alone: f64,
    together: f64,
    /// While the finished matrix is checked.
    checking: f64,
    worker: f64,
    /// The least that its near field takes in the matrix.
    near: f64,
}

/// How much more than a typical level one may take while it is made.
fn margin(problem: &Problem) -> f64 {
    let kernel = match problem.kernel {
        Kernel::Helmholtz(_) | Kernel::Maxwell(_) => MARGIN.wave,
        Kernel::Yukawa(_) => MARGIN.decay,
        _ => MARGIN.other,
    };
    let is_narrow = |space: &Space| matches!(space.kind, Kind::Points { .. } | Kind::P0(_));
    let plain = derivatives(problem) == 0 && [problem.rows, problem.columns].iter().all(is_narrow);
    kernel * if plain { 1.0 } else { MARGIN.wide }
}

/// The larger number of doubles of a row's and a column's unknown.
fn doubles(problem: &Problem) -> f64 {
    let pattern = problem.traits().pattern();
    pattern.components(Side::Rows).max(pattern.components(Side::Columns)) as f64
}

fn only_points(problem: &Problem) -> bool {
    [problem.rows, problem.columns].iter().all(|space| matches!(space.kind, Kind::Points { .. }))
}

/// What the tables of a compressed far field take, with the matrix's other `settings`.
fn compressed(problem: &Problem, options: &Options, settings: Settings, workers: f64) -> Need {
    let (Shape::Adaptive { leaf_size, waves, .. }, Approximation::Compressed(goal)) =
        (settings.shape, settings.approximation)
    else {
        return Need::default();
    };
    let (dimension, sides) = (problem.dimension() as f64, settings.sides().len() as f64);
    let sizes = problem.unknowns().map(|count| count as f64);
    let unknowns: f64 = settings.sides().map(|side| sizes[side]).sum();
    let mut level = typical_level(problem, goal.tolerance);
    level.extent += if only_points(problem) { 0.05 } else { OVERHANG };
    level.flat = lies_flat(problem);
    let (mut need, mut temporary) = (Need::default(), 0.0f64);
    let wavenumber = problem.kernel.traits().wavenumber;
    let across = waves.map_or(0.0, |_| problem.extent());
    level.phase = wavenumber * waves.map_or(0.0, |waves| waves.from.min(0.4 * across));
    // Each level of a surface has a quarter of the clusters of the next, and waves twice as long.
    let halvings = 0.5 * libm::log2(unknowns / sides / leaf_size / 4.0).max(0.0);
    for _ in 0..(halvings * (4.0 - dimension).max(1.0) + 0.5) as usize {
        let (square, numbers) = (level.rank() * level.rank(), level.numbers());
        let bytes = Precision::of_tables(level.tolerance) as usize as f64;
        need.kept += sides * BASIS * square;
        need.couplings += KEPT_COUPLINGS * FACTORED_SHARE * bytes * numbers;
        temporary = temporary.max(REDUCTION * square).max(FACTORING * numbers);
        level.phase *= 0.5;
    }
    if waves.is_some_and(|waves| across > 2.0 * waves.from) {
        // The check's product on the surface of a ball, or else the largest couplings as they are made.
        let area = libm::pow(wavenumber * across, dimension - 1.0);
        need.checking = WAVE_SCRATCH * area.min(40.0 * unknowns);
        temporary = temporary.max(WAVE_WORK * area.min(400.0 * unknowns));
    }
    // Tables that outweigh the dense matrix would not be made, unless the host sets the leaves' size.
    let entries = sizes.rows * sizes.columns;
    let limit = if options.leaf_size == 0 { entries } else { f64::INFINITY };
    // Without derivatives, an elastic entry is symmetric, like the kernel.
    let planes = problem.traits().pattern().planes().min(level.planes);
    let entry = 0.5 * sides * (planes * settings.precision as usize) as f64;
    let most = limit * doubles(problem) * doubles(problem);
    let made = (most / (need.kept + need.couplings)).min(1.0);
    let near = entries.min(sizes.rows.min(sizes.columns) * LEAST_NEAR_LEAVES * leaf_size);
    Need {
        kept: need.kept * made,
        couplings: need.couplings * made,
        alone: (margin(problem) * temporary).min(limit * entry),
        together: temporary.min(most) * (0.7 * workers).clamp(1.4, 8.0),
        near: if settings.store_near { entry * near } else { 0.0 },
        ..need
    }
}

/// For a `problem` of one kernel, which may be one of `several`.
fn need(
    problem: &Problem,
    options: &Options,
    tuning: &Tuning,
    several: bool,
    workers: f64,
) -> Need {
    let (dimension, doubles) = (problem.dimension() as f64, doubles(problem));
    let (spaces, settings) = (Sides::new(problem.rows, problem.columns), tuning.settings);
    let sides = Side::distinct(settings.symmetric);
    let unknowns: f64 = sides.clone().map(|side| spaces[side].unknowns() as f64).sum();
    let copies = if problem.kernel.is_maxwell() { 4.0 } else { 1.0 };
    let (clusters, blocks, tables) = match (settings.shape, settings.approximation) {
        (Shape::Uniform { max_level, eta }, Approximation::Interpolation { degree }) => {
            let clusters = (0..=max_level).map(|l| unknowns.min(libm::exp2(l as f64 + 1.0))).sum();
            let rank = doubles * (libm::pow(degree as f64 + 1.0, dimension) + 16.0);
            let blocks = 4.0 * libm::pow(4.0 + 7.0 / eta, dimension - 1.0);
            let bytes = 80.0 * rank * rank * workers;
            (clusters, blocks, Need { alone: bytes, together: bytes, ..Need::default() })
        }
        (Shape::Adaptive { leaf_size, .. }, _) => (
            1.25 * unknowns / leaf_size,
            if only_points(problem) { 130.0 } else { 60.0 },
            compressed(problem, options, settings, workers),
        ),
        _ => (0.0, 0.0, Need::default()),
    };
    let block = BLOCK + if several { SHARED_BLOCK } else { 0.0 };
    let extended = sides
        .clone()
        .map(|side| spaces[side])
        .filter(|space| !matches!(space.kind, Kind::Points { .. }));
    let supports: f64 = extended.map(|space| SUPPORT * space.unknowns() as f64).sum();
    let lists =
        UNKNOWN * unknowns + supports + clusters * (CLUSTER + block * f64::min(blocks, clusters));
    let geometry: f64 = sides.map(|side| geometry(&spaces[side], tuning)).sum();
    Need {
        kept: lists + tables.kept + geometry,
        checking: if settings.symmetric && copies == 1.0 {
            0.0
        } else {
            copies * tables.checking.max(CHECKING * unknowns * doubles)
        },
        worker: WORKER + (8 * PANEL[0] * PANEL[1]) as f64 * doubles * doubles,
        ..tables
    }
}
