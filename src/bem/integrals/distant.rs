//! Laplace's layers between elements that lie well apart, in single precision.
//!
//! Most near pairs are such, and need so few points that choosing their rules would cost more than applying them. So each
//! element's shape is rounded once, about its centroid. Per pair, only the way between centroids and the heights over a
//! column's plane are found in doubles, since those cancel.

use super::entries::{Integrals, Target};
use super::pieces::{Piece, PieceGroup, Shapes};
use crate::bem::orders::Quadrature;
use crate::error::Result;
use crate::kernel::Moments;
use crate::linalg::{Point, Side};
use crate::memory::Arena;
use crate::simd::{Isa, LANES, Number, Single, Triple, vectorised};
use core::f64::consts::PI;

/// The rungs that serve here, and the points of the last.
const RUNGS: usize = 5;
const POINTS: usize = 12;

/// Squared distances stay within this factor of the unit, so that their powers are in range.
const RANGE: f32 = 1e12;

/// The columns of a tile.
pub(super) struct Distant<'a> {
    /// The inverse of the unit of length.
    scale: f64,
    groups: &'a [PieceGroup],
    shapes: &'a [Shapes],
    /// By side and rung, the least gap in radii.
    gaps: [[f32; RUNGS]; 2],
}

/// A point's coordinates on the arms, from its barycentric ones.
#[inline(always)]
fn on_arms(at: [f64; 3]) -> [f64; 2] {
    [at[0] - at[2], at[1] - at[2]]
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
    /// Pairs with a gap below `close` radii are left to others.
    pub fn new(
        integrals: &Integrals,
        pieces: &[Piece],
        groups: &'a [PieceGroup],
        close: f64,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let scale = 1.0 / pieces.iter().fold(1e-200, |most, piece| piece.radius.max(most));
        let shapes = arena.build(groups.len(), |g| {
            let present = u8::MAX >> (LANES - (pieces.len() - g * LANES).min(LANES));
            let mut shapes = Shapes { present, ..Shapes::default() };
            for lane in 0..LANES {
                let Piece { simplex, radius, .. } =
                    &pieces[(g * LANES + lane).min(pieces.len() - 1)];
                let middle = centroid(simplex.at);
                shapes.centroid.set(lane, middle.0);
                shapes.radius[lane] = (radius * scale) as f32;
                for (c, a) in (0..6).map(|k| (k / 3, k % 3)) {
                    shapes.arms[c][a][lane] = ((simplex.at[c][a] - middle[a]) * scale) as f32;
                }
            }
            shapes
        })?;
        let gaps = |side: Side| {
            core::array::from_fn(|rung| {
                integrals.rules(0).orders[side].least_gap(rung).max(close) as f32
            })
        };
        Ok(Self { scale, groups, shapes, gaps: Side::BOTH.map(gaps) })
    }

    /// Integrates a row's `piece` with the groups that lie wholly apart from it, and marks those as `done`.
    pub fn sweep(
        &self,
        isa: Isa,
        integrals: &Integrals,
        target: &mut Target,
        piece: &Piece,
        done: &mut [bool],
    ) {
        let columns = &integrals.geometries.columns;
        let run = match (columns.takes[1], columns.linear) {
            (false, false) => sweep::<false, 1>,
            (false, true) => sweep::<false, 3>,
            (true, false) => sweep::<true, 1>,
            (true, true) => sweep::<true, 3>,
        };
        run(isa, self, integrals, target, piece, done)
    }
}

#[inline(always)]
fn dot<S: Single>(a: [S; 3], b: [S; 3]) -> S {
    a[2].mul_add(b[2], a[1].mul_add(b[1], a[0] * b[0]))
}

/// The least of an element's three corners along an axis, from two of them.
#[inline(always)]
fn least<S: Single>(first: S, second: S) -> S {
    first.min(second).min(S::all(0.0) - first - second)
}

/// The lowest rung that will do for all lanes, or [`RUNGS`].
#[inline(always)]
fn rung<S: Single>(gaps: &[f32; RUNGS], radius: S, gap: S) -> usize {
    let mut missed = 0;
    for &least in gaps {
        missed += usize::from((radius * S::all(least)).less(gap) != u8::MAX);
    }
    missed
}

vectorised! {
    fn sweep[const NORMAL: bool, const SHAPES: usize][NORMAL, SHAPES](distant: &Distant, integrals: &Integrals, target: &mut Target, piece: &Piece, done: &mut [bool]) {
        let (orders, corners, scale) = (&integrals.rules(0).orders, piece.simplex.corners, distant.scale);
        let at = if corners == 3 { piece.simplex.at } else { [piece.simplex.at[0]; 3] };
        let (middle, zero) = (centroid(at), V::Single::all(0.0));
        let arms = [(at[0] - middle) * scale, (at[1] - middle) * scale];
        let (mut own, radius) = ([[zero; 3]; 2], V::Single::all((piece.radius * scale) as f32));
        for k in 0..6 {
            own[k / 3][k % 3] = V::Single::all(arms[k / 3][k % 3] as f32);
        }
        // By rung and point: the row's place, its weight and its coordinates on the arms; and the last two for a column.
        let (mut xs, mut ys, mut counts) = ([[[0.0f32; 6]; POINTS]; RUNGS], [[[0.0f32; 5]; POINTS]; RUNGS], [[0; RUNGS]; 2]);
        let (mut known, mut moments, mut weights) = ([0u8; 2], [Moments::default()], [zero; POINTS]);

        for ((group, shapes), done) in distant.groups.iter().zip(distant.shapes).zip(done) {
            let way = (Triple::<V>::splat(middle.0) - Triple::load(&shapes.centroid)).scaled(V::splat(scale));
            let (mut axis, mut other) = ([zero; 3], [[zero; 3]; 2]);
            for a in 0..3 {
                axis[a] = way.0[a].narrow();
                (other[0][a], other[1][a]) = (V::Single::load(&shapes.arms[0][a]), V::Single::load(&shapes.arms[1][a]));
            }
            // The effective gap of `orders::quick_gap`.
            let square = dot(axis, axis);
            let gap = square + least(dot(axis, own[0]), dot(axis, own[1])) + least(zero - dot(axis, other[0]), zero - dot(axis, other[1]));
            let gap = square.mul_add(V::Single::all(0.6), gap * V::Single::all(0.4)).min(gap * V::Single::all(3.0));
            let gap = square.add_inverse_root::<false>(gap, zero);
            let (i, j) = (rung(&distant.gaps[0], radius, gap), rung(&distant.gaps[1], V::Single::load(&shapes.radius), gap));
            *done = i.max(j) < RUNGS && V::Single::all(1.0 / RANGE).less(square) & square.less(V::Single::all(RANGE)) == u8::MAX;
            if !*done {
                continue;
            }
            if known[0] >> i & 1 == 0 {
                let rule = orders.rows.rule(corners, i, false);
                (known[0], counts[0][i]) = (known[0] | 1 << i, rule.len());
                for (x, node) in xs[i].iter_mut().zip(rule) {
                    let [s, t] = on_arms(node.at);
                    let Point([a, b, c]) = arms[0] * s + arms[1] * t;
                    *x = [a as f32, b as f32, c as f32, node.weight as f32, s as f32, t as f32];
                }
            }
            if known[1] >> j & 1 == 0 {
                let rule = orders.columns.rule(3, j, false);
                (known[1], counts[1][j]) = (known[1] | 1 << j, rule.len());
                for (y, node) in ys[j].iter_mut().zip(rule) {
                    let ([s, t], [a, b, c]) = (on_arms(node.at), if SHAPES == 1 { [1.0; 3] } else { node.at });
                    *y = [s as f32, t as f32, (a * node.weight) as f32, (b * node.weight) as f32, (c * node.weight) as f32];
                }
            }
            let xs = &xs[i][..counts[0][i]];
            if NORMAL {
                let normal = Triple::<V>::load(&group.functional[0].direction);
                let heights = [normal.dot(way).narrow(), normal.dot(Triple::splat(arms[0].0)).narrow(), normal.dot(Triple::splat(arms[1].0)).narrow()];
                for (weight, x) in weights.iter_mut().zip(xs) {
                    *weight = heights[2].mul_add(V::Single::all(x[5]), heights[1].mul_add(V::Single::all(x[4]), heights[0])) * V::Single::all(x[3]);
                }
            }
            let mut totals = [zero; SHAPES];
            for y in &ys[j][..counts[1][j]] {
                let (mut to, mut sum) = (axis, zero);
                for a in 0..3 {
                    to[a] = other[1][a].neg_mul_add(V::Single::all(y[1]), other[0][a].neg_mul_add(V::Single::all(y[0]), axis[a]));
                }
                for (x, &weight) in xs.iter().zip(&weights) {
                    let d = [to[0] + V::Single::all(x[0]), to[1] + V::Single::all(x[1]), to[2] + V::Single::all(x[2])];
                    sum = dot(d, d).add_inverse_root::<NORMAL>(if NORMAL { weight } else { V::Single::all(x[3]) }, sum);
                }
                for shape in 0..SHAPES {
                    totals[shape] = sum.mul_add(V::Single::all(y[2 + shape]), totals[shape]);
                }
            }
            for shape in 0..SHAPES {
                moments[0][0][shape] = V::widen(totals[shape]).times(0.25 / PI * if NORMAL { scale * scale } else { scale }).lanes();
            }
            integrals.add_group::<V>(target, piece, group, shapes.present, &mut moments);
        }
    }
}
