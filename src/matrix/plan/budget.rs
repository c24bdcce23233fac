//! Shares the tolerance out among the levels, from samples of the problem's own blocks.

use super::census::Census;
use super::outline::{Budget, Outline};
use crate::basis::{Probe, magnitude};
use crate::error::Result;
use crate::linalg::{Point, Side, Sides};
use crate::matrix::settings::Goal;
use crate::matrix::sources::Sources;
use crate::memory::Arena;
use crate::parallel::{Pieces, Team};
use crate::simd::LANES;
use crate::tree::Cluster;
use crate::tuned::budget::{
    COARSE_SHARE, DECAY_PER_LEVEL, DEGREE_OVER_DIGITS, FEW_BLOCKS, LEAST_EXPOSURE,
    LEAST_MAGNIFICATION, NOISE, ONE_SIDED_SHARE, ROW_SHARES, SPREAD_MARGIN, ZERO,
};

/// Those of a `team` that samples of the blocks are worth.
fn sampling<'t>(team: Team<'t>, sources: Sources, census: &[Census]) -> Team<'t> {
    team.when(sources.kernel.thread_safe() && census.iter().any(|level| level.blocks > FEW_BLOCKS))
}

impl Outline<'_> {
    /// The size of the kernel that each level's errors are measured by. A kernel that decays fast need only be accurate beside
    /// what finer levels contribute. Those still do so if the tree is cut, so this is for the whole tree.
    pub(super) fn scales<'w>(
        &self,
        sources: Sources,
        goal: Goal,
        census: &[Census],
        team: Team,
        arena: &mut Arena<'w>,
    ) -> Result<&'w [f64]> {
        let (scales, mut finer) = (arena.filled(census.len(), 0.0)?, 0.0f64);
        let team = sampling(team, sources, census);
        for l in (self.top..census.len()).rev() {
            let size = magnitude(self.settings.isa, sources.kernel, self.far_distance(l));
            scales[l] = size.max(finer.max(self.near_size(sources, l, team)?) / DECAY_PER_LEVEL);
            finer = if census[l].blocks > 0 { scales[l] } else { finer / DECAY_PER_LEVEL };
            if goal.on_mesh {
                scales[l] = scales[l].max(self.spread_size(sources, l, census[l].blocks));
            }
        }
        sources.kernel.check()?;
        Ok(scales)
    }

    /// If the kernel decays within a cell, no sample shows what a row has nearby. That is about its integral over a plane
    /// or a line, 1/(2|k|). This spreads it over the mesh in a row's far cells, of which the level has so many `blocks`.
    fn spread_size(&self, sources: Sources, l: usize, blocks: usize) -> f64 {
        let (kernel, levels) = (sources.kernel, &self.tree.levels[l..]);
        if kernel.decay() * levels[0].grid.width[0] < 1.0 {
            return 0.0;
        }
        let (power, clusters) =
            (kernel.dimension() as f64 - 1.0, levels[0].sides.rows.clusters.len() as f64);
        // Finer cells show how often the mesh passes through one.
        let area = levels
            .iter()
            .map(|level| {
                level.sides.rows.clusters.len() as f64 * libm::pow(level.grid.width[0], power)
            })
            .fold(0.0, f64::max);
        let cells = (blocks as f64 / clusters).max(libm::pow(3.0, power + 1.0));
        0.5 / (kernel.wavenumber() * cells * area / clusters) / SPREAD_MARGIN
    }

    /// Between the centres of a level's nearest far cells.
    pub(super) fn far_distance(&self, l: usize) -> f64 {
        (1.0 + self.tree.shape.separation()) * self.tree.levels[l].grid.width[0]
    }

    pub(super) fn budgets<'w>(
        &self,
        sources: Sources,
        Goal { tolerance, bare, row_size, .. }: Goal,
        census: &[Census],
        team: Team,
        arena: &mut Arena<'w>,
    ) -> Result<&'w mut [Budget]> {
        let levels = self.tree.levels;
        let derivatives = sources.spaces.iter().filter(|space| space.is_sensitive()).count();
        let degree = DEGREE_OVER_DIGITS - libm::log10(tolerance);
        let extended = sources
            .spaces
            .iter()
            .all(|space| space.len() > 0 && space.locate(0).1.diameter() > 0.0);
        let most = census.iter().map(|level| level.blocks).max().unwrap_or(0).max(1);
        let oscillation = sources.kernel.helmholtz().map_or(0.0, |k| k.re.abs());
        let budgets = arena.filled(levels.len(), Budget::default())?;
        let team = sampling(team, sources, census);
        for l in self.top..levels.len() {
            let (distance, scale) = (self.far_distance(l), self.scales[l]);
            // A derivative magnifies the error by the degree, but a wave's own slope by its phase.
            let magnified = (degree / (oscillation * levels[l].grid.width[0]).max(1.0))
                .max(LEAST_MAGNIFICATION);
            let tolerance = tolerance / libm::pow(magnified, derivatives as f64);
            let share = libm::sqrt(
                census[l].blocks as f64
                    / if extended { most.max(FEW_BLOCKS) } else { most + FEW_BLOCKS } as f64,
            )
            .max(COARSE_SHARE);
            let exposure =
                if bare { self.exposure(sources, l, team)?.max(LEAST_EXPOSURE) } else { 1.0 };
            // Large supports average their errors; points that stay behind do not.
            let slack = if extended { ONE_SIDED_SHARE } else { 0.0 };
            // What the level would add to a row's length, if its entries were as large as the kernel allows.
            let nominal = scale
                * libm::sqrt(census[l].entries / sources.spaces.rows.len() as f64)
                * libm::pow(1.0 / distance + oscillation, derivatives as f64);
            let most = match row_size {
                Some(size)
                    if size > 0.0
                        && (size > ZERO * nominal || self.exposure(sources, l, team)? > ZERO) =>
                {
                    ROW_SHARES[derivatives] * size / nominal
                }
                _ => f64::INFINITY,
            };
            let [tolerance, one_sided] =
                [share.min(exposure), (slack * exposure).max(share.min(exposure))]
                    .map(|share| tolerance * share.min(most));
            let drowned = most < share.min(exposure) && tolerance < 0.1 * NOISE;
            budgets[l] = Budget {
                scale,
                tolerance: tolerance.max(NOISE),
                one_sided: one_sided.max(NOISE),
                drowned,
            };
        }
        Ok(budgets)
    }

    /// The mean of `of(unknowns, difference)` over pairs of unknowns from a sample of a level's far
    /// or near blocks.
    fn sample(
        &self,
        sources: Sources,
        l: usize,
        far: bool,
        team: Team,
        of: impl Fn(Sides<usize>, Point) -> f64 + Sync,
    ) -> Result<Option<f64>> {
        let (layers, order) = (&self.tree.levels[l].sides, self.tree.order);
        let (rows, step) = (layers.rows.clusters, layers.rows.clusters.len() / 32 + 1);
        let of_row = |own: core::ops::Range<usize>| {
            let (t, mut sum, mut count) = (own.start, 0.0, 0.0);
            let row = &rows[t];
            let mut add = |s: usize| {
                let column = &layers.columns.clusters[s];
                let pair = Sides::new(
                    order.rows[row.start + row.len() / 3],
                    order.columns[column.start + column.len() * 2 / 3],
                );
                sum += of(
                    pair,
                    sources.spaces.rows.locate(pair.rows).0
                        - sources.spaces.columns.locate(pair.columns).0,
                );
                count += 1.0;
            };
            if far {
                self.tree.far(l, Side::Rows, t, add)
            } else {
                layers.rows.near(t).for_each(&mut add)
            }
            (sum, count)
        };
        let (sum, count) =
            team.fold(Pieces::new(rows.len(), step), (0.0, 0.0), of_row, |a, b| {
                (a.0 + b.0, a.1 + b.1)
            })?;
        Ok((count > 0.0).then(|| sum / count))
    }

    /// The typical size of the kernel over a level's near blocks. Very close pairs are rare, and
    /// count for no more than those at half a cell.
    fn near_size(&self, sources: Sources, l: usize, team: Team) -> Result<f64> {
        let least = 0.5 * self.tree.levels[l].grid.width[0];
        let size = |_, d: Point| {
            if d == Point::ZERO {
                0.0
            } else {
                magnitude(self.settings.isa, sources.kernel, d.norm().max(least))
            }
        };
        Ok(self.sample(sources, l, false, team, size)?.unwrap_or(0.0))
    }

    /// The typical size of a level's far entries, beside what their distance would allow.
    fn exposure(&self, sources: Sources, l: usize, team: Team) -> Result<f64> {
        let square = |pair: Sides<usize>, d: Point| {
            let exposure: f64 = sources
                .spaces
                .iter()
                .zip(pair)
                .map(|(space, i)| space.exposure(i, d.unit()))
                .product();
            exposure * exposure
        };
        Ok(self.sample(sources, l, true, team, square)?.map_or(1.0, libm::sqrt))
    }

    /// Pairs of points at which to check the basis of one level and side.
    pub(super) fn probes<'w>(
        &self,
        sources: Sources,
        l: usize,
        side: Side,
        arena: &mut Arena<'w>,
    ) -> Result<&'w [Probe]> {
        const PLACES: usize = 96;
        let level = &self.tree.levels[l];
        let (clusters, others) = (level.sides[side].clusters, level.sides[side.other()].clusters);
        let total: usize = clusters.iter().map(Cluster::len).sum();
        let point = |side: Side, position: usize| {
            sources.spaces[side].locate(self.tree.order[side][position]).0
        };
        let (probes, mut t, mut before) = (arena.filled(PLACES, Probe::default())?, 0, 0);
        for (k, probe) in probes.iter_mut().enumerate() {
            // Evenly spaced among the unknowns, so that crowded clusters count for more.
            let place = (2 * k + 1) * total / (2 * PLACES);
            while place >= before + clusters[t].len() {
                (t, before) = (t + 1, before + clusters[t].len());
            }
            let frame = level.grid.frame(clusters[t].position);
            let (Cluster { start, .. }, len) = (clusters[t], clusters[t].len());
            probe.points = core::array::from_fn(|lane| {
                frame.local(point(side, start + (place - before + lane * len / LANES) % len))
            });
            self.tree.far(l, side, t, |s| probe.weight += others[s].len() as f64);
            for (partner, draw) in probe.partners.iter_mut().zip([k, k + PLACES]) {
                let mut left =
                    Some(((draw as f64 * 0.618_034 + 0.3) % 1.0 * probe.weight) as usize);
                self.tree.far(l, side, t, |s| {
                    if let Some(offset) = left.filter(|&offset| offset < others[s].len()) {
                        *partner = Some(frame.local(point(side.other(), others[s].start + offset)));
                    }
                    left = left.and_then(|left| left.checked_sub(others[s].len()));
                });
            }
        }
        Ok(probes)
    }
}
