//! The micro-kernels behind every matrix product. Bounds are checked once per tile.

use super::vectors::{Flow, Inputs, Outputs};
use super::{Real, Rows, Starts};
use crate::simd::{LANES, Register, Vector, vectorised};

/// Inputs or outputs, as the tiles address them.
#[derive(Clone, Copy)]
struct Raw<'a> {
    data: *const f64,
    size: usize,
    starts: Starts<'a>,
    step: usize,
}

impl<'a> Raw<'a> {
    #[inline(always)]
    fn reading(Inputs { data, starts, step }: Inputs<'a>) -> Self {
        Self { data: data.as_ptr(), size: data.len(), starts, step }
    }

    #[inline(always)]
    fn writing(Outputs { data, starts }: Outputs<'a>) -> Self {
        Self { size: data.len(), data: data.as_mut_ptr().cast_const(), starts, step: 1 }
    }

    /// Pointers to the `N` vectors from number `first` on, checked to span `len` numbers each.
    #[inline(always)]
    fn locate<const N: usize>(self, first: usize, len: usize) -> [*const f64; N] {
        let mut pointers = [self.data; N];
        for j in 0..N {
            let start = self.starts.at(first + j);
            assert!(start <= self.size && len <= self.size - start);
            pointers[j] = self.data.wrapping_add(start);
        }
        pointers
    }
}

/// Asks for the vectors from number `first` on, as far as there are any, if they lie anywhere.
#[inline(always)]
fn fetch<V: Vector>(vectors: Raw, first: usize, count: usize, len: usize) {
    if let Starts::Listed(list) = vectors.starts {
        for &start in list.iter().skip(first).take(count) {
            for line in 0..len / LANES {
                V::prefetch(vectors.data.wrapping_add(start + line * LANES).cast());
            }
        }
    }
}

vectorised! {
    /// `c_j[i] += alpha a_i · b_j` for every row `a_i` and every vector `j`.
    pub(crate) fn dots[T: Real][T](alpha: f64, a: Rows<T>, b: Inputs, c: Outputs) {
        assert!(b.step == 1);
        let (b, c, mut j) = (Raw::reading(b), Raw::writing(c), 0);
        while j < b.starts.count() {
            j += match (b.starts.count() - j, V::Part::PLENTY) {
                (6 | 8.., true) => dots_strip::<V, T, 4, 6>(j, alpha, a, b, c),
                (4 | 7, true) => dots_strip::<V, T, 4, 4>(j, alpha, a, b, c),
                (3 | 5, true) => dots_strip::<V, T, 4, 3>(j, alpha, a, b, c),
                (6 | 9.., false) => dots_strip::<V, T, 2, 6>(j, alpha, a, b, c),
                (4.., false) => dots_strip::<V, T, 2, 4>(j, alpha, a, b, c),
                (3, false) => dots_strip::<V, T, 3, 3>(j, alpha, a, b, c),
                (2.., _) => dots_strip::<V, T, 4, 2>(j, alpha, a, b, c),
                _ => dots_strip::<V, T, 4, 1>(j, alpha, a, b, c),
            };
        }
    }
}

#[inline(always)]
fn dots_strip<V: Vector, T: Real, const M: usize, const N: usize>(
    first: usize,
    alpha: f64,
    a: Rows<T>,
    b: Raw,
    c: Raw,
) -> usize {
    fetch::<V>(b, first + N, N, a.len);
    let b = b.locate::<N>(first, a.len);
    let c = c.locate::<N>(first, a.count);
    let mut i = 0;
    while i < a.count {
        // SAFETY: `Rows` and `locate` checked all that the tiles touch.
        i += unsafe {
            match a.count - i {
                left if left >= M => dots_tile::<V, T, M, N>(alpha, a, i, b, c),
                3 if M > 3 => dots_tile::<V, T, 3, N>(alpha, a, i, b, c),
                2 if M > 2 => dots_tile::<V, T, 2, N>(alpha, a, i, b, c),
                _ => dots_tile::<V, T, 1, N>(alpha, a, i, b, c),
            }
        };
    }
    N
}

/// # Safety
/// Rows `first..first + M` exist, each `b` holds a row's length, and each `c` one number per row.
#[inline(always)]
unsafe fn dots_tile<V: Vector, T: Real, const M: usize, const N: usize>(
    alpha: f64,
    a: Rows<T>,
    first: usize,
    b: [*const f64; N],
    c: [*const f64; N],
) -> usize {
    let mut sums = [[V::Part::all(0.0); M]; N];
    // SAFETY: the caller's promise.
    unsafe {
        let rows = a.data.as_ptr().add(first * a.stride);
        for part in 0..a.len / V::Part::LANES {
            let k = part * V::Part::LANES;
            let mut entries = [sums[0][0]; M];
            for i in 0..M {
                entries[i] = T::widen(rows.add(i * a.stride + k));
            }
            for j in 0..N {
                let x = V::Part::doubles(b[j].add(k));
                for i in 0..M {
                    sums[j][i] = sums[j][i].add_product(entries[i], x);
                }
            }
        }
        // Four sums at a time, whichever vectors they belong to.
        let mut totals = [0.0; 24];
        for first in 0..(M * N).div_ceil(4) {
            let mut four = [V::Part::all(0.0); 4];
            for k in 0..4.min(M * N - 4 * first) {
                four[k] = sums.as_flattened()[4 * first + k];
            }
            totals.as_chunks_mut().0[first] = V::Part::totals(four);
        }
        for j in 0..N {
            let out = c[j].add(first).cast_mut().cast::<[f64; M]>();
            let mut values = out.read();
            for i in 0..M {
                values[i] += alpha * totals[j * M + i];
            }
            out.write(values);
        }
    }
    M
}

vectorised! {
    /// `c_j += alpha Σ_i b_j[i] a_i` for every vector `j`.
    pub(crate) fn combine[T: Real][T](alpha: f64, a: Rows<T>, b: Inputs, c: Outputs) {
        if a.count > 0 {
            let (b, c, mut j) = (Raw::reading(b), Raw::writing(c), 0);
            while j < b.starts.count() {
                j += match (b.starts.count() - j, V::ROOMY) {
                    (6 | 8.., true) => combine_strip::<V, T, 4, 6>(j, alpha, a, b, c),
                    (4 | 7, true) => combine_strip::<V, T, 4, 4>(j, alpha, a, b, c),
                    (3.., true) => combine_strip::<V, T, 4, 3>(j, alpha, a, b, c),
                    (2, true) => combine_strip::<V, T, 4, 2>(j, alpha, a, b, c),
                    (6 | 9.., false) => combine_strip::<V, T, 1, 6>(j, alpha, a, b, c),
                    (4.., false) => combine_strip::<V, T, 1, 4>(j, alpha, a, b, c),
                    (2.., false) => combine_strip::<V, T, 2, 2>(j, alpha, a, b, c),
                    _ => combine_strip::<V, T, 4, 1>(j, alpha, a, b, c),
                };
            }
        }
    }
}

#[inline(always)]
fn combine_strip<V: Vector, T: Real, const M: usize, const N: usize>(
    first: usize,
    alpha: f64,
    a: Rows<T>,
    b: Raw,
    c: Raw,
) -> usize {
    let step = b.step;
    let b = b.locate::<N>(first, (a.count - 1) * step + 1);
    fetch::<V>(c, first + N, N, a.len);
    let c = c.locate::<N>(first, a.len);
    let mut k = 0;
    while k < a.len {
        // SAFETY: `Rows` and `locate` checked all that the tiles touch.
        k += unsafe {
            match (a.len - k) / LANES {
                3 | 5 | 6 if M > 2 => combine_tile::<V, T, 3, N>(alpha, a, k, b, step, c),
                left if left >= M => combine_tile::<V, T, M, N>(alpha, a, k, b, step, c),
                2.. if M > 2 => combine_tile::<V, T, 2, N>(alpha, a, k, b, step, c),
                _ => combine_tile::<V, T, 1, N>(alpha, a, k, b, step, c),
            }
        };
    }
    N
}

/// # Safety
/// Rows and each `c` hold `M` vectors from `first` on, and each `b` one number per row.
#[inline(always)]
unsafe fn combine_tile<V: Vector, T: Real, const M: usize, const N: usize>(
    alpha: f64,
    a: Rows<T>,
    first: usize,
    b: [*const f64; N],
    step: usize,
    c: [*const f64; N],
) -> usize {
    let mut sums = [[V::zero(); M]; N];
    // SAFETY: the caller's promise.
    unsafe {
        for i in 0..a.count {
            let (mut row, from) = ([V::zero(); M], a.data.as_ptr().add(i * a.stride + first));
            for m in 0..M {
                row[m] = V::read_any(from.add(m * LANES));
            }
            // So narrow a tile takes at most a line per row, which the processor does not foresee.
            if M == 1 {
                V::prefetch(from.cast::<u8>().wrapping_add(128));
            }
            for j in 0..N {
                let factor = V::splat(*b[j].add(i * step));
                for m in 0..M {
                    sums[j][m] = row[m].mul_add(factor, sums[j][m]);
                }
            }
        }
        for j in 0..N {
            for m in 0..M {
                let out = c[j].add(first + m * LANES).cast_mut();
                sums[j][m].mul_add(V::splat(alpha), V::read(out)).write(out);
            }
        }
    }
    M * LANES
}

vectorised! {
    /// One pass over a matrix that streams from memory, for one vector: `alpha A` along `forward` if
    /// `FORWARD`, and `alpha Aᵀ` along `backward` if `BACKWARD`. An unused flow may be empty.
    pub(crate) fn sweep[T: Real, const FORWARD: bool, const BACKWARD: bool][T, FORWARD, BACKWARD](
        alpha: f64,
        a: Rows<T>,
        forward: Flow,
        backward: Flow,
    ) {
        let (mut forward, mut backward) = (forward, backward);
        let mut i = 0;
        while i < a.count {
            i += match a.count - i {
                4.. => sweep_rows::<V, T, 4, FORWARD, BACKWARD>(alpha, a, i, &mut forward, &mut backward),
                2.. => sweep_rows::<V, T, 2, FORWARD, BACKWARD>(alpha, a, i, &mut forward, &mut backward),
                _ => sweep_rows::<V, T, 1, FORWARD, BACKWARD>(alpha, a, i, &mut forward, &mut backward),
            };
        }
    }
}

#[inline(always)]
fn sweep_rows<V: Vector, T: Real, const M: usize, const FORWARD: bool, const BACKWARD: bool>(
    alpha: f64,
    a: Rows<T>,
    first: usize,
    forward: &mut Flow,
    backward: &mut Flow,
) -> usize {
    let (x, y, u, v) = (forward.from, &mut *forward.to, backward.from, &mut *backward.to);
    assert!((!FORWARD || x.len() >= a.len) && (!BACKWARD || v.len() >= a.len));
    let (mut sums, mut factors) = ([V::Part::all(0.0); 4], [V::Part::all(0.0); M]);
    if BACKWARD {
        for i in 0..M {
            factors[i] = V::Part::all(alpha * u[first + i]);
        }
    }
    let rows = a.data[first * a.stride..].as_ptr();
    let mut ahead = rows.wrapping_add(M * a.stride).cast::<u8>();
    let step = M * LANES * size_of::<T>();
    for k in 0..a.len / LANES {
        for line in 0..step.div_ceil(64) {
            V::stream(ahead.wrapping_add(64 * line));
        }
        ahead = ahead.wrapping_add(step);
        for part in 0..LANES / V::Part::LANES {
            let (k, zero) = (k * LANES + part * V::Part::LANES, V::Part::all(0.0));
            // SAFETY: `Rows` checked the rows, and the assertion above the vectors.
            unsafe {
                let x = if FORWARD { V::Part::doubles(x.as_ptr().add(k)) } else { zero };
                let mut back = if BACKWARD { V::Part::doubles(v.as_ptr().add(k)) } else { zero };
                for i in 0..M {
                    let entries = T::widen(rows.add(i * a.stride + k));
                    sums[i] = sums[i].add_product(entries, x);
                    back = back.add_product(entries, factors[i]);
                }
                if BACKWARD {
                    back.store(v.as_mut_ptr().add(k));
                }
            }
        }
    }
    if FORWARD {
        let totals = V::Part::totals(sums);
        for i in 0..M {
            y[first + i] += alpha * totals[i];
        }
    }
    M
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::Isa;
    use std::{vec, vec::Vec};

    /// Small integers, so that every path must be exact.
    fn integers(len: usize, seed: usize) -> Vec<f64> {
        (0..len).map(|i| ((i * i * 7 + i * seed + seed) % 11) as f64 - 5.0).collect()
    }

    #[test]
    fn every_tile_shape_matches_plain_loops() {
        let shapes =
            (0..10).flat_map(|m| (1..9).flat_map(move |k| (0..14).map(move |n| (m, k, n))));
        for ((m, k, n), isa) in shapes.flat_map(|shape| Isa::all().map(move |isa| (shape, isa))) {
            let len = k * LANES;
            let (a, x, u) = (integers(m * len, 1), integers(n * len, 2), integers(n * m, 3));
            let (mut y, mut v) = (vec![1.0; n * m], vec![1.0; n * len]);
            for (j, i, l) in (0..n * m * len).map(|t| (t / (m * len), t / len % m, t % len)) {
                y[j * m + i] += 2.0 * a[i * len + l] * x[j * len + l];
                v[j * len + l] += 2.0 * a[i * len + l] * u[j * m + i];
            }
            let single: Vec<f32> = a.iter().map(|&a| a as f32).collect();
            let listed: Vec<usize> = (0..n).map(|j| j * len).collect();
            let (long, short) = (Starts::Listed(&listed), Starts::Strided { count: n, stride: m });
            let (mut got_y, mut got_v) = (vec![1.0; n * m], vec![1.0; n * len]);
            dots(
                isa,
                2.0,
                Rows::new(&a, m, len),
                Inputs::new(&x, long),
                Outputs::new(&mut got_y, short),
            );
            let (from, to) = (Inputs::new(&u, short), Outputs::new(&mut got_v, long));
            combine(isa, 2.0, Rows::new(&single, m, len), from, to);
            assert_eq!((&got_y, &got_v), (&y, &v));
            if n == 1 {
                let (mut got_y, mut got_v) = (vec![1.0; m], vec![1.0; len]);
                let rows = Rows::new(&single, m, len);
                let (forward, backward) =
                    (Flow { from: &x, to: &mut got_y }, Flow { from: &u, to: &mut got_v });
                sweep::<f32, true, true>(isa, 2.0, rows, forward, backward);
                assert_eq!((got_y, got_v), (y, v));
            }
        }
    }
}
