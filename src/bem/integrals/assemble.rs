//! Fills a tile with integrals.
//!
//! Each row element meets eight column elements at a time, under the rules that their gaps ask
//! for. Lanes that are too close for that are put off, and handled in `pairs` among their like.

use super::crowd::{CROWD, Crowd};
use super::distant::Distant;
use super::entries::{Integrals, Target};
use super::faces::noise;
use super::frames::Frames;
use super::pairs::{Encounter, Pairs, Waiting};
use super::pieces::{CAPACITY, Open, Piece, PieceGroup, Pieces};
use crate::bem::orders::{Quadrature, Size, quick_gap};
use crate::bem::space::Geometry;
use crate::error::Result;
use crate::kernel::{Moments, Pattern, ProductRule, SiteKernel, Sites};
use crate::linalg::{Point, Side, Sides};
use crate::matrix::{Entries, PANEL, Tile};
use crate::memory::{Arena, bytes_of};
use crate::quadrature::RUNGS;
use crate::simd::{LANES, Lanes, Triple, Vector, padded, vectorised};
use crate::tuned::budget::FLAT_SHARE;

/// Pairs put off at once. More sort into more even batches.
const WAITING: usize = 2048;

/// Pairs with a gap below this many radii are put off, so that they do not raise the order of a
/// whole group.
const CLOSE: f64 = 1.4;

impl Entries for Integrals<'_> {
    fn pattern(&self) -> Pattern {
        self.pattern
    }

    fn work_bytes(&self) -> usize {
        let planes = self.kernel.pattern().planes();
        if self.plain_points() {
            return self.point_bytes().max(super::factors::BYTES).max(Sites::bytes(PANEL));
        }
        2 * Pieces::bytes()
            + bytes_of::<Open>(CAPACITY / LANES)
            + bytes_of::<Lanes>(CAPACITY / LANES)
            + if self.has_distant_pairs() { Distant::bytes() } else { 0 }
            + Frames::bytes(self.has_close_pairs())
            + ProductRule::bytes(planes)
            + bytes_of::<Moments>(3 * planes)
            + bytes_of::<Waiting>(WAITING)
    }

    fn thread_safe(&self) -> bool {
        self.kernel.thread_safe()
    }

    fn fill(&self, tile: Tile, arena: &mut Arena) -> Result<()> {
        self.integrate(Tile { values: tile.values, ..tile }, &mut arena.scope())?;
        self.weigh(tile, arena)
    }

    fn site_kernel(&self) -> Option<SiteKernel> {
        self.kernel.site_kernel().filter(|_| self.geometries.iter().all(Geometry::is_bare))
    }
}

impl Integrals<'_> {
    fn integrate(&self, tile: Tile, arena: &mut Arena) -> Result<()> {
        if self.plain_points() {
            self.fill_points(tile, arena)?;
            return self.kernel.check();
        }
        let (planes, Sides { rows, columns }) = (self.kernel.pattern().planes(), tile.indices);
        let (values, len) = (
            Lanes::flat_mut(tile.values),
            padded(if tile.transposed { rows } else { columns }.len()),
        );
        values.fill(0.0);
        let down = Side::Rows.flipped(tile.transposed);
        let (strides, plane_stride) =
            (Sides::seen_from(down, len, 1), len * tile.indices[down].len());
        let mut xs = Pieces::new(self.isa, &self.geometries.rows, rows, arena)?;
        let mut ys = Pieces::new(self.isa, &self.geometries.columns, columns, arena)?;
        let mut pairs = Pairs {
            integrals: self,
            target: Target { values, strides, plane_stride },
            product: ProductRule::new(self.isa, self.kernel, self.series.as_ref(), arena)?,
            moments: arena.filled(3 * planes, Moments::default())?,
            waiting: arena.unfilled(WAITING)?,
            count: 0,
            frames: Frames::new(self.has_close_pairs(), arena)?,
        };
        // Of a symmetric block, only the lower triangle is integrated.
        let square = if tile.diagonal && self.is_mirrored() { rows.len() } else { 0 };
        let derived = self.double_layer_side();
        ys.each(|groups| {
            let arena = &mut arena.scope();
            let (open, gaps) =
                (arena.filled(groups.len(), [0; LANES])?, arena.unfilled(groups.len())?);
            let mut distant = self
                .has_distant_pairs()
                .then(|| Distant::new(self, groups, columns.len(), arena))
                .transpose()?;
            pairs.frames.clear();
            xs.each(|bands| {
                let pieces = Sides::new(bands, groups);
                for (first, band) in (0..).step_by(LANES).zip(bands) {
                    open.iter_mut()
                        .zip(groups)
                        .for_each(|(open, group)| *open = group.open(band, square));
                    if let Some(side) = derived {
                        close_coplanar(self.isa, self, side, band, groups, open);
                    }
                    if let Some(distant) = &mut distant {
                        distant.sweep(self, &mut pairs.target, band, open);
                    }
                    for piece in band.pieces() {
                        sweep(self.isa, &mut pairs, first + piece.lane, pieces, open, gaps)?;
                    }
                }
                pairs.flush(pieces)
            })
        })?;
        for plane in pairs.target.values.chunks_mut(plane_stride.max(1)) {
            for i in 0..square {
                (0..i).for_each(|j| plane[j * len + i] = plane[i * len + j]);
            }
        }
        self.kernel.check()
    }

    /// Whether, in a symmetric matrix, each entry is one integral that also gives the opposite entry.
    fn is_mirrored(&self) -> bool {
        let Sides { rows, columns } = &self.geometries;
        rows.is(columns)
            && !rows.linear
            && self.derivatives == 0
            && self.contraction.is_none()
            && self.pattern.is_symmetric()
    }
}

/// A row's corners, relative to the first.
#[inline(always)]
fn corners<V: Vector>(piece: Piece) -> [Triple<V>; 3] {
    let [a, b, c] = [0, 1, 2].map(|c| piece.corner(c));
    [Triple::splat([0.0; 3]), Triple::splat((b - a).0), Triple::splat((c - a).0)]
}

vectorised! {
    /// Closes the lanes in which the other element lies in the plane of the one on the `derived` side. A double layer is zero there.
    fn close_coplanar(integrals: &Integrals, derived: Side, band: &PieceGroup, groups: &[PieceGroup], open: &mut [Open]) {
        let (slope, first) = (FLAT_SHARE * integrals.rules(0).panels.tolerance, Point(band.corners[0].get(0)));
        let (mut spread, mut radius, mut longest) = (0.0f64, 0.0f64, 0.0f64);
        for piece in band.pieces() {
            spread = spread.max((piece.corner(0) - first).max_norm());
            (radius, longest) = (radius.max(piece.radius()), longest.max(piece.normal().max_norm()));
        }
        for (group, open) in groups.iter().zip(open) {
            let (corner, direction) = (Triple::<V>::load(&group.corners[0]), Triple::<V>::load(&group.functional[0].direction));
            // No row allows a greater height than this. A point's normal may have any length.
            let reach = (corner - Triple::splat(first.0)).max_norm() + V::splat(spread);
            let bound = reach.mul_add(V::splat(slope), noise(V::splat(first.max_norm() + spread), V::load(&group.radius) + V::splat(radius)));
            let bound = bound * if derived == Side::Rows { V::splat(longest) } else { direction.max_norm() };
            for (piece, open) in band.pieces().zip(open) {
                let origin = Triple::<V>::splat(piece.corner(0).0);
                let (way, normal) = (corner - origin, if derived == Side::Rows { Triple::splat(piece.normal().0) } else { direction });
                let mut height = normal.dot(way).abs();
                if height.less(bound) == 0 {
                    continue;
                }
                let radii = V::load(&group.radius) + V::splat(piece.radius());
                let gap = (way.max_norm() - (radii + radii)).max(V::zero());
                let most = gap.mul_add(V::splat(slope), noise(V::splat(piece.corner(0).max_norm()), radii)) * normal.max_norm();
                for c in 1..3 {
                    let to = if derived == Side::Rows { Triple::load(&group.corners[c]) - origin } else { way - corners::<V>(piece)[c] };
                    height = height.max(normal.dot(to).abs());
                }
                *open &= !height.less(most);
            }
        }
    }
}

vectorised! {
    /// Integrates row piece `i` with the column pieces that are `open`, or puts them off.
    fn sweep(pairs: &mut Pairs, i: usize, pieces: Sides<&[PieceGroup]>, open: &[Open], gaps: &mut [Lanes]) -> Result<()> {
        let (integrals, piece, groups) = (pairs.integrals, Piece::new(pieces.rows, i), pieces.columns);
        const { assert!(CAPACITY / LANES <= 1 << u8::BITS) };
        let mut left = [0u8; CAPACITY / LANES];
        let count = (0..groups.len()).fold(0, |count, g| {
            left[count] = g as u8;
            count + usize::from(open[g][i % LANES] != 0)
        });
        if count == 0 {
            return Ok(());
        }
        let Sides { rows, columns } = &integrals.geometries;
        let planes = pairs.moments.len() / 3;
        // Coordinates are relative to the row's first corner.
        let (origin, x) = (Triple::<V>::splat(piece.corner(0).0), corners::<V>(piece));
        let (x_corners, x_radius) = ([x[0].lanes(), x[1].lanes(), x[2].lanes()], V::splat(piece.radius()));
        let functional = [piece.group.functional[0].of(piece.lane)];
        // With fixed orders, only pairs that may touch need a second look.
        let close = if let Quadrature::Fixed { .. } = integrals.rules(0).orders.rows.quadrature { 1e-6 } else { CLOSE };
        // In a loop of their own, the gaps do not keep the choice of rules waiting.
        for (&g, gap) in left[..count].iter().zip(&mut *gaps) {
            let [a, b, c] = &groups[usize::from(g)].corners;
            *gap = quick_gap(&x, &[Triple::load(a) - origin, Triple::load(b) - origin, Triple::load(c) - origin]).lanes();
        }
        for (g, gap) in left[..count].iter().map(|&g| usize::from(g)).zip(&*gaps) {
            let group = &groups[g];
            let mut y = x;
            for c in 0..3 {
                y[c] = Triple::load(&group.corners[c]) - origin;
            }
            let (gap, y_radius, present) = (V::load(gap), V::load(&group.radius), open[g][i % LANES]);
            let orders = &integrals.rules_at(0, gap, x_radius + y_radius, present).orders;
            let sizes = Sides::new(Size { radius: x_radius, base: V::splat(piece.group.base.0[piece.lane]) }, Size { radius: y_radius, base: V::load(&group.base) });
            let mut put_off = present & gap.less(x_radius.max(y_radius).times(close));
            if put_off != present {
                put_off |= present & (orders.rows.misses(rows.corners, RUNGS - 1, x_radius, gap) | orders.columns.misses(columns.corners, RUNGS - 1, y_radius, gap));
            }
            let lanes = present & !put_off;
            if lanes != 0 {
                let y_corners = [y[0].lanes(), y[1].lanes(), y[2].lanes()];
                let x_rule = orders.rows.common_rule(rows.corners, lanes, sizes.rows, gap, false);
                let y_rule = orders.columns.common_rule(columns.corners, lanes, sizes.columns, gap, false);
                let factors = Sides::new(
                    integrals.factor(Side::Rows, &x_corners, &functional, x_rule),
                    integrals.factor(Side::Columns, &y_corners, &group.functional, y_rule),
                );
                let moments = &mut pairs.moments[..planes];
                pairs.product.integrate(&factors, moments);
                integrals.add_group::<V>(&mut pairs.target, piece, group, lanes, moments);
            }
            let encounter = Encounter { first: Sides::new(i, g * LANES), at: Sides::new(x, y), sizes, gap };
            if put_off.count_ones() >= CROWD && close == CLOSE {
                let crowd = Crowd { piece, group, corners: &x_corners, functional: &functional, orders };
                put_off &= !crowd.integrate(pairs, &encounter, put_off)?;
            }
            if put_off != 0 {
                pairs.put_off(&encounter, put_off, pieces)?;
            }
        }
        Ok(())
    }
}
