//! A reduced basis in products of Chebyshev polynomials, its *terms*: the matrix C, with a row per
//! term and a column per function. A term has a parity, so C is a small block per class.

use super::Basis;
use super::chebyshev::lagrange_coefficient;
use super::range::{Sampling, Span};
use crate::error::Result;
use crate::linalg::{Dense, Inputs, Outputs, Rows, Starts, combine, spread};
use crate::memory::{Arena, bytes_of};
use crate::simd::{Isa, Lanes, padded};

/// The coefficients of the first `rank` functions of a class, with a row for each of its terms.
pub(super) fn expand<'w>(
    isa: Isa,
    sampling: &Sampling,
    class: usize,
    span: &Span,
    rank: usize,
    arena: &mut Arena<'w>,
) -> Result<Dense<'w>> {
    let Sampling { tensor, folds, roots, .. } = *sampling;
    let mut values = Dense::transposed(span.functions.top(rank), roots.len(), arena)?;
    (0..roots.len())
        .for_each(|p| values.row_mut(p).iter_mut().for_each(|value| *value /= roots[p]));
    let arena = &mut arena.scope();
    let (result, mut len) = (Dense::unfilled(arena, values.count, values.len)?, values.data.len());
    for axis in (0..3).filter(|_| rank > 0) {
        let (whole, halved) = (tensor.counts[axis], folds.along(axis));
        let (n, odd) = (whole >> halved, usize::from(folds.parity(class) >> axis & 1));
        let transform = arena
            .build(n * n, |t| lagrange_coefficient(whole, t % n, ((t / n) << halved) + odd))?;
        len /= n;
        result.data.fill(0.0);
        for (from, to) in values.data.chunks(n * len).zip(result.data.chunks_mut(n * len)) {
            let (from, factors) = (
                Rows::new(from, n, len),
                Inputs::new(transform, Starts::Strided { count: n, stride: n }),
            );
            combine(isa, (1 + halved) as f64, from, factors, Outputs::new(to, from.starts()));
        }
        values.data.copy_from_slice(result.data);
    }
    Ok(values)
}

impl Sampling<'_> {
    /// The class of the term with these degrees, and its row there.
    pub(super) fn term(&self, degrees: [usize; 3]) -> (usize, usize) {
        let counts = self.folds.part(&self.tensor).counts;
        let row = (0..3).fold(0, |row, a| row * counts[a] + (degrees[a] >> self.folds.along(a)));
        (self.folds.class((0..3).map(|a| (degrees[a] as u8 & 1) << a).sum()), row)
    }
}

/// Drops the highest terms along z while the loss, with each function weighted by its energy,
/// stays within `budget`. Returns how many are left in each line.
pub(super) fn prune<'w>(
    sampling: &Sampling,
    spans: &[Span],
    coefficients: &[Dense],
    budget: f64,
    arena: &mut Arena<'w>,
) -> Result<&'w [u8]> {
    let (tensor, [nx, ny, nz]) = (&sampling.tensor, sampling.tensor.counts);
    let (lengths, arena) = (arena.filled(nx * ny, nz as u8)?, &mut arena.scope());
    // The loss of each term, and the greatest loss of those above it in its line.
    let losses = arena.build(tensor.len(), |j| {
        let (degrees, (class, row)) = (tensor.indices(j), sampling.term(tensor.indices(j)));
        let squares = coefficients[class].row(row).iter().zip(spans[class].energies);
        let loss: f64 = squares.map(|(c, energy)| c * c * energy).sum();
        (loss * degrees.iter().map(|&i| if i == 0 { 1.0 } else { 0.5 }).product::<f64>(), 0.0, j)
    })?;
    for line in losses.chunks_mut(nz) {
        line.iter_mut().rev().fold(0.0f64, |most, term| {
            term.1 = most.max(term.0);
            term.1
        });
    }
    losses.sort_unstable_by(|a, b| a.1.total_cmp(&b.1).then(b.2.cmp(&a.2)));
    let mut spent = 0.0;
    for &(loss, _, j) in losses.iter().filter(|term| term.2 > 0) {
        spent += loss;
        if spent > budget {
            break;
        }
        lengths[j / nz] -= 1;
    }
    Ok(lengths)
}

impl Basis<'_> {
    /// The number of terms in use.
    pub fn terms(&self) -> usize {
        self.reduced.map_or(self.tensor.len(), |reduced| {
            reduced.classes.iter().map(|class| class.terms.len()).sum()
        })
    }

    /// The numbers in the blocks of C.
    pub fn polynomial_len(&self) -> usize {
        self.classes().iter().map(|class| class.coefficients.len()).sum()
    }

    /// The memory that [`Self::contract`] and [`Self::spread`] take.
    pub fn contraction_bytes(&self) -> usize {
        bytes_of::<Lanes>(self.terms() + self.width())
    }

    /// Calls `set(i, c)` with coefficient i of Cᵀ m, for eight vectors m of `moments` at once.
    #[inline]
    pub fn contract(
        &self,
        isa: Isa,
        moments: impl Fn(usize) -> Lanes,
        arena: &mut Arena,
        mut set: impl FnMut(usize, &Lanes),
    ) -> Result<()> {
        let Some(reduced) = &self.reduced else {
            (0..self.rank()).for_each(|i| set(i, &moments(i)));
            return Ok(());
        };
        for class in reduced.classes.iter().filter(|class| class.rank() > 0) {
            let mut arena = arena.scope();
            let from = arena.build(class.terms.len(), |t| moments(class.terms[t] as usize))?;
            let to = arena.filled(padded(class.rank()), Lanes::ZERO)?;
            spread::<true>(isa, class.block(class.coefficients), from, to);
            reduced.places[class.sorted()].iter().zip(to).for_each(|(&i, c)| set(i as usize, c));
        }
        Ok(())
    }

    /// Calls `set(term, p)` with the terms of the polynomials C c that are not zero, for eight
    /// vectors c of `coefficients` at once. The basis must be reduced.
    #[inline]
    pub fn spread(
        &self,
        isa: Isa,
        coefficients: impl Fn(usize) -> Lanes,
        arena: &mut Arena,
        mut set: impl FnMut(usize, &Lanes),
    ) -> Result<()> {
        let Some(reduced) = &self.reduced else { return Ok(()) };
        for class in reduced.classes.iter().filter(|class| class.rank() > 0) {
            let (mut arena, places) = (arena.scope(), &reduced.places[class.sorted()]);
            let from = arena.build(padded(class.rank()), |k| {
                places.get(k).map_or(Lanes::ZERO, |&i| coefficients(i as usize))
            })?;
            let to = arena.filled(class.terms.len(), Lanes::ZERO)?;
            spread::<false>(isa, class.block(class.coefficients), from, to);
            class.terms.iter().zip(to).for_each(|(&term, p)| set(term as usize, p));
        }
        Ok(())
    }
}
