//! Products in single precision, which take half the instructions. Vectors come and go as doubles, and are scaled to a
//! size of 1 between, so that no unit of length is out of range.

mod tables;

pub(crate) use tables::{Listed, TOGETHER, dense, low_rank};

use super::{Flow, Rows, Sides};
use crate::simd::{Brief, Eight, LANES, Lanes, Single, Stack, Vector, vectorised};
use core::ops::Range;

/// The largest magnitude, or a little if all are 0.
#[inline(always)]
pub(crate) fn size<V: Vector>(numbers: &[f64]) -> f64 {
    let ((lines, rest), mut most) = (numbers.as_chunks(), [V::splat(1e-300); 2]);
    let (pairs, odd) = lines.as_chunks();
    for [a, b] in pairs {
        most = [V::load(&Lanes(*a)).abs().max(most[0]), V::load(&Lanes(*b)).abs().max(most[1])];
    }
    for line in odd {
        most[0] = V::load(&Lanes(*line)).abs().max(most[0]);
    }
    rest.iter().fold(largest(most[0].max(most[1])), |most, x| larger(x.abs(), most))
}

vectorised! {
    pub(crate) fn magnitude(numbers: &[f64]) -> f64 {
        size::<V>(numbers)
    }
}

#[inline(always)]
fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// The largest lane.
#[inline(always)]
pub(crate) fn largest<V: Vector>(vector: V) -> f64 {
    let [a, b, c, d, e, f, g, h] = vector.lanes().0;
    larger(larger(larger(a, e), larger(b, f)), larger(larger(c, g), larger(d, h)))
}

vectorised! {
    /// The least and the largest size of the lines that are not 0.
    pub(crate) fn sizes(lines: &[Lanes]) -> [f64; 2] {
        let mut sizes = [f64::INFINITY, 0.0];
        for four in lines.chunks(4) {
            let mut sums = [V::zero(); 4];
            for (sum, line) in sums.iter_mut().zip(four) {
                *sum = V::load(line).abs();
            }
            for size in V::sums(sums) {
                sizes = [if size > 0.0 && size < sizes[0] { size } else { sizes[0] }, if size > sizes[1] { size } else { sizes[1] }];
            }
        }
        sizes
    }
}

vectorised! {
    /// `to = factor from`
    pub(crate) fn narrow(factor: f64, from: &[Lanes], to: &mut [Eight]) {
        for (to, from) in to.iter_mut().zip(from) {
            *to = V::load(from).times(factor).narrow().array();
        }
    }
}

vectorised! {
    /// `to += factor from`
    pub(crate) fn add_widened(factor: f64, from: &[Eight], to: &mut [f64]) {
        add_lines::<V>(factor, from, to)
    }
}

#[inline(always)]
fn add_lines<V: Vector>(factor: f64, from: &[Eight], to: &mut [f64]) {
    for (to, from) in to.as_chunks_mut().0.iter_mut().zip(from) {
        *to = V::widen(V::Single::load(from))
            .mul_add(V::splat(factor), V::load(&Lanes(*to)))
            .lanes()
            .0;
    }
}

/// The matrix with the entries `alpha` r_i a_ij c_j. Without `factors`, r and c are 1. Columns from number `len` on add to the first.
#[derive(Clone, Copy)]
pub(crate) struct Scaled<'a, T> {
    pub alpha: f64,
    pub entries: Rows<'a, T>,
    pub factors: Sides<&'a [f32]>,
    pub len: usize,
}

vectorised! {
    /// [`super::sweep`]. The `room` holds two rows.
    pub(crate) fn sweep[T: Brief, const FORWARD: bool, const BACKWARD: bool][T, FORWARD, BACKWARD](a: &Scaled<T>, forward: Flow, backward: Flow, room: &mut [Eight]) {
        let (count, lines, own) = (a.entries.count, a.entries.len / LANES, a.len / LANES);
        let ((x, v), columns) = (room[..2 * lines].split_at_mut(lines), a.factors.columns.as_chunks::<LANES>().0);
        let column = |k: usize| columns.get(k).unwrap_or(&[1.0; LANES]);
        let row = |i: usize| a.factors.rows.get(i).map_or(1.0, |&factor| f64::from(factor));
        let sizes = [if FORWARD { size::<V>(&forward.from[..a.len]) } else { 1.0 }, if BACKWARD { size::<V>(&backward.from[..count]) } else { 1.0 }];
        let units = [1.0 / sizes[0], 1.0 / sizes[1]];
        if FORWARD {
            let from = &forward.from.as_chunks().0[..own];
            for (k, x) in x.iter_mut().enumerate() {
                let line = V::load(&Lanes(from[if k < own { k } else { k - own }]));
                *x = (line.times(units[0]).narrow() * V::Single::load(column(k))).array();
            }
        }
        if BACKWARD {
            v.fill([0.0; LANES]);
        }
        for first in (0..count).step_by(4) {
            // The last row stands in for any that are missing.
            let (mut rows, mut factors, present) = ([&[][..]; 4], [0.0; 4], (count - first).min(4));
            for i in 0..4 {
                rows[i] = &a.entries.row(first + i.min(present - 1)).as_chunks::<LANES>().0[..lines];
                if BACKWARD && i < present {
                    factors[i] = (backward.from[first + i] * units[1] * row(first + i)) as f32;
                }
            }
            let stacked = lines - lines % V::Stack::LINES;
            let mut totals = sweep_rows::<V, V::Stack, T, BACKWARD>(rows, 0..stacked, factors, x, v);
            if stacked < lines {
                let last = sweep_rows::<V, V::Single, T, BACKWARD>(rows, stacked..lines, factors, x, v);
                totals = [totals[0] + last[0], totals[1] + last[1], totals[2] + last[2], totals[3] + last[3]];
            }
            if FORWARD {
                for (i, total) in (first..first + present).zip(totals) {
                    forward.to[i] += f64::from(total) * row(i) * (a.alpha * sizes[0]);
                }
            }
        }
        if BACKWARD {
            let (to, factor) = (&mut backward.to.as_chunks_mut().0[..own], V::splat(a.alpha * sizes[1]));
            for (k, v) in v.iter().enumerate() {
                let to = &mut to[if k < own { k } else { k - own }];
                *to = V::widen(V::Single::load(v) * V::Single::load(column(k))).mul_add(factor, V::load(&Lanes(*to))).lanes().0;
            }
        }
    }
}

/// For whole stacks of `lines`: the products of the `rows` with `x`. Their multiples by the `factors` may be added to `v`.
#[inline(always)]
fn sweep_rows<V: Vector, S: Stack, T: Brief, const BACKWARD: bool>(
    rows: [&[[T; LANES]]; 4],
    lines: Range<usize>,
    factors: [f32; 4],
    x: &[Eight],
    v: &mut [Eight],
) -> [f32; 4] {
    assert!(rows.iter().all(|row| row.len() >= lines.end) && x.len().min(v.len()) >= lines.end);
    let (mut sums, step) = ([S::every(0.0); 4], 4 * LANES * size_of::<T>());
    let ahead = rows[3].as_ptr().cast::<u8>();
    for stack in 0..lines.len() / S::LINES {
        let k = lines.start + stack * S::LINES;
        for line in 0..(S::LINES * step).div_ceil(64) {
            V::stream(ahead.wrapping_add(k * step + 64 * line));
        }
        // SAFETY: the assertion.
        unsafe {
            let (x, mut back) = (S::read(x.as_ptr().add(k)), S::read(v.as_ptr().add(k)));
            for i in 0..4 {
                let entries = T::stack::<S>(rows[i].as_ptr().add(k));
                sums[i] = entries.mul_add(x, sums[i]);
                back = entries.mul_add(S::every(factors[i]), back);
            }
            if BACKWARD {
                back.write(v.as_mut_ptr().add(k));
            }
        }
    }
    S::sums(sums)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::Isa;
    use std::{vec, vec::Vec};

    /// Small integers, of which the first is the largest and a power of two; so every path must be exact.
    pub(super) fn integers<T: From<i8>>(len: usize, seed: usize) -> Vec<T> {
        (0..len)
            .map(|i| T::from(if i == 0 { 8 } else { ((i * i * 7 + i * seed) % 11) as i8 - 5 }))
            .collect()
    }

    #[test]
    fn sweeps_match_plain_loops_at_any_scale() {
        let shapes = (1..10).flat_map(|m| [(m, 8, 8), (m, 32, 24), (m, 40, 40)]);
        for ((m, stored, len), isa) in shapes.flat_map(|s| Isa::all().map(move |isa| (s, isa))) {
            let (a, r, c) =
                (integers::<i16>(m * stored, 1), integers::<f32>(m, 2), integers::<f32>(stored, 3));
            let (huge, mut room) = (2f64.powi(600), [[0.0; LANES]; 10]);
            let [x, u] =
                [len, m].map(|n| Vec::from_iter(integers::<f64>(n, 4).iter().map(|x| x * huge)));
            let (mut exact, mut got) =
                ([vec![1.0; m], vec![1.0; len]], [vec![1.0; m], vec![1.0; len]]);
            for (i, j) in (0..m * stored).map(|k| (k / stored, k % stored)) {
                let entry = f64::from(r[i] * f32::from(a[i * stored + j]) * c[j]) / huge;
                exact[0][i] += entry * x[j % len];
                exact[1][j % len] += entry * u[i];
            }
            let a = Scaled {
                alpha: 1.0 / huge,
                entries: Rows::new(&a, m, stored),
                factors: Sides::new(&r, &c),
                len,
            };
            let [y, v] = &mut got;
            sweep::<_, true, true>(
                isa,
                &a,
                Flow { from: &x, to: y },
                Flow { from: &u, to: v },
                &mut room,
            );
            assert_eq!(got, exact);
        }
    }

    #[test]
    fn three_bytes_are_read_on_every_path() {
        let numbers: Vec<f32> = integers(16, 1);
        let bytes =
            Vec::from_iter(numbers.iter().map(|x| x.to_le_bytes()).map(|[_, a, b, c]| [a, b, c]));
        for isa in Isa::all() {
            let (a, mut v) = (
                Scaled {
                    alpha: 1.0,
                    entries: Rows::new(&bytes, 1, 16),
                    factors: Sides::both(&[]),
                    len: 16,
                },
                [0.0; 16],
            );
            sweep::<_, false, true>(
                isa,
                &a,
                Flow::default(),
                Flow { from: &[1.0], to: &mut v },
                &mut [[0.0; LANES]; 4],
            );
            assert_eq!(v.map(|x| x as f32), numbers[..]);
        }
    }
}
