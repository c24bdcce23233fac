//! What a model shows before it is planned: whether its tolerance can be reached, and the margin it needs.

use super::model::Model;
use super::size::Size;
use super::tuning::Tuning;
use super::{Accuracy, Kernel, MAX_TERMS, Options, Problem};
use crate::bem::{LARGEST, Quadrature};
use crate::error::{Result, ensure};
use crate::kernel::Custom;
use crate::linalg::{Point, Sides};
use crate::matrix::Approximation;
use crate::tuned::budget::{
    APART_MARGIN, APART_TOLERANCE, LEAST_APART_MARGIN, MOST_APART_MARGIN, NOISE,
};

impl Model<'_, '_> {
    /// Between bodies that lie apart, a product rests on a few moments of x, which may be small by chance. The
    /// next ones are smaller by about the product of the bodies' sizes, over the square of their gap.
    fn chance_margin(&self) -> f64 {
        if self.same || self.radiates {
            return 1.0;
        }
        let (rows, columns) = (self.rows.bounds(), self.images[0].columns.bounds());
        match rows.distance(columns) {
            gap if gap > 0.0 && gap.is_finite() => {
                (APART_MARGIN * (gap / rows.diameter()) * (gap / columns.diameter())
                    + LEAST_APART_MARGIN)
                    .min(MOST_APART_MARGIN)
            }
            _ => 1.0,
        }
    }

    /// Tunes again for the size of the real operator, where that may be far below the kernel's.
    pub(super) fn measure(&mut self, problem: &Problem, options: &Options) -> Result<()> {
        let sides = [&self.rows, &self.images[0].columns];

        // What the host adds, or scales apart, is not among the kernel's values. Decay and images
        // outweigh any scaling.
        let unknown = problem.jump != 0.0
            || problem.diagonal.is_some()
            || problem.near.is_some()
            || self.radiates
            || (self.meet
                && self.images.len() == 1
                && sides.iter().any(|side| side.takes == [true; 2]));
        let Accuracy::Tolerance(tolerance) = options.accuracy else { return Ok(()) };
        let retuned = |tolerance: f64| {
            Tuning::new(problem, &Options { accuracy: Accuracy::Tolerance(tolerance), ..*options })
        };
        let aim = (tolerance / self.chance_margin()).max(tolerance.min(APART_TOLERANCE));
        if aim < tolerance {
            self.tuning = retuned(aim)?;
        }
        if self.is_plain() || unknown || self.by_parts.is_some() {
            return Ok(());
        }
        let images: heapless::Vec<_, MAX_TERMS> =
            self.images.iter().map(|image| (image.columns, image.coefficient)).collect();
        let mut exact = *self;
        exact.tuning.quadrature = Quadrature::Tolerance(NOISE);
        let Size { direct, whole } = exact.with_kernels(|_, near| {
            Size::of(self.tuning.settings.isa, near, &self.rows, &images)
        })?;
        // Terms that cancel altogether make an operator that is zero.
        if whole < 0.7 * direct && whole > NOISE * direct {
            let least = NOISE * direct / whole;
            ensure!(
                tolerance >= least,
                Tolerance,
                "the tolerance cannot be reached: the images cancel so far that rounding leaves an error of {least:.1e}"
            );
            self.tuning = retuned((aim * whole / direct).max(NOISE))?;
        }
        if let Approximation::Compressed(goal) = &mut self.tuning.settings.approximation {
            goal.row_size = Some(direct).filter(|size| size.is_finite());
        }
        Ok(())
    }

    /// The largest phase between a row and a column, if the geometry's extent allows the tolerance.
    pub(super) fn checked_phase(&self, options: &Options) -> Result<f64> {
        let sides = Sides::new(self.rows.bounds(), self.images[0].columns.bounds());
        let extent = self.images[1..]
            .iter()
            .fold(sides.rows.union(sides.columns), |all, image| all.union(image.columns.bounds()))
            .extent()
            .max_norm();
        ensure!(
            extent == 0.0 || extent >= 1.0 / LARGEST,
            InvalidArgument,
            "the geometry is {extent:e} wide, below {:e}",
            1.0 / LARGEST
        );
        let Kernel::Helmholtz([real, imaginary]) = self.callbacks.kernel else { return Ok(0.0) };
        let reach = if self.meet { extent.min(1.0 / imaginary.abs()) } else { extent };
        let phase = if self.radiates { 0.0 } else { real.abs() * reach };
        if let Accuracy::Tolerance(tolerance) = options.accuracy {
            let least = phase * f64::EPSILON;
            ensure!(
                tolerance >= least,
                Tolerance,
                "the tolerance cannot be reached: rounding a phase of {phase:.1e} leaves an error of {least:.1e}"
            );
        }
        Ok(phase)
    }

    /// Samples the caller's kernel on pairs of a row and a column, at long and at short range.
    pub(super) fn check_kernel(&self) -> Result<()> {
        let (Kernel::Custom(callback), columns) =
            (self.callbacks.kernel, self.images[0].columns.vertices)
        else {
            return Ok(());
        };
        let (kernel, rows) = (Custom::new(callback, self.dimension, 0.0), self.rows.vertices);
        let tolerance = if let Quadrature::Tolerance(tolerance) = self.tuning.quadrature {
            tolerance
        } else {
            1e-9
        };
        for k in (0..32).filter(|_| !rows.is_empty() && !columns.is_empty()) {
            let pick = |points: &[Point], step: f64| {
                points[((k as f64 + 0.5) * step % 1.0 * points.len() as f64) as usize]
            };
            let (x, far, elsewhere) =
                (pick(rows, 0.618_034), pick(columns, 0.754_878), pick(rows, 0.569_840));
            let y = x + (far - x) * [1.0, 0.1][k % 2];
            if x != y {
                kernel.verify([x, y, elsewhere - x], tolerance)?;
            }
        }
        Ok(())
    }
}
