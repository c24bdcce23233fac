//! Products with one block of the pool, for vectors with several components.

use crate::error::Result;
use crate::kernel::{MAX_COMPONENTS, Term};
use crate::linalg::{
    Dense, Flow, Inputs, Outputs, Real, Rows, Starts, axpy, combine, dots, spread, sweep, widen,
};
use crate::matrix::pool::{Numbers, with_numbers};
use crate::memory::Arena;
use crate::parallel::Disjoint;
use crate::simd::{Isa, LANES};
use core::ops::Range;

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
    to: &Disjoint<f64>,
    stride: usize,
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
pub(super) struct Route<'a> {
    pub from: Port<&'a [f64]>,
    pub to: Port<&'a mut [f64]>,
}

/// A block of `rows` rows of `len` entries, plane by plane.
#[derive(Clone, Copy)]
pub(super) struct Slab<'a> {
    pub isa: Isa,
    pub numbers: Numbers<'a>,
    pub scale: f64,
    pub rows: usize,
    pub len: usize,
}

impl Slab<'_> {
    /// Applies the block along `forward`, and its transpose along `backward`.
    pub fn apply(
        &self,
        terms: &[Term],
        vectors: Vectors,
        forward: Option<Route>,
        backward: Option<Route>,
        arena: &mut Arena,
    ) -> Result<()> {
        with_numbers!(self.numbers, |data| self.run(data, terms, vectors, forward, backward, arena))
    }

    fn run<T: Real>(
        &self,
        data: &[T],
        terms: &[Term],
        Vectors { count: vectors, width }: Vectors,
        mut forward: Option<Route>,
        mut backward: Option<Route>,
        arena: &mut Arena,
    ) -> Result<()> {
        let isa = self.isa;
        for term in terms {
            let a = Rows::new(&data[term.plane * self.rows * self.len..], self.rows, self.len);
            let alpha = term.sign * self.scale;
            let mut ahead =
                forward.as_mut().map(|route| route.select(term.column, term.row, vectors));
            let mut back =
                backward.as_mut().map(|route| route.select(term.row, term.column, vectors));
            if width > 1 {
                let mut arena = arena.scope();
                let mut doubles = Dense::unfilled(&mut arena, WIDE_ROWS, self.len)?;
                for (first, rows) in a.chunks(WIDE_ROWS) {
                    widen(isa, alpha, rows, &mut doubles);
                    let rows = doubles.top(rows.count());
                    if let Some((x, y)) = &mut ahead {
                        spread::<false>(isa, rows, width, x.data, &mut y.data[first * width..]);
                    }
                    if let Some((u, v)) = &mut back {
                        spread::<true>(isa, rows, width, &u.data[first * width..], v.data);
                    }
                }
                continue;
            }
            if vectors > 1 {
                if let Some((x, y)) = ahead {
                    dots(isa, alpha, a, x, y);
                }
                if let Some((u, v)) = back {
                    combine(isa, alpha, a, u, v);
                }
                continue;
            }

            match (
                ahead.map(|(x, y)| Flow { from: x.data, to: y.data }),
                back.map(|(u, v)| Flow { from: u.data, to: v.data }),
            ) {
                (Some(ahead), Some(back)) => sweep::<T, true, true>(isa, alpha, a, ahead, back),
                (Some(ahead), None) => {
                    sweep::<T, true, false>(isa, alpha, a, ahead, Flow::default())
                }
                (None, Some(back)) => sweep::<T, false, true>(isa, alpha, a, Flow::default(), back),
                (None, None) => {}
            }
        }
        Ok(())
    }
}

impl Route<'_> {
    /// Component `from` of the input, and component `to` of the output.
    fn select(&mut self, from: usize, to: usize, vectors: usize) -> (Inputs<'_>, Outputs<'_>) {
        let (input, starts) = (&self.from, self.to.starts(vectors));
        (
            Inputs::new(&input.data[from * input.stride..], input.starts(vectors)),
            Outputs::new(&mut self.to.data[to * self.to.stride..], starts),
        )
    }
}
