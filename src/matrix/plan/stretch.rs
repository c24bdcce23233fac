//! The choice of a root's width. On a graded mesh, where the walls of cells fall changes the cost by up to a fifth.

use super::outline::Outline;
use crate::basis::Basis;
use crate::error::Result;
use crate::linalg::{Side, Sides};
use crate::matrix::settings::{Approximation, Goal, Settings};
use crate::matrix::sources::Sources;
use crate::memory::Arena;
use crate::parallel::Team;
use crate::tree::{Located, Shape, Tree, is_graded};
use crate::tuned::forecast::{NEAR_LEAVES, WIDTH_GAIN, WIDTHS_TIME};

/// The widths per octave. Every other one is tried, and then the two beside the best.
const WIDTHS: usize = 8;

/// With fewer leaves, a matrix is all but dense.
const LEAST_LEAVES: f64 = 30.0;

/// Up to so many unknowns, a tree hardly gains from a team, so each worker tries widths alone.
const ALONE: usize = 1 << 17;

/// Whether the search is likely to save more than it takes, in a matrix of so many `unknowns`.
fn may_pay(settings: Settings, unknowns: usize) -> bool {
    let Shape::Adaptive { leaf_size, .. } = settings.shape else { return false };
    let dear = match settings.approximation {
        Approximation::Compressed(Goal { prices: Some(prices), .. }) => {
            NEAR_LEAVES * leaf_size * prices.entry * WIDTH_GAIN > WIDTHS_TIME
        }
        _ => true,
    };
    dear && unknowns as f64 > LEAST_LEAVES * leaf_size
}

/// The cost of a matrix on this `tree`, with bases of a typical rank.
fn cost(sources: Sources, settings: Settings, tree: Tree, arena: &mut Arena) -> Result<f64> {
    let (mut arena, mut far, mut cost) = (arena.scope(), false, 0.0);
    let typical = Basis::interpolation(Default::default(), sources.kernel.dimension(), 3);
    let bases = arena.build(tree.levels.len(), |l| {
        for t in 0..if far { 0 } else { tree.levels[l].sides.rows.clusters.len() } {
            tree.far(l, Side::Rows, t, |_| far = true);
        }
        Sides::both(if far { typical } else { Basis::default() })
    })?;
    let outline = Outline { bases, ..Outline::of_tree(sources, settings, tree, &[]) };
    for side in settings.sides() {
        outline.costs(sources, side, 0..tree.order[side].len(), &mut arena, &mut |_, part| {
            cost += part
        })?;
    }
    Ok(cost)
}

impl Outline<'_> {
    /// The `settings`, with the width that gives the cheapest matrix.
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
            let (arena, settings) = (&mut arena.scope(), widened(width));
            let tree = Tree::grow(
                spaces,
                settings.symmetric,
                settings.shape,
                sources.kernel.dimension(),
                false,
                team,
                arena,
            )?;
            cost(sources, settings, tree, arena)
        };
        let (unknowns, mut best) =
            (sources.spaces.rows.len() + sources.spaces.columns.len(), (f64::INFINITY, 0));
        let bytes = 128 * unknowns.min(ALONE) + (1 << 18);
        let mut compare = |widths: &[usize]| {
            let costs = &mut [None; WIDTHS][..widths.len()];
            if unknowns <= ALONE && team.workers > 1 && arena.available() > 4 * bytes {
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
