//! A quick tolerance sweep. `cargo bench -- sweep` is the full one.

use crate::common::sweep::*;
use crate::common::*;
use ti_h2::*;

/// Runs all cases, so that a failure shows how far it reaches.
fn assert_within(shares: impl Iterator<Item = (String, f64)>) {
    let missed: Vec<_> = shares.filter(|(_, share)| *share > 1.0).collect();
    assert!(missed.is_empty(), "{missed:.2?}");
}

#[test]
fn laplace_meets_each_tolerance_on_each_body() {
    let bodies = bodies(1500);
    let cases = bodies
        .iter()
        .flat_map(|body| [1e-2, 1e-4, 1e-7].map(|tolerance| (body, tolerance)))
        .chain([(&bodies[2], 1e-10)]);
    assert_within(cases.map(|((name, mesh, operator), tolerance)| {
        let mut options = Options::tolerance(tolerance);
        options.leaf_size = 24;
        (format!("{name} {tolerance}"), spatial(Kernel::Laplace, operator, mesh, &options, 64))
    }));
}

#[test]
fn each_kernel_and_operator_meets_a_tolerance() {
    // A long body, so that few levels and offsets give it a far field.
    let mesh = Triangles::block([70, 2, 2], [2.0, 0.1, 0.1])
        .mapped(|[x, y, z]| [x, y + 0.05 * (3.0 * x).sin(), z]);
    let operators =
        ["points", "single", "double", "adjoint", "collocated single", "collocated double"];
    let cases = KERNELS.iter().flat_map(|kernel| {
        let tensor = matches!(kernel.1, Kernel::Kelvin { .. } | Kernel::Stokes(_));
        let own: &[&str] = if tensor {
            &["collocated hypersingular", "stress", "pressure"]
        } else {
            &["hypersingular"]
        };
        operators.iter().chain(own).map(move |operator| (kernel, operator))
    });
    let options = Options::tolerance(1e-2);
    let shares = cases.map(|((name, kernel), operator)| {
        (format!("{name} {operator}"), spatial(*kernel, operator, &mesh, &options, 16))
    });
    assert_within(shares.chain([("sum".to_owned(), sum(&mesh, &options, 16))]));
}

proptest::proptest! {
    #![proptest_config(proptest::test_runner::Config { max_shrink_iters: 0, ..crate::seeded(20) })]

    #[test]
    #[ignore = "slow: `make test-slow`"]
    fn problems_of_all_kinds_match_direct_sums(seed in 0..1_000_000u64) {
        let problem = problems::Drawn::new(seed, 1500);
        let share = problem.error_share();
        proptest::prop_assert!(share.as_ref().is_ok_and(|&share| share <= 1.0), "{}: {share:?}", problem.name);
    }
}

/// Products that are small by chance between distant bodies, and mixed traces beside an odd mirror.
#[test]
#[ignore = "slow: `make test-slow`"]
fn separate_bodies_match_direct_sums() {
    assert_within([11, 221, 330, 1285].into_iter().map(|seed| {
        let problem = problems::Drawn::new(seed, 1200 + 700 * (seed as usize % 5));
        (problem.name.clone(), problem.error_share().unwrap())
    }));
}

/// Its faces see each other edge on. A rule's error rises and falls between whole digits.
#[test]
fn a_double_layer_of_constants_meets_every_tolerance_on_a_sphere() {
    let mesh = Triangles::sphere(14);
    let (p0, x) = (Space::p0(mesh.mesh()), random(mesh.faces.len(), 3));
    let problem = Problem::new(Kernel::Laplace, p0, p0.trace(Trace::Normal));
    let product = |tolerance: f64| {
        let mut options = Options::tolerance(tolerance);
        options.leaf_size = x.len();
        apply(&build(&problem, &options), &x)
    };
    let exact = product(1e-10);
    assert_within([1e-4, 5e-5, 3e-5, 2e-5, 5e-7, 1e-7].into_iter().map(|tolerance| {
        (format!("{tolerance:e}"), relative(&product(tolerance), &exact) / tolerance)
    }));
}

/// Three levels of whole cells, whose couplings are scaled copies of one level's. Stress falls faster than the kernel.
#[test]
fn levels_that_copy_their_couplings_meet_the_tolerance() {
    let mesh = Triangles::sphere(30);
    let cases = [
        (Kernel::Laplace, "points", 1e-6),
        (KERNELS[4].1, "points", 1e-3),
        (Kernel::Stokes(1.0), "stress", 1e-2),
    ];
    assert_within(cases.into_iter().map(|(kernel, operator, tolerance)| {
        let mut options = Options::tolerance(tolerance);
        options.leaf_size = 16;
        (format!("{operator} {tolerance}"), spatial(kernel, operator, &mesh, &options, 64))
    }));
}

/// A fiftieth of its rows hold most of the error.
#[test]
fn errors_that_crowd_into_few_rows_meet_the_tolerance() {
    let problem = problems::Drawn::new(1751, 1900);
    assert_within([(problem.name.clone(), problem.error_share().unwrap())].into_iter());
}

/// Its one basis would have 700 functions, and take longer than the entries that it saves.
#[test]
fn a_small_matrix_with_many_digits_stays_dense() {
    let mesh = Triangles::sphere(20);
    let p0 = Space::p0(mesh.mesh());
    let far_blocks = |tolerance: f64| {
        let (problem, options) =
            (Problem::new(Kernel::Yukawa(10.0), p0, p0), Options::tolerance(tolerance));
        with_plan(&problem, &options, &Serial, |plan| Ok(plan.stats().far_blocks)).unwrap()
    };
    assert!(far_blocks(1e-9) == 0 && far_blocks(1e-3) > 0);
}

/// Bodies of two sizes need many levels. With their tables it would be over twice the size of the dense matrix.
#[test]
fn tables_that_outweigh_a_dense_matrix_are_not_made() {
    let small = Triangles::sphere(20).mapped(|[x, y, z]| [0.1 * x + 1.2, 0.1 * y, 0.1 * z]);
    let mesh = Triangles::sphere(20).joined(small);
    let hats = Space::p1(mesh.mesh()).trace(ti_h2::Trace::Normal);
    let problem = Problem::new(Kernel::Helmholtz([1.5, 0.0]), hats, hats);
    let stats = with_plan(&problem, &Options::tolerance(1e-5), &Serial, |plan| Ok(plan.stats()));
    assert_eq!(stats.unwrap().far_blocks, 0);
}

/// Its longest elements would stay in leaves of plane waves, where each product takes all their nodes in all directions.
#[test]
fn a_small_graded_matrix_multiplies_about_as_cheaply_as_a_dense_one() {
    let mesh = Triangles::graded_cube(12, 100.0);
    let (p0, hats) = (Space::p0(mesh.mesh()), Space::p1(mesh.mesh()).trace(ti_h2::Trace::Normal));
    let problem = Problem::new(Kernel::Helmholtz([8.0, 0.0]), p0, hats);
    let stats = with_plan(&problem, &Options::tolerance(1e-3), &Serial, |plan| Ok(plan.stats()));
    let (flops, dense) = (stats.unwrap().flops as f64, 8 * p0.unknowns() * hats.unknowns());
    assert!(flops < 3.0 * dense as f64, "{flops} {dense}");
}

/// A dense matrix shows the quadrature alone.
#[test]
#[ignore = "slow: `make test-slow`"]
fn each_kernel_is_integrated_to_the_tightest_tolerances() {
    let mesh = Triangles::sphere(9);
    let p0 = Space::p0(mesh.mesh());
    let cases =
        KERNELS.iter().flat_map(|kernel| [1e-8, 1e-10].map(|tolerance| (kernel, tolerance)));
    assert_within(cases.map(|((name, kernel), tolerance)| {
        let mut options = Options::tolerance(tolerance);
        options.leaf_size = mesh.faces.len();
        let error = build(&Problem::new(*kernel, p0, p0), &options).estimate_error(None, 32);
        (format!("{name} {tolerance}"), error.unwrap() / tolerance)
    }));
}

#[test]
fn the_stated_workspace_suffices_and_is_no_larger_than_the_matrix() {
    let mesh = Triangles::sphere(40);
    let space = Space::p0(mesh.mesh());
    for (k, tolerance) in [(0, 1e-2), (0, 1e-7), (1, 1e-4), (3, 1e-4), (4, 1e-3)] {
        let (problem, options) =
            (Problem::new(KERNELS[k].1, space, space), Options::tolerance(tolerance));
        let stated = Plan::workspace_bytes(&problem, &options, 2).unwrap();
        let (mut workspace, threads) = (Buffer::new(stated).unwrap(), Threads::new(2).unwrap());
        let size = Plan::new(&problem, &options, workspace.memory(), &threads)
            .unwrap()
            .stats()
            .bytes
            .total;
        assert!(stated <= size + (32 << 20), "{}: {stated} for {size}", KERNELS[k].0);
    }
}

#[test]
fn the_stated_workspace_suffices_for_edges_and_sums() {
    let body = maxwell::Body::new(Triangles::sphere(32).mapped(|p| p.map(|x| x + 1.0)), "edges");
    let (edges, p0) = (body.space(Trace::Electric), Space::p0(body.mesh.mesh()));
    let terms = [0, 1, 3].map(|k| Term::new(KERNELS[k].1).reflected([0.0, 0.0, k as f64], 0.0));
    let tractions =
        [Space::centroids(body.mesh.mesh()), p0].map(|space| space.trace(Trace::Normal));
    for problem in [
        Problem::new(Kernel::Maxwell([4.0, 0.0]), edges, edges),
        Problem::new(Kernel::Maxwell([12.0, 0.0]), edges.trace(Trace::Combined([1.0, 0.0])), edges),
        Problem::sum(&terms, p0, p0),
        Problem::new(KERNELS[4].1, tractions[0], tractions[1]),
    ] {
        let (options, threads) = (Options::tolerance(1e-3), Threads::new(2).unwrap());
        let stated = Plan::workspace_bytes(&problem, &options, 2).unwrap();
        Plan::new(&problem, &options, Buffer::new(stated).unwrap().memory(), &threads).unwrap();
    }
}

#[test]
fn a_larger_workspace_never_fails() {
    let points = cloud(3000, 1);
    let (space, mut options) = (Space::points(Coordinates::new(&points)), Options::tolerance(1e-4));
    options.leaf_size = 8;
    let (problem, threads) =
        (Problem::new(Kernel::Laplace, space, space), Threads::new(4).unwrap());
    let fits = |step: i32| {
        let mut workspace = Buffer::new((5e5 * 1.1f64.powi(step)) as usize).unwrap();
        Plan::new(&problem, &options, workspace.memory(), &threads).is_ok()
    };
    let outcomes: Vec<bool> = (0..40).map(fits).collect();
    assert!(outcomes.is_sorted() && !outcomes[0] && outcomes[39], "{outcomes:?}");
}

#[test]
fn tables_are_made_only_where_they_pay() {
    let has_far_field = |n: usize, tolerance: f64| {
        let points = points_on_sphere(n, 1);
        let space = Space::points(Coordinates::new(&points));
        let problem = Problem::new(Kernel::Laplace, space, space);
        with_plan(&problem, &Options::tolerance(tolerance), &Serial, |plan| {
            Ok(plan.stats().far_blocks > 0)
        })
        .unwrap()
    };
    assert!(!has_far_field(500, 1e-3) && !has_far_field(4000, 1e-10) && has_far_field(8000, 1e-3));
}

/// Tables are shared between reflections and swaps only where a kernel and its boxes have them.
#[test]
#[ignore = "slow: `make test-slow`"]
fn kernels_and_boxes_with_fewer_symmetries_meet_their_tolerance() {
    struct Skewed([f64; 4]);
    impl Skewed {
        fn at(&self, [x, y, z]: Point) -> f64 {
            let [a, b, c, drift] = self.0;
            let square = x * x + a * y * y + b * z * z + c * x * y;
            if square > 0.0 { (1.0 + drift * z / square.sqrt()) / square.sqrt() } else { 0.0 }
        }
    }
    impl CustomKernel for Skewed {
        fn traits(&self) -> KernelTraits {
            KernelTraits::default()
        }

        fn evaluate(&self, x: &[Point], y: &[Point], values: &mut [f64]) -> i32 {
            values
                .iter_mut()
                .enumerate()
                .for_each(|(k, value)| *value = self.at(minus(x[k], y[k])));
            0
        }
    }
    let kernels =
        [[1.0, 1.0, 0.0, 0.0], [1.0, 2.0, 0.0, 0.0], [1.0, 1.0, 0.0, 0.5], [1.5, 2.0, 0.7, 0.3]]
            .map(Skewed);
    for (kernel, thickness) in
        kernels.iter().flat_map(|kernel| [1.0, 0.03, 0.0].map(|thickness| (kernel, thickness)))
    {
        let points: Vec<Point> =
            cloud(1500, 1).iter().map(|&[x, y, z]| [x, y, thickness * z]).collect();
        let (space, mut options) =
            (Space::points(Coordinates::new(&points)), Options::tolerance(1e-4));
        options.leaf_size = 12;
        let (matrix, x) = (
            build(&Problem::new(Kernel::Custom(kernel), space, space), &options),
            smooth(&points, 1),
        );
        let row =
            |&p: &Point| points.iter().zip(&x).map(|(&q, x)| kernel.at(minus(p, q)) * x).sum();
        let miss = relative(&apply(&matrix, &x), &points.iter().map(row).collect::<Vec<f64>>());
        assert!(
            matrix.matrix().stats().far_blocks > 0 && miss < 1e-4,
            "{:?} {thickness}: {miss:e}",
            kernel.0
        );
    }
}

#[test]
fn planar_kernels_meet_each_tolerance() {
    let operators =
        ["points", "single", "double", "collocated single", "collocated double", "hypersingular"];
    let cases = [0.0, 20.0].into_iter().flat_map(|k| {
        operators
            .into_iter()
            .flat_map(move |operator| [1e-3, 1e-8].map(|tolerance| (k, operator, tolerance)))
    });
    assert_within(cases.map(|(k, operator, tolerance)| {
        let kernel = if k == 0.0 { Kernel::Laplace } else { Kernel::Helmholtz([k, 0.0]) };
        (
            format!("{k} {operator} {tolerance}"),
            planar(kernel, operator, 1000, &Options::tolerance(tolerance), 32),
        )
    }));
}

/// The root can be twice as wide as the body, and the first far cells half as wide.
#[test]
fn helmholtz_works_wherever_the_cells_fall() {
    let kernel = Kernel::Helmholtz([0.99 * 6.0 * std::f64::consts::TAU, 0.0]);
    let cases = [2100, 2500, 3000, 3500]
        .into_iter()
        .flat_map(|n| [1e-4, 1e-10].map(|tolerance| (n, tolerance)));
    assert_within(cases.map(|(n, tolerance)| {
        (
            format!("{n} {tolerance}"),
            planar(kernel, "points", n, &Options::tolerance(tolerance), 32),
        )
    }));
}

#[test]
fn neither_distant_targets_nor_unused_vertices_count_as_wavelengths() {
    let (mut mesh, kernel) = (Triangles::sphere(8), Kernel::Helmholtz([3.0, 0.0]));
    let targets: Vec<Point> =
        points_on_sphere(300, 1).iter().map(|p| p.map(|x| 200.0 * x)).collect();
    let mut product = |stray: bool| {
        mesh.vertices.extend(stray.then_some([1e4, 0.0, 0.0]));
        let problem =
            Problem::new(kernel, Space::points(Coordinates::new(&targets)), Space::p0(mesh.mesh()));
        let own = Problem::new(kernel, problem.columns, problem.columns);
        [problem, own].map(|problem| {
            apply(&build(&problem, &crate::deep(1e-4)), &[1.0, 0.0].repeat(mesh.faces.len()))
        })
    };
    let ([far, own], [_, beside_stray]) = (product(false), product(true));
    assert_eq!(own, beside_stray);
    // An even density on the unit sphere radiates sin(k)/k e^(ikr)/r, up to the facets.
    assert!(far.chunks(2).all(|u| (200.0 * length(u) - 3f64.sin() / 3.0).abs() < 0.01));
}

#[test]
fn helmholtz_reaches_eight_wavelengths() {
    let points = trouble::scattered(1, 4000, 1);
    let (space, k) = (Space::points(Coordinates::new(&points)), 8.0 * std::f64::consts::PI);
    let (x, options) = (random(2 * points.len(), 1), Options::tolerance(1e-4));
    let matrix = build(&Problem::new(Kernel::Helmholtz([k, 0.0]), space, space), &options);
    assert!(matrix.matrix().stats().far_blocks > 1000);
    let row = |&p: &Point| {
        points.iter().zip(x.chunks(2)).fold([0.0; 2], |[a, b], (&q, x)| {
            let ((sin, cos), size) =
                ((k * norm(minus(p, q))).sin_cos(), crate::dense::laplace(p, q));
            [a + size * (cos * x[0] - sin * x[1]), b + size * (cos * x[1] + sin * x[0])]
        })
    };
    assert!(
        relative(
            &apply(&matrix, &x)[..600],
            &points[..300].iter().flat_map(row).collect::<Vec<_>>()
        ) < 1e-4
    );
}
