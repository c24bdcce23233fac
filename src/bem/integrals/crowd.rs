//! Close pairs that are not put off, since many of one row and one group have their small element on the same side.
//!
//! Those need no sorting. A long element meets many such crowds, so its frame is kept.

use super::apart;
use super::close::Known;
use super::expanded::Expansion;
use super::faces::{Faces, noise};
use super::march::Simplices;
use super::pairs::{Encounter, Pairs};
use super::pieces::{Piece, PieceGroup};
use crate::bem::orders::Orders;
use crate::error::Result;
use crate::kernel::Functional;
use crate::linalg::{Side, Sides};
use crate::simd::{LANES, Triple, Vector};

/// So many lanes make a crowd.
pub(super) const CROWD: u32 = 5;

/// An element is small if this rung will do for it, or if the other is so many times as long.
const SMALL_RUNG: usize = 4;
const LOPSIDED: f64 = 3.0;

/// A rule of so few points is cheaper than the search for a better one.
const QUICK_POINTS: usize = 7;

/// What a sweep has at hand for an encounter.
pub(super) struct Crowd<'a> {
    pub piece: Piece<'a>,
    pub group: &'a PieceGroup,
    /// The row's, in all lanes.
    pub corners: &'a [Triple; 3],
    pub functional: &'a [Functional; 1],
    pub orders: &'a Sides<Orders>,
}

/// The side that has more `lanes`, and those, if they are a crowd.
#[inline(always)]
fn crowded(lanes: Sides<u8>) -> Option<(Side, u8)> {
    let side = Side::Rows.flipped(lanes.rows.count_ones() < lanes.columns.count_ones());
    (lanes[side].count_ones() >= CROWD).then_some((side, lanes[side]))
}

impl Crowd<'_> {
    /// Integrates a crowd among the `close` lanes, if there is one, and returns its lanes.
    #[inline(always)]
    pub fn integrate<V: Vector>(
        &self,
        pairs: &mut Pairs,
        encounter: &Encounter<V>,
        close: u8,
    ) -> Result<u8> {
        let (&Self { piece, group, orders, .. }, &Encounter { first, ref at, sizes, gap }) =
            (self, encounter);
        let integrals = pairs.integrals;
        let (corners, apart) = (integrals.corners(), close & V::zero().less(gap));
        let (mut small, mut lopsided) = (Sides::both(0), Sides::both(0));
        for side in Side::BOTH {
            let radius = sizes[side].radius;
            small[side] = apart & !orders[side].misses(corners[side], SMALL_RUNG, radius, gap);
            lopsided[side] = close & radius.times(LOPSIDED).less(sizes[side.other()].radius);
        }
        let (side, lanes, rule) = match (crowded(small), crowded(lopsided)) {
            (Some((side, lanes)), _) => (
                side,
                lanes,
                Some(orders[side].common_rule(corners[side], lanes, sizes[side], gap, false)),
            ),
            (None, Some((side, lanes))) if integrals.has_close_pairs() => (side, lanes, None),
            _ => return Ok(0),
        };
        let [a, b, c] = at.columns;
        let columns = [a.lanes(), b.lanes(), c.lanes()];
        let (at, radii) =
            (Sides::new(self.corners, &columns), sizes.rows.radius + sizes.columns.radius);
        let faces = Faces {
            simplices: Sides::from_fn(|side| Simplices { corners: corners[side], at: at[side] }),
            functionals: Sides::new(self.functional, &group.functional),
            gap: Some(&gap.lanes()),
            shared: 0,
            lanes,
            noise: noise(V::splat(piece.corner(0).max_norm()), radii).lanes(),
            elements: &|lane| Sides::new(piece.element(), group.elements[lane]),
        };
        let planes = pairs.moments.len() / 3;
        let (moments, long) = (&mut pairs.moments[..planes], side.other());
        let quick = corners[long] == 3 && rule.is_none_or(|rule| rule.len() <= QUICK_POINTS);
        let done = Expansion::new(integrals).filter(|_| quick).is_some_and(|expansion| {
            let (key, corners) = Sides::new(
                (piece.element(), self.corners),
                (first.columns / LANES, &group.corners),
            )[long];
            let frame = pairs.frames.get(integrals.isa, long, key, corners);
            expansion.integrate(&faces, Some(Known { side, frame, rule }), moments)
        });
        match (done, rule) {
            (true, _) => {}
            // Without a gap, the elements may touch.
            (false, None) => return Ok(0),
            (false, Some(_)) => {
                apart::integrate(integrals.isa, integrals, &mut pairs.product, &faces, moments)?
            }
        }
        integrals.add_group::<V>(&mut pairs.target, piece, group, lanes, moments);
        Ok(lanes)
    }
}
