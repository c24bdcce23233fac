//! Entries in single precision: to seven digits, or if they are *rough* to three, from the processor's estimate of a root.
//!
//! For seven, coordinates are whole numbers of 32 bits. Their differences are exact, and err far less than those of rounded
//! coordinates would. The few pairs that are too close even for that are computed from the points themselves.
//!
//! The processor cannot look ahead across one long chain, so four rows take each step together.

use super::{ROWS, SiteTable, Sites, above};
use crate::linalg::Flow;
use crate::linalg::singles::size;
use crate::simd::{Eight, LANES, Lanes, STACKED, Single, Stack, Triple, Vector, vectorised};
use core::f64::consts::PI;

const BLOCK: usize = 4;

/// The largest difference of two coordinates, and the least distance that keeps seven digits, and three.
const SPAN: f64 = (i32::MAX - 8) as f64;
const CLOSEST: [f32; 2] = [(1 << 23) as f32, (1 << 21) as f32];

/// Larger entries could overflow in a sum.
const LARGEST: f64 = 1e30;

/// The sum of this and a number has the nearest whole one in its lowest bits.
const ROUNDING: f64 = (3u64 << 51) as f64;

/// Each coordinate of eight points: whole numbers, or the bits of rough ones.
type Whole = [[i32; LANES]; 3];

/// A stack of columns; and in a product, their numbers in the two flows. The last line stands in for any that is missing.
#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
pub(super) struct Columns {
    at: [[[i32; LANES]; STACKED]; 3],
    from: [Eight; STACKED],
    to: [Eight; STACKED],
}

impl crate::memory::Plain for Columns {}

struct Chart<'a, const ROUGH: bool> {
    sites: Sites<'a>,
    rows: [Whole; ROWS / LANES],
    /// The inverse of the unit.
    scale: f64,
}

/// Four rows, each in all lanes. The last stands in for any that are missing.
struct Block {
    numbers: [usize; BLOCK],
    at: [Whole; BLOCK],
}

impl<'a, const ROUGH: bool> Chart<'a, ROUGH> {
    /// The entries are this over r.
    const FACTOR: f64 = if ROUGH { 1.0 } else { 2.0 };

    /// The coordinates of points that lie so many units from the first row.
    #[inline(always)]
    fn place<V: Vector>(at: Triple<V>) -> Whole {
        let mut whole = [[0; LANES]; 3];
        for (whole, at) in whole.iter_mut().zip(at.0) {
            let (rough, shifted) = (at.narrow().array(), (at + V::splat(ROUNDING)).lanes().0);
            for lane in 0..LANES {
                whole[lane] = if ROUGH {
                    rough[lane].to_bits() as i32
                } else {
                    shifted[lane].to_bits() as i32
                };
            }
        }
        whole
    }

    /// Also places the `columns`.
    #[inline(always)]
    fn new<V: Vector>(sites: Sites<'a>, columns: &mut [Columns]) -> Option<Self> {
        let (scale, mut rows) = (SPAN / sites.reach::<V>()?, [[[0; LANES]; 3]; ROWS / LANES]);
        for (k, rows) in rows.iter_mut().enumerate().take(sites.count.div_ceil(LANES)) {
            *rows = Self::place(sites.arms::<V>(k).scaled(V::splat(scale)));
        }
        let (first, last) =
            (Triple::splat(sites.row(0).0), sites.columns[0].len().saturating_sub(1));
        for (k, columns) in columns.iter_mut().enumerate() {
            for line in 0..STACKED {
                let group = sites.group::<V>(last.min(k * STACKED + line));
                let [x, y, z] = Self::place((group - first).scaled(V::splat(scale)));
                (columns.at[0][line], columns.at[1][line], columns.at[2][line]) = (x, y, z);
            }
        }
        Some(Self { sites, rows, scale })
    }

    #[inline(always)]
    fn block(&self, first: usize) -> Block {
        let mut block = Block { numbers: [0; BLOCK], at: [[[0; LANES]; 3]; BLOCK] };
        for i in 0..BLOCK {
            block.numbers[i] = (first + i).min(self.sites.count - 1);
            for a in 0..3 {
                block.at[i][a] = [self.rows[first / LANES][a][block.numbers[i] % LANES]; LANES];
            }
        }
        block
    }

    /// The entries between a `block` and a stack of the `columns`, which may hold the block's `OWN`. It starts at line `k`,
    /// a multiple of its lines.
    #[inline(always)]
    fn entries<V: Vector, S: Stack, const OWN: bool>(
        &self,
        block: &Block,
        k: usize,
        columns: &Columns,
    ) -> Option<[S; BLOCK]> {
        let close = S::every(CLOSEST[ROUGH as usize] * CLOSEST[ROUGH as usize]);
        let (mut values, line) = ([close; BLOCK], line::<S>(k));
        for i in 0..BLOCK {
            for a in 0..3 {
                let (column, row) = (columns.at[a][line..].as_ptr(), &block.at[i][a]);
                // SAFETY: a stack's lines follow; and any bits are a number.
                let d = unsafe {
                    match ROUGH {
                        true => S::read(column.cast()).minus(S::repeat(&*row.as_ptr().cast())),
                        false => S::read_offsets(column, row),
                    }
                };
                values[i] = if a == 0 { d.product(d) } else { values[i].add_product(d, d) };
            }
            if OWN {
                values[i] =
                    values[i].add_product(S::every(1.0).minus(above(block.numbers[i])), close);
            }
        }
        if values[0].least(values[1]).least(values[2].least(values[3])).any_less(close) {
            values = self.exact::<V, S>(&block.numbers, k)?;
        } else {
            for value in &mut values {
                *value = value.inverse_root::<ROUGH>();
            }
        }
        for i in 0..if OWN { BLOCK } else { 0 } {
            values[i] = values[i].product(above(block.numbers[i]));
        }
        Some(values)
    }

    /// Likewise from the points themselves. None if one is too large.
    #[inline(always)]
    fn exact<V: Vector, S: Stack>(&self, rows: &[usize], k: usize) -> Option<[S; BLOCK]> {
        rare();
        let (mut values, last) = ([S::every(0.0); BLOCK], self.sites.columns[0].len() - 1);
        for (value, &i) in values.iter_mut().zip(rows) {
            let mut lines = [[0.0; LANES]; STACKED];
            for line in 0..S::LINES {
                let squares = self.sites.squares::<V>(i, last.min(k + line), self.scale);
                let exact = squares.rsqrt_times::<true>(Self::FACTOR);
                lines[line] =
                    (V::splat(LARGEST).less(exact) == 0).then_some(exact.narrow().array())?;
            }
            *value = S::join(lines.each_ref());
        }
        Some(values)
    }

    fn table(&self) -> SiteTable {
        SiteTable { single: true, scale: self.scale / (4.0 * PI * Self::FACTOR) }
    }
}

/// Where in its [`Columns`] the stack from line `k` on starts.
#[inline(always)]
fn line<S: Stack>(k: usize) -> usize {
    k % STACKED / S::LINES * S::LINES
}

/// Marks a branch as one that is seldom taken.
#[cold]
#[inline(always)]
fn rare() {}

vectorised! {
    pub(super) fn table(sites: Sites, columns: &mut [Columns], out: &mut [Eight]) -> Option<SiteTable> {
        let (chart, len) = (Chart::<false>::new::<V>(sites, columns)?, sites.columns[0].len());
        for first in (0..sites.count).step_by(BLOCK) {
            let (block, out, own) = (chart.block(first), &mut out[first * len..][..BLOCK * len], first / LANES);
            if sites.diagonal {
                for (row, value) in out.chunks_mut(len).zip(chart.entries::<V, V::Single, true>(&block, own, &columns[own / STACKED])?) {
                    row[..own].fill([0.0; LANES]);
                    row[own] = value.array();
                }
            }
            for k in if sites.diagonal { own + 1 } else { 0 }..len {
                for (i, value) in chart.entries::<V, V::Single, false>(&block, k, &columns[k / STACKED])?.into_iter().enumerate() {
                    // SAFETY: it has so many rows of that length.
                    unsafe { *out.get_unchecked_mut(i * len + k) = value.array() };
                }
            }
        }
        Some(chart.table())
    }
}

/// Adds the products of some `values` with the `columns` from line `k` on to the `sums`, and those with the rows' `factors` to
/// the columns.
#[inline(always)]
fn add<S: Stack>(
    values: [S; BLOCK],
    factors: &[S; BLOCK],
    k: usize,
    columns: &mut Columns,
    sums: &mut [S; BLOCK],
) {
    let (from, out) =
        (columns.from[line::<S>(k)..].as_ptr(), columns.to[line::<S>(k)..].as_mut_ptr());
    // SAFETY: a stack's lines follow each.
    unsafe {
        let (from, mut to) = (S::read(from), S::read(out));
        for i in 0..BLOCK {
            (sums[i], to) =
                (sums[i].add_product(values[i], from), to.add_product(values[i], factors[i]));
        }
        to.write(out);
    }
}

vectorised! {
    pub(super) fn product[const ROUGH: bool][ROUGH](sites: Sites, columns: &mut [Columns], forward: Flow, backward: Flow) -> Option<SiteTable> {
        let (chart, count, len) = (Chart::<ROUGH>::new::<V>(sites, columns)?, sites.count, sites.columns[0].len());
        let given = &backward.from[..count.min(backward.from.len())];
        let (lines, mut totals) = (forward.from.as_chunks().0, [[0.0; BLOCK]; ROWS / BLOCK]);
        let (lines, step) = (&lines[..lines.len().min(len)], V::Stack::LINES);
        let sizes = [size::<V>(lines.as_flattened()), size::<V>(given)];
        let units = [1.0 / sizes[0], 1.0 / sizes[1]];
        for (k, columns) in columns.iter_mut().enumerate() {
            for line in 0..STACKED {
                let from = V::load(&Lanes(*lines.get(k * STACKED + line).unwrap_or(&[0.0; LANES])));
                (columns.from[line], columns.to[line]) = (from.times(units[0]).narrow().array(), [0.0; LANES]);
            }
        }
        for (first, totals) in (0..count).step_by(BLOCK).zip(&mut totals) {
            let (block, mut k) = (chart.block(first), 0);
            let [mut factors, mut sums] = [[V::Stack::every(0.0); BLOCK]; 2];
            for i in 0..BLOCK {
                factors[i] = V::Stack::every((given.get(first + i).unwrap_or(&0.0) * units[1]) as f32);
            }
            if sites.diagonal {
                k = first / LANES / step * step;
                let own = &mut columns[k / STACKED];
                add(chart.entries::<V, V::Stack, true>(&block, k, own)?, &factors, k, own, &mut sums);
                k += step;
            }
            while k < len {
                let columns = &mut columns[k / STACKED];
                add(chart.entries::<V, V::Stack, false>(&block, k, columns)?, &factors, k, columns, &mut sums);
                k += step;
            }
            *totals = V::Stack::sums(sums);
        }
        let scale = chart.table().scale;
        for (to, &total) in forward.to.iter_mut().zip(&totals.as_flattened()[..count]) {
            *to += f64::from(total) * scale * sizes[0];
        }
        for (k, to) in backward.to.as_chunks_mut().0.iter_mut().take(len).enumerate() {
            let sum = V::widen(V::Single::load(&columns[k / STACKED].to[k % STACKED])).times(scale);
            *to = sum.mul_add(V::splat(sizes[1]), V::load(&Lanes(*to))).lanes().0;
        }
        Some(chart.table())
    }
}
