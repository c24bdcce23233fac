//! The couplings of a level, from those of another whose boxes are larger or smaller copies of its own.
//!
//! If g(s d) = g(d)/sᵖ, the two have one far field up to that factor. Let C hold the coefficients of the model's functions,
//! on a box of this level's size, in this level's basis. Then S ≈ C S_model Cᵀ/sᵖ, and factors stay factors. C keeps each
//! class of functions, so only those blocks are stored, a row per function of the model.

use super::chebyshev::Tensor;
use super::factors::Factors;
use super::grid::CLASSES;
use super::{Basis, Coupling, magnitude};
use crate::error::Result;
use crate::linalg::{Dense, Inputs, Outputs, Point, Side, Sides, Starts, combine};
use crate::memory::{Arena, Shelf, bytes_of};
use crate::simd::{Isa, LANES, padded};
use crate::tuned::budget::LIKE_BOXES;

/// C, for one side.
#[derive(Clone, Copy, Default)]
pub(crate) struct Likeness<'a> {
    blocks: [&'a [f64]; CLASSES],
}

impl<'b> Basis<'b> {
    /// Its functions on a box that is `ratio` times as large. It has no use for its skeleton.
    fn stretched(&self, ratio: f64) -> Self {
        let Tensor { centre, half, counts } = self.tensor;
        Self { tensor: Tensor { centre: centre * ratio, half: half * ratio, counts }, ..*self }
    }

    /// Whether both are reduced, with the same classes, and its box is about `ratio` times the `model`'s.
    pub fn is_like(&self, model: &Basis, ratio: f64) -> bool {
        let (own, other) = (self.tensor, model.stretched(ratio).tensor);
        let apart = (own.centre - other.centre).max_norm() + (own.half - other.half).max_norm();
        let [classes, others] =
            [self.classes(), model.classes()].map(|all| all.iter().map(|class| class.parity));
        self.reduced.is_some()
            && classes.eq(others)
            && (0..3).all(|a| apart <= LIKE_BOXES * own.half[a])
    }

    /// C, for a `model` that it [is like](Self::is_like).
    pub fn likeness<'k>(
        &self,
        isa: Isa,
        model: &Basis,
        ratio: f64,
        shelf: &Shelf<'k>,
        arena: &mut Arena,
    ) -> Result<Likeness<'k>> {
        let (mut whole, mut likeness) = (*self, Likeness::default());
        whole.set_inherited_rank(self.rank());
        let all = model.stretched(ratio).transfer(isa, None, &whole, Point::ZERO, arena)?;
        for (c, (own, other)) in self.classes().iter().zip(model.classes()).enumerate() {
            let len = padded(own.rank());
            let mut room = shelf.take(bytes_of::<f64>(other.rank() * len))?;
            let mut block = Dense::zeros(&mut room, other.rank(), len)?;
            for (k, &column) in model.places()[other.sorted()].iter().enumerate() {
                for (to, &row) in block.row_mut(k).iter_mut().zip(&self.places()[own.sorted()]) {
                    *to = all.row(row as usize)[column as usize];
                }
            }
            likeness.blocks[c] = block.data;
        }
        Ok(likeness)
    }
}

impl Coupling<'_> {
    /// The factors for a `shift`, to within `error`, from those that the `model` has for its own.
    pub fn factors_from<'w>(
        &self,
        model: &Coupling,
        given: &Factors,
        likeness: &Sides<Likeness>,
        shift: Point,
        error: f64,
        arena: &mut Arena<'w>,
    ) -> Result<Factors<'w>> {
        let size = |shift: Point| magnitude(self.isa, self.kernel, shift.norm());
        let gain = size(shift) / size(given.shift);
        let mut factor = |side: Side, alpha: f64| {
            let (own, other, from) = (self.bases[side], model.bases[side], &given.sides[side]);
            let (count, components) = (from.count, self.kernel.pattern().components(side));
            // A block is padded, and so reaches into what follows.
            let len = components * own.width();
            let data = arena.filled(count * len + LANES, 0.0)?;
            let classes = own.classes().iter().zip(other.classes()).zip(likeness[side].blocks);
            for ((class, source), block) in classes.filter(|_| count > 0) {
                for k in (0..components).filter(|_| !block.is_empty()) {
                    let starts = |stride: usize| Starts::Strided { count, stride };
                    combine(
                        self.isa,
                        alpha,
                        class.block(block),
                        Inputs::new(
                            &from.data[k * other.width() + source.first..],
                            starts(from.len),
                        ),
                        Outputs::new(&mut data[k * own.width() + class.first..], starts(len)),
                    );
                }
            }
            Ok(Dense { data: &mut data[..count * len], count, len })
        };
        let sides = Sides::new(factor(Side::Rows, 1.0)?, factor(Side::Columns, gain)?);
        Factors::shortened(sides, shift, gain * gain * given.residual, error, arena)
    }
}
