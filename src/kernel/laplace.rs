//! g = 1/(4πr), and its integrals over a flat triangle in closed form.

use super::formula::{Applied, Formula, Planes, Radial, table};
use super::{Kernel, Points, Seen, Singularity};
use crate::linalg::Point;
use crate::simd::math::{atan2, ln_1p};
use crate::simd::{Isa, Lanes, Triple, Vector, vectorised};
use core::f64::consts::PI;

#[derive(Clone, Copy)]
pub(crate) struct Laplace {
    /// Whether eight digits are enough.
    pub coarse: bool,
}

#[derive(Clone, Copy)]
struct Inverse<const COARSE: bool>;

impl<const COARSE: bool> Formula for Inverse<COARSE> {
    #[inline(always)]
    fn evaluate<V: Vector, const X: bool, const Y: bool>(
        &self,
        d: Triple<V>,
        on: [Applied<V>; 2],
        out: &mut Planes,
    ) {
        let s = d.dot(d).rsqrt_times::<COARSE>(1.0);
        let (g, s2) = (s.times(0.25 / PI), s * s);
        let value = match X || Y {
            true => {
                Radial::new::<X, Y>(d, on).apply::<X, Y>([V::splat(1.0), s2, s2 * s2.times(3.0)])
                    * g
            }
            false => d.dot(d).rsqrt_times::<COARSE>(0.25 / PI),
        };
        out.set(0, value);
    }
}

impl Kernel for Laplace {
    fn table(&self, isa: Isa, x: Points, y: Points, out: &mut [Lanes]) {
        match self.coarse {
            true => table(Inverse::<true>, isa, x, y, out),
            false => table(Inverse::<false>, isa, x, y, out),
        }
    }

    fn singularity(&self) -> Singularity {
        Singularity::Homogeneous
    }

    fn triangle(&self, isa: Isa, triangle: &Seen) -> Option<[Lanes; 3]> {
        Some(potential(isa, triangle))
    }
}

vectorised! {
    /// With h the height of x over the plane, Ω the solid angle, and for each edge its outward
    /// normal ν, its distance t from the foot of x, and L = ∫ 1/r along it, the divergence
    /// theorem gives Φ = ∫ 1/r = Σ t L - h Ω and ∇Φ = -Σ ν L - n Ω. A linear shape function adds
    /// its gradient times ∫ (y - foot)/r = Σ ν ∫ r, the last integral again along the edge.
    fn potential(seen: &Seen) -> [Lanes; 3] {
        let corners = seen.corners;
        let across = (corners[1] - corners[0]).cross(corners[2] - corners[0]);
        let (twice_area, normal, u) = (across.norm(), across.unit(), seen.direction);
        let (x, zero, tiny) = (Triple::<V>::load(seen.from), V::zero(), V::splat(1e-200));
        let (mut to, mut distance) = ([x; 3], [zero; 3]);
        for k in 0..3 {
            to[k] = Triple::splat(corners[k].0) - x;
            distance[k] = to[k].dot(to[k]).sqrt();
        }
        let height = zero - to[0].dot(Triple::splat(normal.0));
        let in_plane = V::splat(seen.noise);
        let height = in_plane.if_less(height.abs(), height, zero);
        let mut spread = distance[0] * distance[1] * distance[2];
        for k in 0..3 {
            spread = to[k].dot(to[(k + 1) % 3]).mul_add(distance[(k + 2) % 3], spread);
        }
        let angle = zero.if_less(height.abs(), atan2(height.times(twice_area), spread).times(2.0), zero);
        let (mut phi, mut slope) = (zero - height * angle, angle.times(-normal.dot(u)));
        let (mut offsets, mut sweeps, mut outward) = ([zero; 3], [zero; 3], [Point::ZERO; 3]);
        let mut lengths = [0.0; 3];
        for k in 0..3 {
            // The edge opposite corner k.
            let (a, b) = ((k + 1) % 3, (k + 2) % 3);
            lengths[k] = (corners[b] - corners[a]).norm();
            let tangent = (corners[b] - corners[a]) * (1.0 / lengths[k]);
            outward[k] = tangent.cross(normal);
            let t = to[a].dot(Triple::splat(outward[k].0));
            let (start, end) = (to[a].dot(Triple::splat(tangent.0)), to[b].dot(Triple::splat(tangent.0)));
            let square = t.mul_add(t, height * height);
            // r_a + r_b - length, as two terms that each avoid cancellation.
            let (sum_a, sum_b) = (distance[a] + start.abs(), distance[b] + end.abs());
            let excess = start.if_less(zero, square / sum_a.max(tiny), sum_a)
                + zero.if_less(end, square / sum_b.max(tiny), sum_b);
            // On the edge itself L diverges; its finite part is taken.
            let on_edge = V::splat(seen.noise * seen.noise / lengths[k]).max(tiny);
            let line = on_edge.if_less(excess, ln_1p(V::splat(2.0 * lengths[k]) / excess.max(on_edge)), zero);
            phi = t.mul_add(line, phi);
            slope = line.mul_add(V::splat(-outward[k].dot(u)), slope);
            if seen.linear {
                let radius = (square * line + end * distance[b] - start * distance[a]).times(0.5);
                let sideways = height.times(normal.dot(u)) - t.times(outward[k].dot(u));
                let change = sideways * line - (distance[b] - distance[a]).times(tangent.dot(u));
                (offsets[k], sweeps[k]) = (t, radius.mul_add(V::splat(seen.value), change));
            }
        }
        let (whole, scale) = (phi.mul_add(V::splat(seen.value), slope), 0.5 / (PI * twice_area));
        let mut means = [whole.times(scale).lanes(), Lanes::ZERO, Lanes::ZERO];
        if seen.linear {
            for k in 0..3 {
                let gradient = outward[k] * (-lengths[k] / twice_area);
                let mut sum = offsets[k].times(lengths[k] / twice_area) * whole + phi.times(gradient.dot(u));
                for e in 0..3 {
                    sum = sweeps[e].mul_add(V::splat(gradient.dot(outward[e])), sum);
                }
                means[k] = sum.times(scale).lanes();
            }
        }
        means
    }
}
