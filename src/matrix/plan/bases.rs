//! Chooses the basis of each level and side, in parallel.

use super::census::Census;
use super::outline::{Boxes, Budget, Outline};
use crate::basis::{Basis, FarField, Probe, Symmetry};
use crate::error::{Result, ensure};
use crate::kernel::KernelFunction;
use crate::linalg::{Point, Side, Sides};
use crate::matrix::settings::Approximation;
use crate::matrix::sources::Sources;
use crate::memory::{Arena, Shelf};
use crate::parallel::Team;
use crate::tuned::budget::{NOISE, PROBE_SCATTER};

impl<'a> Outline<'a> {
    /// Returns a bit for each level of waves whose cells lie too close together. Unless that is 0, it
    /// has found nothing.
    pub(super) fn find_bases(
        &mut self,
        sources: Sources,
        census: &[Census],
        team: Team,
        arena: &mut Arena<'a>,
    ) -> Result<u64> {
        let (levels, sides) = (self.tree.levels, self.settings.sides());
        let bases = arena.filled(levels.len(), Sides::both(Basis::default()))?;
        let wanted = (self.top.max(self.tree.wave_levels())..levels.len())
            .flat_map(|l| sides.clone().map(move |side| (l, side)));
        let wanted = wanted.filter(|&(l, side)| !levels[l].sides[side].clusters.is_empty());
        let goal = match self.settings.approximation {
            Approximation::Compressed(goal) => goal,
            Approximation::Interpolation { degree } => {
                for (l, side) in wanted {
                    let (support, dimension) =
                        (levels[l].sides[side].support, sources.kernel.dimension());
                    bases[l].set_distinct(side, Basis::interpolation(support, dimension, degree));
                }
                self.bases = bases;
                return Ok(0);
            }
        };
        let budgets = self.budgets(sources, goal, census, team, arena)?;
        ensure!(
            budgets.iter().all(|budget| !budget.drowned),
            Tolerance,
            "the tolerance cannot be reached: the far field's rounding errors exceed it"
        );
        self.boxes = self.symmetric_boxes(sources.kernel, arena)?;
        let crowded = self.find_waves(sources, budgets, bases, arena)?;
        if crowded != 0 {
            return Ok(crowded);
        }
        let jobs = &*arena.collect(|emit| wanted.clone().for_each(&mut *emit))?;
        let field =
            |job: usize| self.far_field(sources, jobs[job].0, jobs[job].1, budgets[jobs[job].0]);
        // Coarse levels have the tightest tolerances and the most waves.
        let mut bytes = 0;
        for job in 0..jobs.len().min(sides.len()) {
            bytes = field(job).reduction_bytes(arena)?.max(bytes);
        }
        // A basis that misfits is made again at a higher degree. Without room for that, its task would start over, alone.
        let bytes = bytes.saturating_mul(2).min(arena.available() / 2 / team.workers).max(bytes);
        let found = arena.filled(jobs.len(), None)?;
        team.when(sources.kernel.thread_safe()).run_keeping(
            found,
            bytes,
            arena,
            &|job, shelf, arena| {
                let probes = self.probes(sources, jobs[job].0, jobs[job].1, arena)?;
                fitting_basis(field(job), probes, shelf, arena)
            },
        )?;
        for (&(basis, tolerance), &(l, side)) in found.iter().flatten().zip(jobs) {
            // Where a basis had to be more accurate than its budget, the couplings must be too.
            budgets[l].tolerance = budgets[l].tolerance.min(tolerance);
            bases[l].set_distinct(side, basis);
        }
        self.budgets = budgets;
        self.shorten_transfers(sources, jobs, bases, team, arena)?;
        self.bases = bases;
        Ok(0)
    }

    /// Tells the reduced `bases`, which are those of some `levels` and sides, how much they inherit from another.
    fn shorten_transfers(
        &self,
        sources: Sources,
        levels: &[(usize, Side)],
        bases: &mut [Sides<Basis>],
        team: Team,
        arena: &mut Arena,
    ) -> Result<()> {
        let (arena, top) = (&mut arena.scope(), self.top.max(self.tree.wave_levels()));
        let children = &levels[levels.partition_point(|&(l, _)| l == top)..];
        let parent =
            |l: usize, side: Side| self.far_field(sources, l - 1, side, self.budgets[l - 1]);
        let bytes = children
            .iter()
            .map(|&(l, side)| parent(l, side).inheritance_bytes(&bases[l][side]))
            .max();
        let ranks = arena.filled(children.len(), None)?;
        team.when(sources.kernel.thread_safe()).run_keeping(
            ranks,
            bytes.unwrap_or(0),
            arena,
            &|k, _, arena| {
                let (l, side) = children[k];
                let centres: heapless::Vec<Point, 8> = self.child_centres(l - 1, side).collect();
                parent(l, side).inherited_rank(&bases[l][side], &centres, arena)
            },
        )?;
        for (&rank, &(l, side)) in ranks.iter().flatten().zip(children) {
            bases[l][side].set_inherited_rank(rank);
            if self.settings.symmetric {
                bases[l].columns = bases[l].rows;
            }
        }
        Ok(())
    }

    /// Where the clusters of level `l` have children, relative to their centres.
    fn child_centres(&self, l: usize, side: Side) -> impl Iterator<Item = Point> {
        let children =
            self.tree.levels.get(l + 1).map_or(&[][..], |level| level.sides[side].clusters);
        let octants = children.iter().fold(0u8, |all, child| all | 1 << child.octant);
        let grid = self.tree.levels[l].grid;
        (0..8)
            .filter(move |octant| octants >> octant & 1 == 1)
            .map(move |octant| grid.child_centre(octant))
    }

    /// Each level's boxes hold those of its children, since a transfer matrix evaluates the
    /// parent's basis all over the child's box. The overhang's bound holds.
    pub(super) fn symmetric_boxes<'w>(
        &self,
        kernel: &dyn KernelFunction,
        arena: &mut Arena<'w>,
    ) -> Result<&'w [Boxes]> {
        let levels = self.tree.levels;
        let boxes = arena.filled(levels.len(), Boxes::default())?;
        for (l, level) in levels.iter().enumerate().skip(self.top).rev() {
            let mut supports = level.sides.map(|layer| layer.support);
            for side in Side::BOTH {
                for centre in self.child_centres(l, side) {
                    supports[side] =
                        supports[side].union(boxes[l + 1].supports[side].shifted(centre));
                }
            }
            let (width, isa) = (level.grid.width[0], self.settings.isa);
            let reach = (levels[0].grid.width[0] / width).max(4.0);
            let symmetry = Symmetry::find(isa, kernel, width, reach, &mut supports);
            boxes[l] = Boxes { supports, symmetry };
        }
        kernel.check()?;
        Ok(boxes)
    }

    fn far_field<'s>(
        &self,
        sources: Sources<'s>,
        l: usize,
        side: Side,
        budget: Budget,
    ) -> FarField<'s> {
        let (Boxes { supports, symmetry }, Budget { scale, tolerance, one_sided, .. }) =
            (self.boxes[l], budget);
        FarField {
            isa: self.settings.isa,
            kernel: sources.kernel,
            side,
            symmetry,
            separation: self.tree.shape.separation(),
            width: self.tree.levels[l].grid.width[0],
            supports,
            derivatives: sources.spaces[side].derivatives(),
            reach: self.tree.levels[0].grid.width[0],
            scale,
            tolerance,
            one_sided,
        }
    }
}

/// A basis that is as accurate as `wanted` at the `probes`, and the tolerance that took.
fn fitting_basis<'a>(
    wanted: FarField,
    probes: &[Probe],
    shelf: &Shelf<'a>,
    arena: &mut Arena,
) -> Result<(Basis<'a>, f64)> {
    let mut field = wanted;
    loop {
        let arena = &mut arena.scope();
        let basis = field.reduce(arena)?;
        let misfit = wanted.misfit(&basis, probes, arena)?;
        if !(misfit > PROBE_SCATTER && field.tolerance > NOISE) {
            let bytes = Arena::measure(|arena| basis.copy_to(true, arena).map(drop))?;
            return Ok((basis.copy_to(true, &mut shelf.take(bytes)?)?, field.tolerance));
        }
        field.tolerance = (field.tolerance / misfit).max(NOISE);
        field.one_sided = field.tolerance;
    }
}
