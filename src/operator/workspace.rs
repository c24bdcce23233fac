//! The size of the workspace, estimated from the problem's counts alone.

use super::tuning::{Tuning, typical_level};
use super::{Options, Problem};
use crate::bem::{Kind, Trace};
use crate::error::{Result, ensure};
use crate::linalg::{Side, Sides};
use crate::matrix::{Approximation, Goal, PANEL, Precision};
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
fn geometry(space: &crate::Space, tuning: &Tuning) -> f64 {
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

/// Enough for even geometry. With less room, fewer workers make tables.
pub(super) fn bytes(problem: &Problem, options: &Options, workers: usize) -> Result<usize> {
    let (images, several) = (
        (1 << problem.mirrors.len()) as f64,
        !(problem.terms.is_empty() && problem.mirrors.is_empty()),
    );
    let (mut kept, mut checking, mut temporary, mut worker) = (0.0, 0.0, 0.0f64, 0.0f64);
    for (term, alone) in problem.each_term() {
        let need = need(
            &alone,
            options,
            &Tuning::new(&alone, options, f64::INFINITY)?.placed(several, [None; 3]),
            several,
            workers,
        );
        let factors: usize =
            term.factors().into_iter().flatten().map(|factors| factors.values.len()).sum();
        kept += images * need.kept + 16.0 * factors as f64;
        (checking, temporary) = (checking + images * need.checking, temporary.max(need.temporary));
        worker = worker.max(need.worker);
    }
    let numbers = problem.sizes().iter().map(|&size| (size * problem.parts()) as f64).sum::<f64>();
    let added = problem.sparse.map_or(0, |sparse| sparse.values.len()) as f64
        + numbers * if problem.jump != 0.0 { 6.0 } else { f64::from(problem.diagonal.is_some()) };
    // A sum's panel lies beside that of its term.
    let entry = problem.components().into_iter().product::<usize>() * problem.parts();
    let worker = worker + if several { (8 * PANEL[0] * PANEL[1] * entry) as f64 } else { 0.0 };
    // The check of the finished matrix comes after the tables, in their place.
    let bytes =
        LEAST + kept + 64.0 * added + temporary.max(checking) + worker * workers.max(1) as f64;
    ensure!(bytes < 0.5 * isize::MAX as f64, Overflow, "the size of the workspace overflows");
    Ok((bytes as usize).next_multiple_of(ALIGNMENT))
}

/// The bytes that one summand takes.
struct Need {
    kept: f64,
    /// While it is planned, and while the finished matrix is checked.
    temporary: f64,
    checking: f64,
    worker: f64,
}

/// For a `problem` of one kernel, which may be one of `several`.
fn need(
    problem: &Problem,
    options: &Options,
    tuning: &Tuning,
    several: bool,
    workers: usize,
) -> Need {
    let (dimension, mut checking) = (problem.dimension() as f64, 0.0);
    let (spaces, settings) = (Sides::new(problem.rows, problem.columns), tuning.settings);
    let sides = Side::distinct(settings.symmetric);
    let unknowns: f64 = sides.clone().map(|side| spaces[side].unknowns() as f64).sum();
    let pattern = problem.traits().pattern();
    let doubles = pattern.components(Side::Rows).max(pattern.components(Side::Columns));
    let copies = if problem.kernel.is_maxwell() { 4.0 } else { 1.0 };
    let (doubles, workers) = (doubles as f64, workers.max(1) as f64);
    let (clusters, blocks, kept, temporary) = match (settings.shape, settings.approximation) {
        (Shape::Uniform { max_level, eta }, Approximation::Interpolation { degree }) => {
            let clusters = (0..=max_level).map(|l| unknowns.min(libm::exp2(l as f64 + 1.0))).sum();
            let rank = doubles * (libm::pow(degree as f64 + 1.0, dimension) + 16.0);
            let blocks = 4.0 * libm::pow(4.0 + 7.0 / eta, dimension - 1.0);
            (clusters, blocks, 0.0, 80.0 * rank * rank * workers)
        }
        (
            Shape::Adaptive { leaf_size, waves, .. },
            Approximation::Compressed(Goal { tolerance, .. }),
        ) => {
            let leaves = unknowns / sides.len() as f64 / leaf_size;
            let mut level = typical_level(problem, tolerance);
            let points = spaces.iter().all(|space| matches!(space.kind, Kind::Points { .. }));
            level.extent += if points { 0.05 } else { OVERHANG };
            let (mut kept, mut temporary) = (0.0, 0.0f64);
            let wavenumber = problem.kernel.traits().wavenumber;
            let across = waves.map_or(0.0, |_| problem.extent());
            level.phase = wavenumber * waves.map_or(0.0, |waves| waves.from.min(0.4 * across));
            // Each level of a surface has a quarter of the clusters of the next, and waves twice as long.
            for _ in 0..(0.5 * libm::log2(leaves / 4.0).max(0.0) * (4.0 - dimension).max(1.0) + 0.5)
                as usize
            {
                let (square, numbers) = (level.rank() * level.rank(), level.numbers());
                kept += sides.len() as f64 * BASIS * square
                    + KEPT_COUPLINGS
                        * FACTORED_SHARE
                        * Precision::of_tables(level.tolerance) as usize as f64
                        * numbers;
                temporary = temporary.max(REDUCTION * square).max(FACTORING * numbers);
                level.phase *= 0.5;
            }
            if waves.is_some_and(|waves| across > 2.0 * waves.from) {
                // The check's product on the surface of a ball, or else the largest couplings as they are made.
                let area = libm::pow(wavenumber * across, dimension - 1.0);
                checking = WAVE_SCRATCH * area.min(40.0 * unknowns);
                temporary = temporary.max(WAVE_WORK * area.min(400.0 * unknowns));
            }
            // Tables that large would not be made.
            let entries = spaces.iter().map(|space| space.unknowns() as f64).product::<f64>();
            let most =
                if options.leaf_size == 0 { entries * doubles * doubles } else { f64::INFINITY };
            let blocks = if points { 130.0 } else { 60.0 };
            (
                1.25 * unknowns / leaf_size,
                blocks,
                kept.min(most),
                temporary.min(most) * (0.7 * workers).clamp(1.4, 8.0),
            )
        }
        _ => (0.0, 0.0, 0.0, 0.0),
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
        kept: lists + kept + geometry,
        temporary,
        checking: if settings.symmetric && copies == 1.0 {
            0.0
        } else {
            copies * checking.max(CHECKING * unknowns * doubles)
        },
        worker: WORKER + (8 * PANEL[0] * PANEL[1]) as f64 * doubles * doubles,
    }
}
