//! Joins the blocks that the walk finds into panels, and the panels into tasks.

use super::outline::Outline;
use super::walk::Step;
use crate::error::Result;
use crate::linalg::Side;
use crate::matrix::layout::{CHUNK, Home, Numbering, Panel, Panels, Run};
use crate::matrix::pool::{Pool, Precision};
use crate::matrix::sources::{PANEL, Unknowns};
use crate::memory::Arena;
use crate::simd::LANES;
use crate::tuned::cost::RECOMPUTED_PANEL;
use core::ops::Range;

/// Panels before their numbering is final.
pub(super) struct PanelDraft<'a> {
    pub list: &'a mut [Panel],
    pub runs: &'a mut [Run],
    /// The numbers of panels and of runs so far. They may exceed the arrays, which only count.
    counts: [usize; 2],
    panel: Panel,
    last_end: usize,
    /// The most entries of a panel that is recomputed.
    entries: usize,
}

impl<'a> PanelDraft<'a> {
    /// The panels of `side` for the positions `owned`.
    pub fn new(
        outline: &Outline,
        side: Side,
        owned: Range<usize>,
        other: &dyn Unknowns,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let planes = outline.panel_pattern(side, false).planes();
        let entries =
            if outline.settings.store_near { usize::MAX } else { RECOMPUTED_PANEL / planes };
        let mut counts = [0; 2];
        // The first pass has no room, so it only counts.
        for pass in 0.. {
            let (list, runs) = (
                arena.filled(counts[0], Panel::default())?,
                arena.filled(counts[1], Run::default())?,
            );
            let mut draft =
                Self { list, runs, counts: [0; 2], panel: Panel::default(), last_end: 0, entries };
            outline.walk(side, owned.clone(), other, arena, &mut |step| draft.take(step))?;
            draft.close();
            if pass == 1 {
                return Ok(draft);
            }
            counts = draft.counts;
        }
        unreachable!()
    }

    /// Numbers the positions `owned`, of the side of these panels' columns, and all columns.
    pub fn positions<'p>(
        &self,
        owned: &Range<usize>,
        arena: &mut Arena<'p>,
    ) -> Result<Numbering<'p>> {
        Numbering::of(arena, |emit| {
            emit(owned.clone());
            let outside = self
                .runs
                .iter()
                .filter(|run| run.start < owned.start || run.range().end > owned.end);
            outside.for_each(|run| emit(run.range()));
        })
    }

    fn take(&mut self, step: Step) {
        match step {
            Step::Cluster { .. } => {}
            Step::Rows(home) => {
                self.close();
                self.panel.home = home;
            }
            Step::Diagonal => {
                let Home { start, count, .. } = self.panel.home;
                self.panel.diagonal = true;
                self.take(Step::Columns(start..start + count));
            }
            Step::Columns(mut range) => {
                let Home { mixed, count, .. } = self.panel.home;
                // An odd number of lines keeps the rows out of each other's cache sets.
                let lines = if mixed { usize::MAX } else { (self.entries / count / LANES) | 1 };
                let most = lines.clamp(PANEL[0] / LANES, PANEL[1] / LANES) * LANES;
                while !range.is_empty() {
                    let len = range.len().min(most - self.panel.columns);
                    if self.panel.columns == 0 || self.last_end != range.start {
                        self.counts[1] += 1;
                    }
                    if let Some(run) = self.runs.get_mut(self.counts[1] - 1) {
                        *run = Run::new(range.start - run.len..range.start + len);
                    }
                    range.start += len;
                    (self.last_end, self.panel.columns) = (range.start, self.panel.columns + len);
                    if self.panel.columns == most {
                        self.close();
                    }
                }
            }
        }
    }

    fn close(&mut self) {
        if self.panel.columns > 0 {
            self.panel.runs[1] = self.counts[1];
            if let Some(slot) = self.list.get_mut(self.counts[0]) {
                *slot = self.panel;
            }
            self.counts[0] += 1;
        }
        self.panel = Panel { home: self.panel.home, runs: [self.counts[1]; 2], ..Panel::default() };
    }

    /// Gives each panel its place in the pool, and each task its slots.
    pub fn finish(
        self,
        outline: &Outline,
        side: Side,
        pool: &mut Pool,
        arena: &mut Arena<'a>,
    ) -> Result<Panels<'a>> {
        let Self { list, runs, .. } = self;
        let settings = outline.settings;
        for panel in list.iter_mut().filter(|panel| panel.home.mixed || settings.store_near) {
            panel.width = outline.bases[panel.home.level][side].width() as u32;
            let planes = outline.panel_pattern(side, panel.home.mixed).planes();
            // The first rows of a mixed panel carry as much as the first columns of a leaf.
            let least = if panel.home.mixed { Precision::Short } else { Precision::Scaled };
            let precision = settings.precision.max(least);
            panel.stored = pool.reserve_planes(planes, panel.extent(), precision, Precision::Short);
        }
        // Small tasks balance the threads; large ones have fewer slots per row.
        let size = |panel: &Panel| panel.home.count * panel.columns;
        let target = (list.iter().map(size).sum::<usize>() / 1024).max(1 << 17);
        let tasks = arena.collect(|emit| {
            let (mut load, mut rows) = (target, None);
            for (i, panel) in list.iter().enumerate() {
                let next = Some((panel.home.mixed, panel.home.start));
                if load >= target && rows != next {
                    emit([i, 0]);
                    load = 0;
                }
                (load, rows) = (load + size(panel), next);
            }
            emit([list.len(), 0]);
        })?;
        let (merged, mut count) = (arena.copy(runs)?, 0);
        for task in 1..tasks.len() {
            let ([first, slot], [end, _]) = (tasks[task - 1], tasks[task]);
            let own = list[first].runs[0]..list[end - 1].runs[1];
            let slots = Numbering::merge(&mut merged[own.clone()], slot);
            runs[own.clone()].iter_mut().for_each(|run| run.slot = slots.get(run.start));
            let len = slots.runs.len();
            tasks[task][1] = slots.end();
            merged.copy_within(own.start..own.start + len, count);
            count += len;
        }
        let returns = arena.collect(|emit| {
            merged[..count].iter().flat_map(|run| run.in_chunks()).for_each(emit)
        })?;
        returns.sort_unstable_by_key(|run| (run.start / CHUNK, run.slot));
        Ok(Panels { list, runs, tasks, returns })
    }
}
