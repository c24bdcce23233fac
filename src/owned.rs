//! With `std`: a matrix that owns its memory and its threads.

use crate::error::Result;
use crate::operator::Attempts;
use crate::{
    Buffer, Convergence, Executor, Matrix, Memory, Options, Plan, Problem, Product, Progress,
    Solver, Threads,
};
use std::sync::Mutex;

/// Plans a matrix in a workspace that grows until it suffices, and runs `work` with the plan.
pub fn with_plan<'k, T>(
    problem: &Problem<'_, 'k>,
    options: &Options,
    executor: &dyn Executor,
    work: impl FnOnce(&mut Plan<'_, 'k>) -> Result<T>,
) -> Result<T> {
    let mut size = Attempts::new(Plan::workspace_bytes(problem, options, executor.workers())?);
    loop {
        match Buffer::roomy(size.bytes) {
            Ok(mut buffer) => {
                // SAFETY: the plan ends before the buffer, and no longer uses what it trimmed.
                let memory = unsafe { buffer.detached() };
                match Plan::new(problem, options, memory, executor) {
                    Ok(mut plan) => {
                        // SAFETY: as above.
                        unsafe { buffer.truncate(plan.trim()) };
                        return work(&mut plan);
                    }
                    Err(error) => size.retry(error)?,
                }
            }
            Err(error) => size.retry(error)?,
        }
    }
}

/// Scratch that is kept between calls, since mapping it anew costs a good part of a product.
#[derive(Default)]
pub(crate) struct Spare(Mutex<Option<Buffer>>);

impl Spare {
    /// Runs `work` on `bytes` bytes. A thread that finds the kept ones in use gets its own.
    pub fn with<T>(&self, bytes: usize, work: impl FnOnce(&mut Memory) -> Result<T>) -> Result<T> {
        let mut kept = self.0.lock().ok().and_then(|mut kept| kept.take());
        let fitting = kept.take_if(|buffer| buffer.memory().len() >= bytes);
        let mut buffer = fitting.map_or_else(|| Buffer::renewed(kept, bytes), Ok)?;
        let result = work(buffer.memory());
        if let Ok(mut kept) = self.0.lock() {
            *kept = Some(buffer);
        }
        result
    }
}

/// A [`Matrix`] with its own memory, scratch and threads.
pub struct OwnedMatrix<'k> {
    /// Points into `arena`, and is only lent out for as long as `self` is.
    matrix: Matrix<'k, 'k>,
    arena: Buffer,
    spare: Spare,
    threads: Threads,
}

impl<'k> OwnedMatrix<'k> {
    /// Plans and builds a matrix.
    pub fn new(
        problem: &Problem<'_, 'k>,
        options: &Options,
        threads: Threads,
        progress: Option<Progress>,
    ) -> Result<Self> {
        Self::in_place_of(None, Spare::default(), problem, options, threads, progress)
    }

    /// Builds another matrix in the memory of this one, as for the next frequency of a sweep. The result is
    /// that of [`Self::new`].
    pub fn rebuild(
        self,
        problem: &Problem<'_, 'k>,
        options: &Options,
        progress: Option<Progress>,
    ) -> Result<Self> {
        Self::in_place_of(Some(self.arena), self.spare, problem, options, self.threads, progress)
    }

    fn in_place_of(
        mut old: Option<Buffer>,
        spare: Spare,
        problem: &Problem<'_, 'k>,
        options: &Options,
        threads: Threads,
        progress: Option<Progress>,
    ) -> Result<Self> {
        let mut options = *options;
        loop {
            let (built, again) = with_plan(problem, &options, &threads, |plan| {
                Ok((Self::fill(plan, old.take(), &threads, progress), plan.tightened(&options)?))
            })?;
            let Some(tighter) = again else {
                let (matrix, arena) = built?;
                return Ok(Self { matrix, arena, spare, threads });
            };
            options = tighter;
        }
    }

    /// Builds a planned matrix.
    pub fn build(
        plan: &mut Plan<'_, 'k>,
        threads: Threads,
        progress: Option<Progress>,
    ) -> Result<Self> {
        let (matrix, arena) = Self::fill(plan, None, &threads, progress)?;
        Ok(Self { matrix, arena, spare: Spare::default(), threads })
    }

    fn fill(
        plan: &mut Plan<'_, 'k>,
        old: Option<Buffer>,
        threads: &Threads,
        progress: Option<Progress>,
    ) -> Result<(Matrix<'k, 'k>, Buffer)> {
        let mut arena = Buffer::renewed(old, plan.stats().bytes.total)?;
        // SAFETY: the arena is kept, untouched, beside the matrix.
        Ok((plan.build(unsafe { arena.detached() }, threads, progress)?, arena))
    }

    /// The matrix, to ask for its shape and statistics or to use with other scratch.
    pub fn matrix(&self) -> &Matrix<'_, 'k> {
        &self.matrix
    }

    /// Sets y = A x.
    pub fn apply(&self, x: &[f64], y: &mut [f64]) -> Result<()> {
        self.product(&Product::default(), x, y)
    }

    /// See [`Matrix::product`].
    pub fn product(&self, product: &Product, x: &[f64], y: &mut [f64]) -> Result<()> {
        let bytes = self.matrix.scratch_bytes(product.vectors, self.threads.workers())?;
        self.spare.with(bytes, |scratch| self.matrix.product(product, x, y, scratch, &self.threads))
    }

    /// See [`Matrix::solve`].
    pub fn solve(&self, solver: &Solver, b: &[f64], x: &mut [f64]) -> Result<Convergence> {
        let mut scratch = Buffer::dense(self.matrix.solve_bytes(solver, self.threads.workers())?)?;
        self.matrix.solve(solver, b, x, scratch.memory(), &self.threads)
    }

    /// See [`Matrix::estimate_error`].
    pub fn estimate_error(&self, x: Option<&[f64]>, samples: usize) -> Result<f64> {
        let bytes = self.matrix.inspection_bytes(self.threads.workers())?;
        self.spare
            .with(bytes, |scratch| self.matrix.estimate_error(x, samples, scratch, &self.threads))
    }

    /// See [`Matrix::diagonal`].
    pub fn diagonal(&self, diagonal: &mut [f64]) -> Result<()> {
        let bytes = self.matrix.inspection_bytes(self.threads.workers())?;
        self.spare.with(bytes, |scratch| self.matrix.diagonal(diagonal, scratch, &self.threads))
    }
}
