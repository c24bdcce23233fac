//! Laplace's layers between elements that lie well apart, in single precision.
//!
//! Most near pairs are such, and need so few points that choosing their rules would cost more than applying them. So each
//! element's shape is rounded once, about its centroid. Per pair, only the way between centroids and the heights over a
//! column's plane are found in doubles, since those cancel.
//!
//! A column's point is y = s a + t b, on two arms from its centroid. With the way d from there to a row's point, their squared
//! distance is d·d + y·y - 2 s a·d - 2 t b·d, which takes two multiplications per pair of points.
//!
//! A band of eight rows meets each group while that is in the first cache. Transposed, their results have a row per lane, so
//! that one vector operation chooses the rules of all, or adds their moments to one hat function.

use super::entries::{Integrals, Target};
use super::pieces::{CAPACITY, Open, Piece, PieceGroup};
use crate::bem::orders::{Quadrature, effective_gap};
use crate::error::Result;
use crate::linalg::{Point, Side, Sides};
use crate::matrix::PANEL;
use crate::memory::{Arena, bytes_of};
use crate::quadrature::RuleNode;
use crate::simd::{
    Eight, LANES, Lanes, Number, STACKED, Single, Stack, Triple, Vector, vectorised,
};
use core::f64::consts::PI;

/// The rungs that serve here, and the most points of all their rules, each in whole stacks.
const RUNGS: usize = 5;
const POINTS: usize = 32;

/// Distances stay within this factor of the unit, so that their powers are in range.
const RANGE: f32 = 1e6;

/// The rules of one side, one after another.
#[derive(Clone, Copy, Default)]
struct Ladder {
    /// By rung: the least gap in radii, and the first node and their number.
    gaps: [f32; RUNGS],
    rules: [[usize; 2]; RUNGS],
    /// By node, in all lanes: its coordinates on the arms, and its weight, alone or for each linear shape function.
    at: [[Eight; POINTS]; 2],
    weights: [[Eight; POINTS]; 3],
    len: usize,
}

/// A group's elements in single precision, in a unit of length that the tile's columns share.
#[derive(Clone, Copy, Default)]
struct Shapes {
    centroid: Triple,
    /// From there to the first two corners.
    arms: [[Eight; 3]; 2],
    radius: Eight,
}

/// The columns of a tile.
pub(super) struct Distant<'a> {
    /// The inverse of the unit of length: a power of two, so that it rounds nothing.
    scale: f64,
    groups: &'a [PieceGroup],
    shapes: &'a [Shapes],
    /// For hat functions: a band's entries with each of them, one row per lane.
    sums: &'a mut [Lanes],
    ladders: &'a Sides<Ladder>,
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

impl Ladder {
    fn fill(&mut self, integrals: &Integrals, side: Side) {
        let (orders, geometry) = (&integrals.rules(0).orders[side], &integrals.geometries[side]);
        for rung in 0..RUNGS {
            let rule = orders.rule(geometry.corners, rung, false);
            (self.gaps[rung], self.rules[rung]) =
                (orders.least_gap(rung) as f32, [self.len, rule.len()]);
            for (k, &RuleNode { at, weight }) in (self.len..).zip(rule) {
                (0..2).for_each(|c| self.at[c][k] = [(at[c] - at[2]) as f32; LANES]);
                for (weights, shape) in self.weights.iter_mut().zip(at) {
                    weights[k] =
                        [(if geometry.linear { shape * weight } else { weight }) as f32; LANES];
                }
            }
            self.len += rule.len().next_multiple_of(STACKED);
        }
    }

    /// In each lane the lowest rung that will do at this square of a gap, in radii, given that the last does.
    #[inline(always)]
    fn rungs<S: Single>(&self, square: S) -> [u8; LANES] {
        let (mut rungs, mut needed) = (S::all((RUNGS - 1) as f32), 0.0f32);
        for rung in (0..RUNGS - 1).rev() {
            needed = if needed < self.gaps[rung] { self.gaps[rung] } else { needed };
            rungs = S::all(needed * needed).if_less(square, S::all(rung as f32), rungs);
        }
        // The sum has the whole number in its lowest bits.
        let rungs = (rungs + S::all((1 << 23) as f32)).array();
        core::array::from_fn(|lane| rungs[lane].to_bits() as u8)
    }
}

impl<'a> Distant<'a> {
    /// For a tile with so many `places` of columns.
    pub fn new(
        integrals: &Integrals,
        groups: &'a [PieceGroup],
        places: usize,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let largest =
            groups.iter().fold(Lanes::splat(1e-200), |most, group| most.max(group.radius));
        let scale = libm::scalbn(1.0, -libm::ilogb(largest.0.into_iter().fold(0.0, f64::max)));
        let shapes = arena.filled(groups.len(), Shapes::default())?;
        round(integrals.isa, groups, scale, shapes);
        let ladders = &mut arena.filled(1, Sides::<Ladder>::default())?[0];
        Side::BOTH.into_iter().for_each(|side| ladders[side].fill(integrals, side));
        let sums = arena
            .filled(if integrals.geometries.columns.linear { places } else { 0 }, Lanes::ZERO)?;
        Ok(Self { scale, groups, shapes, sums, ladders })
    }

    pub fn bytes() -> usize {
        bytes_of::<Shapes>(CAPACITY / LANES)
            + bytes_of::<Sides<Ladder>>(1)
            + bytes_of::<Lanes>(PANEL[1])
    }

    /// Integrates a `band` of rows with the `open` lanes that lie apart from them, and closes those.
    pub fn sweep(
        &mut self,
        integrals: &Integrals,
        target: &mut Target,
        band: &PieceGroup,
        open: &mut [Open],
    ) {
        let columns = &integrals.geometries.columns;
        let run = match (columns.takes[1], columns.linear) {
            (false, false) => sweep::<false, 1>,
            (false, true) => sweep::<false, 3>,
            (true, false) => sweep::<true, 1>,
            (true, true) => sweep::<true, 3>,
        };
        run(integrals.isa, self, target, band, open)
    }
}

vectorised! {
    fn round(groups: &[PieceGroup], scale: f64, shapes: &mut [Shapes]) {
        for (group, shapes) in groups.iter().zip(shapes) {
            let [a, b, c] = &group.corners;
            let (first, second) = (Triple::<V>::load(b) - Triple::load(a), Triple::load(c) - Triple::load(a));
            let middle = (first + second).scaled(V::splat(1.0 / 3.0));
            shapes.centroid = (Triple::load(a) + middle).scaled(V::splat(scale)).lanes();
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

#[inline(always)]
fn every<K: Stack>([x, y, z]: [f32; 3]) -> Triple<K> {
    Triple([K::every(x), K::every(y), K::every(z)])
}

/// A row's element, in the tile's unit.
#[derive(Clone, Copy, Default)]
struct Row {
    centroid: Point,
    arms: [Point; 2],
    rounded: [[f32; 3]; 2],
    /// From the centroid to each node of the ladder.
    points: [[f32; 3]; POINTS],
}

impl Row {
    #[inline(always)]
    fn set(&mut self, piece: Piece, scale: f64, ladder: &Ladder) {
        let [a, b, c] = [0, 1, 2].map(|c| piece.corner(c));
        let centroid = a + ((b - a) + (c - a)) * (1.0 / 3.0);
        (self.centroid, self.arms) =
            (centroid * scale, [(a - centroid) * scale, (b - centroid) * scale]);
        self.rounded = self.arms.map(|arm| arm.0.map(|x| x as f32));
        for (k, point) in self.points.iter_mut().enumerate().take(ladder.len) {
            let ([a, b], s, t) = (self.rounded, ladder.at[0][k][0], ladder.at[1][k][0]);
            *point = [0, 1, 2].map(|axis| s * a[axis] + t * b[axis]);
        }
    }
}

/// A group as a band sees it.
#[derive(Default)]
struct Sight {
    /// By row: the way from the columns' centroids to its own, and the parts of that and of its arms along their normals.
    ways: [[Eight; 3]; LANES],
    heights: [[Eight; 3]; LANES],
    /// By row: the squared gaps of the lanes that lie apart, and infinity in the others.
    gaps: [Eight; LANES],
    /// Those of them that were open.
    lanes: Open,
    rungs: Sides<[u8; LANES]>,
    /// The columns' arms times -2, and y·y for each of their nodes.
    arms: [[Eight; 3]; 2],
    squares: [Eight; POINTS],
}

impl Distant<'_> {
    /// Finds the `sight` of group `g` from some `rows` with these `radii`, and closes its lanes.
    #[inline(always)]
    fn look<V: Vector, const NORMAL: bool>(
        &self,
        g: usize,
        rows: &[Row],
        radii: &Eight,
        open: &mut Open,
        sight: &mut Sight,
    ) {
        let (shapes, ladders) = (&self.shapes[g], self.ladders);
        let (zero, far, radius) =
            (V::Single::zero(), V::Single::all(f32::INFINITY), V::Single::load(&shapes.radius));
        let [a, b] = [
            Triple::<V::Single>::from_arrays(&shapes.arms[0]),
            Triple::from_arrays(&shapes.arms[1]),
        ];
        let least_gap = (radius * V::Single::all(ladders.columns.gaps[RUNGS - 1]))
            .max(V::Single::all(1.0 / RANGE));
        for (i, row) in rows.iter().enumerate().take(LANES) {
            let exact = Triple::<V>::splat(row.centroid.0) - Triple::load(&shapes.centroid);
            let way = exact.narrow();
            let (square, own) = (
                way.dot(way),
                least(way.dot(every(row.rounded[0])), way.dot(every(row.rounded[1]))),
            );
            // Times the distance, and lowered by its rounding.
            let gap = square.neg_mul_add(
                V::Single::all(1e-6),
                effective_gap(square + own + least(zero - way.dot(a), zero - way.dot(b)), square),
            );
            let gap = gap * gap.abs() / square;
            let least_gap = least_gap.max(V::Single::all(radii[i] * ladders.rows.gaps[RUNGS - 1]));
            let least_gap =
                square.if_less(V::Single::all(RANGE * RANGE), least_gap * least_gap, far);
            sight.lanes[i] = open[i] & least_gap.less(gap);
            (sight.ways[i], sight.gaps[i]) =
                (way.arrays(), least_gap.if_less(gap, gap, far).array());
            if NORMAL {
                let normal = Triple::<V>::load(&self.groups[g].functional[0].direction);
                let [first, second] = [Triple::splat(row.arms[0].0), Triple::splat(row.arms[1].0)];
                sight.heights[i] =
                    Triple([normal.dot(exact), normal.dot(first), normal.dot(second)])
                        .narrow()
                        .arrays();
            }
        }
        (0..LANES).for_each(|i| open[i] &= !sight.lanes[i]);
        sight.choose_rungs(ladders, Sides::new(V::Single::load(radii), radius));
        sight.set_columns(&ladders.columns, [a, b]);
    }
}

impl Sight {
    /// For each row, those that will do for all its gaps. The rows' `radii` and the columns' have a lane each.
    #[inline(always)]
    fn choose_rungs<S: Single>(&mut self, ladders: &Sides<Ladder>, radii: Sides<S>) {
        let (mut gaps, mut nearest) = ([S::zero(); LANES], Sides::both(S::all(f32::INFINITY)));
        for i in 0..LANES {
            gaps[i] = S::load(&self.gaps[i]);
        }
        let inverses = (S::all(1.0) / (radii.columns * radii.columns)).array();
        for (gaps, inverse) in S::transposed(gaps).into_iter().zip(inverses) {
            nearest =
                Sides::new(nearest.rows.min(gaps), nearest.columns.min(gaps * S::all(inverse)));
        }
        self.rungs.rows = ladders.rows.rungs(nearest.rows / (radii.rows * radii.rows));
        self.rungs.columns = ladders.columns.rungs(nearest.columns);
    }

    /// From their arms, for the nodes up to the highest rung that was chosen.
    #[inline(always)]
    fn set_columns<S: Single>(&mut self, ladder: &Ladder, [a, b]: [Triple<S>; 2]) {
        self.arms = [a.scaled(S::all(-2.0)).arrays(), b.scaled(S::all(-2.0)).arrays()];
        let ([s, t], [aa, ab, bb]) = (&ladder.at, [a.dot(a), a.dot(b).times(2.0), b.dot(b)]);
        let [first, count] =
            ladder.rules[usize::from(self.rungs.columns.into_iter().fold(0, u8::max))];
        let squares = &mut self.squares[..(first + count).next_multiple_of(STACKED)];
        for (square, (s, t)) in squares.iter_mut().zip(s.iter().zip(t)) {
            let (s, t) = (S::load(s), S::load(t));
            *square = s.mul_add(aa, t * ab).mul_add(s, t * t * bb).array();
        }
    }
}

/// Row `i` of a band and a group of columns. Each line of a stack serves one of the columns' nodes.
struct Meeting<'a> {
    ladders: &'a Sides<Ladder>,
    sight: &'a Sight,
    row: &'a Row,
    i: usize,
}

impl Meeting<'_> {
    /// The moments of the columns' shape functions, in the tile's unit and without 1/4π.
    #[inline(always)]
    fn moments<K: Stack, const NORMAL: bool, const SHAPES: usize>(&self) -> [K; SHAPES] {
        let [first, count] = self.ladders.rows.rules[usize::from(self.sight.rungs.rows[self.i])];
        let mut totals = [K::every(0.0); SHAPES];
        for k in 0..count / 3 {
            self.add::<K, NORMAL, SHAPES, 3>(first + 3 * k, &mut totals);
        }
        for k in count / 3 * 3..count {
            self.add::<K, NORMAL, SHAPES, 1>(first + k, &mut totals);
        }
        totals
    }

    /// Adds what `N` of the row's nodes give, from the `first` on.
    #[inline(always)]
    fn add<K: Stack, const NORMAL: bool, const SHAPES: usize, const N: usize>(
        &self,
        first: usize,
        totals: &mut [K; SHAPES],
    ) {
        let (&Self { sight, row, i, .. }, Sides { rows, columns }) = (self, self.ladders);
        let (mut parts, mut weights) = ([[K::every(0.0); 3]; N], [K::every(0.0); N]);
        assert!(first <= POINTS - N);
        for j in 0..N {
            let d = Triple::from_arrays(&sight.ways[i]) + every(row.points[first + j]);
            parts[j] = [
                d.dot(Triple::from_arrays(&sight.arms[0])),
                d.dot(Triple::from_arrays(&sight.arms[1])),
                d.dot(d),
            ];
            weights[j] = K::repeat(&rows.weights[0][first + j]);
            if NORMAL {
                // A point's height over the column joins its weight.
                let (Triple([height, a, b]), [s, t]) =
                    (Triple::<K>::from_arrays(&sight.heights[i]), &rows.at);
                weights[j] = weights[j]
                    * b.mul_add(
                        K::repeat(&t[first + j]),
                        a.mul_add(K::repeat(&s[first + j]), height),
                    );
            }
        }
        let [mut k, count] = columns.rules[usize::from(sight.rungs.columns[i])];
        let end = k + count;
        while k < end && k <= POINTS - K::LINES {
            // SAFETY: the loop's condition. A last line without a node has no weight.
            unsafe {
                let (s, t) = (
                    K::read(columns.at[0].as_ptr().add(k)),
                    K::read(columns.at[1].as_ptr().add(k)),
                );
                let (own, mut sum) = (K::read(sight.squares.as_ptr().add(k)), K::every(0.0));
                for ([a, b, square], weight) in parts.into_iter().zip(weights) {
                    sum = b
                        .mul_add(t, a.mul_add(s, square + own))
                        .add_inverse_root::<NORMAL>(weight, sum);
                }
                for (total, weights) in totals.iter_mut().zip(&columns.weights) {
                    *total = sum.mul_add(K::read(weights.as_ptr().add(k)), *total);
                }
            }
            k += K::LINES;
        }
    }
}

vectorised! {
    fn sweep[const NORMAL: bool, const SHAPES: usize][NORMAL, SHAPES](distant: &mut Distant, target: &mut Target, band: &PieceGroup, open: &mut [Open]) {
        let (ladders, scale) = (distant.ladders, distant.scale);
        let (mut rows, radii, mut sight) = ([Row::default(); LANES], V::load(&band.radius).times(scale).narrow().array(), Sight::default());
        for piece in band.pieces() {
            rows[piece.lane].set(piece, scale, &ladders.rows);
        }
        let (rows, unit) = (&rows[..band.pieces().count()], 0.25 / PI * if NORMAL { scale * scale } else { scale });
        for (g, (group, open)) in distant.groups.iter().zip(open).enumerate().filter(|(_, (_, open))| **open != [0; LANES]) {
            distant.look::<V, NORMAL>(g, rows, &radii, open, &mut sight);
            let mut moments = [[V::Single::zero(); LANES]; SHAPES];
            for (i, row) in rows.iter().enumerate().filter(|&(i, _)| sight.lanes[i] != 0) {
                let totals = Meeting { ladders, sight: &sight, row, i }.moments::<V::Stack, NORMAL, SHAPES>();
                if SHAPES == 1 {
                    target.add_row::<V>(Piece { group: band, lane: i }.target(0), 0, group, sight.lanes[i], &[V::widen(V::fold(totals[0])).times(unit).lanes()]);
                    continue;
                }
                for shape in 0..SHAPES {
                    moments[shape][i] = V::fold(totals[shape]).keep(sight.lanes[i]);
                }
            }
            for shape in 0..if SHAPES > 1 { SHAPES } else { 0 } {
                for (lane, moments) in V::Single::transposed(moments[shape]).into_iter().enumerate() {
                    let sum = &mut distant.sums[group.places[shape][lane]];
                    *sum = V::widen(moments).mul_add(V::splat(group.scales[shape].0[lane]), V::load(sum)).lanes();
                }
            }
        }
        for piece in band.pieces() {
            let (row, scale) = piece.target(0);
            let entries = target.values[row * target.strides.rows..].iter_mut().step_by(target.strides.columns);
            entries.zip(&*distant.sums).for_each(|(entry, sums)| *entry += sums.0[piece.lane] * unit * scale);
        }
        distant.sums.fill(Lanes::ZERO);
    }
}
