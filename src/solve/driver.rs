//! A solve from its checks to its result: the memory, the batches, and the choice of the preconditioner.

use super::blocks::Blocks;
use super::system::{Each, Preconditioner, System};
use super::watch::Watch;
use super::{Convergence, Factorise, Method, Solver, cg, gmres};
use crate::bem::check_numbers;
use crate::error::{Error, Result, Status, ensure, error};
use crate::linalg::{Side, Sides};
use crate::memory::{Arena, Memory};
use crate::operator::{BATCH, Exchange, Matrix, Others, Product};
use crate::parallel::{Executor, Team};
use crate::tuned::factor::TRIAL;

/// The sizes of a solve.
#[derive(Clone, Copy)]
struct Shape {
    /// The doubles of a vector, and whether it is a host's share of one.
    len: usize,
    shared: bool,
    /// The steps between restarts, if the method is GMRES.
    restart: Option<usize>,
    workers: usize,
}

/// What a solve keeps in its scratch, besides its preconditioner.
struct Room<'a> {
    iterates: &'a mut [f64],
    units: &'a mut [f64],
    krylov: &'a mut [f64],
    staging: &'a mut [f64],
    work: &'a mut Memory,
}

impl Solver<'_> {
    /// Whether it starts with the cheap preconditioner.
    fn is_cheap(&self) -> bool {
        self.precondition && self.factorisation.is_none() && self.factorise != Factorise::Always
    }

    /// Whether it factorises from the start.
    pub(crate) fn must_factorise(&self) -> bool {
        self.precondition && self.factorisation.is_none() && self.factorise == Factorise::Always
    }

    pub(crate) fn may_factorise(&self) -> bool {
        self.is_cheap() && self.factorise == Factorise::Auto
    }

    /// The strides of b and x, and the doubles that they span, for vectors of this `len`.
    pub(crate) fn spans(&self, len: usize) -> Result<([usize; 2], [usize; 2])> {
        let product =
            Product { vectors: self.vectors, strides: self.strides, ..Product::default() };
        let (product, spans) = product.named_spans(Sides::both(len), false, ["b", "x"])?;
        Ok((product.strides, spans))
    }
}

impl<'a> System<'a> {
    /// Makes a factorisation its preconditioner, and returns the old one.
    fn factorise(&mut self, arena: &mut Arena<'a>) -> Result<Preconditioner<'a>> {
        let tolerance = self.matrix.loose_tolerance(self.solver.vectors - self.done);
        let factors =
            self.matrix.factorise_in(tolerance, self.team, self.solver.progress, arena)?;
        let bytes = factors.scratch_bytes(self.vectors, self.team.workers)?;
        if bytes > self.work.len() {
            self.work = arena.uninit(bytes)?;
        }
        Ok(core::mem::replace(&mut self.preconditioner, Preconditioner::Factors(factors)))
    }

    /// Solves for a batch. Returns why it stopped early, if it did.
    fn iterate(
        &mut self,
        restart: Option<usize>,
        [b, x, krylov]: [&mut [f64]; 3],
        arena: &mut Arena<'a>,
    ) -> Result<Option<&'static str>> {
        let most = self.solver.max_iterations;
        let mut run = |system: &mut Self, limit: usize| {
            system.limit = limit.min(most);
            match restart {
                None => cg::solve(system, b, x, krylov),
                Some(restart) => gmres::solve(system, restart, b, x, krylov),
            }
        };
        self.iterations = 0;
        self.watch.iter_mut().for_each(Watch::restart);
        let cause = run(self, most)?;
        let stuck = restart.is_some() && cause.is_some() && self.watch.is_some();
        if !stuck && !self.wants_factors() {
            return Ok(cause);
        }
        self.watch = None;
        // Nobody asked for this, so it must not spoil a solve: that of a singular matrix whose equations agree,
        // or of a host that knows only its near entries.
        match self.factorise(arena) {
            Ok(cheap) => {
                let before = self.worst();
                run(self, self.iterations + TRIAL.0)?;
                if self.worst() <= self.solver.tolerance {
                    return Ok(None);
                }
                if self.worst().is_nan() || self.worst() > TRIAL.1 * before {
                    self.preconditioner = cheap;
                }
            }
            Err(error) if error.status() == Status::Cancelled => return Err(error),
            Err(_) => {}
        }
        run(self, most)
    }

    /// Sets `units` to the batch's right-hand sides over their lengths, which keeps inner products in range. Returns
    /// those as two factors, whose product might not be.
    fn load(&self, b: &[f64], stride: usize, units: &mut [f64]) -> Result<[Each; 2]> {
        let divide = |units: &mut [f64], sizes: Each| {
            for v in 0..self.vectors {
                let size = if sizes[v] < f64::MIN_POSITIVE { f64::INFINITY } else { sizes[v] };
                units[self.of(v)].iter_mut().for_each(|b| *b /= size);
            }
            sizes
        };
        (0..self.vectors).for_each(|v| {
            units[self.of(v)].copy_from_slice(&b[(self.done + v) * stride..][..self.len])
        });
        let largest = self.sums(|own| units[own].iter().fold(0.0, |size, b| b.abs().max(size)))?;
        let largest = divide(units, largest);
        let lengths = self.norms(units)?;
        Ok([largest, divide(units, lengths)])
    }
}

impl Matrix<'_, '_> {
    /// Checks a solve, for a host with so many `own` rows and columns if there are several.
    fn shape_of(&self, solver: &Solver, own: Option<[usize; 2]>, workers: usize) -> Result<Shape> {
        self.check_square()?;
        let [rows, columns] = own.map_or_else(|| self.check_whole().map(|()| self.shape()), Ok)?;
        ensure!(
            rows == columns,
            InvalidArgument,
            "the host owns {rows} rows, but {columns} columns"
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
        ensure!(
            self.check_whole().is_ok() || !solver.precondition || solver.is_cheap(),
            Unsupported,
            "a matrix in several parts has no factorisation"
        );
        if let Some(factors) = solver.factorisation {
            ensure!(
                (factors.len(), factors.is_complex()) == (self.len(Side::Rows), self.is_complex()),
                InvalidArgument,
                "the factorisation is that of a matrix of another size, or of other numbers"
            );
        }
        let cg =
            solver.method == Method::Cg || (solver.method == Method::Auto && self.is_definite());
        let restart =
            solver.restart.min(solver.max_iterations).min(self.shape()[0] * self.doubles()).max(1);
        let len = rows.saturating_mul(self.doubles());
        Ok(Shape { len, shared: own.is_some(), restart: (!cg).then_some(restart), workers })
    }

    fn room<'w>(
        &self,
        solver: &Solver,
        shape: Shape,
        batch: usize,
        arena: &mut Arena<'w>,
    ) -> Result<Room<'w>> {
        let Shape { len, shared, restart, workers } = shape;
        let each = restart.map_or(cg::doubles(len), |restart| gmres::doubles(len, restart));
        let product = self.scratch_bytes(batch, workers)?;
        let given =
            solver.factorisation.map_or(Ok(0), |factors| factors.scratch_bytes(batch, workers))?;
        Ok(Room {
            iterates: arena.unfilled(len.saturating_mul(solver.vectors))?,
            units: arena.unfilled(len.saturating_mul(batch))?,
            krylov: arena.unfilled(each.saturating_mul(batch))?,
            staging: arena.unfilled(if shared { 2 * batch * self.len(Side::Rows) } else { 0 })?,
            work: arena.uninit(
                product.max(given).max(self.reading_bytes().saturating_mul(workers.max(1))),
            )?,
        })
    }

    fn bytes_for(&self, solver: &Solver, shape: Shape, batch: usize) -> Result<usize> {
        Arena::measure(|arena| {
            self.room(solver, shape, batch, arena)?;
            if solver.is_cheap() {
                Blocks::count(self, arena)?;
            }
            arena.uninit::<u8>(if solver.must_factorise() {
                self.factorisation_bytes(0.0, shape.workers)?
            } else {
                0
            })
        })
    }

    /// The scratch for [`Self::solve`]. With less, it takes fewer right-hand sides at a time. With more, by
    /// about [`Self::factorisation_bytes`], it may factorise.
    pub fn solve_bytes(&self, solver: &Solver, workers: usize) -> Result<usize> {
        self.shared_solve_bytes(solver, None, workers)
    }

    /// Likewise, for a host with so many `own` rows and columns if there are several.
    pub(crate) fn shared_solve_bytes(
        &self,
        solver: &Solver,
        own: Option<[usize; 2]>,
        workers: usize,
    ) -> Result<usize> {
        self.bytes_for(solver, self.shape_of(solver, own, workers)?, solver.vectors.clamp(1, BATCH))
    }

    /// Solves A x = b. If that ends with [`crate::Status::NotConverged`], x holds the last
    /// iterates; after any other error it is untouched.
    pub fn solve(
        &self,
        solver: &Solver,
        b: &[f64],
        x: &mut [f64],
        scratch: &mut Memory,
        executor: &dyn Executor,
    ) -> Result<Convergence> {
        self.solve_with(solver, None, b, x, scratch, Team::new(executor))
    }

    /// [`Self::solve`] for a part, together with the others. b and x hold the host's own unknowns, whose rows and
    /// columns must be the same. All parts give the same solver. If the scratch is short, the error tells its size,
    /// and nothing has been exchanged.
    pub fn solve_across(
        &self,
        solver: &Solver,
        exchange: &dyn Exchange,
        b: &[f64],
        x: &mut [f64],
        scratch: &mut Memory,
        executor: &dyn Executor,
    ) -> Result<Convergence> {
        self.solve_with(solver, Some(Others(exchange)), b, x, scratch, Team::new(executor))
    }

    fn solve_with(
        &self,
        solver: &Solver,
        others: Option<Others>,
        b: &[f64],
        x: &mut [f64],
        scratch: &mut Memory,
        team: Team,
    ) -> Result<Convergence> {
        let shape =
            self.shape_of(solver, others.map(|others| others.0.unknowns()), team.workers)?;
        let (len, given, (strides, spans)) = (shape.len, scratch.len(), solver.spans(shape.len)?);
        let (most, mut batch) = (solver.vectors.clamp(1, BATCH), solver.vectors.clamp(1, BATCH));
        // Parts must agree on their batches.
        while batch > 1 && others.is_none() && self.bytes_for(solver, shape, batch)? > given {
            batch -= 1;
        }
        let needed = self.bytes_for(solver, shape, batch)?;
        let mut arena = Arena::sized(scratch, "the scratch", needed)?;
        for (k, (name, numbers)) in [("b", b), ("x", x)].into_iter().enumerate() {
            let fits = numbers.len() == spans[k] || (strides[k] > len && numbers.len() > spans[k]);
            ensure!(
                fits,
                InvalidArgument,
                "{name} has {} numbers instead of {}",
                numbers.len(),
                spans[k]
            );
            for v in (0..solver.vectors).filter(|_| k == 0 || solver.guess) {
                match (&numbers[v * strides[k]..][..len], solver.vectors) {
                    (own, 1) => check_numbers(own, len, format_args!("{name}"))?,
                    (own, _) => check_numbers(own, len, format_args!("vector {v} of {name}"))?,
                }
            }
        }
        let Room { iterates, units, krylov, staging, work } =
            self.room(solver, shape, batch, &mut arena)?;
        let preconditioner = match solver.factorisation.filter(|_| solver.precondition) {
            Some(&factors) => Preconditioner::Factors(factors),
            None if solver.is_cheap() => {
                Preconditioner::Blocks(Blocks::new(self, team, others, work, &mut arena)?)
            }
            None => Preconditioner::None,
        };
        let roomy = solver.may_factorise()
            && batch == most
            && self
                .factorisation_bytes(0.0, team.workers)
                .is_ok_and(|bytes| given - needed >= bytes / 2);
        let (watch, residuals) = (roomy.then(|| Watch::new(self)), [0.0; BATCH]);
        let (matrix, vectors, done, iterations) = (self, batch, 0, 0);
        let mut system = System {
            matrix,
            solver,
            team,
            others,
            preconditioner,
            work,
            staging,
            len,
            vectors,
            done,
            iterations,
            limit: 0,
            residuals,
            watch,
            may_round: others.is_none() && self.solves_in_singles(),
            rounded: false,
        };
        if solver.must_factorise() {
            system.factorise(&mut arena).map_err(|error| match error.status() {
                Status::ShortArena => Error::short("the scratch", given, given.saturating_mul(2)),
                _ => error,
            })?;
        }
        let (mut reached, mut cause) = (Convergence::default(), None);
        for first in (0..solver.vectors).step_by(batch) {
            (system.done, system.vectors) = (first, batch.min(solver.vectors - first));
            let (units, own) = (
                &mut units[..system.vectors * len],
                &mut iterates[first * len..][..system.vectors * len],
            );
            let [largest, lengths] = system.load(b, strides[0], units)?;
            own.fill(0.0);
            for v in (0..system.vectors).filter(|&v| solver.guess && lengths[v] > 0.0) {
                let guess = own[system.of(v)].iter_mut().zip(&x[(first + v) * strides[1]..]);
                guess.for_each(|(own, x)| *own = x / largest[v] / lengths[v]);
            }
            cause = cause.or(system.iterate(shape.restart, [units, own, krylov], &mut arena)?);
            let (iterations, residual) = (system.iterations, system.worst());
            ensure!(
                residual.is_finite(),
                NotFinite,
                "the residual is not finite after {iterations} iterations"
            );
            (reached.iterations, reached.residual) =
                (reached.iterations.max(iterations), reached.residual.max(residual));
            for v in 0..system.vectors {
                own[system.of(v)].iter_mut().for_each(|x| *x = *x * lengths[v] * largest[v]);
            }
        }
        (0..solver.vectors)
            .for_each(|v| x[v * strides[1]..][..len].copy_from_slice(&iterates[system.of(v)]));
        let Convergence { iterations, residual } = reached;
        if residual > solver.tolerance {
            let cause = cause.unwrap_or("max_iterations was reached");
            return Err(error!(
                NotConverged,
                "the residual is {residual:.2e} after {iterations} iterations: {cause}"
            )
            .reaching(iterations, residual));
        }
        Ok(reached)
    }
}
