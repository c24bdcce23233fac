//! Kernels between bare points, which a product applies as it computes them. 1/(4πr) has no more digits than a tolerance needs.
//!
//! Lengths are taken in a unit from the points' own distances, so that single precision holds all squares.

mod doubles;
mod gathered;
mod kelvin;
mod singles;

pub(crate) use kelvin::Kelvin;

use crate::error::Result;
use crate::linalg::singles::largest;
use crate::linalg::{Flow, Point, Run};
use crate::memory::{Arena, bytes_of};
use crate::simd::{Eight, Isa, LANES, Lanes, STACKED, Stack, Triple, Vector};
use gathered::Gathered;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum SiteKernel {
    Laplace(Digits),
    Kelvin(Kelvin),
}

/// The correct digits of each entry.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Digits {
    /// In a product. Processors differ in the rest, so a table has seven.
    Three,
    Seven,
    Twelve,
}

/// Some points of one side against some of the other.
#[derive(Clone, Copy)]
pub(crate) struct Sites<'a> {
    /// Each coordinate of so many rows. More numbers may follow.
    pub rows: [&'a [f64]; 3],
    pub count: usize,
    /// Those of all the other side, and the runs of them that are columns: `len` in all.
    pub columns: [&'a [f64]; 3],
    pub runs: &'a [Run],
    pub len: usize,
    /// Whether the first columns are the rows. Of that block, only the entries above the diagonal are then taken.
    pub diagonal: bool,
}

/// What entries and their transposes multiply, with a flow per component. Those of one way may be empty.
pub(crate) struct SiteFlows<'a, const N: usize> {
    /// From all the other side, to the rows.
    pub forward: [Flow<'a>; N],
    /// From the rows, to the runs' slots from the `first_slot` on.
    pub backward: [Flow<'a>; N],
    pub first_slot: usize,
}

/// How a table holds its entries, row by row.
#[derive(Clone, Copy)]
pub(crate) struct SiteTable {
    pub single: bool,
    /// The factor on all of them.
    pub scale: f64,
}

/// The most rows.
const ROWS: usize = 64;

/// The sizes of a panel whose squares are in range.
const REACHES: core::ops::Range<f64> = 1e-140..1e140;

impl Sites<'_> {
    pub const SPARE_ROWS: usize = 1;

    /// The memory that at most so many rows and columns take, besides their table and three rows of doubles.
    pub fn bytes([_, columns]: [usize; 2]) -> usize {
        bytes_of::<Eight>(singles::room(columns))
    }

    #[inline(always)]
    fn row(&self, i: usize) -> Point {
        Point([self.rows[0][i], self.rows[1][i], self.rows[2][i]])
    }

    /// The coordinates of a `run` of the columns, and their numbers in `x`. If that is empty, they get any.
    #[inline(always)]
    fn window<'x>(&'x self, run: &Run, x: &'x [f64]) -> Window<'x> {
        let ([a, b, c], x) = (self.columns, if x.is_empty() { self.columns[0] } else { x });
        Window([&a[run.range()], &b[run.range()], &c[run.range()], &x[run.range()]])
    }

    /// Vector `k` of the rows, less the first row; 0 where they have ended.
    #[inline(always)]
    fn arms<V: Vector>(&self, k: usize) -> Triple<V> {
        let mut arms = Triple::<V>::splat(self.row(0).0);
        for (arm, rows) in arms.0.iter_mut().zip(self.rows) {
            *arm = (V::first(&rows[k * LANES..]) - *arm).leading(self.count - k * LANES);
        }
        arms
    }

    /// The most that a coordinate of a row differs from the first's.
    #[inline(always)]
    fn own_reach<V: Vector>(&self) -> f64 {
        let mut reach = V::zero();
        for k in 0..self.count.div_ceil(LANES) {
            reach = reach.max(max_norm(self.arms(k)));
        }
        largest(reach)
    }

    /// Like [`Self::reach`], but from the rows and the first few numbers alone.
    #[inline(always)]
    fn guess_reach<V: Vector>(&self, x: &[f64]) -> Option<(f64, f64)> {
        let (reach, (.., numbers)) =
            (self.own_reach::<V>(), self.window(self.runs.first()?, x).line::<V>(0));
        REACHES.contains(&reach).then_some((reach, largest(numbers.abs().max(V::splat(1e-300)))))
    }

    /// A bound on how much a coordinate of a row and a column differ, if it is in range. Also the largest of the columns'
    /// numbers in `x`, which may be empty.
    #[inline(always)]
    fn reach<V: Vector>(&self, x: &[f64]) -> Option<(f64, f64)> {
        let (mut reach, mut size) = (V::zero(), V::splat(1e-300));
        let first = Triple::<V>::splat(self.row(0).0);
        for run in self.runs {
            let window = self.window(run, x);
            for k in 0..run.len.div_ceil(LANES) {
                let (_, at, number) = window.line::<V>(k);
                (reach, size) = (reach.max(max_norm(at - first)), number.abs().max(size));
            }
        }
        let reach = self.own_reach::<V>() + largest(reach);
        REACHES.contains(&reach).then_some((reach, largest(size)))
    }
}

/// Four arrays of one length.
struct Window<'a>([&'a [f64]; 4]);

impl Window<'_> {
    /// Vector `k`, and where it starts. The last one steps back to be whole, or else repeats the last number.
    #[inline(always)]
    fn line<V: Vector>(&self, k: usize) -> (usize, Triple<V>, V) {
        let (len, mut lines) = (self.0[0].len(), [V::zero(); 4]);
        let first = (k * LANES).min(len.saturating_sub(LANES));
        for (line, numbers) in lines.iter_mut().zip(self.0) {
            *line = match len >= LANES {
                // SAFETY: each has so many.
                true => unsafe { V::read(numbers.as_ptr().add(first)) },
                false => V::load(&Lanes(core::array::from_fn(|lane| numbers[lane.min(len - 1)]))),
            };
        }
        (first, Triple([lines[0], lines[1], lines[2]]), lines[3])
    }
}

#[inline(always)]
fn max_norm<V: Vector>(Triple([x, y, z]): Triple<V>) -> V {
    x.abs().max(y.abs()).max(z.abs())
}

/// For the stack of columns that holds a row's own: 1 in the lanes after that, and 0 in the others.
#[inline(always)]
fn above<S: Stack>(row: usize) -> S {
    const HALF: usize = STACKED * LANES;
    static STEP: [[f32; HALF]; 2] = [[0.0; HALF], [1.0; HALF]];
    let step = &STEP.as_flattened()[HALF - 1 - row % (S::LINES * LANES)..][..HALF];
    // SAFETY: those are the most lines of a stack.
    unsafe { S::read(step.as_ptr().cast()) }
}

impl Digits {
    /// Writes the entries to `out`, which has room for them in doubles, and for [`Sites::SPARE_ROWS`] more. None if single
    /// precision cannot span them.
    pub fn table(
        self,
        isa: Isa,
        sites: Sites,
        out: &mut [Lanes],
        arena: &mut Arena,
    ) -> Result<Option<SiteTable>> {
        Ok(match self {
            _ if sites.count > ROWS => None,
            Self::Three | Self::Seven => singles::table(
                isa,
                sites,
                arena.unfilled(singles::room(sites.len))?,
                Lanes::flat_mut(out),
            ),
            Self::Twelve => doubles::table(
                isa,
                Gathered::new(isa, sites, arena)?,
                arena.unfilled(sites.len.div_ceil(LANES))?,
                out,
            ),
        })
    }

    /// Applies them in their own precision, in no more memory than a table takes. If it cannot, it changes nothing.
    pub fn product(
        self,
        isa: Isa,
        sites: Sites,
        flows: SiteFlows<1>,
        arena: &mut Arena,
    ) -> Result<bool> {
        let run = match self {
            _ if sites.count > ROWS => return Ok(false),
            Self::Three => singles::product::<true>,
            Self::Seven => singles::product::<false>,
            Self::Twelve => {
                let len = sites.len.div_ceil(LANES);
                let (roots, room) =
                    (arena.unfilled(len)?, arena.unfilled(doubles::BLOCK.min(sites.count) * len)?);
                return Gathered::apply(isa, sites, flows, arena, |tile, [forward], [backward]| {
                    doubles::product(isa, tile, roots, room, forward, backward).is_some()
                });
            }
        };
        Ok(run(isa, sites, arena.unfilled(singles::room(sites.len))?, flows).is_some())
    }
}

#[cfg(all(test, feature = "std"))]
mod tests {
    use super::*;
    use crate::linalg::noise;
    use crate::memory::Buffer;
    use core::f64::consts::PI;
    use std::{vec, vec::Vec};

    #[test]
    fn every_entry_has_its_digits_however_close_or_far_its_points() {
        let wanted = [(Digits::Three, 5e-4f64), (Digits::Seven, 4e-7), (Digits::Twelve, 3e-12)];
        let mut buffer = Buffer::new(1 << 16).unwrap();
        for (isa, (digits, bound)) in Isa::all().flat_map(|isa| wanted.map(|pair| (isa, pair))) {
            for (size, shift, diagonal) in [
                (1.0, 0.0, false),
                (1.0, 0.0, true),
                (1e-90, 0.0, true),
                (1e90, 0.0, false),
                (1e-3, 7.0, true),
            ] {
                // Each column lies by a row, from a million radii away to none.
                let rows = [0, 1, 2]
                    .map(|a| Vec::from_iter((0..11).map(|i| shift + size * noise(3 * i + a))));
                let apart =
                    |j: usize| if j < 11 { 0.0 } else { size * 1e6 * 0.77f64.powi(j as i32) };
                let columns = [0, 1, 2].map(|a| {
                    Vec::from_iter(
                        (0..200).map(|j| rows[a][j % 11] + apart(j) * noise(99 + 3 * j + a)),
                    )
                });
                let runs = [0..3, 3..45, 45..64, 64..200]
                    .map(|range| Run { slot: 5 + range.start, ..Run::new(range) });
                let sites = Sites {
                    rows: rows.each_ref().map(|row| &row[..]),
                    columns: columns.each_ref().map(|column| &column[..]),
                    runs: &runs,
                    len: 200,
                    count: 11,
                    diagonal,
                };
                let (mut out, mut arena) =
                    (vec![Lanes::ZERO; 12 * 25], Arena::new(buffer.memory(), "").unwrap());
                let table = digits.table(isa, sites, &mut out, &mut arena).unwrap().unwrap();
                let (mut exact, mut sizes) = ([0.0; 211], [0.0; 211]);
                let x: [f64; 211] = core::array::from_fn(|k| size * noise(k));
                for (k, (i, j)) in (0..2200).map(|k| (k, (k / 200, k % 200))) {
                    let r = (0..3).fold(0.0f64, |r, a| r.hypot(rows[a][i] - columns[a][j]));
                    let got = if table.single {
                        Lanes::flat::<f32>(&out)[k].into()
                    } else {
                        Lanes::flat::<f64>(&out)[k]
                    };
                    let miss = if r == 0.0 || (diagonal && j <= i) {
                        got
                    } else {
                        4.0 * PI * r * got * table.scale - 1.0
                    };
                    assert!(miss.abs() < bound.min(4e-7), "{digits:?} {size} {i} {j}: {miss}");
                    for (to, from) in [(i, 11 + j), (11 + j, i)] {
                        exact[to] += got * table.scale * x[from];
                        sizes[to] += (got * table.scale * x[from]).abs();
                    }
                }
                let mut y = [0.0; 211];
                let (first, second) = y.split_at_mut(11);
                let (forward, backward) =
                    (Flow { from: &x[11..], to: first }, Flow { from: &x[..11], to: second });
                let flows = SiteFlows { forward: [forward], backward: [backward], first_slot: 5 };
                let done = digits.product(isa, sites, flows, &mut arena).unwrap();
                assert!(done && (0..211).all(|k| (y[k] - exact[k]).abs() <= bound * sizes[k]));
            }
        }
    }
}
