//! The check of a finished matrix on a few exact rows, for a random and a smooth vector.
//!
//! A host is asked for near entries only. So where it gives them, the vectors are zero near the
//! checked rows, which the library's own integrals then give in full.

use super::Matrix;
use crate::error::Result;
use crate::linalg::{Side, Sides, noise};
use crate::memory::Arena;
use crate::parallel::{Executor, Pieces, Team};
use crate::tuned::budget::{CHECK, CHECKED_ROWS};

/// An error this many times the exact product is that of an operator that is zero.
const NOTHING: f64 = 10.0;

impl Matrix<'_, '_> {
    /// The larger relative error. Errors may crowd into a few rows, which a small sample understates; so one that is not
    /// well within the `tolerance` is measured on more.
    pub(super) fn checked_error(
        &self,
        tolerance: f64,
        arena: &mut Arena,
        executor: &dyn Executor,
    ) -> Result<f64> {
        let (n, mut worst) = (self.column_doubles(), 0.0f64);
        let hosted = self.model.summands.iter().any(|summand| summand.callbacks.near.is_some());
        let own = self.exact_model(0.1, false, arena)?;
        let team = Team::new(executor);
        let x = team.build(Pieces::of(self.len(Side::Columns)), arena, noise)?;
        let y = arena.unfilled(self.len(Side::Rows))?;
        for smooth in [false, true] {
            if smooth {
                self.smooth_vector(x, team)?;
            }
            let (mut miss, mut all) = (0.0, 0.0);
            for (round, rows) in CHECKED_ROWS.into_iter().enumerate() {
                for row in self.sampled_rows(rows).filter(|_| hosted) {
                    self.addends
                        .iter()
                        .for_each(|addend| addend.near_columns(row, |j| x[j * n..][..n].fill(0.0)));
                }
                if hosted || round == 0 {
                    self.multiply_in(x, y, arena, executor)?;
                }
                let errors = self.compare(&own, Sides::new(y, x), rows, None, arena, team)?;
                if hosted || errors.miss < NOTHING * errors.exact {
                    (miss, all) = (libm::hypot(miss, errors.miss), libm::hypot(all, errors.all));
                }
                if !(CHECK.doubt..CHECK.refused).contains(&(miss / all / tolerance)) {
                    break;
                }
            }
            worst = worst.max(miss / all);
        }
        Ok(worst)
    }
}
