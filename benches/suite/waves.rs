//! Helmholtz on the unit sphere, from one wavelength across to sixty.

use super::*;
use common::acoustics::Scattering;
use common::direct::{Node, entry};
use common::mie::{HARD, SOFT};
use common::peak;
use common::{apply, points_on_sphere, relative};
use num_complex::Complex64 as Complex;
use std::f64::consts::PI;
use ti_h2::{Coordinates, NearField, Solver};

fn across(wavelengths: f64) -> Kernel<'static> {
    Kernel::Helmholtz([PI * wavelengths, 0.0])
}

/// 200,000 random points, with the error on 100 rows of a direct sum.
pub fn points() {
    let (body, x) = (points_on_sphere(200_000, 1), random(400_000, 2));
    let space = Space::points(Coordinates::new(&body));
    println!("wavelengths | near field | build s | product s | peak MiB | error");
    for wavelengths in [10.0, 30.0, 60.0] {
        let row = |&p: &[f64; 3]| {
            let green =
                |q| entry(across(wavelengths), false, &Node::value(p), &Node::value(q))[0][0];
            let sum: Complex = body
                .iter()
                .zip(x.chunks(2))
                .map(|(&q, x)| green(q) * Complex::new(x[0], x[1]))
                .sum();
            [sum.re, sum.im]
        };
        let exact: Vec<f64> = body[..100].iter().flat_map(row).collect();
        for near_field in [NearField::Stored, NearField::Recomputed] {
            let mut options = Options::tolerance(3e-4);
            options.near_field = near_field;
            peak();
            let (matrix, build) =
                built(&Problem::new(across(wavelengths), space, space), &options, 2);
            let (error, product) =
                (relative(&apply(&matrix, &x)[..200], &exact), product_seconds(&matrix, 1));
            println!(
                "{wavelengths} | {near_field:?} | {build:.2} | {product:.2} | {:.0} | {error:.1e}",
                peak()
            );
        }
    }
}

/// The single layer at 1e-3, on as many triangles per wavelength.
pub fn growth() {
    println!(
        "wavelengths | triangles | bytes | build µs | product µs, all per unknown | peak MiB | error"
    );
    for m in [89, 178, 356] {
        let (mesh, wavelengths) = (Triangles::sphere(m), 60.0 * m as f64 / 356.0);
        peak();
        let (matrix, build) =
            built(&single_layer(across(wavelengths), &mesh), &Options::tolerance(1e-3), 2);
        let (n, product) = (mesh.faces.len(), product_seconds(&matrix, 1));
        let [build, product] = [build, product].map(|seconds| 1e6 * seconds / n as f64);
        println!(
            "{wavelengths} | {n} | {} | {build:.1} | {product:.1} | {:.0} | {:.1e}",
            matrix.matrix().stats().bytes.total / n,
            peak(),
            matrix.estimate_error(None, 32).unwrap()
        );
    }
}

/// The density for a scattering problem, and the iterations to 1e-3.
fn solved(matrix: &OwnedMatrix, b: &[f64]) -> (Vec<f64>, usize) {
    let (mut x, mut solver) = (b.to_vec(), Solver::default());
    solver.tolerance = 1e-3;
    let iterations = matrix.solve(&solver, b, &mut x).unwrap().iterations;
    (x, iterations)
}

/// Burton and Miller's equation at 1e-3, with the error of the pattern against Mie's series.
pub fn scattering() {
    println!(
        "ka | triangles | method | boundary | build s | solve s | iterations | peak MiB | error"
    );
    let cases = [
        (1.0, 16, true),
        (1.0, 16, false),
        (PI, 16, false),
        (2.081_576, 16, false),
        (10.0, 32, true),
        (10.0, 32, false),
        (12.0 * PI, 46, false),
        (100.0, 160, false),
    ];
    for (k, m, galerkin) in cases {
        let mesh = Triangles::sphere(m);
        let (method, rows, columns) = match galerkin {
            true => ("Galerkin", Space::p1(mesh.mesh()), Space::p1(mesh.mesh())),
            false => ("collocation", Space::centroids(mesh.mesh()), Space::p0(mesh.mesh())),
        };
        for (name, condition) in [("hard", HARD), ("soft", SOFT)] {
            let scattering = Scattering::new(k, rows, columns, |_| condition);
            peak();
            let (matrix, build) = built(&scattering.problem(), &Options::tolerance(1e-3), 2);
            let ((x, iterations), solve) = timed(|| solved(&matrix, &scattering.right_side()));
            println!(
                "{k:.2} | {} | {method} | {name} | {build:.2} | {solve:.2} | {iterations} | {:.0} | {:.1e}",
                mesh.faces.len(),
                peak(),
                scattering.error(&x, condition)
            );
        }
    }
}

/// A build and one product at each of some frequencies: afresh, and in the last matrix's memory.
pub fn frequencies() {
    let (mesh, body, options) =
        (Triangles::sphere(46), points_on_sphere(100_000, 1), Options::tolerance(1e-3));
    let points = Space::points(Coordinates::new(&body));
    for name in ["point sum", "Burton-Miller"] {
        let (mut kept, mut seconds) = (None::<OwnedMatrix>, [0.0; 2]);
        for step in 0..7 {
            let k = 30.0 + 0.2 * f64::from(step);
            let scattering =
                Scattering::new(k, Space::centroids(mesh.mesh()), Space::p0(mesh.mesh()), |_| HARD);
            let problem = if name == "point sum" {
                Problem::new(Kernel::Helmholtz([k, 0.0]), points, points)
            } else {
                scattering.problem()
            };
            let x = random(2 * problem.columns.unknowns(), 1);
            let afresh = timed(|| apply(&built(&problem, &options, 2).0, &x)).1;
            let again = timed(|| {
                let matrix = match kept.take() {
                    Some(old) => old.rebuild(&problem, &options, None).unwrap(),
                    None => built(&problem, &options, 2).0,
                };
                apply(kept.insert(matrix), &x)
            })
            .1;
            if step > 0 {
                seconds = [seconds[0] + afresh / 6.0, seconds[1] + again / 6.0];
            }
        }
        println!("{name}: {:.2} s afresh, {:.2} s rebuilt", seconds[0], seconds[1]);
    }
}
