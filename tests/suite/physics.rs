//! Problems with known answers, each converging at its rate when the mesh width is halved.

use crate::common::*;
use std::f64::consts::{PI, TAU};
use ti_h2::*;

/// Checks that `error(m)` is at most `bound` on the finer mesh, and falls by about 2^`order`.
fn assert_converges(m: usize, order: f64, bound: f64, error: impl Fn(usize) -> f64) {
    let (coarse, fine) = (error(m), error(2 * m));
    assert!(fine <= bound && (coarse / fine).log2() >= order - 0.25, "{coarse:e}, then {fine:e}");
}

fn operator(
    kernel: Kernel<'static>,
    rows: Space,
    columns: Space,
    jump: f64,
) -> OwnedMatrix<'static> {
    let mut problem = Problem::new(kernel, rows, columns);
    problem.jump = jump;
    build(&problem, &Options::tolerance(1e-5))
}

fn solve(matrix: &OwnedMatrix, b: &[f64]) -> Vec<f64> {
    let mut x = b.to_vec();
    matrix.solve(&Solver::default(), b, &mut x).unwrap();
    x
}

/// The relative L² error of piecewise constants, against a function of point and normal.
fn l2_error<const N: usize>(
    mesh: &Triangles,
    values: &[f64],
    exact: impl Fn(Point, Point) -> [f64; N],
) -> f64 {
    let (mut miss, mut size) = (0.0, 0.0);
    for (f, (_, x, weight)) in
        (0..mesh.faces.len()).flat_map(|f| mesh.nodes(f).map(move |node| (f, node)))
    {
        for (got, exact) in values[N * f..].iter().zip(exact(x, mesh.measure(f).1)) {
            (miss, size) = (miss + weight * (got - exact).powi(2), size + weight * exact * exact);
        }
    }
    (miss / size).sqrt()
}

/// Recovers Neumann from Dirichlet values inside the unit sphere, by V t = (1/2 + K) u.
fn dirichlet<const N: usize>(
    kernel: Kernel<'static>,
    m: usize,
    u: impl Fn(Point) -> [f64; N],
    t: impl Fn(Point, Point) -> [f64; N],
) -> f64 {
    let mesh = Triangles::sphere(m);
    let (p0, p1) = (Space::p0(mesh.mesh()), Space::p1(mesh.mesh()).trace(Trace::Normal));
    let b = apply(
        &operator(kernel, p0, p1, 0.5),
        &mesh.vertices.iter().flat_map(|&x| u(x)).collect::<Vec<_>>(),
    );
    l2_error(&mesh, &solve(&operator(kernel, p0, p0, 0.0), &b), t)
}

const SOURCE: Point = [1.3, 1.1, -1.2];

/// A central difference along `direction`.
fn derivative<const N: usize>(
    u: impl Fn(Point) -> [f64; N],
    x: Point,
    direction: Point,
) -> [f64; N] {
    let [ahead, behind] =
        [1e-5, -1e-5].map(|step| u([0, 1, 2].map(|a| x[a] + step * direction[a])));
    std::array::from_fn(|c| (ahead[c] - behind[c]) / 2e-5)
}

#[test]
fn yukawa_and_damped_helmholtz_solutions_are_recovered() {
    let decaying = |x: Point| [(-1.5 * norm(minus(x, SOURCE))).exp() / norm(minus(x, SOURCE))];
    assert_converges(4, 1.0, 0.2, |m| {
        dirichlet(Kernel::Yukawa(1.5), m, decaying, |x, n| derivative(decaying, x, n))
    });
    let wave = |x: Point| {
        let r = norm(minus(x, SOURCE));
        [(-2.0 * r).cos(), (-2.0 * r).sin()].map(|part| part * (-0.5 * r).exp() / r)
    };
    assert_converges(4, 1.0, 0.2, |m| {
        dirichlet(Kernel::Helmholtz([-2.0, 0.5]), m, wave, |x, n| derivative(wave, x, n))
    });
}

#[test]
fn a_kelvin_point_force_is_recovered() {
    let (mu, nu, force) = (2.0, 0.3, [1.0, -2.0, 0.5]);
    let u = |x: Point| {
        let d = minus(x, SOURCE);
        [0, 1, 2]
            .map(|i| ((3.0 - 4.0 * nu) * force[i] + d[i] * dot(d, force) / dot(d, d)) / norm(d))
    };
    let traction = |x: Point, n: Point| {
        let gradient =
            [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]].map(|axis| derivative(u, x, axis));
        let pressure =
            2.0 * mu * nu / (1.0 - 2.0 * nu) * (gradient[0][0] + gradient[1][1] + gradient[2][2]);
        [0, 1, 2].map(|i| pressure * n[i] + mu * (derivative(u, x, n)[i] + dot(gradient[i], n)))
    };
    assert_converges(3, 1.0, 0.2, |m| {
        dirichlet(Kernel::Kelvin { shear_modulus: mu, poisson_ratio: nu }, m, u, traction)
    });
}

#[test]
fn rigid_motions_lie_in_the_null_space_of_the_double_layer() {
    let mesh = Triangles::cuboid(3).tilted(0.4);
    let motion: Vec<f64> = mesh
        .vertices
        .iter()
        .flat_map(|&x| minus(cross([1.0, 2.0, -1.0], x), [0.3, 0.1, -0.7]))
        .collect();
    let hats = Space::p1(mesh.mesh()).trace(Trace::Normal);
    for kernel in [Kernel::Kelvin { shear_modulus: 1.0, poisson_ratio: 0.2 }, Kernel::Stokes(3.0)] {
        for rows in [Space::p0(mesh.mesh()), Space::centroids(mesh.mesh())] {
            let mut problem = Problem::new(kernel, rows, hats);
            let [null, size] = [0.5, -0.5].map(|jump| {
                problem.jump = jump;
                length(&apply(&build(&problem, &Options::tolerance(1e-4)), &motion))
            });
            assert!(null < 0.5e-4 * size, "{null} {size}");
        }
    }
}

#[test]
fn stokes_drag_on_a_sphere() {
    let (viscosity, radius) = (0.7, 2.0);
    assert_converges(4, 2.0, 0.01, |m| {
        let mesh = Triangles::sphere(m).mapped(|p| p.map(|x| radius * x));
        let (space, velocity) = (
            Space::p0(mesh.mesh()),
            mesh.areas().iter().flat_map(|&area| [0.0, 0.6 * area, 0.8 * area]).collect::<Vec<_>>(),
        );
        let traction = solve(&operator(Kernel::Stokes(viscosity), space, space, 0.0), &velocity);
        (traction.iter().zip(&velocity).map(|(t, u)| t * u).sum::<f64>()
            / (6.0 * PI * viscosity * radius)
            - 1.0)
            .abs()
    });
}

/// W u = (1/2 - K') t inside the sphere. Helmholtz has one solution; Laplace's is up to a constant.
#[test]
fn neumann_solutions_are_recovered() {
    for k in [0.0, 1.5] {
        let (kernel, parts) =
            if k == 0.0 { (Kernel::Laplace, 1) } else { (Kernel::Helmholtz([k, 0.0]), 2) };
        let u = |x: Point| {
            [(k * norm(minus(x, SOURCE))).cos(), (k * norm(minus(x, SOURCE))).sin()]
                .map(|part| part / norm(minus(x, SOURCE)))
        };
        assert_converges(6, 2.0, 5e-3, |m| {
            let mesh = Triangles::sphere(m);
            let (hats, areas) = (Space::p1(mesh.mesh()).trace(Trace::Normal), mesh.areas());
            let mean = |f: usize, c: usize| {
                mesh.nodes(f)
                    .map(|(_, x, w)| w * derivative(u, x, mesh.measure(f).1)[c])
                    .sum::<f64>()
                    / areas[f]
            };
            let t: Vec<f64> =
                (0..parts * areas.len()).map(|k| mean(k / parts, k % parts)).collect();
            let (mut b, mut exact): (_, Vec<f64>) = (
                apply(&operator(kernel, hats, Space::p0(mesh.mesh()), -0.5), &t),
                mesh.vertices.iter().flat_map(|&x| u(x).into_iter().take(parts)).collect(),
            );
            let level = |x: &mut [f64]| {
                let mean = if k == 0.0 { x.iter().sum::<f64>() / x.len() as f64 } else { 0.0 };
                x.iter_mut().for_each(|x| *x -= mean);
            };
            level(&mut b);
            let (mut got, mut solver) = (b.clone(), Solver::default());
            solver.tolerance = 1e-4;
            operator(kernel, hats, hats, 0.0).solve(&solver, &b, &mut got).unwrap();
            level(&mut got);
            level(&mut exact);
            relative(&got, &exact)
        });
    }
}

/// On a circle of radius a, e^(imθ) is an eigenfunction of each operator.
#[test]
fn planar_operators_have_their_eigenvalues_on_a_circle() {
    let (a, mode, k) = (0.7, 3, 4.0);
    let (j, y) = (|n| libm::jn(n, k * a), |n| libm::yn(n, k * a));
    let (dj, dy) = (0.5 * (j(mode - 1) - j(mode + 1)), 0.5 * (y(mode - 1) - y(mode + 1)));
    let (scale, helmholtz, m) = (PI * a / 2.0, Kernel::Helmholtz([k, 0.0]), mode as f64);
    let cases: [(_, _, &[f64]); 7] = [
        (Kernel::Laplace, [Trace::Value; 2], &[a / (2.0 * m)]),
        (Kernel::Laplace, [Trace::Value, Trace::Normal], &[0.5]),
        (Kernel::Laplace, [Trace::Normal; 2], &[-m / (2.0 * a)]),
        (helmholtz, [Trace::Value; 2], &[-scale * j(mode) * y(mode), scale * j(mode) * j(mode)]),
        (
            Kernel::Helmholtz([-k, 0.0]),
            [Trace::Value; 2],
            &[-scale * j(mode) * y(mode), -scale * j(mode) * j(mode)],
        ),
        (
            helmholtz,
            [Trace::Value, Trace::Normal],
            &[-scale * k * dj * y(mode), scale * k * dj * j(mode)],
        ),
        (helmholtz, [Trace::Normal; 2], &[-scale * k * k * dj * dy, scale * k * k * dj * dj]),
    ];
    for ((kernel, [of_rows, of_columns], eigenvalue), collocated) in
        cases.into_iter().flat_map(|case| [(case, false), (case, true)])
    {
        if collocated && of_rows == Trace::Normal {
            continue;
        }
        assert_converges(200, 2.0, 2e-3, |n| {
            let (vertices, segments) = circle(n, a);
            let (mesh, jump) =
                (Mesh::new(&vertices, &segments), if of_rows == of_columns { 0.0 } else { 0.5 });
            let mut problem = Problem::new(
                kernel,
                if collocated { Space::centroids(mesh) } else { Space::p1(mesh).trace(of_rows) },
                Space::p1(mesh).trace(of_columns),
            );
            problem.jump = jump;
            let (shift, mass) = if collocated { (0.5, 1.0) } else { (0.0, TAU * a / n as f64) };
            let wave = |i: usize, shift: f64| (m * TAU * (i as f64 + shift) / n as f64).cos();
            let x: Vec<f64> = (0..n)
                .flat_map(|i| [wave(i, 0.0), 0.0].into_iter().take(eigenvalue.len()))
                .collect();
            let exact: Vec<f64> = (0..n)
                .flat_map(|i| eigenvalue.iter().map(move |part| part * mass * wave(i, shift)))
                .collect();
            relative(&apply(&build(&problem, &Options::tolerance(1e-7)), &x), &exact)
        });
    }
}
