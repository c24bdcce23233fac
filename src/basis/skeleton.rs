//! The skeleton of a reduced basis, and T, which turns values there into coefficients.
//!
//! The skeleton is a few points and all their images. Folding its values separates the classes,
//! so T is a small block per class. Its results are *sorted*: class by class, and not yet in the
//! basis's order of importance.

use super::grid::{CLASSES, fold};
use super::range::{Sampling, Span};
use super::{Basis, Reduced};
use crate::error::Result;
use crate::linalg::{Dense, Inputs, Outputs, Rows, Starts, axpy, combine, dot, dots, lq};
use crate::memory::Arena;
use crate::simd::{Isa, LANES, padded};

/// One class's view of the points that were picked.
struct Unseen<'a> {
    /// Orthonormal combinations of its functions, which the points tell apart.
    seen: Dense<'a>,
    /// At each point, the squares of what the functions have beyond those.
    squares: &'a mut [f64],
}

/// Picks points at which all classes are told apart well: each point makes the product of their
/// determinants as large as it can.
pub(super) fn pick<'w>(
    isa: Isa,
    spans: &[Span],
    points: usize,
    arena: &mut Arena<'w>,
) -> Result<&'w [usize]> {
    let (picked, mut count) = (arena.filled(points, 0)?, 0);
    let (arena, mut classes) = (&mut arena.scope(), heapless::Vec::<_, CLASSES>::new());
    for functions in spans.iter().map(|span| span.functions) {
        let squares = arena.filled(points, 0.0)?;
        for row in (0..functions.count()).map(|i| functions.row(i)) {
            squares.iter_mut().zip(row).for_each(|(square, value)| *square += value * value);
        }
        let seen = Dense { count: 0, ..Dense::zeros(arena, functions.count(), functions.count())? };
        classes.extend([(functions, Unseen { seen, squares })]);
    }
    let (merits, values, overlaps) = (
        arena.filled(points, 1.0)?,
        arena.filled(padded(points), 0.0)?,
        arena.filled(points, 0.0)?,
    );
    loop {
        classes.retain(|(functions, unseen)| unseen.seen.count < functions.count());
        if classes.is_empty() || count == points {
            return Ok(&picked[..count]);
        }
        merits.fill(1.0);
        for (_, Unseen { squares, .. }) in &classes {
            merits
                .iter_mut()
                .zip(&**squares)
                .for_each(|(merit, square)| *merit *= square.max(1e-12));
        }
        picked[..count].iter().for_each(|&p| merits[p] = 0.0);
        let best = (0..points).fold(0, |best, p| if merits[p] > merits[best] { p } else { best });
        (picked[count], count) = (best, count + 1);
        for (functions, Unseen { seen, squares }) in &mut classes {
            // A class that gains next to nothing here waits for a better point.
            if squares[best] < 1e-3 * squares.iter().fold(0.0, |most, square| square.max(most)) {
                continue;
            }
            let (done, rest) = seen.data.split_at_mut(seen.count * seen.len);
            let (done, row) = (Rows::new(done, seen.count, seen.len), &mut rest[..seen.len]);
            (0..functions.count()).for_each(|i| row[i] = functions.row(i)[best]);
            overlaps[..seen.count].fill(0.0);
            dots(isa, 1.0, done, Inputs::one(row), Outputs::one(overlaps));
            combine(isa, -1.0, done, Inputs::one(overlaps), Outputs::one(row));
            let scale = 1.0 / libm::sqrt(dot(row, row)).max(1e-150);
            row.iter_mut().for_each(|x| *x *= scale);
            values.fill(0.0);
            combine(isa, 1.0, *functions, Inputs::one(row), Outputs::one(values));
            squares.iter_mut().zip(&*values).for_each(|(square, value)| *square -= value * value);
            seen.count += 1;
        }
    }
}

/// The block of T for the first `rank` of a class's `functions`, transposed. It fits all the
/// functions by least squares; those beyond the rank only make the others accurate.
pub(super) fn weights<'w>(
    isa: Isa,
    sampling: &Sampling,
    functions: Rows,
    rank: usize,
    picked: &[usize],
    arena: &mut Arena<'w>,
) -> Result<&'w [f64]> {
    let (mut weights, arena) = (Dense::zeros(arena, picked.len(), rank)?, &mut arena.scope());
    let mut values = Dense::zeros(arena, functions.count(), picked.len())?;
    for i in 0..values.count {
        values
            .row_mut(i)
            .iter_mut()
            .zip(picked)
            .for_each(|(value, &p)| *value = functions.row(i)[p]);
    }
    // With the values as L Q, T = L⁻ᵀ Q. Row j of Q turns into the row of T for pivot j.
    let fit = lq(isa, &mut values, 1e-20, arena)?;
    for (j, &pivot) in fit.pivots.iter().enumerate().rev() {
        let (column, (row, solved)) =
            (fit.lt.row(j), fit.q.data[j * fit.q.len..].split_at_mut(fit.q.len));
        for (solved, &later) in solved.chunks(fit.q.len).zip(&fit.pivots[j + 1..]) {
            axpy(-column[later], solved, row);
        }
        row.iter_mut().for_each(|t| *t /= column[pivot]);
        for (k, &p) in picked.iter().enumerate().filter(|_| pivot < rank) {
            weights.row_mut(k)[pivot] = row[k] * sampling.roots[p] / sampling.folds.count() as f64;
        }
    }
    Ok(weights.data)
}

impl Reduced<'_> {
    /// The length of a sorted row. A class's block is padded, and so reaches into the next.
    pub(super) fn sorted_len(&self) -> usize {
        padded(self.rank) + LANES
    }

    /// Adds `values Tᵀ` to the sorted rows of `out`. Each row of `values` is a function on the
    /// skeleton, and is overwritten.
    pub(super) fn fit_rows(&self, isa: Isa, values: &mut Dense, out: &mut Dense) {
        let run = padded(self.points.len());
        fold(isa, values.data, self.classes.len(), run);
        let (from, to) =
            (values.rows().starts(), Starts::Strided { count: values.count, stride: out.len });
        for (c, class) in self.classes.iter().enumerate().filter(|(_, class)| class.rank() > 0) {
            let (from, to) = (
                Inputs::new(&values.data[c * run..], from),
                Outputs::new(&mut out.data[class.first..], to),
            );
            combine(isa, 1.0, class.block(class.weights), from, to);
        }
    }

    /// Adds `T values` to `out`, a row per function in sorted order. `values` holds the points
    /// from `first` on, image by image, in rows that are `stride` apart; it is overwritten.
    pub(super) fn fit_columns(
        &self,
        isa: Isa,
        first: usize,
        values: &mut [f64],
        stride: usize,
        out: &mut Dense,
    ) {
        let run = values.len() / self.classes.len();
        fold(isa, values, self.classes.len(), run);
        for (class, values) in
            self.classes.iter().zip(values.chunks(run)).filter(|(class, _)| class.rank() > 0)
        {
            let (count, width) = (class.rank(), padded(class.rank()));
            let from = Inputs::columns(&class.weights[first * width..], count, width);
            let to = Outputs::new(
                &mut out.data[class.first * out.len..],
                Starts::Strided { count, stride: out.len },
            );
            combine(isa, 1.0, Rows::strided(values, run / stride, out.len, stride), from, to);
        }
    }
}

impl Basis<'_> {
    /// The memory that [`Self::fit`] takes for so many `functions`.
    pub fn fit_bytes(&self, functions: usize) -> usize {
        Dense::bytes(functions, self.width() + LANES)
    }

    /// Calls `set(k, i, c)` with coefficient i of the function whose values on the skeleton are
    /// row k of `values`. Those are overwritten.
    #[inline]
    pub fn fit(
        &self,
        isa: Isa,
        values: &mut Dense,
        arena: &mut Arena,
        mut set: impl FnMut(usize, usize, f64),
    ) -> Result<()> {
        let Some(reduced) = &self.reduced else {
            (0..values.count)
                .for_each(|k| (0..self.rank()).for_each(|i| set(k, i, values.row(k)[i])));
            return Ok(());
        };
        let mut arena = arena.scope();
        let mut sorted = Dense::zeros(&mut arena, values.count, reduced.sorted_len())?;
        reduced.fit_rows(isa, values, &mut sorted);
        for k in 0..values.count {
            reduced.places.iter().zip(sorted.row(k)).for_each(|(&i, &c)| set(k, i as usize, c));
        }
        Ok(())
    }
}
