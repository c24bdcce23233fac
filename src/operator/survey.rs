//! What a model shows before it is planned: whether its tolerance can be reached, and the margin it needs.

use super::size::Size;
use super::summand::{Facts, Summand};
use super::tuning::spread;
use super::{Accuracy, Kernel, Options, Problem};
use crate::bem::{LARGEST, Quadrature};
use crate::error::{Result, ensure};
use crate::kernel::Custom;
use crate::linalg::{Point, Sides, modulus};
use crate::matrix::Approximation;
use crate::memory::Arena;
use crate::parallel::Team;
use crate::tuned::budget::{
    APART_MARGIN, APART_TOLERANCE, LEAST_APART_MARGIN, MOST_APART_MARGIN, NOISE,
};

/// Whether the `problem` takes a kernel's values on one set of unknowns, and so is as large as the kernel.
pub(super) fn is_plain(summands: &[Summand], same: bool) -> bool {
    matches!(summands, [only] if same && only.is_bare() && !only.facts.reflected && only.field().is_none() && !only.geometries.rows.takes[1])
}

/// Tunes again for the size of the real operator, where that may be far below the kernel's.
pub(super) fn measure(
    summands: &mut [Summand],
    problem: &Problem,
    options: &Options,
    arena: &mut Arena,
) -> Result<()> {
    let Accuracy::Tolerance(tolerance) = options.accuracy else { return Ok(()) };
    let (first, same) = (summands[0], problem.rows.same(&problem.columns));
    let retune = |summands: &mut [Summand], tolerance: f64| {
        let options = Options { accuracy: Accuracy::Tolerance(tolerance), ..*options };
        let spread = spread(problem, first.geometries.each_ref(), Team::of(1))?;
        summands.iter_mut().try_for_each(|Summand { callbacks, facts, .. }| {
            let alone =
                Problem { kernel: callbacks.kernel, near: callbacks.near, terms: &[], ..*problem };
            facts.tuning.again(&alone, &options, spread).map(|tuning| facts.tuning = tuning)
        })
    };
    let margin = if same && !first.facts.reflected { 1.0 } else { first.chance_margin() };
    let aim = (tolerance / margin).max(tolerance.min(APART_TOLERANCE));
    if aim < tolerance {
        retune(summands, aim)?;
    }
    // What the host adds, or scales apart, is not among the kernel's values. Decay and images
    // outweigh any scaling.
    let opaque = |summand: &Summand| {
        let factors = summand.links.iter().any(|link| link.has_factors());
        factors
            || summand.callbacks.near.is_some()
            || summand.facts.by_parts.is_some()
            || summand.field().is_some()
    };
    let mixed = first.geometries.iter().any(|side| side.takes == [true; 2]);
    let unknown = problem.jump != 0.0
        || problem.diagonal.is_some()
        || problem.radiates()
        || summands.iter().any(opaque)
        || (first.facts.meet && summands.len() == 1 && mixed);
    if unknown || is_plain(summands, same) {
        return Ok(());
    }
    let Size { largest, whole } = Size::of(summands, arena)?;
    // Terms that cancel altogether make an operator that is zero.
    if whole < 0.7 * largest && whole > NOISE * largest {
        let least = NOISE * largest / whole;
        ensure!(
            tolerance >= least,
            Tolerance,
            "the tolerance cannot be reached: the images cancel so far that rounding leaves an error of {least:.1e}"
        );
        retune(summands, (aim * whole / largest).max(NOISE))?;
    }
    for Summand { facts, .. } in summands {
        if let Approximation::Compressed(goal) = &mut facts.tuning.settings.approximation {
            goal.row_size =
                Some(largest / modulus(facts.coefficient)).filter(|size| size.is_finite());
        }
    }
    Ok(())
}

impl Summand<'_, '_> {
    /// With its phase and its plateau, if it passes the checks.
    pub(super) fn surveyed(mut self, options: &Options) -> Result<Self> {
        let Sides { rows, columns } = self.geometries;
        let bounds = rows.bounds().union(columns.bounds());
        self.facts.phase = self.checked_phase(bounds.extent().max_norm(), options)?;
        if let Kernel::Custom(callback) = self.callbacks.kernel
            && rows.len > 0
            && columns.len > 0
        {
            let kernel = Custom::new(callback, self.facts.dimension, 0.0, self.facts.facing);
            self.check_kernel(&kernel)?;
            self.facts.plateau = kernel.plateau(bounds.diameter())?;
        }
        Ok(self)
    }

    /// Between bodies that lie apart, a product rests on a few moments of x, which may be small by chance. The
    /// next ones are smaller by about the product of the bodies' sizes, over the square of their gap.
    pub(super) fn chance_margin(&self) -> f64 {
        if self.facts.radiates {
            return 1.0;
        }
        let (rows, columns) = (self.geometries.rows.bounds(), self.geometries.columns.bounds());
        match rows.distance(columns) {
            gap if gap > 0.0 && gap.is_finite() => {
                (APART_MARGIN * (gap / rows.diameter()) * (gap / columns.diameter())
                    + LEAST_APART_MARGIN)
                    .min(MOST_APART_MARGIN)
            }
            _ => 1.0,
        }
    }

    /// The largest phase between a row and a column, if the geometry's `extent` allows the tolerance.
    fn checked_phase(&self, extent: f64, options: &Options) -> Result<f64> {
        let Facts { meet, radiates, .. } = self.facts;
        ensure!(
            extent == 0.0 || extent >= 1.0 / LARGEST,
            InvalidArgument,
            "the geometry is {extent:e} wide, below {:e}",
            1.0 / LARGEST
        );
        let Some([real, imaginary]) = self.callbacks.kernel.wave() else { return Ok(0.0) };
        let reach = if meet { extent.min(1.0 / imaginary.abs()) } else { extent };
        let phase = if radiates { 0.0 } else { real.abs() * reach };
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
    fn check_kernel(&self, kernel: &Custom) -> Result<()> {
        let Sides { rows, columns } = self.geometries.map(|geometry| geometry.vertices);
        let tolerance = if let Quadrature::Tolerance(tolerance) = self.facts.tuning.quadrature {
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
