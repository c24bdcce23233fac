//! With `std`: a matrix that owns its memory and its threads.

use crate::error::Result;
use crate::operator::Attempts;
use crate::parallel::Team;
use crate::{
    Buffer, Convergence, Executor, Factorisation, Matrix, Memory, Options, Plan, Problem, Product,
    Progress, Saved, Simd, Solver, Term, Threads,
};
use std::sync::Mutex;

/// Plans a matrix in a workspace that grows until it suffices, and runs `work` with the plan.
pub fn with_plan<'k, T>(
    problem: &Problem<'_, 'k>,
    options: &Options,
    executor: &dyn Executor,
    work: impl FnOnce(&mut Plan<'_, 'k>) -> Result<T>,
) -> Result<T> {
    let mut size = Attempts::new(
        Plan::workspace_sizes(problem, options, executor.workers(), Team::new(executor))?.ample,
    );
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

/// A solve that factorises by itself takes at most this share of the memory that the system has left; or so many
/// bytes, if it does not tell.
const SPARE_SHARE: usize = 3;
const USUAL_SPARE: usize = 1 << 30;

/// Runs a `solve` that needs so many `bytes` of scratch, in as many more as its factorisation may take.
pub(crate) fn with_solve_scratch<T>(
    matrix: &Matrix,
    solver: &Solver,
    [bytes, workers]: [usize; 2],
    mut solve: impl FnMut(&mut Memory) -> Result<T>,
) -> Result<T> {
    if solver.must_factorise() {
        return growing(bytes, |bytes| solve(Buffer::roomy(bytes)?.memory()));
    }
    let usual = matrix.factorisation_bytes(0.0, workers).ok().filter(|_| solver.may_factorise());
    let spare =
        || crate::memory::system::available().map_or(USUAL_SPARE, |left| left / SPARE_SHARE);
    // Untouched, those cost nothing.
    let roomy = usual.and_then(|usual| {
        Buffer::roomy(bytes.saturating_add(usual.saturating_mul(4).min(spare()))).ok()
    });
    solve(roomy.map_or_else(|| Buffer::dense(bytes), Ok)?.memory())
}

/// Runs `work` with ever more bytes, from a few times the `stated` ones, until they suffice.
pub(crate) fn growing<T>(stated: usize, mut work: impl FnMut(usize) -> Result<T>) -> Result<T> {
    let mut size = Attempts::new(stated);
    loop {
        match work(size.bytes) {
            Err(error) => size.retry(error)?,
            done => return done,
        }
    }
}

/// A [`Factorisation`] with its own memory, scratch and threads.
pub struct OwnedFactorisation {
    /// Points into the buffer, and is only lent out for as long as `self` is.
    factors: Factorisation<'static>,
    _arena: Buffer,
    spare: Spare,
    threads: Threads,
}

impl OwnedFactorisation {
    /// The factorisation, for its statistics or for a [`Solver`].
    pub fn factorisation(&self) -> &Factorisation<'_> {
        &self.factors
    }

    /// See [`Factorisation::load`].
    pub fn load(saved: &Saved, simd: Simd, threads: Threads) -> Result<Self> {
        let mut _arena = Buffer::dense(Factorisation::load_bytes(saved)?)?;
        // SAFETY: the arena is kept, untouched, beside the factorisation.
        let factors = Factorisation::load(saved, simd, unsafe { _arena.detached() }, &threads)?;
        Ok(Self { factors, _arena, spare: Spare::default(), threads })
    }

    /// See [`Factorisation::apply`].
    pub fn apply(&self, product: &Product, x: &[f64], y: &mut [f64]) -> Result<()> {
        let bytes = self.factors.scratch_bytes(product.vectors, self.threads.workers())?;
        self.spare.with(bytes, |scratch| self.factors.apply(product, x, y, scratch, &self.threads))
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
                // SAFETY: the workspace is ours, and the plan ends here.
                unsafe { plan.build_only_once() };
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

    /// See [`Matrix::load`].
    pub fn load(
        saved: &Saved,
        terms: &[Term<'_, 'k>],
        simd: Simd,
        threads: Threads,
    ) -> Result<Self> {
        let mut arena = Buffer::dense(Matrix::load_bytes(saved)?)?;
        // SAFETY: the arena is kept, untouched, beside the matrix.
        let matrix = Matrix::load(saved, terms, simd, unsafe { arena.detached() }, &threads)?;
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
        let workers = self.threads.workers();
        let sizes = [self.matrix.solve_bytes(solver, workers)?, workers];
        with_solve_scratch(&self.matrix, solver, sizes, |scratch| {
            self.matrix.solve(solver, b, x, scratch, &self.threads)
        })
    }

    /// See [`Matrix::factorise`].
    pub fn factorise(
        &self,
        tolerance: f64,
        progress: Option<Progress>,
    ) -> Result<OwnedFactorisation> {
        let threads = Threads::new(self.threads.workers())?;
        let (factors, _arena) =
            growing(self.matrix.factorisation_bytes(tolerance, threads.workers())?, |bytes| {
                let mut arena = Buffer::roomy(bytes)?;
                // SAFETY: the arena is kept beside the factorisation, which lies at its start.
                unsafe {
                    let memory = arena.detached();
                    let (start, factors) = (
                        memory.as_ptr().addr(),
                        self.matrix.factorise(tolerance, memory, &threads, progress)?,
                    );
                    arena.truncate(start + factors.stats().bytes);
                    Ok((factors, arena))
                }
            })?;
        Ok(OwnedFactorisation { factors, _arena, spare: Spare::default(), threads })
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
