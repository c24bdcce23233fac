//! Joins the blocks that the walk finds into panels, and the panels into tasks.

use super::outline::Outline;
use super::walk::{Positions, Step};
use crate::error::Result;
use crate::linalg::{Run, Side};
use crate::matrix::layout::{CHUNK, Home, Numbering, Panel, Panels};
use crate::matrix::pool::{Pool, Precision};
use crate::matrix::sources::{PANEL, Unknowns};
use crate::memory::{Arena, bytes_of};
use crate::parallel::{Disjoint, PIECES, Pieces, Team};
use crate::simd::LANES;
use crate::tuned::cost::RECOMPUTED_PANEL;
use core::ops::Range;

/// The fewest positions of a piece of the walk, and the most memory that one gets at its first try.
const PIECE: usize = 4096;
const STACK: usize = 256 << 10;

/// Panels before their numbering is final.
pub(super) struct PanelDraft<'a> {
    pub list: &'a mut [Panel],
    pub runs: &'a mut [Run],
}

/// Makes the panels of a piece of the walk.
struct Joiner<'a> {
    list: &'a mut [Panel],
    runs: &'a mut [Run],
    /// The number of its first run among all.
    first_run: usize,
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
        team: Team,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let planes = outline.panel_pattern(side, false).planes();
        let entries =
            if outline.settings.store_near { usize::MAX } else { RECOMPUTED_PANEL / planes };
        let pieces = Pieces::new(owned.len(), PIECE);
        // Returns its numbers of panels and of runs.
        let walk = |k: usize,
                    list: &mut [Panel],
                    runs: &mut [Run],
                    first_run: usize,
                    arena: &mut Arena| {
            let piece = owned.start + pieces.get(k).start..owned.start + pieces.get(k).end;
            let mut joiner = Joiner {
                list,
                runs,
                first_run,
                counts: [0; 2],
                panel: Panel::default(),
                last_end: 0,
                entries,
            };
            outline.walk_piece(
                side,
                Positions { owned: owned.clone(), piece },
                other,
                arena,
                &mut |step| joiner.take(step),
            )?;
            joiner.close();
            Ok(joiner.counts)
        };
        let stack = STACK.min(arena.available() / 8);
        // Without room, it only counts.
        let counts = &mut [None; PIECES][..pieces.count()];
        team.run_keeping(counts, stack, arena, &|k, _, arena| walk(k, &mut [], &mut [], 0, arena))?;
        let mut starts = [[0; 2]; PIECES + 1];
        for (k, [panels, runs]) in counts.iter().flatten().enumerate() {
            starts[k + 1] = [starts[k][0] + panels, starts[k][1] + runs];
        }
        let [panels, runs] = starts[pieces.count()];
        let list = team.build(Pieces::of_sized::<Panel>(panels), arena, |_| Panel::default())?;
        let runs = team.build(Pieces::of_sized::<Run>(runs), arena, |_| Run::default())?;
        let slots = (Disjoint::new(list), Disjoint::new(runs));
        counts.fill(None);
        team.run_keeping(counts, stack, arena, &|k, _, arena| {
            let [first, end] = [starts[k], starts[k + 1]];
            // SAFETY: each piece has its own panels and runs.
            let (list, runs) =
                unsafe { (slots.0.part(first[0]..end[0]), slots.1.part(first[1]..end[1])) };
            runs.fill(Run::default());
            walk(k, list, runs, first[1], arena)
        })?;
        Ok(Self { list, runs })
    }

    /// Numbers the positions `owned`, of `all` on the side of these panels' columns, and those columns.
    pub fn positions<'p>(
        &self,
        owned: &Range<usize>,
        all: usize,
        arena: &mut Arena<'p>,
    ) -> Result<Numbering<'p>> {
        Numbering::of(arena, |emit| {
            emit(owned.clone());
            let outside = self
                .runs
                .iter()
                .take_while(|_| owned.len() < all)
                .filter(|run| run.start < owned.start || run.range().end > owned.end);
            outside.for_each(|run| emit(run.range()));
        })
    }

    /// Gives each panel its place in the pool, and each task its slots.
    pub fn finish(
        self,
        outline: &Outline,
        side: Side,
        pool: &mut Pool,
        team: Team,
        arena: &mut Arena<'a>,
    ) -> Result<Panels<'a>> {
        let Self { list, runs } = self;
        let settings = outline.settings;
        let size = |panel: &Panel| panel.home.count * panel.columns;
        let (total, mixed) = team.reduce(
            list,
            (0, false),
            |panel| (size(panel), panel.home.mixed),
            |a, b| (a.0 + b.0, a.1 | b.1),
        )?;
        let stored = list.iter_mut().take_while(|_| mixed || settings.store_near);
        for panel in stored.filter(|panel| panel.home.mixed || settings.store_near) {
            panel.width = outline.bases[panel.home.level][side].width() as u32;
            let planes = outline.panel_pattern(side, panel.home.mixed).planes();
            // The first rows of a mixed panel carry as much as the first columns of a leaf.
            let least = if panel.home.mixed { Precision::Short } else { Precision::Scaled };
            let precision = settings.precision.max(least);
            panel.stored = pool.reserve_planes(planes, panel.extent(), precision, Precision::Short);
        }
        // Small tasks balance the threads; large ones have fewer slots per row.
        let (target, pieces) = ((total / 1024).max(1 << 17), Pieces::of(list.len()));
        let rows = |i: usize| (list[i].home.mixed, list[i].home.start);
        // After all pieces comes the end.
        let (_, tasks) = team.when(pieces.count() > 1).lists(
            Pieces::new(pieces.count() + 1, 1),
            arena,
            |k, tasks| {
                let mut load = target;
                for i in pieces.get(k) {
                    if load >= target && (i == 0 || rows(i - 1) != rows(i)) {
                        tasks.push(|| [i, 0]);
                        load = 0;
                    }
                    load += size(&list[i]);
                }
                if k == pieces.count() {
                    tasks.push(|| [list.len(), 0]);
                }
            },
        )?;
        let returns = Self::number_slots(list, runs, tasks, team, arena)?;
        Ok(Panels { list, runs, tasks, returns })
    }

    /// Gives the `runs` and the `tasks` their slots, and returns where those belong.
    fn number_slots(
        list: &[Panel],
        runs: &mut [Run],
        tasks: &mut [[usize; 2]],
        team: Team,
        arena: &mut Arena<'a>,
    ) -> Result<&'a [Run]> {
        let count = tasks.len() - 1;
        let bytes = bytes_of::<Run>(runs.len()) + bytes_of::<[usize; 2]>(count);
        arena.lend(bytes, |arena, temporary| {
            let merged = temporary.unfilled::<Run>(runs.len())?;
            let own = |tasks: &[[usize; 2]], task: usize| {
                list[tasks[task][0]].runs[0]..list[tasks[task + 1][0] - 1].runs[1]
            };
            let (pieces, slots) =
                (Pieces::new(count, 4), (Disjoint::new(runs), Disjoint::new(merged)));
            // SAFETY: each task has its own runs, and they are used by one worker at a time.
            let parts =
                |own: Range<usize>| unsafe { (slots.0.part(own.clone()), slots.1.part(own)) };
            // For each task, its merged runs and its slots, both counted from 0.
            let sizes = &*team.build(pieces, temporary, |task| {
                let (runs, merged) = parts(own(tasks, task));
                merged.copy_from_slice(runs);
                let numbering = Numbering::merge(merged, 0);
                runs.iter_mut().for_each(|run| run.slot = numbering.get(run.start));
                [numbering.runs.len(), numbering.end()]
            })?;
            (0..count).for_each(|task| tasks[task + 1][1] = tasks[task][1] + sizes[task][1]);
            let chunks = team.fold(
                pieces,
                0,
                |some| {
                    some.fold(0, |chunks, task| {
                        let (runs, merged) = parts(own(tasks, task));
                        let merged = &mut merged[..sizes[task][0]];
                        runs.iter_mut()
                            .chain(&mut *merged)
                            .for_each(|run| run.slot += tasks[task][1]);
                        merged.last().map_or(0, |run| run.range().end.div_ceil(CHUNK)).max(chunks)
                    })
                },
                usize::max,
            )?;
            // They come in the order of their slots, so counting sorts them.
            let all = || {
                (0..count)
                    .flat_map(|task| &parts(own(tasks, task)).1[..sizes[task][0]])
                    .flat_map(|run| run.in_chunks())
            };
            let next = arena.filled(chunks + 1, 0)?;
            all().for_each(|run| next[run.start / CHUNK + 1] += 1);
            (0..chunks).for_each(|chunk| next[chunk + 1] += next[chunk]);
            let returns =
                team.build(Pieces::of_sized::<Run>(next[chunks]), arena, |_| Run::default())?;
            all().for_each(|run| {
                returns[next[run.start / CHUNK]] = run;
                next[run.start / CHUNK] += 1;
            });
            Ok(&*returns)
        })
    }
}

impl Joiner<'_> {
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
            let runs = [self.panel.runs[0], self.counts[1]].map(|run| self.first_run + run);
            if let Some(slot) = self.list.get_mut(self.counts[0]) {
                *slot = Panel { runs, ..self.panel };
            }
            self.counts[0] += 1;
        }
        self.panel = Panel { home: self.panel.home, runs: [self.counts[1]; 2], ..Panel::default() };
    }
}
