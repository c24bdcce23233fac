//! Dense matrices that are real or complex. A row holds its real parts, padded to whole vectors, and then
//! likewise its imaginary parts. Complex products then run on the real kernels, with only their small
//! factor spread out.

use super::{Complex, Dense, Real, Rows, axpy, convert};
use crate::error::Result;
use crate::memory::Arena;
use crate::simd::{Isa, padded};

/// A view of `count` rows of `width` numbers, of `parts` doubles each. All are to be taken times `scale`.
#[derive(Clone, Copy)]
pub(crate) struct SplitRows<'a, T = f64> {
    pub data: &'a [T],
    pub count: usize,
    pub width: usize,
    pub parts: usize,
    pub scale: f64,
}

impl<'a, T: Copy> SplitRows<'a, T> {
    /// `count` rows from `first` on.
    pub fn part(self, first: usize, count: usize) -> Self {
        Self { data: &self.data[first * self.parts * padded(self.width)..], count, ..self }
    }

    fn whole(self) -> Rows<'a, T> {
        Rows::new(self.data, self.count, self.parts * padded(self.width))
    }
}

pub(crate) struct Split<'a> {
    pub dense: Dense<'a>,
    pub width: usize,
    pub parts: usize,
}

impl<'a> Split<'a> {
    pub fn zeros(arena: &mut Arena<'a>, count: usize, width: usize, parts: usize) -> Result<Self> {
        Ok(Self { dense: Dense::zeros(arena, count, parts * padded(width))?, width, parts })
    }

    pub fn bytes(count: usize, width: usize, parts: usize) -> usize {
        Dense::bytes(count, parts * padded(width))
    }

    /// The listed `rows` of a matrix.
    pub fn gathered<T: Real>(
        isa: Isa,
        from: SplitRows<T>,
        rows: impl ExactSizeIterator<Item = usize>,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let SplitRows { width, parts, .. } = from;
        let mut dense = Dense::unfilled(arena, rows.len(), parts * padded(width))?;
        for (i, row) in rows.enumerate() {
            convert(isa, from.scale, from.part(row, 1).whole(), dense.row_mut(i));
        }
        Ok(Self { dense, width, parts })
    }

    /// The listed columns of this matrix.
    pub fn columns<'w>(&self, columns: &[usize], arena: &mut Arena<'w>) -> Result<Split<'w>> {
        let picked = Split::zeros(arena, self.count(), columns.len(), self.parts)?;
        let runs = picked.dense.data.chunks_mut(padded(columns.len()).max(1));
        for (to, from) in runs.zip(self.dense.data.chunks(self.run().max(1))) {
            to.iter_mut().zip(columns).for_each(|(to, &j)| *to = from[j]);
        }
        Ok(picked)
    }

    pub fn transposed<'w>(&self, arena: &mut Arena<'w>) -> Result<Split<'w>> {
        let mut turned = Split::zeros(arena, self.width, self.count(), self.parts)?;
        turned.set_transposed(0, self.rows(), |_| 1.0);
        Ok(turned)
    }

    /// Sets the columns from `first` on to the rows of `from`, each times its `weight`.
    pub fn set_transposed(&mut self, first: usize, from: SplitRows, weight: impl Fn(usize) -> f64) {
        let (run, len) = (self.run(), self.dense.len);
        let lines = from.data.chunks(padded(from.width).max(1)).take(from.count * self.parts);
        for (k, line) in lines.enumerate() {
            let (i, part) = (k / self.parts, k % self.parts);
            let (to, weight) = (self.dense.data[part * run + first + i..].iter_mut(), weight(i));
            to.step_by(len).zip(&line[..from.width]).for_each(|(to, from)| *to = weight * from);
        }
    }

    pub fn count(&self) -> usize {
        self.dense.count
    }

    /// The distance from a number's real part to its imaginary part.
    #[inline]
    pub fn run(&self) -> usize {
        padded(self.width)
    }

    pub fn rows(&self) -> SplitRows<'_> {
        let Self { width, parts, .. } = *self;
        SplitRows { data: self.dense.data, count: self.count(), width, parts, scale: 1.0 }
    }

    pub fn into_rows(self) -> SplitRows<'a> {
        let Self { width, parts, .. } = self;
        SplitRows { data: self.dense.data, count: self.dense.count, width, parts, scale: 1.0 }
    }

    pub fn part_mut(&mut self, first: usize, count: usize) -> Split<'_> {
        Split { dense: self.dense.part_mut(first, count), ..*self }
    }

    #[inline]
    pub fn get(&self, i: usize, j: usize) -> Complex {
        let row = self.dense.row(i);
        Complex::new(row[j], if self.parts == 2 { row[self.run() + j] } else { 0.0 })
    }

    #[inline]
    pub fn set(&mut self, i: usize, j: usize, value: Complex) {
        let (run, parts, row) = (self.run(), self.parts, self.dense.row_mut(i));
        row[j] = value.re;
        if parts == 2 {
            row[run + j] = value.im;
        }
    }

    /// Adds `factor` times a row that is laid out like these to row `i`.
    #[inline]
    pub fn add_row(&mut self, i: usize, factor: Complex, row: &[f64]) {
        let (run, to) = (self.run(), self.dense.row_mut(i));
        axpy(factor.re, row, to);
        if factor.im != 0.0 {
            axpy(-factor.im, &row[run..], &mut to[..run]);
            axpy(factor.im, &row[..run], &mut to[run..]);
        }
    }

    /// Replaces a square matrix by the mean of it and its transpose.
    pub fn symmetrise(&mut self) {
        for (i, j) in (0..self.count()).flat_map(|i| (0..i).map(move |j| (i, j))) {
            let mean = (self.get(i, j) + self.get(j, i)) * 0.5;
            self.set(i, j, mean);
            self.set(j, i, mean);
        }
    }

    /// Frobenius's.
    pub fn norm(&self) -> f64 {
        libm::sqrt(super::dot(self.dense.data, self.dense.data))
    }

    /// With a row for each real and each imaginary part.
    fn lines(&mut self) -> Dense<'_> {
        let (count, len) = (self.count() * self.parts, self.run());
        Dense { data: self.dense.data, count, len }
    }

    /// `self += alpha b aᵀ`
    pub fn add_dots<T: Real>(
        &mut self,
        isa: Isa,
        alpha: f64,
        b: SplitRows,
        a: SplitRows<T>,
        arena: &mut Arena,
    ) -> Result<()> {
        let (alpha, run, arena) = (alpha * a.scale * b.scale, padded(b.width), &mut arena.scope());
        let b = if self.parts == 1 { b.whole() } else { spread_out(b, [1, run], arena)? };
        self.lines().add_dots(isa, alpha, b, a.whole());
        Ok(())
    }

    /// `self += alpha b a`
    pub fn add_product<T: Real>(
        &mut self,
        isa: Isa,
        alpha: f64,
        b: SplitRows,
        a: SplitRows<T>,
        arena: &mut Arena,
    ) -> Result<()> {
        let (alpha, arena) = (alpha * a.scale * b.scale, &mut arena.scope());
        let b = if self.parts == 1 { b.whole() } else { spread_out(b, [2, 1], arena)? };
        let a = Rows::new(a.data, a.count * a.parts, padded(a.width));
        self.lines().add_product(isa, alpha, b, a);
        Ok(())
    }
}

/// Two real rows for each complex one: its factors on another matrix's real and imaginary parts, for the real
/// and for the imaginary part of their product. Numbers are `step` apart, and their two factors `apart`.
fn spread_out<'w>(
    b: SplitRows,
    [step, apart]: [usize; 2],
    arena: &mut Arena<'w>,
) -> Result<Rows<'w>> {
    let (run, spread) =
        (padded(b.width), Dense::unfilled(arena, 2 * b.count, 2 * padded(b.width))?);
    for (to, from) in spread.data.chunks_mut((4 * run).max(1)).zip(b.data.chunks((2 * run).max(1)))
    {
        let (real, imaginary) = to.split_at_mut(2 * run);
        for (j, (&re, &im)) in from[..run].iter().zip(&from[run..]).enumerate() {
            (real[j * step], real[j * step + apart]) = (re, -im);
            (imaginary[j * step], imaginary[j * step + apart]) = (im, re);
        }
    }
    Ok(spread.into_rows())
}
