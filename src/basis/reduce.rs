//! Compression of a level: the most important functions of all classes make the reduced basis.

use super::chebyshev::Tensor;
use super::grid::CLASSES;
use super::polynomials::{expand, prune};
use super::range::{Sampling, Span};
use super::skeleton::{pick, weights};
use super::symmetry::Turn;
use super::{Basis, Class, FarField, Reduced};
use crate::error::Result;
use crate::linalg::Dense;
use crate::memory::Arena;
use crate::simd::padded;
use crate::tuned::budget::PRUNING_SHARE;

/// A function of a class.
#[derive(Clone, Copy, Default)]
struct Candidate {
    /// No more than that of any before it in its class.
    energy: f64,
    class: usize,
    number: usize,
    /// The energy of this one and all less important ones.
    tail: f64,
}

/// The functions of all classes, by importance.
fn candidates<'w>(spans: &[Span], arena: &mut Arena<'w>) -> Result<&'w [Candidate]> {
    let all = arena.collect(|emit| {
        for (class, span) in spans.iter().enumerate() {
            let mut energy = f64::INFINITY;
            for (number, &own) in span.energies.iter().enumerate() {
                energy = energy.min(own);
                emit(Candidate { energy, class, number, tail: own });
            }
        }
    })?;
    all.sort_unstable_by(|a, b| {
        b.energy.total_cmp(&a.energy).then((a.number, a.class).cmp(&(b.number, b.class)))
    });
    all.iter_mut().rev().fold(spans.iter().map(|span| span.rest).sum(), |tail: f64, candidate| {
        candidate.tail += tail;
        candidate.tail
    });
    Ok(all)
}

/// How many `candidates` leave at most `tolerance`. Functions that a swap mixes have one energy,
/// and are not parted.
fn rank_within(candidates: &[Candidate], tolerance: f64) -> usize {
    let enough = |&rank: &usize| {
        let next = candidates[rank];
        next.tail <= tolerance * tolerance && next.energy < 0.99 * candidates[rank - 1].energy
    };
    (1..candidates.len()).find(enough).unwrap_or(candidates.len())
}

impl FarField<'_> {
    /// About the most memory that [`Self::reduce`] takes.
    pub fn reduction_bytes(&self, arena: &mut Arena) -> Result<usize> {
        Ok(self.range_bytes(&self.interpolation(arena)?))
    }

    pub fn reduce<'w>(&self, arena: &mut Arena<'w>) -> Result<Basis<'w>> {
        let (isa, tensor) = (self.isa, self.interpolation(arena)?);
        let sampling = self.sampling(tensor, arena)?;
        let spans = self.spans(&sampling, arena)?;
        let candidates = candidates(&spans, arena)?;
        let rank = padded(rank_within(candidates, self.tolerance)).min(candidates.len());
        let leading = rank_within(candidates, self.one_sided).min(rank);
        let (mut classes, mut first) = (heapless::Vec::<Class, CLASSES>::new(), 0);
        for c in 0..spans.len() {
            let end =
                first + candidates[..rank].iter().filter(|candidate| candidate.class == c).count();
            classes.extend([Class {
                parity: sampling.folds.parity(c),
                first,
                end,
                ..Class::default()
            }]);
            first = end;
        }
        let places = arena.filled(rank, 0)?;
        for (place, candidate) in candidates[..rank].iter().enumerate() {
            places[classes[candidate.class].first + candidate.number] = place as u32;
        }
        let picked = pick(isa, &spans, sampling.points.len(), arena)?;
        for (class, span) in classes.iter_mut().zip(&spans) {
            class.weights = weights(isa, &sampling, span.functions, class.rank(), picked, arena)?;
        }
        self.add_swaps(&sampling, &spans, &mut classes, arena)?;
        let lengths = self.add_polynomials(&sampling, &spans, &mut classes, arena)?;
        let points = arena.build(picked.len(), |k| sampling.points[picked[k]])?;
        let (classes, folds) = (arena.copy(&classes)?, sampling.folds);
        let reduced =
            Reduced { rank, leading, uninherited: 0, folds, places, classes, lengths, points };
        Ok(Basis { tensor, reduced: Some(reduced), bands: None })
    }

    fn add_swaps<'w>(
        &self,
        sampling: &Sampling,
        spans: &[Span],
        classes: &mut [Class<'w>],
        arena: &mut Arena<'w>,
    ) -> Result<()> {
        for (c, swap) in (0..classes.len())
            .flat_map(|c| self.symmetry.swaps().skip(1).map(move |swap| (c, swap)))
        {
            let target = sampling.folds.class(Turn::swap(swap).parity(classes[c].parity));
            let (count, len) = (classes[c].rank(), classes[target].rank());
            let (mut block, arena) = (Dense::zeros(arena, count, len)?, &mut arena.scope());
            let swapped = sampling.swap(spans[c].functions.top(count), swap, arena)?;
            block.add_dots(self.isa, 1.0, swapped.rows(), spans[target].functions.top(len));
            classes[c].swaps[swap] = block.data;
        }
        Ok(())
    }

    /// Returns the lengths of the lines of terms.
    fn add_polynomials<'w>(
        &self,
        sampling: &Sampling,
        spans: &[Span],
        classes: &mut [Class<'w>],
        arena: &mut Arena<'w>,
    ) -> Result<&'w [u8]> {
        let mut all = heapless::Vec::<Dense, CLASSES>::new();
        for (c, class) in classes.iter().enumerate() {
            all.extend([expand(self.isa, sampling, c, &spans[c], class.rank(), arena)?]);
        }
        let budget = PRUNING_SHARE * self.tolerance * self.tolerance;
        let (lengths, tensor): (_, &Tensor) =
            (prune(sampling, spans, &all, budget, arena)?, &sampling.tensor);
        let kept = (0..tensor.len())
            .filter(|j| j % tensor.counts[2] < lengths[j / tensor.counts[2]] as usize);
        let terms = &*arena
            .collect(|emit| kept.clone().for_each(|j| emit(sampling.term(tensor.indices(j)))))?;
        for (c, (class, Dense { data, len, .. })) in classes.iter_mut().zip(all).enumerate() {
            let own = (0..terms.len()).filter(|&t| terms[t].0 == c);
            class.terms = arena.collect(|emit| own.clone().for_each(|t| emit(t as u32)))?;
            for (to, row) in own.map(|t| terms[t].1).enumerate() {
                data.copy_within(row * len..(row + 1) * len, to * len);
            }
            class.coefficients = &data[..class.terms.len() * len];
        }
        Ok(lengths)
    }
}
