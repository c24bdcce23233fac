//! Factors the couplings of all levels, in parallel: one offset of each class that the level's
//! symmetry makes, and of levels that are scaled copies of each other only the most accurate. The plan keeps its swaps. The build makes the reflections of small ones, and a product those of large ones.

use super::Outline;
use super::outline::Budget;
use super::recipe::{Kept, Recipe};
use super::schedule::Key;
use crate::basis::{Coupling, Likeness, LowRank, Turn, magnitude};
use crate::error::{Result, ensure};
use crate::kernel::{KernelFunction, Singularity};
use crate::linalg::{Side, Sides};
use crate::matrix::pool::{Pool, Precision};
use crate::matrix::settings::Approximation;
use crate::memory::{Arena, Shelf, bytes_of};
use crate::parallel::Team;

/// A coupling that is wanted.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Member {
    /// The level whose coupling is factored for it.
    model: usize,
    /// The offset that stands for its class.
    class: [i64; 3],
    level: usize,
    turn: Turn,
    pub table: usize,
}

/// The runs of `members` that differ by reflections only.
fn swaps(members: &[Member]) -> impl Iterator<Item = &[Member]> {
    members.chunk_by(|a, b| (a.level, a.turn.swap) == (b.level, b.turn.swap))
}

/// Takes one of those runs, its factors, and memory to work in.
type Emit<'e> = dyn FnMut(&[Member], &LowRank, &mut Arena) -> Result<()> + 'e;

type Likenesses<'a> = [Option<Sides<Likeness<'a>>>];

/// The classes whose factors did not all fit the workspace. The build makes them again.
#[derive(Clone, Copy, Default)]
pub(crate) struct Deferred<'a> {
    pub classes: &'a [&'a [Member]],
    pub likenesses: &'a Likenesses<'a>,
    /// The memory that any of them was factored in.
    pub bytes: usize,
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
    ) -> Result<&'p Likenesses<'p>> {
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

    /// Fills in how the coupling of each of the `keys` is made: the last of all `recipes`. Factors are kept while
    /// they take at most this `share` of the free room.
    pub(super) fn couplings<'p>(
        &self,
        kernel: &dyn KernelFunction,
        keys: &[Key],
        recipes: &mut [Recipe<'p>],
        share: f64,
        team: Team,
        arena: &mut Arena<'p>,
    ) -> Result<Deferred<'p>> {
        let first = recipes.len() - keys.len();
        if let Approximation::Interpolation { .. } = self.settings.approximation {
            let full = |key: &Key| Recipe::Full { level: key.level, offset: key.offset };
            recipes[first..].iter_mut().zip(keys).for_each(|(recipe, key)| *recipe = full(key));
            return Ok(Deferred::default());
        }
        let models = &*arena.build(self.bases.len(), |level| self.model(kernel, level))?;
        let likenesses = self.likenesses(models, team, arena)?;
        let members = arena.build(keys.len(), |key| {
            let Key { level, offset, .. } = keys[key];
            let (class, turn) = self.boxes[level].symmetry.class_of(offset.components());
            Member { model: models[level], class, level, turn, table: first + key }
        })?;
        // Coarse levels and short offsets take longest, and so come first.
        members.sort_unstable_by_key(|m| (m.model, m.class.iter().map(|c| c * c).sum::<i64>(), *m));
        let classes = &*arena.collect(|emit| {
            members.chunk_by(|a, b| (a.model, a.class) == (b.model, b.class)).for_each(&mut *emit)
        })?;
        let bytes =
            classes.iter().map(|class| self.coupling(kernel, class[0].model).factor_bytes()).max();
        let found = arena.filled(classes.len(), None)?;
        let bytes = team.when(kernel.thread_safe()).run_keeping(
            found,
            bytes.unwrap_or(0),
            arena,
            &|class, shelf, arena| {
                self.keep(kernel, classes[class], likenesses, share, shelf, arena)
            },
        )?;
        let found = || classes.iter().zip(found.iter().flatten());
        for (alike, kept) in found().flat_map(|(class, kept)| swaps(class).zip(*kept)) {
            let held = alike[0];
            for &Member { level, turn: Turn { flips, .. }, table, .. } in alike {
                recipes[table] = if table == held.table || !kept.is_shared() {
                    Recipe::Factors { level, flips, kept }
                } else {
                    Recipe::Signs { level, flips: flips ^ held.turn.flips, kept, of: held.table }
                };
            }
        }
        let lacking = found().filter(|(_, kept)| kept.iter().any(Kept::is_deferred));
        let classes = arena.collect(|emit| lacking.clone().for_each(|(&class, _)| emit(class)))?;
        Ok(Deferred { bytes: if classes.is_empty() { 0 } else { bytes }, classes, likenesses })
    }

    /// The factors for each of the [`swaps`] of a `class`, with their numbers as far as a `share` of the `shelf` holds them.
    fn keep<'p>(
        &self,
        kernel: &dyn KernelFunction,
        class: &[Member],
        likenesses: &Likenesses,
        share: f64,
        shelf: &Shelf<'p>,
        arena: &mut Arena,
    ) -> Result<&'p [Kept<'p>]> {
        let count = swaps(class).count();
        let all = shelf.take(bytes_of::<Kept>(count))?.filled(count, Kept::default())?;
        let mut done = 0;
        self.factor(kernel, class, likenesses, arena, &mut |alike, factors, arena| {
            let level = alike[0].level;
            let bytes = factors.factors.len() * self.table_precision(level) as usize;
            all[done] = match shelf.take_within(bytes, share) {
                Some(mut room) => self.rounded(level, factors, &mut room)?,
                None => {
                    let Kept { rank, lens, stored, .. } = self.rounded(level, factors, arena)?;
                    Kept { rank, lens, stored, lines: &[] }
                }
            };
            done += 1;
            Ok(())
        })?;
        Ok(all)
    }

    /// Calls `emit` with each of the [`swaps`] of a `class`, and its factors.
    pub fn factor(
        &self,
        kernel: &dyn KernelFunction,
        class: &[Member],
        likenesses: &Likenesses,
        arena: &mut Arena,
        emit: &mut Emit,
    ) -> Result<()> {
        let Member { model, class: offset, .. } = class[0];
        let shift = |level: usize| self.tree.levels[level].grid.shift(offset);
        let error = |level: usize| self.budgets[level].scale * self.budgets[level].tolerance;
        let original = self.coupling(kernel, model);
        let factors = original.factors(shift(model), error(model), arena)?;
        for members in class.chunk_by(|a, b| a.level == b.level) {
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
            for alike in swaps(members) {
                let (own, arena) = (copied.as_ref().unwrap_or(&factors), &mut arena.scope());
                emit(alike, &coupling.turned(own, alike[0].turn.swap, arena)?, arena)?;
            }
        }
        Ok(())
    }

    /// Factors in the precision of a `level`.
    pub fn rounded<'p>(
        &self,
        level: usize,
        &LowRank { rank, lens, factors }: &LowRank,
        arena: &mut Arena<'p>,
    ) -> Result<Kept<'p>> {
        let mut stored = Pool::default().reserve(factors.len(), self.table_precision(level));
        let lines = arena.unfilled(stored.lines().len())?;
        ensure!(
            stored.write(self.settings.isa, factors, lines),
            NotFinite,
            "the kernel is not finite in the far field"
        );
        Ok(Kept { rank, lens, stored, lines })
    }
}
