//! Properties of trees and couplings that the public interface does not show.

use crate::basis::{Basis, Coupling, FarField, LowRank, Node, Symmetry, magnitude};
use crate::kernel::{Elastic, Helmholtz, KernelFunction, Laplace, MAX_PLANES, Points, Response};
use crate::linalg::{Point, Side, Sides, noise};
use crate::memory::Arena;
use crate::parallel::Team;
use crate::simd::{Isa, Lanes, Triple};
use crate::tree::{Bounds, Located, Offset, Shape, Tree};
use crate::{Buffer, Serial, Simd};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use std::vec::Vec;

#[derive(Debug)]
struct Boxes(Vec<(Point, Bounds)>);

impl Located for Boxes {
    fn len(&self) -> usize {
        self.0.len()
    }

    fn locate(&self, i: usize) -> (Point, Bounds) {
        self.0[i]
    }
}

/// Supports of all sizes below `largest`.
fn boxes(largest: f64) -> impl Strategy<Value = Boxes> {
    let one = move |(at, reach, size): ([f64; 3], [f64; 3], f64)| {
        let (point, size) = (Point(at), largest * size.powi(6));
        (point, Bounds { low: point - Point(reach) * size, high: point + Point([size; 3]) })
    };
    let items = (prop::array::uniform3(-1.0..1.0), prop::array::uniform3(0.0..1.0), 0.0..1.0);
    prop::collection::vec(items.prop_map(one), 200..600).prop_map(Boxes)
}

proptest! {
    #![proptest_config(Config { cases: 16, rng_seed: RngSeed::Fixed(2026), failure_persistence: None, ..Config::default() })]

    #[test]
    fn supports_lie_in_their_boxes(rows in boxes(0.5), columns in boxes(0.05), adaptive: bool) {
        let shape = if adaptive { Shape::Adaptive { leaf_size: 2.0, overhang: 0.25, direct: 0, waves: None, separation: 1, stretch: 1.0, walls: [None; 3] } } else { Shape::Uniform { max_level: 10, eta: 2.0 } };
        let mut buffer = Buffer::new(1 << 26).unwrap();
        let tree = Tree::new(Sides::new(&rows, &columns), false, shape, 3, Team::new(&Serial), &mut Arena::new(buffer.memory(), "test").unwrap()).unwrap();
        prop_assert!(tree.levels.len() > 2);
        for (l, level) in tree.levels.iter().enumerate() {
            for (side, space) in Side::BOTH.into_iter().zip([&rows, &columns]) {
                let Bounds { low, high } = level.sides[side].support;
                prop_assert!(!adaptive || l == 0 || low.max_norm().max(high.max_norm()) <= 0.750001 * level.grid.width[0]);
                for (cluster, i) in level.sides[side].clusters.iter().flat_map(|c| tree.order[side][c.start..c.end].iter().map(move |&i| (c, i))) {
                    let centre = Point::from_fn(|a| level.grid.origin[a] + (cluster.position[a] as f64 + 0.5) * level.grid.width[a]);
                    let (point, support) = (space.0[i].0 - centre, space.0[i].1.shifted(centre * -1.0));
                    prop_assert!((0..3).all(|a| point[a].abs() <= 0.5 * level.grid.width[a] + 1e-14));
                    prop_assert!((0..3).all(|a| support.low[a] >= low[a] - 1e-14 && support.high[a] <= high[a] + 1e-14));
                }
            }
        }
    }

    #[test]
    fn a_shared_coupling_equals_the_blocks_own(rows in boxes(0.05), columns in boxes(0.02), eta in 1.0..4.0) {
        let (mut buffer, isa, kernel) = (Buffer::new(1 << 26).unwrap(), Isa::new(Simd::Auto).unwrap(), Laplace::default());
        let mut arena = Arena::new(buffer.memory(), "test").unwrap();
        let tree = Tree::new(Sides::new(&rows, &columns), false, Shape::Uniform { max_level: 8, eta }, 3, Team::new(&Serial), &mut arena).unwrap();
        let mut blocks = Vec::new();
        for (l, level) in tree.levels.iter().enumerate() {
            (0..level.sides.rows.clusters.len()).for_each(|t| tree.far(l, Side::Rows, t, |s| blocks.push((level, Sides::new(t, s)))));
        }
        prop_assert!(blocks.len() > 100);
        for (level, pair) in blocks.into_iter().step_by(37) {
            let bases = level.sides.map(|layer| Basis::interpolation(layer.support, 3, 1));
            let clusters = Sides::from_fn(|side| &level.sides[side].clusters[pair[side]]);
            let (shift, mut arena) = (Offset::new(clusters.rows, clusters.columns).shift(&level.grid), arena.scope());
            let shared = Coupling { isa, kernel: &kernel, bases: bases.each_ref() }.full(shift, &mut arena).unwrap();
            // The Chebyshev points of degree 1 in the block's own two boxes.
            let node = |side: Side, nu: usize| Point::from_fn(|a| {
                let (support, sign) = (level.sides[side].support, 1.0 - 2.0 * (nu >> (2 - a) & 1) as f64);
                level.grid.origin[a] + (clusters[side].position[a] as f64 + 0.5) * level.grid.width[a] + support.centre()[a] + sign * support.extent()[a] / 8f64.sqrt()
            });
            for (nu, mu) in (0..64).map(|k| (k / 8, k % 8)) {
                let own = 0.25 / core::f64::consts::PI / (node(Side::Rows, nu) - node(Side::Columns, mu)).norm();
                prop_assert!((shared.row(nu)[mu] / own - 1.0).abs() < 1e-13);
            }
        }
    }
}

/// Each offset's coupling comes from that of its class, and with the bases gives the kernel.
#[test]
fn turned_factors_give_the_kernel() {
    let isa = Isa::new(Simd::Auto).unwrap();
    let wave = Helmholtz { wavenumber: 3.0.into(), coarse: false };
    let elastic =
        |response| Elastic { shear_modulus: 0.5, poisson_ratio: 0.3, response, adjoint: false };
    let (kelvin, stress) = (elastic(Response::Displacement), elastic(Response::Stress));
    let (mut buffer, cell) =
        (Buffer::new(1 << 27).unwrap(), Bounds::around(Point::ZERO, Point([0.5; 3])));
    let place = |k: usize| Point::from_fn(|a| 0.5 * noise(3 * k + a));
    for kernel in [&Laplace::default() as &dyn KernelFunction, &wave, &kelvin, &stress] {
        let mut arena = Arena::new(buffer.memory(), "test").unwrap();
        let (mut supports, scale, tolerance) =
            (Sides::both(cell), magnitude(isa, kernel, 2.0), 1e-4);
        let symmetry = Symmetry::find(isa, kernel, 1.0, 8.0, &mut supports);
        let (side, one_sided) = (Side::Rows, tolerance);
        let field = FarField {
            isa,
            kernel,
            side,
            symmetry,
            width: 1.0,
            supports,
            derivatives: false,
            separation: 1.0,
            reach: 8.0,
            scale,
            tolerance,
            one_sided,
        };
        let basis = field.reduce(&mut arena).unwrap();
        let (coupling, width) =
            (Coupling { isa, kernel, bases: Sides::both(&basis) }, basis.width());
        let mut values = std::vec![0.0; 64 * width];
        let nodes = |k: usize, emit: &mut dyn FnMut(Node)| {
            emit(Node { point: place(k), value: 1.0, ..Node::default() })
        };
        basis.leaf(isa, &nodes, false, &mut values, &mut arena).unwrap();
        for offset in [[0, 0, -2], [2, -1, 0], [-1, 3, -2], [2, 1, -3], [-3, 3, 3]] {
            let (arena, (class, turn)) = (&mut arena.scope(), symmetry.class_of(offset));
            assert!(class.is_sorted() && class[0] >= 0);
            let factors =
                coupling.factors(Point(class.map(|c| c as f64)), scale * tolerance, arena).unwrap();
            let LowRank { rank, lens, factors } =
                coupling.turned(&factors, turn.swap, arena).unwrap();
            let signs = Sides::from_fn(|side| coupling.signs(side, turn.flips, arena).unwrap());
            let factors = Sides::new(factors, &factors[rank * lens.rows..]);
            let half = |side: Side, k: usize, component: usize, point: usize| -> f64 {
                let own = component * width..lens[side].min((component + 1) * width);
                own.map(|i| {
                    factors[side][k * lens[side] + i]
                        * signs[side][i]
                        * values[point * width + i % width]
                })
                .sum()
            };
            let (mut miss, mut exact) = (0.0, [Lanes::ZERO; MAX_PLANES]);
            for point in 0..32 {
                let d = Point(offset.map(|c| c as f64)) + place(point) - place(32 + point);
                kernel.table(
                    isa,
                    Points::plain(&[Triple::splat(d.0)]),
                    Points::plain(&[Triple::ZERO]),
                    &mut exact,
                );
                for term in kernel.pattern().terms() {
                    let parts = (0..rank).map(|k| {
                        half(Side::Rows, k, term.row, point)
                            * half(Side::Columns, k, term.column, 32 + point)
                    });
                    miss +=
                        (parts.sum::<f64>() - term.sign * exact[term.plane].0[0]).powi(2) / 32.0;
                }
            }
            // Two bases and the factors each err by the tolerance, the nearest offsets by more.
            assert!(miss.sqrt() < 6.0 * scale * tolerance, "{offset:?}: {:e}", miss.sqrt() / scale);
        }
    }
}
