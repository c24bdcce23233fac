//! Products in single precision, and the solves that use them.

use crate::common::*;
use crate::deep;
use crate::dense::point_sum;
use ti_h2::*;

fn product(matrix: &OwnedMatrix, op: Op, single: bool, vectors: usize, x: &[f64]) -> Vec<f64> {
    let (mut product, mut y) = (Product::default(), vec![0.0; x.len()]);
    (product.op, product.single, product.vectors) = (op, single, vectors);
    matrix.product(&product, x, &mut y).unwrap();
    y
}

#[test]
fn every_kind_of_matrix_rounds_by_a_millionth_at_any_scale() {
    let rod = Triangles::block([40, 2, 2], [2.0, 0.1, 0.1]);
    for (size, tolerance) in [(1.0, 3e-5), (1e-6, 1e-2), (1e-20, 1e-2), (1e20, 1e-2)] {
        let mesh = rod.clone().joined(Triangles::block([1; 3], [-0.3; 3]));
        let mesh = mesh.mapped(|p| p.map(|x| size * x));
        let (p0, points) = (Space::p0(mesh.mesh()), Space::centroids(mesh.mesh()));
        for (kernel, rows, columns, op) in [
            (Kernel::Laplace, p0, p0, Op::Plain),
            (Kernel::Laplace, points.trace(Trace::Normal), p0, Op::Transposed),
            (Kernel::Helmholtz([3.0 / size, 0.0]), points, p0, Op::Adjoint),
            (Kernel::Stokes(1.0), points, points, Op::Plain),
        ] {
            let matrix = build(&Problem::new(kernel, rows, columns), &deep(tolerance));
            assert!(matrix.matrix().stats().far_blocks > 0);
            let len = mesh.faces.len() * matrix.matrix().doubles();
            // Vectors of one size, and of sizes that single precision cannot span.
            for (vectors, step) in [(1, 1.0f64), (8, 1.0), (3, 1e-40), (13, 1e-5), (16, 1.0)] {
                let sizes = (0..vectors * len).map(|k| step.powi((k / len) as i32));
                let x: Vec<f64> =
                    random(vectors * len, 1).iter().zip(sizes).map(|(x, s)| x * s).collect();
                let [exact, got] =
                    [false, true].map(|single| product(&matrix, op, single, vectors, &x));
                for (got, exact) in got.chunks(len).zip(exact.chunks(len)) {
                    let change = relative(got, exact);
                    assert!((1e-9..1e-6).contains(&change), "{op:?} {size} {vectors}: {change:e}");
                }
            }
        }
    }
}

#[test]
fn a_point_sum_meets_its_tolerance_with_the_same_bits_on_any_threads() {
    let (points, x) = (points_on_sphere(3000, 1), random(3000, 2));
    let (space, exact) =
        (Space::points(Coordinates::new(&points)), point_sum(&points, &points, &x));
    let problem = Problem::new(Kernel::Laplace, space, space);
    for tolerance in [3e-3, 3e-4, 3e-5, 3e-6, 1e-6] {
        let [one, three] = [1, 3].map(|threads| {
            let threads = Threads::new(threads).unwrap();
            let matrix = OwnedMatrix::new(&problem, &deep(tolerance), threads, None).unwrap();
            [apply_single(&matrix, &x), apply(&matrix, &x)]
        });
        assert!(one == three && relative(&one[0], &exact) < tolerance, "{tolerance}");
        // A tight tolerance leaves no room.
        assert_eq!(one[0] == one[1], tolerance < 2e-6);
    }
}

#[test]
fn targets_may_lie_on_sources_or_next_to_them() {
    let sources = points_on_sphere(2000, 1);
    let moved = |(k, p): (usize, &[f64; 3])| p.map(|x| x + [0.0, 1e-9, 1e-4, 0.1][k % 4]);
    let targets: Vec<_> = sources.iter().enumerate().map(moved).collect();
    let [rows, columns] =
        [&targets, &sources].map(|points| Space::points(Coordinates::new(points)));
    // Without the closest pairs' charges, the others count too.
    let mut x = random(2000, 2);
    for round in 0..2 {
        x.iter_mut().skip(1).step_by(4).for_each(|x| *x *= f64::from(1 - round));
        for (tolerance, op) in
            [3e-3, 3e-6].into_iter().flat_map(|t| [(t, Op::Plain), (t, Op::Transposed)])
        {
            let matrix = build(&Problem::new(Kernel::Laplace, rows, columns), &deep(tolerance));
            let exact = match op {
                Op::Plain => point_sum(&targets, &sources, &x),
                _ => point_sum(&sources, &targets, &x),
            };
            for single in [false, true] {
                let error = relative(&product(&matrix, op, single, 1, &x), &exact);
                assert!(error < tolerance, "{tolerance} {op:?} {single}: {error:e}");
            }
        }
    }
}

#[test]
fn rough_sums_hold_clumps_and_charges_of_any_size() {
    let sources = points_on_sphere(600, 1);
    for (width, step) in [(1.0, 1e60), (1e-30, 1.0), (1e-12, 1e60)] {
        let targets: Vec<_> =
            points_on_sphere(40, 3).iter().map(|p| p.map(|x| 0.5 * width * x)).collect();
        let [rows, columns] =
            [&targets, &sources].map(|points| Space::points(Coordinates::new(points)));
        let mut options = Options::tolerance(3e-3);
        (options.near_field, options.leaf_size) = (NearField::Recomputed, 1000);
        let matrix = build(&Problem::new(Kernel::Laplace, rows, columns), &options);
        for large in [0, 301, 599] {
            let mut x = vec![1.0; 600];
            x[large] = step;
            let error = relative(&apply_single(&matrix, &x), &point_sum(&targets, &sources, &x));
            assert!(error < 3e-3, "{width} {step} {large}: {error:e}");
        }
    }
}

#[test]
fn a_solve_reaches_its_tolerance_in_doubles() {
    let mesh = Triangles::graded_cube(10, 100.0);
    let space = Space::p0(mesh.mesh());
    let matrix = build(&Problem::new(Kernel::Laplace, space, space), &deep(1e-3));
    let cases = [1e-3, 1e-6, 1e-12].map(|t| [(t, Method::Cg), (t, Method::Gmres)]);
    for (tolerance, method) in cases.into_iter().flatten() {
        for b in [mesh.areas(), random(mesh.faces.len(), 1)] {
            let (mut solver, mut x) = (Solver::default(), vec![0.0; b.len()]);
            (solver.tolerance, solver.method) = (tolerance, method);
            let said = matrix.solve(&solver, &b, &mut x).unwrap().residual;
            let residual = relative(&apply(&matrix, &x), &b);
            assert!(residual < 1.01 * tolerance && said <= tolerance, "{method:?}: {residual:e}");
        }
    }
}
