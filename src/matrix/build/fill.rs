//! Building a planned matrix: copy its lists, then fill the pool in parallel.

use super::derived::{gather_sites, waves};
use crate::basis::{Basis, Node, Waves};
use crate::error::{Result, ensure};
use crate::kernel::MAX_COMPONENTS;
use crate::linalg::{Dense, Side, Sides};
use crate::matrix::layout::{
    H2Matrix, Leaf, Lists, Numbering, Panel, Panels, STRIP, Schedule, Table,
};
use crate::matrix::plan::{Blueprint, Kept, Recipe};
use crate::matrix::pool::{Pool, Precision, Stored, clear_end};
use crate::matrix::scaled::Extent;
use crate::matrix::sources::{PANEL, Sources};
use crate::memory::{Arena, Memory, Spent, bytes_of};
use crate::parallel::{Disjoint, Progress, Team};
use crate::simd::{LANES, Lanes};

/// The most rows of leaves that are made together. They stay in the cache until they are rounded.
const SHARED_ROWS: usize = STRIP / 2;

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

struct Builder<'a> {
    plan: &'a Blueprint<'a>,
    waves: &'a [Waves<'a>],
    sources: Sources<'a>,
    spent: Spent,
    pool: Disjoint<'a, Lanes>,
}

impl Builder<'_> {
    /// Returns whether all `values` are finite.
    fn write(&self, stored: &mut Stored, values: &[f64]) -> bool {
        // SAFETY: blocks do not overlap, and whoever may change a block's record owns the block.
        let lines = unsafe { self.pool.part(stored.lines()) };
        stored.write(self.plan.outline.settings.isa, values, lines)
    }

    /// Likewise for planes of this `extent`.
    fn write_planes(&self, stored: &mut Stored, values: &mut [Lanes], extent: Extent) -> bool {
        // SAFETY: blocks do not overlap, and whoever may change a block's record owns the block.
        let lines = unsafe { self.pool.part(stored.lines()) };
        stored.write_planes(self.plan.outline.settings.isa, values, extent, lines)
    }

    /// What reversing the axes in `flips` multiplies the rows of both factors by.
    fn signs<'w>(
        &self,
        level: usize,
        flips: u8,
        lens: Sides<usize>,
        arena: &mut Arena<'w>,
    ) -> Result<&'w [f64]> {
        let coupling = self.plan.outline.coupling(self.sources.kernel, level);
        let both = arena.unfilled(lens.rows + lens.columns)?;
        for (side, first) in [(Side::Rows, 0), (Side::Columns, lens.rows)] {
            let signs = coupling.signs(side, flips, &mut arena.scope())?;
            both[first..][..lens[side]].copy_from_slice(&signs[..lens[side]]);
        }
        Ok(both)
    }

    /// Fills a `table` of a `level` with factors, whose axes in `flips` it reverses.
    fn reflect(
        &self,
        level: usize,
        flips: u8,
        kept: &Kept,
        table: &Table,
        arena: &mut Arena,
    ) -> Result<()> {
        let (isa, values) =
            (self.plan.outline.settings.isa, self.signs(level, flips, kept.lens, arena)?);
        let mut stored = Pool::default().reserve(values.len(), kept.stored.precision);
        let signs = arena.unfilled(stored.lines().len())?;
        let _ = stored.write(isa, values, signs);
        // SAFETY: blocks do not overlap, and each table is built by one task.
        let lines = unsafe { self.pool.part(table.stored.lines()) };
        clear_end(lines);
        table.reflect(isa, kept.lines, signs, lines);
        Ok(())
    }

    /// Fills the tables of a deferred `class` that lack their factors.
    fn deferred(&self, class: usize, arena: &mut Arena) -> Result<()> {
        let Blueprint { outline, deferred, recipes, layout, .. } = self.plan;
        let (kernel, class) = (self.sources.kernel, deferred.classes[class]);
        outline.factor(kernel, class, deferred.likenesses, arena, &mut |alike, factors, arena| {
            for table in alike.iter().map(|member| member.table) {
                let Recipe::Factors { level, flips, kept } = recipes[table] else { continue };
                if kept.is_deferred() {
                    let arena = &mut arena.scope();
                    let made = outline.rounded(level, factors, arena)?;
                    ensure!(
                        (made.rank, made.lens, made.stored) == (kept.rank, kept.lens, kept.stored),
                        Callback,
                        "the kernel's values have changed since the matrix was planned"
                    );
                    self.reflect(level, flips, &made, &layout.tables[table], arena)?;
                }
            }
            Ok(())
        })
    }

    fn table(&self, recipe: Recipe, table: &mut Table, arena: &mut Arena) -> Result<()> {
        let outline = &self.plan.outline;
        let values = match recipe {
            Recipe::Unused => return Ok(()),
            Recipe::Transfer { level, .. } if level < self.waves.len() => return Ok(()),
            Recipe::Translator { level, offset } => {
                let shift = offset.shift(&outline.tree.levels[level].grid);
                self.waves[level].translator(
                    outline.settings.isa,
                    self.sources.kernel,
                    shift,
                    arena,
                )?
            }
            Recipe::Signs { level, flips, .. } => self.signs(level, flips, table.lens, arena)?,
            Recipe::Factors { kept, .. } if kept.is_deferred() => return Ok(()),
            Recipe::Factors { level, flips, kept } => {
                self.reflect(level, flips, kept, table, arena)?;
                if kept.is_shared() {
                    // SAFETY: no other table is made from shared factors.
                    unsafe { self.spent.list(kept.lines) };
                }
                return Ok(());
            }
            Recipe::Transfer { side, level, octant } => {
                let centre = outline.tree.levels[level - 1].grid.child_centre(octant);
                let (child, parent) =
                    (&outline.bases[level][side], &outline.bases[level - 1][side]);
                parent
                    .transfer(
                        outline.settings.isa,
                        self.waves.get(level - 1),
                        child,
                        centre,
                        arena,
                    )?
                    .data
            }
            Recipe::Full { level, offset } => {
                let shift = offset.shift(&outline.tree.levels[level].grid);
                outline.coupling(self.sources.kernel, level).full(shift, arena)?.data
            }
        };
        ensure!(
            self.write(&mut table.stored, values),
            NotFinite,
            "the kernel is not finite in the far field"
        );
        Ok(())
    }

    fn leaves(&self, side: Side, mut leaves: &mut [Leaf], arena: &mut Arena) -> Result<()> {
        let outline = &self.plan.outline;
        let as_nodes = !self.plan.layout.sides[side].leaves.bases.is_empty();
        while let Some(&Leaf { level, .. }) = leaves.first() {
            if as_nodes || outline.bases[level as usize][side].bands.is_some() {
                self.nodes(side, &mut leaves[0], &mut arena.scope())?;
                leaves = &mut leaves[1..];
                continue;
            }
            // Small leaves of one plane share their vector lanes.
            let (alone, mut rows) = (self.sources.spaces[side].pattern().planes() > 1, 0);
            let joins = |leaf: &&Leaf| {
                rows += leaf.count as usize;
                leaf.level == level && rows <= SHARED_ROWS && !alone
            };
            let count = leaves.iter().take_while(joins).count().max(1);
            let (some, rest) = core::mem::take(&mut leaves).split_at_mut(count);
            self.matrices(side, some, &mut arena.scope())?;
            leaves = rest;
        }
        Ok(())
    }

    /// Fills `leaves` of one level that hold a row for each unknown.
    fn matrices(&self, side: Side, leaves: &mut [Leaf], arena: &mut Arena) -> Result<()> {
        let (outline, space) = (&self.plan.outline, self.sources.spaces[side]);
        let (basis, order) =
            (&outline.bases[leaves[0].level as usize][side], self.plan.layout.sides[side].order);
        let rows: heapless::Vec<(usize, usize), STRIP> = (leaves.iter().enumerate())
            .flat_map(|(k, leaf)| {
                order[leaf.start..][..leaf.count as usize].iter().map(move |&i| (i, k))
            })
            .collect();
        let (planes, lines) = (space.pattern().planes(), basis.width() / LANES);
        let mut values = arena.unfilled::<Lanes>(planes * rows.len() * lines)?;
        for (plane, out) in values.chunks_mut(rows.len() * lines).enumerate() {
            let nodes = |row: usize, emit: &mut dyn FnMut(Node)| {
                let (i, k) = rows[row];
                let (frame, singular) = outline.leaf_frame(side, &leaves[k]);
                space.nodes(i, plane, &frame, singular, emit)
            };
            let rough = outline.settings.precision <= Precision::Short;
            basis.leaf(outline.settings.isa, &nodes, rough, Lanes::flat_mut(out), arena)?;
        }
        for leaf in leaves {
            let (own, rest) = values.split_at_mut(planes * leaf.count as usize * lines);
            let extent = leaf.extent();
            ensure!(
                self.write_planes(&mut leaf.stored, own, extent),
                NotFinite,
                "a leaf matrix overflows"
            );
            values = rest;
        }
        Ok(())
    }

    /// Fills a leaf that holds its unknowns' nodes, or only its frame.
    fn nodes(&self, side: Side, leaf: &mut Leaf, arena: &mut Arena) -> Result<()> {
        let (outline, space) = (&self.plan.outline, self.sources.spaces[side]);
        let (basis, (frame, singular)) =
            (&outline.bases[leaf.level as usize][side], outline.leaf_frame(side, leaf));
        let unknowns = &self.plan.layout.sides[side].order[leaf.start..][..leaf.count as usize];
        if basis.bands.is_some() {
            let format = self.plan.layout.records(side);
            // SAFETY: blocks do not overlap, and whoever may change a block's record owns the block.
            let numbers = Lanes::flat_mut::<f64>(unsafe { self.pool.part(leaf.stored.lines()) });
            numbers.fill(0.0);
            for plane in 0..format.leaf.planes() {
                let mut records = numbers.chunks_mut(format.len());
                for (k, &i) in unknowns.iter().enumerate() {
                    space.nodes(i, plane, &frame, singular, &mut |node| {
                        records
                            .next()
                            .into_iter()
                            .for_each(|record| format.write(k, plane, node, record))
                    });
                }
            }
            ensure!(numbers.iter().all(|x| x.is_finite()), NotFinite, "a leaf matrix overflows");
            return Ok(());
        }
        if self.plan.sited[side] {
            ensure!(
                self.write(&mut leaf.stored, &frame.line().0),
                NotFinite,
                "a leaf matrix overflows"
            );
            return Ok(());
        }
        let len = Basis::packed_len(unknowns.len());
        let values = arena.unfilled::<Lanes>(space.pattern().planes() * len / LANES)?;
        for (plane, out) in values.chunks_mut(len / LANES).enumerate() {
            let nodes = |i: usize, emit: &mut dyn FnMut(Node)| {
                space.nodes(unknowns[i], plane, &frame, singular, emit)
            };
            basis.pack(&nodes, unknowns.len(), out);
        }
        let extent = leaf.extent();
        ensure!(
            self.write_planes(&mut leaf.stored, values, extent),
            NotFinite,
            "a leaf matrix overflows"
        );
        Ok(())
    }

    fn panel(&self, side: Side, panel: &mut Panel, arena: &mut Arena) -> Result<()> {
        let (outline, layout) = (&self.plan.outline, &self.plan.layout);
        if !panel.home.mixed {
            let values = layout.near_entries(self.sources.entries, side, panel, arena)?;
            let extent = panel.extent();
            if !self.write_planes(&mut panel.stored, values, extent) {
                return Err(layout.not_finite(side, panel, Lanes::flat(values)));
            }
            return Ok(());
        }
        let columns = layout.columns(side, panel, arena)?;
        let rows = outline.panel_pattern(side, true).planes() * panel.home.count;
        let values = Dense::unfilled(arena, rows, panel.columns)?.data;
        outline.mixed(self.sources, side, &panel.home, columns, values, arena)?;
        ensure!(
            self.write(&mut panel.stored, values),
            NotFinite,
            "the kernel is not finite in the far field"
        );
        Ok(())
    }
}
