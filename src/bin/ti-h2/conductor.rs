//! Scattering of the plane wave E = p e^(ik d·x), H = d × E by a perfect conductor.
//!
//! The unknown is the surface current, on the edges. On a screen the tangential part of the total E vanishes. On
//! a body, n × H + η E vanishes just inside, which has one solution at every k.

use crate::job::Job;
use crate::scatter::{icosahedron, radiation, survey};
use crate::shapes::{Point, Triangles, cross, minus, norm};
use crate::{Scatter, pattern, vtu};
use anyhow::{Result, ensure};
use num_complex::Complex64 as Complex;
use std::f64::consts::PI;
use ti_h2::{Coordinates, Kernel, Op, Problem, Product, Solver, Space, Trace};

/// η. The equation for E is the more accurate, and that for H converges faster.
const ELECTRIC_SHARE: f64 = 0.5;

/// The current at each face's centroid: the real parts of its components, the imaginary parts, and its size.
fn currents(mesh: &Triangles, edges: &[usize], coefficients: &[f64]) -> [Vec<f64>; 7] {
    let mut fields = [(); 7].map(|()| vec![0.0; mesh.faces.len()]);
    for (edge, parts) in edges.as_chunks().0.iter().zip(coefficients.chunks(2)) {
        for (f, factor, corner) in mesh.currents(edge) {
            for (k, field) in fields[..6].iter_mut().enumerate() {
                let way: f64 =
                    mesh.corners(f).iter().map(|&vertex| minus(vertex, corner)[k % 3] / 3.0).sum();
                field[f] += parts[k / 3] * factor * way;
            }
        }
    }
    fields[6] = (0..mesh.faces.len())
        .map(|f| fields.iter().fold(0.0, |size, field| field[f].hypot(size)))
        .collect();
    fields
}

pub fn solve(job: &mut Job, args: &Scatter) -> Result<()> {
    let (k, d) = (args.wavenumber, args.direction);
    let across = cross(cross(d, args.polarisation.unwrap_or(pattern::sideways(d))), d);
    ensure!(norm(across) > 1e-6, "the polarisation lies along the direction");
    let (p, body) = (across.map(|c| c / norm(across)), survey(job, k)?);
    let (job, mesh, phase, kernel) =
        (&*job, &job.mesh, k * job.diameter(), Kernel::Maxwell([k, 0.0]));
    let edges = mesh.edges()?;
    ensure!(!edges.is_empty(), "no two faces share an edge, so no current can flow");
    job.set("edges", edges.len() / 4);
    let columns = Space::edges(mesh.mesh(), edges[..].into());
    let rows = if body { columns.trace(Trace::Combined([ELECTRIC_SHARE, 0.0])) } else { columns };
    let mut problem = Problem::new(kernel, rows, columns);
    problem.jump = if body { -0.5 } else { 0.0 };
    let solver = Solver::default();
    let matrix = job.matrix(&problem, &job.options(1e-4, false), &solver)?;

    // The wave is 4π/(ik) times the pattern toward -d.
    let toward = |directions: &[Point], along: &[Point], space: Space| {
        let rows = Space::directions(Coordinates::new(directions)).normals(Coordinates::new(along));
        radiation(job, kernel, rows.trace(Trace::Electric), space)
    };
    let (mut b, mut transposed, back) =
        (vec![0.0; 2 * rows.unknowns()], Product::default(), d.map(|c| -c));
    transposed.op = Op::Transposed;
    toward(&[back], &[p], rows)?.product(&transposed, &[0.0, 4.0 * PI / k], &mut b)?;
    let current = job.solve(&matrix, &solver, &b, &args.solve)?;
    drop(matrix);

    let far_field = |directions: &[Point], along: &[Point]| -> Result<Vec<Complex>> {
        let mut values = vec![0.0; 2 * directions.len()];
        toward(directions, along, columns)?.apply(&current, &mut values)?;
        Ok(values.chunks(2).map(|z| Complex::new(z[0], z[1])).collect())
    };
    let power = |directions: &[Point]| -> Result<f64> {
        let axes = directions
            .iter()
            .flat_map(|&d| [0, 1, 2].map(|a| (d, [0, 1, 2].map(|b| f64::from(a == b)))));
        let (all, along): (Vec<Point>, Vec<Point>) = axes.unzip();
        Ok(4.0 * PI / directions.len() as f64
            * far_field(&all, &along)?.iter().map(Complex::norm_sqr).sum::<f64>())
    };
    // As for sound, the optical theorem drowns for long waves.
    job.set(
        "cross_section",
        if phase > 1.0 {
            4.0 * PI / k * far_field(&[d], &[p])?[0].im
        } else {
            power(&icosahedron())?
        },
    );
    job.set("backscatter", power(&[back])?);
    if let Some(path) = &args.pattern {
        let directions = pattern::circle(d, p, phase);
        let along: Vec<Point> =
            directions.iter().map(|&direction| cross(cross(d, p), direction)).collect();
        pattern::write(
            path,
            &directions,
            &job.timed("pattern", || far_field(&directions, &along))?,
        )?;
    }
    let (fields, names) = (
        currents(mesh, &edges, &current),
        ["x_real", "y_real", "z_real", "x_imaginary", "y_imaginary", "z_imaginary", "abs"]
            .map(|part| format!("current_{part}")),
    );
    let fields: Vec<(&str, &[f64])> =
        names.iter().zip(&fields).map(|(name, field)| (&name[..], &field[..])).collect();
    vtu::write(args.solve.out.as_deref(), mesh, &[], &fields)
}
