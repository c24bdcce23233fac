//! Blocks of two-byte numbers: a_ij = r_i q_ij c_j with whole q, in each plane.
//!
//! r_i is the length of row i, so c_j is at most 1 and the sum of all c_j² at most the number m of rows. A row then
//! errs by at most 9e-6 √m of its length, however uneven the entries. Most columns of the near field lie well away
//! from their rows, which gives half of that. A block may be *refined*: a further vector of columns then holds what
//! rounding took from its first, which in a leaf carries nearly all of a smooth vector's product.
//!
//! Each plane lies in memory as r and c, in single precision, and then q.

use crate::linalg::{Dense, Entry, Inputs, Outputs, Rows, Side, Sides};
use crate::simd::{Isa, LANES, Lanes, Vector, math, padded, vectorised};
use core::ops::Range;

const MOST: f64 = i16::MAX as f64;

/// The shape of each plane. `len` is a whole number of vectors.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Extent {
    pub rows: usize,
    pub len: usize,
    pub refined: bool,
}

impl Extent {
    fn stored_len(self) -> usize {
        self.len + LANES * usize::from(self.refined)
    }

    fn factors(self) -> usize {
        padded(self.rows) + self.stored_len()
    }

    pub fn plane_bytes(self) -> usize {
        (2 * self.rows).saturating_mul(self.stored_len()).saturating_add(4 * self.factors())
    }
}

/// One plane of a block.
#[derive(Clone, Copy)]
pub(crate) struct Plane<'a> {
    extent: Extent,
    pub rows: &'a [f32],
    pub columns: &'a [f32],
    pub whole: Rows<'a, i16>,
}

impl<'a> Plane<'a> {
    pub fn new(lines: &'a [Lanes], extent: Extent, plane: usize) -> Self {
        let start = plane * extent.plane_bytes() / 4;
        let (rows, columns) =
            Lanes::flat::<f32>(lines)[start..][..extent.factors()].split_at(padded(extent.rows));
        let whole = &Lanes::flat(lines)[2 * (start + extent.factors())..];
        let whole = Rows::new(whole, extent.rows, extent.stored_len());
        Self { extent, rows: &rows[..extent.rows], columns, whole }
    }

    pub fn get(&self, i: usize, j: usize) -> f64 {
        let term = |j: usize| f64::from(self.whole.row(i)[j]) * f64::from(self.columns[j]);
        let rest = if self.extent.refined && j < LANES { term(self.extent.len + j) } else { 0.0 };
        f64::from(self.rows[i]) * (term(j) + rest)
    }

    /// Sets `out` to the vectors `x` times the factors of `side`, so that q can multiply them.
    #[inline]
    pub fn scale(&self, isa: Isa, side: Side, x: &Inputs, out: &mut Dense) {
        let (factors, len) = self.factors(side);
        for v in 0..out.count {
            times(isa, factors, &x.data[x.starts.at(v)..][..len], out.row_mut(v));
        }
    }

    /// Adds the `products` of q to `y`, times the factors of `side`.
    #[inline]
    pub fn add(&self, isa: Isa, side: Side, products: &Dense, y: Outputs) {
        let (factors, len) = self.factors(side);
        for v in 0..products.count {
            add_times(isa, factors, products.row(v), &mut y.data[y.starts.at(v)..][..len]);
        }
    }

    fn factors(&self, side: Side) -> (&'a [f32], usize) {
        Sides::new((self.rows, self.extent.rows), (self.columns, self.extent.len))[side]
    }
}

vectorised! {
    /// Factors beyond the end of `x` go with its start again.
    fn times(factors: &[f32], x: &[f64], out: &mut [f64]) {
        let ((first, more), (front, back)) = (factors.split_at(x.len()), out.split_at_mut(x.len()));
        for (factors, out) in [(first, front), (more, back)] {
            for ((out, &factor), x) in out.iter_mut().zip(factors).zip(x) {
                *out = f64::from(factor) * x;
            }
        }
    }
}

vectorised! {
    fn add_times(factors: &[f32], x: &[f64], y: &mut [f64]) {
        for (factors, x) in [(factors, x), (&factors[y.len()..], &x[y.len()..])] {
            for ((y, &factor), x) in y.iter_mut().zip(factors).zip(x) {
                *y += f64::from(factor) * x;
            }
        }
    }
}

vectorised! {
    /// Sets the start of `out` to some `rows` of a plane, and returns those.
    pub(crate) fn unpack['o, E: Entry][E](plane: &Plane, rows: Range<usize>, out: &'o mut [E]) -> Rows<'o, E> {
        let (len, columns) = (plane.extent.len, plane.columns.as_chunks::<LANES>().0);
        for (k, i) in rows.clone().enumerate() {
            let (whole, out) = (plane.whole.row(i).as_chunks::<LANES>().0, out[k * len..][..len].as_chunks_mut().0);
            for ((out, whole), columns) in out.iter_mut().zip(whole).zip(columns) {
                V::stream(whole.as_ptr().cast());
                *out = E::scaled::<V>(whole, columns, plane.rows[i]);
            }
            if let (Some(whole), Some(columns)) = (whole.get(len / LANES), columns.last()) {
                let rest = E::scaled::<V>(whole, columns, plane.rows[i]);
                // SAFETY: each holds eight numbers.
                out[0] = E::line(unsafe { V::read_any(out[0].as_ptr()) + V::read_any(rest.as_ptr()) });
            }
        }
        Rows::new(out, rows.len(), len)
    }
}

/// A factor that is a little more than `size`, and its inverse; both 0 if single precision cannot hold it.
#[inline(always)]
fn factor(size: f64) -> (f32, f64) {
    let factor = (size * (1.0 + 1e-6)) as f32;
    if factor < 1e-32 { (0.0, 0.0) } else { (factor, 1.0 / f64::from(factor)) }
}

/// Rounds numbers of at most [`MOST`] into `out`, and returns what that took from them.
#[inline(always)]
fn round<V: Vector>(values: V, out: &mut [i16]) -> V {
    // The sum has the whole number in its lowest bits.
    let shift = V::splat((3u64 << 51) as f64);
    let shifted = values + shift;
    for (out, shifted) in out[..LANES].iter_mut().zip(shifted.lanes().0) {
        *out = shifted.to_bits() as i16;
    }
    values - (shifted - shift)
}

vectorised! {
    /// Writes the planes of `values`, which are at most `scale`, over that. It overwrites them.
    pub(super) fn pack(values: &mut [Lanes], scale: f64, extent: Extent, lines: &mut [Lanes]) {
        let (len, stored_len) = (extent.len / LANES, extent.stored_len());
        for (plane, values) in values.chunks_mut(extent.rows * len).enumerate() {
            let start = plane * extent.plane_bytes() / 4;
            Lanes::flat_mut::<f32>(lines)[start..][extent.rows..padded(extent.rows)].fill(0.0);
            for (i, row) in values.chunks_mut(len).enumerate() {
                let mut squares = V::zero();
                for value in &*row {
                    let value = V::load(value).times(1.0 / scale);
                    squares = value.mul_add(value, squares);
                }
                let (own, inverse) = factor(math::sqrt(squares.sum()));
                Lanes::flat_mut(lines)[start + i] = own;
                for value in row {
                    *value = V::load(value).times(1.0 / scale).times(inverse).lanes();
                }
            }
            for k in 0..len {
                let (mut largest, mut inverses) = (V::zero(), Lanes::ZERO);
                for i in 0..extent.rows {
                    largest = largest.max(V::load(&values[i * len + k]).abs());
                }
                let columns = &mut Lanes::flat_mut::<f32>(lines)[start + padded(extent.rows)..];
                let (largest, refined) = (largest.times(1.0 / MOST).lanes(), extent.refined && k == 0);
                for lane in 0..LANES {
                    (columns[k * LANES + lane], inverses.0[lane]) = factor(largest.0[lane]);
                }
                for lane in 0..if refined { LANES } else { 0 } {
                    columns[extent.len + lane] = columns[lane] / 32768.0;
                }
                let whole = &mut Lanes::flat_mut::<i16>(lines)[2 * (start + extent.factors())..];
                for i in 0..extent.rows {
                    let row = &mut whole[i * stored_len..];
                    let rest = round(V::load(&values[i * len + k]) * V::load(&inverses), &mut row[k * LANES..]);
                    if refined {
                        round(rest.times(32768.0), &mut row[extent.len..]);
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::noise;
    use std::{vec, vec::Vec};

    #[test]
    fn entries_keep_their_digits_whatever_the_scales_of_rows_and_columns() {
        for (isa, refined) in Isa::all().flat_map(|isa| [(isa, false), (isa, true)]) {
            let extent = Extent { rows: 13, len: 24, refined };
            let size = |i: usize, j: usize| 1e200 * 0.1f64.powi((i + j % 11) as i32);
            let entry = |k: usize| size(k / 24 % 13, k % 24) * (0.75 + 0.25 * noise(k));
            let mut values: Vec<_> =
                (0..78).map(|k| Lanes(core::array::from_fn(|l| entry(8 * k + l)))).collect();
            let mut lines = vec![Lanes::ZERO; (2 * extent.plane_bytes()).div_ceil(64)];
            pack(isa, &mut values, 1e200, extent, &mut lines);
            for (k, (i, j)) in (0..624).map(|k| (k, (k / 24 % 13, k % 24))) {
                let got = 1e200 * Plane::new(&lines, extent, k / 312).get(i, j);
                let bound = if refined && j < 8 { 1e-9 } else { 3.1e-5 };
                assert!((got - entry(k)).abs() < bound * size(i, j), "{k}");
            }
        }
    }

    #[test]
    fn a_row_with_one_large_entry_keeps_its_digits_among_even_rows() {
        let extent = Extent { rows: 4, len: 512, refined: false };
        let entry = |k: usize| if k == 7 { 1e3 } else { noise(k) };
        let mut values: Vec<_> =
            (0..256).map(|k| Lanes(core::array::from_fn(|l| entry(8 * k + l)))).collect();
        let mut lines = vec![Lanes::ZERO; extent.plane_bytes().div_ceil(64)];
        pack(Isa::all().last().unwrap(), &mut values, 1e3, extent, &mut lines);
        let miss = |j: usize| 1e3 * Plane::new(&lines, extent, 0).get(0, j) - entry(j);
        assert!((0..512).map(|j| miss(j) * miss(j)).sum::<f64>().sqrt() < 2.0 * 9e-6 * 1e3);
    }
}
