//! Iterative solvers for a square matrix, in the caller's scratch.

mod blocks;
mod cg;
mod gmres;
mod multilevel;

use crate::bem::check_numbers;
use crate::error::{Result, ensure, error};
use crate::linalg::{Side, axpy, dot};
use crate::memory::{Arena, Memory};
use crate::operator::{Matrix, Product};
use crate::parallel::{Executor, Progress, Team, report};
use blocks::Preconditioner;

/// An iterative method.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Conjugate gradients where the matrix is known to allow them, otherwise GMRES.
    #[default]
    Auto,
    /// Conjugate gradients, for a real symmetric positive definite matrix.
    Cg,
    /// Restarted GMRES, preconditioned from the right.
    Gmres,
}

/// How A x = b is solved.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Solver<'a> {
    /// The method.
    pub method: Method,
    /// The relative residual |b - A x| / |b| to reach; by default 1e-6.
    pub tolerance: f64,
    /// The most products for one right-hand side; by default 1000.
    pub max_iterations: usize,
    /// The steps of GMRES between restarts; by default 100.
    pub restart: usize,
    /// Whether to precondition, as by default.
    pub precondition: bool,
    /// Whether x holds a first guess. By default it is not read.
    pub guess: bool,
    /// Hears of each iteration, and can cancel.
    pub progress: Option<Progress<'a>>,
}

impl Default for Solver<'_> {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            tolerance: 1e-6,
            max_iterations: 1000,
            restart: 100,
            precondition: true,
            guess: false,
            progress: None,
        }
    }
}

/// How a solve went.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Convergence {
    /// The number of iterations.
    pub iterations: usize,
    /// The relative residual reached.
    pub residual: f64,
}

/// What a method works with.
struct System<'a> {
    matrix: &'a Matrix<'a, 'a>,
    solver: &'a Solver<'a>,
    executor: &'a dyn Executor,
    preconditioner: Option<Preconditioner<'a>>,
    work: &'a mut Memory,
    /// |b|
    norm: f64,
    state: Convergence,
}

impl System<'_> {
    fn multiply(&mut self, x: &[f64], y: &mut [f64]) -> Result<()> {
        self.matrix.product(&Product::default(), x, y, self.work, self.executor)
    }

    fn precondition(&mut self, r: &[f64], z: &mut [f64]) -> Result<()> {
        match &mut self.preconditioner {
            Some(preconditioner) => preconditioner.apply(r, z, Team::new(self.executor)),
            None => {
                z.copy_from_slice(r);
                Ok(())
            }
        }
    }

    /// Sets r = b - A x, and returns its norm.
    fn residual(&mut self, b: &[f64], x: &[f64], r: &mut [f64]) -> Result<f64> {
        r.fill(0.0);
        if x.iter().any(|&x| x != 0.0) {
            self.multiply(x, r)?;
            r.iter_mut().for_each(|r| *r = -*r);
        }
        axpy(1.0, b, r);
        Ok(libm::sqrt(dot(r, r)))
    }

    /// Notes a residual's norm, and returns whether to go on.
    fn goes_on(&mut self, residual: f64) -> Result<bool> {
        self.state.residual = residual / self.norm;
        let done = libm::log(self.state.residual) / libm::log(self.solver.tolerance);
        report(self.solver.progress, "solve", if done > 0.0 { done.min(1.0) } else { 0.0 })?;
        Ok(self.state.residual > self.solver.tolerance
            && self.state.iterations < self.solver.max_iterations)
    }
}

impl Matrix<'_, '_> {
    /// The number of steps between restarts if the method is GMRES.
    fn restart(&self, solver: &Solver) -> Result<Option<usize>> {
        self.check_square()?;
        ensure!(
            self.unknowns()[0].is_empty(),
            InvalidArgument,
            "this is only one part of a matrix"
        );
        ensure!(
            solver.tolerance > 0.0 && solver.tolerance < 1.0,
            InvalidArgument,
            "the solver's tolerance is {}, not between 0 and 1",
            solver.tolerance
        );
        ensure!(solver.restart > 0, InvalidArgument, "restart is 0");
        ensure!(
            solver.method != Method::Cg || !self.is_complex(),
            InvalidArgument,
            "conjugate gradients need a real matrix"
        );
        let cg =
            solver.method == Method::Cg || (solver.method == Method::Auto && self.is_definite());
        Ok((!cg)
            .then_some(solver.restart.min(solver.max_iterations).min(self.len(Side::Rows)).max(1)))
    }

    /// The scratch for [`Self::solve`].
    pub fn solve_bytes(&self, solver: &Solver, workers: usize) -> Result<usize> {
        let (restart, len) = (self.restart(solver)?, self.len(Side::Rows));
        Arena::measure(|arena| {
            arena.unfilled::<f64>(2 * len)?;
            arena.unfilled::<f64>(
                restart.map_or(cg::doubles(len), |restart| gmres::doubles(len, restart)),
            )?;
            if solver.precondition {
                Preconditioner::count(self, arena)?;
            }
            arena.uninit::<u8>(self.work_bytes(workers)?)
        })
    }

    fn work_bytes(&self, workers: usize) -> Result<usize> {
        Ok(self.scratch_bytes(1, workers)?.max(self.reading_bytes().saturating_mul(workers.max(1))))
    }

    /// Solves A x = b. If that ends with [`crate::Status::NotConverged`], x holds the last
    /// iterate; after any other error it is untouched.
    pub fn solve(
        &self,
        solver: &Solver,
        b: &[f64],
        x: &mut [f64],
        scratch: &mut Memory,
        executor: &dyn Executor,
    ) -> Result<Convergence> {
        let (restart, len, team) =
            (self.restart(solver)?, self.len(Side::Rows), Team::new(executor));
        let mut arena =
            Arena::sized(scratch, "the scratch", self.solve_bytes(solver, team.workers)?)?;
        check_numbers(b, len, format_args!("b"))?;
        ensure!(x.len() == len, InvalidArgument, "x has {} numbers instead of {len}", x.len());
        if solver.guess {
            check_numbers(x, len, format_args!("x"))?;
        }
        // Solving for b of size 1 keeps inner products in range.
        let size = b.iter().fold(0.0, |size, b| b.abs().max(size));
        if size < f64::MIN_POSITIVE {
            x.fill(0.0);
            return Ok(Convergence::default());
        }
        let (unit, iterate) = arena.build(2 * len, |k| if k < len { b[k] } else if solver.guess { x[k - len] } else { 0.0 } / size)?.split_at_mut(len);
        let vectors = arena
            .unfilled(restart.map_or(cg::doubles(len), |restart| gmres::doubles(len, restart)))?;
        let work = arena.uninit(self.work_bytes(team.workers)?)?;
        let preconditioner = solver
            .precondition
            .then(|| Preconditioner::new(self, team, work, &mut arena))
            .transpose()?;
        let norm = libm::sqrt(dot(unit, unit));
        let mut system = System {
            matrix: self,
            solver,
            executor,
            preconditioner,
            work,
            norm,
            state: Convergence::default(),
        };
        let cause = match restart {
            None => cg::solve(&mut system, unit, iterate, vectors)?,
            Some(restart) => gmres::solve(&mut system, restart, unit, iterate, vectors)?,
        };
        let Convergence { iterations, residual } = system.state;
        ensure!(
            residual.is_finite(),
            NotFinite,
            "the residual is not finite after {iterations} iterations"
        );
        x.iter_mut().zip(iterate).for_each(|(x, iterate)| *x = size * *iterate);
        if residual > solver.tolerance {
            let cause = cause.unwrap_or("max_iterations was reached");
            return Err(error!(
                NotConverged,
                "the residual is {residual:.2e} after {iterations} iterations: {cause}"
            )
            .reaching(iterations, residual));
        }
        Ok(system.state)
    }
}
