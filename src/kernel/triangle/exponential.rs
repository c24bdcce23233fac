//! The kernel e^(zr)/(4πr) over a triangle, by its power series in r.
//!
//! The integrals I_n = ∫ rⁿ ds along an edge, and K_n = ∫ rⁿ over the triangle, follow from those
//! of 1/r and 1: (n + 1) I_n = [s rⁿ] + n (t² + h²) I_(n-2), and (n + 2) K_n = n h² K_(n-2) + Σ t I_n.

use super::{Flat, Seen, Sums, View, add, closed_forms, rough_potential};
use crate::kernel::Moments;
use crate::linalg::{Complex, modulus};
use crate::simd::math::scaled;
use crate::simd::{Isa, Triple, Vector, vectorised};
use crate::tuned::cost::TRIANGLE_COST;
use core::f64::consts::PI;

/// The kernel, and a complex `factor` on the functional's value part.
#[derive(Clone, Copy)]
pub(crate) struct Exponential {
    pub z: Complex,
    pub factor: Complex,
}

impl Exponential {
    /// See [`crate::kernel::KernelFunction::triangle_cost`]. The series takes about three terms per radian.
    pub fn cost(phase: f64) -> usize {
        if phase < 12.0 { TRIANGLE_COST.wave + (3.0 * phase) as usize } else { usize::MAX }
    }

    /// See [`crate::kernel::KernelFunction::triangle`]. It adds the real part, then the imaginary
    /// if there is room, and declines if the series would cancel too many digits.
    pub fn add_means(self, isa: Isa, seen: &Seen, sums: &mut [Moments]) -> bool {
        let full = seen.functional.is_some() || seen.shapes > 1;
        if self.z == Complex::ZERO && self.factor == Complex::ONE {
            let run = if full { integrate::<true, false> } else { integrate::<false, false> };
            run(isa, seen, self, 0, sums);
            return true;
        }
        let phase = modulus(self.z) * farthest(isa, seen);
        let (mut terms, mut term) = (0, 1.0);
        // A derivative takes a factor of the phase from the terms that are left out.
        while term * (1.0 + phase) > 0.1 * seen.tolerance || terms < 2 {
            terms += 1;
            term *= phase / terms as f64;
            if !(term <= 30.0 || term * 1e3 * f64::EPSILON < seen.tolerance) {
                return false;
            }
        }
        let run = if full { integrate::<true, true> } else { integrate::<false, true> };
        run(isa, seen, self, terms, sums);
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
        square.sqrt().keep(seen.lanes).lanes().0.into_iter().fold(0.0, f64::max)
    }
}

/// Adds the terms from 1 to `terms` to the real and the imaginary `parts`; unless `FULL`, only to Φ.
/// Lengths are taken in units of 1/|z|, so that their powers stay in range.
#[inline(always)]
fn add_series<V: Vector, const FULL: bool>(
    z: Complex,
    terms: usize,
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
            gains[k] = [line, raised.times(next * unit * unit), (last - first).times(next * unit)];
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

vectorised! {
    /// Unless `FULL`, only the value is wanted, for the constant shape function.
    fn integrate[const FULL: bool, const WAVE: bool][FULL, WAVE](seen: &Seen, kernel: Exponential, terms: usize, out: &mut [Moments]) {
        let (flat, zero) = (Flat::<V>::new(seen), V::zero());
        let (value, u) = match seen.functional {
            Some(functional) => (V::load(&functional.value), Triple::load(&functional.direction)),
            None => (V::splat(1.0), Triple::splat([0.0; 3])),
        };
        let (inverse, upward) = (V::splat(1.0) / flat.twice_area, flat.normal.dot(u));
        let (scale, factor) = (inverse.times(0.5 / PI), scaled(kernel.factor, value));
        for (point, weights) in seen.from.iter() {
            let view = flat.view(point);
            if !FULL && !WAVE && let Some(phi) = rough_potential(&flat, &view, seen.tolerance, seen.lanes) {
                add(weights, 0, phi * scale, &mut out[0]);
                continue;
            }
            let mut parts = [closed_forms(&flat, &view), Sums { phi: zero, rise: zero, edges: [[zero; 3]; 3] }];
            if WAVE {
                add_series::<V, FULL>(kernel.z, terms, &flat, &view, &mut parts);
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
