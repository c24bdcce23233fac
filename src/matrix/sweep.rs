//! The steps of a product that read the pool: leaves, tables and panels.

use super::leaves::{Leaf, STRIP};
use super::panels::Panel;
use super::plan::panel_pattern;
use super::schedule::{Group, Schedule, Stage};
use super::store::{Block, Numbers, Port, with_numbers};
use super::tables::Table;
use super::{Entries, Matrix, PANEL, Product};
use crate::error::Result;
use crate::kernel::{MAX_COMPONENTS, Term};
use crate::linalg::{Dense, Real, Rows, Starts, axpy, combine, dots};
use crate::memory::{Arena, bytes_of};
use crate::parallel::Disjoint;
use crate::simd::{Isa, LANES, padded};

/// Vectors per call of a table's kernels: a multiple of their tile, and few enough for the
/// product of a low-rank coupling's first factor to stay in the first cache.
const BATCH: usize = 48;

/// The terms of an entry, in the order of their planes.
type Terms = heapless::Vec<Term, { MAX_COMPONENTS * MAX_COMPONENTS }>;

pub(super) fn sorted(terms: impl Iterator<Item = Term>) -> Terms {
    let mut terms: Terms = terms.collect();
    terms.sort_unstable_by_key(|term| (term.plane, term.row, term.column));
    terms
}

impl Matrix<'_> {
    /// The memory that each worker of a product takes.
    pub fn worker_bytes(&self, vectors: usize) -> usize {
        let components =
            (0..2).map(|side| self.components(side).max(self.channels(side))).max().unwrap_or(1);
        let arrays = components.saturating_mul(vectors);
        Dense::bytes(arrays, 2 * PANEL[1] + STRIP.max(PANEL[0]) + 4 * LANES)
            .saturating_add(self.block_bytes)
    }

    /// The memory that applying any one block takes, given that for computing entries.
    pub(super) fn block_bytes(&self, entry_bytes: usize) -> usize {
        let most = |of: &dyn Fn(&Table) -> usize| self.tables.iter().map(of).max().unwrap_or(0);
        let rank = most(&|table| if table.factored { table.count } else { 0 });
        let recomputed = match self.settings.store_near {
            true => 0,
            false => {
                let panels = self.sides.iter().flat_map(|side| side.panels.list);
                let bytes = |panel: &Panel| {
                    Dense::bytes(self.near_pattern.planes() * panel.home.count, panel.columns)
                };
                panels.map(bytes).max().unwrap_or(0) + bytes_of::<usize>(PANEL[1]) + entry_bytes
            }
        };
        Dense::bytes(BATCH, rank) + recomputed
    }

    /// A panel's numbers, from the pool or computed anew.
    pub(super) fn panel_block<'s, 'w: 's>(
        &'s self,
        entries: Option<&dyn Entries>,
        (side, panel): (usize, &Panel),
        arena: &mut Arena<'w>,
    ) -> Result<Block<'s>> {
        let (numbers, scale) = match entries {
            Some(entries) if panel.stored.bytes() == 0 => {
                (Numbers::Double(self.near_entries(entries, (side, panel), arena)?), 1.0)
            }
            _ => (panel.stored.numbers(self.pool), panel.stored.scale),
        };
        Ok(Block { numbers, scale, rows: panel.home.count, len: padded(panel.columns) })
    }

    fn leaf_block(&self, leaf: &Leaf) -> Block<'_> {
        let (numbers, scale) = (leaf.stored.numbers(self.pool), leaf.stored.scale);
        Block { numbers, scale, rows: leaf.count as usize, len: leaf.width as usize }
    }
}

/// Adds each row of `from` to its array of `to`, whose arrays are `stride` apart.
///
/// # Safety
/// No other thread may use the `count` numbers from `start` on in any array.
unsafe fn add_rows(
    from: &Dense,
    count: usize,
    (to, stride): (&Disjoint<f64>, usize),
    start: usize,
) {
    for array in 0..from.count {
        let first = array * stride + start;
        // SAFETY: the caller's promise.
        axpy(1.0, from.row(array), unsafe { to.part(first..first + count) });
    }
}

impl Product<'_> {
    /// x̂_s = W_sᵀ x
    pub(super) fn leaves_up(&mut self) -> Result<()> {
        let (matrix, side, vectors) = (self.matrix, self.input, self.vectors);
        let (leaves, terms) =
            (matrix.sides[side].leaves, sorted(matrix.leaf_patterns[side].terms()));
        let (x, x_hat, channels) = (&*self.x, Disjoint::new(self.x_hat), matrix.channels(side));
        self.team.each(leaves.task_count(), &|task| {
            for leaf in &leaves.list[leaves.tasks[task]..leaves.tasks[task + 1]] {
                let (first, stride) = (leaf.line * LANES * channels * vectors, leaf.width as usize);
                // SAFETY: no two tasks share a cluster.
                let data = unsafe { x_hat.part(first..first + stride * channels * vectors) };
                let from = Port {
                    data: &x[leaf.start..],
                    components: matrix.components(side),
                    stride: matrix.stride(side),
                };
                let flow = Some((from, Port { data, components: channels, stride }));
                matrix.leaf_block(leaf).apply(matrix.settings.isa, &terms, vectors, None, flow);
            }
        })
    }

    /// y += V_t ŷ_t
    pub(super) fn leaves_down(&mut self) -> Result<()> {
        let (matrix, side, vectors) = (self.matrix, self.output, self.vectors);
        let (leaves, terms) =
            (matrix.sides[side].leaves, sorted(matrix.leaf_patterns[side].terms()));
        let (y, y_hat, channels) = (Disjoint::new(self.y), &*self.y_hat, matrix.channels(side));
        let components = matrix.components(side);
        self.team.run(0..leaves.task_count(), self.work, &|task, arena| {
            for leaf in &leaves.list[leaves.tasks[task]..leaves.tasks[task + 1]] {
                let mut arena = arena.scope();
                let sums = Dense::zeros(&mut arena, vectors * components, leaf.count as usize)?;
                let data = &y_hat[leaf.line * LANES * channels * vectors..];
                let from = Port { data, components: channels, stride: leaf.width as usize };
                let flow =
                    Some((from, Port { data: &mut *sums.data, components, stride: sums.len }));
                matrix.leaf_block(leaf).apply(matrix.settings.isa, &terms, vectors, flow, None);
                // SAFETY: leaves do not overlap.
                unsafe {
                    add_rows(&sums, leaf.count as usize, (&y, matrix.stride(side)), leaf.start)
                };
            }
            Ok(())
        })
    }

    /// x̂_s += F_s'ᵀ x̂_s', for the children s' of each cluster s, from the bottom.
    pub(super) fn transfers_up(&mut self) -> Result<()> {
        let (schedule, channels) =
            (self.matrix.sides[self.input].schedule, self.matrix.channels(self.input));
        let (unit, x_hat) = (LANES * channels * self.vectors, core::mem::take(&mut self.x_hat));
        let done = schedule.stages()[0].iter().try_for_each(|stage| {
            let (parents, children) = x_hat.split_at_mut(stage.divide * unit);
            self.stage(
                (&schedule, stage),
                channels * self.vectors,
                (children, stage.divide, unit),
                (parents, 0, unit),
            )
        });
        self.x_hat = x_hat;
        done
    }

    /// ŷ_t += S_(t,s) x̂_s, on all levels.
    pub(super) fn couplings(&mut self) -> Result<()> {
        let schedule = self.matrix.sides[self.output].schedule;
        let [from, to] =
            [self.input, self.output].map(|side| LANES * self.matrix.channels(side) * self.vectors);
        let (x_hat, y_hat) = (core::mem::take(&mut self.x_hat), core::mem::take(&mut self.y_hat));
        let done = self.stage(
            (&schedule, &schedule.stages()[1][0]),
            self.vectors,
            (x_hat, 0, from),
            (y_hat, 0, to),
        );
        (self.x_hat, self.y_hat) = (x_hat, y_hat);
        done
    }

    /// ŷ_t' += E_t' ŷ_t, for the children t' of each cluster t, from the top.
    pub(super) fn transfers_down(&mut self) -> Result<()> {
        let (schedule, channels) =
            (self.matrix.sides[self.output].schedule, self.matrix.channels(self.output));
        let (unit, y_hat) = (LANES * channels * self.vectors, core::mem::take(&mut self.y_hat));
        let done = schedule.stages()[2].iter().try_for_each(|stage| {
            let (parents, children) = y_hat.split_at_mut(stage.divide * unit);
            self.stage(
                (&schedule, stage),
                channels * self.vectors,
                (parents, 0, unit),
                (children, stage.divide, unit),
            )
        });
        self.y_hat = y_hat;
        done
    }

    /// Runs a stage on `count` vectors per cluster. Sources and targets each come with the line
    /// at which they start, and their numbers per line.
    fn stage(
        &mut self,
        (schedule, stage): (&Schedule, &Stage),
        count: usize,
        (sources, source_line, source_unit): (&[f64], usize, usize),
        (targets, target_line, target_unit): (&mut [f64], usize, usize),
    ) -> Result<()> {
        let (matrix, targets) = (self.matrix, Disjoint::new(targets));
        self.team.run(stage.tasks[0]..stage.tasks[1], self.work, &|task, arena| {
            let task = &schedule.tasks[task];
            let [first, end] = task.lines.map(|line| (line - target_line) * target_unit);
            // SAFETY: the tasks of a stage write different clusters.
            let targets = unsafe { targets.part(first..end) };
            let (mut from, mut to) = ([0; BATCH], [0; BATCH]);
            for group in &schedule.groups[task.groups[0]..task.groups[1]] {
                let (table, flip) = (&matrix.tables[group.table], usize::from(group.transposed));
                let pairs = &schedule.pairs[group.pairs[0]..group.pairs[1]];
                let (mut left, mut len) = (pairs.len() * count, 0);
                for (pair, v) in pairs.iter().flat_map(|pair| (0..count).map(move |v| (pair, v))) {
                    from[len] = (pair.source as usize - source_line) * source_unit
                        + v * table.strides[1 - flip];
                    to[len] = (pair.target as usize - task.lines[0]) * target_unit
                        + v * table.strides[flip];
                    (left, len) = (left - 1, len + 1);
                    if len == BATCH || left == 0 {
                        let flow = ((sources, &from[..len]), (&mut *targets, &to[..len]));
                        with_numbers!(table.stored.numbers(matrix.pool), |data| {
                            apply(matrix.settings.isa, (table, group, data), flow, arena)?
                        });
                        len = 0;
                    }
                }
            }
            Ok(())
        })
    }

    /// Applies the panels whose rows belong to `side`: as they are, and transposed.
    pub(super) fn panels(
        &mut self,
        entries: Option<&dyn Entries>,
        side: usize,
        ways: [bool; 2],
    ) -> Result<()> {
        let (matrix, panels) = (self.matrix, self.matrix.sides[side].panels);
        let pattern =
            |mixed| panel_pattern(matrix.near_pattern, matrix.leaf_patterns[side], side, mixed);
        let pass = Pass {
            matrix,
            entries,
            side,
            ways,
            vectors: self.vectors,
            terms: [sorted(pattern(false).terms()), sorted(pattern(true).terms())],
            inputs: (self.x, self.x_hat),
            outputs: (Disjoint::new(self.y), Disjoint::new(self.y_hat), Disjoint::new(self.slots)),
        };
        let team = self.team.when(entries.is_none_or(|entries| entries.thread_safe()));
        team.run(0..panels.task_count(), self.work, &|task, arena| {
            let ([first, slot], [end, last_slot]) = (panels.tasks[task], panels.tasks[task + 1]);
            for array in (0..pass.vectors * matrix.components(1 - side)).filter(|_| ways[1]) {
                let base = array * panels.slots();
                // SAFETY: each task has its own slots.
                unsafe { pass.outputs.2.part(base + slot..base + last_slot) }.fill(0.0);
            }
            panels.list[first..end]
                .iter()
                .try_for_each(|panel| pass.apply(panel, &mut arena.scope()))
        })
    }
}

type Listed<'a> = ((&'a [f64], &'a [usize]), (&'a mut [f64], &'a [usize]));

/// Adds a table's products with the listed sources to the listed targets.
fn apply<T: Real>(
    isa: Isa,
    (table, group, data): (&Table, &Group, &[T]),
    flow: Listed,
    arena: &mut Arena,
) -> Result<()> {
    let ((sources, from), (targets, to)) = flow;
    let (input, output) = ((sources, Starts::Listed(from)), (targets, Starts::Listed(to)));
    let (Table { count, lens, .. }, scale) = (*table, table.stored.scale);
    if table.factored {
        let factors =
            [Rows::new(data, count, lens[0]), Rows::new(&data[count * lens[0]..], count, lens[1])];
        let (flip, mut arena) = (usize::from(group.transposed), arena.scope());
        let middle = Dense::zeros(&mut arena, from.len(), count)?;
        let starts = Starts::Strided { count: from.len(), stride: middle.len };
        dots(isa, scale, factors[1 - flip], input, (middle.data, starts));
        combine(isa, scale, factors[flip], (middle.data, starts), 1, output);
    } else if group.transposed {
        combine(isa, scale, Rows::new(data, count, lens[1]), input, 1, output);
    } else {
        dots(isa, scale, Rows::new(data, count, lens[1]), input, output);
    }
    Ok(())
}

/// One pass over the panels of a side.
struct Pass<'a> {
    matrix: &'a Matrix<'a>,
    entries: Option<&'a dyn Entries>,
    side: usize,
    /// Whether panels are applied as they are, and transposed.
    ways: [bool; 2],
    vectors: usize,
    /// For panels of entries, and for mixed ones.
    terms: [Terms; 2],
    /// Unknowns and coefficients; for the output, slots too.
    inputs: (&'a [f64], &'a [f64]),
    outputs: (Disjoint<'a, f64>, Disjoint<'a, f64>, Disjoint<'a, f64>),
}

impl Pass<'_> {
    fn apply(&self, panel: &Panel, arena: &mut Arena) -> Result<()> {
        let Self { matrix, side, vectors, ways: [forward, backward], .. } = *self;
        let (home, panels) = (panel.home, &matrix.sides[side].panels);
        let block = matrix.panel_block(self.entries, (side, panel), arena)?;
        let (row_components, components) = (matrix.components(side), matrix.components(1 - side));
        let arrays = |used: bool, components: usize| if used { vectors * components } else { 0 };
        // An odd number of lines keeps the vectors out of each other's cache sets.
        let stride = block.len | LANES;
        let mut gathered = Dense::unfilled(arena, arrays(forward, components), stride)?;
        for array in 0..gathered.count {
            let (x, mut rest) =
                (&self.inputs.0[array * matrix.stride(1 - side)..], gathered.row_mut(array));
            for run in panels.runs(panel) {
                let part;
                (part, rest) = rest.split_at_mut(run.len);
                part.copy_from_slice(&x[run.range()]);
            }
            rest.fill(0.0);
        }
        let sums = Dense::zeros(arena, arrays(forward && !home.mixed, row_components), home.count)?;
        let returned = Dense::zeros(arena, arrays(backward, components), stride)?;
        let (channels, width) =
            (matrix.channels(side), if home.mixed { panel.width as usize } else { sums.len });
        let coefficients = home.start * LANES * channels * vectors;
        let ahead = forward.then(|| {
            let from = Port { data: &*gathered.data, components, stride };
            if !home.mixed {
                return (
                    from,
                    Port { data: &mut *sums.data, components: row_components, stride: width },
                );
            }
            // SAFETY: a task alone writes the rows of its panels.
            let data = unsafe {
                self.outputs.1.part(coefficients..coefficients + width * channels * vectors)
            };
            (from, Port { data, components: channels, stride: width })
        });
        let back = backward.then(|| {
            let from = match home.mixed {
                true => Port {
                    data: &self.inputs.1[coefficients..],
                    components: channels,
                    stride: width,
                },
                false => Port {
                    data: &self.inputs.0[home.start..],
                    components: row_components,
                    stride: matrix.stride(side),
                },
            };
            (from, Port { data: &mut *returned.data, components, stride })
        });
        block.apply(
            matrix.settings.isa,
            &self.terms[usize::from(home.mixed)],
            vectors,
            ahead,
            back,
        );
        // SAFETY: a task alone writes the rows of its panels.
        unsafe { add_rows(&sums, home.count, (&self.outputs.0, matrix.stride(side)), home.start) };
        for array in 0..returned.count {
            let (base, mut done) = (array * panels.slots(), 0);
            for run in panels.runs(panel) {
                // SAFETY: each task has its own slots.
                let slots =
                    unsafe { self.outputs.2.part(base + run.slot..base + run.slot + run.len) };
                axpy(1.0, &returned.row(array)[done..], slots);
                done += run.len;
            }
        }
        Ok(())
    }
}
