//! Factors the couplings of all levels, in parallel: one offset of each class that the level's
//! symmetry makes, and of levels that are scaled copies of each other only the most accurate. The plan keeps its swaps. The build makes the reflections of small ones, and a product those of large ones.

use super::Outline;
use super::outline::Budget;
use super::recipe::{Kept, Recipe};
use super::schedule::Key;
use crate::basis::{Coupling, Factors, Likeness, LowRank, Turn, magnitude};
use crate::error::{Result, ensure};
use crate::kernel::{KernelFunction, Singularity};
use crate::linalg::{Side, Sides};
use crate::matrix::pool::{Pool, Precision};
use crate::matrix::settings::Approximation;
use crate::memory::{Arena, Shelf, bytes_of};
use crate::parallel::Team;

/// A coupling that is wanted.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Member {
    /// The level whose coupling is factored for it.
    model: usize,
    /// The offset that stands for its class.
    class: [i64; 3],
    level: usize,
    turn: Turn,
    key: usize,
}

type Swaps<'a> = [Kept<'a>; Turn::SWAPS];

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

    /// How much wider the cells of a `level` are than those of its `model`.
    fn ratio(&self, level: usize, model: usize) -> f64 {
        self.tree.levels[level].grid.width[0] / self.tree.levels[model].grid.width[0]
    }

    /// The most accurate level of which this one is a scaled copy.
    fn model(&self, kernel: &dyn KernelFunction, level: usize) -> usize {
        let error = |l: usize| {
            let Budget { scale, tolerance, .. } = self.budgets[l];
            scale * tolerance / magnitude(self.settings.isa, kernel, self.far_distance(l))
        };
        let like = |&model: &usize| {
            let ratio = self.ratio(level, model);
            kernel.singularity() == Singularity::Homogeneous
                && self.boxes[level].symmetry == self.boxes[model].symmetry
                && Side::BOTH
                    .into_iter()
                    .all(|side| self.bases[level][side].is_like(&self.bases[model][side], ratio))
        };
        let models = (self.top..self.bases.len()).filter(like);
        models.min_by(|&a, &b| error(a).total_cmp(&error(b))).unwrap_or(level)
    }

    /// For each level that is not its own among the `models`: what turns that one's functions into its own.
    fn likenesses<'p>(
        &self,
        models: &[usize],
        team: Team,
        arena: &mut Arena<'p>,
    ) -> Result<&'p [Option<Sides<Likeness<'p>>>]> {
        let found = arena.build(models.len(), |l| (models[l] == l).then(Sides::default))?;
        let copies = models.iter().enumerate().filter(|&(l, &model)| model != l);
        let bytes = copies.flat_map(|(l, &model)| {
            Side::BOTH.map(|side| self.bases[model][side].transfer_bytes(&self.bases[l][side]))
        });
        team.run_keeping(found, bytes.max().unwrap_or(0), arena, &|l, shelf, arena| {
            let (mut both, ratio) = (Sides::default(), self.ratio(l, models[l]));
            for side in self.settings.sides() {
                let (own, model) = (&self.bases[l][side], &self.bases[models[l]][side]);
                both.set_distinct(
                    side,
                    own.likeness(self.settings.isa, model, ratio, shelf, &mut arena.scope())?,
                );
            }
            Ok(both)
        })?;
        Ok(found)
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
        let models = &*arena.build(self.bases.len(), |level| self.model(kernel, level))?;
        let likenesses = self.likenesses(models, team, arena)?;
        let members = arena.build(keys.len(), |key| {
            let Key { level, offset, .. } = keys[key];
            let (class, turn) = self.boxes[level].symmetry.class_of(offset.components());
            Member { model: models[level], class, level, turn, key }
        })?;
        // Coarse levels and short offsets take longest, and so come first.
        members.sort_unstable_by_key(|m| (m.model, m.class.iter().map(|c| c * c).sum::<i64>(), *m));
        let classes = &*arena.collect(|emit| {
            members.chunk_by(|a, b| (a.model, a.class) == (b.model, b.class)).for_each(&mut *emit)
        })?;
        let bytes =
            classes.iter().map(|class| self.coupling(kernel, class[0].model).factor_bytes()).max();
        let found = arena.filled(classes.len(), None)?;
        team.when(kernel.thread_safe()).run_keeping(
            found,
            bytes.unwrap_or(0),
            arena,
            &|class, shelf, arena| self.factor(kernel, classes[class], likenesses, shelf, arena),
        )?;
        let by_level = classes.iter().flat_map(|class| class.chunk_by(|a, b| a.level == b.level));
        for (class, swaps) in by_level.zip(found.iter().flatten().copied().flatten()) {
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

    /// The factors for each level and swap that the `members` of a class use.
    fn factor<'p>(
        &self,
        kernel: &dyn KernelFunction,
        members: &[Member],
        likenesses: &[Option<Sides<Likeness>>],
        shelf: &Shelf<'p>,
        arena: &mut Arena,
    ) -> Result<&'p [Swaps<'p>]> {
        let Member { model, class, .. } = members[0];
        let shift = |level: usize| self.tree.levels[level].grid.shift(class);
        let error = |level: usize| self.budgets[level].scale * self.budgets[level].tolerance;
        let original = self.coupling(kernel, model);
        let factors = original.factors(shift(model), error(model), arena)?;
        let levels = || members.chunk_by(|a, b| a.level == b.level);
        let all = shelf
            .take(bytes_of::<Swaps>(levels().count()))?
            .filled(levels().count(), Swaps::default())?;
        for (swaps, members) in all.iter_mut().zip(levels()) {
            let (level, arena) = (members[0].level, &mut arena.scope());
            let (coupling, mut copied) = (self.coupling(kernel, level), None);
            if let Some(likeness) = likenesses[level].as_ref().filter(|_| level != model) {
                copied = Some(coupling.factors_from(
                    &original,
                    &factors,
                    likeness,
                    shift(level),
                    error(level),
                    arena,
                )?);
            }
            *swaps =
                self.swaps(&coupling, copied.as_ref().unwrap_or(&factors), members, shelf, arena)?;
        }
        Ok(all)
    }

    /// Those swaps of the `factors` that the `members` of one level use.
    fn swaps<'p>(
        &self,
        coupling: &Coupling,
        factors: &Factors,
        members: &[Member],
        shelf: &Shelf<'p>,
        arena: &mut Arena,
    ) -> Result<Swaps<'p>> {
        let level = members[0].level;
        let mut swaps = Swaps::default();
        for swap in
            members.chunk_by(|a, b| a.turn.swap == b.turn.swap).map(|alike| alike[0].turn.swap)
        {
            let arena = &mut arena.scope();
            let LowRank { rank, lens, factors } = coupling.turned(factors, swap, arena)?;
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
