//! Compresses the bases and couplings of all levels, in parallel.

use super::outline::{Budget, Outline};
use super::schedule::Key;
use super::tables::Recipe;
use crate::basis::{Basis, Coupling, FarField, LowRank};
use crate::error::Result;
use crate::kernel::KernelFunction;
use crate::linalg::{Dense, Side, Sides};
use crate::matrix::pool::Precision;
use crate::matrix::settings::Approximation;
use crate::matrix::sources::Sources;
use crate::memory::{ALIGNMENT, Arena, Memory};
use crate::parallel::{Disjoint, Team};
use crate::tuned::budget::{NOISE, PROBE_SCATTER, TABLE_ROUNDING_SHARE};

/// The most bases computed at once; each takes much workspace.
pub(crate) const BASIS_WORKERS: usize = 4;

impl<'a> Outline<'a> {
    /// `blocks` counts each level's far blocks.
    pub(super) fn find_bases(
        &mut self,
        sources: Sources,
        blocks: &[usize],
        team: Team,
        arena: &mut Arena<'a>,
    ) -> Result<()> {
        let (levels, sides) = (self.tree.levels, self.settings.sides());
        let bases = arena.filled(levels.len(), Sides::both(Basis::default()))?;
        let wanted =
            (self.top..levels.len()).flat_map(|l| sides.clone().map(move |side| (l, side)));
        let mut wanted = wanted.filter(|&(l, side)| !levels[l].sides[side].clusters.is_empty());
        match self.settings.approximation {
            Approximation::Interpolation { degree } => wanted.for_each(|(l, side)| {
                let (support, dimension) =
                    (levels[l].sides[side].support, sources.kernel.dimension());
                bases[l].set_distinct(side, Basis::interpolation(support, dimension, degree));
            }),
            Approximation::Compressed(goal) => {
                let given = &*self.budgets(sources, goal, blocks, arena)?;
                let budgets = arena.copy(given)?;
                self.budgets = given;
                let team = team.at_most(BASIS_WORKERS).when(sources.kernel.thread_safe());
                loop {
                    let round: heapless::Vec<_, BASIS_WORKERS> =
                        wanted.by_ref().take(team.workers).collect();
                    if round.is_empty() {
                        break;
                    }
                    self.reduce(sources, &round, bases, budgets, team, arena)?;
                }
                self.budgets = budgets;
            }
        }
        self.bases = bases;
        Ok(())
    }

    /// Computes the bases of a `round` of levels and sides, at once. Where a basis had to be
    /// more accurate than its budget, the level's couplings must be too.
    fn reduce(
        &self,
        sources: Sources,
        round: &[(usize, Side)],
        bases: &mut [Sides<Basis<'a>>],
        budgets: &mut [Budget],
        team: Team,
        arena: &mut Arena<'a>,
    ) -> Result<()> {
        let share = arena.available() / 8 * 7 / round.len() / ALIGNMENT * ALIGNMENT;
        arena.lend(share * round.len(), |arena, temporary| {
            let memory = Disjoint::new(temporary.uninit::<u8>(share * round.len())?);
            let mut found = [(Basis::default(), 0.0); BASIS_WORKERS];
            let slots = Disjoint::new(&mut found);
            team.run(0..round.len(), &mut [], &|job, _| {
                // SAFETY: each job has its own share and its own slot.
                let (memory, slot) =
                    unsafe { (memory.part(job * share..(job + 1) * share), slots.item(job)) };
                let (l, side) = round[job];
                *slot = self.fitting_basis(sources, l, side, memory)?;
                Ok(())
            })?;
            for ((basis, tolerance), &(l, side)) in found.iter().zip(round) {
                budgets[l].tolerance = budgets[l].tolerance.min(*tolerance);
                bases[l].set_distinct(side, basis.copy_to(arena)?);
            }
            Ok(())
        })
    }

    /// A basis that meets its budget at the problem's own points, and the tolerance that took.
    fn fitting_basis<'w>(
        &self,
        sources: Sources,
        l: usize,
        side: Side,
        memory: &'w mut Memory,
    ) -> Result<(Basis<'w>, f64)> {
        let (mut arena, wanted) =
            (Arena::new(memory, "the workspace")?, self.far_field(sources, l, side));
        let (probes, mut field) = (self.probes(sources, l, side, &mut arena)?, wanted);
        loop {
            let found = arena.lend(arena.available() / 8 * 7, |arena, temporary| {
                let basis = field.reduce(temporary)?;
                let misfit = wanted.misfit(&basis, probes, temporary)?;
                if misfit > PROBE_SCATTER && field.tolerance > NOISE {
                    field.tolerance = (field.tolerance / misfit).max(NOISE);
                    field.one_sided = field.tolerance;
                    return Ok(None);
                }
                basis.copy_to(arena).map(Some)
            })?;
            if let Some(basis) = found {
                return Ok((basis, field.tolerance));
            }
        }
    }

    fn far_field<'s>(&self, sources: Sources<'s>, l: usize, side: Side) -> FarField<'s> {
        let (level, Budget { scale, tolerance, one_sided }) =
            (&self.tree.levels[l], self.budgets[l]);
        FarField {
            isa: self.settings.isa,
            kernel: sources.kernel,
            side,
            width: level.grid.width[0],
            supports: [level.sides[side].support, level.sides[side.other()].support],
            derivatives: sources.spaces[side].derivatives(),
            reach: self.tree.levels[0].grid.width[0],
            scale,
            tolerance,
            one_sided,
        }
    }

    pub fn coupling<'s>(&'s self, kernel: &'s dyn KernelFunction, level: usize) -> Coupling<'s> {
        Coupling { isa: self.settings.isa, kernel, bases: self.bases[level].each_ref() }
    }

    /// The precision of a level's tables.
    pub(super) fn table_precision(&self, level: usize) -> Precision {
        let tolerance = self.budgets.get(level).map_or(0.0, |budget| budget.tolerance);
        Precision::within(TABLE_ROUNDING_SHARE * tolerance).max(Precision::Single)
    }

    /// Fills in how the coupling of each of the sorted `keys` is made.
    pub(super) fn couplings<'p>(
        &self,
        kernel: &dyn KernelFunction,
        keys: &[Key],
        recipes: &mut [Recipe<'p>],
        team: Team,
        arena: &mut Arena<'p>,
    ) -> Result<()> {
        if let Approximation::Interpolation { .. } = self.settings.approximation {
            let full = |key: &Key| Recipe::Full { level: key.level, offset: key.offset };
            recipes.iter_mut().zip(keys).for_each(|(recipe, key)| *recipe = full(key));
            return Ok(());
        }
        const ROUND: usize = 64;
        let (team, mut recipes) =
            (team.at_most(ROUND / 4).when(kernel.thread_safe()), recipes.iter_mut());
        let rounds = keys
            .chunk_by(|a, b| a.level == b.level)
            .flat_map(|level| level.chunks(16 * team.workers.min(4)));
        for keys in rounds {
            let level = keys[0].level;
            let (coupling, Budget { scale, tolerance, .. }) =
                (self.coupling(kernel, level), self.budgets[level]);
            let [count, len] = coupling.shape();
            arena.lend(arena.available() / 4 * 3, |arena, temporary| {
                let results = Dense::unfilled(temporary, keys.len(), 2 * count * len)?;
                let mut shapes = [(0, Sides::both(0)); ROUND];
                let (outs, slots) = (Disjoint::new(results.data), Disjoint::new(&mut shapes));
                let work = temporary.uninit::<u8>(temporary.available())?;
                team.run(0..keys.len(), work, &|i, arena| {
                    // SAFETY: each task has its own row and its own slot.
                    let (out, slot) = unsafe {
                        (outs.part(i * results.len..(i + 1) * results.len), slots.item(i))
                    };
                    let shift = keys[i].offset.shift(&self.tree.levels[level].grid);
                    *slot = coupling.low_rank(shift, scale * tolerance, out, arena)?;
                    Ok(())
                })?;
                for (i, recipe) in (0..keys.len()).zip(&mut recipes) {
                    let (rank, lens) = shapes[i];
                    let factors =
                        arena.copy(&results.row(i)[..rank * (lens.rows + lens.columns)])?;
                    *recipe = Recipe::Factors(LowRank { rank, lens, factors });
                }
                Ok(())
            })?;
        }
        Ok(())
    }
}
