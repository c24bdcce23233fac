//! Blocks of numbers in the pool, in three precisions, and their products.

use crate::error::Result;
use crate::kernel::{MAX_COMPONENTS, Term};
use crate::linalg::{Dense, Real, Rows, Starts, axpy, combine, dots, spread, sweep, widen};
use crate::memory::Arena;
use crate::parallel::Disjoint;
use crate::simd::{Isa, LANES, Lanes, vectorised};
use core::ops::Range;

/// The bytes per stored number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Precision {
    /// Single precision without its lowest byte.
    Short = 3,
    Single = 4,
    #[default]
    Double = 8,
}

impl Precision {
    /// The least whose rounding errors, in the root mean square, are at most `error`.
    pub fn within(error: f64) -> Self {
        match error {
            6.5e-6.. => Self::Short,
            2.6e-8.. => Self::Single,
            _ => Self::Double,
        }
    }
}

/// A block's place in the pool.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Stored {
    start: usize,
    end: usize,
    precision: Precision,
    /// Multiplies the stored numbers. It keeps them in the range of single precision, whatever
    /// the unit of length.
    pub scale: f64,
}

/// The numbers of a block.
#[derive(Clone, Copy)]
pub(super) enum Numbers<'a> {
    Short(&'a [[u8; 3]]),
    Single(&'a [f32]),
    Double(&'a [f64]),
}

/// Runs `$body` with `$data` bound to the numbers, in their own precision.
macro_rules! with_numbers {
    ($numbers:expr, |$data:ident| $body:expr) => {
        match $numbers {
            $crate::matrix::store::Numbers::Short($data) => $body,
            $crate::matrix::store::Numbers::Single($data) => $body,
            $crate::matrix::store::Numbers::Double($data) => $body,
        }
    };
}
pub(super) use with_numbers;

/// Hands out the pool's cache lines.
#[derive(Clone, Copy, Default)]
pub(super) struct Pool {
    pub lines: usize,
}

impl Pool {
    pub fn reserve(&mut self, numbers: usize, precision: Precision) -> Stored {
        let start = self.lines;
        self.lines = start.saturating_add(
            numbers.saturating_mul(precision as usize).div_ceil(size_of::<Lanes>()),
        );
        Stored { start, end: self.lines, precision, scale: 1.0 }
    }
}

impl Stored {
    pub fn lines(&self) -> Range<usize> {
        self.start..self.end
    }

    pub fn bytes(&self) -> usize {
        self.lines().len().saturating_mul(size_of::<Lanes>())
    }

    pub fn numbers<'a>(&self, pool: &'a [Lanes]) -> Numbers<'a> {
        let lines = &pool[self.lines()];
        match self.precision {
            Precision::Short => Numbers::Short(Lanes::flat(lines)),
            Precision::Single => Numbers::Single(Lanes::flat(lines)),
            Precision::Double => Numbers::Double(Lanes::flat(lines)),
        }
    }

    /// Writes `values` to this block's own `lines`. Returns whether all are finite.
    #[must_use]
    pub fn write(&mut self, isa: Isa, values: &[f64], lines: &mut [Lanes]) -> bool {
        let largest = largest(isa, values);
        if self.precision == Precision::Double {
            Lanes::flat_mut(lines)[..values.len()].copy_from_slice(values);
        } else if largest.is_finite() {
            self.scale = libm::scalbn(1.0, libm::ilogb(largest.max(1e-300)));
            match self.precision {
                Precision::Short => {
                    narrow::<3>(isa, values, 1.0 / self.scale, Lanes::flat_mut(lines))
                }
                _ => narrow::<4>(isa, values, 1.0 / self.scale, Lanes::flat_mut(lines)),
            }
        }
        largest.is_finite()
    }
}

vectorised! {
    /// The largest magnitude among whole vectors of numbers; NaN if any is not finite.
    pub(super) fn largest(values: &[f64]) -> f64 {
        let (mut largest, mut poison) = (V::zero(), V::zero());
        for chunk in values.as_chunks().0 {
            let value = V::load(&Lanes(*chunk));
            (largest, poison) = (largest.max(value.abs()), value.mul_add(V::zero(), poison));
        }
        largest.lanes().0.into_iter().fold(0.0, f64::max) + poison.sum()
    }
}

vectorised! {
    fn narrow[const BYTES: usize][BYTES](values: &[f64], factor: f64, out: &mut [[u8; BYTES]]) {
        for (from, to) in values.as_chunks().0.iter().zip(out.as_chunks_mut::<LANES>().0) {
            let scaled = V::load(&Lanes(*from)).times(factor).lanes();
            for lane in 0..LANES {
                let bits = (scaled.0[lane] as f32).to_bits();
                let bytes = if BYTES == 4 { bits.to_ne_bytes() } else { ((bits + 0x80) >> 8).to_le_bytes() };
                to[lane].copy_from_slice(&bytes[..BYTES]);
            }
        }
    }
}

/// Rows that are turned into doubles at once for interleaved vectors.
pub(super) const WIDE_ROWS: usize = 48;

/// The terms of an entry, in the order of their planes.
pub(super) type Terms = heapless::Vec<Term, { MAX_COMPONENTS * MAX_COMPONENTS }>;

pub(super) fn sorted(terms: impl Iterator<Item = Term>) -> Terms {
    let mut terms: Terms = terms.collect();
    terms.sort_unstable_by_key(|term| (term.plane, term.row, term.column));
    terms
}

/// How a product's vectors lie in scratch: `count` of them side by side, or else `width` of them
/// interleaved, as one vector whose every number is a run of doubles.
#[derive(Clone, Copy)]
pub(super) struct Vectors {
    pub count: usize,
    pub width: usize,
}

impl Vectors {
    pub fn all(self) -> usize {
        self.count * self.width
    }

    /// Calls `visit(k, lane)` for `len` numbers of each interleaved vector. A register's worth of
    /// vectors at a time keeps enough reads in flight, and too few to evict each other.
    #[inline(always)]
    pub fn each(self, len: usize, mut visit: impl FnMut(usize, usize)) {
        if self.width == 1 {
            return (0..len).for_each(|k| visit(k, 0));
        }
        for first in (0..self.width).step_by(LANES) {
            (0..len).for_each(|k| (first..first + LANES).for_each(|lane| visit(k, lane)));
        }
    }

    /// The doubles of some numbers.
    pub fn span(self, numbers: Range<usize>) -> Range<usize> {
        numbers.start * self.width..numbers.end * self.width
    }
}

/// Adds each row of `from` to some `numbers` of its array of `to`, whose arrays are `stride`
/// numbers apart.
///
/// # Safety
/// No other thread may use those numbers in any array.
pub(super) unsafe fn add_rows(
    from: &Dense,
    (to, stride): (&Disjoint<f64>, usize),
    numbers: Range<usize>,
    vectors: Vectors,
) {
    for array in 0..from.count {
        let span = vectors.span(array * stride + numbers.start..array * stride + numbers.end);
        // SAFETY: the caller's promise.
        axpy(1.0, from.row(array), unsafe { to.part(span) });
    }
}

/// Vectors with several components: component `c` of vector `v` starts at
/// `(v components + c) stride`.
#[derive(Clone, Copy)]
pub(super) struct Port<D> {
    pub data: D,
    pub components: usize,
    pub stride: usize,
}

impl<D> Port<D> {
    fn starts(&self, count: usize) -> Starts<'static> {
        Starts::Strided { count, stride: self.components * self.stride }
    }
}

/// An input and the output that its product is added to.
pub(super) type Flow<'a> = Option<(Port<&'a [f64]>, Port<&'a mut [f64]>)>;

/// A block of `rows` rows of `len` entries, plane by plane.
#[derive(Clone, Copy)]
pub(super) struct Block<'a> {
    pub isa: Isa,
    pub numbers: Numbers<'a>,
    pub scale: f64,
    pub rows: usize,
    pub len: usize,
}

impl Block<'_> {
    /// Applies the block along `forward`, and its transpose along `backward`.
    pub fn apply(
        &self,
        work: (&[Term], Vectors),
        forward: Flow,
        backward: Flow,
        arena: &mut Arena,
    ) -> Result<()> {
        with_numbers!(self.numbers, |data| self.run(data, work, forward, backward, arena))
    }

    fn run<T: Real>(
        &self,
        data: &[T],
        (terms, Vectors { count: vectors, width }): (&[Term], Vectors),
        mut forward: Flow,
        mut backward: Flow,
        arena: &mut Arena,
    ) -> Result<()> {
        let isa = self.isa;
        for term in terms {
            let a = Rows::new(&data[term.plane * self.rows * self.len..], self.rows, self.len);
            let alpha = term.sign * self.scale;
            let mut ahead =
                forward.as_mut().map(|flow| select(flow, term.column, term.row, vectors));
            let mut back =
                backward.as_mut().map(|flow| select(flow, term.row, term.column, vectors));
            if width > 1 {
                let mut arena = arena.scope();
                let mut doubles = Dense::unfilled(&mut arena, WIDE_ROWS, self.len)?;
                for (first, rows) in a.chunks(WIDE_ROWS) {
                    widen(isa, alpha, rows, &mut doubles);
                    let rows = doubles.top(rows.count());
                    if let Some((x, y)) = &mut ahead {
                        spread::<false>(isa, rows, width, x.0, &mut y.0[first * width..]);
                    }
                    if let Some((u, v)) = &mut back {
                        spread::<true>(isa, rows, width, &u.0[first * width..], v.0);
                    }
                }
                continue;
            }
            if vectors > 1 {
                if let Some((x, y)) = ahead {
                    dots(isa, alpha, a, x, y);
                }
                if let Some((u, v)) = back {
                    combine(isa, alpha, a, u, 1, v);
                }
                continue;
            }
            let none = (&[][..], &mut [][..]);
            match (ahead.map(|(x, y)| (x.0, y.0)), back.map(|(u, v)| (u.0, v.0))) {
                (Some(ahead), Some(back)) => sweep::<T, true, true>(isa, alpha, a, ahead, back),
                (Some(ahead), None) => sweep::<T, true, false>(isa, alpha, a, ahead, none),
                (None, Some(back)) => sweep::<T, false, true>(isa, alpha, a, none, back),
                (None, None) => {}
            }
        }
        Ok(())
    }
}

type Selected<'a> = ((&'a [f64], Starts<'static>), (&'a mut [f64], Starts<'static>));

/// Component `from` of a flow's input, and component `to` of its output.
fn select<'a>(
    (input, output): &'a mut (Port<&[f64]>, Port<&mut [f64]>),
    from: usize,
    to: usize,
    vectors: usize,
) -> Selected<'a> {
    let starts = output.starts(vectors);
    (
        (&input.data[from * input.stride..], input.starts(vectors)),
        (&mut output.data[to * output.stride..], starts),
    )
}
