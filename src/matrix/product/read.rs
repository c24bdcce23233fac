//! Reading a matrix's near entries.

use super::slab::sorted;
use crate::error::Result;
use crate::linalg::{Side, Sides};
use crate::matrix::layout::H2Matrix;
use crate::matrix::sources::Entries;
use crate::memory::Memory;
use crate::parallel::Team;

/// Hears of a part of an entry: its unknowns, their components, and its value.
pub(crate) type Reader<'a> = &'a (dyn Fn(Sides<usize>, Sides<usize>, f64) + Sync);

impl H2Matrix<'_> {
    /// Calls `column` with the caller's number of each column whose entry is near, in this `row` of a
    /// whole matrix.
    pub fn near_columns(&self, row: usize, mut column: impl FnMut(usize)) {
        let Some(position) = self.order(Side::Rows).iter().position(|&i| i == row) else { return };
        let order = self.order(Side::Columns);
        for side in Side::BOTH {
            let panels = &self.sides[side].panels;
            for panel in panels.list.iter().filter(|panel| !panel.home.mixed) {
                let own = panel.home.start..panel.home.start + panel.home.count;
                let mut others = panels.runs(panel).iter().map(|run| run.range());
                match side {
                    Side::Rows if own.contains(&position) => {
                        others.flatten().for_each(|j| column(order[j]))
                    }
                    Side::Columns if others.any(|run| run.contains(&position)) => {
                        own.for_each(|j| column(order[j]))
                    }
                    _ => {}
                }
            }
        }
    }

    /// The positions at which the rows of a panel begin or end, in order. Unknowns between two
    /// of them lie in one cell.
    pub fn row_breaks(&self) -> impl Iterator<Item = usize> {
        let homes =
            self.sides.rows.panels.list.iter().map(|panel| panel.home).filter(|home| !home.mixed);
        homes.flat_map(|home| [home.start, home.start + home.count])
    }

    /// Calls `read` for the near entries whose row and column have the same `group`, by the
    /// caller's numbers. The parts of one entry add up, and come from one thread. This is quick
    /// if groups ascend in the order of the rows.
    pub fn read_near(
        &self,
        entries: &dyn Entries,
        group: &[usize],
        team: Team,
        work: &mut Memory,
        read: Reader,
    ) -> Result<()> {
        let team = team.when(self.settings.store_near || entries.thread_safe());
        for side in self.settings.sides() {
            let panels = &self.sides[side].panels;
            let pattern =
                if side == Side::Rows { self.near_pattern } else { self.near_pattern.flipped() };
            let terms = sorted(pattern.terms());
            team.run(0..panels.task_count(), work, &|task, arena| {
                for panel in panels.list[panels.tasks[task][0]..panels.tasks[task + 1][0]]
                    .iter()
                    .filter(|panel| !panel.home.mixed)
                {
                    let rows = &self.sides[side].order[panel.home.start..][..panel.home.count];
                    let (low, high) = rows.iter().fold((usize::MAX, 0), |(low, high), &i| {
                        (group[i].min(low), group[i].max(high))
                    });
                    let columns = panels
                        .runs(panel)
                        .iter()
                        .flat_map(|run| &self.sides[side.other()].order[run.range()]);
                    let mut columns = columns
                        .enumerate()
                        .filter(|&(_, &j)| (low..=high).contains(&group[j]))
                        .peekable();
                    if columns.peek().is_none() {
                        continue;
                    }
                    let mut arena = arena.scope();
                    let block = self.panel_block(Some(entries), side, panel, &mut arena)?;
                    for (c, &j) in columns {
                        for ((r, &i), term) in rows
                            .iter()
                            .enumerate()
                            .filter(|&(_, &i)| group[i] == group[j])
                            .flat_map(|row| terms.iter().map(move |term| (row, term)))
                        {
                            let value = term.sign * block.get(term.plane, r, c);
                            if side == Side::Rows {
                                read(Sides::new(i, j), Sides::new(term.row, term.column), value);
                            }
                            if side == Side::Columns || self.settings.symmetric {
                                read(Sides::new(j, i), Sides::new(term.column, term.row), value);
                            }
                        }
                    }
                }
                Ok(())
            })?;
        }
        Ok(())
    }
}
