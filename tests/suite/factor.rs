//! The factorisation against matrices written out by hand, and solves with many right-hand sides.

use crate::common::hard::{NAMES, with_hard};
use crate::common::*;
use crate::dense::laplace;
use crate::seeded;
use num_complex::Complex64 as Complex;
use proptest::prelude::*;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use ti_h2::*;

fn numbers(x: &[f64], parts: usize) -> Vec<Complex> {
    x.chunks(parts).map(|z| Complex::new(z[0], z.get(1).copied().unwrap_or(0.0))).collect()
}

/// By Gaussian elimination with row pivoting.
fn log_determinant(mut a: Vec<Vec<Complex>>) -> Complex {
    let mut sum = Complex::ZERO;
    for k in 0..a.len() {
        let best = (k..a.len())
            .max_by(|&i, &j| a[i][k].norm_sqr().total_cmp(&a[j][k].norm_sqr()))
            .unwrap();
        a.swap(k, best);
        let (done, rest) = a.split_at_mut(k + 1);
        let pivot = if best == k { done[k][k] } else { -done[k][k] };
        sum += Complex::new(0.5 * pivot.norm_sqr().ln(), pivot.im.atan2(pivot.re));
        for row in rest {
            let factor = row[k] / done[k][k];
            row[k..].iter_mut().zip(&done[k][k..]).for_each(|(x, above)| *x -= factor * above);
        }
    }
    sum
}

/// Laplace's entries, each row's times a factor near 1.
struct Lopsided<'a>(&'a [Point]);

impl Lopsided<'_> {
    fn at(&self, i: usize, j: usize) -> f64 {
        let r = norm(minus(self.0[i], self.0[j]));
        laplace(self.0[i], self.0[j]) * (1.0 + 0.3 * (i as f64).sin() * (-1e5 * r * r).exp())
    }
}

impl NearEntries for Lopsided<'_> {
    fn block(&self, rows: &[usize], columns: &[usize], values: &mut [f64]) -> i32 {
        let pairs = columns.iter().flat_map(|&j| rows.iter().map(move |&i| (i, j)));
        values.iter_mut().zip(pairs).for_each(|(value, (i, j))| *value = self.at(i, j));
        0
    }
}

proptest! {
    #![proptest_config(ProptestConfig { max_shrink_iters: 0, ..seeded(24) })]

    /// Points on a helix or a sphere, with a diagonal of either sign and a sparse part that reaches anywhere.
    #[test]
    #[ignore = "slow: `make test-slow`"]
    fn a_tight_factorisation_is_a_direct_solver(
        kind in 0..3usize, n in prop::sample::select(&[1, 9, 200, 1100, 1300][..]), digits in 3..10, curve: bool,
        mirrored: bool, linked: bool, definite: bool,
    ) {
        let helix = |t: f64| [(9.0 * t).cos(), (9.0 * t).sin(), 2.0 * t - 0.93];
        let points = if curve { (0..n).map(|i| helix(i as f64 / n as f64)).collect() } else { points_on_sphere(n, 1) };
        let (space, host, parts, tolerance) = (Space::points(Coordinates::new(&points)), Lopsided(&points), 1 + kind % 2, 0.1f64.powi(digits));
        let mut problem = Problem::new(if kind == 1 { Kernel::Helmholtz([4.0, 0.0]) } else { Kernel::Laplace }, space, space);
        let green = |x: Point, y: Point| laplace(x, y) * direct::exp(Complex::I * if kind == 1 { 4.0 * norm(minus(x, y)) } else { 0.0 });
        let entry = |i: usize, j: usize| {
            let [x, y, z] = points[j];
            (if kind == 2 { host.at(i, j).into() } else { green(points[i], points[j]) }) + 0.5 * f64::from(mirrored) * green(points[i], [x, y, -z])
        };
        let mut dense: Vec<Vec<Complex>> = (0..n).map(|i| (0..n).map(|j| entry(i, j)).collect()).collect();
        let size = |i: usize| (1.0 + dense[i].iter().map(|a| a.l1_norm()).sum::<f64>()) * if definite || !i.is_multiple_of(3) { 1.2 } else { -1.2 };
        let diagonal: Vec<f64> = (0..n).flat_map(|i| [size(i), 0.3].into_iter().take(parts)).collect();
        let links = if linked { n / 4 } else { 0 };
        let (rows, columns): (Vec<usize>, Vec<usize>) = (0..links).map(|k| (4 * k, k * 613 % n)).unzip();
        let (values, mirrors) = (random(links * parts, 5), [Mirror { normal: [0.0, 0.0, 1.0], offset: 0.0, coefficient: [0.5, 0.0] }]);
        numbers(&diagonal, parts).into_iter().enumerate().for_each(|(i, value)| dense[i][i] += value);
        numbers(&values, parts).into_iter().enumerate().for_each(|(k, value)| dense[rows[k]][columns[k]] += value);
        problem.diagonal = Some(&diagonal);
        problem.near = (kind == 2).then_some(&host);
        problem.sparse = linked.then(|| Sparse { rows: rows[..].into(), columns: columns[..].into(), values: &values });
        problem.mirrors = &mirrors[..usize::from(mirrored)];

        let factors = build(&problem, &Options::tolerance(1e-2)).factorise(tolerance, None).unwrap();
        for (op, vectors) in [(Op::Plain, 1), (Op::Transposed, 3), (Op::Adjoint, 18)] {
            let at = |i: usize, j: usize| match op { Op::Plain => dense[i][j], Op::Transposed => dense[j][i], Op::Adjoint => dense[j][i].conj() };
            let (x, mut product) = (random(n * parts * vectors, 1), Product::default());
            let image = |x: &[Complex]| -> Vec<Complex> { (0..n).map(|i| (0..n).map(|j| at(i, j) * x[j]).sum()).collect() };
            let b: Vec<f64> = numbers(&x, parts).chunks(n).flat_map(image).flat_map(|z| [z.re, z.im].into_iter().take(parts)).collect();
            (product.op, product.vectors, product.alpha[0], product.beta[0]) = (op, vectors, 2.0, -1.0);
            let mut got = x.clone();
            factors.apply(&product, &b, &mut got).unwrap();
            prop_assert!(relative(&got, &x) < tolerance, "{op:?}: {:e}", relative(&got, &x));
        }
        if n <= 1100 {
            let ([modulus, argument], exact) = (factors.factorisation().stats().log_determinant, log_determinant(dense));
            let ratio = direct::exp(Complex::new(modulus, argument) - exact);
            prop_assert!((ratio - 1.0).l1_norm() < 10.0 * tolerance, "{ratio}");
        }
    }
}

/// Reversing 1,154 rows takes an odd number of swaps.
#[test]
fn rows_may_be_numbered_unlike_the_columns() {
    let mut mesh = Triangles::sphere(12);
    mesh.vertices.extend([[2.0, 0.0, 0.0], [2.1, 0.0, 0.0], [2.0, 0.1, 0.0], [2.1, 0.1, 0.1]]);
    let (v, n) = (mesh.vertices.len() - 4, mesh.faces.len() + 2);
    mesh.faces.extend([[v, v + 1, v + 2], [v + 1, v + 3, v + 2]]);
    let x = random(n, 1);
    let [plain, reversed] = [false, true].map(|reverse| {
        let (mut points, row) = (mesh.centroids(), [if reverse { n - 6 } else { 5 }]);
        points[..if reverse { n } else { 0 }].reverse();
        let mut problem = Problem::new(
            Kernel::Laplace,
            Space::points(Coordinates::new(&points)),
            Space::p0(mesh.mesh()),
        );
        problem.sparse =
            Some(Sparse { rows: row[..].into(), columns: [700usize][..].into(), values: &[0.1] });
        let (matrix, mut product) =
            (build(&problem, &Options::tolerance(1e-6)), Product::default());
        let factors = matrix.factorise(1e-3, None).unwrap();
        for op in [Op::Plain, Op::Transposed] {
            let (mut b, mut got) = (x.clone(), x.clone());
            product.op = op;
            matrix.product(&product, &x, &mut b).unwrap();
            factors.apply(&product, &b, &mut got).unwrap();
            assert!(relative(&got, &x) < 1e-3, "{reverse}, {op:?}: {:e}", relative(&got, &x));
        }
        factors.factorisation().stats().log_determinant
    });
    assert!(
        (plain[0] - reversed[0]).abs() < 0.05
            && (plain[1] - reversed[1]).abs() == std::f64::consts::PI
    );
}

/// The iterations, for a solution that is checked by a product.
fn iterations(matrix: &OwnedMatrix, solver: &Solver, b: &[f64]) -> usize {
    let mut x = vec![0.0; b.len()];
    let convergence = matrix.solve(solver, b, &mut x).unwrap();
    assert!(relative(&apply(matrix, &x), b) < 1.01 * solver.tolerance);
    convergence.iterations
}

#[test]
fn the_single_layer_takes_few_iterations_without_a_factorisation() {
    let sheets = Triangles::plate(60).joined(Triangles::plate(60).mapped(|[x, y, _]| [x, y, 0.05]));
    let tiny = Triangles::cuboid(40).mapped(|x| x.map(|x| 1e-20 * x));
    for (k, mesh) in [Triangles::sphere(50), Triangles::swarm(8), sheets, tiny].iter().enumerate() {
        let (space, mut solver) = (Space::p0(mesh.mesh()), Solver::default());
        let matrix = build(&Problem::new(Kernel::Laplace, space, space), &Options::tolerance(1e-4));
        solver.factorise = Factorise::Never;
        let count = iterations(&matrix, &solver, &random(mesh.faces.len(), 1));
        assert!(count <= 25, "{k}: {count}");
    }
}

#[test]
fn hard_systems_take_few_iterations() {
    for name in NAMES {
        with_hard(name, 0.3, |problem, options| {
            let (matrix, mut solver) = (build(problem, options), Solver::default());
            solver.factorise = Factorise::Always;
            let count = iterations(
                &matrix,
                &solver,
                &random(matrix.matrix().shape()[0] * matrix.matrix().doubles(), 1),
            );
            assert!(count <= 10, "{name}: {count}");
        });
    }
}

/// Integrals and blocks of components, where a solve without iterations must give x back.
#[test]
fn surfaces_are_solved_directly() {
    for (name, scale) in [("graded cube", 0.3), ("Kelvin", 0.28), ("mixed", 0.4), ("electric", 0.3)]
    {
        with_hard(name, scale, |problem, _| {
            let matrix = build(problem, &Options::tolerance(1e-6));
            let (x, factors) = (
                random(matrix.matrix().shape()[0] * matrix.matrix().doubles(), 1),
                matrix.factorise(1e-4, None).unwrap(),
            );
            let mut got = x.clone();
            factors.apply(&Product::default(), &apply(&matrix, &x), &mut got).unwrap();
            let (miss, told) = (relative(&got, &x), factors.factorisation().stats().error);
            assert!(miss < 1e-4 && miss < 2.0 * told && told < 1e-3, "{name}: {miss:e}, {told:e}");
        });
    }
}

#[test]
fn a_solve_factorises_only_where_that_pays_and_fits() {
    let factorised = AtomicBool::new(false);
    let (listen, mut solver) = (
        |stage: &str, _| factorised.fetch_or(stage == "factorise", Relaxed) | true,
        Solver::default(),
    );
    solver.progress = Some(&listen);
    with_hard("sphere", 0.4, |problem, options| {
        let (matrix, n) = (build(problem, options), problem.rows.unknowns());
        iterations(&matrix, &solver, &random(n, 1));
        assert!(!factorised.load(Relaxed));
        let mut many = solver;
        many.vectors = 64;
        matrix.solve(&many, &random(64 * n, 1), &mut vec![0.0; 64 * n]).unwrap();
        assert!(factorised.swap(false, Relaxed));
    });
    with_hard("Matérn", 0.3, |problem, options| {
        let (matrix, b) = (build(problem, options), random(problem.rows.unknowns(), 1));
        let quick = iterations(&matrix, &solver, &b);
        assert!(factorised.swap(false, Relaxed) && quick < 60, "{quick}");
        let mut scratch = Buffer::new(matrix.matrix().solve_bytes(&solver, 1).unwrap()).unwrap();
        solver.max_iterations = 2 * quick;
        let cramped = matrix.matrix().solve(&solver, &b, &mut b.clone(), scratch.memory(), &Serial);
        solver.factorise = Factorise::Never;
        for outcome in [cramped, matrix.solve(&solver, &b, &mut b.clone())] {
            assert!(
                outcome.unwrap_err().status() == Status::NotConverged && !factorised.load(Relaxed)
            );
        }
    });
}

/// A host whose routine knows only the entries that the build asked for.
#[test]
#[ignore = "slow: `make test-slow`"]
fn a_solve_survives_a_factorisation_that_fails_or_misleads() {
    struct Fickle<'a>(&'a [Point], AtomicBool, i32);
    impl NearEntries for Fickle<'_> {
        fn block(&self, rows: &[usize], columns: &[usize], values: &mut [f64]) -> i32 {
            let (pairs, later) = (
                columns.iter().flat_map(|&j| rows.iter().map(move |&i| (i, j))),
                self.1.load(Relaxed),
            );
            for (value, (i, j)) in values.iter_mut().zip(pairs) {
                let right = if i == j { 2.0 } else { laplace(self.0[i], self.0[j]) };
                *value = if later && i == j { (i as f64).sin() } else { right };
            }
            if later { self.2 } else { 0 }
        }
    }
    let points: Vec<Point> =
        (0..900).map(|i| [f64::from(i / 30), f64::from(i % 30), 0.0].map(|x| x / 11.0)).collect();
    for code in [0, 5] {
        let (host, space) = (
            Fickle(&points, AtomicBool::new(false), code),
            Space::points(Coordinates::new(&points)),
        );
        let mut problem = Problem::new(Kernel::Laplace, space, space);
        problem.near = Some(&host);
        let (matrix, b, tried) =
            (build(&problem, &Options::default()), random(900 * 400, 1), AtomicBool::new(false));
        host.1.store(true, Relaxed);
        let (listen, mut solver) = (
            |stage: &str, _| tried.fetch_or(stage == "factorise", Relaxed) | true,
            Solver::default(),
        );
        (solver.vectors, solver.tolerance) = (400, 1e-10);
        solver.progress = Some(&listen);
        let convergence = matrix.solve(&solver, &b, &mut b.clone()).unwrap();
        assert!(convergence.iterations < 150 && tried.load(Relaxed), "{convergence:?}");
    }
}

/// They differ in size by 200 digits, one is zero, and one starts at its solution.
#[test]
fn many_right_hand_sides_are_each_solved() {
    for (name, factorise) in
        [("sphere", Factorise::Never), ("screen", Factorise::Never), ("mixed", Factorise::Always)]
    {
        with_hard(name, 0.2, |problem, options| {
            let (matrix, mut solver) = (build(problem, options), Solver::default());
            let len = matrix.matrix().shape()[0] * matrix.matrix().doubles();
            let size = |v: usize| if v == 2 { 0.0 } else { 1e10f64.powi(v as i32 - 10) };
            let (mut b, mut guess) = (vec![f64::NAN; 20 * (len + 3)], vec![7.0; 20 * (len + 1)]);
            for v in 0..20 {
                let exact: Vec<f64> = random(len, v as u64).iter().map(|x| x * size(v)).collect();
                b[v * (len + 3)..][..len].copy_from_slice(&apply(&matrix, &exact));
                guess[v * (len + 1)..][..len]
                    .iter_mut()
                    .zip(exact)
                    .for_each(|(x, exact)| *x = exact * f64::from(v == 1));
            }
            (solver.strides, solver.factorise, solver.guess, solver.vectors) =
                ([len + 3, len + 1], factorise, true, 20);
            // Too little for a whole batch.
            let mut scratch =
                Buffer::new(matrix.matrix().solve_bytes(&solver, 1).unwrap() / 4 * 3).unwrap();
            let (mut x, mut y) = (guess.clone(), guess);
            assert!(matrix.solve(&solver, &b, &mut x).unwrap().residual <= 1e-6);
            matrix.matrix().solve(&solver, &b, &mut y, scratch.memory(), &Serial).unwrap();
            for (v, x) in [x, y].iter().flat_map(|x| x.chunks(len + 1).enumerate()) {
                let unit =
                    |x: &[f64]| -> Vec<f64> { x[..len].iter().map(|x| x / size(v)).collect() };
                let solved = match v {
                    2 => length(&x[..len]) == 0.0,
                    _ => relative(&apply(&matrix, &unit(x)), &unit(&b[v * (len + 3)..])) < 1.01e-6,
                };
                assert!(solved && x[len] == 7.0, "{name}, vector {v}");
            }
        });
    }
}

#[test]
fn threads_and_arenas_do_not_change_a_bit() {
    with_hard("cavity", 0.3, |problem, options| {
        let (matrix, x) = (build(problem, options), random(2 * problem.rows.unknowns(), 1));
        let outcome = |workers: usize, mut bytes: usize| loop {
            let (threads, mut arena) =
                (Threads::new(workers).unwrap(), Buffer::new(bytes).unwrap());
            match matrix.matrix().factorise(0.0, arena.memory(), &threads, None) {
                Ok(factors) => {
                    let (mut y, mut scratch) = (
                        x.clone(),
                        Buffer::new(factors.scratch_bytes(1, workers).unwrap()).unwrap(),
                    );
                    factors
                        .apply(&Product::default(), &x, &mut y, scratch.memory(), &threads)
                        .unwrap();
                    return (y, factors.stats(), bytes);
                }
                Err(error) => {
                    assert!(
                        error.status() == Status::ShortArena && error.bytes_needed() > bytes,
                        "{error}"
                    );
                    bytes += bytes / 2;
                }
            }
        };
        let stated = matrix.matrix().factorisation_bytes(0.0, 1).unwrap();
        let first = outcome(1, stated);
        assert_eq!(first.2, stated);
        for other in [outcome(3, 1 << 16), outcome(16, 16 * stated)] {
            assert!(other.0 == first.0 && other.1 == first.1);
        }
    });
}

#[test]
fn singular_matrices_are_named() {
    let mut mesh = Triangles::sphere(12);
    let refused = |problem: &Problem, tolerance: f64| {
        let outcome = build(problem, &Options::tolerance(1e-5)).factorise(tolerance, None);
        let error = outcome
            .map(|factors| (problem.rows.unknowns(), tolerance, factors.factorisation().stats()))
            .unwrap_err();
        assert!(
            error.status() == Status::Singular && error.message().contains("singular"),
            "{error}"
        );
    };
    let (p0, hats) = (Space::p0(mesh.mesh()), Space::p1(mesh.mesh()).trace(Trace::Normal));
    let mut neumann = Problem::new(Kernel::Laplace, p0, p0.trace(Trace::Normal));
    neumann.jump = 0.5;
    for tolerance in [0.0, 1e-7] {
        refused(&neumann, tolerance);
        refused(&Problem::new(Kernel::Laplace, hats, hats), tolerance);
    }
    neumann.jump = -0.5;
    build(&neumann, &Options::tolerance(1e-5)).factorise(0.0, None).unwrap();
    mesh.faces.push(mesh.faces[77]);
    mesh.vertices.push([0.0; 3]);
    for space in [Space::p0(mesh.mesh()), Space::p1(mesh.mesh())] {
        refused(&Problem::new(Kernel::Laplace, space, space), 0.0);
    }
}

#[test]
fn bad_factorisations_are_refused() {
    let (points, options) = (points_on_sphere(50, 1), Options::default());
    let [all, few, none] = [50, 40, 0].map(|n| Space::points(Coordinates::new(&points[..n])));
    let [square, smaller, wide, empty] = [(all, all), (few, few), (few, all), (none, none)]
        .map(|(rows, columns)| build(&Problem::new(Kernel::Laplace, rows, columns), &options));
    let refusal = |matrix: &OwnedMatrix, tolerance: f64, progress: Option<Progress>| {
        matrix.factorise(tolerance, progress).err().unwrap()
    };
    assert!(refusal(&wide, 0.0, None).message().contains("not square"));
    assert!(
        [-1.0, 1.0, f64::NAN]
            .iter()
            .all(|&bad| refusal(&square, bad, None).message().contains("tolerance"))
    );
    assert_eq!(refusal(&square, 0.0, Some(&|_, _| false)).status(), Status::Cancelled);
    assert_eq!(
        empty.factorise(0.0, None).unwrap().factorisation().stats().log_determinant,
        [0.0; 2]
    );
    // Its diagonal is zero.
    let (factors, mut solver) = (square.factorise(1e-8, None).unwrap(), Solver::default());
    solver.factorisation = Some(factors.factorisation());
    assert!(iterations(&square, &solver, &random(50, 1)) <= 2);
    let mut x = [7.0; 40];
    assert!(
        smaller.solve(&solver, &[1.0; 40], &mut x).unwrap_err().message().contains("another size")
            && x == [7.0; 40]
    );
}
