//! Compression of a level: the reduced basis, with its skeleton.
//!
//! Far-field functions are sampled at the interpolation points, weighted so that Euclidean
//! norms are root mean squares over the box. Batches of them extend an orthonormal range until
//! fresh ones already lie in it. A QLP factorisation of all samples orders the range by
//! importance, and pivoting picks as many skeleton points as the range has dimensions. The
//! basis is the leading part of the range; the rest only makes the skeleton accurate.

use super::chebyshev::{Tensor, lagrange_coefficient};
use super::{Basis, FarField, Reduced, pack};
use crate::error::Result;
use crate::linalg::{Dense, Inputs, Lq, Outputs, Rows, Starts, axpy, combine, dot, lq};
use crate::memory::Arena;
use crate::simd::{LANES, Lanes, Triple, padded};

/// Functions per batch. More make the products faster, and the range larger than it need be.
const BATCH: usize = 48;
/// How much finer than the tolerance the range is, since fitting on a skeleton magnifies what
/// the range leaves out.
const RANGE_MARGIN: f64 = 0.2;
/// Samples per dimension of the range, so that their ranking holds for unseen functions too.
const OVERSAMPLING: usize = 3;

/// The sampled functions in an orthonormal basis of their span.
struct Span<'a> {
    basis: Dense<'a>,
    /// A row per function.
    coordinates: Dense<'a>,
    samples: usize,
}

impl FarField<'_> {
    /// The most dimensions that a range may have. Solutions of a scalar equation need about
    /// n² for n points per axis, and arbitrary smooth kernels about n³/6.
    fn capacity(&self, tensor: &Tensor) -> usize {
        let n = tensor.counts.into_iter().max().unwrap_or(1);
        tensor.len().min(5 * n * n + 2 * BATCH)
    }

    pub fn reduce<'w>(&self, arena: &mut Arena<'w>) -> Result<Basis<'w>> {
        let (isa, tensor) = (self.isa, self.interpolation(arena)?);
        let k = tensor.len();
        let roots = self.root_weights(&tensor, arena)?;
        let range = self.range(&tensor, roots, arena)?;
        let budget = self.tolerance * self.tolerance * range.samples as f64;

        let mut transposed = transpose(range.coordinates.rows(), range.basis.count, arena)?;
        let mut first = lq(isa, &mut transposed, 0.0, arena)?;
        let order = lq(isa, &mut first.lt, budget * RANGE_MARGIN * RANGE_MARGIN, arena)?;
        let size = order.rank();
        let energy = arena.build(size, |i| dot(order.lt.row(i), order.lt.row(i)))?;
        let rank_within = |tolerance: f64| {
            let budget = tolerance * tolerance * range.samples as f64;
            let fits =
                |&rank: &usize| order.residual + energy[rank..].iter().sum::<f64>() <= budget;
            (0..size).find(fits).unwrap_or(size).max(1)
        };
        let rank = padded(rank_within(self.tolerance));
        let leading = rank_within(self.one_sided).min(rank);
        let mut ordered = Dense::zeros(arena, size, k)?;
        ordered.add_product(isa, 1.0, order.q.rows(), range.basis.rows());

        let mut by_point = transpose(ordered.rows(), k, arena)?;
        let fit = lq(isa, &mut by_point, 1e-20, arena)?;
        let skeleton =
            arena.build(fit.rank().max(1), |j| tensor.node(*fit.pivots.get(j).unwrap_or(&0)))?;
        let weights = skeleton_weights(&fit, roots, rank, size, arena)?;

        let mut values = Dense::zeros(arena, k, rank)?;
        for (i, nu) in (0..rank.min(size)).flat_map(|i| (0..k).map(move |nu| (i, nu))) {
            values.row_mut(nu)[i] = ordered.row(i)[nu] / roots[nu];
        }
        self.expand(&tensor, &mut values, arena)?;
        let lengths = prune(&tensor, &mut values, energy, 0.1 * budget, arena)?;
        let coefficients = &values.data[..values.count * rank];
        let reduced =
            Reduced { rank, leading, lengths, coefficients, skeleton, weights: weights.data };
        Ok(Basis { tensor, reduced: Some(reduced) })
    }

    /// The square roots of weights, summing to 1, for the interpolation points.
    fn root_weights<'w>(&self, tensor: &Tensor, arena: &mut Arena<'w>) -> Result<&'w [f64]> {
        let mut axes: [&[f64]; 3] = [&[]; 3];
        for (axis, &n) in tensor.counts.iter().enumerate() {
            let densities = arena.build(n, |nu| self.density(tensor, axis, nu))?;
            let total: f64 = densities.iter().sum();
            densities.iter_mut().for_each(|density| *density = libm::sqrt(*density / total));
            axes[axis] = densities;
        }
        let root = |j| tensor.indices(j).iter().zip(axes).map(|(&nu, axis)| axis[nu]).product();
        Ok(arena.build(tensor.len(), root)?)
    }

    fn range<'w>(&self, tensor: &Tensor, roots: &[f64], arena: &mut Arena<'w>) -> Result<Span<'w>> {
        let (isa, k, capacity) = (self.isa, tensor.len(), self.capacity(tensor));
        let planes = self.kernel.pattern().planes();
        // A batch of a kernel with many planes holds few partners, so it takes more to see them all.
        let spare = 4 * BATCH * planes.div_ceil(2);
        let (per_batch, limit) = (BATCH / planes, (OVERSAMPLING + 1) * capacity + spare);
        let mut basis = Dense::unfilled(arena, capacity, k)?;
        let mut coordinates = Dense::unfilled(arena, limit, capacity)?;
        let mut arena = arena.scope();
        let points: &[Triple] = pack(k, |j| tensor.node(j), &mut arena)?;
        let values = arena.unfilled::<Lanes>(planes * points.len())?;
        let (mut rank, mut rows, mut samples, mut misses) = (0, 0, 0, [f64::INFINITY; 2]);
        let allowed = libm::pow(self.tolerance * RANGE_MARGIN, 2.0) * per_batch as f64;
        while misses[0] + misses[1] > 2.0 * allowed || rows < OVERSAMPLING * rank {
            let mut arena = arena.scope();
            let mut batch = Dense::zeros(&mut arena, per_batch * planes, k)?;
            if rows + batch.count > limit {
                // Rare partners keep adding a little. Within the tolerance itself, the check
                // against the problem's own points decides.
                if (misses[0] + misses[1]) * RANGE_MARGIN * RANGE_MARGIN <= 2.0 * allowed {
                    break;
                }
                return Err(self.too_rough());
            }
            for sample in batch.data.chunks_mut(planes * padded(k)) {
                let weight = self.sample(samples, points, values)?;
                let planes = Lanes::flat::<f64>(values).chunks(padded(k));
                for (row, plane) in sample.chunks_mut(padded(k)).zip(planes) {
                    (0..k).for_each(|nu| row[nu] = weight * roots[nu] * plane[nu]);
                }
                samples += 1;
            }
            let mut found = Dense::zeros(&mut arena, batch.count, capacity)?;
            found.add_dots(isa, 1.0, batch.rows(), basis.top(rank));
            batch.add_product(isa, -1.0, found.rows(), basis.top(rank));
            misses = [misses[1], dot(batch.data, batch.data)];
            let mut new = lq(isa, &mut batch, 0.4 * allowed, &mut arena)?;
            if rank + new.rank() > capacity {
                return Err(self.too_rough());
            }
            // The new directions were small differences, so they need orthogonalising again.
            new.q.remove(isa, basis.top(rank), &mut arena)?;
            for j in 0..new.rank() {
                basis.row_mut(rank).copy_from_slice(new.q.row(j));
                (0..found.count).for_each(|i| found.row_mut(i)[rank] = new.lt.row(j)[i]);
                rank += 1;
            }
            coordinates.data[rows * found.len..][..found.data.len()].copy_from_slice(found.data);
            rows += found.count;
        }
        (basis.count, coordinates.count) = (rank, rows);
        Ok(Span { basis, coordinates, samples })
    }

    /// Turns values at the interpolation points, a row per point, into Chebyshev coefficients.
    fn expand(&self, tensor: &Tensor, values: &mut Dense, arena: &mut Arena) -> Result<()> {
        let mut arena = arena.scope();
        let result = Dense::unfilled(&mut arena, values.count, values.len)?;
        let used = values.count * values.len;
        let mut len = used;
        for n in tensor.counts {
            let transform = arena.build(n * n, |t| lagrange_coefficient(n, t % n, t / n))?;
            len /= n;
            result.data.fill(0.0);
            for (from, to) in values.data.chunks(n * len).zip(result.data.chunks_mut(n * len)) {
                let from = Rows::new(from, n, len);
                let factors = Inputs::new(transform, Starts::Strided { count: n, stride: n });
                combine(self.isa, 1.0, from, factors, Outputs::new(to, from.starts()));
            }
            values.data[..used].copy_from_slice(result.data);
        }
        Ok(())
    }
}

/// The first `columns` columns of `a`, as rows.
fn transpose<'w>(a: Rows, columns: usize, arena: &mut Arena<'w>) -> Result<Dense<'w>> {
    let mut result = Dense::zeros(arena, columns, a.count())?;
    for first in (0..a.count()).step_by(LANES) {
        for j in 0..columns {
            (first..a.count().min(first + LANES)).for_each(|i| result.row_mut(j)[i] = a.row(i)[j]);
        }
    }
    Ok(result)
}

/// The first `rank` rows of T = Qᵀ L⁻¹ diag(roots), where L Q is the range, of `size`
/// dimensions, at the skeleton.
fn skeleton_weights<'w>(
    fit: &Lq,
    roots: &[f64],
    rank: usize,
    size: usize,
    arena: &mut Arena<'w>,
) -> Result<Dense<'w>> {
    let mut transposed = Dense::zeros(arena, fit.rank().max(1), rank)?;
    for j in (0..fit.rank()).rev() {
        let (column, (row, solved)) =
            (fit.lt.row(j), transposed.data[j * rank..].split_at_mut(rank));
        row[..rank.min(size)].copy_from_slice(&fit.q.row(j)[..rank.min(size)]);
        for (later, &pivot) in solved.chunks(rank).zip(&fit.pivots[j + 1..]) {
            axpy(-column[pivot], later, row);
        }
        row.iter_mut().for_each(|t| *t /= column[fit.pivots[j]]);
    }
    for (j, &pivot) in fit.pivots.iter().enumerate() {
        transposed.row_mut(j).iter_mut().for_each(|t| *t *= roots[pivot]);
    }
    transpose(transposed.rows(), rank, arena)
}

/// Drops the highest Chebyshev coefficients along z while the loss, with each basis function
/// weighted by its `energy`, stays within `budget`. Returns how many are left in each line.
fn prune<'w>(
    tensor: &Tensor,
    coefficients: &mut Dense,
    energy: &[f64],
    budget: f64,
    arena: &mut Arena<'w>,
) -> Result<&'w [u8]> {
    let [nx, ny, nz] = tensor.counts;
    let losses = arena.build(tensor.len(), |j| {
        let mean_square = tensor.indices(j).map(|i| if i == 0 { 1.0 } else { 0.5 });
        let loss: f64 = coefficients.row(j).iter().zip(energy).map(|(c, e)| c * c * e).sum();
        loss * mean_square.iter().product::<f64>()
    })?;
    let lengths = arena.filled(nx * ny, nz as u8)?;
    let mut spent = 0.0;
    loop {
        let last = |line: usize| losses[line * nz + lengths[line] as usize - 1];
        let lines = (0..nx * ny).filter(|&line| lengths[line] > 0);
        match lines.min_by(|&a, &b| last(a).total_cmp(&last(b))) {
            Some(line) if spent + last(line) <= budget => {
                spent += last(line);
                lengths[line] -= 1;
            }
            _ => break,
        }
    }
    let (len, mut kept) = (coefficients.len, 0);
    for (line, &count) in lengths.iter().enumerate() {
        let from = line * nz * len;
        coefficients.data.copy_within(from..from + count as usize * len, kept * len);
        kept += count as usize;
    }
    coefficients.count = kept;
    Ok(lengths)
}
