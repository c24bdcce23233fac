//! Pairs that touch without sharing vertices, cut each other, or all but do so.
//!
//! The larger simplex is integrated as a [`Potential`]. The other is integrated
//! adaptively, by halving rectangles of its collapsed coordinates along the direction in which
//! Legendre coefficients decay slowest. If that is slow, it is first cut under the edges of its
//! partner, so that the lines on which the potential is rough become sides of rectangles.

use super::potential::Potential;

use crate::bem::simplex::{Cell, Simplex};
use crate::error::{Result, ensure};
use crate::kernel::{
    Factor, Functional, MAX_PLANES, Moments, Points, ProductRule, Stations, planes,
};
use crate::linalg::{Point, Side, Sides};
use crate::quadrature::{POINT, gauss, legendre};
use crate::simd::{LANES, Lanes, Number, Triple, Vector};

/// Rectangles tried before cutting, and after it before giving up.
const BUDGETS: [usize; 2] = [7, 200_000];

/// A convex part of the outer simplex, in its barycentric coordinates.
type Polygon = heapless::Vec<[f64; 3], 8>;

pub(super) struct Close<'a> {
    /// The pair, in all lanes.
    potential: Potential<'a>,
    inner: Simplex,
    outer: Simplex,
    tolerance: f64,
}

/// The state of one adaptive integration.
struct Adaptation<'a, 'p> {
    product: &'a mut ProductRule<'p>,
    moments: &'a mut [Moments<f64>],
    /// The size that errors are measured against.
    scale: f64,
    budget: usize,
}

/// At the nodes of the 8-point Gauss rule, the Legendre polynomials whose coefficients show the
/// rate of decay, scaled to give those coefficients.
const PROBES: [Lanes; 4] = {
    let (mut probes, mut k) = ([Lanes::ZERO; 4], 0);
    while k < 4 * LANES {
        let degree = [2, 3, 6, 7][k / LANES];
        probes[k / LANES].0[k % LANES] =
            (2 * degree + 1) as f64 * legendre(degree, 2.0 * gauss(LANES)[k % LANES].at[1] - 1.0).0;
        k += 1;
    }
    probes
};

/// The error of the Gauss rule whose weighted values are `terms`. It is that of the coefficient of
/// degree 16, which is extrapolated with caution.
fn error(terms: Lanes) -> f64 {
    let [a, b, c, d] = Lanes::sums(PROBES.map(|probe| probe * terms)).map(f64::abs);
    let (middle, tail) = (a + b, c + d);
    if tail < middle { 0.3 * tail * tail / middle } else { 0.3 * tail }
}

impl Close<'_> {
    /// Sets one `lane` of the sums of [`Potential::add`], whose outer simplices have so many `corners`.
    /// The `elements` are named if the tolerance cannot be reached.
    pub fn integrate(
        potential: &Potential,
        corners: usize,
        lane: usize,
        elements: Sides<usize>,
        product: &mut ProductRule,
        sums: &mut [Moments],
    ) -> Result<()> {
        let (side, factors) = (potential.side, potential.factors);
        let points = factors.map(|factor| factor.corners.map(|corner| Point(corner.get(lane))));
        let at = points.map(|points| points.map(|point| Triple::splat(point.0)));
        let functionals = factors.map(|factor| factor.functional.first().map(|f| f.of(lane)));
        let factors = Sides::from_fn(|side| Factor {
            corners: &at[side],
            functional: functionals[side].as_slice(),
            ..factors[side]
        });
        let inner = Simplex { corners: potential.corners, at: points[side] };
        // Rounding of the corners leaves a sliver's width, and with it all else, uncertain.
        let thinness = if inner.corners == 3 {
            inner.radius() * inner.radius() / inner.area_vector().norm()
        } else {
            1.0
        };
        let close = Close {
            potential: Potential {
                factors,
                noise: Lanes::splat(potential.noise.0[lane]),
                ..*potential
            },
            inner,
            outer: Simplex { corners, at: points[side.other()] },
            tolerance: potential.panels.tolerance.max((30.0 * f64::EPSILON * thinness).min(0.1)),
        };
        planes!(found = [Moments::<f64>::default(); sums.len()]);
        close.adapt(elements, product, &mut found)?;
        for (sum, found) in
            sums.iter_mut().flatten().flatten().zip(found.iter().flatten().flatten())
        {
            sum.0[lane] = *found;
        }
        Ok(())
    }

    fn adapt(
        &self,
        elements: Sides<usize>,
        product: &mut ProductRule,
        moments: &mut [Moments<f64>],
    ) -> Result<()> {
        let mut progress =
            Adaptation { scale: self.natural_size(product), product, moments, budget: BUDGETS[0] };
        let whole = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
        if self.outer.corners == 3 && self.part(whole, &mut progress)? {
            return Ok(());
        }
        progress.moments.fill(Moments::default());
        progress.budget = BUDGETS[1];
        let done = match self.outer.corners {
            3 => self.cut(whole.into(), 0, &mut progress)?,
            _ => self.part(whole, &mut progress)?,
        };
        ensure!(
            done,
            Tolerance,
            "the tolerance cannot be reached: the integral over elements {} and {}, counted from 0, does not converge",
            elements.rows,
            elements.columns
        );
        Ok(())
    }

    /// The size of the kernel at the pair's diameter, with derivatives in the worst direction.
    /// An integral that is far smaller, as between faces of one plane, need not be accurate.
    fn natural_size(&self, product: &ProductRule) -> f64 {
        let diameter = 2.0 * self.inner.radius().max(self.outer.radius());
        let turned = self.potential.factors.map(|factor| {
            factor.functional.first().map(|f| Functional {
                direction: Triple::splat([Point(f.direction.get(0)).norm(), 0.0, 0.0]),
                ..*f
            })
        });
        let (at, mut values) = (
            Sides::new([Triple::splat([diameter, 0.0, 0.0])], [Triple::ZERO]),
            [Lanes::ZERO; MAX_PLANES],
        );
        let points = |side: Side| Points { at: &at[side], functionals: turned[side].as_slice() };
        product.kernel.table(product.isa, points(Side::Rows), points(Side::Columns), &mut values);
        values.iter().fold(0.0, |size, value| value.0[0].abs().max(size))
    }

    /// Cuts a polygon by the planes from number `plane` on: one through each of the partner's
    /// edges and across the outer triangle, then the partner's own.
    fn cut(&self, polygon: Polygon, plane: usize, progress: &mut Adaptation) -> Result<bool> {
        if plane == 4 {
            let mut done = true;
            for k in 2..polygon.len() {
                done = done && self.part([polygon[0], polygon[k - 1], polygon[k]], progress)?;
            }
            return Ok(done);
        }
        let (inner, up) = (&self.inner, self.outer.area_vector().unit());
        let (a, b) = (inner.at[plane % 3], inner.at[(plane + 1) % 3]);
        let normal = if plane < 3 { (b - a).cross(up) } else { inner.area_vector() }.unit();
        let heights = [a, b].map(|end| (end - self.outer.at[0]).dot(up));
        let aloft = plane < 3
            && heights[0] * heights[1] > 0.0
            && heights[0].abs().min(heights[1].abs()) > 0.5 * self.outer.radius();
        let offset = |at: &[f64; 3]| {
            let offset = (self.outer.at[0] - a + self.outer.offset(*at)).dot(normal);
            if aloft || offset.abs() <= self.potential.noise.0[0] { 0.0 } else { offset }
        };
        if !(polygon.iter().any(|at| offset(at) > 0.0) && polygon.iter().any(|at| offset(at) < 0.0))
        {
            return self.cut(polygon, plane + 1, progress);
        }
        let mut done = true;
        for sign in [1.0, -1.0] {
            let corners = (0..polygon.len()).flat_map(|k| {
                let (from, to) = (polygon[k], polygon[(k + 1) % polygon.len()]);
                let (here, there) = (sign * offset(&from), sign * offset(&to));
                let crossing =
                    core::array::from_fn(|c| from[c] + (to[c] - from[c]) * here / (here - there));
                [(here >= 0.0).then_some(from), (here * there < 0.0).then_some(crossing)]
            });
            done = done && self.cut(corners.flatten().take(8).collect(), plane + 1, progress)?;
        }
        Ok(done)
    }

    /// Integrates the simplex with these corners. Returns whether the budget sufficed.
    fn part(&self, corners: [[f64; 3]; 3], progress: &mut Adaptation) -> Result<bool> {
        let part =
            Simplex { corners: self.outer.corners, at: corners.map(|at| self.outer.offset(at)) };
        let corners = part.tip_first().map(|c| Point(corners[c]));
        let share = corners[0].cross(corners[1]).dot(corners[2]).abs();
        let mut stack: heapless::Vec<Cell, 128> = [Cell::WHOLE].into();
        while let Some(cell) = stack.pop() {
            if progress.budget == 0 {
                return Ok(false);
            }
            progress.budget -= 1;
            if let Some(axis) = self.cell(&corners, share, cell, progress)?
                && stack.extend_from_slice(&cell.halves(axis)).is_err()
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Adds a rectangle's integral, or returns the axis along which to halve it.
    fn cell(
        &self,
        corners: &[Point; 3],
        share: f64,
        cell: Cell,
        progress: &mut Adaptation,
    ) -> Result<Option<usize>> {
        let (dimension, planes) = (self.outer.corners - 1, progress.moments.len());
        let [inner, outer] =
            [false, true].map(|flip| &self.potential.factors[self.potential.side.flipped(flip)]);
        let (along, across) = (
            if dimension > 0 { gauss(LANES) } else { POINT },
            if dimension > 1 { gauss(LANES) } else { POINT },
        );
        // Lanes run along the first axis. Per plane: the weighted values summed over either axis.
        planes!(profiles = [[Lanes::ZERO; 2]; planes]);
        planes!(found = [Moments::<f64>::default(); planes]);

        for (row, across) in across.iter().enumerate() {
            let (mut shapes, mut weights) = (Triple::ZERO, Lanes::ZERO);
            for (lane, along) in along.iter().enumerate() {
                let node = cell.node(self.outer.corners, along, across);
                shapes.set(lane, node.at);
                weights.0[lane] = share * node.weight;
            }
            let shapes = (0..3)
                .fold(Triple::ZERO, |sum, c| Triple::splat(corners[c].0).mul_add(shapes.0[c], sum));
            let offset = |sum: Triple, c: usize| {
                Triple::splat((self.outer.at[c] - self.outer.at[0]).0).mul_add(shapes.0[c], sum)
            };
            let points = (1..3).fold(Triple::splat(self.outer.at[0].0), offset);
            let mut station = Stations::default();
            station.add(points, Lanes::splat(1.0), None);
            planes!(means = [Moments::default(); planes]);
            self.potential.add(
                progress.product,
                &station,
                u8::MAX >> (LANES - along.len()),
                &mut means,
            )?;
            for (plane, b) in
                (0..planes).flat_map(|plane| (0..inner.shapes()).map(move |b| (plane, b)))
            {
                let terms = means[plane][0][b] * weights;
                let sums = Lanes::sums([
                    terms * shapes.0[0],
                    terms * shapes.0[1],
                    terms * shapes.0[2],
                    terms,
                ]);
                // Unequal factors keep the shape functions' roughness from cancelling.
                let factor = if inner.linear { [0.5, 1.0, 1.5][b] } else { 1.0 };
                profiles[plane][0] = profiles[plane][0] + terms.times(factor);
                profiles[plane][1].0[row] += factor * sums[3];
                for a in 0..outer.shapes() {
                    found[plane][a][b] += sums[if outer.linear { a } else { 3 }];
                }
            }
        }
        let mut errors = [0.0f64; 2];
        for profile in &profiles {
            progress.scale = progress.scale.max(profile[0].abs().sum());
            (0..dimension).for_each(|axis| errors[axis] = errors[axis].max(error(profile[axis])));
        }
        // Errors of many rectangles add up like random numbers.
        let allowed = self.tolerance
            * progress.scale
            * libm::sqrt(share * cell.extent(0) * cell.extent(1)).max(0.02);
        let axis = usize::from(errors[1] > errors[0]);
        if errors[axis] > allowed && cell.extent(axis) > 1e-14 {
            return Ok(Some(axis));
        }
        for (total, part) in progress.moments.iter_mut().zip(&found) {
            total
                .iter_mut()
                .flatten()
                .zip(part.iter().flatten())
                .for_each(|(total, part)| *total += part);
        }
        Ok(None)
    }
}
