//! Tables of 1/(4πr) between bare points, with no more digits than a tolerance needs.
//!
//! Coordinates are taken from the rows' centre, in a unit that no column exceeds, so that single
//! precision holds all squares. They then err by a rounding of the rows' radius. The few pairs that
//! are too close for that are marked, and computed again from the points themselves.
//!
//! Each row takes short passes, since the processor cannot look ahead across one long chain.

use crate::error::Result;
use crate::linalg::Point;
use crate::memory::{Arena, bytes_of};
use crate::simd::{Isa, LANES, Lanes, Number, Single, Triple, Vector, math, vectorised};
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
}

/// How a table holds its entries, row by row.
#[derive(Clone, Copy)]
pub(crate) struct SiteTable {
    pub single: bool,
    /// The factor on all of them.
    pub scale: f64,
}

type Eight = [f32; LANES];

/// Eight columns: in doubles, or each coordinate as its leading part and the rest.
type Columns = Triple;

impl Sites<'_> {
    /// The memory that a table of at most so many rows and columns takes besides.
    pub fn bytes([_, columns]: [usize; 2]) -> usize {
        let len = columns.div_ceil(LANES);
        bytes_of::<Columns>(len) + bytes_of::<Eight>(len) + bytes_of::<[u32; 2]>(len)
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

struct Room<'a> {
    columns: &'a mut [Columns],
    roots: &'a mut [Eight],
    /// The vectors with columns that are too close to a row, and a bit for each of those.
    close: &'a mut [[u32; 2]],
}

impl Digits {
    /// Writes the table to `out`, which has room for it in doubles. None if single precision cannot span it.
    pub fn table(
        self,
        isa: Isa,
        sites: Sites,
        out: &mut [Lanes],
        arena: &mut Arena,
    ) -> Result<Option<SiteTable>> {
        let len = sites.columns[0].len();
        let (columns, roots) = (arena.unfilled(len)?, arena.unfilled(len)?);
        let room = Room { columns, roots, close: arena.unfilled(len)? };
        Ok(match self {
            Self::Four => table::<4>(isa, sites, room, out),
            Self::Seven => table::<7>(isa, sites, room, out),
            Self::Twelve => table::<12>(isa, sites, room, out),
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

/// The squares of the distances from `at` to the `columns`: in single precision, and for twelve digits in `doubles`
/// too. Returns their least, lane by lane.
#[inline(always)]
fn squares<V: Vector, const DIGITS: usize>(
    at: Triple<V>,
    columns: &[Columns],
    out: &mut [Eight],
    doubles: &mut [Lanes],
) -> V::Single {
    let mut least = V::Single::all(f32::MAX);
    if DIGITS == 12 {
        for ((columns, out), double) in columns.iter().zip(out).zip(doubles) {
            let d = Triple::load(columns) - at;
            let square = d.dot(d);
            (*double, *out, least) =
                (square.lanes(), square.narrow().array(), least.min(square.narrow()));
        }
        return least;
    }
    let mut own = [[least; 2]; 3];
    for a in 0..3 {
        let leading = at.0[a].narrow();
        own[a] = [leading, (at.0[a] - V::widen(leading)).narrow()];
    }
    for (columns, out) in columns.iter().zip(out) {
        let (parts, mut square) = (Lanes::flat::<[Eight; 2]>(&columns.0), least);
        for a in 0..3 {
            let mut d = own[a][0] - V::Single::load(&parts[a][0]);
            if DIGITS == 7 {
                d = d + (own[a][1] - V::Single::load(&parts[a][1]));
            }
            square = if a == 0 { d * d } else { d.mul_add(d, square) };
        }
        (*out, least) = (square.array(), least.min(square));
    }
    least
}

#[inline(always)]
fn inverse_roots<S: Single, const DIGITS: usize>(squares: &mut [Eight]) {
    let terms = series(DIGITS);
    for slot in squares {
        let square = S::load(slot);
        let guess = square.rsqrt_guess();
        let (e, mut sum) = ((square * guess).neg_mul_add(guess, S::all(1.0)), S::all(terms[0]));
        for &term in &terms[1..] {
            sum = sum.mul_add(e, S::all(term));
        }
        *slot = (sum * guess).array();
    }
}

vectorised! {
    fn table[const DIGITS: usize][DIGITS](sites: Sites, room: Room, out: &mut [Lanes]) -> Option<SiteTable> {
        let (Room { columns, roots, close }, mut bounds) = (room, Bounds::EMPTY);
        for i in 0..sites.rows[0].len() {
            bounds = bounds.union(Bounds::point(sites.row(i)));
        }
        let (centre, radius, len) = (bounds.centre(), 0.5 * bounds.extent().max_norm(), columns.len());
        let mut reach = V::splat(radius);
        for k in 0..len {
            let Triple([x, y, z]) = sites.group::<V>(k) - Triple::splat(centre.0);
            reach = reach.max(x.abs().max(y.abs()).max(z.abs()));
        }
        let unit = reach.lanes().0.into_iter().fold(0.0, f64::max);
        if !(1e-140..1e140).contains(&unit) {
            return None;
        }
        let (inverse, least) = (1.0 / unit, (closest(DIGITS) * radius / unit).max(1e-15));
        let least = V::Single::all((least * least) as f32);
        for (k, columns) in columns.iter_mut().enumerate() {
            let at = (sites.group::<V>(k) - Triple::splat(centre.0)).scaled(V::splat(inverse));
            *columns = at.lanes();
            for a in 0..if DIGITS < 12 { 3 } else { 0 } {
                let leading = at.0[a].narrow();
                Lanes::flat_mut(&mut columns.0)[a] = [leading.array(), (at.0[a] - V::widen(leading)).narrow().array()];
            }
        }
        // A row that meets itself does so among the first columns. The rest then seldom need a search.
        let front = sites.rows[0].len().div_ceil(LANES).min(len);
        for i in 0..sites.rows[0].len() {
            let (at, mut count) = (Triple::<V>::splat(((sites.row(i) - centre) * inverse).0), 0);
            let (singles, doubles) = match DIGITS {
                12 => (&mut *roots, &mut out[i * len..][..len]),
                _ => (&mut Lanes::flat_mut(out)[i * len..][..len], &mut [][..]),
            };
            for part in [0..front, front..len] {
                let doubles = doubles.get_mut(part.clone()).unwrap_or_default();
                if squares::<V, DIGITS>(at, &columns[part.clone()], &mut singles[part.clone()], doubles).less(least) != 0 {
                    for k in part {
                        close[count] = [k as u32, V::Single::load(&singles[k]).less(least).into()];
                        count += usize::from(close[count][1] != 0);
                    }
                }
            }
            inverse_roots::<V::Single, DIGITS>(singles);
            // Twice Newton's step.
            for (double, root) in doubles.iter_mut().zip(&*singles) {
                // SAFETY: it holds eight numbers.
                let y = unsafe { V::read_any(root.as_ptr()) };
                *double = ((V::load(double) * y).neg_mul_add(y, V::splat(3.0)) * y).lanes();
            }
            for &[k, mut lanes] in &close[..count] {
                while lanes != 0 {
                    let (k, lane) = (k as usize, lanes.trailing_zeros() as usize);
                    let d = Point::from_fn(|a| sites.columns[a][k][lane]) - sites.row(i);
                    let value = if d == Point::ZERO { 0.0 } else { 1.0 / math::sqrt((d * inverse).dot(d * inverse)) };
                    match DIGITS {
                        _ if value > 1e38 => return None,
                        12 => doubles[k].0[lane] = 2.0 * value,
                        _ => singles[k][lane] = value as f32,
                    }
                    lanes &= lanes - 1;
                }
            }
        }
        Some(SiteTable { single: DIGITS < 12, scale: if DIGITS < 12 { 0.25 } else { 0.125 } / PI * inverse })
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
            for (size, shift) in [(1.0, 0.0), (1e-90, 0.0), (1e90, 0.0), (1e-3, 7.0)] {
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
                };
                let (mut out, mut arena) =
                    (vec![Lanes::ZERO; 11 * 25], Arena::new(buffer.memory(), "").unwrap());
                let table = digits.table(isa, sites, &mut out, &mut arena).unwrap().unwrap();
                for (k, (i, j)) in (0..2200).map(|k| (k, (k / 200, k % 200))) {
                    let r = (0..3).fold(0.0f64, |r, a| r.hypot(rows[a][i] - columns[a][j]));
                    let got = if table.single {
                        Lanes::flat::<f32>(&out)[k].into()
                    } else {
                        Lanes::flat::<f64>(&out)[k]
                    };
                    let miss = if r == 0.0 { got } else { 4.0 * PI * r * got * table.scale - 1.0 };
                    assert!(miss.abs() < bound, "{digits:?} {size} {i} {j}: {miss}");
                }
            }
        }
    }
}
