//! Entries in single precision: to seven digits, or if they are *rough* to three, from the processor's estimate of a root.
//!
//! For seven, coordinates are whole numbers of 32 bits. Their differences are exact, and err far less than those of rounded
//! coordinates would. The few pairs that are too close even for that are computed from the points themselves.
//!
//! The processor cannot look ahead across one long chain, so four rows take each step together.

use super::{ROWS, SiteFlows, SiteTable, Sites, above};
use crate::linalg::Run;
use crate::linalg::singles::size;
use crate::simd::{
    Eight, LANES, Lanes, Number, STACKED, Single, Stack, Triple, Vector, vectorised,
};
use core::f64::consts::PI;

const BLOCK: usize = 4;

/// The largest difference of two coordinates, and the least distance that keeps seven digits, and three.
const SPAN: f64 = (i32::MAX - 8) as f64;
const CLOSEST: [f32; 2] = [(1 << 23) as f32, (1 << 21) as f32];

/// Larger entries could overflow in a sum.
const LARGEST: f64 = 1e30;

/// Below these sums of the squares of coordinates, and of x, neither a distance nor a product overflows.
const ROUGH_SQUARES: [f32; 2] = [1e36, 1e8];

/// The sum of this and a number has the nearest whole one in its lowest bits.
const ROUNDING: f64 = (3u64 << 51) as f64;

/// Each coordinate of eight points: rough ones, or the bits of whole numbers.
type Placed = [Eight; 3];

/// The lines of one array over so many `columns`: whole stacks, and one more that a run may write into.
fn lines(columns: usize) -> usize {
    (columns.div_ceil(STACKED * LANES) + 1) * STACKED
}

/// The lines that so many `columns` take, with their coordinates and their numbers in the two flows; and the rows.
pub(super) fn room(columns: usize) -> usize {
    5 * lines(columns) + 3 * ROWS / LANES
}

struct Chart<'a, const ROUGH: bool> {
    sites: Sites<'a>,
    rows: &'a [Placed],
    /// The columns' coordinates, and their numbers of x. Those that fill the last stack lie far away, and have 0.
    columns: [&'a [Eight]; 4],
    /// The inverse of the unit, and the unit of x.
    scale: f64,
    size: f64,
}

/// Four rows, each in all lanes. The last stands in for any that are missing.
struct Block {
    numbers: [usize; BLOCK],
    at: [Placed; BLOCK],
}

impl<'a, const ROUGH: bool> Chart<'a, ROUGH> {
    /// The entries are this over r.
    const FACTOR: f64 = if ROUGH { 1.0 } else { 2.0 };

    /// The coordinates of points that lie so many units from the first row.
    #[inline(always)]
    fn place<V: Vector>(at: Triple<V>) -> Placed {
        let mut placed = at.narrow().arrays();
        for (placed, at) in placed.iter_mut().zip(at.0).take(if ROUGH { 0 } else { 3 }) {
            let shifted = (at + V::splat(ROUNDING)).lanes().0;
            for lane in 0..LANES {
                placed[lane] = f32::from_bits(shifted[lane].to_bits() as u32);
            }
        }
        placed
    }

    /// The columns take four arrays, the first of the `room`, and the rows follow. `x` may be empty.
    #[inline(always)]
    fn new<V: Vector>(sites: Sites<'a>, x: &[f64], room: &'a mut [Eight]) -> Option<Self> {
        // Rough numbers float, so almost any units will do, and need no pass of their own.
        let (mut guess, stride) =
            (if ROUGH { sites.guess_reach::<V>(x) } else { None }, lines(sites.len));
        let (arrays, rows) = room.split_at_mut(4 * stride);
        let rows = &mut rows.as_chunks_mut().0[..sites.count.div_ceil(LANES)];
        let (scale, size) = loop {
            let (reach, size) = match guess {
                Some(guess) => guess,
                None => sites.reach::<V>(x)?,
            };
            let in_range = Self::round::<V>(&sites, x, [SPAN / reach, 1.0 / size], arrays);
            if guess.take().is_none() || in_range {
                break (SPAN / reach, size);
            }
        };
        for (k, rows) in rows.iter_mut().enumerate() {
            *rows = Self::place(sites.arms::<V>(k).scaled(V::splat(scale)));
        }
        let columns = [0, 1, 2, 3].map(|array| &arrays[array * stride..][..stride]);
        Some(Self { sites, rows, columns, scale, size })
    }

    /// Rounds the columns and their numbers, times these `factors`, straight from their runs into four `arrays`. Returns
    /// whether rough ones stay within [`ROUGH_SQUARES`].
    #[inline(always)]
    fn round<V: Vector>(sites: &Sites, x: &[f64], factors: [f64; 2], arrays: &mut [Eight]) -> bool {
        let (stride, numbers, mut done) = (arrays.len() / 4, arrays.as_flattened_mut(), 0);
        let mut write = |at: usize, lines: [Eight; 4]| {
            assert!(at <= (stride - 1) * LANES);
            for (array, line) in lines.into_iter().enumerate() {
                // SAFETY: the assertion.
                unsafe {
                    numbers
                        .as_mut_ptr()
                        .add(array * stride * LANES + at)
                        .cast::<Eight>()
                        .write(line)
                };
            }
        };
        let (origin, mut squares) = (Triple::<V>::splat(sites.row(0).0), [V::Single::zero(); 2]);
        for run in sites.runs {
            let window = sites.window(run, x);
            for k in 0..run.len.div_ceil(LANES) {
                let (first, at, number) = window.line::<V>(k);
                let placed @ [a, b, c] = Self::place((at - origin).scaled(V::splat(factors[0])));
                let number = number.times(factors[1]).narrow();
                write(done + first, [a, b, c, number.array()]);
                if ROUGH {
                    let at = Triple::<V::Single>::from_arrays(&placed);
                    squares = [squares[0] + at.dot(at), number.mul_add(number, squares[1])];
                }
            }
            done += run.len;
        }
        let far = [if ROUGH { 2.0 * SPAN as f32 } else { f32::from_bits(1 << 31) }; LANES];
        (0..STACKED).for_each(|line| write(done + line * LANES, [far, far, far, [0.0; LANES]]));
        let [ways, numbers] = ROUGH_SQUARES;
        squares[0].less(V::Single::all(ways)) & squares[1].less(V::Single::all(numbers)) == u8::MAX
    }

    #[inline(always)]
    fn block(&self, first: usize) -> Block {
        let mut block = Block { numbers: [0; BLOCK], at: [[[0.0; LANES]; 3]; BLOCK] };
        for i in 0..BLOCK {
            block.numbers[i] = (first + i).min(self.sites.count - 1);
            for a in 0..3 {
                block.at[i][a] = [self.rows[first / LANES][a][block.numbers[i] % LANES]; LANES];
            }
        }
        block
    }

    /// The entries between a `block` and the stack of columns from line `k` on, which may hold the block's `OWN`. None if
    /// a pair is too close.
    ///
    /// # Safety
    /// That line holds a column.
    #[inline(always)]
    unsafe fn entries<S: Stack, const OWN: bool>(
        &self,
        block: &Block,
        k: usize,
    ) -> Option<[S; BLOCK]> {
        let close = S::every(CLOSEST[ROUGH as usize] * CLOSEST[ROUGH as usize]);
        let mut values = [close; BLOCK];
        for i in 0..BLOCK {
            for a in 0..3 {
                let (column, row) = (self.columns[a].as_ptr().wrapping_add(k), &block.at[i][a]);
                // SAFETY: a stack's lines follow; and any bits are a number.
                let d = unsafe {
                    match ROUGH {
                        true => S::read(column) - S::repeat(row),
                        false => S::read_offsets(column.cast(), &*row.as_ptr().cast()),
                    }
                };
                values[i] = if a == 0 { d * d } else { d.mul_add(d, values[i]) };
            }
            if OWN {
                values[i] = (S::every(1.0) - above(block.numbers[i])).mul_add(close, values[i]);
            }
        }
        if values[0].min(values[1]).min(values[2].min(values[3])).any_less(close) {
            rare();
            return None;
        }
        for i in 0..BLOCK {
            values[i] = values[i].inverse_root::<ROUGH>();
            if OWN {
                values[i] = values[i] * above(block.numbers[i]);
            }
        }
        Some(values)
    }

    /// Likewise from the points themselves, for the rows from the `first` on. None if one is too large.
    #[inline(always)]
    fn exact<V: Vector, S: Stack>(&self, first: usize, k: usize) -> Option<[S; BLOCK]> {
        let (mut values, columns) = ([S::every(0.0); BLOCK], stack_at(&self.sites, k));
        for (i, value) in (first..).zip(&mut values) {
            let (i, mut lines) = (i.min(self.sites.count - 1), [[0.0; LANES]; STACKED]);
            for line in 0..S::LINES {
                let d = Triple::<V>::load(&columns[line]) - Triple::splat(self.sites.row(i).0);
                let squares = d.dot(d).times(self.scale * self.scale);
                let exact = squares.rsqrt_times::<true>(Self::FACTOR);
                lines[line] =
                    (V::splat(LARGEST).less(exact) == 0).then_some(exact.narrow().array())?;
            }
            *value = S::join(lines.each_ref());
            if self.sites.diagonal && k * LANES <= i {
                *value = *value * above(i);
            }
        }
        Some(values)
    }

    fn table(&self) -> SiteTable {
        SiteTable { single: true, scale: self.scale / (4.0 * PI * Self::FACTOR) }
    }
}

/// The columns from line `k` on. The first row stands in for any that are missing.
#[inline(never)]
fn stack_at(sites: &Sites, k: usize) -> [Triple; STACKED] {
    let mut stack = [Triple::splat(sites.row(0).0); STACKED];
    let positions = sites.runs.iter().flat_map(Run::range).skip(k * LANES);
    for (j, position) in positions.take(STACKED * LANES).enumerate() {
        stack[j / LANES].set(j % LANES, sites.columns.map(|numbers| numbers[position]));
    }
    stack
}

/// Marks a branch as one that is seldom taken.
#[cold]
#[inline(always)]
fn rare() {}

vectorised! {
    pub(super) fn table(sites: Sites, room: &mut [Eight], out: &mut [Eight]) -> Option<SiteTable> {
        let (chart, len) = (Chart::<false>::new::<V>(sites, &[], room)?, sites.len.div_ceil(LANES));
        for first in (0..sites.count).step_by(BLOCK) {
            let (block, out, own) = (chart.block(first), &mut out[first * len..][..BLOCK * len], first / LANES);
            let start = if sites.diagonal { own } else { 0 };
            out.chunks_mut(len).for_each(|row| row[..start.min(len)].fill([0.0; LANES]));
            for k in start..len {
                // SAFETY: the lines hold columns, and `out` has so many rows of that length.
                unsafe {
                    let rounded = match sites.diagonal && k == own {
                        true => chart.entries::<V::Single, true>(&block, k),
                        false => chart.entries::<V::Single, false>(&block, k),
                    };
                    let values = match rounded {
                        Some(values) => values,
                        None => chart.exact::<V, V::Single>(first, k)?,
                    };
                    for (i, value) in values.into_iter().enumerate() {
                        *out.get_unchecked_mut(i * len + k) = value.array();
                    }
                }
            }
        }
        Some(chart.table())
    }
}

/// Adds the products of some `values` with the stack `from` to the `sums`, and those with the rows' `factors` to the stack `to`.
///
/// # Safety
/// Those must be whole stacks.
#[inline(always)]
unsafe fn add<S: Stack>(
    values: [S; BLOCK],
    factors: &[S; BLOCK],
    from: *const Eight,
    to: *mut Eight,
    sums: &mut [S; BLOCK],
) {
    // SAFETY: the caller's promise.
    unsafe {
        let (from, mut back) = (S::read(from), S::read(to));
        for i in 0..BLOCK {
            (sums[i], back) =
                (values[i].mul_add(from, sums[i]), values[i].mul_add(factors[i], back));
        }
        back.write(to);
    }
}

/// The rows' numbers of a product, in single precision.
struct Rows {
    given: [[f32; BLOCK]; ROWS / BLOCK],
    totals: [[f32; BLOCK]; ROWS / BLOCK],
}

impl Rows {
    #[inline(always)]
    fn factors<S: Stack>(&self, first: usize) -> [S; BLOCK] {
        let [a, b, c, d] = self.given[first / BLOCK];
        [S::every(a), S::every(b), S::every(c), S::every(d)]
    }

    #[inline(always)]
    fn add<S: Stack>(&mut self, first: usize, sums: [S; BLOCK]) {
        for (total, sum) in self.totals[first / BLOCK].iter_mut().zip(S::sums(sums)) {
            *total += sum;
        }
    }
}

/// Applies the blocks from a `first` row and a line `k` on, up to a stack with a close pair, whose place it returns. With
/// no call in its loop, its rows stay in registers.
#[inline(always)]
fn sweep<V: Vector, const ROUGH: bool>(
    chart: &Chart<ROUGH>,
    rows: &mut Rows,
    returned: &mut [Eight],
    start: [usize; 2],
) -> Option<[usize; 2]> {
    let (Sites { count, len, diagonal, .. }, step) = (chart.sites, V::Stack::LINES);
    let (from, to, len) =
        (chart.columns[3].as_ptr(), returned[..lines(len)].as_mut_ptr(), len.div_ceil(LANES));
    let [mut first, mut k] = start;
    while first < count {
        let (block, factors, mut sums) =
            (chart.block(first), rows.factors(first), [V::Stack::every(0.0); BLOCK]);
        // SAFETY: all arrays have a stack from each line that holds a column.
        unsafe {
            let own = first / LANES / step * step;
            if diagonal && k <= own && own < len {
                let Some(values) = chart.entries::<V::Stack, true>(&block, own) else {
                    return Some([first, own]);
                };
                add(values, &factors, from.add(own), to.add(own), &mut sums);
                k = own + step;
            }
            while k < len
                && let Some(values) = chart.entries::<V::Stack, false>(&block, k)
            {
                add(values, &factors, from.add(k), to.add(k), &mut sums);
                k += step;
            }
        }
        rows.add(first, sums);
        if k < len {
            return Some([first, k]);
        }
        (first, k) = (first + BLOCK, 0);
    }
    None
}

vectorised! {
    pub(super) fn product[const ROUGH: bool][ROUGH](sites: Sites, room: &mut [Eight], flows: SiteFlows<1>) -> Option<()> {
        let (SiteFlows { forward: [forward], backward: [backward], first_slot }, count) = (flows, sites.count);
        let (returned, room) = room.split_at_mut(lines(sites.len));
        let (chart, given) = (Chart::<ROUGH>::new::<V>(sites, forward.from, room)?, &backward.from[..count.min(backward.from.len())]);
        let (size, mut rows, mut start) = (size::<V>(given), Rows { given: Default::default(), totals: Default::default() }, [0; 2]);
        for (to, from) in rows.given.as_flattened_mut().iter_mut().zip(given) {
            *to = (from * (1.0 / size)) as f32;
        }
        returned.fill([0.0; LANES]);
        while let Some([first, k]) = sweep::<V, ROUGH>(&chart, &mut rows, returned, start) {
            let (values, mut sums) = (chart.exact::<V, V::Stack>(first, k)?, [V::Stack::every(0.0); BLOCK]);
            // SAFETY: as in the sweep.
            unsafe { add(values, &rows.factors(first), chart.columns[3].as_ptr().add(k), returned.as_mut_ptr().add(k), &mut sums) };
            rows.add(first, sums);
            start = [first, k + V::Stack::LINES];
        }
        let (scale, mut returned) = (chart.table().scale, returned.as_flattened());
        for (to, &total) in forward.to.iter_mut().zip(&rows.totals.as_flattened()[..count]) {
            *to += f64::from(total) * scale * chart.size;
        }
        for run in if backward.to.is_empty() { &[] } else { sites.runs } {
            let ((lines, rest), from) = (backward.to[run.slot - first_slot..][..run.len].as_chunks_mut(), returned.as_chunks().0);
            for (to, from) in lines.iter_mut().zip(from) {
                *to = V::widen(V::Single::load(from)).times(scale).mul_add(V::splat(size), V::load(&Lanes(*to))).lanes().0;
            }
            for (to, &from) in rest.iter_mut().zip(&from[lines.len()]) {
                *to += f64::from(from) * scale * size;
            }
            returned = &returned[run.len..];
        }
        Some(())
    }
}
