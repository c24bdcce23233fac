//! The kernel e^(zr)/(4πr) over a triangle, by a polynomial in r for its numerator.
//!
//! The integrals I_n = ∫ rⁿ ds along an edge, and K_n = ∫ rⁿ over the triangle, follow from those
//! of 1/r and 1: (n + 1) I_n = [s rⁿ] + n (t² + h²) I_(n-2), and (n + 2) K_n = n h² K_(n-2) + Σ t I_n.

use super::polynomial::{MOST_TERMS, Polynomial, fit};
use super::rim::Rim;
use super::{Flat, Seen, Sums, View, add, closed_forms, rough_potential};
use crate::kernel::{Functional, Moments};
use crate::linalg::singles::largest;
use crate::linalg::{Complex, modulus};
use crate::simd::math::{add_scaled, real, scaled, splat, times};
use crate::simd::{Isa, Triple, Vector, vectorised};
use crate::tuned::cost::TRIANGLE_COST;
use core::f64::consts::PI;

/// The kernel, by its z.
#[derive(Clone, Copy)]
pub(crate) struct Exponential(pub Complex);

/// How the kernel's difference from 1/r is found.
#[derive(Clone, Copy)]
enum Method<'a> {
    Series(&'a [Complex]),
    Rim(Rim),
}

impl Exponential {
    /// See [`crate::kernel::KernelFunction::triangle_cost`]. It grows with the polynomial's degree.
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
            run(isa, seen, self, Method::Series(&[]), sums);
            return true;
        }
        let rim = || {
            let tolerance = seen.undecayed.filter(|_| seen.second.is_none())?;
            Rim::new(self.0, tolerance, narrowest(isa, seen), seen.shapes > 1).map(Method::Rim)
        };
        let (reach, mut terms) = (farthest(isa, seen), Polynomial::new());
        // The polynomial errs all along, so its error must be small beside what has decayed, unless that may be credited.
        let decayed = seen.tolerance * libm::exp((self.0.re * reach).min(0.0));
        let tolerance = seen.undecayed.unwrap_or(0.0).max(decayed).max(f64::EPSILON);
        let fitted = fit(self.0, reach, [tolerance, seen.tolerance], &mut terms);
        let Some(method) = fitted.then_some(Method::Series(&terms)).or_else(rim) else {
            return false;
        };
        let run = if full { integrate::<true, true> } else { integrate::<false, true> };
        run(isa, seen, self, method, sums);
        true
    }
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
        largest(square.sqrt().keep(seen.lanes))
    }
}

vectorised! {
    /// The least height of a triangle.
    fn narrowest(seen: &Seen) -> f64 {
        let Flat { edges: [a, b, c], twice_area, .. } = Flat::<V>::new(seen);
        1.0 / largest((a.length.max(b.length).max(c.length) / twice_area).keep(seen.lanes))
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

/// 1/(n + 1)
const RECIPROCALS: [f64; MOST_TERMS + 2] = {
    let (mut all, mut n) = ([0.0; MOST_TERMS + 2], 0);
    while n < all.len() {
        (all[n], n) = (1.0 / (n + 1) as f64, n + 1);
    }
    all
};

/// Adds the `terms` of a [`Polynomial`] to the real `parts`, and if `COMPLEX` to the imaginary; of each edge only to so many `SUMS`.
/// If it is derived `twice`, each edge's last sum is (Q + I_-3)/z² in place of ∫ g s ds.
/// Lengths are taken in units of 1/|z|, so that their powers stay in range. The edges take turns, so that their sums stay in
/// registers, and leave Σ t I_(n-1) in `faces`.
#[inline(always)]
fn add_series<V: Vector, const SUMS: usize, const COMPLEX: bool>(
    (terms, [rate, unit]): (&[Complex], [f64; 2]),
    twice: bool,
    flat: &Flat<V>,
    view: &View<V>,
    faces: &mut [V],
    parts: &mut [Sums<V>; 2],
) {
    let (zero, one, height) = (V::zero(), V::splat(1.0), view.height.times(rate));
    for k in 0..3 {
        let (t, [r0, r1], [s0, s1]) = (view.t[k].times(rate), view.r[k], view.s[k]);
        let (square, r) = (t.mul_add(t, height * height), [r0.times(rate), r1.times(rate)]);
        // I_(n-1) and I_n, and r^(n+1) at the ends.
        let mut lines = [flat.edges[k].length.times(rate), parts[0].edges[k][1].times(rate * rate)];
        let (s, mut powers, mut sums) = ([s0.times(rate), s1.times(rate)], r, [real(zero); 3]);
        if SUMS < 3 {
            // Only s rⁿ is needed.
            powers = [s[0] * r[0], s[1] * r[1]];
        }
        for ((&term, face), shares) in
            terms.iter().zip(&mut *faces).zip(RECIPROCALS[1..].windows(2))
        {
            let term = splat(term);
            let (line, next, after) = (lines[0], V::splat(shares[0]), V::splat(shares[1]));
            powers = [powers[0] * r[0], powers[1] * r[1]];
            *face = t.mul_add(line, if k == 0 { zero } else { *face });
            let ends = match SUMS {
                3 => s[0].neg_mul_add(powers[0], s[1] * powers[1]),
                _ => powers[1] - powers[0],
            };
            lines = [lines[1], (square * (one - after)).mul_add(line, ends * after)];
            let moment = if twice { line * after } else { (powers[1] - powers[0]) * next };
            let values = [line, lines[1] * next, moment];
            for j in 0..SUMS {
                sums[j] = add_scaled(sums[j], term, values[j]);
            }
        }
        let units = [1.0, unit * unit, if twice { 1.0 } else { unit }];
        for j in 0..SUMS {
            parts[0].edges[k][j] = sums[j].re.mul_add(V::splat(units[j]), parts[0].edges[k][j]);
            if COMPLEX {
                parts[1].edges[k][j] = sums[j].im.times(units[j]);
            }
        }
    }
    // K_(n-3) and K_(n-2), and n - 1.
    let (mut lower, mut order, [mut phi, mut rise]) =
        ([zero, parts[0].phi.times(rate)], zero, [real(zero); 2]);
    for ((&term, face), &next) in terms.iter().zip(&*faces).zip(&RECIPROCALS[1..]) {
        let (term, slope) = (splat(term), (height * order) * lower[0]);
        (lower, order) = ([lower[1], height.mul_add(slope, *face).times(next)], order + one);
        (phi, rise) = (add_scaled(phi, term, lower[1]), add_scaled(rise, term, slope));
    }
    (parts[0].phi, parts[0].rise) =
        (phi.re.mul_add(V::splat(unit), parts[0].phi), parts[0].rise + rise.re);
    if COMPLEX {
        (parts[1].phi, parts[1].rise) = (phi.im.times(unit), rise.im);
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
        let u = if seen.normal { Triple::splat([0.0; 3]) } else { u };
        let (scale, twice) = (inverse.times(0.5 / PI), seen.functional.zip(seen.second).filter(|_| FULL));
        let (mut faces, mut rate) = (heapless::Vec::<V, MOST_TERMS>::new(), 1.0);
        if WAVE && let Method::Series(terms) = method {
            faces.extend(core::iter::repeat_n(zero, terms.len()));
            rate = modulus(kernel.0).max(1e-100);
        }
        let (lines_only, complex) = (twice.is_none() && (seen.normal || seen.shapes == 1), kernel.0.im != 0.0);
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
            let laplace = parts[0];
            match method {
                _ if !WAVE => {}
                Method::Series(terms) => {
                    let (series, twice, faces, parts) = ((terms, [rate, 1.0 / rate]), twice.is_some(), &mut faces[..], &mut parts);
                    match (FULL, lines_only, complex) {
                        (false, ..) => add_series::<V, 0, true>(series, twice, &flat, &view, faces, parts),
                        (_, true, false) => add_series::<V, 1, false>(series, twice, &flat, &view, faces, parts),
                        (_, true, true) => add_series::<V, 1, true>(series, twice, &flat, &view, faces, parts),
                        _ => add_series::<V, 3, true>(series, twice, &flat, &view, faces, parts),
                    }
                }
                Method::Rim(rim) => {
                    // A lane that is done may rest on an edge.
                    let used = zero.less(V::load(&weights[0]).abs() + V::load(&weights[weights.len() / 2]).abs() + V::load(&weights[weights.len() - 1]).abs());
                    rim.replace(&view, seen.lanes & used, seen.shapes > 1, &mut parts)
                }
            }
            if WAVE && seen.reduced {
                let Sums { phi, rise, edges } = &mut parts[0];
                (*phi, *rise) = (*phi - laplace.phi, *rise - laplace.rise);
                for (sum, part) in edges.as_flattened_mut().iter_mut().zip(laplace.edges.as_flattened()) {
                    *sum = *sum - *part;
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
