//! A check of a reduced basis against the problem's own points.
//!
//! A basis is made for points spread evenly over its box, and partners spread evenly around it.
//! Points that crowd into a corner, or face each other at the least distance, see larger errors.

use super::{Basis, FarField, Node};
use crate::error::Result;
use crate::linalg::{Dense, Point};
use crate::memory::Arena;
use crate::simd::{Lanes, Triple};

/// A point of the box and a partner, relative to the cell's centre, and how many entries of the
/// matrix they stand for.
#[derive(Clone, Copy, Default)]
pub(crate) struct Probe {
    pub point: Point,
    /// If none, one of those that the basis was made for.
    pub partner: Option<Point>,
    pub weight: f64,
}

impl FarField<'_> {
    /// The root mean square error of `basis` at the probes, over the tolerance: the larger of
    /// that for real partners and that for the others.
    pub fn misfit(&self, basis: &Basis, probes: &[Probe], arena: &mut Arena) -> Result<f64> {
        let (mut arena, planes) = (arena.scope(), self.kernel.pattern().planes());

        let values = Dense::unfilled(&mut arena, probes.len(), basis.width())?;
        let nodes = |k: usize, emit: &mut dyn FnMut(Node)| {
            emit(Node { point: probes[k].point, value: 1.0, ..Node::default() })
        };
        basis.leaf(self.isa, &nodes, false, values.data, &mut arena)?;
        let skeleton = basis.skeleton(&mut arena)?;
        let (table, exact) =
            (arena.unfilled::<Lanes>(planes * skeleton.len())?, arena.unfilled::<Lanes>(planes)?);
        let fitted = arena.filled(planes, 0.0)?;
        // For each kind of partner: the weighted squares of errors and of values, and the weights.
        let mut sums = [[0.0; 3]; 2];
        for (k, probe) in probes.iter().enumerate() {
            let (partner, unit) = probe
                .partner
                .map_or_else(|| self.partner(k), |partner| (partner, 1.0 / self.scale.max(1e-300)));
            self.evaluate(partner, skeleton, table)?;
            self.evaluate(partner, &[Triple::splat(probe.point.0)], exact)?;
            let [errors, sizes, total] = &mut sums[usize::from(probe.partner.is_some())];
            let mut table =
                Dense { data: Lanes::flat_mut(table), count: planes, len: basis.skeleton_len() };
            fitted.fill(0.0);
            basis.fit(self.isa, &mut table, &mut arena, |plane, i, c| {
                fitted[plane] += c * values.row(k)[i]
            })?;
            for (fitted, exact) in fitted.iter().zip(&*exact) {
                let (error, size) = (unit * (fitted - exact.0[0]), unit * exact.0[0]);
                (*errors, *sizes) =
                    (*errors + probe.weight * error * error, *sizes + probe.weight * size * size);
            }
            *total += probe.weight;
        }
        // Partners that are closer than usual may err more, up to a point: their entries are larger.
        let squares =
            sums.map(
                |[errors, sizes, total]| {
                    if total > 0.0 { errors / sizes.clamp(total, 4.0 * total) } else { 0.0 }
                },
            );
        Ok(libm::sqrt(squares[0].max(squares[1])) / self.tolerance)
    }
}

#[cfg(all(test, feature = "std"))]
mod tests {
    use super::*;
    use crate::basis::{Symmetry, magnitude};
    use crate::kernel::Laplace;
    use crate::linalg::{Side, Sides, noise};
    use crate::memory::Buffer;
    use crate::simd::Isa;
    use crate::tree::Bounds;
    use std::vec::Vec;

    /// Otherwise it would be made twice, and its couplings tightened for nothing.
    #[test]
    fn a_first_basis_fits_even_points_and_unseen_partners() {
        let (isa, kernel) = (Isa::all().last().unwrap(), Laplace::default());
        let mut supports = Sides::both(Bounds::around(Point::ZERO, Point([0.5; 3])));
        let symmetry = Symmetry::find(isa, &kernel, 1.0, 16.0, &mut supports);
        let point = |k: usize| Point::from_fn(|a| 0.5 * noise(3 * k + a));
        let probes = Vec::from_iter((0..3000).map(|k| Probe {
            point: point(k),
            partner: None,
            weight: 1.0,
        }));
        let mut buffer = Buffer::new(1 << 27).unwrap();
        for tolerance in [1e-4, 1e-7, 1e-9, 1e-11] {
            let field = FarField {
                isa,
                kernel: &kernel,
                side: Side::Rows,
                symmetry,
                width: 1.0,
                separation: 1.0,
                supports,
                derivatives: false,
                reach: 16.0,
                scale: magnitude(isa, &kernel, 2.0),
                tolerance,
                one_sided: tolerance,
            };
            let arena = &mut Arena::new(buffer.memory(), "").unwrap();
            let misfit = field.misfit(&field.reduce(arena).unwrap(), &probes, arena).unwrap();
            assert!(misfit < 1.5, "{tolerance} {misfit}");
        }
    }
}
