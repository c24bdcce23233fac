//! Chooses the degrees of the levels of waves. One basis serves both sides.

use super::outline::{Budget, Outline};
use crate::basis::{Basis, SHELLS, WaveField, magnitude};
use crate::error::Result;
use crate::linalg::{Side, Sides};
use crate::matrix::sources::Sources;
use crate::memory::Arena;
use crate::tree::Offset;
use crate::tuned::budget::DEAD_SHARE;

impl Outline<'_> {
    /// Whether a damped wave has died out before it reaches any far block of level `l`.
    pub(super) fn is_dead(&self, sources: Sources, l: usize, budget: Budget) -> bool {
        let level = &self.tree.levels[l];
        let reach: f64 = level
            .sides
            .iter()
            .map(|layer| layer.support.low.max_norm().max(layer.support.high.max_norm()))
            .sum();
        let gap = level.separation.map(|cells| (cells + 1) as f64 * level.grid.width[0] - reach);
        l < self.tree.wave_levels()
            && gap.is_none_or(|gap| {
                magnitude(self.settings.isa, sources.kernel, gap)
                    <= DEAD_SHARE * budget.scale * budget.tolerance
            })
    }

    /// The far blocks of a level, by their squared offset.
    fn shells(&self, l: usize) -> [usize; SHELLS] {
        let (layers, mut shells) = (&self.tree.levels[l].sides, [0; SHELLS]);
        for (t, row) in layers.rows.clusters.iter().enumerate() {
            self.tree.far(l, Side::Rows, t, |s| {
                let square: i64 = Offset::new(row, &layers.columns.clusters[s])
                    .components()
                    .iter()
                    .map(|c| c * c)
                    .sum();
                shells[square.min(SHELLS as i64 - 1) as usize] += 1;
            });
        }
        shells
    }

    /// Sets their `bases`, and lowers the top past those that are dead. Returns a bit for each level on
    /// which no degree will do.
    pub(super) fn find_waves(
        &mut self,
        sources: Sources,
        budgets: &[Budget],
        bases: &mut [Sides<Basis>],
        arena: &mut Arena,
    ) -> Result<u64> {
        let Some(wavenumber) = sources.kernel.helmholtz() else { return Ok(0) };
        while self.is_compressed() && self.is_dead(sources, self.top, budgets[self.top]) {
            self.top += 1;
        }
        let (mut crowded, mut inherited) = (0, 0.1);
        for l in self.top..self.tree.wave_levels() {
            let arena = &mut arena.scope();
            let field = WaveField {
                isa: self.settings.isa,
                kernel: sources.kernel,
                wavenumber,
                width: self.tree.levels[l].grid.width[0],
                supports: self.boxes[l].supports,
                shells: self.shells(l),
                probes: match self.tree.levels[l].sides.rows.clusters {
                    [] => &[],
                    _ => self.probes(sources, l, Side::Rows, arena)?,
                },
                allowed: budgets[l].scale * budgets[l].tolerance,
                inherited,
            };
            match field.bands(arena)? {
                Some(bands) => {
                    (bases[l], inherited) = (Sides::both(Basis::waves(bands)), bands.tolerance)
                }
                None => crowded |= 1 << l,
            }
        }
        // A level without couplings fails only for what it inherits, so those above must give way.
        let open = |l: &usize| self.tree.levels[*l].separation.is_some();
        let all: u64 = (0..self.tree.wave_levels()).filter(open).map(|l| 1 << l).sum();
        Ok(if crowded & !all != 0 { all } else { crowded })
    }
}
