//! The kernels of elasticity over a triangle, against a shape function φ = φ₀ + g·(y - foot).
//!
//! With d = x - y, the part of d/r³ in the plane is the gradient of 1/r in y, and that of 3d/r⁵ is
//! the gradient of 1/r³. So parts integration lowers each moment of d, until only the solid angle
//! and integrals along the edges remain. There d = c - s τ, for the tangent τ and c = h n - t ν.

use super::{Flat, PAIRS, Seen, Sums, View, add, closed_forms};
use crate::kernel::{Moments, Stresses};
use crate::simd::{Triple, Vector, vectorised};
use core::f64::consts::PI;

/// The weights of a kernel's two tensors, the lower in e = d/r and the higher.
#[derive(Clone, Copy)]
pub(crate) struct Tensors {
    pub lower: f64,
    pub higher: f64,
}

/// A tensor, row by row.
type Tensor<V> = [Triple<V>; 3];

/// Adds a bᵀ.
#[inline(always)]
fn add_dyad<V: Vector>(sum: &mut Tensor<V>, a: Triple<V>, b: Triple<V>) {
    for i in 0..3 {
        sum[i] = b.mul_add(a.0[i], sum[i]);
    }
}

/// `size` times the projection onto the plane with this `normal`.
#[inline(always)]
fn projection<V: Vector>(normal: Triple<V>, size: V) -> Tensor<V> {
    let zero = V::zero();
    let mut sum =
        [Triple([size, zero, zero]), Triple([zero, size, zero]), Triple([zero, zero, size])];
    add_dyad(&mut sum, normal, normal.scaled(zero - size));
    sum
}

/// One shape function, seen from one point.
struct Weighted<'a, V> {
    flat: &'a Flat<V>,
    view: &'a View<V>,
    sums: &'a Sums<V>,
    gradient: Triple<V>,
    /// Along each edge, φ = a + b s.
    along: [[V; 2]; 3],
    /// ∫ φ/r, h ∫ φ/r³, and ∫ φ d/r³.
    potential: V,
    angle: V,
    field: Triple<V>,
}

impl<'a, V: Vector> Weighted<'a, V> {
    /// For the hat function of a `corner`, or else for the constant.
    #[inline(always)]
    fn new(flat: &'a Flat<V>, view: &'a View<V>, sums: &'a Sums<V>, corner: Option<usize>) -> Self {
        let (mut value, mut gradient) = (V::splat(1.0), Triple::splat([0.0; 3]));
        if let Some(k) = corner {
            let steepness = flat.edges[k].length / flat.twice_area;
            (value, gradient) =
                (view.t[k] * steepness, flat.edges[k].outward.scaled(V::zero() - steepness));
        }
        let (mut potential, mut angle, mut along) =
            (value * sums.phi, value * view.angle, [[value; 2]; 3]);
        let mut field = gradient.scaled(V::zero() - sums.phi);
        for (k, edge) in flat.edges.iter().enumerate() {
            let ([line, area, moment], outward) = (sums.edges[k], gradient.dot(edge.outward));
            along[k] = [view.t[k].mul_add(outward, value), gradient.dot(edge.tangent)];
            potential = outward.mul_add(area, potential);
            angle = (view.height * outward).neg_mul_add(line, angle);
            field = edge.outward.mul_add(along[k][0].mul_add(line, along[k][1] * moment), field);
        }
        Self {
            flat,
            view,
            sums,
            gradient,
            along,
            potential,
            angle,
            field: flat.normal.mul_add(angle, field),
        }
    }

    /// c, for edge `k`.
    #[inline(always)]
    fn reach(&self, k: usize) -> Triple<V> {
        self.flat.normal.scaled(self.view.height)
            - self.flat.edges[k].outward.scaled(self.view.t[k])
    }

    /// ∫ φ d dᵀ/r³
    #[inline(always)]
    fn dyad(&self) -> Tensor<V> {
        let Self { flat, view, sums, .. } = *self;
        let mut sum = projection(flat.normal, self.potential);
        add_dyad(&mut sum, flat.normal, self.field.scaled(view.height));
        // -∫ d/r
        let mut pull = flat.normal.scaled(V::zero() - view.height * sums.phi);
        for (k, edge) in flat.edges.iter().enumerate() {
            let ([line, area, moment], [a, b], c) = (sums.edges[k], self.along[k], self.reach(k));
            let second = c.dot(c).neg_mul_add(line, area);
            let ends = c.scaled(a.mul_add(line, b * moment))
                - edge.tangent.scaled(a.mul_add(moment, b * second));
            add_dyad(&mut sum, edge.outward, ends);
            pull = edge.outward.mul_add(area, pull);
        }
        add_dyad(&mut sum, self.gradient, pull);
        sum
    }

    /// ∫ 3 φ d dᵀ (d·m)/r⁵, from the `cubes` of the edges and the moments of the `constant`. It lacks
    /// the term -(m·g) ∫ d dᵀ/r³.
    #[inline(always)]
    fn triad(&self, m: Triple<V>, cubes: &[[V; 4]; 3], constant: &Self) -> Tensor<V> {
        let Self { flat, view, gradient, .. } = *self;
        let (n, height, upward) = (flat.normal, view.height, m.dot(flat.normal));
        let (mut sum, sideways) = (projection(n, self.angle * upward), m - n.scaled(upward));
        add_dyad(&mut sum, sideways, self.field);
        add_dyad(&mut sum, self.field, sideways);
        add_dyad(&mut sum, gradient, constant.field.scaled(V::zero() - height * upward));
        // ∫ 3 φ h² d/r⁵
        let mut normal = n.scaled(self.angle) - gradient.scaled(height * view.angle);
        for (k, edge) in flat.edges.iter().enumerate() {
            let ([a, b], c, mut e) = (self.along[k], self.reach(k), [height; 3]);
            for power in 0..3 {
                e[power] = a.mul_add(cubes[k][power], b * cubes[k][power + 1]);
            }
            let (first, outward) =
                (c.scaled(e[0]) - edge.tangent.scaled(e[1]), m.dot(edge.outward));
            add_dyad(&mut sum, edge.outward.mul_add(height * upward, c.scaled(outward)), first);
            add_dyad(
                &mut sum,
                edge.tangent.scaled(outward),
                edge.tangent.scaled(e[2]) - c.scaled(e[1]),
            );
            let rise = view.t[k].mul_add(e[0], gradient.dot(edge.outward) * self.sums.edges[k][0]);
            normal = n.mul_add(height * rise, edge.outward.mul_add(height * height * e[0], normal));
        }
        add_dyad(&mut sum, n, normal.scaled(upward));
        sum
    }
}

/// Per edge, ∫ s^k/r³ ds for k up to 3; and the lanes whose point lies on an edge.
#[inline(always)]
fn cubes<V: Vector>(flat: &Flat<V>, view: &View<V>, sums: &Sums<V>) -> ([[V; 4]; 3], u8) {
    let (zero, one, least) = (V::zero(), V::splat(1.0), flat.noise.max(V::splat(1e-100)));
    let (mut all, mut on_edge) = ([[zero; 4]; 3], 0);
    for k in 0..3 {
        let (s, r, [line, _, moment]) = (view.s[k], view.r[k], sums.edges[k]);
        let square = view.t[k].mul_add(view.t[k], view.height * view.height);
        let (mut inverses, mut tails, mut signs) = ([zero; 2], [zero; 2], [zero; 2]);
        for end in 0..2 {
            signs[end] = s[end].if_less(zero, zero - one, one);
            inverses[end] = one / r[end].max(least);
            // s/r, less its sign, over t² + h².
            tails[end] = signs[end] * inverses[end] / (r[end] + s[end].abs()).max(least);
        }
        let whole = (signs[1] - signs[0]) / square.max(least * least) + (tails[0] - tails[1]);
        let first = moment * inverses[0] * inverses[1];
        all[k] = [whole, first, square.neg_mul_add(whole, line), square.neg_mul_add(first, moment)];
        on_edge |= square.less(least * least) & signs[0].less(signs[1]) | r[0].less(least);
    }
    (all, on_edge)
}

vectorised! {
    /// Adds the means of (lower I + higher e eᵀ)/(4πr), a plane for each of [`PAIRS`].
    pub(crate) fn add_displacements(seen: &Seen, tensors: Tensors, out: &mut [Moments]) {
        let flat = Flat::<V>::new(seen);
        let scale = V::splat(0.5 / PI) / flat.twice_area;
        for (point, weights) in seen.from.iter() {
            let view = flat.view(point);
            let sums = closed_forms(&flat, &view);
            for shape in 0..seen.shapes {
                let weighted = Weighted::new(&flat, &view, &sums, (seen.shapes > 1).then_some(shape));
                let (dyad, diagonal) = (weighted.dyad(), weighted.potential.times(tensors.lower));
                for (plane, (i, j)) in PAIRS.into_iter().enumerate() {
                    let sum = dyad[i].0[j].mul_add(V::splat(tensors.higher), if i == j { diagonal } else { V::zero() });
                    add(weights, shape, sum * scale, &mut out[plane]);
                }
            }
        }
    }
}

vectorised! {
    /// Adds the means of (lower ((e·m) I + m eᵀ - e mᵀ) + 3 higher (e·m) e eᵀ)/(4πr²), row by row,
    /// where m is minus the functional's direction. It declines a single point on an edge, where
    /// the integral has only a finite part.
    pub(crate) fn add_tractions(seen: &Seen, tensors: Tensors, out: &mut [Moments]) -> bool {
        let Some(functional) = seen.functional else { return false };
        let (flat, linear) = (Flat::<V>::new(seen), seen.shapes > 1);
        let m = Triple::<V>::load(&functional.direction).scaled(V::splat(-0.5 / PI) / flat.twice_area);
        for (point, weights) in seen.from.iter() {
            let view = flat.view(point);
            let sums = closed_forms(&flat, &view);
            let (cubes, on_edge) = cubes(&flat, &view, &sums);
            if on_edge & seen.lanes != 0 && seen.from.at.len() == 1 {
                return false;
            }
            let constant = Weighted::new(&flat, &view, &sums, None);
            let dyad = if linear { constant.dyad() } else { [m; 3] };
            for shape in 0..seen.shapes {
                let weighted = Weighted::new(&flat, &view, &sums, linear.then_some(shape));
                let (triad, slope) = (weighted.triad(m, &cubes, &constant), weighted.gradient.dot(m));
                let field = weighted.field.scaled(V::splat(tensors.lower));
                for i in 0..3 {
                    for j in 0..3 {
                        let lower = if i == j { field.dot(m) } else { m.0[i] * field.0[j] - field.0[i] * m.0[j] };
                        let higher = dyad[i].0[j].neg_mul_add(slope, triad[i].0[j]);
                        add(weights, shape, higher.mul_add(V::splat(tensors.higher), lower), &mut out[3 * i + j]);
                    }
                }
            }
        }
        true
    }
}

vectorised! {
    /// Adds the means of the stress of a constant jump b, which is that of a dislocation along the edges;
    /// within the triangle it is the finite part. With D = ∫ d/r³, Q = ∫ 3 d dᵀ/r⁵ and w = b × τ, an edge gives
    /// μ ((D × b) τᵀ + τ (D × b)ᵀ + (w Dᵀ + D wᵀ - (w·D) I - (w·c) Q)/(1 - ν))/(4π). It declines a point on an edge.
    pub(crate) fn add_dislocations(seen: &Seen, kernel: &Stresses, out: &mut [Moments]) -> bool {
        let (Some(at_point), Some(on_triangle)) = (seen.functional, seen.second) else { return false };
        let (flat, zero, stiff) = (Flat::<V>::new(seen), V::zero(), 1.0 / (1.0 - kernel.poisson_ratio));
        let scale = flat.normal.dot(Triple::load(&on_triangle.direction)).times(0.5 * kernel.shear_modulus / PI) / flat.twice_area;
        let least = flat.noise.max(V::splat(1e-100));
        for (point, weights) in seen.from.iter() {
            let view = flat.view(point);
            let (cubes, on_edge) = cubes(&flat, &view, &closed_forms(&flat, &view));
            if on_edge & seen.lanes != 0 && seen.from.at.len() == 1 {
                return false;
            }
            let mut stresses = [[zero; 6]; 3];
            for (k, edge) in flat.edges.iter().enumerate() {
                let ([s0, s1], [whole, first, ..], tangent) = (view.s[k], cubes[k], edge.tangent);
                let (r0, r1) = (view.r[k][0].max(least), view.r[k][1].max(least));
                let (start, end) = (V::splat(1.0) / (r0 * r0 * r0), V::splat(1.0) / (r1 * r1 * r1));
                let (c, ends) = (flat.normal.scaled(view.height) - edge.outward.scaled(view.t[k]), s1 * end - s0 * start);
                let field = c.scaled(whole) - tangent.scaled(first);
                // Q = c uᵀ + τ vᵀ
                let u = c.mul_add((ends + whole + whole) / c.dot(c).max(least * least), tangent.scaled(end - start));
                let v = c.mul_add(end - start, tangent.scaled(whole - ends));
                for (axis, stress) in stresses.iter_mut().enumerate() {
                    let b = Triple::<V>::splat([f64::from(axis == 0), f64::from(axis == 1), f64::from(axis == 2)]);
                    let (twist, w) = (field.cross(b).0, b.cross(tangent).scaled(V::splat(stiff)));
                    let (reach, diagonal, (t, w, field)) = (w.dot(c), w.dot(field), (tangent.0, w.0, field.0));
                    for (pair, (i, j)) in PAIRS.into_iter().enumerate() {
                        let sum = twist[i] * t[j] + t[i] * twist[j] + w[i] * field[j] + field[i] * w[j]
                            - reach * (c.0[i] * u.0[j] + t[i] * v.0[j]);
                        stress[pair] = stress[pair] + if i == j { sum - diagonal } else { sum };
                    }
                }
            }
            for (plane, out) in out.iter_mut().enumerate() {
                let sum = kernel.rows.of(&stresses[plane % 3], Triple::load(&at_point.direction), plane / 3);
                add(weights, 0, sum * scale, out);
            }
        }
        true
    }
}
