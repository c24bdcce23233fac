//! Products with many vectors that are interleaved: number k of all of them is one run of
//! `width` doubles. Each entry of the matrix then multiplies whole registers, so even a small or
//! thin matrix needs no sums across lanes.
//!
//! In single precision, each double's place holds a *pair* of numbers, those of two vectors. Only the arithmetic differs.

use super::{Inputs, Outputs, Real, Rows};
use crate::simd::{Eight, Isa, LANES, Lanes, Single, Vector, vectorised};

/// How the vectors' numbers lie. Products need a `width` of whole registers.
#[derive(Clone, Copy)]
pub(crate) struct Wide {
    pub width: usize,
    pub paired: bool,
}

impl Wide {
    #[inline(always)]
    pub fn add<V: Vector>(self, a: V, b: V) -> V {
        if self.paired { a.paired_mul_add(V::pairs(1.0), b) } else { a + b }
    }
}

/// A matrix's number. Doubles multiply doubles, and numbers in single precision pairs.
pub(crate) trait Entry: Real + 'static {
    fn line<V: Vector>(numbers: V) -> [Self; LANES];
    /// `whole` times `columns` times `row`.
    fn scaled<V: Vector>(whole: &[i16; LANES], columns: &Eight, row: f32) -> [Self; LANES];
    fn every<V: Vector>(self) -> V;
    /// `a * b + c`
    fn mul_add<V: Vector>(a: V, b: V, c: V) -> V;
}

impl Entry for f64 {
    #[inline(always)]
    fn line<V: Vector>(numbers: V) -> [f64; LANES] {
        numbers.lanes().0
    }
    #[inline(always)]
    fn scaled<V: Vector>(whole: &[i16; LANES], columns: &Eight, row: f32) -> [f64; LANES] {
        // SAFETY: each holds eight numbers.
        unsafe { V::read_any(whole.as_ptr()) * V::read_any(columns.as_ptr()) }
            .times(row.into())
            .lanes()
            .0
    }
    #[inline(always)]
    fn every<V: Vector>(self) -> V {
        V::splat(self)
    }
    #[inline(always)]
    fn mul_add<V: Vector>(a: V, b: V, c: V) -> V {
        a.mul_add(b, c)
    }
}

impl Entry for f32 {
    #[inline(always)]
    fn line<V: Vector>(numbers: V) -> Eight {
        numbers.narrow().array()
    }
    #[inline(always)]
    fn scaled<V: Vector>(whole: &[i16; LANES], columns: &Eight, row: f32) -> Eight {
        (V::Single::wholes(whole) * V::Single::load(columns) * V::Single::all(row)).array()
    }
    #[inline(always)]
    fn every<V: Vector>(self) -> V {
        V::pairs(self)
    }
    #[inline(always)]
    fn mul_add<V: Vector>(a: V, b: V, c: V) -> V {
        a.paired_mul_add(b, c)
    }
}

vectorised! {
    /// `y += x` for whole registers of pairs.
    pub(crate) fn add_pairs(x: &[f64], y: &mut [f64]) {
        let wide = Wide { width: LANES, paired: true };
        for (x, y) in x[..y.len()].as_chunks().0.iter().zip(y.as_chunks_mut().0) {
            *y = wide.add(V::load(&Lanes(*x)), V::load(&Lanes(*y))).lanes().0;
        }
    }
}

vectorised! {
    /// [`super::pick`] for several vectors, each over its unit, into runs of pairs. The rest of each run is 0.
    pub(crate) fn pick_pairs(alpha: f64, units: &[f64], x: Inputs, step: usize, order: &[usize], y: &mut [f64]) {
        const AHEAD: usize = 32;
        let (y, count) = (Lanes::flat_mut::<Eight>(Lanes::whole_mut(y)), x.starts.count());
        let lines = y.len() / order.len();
        // More vectors at a time would evict each other's lines.
        for (line, first) in (0..lines * LANES).step_by(LANES).enumerate() {
            let (mut starts, mut factors) = ([0; LANES], Lanes::ZERO);
            for lane in 0..LANES {
                starts[lane] = x.starts.at((first + lane).min(count - 1));
                factors.0[lane] = alpha / units[(first + lane).min(count - 1)];
            }
            for (k, &i) in order.iter().enumerate() {
                let (later, mut numbers) = (order[(k + AHEAD).min(order.len() - 1)], Lanes::ZERO);
                for lane in 0..LANES {
                    V::prefetch(x.data.as_ptr().wrapping_add(starts[lane] + step * later).cast());
                    numbers.0[lane] = x.data[starts[lane] + step * i];
                }
                y[k * lines + line] = (V::load(&numbers) * V::load(&factors)).leading(count.saturating_sub(first)).narrow().array();
            }
        }
    }
}

vectorised! {
    /// Sets the start of `out` to the rows of `alpha a`, and returns those.
    pub(crate) fn convert['o, T: Real, E: Entry][T, E](alpha: f64, a: Rows<T>, out: &'o mut [E]) -> Rows<'o, E> {
        for i in 0..a.count {
            let chunks = a.row(i).as_chunks::<LANES>().0.iter();
            for (from, to) in chunks.zip(out[i * a.len..][..a.len].as_chunks_mut().0) {
                V::stream(from.as_ptr().cast());
                // SAFETY: the chunk holds eight numbers.
                *to = E::line(unsafe { V::read_any(from.as_ptr()) }.times(alpha));
            }
        }
        Rows::new(out, a.count, a.len)
    }
}

/// `y += a x` for eight vectors of doubles, or with the transpose of `a`.
#[inline]
pub(crate) fn spread<const TRANSPOSED: bool>(isa: Isa, a: Rows, x: &[Lanes], y: &mut [Lanes]) {
    strips::<f64, TRANSPOSED>(
        isa,
        1.0,
        a,
        LANES,
        Inputs::one(Lanes::flat(x)),
        Outputs::one(Lanes::flat_mut(y)),
    );
}

vectorised! {
    /// `y += alpha a x`, or with the transpose of `a`, for several x and y. Where registers allow, two of them share each entry.
    pub(crate) fn strips[E: Entry, const TRANSPOSED: bool][E, TRANSPOSED](alpha: f64, a: Rows<E>, width: usize, x: Inputs, y: Outputs) {
        let alpha = E::line(V::splat(alpha))[0].every::<V>();
        let (inputs, outputs) = if TRANSPOSED { (a.count, a.len) } else { (a.len, a.count) };
        assert!(width.is_multiple_of(LANES));
        let (to, size, mut waiting) = (y.data.as_mut_ptr(), y.data.len(), None);
        // SAFETY: `Rows` checked the matrix; and the slice and the assertion below, the vectors.
        unsafe {
            for j in 0..if a.count > 0 { x.starts.count() } else { 0 } {
                let (from, start) = (x.data[x.starts.at(j)..][..inputs * width].as_ptr(), y.starts.at(j));
                assert!(start <= size && outputs * width <= size - start);
                for lane in (0..width).step_by(LANES) {
                    let (x, y) = (from.wrapping_add(lane), to.wrapping_add(start + lane));
                    match waiting.take() {
                        _ if !V::ROOMY => strip::<V, E, 1, TRANSPOSED>(alpha, a, width, [x], [y]),
                        Some((u, v)) => strip::<V, E, 2, TRANSPOSED>(alpha, a, width, [u, x], [v, y]),
                        None => waiting = Some((x, y)),
                    }
                }
            }
            if let (true, Some((x, y))) = (V::ROOMY, waiting) {
                strip::<V, E, 1, TRANSPOSED>(alpha, a, width, [x], [y]);
            }
        }
    }
}

/// # Safety
/// As for [`tile`], for all outputs.
#[inline(always)]
unsafe fn strip<V: Vector, E: Entry, const M: usize, const TRANSPOSED: bool>(
    alpha: V,
    a: Rows<E>,
    width: usize,
    x: [*const f64; M],
    y: [*mut f64; M],
) {
    let (mut i, outputs) = (0, if TRANSPOSED { a.len } else { a.count });
    while i < outputs {
        // SAFETY: the caller's promise.
        i += unsafe {
            match outputs - i {
                12 | 17.. if M > 1 && !TRANSPOSED => {
                    tile::<V, E, M, 12, TRANSPOSED>(alpha, a, i, width, x, y)
                }
                8 | 11 | 13.. if V::ROOMY => {
                    tile::<V, E, M, 8, TRANSPOSED>(alpha, a, i, width, x, y)
                }
                6 | 9.. if !TRANSPOSED => tile::<V, E, M, 6, TRANSPOSED>(alpha, a, i, width, x, y),
                5 if !TRANSPOSED => tile::<V, E, M, 5, TRANSPOSED>(alpha, a, i, width, x, y),
                4.. => tile::<V, E, M, 4, TRANSPOSED>(alpha, a, i, width, x, y),
                3.. if !TRANSPOSED => tile::<V, E, M, 3, TRANSPOSED>(alpha, a, i, width, x, y),
                2.. if !TRANSPOSED => tile::<V, E, M, 2, TRANSPOSED>(alpha, a, i, width, x, y),
                _ => tile::<V, E, M, 1, TRANSPOSED>(alpha, a, i, width, x, y),
            }
        };
    }
}

/// # Safety
/// Outputs `first..first + N` exist, and each `x` and `y` is the same register of all its runs.
#[inline(always)]
unsafe fn tile<V: Vector, E: Entry, const M: usize, const N: usize, const TRANSPOSED: bool>(
    alpha: V,
    a: Rows<E>,
    first: usize,
    width: usize,
    x: [*const f64; M],
    y: [*mut f64; M],
) -> usize {
    let (inputs, steps) =
        if TRANSPOSED { (a.count, [1, a.stride]) } else { (a.len, [a.stride, 1]) };
    let mut sums = [[V::zero(); M]; N];
    // SAFETY: the caller's promise.
    unsafe {
        let entries = a.data.as_ptr().add(first * steps[0]);
        for k in 0..inputs {
            let mut run = [V::zero(); M];
            for m in 0..M {
                run[m] = V::read(x[m].add(k * width));
            }
            for i in 0..N {
                let entry = (*entries.add(i * steps[0] + k * steps[1])).every::<V>();
                for m in 0..M {
                    sums[i][m] = E::mul_add(run[m], entry, sums[i][m]);
                }
            }
        }
        for i in 0..N {
            for m in 0..M {
                let out = y[m].add((first + i) * width);
                E::mul_add(sums[i][m], alpha, V::read(out)).write(out);
            }
        }
    }
    N
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::{vec, vec::Vec};

    fn both_ways<E: Entry>(
        isa: Isa,
        a: Rows<E>,
        width: usize,
        [x, u]: [&[f64]; 2],
        [y, v]: &mut [Vec<f64>; 2],
    ) {
        strips::<E, false>(isa, 2.0, a, width, Inputs::one(x), Outputs::one(y));
        strips::<E, true>(isa, 2.0, a, width, Inputs::one(u), Outputs::one(v));
    }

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
                exact[0][i * width + w] += 2.0 * a[i * n + k] * x[k * width + w];
                exact[1][k * width + w] += 2.0 * a[i * n + k] * u[i * width + w];
            }
            // Each number beside its triple, as pairs.
            let pairs = |numbers: &[f64]| {
                let bits = |x: f32| u64::from(x.to_bits());
                Vec::from_iter(
                    numbers
                        .iter()
                        .map(|&x| f64::from_bits(bits(x as f32) << 32 | bits(3.0 * x as f32))),
                )
            };
            let (mut twins, singles) = (
                got.each_ref().map(|ones| pairs(ones)),
                Vec::from_iter(a.iter().map(|&a| a as f32)),
            );
            both_ways(isa, Rows::new(&singles, m, n), width, [&pairs(&x), &pairs(&u)], &mut twins);
            assert_eq!(twins, exact.each_ref().map(|exact| pairs(exact)));
            both_ways(isa, Rows::new(&a, m, n), width, [&x, &u], &mut got);
            assert_eq!(got, exact);
        }
    }
}
