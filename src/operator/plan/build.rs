//! From a plan to its matrix, and back to a tighter plan if that misses its tolerance.

use super::Plan;
use crate::error::{Result, ensure};
use crate::matrix::H2Matrix;
use crate::memory::{Arena, Memory};
use crate::operator::options::Tightening;
use crate::operator::summand::Callbacks;
use crate::operator::{Matrix, Options};
use crate::parallel::{Executor, Progress, Team};
use crate::tuned::budget::{CHECK, LAST_TRY, LEAST_APART_MARGIN, NOISE};

impl<'k> Plan<'_, 'k> {
    /// Leaves the end of the workspace alone from now on, and returns the address at which that begins.
    /// It keeps room for the workers, and for lists as long as its own.
    #[cfg(feature = "std")]
    pub(crate) fn trim(&mut self) -> usize {
        let kept = self.build_bytes.max((1 << 20) + 64 * self.model.len(crate::linalg::Side::Rows));
        let spare = core::mem::take(&mut self.spare);
        let len = kept.min(spare.len());
        self.spare = &mut spare[..len];
        self.spare.as_ptr_range().end.addr()
    }

    /// Lets the next build give back the long lists that it has copied.
    ///
    /// # Safety
    /// The workspace must be the library's own. After that build, only [`Self::tightened`] may be called.
    #[cfg(feature = "std")]
    pub(crate) unsafe fn build_only_once(&mut self) {
        // SAFETY: the build goes on with its copies, and `tightened` reads no list.
        self.spent = unsafe { crate::memory::Spent::released() };
    }

    /// Computes the matrix in `memory`. It needs neither the plan nor its workspace afterwards.
    ///
    /// If a check on some exact rows shows that it misses its tolerance, the error names a lower one
    /// to plan with.
    pub fn build<'m>(
        &mut self,
        memory: &'m mut Memory,
        executor: &dyn Executor,
        progress: Option<Progress>,
    ) -> Result<Matrix<'m, 'k>> {
        self.build_for(&|_, own| own, memory, executor, progress)
    }

    /// [`Self::build`], for a matrix that keeps other `callbacks` in place of each term's own.
    pub(crate) fn build_for<'m>(
        &mut self,
        callbacks: &dyn Fn(usize, Callbacks<'k>) -> Callbacks<'k>,
        memory: &'m mut Memory,
        executor: &dyn Executor,
        progress: Option<Progress>,
    ) -> Result<Matrix<'m, 'k>> {
        let mut arena = Arena::sized(memory, "the arena", self.stats.bytes.total)?;
        let team = Team::new(executor).at_most(self.workers);
        let shell = self.shell(callbacks, team, &mut arena)?;
        for geometry in self.model.summands.iter().flat_map(|summand| summand.geometries.iter()) {
            // SAFETY: the build reads the shell's copy.
            unsafe { self.spent.list(geometry.vertices) };
        }
        let mut addends: &mut [H2Matrix] = &mut [];
        for (k, (plan, &role)) in self.addends.iter().zip(self.roles).enumerate() {
            let all = plan.deferred_bytes() > 0;
            let len = if all { self.spare.len() } else { self.worker_bytes * team.workers };
            let work = &mut self.spare[..len];
            let built = shell.model.with_sources(role, |sources| {
                plan.build(sources, team, progress, self.spent, work, &mut arena)
            })?;
            if k == 0 {
                addends = arena.filled(self.addends.len(), built)?;
            }
            addends[k] = built;
        }
        let matrix = Matrix { addends, ..shell };
        if let Some(tolerance) = self.checked {
            let arena = &mut Arena::new(self.spare, "the workspace")?;
            let error = matrix.checked_error(tolerance, arena, &team)?;
            self.miss = error / tolerance;
            ensure!(
                self.miss <= CHECK.refused,
                Tolerance,
                "the tolerance was missed: the matrix errs by {error:.1e}, and a tolerance of {:.1e} would make up for that",
                tolerance * CHECK.aim / self.miss
            );
        }
        Ok(matrix)
    }

    /// After a build: the options to plan with again, if its check asks for that and it can help.
    #[cfg_attr(not(any(feature = "std", feature = "capi")), expect(dead_code))]
    pub(crate) fn tightened(&self, options: &Options) -> Result<Option<Options>> {
        // A miss has used up the margin for bodies that lie apart, so the next tries must win it back.
        let Tightening { factor, miss } = options.tightening;
        let margin = self.model.first().chance_margin().min(LEAST_APART_MARGIN);
        let again = CHECK.again / if factor < 1.0 { margin } else { 1.0 };
        let (Some(tolerance), true) = (self.checked, self.miss > again) else {
            return Ok(None);
        };
        if self.miss < 0.7 * miss && tolerance * factor > NOISE {
            let tightening =
                Tightening { factor: factor * CHECK.aim / (margin * self.miss), miss: self.miss };
            return Ok(Some(Options { tightening, ..*options }));
        }
        if self.miss > 1.0 && miss > 0.0 && tolerance * factor > NOISE {
            let tightening =
                Tightening { factor: (factor * LAST_TRY).max(NOISE / tolerance), miss: 0.0 };
            return Ok(Some(Options { tightening, ..*options }));
        }
        ensure!(
            self.miss <= CHECK.refused,
            Tolerance,
            "the tolerance cannot be reached: rounding leaves an error of {:.1e}",
            self.miss * tolerance
        );
        Ok(None)
    }
}
