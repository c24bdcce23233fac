//! The kernel e^(zr)/(4πr) over a triangle, by its power series in r.
//!
//! The integrals I_n = ∫ rⁿ ds along an edge, and K_n = ∫ rⁿ over the triangle, follow from those
//! of 1/r and 1: (n + 1) I_n = [s rⁿ] + n (t² + h²) I_(n-2), and (n + 2) K_n = n h² K_(n-2) + Σ t I_n.

use super::rim::Rim;
use super::{Flat, Seen, Sums, View, add, closed_forms, rough_potential};
use crate::kernel::{Functional, Moments};
use crate::linalg::{Complex, modulus};
use crate::simd::math::{scaled, times};
use crate::simd::{Isa, Triple, Vector, vectorised};
use crate::tuned::cost::TRIANGLE_COST;
use core::f64::consts::PI;

/// The kernel, by its z.
#[derive(Clone, Copy)]
pub(crate) struct Exponential(pub Complex);

/// How the kernel's difference from 1/r is found.
#[derive(Clone, Copy)]
enum Method {
    /// By so many terms.
    Series(usize),
    Rim(Rim),
}

impl Exponential {
    /// See [`crate::kernel::KernelFunction::triangle_cost`]. The series takes about three terms per radian.
    pub fn cost(phase: f64) -> usize {
        if phase < 12.0 { TRIANGLE_COST.wave + (3.0 * phase) as usize } else { usize::MAX }
    }

    /// See [`crate::kernel::KernelFunction::triangle`]. It adds the real part, then the imaginary
    /// if there is room, and declines if the series would cancel too many digits and no [`Rim`] serves. It takes
    /// two derivatives only by the series, for the constant shape function, and not on an edge.
    pub fn add_means(self, isa: Isa, seen: &Seen, sums: &mut [Moments]) -> bool {
        let full = seen.functional.is_some() || seen.shapes > 1;
        if seen.second.is_some() && (seen.shapes > 1 || on_edge(isa, seen)) {
            return false;
        }
        if self.0 == Complex::ZERO && sums.len() == 1 {
            let run = if full { integrate::<true, false> } else { integrate::<false, false> };
            run(isa, seen, self, Method::Series(0), sums);
            return true;
        }
        let rim =
            || Rim::new(self.0, seen.undecayed.filter(|_| seen.second.is_none())?).map(Method::Rim);
        let phase = modulus(self.0) * farthest(isa, seen);
        let Some(method) = terms(phase, seen.tolerance).map(Method::Series).or_else(rim) else {
            return false;
        };
        let run = if full { integrate::<true, true> } else { integrate::<false, true> };
        run(isa, seen, self, method, sums);
        true
    }
}

/// The terms of the series that this `phase` takes, unless they cancel too many digits.
fn terms(phase: f64, tolerance: f64) -> Option<usize> {
    let (mut terms, mut term) = (0, 1.0);
    // A derivative takes a factor of the phase from the terms that are left out.
    while term * (1.0 + phase) > 0.1 * tolerance || terms < 2 {
        terms += 1;
        term *= phase / terms as f64;
        (term <= 30.0 || term * 1e3 * f64::EPSILON < tolerance).then_some(())?;
    }
    Some(terms)
}

vectorised! {
    /// The greatest distance between a station and a corner.
    fn farthest(seen: &Seen) -> f64 {
        let mut square = V::zero();
        for point in &seen.from.at {
            for corner in seen.corners {
                let between = Triple::<V>::load(corner) - Triple::load(point);
                square = square.max(between.dot(between));
            }
        }
        square.sqrt().keep(seen.lanes).lanes().0.into_iter().fold(0.0, f64::max)
    }
}

vectorised! {
    fn on_edge(seen: &Seen) -> bool {
        let (flat, mut lanes) = (Flat::<V>::new(seen), 0);
        for point in &seen.from.at {
            let view = flat.view(point);
            for k in 0..3 {
                let beside = view.s[k][0].max(V::zero() - view.s[k][1]).max(view.t[k].abs());
                lanes |= beside.max(view.height.abs()).less(flat.noise.times(2.0));
            }
        }
        lanes & seen.lanes != 0
    }
}

/// Adds the terms from 1 to `terms` to the real and the imaginary `parts`; unless `FULL`, only to Φ.
/// If it is derived `twice`, each edge's last sum is (Q + I_-3)/z² in place of ∫ g s ds.
/// Lengths are taken in units of 1/|z|, so that their powers stay in range.
#[inline(always)]
fn add_series<V: Vector, const FULL: bool>(
    z: Complex,
    terms: usize,
    twice: bool,
    flat: &Flat<V>,
    view: &View<V>,
    parts: &mut [Sums<V>; 2],
) {
    let (rate, zero) = (modulus(z).max(1e-100), V::zero());
    let (unit, height) = (1.0 / rate, view.height.times(rate));
    // I_(n-1) and I_n, K_(n-3) and K_(n-2), and rⁿ at each corner.
    let (mut lines, mut faces) = ([[zero; 2]; 3], [zero, parts[0].phi.times(rate)]);
    let (mut squares, mut distances) = ([zero; 3], [zero; 3]);
    for k in 0..3 {
        let t = view.t[k].times(rate);
        (squares[k], distances[(k + 1) % 3]) =
            (t.mul_add(t, height * height), view.r[k][0].times(rate));
        lines[k] = [flat.edges[k].length.times(rate), parts[0].edges[k][1].times(rate * rate)];
    }
    let (mut powers, mut coefficient) = (distances, Complex::ONE);
    for n in 1..=terms {
        let (order, next) = (n as f64, 1.0 / (n + 1) as f64);
        coefficient *= z * (unit / order);
        let mut face = (height * height * faces[0]).times(order - 1.0);
        let mut gains = [[zero; 3]; 3];
        for c in 0..3 {
            powers[c] = powers[c] * distances[c];
        }
        for k in 0..3 {
            let ([first, last], [line, after]) =
                ([powers[(k + 1) % 3], powers[(k + 2) % 3]], lines[k]);
            face = (view.t[k] * line).mul_add(V::splat(rate), face);
            let ends = (view.s[k][1] * last - view.s[k][0] * first).times(rate / (order + 2.0));
            let raised = (squares[k] * line).mul_add(V::splat((order + 1.0) / (order + 2.0)), ends);
            lines[k] = [after, raised];
            let moment = if twice {
                line.times(1.0 / (order + 2.0))
            } else {
                (last - first).times(next * unit)
            };
            gains[k] = [line, raised.times(next * unit * unit), moment];
        }
        let (face, rise) = (face.times(next), (height * faces[0]).times(order - 1.0));
        faces = [faces[1], face];
        for (sums, factor) in parts.iter_mut().zip([coefficient.re, coefficient.im]) {
            if factor == 0.0 {
                continue;
            }
            sums.phi = face.mul_add(V::splat(factor * unit), sums.phi);
            if FULL {
                sums.rise = rise.mul_add(V::splat(factor), sums.rise);
                for j in 0..9 {
                    sums.edges[j / 3][j % 3] =
                        gains[j / 3][j % 3].mul_add(V::splat(factor), sums.edges[j / 3][j % 3]);
                }
            }
        }
    }
}

/// The integral under the functionals (a, u) at the point and (c, v) on the triangle, with v normal to it.
#[inline(always)]
fn derived_twice<V: Vector>(
    z: Complex,
    flat: &Flat<V>,
    view: &View<V>,
    parts: &[Sums<V>; 2],
    [at, on]: [&Functional; 2],
) -> Complex<V> {
    let (a, c) = (
        Complex::new(V::load(&at.value), V::load(&at.imaginary)),
        Complex::new(V::load(&on.value), V::load(&on.imaginary)),
    );
    let (u, zero) = (Triple::<V>::load(&at.direction), V::zero());
    let (upward, v) = (flat.normal.dot(u), flat.normal.dot(Triple::load(&on.direction)));
    // u·∇Φ; and -u·∇ ∂Φ/∂h as a closed form, and a series to be multiplied by z².
    let (mut slope, mut closed, mut series) = ([zero; 2], zero, [zero; 2]);
    for part in 0..2 {
        (slope[part], series[part]) = (parts[part].rise * upward, zero - parts[part].phi * upward);
    }
    for (k, edge) in flat.edges.iter().enumerate() {
        let ([s0, s1], [r0, r1], outward) = (view.s[k], view.r[k], edge.outward.dot(u));
        let (weight, square) = (
            view.t[k].mul_add(upward, view.height * outward),
            view.t[k].mul_add(view.t[k], view.height * view.height),
        );
        // I_-3, in terms that do not cancel.
        let above = zero.if_less(s0 * s1, edge.length * (s0 + s1), s1 * r0 - s0 * r1);
        let below = zero.if_less(s0 * s1, s1 * r0 + s0 * r1, square);
        closed = closed - weight * above / (below * r0 * r1);
        for part in 0..2 {
            slope[part] = parts[part].edges[k][0].neg_mul_add(outward, slope[part]);
            series[part] = parts[part].edges[k][2].mul_add(weight, series[part]);
        }
    }
    let series = times(scaled(z * z, v), Complex::new(series[0], series[1]));
    let single = times(c, Complex::new(parts[0].phi, parts[1].phi));
    let first = times(
        a,
        Complex::new(
            parts[0].rise.neg_mul_add(v, single.re),
            parts[1].rise.neg_mul_add(v, single.im),
        ),
    );
    let second = times(c, Complex::new(slope[0], slope[1]));
    Complex::new(
        closed.mul_add(v, series.re + first.re + second.re),
        series.im + first.im + second.im,
    )
}

vectorised! {
    /// Unless `FULL`, only the value is wanted, for the constant shape function.
    fn integrate[const FULL: bool, const WAVE: bool][FULL, WAVE](seen: &Seen, kernel: Exponential, method: Method, out: &mut [Moments]) {
        let (flat, zero) = (Flat::<V>::new(seen), V::zero());
        let (factor, u) = match seen.functional {
            Some(functional) => (Complex::new(V::load(&functional.value), V::load(&functional.imaginary)), Triple::load(&functional.direction)),
            None => (Complex::new(V::splat(1.0), zero), Triple::splat([0.0; 3])),
        };
        let (inverse, upward) = (V::splat(1.0) / flat.twice_area, flat.normal.dot(u));
        let (scale, twice) = (inverse.times(0.5 / PI), seen.functional.zip(seen.second).filter(|_| FULL));
        for (point, weights) in seen.from.iter() {
            let view = flat.view(point);
            if !FULL && !WAVE && let Some(phi) = rough_potential(&flat, &view, seen.tolerance, seen.lanes) {
                add(weights, 0, phi * scale, &mut out[0]);
                continue;
            }
            let mut parts = [closed_forms(&flat, &view), Sums { phi: zero, rise: zero, edges: [[zero; 3]; 3] }];
            if twice.is_some() {
                for edge in &mut parts[0].edges {
                    edge[2] = edge[0].times(0.5);
                }
            }
            match method {
                _ if !WAVE => {}
                Method::Series(terms) => add_series::<V, FULL>(kernel.0, terms, twice.is_some(), &flat, &view, &mut parts),
                Method::Rim(rim) => {
                    // A lane that is done may rest on an edge.
                    let used = zero.less(V::load(&weights[0]).abs() + V::load(&weights[weights.len() / 2]).abs() + V::load(&weights[weights.len() - 1]).abs());
                    rim.replace(&flat, &view, seen.lanes & used, seen.shapes > 1, &mut parts)
                }
            }
            if let Some((at, on)) = twice {
                let sum = derived_twice(kernel.0, &flat, &view, &parts, [at, on]);
                for (part, out) in [sum.re, sum.im].into_iter().zip(&mut *out) {
                    add(weights, 0, part * scale, out);
                }
                continue;
            }
            if !FULL {
                for part in 0..if WAVE { out.len() } else { 1 } {
                    add(weights, 0, parts[part].phi * scale, &mut out[part]);
                }
                continue;
            }
            for part in 0..if WAVE { out.len() } else { 1 } {
                let (sums, other) = (&parts[part], &parts[1 - part]);
                let turn = if part == 0 { zero - factor.im } else { factor.im };
                let (mut whole, mut sweeps) = (sums.phi.mul_add(factor.re, sums.rise * upward), [zero; 3]);
                if WAVE {
                    whole = other.phi.mul_add(turn, whole);
                }
                for (k, edge) in flat.edges.iter().enumerate() {
                    let [line, area, moment] = sums.edges[k];
                    whole = line.neg_mul_add(edge.outward.dot(u), whole);
                    let sideways = view.height * upward - view.t[k] * edge.outward.dot(u);
                    sweeps[k] = area.mul_add(factor.re, sideways * line - moment * edge.tangent.dot(u));
                    if WAVE {
                        sweeps[k] = other.edges[k][1].mul_add(turn, sweeps[k]);
                    }
                }
                if seen.shapes == 1 {
                    add(weights, 0, whole * scale, &mut out[part]);
                    continue;
                }
                // The integral of the kernel times y - foot.
                let mut moment = u.scaled(sums.phi);
                for (edge, sweep) in flat.edges.iter().zip(sweeps) {
                    moment = edge.outward.mul_add(sweep, moment);
                }
                for (k, edge) in flat.edges.iter().enumerate() {
                    let sum = view.t[k] * whole - edge.outward.dot(moment);
                    add(weights, k, sum * (edge.length * inverse * scale), &mut out[part]);
                }
            }
        }
    }
}
