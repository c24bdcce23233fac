//! A check of a reduced basis against the problem's own points.
//!
//! A basis is made for points spread evenly over its box, and partners spread evenly around it.
//! Points that crowd into a corner, or face each other at the least distance, see larger errors.

use super::{Basis, FarField, Node};
use crate::error::Result;
use crate::linalg::{Dense, Point, Rows, dot};
use crate::memory::Arena;
use crate::simd::{LANES, Lanes, Triple};

/// The number of a partner that is past any that a basis was made from.
const UNSEEN: usize = 1 << 16;

/// The probes whose points meet each of those.
const GROUPS: usize = 4;

/// Some points of one cluster and some of its partners, relative to the cell's centre.
#[derive(Clone, Copy, Default)]
pub(crate) struct Probe {
    pub points: [Point; LANES],
    pub partners: [Option<Point>; 2],
    /// How many entries of the matrix each pair stands for.
    pub weight: f64,
}

/// Weighted sums of the squares of errors and of values, and of the weights.
#[derive(Default)]
struct Squares {
    errors: f64,
    sizes: f64,
    total: f64,
}

impl Squares {
    fn add(&mut self, weight: f64, other: Self) {
        self.errors += weight * other.errors;
        self.sizes += weight * other.sizes;
        self.total += weight * other.total;
    }

    /// The mean square error. Partners that are closer than usual may err more, up to a point: their entries are larger.
    fn mean(&self) -> f64 {
        let Self { errors, sizes, total } = *self;
        if total > 0.0 { errors / sizes.clamp(total, 4.0 * total) } else { 0.0 }
    }
}

/// Some points, and a row of a basis's functions for each.
struct Points<'a> {
    at: &'a [Triple],
    functions: Rows<'a>,
}

impl FarField<'_> {
    /// The root mean square error of `basis` at the probes, over the tolerance: the larger of that for their own partners and
    /// that for evenly spread ones. A few pairs hold most of the error, so each partner meets many points.
    pub fn misfit(&self, basis: &Basis, probes: &[Probe], arena: &mut Arena) -> Result<f64> {
        let arena = &mut arena.scope();
        let values = Dense::unfilled(arena, probes.len() * LANES, basis.width())?;
        let nodes = |k: usize, emit: &mut dyn FnMut(Node)| {
            emit(Node { point: probes[k / LANES].points[k % LANES], value: 1.0, ..Node::default() })
        };
        basis.leaf(self.isa, &nodes, false, values.data, arena)?;
        let (skeleton, at) = (basis.skeleton(arena)?, arena.filled(probes.len(), Triple::ZERO)?);
        for (at, probe) in at.iter_mut().zip(probes) {
            probe.points.iter().enumerate().for_each(|(lane, point)| at.set(lane, point.0));
        }
        let points = |first: usize, count: usize| Points {
            at: &at[first..][..count],
            functions: values.part(first * LANES, count * LANES),
        };
        let (mut even, mut real) = (Squares::default(), Squares::default());
        for (k, probe) in probes.iter().enumerate() {
            let ((partner, unit), count) = (self.partner(UNSEEN + k), GROUPS.min(probes.len()));
            let many = points(k.min(probes.len() - count), count);
            even.add(1.0, self.squares(basis, skeleton, many, partner, unit, arena)?);
            for &partner in probe.partners.iter().flatten() {
                let (own, unit) = (points(k, 1), 1.0 / self.scale.max(1e-300));
                real.add(probe.weight, self.squares(basis, skeleton, own, partner, unit, arena)?);
            }
        }
        Ok(libm::sqrt(even.mean().max(real.mean())) / self.tolerance)
    }

    /// Those of `basis` between the `points` and a `partner`, whose values are multiplied by `unit`.
    fn squares(
        &self,
        basis: &Basis,
        skeleton: &[Triple],
        points: Points,
        partner: Point,
        unit: f64,
        arena: &mut Arena,
    ) -> Result<Squares> {
        let (arena, planes) = (&mut arena.scope(), self.kernel.pattern().planes());
        let mut values = |at: &[Triple]| {
            let lines = arena.unfilled::<Lanes>(planes * at.len())?;
            self.evaluate(partner, at, lines)?;
            let data = Lanes::flat_mut::<f64>(lines);
            data.iter_mut().for_each(|x| *x *= unit);
            Result::Ok(Dense { data, count: planes, len: at.len() * LANES })
        };
        let (mut table, mut rest) = (values(skeleton)?, values(points.at)?);
        let mut fitted = Dense::zeros(arena, planes, basis.width())?;
        basis.fit(self.isa, &mut table, arena, |plane, i, c| fitted.row_mut(plane)[i] = c)?;
        let sizes = dot(rest.data, rest.data);
        rest.add_dots(self.isa, -1.0, fitted.rows(), points.functions);
        Ok(Squares { errors: dot(rest.data, rest.data), sizes, total: rest.len as f64 })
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
        let probe = |k: usize| Probe {
            points: core::array::from_fn(|lane| point(k * LANES + lane)),
            ..Probe::default()
        };
        let probes = Vec::from_iter((0..3000).map(probe));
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
