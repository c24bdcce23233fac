//! Properties of trees and couplings that the public interface does not show.

use crate::basis::{Basis, Coupling, FarField};
use crate::kernel::{Helmholtz, KernelFunction, Laplace};
use crate::linalg::{Complex, Point, Side, Sides};
use crate::memory::Arena;
use crate::parallel::Team;
use crate::simd::Isa;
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
        let shape = if adaptive { Shape::Adaptive { leaf_size: 2.0, overhang: 0.25, direct: 0, widest: f64::INFINITY, stretch: 1.0 } } else { Shape::Uniform { max_level: 10, eta: 2.0 } };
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
        let (mut buffer, isa, kernel) = (Buffer::new(1 << 26).unwrap(), Isa::new(Simd::Auto).unwrap(), Laplace { coarse: false });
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

/// Against S = T g(skeleton + shift, skeleton) Tᵀ, formed in full.
#[test]
fn sampled_factors_meet_their_bound() {
    let isa = Isa::new(Simd::Auto).unwrap();
    let wave =
        Helmholtz { wavenumber: 3.0.into(), factors: Sides::both(Complex::ONE), coarse: false };
    let (mut buffer, cell) =
        (Buffer::new(1 << 27).unwrap(), Bounds::around(Point::ZERO, Point([0.5; 3])));
    for kernel in [&Laplace { coarse: false } as &dyn KernelFunction, &wave] {
        let mut arena = Arena::new(buffer.memory(), "test").unwrap();
        let (supports, scale, tolerance) = ([cell; 2], 0.04, 1e-5);
        let field = FarField {
            isa,
            kernel,
            side: Side::Rows,
            width: 1.0,
            supports,
            derivatives: false,
            reach: 8.0,
            scale,
            tolerance,
            one_sided: tolerance,
        };
        let basis = field.reduce(&mut arena).unwrap();
        let (coupling, weights, r) = (
            Coupling { isa, kernel, bases: Sides::both(&basis) },
            basis.weights().unwrap(),
            basis.rank(),
        );
        let skeleton = basis.skeleton(&mut arena).unwrap();
        let points: Vec<Point> =
            (0..basis.skeleton_len()).map(|j| Point(skeleton[j / 8].get(j % 8))).collect();
        for (shift, error) in [([2.0, 0.0, 0.0], 1e-8), ([2.0, -1.0, 1.0], 1e-6), ([3.0; 3], 1e-4)]
        {
            let mut out = std::vec![0.0; 8 * r * r];
            let (rank, lens) =
                coupling.low_rank(Point(shift), error, &mut out, &mut arena.scope()).unwrap();
            let (left, right) = out.split_at(rank * lens.rows);
            let mut miss = 0.0;
            for term in kernel.pattern().terms() {
                let g = |x: Point, y: Point| {
                    let distance = (x + Point(shift) - y).norm();
                    let phase = kernel.wavenumber() * distance;
                    [phase.cos(), phase.sin()][term.plane]
                        / (4.0 * core::f64::consts::PI * distance)
                };
                let weigh = |i: usize, values: &[f64]| {
                    crate::linalg::dot(&weights.row(i)[..values.len()], values)
                };
                let table: Vec<Vec<f64>> =
                    points.iter().map(|&x| points.iter().map(|&y| g(x, y)).collect()).collect();
                for j in 0..r {
                    let half: Vec<f64> = table.iter().map(|row| weigh(j, row)).collect();
                    for i in 0..r {
                        let (a, b) = (term.row * r + i, term.column * r + j);
                        let kept = (0..rank).filter(|_| a < lens.rows && b < lens.columns);
                        let got: f64 = kept
                            .map(|k| left[k * lens.rows + a] * right[k * lens.columns + b])
                            .sum();
                        miss += (got - term.sign * weigh(i, &half)).powi(2);
                    }
                }
            }
            assert!(
                miss.sqrt() <= error && rank < kernel.pattern().components(Side::Rows) * r,
                "{:e} of {error}, rank {rank}",
                miss.sqrt()
            );
        }
    }
}
