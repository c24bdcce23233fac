//! Products with many vectors that are interleaved: number k of all of them is one run of
//! `width` doubles. Each entry of the matrix then multiplies whole registers, so even a small or
//! thin matrix needs no sums across lanes.

use super::products::PREFETCH_BYTES;
use super::{Dense, Real, Rows};
use crate::simd::{LANES, Vector, vectorised};

vectorised! {
    /// Sets the first rows of `out`, which are as long as those of `a`, to `alpha a`.
    pub(crate) fn widen[T: Real][T](alpha: f64, a: Rows<T>, out: &mut Dense) {
        for i in 0..a.count {
            let chunks = a.row(i).as_chunks::<LANES>().0.iter();
            for (from, to) in chunks.zip(out.row_mut(i).as_chunks_mut().0) {
                V::prefetch(from.as_ptr().cast::<u8>().wrapping_add(PREFETCH_BYTES));
                // SAFETY: the chunk holds eight numbers.
                *to = unsafe { V::read_any(from.as_ptr()) }.times(alpha).lanes().0;
            }
        }
    }
}

vectorised! {
    /// `y += a x`, or with the transpose of `a`. `width` is a whole number of registers.
    pub(crate) fn spread[const TRANSPOSED: bool][TRANSPOSED](a: Rows, width: usize, x: &[f64], y: &mut [f64]) {
        let (inputs, outputs) = if TRANSPOSED { (a.count, a.len) } else { (a.len, a.count) };
        assert!(width.is_multiple_of(LANES) && x.len() >= inputs * width && y.len() >= outputs * width);
        let mut lane = 0;
        while lane < width && a.count > 0 {
            let (x, y) = (x.as_ptr().wrapping_add(lane), y.as_mut_ptr().wrapping_add(lane));
            // SAFETY: `Rows` checked the matrix, and the assertion above the vectors.
            lane += unsafe {
                match V::ROOMY && width - lane >= 2 * LANES {
                    true => strip::<V, 2, TRANSPOSED>(a, width, x, y),
                    false => strip::<V, 1, TRANSPOSED>(a, width, x, y),
                }
            };
        }
    }
}

/// # Safety
/// As for [`tile`], for all outputs.
#[inline(always)]
unsafe fn strip<V: Vector, const M: usize, const TRANSPOSED: bool>(
    a: Rows,
    width: usize,
    x: *const f64,
    y: *mut f64,
) -> usize {
    let (mut i, outputs) = (0, if TRANSPOSED { a.len } else { a.count });
    while i < outputs {
        // SAFETY: the caller's promise.
        i += unsafe {
            match outputs - i {
                12 | 17.. if M > 1 && !TRANSPOSED => {
                    tile::<V, M, 12, TRANSPOSED>(a, i, width, x, y)
                }
                8 | 11 | 13.. if V::ROOMY => tile::<V, M, 8, TRANSPOSED>(a, i, width, x, y),
                6 | 9.. if !TRANSPOSED => tile::<V, M, 6, TRANSPOSED>(a, i, width, x, y),
                5 if !TRANSPOSED => tile::<V, M, 5, TRANSPOSED>(a, i, width, x, y),
                4.. => tile::<V, M, 4, TRANSPOSED>(a, i, width, x, y),
                3.. if !TRANSPOSED => tile::<V, M, 3, TRANSPOSED>(a, i, width, x, y),
                2.. if !TRANSPOSED => tile::<V, M, 2, TRANSPOSED>(a, i, width, x, y),
                _ => tile::<V, M, 1, TRANSPOSED>(a, i, width, x, y),
            }
        };
    }
    M * LANES
}

/// # Safety
/// Outputs `first..first + N` exist, and each run of `x` and `y` holds `M` registers.
#[inline(always)]
unsafe fn tile<V: Vector, const M: usize, const N: usize, const TRANSPOSED: bool>(
    a: Rows,
    first: usize,
    width: usize,
    x: *const f64,
    y: *mut f64,
) -> usize {
    let (inputs, steps) =
        if TRANSPOSED { (a.count, [1, a.stride]) } else { (a.len, [a.stride, 1]) };
    let mut sums = [[V::zero(); M]; N];
    // SAFETY: the caller's promise.
    unsafe {
        let (entries, y) = (a.data.as_ptr().add(first * steps[0]), y.add(first * width));
        for k in 0..inputs {
            let mut run = [V::zero(); M];
            for m in 0..M {
                run[m] = V::read(x.add(k * width + m * LANES));
            }
            for i in 0..N {
                let entry = V::splat(*entries.add(i * steps[0] + k * steps[1]));
                for m in 0..M {
                    sums[i][m] = run[m].mul_add(entry, sums[i][m]);
                }
            }
        }
        for i in 0..N {
            for m in 0..M {
                let out = y.add(i * width + m * LANES);
                (V::read(out) + sums[i][m]).write(out);
            }
        }
    }
    N
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::Isa;
    use std::{vec, vec::Vec};

    #[test]
    fn every_tile_shape_matches_plain_loops() {
        let integers = |len: usize| -> Vec<f64> { (0..len).map(|i| (i * i % 13) as f64).collect() };
        let shapes = (0..20).flat_map(|m| [(m, 8, 8), (m, 24, 16), (m, 16, 24)]);
        for ((m, n, width), isa) in shapes.flat_map(|s| Isa::all().map(move |isa| (s, isa))) {
            let (a, x, u) = (integers(m * n), integers(n * width), integers(m * width));
            let mut got = [vec![1.0; m * width], vec![1.0; n * width]];
            let mut exact = got.clone();
            for (i, k, w) in (0..m * n * width).map(|t| (t / (n * width), t / width % n, t % width))
            {
                exact[0][i * width + w] += a[i * n + k] * x[k * width + w];
                exact[1][k * width + w] += a[i * n + k] * u[i * width + w];
            }
            spread::<false>(isa, Rows::new(&a, m, n), width, &x, &mut got[0]);
            spread::<true>(isa, Rows::new(&a, m, n), width, &u, &mut got[1]);
            assert_eq!(got, exact);
        }
    }
}
