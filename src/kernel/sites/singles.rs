//! Entries in single precision: to seven digits, or if they are *rough* to three, from the processor's estimate of a root.
//!
//! For seven, coordinates are whole numbers of 32 bits. Their differences are exact, and err far less than those of rounded
//! coordinates would. The few pairs that are too close even for that are computed from the points themselves.
//!
//! The processor cannot look ahead across one long chain, so four rows take each step together.

use super::{ROWS, SiteTable, Sites, above};
use crate::linalg::Flow;
use crate::linalg::singles::{Eight, size};
use crate::simd::{LANES, Lanes, Number, Single, Triple, Vector, vectorised};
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

/// Eight columns; and in a product, their numbers in the two flows.
#[derive(Clone, Copy, Default)]
#[repr(C, align(32))]
pub(super) struct Columns {
    at: Whole,
    from: Eight,
    to: Eight,
}

impl crate::memory::Plain for Columns {}

struct Chart<'a, const ROUGH: bool> {
    sites: Sites<'a>,
    rows: [Whole; ROWS / LANES],
    /// The inverse of the unit.
    scale: f64,
}

/// Four rows, each in all lanes. The last row stands in for any that are missing.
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
        for (k, columns) in columns.iter_mut().enumerate() {
            columns.at = Self::place(
                (sites.group::<V>(k) - Triple::splat(sites.row(0).0)).scaled(V::splat(scale)),
            );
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

    /// The entries between a `block` and vector `k` of the `columns`, which may hold the block's `OWN`.
    #[inline(always)]
    fn entries<V: Vector, const OWN: bool>(
        &self,
        block: &Block,
        k: usize,
        columns: &Columns,
    ) -> Option<[V::Single; BLOCK]> {
        let (mut values, close) = (
            [V::Single::zero(); BLOCK],
            V::Single::all(CLOSEST[ROUGH as usize] * CLOSEST[ROUGH as usize]),
        );
        for i in 0..BLOCK {
            let mut d = Triple([V::Single::zero(); 3]);
            for a in 0..3 {
                let (column, row) = (&columns.at[a], &block.at[i][a]);
                d.0[a] = if ROUGH {
                    rough::<V::Single>(column) - rough(row)
                } else {
                    V::Single::difference(column, row)
                };
            }
            values[i] = d.dot(d);
            if OWN {
                values[i] = V::Single::zero().if_less(
                    V::Single::load(above(block.numbers[i])),
                    values[i],
                    close,
                );
            }
        }
        if values[0].min(values[1]).min(values[2].min(values[3])).less(close) == 0 {
            for value in &mut values {
                *value = if ROUGH { value.rough_rsqrt() } else { value.twice_rsqrt() };
            }
        } else {
            let exact = self.exact::<V>(&block.numbers, k)?;
            for i in 0..BLOCK {
                values[i] = V::Single::load(&exact[i]);
            }
        }
        for i in 0..if OWN { BLOCK } else { 0 } {
            values[i] = values[i] * V::Single::load(above(block.numbers[i]));
        }
        Some(values)
    }

    /// Likewise from the points themselves. None if one is too large.
    #[inline(always)]
    fn exact<V: Vector>(&self, rows: &[usize], k: usize) -> Option<[Eight; BLOCK]> {
        rare();
        let mut values = [[0.0; LANES]; BLOCK];
        for (value, &i) in values.iter_mut().zip(rows) {
            let exact = self.sites.squares::<V>(i, k, self.scale).rsqrt_times::<true>(Self::FACTOR);
            *value = (V::splat(LARGEST).less(exact) == 0).then_some(exact.narrow().array())?;
        }
        Some(values)
    }

    fn table(&self) -> SiteTable {
        SiteTable { single: true, scale: self.scale / (4.0 * PI * Self::FACTOR) }
    }
}

#[inline(always)]
fn rough<S: Single>(bits: &[i32; LANES]) -> S {
    // SAFETY: any bits are a number, and both have one size and alignment.
    S::load(unsafe { &*bits.as_ptr().cast() })
}

/// Marks a branch as one that is seldom taken.
#[cold]
#[inline(always)]
fn rare() {}

vectorised! {
    pub(super) fn table(sites: Sites, columns: &mut [Columns], out: &mut [Eight]) -> Option<SiteTable> {
        let (chart, len) = (Chart::<false>::new::<V>(sites, columns)?, columns.len());
        for first in (0..sites.count).step_by(BLOCK) {
            let (block, out, own) = (chart.block(first), &mut out[first * len..][..BLOCK * len], first / LANES);
            if sites.diagonal {
                for (row, value) in out.chunks_mut(len).zip(chart.entries::<V, true>(&block, own, &columns[own])?) {
                    row[..own].fill([0.0; LANES]);
                    row[own] = value.array();
                }
            }
            for k in if sites.diagonal { own + 1 } else { 0 }..len {
                for (i, value) in chart.entries::<V, false>(&block, k, &columns[k])?.into_iter().enumerate() {
                    // SAFETY: it has so many rows of that length.
                    unsafe { *out.get_unchecked_mut(i * len + k) = value.array() };
                }
            }
        }
        Some(chart.table())
    }
}

/// Adds the products of some `values` with the `columns` to the `sums`, and those with the rows' `factors` to the columns.
#[inline(always)]
fn add<S: Single>(
    values: [S; BLOCK],
    factors: &[S; BLOCK],
    columns: &mut Columns,
    sums: &mut [S; BLOCK],
) {
    let (from, mut to) = (S::load(&columns.from), S::load(&columns.to));
    for i in 0..BLOCK {
        (sums[i], to) = (values[i].mul_add(from, sums[i]), values[i].mul_add(factors[i], to));
    }
    columns.to = to.array();
}

vectorised! {
    pub(super) fn product[const ROUGH: bool][ROUGH](sites: Sites, columns: &mut [Columns], forward: Flow, backward: Flow) -> Option<SiteTable> {
        let (chart, count) = (Chart::<ROUGH>::new::<V>(sites, columns)?, sites.count);
        let given = &backward.from[..count.min(backward.from.len())];
        let (lines, mut totals) = (forward.from.as_chunks().0, [[0.0; BLOCK]; ROWS / BLOCK]);
        let sizes = [size::<V>(lines[..lines.len().min(columns.len())].as_flattened()), size::<V>(given)];
        let units = [1.0 / sizes[0], 1.0 / sizes[1]];
        for (k, columns) in columns.iter_mut().enumerate() {
            let from = V::load(&Lanes(*lines.get(k).unwrap_or(&[0.0; LANES])));
            (columns.from, columns.to) = (from.times(units[0]).narrow().array(), [0.0; LANES]);
        }
        for (first, totals) in (0..count).step_by(BLOCK).zip(&mut totals) {
            let (block, own) = (chart.block(first), first / LANES);
            let [mut factors, mut sums] = [[V::Single::zero(); BLOCK]; 2];
            for i in 0..BLOCK {
                factors[i] = V::Single::splat(given.get(first + i).unwrap_or(&0.0) * units[1]);
            }
            if sites.diagonal {
                add(chart.entries::<V, true>(&block, own, &columns[own])?, &factors, &mut columns[own], &mut sums);
            }
            for k in if sites.diagonal { own + 1 } else { 0 }..columns.len() {
                add(chart.entries::<V, false>(&block, k, &columns[k])?, &factors, &mut columns[k], &mut sums);
            }
            *totals = V::Single::totals(sums);
        }
        let scale = chart.table().scale;
        for (to, &total) in forward.to.iter_mut().zip(&totals.as_flattened()[..count]) {
            *to += f64::from(total) * scale * sizes[0];
        }
        for (to, columns) in backward.to.as_chunks_mut().0.iter_mut().zip(columns) {
            let sum = V::widen(V::Single::load(&columns.to)).times(scale);
            *to = sum.mul_add(V::splat(sizes[1]), V::load(&Lanes(*to))).lanes().0;
        }
        Some(chart.table())
    }
}
