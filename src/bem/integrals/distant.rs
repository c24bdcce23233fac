//! Laplace's layers between elements that lie well apart, in single precision.
//!
//! Most near pairs are such, and need so few points that choosing their rules would cost more than applying them. So each
//! element's shape is rounded once, about its centroid. Per pair, only the way between centroids and the heights over a
//! column's plane are found in doubles, since those cancel.
//!
//! A row's point is x = s a + t b, on two arms from its centroid. With the way d there from a column's point, their squared
//! distance is d·d + x·x + 2 s a·d + 2 t b·d, which takes two multiplications per pair of points.

use super::entries::{Integrals, Target};
use super::pieces::{Open, Piece, PieceGroup, Shapes, Sight};
use crate::bem::orders::{Quadrature, effective_gap};
use crate::error::Result;
use crate::kernel::Moments;
use crate::linalg::{Point, Side, Sides};
use crate::memory::Arena;
use crate::quadrature::RuleNode;
use crate::simd::{Eight, Isa, LANES, Lanes, Number, Single, Stack, Triple, Vector, vectorised};
use core::f64::consts::PI;

/// The rungs that serve here, and the points of the last.
const RUNGS: usize = 5;
const POINTS: usize = 12;

/// Distances stay within this factor of the unit, so that their powers are in range.
const RANGE: f32 = 1e6;

/// A node's coordinates on the arms, and its weight: alone, or for each linear shape function.
#[derive(Clone, Copy)]
struct Node {
    at: [f32; 2],
    weights: [f32; 3],
}

const NONE: Node = Node { at: [0.0; 2], weights: [0.0; 3] };

type Nodes = heapless::Vec<Node, POINTS>;

/// The columns of a tile.
pub(super) struct Distant<'a> {
    /// The inverse of the unit of length.
    scale: f64,
    groups: &'a [PieceGroup],
    shapes: &'a [Shapes],
    sights: &'a mut [Sight],
    /// By rung: the least gap in radii, and the rule.
    gaps: Sides<[f32; RUNGS]>,
    rules: Sides<[Nodes; RUNGS]>,
}

fn centroid([a, b, c]: [Point; 3]) -> Point {
    a + ((b - a) + (c - a)) * (1.0 / 3.0)
}

impl Integrals<'_> {
    /// The rows must take the mean of the value over triangles or at points. The columns take either that or the normal
    /// derivative, over triangles.
    pub(super) fn has_distant_pairs(&self) -> bool {
        let (rows, columns) = (&self.geometries.rows, &self.geometries.columns);
        self.kernel.is_single_laplace()
            && (rows.takes, rows.linear, columns.corners) == ([true, false], false, 3)
            && columns.takes[0] != columns.takes[1]
            && self.contraction.is_none()
            && matches!(self.rules(0).orders.rows.quadrature, Quadrature::Tolerance(_))
    }
}

impl<'a> Distant<'a> {
    pub fn new(
        integrals: &Integrals,
        groups: &'a [PieceGroup],
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let largest =
            groups.iter().fold(Lanes::splat(1e-200), |most, group| most.max(group.radius));
        let scale = 1.0 / largest.0.into_iter().fold(0.0, f64::max);
        let shapes = arena.filled(groups.len(), Shapes::default())?;
        round(integrals.isa, groups, scale, shapes);
        let orders = &integrals.rules(0).orders;
        let gaps =
            Sides::from_fn(|side| core::array::from_fn(|rung| orders[side].least_gap(rung) as f32));
        let rule = |side: Side, rung: usize| {
            let geometry = &integrals.geometries[side];
            let node = |&RuleNode { at, weight }: &_| Node {
                at: [(at[0] - at[2]) as f32, (at[1] - at[2]) as f32],
                weights: at
                    .map(|shape| (if geometry.linear { shape * weight } else { weight }) as f32),
            };
            orders[side].rule(geometry.corners, rung, false).iter().map(node).collect()
        };
        let rules = Sides::from_fn(|side| core::array::from_fn(|rung| rule(side, rung)));
        Ok(Self { scale, groups, shapes, sights: arena.unfilled(groups.len())?, gaps, rules })
    }

    /// Integrates a row's `piece` with the `open` lanes that lie apart from it, closes those, and sets the gaps of the rest.
    pub fn sweep(
        &mut self,
        isa: Isa,
        integrals: &Integrals,
        target: &mut Target,
        piece: &Piece,
        open: &mut Open,
    ) {
        let columns = &integrals.geometries.columns;
        let run = match (columns.takes[1], columns.linear) {
            (false, false) => sweep::<false, 1>,
            (false, true) => sweep::<false, 3>,
            (true, false) => sweep::<true, 1>,
            (true, true) => sweep::<true, 3>,
        };
        run(isa, self, target, piece, open)
    }
}

vectorised! {
    fn round(groups: &[PieceGroup], scale: f64, shapes: &mut [Shapes]) {
        for (group, shapes) in groups.iter().zip(shapes) {
            let [a, b, c] = &group.corners;
            let (first, second) = (Triple::<V>::load(b) - Triple::load(a), Triple::load(c) - Triple::load(a));
            let middle = (first + second).scaled(V::splat(1.0 / 3.0));
            shapes.centroid = (Triple::load(a) + middle).lanes();
            shapes.radius = V::load(&group.radius).times(scale).narrow().array();
            shapes.arms = [middle.scaled(V::splat(-scale)).narrow().arrays(), (first - middle).scaled(V::splat(scale)).narrow().arrays()];
        }
    }
}

/// The least of an element's three corners along an axis, from two of them.
#[inline(always)]
fn least<S: Single>(first: S, second: S) -> S {
    first.min(second).min(S::zero() - first - second)
}

/// The lowest rung that will do for all lanes, given that the last does.
#[inline(always)]
fn rung<S: Single>(gaps: &[f32; RUNGS], radius: S, gap: S) -> usize {
    let mut passed = 0u32;
    for &least in &gaps[..RUNGS - 1] {
        passed = passed << LANES | u32::from((radius * S::all(least)).less(gap));
    }
    RUNGS - 1 - passed.trailing_ones() as usize / LANES
}

/// A row's element.
struct Row<S> {
    centroid: Point,
    arms: [Triple<S>; 2],
    radius: S,
}

impl Distant<'_> {
    /// Finds the sights. In a loop of their own, the rungs do not keep their rules waiting.
    #[inline(always)]
    fn look<V: Vector, const NORMAL: bool>(&mut self, row: &Row<V::Single>, open: &mut Open) {
        let unit = 1.0 / self.scale;
        let seen = self.shapes.iter().zip(self.groups).zip(&mut *self.sights);
        for (((shapes, group), sight), (open, exact_gap)) in
            seen.zip(open.lanes.iter_mut().zip(&mut *open.gaps))
        {
            let exact = (Triple::<V>::splat(row.centroid.0) - Triple::load(&shapes.centroid))
                .scaled(V::splat(self.scale));
            let (way, zero) = (exact.narrow(), V::Single::zero());
            let (square, [a, b]) = (way.dot(way), &shapes.arms);
            let own = least(way.dot(row.arms[0]), way.dot(row.arms[1]));
            let other = least(
                zero - way.dot(Triple::from_arrays(a)),
                zero - way.dot(Triple::from_arrays(b)),
            );
            let distance = square.sqrt();
            // Lowered by its rounding, and negative if it is not a number.
            let gap = distance
                .neg_mul_add(
                    V::Single::all(1e-6),
                    effective_gap(square + own + other, square) / distance,
                )
                .max(V::Single::all(-1.0));
            let (gaps, radii) =
                (&self.gaps, Sides::new(row.radius, V::Single::load(&shapes.radius)));
            let least = (radii.rows * V::Single::all(gaps.rows[RUNGS - 1]))
                .max(radii.columns * V::Single::all(gaps.columns[RUNGS - 1]))
                .max(V::Single::all(1.0 / RANGE));
            let least =
                distance.if_less(V::Single::all(RANGE), least, V::Single::all(f32::INFINITY));
            (sight.lanes, *exact_gap) =
                (*open & least.less(gap), V::widen(gap).times(unit).lanes());
            *open &= !sight.lanes;
            let gap = least.if_less(gap, gap, V::Single::all(f32::MAX));
            sight.rungs = Sides::new(
                rung(&gaps.rows, radii.rows, gap),
                rung(&gaps.columns, radii.columns, gap),
            );
            sight.way = way.arrays();
            if NORMAL {
                sight.height =
                    Triple::<V>::load(&group.functional[0].direction).dot(exact).narrow().array();
            }
        }
    }
}

/// A row and a group of columns, the same in each line of a stack.
struct Meeting<'a, K> {
    arms: &'a [Triple<K>; 2],
    /// The row's nodes, by 2s, 2t and x·x.
    nodes: &'a [[f32; 3]],
    weights: &'a [Eight],
    /// The way between the centroids, and the columns' arms.
    columns: [Triple<K>; 3],
}

impl<K: Stack> Meeting<'_, K> {
    /// Adds the sums over the row's nodes and `N` stacks of the columns' to the `totals` of their shape functions.
    #[inline(always)]
    fn add_sums<const NORMAL: bool, const SHAPES: usize, const N: usize>(
        &self,
        ys: &[Node],
        totals: &mut [K; SHAPES],
    ) {
        let (mut parts, mut sums) = ([[K::every(0.0); 3]; N], [K::every(0.0); N]);
        // A last line without a node has no weight.
        let lines = |k: usize| {
            [ys.get(k * K::LINES).unwrap_or(&NONE), ys.get(k * K::LINES + 1).unwrap_or(&NONE)]
        };
        for k in 0..N {
            let ([way, first, second], [y, next]) = (self.columns, lines(k));
            let [s, t] = [K::by_line([-y.at[0], -next.at[0]]), K::by_line([-y.at[1], -next.at[1]])];
            let d = second.mul_add(t, first.mul_add(s, way));
            parts[k] = [self.arms[0].dot(d), self.arms[1].dot(d), d.dot(d)];
        }
        for (&[s, t, own], weight) in self.nodes.iter().zip(self.weights) {
            for k in 0..N {
                let [a, b, square] = parts[k];
                let square = b.mul_add(K::every(t), a.mul_add(K::every(s), square + K::every(own)));
                sums[k] = square.add_inverse_root::<NORMAL>(K::repeat(weight), sums[k]);
            }
        }
        for k in 0..N {
            let [y, next] = lines(k);
            for shape in 0..SHAPES {
                totals[shape] = sums[k]
                    .mul_add(K::by_line([y.weights[shape], next.weights[shape]]), totals[shape]);
            }
        }
    }
}

vectorised! {
    fn sweep[const NORMAL: bool, const SHAPES: usize][NORMAL, SHAPES](distant: &mut Distant, target: &mut Target, piece: &Piece, open: &mut Open) {
        let scale = distant.scale;
        let at = if piece.simplex.corners == 3 { piece.simplex.at } else { [piece.simplex.at[0]; 3] };
        let centroid = centroid(at);
        let arms = [(at[0] - centroid) * scale, (at[1] - centroid) * scale];
        let row = Row { centroid, arms: [Triple::splat(arms[0].0), Triple::splat(arms[1].0)], radius: V::Single::splat(piece.radius * scale) };
        distant.look::<V, NORMAL>(&row, open);

        let (mut xs, mut weights) = ([[[0.0; 3]; POINTS]; RUNGS], [[[0.0; LANES]; POINTS]; RUNGS]);
        let [aa, ab, bb] = [arms[0].dot(arms[0]) as f32, 2.0 * arms[0].dot(arms[1]) as f32, arms[1].dot(arms[1]) as f32];
        for (rung, rule) in distant.rules.rows.iter().enumerate() {
            for (k, &Node { at: [s, t], weights: [weight, ..] }) in rule.iter().enumerate() {
                (xs[rung][k], weights[rung][k]) = ([2.0 * s, 2.0 * t, s * (s * aa + t * ab) + t * t * bb], [weight; LANES]);
            }
        }
        let (mut moments, own_arms) = ([Moments::default()], [Triple::from_arrays(&row.arms[0].arrays()), Triple::from_arrays(&row.arms[1].arrays())]);
        for g in (0..distant.groups.len()).filter(|&g| distant.sights[g].lanes != 0) {
            let (group, shapes, sight) = (&distant.groups[g], &distant.shapes[g], &distant.sights[g]);
            let (rule, weights) = (&distant.rules.rows[sight.rungs.rows], &mut weights[sight.rungs.rows]);
            if NORMAL {
                // A point's height over the column joins its weight.
                let normal = Triple::<V>::load(&group.functional[0].direction);
                let rises = [normal.dot(Triple::splat(arms[0].0)).narrow(), normal.dot(Triple::splat(arms[1].0)).narrow()];
                for (weight, node) in weights.iter_mut().zip(rule) {
                    let height = rises[0].mul_add(V::Single::all(node.at[0]), V::Single::load(&sight.height));
                    *weight = (rises[1].mul_add(V::Single::all(node.at[1]), height) * V::Single::all(node.weights[0])).array();
                }
            }
            let columns = [Triple::from_arrays(&sight.way), Triple::from_arrays(&shapes.arms[0]), Triple::from_arrays(&shapes.arms[1])];
            let meeting = Meeting { arms: &own_arms, nodes: &xs[sight.rungs.rows][..rule.len()], weights, columns };
            let mut totals = [V::Stack::every(0.0); SHAPES];
            for ys in distant.rules.columns[sight.rungs.columns].chunks(3 * V::Stack::LINES) {
                match ys.len().div_ceil(V::Stack::LINES) {
                    2 if V::Stack::LINES > 1 => meeting.add_sums::<NORMAL, SHAPES, 2>(ys, &mut totals),
                    1 => meeting.add_sums::<NORMAL, SHAPES, 1>(ys, &mut totals),
                    _ => meeting.add_sums::<NORMAL, SHAPES, 3>(ys, &mut totals),
                }
            }
            let unit = 0.25 / PI * if NORMAL { scale * scale } else { scale };
            for shape in 0..SHAPES {
                moments[0][0][shape] = V::widen(V::fold(totals[shape])).times(unit).lanes();
            }
            target.add_row::<V>(piece.targets[0], 0, group, sight.lanes, &moments[0][0][..SHAPES]);
        }
    }
}
