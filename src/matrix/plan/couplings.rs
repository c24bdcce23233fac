//! Factors the couplings of all levels, in parallel: one offset of each class that the level's
//! symmetry makes. The plan keeps its swaps. The build makes the reflections of small ones, and a product those of large ones.

use super::Outline;
use super::outline::Budget;
use super::schedule::Key;
use super::tables::{Kept, Recipe};
use crate::basis::{Coupling, LowRank, Turn};
use crate::error::{Result, ensure};
use crate::kernel::KernelFunction;
use crate::matrix::pool::{Pool, Precision};
use crate::matrix::settings::Approximation;
use crate::memory::{Arena, Shelf};
use crate::parallel::Team;

/// A coupling that is wanted.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Member {
    level: usize,
    /// The offset that stands for its class.
    class: [i64; 3],
    turn: Turn,
    key: usize,
}

impl Outline<'_> {
    pub fn coupling<'s>(&'s self, kernel: &'s dyn KernelFunction, level: usize) -> Coupling<'s> {
        Coupling { isa: self.settings.isa, kernel, bases: self.bases[level].each_ref() }
    }

    /// The precision of a level's tables.
    pub(super) fn table_precision(&self, level: usize) -> Precision {
        let tolerance = self.budgets.get(level).map_or(0.0, |budget| budget.tolerance);
        Precision::of_tables(
            self.bases[level].rows.bands.map_or(tolerance, |bands| bands.tolerance),
        )
    }

    /// Fills in how the coupling of each of the `keys` is made: the last of all `recipes`.
    pub(super) fn couplings<'p>(
        &self,
        kernel: &dyn KernelFunction,
        keys: &[Key],
        recipes: &mut [Recipe<'p>],
        team: Team,
        arena: &mut Arena<'p>,
    ) -> Result<()> {
        let first = recipes.len() - keys.len();
        let recipes = &mut recipes[first..];
        if let Approximation::Interpolation { .. } = self.settings.approximation {
            let full = |key: &Key| Recipe::Full { level: key.level, offset: key.offset };
            recipes.iter_mut().zip(keys).for_each(|(recipe, key)| *recipe = full(key));
            return Ok(());
        }
        let members = arena.build(keys.len(), |key| {
            let Key { level, offset, .. } = keys[key];
            let (class, turn) = self.boxes[level].symmetry.class_of(offset.components());
            Member { level, class, turn, key }
        })?;
        // Coarse levels and short offsets take longest, and so come first.
        members.sort_unstable_by_key(|m| (m.level, m.class.iter().map(|c| c * c).sum::<i64>(), *m));
        let classes = &*arena.collect(|emit| {
            members.chunk_by(|a, b| (a.level, a.class) == (b.level, b.class)).for_each(&mut *emit)
        })?;
        let bytes =
            classes.iter().map(|class| self.coupling(kernel, class[0].level).factor_bytes()).max();
        let found = arena.filled(classes.len(), None)?;
        team.when(kernel.thread_safe()).run_keeping(
            found,
            bytes.unwrap_or(0),
            arena,
            &|class, shelf, arena| self.factor(kernel, classes[class], shelf, arena),
        )?;
        for (class, swaps) in classes.iter().zip(found.iter().flatten()) {
            for alike in class.chunk_by(|a, b| a.turn.swap == b.turn.swap) {
                let (held, kept) = (alike[0], &swaps[alike[0].turn.swap]);
                for &Member { level, turn: Turn { flips, .. }, key, .. } in alike {
                    recipes[key] = if key == held.key || !kept.is_shared() {
                        Recipe::Factors { level, flips, kept }
                    } else {
                        Recipe::Signs {
                            level,
                            flips: flips ^ held.turn.flips,
                            kept,
                            of: first + held.key,
                        }
                    };
                }
            }
        }
        Ok(())
    }

    /// The factors for each swap that the `members` of a class use.
    fn factor<'p>(
        &self,
        kernel: &dyn KernelFunction,
        members: &[Member],
        shelf: &Shelf<'p>,
        arena: &mut Arena,
    ) -> Result<[Kept<'p>; Turn::SWAPS]> {
        let Member { level, class, .. } = members[0];
        let (coupling, Budget { scale, tolerance, .. }) =
            (self.coupling(kernel, level), self.budgets[level]);
        let factors = coupling.factors(
            self.tree.levels[level].grid.shift(class),
            scale * tolerance,
            arena,
        )?;
        let mut swaps = [Kept::default(); Turn::SWAPS];
        for swap in
            members.chunk_by(|a, b| a.turn.swap == b.turn.swap).map(|alike| alike[0].turn.swap)
        {
            let arena = &mut arena.scope();
            let LowRank { rank, lens, factors } = coupling.turned(&factors, swap, arena)?;
            let mut stored = Pool::default().reserve(factors.len(), self.table_precision(level));
            let lines = shelf.take(stored.bytes())?.unfilled(stored.lines().len())?;
            ensure!(
                stored.write(self.settings.isa, factors, lines),
                NotFinite,
                "the kernel is not finite in the far field"
            );
            swaps[swap] = Kept { rank, lens, stored, lines };
        }
        Ok(swaps)
    }
}
