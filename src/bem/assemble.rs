//! Near entries by the library's own integration.
//!
//! Each row element meets eight column elements at a time, under the rules that their gaps ask
//! for. Lanes that are too close for that are put off, and handled in `pairs` among their like.

use super::orders::quick_gap;
use super::pairs::{Pairs, Waiting};
use super::pieces::{Group, Piece, Pieces, groups};
use super::{Geometry, Orders, Quadrature, points};
use crate::error::Result;
use crate::kernel::{Factor, Functional, Kernel, Moments, Pattern, Product};
use crate::linalg::Point;
use crate::matrix::{Entries, Tile};
use crate::memory::{Arena, bytes_of};
use crate::quadrature::{RUNGS, Rule};
use crate::simd::{Isa, LANES, Lanes, Triple, Vector, padded, vectorised};

/// Pairs put off at once. More sort into more even batches.
const WAITING: usize = 1024;

/// Pairs with a gap below this many radii are put off, so that they do not raise the order of a
/// whole group.
const CLOSE: f64 = 2.4;

/// How much tighter the tolerance is for elements that share 0 to 3 vertices. The rules' error
/// model counts on errors that average out, and those of the largest entries do not.
const MARGINS: [f64; 4] = [1.0, 5.0, 30.0, 100.0];
/// Likewise where one side is a point, which does no averaging; by the number of derivatives.
const POINT_MARGINS: [f64; 3] = [5.0, 150.0, 300.0];

pub(crate) struct Integrals<'a> {
    pub(super) isa: Isa,
    pub(super) kernel: &'a dyn Kernel,
    pub(super) geometries: [Geometry<'a>; 2],
    /// By the number of shared vertices, then by side.
    pub(super) orders: [[Orders; 2]; 4],
    /// For the hypersingular operator, k². Both normal derivatives are then integrated by parts:
    /// ∂n ∂n' g becomes (k² n·n' φ ψ - curl φ · curl ψ) g.
    pub(super) by_parts: Option<[f64; 2]>,
}

/// A tile's numbers, as entries are added to them.
pub(super) struct Target<'a> {
    values: &'a mut [f64],
    /// The strides of the matrix's rows, of its columns, and of planes.
    strides: [usize; 3],
}

impl<'a> Integrals<'a> {
    pub fn new(
        (isa, kernel): (Isa, &'a dyn Kernel),
        geometries: [Geometry<'a>; 2],
        quadrature: Quadrature,
        by_parts: Option<[f64; 2]>,
    ) -> Self {
        let derivatives =
            geometries.iter().filter(|geometry| geometry.takes[1] && by_parts.is_none()).count();
        let collocation = geometries.iter().any(|geometry| geometry.corners == 1);
        let orders = MARGINS.map(|margin| {
            let quadrature =
                quadrature.tightened(if collocation { POINT_MARGINS[derivatives] } else { margin });
            geometries.map(|geometry| Orders::new(quadrature, geometry.linear, derivatives, kernel))
        });
        Self { isa, kernel, geometries, orders, by_parts }
    }

    fn plain_points(&self) -> bool {
        self.geometries.iter().all(|geometry| geometry.corners == 1 && !geometry.weighted)
    }

    /// Eight simplices of `side`, with their `functional` if the kernel takes one there.
    #[inline(always)]
    pub(super) fn factor<'f>(
        &self,
        side: usize,
        corners: &'f [Triple; 3],
        functional: &'f [Functional; 1],
        rule: Rule,
    ) -> Factor<'f> {
        let Geometry { takes, linear, .. } = self.geometries[side];
        let functional = if takes[1] && self.by_parts.is_none() { &functional[..] } else { &[] };
        Factor { corners, functional, normal_only: !takes[0], rule, linear }
    }

    /// The number of shape functions per element of `side`.
    #[inline(always)]
    pub(super) fn shapes(&self, side: usize) -> usize {
        if self.geometries[side].linear { self.geometries[side].corners } else { 1 }
    }

    /// Adds one lane of `moments` to the entries of two pieces. Shape function `a` of the moments
    /// is number `turns[side][a]` of its piece.
    #[inline(always)]
    pub(super) fn add(
        &self,
        target: &mut Target,
        [x, y]: [&Piece; 2],
        turns: [[usize; 3]; 2],
        (moments, lane): (&[Moments], usize),
    ) {
        for a in 0..self.shapes(0) {
            let (row, row_scale) = x.targets[turns[0][a]];
            for b in 0..self.shapes(1) {
                let (column, scale) = y.targets[turns[1][b]];
                let first = row * target.strides[0] + column * target.strides[1];
                for plane in 0..moments.len() {
                    let value = match self.by_parts {
                        None => moments[plane][a][b].0[lane],
                        Some(square) => self.hypersingular(
                            [(x, turns[0][a]), (y, turns[1][b])],
                            square,
                            (moments, lane),
                            [plane, a, b],
                        ),
                    };
                    target.values[first + plane * target.strides[2]] += row_scale * scale * value;
                }
            }
        }
    }

    /// [`Self::add`] for some `lanes` of a group, whose pieces come first in `ys`.
    #[inline(always)]
    fn add_group<V: Vector>(
        &self,
        target: &mut Target,
        (x, ys): (&Piece, &[Piece]),
        (group, lanes): (&Group, u8),
        moments: &[Moments],
    ) {
        if self.by_parts.is_some() {
            for lane in (0..LANES).filter(|lane| lanes >> lane & 1 != 0) {
                self.add(target, [x, &ys[lane]], [[0, 1, 2]; 2], (moments, lane));
            }
            return;
        }
        let whole = group.consecutive && target.strides[1] == 1;
        for (plane, moments) in moments.iter().enumerate() {
            for (&(row, scale), moments) in x.targets[..self.shapes(0)].iter().zip(moments) {
                let entries =
                    &mut target.values[row * target.strides[0] + plane * target.strides[2]..];
                for b in 0..self.shapes(1) {
                    let values =
                        (V::load(&moments[b]) * V::load(&group.scales[b]).times(scale)).keep(lanes);
                    if let Some(entries) =
                        entries[group.places[0][0]..].first_chunk_mut().filter(|_| whole && b == 0)
                    {
                        *entries = (V::load(&Lanes(*entries)) + values).lanes().0;
                        continue;
                    }
                    for (place, value) in group.places[b].iter().zip(values.lanes().0) {
                        entries[place * target.strides[1]] += value;
                    }
                }
            }
        }
    }

    fn hypersingular(
        &self,
        shapes: [(&Piece, usize); 2],
        square: [f64; 2],
        (moments, lane): (&[Moments], usize),
        [plane, a, b]: [usize; 3],
    ) -> f64 {
        let [curl_x, curl_y] = shapes.map(|(Piece { simplex, .. }, c)| match simplex.corners {
            3 => {
                (simplex.at[(c + 1) % 3] - simplex.at[(c + 2) % 3])
                    * (0.5 / simplex.area_vector().norm())
            }
            _ => Point([0.0, 0.0, (2.0 * c as f64 - 1.0) / simplex.area_vector().norm()]),
        });
        let whole: f64 = moments[plane].iter().flatten().map(|moment| moment.0[lane]).sum();
        let part = |plane: usize| moments.get(plane).map_or(0.0, |moments| moments[a][b].0[lane]);
        let wave =
            square[0] * part(plane) + square[1] * if plane == 0 { -part(1) } else { part(0) };
        wave * shapes[0].0.normal.dot(shapes[1].0.normal) - whole * curl_x.dot(curl_y)
    }
}

impl Entries for Integrals<'_> {
    fn pattern(&self) -> Pattern {
        self.kernel.pattern()
    }

    fn work_bytes(&self) -> usize {
        let planes = self.pattern().planes();
        if self.plain_points() {
            return points::bytes(planes);
        }
        2 * Pieces::bytes()
            + Product::bytes(planes)
            + bytes_of::<Moments>(3 * planes)
            + bytes_of::<Waiting>(WAITING)
    }

    fn thread_safe(&self) -> bool {
        self.kernel.thread_safe()
    }

    fn fill(&self, tile: Tile, arena: &mut Arena) -> Result<()> {
        if self.plain_points() {
            self.fill_points(tile, arena)?;
            return self.kernel.check();
        }
        let (planes, [rows, columns]) = (self.pattern().planes(), tile.indices);
        let (values, len) = (
            Lanes::flat_mut(tile.values),
            padded(if tile.transposed { rows } else { columns }.len()),
        );
        values.fill(0.0);
        let strides = if tile.transposed {
            [1, len, len * columns.len()]
        } else {
            [len, 1, len * rows.len()]
        };
        let (mut xs, mut ys) = (Pieces::new(arena)?, Pieces::new(arena)?);
        let mut pairs = Pairs {
            integrals: self,
            target: Target { values, strides },
            product: Product::new(self.isa, self.kernel, arena)?,
            moments: arena.filled(3 * planes, Moments::default())?,
            waiting: arena.unfilled(WAITING)?,
            count: 0,
        };
        ys.each(&self.geometries[1], columns, |ys, arena| {
            let groups = groups(ys, arena)?;
            xs.each(&self.geometries[0], rows, |xs, _| {
                (0..xs.len()).try_for_each(|i| sweep(self.isa, &mut pairs, i, [xs, ys], groups))?;
                pairs.flush([xs, ys])
            })
        })?;
        self.kernel.check()
    }
}

vectorised! {
    /// Integrates row piece `i` with all column pieces, or puts them off.
    fn sweep(pairs: &mut Pairs, i: usize, pieces: [&[Piece]; 2], groups: &[Group]) -> Result<()> {
        let (integrals, piece) = (pairs.integrals, &pieces[0][i]);
        let (orders, [rows, columns]) = (&integrals.orders[0], &integrals.geometries);
        let planes = pairs.moments.len() / 3;
        // Coordinates are relative to the row's first corner.
        let (origin, mut x) = (Triple::<V>::splat(piece.simplex.at[0].0), [Triple::<V>::splat([0.0; 3]); 3]);
        for c in 1..3 {
            x[c] = Triple::splat(piece.simplex.at[c].0) - origin;
        }
        let (x_corners, x_radius) = ([x[0].lanes(), x[1].lanes(), x[2].lanes()], V::splat(piece.radius));
        let mut functional = [Functional::default()];
        for lane in 0..LANES {
            piece.set_functional(lane, &mut functional[0]);
        }
        // With fixed orders, only pairs that may touch need a second look.
        let close = if let Quadrature::Fixed { .. } = orders[0].quadrature { 1e-6 } else { CLOSE };
        for (g, group) in groups.iter().enumerate() {
            let mut y = x;
            for c in 0..3 {
                y[c] = Triple::load(&group.corners[c]) - origin;
            }
            let (gap, y_radius) = (quick_gap(&x, &y), V::load(&group.radius));
            let present = u8::MAX >> (LANES - (pieces[1].len() - g * LANES).min(LANES));
            let put_off = present
                & (gap.less(x_radius.max(y_radius).times(close))
                    | orders[0].misses(rows.corners, RUNGS - 1, x_radius, gap)
                    | orders[1].misses(columns.corners, RUNGS - 1, y_radius, gap));
            let lanes = present & !put_off;
            if lanes != 0 {
                let x_rule = orders[0].rule(rows.corners, orders[0].common_rung(rows.corners, lanes, x_radius, gap), false);
                let y_rule = orders[1].rule(columns.corners, orders[1].common_rung(columns.corners, lanes, y_radius, gap), false);
                let y_corners = [y[0].lanes(), y[1].lanes(), y[2].lanes()];
                let factors = [
                    integrals.factor(0, &x_corners, &functional, x_rule),
                    integrals.factor(1, &y_corners, &group.functional, y_rule),
                ];
                let moments = &mut pairs.moments[..planes];
                pairs.product.integrate(&factors, 1.0, moments);
                integrals.add_group::<V>(&mut pairs.target, (piece, &pieces[1][g * LANES..]), (group, lanes), moments);
            }
            if put_off != 0 {
                let ratios = (gap / x_radius.max(y_radius)).lanes();
                let mut left = put_off;
                while left != 0 {
                    let lane = left.trailing_zeros() as usize;
                    pairs.put_off([i, g * LANES + lane], ratios.0[lane], pieces)?;
                    left &= left - 1;
                }
            }
        }
        Ok(())
    }
}
