//! The functions that a level's basis must span: the kernel, seen from the box, for any partner
//! point in the far field. This module samples them, and finds the degrees that resolve them.
//!
//! Samples are weighted so that the sum of their squares is a mean square over typical far
//! blocks, relative to the kernel's size. Nothing is assumed of the kernel but smoothness.

use super::chebyshev::{MAX_DEGREE, Tensor, node};
use super::scatter;
use super::symmetry::{SWAPS, Symmetry};
use crate::error::{Result, ensure, error};
use crate::kernel::{KernelFunction, MAX_PLANES, Points};
use crate::linalg::{Dense, Point, Rows, Side, Sides, dot, spread};
use crate::memory::Arena;
use crate::simd::{Isa, LANES, Lanes, Triple};
use crate::tree::Bounds;
use core::f64::consts::PI;

#[derive(Clone, Copy)]
pub(crate) struct FarField<'a> {
    pub isa: Isa,
    pub kernel: &'a dyn KernelFunction,
    /// The side that the basis serves.
    pub side: Side,
    pub symmetry: Symmetry,
    /// The width of the level's cubic cells.
    pub width: f64,
    /// The least distance to a partner's cell, in widths.
    pub separation: f64,
    /// The level's support boxes.
    pub supports: Sides<Bounds>,
    /// Whether this side's functionals take derivatives.
    pub derivatives: bool,
    /// The greatest distance in the problem.
    pub reach: f64,
    /// The size of the kernel over the level's far blocks.
    pub scale: f64,
    /// The root mean square error allowed, relative to `scale`.
    pub tolerance: f64,
    /// The looser one for [`super::Basis::leading_rank`].
    pub one_sided: f64,
}

/// The size of the kernel at `distance`: how much it changes from there to twice as far. A
/// constant part, such as a logarithm has, would overstate what derivatives and neutral
/// densities see, so it counts only a little.
pub(crate) fn magnitude(isa: Isa, kernel: &dyn KernelFunction, distance: f64) -> f64 {
    let mut points = [Triple::ZERO; 2];
    for lane in 0..LANES {
        let u = scatter(lane);
        let direction = Point::from_fn(|a| if a < kernel.dimension() { u[a] - 0.5 } else { 0.0 });
        let d = kernel.admitted(direction.unit() * distance);
        points[0].set(lane, d.0);
        points[1].set(lane, (d * 2.0).0);
    }
    let planes = kernel.pattern().planes();
    let mut values = [Lanes::ZERO; 2 * MAX_PLANES];
    kernel.table(isa, Points::plain(&points), Points::plain(&[Triple::ZERO]), &mut values);
    let (mut change, mut size) = (0.0, 0.0);
    for pair in values[..2 * planes].chunks(2) {
        let step = pair[0] - pair[1];
        (change, size) = (change + dot(&step.0, &step.0), size + dot(&pair[0].0, &pair[0].0));
    }
    // An oscillating kernel may change little by chance, but then it has no constant part.
    let least = if kernel.wavenumber() * distance > 1.0 { size } else { 1e-4 * size };
    libm::sqrt((4.0 * change).min(size).max(least).max(change) / LANES as f64)
}

impl FarField<'_> {
    /// How far the other side's supports reach out of their cells, in cell widths.
    fn overhang(&self) -> f64 {
        let Bounds { low, high } = self.supports[self.side.other()];
        (low.max_norm().max(high.max_norm()) / self.width - 0.5).max(0.0)
    }

    /// Partner point number `index`, relative to the cell's centre, and its weight.
    pub(super) fn partner(&self, index: usize) -> (Point, f64) {
        let (u, overhang) = (scatter(index), self.overhang());
        // Shells at a distance from the cell, in widths: their share of the samples, and of the
        // far blocks. Near shells hold the hardest functions, so they get more samples than
        // their due. Few supports reach far out of their cells.
        let outermost = (self.reach / self.width).max(4.0);
        let shells = [
            (1.0 - overhang, 1.0, 0.25, 0.02 + 0.15 * overhang),
            (1.0, 1.25, 0.3, 0.13),
            (1.25, 1.75, 0.2, 0.25),
            (1.75, 3.0, 0.125, 0.6),
            (3.0, outermost, 0.125, 0.5),
        ];
        let (mut place, mut shell) = (u[0], 0);
        while shell + 1 < shells.len() && place >= shells[shell].2 {
            (place, shell) = (place - shells[shell].2, shell + 1);
        }
        let (inner, outer, samples, blocks) = shells[shell];
        let radius = self.width
            * (0.5 + (self.separation - 1.0) + inner * libm::pow(outer / inner, place / samples));
        let dimension = self.kernel.dimension();
        let face = (u[1] * 2.0 * dimension as f64) as usize;
        let mut point = Point::ZERO;
        point[face / 2] = if face.is_multiple_of(2) { radius } else { -radius };
        for k in 1..dimension {
            point[(face / 2 + k) % dimension] = radius * (2.0 * u[k + 1] - 1.0);
        }
        let point = self.within_reach(point, radius);
        // The outer shell stands for coarser levels, whose blocks have a size of their own.
        let mut scale = self.scale;
        if shell + 1 == shells.len() {
            let ratio = (1.0 + self.separation) * self.width / radius;
            scale = magnitude(self.isa, self.kernel, radius).max(scale * ratio * ratio * ratio);
        }
        (point, if scale > 1e-300 { libm::sqrt(blocks / samples) / scale } else { 0.0 })
    }

    /// Moves a `point` on a cube of this `radius` to the part of the cube that the kernel is defined for.
    fn within_reach(&self, point: Point, radius: f64) -> Point {
        let toward = self.kernel.facing() * if self.side == Side::Rows { -1.0 } else { 1.0 };
        if toward == Point::ZERO {
            return point;
        }
        let (Bounds { low, high }, height) = (self.supports[self.side], point.dot(toward));
        let top = low.dot(toward).max(high.dot(toward)).min(0.5 * self.width);
        let floor = top - self.overhang() * self.width;
        let share = if height == -radius { 1.0 } else { 0.5 + 0.5 * height / radius };
        point + toward * (floor + share * (radius - floor) - height)
    }

    /// Writes the kernel between `points` and a `partner` to `out`, plane by plane.
    pub(super) fn evaluate(
        &self,
        partner: Point,
        points: &[Triple],
        out: &mut [Lanes],
    ) -> Result<()> {
        let at = [Triple::splat(partner.0)];
        let (own, other) = (Points::plain(points), Points::plain(&at));
        let (x, y) = if self.side == Side::Rows { (own, other) } else { (other, own) };
        self.kernel.table(self.isa, x, y, out);
        self.kernel.check()?;
        let values = Lanes::flat(&out[..points.len() * self.kernel.pattern().planes()]);
        ensure!(
            dot(values, values).is_finite(),
            NotFinite,
            "the kernel is not finite at a distance of about {:.3e}",
            partner.norm()
        );
        Ok(())
    }

    /// Writes sample `index` at `points` to `out`, and returns its weight.
    pub(super) fn sample(&self, index: usize, points: &[Triple], out: &mut [Lanes]) -> Result<f64> {
        let (partner, weight) = self.partner(index);
        self.evaluate(partner, points, out).map(|()| weight)
    }

    /// The share of the unknowns' nodes that lie near interpolation point `nu` along `axis`,
    /// up to a factor: even within the cell, and falling off outside.
    pub(super) fn density(&self, tensor: &Tensor, axis: usize, nu: usize) -> f64 {
        let spacing = libm::sqrt(1.0 - libm::pow(node(tensor.counts[axis], nu), 2.0));
        let outside = tensor.coordinate(axis, nu).abs() / self.width - 0.5;
        spacing * if outside > 0.0 { 0.4 * libm::exp(-12.0 * outside) } else { 1.0 }
    }

    /// The interpolation whose error is well within the tolerance, with degrees found from the
    /// decay of Chebyshev coefficients along each axis.
    pub(super) fn interpolation(&self, arena: &mut Arena) -> Result<Tensor> {
        const N: usize = MAX_DEGREE + 5;
        const SAMPLES: usize = 48;
        let thickness = if self.derivatives { 0.5 * self.width } else { 0.0 };
        let mut tensor = Tensor::new(self.supports[self.side], thickness, [1; 3]);
        let (dimension, planes) = (self.kernel.dimension(), self.kernel.pattern().planes());
        let mut arena = arena.scope();
        let cosines =
            arena.build(4 * N, |t| libm::cos(PI * t as f64 / (2 * N) as f64) / N as f64)?;
        let coefficient =
            |nu: usize, j: usize| cosines[(2 * nu + 1) * j % (4 * N)] * (1 + j.min(1)) as f64;
        let transform = &*arena.build(N * N, |t| coefficient(t % N, t / N))?;
        let nodes = arena.build(N, |nu| node(N, nu))?;
        let points = arena.filled(N, Triple::ZERO)?;
        let values = arena.filled(N * planes, Lanes::ZERO)?;
        let sums = Dense::unfilled(&mut arena, N, LANES)?;
        for axis in 0..dimension {
            // Each lane is a line along the axis.
            for (nu, lane) in (0..N * LANES).map(|t| (t / LANES, t % LANES)) {
                let across =
                    |a: usize| if a < dimension { 2.0 * scatter(lane)[a] - 1.0 } else { 0.0 };
                let at = |a: usize| if a == axis { nodes[nu] } else { across(a) };
                points[nu]
                    .set(lane, Point::from_fn(|a| tensor.centre[a] + tensor.half[a] * at(a)).0);
            }
            let mut energy = [0.0; N];
            for index in 0..SAMPLES {
                let weight = self.sample(index, points, values)?;
                for line in values.chunks(N) {
                    sums.data.fill(0.0);
                    spread::<false>(
                        self.isa,
                        Rows::new(transform, N, N),
                        line,
                        Lanes::whole_mut(sums.data),
                    );
                    let scale = weight * weight / (SAMPLES * LANES) as f64;
                    (0..N).for_each(|j| energy[j] += scale * dot(sums.row(j), sums.row(j)));
                }
            }
            let allowed = 0.25 * self.tolerance * self.tolerance;
            let fits = |&count: &usize| energy[count..count + 4].iter().sum::<f64>() <= allowed;
            tensor.counts[axis] =
                (1..=MAX_DEGREE + 1).find(fits).ok_or_else(|| self.too_rough())?;
        }
        // Axes that are swapped need the same points, and a mirror must not run through a point.
        let found = tensor.counts;
        for axis in 0..3 {
            let count =
                self.symmetry.swaps().map(|swap| found[SWAPS[swap][axis]]).fold(1, usize::max);
            let mirrored = self.symmetry.mirrors >> axis & 1 == 1 && count > 1;
            tensor.counts[axis] = if mirrored { count.next_multiple_of(2) } else { count };
        }
        Ok(tensor)
    }

    pub(super) fn too_rough(&self) -> crate::Error {
        error!(
            Tolerance,
            "the tolerance cannot be reached: on boxes {:.3e} wide the kernel varies too fast for \
             the highest degree, {MAX_DEGREE}",
            self.width
        )
    }
}
