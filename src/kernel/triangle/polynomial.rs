//! A polynomial p for e^(zr) on `0..R`, by Lanczos's τ method. It has half the degree of Taylor's, or less.
//!
//! With x = r/R and w = zR, it solves p' - w p = τ x² T(2x - 1) and p(0) = 1, for a Chebyshev polynomial T. So its first
//! three terms are Taylor's, and if the kernel does not grow, p and its slope err by about τ at most.

use crate::linalg::{Complex, modulus};

/// Beyond this degree, other methods are cheaper.
pub(super) const MOST_TERMS: usize = 32;

/// The factors of (|z| r)ⁿ, from n = 1 on.
pub(super) type Polynomial = heapless::Vec<Complex, MOST_TERMS>;

/// Sets `terms` for distances up to `reach`, with this τ. Returns true unless they are too many, or cancel so that their
/// `rounding` is too large.
pub(super) fn fit(
    z: Complex,
    reach: f64,
    [tolerance, rounding]: [f64; 2],
    terms: &mut Polynomial,
) -> bool {
    let (w, rate) = (z * reach, modulus(z).max(1e-100));
    let phase = rate * reach;
    // τ is about 32 |w| |w/4|^m/m! at the degree m, and from m = |w|/4 on a decay takes at least e^(Re w/4) off that.
    let mut tau = phase * phase * phase * libm::exp(w.re * if w.re < 0.0 { 0.25 } else { 0.5 });
    let mut degree = 2;
    while tau > tolerance || phase > 4.0 * degree as f64 {
        degree += 1;
        tau *= 0.25 * phase / degree as f64;
        if degree > MOST_TERMS {
            return false;
        }
    }
    // The factors d of (wx)ⁿ have d_n = (n + 1) d_(n+1) + σ_n, where σ holds the right-hand side.
    terms.clear();
    terms.extend(core::iter::repeat_n(Complex::ONE, degree));
    let (mut sigma, order) = (Complex::ONE, (degree - 2) as f64);
    for n in (1..degree).rev() {
        let k = n as f64 - 1.0;
        sigma *= w * (k * (0.5 - k) / ((order + k - 1.0) * (order - k + 1.0)).max(1.0));
        terms[n - 1] = terms[n] * (n + 1) as f64 + sigma;
    }
    let (mut turn, mut power, mut largest) = (terms[0].inv(), 1.0, 0.0f64);
    for term in terms {
        (turn, power) = (turn * (z / rate), power * phase);
        *term *= turn;
        largest = largest.max(term.l1_norm() * power);
    }
    largest <= 30.0 || largest * 1e3 * f64::EPSILON < rounding
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_and_slopes_keep_the_tolerance() {
        let mut fitted = 0;
        for (k, digits) in (0..400).flat_map(|k| [2, 4, 6, 9, 12].map(|digits| (k, digits))) {
            let (rate, (sin, cos)) = (1e-4 * 1.042f64.powi(k), (0.39 * f64::from(k % 5)).sin_cos());
            let (z, tolerance) = (Complex::new(-rate * sin, rate * cos), 0.1f64.powi(digits));
            let mut terms = Polynomial::new();
            if !fit(z, 1.0, [tolerance; 2], &mut terms) {
                assert!(rate > 4.0);
                continue;
            }
            fitted += 1;
            for r in (0..=200).map(|i| f64::from(i) / 200.0) {
                let (mut value, mut slope) = (Complex::new(1.0, 0.0), Complex::new(0.0, 0.0));
                for (n, term) in (1..).zip(&terms) {
                    value += term * (rate * r).powi(n);
                    slope += term * (rate * r).powi(n) * f64::from(n);
                }
                let (sin, cos) = (z.im * r).sin_cos();
                let exact = Complex::new(cos, sin) * (z.re * r).exp();
                assert!(modulus(value - exact) < 0.4 * tolerance, "{z} {tolerance} {r}");
                assert!(modulus(slope - exact * z * r) < 1.5 * tolerance, "{z} {tolerance} {r}");
            }
        }
        assert!(fitted > 1300);
    }
}
