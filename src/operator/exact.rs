//! What a factorisation reads of a matrix: any of its entries, and where its unknowns lie.

use super::Matrix;
use super::sparse::Triplet;
use crate::bem::Geometry;
use crate::error::Result;
use crate::linalg::Sides;
use crate::matrix::Entries;
use crate::memory::Arena;
use crate::simd::Isa;
use crate::tree::Bounds;
use crate::tuned::budget::QUADRATURE_SHARE;
use crate::tuned::factor::{SCATTERED, SLIVER};

impl<'m> Matrix<'m, '_> {
    pub(crate) fn isa(&self) -> Isa {
        self.model.first().facts.tuning.settings.isa
    }

    /// What is added to the entries.
    pub(crate) fn triplets(&self) -> &'m [Triplet] {
        self.triplets
    }

    /// Whether the entries are those of their transpose, without conjugation.
    pub(crate) fn has_symmetric_entries(&self) -> bool {
        self.model.summands.iter().all(|summand| summand.facts.symmetric)
    }

    /// About the relative error of its entries.
    pub(crate) fn tolerance(&self) -> f64 {
        let tolerances =
            self.model.summands.iter().map(|own| own.facts.tuning.quadrature.tolerance());
        tolerances.fold(0.0, f64::max) / QUADRATURE_SHARE
    }

    /// With two derivatives, a smooth vector's product is what remains of entries that cancel, by about the number of
    /// elements across the body.
    pub(crate) fn cancellation(&self) -> f64 {
        let twice = |own: &super::summand::Summand| {
            own.field().is_some() || own.geometries.iter().all(|side| side.takes[1])
        };
        let across = 1.0 / (self.model.first().facts.dimension - 1) as f64;
        if self.model.summands.iter().any(twice) {
            libm::pow(self.shape()[0] as f64, across).max(1.0)
        } else {
            1.0
        }
    }

    /// The nanoseconds for a rough entry, and for a near one in each product.
    pub(crate) fn entry_times(&self) -> [f64; 2] {
        let time = self.model.summands.iter().map(|own| own.facts.tuning.entry_time).sum();
        let columns = &self.model.first().geometries.columns;
        let (count, mut dearer) = (columns.elements.len(), 1.0);
        let sampled = (0..count).step_by(count / 256 + 1).filter(|_| columns.corners == 3);
        for simplex in sampled.map(|element| columns.simplex(element)) {
            let thinness = simplex.radius() * simplex.radius() / simplex.area_vector().norm();
            // A face without area costs nothing.
            let halvings =
                if thinness.is_finite() { libm::log2(0.5 * thinness).max(0.0) } else { 0.0 };
            dearer += SLIVER * halvings / count.div_ceil(count / 256 + 1) as f64;
        }
        let scattered = dearer * if columns.linear { SCATTERED } else { 1.0 };
        [
            scattered * time,
            if self.model.first().facts.tuning.settings.store_near { 0.0 } else { time },
        ]
    }

    /// Runs `work` with the entries, integrated to this `tolerance`.
    pub(crate) fn with_entries<T>(
        &self,
        tolerance: f64,
        arena: &mut Arena,
        work: impl FnOnce(&dyn Entries) -> Result<T>,
    ) -> Result<T> {
        let model = self.integrated_to(|_| tolerance, true, arena)?;
        model.with_sources(model.all(), |sources| work(sources.entries))
    }

    /// The bytes that [`Self::with_entries`] takes.
    pub(crate) fn model_bytes(&self) -> usize {
        crate::memory::bytes_of::<super::summand::Summand>(self.model.summands.len())
    }

    /// Where the rows and the columns lie. If all terms reflect the columns, the rows stand in for them.
    pub(crate) fn places(&self) -> Sides<&Geometry<'_>> {
        let (rows, plain) = (
            &self.model.first().geometries.rows,
            self.model.summands.iter().find(|own| !own.facts.reflected),
        );
        Sides::new(rows, plain.map_or(rows, |own| &own.geometries.columns))
    }

    /// The box around some columns, for each of their images.
    pub(crate) fn images(
        &self,
        columns: impl Iterator<Item = usize> + Clone,
    ) -> impl Iterator<Item = Bounds> {
        self.model.summands.iter().filter(|summand| summand.facts.reflected).map(move |summand| {
            let supports = columns.clone().map(|j| summand.geometries.columns.support(j));
            supports.fold(Bounds::EMPTY, Bounds::union)
        })
    }
}
