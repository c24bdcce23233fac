//! The paper's experiment: G x = (K + M/2) b gives the Neumann values x of a harmonic function
//! from the L² projection b of its Dirichlet values.

use crate::job::{Job, Shape};
use crate::shapes::{Point, Triangles, dot, minus, norm};
use crate::{Solve, picture, surface, vtu};
use anyhow::{Context, Result, ensure};
use serde_json::json;
use std::path::Path;
use ti_h2::{Kernel, Options, OwnedMatrix, PartLoad, Plan, Problem, Product, Solver, Space, Trace};

const SOURCE: Point = [1.2; 3];

/// The equation magnifies the noise of single precision by 1/h, while the discretisation errs like h. Up to so many
/// faces, that adds under 0.3 % to the error.
const SINGLE_FACES: usize = 200_000;

/// The exact solution and its gradient.
fn exact(shape: Shape, x: Point) -> (f64, Point) {
    if shape == Shape::Cuboid {
        return (x[0] * x[0] - x[2] * x[2], [2.0 * x[0], 0.0, -2.0 * x[2]]);
    }
    let (d, inverse) = (minus(x, SOURCE), 1.0 / norm(minus(x, SOURCE)));
    (inverse, d.map(|d| -d * inverse * inverse * inverse))
}

/// G and K, with their options.
fn operators<'a>(job: &'a Job) -> [(Problem<'a, 'static>, Options); 2] {
    let (constants, hats) = (Space::p0(job.mesh.mesh()), Space::p1(job.mesh.mesh()));
    let mut k = Problem::new(Kernel::Laplace, constants, hats.trace(Trace::Normal));
    k.jump = 0.5;
    // The discretisation errs like h. The matrix's errors jump at the walls of cells, and the
    // equation magnifies that by h^(-1/2). The constant keeps their share to a few per cent.
    let tolerance = (1.2 * (job.mesh.faces.len() as f64).powf(-0.75)).min(2e-4);
    let mut once = job.options(tolerance, true);
    once.products = usize::from(!job.common.paper);
    [
        (Problem::new(Kernel::Laplace, constants, constants), job.options(tolerance, false)),
        (k, once),
    ]
}

pub fn plan(job: &Job, picture: Option<&Path>, parts: Option<u32>) -> Result<()> {
    let [(g, g_options), (k, k_options)] = operators(job);
    job.plan("G", &g, &g_options, |plan| {
        picture.map_or(Ok(()), |path| picture::write(path, plan, job.mesh.faces.len()))?;
        parts.map_or(Ok(()), |parts| divide(job, plan, parts as usize))
    })?;
    job.plan("K", &k, &k_options, |_| Ok(()))
}

fn divide(job: &Job, plan: &mut Plan, parts: usize) -> Result<()> {
    let mut loads = Vec::new();
    plan.loads(parts, &mut |load| loads.push(load))?;
    // A halo's x comes in and, G being symmetric, as much of y goes back.
    let bytes = |load: &PartLoad| 8 * (2 * load.halo + load.imported);
    let division = json!({
        "parts": parts,
        "largest_over_even_share": loads.iter().map(|load| load.work).fold(0.0, f64::max) * parts as f64,
        "most_partners": loads.iter().map(|load| load.partners).max(),
        "largest_part_bytes": loads.iter().map(bytes).max(),
        "all_parts_bytes": loads.iter().map(bytes).sum::<usize>(),
    });
    job.set("division", division);
    Ok(())
}

/// The L² projection onto continuous linear functions, by conjugate gradients on the mass matrix.
/// Scaled by its diagonal, that has its eigenvalues between 1/2 and 2 on any mesh.
fn project(mesh: &Triangles, function: impl Fn(Point) -> f64) -> Vec<f64> {
    let (n, areas) =
        (mesh.vertices.len(), (0..mesh.faces.len()).map(|f| mesh.measure(f).0).collect::<Vec<_>>());
    let (mut r, mut diagonal) = (vec![0.0; n], vec![0.0; n]);
    for (f, face) in mesh.faces.iter().enumerate() {
        face.iter().for_each(|&v| diagonal[v] += areas[f] / 6.0);
        for (at, point, weight) in mesh.nodes(f) {
            let value = weight * function(point);
            face.iter().zip(at).for_each(|(&v, shape)| r[v] += shape * value);
        }
    }
    let energy = |r: &[f64]| r.iter().zip(&diagonal).map(|(r, d)| r * r / d).sum::<f64>();
    let (mut x, mut p, mut q) = (vec![0.0; n], vec![0.0; n], vec![0.0; n]);
    let (goal, mut rho, mut last) = (1e-22 * energy(&r), energy(&r), f64::INFINITY);
    while rho > goal {
        (0..n).for_each(|v| (p[v], q[v]) = (r[v] / diagonal[v] + rho / last * p[v], 0.0));
        for (face, area) in mesh.faces.iter().zip(&areas) {
            let sum: f64 = face.iter().map(|&v| p[v]).sum();
            face.iter().for_each(|&v| q[v] += area / 12.0 * (sum + p[v]));
        }
        let step = rho / p.iter().zip(&q).map(|(p, q)| p * q).sum::<f64>();
        (0..n).for_each(|v| (x[v], r[v]) = (x[v] + step * p[v], r[v] - step * q[v]));
        (last, rho) = (rho, energy(&r));
    }
    x
}

/// (K + M/2) b. That operator is zero on constants, so with `subtract` each row takes off what it
/// gives for the constant that b has there. This removes most of the error of small far blocks.
fn right_hand_side(
    k: &OwnedMatrix,
    mesh: &Triangles,
    b: &[f64],
    subtract: bool,
) -> Result<Vec<f64>> {
    let (mut product, rows) = (Product::default(), mesh.faces.len());
    (product.vectors, product.single) = (1 + usize::from(subtract), rows <= SINGLE_FACES);
    let mut y = vec![0.0; 2 * rows];
    k.product(&product, &[b, &vec![1.0; b.len()]].concat(), &mut y)?;
    let mean = |f: usize| mesh.faces[f].iter().map(|&v| b[v]).sum::<f64>() / 3.0;
    Ok((0..rows).map(|f| y[f] - mean(f) * y[rows + f]).collect())
}

pub fn solve(job: &mut Job, args: &Solve) -> Result<()> {
    job.bound_a_body().with_context(|| {
        format!("{}: the Dirichlet problem needs a body", job.common.mesh.display())
    })?;
    let (job, mesh) = (&*job, &job.mesh);
    let excluded = job.shape != Shape::File
        || (surface::winding(mesh, SOURCE).abs() < 1e-3 && !mesh.vertices.contains(&SOURCE));
    ensure!(
        excluded,
        "{}: the body holds the problem's source point (1.2, 1.2, 1.2)",
        job.common.mesh.display()
    );
    let ([(g, g_options), (k, k_options)], mut solver) = (operators(job), Solver::default());
    solver.precondition = !job.common.paper;
    let dirichlet = &job.timed("projection", || project(mesh, |x| exact(job.shape, x).0));
    // Both are planned before either is built, and K is gone before G comes.
    let (matrix, b) = job.plan("G", &g, &g_options, |g| {
        job.check_memory(g, Some(&solver))?;
        // K's workspace is gone before its product's scratch comes.
        let k = job.plan("K", &k, &k_options, |k| {
            job.check_memory(k, None)?;
            job.build("K", k)
        })?;
        let b =
            job.timed("apply_K", move || right_hand_side(&k, mesh, dirichlet, !job.common.paper))?;
        Ok((job.build("G", g)?, b))
    })?;
    let neumann = job.solve(&matrix, &solver, &b, args)?;
    let square = |f: usize| {
        let normal = mesh.measure(f).1;
        mesh.nodes(f)
            .map(|(_, x, weight)| {
                weight * (dot(exact(job.shape, x).1, normal) - neumann[f]).powi(2)
            })
            .sum::<f64>()
    };
    job.set("l2_error", (0..neumann.len()).map(square).sum::<f64>().sqrt());
    vtu::write(args.out.as_deref(), mesh, &[("dirichlet", dirichlet)], &[("neumann", &neumann)])
}
