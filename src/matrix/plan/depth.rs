//! How deep a tree pays. Each level saves the entries of its far blocks, and costs its tables.

use super::census::Census;
use super::outline::{Boxes, Budget, Depth, Outline};
use super::pending::Mixed;
use crate::basis::{Forecast, magnitude};
use crate::error::Result;
use crate::linalg::Side;
use crate::matrix::pool::Precision;
use crate::matrix::settings::{Goal, Prices};
use crate::matrix::sources::{Singular, Sources};
use crate::memory::Arena;
use crate::parallel::Team;
use crate::tree::{Cluster, Level};
use crate::tuned::budget::DECAY_CREDIT;
use crate::tuned::forecast::*;
use core::ops::Range;

/// The unknowns whose nodes are counted.
const SAMPLES: usize = 32;

impl Outline<'_> {
    /// The nodes that leaves of waves on level `l` would have, for a `part` of each cluster's unknowns.
    fn wave_nodes(&self, sources: Sources, l: usize, part: fn(&Cluster) -> Range<usize>) -> f64 {
        let (Level { grid, sides, .. }, mut count) = (&self.tree.levels[l], 0.0);
        for (side, space) in Side::BOTH.map(|side| (side, sources.spaces[side])) {
            let (clusters, singular) = (sides[side].clusters, Singular::Beyond(grid.width[0]));
            let step =
                clusters.iter().map(|cluster| part(cluster).len()).sum::<usize>() / SAMPLES + 1;
            let (weight, mut skipped) = (step << usize::from(space.derivatives()), step / 2);
            for cluster in clusters {
                for position in part(cluster).skip(skipped).step_by(step) {
                    let (i, frame) =
                        (self.tree.order[side][position], grid.frame(cluster.position));
                    space.nodes(i, 0, &frame, singular, &mut |_| count += weight as f64);
                }
                skipped = (skipped + step - part(cluster).len() % step) % step;
            }
        }
        count
    }

    /// That of level `l`.
    fn forecast(&self, sources: Sources, l: usize, boxes: Boxes, budget: Budget) -> Forecast {
        let (Boxes { supports, symmetry }, width) = (boxes, self.tree.levels[l].grid.width[0]);
        let extent = supports.rows.union(supports.columns).extent();
        // Under a decay, the digits count from the kernel's size between the nearest supports. It may need few, or none.
        let (Budget { scale, tolerance, .. }, reach) =
            (budget, (extent.max_norm() / width).min(1.5));
        let size = |gap: f64| magnitude(self.settings.isa, sources.kernel, gap * width);
        let credit = match sources.kernel.decay() > 0.0 {
            true => 2.0 * scale / ((2.0 - reach) * size(2.0 - reach)),
            false => (scale / size(1.0)).max(1.0),
        };
        let tolerance = (tolerance * credit).min(1.0);
        Forecast {
            dimension: sources.kernel.dimension(),
            planes: sources.kernel.pattern().planes(),
            tolerance,
            phase: if tolerance < 1.0 { sources.kernel.wavenumber() * width } else { 0.0 },
            damped: sources.kernel.helmholtz().is_some_and(|k| k.re != 0.0 && k.im != 0.0),
            extent: reach,
            flat: extent.0.iter().any(|&side| side < 0.1 * width)
                && !sources.spaces.iter().any(|space| space.derivatives()),
            symmetries: symmetry.order(),
        }
    }

    /// Weighs each level in turn as the last.
    pub(super) fn depth(
        &self,
        sources: Sources,
        goal: Goal,
        prices: Prices,
        census: &[Census],
        team: Team,
        arena: &mut Arena,
    ) -> Result<Depth> {
        let (levels, sides) = (self.tree.levels, self.settings.sides().len() as f64);
        let (mut arena, copies) = (arena.scope(), self.leaf_patterns.rows.copies() as f64);
        let boxes = self.symmetric_boxes(sources.kernel, &mut arena)?;
        let budgets = self.budgets(sources, goal, census, team, &mut arena)?;
        let useful = self.top
            ..self.top + budgets[self.top..].iter().take_while(|budget| !budget.drowned).count();
        let forecasts = arena.build(useful.len(), |k| {
            self.forecast(sources, self.top + k, boxes[self.top + k], budgets[self.top + k])
        })?;
        let (ranks, mixed) =
            (arena.filled(levels.len(), 0.0)?, arena.filled(levels.len(), Mixed::default())?);
        for l in useful.clone().filter(|&l| l >= self.tree.wave_levels()) {
            ranks[l] = forecasts[l - self.top].rank();
        }
        self.count_mixed(sources, ranks, mixed);

        let entries = sources.spaces.rows.len() as f64 * sources.spaces.columns.len() as f64;
        let (mut cost, mut best) =
            (entries * prices.entry, (entries * prices.dense_entry * LEAST_GAIN, 0));
        // The functions of the level above, if it has waves.
        let mut directions = 0.0;
        // The numbers of a dense matrix, less those of the tables so far.
        let mut spared = 0.5 * sides * entries * sources.kernel.pattern().planes() as f64;
        for (l, forecast) in useful.zip(forecasts) {
            let number =
                stored_time(Precision::of_tables(budgets[l].tolerance) as usize, prices.products);
            let Census { entries: saved, distant_entries, distant_pairs, .. } = census[l];
            let (blocks, offsets) = (census[l].blocks as f64, census[l].offsets as f64);
            let clusters: f64 =
                levels[l].sides.iter().map(|layer| layer.clusters.len() as f64).sum();
            // Across a decay, the rules of those entries would have had fewer digits.
            let lost = DECAY_CREDIT * sources.kernel.decay() * self.far_distance(l)
                / -libm::log(goal.tolerance);
            let entry = prices.entry - prices.rules * lost.min(DECAYED_SAVING);
            cost += blocks * LIST_TIME - (saved + distant_entries) * entry;
            // The census has counted them already for distant targets.
            if distant_pairs == 0.0 {
                let planes = self.near_pattern.planes() as f64;
                cost += mixed[l].size * planes * (LEAF_TIME[1] + number) - mixed[l].entries * entry;
            }
            let waves = l < self.tree.wave_levels();
            if waves && directions == 0.0 && self.is_dead(sources, l, budgets[l]) {
                best = if cost < best.0 { (cost, l) } else { best };
                continue;
            }
            if waves {
                let product = blocks * forecast.directions() * TRANSLATION_TIME
                    + clusters * forecast.resampling_time();
                cost += forecast.translator_time(offsets) + prices.products * copies * product;
            } else {
                // Below cells that had to lie further apart, most offsets are long, and their couplings have lower ranks.
                let apart = levels[l.saturating_sub(1)].separation.unwrap_or(1) as f64;
                let length = (apart / self.tree.shape.separation()).max(1.0);
                let (offsets, blocks) = (offsets / length, blocks / libm::sqrt(length));
                let (numbers, rank) = (forecast.numbers(), forecast.rank());
                let tables = 0.5 * sides * offsets * FACTORED_SHARE * numbers
                    + 8.0 * sides * rank * rank.max(directions);
                spared -= tables;
                cost += TABLE_CAUTION * (forecast.planning_time(sides, offsets) + tables * number);
                // One worker makes the largest basis, and in a small matrix the others have nothing to do meanwhile.
                cost += if l == self.top { forecast.basis_time() } else { 0.0 };
                cost += prices.products
                    * copies
                    * (blocks * (BLOCK_TIME + numbers * APPLY_TIME)
                        + clusters * 4.0 * rank * directions * APPLY_TIME);
                cost += distant_pairs * 4.0 * rank * (MIXED_TIME + number);
            }
            directions = if waves { COARSE_DIRECTIONS * forecast.directions() } else { 0.0 };
            let leaf = |side: Side| {
                let (space, built) =
                    (sources.spaces[side], self.settings.sides().any(|built| built == side));
                let time = if built { LEAF_TIME[usize::from(!space.pointwise())] } else { 0.0 };
                let none = levels[l].sides[side].clusters.is_empty() && l == self.top;
                if none { 0.0 } else { space.len() as f64 * forecast.rank() * (time + number) }
            };
            // Long elements have most nodes, and stay on this level whatever follows.
            let last = if waves {
                let each = directions * NODE_TIME * prices.products;
                cost += copies * each * self.wave_nodes(sources, l, Cluster::own);
                each * self.wave_nodes(sources, l, |cluster| cluster.own_end..cluster.end)
            } else {
                leaf(Side::Rows) + leaf(Side::Columns)
            };
            let bulky = spared < 0.0 && prices.dense_stored;
            let whole = (cost + copies * last) / if bulky { BULKY_GAIN } else { 1.0 };
            best = if whole < best.0 { (whole, l) } else { best };
        }
        let (time, level) = best;
        let store_near = if level == 0 { prices.dense_stored } else { self.settings.store_near };
        Ok(Depth { level, time, store_near })
    }
}
