//! Polygons and assemblies whose surfaces are known.

use super::*;
use crate::shapes::{area_vector, between, plus};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

fn mended(faces: impl IntoIterator<Item = Vec<Point>>) -> (Triangles, Labels) {
    let mut polygons = Polygons::default();
    faces.into_iter().for_each(|face| polygons.push_points(face));
    mend(polygons, true, &drop).unwrap()
}

fn block(low: Point, high: Point, m: usize) -> Vec<Vec<Point>> {
    let mesh = Triangles::grid_box([m; 3], |axis, t| between(low, high, t)[axis]);
    (0..mesh.faces.len()).map(|f| mesh.corners(f).into()).collect()
}

fn clusters(labels: &Labels) -> usize {
    labels.faces.iter().map(|face| face.cluster).collect::<std::collections::HashSet<_>>().len()
}

#[test]
fn polygons_keep_their_area_and_their_side() {
    let flat = |corners: &[[f64; 2]]| corners.iter().map(|&[x, y]| [x, y, 0.0]).collect::<Vec<_>>();
    let ell = flat(&[[2.0, 1.0], [1.0, 1.0], [1.0, 2.0], [0.0, 2.0], [0.0, 0.0], [2.0, 0.0]]);
    let (outer, hole) = (
        [[0.0, 0.0], [3.0, 0.0], [3.0, 3.0], [0.0, 3.0], [0.0, 0.0]],
        [[1.0, 1.0], [1.0, 2.0], [2.0, 2.0], [2.0, 1.0], [1.0, 1.0]],
    );
    let disc: Vec<Point> = (0..512)
        .map(|k| (f64::from(k) * std::f64::consts::TAU / 512.0).sin_cos())
        .map(|(y, x)| [x, y, 0.0])
        .collect();
    for polygon in [ell, flat(&[outer, hole].concat()), disc] {
        let (exact, (mesh, labels)) = (area_vector(&polygon)[2], mended([polygon]));
        assert!((labels.defects.area / exact - 1.0).abs() < 1e-12);
        for f in 0..mesh.faces.len() {
            let longest = contact::sides(&mesh.corners(f))
                .map(|[a, b]| norm(minus(a, b)))
                .fold(0.0, f64::max);
            assert!(mesh.measure(f).1[2] == 1.0 && mesh.measure(f).0 > 0.04 * longest * longest);
        }
    }
}

#[test]
fn a_shell_hides_nothing_while_it_holds_a_conductor() {
    let (shell, post) = (block([0.0; 3], [4.0; 3], 1), block([1.0, 1.0, 0.0], [2.0; 3], 1));
    let (_, solid) = mended([shell.clone(), post.clone()].concat());
    let (_, hollow) = mended([shell, post, block([2.5; 3], [3.5; 3], 1)].concat());
    assert!((solid.defects.area - 96.0).abs() < 1e-9 && clusters(&solid) == 1);
    assert!((hollow.defects.area - 111.0).abs() < 1e-9 && clusters(&hollow) == 2);
}

#[test]
fn sheets_on_sheets_count_once() {
    let sheet = |x: f64, side: f64| {
        vec![[x, x, 0.0], [x + side, x, 0.0], [x + side, x + side, 0.0], [x, x + side, 0.0]]
    };
    let back = |face: Vec<Point>| face.into_iter().rev().collect();
    for (faces, area) in [
        ([sheet(0.0, 4.0), back(sheet(0.0, 4.0))], 16.0),
        ([sheet(3.9, 0.2), sheet(0.0, 4.0)], 16.03),
    ] {
        assert!((mended(faces).1.defects.area - area).abs() < 1e-9);
    }
}

/// Crossed at an angle, two square bars of side 2 each lose their part of the other's surface.
#[test]
fn slanted_bodies_are_cut_where_they_cross() {
    let (sine, cosine) = 1f64.sin_cos();
    let bar = |height: f64| block([-9.0, -1.0, -height], [9.0, 1.0, height], 3);
    let turned = bar(2.0).into_iter().map(|face| {
        face.iter().map(|&[x, y, z]| [cosine * x - sine * y, sine * x + cosine * y, z]).collect()
    });
    let area = mended(bar(1.0).into_iter().chain(turned)).1.defects.area;
    assert!((area - (152.0 + 232.0 - 24.0 / sine)).abs() < 1e-9, "{area}");
}

proptest! {
    #![proptest_config(Config { cases: 400, rng_seed: RngSeed::Fixed(2026), failure_persistence: None, ..Config::default() })]

    /// Blocks of a lattice all hold its middle cell or touch that, so their union's area is a count of squares.
    #[test]
    fn the_union_of_blocks_has_its_area(
        blocks in prop::collection::vec((prop::array::uniform3((0..4i32, 2..6i32)), 1..4usize), 2..5),
        angle in prop::option::of(0.0..3.0f64),
    ) {
        let spans: Vec<[[i32; 2]; 3]> = blocks.iter().map(|(axes, _)| axes.map(|(low, high)| [low, high.max(low + 1)])).chain([[[2, 3]; 3]]).collect();
        let solid = |at: [i32; 3]| spans.iter().any(|span| (0..3).all(|a| (span[a][0]..span[a][1]).contains(&at[a])));
        let cells = (0..343).map(|k| [k % 7 - 1, k / 7 % 7 - 1, k / 49 - 1]);
        let walls = |at: [i32; 3]| (0..3).filter(|&a| solid(at) != solid(std::array::from_fn(|b| at[b] + i32::from(a == b)))).count();
        let exact = cells.map(walls).sum::<usize>() as f64;
        // Turned, moved and rounded, as in a binary STL file.
        let place = |[x, y, z]: Point| angle.map(f64::sin_cos).map_or([x, y, z], |(s, c)| {
            plus([c * x - s * y, c * (s * x + c * y) - s * z, s * (s * x + c * y) + c * z], [7.0; 3]).map(|x| f64::from(x as f32))
        });
        let faces = spans.iter().zip(blocks.iter().map(|block| block.1).chain([1]))
            .flat_map(|(span, m)| block(span.map(|ends| ends[0].into()), span.map(|ends| ends[1].into()), m));
        let (mut mesh, labels) = mended(faces.map(|face| face.into_iter().map(place).collect()));
        prop_assert!((labels.defects.area / exact - 1.0).abs() < 1e-4, "{} {exact}", labels.defects.area);
        prop_assert_eq!(clusters(&labels), 1);
        prop_assert!(angle.is_some() || bound_a_body(&mut mesh, &labels.defects).is_ok());
    }
}
