//! Helmholtz on bodies of many wavelengths, against direct sums.

use crate::common::direct::{Node, entry};
use crate::common::sweep::{planar, spatial};
use crate::common::*;
use crate::deep;
use num_complex::Complex64 as Complex;
use std::f64::consts::PI;
use ti_h2::{
    Coordinates, Kernel, NearEntries, NearField, Op, Options, OwnedMatrix, Problem, Product, Space,
    Threads, Trace,
};

fn green(k: [f64; 2], x: Point, y: Point) -> Complex {
    entry(Kernel::Helmholtz(k), false, &Node::value(x), &Node::value(y))[0][0]
}

fn points(points: &[Point]) -> Space<'_> {
    Space::points(Coordinates::new(points))
}

/// The error of a product on 100 rows.
fn error(matrix: &OwnedMatrix, k: [f64; 2], targets: &[Point], sources: &[Point]) -> f64 {
    let (x, step) = (random(2 * sources.len(), 1), targets.len() / 100);
    let row = |&p: &Point| {
        let terms = sources.iter().zip(x.chunks(2));
        let sum: Complex = terms.map(|(&q, x)| green(k, p, q) * Complex::new(x[0], x[1])).sum();
        [sum.re, sum.im]
    };
    let got: Vec<f64> = apply(matrix, &x).chunks(2).step_by(step).flatten().copied().collect();
    relative(&got, &targets.iter().step_by(step).flat_map(row).collect::<Vec<_>>())
}

fn near_share(matrix: &OwnedMatrix) -> f64 {
    let [rows, columns] = matrix.matrix().shape();
    matrix.matrix().stats().near_entries as f64 / (rows * columns) as f64
}

#[test]
#[ignore = "slow: `make test-slow`"]
fn point_sums_meet_their_tolerance_and_are_compressed() {
    let rod: Vec<Point> = cloud(8000, 1).iter().map(|&[x, y, z]| [x, 0.02 * y, 0.02 * z]).collect();
    let graded = |(i, p): (usize, Point)| p.map(|x| x * (i as f64 / 12000.0).powi(4));
    let cases = [
        (points_on_sphere(12000, 1), [16.0 * PI, 0.0], 1e-3),
        (points_on_sphere(12000, 1), [-14.0 * PI, 1.5], 1e-6),
        (trouble::scattered(1, 12000, 1), [20.0 * PI, 0.0], 1e-9),
        (rod.clone(), [150.0 * PI, 0.0], 1e-2),
        (rod, [60.0 * PI, 0.5], 1e-5),
        (
            points_on_sphere(12000, 1).into_iter().enumerate().map(graded).collect(),
            [12.0 * PI, 0.0],
            1e-4,
        ),
    ];
    for (body, k, tolerance) in cases {
        let mut options = Options::tolerance(tolerance);
        options.leaf_size = 40;
        let matrix =
            build(&Problem::new(Kernel::Helmholtz(k), points(&body), points(&body)), &options);
        let (error, near) = (error(&matrix, k, &body, &body), near_share(&matrix));
        assert!(error < tolerance && near < 0.2, "{k:?}, {tolerance}: {error:e}, {near}");
    }
}

#[test]
fn distant_targets_need_no_direct_sums() {
    let (body, k) = (points_on_sphere(6000, 1), [3.0, 0.0]);
    let targets: Vec<Point> =
        points_on_sphere(3000, 2).iter().map(|p| p.map(|x| 500.0 * x)).collect();
    for (rows, columns) in [(&targets, &body), (&body, &targets)] {
        let problem = Problem::new(Kernel::Helmholtz(k), points(rows), points(columns));
        let matrix = build(&problem, &Options::tolerance(1e-4));
        let bytes = matrix.matrix().stats().bytes.total;
        assert!(error(&matrix, k, rows, columns) < 1e-4 && bytes < 2 * 6000 * 3000, "{bytes}");
    }
}

#[test]
fn a_phase_that_rounding_spoils_is_refused() {
    let problem = Problem::new(
        Kernel::Helmholtz([1e3, 0.0]),
        points(&[[0.0; 3]]),
        points(&[[1e6, 0.0, 0.0]]),
    );
    let status = |tolerance: f64| {
        OwnedMatrix::new(&problem, &Options::tolerance(tolerance), Threads::new(1).unwrap(), None)
            .err()
            .map(|error| error.status())
    };
    assert_eq!([1e-6, 1e-8].map(status), [None, Some(ti_h2::Status::Tolerance)]);
}

#[test]
fn a_sweep_in_one_memory_gives_the_same_bits() {
    let (body, x, options) = (points_on_sphere(1500, 1), random(3000, 2), deep(1e-3));
    let problem = |k: f64| Problem::new(Kernel::Helmholtz([k, 0.0]), points(&body), points(&body));
    let mut matrix = build(&problem(1.0), &options);
    for k in [1.1, 20.0, 19.0, 0.5] {
        matrix = matrix.rebuild(&problem(k), &options, None).unwrap();
        assert!(apply(&matrix, &x) == apply(&build(&problem(k), &options), &x), "{k}");
    }
}

#[test]
#[ignore = "slow: `make test-slow`"]
fn each_operator_meets_a_tolerance() {
    let mesh = Triangles::block([150, 2, 2], [2.0, 0.03, 0.03])
        .mapped(|[x, y, z]| [x, y + 0.05 * (3.0 * x).sin(), z]);
    for operator in ["single", "double", "adjoint", "collocated double", "hypersingular"] {
        for (k, tolerance) in [([70.0, 0.0], 1e-4), ([-60.0, 1.0], 1e-2)] {
            let shares = [
                spatial(Kernel::Helmholtz(k), operator, &mesh, &deep(tolerance), 16),
                planar(
                    Kernel::Helmholtz([3.0 * k[0], k[1]]),
                    operator,
                    1500,
                    &deep(0.01 * tolerance),
                    16,
                ),
            ];
            assert!(shares.iter().all(|&share| share <= 1.0), "{operator}, {k:?}: {shares:?}");
        }
    }
}

#[test]
fn transposes_many_vectors_and_threads_agree() {
    let (sources, normals) = (points_on_sphere(2500, 1), cloud(2500, 2));
    let (targets, factors) = (cloud(1500, 3), random(4 * 2500, 4));
    let dipoles = points(&sources).normals(Coordinates::new(&normals));
    let dipoles = dipoles.trace(Trace::Factors(factors.as_chunks().0.as_chunks().0));
    for (k, near_field) in [([20.0, 0.0], NearField::Stored), ([25.0, 0.4], NearField::Recomputed)]
    {
        let (problem, mut options) =
            (Problem::new(Kernel::Helmholtz(k), points(&targets), dipoles), deep(1e-3));
        options.near_field = near_field;
        let (matrix, mut product) = (build(&problem, &options), Product::default());
        let (x, z, mut y, mut back) =
            (random(9 * 5000, 5), random(9 * 3000, 6), vec![0.0; 9 * 3000], vec![0.0; 9 * 5000]);
        product.vectors = 9;
        matrix.product(&product, &x, &mut y).unwrap();
        for v in [3, 8] {
            assert!(
                relative(&y[3000 * v..][..3000], &apply(&matrix, &x[5000 * v..][..5000])) < 1e-12
            );
        }
        product.op = Op::Adjoint;
        matrix.product(&product, &z, &mut back).unwrap();
        let inner = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        assert!((inner(&y, &z) - inner(&x, &back)).abs() < 1e-12 * length(&y) * length(&z));
        let single = OwnedMatrix::new(&problem, &options, Threads::new(1).unwrap(), None).unwrap();
        assert!(
            apply(&single, &x[..5000]) == apply(&matrix, &x[..5000]) && near_share(&matrix) < 0.5
        );
    }
}

#[test]
fn a_host_is_asked_for_near_entries_only() {
    struct Host<'a>(&'a [Point], [f64; 2]);
    impl NearEntries for Host<'_> {
        fn block(&self, rows: &[usize], columns: &[usize], values: &mut [f64]) -> i32 {
            let pairs =
                columns.iter().flat_map(|&j| rows.iter().map(move |&i| [self.0[i], self.0[j]]));
            for ([x, y], value) in pairs.clone().zip(values.chunks_mut(2)) {
                Complex { re: value[0], im: value[1] } = green(self.1, x, y);
            }
            i32::from(pairs.into_iter().any(|[x, y]| norm(minus(x, y)) > 1.5))
        }
    }
    let (body, k) = (trouble::scattered(1, 4000, 1), [15.0 * PI, 0.0]);
    let (host, mut problem) =
        (Host(&body, k), Problem::new(Kernel::Helmholtz(k), points(&body), points(&body)));
    problem.near = Some(&host);
    assert!(error(&build(&problem, &deep(1e-5)), k, &body, &body) < 1e-5);
}

/// K₀(z) = ∫ e^(-z cosh t) dt over t > 0, and the kernel is K₀(-ikr)/(2π).
#[test]
fn the_planar_kernel_takes_complex_wavenumbers() {
    let targets: Vec<[f64; 2]> = (0..40).map(|i| [0.01 * 1.2f64.powi(i), 0.0]).collect();
    for [real, imaginary] in [[3.0, 0.5], [-3.0, 0.5], [1.0, 2.0], [0.0, 1.5]] {
        let [rows, columns] =
            [&targets[..], &[[0.0; 2]]].map(|list| Space::points(Coordinates::new(list)));
        let matrix = build(
            &Problem::new(Kernel::Helmholtz([real, imaginary]), rows, columns),
            &Options::tolerance(1e-11),
        );
        for (&[r, _], got) in targets.iter().zip(apply(&matrix, &[1.0, 0.0]).chunks(2)) {
            let term = |j: i32| {
                direct::exp(
                    Complex::new(-imaginary, real) * r * (0.002 * (f64::from(j) + 0.5)).cosh(),
                )
            };
            let exact = (0..6000).map(term).sum::<Complex>() * (0.001 / PI);
            assert!(relative(got, &[exact.re, exact.im]) < 1e-11, "{real} {imaginary} {r}");
        }
    }
}
