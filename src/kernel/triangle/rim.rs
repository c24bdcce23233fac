//! The kernel e^(zr)/(4πr) over a triangle of many decay lengths, by quadrature along its edges.
//!
//! With δ = r - |h| and p = (e^(zδ) - 1)/z, the integrals that the parent module names have G(r) - G(|h|) = e^(z|h|) p. On an
//! edge at the distance a, take s = a sinh u. All integrands are then bounded within π/2 - arg(-z) of the axis of u, however
//! near the point and however fast the decay, so equal Gauss panels serve. Their error is a share of the kernel's integral
//! over a plane, not of what has decayed. Where e^(zδ) has decayed to less than that, the integrals have closed forms.

use super::powers::Powers;
use super::{Sums, View};
use crate::linalg::singles::largest;
use crate::linalg::{Complex, modulus};
use crate::quadrature::MAX_ORDER;
use crate::simd::math::{
    add_scaled, atan2, decaying, exp_m1, ln_ratio, real, sin_cos, splat, sqrt, times,
};
use crate::simd::{Number, Several, Vector};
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
    /// The error is e^-gain.
    gain: f64,
    /// The width of a panel of [`POINTS`].
    widest: f64,
    /// No edge counts as nearer to the point's foot than this.
    floor: f64,
}

/// The sums along one edge: of z p and z p r, and of those times t/(t² + s²).
type Along<V> = [[Complex<V>; 2]; 2];

impl Rim {
    /// None unless the kernel decays about as fast as it oscillates, or faster. The edges' terms cancel on a triangle whose
    /// `width` is less than a decay length, and once more for `linear` shape functions.
    pub fn new(z: Complex, tolerance: f64, width: f64, linear: bool) -> Option<Self> {
        let thinness = (1.0 / (modulus(z) * width)).max(1.0);
        let error =
            (tolerance / (MARGIN * thinness * if linear { thinness } else { 1.0 })).max(1e-16);
        let strip = FRAC_PI_2 - libm::atan2(z.im.abs(), -z.re);
        let gain = -libm::log(error);
        let widest = 2.0 * strip / libm::sinh(0.5 * gain / POINTS);
        (strip > LEAST_STRIP).then_some(Self { z, strip, gain, widest, floor: error / modulus(z) })
    }

    /// z p, for a δ of so many decay lengths.
    #[inline(always)]
    fn fall<V: Number>(&self, lengths: V) -> Complex<V> {
        let (one, fall) = (V::splat(1.0), exp_m1(V::zero() - lengths));
        if self.z.im == 0.0 {
            return real(fall);
        }
        let (sin, cos) =
            sin_cos::<V, false>(lengths.min(V::splat(80.0)).times(-0.5 * self.z.im / self.z.re));
        let twice = (fall + one) * (sin + sin);
        Complex::new(twice.neg_mul_add(sin, fall), twice * cos)
    }

    /// Adds the `sums` from u = `start` on, over this `width` and with this `weight`, in `count` panels of so many `pairs` of
    /// points. Lengths are decay lengths, and `square` is t² and a little more.
    #[inline(always)]
    fn along<V: Vector>(
        &self,
        [t, square, height]: [V; 3],
        [start, width]: [V; 2],
        [count, pairs]: [usize; 2],
        weight: f64,
        sums: &mut Along<V>,
    ) {
        let (one, step) = (V::splat(1.0), width.times(1.0 / count as f64));
        let half = height.mul_add(height, square).sqrt().times(0.5);
        // An exponential is one long chain of operations. So none waits for another, and they are taken two at a time.
        let mut nodes = heapless::Vec::<_, MAX_ORDER>::new();
        for [up, down, own] in Powers::new(2 * pairs, step) {
            let _ = nodes.push([up, down, own.times(weight)]);
        }
        for panel in 0..count {
            let middle = exp_m1(step.mul_add(V::splat(panel as f64 + 0.5), start)) + one;
            let (rising, falling) = (Several([half * middle; 2]), Several([half / middle; 2]));
            for &[[up, down, weight], _] in nodes.as_chunks().0 {
                let (up, down) = (rising * Several([up, down]), falling * Several([down, up]));
                let (s, r) = (up - down, up + down);
                let (flat, sum) = (s.mul_add(s, Several([square; 2])), r + Several([height; 2]));
                let falls = self.fall(flat / sum);
                let turns = Several([weight * t; 2]) / flat;
                for k in 0..2 {
                    let fall = Complex::new(falls.re.0[k], falls.im.0[k]);
                    for (sums, weight) in sums.iter_mut().zip([weight, turns.0[k]]) {
                        *sums = [
                            add_scaled(sums[0], fall, weight),
                            add_scaled(sums[1], fall, weight * r.0[k]),
                        ];
                    }
                }
            }
        }
    }

    /// The sums along an edge between two values of `u`, in these `lanes`.
    #[inline(always)]
    fn between<V: Vector>(&self, edge: [V; 3], u: [V; 2], lanes: u8) -> Along<V> {
        // The integrands are even, so what lies on both sides of 0 counts twice.
        let (width, near, zero) = (u[1] - u[0], u[0].abs().min(u[1].abs()), V::zero());
        let both = (u[0] * u[1]).if_less(zero, near, zero);
        let mut sums = [[real(zero); 2]; 2];
        for (start, width, weight) in [(zero, both, 2.0), (near, width - (both + both), 1.0)] {
            let most = largest(width.keep(lanes));
            if most > 0.0 {
                let count = ((most / self.widest) as usize + 1).min(100);
                // The ellipse's ρ is e^asinh(x). A Padé quotient gives its logarithm from below.
                let x = 2.0 * self.strip * count as f64 / most;
                let rho = x + sqrt(x * x + 1.0);
                let ln = 3.0 * (rho * rho - 1.0) / (rho * (rho + 4.0) + 1.0);
                let pairs = ((0.25 * self.gain / ln) as usize + 1).min(MAX_ORDER / 2);
                self.along(edge, [start, width], [count, pairs], weight, &mut sums);
            }
        }
        sums
    }

    /// Turns the first of the `parts`, which are Laplace's, into the real and the imaginary ones, in these `lanes`.
    /// Only `linear` shape functions need the edges' last sums.
    #[inline(always)]
    pub fn replace<V: Vector>(
        &self,
        view: &View<V>,
        lanes: u8,
        linear: bool,
        parts: &mut [Sums<V>; 2],
    ) {
        let (laplace, height, zero) = (parts[0], view.height.abs(), V::zero());
        let (decay, inverse) = (-self.z.re, self.z.inv());
        let (decayed, mut phi, mut rise) = (decaying(self.z, height), real(zero), real(zero));
        let over_z = times(decayed, splat(inverse));
        let edges = Edges::new(view, decay, self.floor);
        let (mut u, height) = ([edges.u(edges.s[0]), edges.u(edges.s[1])], edges.height.0[0]);
        let (widths, mut ends) = (u[1] - u[0], [real(Several::zero()); 2]);
        for end in 0..if linear { 2 } else { 0 } {
            let s = edges.s[end];
            ends[end] = self.fall(s.mul_add(s, edges.square) / (edges.r(s) + edges.height));
        }
        let [plain_tails, lengths, solid, angles] = edges.cut(self.gain, lanes, &mut u);
        let moments = add_scaled(ends[1], ends[0], Several::splat(-1.0));
        for k in 0..3 {
            let edge = [edges.t.0[k], edges.square.0[k], height];
            let [mut plain, mut turning] = self.between(edge, [u[0].0[k], u[1].0[k]], lanes);
            (plain[0].re, plain[1].re) =
                (plain[0].re - plain_tails.0[k], plain[1].re - lengths.0[k]);
            turning[1].re = turning[1].re - angles.0[k];
            (phi, rise) = (
                add_scaled(phi, turning[1], V::splat(1.0)),
                add_scaled(rise, turning[0], view.height.times(decay)),
            );
            rise.re = rise.re - view.height.if_less(zero, zero - solid.0[k], solid.0[k]);
            let line = add_scaled(
                times(decayed, plain[0]),
                Complex::new(decayed.re - V::splat(1.0), decayed.im),
                widths.0[k],
            );
            let (area, moment) = (
                times(over_z, plain[1]),
                times(over_z, Complex::new(moments.re.0[k], moments.im.0[k])),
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

type Three<V> = Several<V, 3>;

/// The three edges from a point, in decay lengths.
struct Edges<V> {
    t: Three<V>,
    /// t² and a little more.
    square: Three<V>,
    /// |h|
    height: Three<V>,
    s: [Three<V>; 2],
}

impl<V: Vector> Edges<V> {
    #[inline(always)]
    fn new(view: &View<V>, decay: f64, floor: f64) -> Self {
        let (t, floor, [a, b, c]) =
            (Several(view.t).times(decay), Several::splat(floor * decay), view.s);
        let s =
            [Several([a[0], b[0], c[0]]).times(decay), Several([a[1], b[1], c[1]]).times(decay)];
        Self {
            t,
            square: t.mul_add(t, floor * floor),
            height: Several([view.height.abs().times(decay); 3]),
            s,
        }
    }

    #[inline(always)]
    fn r(&self, s: Three<V>) -> Three<V> {
        s.mul_add(s, self.height.mul_add(self.height, self.square)).sqrt()
    }

    #[inline(always)]
    fn u(&self, s: Three<V>) -> Three<V> {
        let (r, nearest, zero) = (self.r(s), self.r(Several::zero()), Several::zero());
        let size = ln_ratio(r + s.abs(), nearest, [s.abs(), r + nearest]);
        s.if_less(zero, zero - size, size)
    }

    /// Cuts off the ends of `u` on which δ exceeds the `depth`, if it does in some `lanes`. Returns their integrals of 1 and r,
    /// and of |h| and r times t/(t² + s²).
    #[inline(always)]
    fn cut(&self, depth: f64, lanes: u8, u: &mut [Three<V>; 2]) -> [Three<V>; 4] {
        let Self { t, square, height, s } = *self;
        let (zero, depth) = (Several::zero(), Several::splat(depth));
        let last = (depth * (height + height + depth) - square).max(zero).sqrt();
        let beyond = s[0].abs().max(s[1].abs()) - last;
        if V::zero().less(beyond.0[0].max(beyond.0[1]).max(beyond.0[2])) & lanes == 0 {
            return [zero; 4];
        }
        let (width, most) = (u[1] - u[0], self.u(last));
        let (mut length, mut solid, mut angle) =
            (zero, real(Several::splat(1.0)), real(Several::splat(1.0)));
        for end in 0..2 {
            u[end] = u[end].min(most).max(zero - most);
            let cut = s[end].min(last).max(zero - last);
            let [a, b] = if end == 0 { [s[0], cut] } else { [cut, s[1]] };
            let (from, to) = (self.r(a), self.r(b));
            length = length + (b - a);
            // Angles add as these numbers multiply.
            angle = times(angle, Complex::new(a.mul_add(b, square), t * (b - a)));
            let level = (square * from).mul_add(to, height * height * (a * b));
            solid = times(solid, Complex::new(level, t * height * (b * from - a * to)));
        }
        [width - (u[1] - u[0]), length, atan2(solid.im, solid.re), atan2(angle.im, angle.re)]
    }
}
