//! Fills the transfer matrices and the couplings.

use super::builder::Builder;
use crate::error::{Result, ensure};
use crate::linalg::{Side, Sides};
use crate::matrix::layout::Table;
use crate::matrix::plan::{Blueprint, Kept, Recipe};
use crate::matrix::pool::{Pool, clear_end};
use crate::memory::Arena;

impl Builder<'_> {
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
    pub fn deferred(&self, class: usize, arena: &mut Arena) -> Result<()> {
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

    pub fn table(&self, recipe: Recipe, table: &mut Table, arena: &mut Arena) -> Result<()> {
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
}
