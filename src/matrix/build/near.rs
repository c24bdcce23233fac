//! Computes the entries of a panel, for the build or for a product that does not store them.

use crate::error::{Result, error};
use crate::kernel::{SiteKernel, Sites};
use crate::linalg::{Side, Sides};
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
    pub fn panel_sites(&self, side: Side, panel: &Panel) -> Option<Sites<'_>> {
        self.sides.iter().all(|lists| !lists.sites.is_empty()).then(|| Sites {
            rows: self.sites(side).map(|sites| &sites[panel.home.start..]),
            count: panel.home.count,
            columns: self.sites(side.other()),
            runs: self.sides[side].panels.runs(panel),
            len: panel.columns,
            diagonal: panel.diagonal,
        })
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
        let Some(sites) = self.panel_sites(side, panel) else { return Ok(None) };
        let values =
            arena.unfilled((panel.home.count + Sites::SPARE_ROWS) * sites.len.div_ceil(LANES))?;
        Ok(digits.table(self.settings.isa, sites, values, &mut arena.scope())?.map(|table| {
            match table.single {
                true => (Numbers::Single(Lanes::flat(values)), table.scale),
                false => (Numbers::Double(Lanes::flat(values)), table.scale),
            }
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
