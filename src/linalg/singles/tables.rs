//! One table's products with many vectors, in single precision.

use super::{add_lines, size};
use crate::linalg::{Inputs, Outputs, Rows};
use crate::simd::{Eight, LANES, Lanes, STACKED, Single, Stack, Vector, vectorised};

/// Where the vectors of a batch start, in lines.
pub(crate) struct Listed<'a, D> {
    pub lines: D,
    pub starts: &'a [usize],
}

vectorised! {
    /// `y_j += alpha secondᵀ first x_j`. The `middle` holds the rank, rounded up to whole lines, for each vector.
    pub(crate) fn low_rank(alpha: f32, factors: [Rows<f32>; 2], x: Listed<&[Eight]>, y: Listed<&mut [Eight]>, middle: &mut [Eight]) {
        assert!(y.starts.len() == x.starts.len() && factors[0].count == factors[1].count);
        project::<V::Stack>(alpha, factors[0], x, middle);
        expand::<V>(factors[1], middle, y);
    }
}

/// The vectors that [`dense`] takes at once.
pub(crate) const TOGETHER: usize = 3 * STACKED;

vectorised! {
    /// `y_j += alpha a x_j`, or with the transpose of a. The `room` holds [`TOGETHER`] vectors of either length.
    pub(crate) fn dense(alpha: f64, a: Rows<f32>, transposed: bool, x: Inputs, y: Outputs, room: &mut [Eight]) {
        let [inputs, outputs] = if transposed { [a.count, a.len] } else { [a.len, a.count] }.map(|len| len.div_ceil(LANES));
        let (given, wanted) = room[..TOGETHER * (inputs + outputs)].split_at_mut(TOGETHER * inputs);
        let starts: [usize; TOGETHER] = core::array::from_fn(|j| j * a.len / LANES);
        for first in (0..x.starts.count()).step_by(TOGETHER) {
            let (present, mut sizes) = ((x.starts.count() - first).min(TOGETHER), [0.0; TOGETHER]);
            for (j, given) in given.chunks_mut(inputs).take(present).enumerate() {
                let from = &x.data[x.starts.at(first + j)..][..inputs * LANES];
                // Clusters of one octant lie apart, so the processor does not foresee the next, nor where its product goes.
                let next = x.starts.at((first + j + TOGETHER).min(x.starts.count() - 1));
                (0..inputs).for_each(|k| V::prefetch(x.data.as_ptr().wrapping_add(next + k * LANES).cast()));
                (0..outputs).for_each(|k| V::prefetch(y.data.as_ptr().wrapping_add(y.starts.at(first + j) + k * LANES).cast()));
                sizes[j] = size::<V>(from);
                for (to, from) in given.iter_mut().zip(from.as_chunks().0) {
                    *to = V::load(&Lanes(*from)).times(1.0 / sizes[j]).narrow().array();
                }
            }
            wanted.fill([0.0; LANES]);
            match transposed {
                true => expand::<V>(a, given, Listed { lines: wanted, starts: &starts[..present] }),
                false => project::<V::Stack>(1.0, a, Listed { lines: given, starts: &starts[..present] }, wanted),
            }
            for (j, wanted) in wanted.chunks_mut(outputs).take(present).enumerate() {
                if !transposed {
                    wanted.as_flattened_mut()[a.count..].fill(0.0);
                }
                add_lines::<V>(alpha * sizes[j], wanted, &mut y.data[y.starts.at(first + j)..][..outputs * LANES]);
            }
        }
    }
}

/// Whether `size` lines hold a row of `a` at each of the `starts`, and `middle` lines a column for each.
#[inline(always)]
fn fit(a: Rows<f32>, starts: &[usize], size: usize, middle: usize) -> bool {
    let last = starts.iter().fold(0, |last, &start| start.max(last));
    last <= size && a.len / LANES <= size - last && middle >= starts.len() * a.count.div_ceil(LANES)
}

/// Sets the vectors of the `middle`, in whole lines each, to `alpha a x`. Each line of a stack serves one vector.
#[inline(always)]
fn project<S: Stack>(alpha: f32, a: Rows<f32>, x: Listed<&[Eight]>, middle: &mut [Eight]) {
    assert!(fit(a, x.starts, x.lines.len(), middle.len()));
    let (count, mut done) = (x.starts.len(), 0);
    while done < count {
        let x = Listed { lines: x.lines, starts: &x.starts[done..] };
        let middle = middle[done * a.count.div_ceil(LANES)..].as_mut_ptr().cast();
        // SAFETY: the assertion.
        done += unsafe {
            match count - done > S::LINES * 3 / 2 + 1 {
                true => project_vectors::<S, 3>(alpha, a, x, middle),
                false => project_vectors::<S, 1>(alpha, a, x, middle),
            }
        };
    }
}

/// The first `N` stacks of vectors; returns how many vectors those are. The last stands in for any that are missing.
///
/// # Safety
/// They must [`fit`].
#[inline(always)]
unsafe fn project_vectors<S: Stack, const N: usize>(
    alpha: f32,
    a: Rows<f32>,
    x: Listed<&[Eight]>,
    middle: *mut f32,
) -> usize {
    let (mut from, mut to) = ([[x.lines.as_ptr(); STACKED]; N], [[middle; STACKED]; N]);
    // SAFETY: the caller's promise.
    unsafe {
        for j in 0..N {
            for line in 0..S::LINES {
                let vector = (j * S::LINES + line).min(x.starts.len() - 1);
                from[j][line] = x.lines.as_ptr().add(x.starts[vector]);
                to[j][line] = middle.add(vector * a.count.next_multiple_of(LANES));
            }
        }
        let mut first = 0;
        while first < a.count {
            match a.count - first {
                3.. => project_rows::<S, 4, N>(alpha, a, first, from, to),
                _ => project_rows::<S, 2, N>(alpha, a, first, from, to),
            }
            first += 4;
        }
    }
    N * S::LINES
}

/// # Safety
/// Each x holds a row's length, and each vector of the `middle` four numbers from the `first` on. The last row stands in
/// for any that are missing.
#[inline(always)]
unsafe fn project_rows<S: Stack, const M: usize, const N: usize>(
    alpha: f32,
    a: Rows<f32>,
    first: usize,
    x: [[*const Eight; STACKED]; N],
    middle: [[*mut f32; STACKED]; N],
) {
    let (mut sums, mut rows) = ([[S::every(0.0); 4]; N], [a.data.as_ptr().cast::<Eight>(); M]);
    // SAFETY: the caller's promise.
    unsafe {
        for i in 0..M {
            rows[i] = a.data.as_ptr().add((first + i).min(a.count - 1) * a.stride).cast();
        }
        for k in 0..a.len / LANES {
            let mut lines = [S::every(0.0); N];
            for j in 0..N {
                lines[j] = S::join([&*x[j][0].add(k), &*x[j][S::LINES - 1].add(k)]);
            }
            for i in 0..M {
                let entries = S::repeat(&*rows[i].add(k));
                for j in 0..N {
                    sums[j][i] = entries.mul_add(lines[j], sums[j][i]);
                }
            }
        }
        for j in 0..N {
            let totals = S::line_sums(sums[j]);
            for line in 0..S::LINES {
                let [a, b, c, d] = totals[line];
                let out = middle[j][line].add(first).cast::<[f32; 4]>();
                out.write([alpha * a, alpha * b, alpha * c, alpha * d]);
            }
        }
    }
}

/// Adds aᵀ times the vectors of the `middle`, in whole lines each, to `y`.
#[inline(always)]
fn expand<V: Vector>(a: Rows<f32>, middle: &[Eight], y: Listed<&mut [Eight]>) {
    assert!(fit(a, y.starts, y.lines.len(), middle.len()));
    let (to, mut done) = (y.lines.as_mut_ptr(), 0);
    while done < y.starts.len() {
        let starts = &y.starts[done..];
        let middle = middle[done * a.count.div_ceil(LANES)..].as_ptr().cast();
        // SAFETY: the assertion.
        done += unsafe {
            match starts.len() {
                6.. if V::Stack::LINES > 1 => expand_vectors::<V, 6>(a, middle, to, starts),
                3.. => expand_vectors::<V, 3>(a, middle, to, starts),
                _ => expand_vectors::<V, 1>(a, middle, to, starts),
            }
        };
    }
}

/// # Safety
/// The first `N` vectors must [`fit`].
#[inline(always)]
unsafe fn expand_vectors<V: Vector, const N: usize>(
    a: Rows<f32>,
    middle: *const f32,
    lines: *mut Eight,
    starts: &[usize],
) -> usize {
    let (mut y, mut first) = ([lines; N], 0);
    // SAFETY: the caller's promise.
    unsafe {
        for j in 0..N {
            y[j] = lines.add(starts[j]);
        }
        while first < a.len / LANES {
            first += match (a.len / LANES - first) / V::Stack::LINES {
                0 => expand_lines::<V::Single, 1, N>(a, first, middle, y),
                1 => expand_lines::<V::Stack, 1, N>(a, first, middle, y),
                2 => expand_lines::<V::Stack, 2, N>(a, first, middle, y),
                3 | 5 | 6 | 9 => expand_lines::<V::Stack, 3, N>(a, first, middle, y),
                _ => expand_lines::<V::Stack, 4, N>(a, first, middle, y),
            };
        }
    }
    N
}

/// `M` stacks from the `first` line on; returns how many lines those are.
///
/// # Safety
/// The rows hold those, and the vectors must [`fit`].
#[inline(always)]
unsafe fn expand_lines<S: Stack, const M: usize, const N: usize>(
    a: Rows<f32>,
    first: usize,
    middle: *const f32,
    y: [*mut Eight; N],
) -> usize {
    let (mut sums, stride) = ([[S::every(0.0); M]; N], a.count.next_multiple_of(LANES));
    // SAFETY: the caller's promise.
    unsafe {
        for i in 0..a.count {
            let row = a.data.as_ptr().add(i * a.stride).cast::<Eight>().add(first);
            let mut factors = [S::every(0.0); N];
            for j in 0..N {
                factors[j] = S::every(*middle.add(j * stride + i));
            }
            for m in 0..M {
                let entries = S::read(row.add(m * S::LINES));
                for j in 0..N {
                    sums[j][m] = entries.mul_add(factors[j], sums[j][m]);
                }
            }
        }
        for j in 0..N {
            for m in 0..M {
                let out = y[j].add(first + m * S::LINES);
                (S::read(out) + sums[j][m]).write(out);
            }
        }
    }
    M * S::LINES
}

#[cfg(test)]
mod tests {
    use super::super::tests::integers;
    use super::*;
    use crate::simd::Isa;
    use std::{vec, vec::Vec};

    #[test]
    fn every_tile_of_a_low_rank_product_matches_plain_loops() {
        let shapes = (0..10)
            .flat_map(|r| (1..11).flat_map(move |n| [1, 3, 5, 8, 11].map(|count| (r, n, count))));
        for ((rank, n, count), isa) in shapes.flat_map(|s| Isa::all().map(move |isa| (s, isa))) {
            let (m, n) = ((11 - n) * LANES, n * LANES);
            let [first, second, x] =
                [rank * m, rank * n, count * m].map(|len| integers::<f32>(len, len));
            let (mut exact, mut got) = (vec![1.0; count * n], vec![1.0; count * n]);
            for (j, i) in (0..count * rank).map(|k| (k / rank, k % rank)) {
                let middle: f32 = (0..m).map(|k| first[i * m + k] * x[j * m + k]).sum();
                (0..n).for_each(|k| exact[j * n + k] += 2.0 * middle * second[i * n + k]);
            }
            let [from, to] = [m, n].map(|len| Vec::from_iter((0..count).map(|j| j * len / LANES)));
            let (x, y) = (
                Listed { lines: x.as_chunks().0, starts: &from },
                Listed { lines: got.as_chunks_mut().0, starts: &to },
            );
            low_rank(
                isa,
                2.0,
                [Rows::new(&first, rank, m), Rows::new(&second, rank, n)],
                x,
                y,
                &mut [[0.0; LANES]; 22],
            );
            assert_eq!(got, exact);
        }
    }
}
