//! Computes the entries of a panel, for the build or for a product that does not store them.

use crate::error::{Result, error};
use crate::kernel::{SiteKernel, SiteUse, Sites};
use crate::linalg::{Side, Sides, gather};
use crate::matrix::layout::{H2Matrix, Panel};
use crate::matrix::pool::Numbers;
use crate::matrix::sources::{Entries, Tile};
use crate::memory::Arena;
use crate::simd::{LANES, Lanes, padded};

impl H2Matrix<'_> {
    /// The caller's numbers of a panel's columns.
    pub(super) fn columns<'w>(
        &self,
        side: Side,
        panel: &Panel,
        arena: &mut Arena<'w>,
    ) -> Result<&'w [usize]> {
        let (columns, mut filled) = (arena.unfilled(panel.columns)?, 0);
        for run in self.sides[side].panels.runs(panel) {
            columns[filled..][..run.len]
                .copy_from_slice(&self.sides[side.other()].order[run.range()]);
            filled += run.len;
        }
        Ok(columns)
    }

    /// Computes the entries of a panel.
    pub fn near_entries<'w>(
        &self,
        entries: &dyn Entries,
        side: Side,
        panel: &Panel,
        arena: &mut Arena<'w>,
    ) -> Result<&'w mut [Lanes]> {
        let rows = &self.sides[side].order[panel.home.start..][..panel.home.count];
        let (columns, len) = (self.columns(side, panel, arena)?, padded(panel.columns));
        let values = arena.unfilled(self.near_pattern.planes() * rows.len() * len / LANES)?;
        let transposed = side == Side::Columns;
        let indices = Sides::seen_from(side, rows, columns);
        entries.fill(
            Tile { indices, transposed, diagonal: panel.diagonal, terms: panel.home.terms, values },
            &mut arena.scope(),
        )?;
        // A block that is applied both ways is halved.
        for row in Lanes::flat_mut::<f64>(values).chunks_mut(len).filter(|_| panel.diagonal) {
            row[..panel.home.count].iter_mut().for_each(|value| *value *= 0.5);
        }
        Ok(values)
    }

    /// The sites of a panel's unknowns, if the matrix holds them.
    pub fn panel_sites<'s, 'w: 's>(
        &'s self,
        side: Side,
        panel: &Panel,
        arena: &mut Arena<'w>,
    ) -> Result<Option<Sites<'s>>> {
        if self.sides.iter().any(|lists| lists.sites.is_empty()) {
            return Ok(None);
        }
        let rows = self.sites(side).map(|sites| &sites[panel.home.start..]);
        let len = padded(panel.columns);
        let (x, rest) = Lanes::flat_mut::<f64>(arena.unfilled(3 * len / LANES)?).split_at_mut(len);
        let ((y, z), runs) = (rest.split_at_mut(len), self.sides[side].panels.runs(panel));
        gather(self.settings.isa, runs, self.sites(side.other()), 1, [x, y, z]);
        let whole = |numbers: &'w mut [f64]| {
            let first = numbers[0];
            numbers[panel.columns..].fill(first);
            numbers.as_chunks().0
        };
        let columns = [whole(x), whole(y), whole(z)];
        Ok(Some(Sites { rows, count: panel.home.count, columns, diagonal: panel.diagonal }))
    }

    /// The entries of a panel from those, and their scale.
    pub fn site_entries<'w>(
        &self,
        entries: &dyn Entries,
        side: Side,
        panel: &Panel,
        arena: &mut Arena<'w>,
    ) -> Result<Option<(Numbers<'w>, f64)>> {
        let Some(SiteKernel::Laplace(digits)) = entries.site_kernel() else { return Ok(None) };
        let Some(sites) = self.panel_sites(side, panel, arena)? else { return Ok(None) };
        let values =
            arena.unfilled((panel.home.count + Sites::SPARE_ROWS) * sites.columns[0].len())?;
        Ok(digits
            .between(self.settings.isa, sites, SiteUse::Table(values), &mut arena.scope())?
            .map(|table| match table.single {
                true => (Numbers::Single(Lanes::flat(values)), table.scale),
                false => (Numbers::Double(Lanes::flat(values)), table.scale),
            }))
    }

    /// Names the first of a panel's `values` that is not finite.
    pub(super) fn not_finite(&self, side: Side, panel: &Panel, values: &[f64]) -> crate::Error {
        let (at, len) = (
            values.iter().position(|value| !value.is_finite()).unwrap_or(0),
            padded(panel.columns),
        );
        let mut positions = self.sides[side].panels.runs(panel).iter().flat_map(|run| run.range());
        let column = self.sides[side.other()].order
            [positions.nth((at % len).min(panel.columns - 1)).unwrap_or(0)];
        let row = self.sides[side].order[panel.home.start + at / len % panel.home.count];
        let (row, column) = if side == Side::Columns { (column, row) } else { (row, column) };
        error!(
            NotFinite,
            "the entry in row {row} and column {column}, counted from 0, is not finite"
        )
    }
}
