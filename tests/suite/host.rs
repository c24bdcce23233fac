//! A host's own discretisation: its kernel, entries, bases, traces and added terms.

use crate::common::*;
use crate::deep;
use crate::dense::{laplace, potential};
use ti_h2::*;

/// A kernel from a function of x - y.
pub struct Formula<F>(pub KernelTraits, pub F);

impl<F: Fn(Point, &mut [f64]) + Sync> CustomKernel for Formula<F> {
    fn traits(&self) -> KernelTraits {
        self.0
    }

    fn evaluate(&self, x: &[Point], y: &[Point], values: &mut [f64]) -> i32 {
        let each = values.len() / x.len();
        values.chunks_mut(each).enumerate().for_each(|(k, value)| self.1(minus(x[k], y[k]), value));
        0
    }
}

pub fn traits(components: usize, complex: bool) -> KernelTraits {
    let mut traits = KernelTraits::default();
    (traits.components, traits.complex, traits.thread_safe) = (components, complex, true);
    traits
}

/// Real scalar entries from a function.
pub struct Entries<F>(pub F, pub bool);

impl<F: Fn(usize, usize) -> f64 + Sync> NearEntries for Entries<F> {
    fn symmetric(&self) -> bool {
        self.1
    }

    fn block(&self, rows: &[usize], columns: &[usize], values: &mut [f64]) -> i32 {
        values
            .iter_mut()
            .enumerate()
            .for_each(|(k, value)| *value = self.0(rows[k % rows.len()], columns[k / rows.len()]));
        0
    }
}

fn dense(shape: [usize; 2], entry: impl Fn(usize, usize) -> f64, x: &[f64]) -> Vec<f64> {
    (0..shape[0]).map(|i| (0..shape[1]).map(|j| entry(i, j) * x[j]).sum()).collect()
}

#[test]
fn any_smooth_kernel_meets_the_tolerance() {
    let points = cloud(1500, 1);
    let (space, x) = (Space::points(Coordinates::new(&points)), random(1500, 2));
    let formulas: [fn(Point) -> f64; 5] = [
        |d| (-30.0 * dot(d, d)).exp(),
        |d| dot(d, d) * norm(d).ln(),
        |d| (0.01 + dot(d, d)).sqrt(),
        |d| d[0] / norm(d).powi(3),
        |d| 1.0 / (d[0] * d[0] + 3.0 * d[1] * d[1] + 0.5 * d[2] * d[2]).sqrt(),
    ];
    for (k, formula) in formulas.into_iter().enumerate() {
        let kernel = Formula(traits(1, false), |d, value: &mut [f64]| value[0] = formula(d));
        let matrix = build(&Problem::new(Kernel::Custom(&kernel), space, space), &deep(1e-4));
        let entry = |i: usize, j: usize| {
            Some(formula(minus(points[i], points[j]))).filter(|g| g.is_finite()).unwrap_or(0.0)
        };
        let error = relative(&apply(&matrix, &x), &dense([1500; 2], entry, &x));
        assert!(error < 1e-4 && matrix.matrix().stats().far_blocks > 0, "kernel {k}: {error:e}");
    }
    let rough = Formula(traits(1, false), |d: Point, value: &mut [f64]| {
        value[0] = f64::from(norm(d) < 1.0)
    });
    // No basis resolves a step, so it is summed directly.
    let matrix = build(&Problem::new(Kernel::Custom(&rough), space, space), &deep(1e-4));
    let exact = dense([1500; 2], |i, j| f64::from(norm(minus(points[i], points[j])) < 1.0), &x);
    assert!(relative(&apply(&matrix, &x), &exact) < 1e-4);
}

#[test]
fn a_strongly_anisotropic_kernel_is_compressed() {
    let points: Vec<Point> =
        cloud(3000, 1).iter().map(|&[x, y, z]| [x, 0.05 * y, 0.2 * z]).collect();
    let formula = |d: Point| laplace([d[0], d[1], 10.0 * d[2]], [0.0; 3]);
    let kernel = Formula(traits(1, false), |d, value: &mut [f64]| value[0] = formula(d));
    let (space, x) = (Space::points(Coordinates::new(&points)), random(3000, 2));
    let matrix = build(&Problem::new(Kernel::Custom(&kernel), space, space), &deep(1e-4));
    let error = relative(
        &apply(&matrix, &x),
        &dense([3000; 2], |i, j| formula(minus(points[i], points[j])), &x),
    );
    assert!(error < 1e-4 && matrix.matrix().stats().far_blocks > 0, "{error:e}");
}

/// Scales that turn triples of charges into quadrupoles make a smooth vector's product cancel, which only
/// the check of the finished matrix sees.
#[test]
fn a_matrix_that_misses_is_refused_or_built_again() {
    let triple = |[x, y, z]: Point| [-0.01, 0.0, 0.01].map(|step| [x, y + step, z]);
    let sources: Vec<Point> = cloud(500, 1).into_iter().flat_map(triple).collect();
    // On both sides, since bodies that lie apart get a margin that would cover the miss.
    let aside = |&[x, y, z]: &Point| [x + 3f64.copysign(y), y, z];
    let targets: Vec<Point> = cloud(600, 2).iter().map(aside).collect();
    let (scale, x) = ([1.0, -2.0, 1.0].repeat(500), smooth(&sources, 1));
    let entry = |i: usize, j: usize| scale[j] * laplace(targets[i], sources[j]);
    let (host, options) = (Entries(entry, false), deep(1e-3));
    for near in [None, Some(&host as &dyn NearEntries)] {
        let [rows, columns] =
            [&targets, &sources].map(|list| Space::points(Coordinates::new(list)));
        let mut problem = Problem::new(Kernel::Laplace, rows, columns.scale(&scale));
        problem.near = near;
        let staged = with_plan(&problem, &options, &Serial, |plan| {
            OwnedMatrix::build(plan, Threads::new(1)?, None)
        });
        assert_eq!(staged.err().map(|error| error.status()), Some(Status::Tolerance));
        let error =
            relative(&apply(&build(&problem, &options), &x), &dense([600, 1500], entry, &x));
        assert!(error < 1e-3, "{error:e}");
    }
}

/// Differences over such a distance are all rounding.
#[test]
fn a_smooth_kernels_gradient_is_accurate_beside_its_sources() {
    let sources = cloud(200, 1);
    let targets: Vec<Point> = sources
        .iter()
        .zip(points_on_sphere(200, 2))
        .map(|(p, n)| [0, 1, 2].map(|a| p[a] + 1e-11 * n[a]))
        .collect();
    let (rows, x) =
        (Space::points(Coordinates::new(&targets)).trace(Trace::Gradient), random(200, 2));
    type Profile = fn(f64) -> [f64; 2];
    let profiles: [Profile; 2] =
        [|r| [(-r * r).exp(), -2.0 * r * (-r * r).exp()], |r| [(-r).exp(), -(-r).exp()]];
    for profile in profiles {
        let kernel =
            Formula(traits(1, false), |d, value: &mut [f64]| value[0] = profile(norm(d))[0]);
        let problem =
            Problem::new(Kernel::Custom(&kernel), rows, Space::points(Coordinates::new(&sources)));
        let entry = |i: usize, j: usize| {
            let d = minus(targets[i / 3], sources[j]);
            profile(norm(d))[1] * d[i % 3] / norm(d)
        };
        let error = relative(
            &apply(&build(&problem, &Options::tolerance(1e-6)), &x),
            &dense([600, 200], entry, &x),
        );
        assert!(error < 1e-6, "{error:e}");
    }
}

#[test]
fn the_preconditioner_does_no_harm() {
    let (points, mesh) = (cloud(1500, 1), Triangles::sphere(14));
    let kernel = Formula(traits(1, false), |d, value: &mut [f64]| value[0] = (-dot(d, d)).exp());
    let (space, noise) = (Space::points(Coordinates::new(&points)), [0.01; 1500]);
    let mut regression = Problem::new(Kernel::Custom(&kernel), space, space);
    regression.diagonal = Some(&noise);
    let collocation =
        Problem::new(Kernel::Laplace, Space::centroids(mesh.mesh()), Space::p0(mesh.mesh()));
    for (problem, b) in
        [(regression, smooth(&points, 1)), (collocation, vec![1.0; mesh.faces.len()])]
    {
        let (matrix, mut solver) = (build(&problem, &Options::tolerance(1e-6)), Solver::default());
        let [with, without] = [true, false].map(|precondition| {
            solver.precondition = precondition;
            matrix.solve(&solver, &b, &mut vec![0.0; b.len()]).unwrap().iterations
        });
        assert!(with <= without + 2, "{with} against {without}");
    }
}

#[test]
fn complex_tensor_kernels_have_all_three_products() {
    let (rows, columns) = (
        cloud(300, 1),
        [cloud(20, 2), cloud(700, 3).iter().map(|p| p.map(|x| 0.2 * x)).collect()].concat(),
    );
    let formula = |d: Point, value: &mut [f64]| {
        (0..8).for_each(|k| value[k] = (1.0 + k as f64 * d[k % 3] / norm(d)) / norm(d))
    };
    let kernel = Formula(traits(2, true), formula);
    let problem = Problem::new(
        Kernel::Custom(&kernel),
        Space::points(Coordinates::new(&rows)),
        Space::points(Coordinates::new(&columns)),
    );
    let (matrix, mut product) = (build(&problem, &deep(1e-2)), Product::default());
    for op in [Op::Plain, Op::Transposed, Op::Adjoint] {
        let (from, to) =
            if op == Op::Plain { (columns.len(), rows.len()) } else { (rows.len(), columns.len()) };
        let (x, mut exact, mut got, mut g) =
            (random(4 * from, 4), vec![0.0; 4 * to], vec![0.0; 4 * to], [0.0; 8]);
        for (i, j) in (0..rows.len()).flat_map(|i| (0..columns.len()).map(move |j| (i, j))) {
            formula(minus(rows[i], columns[j]), &mut g);
            for (k, g) in g.chunks(2).enumerate() {
                let (row, column) = (4 * i + k / 2 * 2, 4 * j + k % 2 * 2);
                let (to, from, b) = if op == Op::Plain {
                    (row, column, g[1])
                } else {
                    (column, row, if op == Op::Adjoint { -g[1] } else { g[1] })
                };
                // Times alpha = i.
                exact[to] -= g[0] * x[from + 1] + b * x[from];
                exact[to + 1] += g[0] * x[from] - b * x[from + 1];
            }
        }
        (product.op, product.alpha) = (op, [0.0, 1.0]);
        matrix.product(&product, &x, &mut got).unwrap();
        assert!(relative(&got, &exact) < 1e-2, "{op:?}: {}", relative(&got, &exact));
        // The approximation is complex-linear too, to rounding.
        product.alpha = [1.0, 0.0];
        matrix
            .product(
                &product,
                &x.chunks(2).flat_map(|z| [-z[1], z[0]]).collect::<Vec<_>>(),
                &mut exact,
            )
            .unwrap();
        assert!(relative(&got, &exact) < 1e-12);
    }
}

#[test]
fn a_custom_kernel_on_elements_equals_the_built_in_one() {
    let mesh = Triangles::sphere(4);
    let kernel = Formula(traits(1, false), |d, value: &mut [f64]| value[0] = laplace(d, [0.0; 3]));
    let (p0, x) = (Space::p0(mesh.mesh()), random(mesh.faces.len(), 1));
    for (rows, trace) in [p0, Space::centroids(mesh.mesh())]
        .into_iter()
        .flat_map(|rows| [(rows, Trace::Value), (rows, Trace::Normal)])
    {
        let [ours, theirs] = [Kernel::Laplace, Kernel::Custom(&kernel)].map(|kernel| {
            apply(
                &build(&Problem::new(kernel, rows, p0.trace(trace)), &Options::tolerance(1e-5)),
                &x,
            )
        });
        assert!(relative(&theirs, &ours) < 1e-5, "{trace:?}: {:e}", relative(&theirs, &ours));
    }
}

#[test]
fn weighted_points_with_mixed_traces_scales_and_added_terms() {
    let mesh = Triangles::sphere_beside_box(9);
    let (n, centroids) = (mesh.faces.len(), mesh.centroids());
    let nodes: Vec<_> =
        (0..n).flat_map(|f| mesh.nodes(f).map(move |(_, x, weight)| (x, weight, f))).collect();
    let (points, weights): (Vec<Point>, Vec<f64>) =
        nodes.iter().map(|node| (node.0, node.1)).unzip();
    let normals: Vec<Point> = nodes.iter().map(|node| mesh.measure(node.2).1).collect();
    let (starts, flags): (Vec<i64>, Vec<i32>) =
        ((0..=n as i64).map(|f| 1 + 7 * f).collect(), (0..n as i32).map(|f| f % 3).collect());
    // The box's triangles are far too large for their seven points, except in these entries.
    let targets: Vec<Point> = centroids.iter().map(|x| x.map(|x| 0.97 * x)).collect();
    let (scales, diagonal, x) = (
        [random(n, 1), random(n, 2)],
        random(n, 3).iter().map(|d| 0.01 * d).collect::<Vec<_>>(),
        random(n, 4),
    );
    let columns = Space::quadrature(
        Coordinates::new(&points),
        &weights,
        Indices::from(&starts[..]).one_based(),
    );
    let columns =
        columns.normals(Coordinates::new(&normals)).trace(Trace::Mixed(&flags)).scale(&scales[1]);
    let mut problem = Problem::new(
        Kernel::Laplace,
        Space::points(Coordinates::new(&targets)).scale(&scales[0]),
        columns,
    );
    problem.diagonal = Some(&diagonal);
    problem.sparse = Some(Sparse {
        rows: [5, 5, 9usize][..].into(),
        columns: [5, 600, 2usize][..].into(),
        values: &[0.5, 2.0, -1.0],
    });
    let entry = |i: usize, j: usize| {
        let term = |q: usize| {
            let d = minus(targets[i], points[q]);
            weights[q]
                * laplace(d, [0.0; 3])
                * if flags[j] != 0 { dot(d, normals[q]) / dot(d, d) } else { 1.0 }
        };
        let sparse = [((5, 5), 0.5), ((5, 600), 2.0), ((9, 2), -1.0), ((i, i), diagonal[i])];
        scales[0][i] * scales[1][j] * (7 * j..7 * j + 7).map(term).sum::<f64>()
            + sparse.iter().filter(|s| s.0 == (i, j)).map(|s| s.1).sum::<f64>()
    };
    let (matrix, mut read) = (build(&problem, &deep(1e-5)), vec![0.0; n]);
    let error = relative(&apply(&matrix, &x), &dense([n; 2], entry, &x));
    assert!(
        error < 1e-5 && (matrix.estimate_error(Some(&x), n).unwrap() / error - 1.0).abs() < 0.01
    );
    matrix.diagonal(&mut read).unwrap();
    assert!(relative(&read, &(0..n).map(|i| entry(i, i)).collect::<Vec<_>>()) < 1e-6);
}

#[test]
fn quadrilaterals_are_constant_or_bilinear() {
    // Trapezoids in a plane, seen from a sheet above them.
    let m = 24;
    let place = |u: f64, v: f64| [u / m as f64 * (1.0 + v / m as f64), v / m as f64, 0.0];
    let vertices: Vec<Point> =
        (0..(m + 1) * (m + 1)).map(|k| place((k % (m + 1)) as f64, (k / (m + 1)) as f64)).collect();
    let quads: Vec<[usize; 4]> =
        (0..m * m).map(|k| k + k / m).map(|v| [v, v + 1, v + m + 2, v + m + 1]).collect();
    let targets: Vec<Point> = vertices.iter().map(|&[x, y, _]| [x, y, 0.2]).collect();
    let (mesh, rows) = (Mesh::new(&vertices, &quads), Space::points(Coordinates::new(&targets)));

    let constant = |i: usize, f: usize| {
        [[0, 1, 2], [0, 2, 3]]
            .map(|half| potential(half.map(|c| vertices[quads[f][c]]), targets[i]))
            .iter()
            .sum::<f64>()
    };
    let x = random(quads.len(), 1);
    let got = apply(&build(&Problem::new(Kernel::Laplace, rows, Space::p0(mesh)), &deep(1e-5)), &x);
    assert!(relative(&got, &dense([targets.len(), x.len()], constant, &x)) < 1e-5);

    let gauss =
        [(0.5 - 0.15f64.sqrt(), 5.0 / 18.0), (0.5, 8.0 / 18.0), (0.5 + 0.15f64.sqrt(), 5.0 / 18.0)];
    let along = |k: usize| {
        gauss
            .into_iter()
            .flat_map(move |(t, w)| [(k as f64 - t, w * (1.0 - t)), (k as f64 + t, w * (1.0 - t))])
            .filter(|p| p.0 > 0.0 && p.0 < m as f64)
    };
    let bilinear = |i: usize, j: usize| -> f64 {
        let nodes = along(j % (m + 1)).flat_map(|u| along(j / (m + 1)).map(move |v| (u, v)));
        nodes
            .map(|((u, a), (v, b))| {
                a * b * (1.0 + v / m as f64) / (m * m) as f64 * laplace(targets[i], place(u, v))
            })
            .sum()
    };
    let (mut problem, entries, x) = (
        Problem::new(Kernel::Laplace, rows, Space::q1(mesh)),
        Entries(bilinear, false),
        random(vertices.len(), 2),
    );
    assert_eq!(
        Plan::workspace_bytes(&problem, &deep(1e-5), 1).unwrap_err().status(),
        Status::Unsupported
    );
    problem.near = Some(&entries);
    let matrix = build(&problem, &deep(1e-5));
    assert!(
        matrix.matrix().stats().far_blocks > 0
            && relative(&apply(&matrix, &x), &dense([x.len(); 2], bilinear, &x)) < 1e-5
    );
}

#[test]
fn faulty_entries_are_named_or_show_in_the_estimate() {
    let points = cloud(800, 1);
    let space = Space::points(Coordinates::new(&points));
    let attempt = |entry: &(dyn Fn(usize, usize) -> f64 + Sync), symmetric: bool| {
        let (mut problem, entries) =
            (Problem::new(Kernel::Laplace, space, space), Entries(entry, symmetric));
        problem.near = Some(&entries);
        OwnedMatrix::new(&problem, &deep(1e-3), Threads::new(2).unwrap(), None)
            .and_then(|matrix| matrix.estimate_error(None, 32))
    };
    let exact = |i: usize, j: usize| laplace(points[i], points[j]);
    assert!(attempt(&exact, true).unwrap() < 1e-3);
    assert!(attempt(&|i, j| -exact(i, j), true).unwrap() > 0.1);
    let error =
        attempt(&|i, j| if (i, j) == (7, 7) { f64::NAN } else { exact(i, j) }, false).unwrap_err();
    assert!(error.status() == Status::NotFinite && error.message().contains("row 7 and column 7"));
    assert_eq!(
        attempt(&|i, j| exact(i, j) * if i < j { 2.0 } else { 1.0 }, true).unwrap_err().status(),
        Status::Kernel
    );
}

/// A large diagonal hides the far field from a random vector.
#[test]
fn the_estimate_sees_a_far_field_of_the_wrong_sign() {
    struct Negated(Vec<Point>);
    impl NearEntries for Negated {
        fn block(&self, rows: &[usize], columns: &[usize], values: &mut [f64]) -> i32 {
            for (k, value) in values.iter_mut().enumerate() {
                let (i, j) = (rows[k % rows.len()], columns[k / rows.len()]);
                *value = if i == j { 500.0 } else { -crate::dense::laplace(self.0[i], self.0[j]) };
            }
            0
        }
    }
    let host = Negated(cloud(3000, 1));
    let space = Space::points(Coordinates::new(&host.0));
    let mut problem = Problem::new(Kernel::Laplace, space, space);
    problem.near = Some(&host);
    let matrix = build(&problem, &crate::deep(1e-3));
    assert!(matrix.estimate_error(Some(&random(3000, 1)), 50).unwrap() < 0.03);
    assert!(matrix.estimate_error(None, 50).unwrap() > 0.1);
}

/// Hosts without an allocator fix these sizes when they compile.
#[test]
fn small_problems_plan_in_the_workspaces_that_the_first_release_took() {
    let plate = Triangles::plate(3);
    let mesh = Mesh::new(&plate.vertices, &plate.faces);
    let points = Space::points(Coordinates::new(&plate.vertices));
    for (space, bytes) in [(points, 100_000), (Space::p0(mesh), 1_000_000)] {
        for kernel in [Kernel::Laplace, Kernel::Helmholtz([2.0, 0.0])] {
            let (problem, mut buffer) =
                (Problem::new(kernel, space, space), Buffer::new(bytes).unwrap());
            let workspace = &mut buffer.memory()[..bytes];
            Plan::new(&problem, &Options::default(), workspace, &Serial).unwrap();
        }
    }
}

/// `make test-cross` also runs this with addresses of 32 bits.
#[test]
fn the_stated_workspace_of_an_even_mesh_will_do_and_is_no_larger_than_the_matrix() {
    let mesh = Triangles::sphere(64);
    let space = Space::p0(mesh.mesh());
    for (kernel, tolerance) in [(Kernel::Laplace, 1e-3), (Kernel::Helmholtz([9.0, 0.0]), 1e-6)] {
        let (problem, options) =
            (Problem::new(kernel, space, space), Options::tolerance(tolerance));
        let stated = Plan::workspace_bytes(&problem, &options, 1).unwrap();
        let mut workspace = Buffer::new(stated).unwrap();
        let plan = Plan::new(&problem, &options, workspace.memory(), &Serial).unwrap();
        assert!(stated <= plan.stats().bytes.total, "{stated}");
    }
}
