//! The kernel e^(zr)/(4πr) over a triangle of many decay lengths, by quadrature along its edges.
//!
//! With δ = r - |h| and p = (e^(zδ) - 1)/z, the integrals that the parent module names have G(r) - G(|h|) = e^(z|h|) p. On an
//! edge at the distance a, take s = a sinh u. All integrands are then bounded within π/2 - arg(-z) of the axis of u, however
//! near the point and however fast the decay, so equal Gauss panels serve. Their error is a share of the kernel's integral
//! over a plane, not of what has decayed.

use super::powers::Powers;
use super::{Flat, Sums, View};
use crate::linalg::singles::largest;
use crate::linalg::{Complex, modulus};
use crate::quadrature::MAX_ORDER;
use crate::simd::Vector;
use crate::simd::math::{add_scaled, exp, exp_m1, ln_ratio, real, sin_cos, splat, sqrt, times};
use core::f64::consts::FRAC_PI_2;

/// The narrowest strip that pays, and the points of a panel that is as wide as can be.
const LEAST_STRIP: f64 = 0.4;
const POINTS: f64 = 12.0;

/// The factor on the error, for the three edges and the growth along them.
const MARGIN: f64 = 10.0;

#[derive(Clone, Copy)]
pub(super) struct Rim {
    z: Complex,
    /// Half the strip's width.
    strip: f64,
    tolerance: f64,
}

/// The sums along one edge: of z p and z p r, and of those times t/(t² + s²).
type Along<V> = [[Complex<V>; 2]; 2];

impl Rim {
    /// None unless the kernel decays about as fast as it oscillates, or faster.
    pub fn new(z: Complex, tolerance: f64) -> Option<Self> {
        let strip = FRAC_PI_2 - libm::atan2(z.im.abs(), -z.re);
        (strip > LEAST_STRIP).then_some(Self { z, strip, tolerance })
    }

    /// e^(zx)
    #[inline(always)]
    fn power<V: Vector>(&self, x: V) -> Complex<V> {
        let size = exp(x.times(self.z.re));
        if self.z.im == 0.0 {
            return real(size);
        }
        // Beyond that it has decayed to nothing.
        let (sin, cos) = sin_cos::<V, false>(x.min(V::splat(-800.0 / self.z.re)).times(self.z.im));
        Complex::new(size * cos, size * sin)
    }

    /// z p, for a δ of so many decay lengths.
    #[inline(always)]
    fn fall<V: Vector>(&self, lengths: V) -> Complex<V> {
        let (one, fall) = (V::splat(1.0), exp_m1(V::zero() - lengths));
        if self.z.im == 0.0 {
            return real(fall);
        }
        let (sin, cos) =
            sin_cos::<V, false>(lengths.min(V::splat(80.0)).times(-0.5 * self.z.im / self.z.re));
        let twice = (fall + one) * (sin + sin);
        Complex::new(twice.neg_mul_add(sin, fall), twice * cos)
    }

    /// Adds the `sums` from u = `start` on, over this `width` and with this `weight`, in `count` panels of so many `points`.
    /// Lengths are decay lengths, and `square` is t² and a little more.
    #[inline(always)]
    fn along<V: Vector>(
        &self,
        [t, square, height]: [V; 3],
        [start, width]: [V; 2],
        [count, points]: [usize; 2],
        weight: f64,
        sums: &mut Along<V>,
    ) {
        let (one, step) = (V::splat(1.0), width.times(1.0 / count as f64));
        let half = height.mul_add(height, square).sqrt().times(0.5);
        for panel in 0..count {
            let middle = exp_m1(step.mul_add(V::splat(panel as f64 + 0.5), start)) + one;
            let (rising, falling) = (half * middle, half / middle);
            for [up, down, own] in Powers::new(points, step) {
                let (s, r) =
                    (falling.neg_mul_add(down, rising * up), falling.mul_add(down, rising * up));
                let (flat, weight) = (s.mul_add(s, square), own.times(weight));
                let fall = self.fall(flat / (r + height));
                for (sums, weight) in sums.iter_mut().zip([weight, weight * t / flat]) {
                    *sums =
                        [add_scaled(sums[0], fall, weight), add_scaled(sums[1], fall, weight * r)];
                }
            }
        }
    }

    /// Turns the first of the `parts`, which are Laplace's, into the real and the imaginary ones, in these `lanes`. The
    /// edges' terms cancel on a sliver, and once more for `linear` shape functions.
    #[inline(always)]
    pub fn replace<V: Vector>(
        &self,
        flat: &Flat<V>,
        view: &View<V>,
        lanes: u8,
        linear: bool,
        parts: &mut [Sums<V>; 2],
    ) {
        let (laplace, height, zero) = (parts[0], view.height.abs(), V::zero());
        let reach =
            view.r[0][0].max(view.r[0][1]).max(view.r[1][1]).min(V::splat(1.0 / modulus(self.z)));
        let longest = flat.edges[0].length.max(flat.edges[1].length).max(flat.edges[2].length);
        let thinness = largest((reach * longest / flat.twice_area).keep(lanes)).max(1.0);
        let error =
            (self.tolerance / (MARGIN * thinness * if linear { thinness } else { 1.0 })).max(1e-16);
        let (floor, gain) = (reach.times(error), -libm::log(error));
        let widest = 2.0 * self.strip / libm::sinh(0.5 * gain / POINTS);

        let (decay, inverse) = (-self.z.re, self.z.inv());
        let (decayed, mut phi, mut rise) = (self.power(height), real(zero), real(zero));
        let (height, floor, over_z) =
            (height.times(decay), floor.times(decay), times(decayed, splat(inverse)));
        for k in 0..3 {
            let t = view.t[k].times(decay);
            let square = t.mul_add(t, floor * floor);
            let (distance, mut u, mut ends) =
                (height.mul_add(height, square), [zero; 2], [real(zero); 2]);
            let nearest = distance.sqrt();
            for (end, s) in view.s[k].into_iter().enumerate() {
                let s = s.times(decay);
                let r = s.mul_add(s, distance).sqrt();
                let size = ln_ratio(r + s.abs(), nearest, [s.abs(), r + nearest]);
                u[end] = s.if_less(zero, zero - size, size);
                if linear {
                    ends[end] = self.fall(s.mul_add(s, square) / (r + height));
                }
            }
            // The integrands are even, so what lies on both sides of 0 counts twice.
            let (width, near) = (u[1] - u[0], u[0].abs().min(u[1].abs()));
            let both = (u[0] * u[1]).if_less(zero, near, zero);
            let mut sums = [[real(zero); 2]; 2];
            for (start, width, weight) in [(zero, both, 2.0), (near, width - (both + both), 1.0)] {
                let most = largest(width.keep(lanes));
                if most > 0.0 {
                    let count = ((most / widest) as usize + 1).min(100);
                    // The ellipse's ρ is e^asinh(x). A Padé quotient gives its logarithm from below.
                    let x = 2.0 * self.strip * count as f64 / most;
                    let rho = x + sqrt(x * x + 1.0);
                    let ln = 3.0 * (rho * rho - 1.0) / (rho * (rho + 4.0) + 1.0);
                    let points = ((0.5 * gain / ln) as usize + 1).min(MAX_ORDER);
                    self.along(
                        [t, square, height],
                        [start, width],
                        [count, points],
                        weight,
                        &mut sums,
                    );
                }
            }
            let [plain, turning] = sums;
            (phi, rise) = (
                add_scaled(phi, turning[1], V::splat(1.0)),
                add_scaled(rise, turning[0], view.height.times(decay)),
            );
            let line = add_scaled(
                times(decayed, plain[0]),
                Complex::new(decayed.re - V::splat(1.0), decayed.im),
                width,
            );
            let (area, moment) = (
                times(over_z, plain[1]),
                times(over_z, add_scaled(ends[1], ends[0], V::splat(-1.0))),
            );
            parts[0].edges[k] =
                [laplace.edges[k][0] + line.re, area.re.times(1.0 / decay), moment.re];
            parts[1].edges[k] = [line.im, area.im.times(1.0 / decay), moment.im];
        }
        let (phi, rise) =
            (times(over_z, phi), times(decayed, Complex::new(rise.re + laplace.rise, rise.im)));
        (parts[0].phi, parts[0].rise, parts[1].phi, parts[1].rise) =
            (phi.re, rise.re, phi.im, rise.im);
    }
}
