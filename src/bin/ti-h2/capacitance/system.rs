//! The charges on conductors in dielectrics, by Galerkin's method with constant densities.
//!
//! σ is the free and the bound charge together, over ε₀, so that the potential is V σ. On a face with the permittivities
//! ε₊ and ε₋, the free charge is (ε₊ + ε₋)/2 σ - (ε₊ - ε₋) K'σ. That is 0 on an interface, and on a conductor the
//! potential is given. A ground plane adds an image of opposite sign. Vectors lie one after another.

use super::conductors::Role;
use crate::Capacitance;
use crate::job::Job;
use anyhow::Result;
use std::cell::Cell;
use std::f64::consts::PI;
use ti_h2::{Kernel, Mesh, Mirror, OwnedMatrix, Problem, Product, Solver, Space, Threads, Trace};

/// Up to this ratio of permittivities, the charges that cancel need no tighter tolerance.
const MILD_CONTRAST: f64 = 4.0;
/// Likewise for opposite charges across a narrow gap. Most of the matrix's errors cancel with them.
const MILD_CANCELLATION: f64 = 10.0;

pub struct System<'a> {
    pub job: &'a Job<'a>,
    pub args: &'a Capacitance,
    pub mesh: Mesh<'a>,
    pub areas: &'a [f64],
    pub roles: &'a [Role],
    pub conductors: usize,
    /// The relative error that the matrix may add to the result, unless the user gives it a tolerance.
    pub error: f64,
    /// The largest cancellation that a solve has met.
    pub cancellation: &'a Cell<f64>,
}

/// For each conductor at potential 1, with the others at 0.
pub struct Charges {
    pub densities: Vec<f64>,
    /// Their free charges over 4πε₀, made symmetric.
    pub matrix: Vec<Vec<f64>>,
}

pub fn times(matrix: &OwnedMatrix, x: &[f64], vectors: usize, rows: usize) -> Result<Vec<f64>> {
    let (mut product, mut y) = (Product::default(), vec![0.0; vectors * rows]);
    (product.vectors, product.single) = (vectors, true);
    matrix.product(&product, x, &mut y)?;
    Ok(y)
}

impl System<'_> {
    fn mirrors(&self) -> Vec<Mirror> {
        let mirror = |offset| Mirror { normal: [0.0, 0.0, 1.0], offset, coefficient: [-1.0, 0.0] };
        self.args.ground_plane.map(mirror).into_iter().collect()
    }

    fn tolerance(&self) -> f64 {
        let contrast = |role: &Role| {
            role.permittivities[0].max(role.permittivities[1])
                / role.permittivities[0].min(role.permittivities[1])
        };
        let most = self.roles.iter().map(contrast).fold(MILD_CONTRAST, f64::max);
        let tighter = (most / MILD_CONTRAST).max(self.cancellation.get() / MILD_CANCELLATION);
        self.job.common.tol.unwrap_or((self.error / tighter).max(1e-9))
    }

    /// In one dielectric, C_ij + σ_i · r_j errs only by the square of the residuals r. That saves most iterations where
    /// there are many solves, and their densities are not wanted.
    fn is_corrected(&self) -> bool {
        let uniform = self
            .roles
            .iter()
            .all(|role| role.permittivities == [self.roles[0].permittivities[0]; 2]);
        uniform
            && self.conductors > 1
            && self.args.accuracy.is_none()
            && self.args.solve.out.is_none()
    }

    /// What other `rows` see of the `densities`.
    pub fn seen_by(&self, rows: Space, densities: &[f64]) -> Result<Vec<f64>> {
        let (mut problem, mirrors) =
            (Problem::new(Kernel::Laplace, rows, Space::p0(self.mesh)), self.mirrors());
        let mut options = self.job.options(self.tolerance(), false);
        (problem.mirrors, options.products) = (&mirrors, self.conductors);
        let matrix =
            OwnedMatrix::new(&problem, &options, Threads::new(self.job.common.threads)?, None)?;
        times(&matrix, densities, self.conductors, rows.unknowns())
    }

    fn solver(&self) -> Solver<'static> {
        let mut solver = Solver::default();
        solver.vectors = self.conductors;
        solver.tolerance = if self.is_corrected() {
            0.1 * self.tolerance().sqrt()
        } else {
            solver.tolerance.min(0.1 * self.error)
        };
        solver
    }

    fn matrix(&self) -> Result<OwnedMatrix<'static>> {
        let (space, mirrors, faces) =
            (Space::p0(self.mesh), self.mirrors(), self.roles.iter().zip(self.areas));
        let flags: Vec<i32> =
            self.roles.iter().map(|role| i32::from(role.conductor.is_none())).collect();
        // The radius of a sphere with the conductors' area puts the rows of interfaces on the scale of the others.
        let area: f64 =
            faces.clone().filter(|(role, _)| role.conductor.is_some()).map(|face| face.1).sum();
        let length = (area / (4.0 * PI)).sqrt();
        let weights = |(role, area): (&Role, &f64)| match role.conductor {
            Some(_) => (1.0, 0.0),
            None => (-length * role.step() / role.mean_permittivity(), length * area),
        };
        let (scale, diagonal): (Vec<f64>, Vec<f64>) = faces.map(weights).unzip();
        let mut problem = Problem::new(Kernel::Laplace, space, space);
        if flags.contains(&1) {
            (problem.rows, problem.diagonal) =
                (space.trace(Trace::Mixed(&flags)).scale(&scale), Some(&diagonal[..]));
        }
        problem.mirrors = &mirrors;
        self.job.matrix(&problem, &self.job.options(self.tolerance(), false), &self.solver())
    }

    /// The integrals of each conductor's potential 1.
    pub fn potentials(&self) -> Vec<f64> {
        let mut b = vec![0.0; self.conductors * self.areas.len()];
        for (f, role) in self.roles.iter().enumerate() {
            if let Some(conductor) = role.conductor {
                b[conductor * self.areas.len() + f] = self.areas[f];
            }
        }
        b
    }

    /// The most that the conductors' energy would grow if their charges had one sign.
    fn measure_cancellation(&self, matrix: &OwnedMatrix, densities: &[f64]) -> Result<f64> {
        let (n, sizes): (_, Vec<f64>) =
            (self.areas.len(), densities.iter().map(|x| x.abs()).collect());
        let potentials = times(matrix, &sizes, self.conductors, n)?;
        let ratio = |j: usize| {
            let on = |f: usize| self.roles[f].conductor;
            let alike: f64 = (0..n)
                .filter(|&f| on(f).is_some())
                .map(|f| sizes[j * n + f] * potentials[j * n + f])
                .sum();
            alike
                / (0..n)
                    .filter(|&f| on(f) == Some(j))
                    .map(|f| sizes[j * n + f] * self.areas[f])
                    .sum::<f64>()
        };
        Ok((0..self.conductors).map(ratio).fold(1.0, f64::max))
    }

    /// Starts again with a tighter matrix if charges turn out to cancel.
    pub fn solve(&self) -> Result<(Charges, OwnedMatrix<'static>)> {
        loop {
            let matrix = self.matrix()?;
            let densities =
                self.job.solve(&matrix, &self.solver(), &self.potentials(), &self.args.solve)?;
            let chosen =
                self.conductors == 1 || self.job.common.tol.is_some() || self.job.common.paper;
            let cancellation =
                if chosen { 1.0 } else { self.measure_cancellation(&matrix, &densities)?.min(1e9) };
            if cancellation <= 3.0 * self.cancellation.get().max(MILD_CANCELLATION) {
                return Ok((self.charges(&matrix, densities)?, matrix));
            }
            self.cancellation.set(cancellation);
        }
    }

    fn charges(&self, operator: &OwnedMatrix, densities: Vec<f64>) -> Result<Charges> {
        let (n, m) = (self.areas.len(), self.conductors);
        let mut fluxes = Vec::new();
        if self.roles.iter().any(|role| role.conductor.is_some() && role.step() != 0.0) {
            fluxes = self.seen_by(Space::p0(self.mesh).trace(Trace::Normal), &densities)?;
        }
        let mut matrix = vec![vec![0.0; m]; m];
        for (k, density) in densities.iter().enumerate() {
            let (j, role) = (k / n, self.roles[k % n]);
            if let Some(i) = role.conductor {
                let bound = fluxes.get(k).map_or(0.0, |flux| role.step() * flux);
                let half =
                    (role.mean_permittivity() * density * self.areas[k % n] - bound) / (8.0 * PI);
                matrix[i][j] += half;
                matrix[j][i] += half;
            }
        }
        if self.is_corrected() {
            let mut residuals = times(operator, &densities, m, n)?;
            residuals
                .iter_mut()
                .zip(self.potentials())
                .for_each(|(own, wanted)| *own = wanted - *own);
            for (i, j) in (0..m).flat_map(|i| (0..=i).map(move |j| (i, j))) {
                let dot = |i: usize, j: usize| {
                    densities[i * n..][..n]
                        .iter()
                        .zip(&residuals[j * n..])
                        .map(|(a, b)| a * b)
                        .sum::<f64>()
                };
                matrix[i][j] +=
                    self.roles[0].mean_permittivity() * (dot(i, j) + dot(j, i)) / (8.0 * PI);
                matrix[j][i] = matrix[i][j];
            }
        }
        Ok(Charges { densities, matrix })
    }
}
