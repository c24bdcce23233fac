//! Dense linear algebra on flat arrays, without an allocator.
//!
//! A matrix is a set of [`Rows`], each a whole number of vectors long and padded with zeros.
//! Most work is two products: [`dots`] along rows, and [`combine`] across them.

mod complex;
mod inverse;
mod lq;
mod point;
mod products;
mod runs;
mod sides;
pub(crate) mod singles;
mod split;
mod vectors;
mod wide;

pub(crate) use complex::{Complex, as_complex, complex, modulus, set_complex};
pub(crate) use inverse::Interpolation;
pub(crate) use lq::{complex_lq, lq, polish, times_i};
pub(crate) use point::Point;
pub(crate) use products::{combine, dots, sweep};
pub(crate) use runs::{Run, add_to_slots, gather};
pub(crate) use sides::{Side, Sides};
pub(crate) use split::{Split, SplitRows};
pub(crate) use vectors::{Flow, Inputs, Outputs, Starts};
pub(crate) use wide::{Entry, Wide, add_pairs, convert, pick_pairs, spread, strips};

use crate::error::Result;
use crate::memory::{Arena, bytes_of};
pub(crate) use crate::simd::Real;
use crate::simd::{LANES, Lanes, Number, Vector, padded, vectorised};

/// A view of `count` rows of `len` numbers, `stride` apart.
#[derive(Clone, Copy)]
pub(crate) struct Rows<'a, T = f64> {
    data: &'a [T],
    count: usize,
    len: usize,
    stride: usize,
}

impl<'a, T: Copy> Rows<'a, T> {
    /// The vector kernels rely on the checks made here.
    #[inline]
    pub fn strided(data: &'a [T], count: usize, len: usize, stride: usize) -> Self {
        assert!(len.is_multiple_of(LANES));
        assert!(count == 0 || (count - 1) * stride + len <= data.len());
        Self { data, count, len, stride }
    }

    #[inline]
    pub fn new(data: &'a [T], count: usize, len: usize) -> Self {
        Self::strided(data, count, len, len)
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn row(&self, i: usize) -> &'a [T] {
        &self.data[i * self.stride..][..self.len]
    }

    /// The first `count` rows.
    pub fn top(self, count: usize) -> Self {
        Self { count: count.min(self.count), ..self }
    }

    /// The rows from `first` on.
    pub fn below(self, first: usize) -> Self {
        Self { data: &self.data[first * self.stride..], count: self.count - first, ..self }
    }

    /// Runs of rows that fit the second cache with room to spare, and where each begins.
    fn cached(self) -> impl Iterator<Item = (usize, Self)> {
        let step = ((256 << 10) / size_of::<T>() / self.len.max(1)).max(48) / 4 * 4;
        self.chunks(step)
    }

    /// Runs of `step` rows, and where each begins.
    pub fn chunks(self, step: usize) -> impl Iterator<Item = (usize, Self)> {
        (0..self.count).step_by(step).map(move |first| (first, self.below(first).top(step)))
    }

    /// Where the rows start.
    pub fn starts(&self) -> Starts<'static> {
        Starts::Strided { count: self.count, stride: self.stride }
    }
}

impl<T: Real> Rows<'_, T> {
    pub fn get(&self, i: usize, k: usize) -> f64 {
        // SAFETY: the slice holds eight numbers.
        unsafe { Lanes::read_any(self.row(i)[k / LANES * LANES..][..LANES].as_ptr()) }.0[k % LANES]
    }
}

/// A matrix of doubles that owns its place in an arena.
pub(crate) struct Dense<'a> {
    pub data: &'a mut [f64],
    pub count: usize,
    /// The padded length of a row.
    pub len: usize,
}

impl<'a> Dense<'a> {
    pub fn bytes(count: usize, len: usize) -> usize {
        bytes_of::<f64>(count.saturating_mul(padded(len)))
    }

    /// A matrix whose rows the caller writes before it reads them.
    pub fn unfilled(arena: &mut Arena<'a>, count: usize, len: usize) -> Result<Self> {
        let lines = arena.unfilled::<Lanes>(count.saturating_mul(len.div_ceil(LANES)))?;
        Ok(Self { data: Lanes::flat_mut(lines), count, len: padded(len) })
    }

    pub fn zeros(arena: &mut Arena<'a>, count: usize, len: usize) -> Result<Self> {
        let matrix = Self::unfilled(arena, count, len)?;
        matrix.data.fill(0.0);
        Ok(matrix)
    }

    /// The first `columns` columns of `a`, as rows.
    pub fn transposed(a: Rows, columns: usize, arena: &mut Arena<'a>) -> Result<Self> {
        let result = Self::zeros(arena, columns, a.count)?;
        for first in (0..a.count).step_by(LANES) {
            for (j, row) in result.data.chunks_mut(result.len).enumerate() {
                (first..a.count.min(first + LANES)).for_each(|i| row[i] = a.data[i * a.stride + j]);
            }
        }
        Ok(result)
    }

    /// The rows that it has room for.
    pub fn capacity(&self) -> usize {
        self.data.len() / self.len.max(1)
    }

    pub fn into_rows(self) -> Rows<'a> {
        Rows::new(self.data, self.count, self.len)
    }

    pub fn rows(&self) -> Rows<'_> {
        self.top(self.count)
    }

    /// The first `count` rows.
    pub fn top(&self, count: usize) -> Rows<'_> {
        Rows::new(self.data, count, self.len)
    }

    /// `count` rows from `first` on.
    pub fn part(&self, first: usize, count: usize) -> Rows<'_> {
        Rows::new(&self.data[first * self.len..], count, self.len)
    }

    pub fn part_mut(&mut self, first: usize, count: usize) -> Dense<'_> {
        Dense { data: &mut self.data[first * self.len..][..count * self.len], count, len: self.len }
    }

    /// Removes from each row its part in the span of the `orthonormal` rows.
    pub fn remove(
        &mut self,
        isa: crate::simd::Isa,
        orthonormal: Rows,
        arena: &mut Arena,
    ) -> Result<()> {
        let mut arena = arena.scope();
        let mut overlaps = Dense::zeros(&mut arena, self.count, orthonormal.count)?;
        overlaps.add_dots(isa, 1.0, self.rows(), orthonormal);
        self.add_product(isa, -1.0, overlaps.rows(), orthonormal);
        Ok(())
    }

    pub fn row(&self, i: usize) -> &[f64] {
        &self.data[i * self.len..][..self.len]
    }

    pub fn row_mut(&mut self, i: usize) -> &mut [f64] {
        &mut self.data[i * self.len..][..self.len]
    }

    /// `self += alpha b aᵀ`
    pub fn add_dots<T: Real>(&mut self, isa: crate::simd::Isa, alpha: f64, b: Rows, a: Rows<T>) {
        let starts = Starts::Strided { count: b.count, stride: self.len };
        for (first, a) in a.cached().filter(|_| b.count > 0) {
            dots(
                isa,
                alpha,
                a,
                Inputs::new(b.data, b.starts()),
                Outputs::new(&mut self.data[first..], starts),
            );
        }
    }

    /// `self += alpha b a`, where only the first `a.count()` columns of `b` count.
    pub fn add_product<T: Real>(&mut self, isa: crate::simd::Isa, alpha: f64, b: Rows, a: Rows<T>) {
        let starts = Starts::Strided { count: b.count, stride: self.len };
        for (first, a) in a.cached().filter(|_| b.count > 0) {
            let factors = Inputs::new(&b.data[first..], b.starts());
            combine(isa, alpha, a, factors, Outputs::new(self.data, starts));
        }
    }
}

/// Σ xᵢ yᵢ in a fixed order, with eight running sums so that the compiler can vectorise it.
#[inline]
pub(crate) fn dot(x: &[f64], y: &[f64]) -> f64 {
    let ((xs, x_rest), (ys, y_rest)) = (x.as_chunks::<LANES>(), y.as_chunks::<LANES>());
    let sums = xs.iter().zip(ys).fold(Lanes::ZERO, |s, (x, y)| Lanes(*x).mul_add(Lanes(*y), s));
    sums.sum() + x_rest.iter().zip(y_rest).map(|(x, y)| x * y).sum::<f64>()
}

/// Number `k` of a fixed sequence that passes for random numbers from -1 to 1.
pub(crate) fn noise(k: usize) -> f64 {
    let mix = |z: u64, factor: u64| (z ^ z >> 31).wrapping_mul(factor);
    let seed = (k as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    mix(mix(seed, 0xbf58_476d_1ce4_e5b9), 0x94d0_49bb_1331_11eb) as i64 as f64 / i64::MAX as f64
}

/// `y += alpha x`
#[inline]
pub(crate) fn axpy(alpha: f64, x: &[f64], y: &mut [f64]) {
    y.iter_mut().zip(x).for_each(|(y, x)| *y += alpha * x);
}

vectorised! {
    /// Sets `y` to `alpha` times the numbers of `x` in some `order`. They are `step` apart, and may lie anywhere, so each is
    /// asked for ahead.
    pub(crate) fn pick(alpha: f64, x: &[f64], step: usize, order: &[usize], y: &mut [f64]) {
        const AHEAD: usize = 48;
        for (k, (y, &i)) in y.iter_mut().zip(order).enumerate() {
            if let Some(&later) = order.get(k + AHEAD) {
                V::prefetch(x.as_ptr().wrapping_add(step * later).cast());
            }
            *y = alpha * x[step * i];
        }
    }
}

vectorised! {
    /// Hints that these `items` will be read soon, or at `most` so many cache lines of them.
    pub(crate) fn fetch[T][T](items: &[T], most: usize) {
        for line in 0..size_of_val(items).div_ceil(size_of::<Lanes>()).min(most) {
            V::prefetch(items.as_ptr().cast::<Lanes>().wrapping_add(line).cast());
        }
    }
}

vectorised! {
    /// `y += x`, for runs that are long enough to pay for a call.
    pub(crate) fn add(x: &[f64], y: &mut [f64]) {
        let ((xs, x_rest), (ys, y_rest)) = (x[..y.len()].as_chunks(), y.as_chunks_mut());
        for (x, y) in xs.iter().zip(ys) {
            *y = (V::load(&Lanes(*x)) + V::load(&Lanes(*y))).lanes().0;
        }
        axpy(1.0, x_rest, y_rest);
    }
}
