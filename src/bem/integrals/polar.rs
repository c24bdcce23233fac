//! The integral over one segment or triangle, from a point on it or all but on it.
//!
//! The simplex is cut at its point nearest to the target, and integrated
//! in polar coordinates from there. A substitution by sinh in each coordinate moves the nearby
//! singularity to a fixed distance, so the cost grows only with the logarithm of the closeness.

use crate::bem::panels::Panels;
use crate::bem::simplex::Simplex;
use crate::error::{Result, error};
use crate::kernel::{Functional, KernelFunction, Points, Singularity, planes};
use crate::linalg::{Complex, Point, Side, Sides};
use crate::quadrature::gauss;
use crate::simd::math::exp;
use crate::simd::{Isa, LANES, Lanes, Number, Triple, vectorised};

#[derive(Clone, Copy)]
pub(super) struct Polar<'a> {
    pub isa: Isa,
    pub kernel: &'a dyn KernelFunction,
    pub simplex: Simplex,
    pub linear: bool,
    /// The side of the matrix that the simplex belongs to.
    pub side: Side,
    /// Each side's functional, in all lanes; none for plain values.
    pub functionals: Sides<Option<Functional>>,
    pub panels: &'a Panels,
    /// Points nearer than this to the simplex lie on it.
    pub noise: f64,
}

vectorised! {
    /// The 8-point Gauss rule on `start..start + step`, mapped by u ↦ `scale` sinh u.
    fn sinh_panel(start: f64, step: f64, scale: f64) -> (Lanes, Lanes) {
        let (mut nodes, mut weights) = (Lanes::ZERO, Lanes::ZERO);
        for (lane, node) in gauss(LANES).iter().enumerate() {
            (nodes.0[lane], weights.0[lane]) = (start + step * node.at[1], 0.5 * scale * step * node.weight);
        }
        let up = exp(V::load(&nodes));
        let down = V::splat(1.0) / up;
        ((up - down).times(0.5 * scale).lanes(), ((up + down) * V::load(&weights)).lanes())
    }
}

impl Polar<'_> {
    fn derivatives(&self) -> usize {
        self.functionals.iter().flatten().filter(|f| f.direction.get(0) != [0.0; 3]).count()
    }

    /// Calls `panel(nodes, weights)` for a rule on `low..high` that resolves a singularity at
    /// `scale` beside 0. A unit of the interval is `length` long.
    fn graded(
        &self,
        [low, high]: [f64; 2],
        scale: f64,
        length: f64,
        mut panel: impl FnMut(Lanes, Lanes),
    ) {
        let (widest, scale) = (self.panels.logarithmic, scale.min(4.0 * (high - low)));
        let (mut start, end) = (libm::asinh(low / scale), libm::asinh(high / scale));
        let wave = self.panels.wave.oscillation * length * scale;
        while start < end {
            // A panel spans at most a few radians of the kernel's phase.
            let rate = if wave > 0.0 {
                wave * libm::cosh(start.abs().max((start + widest).min(end).abs()))
            } else {
                0.0
            };
            let panels =
                libm::ceil((end - start) * (1.0 / widest).max(rate / (3.0 * widest)).min(1e3));
            let step = (end - start) / panels;
            let (nodes, weights) = sinh_panel(self.isa, start, step, scale);
            panel(nodes, weights);
            start = if panels <= 1.0 { end } else { start + step };
        }
    }

    /// Adds the kernel at `target - t ray`, times the shape functions `from + t (to - from)` with
    /// their two terms under the two `weights`.
    fn add_ray(
        &self,
        target: Point,
        ray: Point,
        t: Lanes,
        weights: [Lanes; 2],
        [from, to]: [[f64; 3]; 2],
        sums: &mut [[Lanes; 3]],
    ) {
        let at = [[Triple::splat(target.0)], [Triple::splat(ray.0).scaled(t)]];
        let points = |side: Side| Points {
            at: &at[usize::from(side == self.side)],
            functionals: self.functionals[side].as_slice(),
        };
        planes!(values = [Lanes::ZERO; sums.len()]);
        self.kernel.table(self.isa, points(Side::Rows), points(Side::Columns), &mut values);
        for c in 0..if self.linear { 3 } else { 1 } {
            let weight = if self.linear {
                weights[0].times(from[c]) + weights[1].times(to[c] - from[c])
            } else {
                weights[0]
            };
            sums.iter_mut()
                .zip(&values)
                .for_each(|(sum, value)| sum[c] = value.mul_add(weight, sum[c]));
        }
    }

    /// The same integral under one functional.
    fn under(&self, value: Complex, direction: Point) -> Self {
        let mut functional = Functional::default();
        (0..LANES).for_each(|lane| functional.set(lane, value, direction));
        Self { functionals: Sides::seen_from(self.side, None, Some(functional)), ..*self }
    }

    /// For two normal derivatives of Helmholtz's kernel, from a point within a constant element: k,
    /// the product of the normals, and the integral that remains after [`Self::add_ends`].
    fn by_parts(&self, nearest: [f64; 3]) -> Option<(Complex, f64, Self)> {
        let (k, corners) = (self.kernel.helmholtz()?, self.simplex.corners);
        let [x, y] = [self.functionals.rows?, self.functionals.columns?];
        let [u, v] = [x, y].map(|functional| Point(functional.direction.get(0)));
        let [a, c] =
            [x, y].map(|functional| Complex::new(functional.value.0[0], functional.imaginary.0[0]));
        let within = nearest[..corners].iter().all(|&share| share > 0.0);
        let value = if corners == 2 { a * c + k * k * u.dot(v) } else { a * c };
        (within && !self.linear && u.unit().cross(v.unit()).norm() < 1e-9)
            .then(|| (k, u.dot(v), self.under(value, Point::ZERO)))
    }

    /// Adds what the two derivatives leave at the ends of a `ray`. On a segment they are ∂²g/∂r² + k² g,
    /// and on a triangle -(∂g/∂r)/r, where the finite part of g at 0 is ik/(4π).
    fn add_ends(&self, k: Complex, ray: Point, weight: f64, sums: &mut [[Lanes; 3]]) {
        let (weight, flat) = (weight / ray.dot(ray), self.simplex.corners == 3);
        let end = if flat {
            self.under(Complex::ONE, Point::ZERO)
        } else {
            self.under(Complex::ZERO, ray)
        };
        end.add_ray(
            Point::ZERO,
            ray,
            Lanes::splat(1.0),
            [Lanes::splat(-weight / LANES as f64); 2],
            [[0.0; 3]; 2],
            sums,
        );
        for (sums, part) in sums.iter_mut().zip([-k.im, k.re]).filter(|_| flat) {
            sums[0].0[0] += weight * part / (4.0 * core::f64::consts::PI);
        }
    }

    /// Adds the means, per plane and shape function, to the lanes of `sums`.
    pub fn integrate(&self, x: Point, sums: &mut [[Lanes; 3]]) -> Result<()> {
        let Simplex { corners, at } = self.simplex;
        let mut nearest = self.simplex.nearest(x);
        // A point on a corner or an edge, within rounding, is moved there.
        let size = 2.0 * self.simplex.radius();
        nearest = nearest.map(|share| if share * size <= self.noise { 0.0 } else { share });
        let foot = self.simplex.offset(nearest);
        let target = Some((x - at[0]) - foot)
            .filter(|offset| offset.norm() > 2.0 * self.noise)
            .unwrap_or_default();
        let (height, singularity) = (target.norm(), self.kernel.singularity());
        let by_parts = match height > 0.0 || self.derivatives() < 2 || singularity == Singularity::Homogeneous {
    true => None,
    false => Some(self.by_parts(nearest).ok_or_else(|| error!(Unsupported, "two derivatives at a point on an element need Laplace in three dimensions, or Helmholtz within a constant element"))?),
};
        let integrand = by_parts.as_ref().map_or(self, |(_, _, rest)| rest);
        let unit = |c: usize| core::array::from_fn(|k| f64::from(k == c));
        // The mean over the cone from the nearest point to `end`, times `weight`.
        let mut ray = |end: [f64; 3], weight: f64| {
            let ray = self.simplex.offset(end) - foot;
            let length = ray.norm();
            if height == 0.0 && singularity == Singularity::Homogeneous {
                // The finite part of ∫ t^p, cut off at a fixed distance.
                let power = |p: f64| {
                    Lanes::splat(
                        weight / LANES as f64
                            * if p == -1.0 { libm::log(length) } else { 1.0 / (p + 1.0) },
                    )
                };
                let p = -(self.derivatives() as f64);
                return self.add_ray(
                    target,
                    ray,
                    Lanes::splat(1.0),
                    [power(p), power(p + 1.0)],
                    [nearest, end],
                    sums,
                );
            }
            if let Some((k, across, _)) = by_parts {
                self.add_ends(k, ray, weight * across, sums);
            }
            let least = match singularity {
                Singularity::Series => (1.0 / (self.panels.wave.rate * length)).min(4.0),
                _ => 0.01 * self.panels.tolerance,
            };
            self.graded(
                [0.0, 1.0],
                if height > 0.0 { height / length } else { least },
                length,
                |t, weights| {
                    let weights = if corners == 3 { weights * t } else { weights }.times(weight);
                    integrand.add_ray(target, ray, t, [weights, weights * t], [nearest, end], sums);
                },
            );
        };
        for c in (0..corners).filter(|&c| nearest[c] > 0.0) {
            if corners == 2 {
                ray(unit(1 - c), nearest[c]);
                continue;
            }
            // The part of the triangle between the nearest point and the edge opposite corner c.
            let (a, b) = ((c + 1) % 3, (c + 2) % 3);
            let (edge, to) = (at[b] - at[a], foot - (at[a] - at[0]));
            let (length, middle) = (edge.norm(), to.dot(edge) / edge.dot(edge));
            let distance = libm::hypot((to - edge * middle).norm(), 0.5 * height).max(self.noise);
            self.graded([-middle, 1.0 - middle], distance / length, length, |along, weights| {
                for (s, weight) in along.0.into_iter().zip(weights.0) {
                    let mut end = [0.0; 3];
                    (end[a], end[b]) = (1.0 - middle - s, middle + s);
                    ray(end, 2.0 * nearest[c] * weight);
                }
            });
        }
        Ok(())
    }
}
