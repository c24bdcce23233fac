//! The span of a level's far-field functions, class by class, ordered by importance.
//!
//! The functions are sampled at the interpolation points, weighted so that Euclidean norms are
//! root mean squares over the box. Batches of them extend an orthonormal range until fresh ones
//! already lie in it; a singular value decomposition of all samples then orders it. Each sample
//! enters with all its swaps, so the leading functions span a space that the swaps keep. Classes
//! that a swap takes to each other are computed once.

use super::FarField;
use super::chebyshev::Tensor;
use super::grid::{CLASSES, Folds, fold, swapped};
use super::symmetry::{SWAPS, Turn};
use crate::error::Result;
use crate::linalg::{Dense, Inputs, Outputs, Point, Rows, combine, dot, lq, noise, polish};
use crate::memory::Arena;
use crate::simd::{Lanes, padded};
use crate::tuned::budget::{LEAST_PARTNERS, OVERSAMPLING, PARTNERS_PER_DIMENSION, RANGE_MARGIN};

/// Functions per batch. More make the products faster, and the range larger than it need be.
const BATCH: usize = 48;

/// The points on which the classes are sampled.
pub(super) struct Sampling<'a> {
    pub tensor: Tensor,
    pub folds: Folds,
    pub points: &'a [Point],
    /// The square roots of their weights, which sum to 1.
    pub roots: &'a [f64],
    /// For each swap that holds, what [`swapped`] gives.
    pub swaps: [&'a [u32]; SWAPS.len()],
}

/// The functions of one class.
#[derive(Clone, Copy)]
pub(super) struct Span<'a> {
    /// Orthonormal: their values at the points, times the roots.
    pub functions: Rows<'a>,
    /// The mean square of a sample along each, descending.
    pub energies: &'a [f64],
    /// The mean square of what they leave of a sample.
    pub rest: f64,
}

/// A range as it grows.
struct Growing<'a> {
    class: usize,
    basis: Dense<'a>,
    /// A row per sample.
    coordinates: Dense<'a>,
}

/// The most dimensions that the range of a class may have. Solutions of a scalar equation need
/// about n² in all for n points per axis, and arbitrary smooth kernels about n³/6.
fn capacity(tensor: &Tensor, folds: Folds) -> usize {
    let n = tensor.counts.into_iter().max().unwrap_or(1);
    folds.part(tensor).len().min(5 * n * n / folds.count() + BATCH)
}

impl FarField<'_> {
    /// The most samples for a range of that `capacity`.
    fn most_samples(&self, capacity: usize) -> usize {
        (OVERSAMPLING + 1) * capacity
            + 4 * BATCH
            + 2 * LEAST_PARTNERS * self.symmetry.swaps().count()
    }

    /// The class that stands for `class`, and the swap from there to it.
    fn origin(&self, folds: Folds, class: usize) -> (usize, usize) {
        let pairs =
            (0..=class).flat_map(|from| self.symmetry.swaps().map(move |swap| (from, swap)));
        let leads = |&(from, swap): &(usize, usize)| {
            Turn::swap(swap).parity(folds.parity(from)) == folds.parity(class)
        };
        pairs.into_iter().find(leads).unwrap_or((class, 0))
    }

    /// About the most memory that [`Self::reduce`] takes on this `tensor`.
    pub(super) fn range_bytes(&self, tensor: &Tensor) -> usize {
        let folds = Folds::new(self.symmetry.mirrors, tensor);
        let (points, size) = (folds.part(tensor).len(), capacity(tensor, folds));
        let own = (0..folds.count()).filter(|&class| self.origin(folds, class).0 == class).count();
        let (basis, coordinates) =
            (Dense::bytes(size, points), Dense::bytes(self.most_samples(size), size));
        let planes = self.kernel.pattern().planes();
        let batches = Dense::bytes((own + 2) * BATCH + folds.count() * (planes + 8), points);
        own * (basis + coordinates)
            + (folds.count() * basis / 2 + coordinates).max(batches)
            + (1 << 18)
    }

    pub(super) fn sampling<'w>(
        &self,
        tensor: Tensor,
        arena: &mut Arena<'w>,
    ) -> Result<Sampling<'w>> {
        let folds = Folds::new(self.symmetry.mirrors, &tensor);
        let part = folds.part(&tensor);
        let (mut coordinates, mut roots): ([&[f64]; 3], [&[f64]; 3]) = Default::default();
        for (axis, &n) in tensor.counts.iter().enumerate() {
            let mirrored = |nu: usize| if folds.along(axis) == 1 { n - 1 - nu } else { nu };
            let densities = arena.build(part.counts[axis], |nu| {
                self.density(&tensor, axis, nu) + self.density(&tensor, axis, mirrored(nu))
            })?;
            let total: f64 = densities.iter().sum();
            densities.iter_mut().for_each(|density| *density = libm::sqrt(*density / total));
            roots[axis] = densities;
            coordinates[axis] = arena.build(part.counts[axis], |nu| tensor.coordinate(axis, nu))?;
        }
        let at = |axes: [&[f64]; 3], p: usize| Point::from_fn(|a| axes[a][part.indices(p)[a]]);
        let mut swaps: [&[u32]; SWAPS.len()] = Default::default();
        for swap in self.symmetry.swaps() {
            swaps[swap] = swapped(&part, swap, arena)?;
        }
        let points = arena.build(part.len(), |p| at(coordinates, p))?;
        let roots = arena.build(part.len(), |p| at(roots, p).0.iter().product())?;
        Ok(Sampling { tensor, folds, points, roots, swaps })
    }

    /// The span of each class.
    pub(super) fn spans<'w>(
        &self,
        sampling: &Sampling,
        arena: &mut Arena<'w>,
    ) -> Result<heapless::Vec<Span<'w>, CLASSES>> {
        let (folds, len) = (sampling.folds, sampling.points.len());
        let (capacity, mut ranges) =
            (capacity(&sampling.tensor, folds), heapless::Vec::<_, CLASSES>::new());
        for class in (0..folds.count()).filter(|&class| self.origin(folds, class).0 == class) {
            let basis = Dense { count: 0, ..Dense::unfilled(arena, capacity, len)? };
            let coordinates = Dense {
                count: 0,
                ..Dense::unfilled(arena, self.most_samples(capacity), capacity)?
            };
            ranges.extend([Growing { class, basis, coordinates }]);
        }
        self.grow(sampling, &mut ranges, &mut arena.scope())?;
        let mut spans = heapless::Vec::<Span, CLASSES>::new();
        let mut ranges = ranges.into_iter();
        for (from, swap) in (0..folds.count()).map(|class| self.origin(folds, class)) {
            let Some(&Span { functions, energies, rest }) = spans.get(from) else {
                spans.extend(
                    ranges.next().map(|range| self.order(sampling, range, arena)).transpose()?,
                );
                continue;
            };
            let functions = sampling.swap(functions, swap, arena)?.into_rows();
            spans.extend([Span { functions, energies, rest }]);
        }
        Ok(spans)
    }

    fn grow(&self, sampling: &Sampling, ranges: &mut [Growing], arena: &mut Arena) -> Result<()> {
        let Sampling { tensor, folds, points, roots, .. } = *sampling;
        let (planes, swaps, run) =
            (self.kernel.pattern().planes(), self.symmetry.swaps(), padded(points.len()));
        let images = &*folds.images(tensor.centre, points, arena)?;
        let values = arena.unfilled::<Lanes>(planes * images.len())?;
        let (parts, mix) =
            (Dense::unfilled(arena, folds.count(), run)?, arena.filled(planes, 0.0)?);
        let batches = Dense::zeros(arena, ranges.len() * BATCH, run)?;
        let allowed =
            libm::pow(self.tolerance * RANGE_MARGIN, 2.0) * BATCH as f64 / folds.count() as f64;
        let (mut partners, mut misses) = (0, [f64::INFINITY; 2]);
        loop {
            let (rows, limit) = (ranges[0].coordinates.count, ranges[0].coordinates.capacity());
            let (size, miss) = (
                ranges.iter().map(|range| range.basis.count).max().unwrap_or(0),
                (misses[0] + misses[1]) / (2 * ranges.len()) as f64,
            );
            let least = LEAST_PARTNERS.max(PARTNERS_PER_DIMENSION * size);
            if miss <= allowed && rows >= OVERSAMPLING * size && partners >= least {
                return Ok(());
            }
            if rows + BATCH > limit {
                // Rare partners keep adding a little. Within the tolerance itself, the check
                // against the problem's own points decides.
                return if miss * RANGE_MARGIN * RANGE_MARGIN <= allowed {
                    Ok(())
                } else {
                    Err(self.too_rough())
                };
            }
            for first in (0..BATCH).step_by(swaps.clone().count()) {
                // Random signs mix the planes into one function, with the sum of their energies.
                let weight = self.sample(partners, images, values)? / folds.count() as f64;
                (0..planes).for_each(|plane| {
                    mix[plane] = weight.copysign(noise(partners * planes + plane))
                });
                parts.data.fill(0.0);
                let values = Rows::new(Lanes::flat::<f64>(values), planes, parts.data.len());
                combine(self.isa, 1.0, values, Inputs::one(mix), Outputs::one(parts.data));
                fold(self.isa, parts.data, folds.count(), run);
                for (k, swap) in swaps.clone().enumerate() {
                    for from in 0..folds.count() {
                        let class = folds.class(Turn::swap(swap).parity(folds.parity(from)));
                        let Some(r) = ranges.iter().position(|range| range.class == class) else {
                            continue;
                        };
                        let (row, part) =
                            (&mut batches.data[(r * BATCH + first + k) * run..], parts.row(from));
                        for ((value, root), &source) in
                            row.iter_mut().zip(roots).zip(sampling.swaps[swap])
                        {
                            *value = root * part[source as usize];
                        }
                    }
                }
                partners += 1;
            }
            misses = [misses[1], 0.0];
            for (range, data) in ranges.iter_mut().zip(batches.data.chunks_mut(BATCH * run)) {
                misses[1] += self.absorb(
                    range,
                    Dense { data, count: BATCH, len: run },
                    allowed,
                    &mut arena.scope(),
                )?;
            }
        }
    }

    /// Extends a range by a `batch`, to well within `allowed`. Returns the squares that it missed.
    fn absorb(
        &self,
        range: &mut Growing,
        mut batch: Dense,
        allowed: f64,
        arena: &mut Arena,
    ) -> Result<f64> {
        let (isa, Growing { basis, coordinates, .. }) = (self.isa, range);
        coordinates.count += BATCH;
        let mut found = coordinates.part_mut(coordinates.count - BATCH, BATCH);
        found.data.fill(0.0);
        found.add_dots(isa, 1.0, batch.rows(), basis.rows());
        batch.add_product(isa, -1.0, found.rows(), basis.rows());
        let miss = dot(batch.data, batch.data);
        let mut new = lq(isa, &mut batch, 0.4 * allowed, arena)?;
        // With as many functions as points, only rounding errors are left.
        let taken = new.rank().min(basis.capacity() - basis.count);
        if taken < new.rank() && padded(basis.capacity()) < basis.len {
            return Err(self.too_rough());
        }
        // The new directions were small differences, so they need orthogonalising again.
        new.q.remove(isa, basis.rows(), arena)?;
        for j in 0..taken {
            basis.row_mut(basis.count).copy_from_slice(new.q.row(j));
            (0..BATCH).for_each(|i| found.row_mut(i)[basis.count] = new.lt.row(j)[i]);
            basis.count += 1;
        }
        Ok(miss)
    }

    /// The singular vectors of a range's samples, in the memory of its basis.
    fn order<'w>(
        &self,
        sampling: &Sampling,
        range: Growing<'w>,
        arena: &mut Arena<'w>,
    ) -> Result<Span<'w>> {
        let (isa, Growing { class, mut basis, coordinates }) = (self.isa, range);
        let (samples, energies) =
            (coordinates.count as f64, arena.filled(basis.count.max(1), 0.0)?);
        let arena = &mut arena.scope();
        let mut first =
            lq(isa, &mut Dense::transposed(coordinates.rows(), basis.count, arena)?, 0.0, arena)?;
        polish(isa, &mut first.lt, arena.filled(basis.count, 0.0)?);
        let tail =
            libm::pow(self.tolerance * RANGE_MARGIN, 2.0) * samples / sampling.folds.count() as f64;
        let order = lq(isa, &mut first.lt, tail, arena)?;
        (0..order.rank())
            .for_each(|i| energies[i] = dot(order.lt.row(i), order.lt.row(i)) / samples);
        let mut ordered = Dense::zeros(arena, order.rank(), basis.len)?;
        ordered.add_product(isa, 1.0, order.q.rows(), basis.rows());
        basis.data[..ordered.data.len()].copy_from_slice(ordered.data);
        basis.count = ordered.count;
        if class == 0 && basis.count == 0 {
            // Even a kernel that has died out gets a function: the constant.
            basis.row_mut(0).fill(0.0);
            basis.row_mut(0)[..sampling.roots.len()].copy_from_slice(sampling.roots);
            basis.count = 1;
        }
        Ok(Span {
            energies: &energies[..basis.count],
            functions: basis.into_rows(),
            rest: order.residual / samples,
        })
    }
}

impl Sampling<'_> {
    /// Some `functions` after a `swap`.
    pub fn swap<'w>(
        &self,
        functions: Rows,
        swap: usize,
        arena: &mut Arena<'w>,
    ) -> Result<Dense<'w>> {
        let mut result = Dense::zeros(arena, functions.count(), self.points.len())?;
        for i in 0..functions.count() {
            let (to, from) = (result.row_mut(i), functions.row(i));
            to.iter_mut()
                .zip(self.swaps[swap])
                .for_each(|(to, &source)| *to = from[source as usize]);
        }
        Ok(result)
    }
}
