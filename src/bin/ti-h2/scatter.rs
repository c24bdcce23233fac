//! Sound-soft scattering of the plane wave u = e^(ikz).
//!
//! The total field is u - V σ, where σ is its normal derivative. On a body, σ solves the combined
//! equation (1/2 + K' - iηV) σ = ∂u/∂n - iηu, which has one solution at every k. An open screen
//! has no inside to resonate, and V σ = u serves, with σ the jump of the normal derivative.

use crate::job::Job;
use crate::shapes::{dot, minus, norm};
use crate::{Solve, vtu};
use anyhow::{Result, ensure};
use std::f64::consts::{PI, TAU};
use ti_h2::{Kernel, Problem, Solver, Space, Trace};

pub fn solve(job: &mut Job, args: &Solve, k: f64) -> Result<()> {
    ensure!(k > 0.0 && k.is_finite(), "the wavenumber must be a positive number, not {k}");
    let body = job
        .bound_a_body()
        .map_err(|cause| {
            job.notice(format!(
                "{cause}; solving as for a screen, which fails at resonances of any closed part"
            ))
        })
        .is_ok();
    let (mesh, (centre, diameter)) = (&job.mesh, job.extent());
    let edge = |f: usize, c: usize| norm(minus(mesh.corners(f)[c], mesh.corners(f)[(c + 1) % 3]));
    let per_wavelength =
        TAU / k / (0..3 * mesh.faces.len()).map(|e| edge(e / 3, e % 3)).fold(0.0, f64::max);
    job.set("elements_per_wavelength", per_wavelength);
    if per_wavelength < 6.0 {
        job.notice(format!("warning: only {per_wavelength:.1} elements per wavelength; with fewer than six the result is inaccurate"));
    }
    let (eta, space) = (k.max(3.0 / diameter), Space::p0(mesh.mesh()));
    let rows = if body { space.trace(Trace::Combined([0.0, -eta])) } else { space };
    let mut problem = Problem::new(Kernel::Helmholtz([k, 0.0]), rows, space);
    problem.jump = if body { 0.5 } else { 0.0 };
    let solver = Solver::default();
    let matrix = job.matrix(&problem, &job.options(1e-4, false), &solver)?;

    let incident = |f: usize| {
        let [real, imaginary] = mesh.nodes(f).fold([0.0; 2], |[a, b], (_, x, w)| {
            [a + w * (k * x[2]).cos(), b + w * (k * x[2]).sin()]
        });
        let factor = k * mesh.measure(f).1[2] - eta;
        if body { [-factor * imaginary, factor * real] } else { [real, imaginary] }
    };
    let sigma = job.solve(
        &matrix,
        &solver,
        &(0..mesh.faces.len()).flat_map(incident).collect::<Vec<_>>(),
        args,
    )?;

    // The far field toward d is -1/(4π) ∫ e^(-ik d·y) σ(y) dy.
    let far_field = |d: [f64; 3], origin: [f64; 3]| {
        let nodes = sigma
            .chunks(2)
            .enumerate()
            .flat_map(|(f, sigma)| mesh.nodes(f).map(move |node| (node, sigma)));
        nodes.fold([0.0; 2], |[a, b], ((_, y, weight), sigma)| {
            let ((sin, cos), weight) =
                ((k * dot(d, minus(y, origin))).sin_cos(), -weight / (4.0 * PI));
            [
                a + weight * (cos * sigma[0] + sin * sigma[1]),
                b + weight * (cos * sigma[1] - sin * sigma[0]),
            ]
        })
    };
    // The optical theorem reads the cross-section off an imaginary part, which for long waves
    // drowns in the real one. There the far field is nearly constant, and is integrated instead,
    // over the vertices of an icosahedron.
    let cross_section = if k * diameter > 1.0 {
        4.0 * PI / k * far_field([0.0, 0.0, 1.0], [0.0; 3])[1]
    } else {
        let golden = 0.5 + 1.25f64.sqrt();
        let vertex = |v: usize| {
            [0, 1, 2].map(|a| {
                [0.0, [1.0, -1.0][v % 2], [golden, -golden][v / 2 % 2]][(a + v / 4) % 3]
                    / golden.hypot(1.0)
            })
        };
        (0..12).flat_map(|v| far_field(vertex(v), centre)).map(|part| part * part).sum::<f64>() * PI
            / 3.0
    };
    job.set("cross_section", cross_section);
    let part = |of: fn(&[f64]) -> f64| sigma.chunks(2).map(of).collect::<Vec<_>>();
    let (real, imaginary, size) = (part(|z| z[0]), part(|z| z[1]), part(|z| z[0].hypot(z[1])));
    vtu::write(
        args.out.as_deref(),
        mesh,
        &[],
        &[("neumann_real", &real), ("neumann_imaginary", &imaginary), ("neumann_abs", &size)],
    )
}
