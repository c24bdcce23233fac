//! One stage of transfers or couplings: its tasks are cut into pieces, and each piece applies its tables to its pairs of clusters.

use super::cuts::{CACHED_PIECE, Cuts};
use super::steps::Multiplication;
use super::table::{Applying, apply, apply_paired, apply_wide};
use super::vectors::Vectors;
use crate::error::Result;
use crate::linalg::singles::{self, Listed, TOGETHER};
use crate::linalg::{Dense, Inputs, Outputs, Rows, Side, Starts, fetch};
use crate::matrix::layout::{Form, Group, H2Matrix, Pair, Schedule, Stage, Task};
use crate::matrix::pool::{Numbers, with_numbers};
use crate::memory::{Arena, bytes_of};
use crate::parallel::Disjoint;
use crate::simd::{Eight, LANES};

/// Vectors per call of a table's kernels: a multiple of their tile, and few enough for the
/// product of a low-rank coupling's first factor to stay in the first cache.
const BATCH: usize = 48;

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

/// The coefficients from some line on.
#[derive(Clone, Copy)]
pub(super) struct Lines<D> {
    pub data: D,
    pub first: usize,
    /// The doubles per line, over all vectors and components.
    pub unit: usize,
}

impl<D> Lines<D> {
    fn start(&self, line: u32) -> usize {
        (line as usize - self.first) * self.unit
    }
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
        let (matrix, vectors, Lines { data, first, unit }) = (self.matrix, self.vectors, targets);
        let small = rounded.is_some() || (vectors.width > 1 && vectors.paired == 0);
        let cuts = Cuts::new(schedule, stage, vectors, self.team.workers, small.then_some(unit));
        let most = cuts.tasks.iter().map(|task| cuts.pieces(task)).max().unwrap_or(0);
        let data = Disjoint::new(data);
        self.team.run(0..cuts.tasks.len() * most, self.work, &|piece, arena| {
            let task = &cuts.tasks[piece / most];
            let (piece, pieces) = (piece % most, cuts.pieces(task));
            if piece >= pieces {
                return Ok(());
            }
            let lines = task.span.piece(piece, pieces);
            let [start, end] = lines.map(|line| (line - first) * unit);
            // SAFETY: the tasks of a stage write different clusters.
            let targets = Lines { data: unsafe { data.part(start..end) }, first: lines[0], unit };
            let groups = &schedule.groups[task.groups[0]..task.groups[1]];
            let sums = rounded.map(|from| Sums::new(from, matrix, groups, end - start, arena));
            let mut piece =
                Piece { matrix, vectors, count, sources, targets, sums: sums.transpose()? };
            piece.run(groups, schedule.pairs, (pieces > 1).then_some(lines), arena)
        })
    }
}

/// A piece's sums in single precision.
struct Sums<'a> {
    from: Rounded<'a>,
    lines: &'a mut [Eight],
    /// The scale of the largest table, whose square is their unit besides that of `from`.
    largest: f64,
}

impl<'a> Sums<'a> {
    fn new<'w: 'a>(
        from: Rounded<'a>,
        matrix: &H2Matrix,
        groups: &[Group],
        len: usize,
        arena: &mut Arena<'w>,
    ) -> Result<Self> {
        let tables = groups.iter().map(|group| &matrix.tables[group.table]);
        let scales =
            tables.filter(|table| table.stored.is_single()).map(|table| match table.form {
                Form::Reflected { of } => matrix.tables[of].stored.scale,
                _ => table.stored.scale,
            });
        let lines = arena.filled(len / LANES, [0.0; LANES])?;
        Ok(Self { from, lines, largest: scales.fold(0.0, f64::max) })
    }
}

/// Some of a task's targets, with `count` vectors per cluster.
struct Piece<'a> {
    matrix: &'a H2Matrix<'a>,
    vectors: Vectors,
    count: usize,
    sources: Lines<&'a [f64]>,
    targets: Lines<&'a mut [f64]>,
    sums: Option<Sums<'a>>,
}

impl Piece<'_> {
    /// Applies the `groups` to their pairs among `all`, or to those whose targets are `within` some lines.
    fn run(
        &mut self,
        groups: &[Group],
        all: &[Pair],
        within: Option<[usize; 2]>,
        arena: &mut Arena,
    ) -> Result<()> {
        let (matrix, isa, mut starts) = (self.matrix, self.matrix.settings.isa, [[0; BATCH]; 2]);
        for (g, group) in groups.iter().enumerate() {
            if let Some(next) = groups.get(g + 1) {
                // A group is too short, and lies too far from the last, for the processor to foresee it.
                fetch(isa, &all[next.pairs[0]..next.pairs[1]], 16);
                fetch(isa, &matrix.pool[matrix.tables[next.table].stored.lines()], 128);
            }
            let mut pairs = &all[group.pairs[0]..group.pairs[1]];
            if let Some([first, end]) = within {
                let before = |line| pairs.partition_point(|pair| (pair.target as usize) < line);
                pairs = &pairs[before(first)..before(end)];
            }
            match matrix.tables[group.table].form {
                _ if pairs.is_empty() => {}
                Form::Shift { level, octant } => {
                    self.shift(group, usize::from(level), octant, pairs, arena)?
                }
                _ => self.multiply(group, pairs, &mut starts, &mut arena.scope())?,
            }
        }
        if let Some(Sums { from, lines, largest }) = &self.sums {
            singles::add_widened(isa, from.unit * largest * largest, lines, self.targets.data);
        }
        Ok(())
    }

    /// Transfers between a `level` of waves and its children in an `octant`.
    fn shift(
        &mut self,
        group: &Group,
        level: usize,
        octant: u8,
        pairs: &[Pair],
        arena: &mut Arena,
    ) -> Result<()> {
        let Self { matrix, vectors, count, sources, targets, .. } = self;
        let (isa, waves, up) = (matrix.settings.isa, &matrix.waves[level], group.transposed);
        let (strides, side) = (matrix.tables[group.table].strides, Side::Rows.flipped(up));
        let (given, wanted) = (strides[side.other()], strides[side]);
        for pair in pairs {
            for v in 0..*count / 2 * vectors.width {
                let from = sources.start(pair.source) + vectors.start(v, given);
                let to = targets.start(pair.target) + vectors.start(v, wanted);
                let from = vectors.signature(&sources.data[from..], given, up);
                let to = &mut vectors.signature(&mut targets.data[to..], wanted, up);
                match up {
                    true => waves.transfer_up(isa, octant, &from, to, &mut arena.scope())?,
                    false => waves.transfer_down(isa, octant, &from, to, &mut arena.scope())?,
                }
            }
        }
        Ok(())
    }

    /// Applies a group's stored table, in batches whose starts are listed in `from` and `to`.
    fn multiply(
        &mut self,
        group: &Group,
        pairs: &[Pair],
        [from, to]: &mut [[usize; BATCH]; 2],
        arena: &mut Arena,
    ) -> Result<()> {
        let Self { matrix, vectors, count, sources, targets, sums } = self;
        let (isa, transposed, table) =
            (matrix.settings.isa, group.transposed, &matrix.tables[group.table]);
        let (table, numbers) = match table.form {
            Form::Reflected { of } => {
                let (signs, table) = (&matrix.pool[table.stored.lines()], &matrix.tables[of]);
                let lines = arena.unfilled(table.stored.lines().len())?;
                table.reflect(isa, &matrix.pool[table.stored.lines()], signs, lines);
                (table, table.stored.numbers_in(lines))
            }
            _ => (table, table.stored.numbers(matrix.pool)),
        };
        let count = if table.form == Form::Joint { *count / 2 } else { *count };
        let mut rounded = match (sums, numbers, table.form) {
            (Some(sums), Numbers::Single(data), Form::Factored) => {
                Some((sums, table.factors(data)))
            }
            _ => None,
        };
        // Starts are counted in lines for single precision, and otherwise in doubles.
        let (shift, side) =
            (if rounded.is_some() { LANES.ilog2() } else { 0 }, Side::Rows.flipped(transposed));
        let [given, wanted] = [side.other(), side].map(|side| table.strides[side] * vectors.width);
        let steps = [sources.unit, given, targets.unit, wanted].map(|step| step >> shift);
        let firsts = [sources.first, targets.first];
        let starts = |pair: &Pair, v: usize| {
            let (source, target) =
                (pair.source as usize - firsts[0], pair.target as usize - firsts[1]);
            (source * steps[0] + v * steps[1], target * steps[2] + v * steps[3])
        };
        for first in (0..pairs.len() * count).step_by(BATCH) {
            let (len, slots) =
                (BATCH.min(pairs.len() * count - first), from.iter_mut().zip(&mut *to));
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
            let (from, to, arena) = (&from[..len], &to[..len], &mut arena.scope());
            if let Some((sums, factors)) = &mut rounded {
                let x = Listed { lines: sums.from.lines, starts: from };
                let y = Listed { lines: &mut *sums.lines, starts: to };
                let (share, factors) =
                    (table.stored.scale / sums.largest, [factors[side.other()], factors[side]]);
                let middle = arena.unfilled(len * table.count.div_ceil(LANES))?;
                singles::low_rank(isa, (share * share) as f32, factors, x, y, middle);
                continue;
            }
            let from = Inputs::new(sources.data, Starts::Listed(from));
            let to = Outputs::new(targets.data, Starts::Listed(to));
            if let (true, Numbers::Single(data), Form::Dense, 1..) =
                (vectors.single, numbers, table.form, table.count)
            {
                let a = Rows::new(data, table.count, table.lens.columns);
                let room = arena
                    .unfilled(TOGETHER * (table.count + table.lens.columns).div_ceil(LANES))?;
                singles::dense(isa, table.stored.scale, a, transposed, from, to, room);
                continue;
            }
            if let (Numbers::Single(numbers), 1..) = (numbers, vectors.paired) {
                apply_paired(
                    Applying { isa, table, numbers, transposed },
                    vectors.width,
                    from,
                    to,
                    arena,
                )?;
                continue;
            }
            with_numbers!(numbers, |numbers| {
                let applying = Applying { isa, table, numbers, transposed };
                match vectors.width {
                    1 => apply(applying, from, to, arena),
                    width => apply_wide(applying, width, from, to, arena),
                }
            })?;
        }
        Ok(())
    }
}
