//! The points that a Gauss panel needs, from its distance to the integrand's poles.

use super::orders::{Wave, loss, reach};
use crate::quadrature::MAX_ORDER;
use crate::simd::Single;
use crate::simd::math::short_ln_ratio;
use crate::tuned::budget::DECAY_MARGIN;

/// What Gauss panels reach, by the degree of the polynomial under the kernel and by their points.
pub(super) struct Panels {
    pub tolerance: f64,
    pub digits: f64,
    pub wave: Wave,
    /// The points of a march's panel that is as long as can be.
    pub most: usize,
    /// The least major axis of an ellipse without poles, in lengths of the panel.
    pub axes: [[f64; MAX_ORDER + 1]; 3],
    /// The squares of those for degree 0, in single precision.
    pub squared_axes: [f32; MAX_ORDER + 1],
    /// The greatest length that resolves the oscillation.
    pub longest: [[f64; MAX_ORDER + 1]; 3],
    /// The width of a panel of eight points, in the logarithm of the distance.
    pub logarithmic: f64,
    pub stretched: Stretched,
}

/// What Gauss panels reach in a variable t, if the place moves like e^t. A polynomial and a wave then grow on an ellipse as well:
/// on one that ends δ beyond the panel, n points err by ρ^-2n exp((degree + 1) δ + phase e^δ), roughly.
pub(super) struct Stretched {
    /// What ρ^2n must reach for poles alone, as a logarithm.
    pub gain: f64,
    /// The square of a distance at which a pole that leaves its zeroth, first or second power is of no account.
    pub negligible: [f64; 3],
    /// The most points serve on a panel with a free ellipse of this axis, and this width in t.
    pub axis: f64,
    pub widest: f64,
    pub longest: f64,
}

impl Stretched {
    /// No ellipse is taken that ends farther beyond its panel. The best δ is about this for all widths, degrees and phases.
    const BEYOND: f64 = 1.25;
    /// The most radians, over a panel's two distances from its pole; and the share of them by which a wave grows.
    const PHASE: f64 = 5.0;
    const GROWTH: f64 = 0.5;
    /// A panel that came nearer to its poles would gain less width than it costs points.
    const LEAST_AXIS: f64 = 1.1;
    /// Ten decades of the distance.
    const WIDEST: f64 = 24.0;
    /// Weak poles do no less harm than this, since the polynomial has its full size.
    const LEAST_LOSS: f64 = 0.3;

    fn new(tolerance: f64, loss: f64, oscillation: f64) -> Self {
        let gain = libm::log(loss.max(Self::LEAST_LOSS) / tolerance);
        let wave = if oscillation > 0.0 {
            Self::GROWTH * Self::PHASE * (1.0 + 2.0 * Self::BEYOND)
        } else {
            0.0
        };
        let axis = libm::cosh((gain + 3.0 * Self::BEYOND + wave) / (2 * MAX_ORDER) as f64);
        let widest = (2.0 * Self::BEYOND / (axis - 1.0)).min(Self::WIDEST);
        let share = libm::exp(-gain);
        Self {
            gain,
            negligible: [0.0, 0.3 * share * share, 0.3 * share],
            axis: axis.max(Self::LEAST_AXIS),
            widest,
            longest: 0.5 * Self::PHASE / oscillation,
        }
    }

    /// The points for a panel of this `width`, with a free ellipse whose major axis has this `excess`.
    #[inline(always)]
    pub fn points<S: Single>(&self, width: S, excess: S, phase: S, degree: usize) -> S {
        let (one, width) = (S::splat(1.0), width.max(S::splat(1e-6)));
        let beyond = excess.max(S::splat(1e-6)).times(0.5).min(S::splat(Self::BEYOND));
        let excess = (beyond + beyond) / width;
        let above = excess + (excess * (excess + S::splat(2.0))).sqrt();
        let wave = phase.times(Self::GROWTH) * (one + beyond + beyond);
        let needed = beyond.mul_add(S::splat((degree + 1) as f64), wave + S::splat(self.gain));
        needed.times(0.5) / short_ln_ratio(one + above, one, above)
    }
}

impl Panels {
    /// The error of n points falls like ρ^-2n, where ρ + 1/ρ is twice the axis.
    pub fn new(tolerance: f64, roughness: f64, wave: Wave) -> Self {
        let (digits, rho) = (-libm::log10(tolerance), libm::pow(1e3 / tolerance, 1.0 / 16.0));
        let margin = if wave.decays() { DECAY_MARGIN } else { 1.0 };
        let most = ((2.0 * digits) as usize).clamp(6, 16);
        let mut panels = Self {
            stretched: Stretched::new(
                tolerance / margin,
                loss(2 * most, roughness),
                wave.oscillation,
            ),
            tolerance,
            digits,
            wave,
            most,
            axes: [[f64::MAX; MAX_ORDER + 1]; 3],
            squared_axes: [0.0; MAX_ORDER + 1],
            longest: [[0.0; MAX_ORDER + 1]; 3],
            logarithmic: core::f64::consts::TAU / (rho - 1.0 / rho),
        };
        for power in 1..=2 * MAX_ORDER {
            let rho =
                libm::pow(margin * loss(power - 1, roughness) / tolerance, 1.0 / power as f64);
            let longest = if wave.oscillation > 0.0 {
                4.0 * reach(power as f64, tolerance) / wave.oscillation
            } else {
                f64::INFINITY
            };
            for degree in
                (0..3).filter(|degree| (power + degree) % 2 == 0 && power + degree <= 2 * MAX_ORDER)
            {
                let points = (power + degree) / 2;
                (panels.axes[degree][points], panels.longest[degree][points]) =
                    (0.5 * (rho + 1.0 / rho), longest);
            }
        }
        Self { squared_axes: panels.axes[0].map(|axis| (axis * axis) as f32), ..panels }
    }
}
