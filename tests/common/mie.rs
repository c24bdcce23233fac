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

/// The total cross-section and the backscatter of the perfectly conducting unit sphere.
pub fn conductor(k: f64) -> [f64; 2] {
    let wave = Complex::new(k.cos(), k.sin());
    // x h_(l - 1)(x) and x h_l(x), whose real parts are those of the j.
    let (mut h, mut total, mut back) =
        ([-Complex::I * wave, -wave * Complex::new(1.0, 1.0 / k)], 0.0, Complex::ZERO);
    for l in (1..(k + 4.0 * k.cbrt()) as i32 + 4).map(f64::from) {
        let (slope, order) = (h[0] - l / k * h[1], 2.0 * l + 1.0);
        let (electric, magnetic) = (slope.re / slope, h[1].re / h[1]);
        total += order * (electric.norm_sqr() + magnetic.norm_sqr());
        back = order * (electric - magnetic) - back;
        h = [h[1], order / k * h[1] - h[0]];
    }
    [2.0 * total, back.norm_sqr()].map(|sum| std::f64::consts::PI / (k * k) * sum)
}
