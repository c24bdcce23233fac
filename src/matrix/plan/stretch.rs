//! The choice of a root's width. On a graded mesh, where the walls of cells fall changes the cost by up to a fifth.

use super::outline::Outline;
use crate::error::Result;
use crate::matrix::settings::{Approximation, Goal, Settings};
use crate::matrix::sources::Sources;
use crate::memory::Arena;
use crate::parallel::Team;
use crate::tree::{Located, Shape, is_graded};
use crate::tuned::forecast::{NEAR_LEAVES, WIDTH_GAIN, WIDTHS_TIME};

/// The widths per octave. Every other one is tried, and then the two beside the best.
const WIDTHS: usize = 8;

/// With fewer leaves, a matrix is all but dense.
const LEAST_LEAVES: f64 = 30.0;

/// Up to so many unknowns, a tree hardly gains from a team, so each worker tries widths alone.
const ALONE: usize = 1 << 17;

/// Whether the search is likely to save more than it takes, in a matrix of so many `unknowns`.
fn may_pay(settings: Settings, unknowns: usize) -> bool {
    let (Shape::Adaptive { leaf_size, .. }, Approximation::Compressed(Goal { prices, .. })) =
        (settings.shape, settings.approximation)
    else {
        return false;
    };
    prices.is_some_and(|prices| NEAR_LEAVES * leaf_size * prices.entry * WIDTH_GAIN > WIDTHS_TIME)
        && unknowns as f64 > LEAST_LEAVES * leaf_size
}

impl Outline<'_> {
    /// The `settings`, with the width that gives the fastest job.
    pub(super) fn stretched(
        sources: Sources,
        settings: Settings,
        team: Team,
        arena: &mut Arena,
    ) -> Result<Settings> {
        let spaces = sources.spaces.map(|space| space as &dyn Located);
        let unknowns = spaces.rows.len().max(spaces.columns.len());
        if !(may_pay(settings, unknowns) && settings.sides().any(|side| is_graded(spaces[side]))) {
            return Ok(settings);
        }
        let widened = |width: usize| {
            let mut settings = settings;
            if let Shape::Adaptive { stretch, .. } = &mut settings.shape {
                *stretch = libm::exp2(width as f64 / WIDTHS as f64);
            }
            settings
        };
        let trial = |width: usize, team: Team, arena: &mut Arena| {
            let (.., depth) =
                Outline::priced(sources, widened(width), None, team, &mut arena.scope())?;
            Ok(depth.map_or(0.0, |depth| depth.time))
        };
        let (unknowns, mut best) =
            (sources.spaces.rows.len() + sources.spaces.columns.len(), (f64::INFINITY, 0));
        let alone = unknowns <= ALONE && sources.kernel.thread_safe();
        let bytes = 128 * unknowns.min(ALONE) + (1 << 18);
        let mut compare = |widths: &[usize]| {
            let costs = &mut [None; WIDTHS][..widths.len()];
            if alone && team.workers > 1 && arena.available() > 4 * bytes {
                team.run_keeping(costs, bytes, arena, &|k, _, arena| {
                    trial(widths[k], Team::of(1), arena)
                })?;
            }
            for (&width, known) in widths.iter().zip(costs) {
                let cost = known.map_or_else(|| trial(width, team, arena), Ok)?;
                best = if cost < best.0 { (cost, width) } else { best };
            }
            Ok::<_, crate::Error>(best.1)
        };
        let even = compare(&[0, 2, 4, 6])?;
        compare(&[(even + 1) % WIDTHS, (even + WIDTHS - 1) % WIDTHS]).map(widened)
    }
}
