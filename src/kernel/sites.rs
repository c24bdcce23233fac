//! Tables of 1/(4πr) between bare points, with no more digits than a tolerance needs.
//!
//! Coordinates are taken from the rows' centre, in a unit that no column exceeds, so that single
//! precision holds all squares. They then err by a rounding of the rows' radius. The few pairs that
//! are too close for that are marked, and computed again from the points themselves.
//!
//! The processor cannot look ahead across one long chain. So four rows take each step together, or a row takes short passes.

use crate::error::Result;
use crate::linalg::Point;
use crate::memory::{Arena, bytes_of};
use crate::simd::{Isa, LANES, Lanes, Number, Single, Triple, Vector, vectorised};
use crate::tree::Bounds;
use core::f64::consts::PI;

/// The correct digits of each entry.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Digits {
    /// All in single precision.
    Four,
    /// Likewise, but each coordinate is the sum of two such numbers.
    Seven,
    /// A root in single precision, and a step of Newton's method in doubles.
    Twelve,
}

/// Each coordinate of the rows, and of whole vectors of columns.
#[derive(Clone, Copy)]
pub(crate) struct Sites<'a> {
    pub rows: [&'a [f64]; 3],
    pub columns: [&'a [[f64; LANES]]; 3],
    /// Whether the first columns are the rows. Their entries are then halved.
    pub diagonal: bool,
}

/// How a table holds its entries, row by row.
#[derive(Clone, Copy)]
pub(crate) struct SiteTable {
    pub single: bool,
    /// The factor on all of them.
    pub scale: f64,
}

type Eight = [f32; LANES];

/// The rows that take each step together, and the most of a table.
const BLOCK: usize = 4;
const ROWS: usize = 64;

/// Each coordinate of eight columns, as its leading part and the rest.
type Parts = [[Eight; 3]; 2];

impl Sites<'_> {
    pub const SPARE_ROWS: usize = 1;

    /// The memory that a table of at most so many rows and columns takes besides.
    pub fn bytes([_, columns]: [usize; 2]) -> usize {
        let len = columns.div_ceil(LANES);
        bytes_of::<Triple>(len) + bytes_of::<Eight>(len)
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
}

impl Digits {
    /// Writes the table to `out`, which has room for it in doubles, and for [`Sites::SPARE_ROWS`] more. None if single precision cannot span it.
    pub fn table(
        self,
        isa: Isa,
        sites: Sites,
        out: &mut [Lanes],
        arena: &mut Arena,
    ) -> Result<Option<SiteTable>> {
        let len = sites.columns[0].len();
        let (columns, roots) = (arena.unfilled(3 * len)?, arena.unfilled(len)?);
        Ok(match self {
            _ if sites.rows[0].len() > ROWS => None,
            Self::Four => singles::<4>(isa, sites, Lanes::flat_mut(columns), Lanes::flat_mut(out)),
            Self::Seven => singles::<7>(isa, sites, Lanes::flat_mut(columns), Lanes::flat_mut(out)),
            Self::Twelve => doubles(isa, sites, Lanes::flat_mut(columns), roots, out),
        })
    }
}

/// The best polynomials for (1 - e)^(-1/2), where e = 1 - x y² for the guess y. They err by 3e-5, 2e-8 and 8e-7.
const fn series(digits: usize) -> &'static [f32] {
    match digits {
        4 => &[0.375_182_36, 0.501_095, 1.000_001],
        7 => &[0.273_772_87, 0.313_938_23, 0.375_001_94, 0.499_998_33, 1.0],
        _ => &[0.312_766_07, 0.376_278, 0.500_001_4, 0.999_999_3],
    }
}

/// The least distance that keeps its digits, in radii of the rows.
const fn closest(digits: usize) -> f64 {
    match digits {
        4 => 2e-3,
        7 => 1e-7,
        _ => 2e-4,
    }
}

#[inline(always)]
fn inverse_root<S: Single, const DIGITS: usize>(square: S) -> S {
    let (terms, guess) = (series(DIGITS), square.rsqrt_guess());
    let (e, mut sum) = ((square * guess).neg_mul_add(guess, S::all(1.0)), S::all(terms[0]));
    for &term in &terms[1..] {
        sum = sum.mul_add(e, S::all(term));
    }
    sum * guess
}

/// The coordinates of a table.
struct Chart {
    centre: Point,
    /// The inverse of the unit.
    scale: f64,
    /// Entries above this, and halved ones above its half, have lost digits.
    largest: f32,
}

impl Chart {
    #[inline(always)]
    fn new<V: Vector>(sites: &Sites, digits: usize) -> Option<Self> {
        let mut bounds = Bounds::EMPTY;
        for i in 0..sites.rows[0].len() {
            bounds = bounds.union(Bounds::point(sites.row(i)));
        }
        let (centre, radius) = (bounds.centre(), 0.5 * bounds.extent().max_norm());
        let mut reach = V::splat(radius);
        for k in 0..sites.columns[0].len() {
            let Triple([x, y, z]) = sites.group::<V>(k) - Triple::splat(centre.0);
            reach = reach.max(x.abs().max(y.abs()).max(z.abs()));
        }
        let unit = reach.lanes().0.into_iter().fold(0.0, |most, x| if x > most { x } else { most });
        let largest = (unit / (closest(digits) * radius)).min(1e15) as f32;
        (1e-140..1e140).contains(&unit).then_some(Self { centre, scale: 1.0 / unit, largest })
    }

    #[inline(always)]
    fn group<V: Vector>(&self, sites: &Sites, k: usize) -> Triple<V> {
        (sites.group::<V>(k) - Triple::splat(self.centre.0)).scaled(V::splat(self.scale))
    }

    /// Calls `set(lane, entry)` for the `lanes` of row `i` and vector `k`, with entries from the points themselves. None if one
    /// is too large.
    #[inline(always)]
    fn mend(
        &self,
        sites: &Sites,
        [i, k]: [usize; 2],
        mut lanes: u8,
        mut set: impl FnMut(usize, f64),
    ) -> Option<()> {
        while lanes != 0 {
            let lane = lanes.trailing_zeros() as usize;
            let d = Point::from_fn(|a| sites.columns[a][k][lane]) - sites.row(i);
            let value = if d == Point::ZERO { 0.0 } else { 1.0 / (d * self.scale).norm() };
            (value <= 1e38).then(|| set(lane, value))?;
            lanes &= lanes - 1;
        }
        Some(())
    }
}

/// Eight of these from number `ROWS - i` on are 0 in lane `i` only; likewise, those below a number are halves.
static HOLE: [f32; 2 * ROWS + LANES] = {
    let mut ones = [1.0; 2 * ROWS + LANES];
    ones[ROWS] = 0.0;
    ones
};
static HALVES: [f32; 2 * ROWS + LANES] = {
    let (mut all, mut k) = ([1.0; 2 * ROWS + LANES], 0);
    while k < ROWS {
        (all[k], k) = (0.5, k + 1);
    }
    all
};

/// The eight factors of vector `k` from such a list, whose change is at column `at`.
#[inline(always)]
fn window(list: &[f32], at: usize, k: usize) -> &Eight {
    &list[ROWS - at + k * LANES..].as_chunks().0[0]
}

/// The entries between a block of `rows` and eight columns.
#[inline(always)]
fn entries<S: Single, const DIGITS: usize>(
    rows: &[[Triple<S>; 2]; BLOCK],
    [leading, rest]: &Parts,
) -> [S; BLOCK] {
    let mut values = [S::zero(); BLOCK];
    for i in 0..BLOCK {
        let mut d = rows[i][0] - Triple::from_arrays(leading);
        if DIGITS == 7 {
            d = d + (rows[i][1] - Triple::from_arrays(rest));
        }
        // The floor keeps the inverse root of 0 finite.
        let Triple([x, y, z]) = d;
        values[i] = z.mul_add(z, y.mul_add(y, x.mul_add(x, S::all(1e-36))));
    }
    // The divider takes some rows while the others multiply.
    for (i, value) in values.iter_mut().enumerate() {
        *value = match i < if DIGITS == 7 { 3 } else { 2 } {
            true => S::all(1.0) / value.sqrt(),
            false => inverse_root::<S, DIGITS>(*value),
        };
    }
    values
}

vectorised! {
    fn singles[const DIGITS: usize][DIGITS](sites: Sites, columns: &mut [Parts], out: &mut [Eight]) -> Option<SiteTable> {
        let (chart, count, len) = (Chart::new::<V>(&sites, DIGITS)?, sites.rows[0].len(), columns.len());
        for (k, [leading, rest]) in columns.iter_mut().enumerate() {
            let at = chart.group::<V>(&sites, k);
            *leading = at.narrow().arrays();
            for a in 0..if DIGITS == 7 { 3 } else { 0 } {
                rest[a] = (at.0[a] - V::widen(at.0[a].narrow())).narrow().array();
            }
        }
        let front = if sites.diagonal { count.div_ceil(LANES) } else { 0 };
        for first in (0..count).step_by(BLOCK) {
            // The last row stands in for any that are missing.
            let (mut rows, mut numbers) = ([[Triple::<V::Single>::splat([0.0; 3]); 2]; BLOCK], [0; BLOCK]);
            for i in 0..BLOCK {
                numbers[i] = (first + i).min(count - 1);
                let at = (sites.row(numbers[i]) - chart.centre) * chart.scale;
                rows[i] = [Triple::splat(at.0), Triple::splat((at - Point::from_fn(|a| f64::from(at[a] as f32))).0)];
            }
            let (block, mut most) = (&mut out[first * len..][..BLOCK * len], V::Single::zero());
            for k in 0..front {
                for (i, value) in entries::<_, DIGITS>(&rows, &columns[k]).into_iter().enumerate() {
                    let value = value * V::Single::load(window(&HOLE, numbers[i], k));
                    (block[i * len + k], most) = ((value * V::Single::load(window(&HALVES, count, k))).array(), most.max(value));
                }
            }
            for k in front..len {
                let [a, b, c, d] = entries::<_, DIGITS>(&rows, &columns[k]);
                most = most.max(a.max(b).max(c.max(d)));
                for (i, value) in [a, b, c, d].into_iter().enumerate() {
                    // SAFETY: the block has so many rows of that length.
                    unsafe { *block.get_unchecked_mut(i * len + k) = value.array() };
                }
            }
            if V::Single::all(chart.largest).less(most) == 0 {
                continue;
            }
            for (i, row) in (first..count).zip(block.chunks_mut(len)) {
                for (k, line) in row.iter_mut().enumerate() {
                    let shares = if k < front { window(&HALVES, count, k) } else { &[1.0; LANES] };
                    let lanes = (V::Single::all(chart.largest) * V::Single::load(shares)).less(V::Single::load(line));
                    chart.mend(&sites, [i, k], lanes, |lane, value| line[lane] = value as f32 * shares[lane])?;
                }
            }
        }
        Some(SiteTable { single: true, scale: 0.25 / PI * chart.scale })
    }
}

vectorised! {
    fn doubles(sites: Sites, columns: &mut [Triple], roots: &mut [Eight], out: &mut [Lanes]) -> Option<SiteTable> {
        let (chart, count, len) = (Chart::new::<V>(&sites, 12)?, sites.rows[0].len(), columns.len());
        for (k, columns) in columns.iter_mut().enumerate() {
            *columns = chart.group::<V>(&sites, k).lanes();
        }
        let front = if sites.diagonal { count.div_ceil(LANES) } else { 0 };
        for (i, row) in out.chunks_mut(len).take(count).enumerate() {
            let (at, mut most) = (Triple::<V>::splat(((sites.row(i) - chart.centre) * chart.scale).0), V::Single::zero());
            for ((columns, root), square) in columns.iter().zip(&mut *roots).zip(&mut *row) {
                let d = Triple::load(columns) - at;
                (*square, *root) = (d.dot(d).lanes(), d.dot(d).narrow().array());
            }
            for root in &mut *roots {
                *root = inverse_root::<V::Single, 12>(V::Single::load(root)).array();
            }
            if sites.diagonal {
                roots[i / LANES][i % LANES] = 0.0;
            }
            // Twice Newton's step.
            for (line, root) in row.iter_mut().zip(&*roots) {
                // SAFETY: it holds eight numbers.
                let y = unsafe { V::read_any(root.as_ptr()) };
                (*line, most) = (((V::load(line) * y).neg_mul_add(y, V::splat(3.0)) * y).lanes(), most.max(V::Single::load(root)));
            }
            for k in 0..if V::Single::all(chart.largest).less(most) == 0 { 0 } else { len } {
                let lanes = V::Single::all(chart.largest).less(V::Single::load(&roots[k]));
                chart.mend(&sites, [i, k], lanes, |lane, value| row[k].0[lane] = 2.0 * value)?;
            }
            for (k, line) in row[..front].iter_mut().enumerate() {
                *line = (V::load(line) * V::widen(V::Single::load(window(&HALVES, count, k)))).lanes();
            }
        }
        Some(SiteTable { single: false, scale: 0.125 / PI * chart.scale })
    }
}

#[cfg(all(test, feature = "std"))]
mod tests {
    use super::*;
    use crate::linalg::noise;
    use crate::memory::Buffer;
    use std::{vec, vec::Vec};

    #[test]
    fn every_entry_has_its_digits_however_close_or_far_its_points() {
        let wanted = [(Digits::Four, 1e-4), (Digits::Seven, 4e-7), (Digits::Twelve, 3e-12)];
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
                    diagonal,
                };
                let (mut out, mut arena) =
                    (vec![Lanes::ZERO; 12 * 25], Arena::new(buffer.memory(), "").unwrap());
                let table = digits.table(isa, sites, &mut out, &mut arena).unwrap().unwrap();
                for (k, (i, j)) in (0..2200).map(|k| (k, (k / 200, k % 200))) {
                    let r = (0..3).fold(0.0f64, |r, a| r.hypot(rows[a][i] - columns[a][j]));
                    let got = if table.single {
                        Lanes::flat::<f32>(&out)[k].into()
                    } else {
                        Lanes::flat::<f64>(&out)[k]
                    };
                    let got = if diagonal && j < 11 { 2.0 * got } else { got };
                    let miss = if r == 0.0 { got } else { 4.0 * PI * r * got * table.scale - 1.0 };
                    assert!(miss.abs() < bound, "{digits:?} {size} {i} {j}: {miss}");
                }
            }
        }
    }
}
