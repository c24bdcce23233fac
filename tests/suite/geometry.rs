//! Graded, thin and messy meshes, and the mesh checks.

use crate::common::trouble::*;
use crate::common::*;
use crate::dense::single_layer_row;
use crate::{deep, seeded};
use proptest::prelude::*;
use ti_h2::*;

proptest! {
    #![proptest_config(seeded(1))]

    #[test]
    #[ignore = "slow: `make test-slow`"]
    fn the_single_layer_meets_its_tolerance(t in 0.0..1.0, digits in 3..5) {
        let tolerance = 0.1f64.powi(digits);
        for (kind, mesh) in (0..KINDS).map(|kind| (kind, trouble(kind, t))) {
            let (space, n) = (Space::p0(mesh.mesh()), mesh.faces.len());
            let matrix = build(&Problem::new(Kernel::Laplace, space, space), &deep(tolerance));
            let rows: Vec<usize> = (0..16).map(|k| (k * 618_034 + 1) % n).collect();
            let dense: Vec<_> = rows.iter().map(|&i| single_layer_row(&mesh, i, 0.1 * tolerance)).collect();
            for x in [random(n, 1), smooth(&mesh.centroids(), 1)] {
                let (y, exact) = (apply(&matrix, &x), dense.iter().map(|row| row.iter().zip(&x).map(|(a, x)| a * x).sum()));
                let sampled = relative(&rows.iter().map(|&i| y[i]).collect::<Vec<_>>(), &exact.collect::<Vec<_>>());
                prop_assert!(sampled <= tolerance, "kind {kind}: {} of the tolerance", sampled / tolerance);
            }
        }
    }

    /// The double layer of a constant is -1/2 on any closed surface. Each row is tested by itself,
    /// so the smallest elements count as much as the largest.
    #[test]
    fn the_double_layer_sees_half_of_all_directions(t in 0.0..1.0, digits in 3..5) {
        let tolerance = 0.1f64.powi(digits);
        for (kind, mesh) in (0..KINDS).map(|kind| (kind, trouble(kind, t))) {
            let (p0, p1) = (Space::p0(mesh.mesh()), Space::p1(mesh.mesh()));
            let ones = vec![1.0; mesh.faces.len()];
            for (rows, columns, sizes) in [(p0, p1, &mesh.areas()), (Space::centroids(mesh.mesh()), p0, &ones)] {
                let matrix = build(&Problem::new(Kernel::Laplace, rows, columns.trace(Trace::Normal)), &deep(tolerance));
                let angles: Vec<f64> = apply(&matrix, &vec![1.0; columns.unknowns()]).iter().zip(sizes).map(|(y, size)| -2.0 * y / size).collect();
                prop_assert!(relative(&angles, &ones) <= tolerance, "kind {kind}: {} of the tolerance", relative(&angles, &ones) / tolerance);
            }
        }
    }
}

#[test]
fn scaling_and_moving_change_only_what_rounding_must() {
    let mesh = Triangles::graded_cube(12, 10.0).tilted(0.5);
    let x = random(mesh.faces.len(), 1);
    for (trace, power) in [(Trace::Value, 3), (Trace::Normal, 2)] {
        let product = |scale: f64, shift: f64| {
            let mesh = mesh.clone().mapped(|p| p.map(|x| scale * x + shift));
            let space = Space::p0(mesh.mesh());
            let matrix =
                build(&Problem::new(Kernel::Laplace, space, space.trace(trace)), &deep(1e-3));
            assert!(matrix.matrix().stats().far_blocks > 0);
            apply(&matrix, &x).iter().map(|y| y / scale.powi(power)).collect::<Vec<_>>()
        };
        let original = product(1.0, 0.0);
        // A power of two changes no rounding at all. Other changes may tip a choice of rank or rule.
        for (scale, shift, bound) in [
            (2f64.powi(-30), 0.0, 1e-9),
            (2f64.powi(30), 0.0, 1e-9),
            (1e-9, 0.0, 5e-4),
            (1e9, 0.0, 5e-4),
            (1.0, 3.5e6, 5e-4),
        ] {
            let change = relative(&product(scale, shift), &original);
            assert!(change < bound, "{trace:?} {scale} {shift}: {change:e}");
        }
    }
}

#[test]
fn one_large_element_does_not_spoil_the_far_field() {
    let bytes = |mesh: Triangles| {
        let space = Space::p0(mesh.mesh());
        with_plan(
            &Problem::new(Kernel::Laplace, space, space),
            &Options::tolerance(1e-3),
            &Serial,
            |plan| Ok(plan.stats().bytes.total),
        )
        .unwrap() as f64
    };
    assert!(bytes(Triangles::sphere_beside_box(48)) < 1.3 * bytes(Triangles::sphere(48)));
}

/// The norm of a product hardly sees the small elements, or the points without a twin. A solve does.
#[test]
fn each_unknown_of_an_uneven_problem_keeps_its_potential() {
    let (mesh, mut points) = (Triangles::graded_cube(6, 1000.0).tilted(0.4), cloud(2000, 3));
    points.extend(cloud(40, 3).iter().map(|point| point.map(|x| x + 1e-7)));
    for space in [Space::p0(mesh.mesh()), Space::points(Coordinates::new(&points))] {
        let product = |tolerance| {
            let mut options = Options::tolerance(tolerance);
            options.near_field = NearField::Stored;
            let matrix = build(&Problem::new(Kernel::Laplace, space, space), &options);
            apply(&matrix, &vec![1.0; space.unknowns()])
        };
        let exact = product(1e-8);
        for tolerance in [1e-3, 1e-4] {
            let worst = product(tolerance)
                .iter()
                .zip(&exact)
                .map(|(got, exact)| (got / exact - 1.0).abs())
                .fold(0.0, f64::max);
            assert!(worst < tolerance, "{tolerance}: {worst:e}");
        }
    }
}

#[test]
fn the_preconditioner_keeps_iterations_low_on_a_graded_mesh() {
    let mesh = Triangles::graded_cube(20, 100.0);
    let (space, areas, mut solver) = (Space::p0(mesh.mesh()), mesh.areas(), Solver::default());
    let (matrix, mut density) = (
        build(&Problem::new(Kernel::Laplace, space, space), &Options::tolerance(1e-5)),
        areas.clone(),
    );
    let iterations = matrix.solve(&solver, &areas, &mut density).unwrap().iterations;
    // A cube's capacitance is 0.660678 times its side.
    let capacitance =
        density.iter().zip(&areas).map(|(q, a)| q * a).sum::<f64>() / (8.0 * std::f64::consts::PI);
    assert!((capacitance - 0.660678).abs() < 5e-5 && iterations < 60, "{capacitance} {iterations}");
    (solver.precondition, solver.max_iterations) = (false, 3 * iterations);
    assert_eq!(
        matrix.solve(&solver, &areas, &mut density).unwrap_err().reached().unwrap().0,
        3 * iterations
    );
}

fn check(mesh: &Triangles) -> (MeshReport, Vec<u8>) {
    let (mut flags, mut workspace) =
        (vec![9; mesh.faces.len()], Buffer::new(check_mesh_bytes(&mesh.mesh())).unwrap());
    (check_mesh(&mesh.mesh(), Some(&mut flags), workspace.memory()).unwrap(), flags)
}

#[test]
fn mesh_checks_find_each_defect() {
    let counts = |r: MeshReport| {
        [
            r.zero_area,
            r.duplicates,
            r.open_edges,
            r.nonmanifold_edges,
            r.misoriented_edges,
            r.components,
            r.unorientable,
            r.flipped,
        ]
    };
    let cube = Triangles::block([1; 3], [2.0; 3]);
    let (sound, _) = check(&torn(&cube, usize::MAX));
    assert_eq!((sound.zero_area, sound.open_edges), (0, 9));
    let (sound, _) = check(&cube);
    assert_eq!((counts(sound), sound.area), ([0, 0, 0, 0, 0, 1, 0, 0], 24.0));
    assert!((sound.volume - 8.0).abs() < 1e-12);
    assert_eq!(
        counts(check(&cube.clone().mapped(|[x, y, z]| [-x, y, z])).0),
        [0, 0, 0, 0, 0, 1, 0, 12]
    );
    assert_eq!(counts(check(&Triangles::plate(2)).0), [0, 0, 8, 0, 0, 1, 0, 0]);

    let mut messy = cube.clone();
    messy.faces[0].swap(0, 1);
    messy.faces.extend([[0, 0, 1], cube.faces[3]]);
    let (report, flags) = check(&messy);
    assert_eq!(counts(report), [1, 1, 0, 0, 3, 1, 0, 1]);
    assert_eq!(
        [flags[0], flags[1], flags[12], flags[13]],
        [MeshReport::FLIPPED, 0, MeshReport::ZERO_AREA, MeshReport::DUPLICATE]
    );

    let touching = cube.clone().joined(cube.clone().mapped(|[x, y, z]| [x + 2.0, y + 2.0, z]));
    assert_eq!(check(&touching).0.nonmanifold_edges, 1);
    // The wall of a cavity should face into it.
    let (hollow, _) = check(
        &cube.clone().joined(Triangles::block([1; 3], [1.0; 3]).mapped(|p| p.map(|x| x + 0.5))),
    );
    assert!(hollow.flipped == 12 && (hollow.volume - 7.0).abs() < 1e-12);
    let shifted = |size: f64, k: usize| {
        Triangles::block([1; 3], [size; 3]).mapped(|[x, y, z]| {
            [
                x + (k % 7) as f64 * 3.0 - 0.5 * size,
                y + (k / 7) as f64 * 3.0 - 0.5 * size,
                z - 0.5 * size,
            ]
        })
    };
    let (shells, _) =
        check(&(0..40).fold(Triangles::default(), |all, k| {
            all.joined(shifted(2.0, k)).joined(shifted(1.0, k))
        }));
    assert!(shells.flipped == 40 * 12 && (shells.volume - 280.0).abs() < 1e-9);
    let moebius = Triangles {
        vertices: cloud(5, 1),
        faces: (0..5).map(|k| [k, (k + 1) % 5, (k + 2) % 5]).collect(),
    };
    assert_eq!(check(&moebius).0.unorientable, 1);
}

#[test]
fn flipped_faces_are_counted_where_normals_matter() {
    let mut mesh = trouble::torn(&Triangles::sphere(30), usize::MAX);
    [40, 4095, 7000].into_iter().for_each(|f| mesh.faces[f].swap(0, 1));
    let p0 = Space::p0(mesh.mesh());
    let count = |columns| {
        build(&Problem::new(Kernel::Laplace, p0, columns), &Options::tolerance(1e-2))
            .matrix()
            .stats()
            .misoriented_edges
    };
    assert_eq!([count(p0), count(p0.trace(Trace::Normal))], [0, 9]);
}

/// So many that several tasks make and apply them, and their ends fall amid rows.
#[test]
fn a_jump_adds_the_mass_matrix_of_a_large_mesh() {
    let mesh = Triangles::sphere(30);
    let (rows, hats) = (Space::p0(mesh.mesh()), Space::p1(mesh.mesh()).trace(Trace::Normal));
    for (kernel, parts) in [(Kernel::Laplace, 1), (Kernel::Helmholtz([1.0, 0.0]), 2)] {
        let x = random(parts * mesh.vertices.len(), 1);
        let [without, with] = [0.0, 3.0].map(|jump| {
            let mut problem = Problem::new(kernel, rows, hats);
            problem.jump = jump;
            apply(&build(&problem, &Options::tolerance(1e-3)), &x)
        });
        let (areas, added) = (mesh.areas(), with.iter().zip(without).map(|(a, b)| a - b));
        let exact = (0..with.len()).map(|k| {
            areas[k / parts]
                * mesh.faces[k / parts].iter().map(|v| x[v * parts + k % parts]).sum::<f64>()
        });
        assert!(relative(&added.collect::<Vec<_>>(), &exact.collect::<Vec<_>>()) < 1e-4);
    }
}

/// Its two faces share cells or lie in two layers, as the mesh gets finer than its thickness.
#[test]
fn a_thin_plate_keeps_its_near_field_under_refinement() {
    let per_row = [50, 64, 80, 100, 125].map(|m| {
        let mesh = Triangles::block([m, m, 1], [1.0, 1.0, 0.02]);
        let problem = Problem::new(Kernel::Laplace, Space::p0(mesh.mesh()), Space::p0(mesh.mesh()));
        let stats =
            with_plan(&problem, &Options::tolerance(1e-4), &Serial, |plan| Ok(plan.stats()));
        stats.unwrap().near_entries / mesh.faces.len()
    });
    assert!(per_row.iter().all(|&entries| entries < 2 * per_row[0]), "{per_row:?}");
}

/// The small body alone would stay dense. Its levels pay only because the needles around it meet it through their bases.
#[test]
fn needles_around_a_small_body_are_worth_a_deep_tree() {
    let body =
        Triangles::block([12; 3], [0.03; 3]).mapped(|[x, y, z]| [x + 0.3, y + 0.35, z + 0.4]);
    let mesh = Triangles::block([1, 120, 1], [1.0; 3]).joined(body);
    let (space, n) = (Space::p0(mesh.mesh()), mesh.faces.len() as f64);
    let matrix = build(&Problem::new(Kernel::Laplace, space, space), &Options::tolerance(1e-4));
    // A dense triangle takes three bytes per entry.
    let share = matrix.matrix().stats().bytes.total as f64 / (1.5 * n * n);
    assert!(share < 0.8, "{share}");
}

/// Eight times the bodies would take eight times the entries per body if they all counted as near.
#[test]
fn many_small_bodies_take_work_in_proportion_to_their_number() {
    let [few, many] = [8, 16].map(|m| {
        let mesh = Triangles::swarm(m);
        let problem = Problem::new(Kernel::Laplace, Space::p0(mesh.mesh()), Space::p0(mesh.mesh()));
        let stats =
            with_plan(&problem, &Options::tolerance(1e-3), &Serial, |plan| Ok(plan.stats()))
                .unwrap();
        [stats.near_entries, stats.far_blocks, stats.bytes.total].map(|count| count / (m * m * m))
    });
    assert!((0..3).all(|k| many[k] < 2 * few[k]), "{few:?} {many:?}");
}
