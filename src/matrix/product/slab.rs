//! Products with one block of the pool, for vectors with several components.

use super::vectors::Vectors;
use crate::error::Result;
use crate::kernel::{MAX_COMPONENTS, Term};
use crate::linalg::singles::{self, Scaled};
use crate::linalg::{
    Dense, Entry, Flow, Inputs, Outputs, Real, Rows, Side, Sides, Starts, combine, convert, dots,
    strips, sweep,
};
use crate::matrix::layout::H2Matrix;
use crate::matrix::pool::{Numbers, Stored, with_numbers};
use crate::matrix::scaled::{Extent, Plane, unpack};
use crate::memory::Arena;
use crate::parallel::Disjoint;
use crate::simd::{Brief, Isa, LANES, Lanes};
use core::ops::Range;

/// Rows that are converted at once for interleaved vectors.
pub(super) const WIDE_ROWS: usize = 48;

/// The terms of an entry, in the order of their planes.
pub(super) type Terms = heapless::Vec<Term, { MAX_COMPONENTS * MAX_COMPONENTS }>;

pub(super) fn sorted(terms: impl Iterator<Item = Term>) -> Terms {
    let mut terms: Terms = terms.collect();
    terms.sort_unstable_by_key(|term| (term.plane, term.row, term.column));
    terms
}

/// Adds each row of `from` to some `numbers` of its array of `to`, whose arrays are `stride`
/// numbers apart.
///
/// # Safety
/// No other thread may use those numbers in any array.
pub(super) unsafe fn add_rows(
    isa: Isa,
    from: &Dense,
    to: &Disjoint<f64>,
    stride: usize,
    numbers: Range<usize>,
    vectors: Vectors,
) {
    for array in 0..from.count {
        let span = vectors.span(array * stride + numbers.start..array * stride + numbers.end);
        // SAFETY: the caller's promise.
        vectors.add(isa, from.row(array), unsafe { to.part(span) });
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

/// How a block holds its numbers.
#[derive(Clone, Copy)]
pub(super) enum Held<'a> {
    Plain(Numbers<'a>),
    Scaled(&'a [Lanes]),
}

/// A block, plane by plane.
#[derive(Clone, Copy)]
pub(super) struct Slab<'a> {
    pub isa: Isa,
    pub held: Held<'a>,
    pub scale: f64,
    pub extent: Extent,
}

/// One component of some vectors, and the one that its product is added to.
type Way<'a> = Option<(Inputs<'a>, Outputs<'a>)>;

impl<'a> H2Matrix<'a> {
    pub(super) fn slab_of(&self, stored: &Stored, extent: Extent) -> Slab<'a> {
        let held = match stored.is_scaled() {
            true => Held::Scaled(&self.pool[stored.lines()]),
            false => Held::Plain(stored.numbers(self.pool)),
        };
        Slab { isa: self.settings.isa, held, scale: stored.scale, extent }
    }
}

impl Slab<'_> {
    fn plane<'d, T: Real>(&self, data: &'d [T], plane: usize) -> Rows<'d, T> {
        let Extent { rows, len, .. } = self.extent;
        Rows::new(&data[plane * rows * len..], rows, len)
    }

    fn unscaled<'d, T: Real>(&self, alpha: f64, data: &'d [T], term: &Term) -> Scaled<'d, T> {
        Scaled {
            alpha,
            entries: self.plane(data, term.plane),
            factors: Sides::both(&[]),
            len: self.extent.len,
        }
    }

    pub fn get(&self, plane: usize, i: usize, j: usize) -> f64 {
        self.scale
            * match self.held {
                Held::Plain(numbers) => {
                    with_numbers!(numbers, |data| self.plane(data, plane).get(i, j))
                }
                Held::Scaled(lines) => Plane::new(lines, self.extent, plane).get(i, j),
            }
    }

    /// Applies the block along `forward`, and its transpose along `backward`.
    pub fn apply(
        &self,
        terms: &[Term],
        Vectors { count, width, single, paired }: Vectors,
        mut forward: Option<Route>,
        mut backward: Option<Route>,
        arena: &mut Arena,
    ) -> Result<()> {
        for term in terms {
            let (alpha, arena) = (term.sign * self.scale, &mut arena.scope());
            let ahead = forward.as_mut().map(|route| route.select(term.column, term.row, count));
            let back = backward.as_mut().map(|route| route.select(term.row, term.column, count));
            match self.held {
                _ if paired > 0 => self.interleaved::<f32>(term, width, [ahead, back], arena)?,
                _ if width > 1 => self.interleaved::<f64>(term, width, [ahead, back], arena)?,
                Held::Plain(Numbers::Short(data)) if single => multiply_singles(
                    self.isa,
                    &self.unscaled(alpha, data, term),
                    [ahead, back],
                    arena,
                )?,
                Held::Plain(Numbers::Single(data)) if single => multiply_singles(
                    self.isa,
                    &self.unscaled(alpha, data, term),
                    [ahead, back],
                    arena,
                )?,
                Held::Scaled(lines) if single => {
                    let Plane { rows, columns, whole, .. } =
                        Plane::new(lines, self.extent, term.plane);
                    let a = Scaled {
                        alpha,
                        entries: whole,
                        factors: Sides::new(rows, columns),
                        len: self.extent.len,
                    };
                    multiply_singles(self.isa, &a, [ahead, back], arena)?
                }
                Held::Plain(numbers) => with_numbers!(numbers, |data| {
                    multiply(self.isa, alpha, self.plane(data, term.plane), ahead, back)
                }),
                Held::Scaled(lines) => {
                    let plane = Plane::new(lines, self.extent, term.plane);
                    multiply_scaled(self.isa, alpha, plane, [ahead, back], arena)?
                }
            }
        }
        Ok(())
    }

    fn interleaved<E: Entry>(
        &self,
        term: &Term,
        width: usize,
        ways: [Way; 2],
        arena: &mut Arena,
    ) -> Result<()> {
        let (isa, alpha, [mut ahead, mut back]) = (self.isa, term.sign * self.scale, ways);
        let room = arena.unfilled::<E>(WIDE_ROWS * self.extent.len)?;
        for first in (0..self.extent.rows).step_by(WIDE_ROWS) {
            let rows = match self.held {
                Held::Plain(numbers) => with_numbers!(numbers, |data| {
                    convert(
                        isa,
                        1.0,
                        self.plane(data, term.plane).below(first).top(WIDE_ROWS),
                        room,
                    )
                }),
                Held::Scaled(lines) => {
                    let rows = first..self.extent.rows.min(first + WIDE_ROWS);
                    unpack(isa, &Plane::new(lines, self.extent, term.plane), rows, room)
                }
            };
            if let Some((x, y)) = &mut ahead {
                strips::<E, false>(
                    isa,
                    alpha,
                    rows,
                    width,
                    Inputs::one(x.data),
                    Outputs::one(&mut y.data[first * width..]),
                );
            }
            if let Some((u, v)) = &mut back {
                strips::<E, true>(
                    isa,
                    alpha,
                    rows,
                    width,
                    Inputs::one(&u.data[first * width..]),
                    Outputs::one(v.data),
                );
            }
        }
        Ok(())
    }
}

/// Applies `alpha a` one way, and its transpose the other.
fn multiply<T: Real>(isa: Isa, alpha: f64, a: Rows<T>, ahead: Way, back: Way) {
    if ahead.iter().chain(&back).any(|way| way.0.starts.count() > 1) {
        ahead.into_iter().for_each(|(x, y)| dots(isa, alpha, a, x, y));
        return back.into_iter().for_each(|(u, v)| combine(isa, alpha, a, u, v));
    }
    match (
        ahead.map(|(x, y)| Flow { from: x.data, to: y.data }),
        back.map(|(u, v)| Flow { from: u.data, to: v.data }),
    ) {
        (Some(ahead), Some(back)) => sweep::<T, true, true>(isa, alpha, a, ahead, back),
        (Some(ahead), None) => sweep::<T, true, false>(isa, alpha, a, ahead, Flow::default()),
        (None, Some(back)) => sweep::<T, false, true>(isa, alpha, a, Flow::default(), back),
        (None, None) => {}
    }
}

/// Likewise in single precision, one vector at a time.
fn multiply_singles<T: Brief>(
    isa: Isa,
    a: &Scaled<T>,
    [mut ahead, mut back]: [Way; 2],
    arena: &mut Arena,
) -> Result<()> {
    let room = arena.unfilled(2 * (a.len / LANES + 1))?;
    let run = match (&ahead, &back) {
        (Some(_), Some(_)) => singles::sweep::<T, true, true>,
        (Some(_), None) => singles::sweep::<T, true, false>,
        (None, _) => singles::sweep::<T, false, true>,
    };
    for v in 0..ahead.iter().chain(&back).next().map_or(0, |way| way.0.starts.count()) {
        run(isa, a, flow(&mut ahead, v), flow(&mut back, v), room);
    }
    Ok(())
}

#[inline(always)]
fn flow<'w>(way: &'w mut Way, v: usize) -> Flow<'w> {
    match way {
        Some((x, y)) => Flow { from: &x.data[x.starts.at(v)..], to: &mut y.data[y.starts.at(v)..] },
        None => Flow::default(),
    }
}

fn multiply_scaled(
    isa: Isa,
    alpha: f64,
    plane: Plane,
    ways: [Way; 2],
    arena: &mut Arena,
) -> Result<()> {
    let [ahead, back] = ways;
    let Some(count) = ahead.iter().chain(&back).map(|way| way.0.starts.count()).next() else {
        return Ok(());
    };
    let (rows, columns) = (plane.rows.len(), plane.columns.len());
    let (forward, backward) =
        (count * usize::from(ahead.is_some()), count * usize::from(back.is_some()));
    let (mut x, y) =
        (Dense::unfilled(arena, forward, columns)?, Dense::zeros(arena, forward, rows)?);
    let (mut u, v) =
        (Dense::unfilled(arena, backward, rows)?, Dense::zeros(arena, backward, columns)?);
    if let Some((given, _)) = &ahead {
        plane.scale(isa, Side::Columns, given, &mut x);
    }
    if let Some((given, _)) = &back {
        plane.scale(isa, Side::Rows, given, &mut u);
    }
    let [long, short] = [x.len, y.len].map(|stride| Starts::Strided { count, stride });
    multiply(
        isa,
        alpha,
        plane.whole,
        (forward > 0).then(|| (Inputs::new(x.data, long), Outputs::new(y.data, short))),
        (backward > 0).then(|| (Inputs::new(u.data, short), Outputs::new(v.data, long))),
    );
    if let Some((_, wanted)) = ahead {
        plane.add(isa, Side::Rows, &y, wanted);
    }
    if let Some((_, wanted)) = back {
        plane.add(isa, Side::Columns, &v, wanted);
    }
    Ok(())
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
