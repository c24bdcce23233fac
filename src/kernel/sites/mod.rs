//! Kernels between bare points, which a product applies as it computes them. 1/(4πr) has no more digits than a tolerance needs.
//!
//! Lengths are taken in a unit from the points' own distances, so that single precision holds all squares.

mod doubles;
mod kelvin;
mod singles;

pub(crate) use kelvin::Kelvin;

use crate::error::Result;
use crate::linalg::singles::largest;
use crate::linalg::{Flow, Point};
use crate::memory::{Arena, bytes_of};
use crate::simd::{Isa, LANES, Lanes, STACKED, Stack, Triple, Vector};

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

/// Each coordinate of the rows, and of whole vectors of columns. More numbers may follow the rows'.
#[derive(Clone, Copy)]
pub(crate) struct Sites<'a> {
    pub rows: [&'a [f64]; 3],
    pub count: usize,
    pub columns: [&'a [[f64; LANES]]; 3],
    /// Whether the first columns are the rows. Of that block, only the entries above the diagonal are then taken.
    pub diagonal: bool,
}

/// What becomes of the entries.
pub(crate) enum SiteUse<'a> {
    /// They are written here, where there is room for them in doubles, and for [`Sites::SPARE_ROWS`] more.
    Table(&'a mut [Lanes]),
    /// They and their transposes multiply a vector each, in their own precision. A flow may be empty. It takes no more
    /// memory than a table.
    Product { forward: Flow<'a>, backward: Flow<'a> },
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

impl Sites<'_> {
    pub const SPARE_ROWS: usize = 1;

    /// The memory that at most so many rows and columns take, besides their table.
    pub fn bytes([_, columns]: [usize; 2]) -> usize {
        bytes_of::<singles::Columns>(columns.div_ceil(STACKED * LANES))
    }

    #[inline(always)]
    fn row(&self, i: usize) -> Point {
        Point([self.rows[0][i], self.rows[1][i], self.rows[2][i]])
    }

    #[inline(always)]
    fn group<V: Vector>(&self, k: usize) -> Triple<V> {
        let [x, y, z] = self.columns;
        Triple([V::load(&Lanes(x[k])), V::load(&Lanes(y[k])), V::load(&Lanes(z[k]))])
    }

    /// The squared distances of row `i` from vector `k` of the columns, with lengths times `scale`.
    #[inline(always)]
    fn squares<V: Vector>(&self, i: usize, k: usize, scale: f64) -> V {
        let d = self.group::<V>(k) - Triple::splat(self.row(i).0);
        d.dot(d).times(scale * scale)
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

    /// A bound on how much a coordinate of a row and a column differ, if it is in range.
    #[inline(always)]
    fn reach<V: Vector>(&self) -> Option<f64> {
        let (first, mut reaches) = (Triple::<V>::splat(self.row(0).0), [V::zero(); 2]);
        for k in 0..self.count.div_ceil(LANES) {
            reaches[0] = reaches[0].max(max_norm(self.arms(k)));
        }
        for k in 0..self.columns[0].len() {
            reaches[1] = reaches[1].max(max_norm(self.group(k) - first));
        }
        let reach = largest(reaches[0]) + largest(reaches[1]);
        (1e-140..1e140).contains(&reach).then_some(reach)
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
    /// None if single precision cannot span the entries. A product has then changed nothing.
    pub fn between(
        self,
        isa: Isa,
        sites: Sites,
        wanted: SiteUse,
        arena: &mut Arena,
    ) -> Result<Option<SiteTable>> {
        let len = sites.columns[0].len();
        let stacks = len.div_ceil(STACKED);
        Ok(match (self, wanted) {
            _ if sites.count > ROWS => None,
            (Self::Three | Self::Seven, SiteUse::Table(out)) => {
                singles::table(isa, sites, arena.unfilled(stacks)?, Lanes::flat_mut(out))
            }
            (Self::Three, SiteUse::Product { forward, backward }) => {
                singles::product::<true>(isa, sites, arena.unfilled(stacks)?, forward, backward)
            }
            (Self::Seven, SiteUse::Product { forward, backward }) => {
                singles::product::<false>(isa, sites, arena.unfilled(stacks)?, forward, backward)
            }
            (Self::Twelve, SiteUse::Table(out)) => {
                doubles::table(isa, sites, arena.unfilled(len)?, out)
            }
            (Self::Twelve, SiteUse::Product { forward, backward }) => {
                let room = arena.unfilled(doubles::BLOCK.min(sites.count) * len)?;
                doubles::product(isa, sites, arena.unfilled(len)?, room, forward, backward)
            }
        })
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
                let sites = Sites {
                    rows: rows.each_ref().map(|row| &row[..]),
                    columns: columns.each_ref().map(|column| column.as_chunks().0),
                    count: 11,
                    diagonal,
                };
                let (mut out, mut arena) =
                    (vec![Lanes::ZERO; 12 * 25], Arena::new(buffer.memory(), "").unwrap());
                let table = digits
                    .between(isa, sites, SiteUse::Table(&mut out), &mut arena)
                    .unwrap()
                    .unwrap();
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
                let done = digits
                    .between(isa, sites, SiteUse::Product { forward, backward }, &mut arena)
                    .unwrap();
                assert!(
                    done.is_some() && (0..211).all(|k| (y[k] - exact[k]).abs() <= bound * sizes[k])
                );
            }
        }
    }
}
