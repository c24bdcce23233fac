//! Scattering of the plane wave u = e^(ik d·x).
//!
//! With a soft boundary the total field is u - V σ, for its normal derivative σ, which is constant on
//! each triangle. With a hard one it is u + K p, for its value p, which is linear. On a body, the
//! trace ∂n - iη of either gives Burton and Miller's equation, which has one solution at every k. An
//! open screen has no inside to resonate, and one of the two traces serves; the unknown is then a jump.

use crate::job::Job;
use crate::shapes::{Point, minus, norm};
use crate::{Boundary, Scatter, pattern, vtu};
use anyhow::{Result, ensure};
use num_complex::Complex64 as Complex;
use std::f64::consts::{PI, TAU};
use ti_h2::{
    Coordinates, Kernel, Op, Options, OwnedMatrix, Problem, Product, Solver, Space, Threads, Trace,
};

/// The far-field pattern of a `space`, toward some `directions`.
pub fn radiation(
    job: &Job,
    kernel: Kernel<'static>,
    directions: Space,
    space: Space,
) -> Result<OwnedMatrix<'static>> {
    let problem = Problem::new(kernel, directions, space);
    let options =
        Options::tolerance(job.common.tol.unwrap_or(1.0).clamp(Options::LEAST_TOLERANCE, 1e-5));
    Ok(OwnedMatrix::new(&problem, &options, Threads::new(job.common.threads)?, None)?)
}

/// The vertices of an icosahedron. Their mean is that over the sphere, up to degree 5.
pub fn icosahedron() -> [Point; 12] {
    let golden = 0.5 + 1.25f64.sqrt();
    std::array::from_fn(|v| {
        [0, 1, 2].map(|a| [0.0, [1.0, -1.0][v % 2], [golden, -golden][v / 2 % 2]][(a + v / 4) % 3])
    })
}

fn check_resolution(job: &Job, k: f64) {
    let mesh = &job.mesh;
    let edge = |f: usize, c: usize| norm(minus(mesh.corners(f)[c], mesh.corners(f)[(c + 1) % 3]));
    let per_wavelength =
        TAU / k / (0..3 * mesh.faces.len()).map(|e| edge(e / 3, e % 3)).fold(0.0, f64::max);
    job.set("elements_per_wavelength", per_wavelength);
    if per_wavelength < 6.0 {
        job.notice(format!("warning: only {per_wavelength:.1} elements per wavelength; with fewer than six the result is inaccurate"));
    }
}

/// Checks the wavenumber and the mesh, and returns whether that bounds a body.
pub fn survey(job: &mut Job, k: f64) -> Result<bool> {
    ensure!(k > 0.0 && k.is_finite(), "the wavenumber must be a positive number, not {k}");
    let body = job
        .bound_a_body()
        .map_err(|cause| {
            job.notice(format!(
                "{cause}; solving as for a screen, which fails at resonances of any closed part"
            ))
        })
        .is_ok();
    check_resolution(job, k);
    Ok(body)
}

pub fn solve(job: &mut Job, args: &Scatter) -> Result<()> {
    let (k, hard) = (args.wavenumber, args.boundary == Boundary::Hard);
    let body = survey(job, k)?;
    let (job, mesh, diameter) = (&*job, &job.mesh, job.diameter());
    let columns =
        if hard { Space::p1(mesh.mesh()).trace(Trace::Normal) } else { Space::p0(mesh.mesh()) };
    // For long waves, a hard body's equation is best all but of the second kind.
    let eta = k.max(if hard { 3.0 / (k * diameter * diameter) } else { 3.0 / diameter });
    let factors = vec![[[0.0, -eta], [1.0, 0.0]]; columns.unknowns()];
    let rows = if body { columns.trace(Trace::Factors(&factors)) } else { columns };
    let mut problem = Problem::new(Kernel::Helmholtz([k, 0.0]), rows, columns);
    problem.jump = if body { -0.5 } else { 0.0 };
    let solver = Solver::default();
    let matrix = job.matrix(&problem, &job.options(1e-4, false), &solver)?;

    // The wave is 4π times the pattern toward -d. The hats on a screen's rim have no unknowns.
    let (mut b, mut transposed) = (vec![0.0; 2 * rows.unknowns()], Product::default());
    transposed.op = Op::Transposed;
    let sign = if hard { 1.0 } else { -1.0 };
    radiation(
        job,
        problem.kernel,
        Space::directions(Coordinates::new(&[args.direction.map(|x| -x)])),
        rows,
    )?
    .product(&transposed, &[-sign * 4.0 * PI, 0.0], &mut b)?;
    if hard && !body {
        let mut diagonal = b.clone();
        matrix.diagonal(&mut diagonal)?;
        b.chunks_mut(2)
            .zip(diagonal.chunks(2))
            .filter(|(_, entry)| *entry == [0.0; 2])
            .for_each(|(b, _)| b.fill(0.0));
        ensure!(
            b.iter().any(|&b| b != 0.0) || diagonal.iter().any(|&x| x != 0.0),
            "a hard screen needs vertices off its rim"
        );
    }
    let density = job.solve(&matrix, &solver, &b, &args.solve)?;
    drop(matrix);

    let far_field = |directions: &[Point]| -> Result<Vec<Complex>> {
        let mut values = vec![0.0; 2 * directions.len()];
        radiation(job, problem.kernel, Space::directions(Coordinates::new(directions)), columns)?
            .apply(&density, &mut values)?;
        Ok(values.chunks(2).map(|z| sign * Complex::new(z[0], z[1])).collect())
    };
    // The optical theorem reads the cross-section off an imaginary part, which for long waves drowns in
    // the real one. There the far field has a low degree, and is integrated instead.
    let cross_section = match k * diameter > 1.0 {
        true => 4.0 * PI / k * far_field(&[args.direction])?[0].im,
        false => far_field(&icosahedron())?.iter().map(Complex::norm_sqr).sum::<f64>() * PI / 3.0,
    };
    job.set("cross_section", cross_section);
    if let Some(path) = &args.pattern {
        let directions =
            pattern::circle(args.direction, pattern::sideways(args.direction), k * diameter);
        pattern::write(path, &directions, &job.timed("pattern", || far_field(&directions))?)?;
    }

    let part = |of: fn(&[f64]) -> f64| density.chunks(2).map(of).collect::<Vec<_>>();
    let parts = [part(|z| z[0]), part(|z| z[1]), part(|z| z[0].hypot(z[1]))];
    let names = ["real", "imaginary", "abs"]
        .map(|part| format!("{}_{part}", if hard { "dirichlet" } else { "neumann" }));
    let fields = [0, 1, 2].map(|k| (&names[k][..], &parts[k][..]));
    let (on_vertices, on_faces) = fields.split_at(if hard { 3 } else { 0 });
    vtu::write(args.solve.out.as_deref(), mesh, on_vertices, on_faces)
}
