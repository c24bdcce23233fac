//! The unit sphere in the plane wave e^(ikz), by its series.

use num_complex::Complex64 as Complex;

/// The boundary condition a u + b ∂u/∂n = 0.
#[derive(Clone, Copy)]
pub struct Condition(pub Complex, pub Complex);

pub const SOFT: Condition = Condition(Complex::ONE, Complex::ZERO);
pub const HARD: Condition = Condition(Complex::ZERO, Complex::ONE);

impl Condition {
    /// The far field at an angle with this `cosine`: the scattered wave over e^(ikr)/r.
    pub fn pattern(self, k: f64, cosine: f64) -> Complex {
        let Self(a, b) = self;
        let wave = Complex::new(k.cos(), k.sin()) / k;
        // h_(l - 1) and h_l, whose real parts are the j; and likewise the P.
        let (mut h, mut p, mut sum) = ([wave, -Complex::I * wave], [0.0, 1.0], Complex::ZERO);
        for l in (0..(k + 4.0 * k.cbrt()) as usize + 4).map(|l| l as f64) {
            let (slope, order) = (k * h[0] - (l + 1.0) * h[1], 2.0 * l + 1.0);
            sum -= order * p[1] * (a * h[1].re + b * slope.re) / (a * h[1] + b * slope);
            h = [h[1], order / k * h[1] - h[0]];
            p = [p[1], (order * cosine * p[1] - l * p[0]) / (l + 1.0)];
        }
        sum / (Complex::I * k)
    }

    /// By the optical theorem.
    pub fn cross_section(self, k: f64) -> f64 {
        4.0 * std::f64::consts::PI / k * self.pattern(k, 1.0).im
    }
}
