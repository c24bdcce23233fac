//! Shares the tolerance out among the levels, and compresses their bases and couplings.

use super::schedule::Key;
use super::tables::Recipe;
use super::{Approximation, Outline, Sources};
use crate::basis::{Basis, Coupling, FarField, LowRank, magnitude};
use crate::error::Result;
use crate::kernel::Kernel;
use crate::linalg::Dense;
use crate::memory::{ALIGNMENT, Arena};
use crate::parallel::{Disjoint, Team};
use crate::tree::ROWS;

/// The most bases computed at once; each takes much workspace.
pub(crate) const BASIS_WORKERS: usize = 4;

/// How much a derivative magnifies the error of a far field, measured in tolerance sweeps.
const DERIVATIVE_LOSS: f64 = 6.0;

/// Tolerances below this drown in rounding errors.
const NOISE: f64 = 1e-13;

/// The error that a level may make.
#[derive(Clone, Copy, Default)]
pub(super) struct Budget {
    /// The size of the kernel over the level's far blocks.
    scale: f64,
    /// The root mean square error, relative to that.
    tolerance: f64,
}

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
        let bases = arena.filled(levels.len(), [Basis::default(); 2])?;
        let wanted = (self.top..levels.len()).flat_map(|l| (0..sides).map(move |side| (l, side)));
        let mut wanted = wanted.filter(|&(l, side)| !levels[l].sides[side].clusters.is_empty());
        match self.settings.approximation {
            Approximation::Interpolation { degree } => wanted.for_each(|(l, side)| {
                let (support, dimension) =
                    (levels[l].sides[side].support, sources.kernel.dimension());
                bases[l][side..].fill(Basis::interpolation(support, dimension, degree));
            }),
            Approximation::Compressed { tolerance } => {
                self.budgets = self.budgets(sources, tolerance, blocks, arena)?;
                let team = team.at_most(BASIS_WORKERS).when(sources.kernel.thread_safe());
                loop {
                    let round: heapless::Vec<_, BASIS_WORKERS> =
                        wanted.by_ref().take(team.workers).collect();
                    if round.is_empty() {
                        break;
                    }
                    self.reduce(sources, &round, bases, team, arena)?;
                }
            }
        }
        self.bases = bases;
        Ok(())
    }

    fn budgets(
        &self,
        sources: Sources,
        tolerance: f64,
        blocks: &[usize],
        arena: &mut Arena<'a>,
    ) -> Result<&'a [Budget]> {
        let levels = self.tree.levels;
        let derivatives = sources.spaces.iter().filter(|space| space.derivatives()).count();
        let tolerance = tolerance / libm::pow(DERIVATIVE_LOSS, derivatives as f64);
        let most = blocks.iter().copied().max().unwrap_or(0).max(1);
        let budgets = arena.filled(levels.len(), Budget::default())?;
        // A kernel that decays fast need only be accurate beside what finer levels contribute.
        let mut finer = 0.0;
        for l in (self.top..levels.len()).rev() {
            let size = magnitude(self.settings.isa, sources.kernel, 2.0 * levels[l].grid.width[0]);
            let scale = size.max(finer / 8.0);
            let layer = &levels[l].sides[ROWS];
            let meets = (0..layer.clusters.len()).any(|t| layer.near(t).next().is_some());
            finer = if meets || blocks[l] > 0 { scale } else { 0.0 };
            // Coarse levels have few blocks, so accuracy is cheap there; and it pays, since
            // they carry most of a smooth vector's product.
            let share = libm::sqrt(blocks[l] as f64 / most as f64).max(0.125);
            budgets[l] = Budget { scale, tolerance: (tolerance * share).max(NOISE) };
        }
        sources.kernel.check()?;
        Ok(budgets)
    }

    /// Computes the bases of a `round` of levels and sides, at once.
    fn reduce(
        &self,
        sources: Sources,
        round: &[(usize, usize)],
        bases: &mut [[Basis<'a>; 2]],
        team: Team,
        arena: &mut Arena<'a>,
    ) -> Result<()> {
        let share = arena.available() / 8 * 7 / round.len() / ALIGNMENT * ALIGNMENT;
        arena.lend(share * round.len(), |arena, temporary| {
            let memory = Disjoint::new(temporary.uninit::<u8>(share * round.len())?);
            let mut found = [Basis::default(); BASIS_WORKERS];
            let slots = Disjoint::new(&mut found);
            team.run(0..round.len(), &mut [], &|job, _| {
                // SAFETY: each job has its own share and its own slot.
                let (memory, slot) =
                    unsafe { (memory.part(job * share..(job + 1) * share), slots.item(job)) };
                *slot = self
                    .far_field(sources, round[job])
                    .reduce(&mut Arena::new(memory, "the workspace")?)?;
                Ok(())
            })?;
            for (basis, &(l, side)) in found.iter().zip(round) {
                bases[l][side..].fill(basis.copy_to(arena)?);
            }
            Ok(())
        })
    }

    fn far_field<'s>(&self, sources: Sources<'s>, (l, side): (usize, usize)) -> FarField<'s> {
        let (level, Budget { scale, tolerance }) = (&self.tree.levels[l], self.budgets[l]);
        FarField {
            isa: self.settings.isa,
            kernel: sources.kernel,
            side,
            width: level.grid.width[0],
            supports: [level.sides[side].support, level.sides[1 - side].support],
            derivatives: sources.spaces[side].derivatives(),
            reach: self.tree.levels[0].grid.width[0],
            scale,
            tolerance,
        }
    }

    pub(super) fn coupling<'s>(&'s self, kernel: &'s dyn Kernel, level: usize) -> Coupling<'s> {
        Coupling { isa: self.settings.isa, kernel, bases: self.bases[level].each_ref() }
    }

    /// Whether a level's factors may be rounded to single precision. All blocks of an offset
    /// share that error, so it does not average out.
    pub(super) fn single_couplings(&self, level: usize) -> bool {
        self.settings.single && self.budgets[level].tolerance >= 1e-7
    }

    /// Fills in how the coupling of each of the sorted `keys` is made.
    pub(super) fn couplings<'p>(
        &self,
        kernel: &dyn Kernel,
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
            let (coupling, Budget { scale, tolerance }) =
                (self.coupling(kernel, level), self.budgets[level]);
            let [count, len] = coupling.shape();
            arena.lend(arena.available() / 4 * 3, |arena, temporary| {
                let results = Dense::unfilled(temporary, keys.len(), 2 * count * len)?;
                let mut shapes = [(0, [0; 2]); ROUND];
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
                    let factors = arena.copy(&results.row(i)[..rank * (lens[0] + lens[1])])?;
                    *recipe = Recipe::Factors(LowRank { rank, lens, factors });
                }
                Ok(())
            })?;
        }
        Ok(())
    }
}
