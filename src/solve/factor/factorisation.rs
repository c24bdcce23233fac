//! A finished factorisation, and its inverse.

use super::apply::{Sweep, waves};
use super::pairing::Pairing;
use super::step::Step;
use crate::error::Result;
use crate::linalg::{Complex, Side, Sides, complex, set_complex};
use crate::memory::{Arena, Memory};
use crate::operator::{BATCH, Op, Product};
use crate::parallel::{Disjoint, Executor, Team};
use crate::simd::{Isa, padded};

/// A matrix F that is close to a [`crate::Matrix`], in a form that is quick to invert. It lies in the caller's
/// arena, and does not need that matrix. Threads may share it, each with its own scratch.
#[derive(Clone, Copy)]
pub struct Factorisation<'f> {
    pub(super) isa: Isa,
    pub(super) parts: usize,
    pub(super) pairing: Pairing<'f>,
    /// The steps are those of D F D, for this diagonal D.
    pub(super) scales: &'f [f64],
    pub(super) steps: &'f [Step<'f>],
    pub(super) stats: FactorisationStats,
}

/// What is known of a [`Factorisation`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct FactorisationStats {
    /// What it keeps, from the start of its arena.
    pub bytes: usize,
    /// An estimate of |x - F⁻¹ A x| / |x| for the worst x, where A is the compressed matrix. An iteration gains about
    /// this factor.
    pub error: f64,
    /// ln |det F|, and the determinant's argument from -π to π.
    pub log_determinant: [f64; 2],
}

impl Factorisation<'_> {
    /// Its size, accuracy and determinant.
    pub fn stats(&self) -> FactorisationStats {
        self.stats
    }

    /// The doubles of a vector.
    pub(crate) fn len(&self) -> usize {
        self.scales.len() * self.parts
    }

    pub(crate) fn is_complex(&self) -> bool {
        self.parts == 2
    }

    /// The product with its strides filled in, and the doubles that x and y span.
    pub(crate) fn spans(&self, product: &Product) -> Result<(Product, [usize; 2])> {
        product.spans(Sides::both(self.len()), self.is_complex())
    }

    /// The vectors, the starts of a wave's slots, the slots, and the workers' memory.
    #[expect(clippy::type_complexity)]
    fn lay_out<'w>(
        &self,
        vectors: usize,
        workers: usize,
        arena: &mut Arena<'w>,
    ) -> Result<(&'w mut [f64], &'w mut [usize], &'w mut [f64], &'w mut Memory)> {
        let lines = self.parts * vectors;
        let slots = waves(self.steps)
            .map(|wave| wave.iter().map(|step| padded(step.coupled().len())).sum::<usize>());
        let work = self.steps.iter().map(|step| step.sweep_bytes(lines)).max().unwrap_or(0);
        Ok((
            arena.unfilled(self.len().saturating_mul(vectors))?,
            arena.unfilled(waves(self.steps).map(<[Step]>::len).max().unwrap_or(0) + 1)?,
            arena.unfilled(slots.max().unwrap_or(0).saturating_mul(lines))?,
            arena.uninit(work.saturating_mul(workers.max(1)))?,
        ))
    }

    /// The scratch for so many `vectors` on so many `workers`.
    pub fn scratch_bytes(&self, vectors: usize, workers: usize) -> Result<usize> {
        Arena::measure(|arena| self.lay_out(vectors.clamp(1, BATCH), workers, arena).map(drop))
    }

    /// Computes y = α op(F)⁻¹ x + β y. With less scratch than [`Self::scratch_bytes`] asks for several vectors, it
    /// takes fewer at a time.
    pub fn apply(
        &self,
        product: &Product,
        x: &[f64],
        y: &mut [f64],
        scratch: &mut Memory,
        executor: &dyn Executor,
    ) -> Result<()> {
        let ((product, spans), team, parts) =
            (self.spans(product)?, Team::new(executor), self.parts);
        let batch = product.batch(spans, [x.len(), y.len()], scratch.len(), |vectors| {
            self.scratch_bytes(vectors, team.workers)
        })?;
        let (alpha, beta) = (complex(&product.alpha), complex(&product.beta));
        for first in (0..product.vectors).step_by(batch) {
            let vectors = batch.min(product.vectors - first);
            let (own, starts, slots, work) =
                self.lay_out(vectors, team.workers, &mut Arena::new(scratch, "the scratch")?)?;
            let at = |k: usize, v: usize, place: usize| {
                let side = Side::Rows.flipped((k == 0) != (product.op == Op::Plain));
                (first + v) * product.strides[k]
                    + self.pairing.place(side, place, self.scales.len()) * parts
            };
            for (place, (own, scale)) in
                own.chunks_mut(parts * vectors).zip(self.scales).enumerate()
            {
                for (v, own) in own.chunks_mut(parts).enumerate() {
                    set_complex(
                        own,
                        product.op.of(complex(&x[at(0, v, place)..][..parts])) * scale,
                    );
                }
            }
            let (isa, transposed) = (self.isa, product.op != Op::Plain);
            Sweep { isa, parts, vectors, transposed, x: Disjoint::new(own) }
                .run(self.steps, starts, slots, work, team)?;
            for (place, (own, scale)) in own.chunks(parts * vectors).zip(self.scales).enumerate() {
                for (v, own) in own.chunks(parts).enumerate() {
                    let y = &mut y[at(1, v, place)..][..parts];
                    let kept = if beta == Complex::ZERO { beta } else { beta * complex(y) };
                    set_complex(y, alpha * product.op.of(complex(own)) * scale + kept);
                }
            }
        }
        Ok(())
    }
}
