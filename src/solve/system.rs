//! What a method works with: a batch of right-hand sides of length 1, one after another.

use super::blocks::Blocks;
use super::watch::Watch;
use super::{Factorisation, Solver};
use crate::error::Result;
use crate::linalg::{Side, axpy, dot};
use crate::memory::Memory;
use crate::operator::{BATCH, Matrix, Others, Product};
use crate::parallel::{Team, report};
use crate::tuned::budget::SINGLE_ERROR;

/// A number for each vector of a batch.
pub(super) type Each<T = f64> = [T; BATCH];

pub(super) enum Preconditioner<'a> {
    None,
    Blocks(Blocks<'a>),
    Factors(Factorisation<'a>),
}

pub(super) struct System<'a> {
    pub matrix: &'a Matrix<'a, 'a>,
    pub solver: &'a Solver<'a>,
    pub team: Team<'a>,
    pub others: Option<Others<'a>>,
    pub preconditioner: Preconditioner<'a>,
    pub work: &'a mut Memory,
    /// With others, room for two batches of the part's vectors.
    pub staging: &'a mut [f64],
    /// The doubles of a vector.
    pub len: usize,
    /// The vectors of this batch, and of those before it.
    pub vectors: usize,
    pub done: usize,
    pub iterations: usize,
    /// The iterations at which the method is to stop.
    pub limit: usize,
    pub residuals: Each,
    /// Until a factorisation has been tried.
    pub watch: Option<Watch>,
    /// Whether products may yet be in single precision, and whether the residual must be computed anew for that.
    pub may_round: bool,
    pub rounded: bool,
}

impl System<'_> {
    /// The doubles of vector `v` of a batch.
    pub fn of(&self, v: usize) -> core::ops::Range<usize> {
        v * self.len..(v + 1) * self.len
    }

    fn product(&self) -> Product {
        Product { vectors: self.vectors, ..Product::default() }
    }

    fn multiply(&mut self, x: &[f64], y: &mut [f64], single: bool) -> Result<()> {
        match self.others {
            Some(others) => others.multiply(self.vectors, x, y),
            None => self.matrix.product(
                &Product { single, ..self.product() },
                x,
                y,
                self.work,
                &self.team,
            ),
        }
    }

    /// The product with a method's new direction. Its error counts only in proportion to the residual (Simoncini and Szyld).
    /// After a factorisation there are too few to gain.
    pub fn multiply_direction(&mut self, x: &[f64], y: &mut [f64]) -> Result<()> {
        let single = self.may_round
            && !matches!(self.preconditioner, Preconditioner::Factors(_))
            && SINGLE_ERROR * self.worst() <= self.solver.tolerance;
        // A loose tolerance needs no true residual to confirm it.
        self.rounded |= single && self.solver.tolerance < 100.0 * SINGLE_ERROR;
        self.multiply(x, y, single)
    }

    pub fn precondition(&mut self, r: &[f64], z: &mut [f64]) -> Result<()> {
        let (product, len) = (self.product(), self.matrix.len(Side::Rows));
        let mut apply = |r: &[f64], z: &mut [f64]| match &mut self.preconditioner {
            Preconditioner::None => {
                z.copy_from_slice(r);
                Ok(())
            }
            Preconditioner::Factors(factors) => {
                factors.apply(&product, r, z, self.work, &self.team)
            }
            Preconditioner::Blocks(blocks) => (0..product.vectors).try_for_each(|v| {
                blocks.apply(&r[v * len..][..len], &mut z[v * len..][..len], self.team, self.others)
            }),
        };
        let Some(others) = self.others.filter(|_| self.solver.precondition) else {
            return apply(r, z);
        };
        let (from, to) =
            self.staging[..2 * product.vectors * len].split_at_mut(product.vectors * len);
        others.gather(Side::Rows, product.vectors, r, from)?;
        to.fill(0.0);
        apply(from, to)?;
        others.scatter(Side::Rows, product.vectors, to, z)
    }

    /// For each vector, the sum over the parts of `local`.
    pub fn sums(&self, local: impl Fn(core::ops::Range<usize>) -> f64) -> Result<Each> {
        let mut sums = [0.0; BATCH];
        (0..self.vectors).for_each(|v| sums[v] = local(self.of(v)));
        Others::sum(self.others, &mut sums[..self.vectors])?;
        Ok(sums)
    }

    /// Those of the real forms.
    pub fn dots(&self, x: &[f64], y: &[f64]) -> Result<Each> {
        self.sums(|own| dot(&x[own.clone()], &y[own]))
    }

    pub fn norms(&self, x: &[f64]) -> Result<Each> {
        Ok(self.dots(x, x)?.map(libm::sqrt))
    }

    /// Sets r = b - A x, and notes its norms.
    pub fn residual(&mut self, b: &[f64], x: &[f64], r: &mut [f64]) -> Result<()> {
        r.fill(0.0);
        if self.solver.guess || self.iterations > 0 {
            self.multiply(x, r, false)?;
            r.iter_mut().for_each(|r| *r = -*r);
        }
        axpy(1.0, b, r);
        let expected = self.worst();
        self.residuals = self.norms(r)?;
        self.may_round &= !core::mem::take(&mut self.rounded) || self.worst() < 1.5 * expected;
        Ok(())
    }

    /// Whether vector `v` has yet to reach the tolerance.
    pub fn is_open(&self, v: usize) -> bool {
        self.residuals[v] > self.solver.tolerance
    }

    /// The largest residual, or one that is not a number.
    pub fn worst(&self) -> f64 {
        self.residuals
            .iter()
            .fold(0.0, |worst, &own| if own > worst || own.is_nan() { own } else { worst })
    }

    /// Counts an iteration, which had the preconditioner or not.
    pub fn step(&mut self, preconditioned: bool) {
        let (worst, later) = (self.worst(), self.solver.vectors - self.done - self.vectors);
        self.iterations += 1;
        if let Some(watch) = self.watch.as_mut().filter(|_| preconditioned) {
            watch.note(self.solver, self.iterations, worst, [self.vectors, later]);
        }
    }

    pub fn wants_factors(&self) -> bool {
        self.watch.as_ref().is_some_and(|watch| watch.pays)
    }

    /// Whether to go on as it is.
    pub fn goes_on(&self) -> Result<bool> {
        let (solver, share) =
            (self.solver, libm::log(self.worst()) / libm::log(self.solver.tolerance));
        let done =
            self.done as f64 + self.vectors as f64 * if share > 0.0 { share.min(1.0) } else { 0.0 };
        report(solver.progress, "solve", done / solver.vectors as f64)?;
        Ok(self.worst() > solver.tolerance && self.iterations < self.limit && !self.wants_factors())
    }
}
