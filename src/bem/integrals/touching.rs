//! Pairs of elements that touch, in the relative coordinates of Sauter and Schwab.
//!
//! If the elements share m + 1
//! vertices, their product is a union of cones: (x, y) = (1 - ξ)(c, c) + ξ (x̂, ŷ), with c in the
//! shared simplex and (x̂, ŷ) in a *face* σ × τ, where each shared vertex goes to σ or to τ. The
//! Jacobian is ξ^f (1 - ξ)^m for faces of dimension f, and x - y = ξ (x̂ - ŷ). So the kernel does not
//! depend on c, which is integrated exactly; σ and τ are apart, so a product rule serves; and
//! for a homogeneous kernel one value of ξ serves for all. So it does for a fast decay, whose integral over ξ is a [`Cone`].

use super::apart;
use super::entries::{Integrals, Rules};
use super::expanded::Expansion;
use super::faces::Faces;
use super::pairs::{Batch, Pairs};
use crate::bem::orders::Quadrature;
use crate::error::Result;
use crate::kernel::{Cone, Means, Moments, Singularity};
use crate::linalg::{Side, Sides};
use crate::quadrature::{MAX_ORDER, gauss};
use crate::simd::{Triple, Vector, vectorised};
use crate::tuned::cost::CONE_PHASES;

/// A Gauss rule in ξ, up to `end`, whose nodes are graded toward 0 by a power.
struct Radial {
    end: f64,
    points: usize,
    grading: i32,
}

/// The most decay lengths, and radians, that one such rule spans.
const RADIAL_DECAYS: f64 = 32.0;
const RADIAL_PHASE: f64 = 10.0;

/// Some corners of each element.
type Face = Sides<heapless::Vec<usize, 3>>;

fn measure_of(face: &Face) -> f64 {
    1.0 / (factorial(face.rows.len() - 1) * factorial(face.columns.len() - 1))
}

impl Batch {
    /// For elements with so many `corners`.
    #[inline(always)]
    fn all_faces(&self, corners: Sides<usize>) -> impl Iterator<Item = Face> {
        let face = move |choice: usize| {
            Sides::from_fn(|side| {
                (0..corners[side])
                    .filter(|&c| c >= self.shared || choice >> c & 1 == side as usize)
                    .collect()
            })
        };
        (0..1 << self.shared)
            .map(face)
            .filter(|face: &Face| !face.rows.is_empty() && !face.columns.is_empty())
    }

    /// Those of a face, shrunk by `scale`.
    #[inline(always)]
    fn corners_of<V: Vector>(&self, face: &Face, scale: f64) -> Sides<[Triple; 3]> {
        let mut corners = Sides::both([Triple::ZERO; 3]);
        for side in Side::BOTH {
            for c in 0..3 {
                let corner = &self.corners[side][face[side][c.min(face[side].len() - 1)]];
                corners[side][c] = Triple::<V>::load(corner).scaled(V::splat(scale)).lanes();
            }
        }
        corners
    }
}

impl Pairs<'_> {
    /// Sets the first set of moments to those of a batch.
    pub fn integrate_touching(&mut self, batch: &Batch) -> Result<()> {
        integrate(self.integrals.isa, self, batch)
    }

    /// The panel in ξ that begins at `start`, for pairs of this `size`.
    fn radial_panel(&self, size: f64, start: f64) -> Radial {
        let (singularity, panels) =
            (self.integrals.kernel.singularity(), &self.integrals.rules(0).panels);
        let whole = |points: usize, grading: i32| Radial { end: 1.0, points, grading };
        let digits = match self.integrals.rules(0).orders.rows.quadrature {
            _ if singularity == Singularity::Homogeneous => return whole(4, 1),
            Quadrature::Fixed { singular, .. } if singularity == Singularity::Series => {
                return whole(singular, 1);
            }
            Quadrature::Fixed { singular, .. } => singular as f64,
            Quadrature::Tolerance(_) => panels.digits,
        };
        if singularity == Singularity::Other {
            return whole(((5.0 + 1.5 * digits) as usize).min(MAX_ORDER), 5);
        }
        // A decay needs panels that grow with their distance from 0, and an oscillation equal ones.
        let (rate, oscillation) = (panels.wave.rate * size, panels.wave.oscillation * size);
        let end = (8.0 * start)
            .max(RADIAL_DECAYS / rate)
            .min(start + RADIAL_PHASE / oscillation)
            .max(1.01 * start)
            .min(1.0);
        let resolving = |phase: f64| {
            let fine = |&n: &usize| power(0.7 * phase / n as f64, 2 * n as i32) <= panels.tolerance;
            (1..MAX_ORDER).find(fine).unwrap_or(MAX_ORDER)
        };
        // On e^(-aξ), n points err by e^(-4n²/a); and away from 0 by no more than on 1/ξ.
        let decay = if start > 0.0 {
            1.6 * digits
        } else {
            libm::sqrt(0.55 * (rate * end).max(2.0 * digits + 4.0) * (digits + 1.0))
        };
        let wave = resolving(rate * (end - start))
            .min(decay as usize + resolving(oscillation * (end - start)));
        // Two points integrate the polynomial part.
        let linear = self.integrals.shapes(Side::Rows) * self.integrals.shapes(Side::Columns) > 1;
        Radial { end, points: (wave + 1 + usize::from(linear)).min(MAX_ORDER), grading: 1 }
    }

    /// Sets the first set of moments by the kernel's [`Expansion`] and returns true, or returns false. Its leading terms
    /// are homogeneous, and the rest needs no cones.
    #[inline(always)]
    fn expand<V: Vector>(&mut self, batch: &Batch, [m, f]: [usize; 2], measure: f64) -> bool {
        let (integrals, planes) = (self.integrals, self.moments.len() / 3);
        let Some(expansion) = Expansion::new(integrals) else { return false };
        let elements = |lane: usize| batch.elements[lane];
        let whole = batch.faces(Sides::both(3), batch.corners.each_ref(), &elements);
        if !expansion.terms.distance
            || m + f < 3
            || !expansion.rest(&whole, &mut self.moments[..planes])
        {
            return false;
        }
        // The integral of ξ^(n - 2) against the Jacobian. On a triangle itself, the gradient's is not needed.
        let cone = |n: usize| match (f + n).checked_sub(2) {
            Some(p) => measure * factorial(m) / (p + 1..=p + m + 1).product::<usize>() as f64,
            None => 0.0,
        };
        let [mut sum, mut means] = [Means::default(); 2];
        for face in batch.all_faces(integrals.corners()) {
            let at = batch.corners_of::<V>(&face, 1.0);
            let faces =
                batch.faces(face.each_ref().map(|corners| corners.len()), at.each_ref(), &elements);
            if !expansion.leading(&faces, None, &mut means) {
                return false;
            }
            let weights =
                [[1, 3], [0, 2]].map(|powers| powers.map(|n| cone(n) * measure_of(&face)));
            sum.add(integrals.isa, &means, weights);
        }
        expansion.add(&whole, &sum, &mut self.moments[..planes]);
        true
    }

    /// Adds to the first set of moments by the kernel's [`Cone`] and returns true, or returns false. Each side that has linear
    /// shape functions takes one more.
    #[inline(always)]
    fn along_cones<V: Vector>(
        &mut self,
        batch: &Batch,
        [m, f]: [usize; 2],
        measure: f64,
        size: f64,
    ) -> Result<bool> {
        let Integrals { kernel, geometries, cone_rules, .. } = self.integrals;
        let Some((rules, z)) =
            cone_rules.as_ref().and_then(|rules| Some((rules, kernel.exponent()?)))
        else {
            return Ok(false);
        };
        let degree = geometries.iter().filter(|geometry| geometry.linear).count();
        if kernel.wavenumber() * size < CONE_PHASES[degree] {
            return Ok(false);
        }
        for k in 0..=degree {
            let cone = Cone::new(z, kernel.pattern(), [f + k, m + degree - k]);
            let mut weights = [V::zero(); 3];
            weights[2 * k / degree.max(1)] = V::splat(measure);
            self.faces::<V>(batch, 1.0, Some((&cone, rules)))?;
            self.add_cones(batch.shared, weights);
        }
        Ok(true)
    }

    /// Sets the third set of moments to the sum over all faces, shrunk by `scale`, in terms of the
    /// elements' own shape functions. A `cone` takes the kernel's place.
    #[inline(always)]
    fn faces<V: Vector>(
        &mut self,
        batch: &Batch,
        scale: f64,
        cone: Option<(&Cone, &Rules)>,
    ) -> Result<()> {
        let (integrals, planes) = (self.integrals, self.moments.len() / 3);
        self.moments[2 * planes..].fill(Moments::default());
        for face in batch.all_faces(integrals.corners()) {
            let (at, elements) =
                (batch.corners_of::<V>(&face, scale), |lane: usize| batch.elements[lane]);
            let faces = Faces {
                noise: V::load(&batch.noise).times(scale).lanes(),
                ..batch.faces(
                    face.each_ref().map(|corners| corners.len()),
                    at.each_ref(),
                    &elements,
                )
            };
            let (isa, moments) = (integrals.isa, &mut self.moments[planes..2 * planes]);
            match cone {
                None => apart::integrate(isa, integrals, &mut self.product, &faces, moments)?,
                Some((cone, rules)) => apart::by_rules(
                    isa,
                    integrals,
                    rules,
                    &mut self.product.lent(cone),
                    &faces,
                    moments,
                )?,
            }
            let measure = V::splat(measure_of(&face));
            let shapes = |side: Side| {
                if integrals.geometries[side].linear { &face[side][..] } else { &[0] }
            };
            let (parts, sums) = self.moments[planes..].split_at_mut(planes);
            for (part, sum) in parts.iter().zip(sums) {
                for (a, &i) in shapes(Side::Rows).iter().enumerate() {
                    for (b, &j) in shapes(Side::Columns).iter().enumerate() {
                        sum[i][j] =
                            V::load(&part[a][b]).mul_add(measure, V::load(&sum[i][j])).lanes();
                    }
                }
            }
        }
        Ok(())
    }

    /// Adds the cones over the faces to the first set of moments. `weights` belong to the parts
    /// of the shape functions' product that go with (1 - ξ)², ξ (1 - ξ) and ξ².
    #[inline(always)]
    fn add_cones<V: Vector>(&mut self, shared: usize, weights: [V; 3]) {
        let (planes, shapes) =
            (self.moments.len() / 3, Sides::from_fn(|side| self.integrals.shapes(side)));
        // The means over the shared simplex of a shape function, and of a product of two.
        let mean = |side: Side, a: usize| {
            if shapes[side] == 1 { 1.0 } else { f64::from(a < shared) / shared as f64 }
        };
        let both = |a: usize, b: usize| match shapes.rows.min(shapes.columns) {
            1 => mean(Side::Rows, a) * mean(Side::Columns, b),
            _ => {
                mean(Side::Rows, a)
                    * mean(Side::Columns, b)
                    * (shared * (1 + usize::from(a == b))) as f64
                    / (shared + 1) as f64
            }
        };
        let (totals, faces) = self.moments.split_at_mut(2 * planes);
        for (total, face) in totals.iter_mut().zip(&*faces) {
            let (mut of_x, mut of_y, mut whole) = ([V::zero(); 3], [V::zero(); 3], V::zero());
            for a in 0..shapes.rows {
                for b in 0..shapes.columns {
                    let moment = V::load(&face[a][b]);
                    (of_x[a], of_y[b], whole) =
                        (of_x[a] + moment, of_y[b] + moment, whole + moment);
                }
            }
            for a in 0..shapes.rows {
                for b in 0..shapes.columns {
                    let mixed =
                        of_y[b].times(mean(Side::Rows, a)) + of_x[a].times(mean(Side::Columns, b));
                    let sum = whole.times(both(a, b)) * weights[0]
                        + mixed * weights[1]
                        + V::load(&face[a][b]) * weights[2];
                    total[a][b] = (V::load(&total[a][b]) + sum).lanes();
                }
            }
        }
    }
}

fn factorial(n: usize) -> f64 {
    if n == 2 { 2.0 } else { 1.0 }
}

fn power(x: f64, n: i32) -> f64 {
    (0..n).fold(1.0, |product, _| product * x)
}

vectorised! {
    fn integrate(pairs: &mut Pairs, batch: &Batch) -> Result<()> {
        let (integrals, planes) = (pairs.integrals, pairs.moments.len() / 3);
        let corners = integrals.corners();
        let (m, f) = (batch.shared - 1, corners.rows + corners.columns - 2 - batch.shared);
        let measure = factorial(corners.rows - 1) * factorial(corners.columns - 1) / factorial(m);
        if pairs.expand::<V>(batch, [m, f], measure) {
            return Ok(());
        }
        let (homogeneous, mut square) = (integrals.kernel.singularity() == Singularity::Homogeneous, V::zero());
        for c in 0..if homogeneous { 0 } else { 9 } {
            let between = Triple::<V>::load(&batch.corners.rows[c / 3]) - Triple::load(&batch.corners.columns[c % 3]);
            square = square.max(between.dot(between));
        }
        let size = square.sqrt().lanes().0.into_iter().fold(0.0, f64::max);
        pairs.moments[..planes].fill(Moments::default());
        if pairs.along_cones::<V>(batch, [m, f], measure, size)? {
            return Ok(());
        }
        let mut sums = [V::zero(); 3];
        let (mut start, mut radial, mut next) = (0.0, pairs.radial_panel(size, 0.0), 0);
        while next < radial.points {
            let (node, grading) = (gauss(radial.points)[next], radial.grading);
            let step = (radial.end - start) * power(node.at[1], grading);
            let xi = start + step;
            let jacobian = grading as f64 * step / node.at[1] * power(xi, f as i32) * power(1.0 - xi, m as i32);
            next += 1;
            if next == radial.points && radial.end < 1.0 {
                (start, radial, next) = (radial.end, pairs.radial_panel(size, radial.end), 0);
            }
            let mut weight = V::splat(measure * node.weight * jacobian);
            if homogeneous {
                let (one, derivatives) = (V::splat(1.0), V::load(&batch.derivatives.rows) + V::load(&batch.derivatives.columns));
                weight = weight.times(1.0 / xi) * derivatives.if_less(one, one, V::splat(1.0 / xi));
            }
            let weights = [weight.times((1.0 - xi) * (1.0 - xi)), weight.times(xi * (1.0 - xi)), weight.times(xi * xi)];
            if homogeneous {
                sums = [sums[0] + weights[0], sums[1] + weights[1], sums[2] + weights[2]];
            } else {
                pairs.faces::<V>(batch, xi, None)?;
                pairs.add_cones(batch.shared, weights);
            }
        }
        if homogeneous {
            pairs.faces::<V>(batch, 1.0, None)?;
            pairs.add_cones(batch.shared, sums);
        }
        Ok(())
    }
}
