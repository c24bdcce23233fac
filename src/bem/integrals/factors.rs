//! Entries whose unknowns carry complex factors, (a + b ∂n)(c + d ∂n') g.
//!
//! The integrals take each trace as a multiple of one whose derivative has no factor, and the
//! multiples come last. Between hat functions the term with both derivatives is integrated by parts,
//! and so by itself.

use super::entries::Integrals;
use crate::error::Result;
use crate::kernel::Pattern;
use crate::linalg::{Complex, Side, axpy};
use crate::matrix::{Entries, PANEL, Tile};
use crate::memory::{Arena, bytes_of};
use crate::simd::{Lanes, padded};

/// The memory that [`Integrals::weigh`] takes.
pub(super) const BYTES: usize = PANEL[1] * size_of::<Complex>();

impl Integrals<'_> {
    /// Multiplies the entries of a tile by the weights of their unknowns.
    pub(super) fn weigh(&self, tile: Tile, arena: &mut Arena) -> Result<()> {
        if self.geometries.iter().all(|geometry| geometry.factors.is_empty()) {
            return Ok(());
        }
        let (down, along) =
            (Side::Rows.flipped(tile.transposed), Side::Columns.flipped(tile.transposed));
        let weight =
            |side: Side, k: usize| self.geometries[side].split_trace(tile.indices[side][k]).0;
        let (values, len) =
            (Lanes::flat_mut::<f64>(tile.values), padded(tile.indices[along].len()));
        let (re, im) = values.split_at_mut(values.len() / 2);
        let weights = &*arena.build(tile.indices[along].len(), |k| weight(along, k))?;
        let plain = weights.iter().all(|&weight| weight == Complex::ONE);
        for (k, (re, im)) in re.chunks_mut(len).zip(im.chunks_mut(len)).enumerate() {
            let Some(own) = Some(weight(down, k)).filter(|&own| !plain || own != Complex::ONE)
            else {
                continue;
            };
            for ((re, im), weight) in re.iter_mut().zip(im).zip(weights) {
                Complex { re: *re, im: *im } = Complex::new(*re, *im) * (own * weight);
            }
        }
        Ok(())
    }
}

/// The sum of the terms that two traces make, one of which is integrated by parts.
pub(crate) struct ByParts<'a>(pub &'a [Integrals<'a>]);

impl Entries for ByParts<'_> {
    fn pattern(&self) -> Pattern {
        self.0[0].pattern()
    }

    fn work_bytes(&self) -> usize {
        self.0.iter().map(Entries::work_bytes).max().unwrap_or(0)
            + bytes_of::<f64>(self.pattern().planes() * PANEL[0] * PANEL[1])
    }

    fn thread_safe(&self) -> bool {
        true
    }

    fn fill(&self, tile: Tile, arena: &mut Arena) -> Result<()> {
        let values = arena.unfilled(tile.values.len())?;
        tile.values.fill(Lanes::ZERO);
        self.0.iter().try_for_each(|term| {
            term.fill(Tile { values, ..tile }, &mut arena.scope())?;
            axpy(1.0, Lanes::flat(values), Lanes::flat_mut(tile.values));
            Ok(())
        })
    }
}
