//! One stage of transfers or couplings: its tasks are cut into pieces, and each piece applies its tables to its pairs of clusters.

use super::steps::Multiplication;
use super::table::{Applying, apply, apply_wide};
use crate::error::Result;
use crate::linalg::singles::{self, Listed, TOGETHER};
use crate::linalg::{Dense, Inputs, Outputs, Rows, Side, Starts, fetch};
use crate::matrix::layout::{Form, Group, H2Matrix, Pair, Schedule, Stage, Table, Task};
use crate::matrix::pool::{Numbers, with_numbers};
use crate::memory::bytes_of;
use crate::parallel::Disjoint;
use crate::simd::{Eight, LANES};

/// Vectors per call of a table's kernels: a multiple of their tile, and few enough for the
/// product of a low-rank coupling's first factor to stay in the first cache.
const BATCH: usize = 48;

/// A stage is cut into about so many pieces for each further worker, and a task into at most so many. More
/// balance better, and read each table for fewer blocks.
const PIECES: usize = 6;
const MOST_PIECES: usize = 64;

/// Reading a coupling takes as long as applying it to so many vectors. Each piece reads all, so a task is not cut where that
/// would be over a third of a piece, unless workers would wait.
const READING: usize = 12;

/// The numbers that a piece writes in single precision or interleaved, so that they stay in the second cache.
const CACHED_PIECE: usize = 48 << 10;

/// The fewest clusters that pay for widening their tables, for interleaved vectors.
const WIDE_TARGETS: usize = 40;

impl H2Matrix<'_> {
    /// The memory for a piece's sums and a transfer's vectors in single precision, with so many `arrays` of coefficients.
    pub(super) fn rounded_bytes(&self, arrays: usize) -> usize {
        let tasks = self.sides.iter().flat_map(|side| side.schedule.tasks);
        let bytes = |task: &Task| {
            let [all, each] = [task.span.lines[1] - task.span.lines[0], task.span.each]
                .map(|lines| (lines * LANES).saturating_mul(arrays));
            bytes_of::<f32>(all.min(CACHED_PIECE.saturating_add(each)))
        };
        let dense =
            self.tables.iter().filter(|table| table.form == Form::Dense).map(|table| {
                bytes_of::<f32>(TOGETHER * (table.count + table.lens.columns + LANES))
            });
        if self.allows_singles() {
            tasks.map(bytes).max().unwrap_or(0) + dense.max().unwrap_or(0)
        } else {
            0
        }
    }

    /// The memory that applying any one table takes, to vectors that are not interleaved.
    pub fn table_bytes(&self) -> usize {
        let ranks = self
            .tables
            .iter()
            .filter(|table| table.form == Form::Factored)
            .map(|table| table.count);
        let reflected = self.tables.iter().map(|table| match table.form {
            Form::Reflected { of } => self.tables[of].stored.bytes(),
            _ => 0,
        });
        Dense::bytes(BATCH, ranks.max().unwrap_or(0)) + reflected.max().unwrap_or(0)
    }
}

/// The time for the `groups` of a task, in pairs.
fn cost(groups: &[Group]) -> usize {
    groups.iter().map(|group| READING + group.pairs[1] - group.pairs[0]).sum()
}

/// The coefficients from some line on.
pub(super) struct Lines<D> {
    pub data: D,
    pub first: usize,
    /// The doubles per line, over all vectors and components.
    pub unit: usize,
}

/// All coefficients in single precision, in units of their largest.
#[derive(Clone, Copy)]
pub(super) struct Rounded<'a> {
    pub lines: &'a [Eight],
    pub unit: f64,
}

impl Multiplication<'_> {
    /// Runs a stage on `count` vectors per cluster.
    pub(super) fn stage(
        &mut self,
        schedule: &Schedule,
        stage: &Stage,
        count: usize,
        sources: Lines<&[f64]>,
        targets: Lines<&mut [f64]>,
        rounded: Option<Rounded>,
    ) -> Result<()> {
        let (target_line, target_unit) = (targets.first, targets.unit);
        let (matrix, vectors, targets) = (self.matrix, self.vectors, Disjoint::new(targets.data));
        let width = vectors.width;
        let tasks = &schedule.tasks[stage.tasks[0]..stage.tasks[1]];
        let groups = |task: &Task| &schedule.groups[task.groups[0]..task.groups[1]];
        let (others, coupled) =
            (self.team.workers - 1, stage.tasks == schedule.stages()[1][0].tasks);
        let total: usize = tasks.iter().map(|task| cost(groups(task))).sum();
        let cached = |task: &Task| {
            let lines = task.span.lines[1] - task.span.lines[0];
            let most =
                if width > 1 { lines / (WIDE_TARGETS * task.span.each.max(1)) } else { usize::MAX };
            (lines * target_unit).div_ceil(CACHED_PIECE).min(most)
        };
        // A target's sum has the same bits in any piece.
        let pieces = |task: &Task| {
            let mut balanced = (PIECES * others).div_ceil(tasks.len());
            if coupled {
                let (own, reading) = (cost(groups(task)), READING * groups(task).len().max(1));
                // Levels differ in rank too, which many workers feel.
                let least = ((4 * others * own + total) / (2 * total.max(1))).max(others / 2);
                balanced = balanced.min((own * vectors.all() / (3 * reading)).max(least));
            }
            let small = rounded.is_some() || (width > 1 && vectors.paired == 0);
            balanced.clamp(1, MOST_PIECES).max(if small { cached(task) } else { 1 })
        };
        let most = tasks.iter().map(pieces).max().unwrap_or(0);
        self.team.run(0..tasks.len() * most, self.work, &|piece, arena| {
            let task = &tasks[piece / most];
            let (piece, pieces) = (piece % most, pieces(task));
            if piece >= pieces {
                return Ok(());
            }
            let lines = task.span.piece(piece, pieces);
            let [first, end] = lines.map(|line| (line - target_line) * target_unit);
            // SAFETY: the tasks of a stage write different clusters.
            let targets = unsafe { targets.part(first..end) };
            let (mut from, mut to) = ([0; BATCH], [0; BATCH]);
            let groups = groups(task);
            // The sums in single precision, in units of the largest table.
            let sums = arena
                .filled(if rounded.is_some() { targets.len() / LANES } else { 0 }, [0.0; LANES])?;
            let scale = |group: &Group| match matrix.tables[group.table] {
                Table { form: Form::Reflected { of }, .. } => matrix.tables[of].stored.scale,
                table => table.stored.scale,
            };
            let used =
                |group: &&Group| rounded.is_some() && matrix.tables[group.table].stored.is_single();
            let largest = groups.iter().filter(used).map(scale).fold(0.0, f64::max);
            for (g, group) in groups.iter().enumerate() {
                if let Some(next) = groups.get(g + 1) {
                    // A group is too short, and lies too far from the last, for the processor to foresee it.
                    fetch(matrix.settings.isa, &schedule.pairs[next.pairs[0]..next.pairs[1]], 16);
                    fetch(
                        matrix.settings.isa,
                        &matrix.pool[matrix.tables[next.table].stored.lines()],
                        128,
                    );
                }
                let (table, output_side) =
                    (&matrix.tables[group.table], Side::Rows.flipped(group.transposed));
                let mut pairs = &schedule.pairs[group.pairs[0]..group.pairs[1]];
                if pieces > 1 {
                    let before = |line| pairs.partition_point(|pair| (pair.target as usize) < line);
                    pairs = &pairs[before(lines[0])..before(lines[1])];
                }
                if let Form::Shift { level, octant } = table.form {
                    let (isa, waves, up) =
                        (matrix.settings.isa, &matrix.waves[usize::from(level)], group.transposed);
                    let (given, wanted) =
                        (table.strides[output_side.other()], table.strides[output_side]);
                    for (pair, v) in
                        pairs.iter().flat_map(|pair| (0..count / 2 * width).map(move |v| (pair, v)))
                    {
                        let from = (pair.source as usize - sources.first) * sources.unit
                            + vectors.start(v, given);
                        let to = (pair.target as usize - lines[0]) * target_unit
                            + vectors.start(v, wanted);
                        let from = vectors.signature(&sources.data[from..], given, up);
                        let to = &mut vectors.signature(&mut targets[to..], wanted, up);
                        match up {
                            true => {
                                waves.transfer_up(isa, octant, &from, to, &mut arena.scope())?
                            }
                            false => {
                                waves.transfer_down(isa, octant, &from, to, &mut arena.scope())?
                            }
                        }
                    }
                    continue;
                }
                let (isa, arena) = (matrix.settings.isa, &mut arena.scope());
                let (table, numbers) = match table.form {
                    Form::Reflected { of } if !pairs.is_empty() => {
                        let (signs, table) =
                            (&matrix.pool[table.stored.lines()], &matrix.tables[of]);
                        let lines = arena.unfilled(table.stored.lines().len())?;
                        table.reflect(isa, &matrix.pool[table.stored.lines()], signs, lines);
                        (table, table.stored.numbers_in(lines))
                    }
                    _ => (table, table.stored.numbers(matrix.pool)),
                };
                let count = if table.form == Form::Joint { count / 2 } else { count };
                // Starts are counted in lines for single precision, and otherwise in doubles.
                let factors = match (rounded, numbers, table.form) {
                    (Some(rounded), Numbers::Single(data), Form::Factored) => {
                        Some((rounded, table.factors(data)))
                    }
                    _ => None,
                };
                let shift = if factors.is_some() { LANES.ilog2() } else { 0 };
                let steps = [
                    sources.unit,
                    table.strides[output_side.other()] * width,
                    target_unit,
                    table.strides[output_side] * width,
                ]
                .map(|step| step >> shift);
                let mut run = |from: &[usize], to: &[usize]| {
                    let transposed = group.transposed;
                    if let Some((rounded, factors)) = factors {
                        let (x, y) = (
                            Listed { lines: rounded.lines, starts: from },
                            Listed { lines: &mut *sums, starts: to },
                        );
                        let (share, mut arena) = (table.stored.scale / largest, arena.scope());
                        let middle = arena.unfilled(from.len() * table.count.div_ceil(LANES))?;
                        singles::low_rank(
                            isa,
                            (share * share) as f32,
                            [factors[output_side.other()], factors[output_side]],
                            x,
                            y,
                            middle,
                        );
                        return Ok(());
                    }
                    let from = Inputs::new(sources.data, Starts::Listed(from));
                    let to = Outputs::new(targets, Starts::Listed(to));
                    if let (true, Numbers::Single(data), Form::Dense, 1..) =
                        (vectors.single, numbers, table.form, table.count)
                    {
                        let (a, mut arena) =
                            (Rows::new(data, table.count, table.lens.columns), arena.scope());
                        let room = arena.unfilled(
                            TOGETHER * (table.count + table.lens.columns).div_ceil(LANES),
                        )?;
                        singles::dense(isa, table.stored.scale, a, transposed, from, to, room);
                        return Ok(());
                    }
                    with_numbers!(numbers, |numbers| {
                        let applying = Applying { isa, table, numbers, transposed };
                        match width {
                            1 => apply(applying, from, to, arena),
                            _ => apply_wide(applying, vectors.wide(), from, to, arena),
                        }
                    })
                };
                let starts = |pair: &Pair, v: usize| {
                    let (source, target) =
                        (pair.source as usize - sources.first, pair.target as usize - lines[0]);
                    (source * steps[0] + v * steps[1], target * steps[2] + v * steps[3])
                };
                for first in (0..pairs.len() * count).step_by(BATCH) {
                    let (len, slots) =
                        (BATCH.min(pairs.len() * count - first), from.iter_mut().zip(&mut to));
                    if count == 1 {
                        slots
                            .zip(&pairs[first..])
                            .for_each(|((from, to), pair)| (*from, *to) = starts(pair, 0));
                    } else {
                        let all = pairs[first / count..]
                            .iter()
                            .flat_map(|pair| (0..count).map(move |v| starts(pair, v)));
                        slots
                            .zip(all.skip(first % count))
                            .for_each(|((from, to), starts)| (*from, *to) = starts);
                    }
                    run(&from[..len], &to[..len])?;
                }
            }
            if let Some(Rounded { unit, .. }) = rounded {
                singles::add_widened(matrix.settings.isa, unit * largest * largest, sums, targets);
            }
            Ok(())
        })
    }
}
