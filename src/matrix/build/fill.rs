//! Building a planned matrix: copy its lists, then fill the pool in parallel.

use super::builder::Builder;
use super::derived::{gather_sites, waves};
use crate::basis::{Basis, Waves};
use crate::error::Result;
use crate::kernel::MAX_COMPONENTS;
use crate::linalg::{Dense, Side, Sides};
use crate::matrix::layout::{
    H2Matrix, Leaf, Lists, Numbering, Panel, Panels, STRIP, Schedule, Table,
};
use crate::matrix::plan::{Blueprint, Recipe};
use crate::matrix::sources::{PANEL, Sources};
use crate::memory::{Arena, Memory, Spent, bytes_of};
use crate::parallel::{Disjoint, Progress, Team};
use crate::simd::Lanes;

/// A matrix in its own arena, with the parts that the build writes still open.
struct Shell<'m> {
    matrix: H2Matrix<'m>,
    leaves: Sides<&'m mut [Leaf]>,
    panels: Sides<&'m mut [Panel]>,
    tables: &'m mut [Table],
    sites: Sides<&'m mut [f64]>,
    pool: &'m mut [Lanes],
}

impl Blueprint<'_> {
    fn shell<'m>(&self, team: Team, arena: &mut Arena<'m>) -> Result<Shell<'m>> {
        let H2Matrix { settings, near_pattern, leaf_patterns, block_bytes, .. } = self.layout;
        let mut sides = Sides::both(Lists::default());
        let (mut leaves, mut panels): (Sides<&mut [Leaf]>, Sides<&mut [Panel]>) =
            Default::default();
        let mut sites = Sides::<&mut [f64]>::default();
        for (number, side) in settings.sides().map(|side| (side, &self.layout.sides[side])) {
            (leaves[number], panels[number]) =
                (team.copy(side.leaves.list, arena)?, team.copy(side.panels.list, arena)?);
            sites[number] =
                arena.unfilled(usize::from(self.sited[number]) * 3 * side.order.len())?;
            sides[number] = Lists {
                sites: &[],
                order: team.copy(side.order, arena)?,
                owned: side.owned,
                lines: side.lines,
                spans: arena.copy(side.spans)?,
                leaves: side.leaves.shell(arena)?,
                schedule: Schedule {
                    stages: arena.copy(side.schedule.stages)?,
                    translations: arena.copy(side.schedule.translations)?,
                    tasks: arena.copy(side.schedule.tasks)?,
                    groups: team.copy(side.schedule.groups, arena)?,
                    pairs: team.copy(side.schedule.pairs, arena)?,
                },
                panels: Panels {
                    list: &[],
                    runs: team.copy(side.panels.runs, arena)?,
                    tasks: arena.copy(side.panels.tasks)?,
                    returns: team.copy(side.panels.returns, arena)?,
                },
                numbering: Numbering { runs: arena.copy(side.numbering.runs)? },
                imports: arena.copy(side.imports)?,
            };
        }
        let bands = |l: usize| self.outline.bases.get(l)?.rows.bands;
        let waves = waves(settings.isa, self.layout.waves.len(), bands, arena)?;
        let matrix = H2Matrix {
            waves,
            settings,
            near_pattern,
            leaf_patterns,
            weights: arena.copy(self.layout.weights)?,
            block_bytes,
            sides,
            tables: &[],
            pool: &[],
        };
        let (tables, pool) = (arena.copy(self.layout.tables)?, arena.unfilled(self.pool_lines)?);
        Ok(Shell { matrix, leaves, panels, tables, sites, pool })
    }

    /// Takes from a counting `arena` what [`Self::build`] takes from a real one.
    pub fn count(&self, arena: &mut Arena) -> Result<()> {
        self.shell(Team::of(1), arena).map(drop)
    }

    /// The memory that each worker of the build takes.
    pub fn worker_bytes(&self, sources: Sources, team: Team) -> Result<usize> {
        let (outline, mut most) = (&self.outline, 0);
        for (side, lists) in Side::BOTH.into_iter().zip(self.layout.sides.iter()) {
            let bytes = |panel: &Panel| {
                if panel.stored.bytes() == 0 {
                    return 0;
                }
                let (home, planes) =
                    (panel.home, outline.panel_pattern(side, panel.home.mixed).planes());
                let work = match home.mixed {
                    true => outline.mixed_bytes(sources, side, home.level),
                    false => sources.entries.work_bytes(),
                };
                Dense::bytes(planes * home.count, panel.columns) + work
            };
            most = team.reduce(lists.panels.list, most, bytes, usize::max)?;
            for basis in
                outline.bases.iter().skip(self.layout.waves.len()).map(|bases| &bases[side])
            {
                let rows = outline.leaf_patterns[side].planes() * STRIP;
                most = most.max(Dense::bytes(rows, basis.width()) + basis.leaf_bytes());
            }
        }
        let tables = self.recipes.iter().map(|recipe| match *recipe {
            Recipe::Transfer { level, .. } if level < self.layout.waves.len() => 0,
            Recipe::Translator { level, .. } => {
                Waves::translator_bytes(self.layout.waves[level].bands)
            }
            Recipe::Transfer { side, level, .. } => {
                outline.bases[level - 1][side].transfer_bytes(&outline.bases[level][side])
            }
            Recipe::Full { level, .. } => outline.coupling(sources.kernel, level).full_bytes(),
            Recipe::Factors { level, .. } | Recipe::Signs { level, .. } => {
                self.reflection_bytes(level)
            }
            Recipe::Unused => 0,
        });
        Ok(tables.fold(most, usize::max) + bytes_of::<usize>(PANEL[1]))
    }

    /// The memory that a worker takes to make deferred couplings again; 0 if there are none.
    pub fn deferred_bytes(&self) -> usize {
        let levels = (0..self.outline.bases.len()).filter(|_| self.deferred.bytes > 0);
        self.deferred.bytes + levels.map(|level| self.reflection_bytes(level)).max().unwrap_or(0)
    }

    /// The memory in which a coupling of a `level` is reflected.
    fn reflection_bytes(&self, level: usize) -> usize {
        let widths = self.outline.bases[level].each_ref().map(Basis::width);
        2 * Dense::bytes(MAX_COMPONENTS, widths.rows + widths.columns)
    }

    /// `work` holds [`Self::worker_bytes`] for each worker, and [`Self::deferred_bytes`].
    pub fn build<'m>(
        &self,
        sources: Sources,
        team: Team,
        progress: Option<Progress>,
        spent: Spent,
        work: &mut Memory,
        arena: &mut Arena<'m>,
    ) -> Result<H2Matrix<'m>> {
        let Shell { mut matrix, mut leaves, mut panels, tables, mut sites, pool } =
            self.shell(team, arena)?;
        for lists in matrix.settings.sides().map(|side| &self.layout.sides[side]) {
            // SAFETY: the build reads the shell's copies.
            unsafe {
                spent.list(lists.schedule.pairs);
                spent.list(lists.panels.list);
            }
        }
        let builder =
            Builder { plan: self, waves: matrix.waves, sources, spent, pool: Disjoint::new(pool) };
        let kernel_team = team.when(sources.kernel.thread_safe());
        let slots = Disjoint::new(tables);
        kernel_team.run_reporting("tables", progress, self.recipes.len(), work, &|i, arena| {
            // SAFETY: each table is built by one task.
            builder.table(self.recipes[i], unsafe { slots.item(i) }, arena)
        })?;
        kernel_team.at_most(work.len() / self.deferred_bytes().max(1)).run(
            0..self.deferred.classes.len(),
            work,
            &|class, arena| builder.deferred(class, arena),
        )?;
        for side in matrix.settings.sides() {
            let lists = &self.layout.sides[side];
            gather_sites(sources.spaces[side].sites(), lists.order, sites[side], team)?;
            matrix.sides[side].sites = core::mem::take::<&mut [f64]>(&mut sites[side]);
            let slots = Disjoint::new(leaves[side]);
            team.run_reporting(
                "leaves",
                progress,
                lists.leaves.task_count(),
                work,
                &|task, arena| {
                    // SAFETY: tasks do not overlap.
                    let own = unsafe {
                        slots.part(lists.leaves.tasks[task]..lists.leaves.tasks[task + 1])
                    };
                    builder.leaves(side, own, arena)
                },
            )?;
            let (count, slots) = (panels[side].len(), Disjoint::new(panels[side]));
            let team = kernel_team.when(sources.entries.thread_safe());
            team.run_reporting("near field", progress, count, work, &|i, arena| {
                // SAFETY: each panel is built by one task.
                let panel = unsafe { slots.item(i) };
                if panel.stored.bytes() > 0 { builder.panel(side, panel, arena) } else { Ok(()) }
            })?;
            matrix.sides[side].leaves.list = core::mem::take::<&mut [Leaf]>(&mut leaves[side]);
            matrix.sides[side].panels.list = core::mem::take::<&mut [Panel]>(&mut panels[side]);
        }
        if matrix.settings.symmetric {
            matrix.sides.columns = matrix.sides.rows;
        }
        Ok(H2Matrix { tables, pool, ..matrix })
    }
}
