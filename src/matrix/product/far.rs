//! The steps of a product that apply the shared tables: transfers and couplings.

use super::slab::WIDE_ROWS;
use super::steps::Multiplication;
use crate::error::Result;
use crate::linalg::{
    Complex, Dense, Inputs, Outputs, Real, Rows, Side, Sides, Starts, combine, dots, spread, widen,
};
use crate::matrix::layout::{Form, H2Matrix, Schedule, Span, Stage, Table};
use crate::matrix::pool::with_numbers;
use crate::memory::Arena;
use crate::parallel::Disjoint;
use crate::simd::{Isa, LANES};

/// Vectors per call of a table's kernels: a multiple of their tile, and few enough for the
/// product of a low-rank coupling's first factor to stay in the first cache.
const BATCH: usize = 48;

/// A stage is cut into about so many pieces for each further worker, and a task into at most so many. More
/// balance better, and read each table for fewer blocks.
const PIECES: usize = 6;
const MOST_PIECES: usize = 64;

impl H2Matrix<'_> {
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

/// The coefficients from some line on.
struct Lines<D> {
    data: D,
    first: usize,
    /// The doubles per line, over all vectors and components.
    unit: usize,
}

/// A table, with its numbers.
#[derive(Clone, Copy)]
struct Applying<'a, T> {
    isa: Isa,
    table: &'a Table,
    numbers: &'a [T],
    transposed: bool,
}

impl Multiplication<'_> {
    /// x̂_s += F_s'ᵀ x̂_s', for the children s' of each cluster s, from the bottom.
    pub(super) fn transfers_up(&mut self) -> Result<()> {
        let (schedule, channels) =
            (self.matrix.sides[self.input].schedule, self.matrix.channels(self.input));
        let (unit, x_hat) =
            (LANES * channels * self.vectors.all(), core::mem::take(&mut self.x_hat));
        let done = schedule.stages()[0].iter().try_for_each(|stage| {
            let (parents, children) = x_hat.split_at_mut(stage.divide * unit);
            self.stage(
                &schedule,
                stage,
                channels * self.vectors.count,
                Lines { data: children, first: stage.divide, unit },
                Lines { data: parents, first: 0, unit },
            )
        });
        self.x_hat = x_hat;
        done
    }

    /// Multiplies the coefficients of each copy of the kernel by its weight. They are held as conjugates.
    fn weigh(&mut self) -> Result<()> {
        let (weights, vectors) = (self.matrix.weights, self.far_vectors());
        let (spans, x_hat) = (self.matrix.sides[self.input].spans, Disjoint::new(self.x_hat));
        self.team.each(spans.len(), &|task| {
            let Span { lines: [first, end], each } = spans[task];
            let unit = 2 * LANES * vectors.all();
            // SAFETY: spans do not overlap.
            let arrays = unsafe { x_hat.part(first * unit..end * unit) }
                .chunks_mut(2 * each * LANES * vectors.width);
            for (array, weight) in arrays.zip(weights.iter().cycle()) {
                let (re, im) = array.split_at_mut(array.len() / 2);
                for (re, im) in re.iter_mut().zip(im) {
                    Complex { re: *re, im: *im } = weight.conj() * Complex::new(*re, *im);
                }
            }
        })
    }

    /// ŷ_t += S_(t,s) x̂_s, on all levels.
    pub(super) fn couplings(&mut self) -> Result<()> {
        self.weigh()?;
        let schedule = self.matrix.sides[self.output].schedule;
        let [from, to] = [self.input, self.output]
            .map(|side| LANES * self.matrix.channels(side) * self.vectors.all());
        let (x_hat, y_hat) = (core::mem::take(&mut self.x_hat), core::mem::take(&mut self.y_hat));
        let done = self.stage(
            &schedule,
            &schedule.stages()[1][0],
            self.far_vectors().count,
            Lines { data: x_hat, first: 0, unit: from },
            Lines { data: y_hat, first: 0, unit: to },
        );
        (self.x_hat, self.y_hat) = (x_hat, y_hat);
        done?;
        let all = self.far_vectors().all();
        schedule
            .translations
            .iter()
            .try_for_each(|level| (0..all).try_for_each(|v| self.translate(level, v)))
    }

    /// ŷ_t' += E_t' ŷ_t, for the children t' of each cluster t, from the top.
    pub(super) fn transfers_down(&mut self) -> Result<()> {
        let (schedule, channels) =
            (self.matrix.sides[self.output].schedule, self.matrix.channels(self.output));
        let (unit, y_hat) =
            (LANES * channels * self.vectors.all(), core::mem::take(&mut self.y_hat));
        let done = schedule.stages()[2].iter().try_for_each(|stage| {
            let (parents, children) = y_hat.split_at_mut(stage.divide * unit);
            self.stage(
                &schedule,
                stage,
                channels * self.vectors.count,
                Lines { data: parents, first: 0, unit },
                Lines { data: children, first: stage.divide, unit },
            )
        });
        self.y_hat = y_hat;
        done
    }

    /// Runs a stage on `count` vectors per cluster.
    fn stage(
        &mut self,
        schedule: &Schedule,
        stage: &Stage,
        count: usize,
        sources: Lines<&[f64]>,
        targets: Lines<&mut [f64]>,
    ) -> Result<()> {
        let (target_line, target_unit) = (targets.first, targets.unit);
        let (matrix, vectors, targets) = (self.matrix, self.vectors, Disjoint::new(targets.data));
        let width = vectors.width;
        let tasks = &schedule.tasks[stage.tasks[0]..stage.tasks[1]];
        // A target's sum has the same bits in any piece.
        let pieces =
            (PIECES * (self.team.workers - 1)).div_ceil(tasks.len().max(1)).clamp(1, MOST_PIECES);
        self.team.run(0..tasks.len() * pieces, self.work, &|piece, arena| {
            let task = &tasks[piece / pieces];
            let lines = task.span.piece(piece % pieces, pieces);
            let [first, end] = lines.map(|line| (line - target_line) * target_unit);
            // SAFETY: the tasks of a stage write different clusters.
            let targets = unsafe { targets.part(first..end) };
            let (mut from, mut to) = ([0; BATCH], [0; BATCH]);
            for group in &schedule.groups[task.groups[0]..task.groups[1]] {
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
                let (mut left, mut len) = (pairs.len() * count, 0);
                for (pair, v) in pairs.iter().flat_map(|pair| (0..count).map(move |v| (pair, v))) {
                    from[len] = (pair.source as usize - sources.first) * sources.unit
                        + v * table.strides[output_side.other()] * width;
                    to[len] = (pair.target as usize - lines[0]) * target_unit
                        + v * table.strides[output_side] * width;
                    (left, len) = (left - 1, len + 1);
                    if len == BATCH || left == 0 {
                        let transposed = group.transposed;
                        let from = Inputs::new(sources.data, Starts::Listed(&from[..len]));
                        let to = Outputs::new(targets, Starts::Listed(&to[..len]));
                        with_numbers!(numbers, |numbers| {
                            let applying = Applying { isa, table, numbers, transposed };
                            match width {
                                1 => apply(applying, from, to, arena)?,
                                _ => apply_wide(applying, width, from, to, arena)?,
                            }
                        });
                        len = 0;
                    }
                }
            }
            Ok(())
        })
    }
}

/// Adds a table's products with the inputs to the outputs.
fn apply<T: Real>(
    applying: Applying<T>,
    input: Inputs,
    output: Outputs,
    arena: &mut Arena,
) -> Result<()> {
    let Applying { isa, table, numbers: data, transposed } = applying;
    let (Table { count, lens, .. }, scale) = (*table, table.stored.scale);
    if table.form == Form::Factored {
        let factors = Sides::new(
            Rows::new(data, count, lens.rows),
            Rows::new(&data[count * lens.rows..], count, lens.columns),
        );
        let (output_side, mut arena) = (Side::Rows.flipped(transposed), arena.scope());
        let middle = Dense::zeros(&mut arena, input.starts.count(), count)?;
        let starts = Starts::Strided { count: input.starts.count(), stride: middle.len };
        dots(isa, scale, factors[output_side.other()], input, Outputs::new(middle.data, starts));
        combine(isa, scale, factors[output_side], Inputs::new(middle.data, starts), output);
    } else if transposed {
        combine(isa, scale, Rows::new(data, count, lens.columns), input, output);
    } else {
        dots(isa, scale, Rows::new(data, count, lens.columns), input, output);
    }
    Ok(())
}

/// [`apply`] for vectors that are interleaved.
fn apply_wide<T: Real>(
    applying: Applying<T>,
    width: usize,
    input: Inputs,
    output: Outputs,
    arena: &mut Arena,
) -> Result<()> {
    let Applying { isa, table, numbers: data, transposed } = applying;
    let (Table { count, lens, form, .. }, mut arena) = (*table, arena.scope());
    let factored = form == Form::Factored;
    let left = if factored { lens.rows } else { 0 };
    let mut factors = Sides::new(
        Dense::unfilled(&mut arena, WIDE_ROWS, left)?,
        Dense::unfilled(&mut arena, WIDE_ROWS, lens.columns)?,
    );
    let (middle, output_side) =
        (arena.unfilled::<f64>(WIDE_ROWS * width)?, Side::Rows.flipped(transposed));
    let lefts = Rows::new(data, count, left).chunks(WIDE_ROWS);
    for ((first, left), (_, right)) in
        lefts.zip(Rows::new(&data[count * left..], count, lens.columns).chunks(WIDE_ROWS))
    {
        widen(isa, table.stored.scale, left, &mut factors.rows);
        widen(isa, table.stored.scale, right, &mut factors.columns);
        let rows = factors.each_ref().map(|factor| factor.top(right.count()));
        for j in 0..input.starts.count() {
            let (x, y) =
                (&input.data[input.starts.at(j)..], &mut output.data[output.starts.at(j)..]);
            if factored {
                middle[..right.count() * width].fill(0.0);
                spread::<false>(isa, rows[output_side.other()], width, x, middle);
                spread::<true>(isa, rows[output_side], width, middle, y);
            } else if transposed {
                spread::<true>(isa, rows.columns, width, &x[first * width..], y);
            } else {
                spread::<false>(isa, rows.columns, width, x, &mut y[first * width..]);
            }
        }
    }
    Ok(())
}
