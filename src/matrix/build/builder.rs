//! What the tasks of a build share, and how they write the pool.

use crate::basis::Waves;
use crate::error::{Result, ensure};
use crate::linalg::{Dense, Side};
use crate::matrix::layout::Panel;
use crate::matrix::plan::Blueprint;
use crate::matrix::pool::Stored;
use crate::matrix::scaled::Extent;
use crate::matrix::sources::Sources;
use crate::memory::{Arena, Spent};
use crate::parallel::Disjoint;
use crate::simd::Lanes;

pub(super) struct Builder<'a> {
    pub plan: &'a Blueprint<'a>,
    pub waves: &'a [Waves<'a>],
    pub sources: Sources<'a>,
    pub spent: Spent,
    pub pool: Disjoint<'a, Lanes>,
}

impl Builder<'_> {
    /// Returns whether all `values` are finite.
    pub fn write(&self, stored: &mut Stored, values: &[f64]) -> bool {
        // SAFETY: blocks do not overlap, and whoever may change a block's record owns the block.
        let lines = unsafe { self.pool.part(stored.lines()) };
        stored.write(self.plan.outline.settings.isa, values, lines)
    }

    /// Likewise for planes of this `extent`.
    pub fn write_planes(&self, stored: &mut Stored, values: &mut [Lanes], extent: Extent) -> bool {
        // SAFETY: blocks do not overlap, and whoever may change a block's record owns the block.
        let lines = unsafe { self.pool.part(stored.lines()) };
        stored.write_planes(self.plan.outline.settings.isa, values, extent, lines)
    }

    pub fn panel(&self, side: Side, panel: &mut Panel, arena: &mut Arena) -> Result<()> {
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
