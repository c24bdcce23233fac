//! The capacitance of a conductor: solve G σ = 1 for piecewise constant σ, and sum the charge.

use crate::job::Job;
use crate::{Solve, vtu};
use anyhow::Result;
use std::f64::consts::PI;
use ti_h2::{Kernel, Problem, Solver, Space};

pub fn solve(job: &Job, args: &Solve) -> Result<()> {
    let (mesh, solver) = (&job.mesh, Solver::default());
    let space = Space::p0(mesh.mesh());
    let matrix = job.matrix(
        &Problem::new(Kernel::Laplace, space, space),
        &job.options(1e-4, false),
        &solver,
    )?;
    let areas: Vec<f64> = (0..mesh.faces.len()).map(|f| mesh.measure(f).0).collect();
    let density = job.solve(&matrix, &solver, &areas, args)?;
    let charge: f64 = density.iter().zip(&areas).map(|(density, area)| density * area).sum();
    job.set("capacitance", charge / (4.0 * PI));
    vtu::write(args.out.as_deref(), mesh, &[], &[("charge_density", &density)])
}
