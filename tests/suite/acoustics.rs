//! Factors per unknown, far-field patterns, and Burton and Miller's equation.

use crate::common::acoustics::Scattering;
use crate::common::mie::{Condition, HARD, SOFT};
use crate::common::*;
use num_complex::Complex64 as Complex;
use std::f64::consts::PI;
use ti_h2::{
    Coordinates, Kernel, Mesh, Mirror, Options, OwnedMatrix, Problem, Solver, Space, Status,
    Threads, Trace,
};

fn spaces(mesh: Mesh, galerkin: bool) -> [Space; 2] {
    if galerkin { [Space::p1(mesh); 2] } else { [Space::centroids(mesh), Space::p0(mesh)] }
}

fn density(scattering: &Scattering) -> Vec<f64> {
    let (b, mut solver) = (scattering.right_side(), Solver::default());
    let mut x = b.clone();
    solver.tolerance = 1e-4;
    build(&scattering.problem(), &Options::tolerance(1e-4)).solve(&solver, &b, &mut x).unwrap();
    x
}

/// The interior resonates at π if it is soft, and at 2.0816 if it is hard.
#[test]
#[ignore = "slow: `make test-slow`"]
fn spheres_converge_to_their_series_at_and_between_resonances() {
    let lined = Condition(Complex::new(0.5, 2.0), Complex::ONE);
    for (k, condition) in
        [(1.0, HARD), (1.0, SOFT), (PI, HARD), (PI, SOFT), (2.081_576, HARD), (2.0, lined)]
    {
        for (galerkin, gain, bound) in [(false, 1.8, 0.06), (true, 3.5, 0.03)] {
            let [coarse, fine] = [5, 10].map(|m| {
                let mesh = Triangles::sphere(m);
                let [rows, columns] = spaces(mesh.mesh(), galerkin);
                let scattering = Scattering::new(k, rows, columns, |_| condition);
                scattering.error(&density(&scattering), condition)
            });
            assert!(fine < bound && coarse > gain * fine, "{k} {galerkin}: {coarse}, then {fine}");
        }
    }
}

/// Σ over both traces of both sides, each with its factors, its jump and its own matrix.
#[test]
fn factors_give_the_sum_of_the_four_operators() {
    let (mesh, (vertices, segments)) = (Triangles::cuboid(3).tilted(0.3), circle(40, 1.0));
    let meshes = [mesh.mesh(), Mesh::new(&vertices, &segments)];
    for [rows, columns] in
        meshes.into_iter().flat_map(|mesh| [false, true].map(|galerkin| spaces(mesh, galerkin)))
    {
        let (n, kernel) = (rows.unknowns(), Kernel::Helmholtz([3.0, 0.2]));
        let mut factors =
            [1, 2].map(|seed| random(4 * n, seed).as_chunks::<2>().0.as_chunks::<2>().0.to_vec());
        (0..n).step_by(3).for_each(|i| factors[i % 2][i][i / 6 % 2] = [0.0; 2]);
        let product = |traces: [Trace; 2], jump: f64, x: &[f64]| {
            let mut problem = Problem::new(kernel, rows.trace(traces[0]), columns.trace(traces[1]));
            problem.jump = jump;
            apply(&build(&problem, &Options::tolerance(1e-7)), x)
        };
        let weighted = |x: &[f64], side: usize, k: usize| -> Vec<f64> {
            let times = |(x, f): (&[f64], &[[f64; 2]; 2])| {
                [x[0] * f[k][0] - x[1] * f[k][1], x[0] * f[k][1] + x[1] * f[k][0]]
            };
            x.chunks(2).zip(&factors[side]).flat_map(times).collect()
        };
        let (x, mut sum) = (random(2 * n, 3), vec![0.0; 2 * n]);
        for (row, column, jump) in [(0, 0, 0.0), (0, 1, 0.5), (1, 0, -0.5), (1, 1, 0.0)] {
            let traces = [row, column].map(|k| [Trace::Value, Trace::Normal][k]);
            let term = weighted(&product(traces, jump, &weighted(&x, 1, column)), 0, row);
            sum.iter_mut().zip(term).for_each(|(sum, term)| *sum += term);
        }
        let error =
            relative(&product([0, 1].map(|side| Trace::Factors(&factors[side])), 0.5, &x), &sum);
        assert!(error < 2e-7, "{n}: {error:e}");
    }
}

/// The normal derivative of a double layer is continuous, so its finite part is the limit from above.
#[test]
fn hypersingular_collocation_is_the_limit_from_outside() {
    let (mesh, (vertices, segments)) = (Triangles::cuboid(2).tilted(0.3), circle(12, 1.0));
    let normals: Vec<Point> = (0..mesh.faces.len()).map(|f| mesh.measure(f).1).collect();
    let middles: Vec<[f64; 2]> = segments
        .iter()
        .map(|&[a, b]| [0, 1].map(|c| 0.5 * (vertices[a][c] + vertices[b][c])))
        .collect();
    let outward: Vec<[f64; 2]> = middles.iter().map(|m| m.map(|x| x / length(m))).collect();
    let (wave, short) = (Kernel::Helmholtz([4.0, 0.5]), Kernel::Helmholtz([20.0, 0.0]));
    for (kernel, planar) in [(Kernel::Laplace, false), (wave, false), (short, false), (wave, true)]
    {
        let faces = if planar { Mesh::new(&vertices, &segments) } else { mesh.mesh() };
        let product = |rows: Space| {
            let problem = Problem::new(
                kernel,
                rows.trace(Trace::Normal),
                Space::p0(faces).trace(Trace::Normal),
            );
            let matrix = build(&problem, &Options::tolerance(1e-9));
            apply(&matrix, &random(rows.unknowns() * matrix.matrix().doubles(), 1))
        };
        // Differences of the double layer's potential, which has no such singularity.
        let potential = |height: f64| {
            let raised: Vec<Point> = mesh
                .centroids()
                .iter()
                .zip(&normals)
                .map(|(c, n)| [0, 1, 2].map(|a| c[a] + height * n[a]))
                .collect();
            let flat: Vec<[f64; 2]> = middles
                .iter()
                .zip(&outward)
                .map(|(m, n)| [0, 1].map(|a| m[a] + height * n[a]))
                .collect();
            let rows = Space::points(if planar {
                Coordinates::new(&flat)
            } else {
                Coordinates::new(&raised)
            });
            let matrix = build(
                &Problem::new(kernel, rows, Space::p0(faces).trace(Trace::Normal)),
                &Options::tolerance(1e-11),
            );
            apply(&matrix, &random(rows.unknowns() * matrix.matrix().doubles(), 1))
        };
        let [a, b, c] = [2e-5, 4e-5, 6e-5].map(potential);
        let limit: Vec<f64> =
            (0..a.len()).map(|i| (4.0 * b[i] - 2.5 * a[i] - 1.5 * c[i]) / 2e-5).collect();
        let error = relative(&product(Space::centroids(faces)), &limit);
        assert!(error < 1e-5, "{planar}: {error:e}");
    }
}

#[test]
fn a_pattern_is_the_limit_of_distant_points() {
    let (mesh, (vertices, segments)) = (Triangles::cuboid(3).tilted(0.3), circle(30, 1.0));
    let (spatial, flat) = (points_on_sphere(20, 1), circle(20, 1.0).0);
    let (far, mirror) =
        (1e7, [Mirror { normal: [1.0, 0.0, 0.0], offset: -2.0, coefficient: [0.5, 0.5] }]);
    let distant = (
        spatial.iter().map(|p| p.map(|x| far * x)).collect::<Vec<_>>(),
        flat.iter().map(|p| p.map(|x| far * x)).collect::<Vec<_>>(),
    );
    let cases = [
        (mesh.mesh(), Coordinates::new(&spatial), Coordinates::new(&distant.0), far),
        (
            Mesh::new(&vertices, &segments),
            Coordinates::new(&flat),
            Coordinates::new(&distant.1),
            far.sqrt(),
        ),
    ];
    for ((mesh, directions, points, spread), k) in
        cases.into_iter().flat_map(|case| [(case, 4.0), (case, -2.0)])
    {
        for columns in [Space::p0(mesh), Space::p1(mesh).trace(Trace::Combined([0.3, -2.0]))] {
            let [pattern, field] =
                [Space::directions(directions), Space::points(points)].map(|rows| {
                    let mut problem = Problem::new(Kernel::Helmholtz([k, 0.0]), rows, columns);
                    problem.mirrors = &mirror;
                    apply(
                        &build(&problem, &Options::tolerance(1e-6)),
                        &random(2 * columns.unknowns(), 1),
                    )
                });
            let wave = direct::exp(Complex::new(0.0, k * far)) / spread;
            let expected = pattern.chunks(2).map(|z| wave * Complex::new(z[0], z[1]));
            let error = relative(&field, &expected.flat_map(|z| [z.re, z.im]).collect::<Vec<_>>());
            assert!(error < 2e-5, "{k} {spread}: {error:e}");
        }
    }
}

#[test]
fn directions_and_factors_are_checked() {
    let (list, factors) = ([[0.0, 0.0, 1.0], [0.0; 3]], [[[1.0, 0.0], [f64::NAN, 0.0]]; 2]);
    let (points, helmholtz) =
        (Space::points(Coordinates::new(&list)), Kernel::Helmholtz([1.0, 0.0]));
    let [sound, zero] = [1, 2].map(|n| Space::directions(Coordinates::new(&list[..n])));
    for (problem, status) in [
        (Problem::new(helmholtz, zero, points), Status::InvalidArgument),
        (Problem::new(helmholtz, points, sound), Status::Unsupported),
        (Problem::new(Kernel::Laplace, sound, points), Status::Unsupported),
        (
            Problem::new(helmholtz, points, points.trace(Trace::Factors(&factors))),
            Status::NotFinite,
        ),
        (
            Problem::new(helmholtz, points, points.trace(Trace::Factors(&[]))),
            Status::InvalidArgument,
        ),
    ] {
        let built = OwnedMatrix::new(&problem, &Options::default(), Threads::new(1).unwrap(), None);
        assert_eq!(built.err().map(|error| error.status()), Some(status));
    }
}
