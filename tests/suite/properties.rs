//! Properties of the engine, on generated point sets.

use crate::common::*;
use crate::dense::point_sum;
use crate::{deep, seeded};
use proptest::prelude::*;
use ti_h2::*;

fn points(most: usize) -> impl Strategy<Value = Vec<Point>> {
    (0..5usize, 0..most, any::<u32>())
        .prop_map(|(style, n, seed)| trouble::scattered(style, n, seed.into()))
}

fn options() -> impl Strategy<Value = Options> {
    let fixed = (1..4usize, 0.8..4.0, 0..10usize).prop_map(|(degree, eta, level)| {
        let mut fixed = Fixed::new(degree);
        (fixed.eta, fixed.max_level) = (eta, Some(level));
        Options::fixed(fixed)
    });
    (prop_oneof![fixed, (2..4).prop_map(|digits| deep(0.1f64.powi(digits)))], any::<bool>())
        .prop_map(|(mut options, stored)| {
            options.near_field = if stored { NearField::Stored } else { NearField::Recomputed };
            options
        })
}

/// A point sum; without columns, a symmetric one.
fn problem<'a>(rows: &'a [Point], columns: &'a Option<Vec<Point>>) -> Problem<'a, 'static> {
    let space = |points| Space::points(Coordinates::new(points));
    Problem::new(Kernel::Laplace, space(rows), space(columns.as_deref().unwrap_or(rows)))
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn blocks_partition_the_matrix(rows in points(700), columns in proptest::option::of(points(700)), options in options()) {
        let problem = problem(&rows, &columns);
        let (n, mut counts) = (problem.columns.unknowns(), vec![0; rows.len() * problem.columns.unknowns()]);
        let mut cover = |block: Block| block.rows.for_each(|i| block.columns.clone().for_each(|j| counts[i * n + j] += 1));
        with_plan(&problem, &options, &Serial, |plan| plan.blocks(&mut cover)).unwrap();
        prop_assert!(counts.iter().all(|&count| count == 1));
    }

    #[test]
    fn the_transpose_is_the_adjoint(rows in points(900), columns in proptest::option::of(points(900)), options in options()) {
        let matrix = build(&problem(&rows, &columns), &options);
        let [m, n] = matrix.matrix().shape();
        let (x, y, mut back, mut product) = (random(n, 1), random(m, 2), vec![f64::NAN; n], Product::default());
        product.op = Op::Transposed;
        matrix.product(&product, &y, &mut back).unwrap();
        let (ahead, inner) = (apply(&matrix, &x), |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>());
        prop_assert!((inner(&ahead, &y) - inner(&x, &back)).abs() <= 1e-12 * length(&ahead) * length(&y));
    }

    #[test]
    fn the_stated_sizes_suffice_exactly(rows in points(900), columns in proptest::option::of(points(900)), options in options()) {
        let (problem, threads) = (problem(&rows, &columns), Threads::new(2).unwrap());
        let mut workspace = Buffer::new(Plan::workspace_bytes(&problem, &options, 2).unwrap()).unwrap();
        let mut plan = Plan::new(&problem, &options, workspace.memory(), &threads).unwrap();
        let (bytes, scratch_bytes) = (plan.stats().bytes.total, plan.scratch_bytes(1, 2).unwrap());
        let (mut arena, mut scratch) = (Buffer::new(bytes).unwrap(), Buffer::new(scratch_bytes).unwrap());
        let short = plan.build(&mut arena.memory()[..bytes - 1], &threads, None).err().unwrap();
        prop_assert_eq!((short.status(), short.bytes_needed()), (Status::ShortArena, bytes));
        let matrix = plan.build(arena.memory(), &threads, None).unwrap();
        drop(workspace);
        let (x, mut y) = (random(matrix.shape()[1], 1), vec![0.0; rows.len()]);
        let short = matrix.product(&Product::default(), &x, &mut y, &mut scratch.memory()[..scratch_bytes - 1], &threads).unwrap_err();
        prop_assert_eq!(short.bytes_needed(), scratch_bytes);
        matrix.product(&Product::default(), &x, &mut y, scratch.memory(), &threads).unwrap();
        prop_assert_eq!(y, apply(&OwnedMatrix::new(&problem, &options, Threads::new(1).unwrap(), None).unwrap(), &x));
    }

    #[test]
    fn the_tolerance_holds_for_any_points(rows in points(1500), columns in proptest::option::of(points(1500)), digits in 2..6) {
        let (tolerance, sources) = (0.1f64.powi(digits), columns.as_ref().unwrap_or(&rows));
        let matrix = build(&problem(&rows, &columns), &deep(tolerance));
        for x in [random(sources.len(), 3), smooth(sources, 1)] {
            let (got, exact) = (apply(&matrix, &x), point_sum(&rows, sources, &x));
            prop_assert!(got == exact || relative(&got, &exact) <= tolerance, "{} of {tolerance}", relative(&got, &exact) / tolerance);
        }
    }

    #[test]
    fn many_vectors_are_each_a_product(rows in points(600), columns in proptest::option::of(points(600)), options in options(), vectors in 0..40usize) {
        let matrix = build(&problem(&rows, &columns), &options);
        let ([m, n], mut product) = (matrix.matrix().shape(), Product::default());
        (product.alpha[0], product.beta[0], product.vectors, product.strides) = (-2.0, 0.5, vectors, [n + 3, m + 1]);
        let (x, before) = (random(vectors * (n + 3), 1), random(vectors * (m + 1), 2));
        let mut y = before.clone();
        matrix.product(&product, &x, &mut y).unwrap();
        for ((x, y), before) in x.chunks(n + 3).zip(y.chunks(m + 1)).zip(before.chunks(m + 1)) {
            let exact: Vec<f64> = apply(&matrix, x).iter().zip(before).map(|(ax, y)| 0.5 * y - 2.0 * ax).chain([before[m]]).collect();
            prop_assert!(relative(y, &exact) < 1e-13);
        }
    }
}

proptest! {
    #![proptest_config(seeded(4))]

    #[test]
    fn the_error_falls_exponentially_with_the_degree(seed: u32, planar: bool) {
        let (rows, columns) = (cloud(500, seed.into()), cloud(400, 1 << 31));
        let flat = [&rows, &columns].map(|points| points.iter().map(|&[x, y, _]| [x, y]).collect::<Vec<_>>());
        let x = random(columns.len(), 5);
        let logarithms = |p: &[f64; 2]| flat[1].iter().zip(&x).map(|(q, x)| -x * (p[0] - q[0]).hypot(p[1] - q[1]).ln() / std::f64::consts::TAU).sum();
        let exact = if planar { flat[0].iter().map(logarithms).collect() } else { point_sum(&rows, &columns, &x) };
        let [rows, columns] = if planar { flat.each_ref().map(|p| Coordinates::new(p)) } else { [&rows, &columns].map(|p| Coordinates::new(p)) };
        let errors = [1, 2, 3, 4, 5].map(|degree| {
            let mut fixed = Fixed::new(degree);
            fixed.max_level = Some(6);
            relative(&apply(&build(&Problem::new(Kernel::Laplace, Space::points(rows), Space::points(columns)), &Options::fixed(fixed)), &x), &exact)
        });
        prop_assert!(errors[0] < 0.1 && errors.windows(2).all(|pair| pair[1] < pair[0] / 4.0), "{errors:?}");
    }

    /// With fixed parameters all paths make the same choices. With a tolerance, rounding can
    /// change a pivot, and they agree only as far as each is accurate.
    #[test]
    fn every_simd_path_matches_the_plain_one(angle in 0.0..1.0) {
        let mesh = Triangles::cuboid(5).tilted(angle);
        let (p0, p1, mut fixed) = (Space::p0(mesh.mesh()), Space::p1(mesh.mesh()).trace(Trace::Normal), Fixed::new(2));
        (fixed.max_level, fixed.eta, fixed.regular_order, fixed.singular_order) = (Some(9), 8.0, 2, 2);
        for (kernel, columns) in [(Kernel::Laplace, p0), (Kernel::Helmholtz([2.0, 0.3]), p1), (Kernel::Stokes(1.0), p0)] {
            for (mut options, bound) in [(Options::fixed(fixed), 1e-12), (deep(1e-2), 1e-2)] {
                let mut product = |simd| {
                    options.simd = simd;
                    let matrix = OwnedMatrix::new(&Problem::new(kernel, p0, columns), &options, Threads::new(1)?, None)?;
                    Ok::<_, Error>(apply(&matrix, &random(columns.unknowns() * matrix.matrix().doubles(), 1)))
                };
                let plain = product(Simd::Portable).unwrap();
                for simd in [Simd::Avx2, Simd::Avx512, Simd::Neon] {
                    match product(simd) {
                        Ok(y) => prop_assert!(relative(&y, &plain) < bound, "{simd:?}: {:e}", relative(&y, &plain)),
                        Err(error) => prop_assert_eq!(error.status(), Status::Unsupported),
                    }
                }
            }
        }
    }
}

/// Askew, the two edges of such a face have a cross product of rounding errors if that is fused.
#[test]
fn faces_with_two_equal_corners_add_nothing_on_any_path() {
    let sound = Triangles::sphere(4).tilted(0.7);
    let mut mesh = Triangles::sphere(4).tilted(0.7);
    for &[a, b, _] in &sound.faces[..5] {
        mesh.faces.extend([[a, b, b], [a, a, b], [a, b, a]]);
    }
    for simd in [Simd::Portable, Simd::Auto] {
        let [wanted, got] = [&sound, &mesh].map(|mesh| {
            let (p0, mut options) = (Space::p0(mesh.mesh()), Options::tolerance(1e-8));
            options.simd = simd;
            let matrix = build(&Problem::new(Kernel::Laplace, p0, p0), &options);
            apply(&matrix, &vec![1.0; mesh.faces.len()])
        });
        let (rows, rest) = got.split_at(wanted.len());
        assert!(relative(rows, &wanted) < 2e-8 && rest == [0.0; 15]);
    }
}

#[test]
fn results_are_the_same_to_the_bit_on_any_number_of_threads() {
    let mesh = Triangles::sphere_beside_box(36);
    let (p0, x) = (Space::p0(mesh.mesh()), random(mesh.faces.len(), 1));
    for rows in [p0, Space::centroids(mesh.mesh())] {
        let results = [1, 2, 5].map(|threads| {
            let matrix = OwnedMatrix::new(
                &Problem::new(Kernel::Laplace, rows, p0),
                &Options::tolerance(1e-3),
                Threads::new(threads).unwrap(),
                None,
            )
            .unwrap();
            let (y, mut solution, mut solver) = (apply(&matrix, &x), x.clone(), Solver::default());
            solver.tolerance = 1e-3;
            matrix.solve(&solver, &y, &mut solution).unwrap();
            (y, solution)
        });
        assert!(results[0] == results[1] && results[0] == results[2]);
    }
}

/// Stored matrices interleave the vectors, and recomputed points keep nodes for their leaves.
#[test]
#[ignore = "slow: `make test-slow`"]
fn every_kind_of_entry_gives_one_product_in_every_layout() {
    let mesh =
        Triangles::block([40, 2, 2], [2.0, 0.1, 0.1]).joined(Triangles::block([1; 3], [-0.3; 3]));
    let (p0, points) = (Space::p0(mesh.mesh()), Space::centroids(mesh.mesh()));
    let cases = [
        (Kernel::Laplace, points.trace(Trace::Normal), p0),
        (Kernel::Helmholtz([3.0, 0.0]), points, points.trace(Trace::Combined([0.5, -2.0]))),
        (Kernel::Stokes(1.0), points, points.trace(Trace::Normal)),
    ];
    let cases = cases.into_iter().zip([Op::Plain, Op::Adjoint, Op::Transposed]);
    // Entries are stored in two bytes, and in three.
    let roundings = [(1e-2, 5e-5), (9e-5, 1e-5)];
    for (((kernel, rows, columns), op), (tolerance, rounding)) in
        cases.flat_map(|case| roundings.map(|rounding| (case, rounding)))
    {
        let [stored, recomputed] = [NearField::Stored, NearField::Recomputed].map(|near_field| {
            let (mut options, mut product) = (deep(tolerance), Product::default());
            (options.near_field, product.op) = (near_field, op);
            let matrix = build(&Problem::new(kernel, rows, columns), &options);
            assert!(matrix.matrix().stats().far_blocks > 0);
            let len = mesh.faces.len() * matrix.matrix().doubles();
            let (x, mut each) = (random(8 * len, 1), vec![0.0; 8 * len]);
            let mut all = each.clone();
            for (x, y) in x.chunks(len).zip(each.chunks_mut(len)) {
                matrix.product(&product, x, y).unwrap();
            }
            product.vectors = 8;
            matrix.product(&product, &x, &mut all).unwrap();
            assert!(relative(&all, &each) < 1e-13, "{op:?} {near_field:?}");
            all
        });
        assert!(
            relative(&recomputed, &stored) < rounding,
            "{op:?}: {:e}",
            relative(&recomputed, &stored)
        );
    }
}

#[test]
fn sizes_zero_and_one_and_coincident_points_work() {
    let mut fixed = Fixed::new(5);
    fixed.max_level = Some(60);
    for (m, n, options) in [(0, 0), (0, 1), (1, 0), (1, 1), (900, 700)]
        .into_iter()
        .flat_map(|(m, n)| [Options::default(), Options::fixed(fixed)].map(|o| (m, n, o)))
    {
        for source in [[1.0, 2.0, 3.0], [1.0, 2.0, 5.0]] {
            let (rows, columns) = (vec![[1.0, 2.0, 3.0]; m], Some(vec![source; n]));
            let exact = point_sum(&rows, columns.as_ref().unwrap(), &vec![1.0; n]);
            let got = apply(&build(&problem(&rows, &columns), &options), &vec![1.0; n]);
            assert!(got == exact || relative(&got, &exact) < 1e-4, "{m} {n} {options:?}");
        }
    }
    let (nothing, flat) = (
        Triangles::default(),
        Triangles {
            vertices: vec![[0.0; 3], [1.0; 3], [2.0; 3], [5.0; 3]],
            faces: vec![[0, 1, 2], [1, 1, 1]],
        },
    );
    for space in [&nothing, &flat]
        .into_iter()
        .flat_map(|mesh| [Space::p0(mesh.mesh()), Space::p1(mesh.mesh()).trace(Trace::Normal)])
    {
        let (matrix, zeros) = (
            build(&Problem::new(Kernel::Laplace, space, space), &Options::default()),
            vec![0.0; space.unknowns()],
        );
        assert_eq!(apply(&matrix, &vec![1.0; zeros.len()]), zeros);
        assert_eq!(
            matrix.solve(&Solver::default(), &zeros, &mut zeros.clone()).unwrap().iterations,
            0
        );
        assert_eq!(
            matrix.solve(&Solver::default(), &vec![1.0; zeros.len()], &mut zeros.clone()).is_err(),
            !zeros.is_empty()
        );
    }
}

#[test]
fn a_short_workspace_names_a_size_that_leads_to_success() {
    let (points, mut bytes) = (cloud(2000, 1), 0);
    for start in [0, 64, 40_000, 400_000, 1_000_000] {
        bytes = match Plan::new(
            &problem(&points, &None),
            &deep(1e-3),
            Buffer::new(start).unwrap().memory(),
            &Serial,
        ) {
            Err(error) if error.status() == Status::ShortArena => error.bytes_needed(),
            _ => panic!("{start} bytes should be short"),
        };
    }
    assert!(
        Plan::new(
            &problem(&points, &None),
            &deep(1e-3),
            Buffer::new(bytes).unwrap().memory(),
            &Serial
        )
        .is_ok()
    );
}

/// Many workers share the sorting of a large cluster, and the targets of a task.
#[test]
fn a_large_cloud_has_the_same_bits_on_many_threads() {
    let (n, mut options) = (100_000, Options::tolerance(1e-2));
    let (numbers, x) = (random(3 * n, 5), random(n, 6));
    let cloud: Vec<[f64; 3]> =
        numbers.as_chunks().0.iter().map(|&[x, y, z]| [x * x * x, y, 0.1 * z]).collect();
    let space = Space::points(Coordinates::new(&cloud));
    options.products = 1;
    let results = [1, 5, 40].map(|threads| {
        let (problem, threads) =
            (Problem::new(Kernel::Laplace, space, space), Threads::new(threads).unwrap());
        apply(&OwnedMatrix::new(&problem, &options, threads, None).unwrap(), &x)
    });
    assert!(results[0] == results[1] && results[0] == results[2]);
}

/// Workers check pieces of the input in any order.
#[test]
fn the_first_of_many_bad_items_is_named_on_any_number_of_threads() {
    let (mut points, mut mesh) = (cloud(30_000, 1), Triangles::sphere(64));
    for i in [9000, 9001, 20_000, 29_999] {
        (points[i][1], mesh.faces[i][2]) = (f64::NAN, 1 << 30);
    }
    let spaces = [
        (Space::points(Coordinates::new(&points)), "coordinate 1 of point 9000,"),
        (Space::p0(mesh.mesh()), "corner 2 of face 9000,"),
    ];
    for ((space, cause), threads) in spaces.into_iter().flat_map(|case| [(case, 1), (case, 5)]) {
        let (problem, threads) =
            (Problem::new(Kernel::Laplace, space, space), Threads::new(threads).unwrap());
        let error = Plan::new(&problem, &Options::default(), &mut [], &threads).err().unwrap();
        assert!(error.to_string().contains(cause), "{error}");
    }
}
