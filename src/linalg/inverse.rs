//! Inverses by blocked Gauss–Jordan elimination with row pivoting, and interpolative decompositions.

use super::lq::lq_within;
use super::{Complex, Dense, Split, modulus};
use crate::error::Result;
use crate::memory::Arena;
use crate::simd::Isa;

/// Columns that are eliminated among themselves, before one product updates the others.
const PANEL: usize = 16;

/// Rows whose products with all before them are taken at once.
const BAND: usize = 24;

/// A pivot below the first share of the largest entry is rounding, and gives way to the second.
const LOST: [f64; 2] = [1e-14, 1e-9];

/// Products of rows resolve an error whose square is this share of the matrix's. They are several times faster
/// than orthogonalising the rows.
const SQUARES: f64 = 1e-13;

pub(crate) struct Pivots<'a> {
    /// Their moduli; 0 for each that had to be replaced.
    pub sizes: &'a mut [f64],
    /// A logarithm of the determinant.
    pub logarithm: Complex,
}

/// A matrix's rows are `weights`ᵀ times its `skeleton`'s, for those that are `redundant`.
pub(crate) struct Interpolation<'a> {
    pub skeleton: &'a [usize],
    pub redundant: &'a [usize],
    pub weights: Split<'a>,
}

impl Split<'_> {
    /// Inverts a square matrix in place; or, if it is singular, one that is close to it.
    pub fn invert<'w>(&mut self, isa: Isa, arena: &mut Arena<'w>) -> Result<Pivots<'w>> {
        let (n, parts, len) = (self.count(), self.parts, self.dense.len);
        let mut pivots = Pivots { sizes: arena.filled(n, 0.0)?, logarithm: Complex::ZERO };
        let largest = self.dense.data.iter().fold(0.0, |most, x| x.abs().max(most));
        let (largest, arena) = (if largest > 0.0 { largest } else { 1.0 }, &mut arena.scope());
        let (swaps, column) = (arena.filled(n, 0)?, arena.unfilled(len)?);
        for first in (0..n).step_by(PANEL) {
            let (count, arena) = (PANEL.min(n - first), &mut arena.scope());
            let mut panel = Split::zeros(arena, count, n, parts)?;
            (0..n).for_each(|i| (0..count).for_each(|c| panel.set(c, i, self.get(i, first + c))));
            for (c, k) in (first..first + count).enumerate() {
                let size = |i: usize| (i, panel.get(c, i).l1_norm());
                let best = (k..n).map(size).fold(size(k), |a, b| if b.1 > a.1 { b } else { a }).0;
                swaps[k] = best;
                if best != k {
                    let (low, high) = self.dense.data.split_at_mut(best * len);
                    low[k * len..][..len].swap_with_slice(&mut high[..len]);
                    panel.dense.data.chunks_mut(len / parts).for_each(|run| run.swap(k, best));
                }
                let mut pivot = panel.get(c, k);
                match modulus(pivot) {
                    size if size < LOST[0] * largest => pivot = (LOST[1] * largest).into(),
                    size => pivots.sizes[k] = size,
                }
                let Complex { re, im } = if best == k { pivot } else { -pivot };
                pivots.logarithm += Complex::new(libm::log(modulus(pivot)), libm::atan2(im, re));
                column.copy_from_slice(panel.dense.row(c));
                panel.dense.row_mut(c).fill(0.0);
                panel.set(c, k, Complex::ONE);
                let inverse = (pivot / largest).inv() / largest;
                for other in 0..count {
                    let factor = panel.get(other, k) * inverse;
                    panel.add_row(other, -factor, column);
                    panel.set(other, k, factor);
                }
            }
            let old = Split::gathered(isa, self.rows(), first..first + count, arena)?;
            self.dense.part_mut(first, count).data.fill(0.0);
            let factors = panel.transposed(arena)?;
            self.add_product(isa, 1.0, factors.rows(), old.rows(), arena)?;
            self.set_transposed(first, panel.rows(), |_| 1.0);
        }
        for run in self.dense.data.chunks_mut((len / parts).max(1)) {
            (0..n).rev().for_each(|k| run.swap(k, swaps[k]));
        }
        Ok(pivots)
    }

    /// The Lᵀ and the pivots of an LQ factorisation, from the products of the rows.
    fn cholesky<'w>(
        &self,
        isa: Isa,
        tail: f64,
        arena: &mut Arena<'w>,
    ) -> Result<(Split<'w>, &'w [usize])> {
        let (n, parts, run) = (self.count(), self.parts, self.run());
        let (mut lt, pivots) = (Split::zeros(arena, n, n, parts)?, arena.filled(n, 0)?);
        let arena = &mut arena.scope();
        let mut products = Split::zeros(arena, n, n, parts)?;
        for first in (0..n).step_by(BAND) {
            let (count, arena) = (BAND.min(n - first), &mut arena.scope());
            let band = Split::gathered(isa, self.rows(), first..first + count, arena)?;
            for row in band.dense.data.chunks_mut((parts * run).max(1)) {
                row[run..].iter_mut().for_each(|imaginary| *imaginary = -*imaginary);
            }
            let lower = self.rows().part(0, first + count);
            products.part_mut(first, count).add_dots(isa, 1.0, band.rows(), lower, arena)?;
            for (i, j) in (first..first + count).flat_map(|i| (0..first).map(move |j| (i, j))) {
                products.set(j, i, products.get(i, j).conj());
            }
        }
        let (norms, mut rank) = (arena.build(n, |i| products.get(i, i).re)?, 0);
        while rank < n && norms.iter().sum::<f64>() > tail {
            let pivot = (0..n).fold(0, |best, i| if norms[i] > norms[best] { i } else { best });
            let (mut row, arena) = (products.part_mut(pivot, 1), &mut arena.scope());
            let mut known = Split::zeros(arena, 1, rank, parts)?;
            (0..rank).for_each(|s| known.set(0, s, lt.get(s, pivot).conj()));
            row.add_product(isa, -1.0, known.rows(), lt.rows().part(0, rank), arena)?;
            lt.add_row(rank, (1.0 / libm::sqrt(norms[pivot])).into(), row.dense.data);
            (0..n).for_each(|i| norms[i] = (norms[i] - lt.get(rank, i).norm_sqr()).max(0.0));
            (norms[pivot], pivots[rank], rank) = (0.0, pivot, rank + 1);
        }
        let dense =
            Dense { data: &mut lt.dense.data[..rank * lt.dense.len], count: rank, ..lt.dense };
        Ok((Split { dense, width: n, parts }, &pivots[..rank]))
    }

    /// Picks rows that span the others, but for an error with the squared norm `tail`. This matrix is
    /// overwritten.
    pub fn interpolate<'w>(
        &mut self,
        isa: Isa,
        tail: f64,
        arena: &mut Arena<'w>,
    ) -> Result<Interpolation<'w>> {
        let (n, parts, norm) = (self.count(), self.parts, self.norm());
        let (lt, skeleton) = match tail >= SQUARES * norm * norm {
            true => self.cholesky(isa, tail, arena)?,
            false => {
                let (run, limit) = ((parts == 2).then(|| self.run()), parts * n.min(self.width));
                let factors = lq_within(isa, &mut self.dense, tail, run, limit, arena)?;
                let rank = factors.rank() / parts;
                // A row of Lᵀ and the next are one complex row.
                let dense = Dense { count: rank, len: parts * factors.lt.len, ..factors.lt };
                (
                    Split { dense, width: n, parts },
                    &*arena.build(rank, |s| factors.pivots[parts * s])?,
                )
            }
        };
        let (rank, others) = (skeleton.len(), (0..n).filter(|i| !skeleton.contains(i)));
        let redundant = &*arena.collect(|emit| others.clone().for_each(emit))?;
        // Lᵀ is triangular on the skeleton's columns.
        let mut weights = lt.columns(redundant, arena)?;
        let row = arena.unfilled(weights.dense.len)?;
        for s in (0..rank).rev() {
            let diagonal = lt.get(s, skeleton[s]).re;
            weights.dense.row_mut(s).iter_mut().for_each(|weight| *weight /= diagonal);
            row.copy_from_slice(weights.dense.row(s));
            (0..s).for_each(|above| weights.add_row(above, -lt.get(above, skeleton[s]), row));
        }
        Ok(Interpolation { skeleton, redundant, weights })
    }
}
