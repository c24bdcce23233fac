//! Maxwell's operators: their entries, their jumps, their patterns and their edges.

use crate::common::maxwell::*;
use crate::common::*;
use crate::deep;
use crate::entries::{bempp_mesh, numbers};
use num_complex::Complex64 as Complex;
use std::f64::consts::PI;
use ti_h2::*;

fn complex(x: &[f64]) -> Vec<Complex> {
    x.chunks(2).map(|z| Complex::new(z[0], z[1])).collect()
}

fn doubles(z: impl IntoIterator<Item = Complex>) -> Vec<f64> {
    z.into_iter().flat_map(|z| [z.re, z.im]).collect()
}

/// Bempp tests with n × f, and gives both operators the other sign.
#[test]
fn entries_match_bempp() {
    let data: serde_json::Value =
        serde_json::from_str(include_str!("../data/maxwell.json")).unwrap();
    let (mesh, edges): (_, Vec<usize>) =
        (bempp_mesh(), numbers(&data["edges"]).iter().map(|&k| k as usize).collect());
    let space = Space::edges(mesh.mesh(), edges[..].into());
    for (name, trace) in [("electric", Trace::Value), ("magnetic", Trace::Magnetic)] {
        let matrix = build(
            &Problem::new(Kernel::Maxwell([2.0, 0.0]), space.trace(trace), space),
            &Options::tolerance(1e-8),
        );
        let (n, mut product) = (2 * space.unknowns(), Product::default());
        (product.op, product.vectors, product.alpha) = (Op::Transposed, 8, [-1.0, 0.0]);
        let (units, mut rows): (Vec<f64>, _) =
            ((0..8 * n).map(|k| f64::from(k % n == 2 * (k / n))).collect(), vec![0.0; 8 * n]);
        matrix.product(&product, &units, &mut rows).unwrap();
        assert!(
            relative(&rows, &numbers(&data[name])) < 1e-6,
            "{name}: {:e}",
            relative(&rows, &numbers(&data[name]))
        );
    }
}

#[test]
#[ignore = "slow: `make test-slow`"]
fn problems_of_all_kinds_match_direct_sums() {
    // The last lies beside its columns and just over a mirror, and misses its first check by far.
    let missed: Vec<_> = (0..14)
        .map(|seed| drawn(seed, 800))
        .chain([drawn(76, 1000)])
        .filter(|(_, share)| share.is_nan() || *share > 1.0)
        .collect();
    assert!(missed.is_empty(), "{missed:.2?}");
}

/// Unknowns that stay on levels of waves, and large triangles beside small ones; for eight vectors too.
#[test]
fn each_operator_meets_a_tolerance() {
    let rod = Triangles::block([60, 2, 2], [2.0, 0.1, 0.1])
        .joined(Triangles::plate(1).mapped(|[x, y, _]| [2.0 * x, y, -0.3]));
    for (trace, k) in TRACES.into_iter().zip([[2.0, 0.0], [5.0, 1.0], [-1.0, 0.0], [6.0, 0.0]]) {
        let mut options = Options::tolerance(1e-3);
        options.leaf_size = 40;
        let share = error_share(k, trace, &rod, &options, 24);
        assert!(share <= 1.0, "{trace:?}: {share}");
    }
    let body = Body::new(Triangles::block([90, 1, 1], [2.0, 0.02, 0.02]), "dipoles");
    let problem = Problem::new(
        Kernel::Maxwell([150.0, 0.0]),
        body.space(Trace::Electric),
        body.space(Trace::Electric),
    );
    let matrix = build(&problem, &deep(1e-4));
    assert!(
        matrix.matrix().stats().far_blocks > 0
            && error(&matrix, &problem, Trace::Electric, [&body; 2]) < 1e-4
    );
    let (x, mut y, mut product) = (
        random(16 * body.dipoles.len(), 1),
        vec![0.0; 16 * body.dipoles.len()],
        Product::default(),
    );
    product.vectors = 8;
    matrix.product(&product, &x, &mut y).unwrap();
    assert!(
        relative(&y, &x.chunks(x.len() / 8).flat_map(|x| apply(&matrix, x)).collect::<Vec<_>>())
            < 1e-12
    );
}

/// H at points just off the surface, tested with the edges' functions, is the operator with a jump of ±1/2.
#[test]
fn the_jump_gives_the_limit_from_either_side() {
    let (body, kernel) = (Body::new(Triangles::sphere(2), "edges"), Kernel::Maxwell([1.5, 0.2]));
    let (columns, x) = (body.space(Trace::Electric), body.smooth());
    for (trace, side) in [(Trace::Normal, 1.0), (Trace::Normal, -1.0), (Trace::Magnetic, 1.0)] {
        let tested = |dipole: &Dipole| {
            if trace == Trace::Normal { cross(dipole.moment, dipole.normal) } else { dipole.moment }
        };
        let off =
            |dipole: &Dipole| [0, 1, 2].map(|a| dipole.at[a] + side * 1e-6 * dipole.normal[a]);
        let (points, moments): (Vec<_>, Vec<_>) =
            body.dipoles.iter().map(|dipole| (off(dipole), tested(dipole))).unzip();
        let rows = Space::points(Coordinates::new(&points))
            .normals(Coordinates::new(&moments))
            .trace(Trace::Magnetic);
        let fields = complex(&apply(
            &build(&Problem::new(kernel, rows, columns), &Options::tolerance(1e-5)),
            &x,
        ));
        let mut problem = Problem::new(kernel, body.space(trace), columns);
        problem.jump = 0.5 * side;
        let limit = apply(&build(&problem, &Options::tolerance(1e-5)), &x);
        // Seven points per face do not resolve the logarithm at an edge.
        let miss = relative(&doubles(fields.chunks(14).map(|terms| terms.iter().sum())), &limit);
        assert!(miss < 0.03, "{trace:?} {side}: {miss}");
    }
}

#[test]
fn patterns_are_the_fields_far_away_and_test_with_plane_waves() {
    let (body, k, directions) =
        (Body::new(Triangles::sphere(4), "edges"), 2.0, points_on_sphere(5, 1));
    let (far, x) = (
        directions.iter().map(|d| d.map(|c| 1e6 * c)).collect::<Vec<_>>(),
        random(2 * body.space(Trace::Electric).unknowns(), 2),
    );
    let matrix = |rows, columns| {
        build(&Problem::new(Kernel::Maxwell([k, 0.0]), rows, columns), &Options::tolerance(1e-6))
    };
    let pattern = Space::directions(Coordinates::new(&directions));
    for trace in [Trace::Electric, Trace::Magnetic] {
        let fields = apply(
            &matrix(
                Space::points(Coordinates::new(&far)).trace(trace),
                body.space(Trace::Electric),
            ),
            &x,
        );
        let scaled = doubles(
            complex(&fields).iter().map(|z| z * 1e6 * direct::exp(Complex::new(0.0, -1e6 * k))),
        );
        assert!(
            relative(
                &apply(&matrix(pattern.trace(trace), body.space(Trace::Electric)), &x),
                &scaled
            ) < 2e-5
        );
    }
    // The wave E = p e^(ik d·x), H = d × E, along minus the first direction.
    let (d, mut product) = (directions[0].map(|c| -c), Product::default());
    let (p, mut b) = (cross(d, [0.0, 0.0, 1.0]), x.clone());
    (product.op, product.alpha) = (Op::Transposed, [0.0, -4.0 * PI / k]);
    let sources = [doubles(p.map(Complex::from)), vec![0.0; 24]].concat();
    matrix(pattern.trace(Trace::Electric), body.space(TRACES[3]))
        .product(&product, &sources, &mut b)
        .unwrap();
    let tested = |y: &Dipole| {
        let electric = Complex::new(COMBINED[0], COMBINED[1]) * dot(y.moment, p);
        (electric + dot(y.moment, cross(y.normal, cross(d, p))))
            * direct::exp(Complex::new(0.0, k * dot(d, y.at)))
    };
    assert!(
        relative(&b, &doubles(body.dipoles.chunks(14).map(|terms| terms.iter().map(tested).sum())))
            < 1e-5
    );
}

/// Half functions carry the current into a mirror, and a junction has two currents.
#[test]
fn the_hosts_own_edges_cross_mirrors_and_junctions() {
    let (whole, kernel) =
        (Triangles::plate(4).mapped(|[x, y, _]| [x, 0.0, y]), Kernel::Maxwell([3.0, 0.0]));
    let below = whole.clone().mapped(|[x, y, z]| [x, y, -z]);
    let (both, count) = (whole.clone().joined(below), whole.faces.len());
    let crossing = |edge: &&[usize; 4]| edge[2] < count && edge[3] >= count;
    let all = both.edges().unwrap();
    let full: Vec<usize> = all.as_chunks().0.iter().filter(crossing).flatten().copied().collect();
    let halves: Vec<usize> =
        full.chunks(4).flat_map(|edge| [edge[0], edge[1], edge[2], edge[2]]).collect();
    let (half, x) = (Space::edges(whole.mesh(), halves[..].into()), random(8, 1));
    let mut problem = Problem::new(kernel, half, half);
    problem.mirrors = &[Mirror { normal: [0.0, 0.0, 1.0], offset: 0.0, coefficient: [-1.0, 0.0] }];
    let full = Space::edges(both.mesh(), full[..].into());
    let twice: Vec<f64> =
        apply(&build(&problem, &Options::tolerance(1e-6)), &x).iter().map(|y| 2.0 * y).collect();
    assert!(
        relative(
            &twice,
            &apply(&build(&Problem::new(kernel, full, full), &Options::tolerance(1e-6)), &x)
        ) < 1e-5
    );

    let fin = Triangles {
        vertices: vec![
            [0.0; 3],
            [1.0, 0.0, 0.0],
            [0.0, 1.0, 0.0],
            [0.0, 0.0, 1.0],
            [0.0, -1.0, 0.2],
        ],
        faces: vec![[0, 1, 2], [0, 1, 3], [0, 1, 4]],
    };
    assert!(
        fin.edges()
            .unwrap_err()
            .message()
            .contains("between vertices 0 and 1, counted from 0, has 3 faces")
    );
    // A current around the three faces is none at all.
    let around = [0usize, 1, 0, 1, 0, 1, 1, 2, 0, 1, 2, 0];
    let space = Space::edges(fin.mesh(), around[..].into());
    let matrix = build(&Problem::new(kernel, space, space), &Options::tolerance(1e-6));
    assert!(
        length(&apply(&matrix, &[1.0, 0.0].repeat(3))) < 1e-5 * length(&apply(&matrix, &x[..6]))
    );
}

#[test]
fn bad_edges_and_traces_are_named() {
    let (mesh, maxwell) = (Triangles::sphere(1), Kernel::Maxwell([1.0, 0.0]));
    let good = mesh.edges().unwrap();
    let refusal = |kernel, rows, columns| {
        Plan::workspace_bytes(&Problem::new(kernel, rows, columns), &Options::default(), 1)
            .unwrap_err()
            .to_string()
    };
    let (beyond, apart) = ([good[0], good[1], 0, 8], [good[0], good[0], good[2], good[3]]);
    let [space, beyond, apart, short] = [&good[..], &beyond, &apart, &good[..5]]
        .map(|edges| Space::edges(mesh.mesh(), edges.into()));
    assert_eq!(space.unknowns(), 12);
    assert!(refusal(maxwell, space, beyond).contains("index 3 of edge 0"));
    assert!(refusal(maxwell, apart, space).contains("no side of face"));
    assert!(refusal(maxwell, short, space).contains("not four per edge"));
    assert!(refusal(maxwell, space, space.trace(Trace::Magnetic)).contains("columns.trace"));
    assert!(refusal(maxwell, space, Space::p0(mesh.mesh())).contains("takes edges"));
    assert!(refusal(Kernel::Laplace, space, space).contains("and no other"));
    assert!(refusal(Kernel::Maxwell([0.0; 2]), space, space).contains("must not be 0"));
}
