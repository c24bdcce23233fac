//! Kernels between weighted points, for direct sums that share no code with the library.

use super::{Point, dot, minus, norm};
use num_complex::Complex64 as Complex;
use std::f64::consts::PI;
use ti_h2::{CustomKernel, Kernel, KernelTraits};

/// A term of an unknown's functional.
#[derive(Clone, Copy)]
pub struct Node {
    pub unknown: usize,
    pub at: Point,
    pub weight: f64,
    /// On the value, and on the derivative or the traction.
    pub factors: [Complex; 2],
    pub normal: Point,
}

impl Node {
    pub fn value(at: Point) -> Self {
        Self {
            unknown: 0,
            at,
            weight: 1.0,
            factors: [Complex::ONE, Complex::ZERO],
            normal: [0.0; 3],
        }
    }

    fn traction(&self) -> Option<Point> {
        (self.factors[1] != Complex::ZERO).then_some(self.normal)
    }
}

/// Yukawa's kernel for k = 1, as a host would give it.
pub struct Screened;

impl CustomKernel for Screened {
    fn traits(&self) -> KernelTraits {
        let mut traits = KernelTraits::default();
        traits.thread_safe = true;
        traits
    }

    fn evaluate(&self, x: &[Point], y: &[Point], values: &mut [f64]) -> i32 {
        for (k, value) in values.iter_mut().enumerate() {
            let r = norm(minus(x[k], y[k]));
            *value = if r > 0.0 { (-r).exp() / (4.0 * PI * r) } else { 0.0 };
        }
        0
    }
}

pub fn exp(z: Complex) -> Complex {
    Complex::new(z.im.cos(), z.im.sin()) * z.re.exp()
}

/// A scalar kernel at the distance `r`, and two derivatives. In the plane, k must be real and positive.
fn profile(kernel: Kernel, planar: bool, r: f64) -> [Complex; 3] {
    let z = match (kernel, planar) {
        (Kernel::Helmholtz([k, _]), true) => {
            let hankel = |n| Complex::new(-libm::yn(n, k * r), libm::jn(n, k * r)) / 4.0;
            return [hankel(0), -k * hankel(1), k * (hankel(1) / r - k * hankel(0))];
        }
        (_, true) => return [-r.ln(), -1.0 / r, 1.0 / (r * r)].map(|g| (g / (2.0 * PI)).into()),
        (Kernel::Helmholtz([real, imaginary]), _) => Complex::new(-imaginary, real),
        (Kernel::Yukawa(decay), _) => Complex::from(-decay),
        (Kernel::Custom(_), _) => -Complex::ONE,
        _ => Complex::ZERO,
    };
    let g = exp(z * r) / (4.0 * PI * r);
    [g, g * (z - 1.0 / r), g * ((z - 1.0 / r).powi(2) + 1.0 / (r * r))]
}

/// The kernel between two nodes, without their weights. A scalar is the first entry. A custom kernel is [`Screened`].
pub fn entry(kernel: Kernel, planar: bool, x: &Node, y: &Node) -> [[Complex; 3]; 3] {
    let (d, mut out) = (minus(x.at, y.at), [[Complex::ZERO; 3]; 3]);
    let (r, e) = (norm(d), d.map(|c| c / norm(d)));
    let (modulus, nu) = match kernel {
        _ if r == 0.0 => return out,
        Kernel::Kelvin { shear_modulus, poisson_ratio } => (shear_modulus, poisson_ratio),
        Kernel::Stokes(viscosity) => (viscosity, 0.5),
        _ => {
            let ([g, first, second], [a, b], [c, d]) =
                (profile(kernel, planar, r), x.factors, y.factors);
            let (u, v) = (dot(x.normal, e), dot(y.normal, e));
            let both = (first / r - second) * u * v - first / r * dot(x.normal, y.normal);
            out[0][0] = a * c * g + (b * c * u - a * d * v) * first + b * d * both;
            return out;
        }
    };
    let traction = |i: usize, j: usize, n: Point| {
        let odd = (1.0 - 2.0 * nu) * (f64::from(i == j) * dot(e, n) + n[i] * e[j] - e[i] * n[j]);
        (odd + 3.0 * e[i] * e[j] * dot(e, n)) / (8.0 * PI * (1.0 - nu) * r * r)
    };
    for (i, j) in (0..9).map(|k| (k / 3, k % 3)) {
        out[i][j].re = match (x.traction(), y.traction()) {
            (_, Some(n)) => traction(i, j, n),
            (Some(n), _) => -traction(j, i, n),
            _ => {
                ((3.0 - 4.0 * nu) * f64::from(i == j) + e[i] * e[j])
                    / (16.0 * PI * modulus * (1.0 - nu) * r)
            }
        };
    }
    out
}
