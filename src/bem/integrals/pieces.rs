//! The elements under a tile's rows or columns. Each appears once, with the unknowns that its
//! shape functions add to, so that a pair of triangles is integrated once for all its entries.

use crate::bem::orders::{NEEDLE, radius};
use crate::bem::simplex::Simplex;
use crate::bem::space::{Geometry, Takes};
use crate::error::Result;
use crate::kernel::Functional;
use crate::linalg::{Complex, Point, Side};
use crate::memory::{Arena, bytes_of};
use crate::simd::{Isa, LANES, Lanes, Triple, Vector, vectorised};

/// Pieces held at once: enough for a full panel of hat functions.
pub(super) const CAPACITY: usize = 1280;
const SLOTS: usize = 4096;

#[derive(Clone, Copy, Default)]
pub(super) struct Piece {
    pub simplex: Simplex,
    pub radius: f64,
    /// Half the edge opposite the first corner, which on a needle is its tip.
    pub base: f64,
    pub normal: Point,
    pub takes: Takes,
    pub element: usize,
    /// Per shape function: its place in the tile's list, and its measure or flux times its scale, which
    /// is 0 if its unknown is not in the list.
    pub targets: [(usize, f64); 3],
}

impl Piece {
    /// Makes corner `tip` the first, and turns any `linear` shape functions along.
    #[inline(always)]
    fn turn(&mut self, tip: usize, linear: bool) {
        let (at, targets, turn) =
            (self.simplex.at, self.targets, [[0, 1, 2], [1, 2, 0], [2, 0, 1]][tip]);
        self.simplex.at = [at[turn[0]], at[turn[1]], at[turn[2]]];
        if linear {
            self.targets = [targets[turn[0]], targets[turn[1]], targets[turn[2]]];
        }
    }

    #[inline(always)]
    pub fn set_functional(&self, lane: usize, functional: &mut Functional) {
        functional.set(
            lane,
            self.takes.value,
            if self.takes.derivative { self.normal } else { Point::ZERO },
        );
    }
}

/// Eight pieces, one per lane.
#[derive(Clone, Copy, Default)]
pub(super) struct PieceGroup {
    pub corners: [Triple; 3],
    pub radius: Lanes,
    pub base: Lanes,
    pub functional: [Functional; 1],
    /// The two halves of the pieces' targets, per shape function.
    pub places: [[usize; LANES]; 3],
    pub scales: [Lanes; 3],
    /// Whether the first shape functions' places are consecutive.
    pub consecutive: bool,
    /// The lanes that have a piece of their own.
    pub present: u8,
}

/// For a *band* of up to eight rows, and one group: the lanes that are still to be integrated with each row.
pub(super) type Open = [u8; LANES];

impl PieceGroup {
    /// All lanes, but for the constant shape functions above the diagonal of a `square` of so many places.
    pub fn open(&self, band: &[Piece], square: usize) -> Open {
        let mut open = [0; LANES];
        for (lanes, piece) in open.iter_mut().zip(band) {
            let (places, above) = (&self.places[0], piece.targets[0].0 + 1..square);
            *lanes = self.present;
            for lane in 0..if places[0] < square { LANES } else { 0 } {
                *lanes &= !(u8::from(above.contains(&places[lane])) << lane);
            }
        }
        open
    }
}

pub(super) struct Pieces<'a> {
    isa: Isa,
    room: &'a mut [core::mem::MaybeUninit<u8>],
}

impl<'a> Pieces<'a> {
    /// Only the columns' pieces are put in [`groups`].
    pub fn bytes(side: Side) -> usize {
        let groups = if side == Side::Columns { CAPACITY / LANES } else { 0 };
        bytes_of::<Piece>(CAPACITY) + bytes_of::<u16>(SLOTS) + bytes_of::<PieceGroup>(groups)
    }

    pub fn new<'w: 'a>(isa: Isa, side: Side, arena: &mut Arena<'w>) -> Result<Self> {
        Ok(Self { isa, room: arena.uninit(Self::bytes(side))? })
    }

    /// Calls `batch` with the pieces of the `unknowns`, some at a time. Those without measure
    /// are left out.
    pub fn each(
        &mut self,
        geometry: &Geometry,
        unknowns: &[usize],
        mut batch: impl FnMut(&[Piece], &mut Arena) -> Result<()>,
    ) -> Result<()> {
        let mut left: usize = unknowns.iter().map(|&i| geometry.shapes_of(i).size_hint().0).sum();
        // The next unknown's place, and how many of its shape functions are done.
        let (mut place, mut done) = (0, 0);
        while left > 0 {
            let mut arena = Arena::new(self.room, "the workspace")?;
            // The hat functions of a patch share most of their elements.
            let room = if geometry.linear { left.min(left * 3 / 5 + 64) } else { left };
            let (pieces, mut len) = (arena.filled(room.min(CAPACITY), Piece::default())?, 0);
            let slots = arena.filled(if geometry.linear { SLOTS } else { 0 }, u16::MAX)?;
            'full: while let Some(&i) = unknowns.get(place) {
                let (weight, takes) = geometry.split_trace(i);
                for (element, corner) in geometry.shapes_of(i).skip(done) {
                    if len == pieces.len() {
                        break 'full;
                    }
                    (left, done) = (left - 1, done + 1);
                    if weight == Complex::ZERO {
                        continue;
                    }
                    let mut k = len;
                    if geometry.linear {
                        let mut slot = element.wrapping_mul(0x9e37_79b1) >> 7;
                        // A list may name an unknown twice, so its corner must still be free.
                        let fits = |p: &Piece| {
                            p.element == element && p.takes == takes && p.targets[corner].1 == 0.0
                        };
                        while pieces.get(slots[slot % SLOTS] as usize).is_some_and(|p| !fits(p)) {
                            slot += 1;
                        }
                        k = k.min(slots[slot % SLOTS].into());
                        slots[slot % SLOTS] = k as u16;
                    }
                    let flux = match geometry.edges {
                        true => geometry.flux(i, (element, corner), &geometry.simplex(element)),
                        false => 1.0,
                    };
                    let piece = &mut pieces[k];
                    (piece.element, piece.takes) = (element, takes);
                    piece.targets[corner] = (place, flux * geometry.scale_of(i));
                    len += usize::from(k == len);
                }
                (place, done) = (place + 1, 0);
            }
            let kept = measure(self.isa, geometry, &mut pieces[..len]);
            batch(&pieces[..kept], &mut arena)?;
        }
        Ok(())
    }
}

/// Without fused operations, so that all paths choose the same tip where two edges are equally long.
#[inline(always)]
fn square<V: Vector>(Triple([x, y, z]): Triple<V>) -> V {
    x * x + y * y + z * z
}

/// Likewise, so that a face with two equal corners has no area at all.
#[inline(always)]
fn cross<V: Vector>(Triple([a, b, c]): Triple<V>, Triple([x, y, z]): Triple<V>) -> Triple<V> {
    Triple([b * z - c * y, c * x - a * z, a * y - b * x])
}

vectorised! {
    /// Gives pieces their shapes, with a needle's tip first. Moves those that count to the front, and returns their number.
    fn measure(geometry: &Geometry, pieces: &mut [Piece]) -> usize {
        // In a loop of their own, the reads of one do not wait for those of the last.
        for piece in &mut *pieces {
            let vertices = geometry.vertices_of(piece.element);
            piece.simplex.corners = geometry.corners;
            (0..3).for_each(|c| piece.simplex.at[c] = geometry.vertices[vertices[c]]);
        }
        let (corners, zero, mut kept) = (geometry.corners, V::zero(), 0);
        for first in (0..pieces.len()).step_by(LANES) {
            let (count, mut at) = (LANES.min(pieces.len() - first), [Triple::ZERO; 3]);
            for (lane, piece) in pieces[first..][..count].iter().enumerate() {
                (0..3).for_each(|c| at[c].set(lane, piece.simplex.at[c].0));
            }
            let at @ [a, b, c] = [Triple::<V>::load(&at[0]), Triple::load(&at[1]), Triple::load(&at[2])];
            let (Triple([x, y, _]), squares) = (b - a, [square(c - b), square(a - c), square(b - a)]);
            let across = if corners == 3 { cross(b - a, c - a).scaled(V::splat(0.5)) } else { Triple([y, zero - x, zero]) };
            let (size, shortest) = (square(across).sqrt(), squares[1].min(squares[2]));
            let normals = across.scaled(V::splat(1.0) / size.max(V::splat(f64::MIN_POSITIVE))).lanes();
            let thin = if corners == 3 { shortest.less(squares[0].times(NEEDLE * NEEDLE)) } else { 0 };
            let bases = (shortest.keep(thin) + squares[0].keep(!thin)).sqrt().times(0.5).lanes();
            let (sizes, radii, last) = (size.lanes(), radius(corners, &at).0.lanes(), squares[2].less(squares[1]));
            for lane in 0..count {
                let piece = &mut pieces[first + lane];
                let (measure, normal) = match corners {
                    1 => geometry.measure(piece.element, &piece.simplex),
                    _ => (sizes.0[lane], Point(normals.get(lane))),
                };
                (piece.normal, piece.radius, piece.base) = (normal, radii.0[lane], bases.0[lane]);
                if thin != 0 {
                    // On a graded mesh, no branch on the lane could be foreseen.
                    piece.turn(usize::from((thin >> lane & 1) << (last >> lane & 1)), geometry.linear);
                }
                let (size, mut counts) = (if geometry.edges { 1.0 } else { measure }, false);
                for (_, scale) in &mut piece.targets {
                    *scale *= size;
                    counts |= *scale != 0.0;
                }
                if kept < first + lane {
                    pieces[kept] = pieces[first + lane];
                }
                kept += usize::from(counts);
            }
        }
        kept
    }
}

/// The pieces in groups; the last piece fills the last group.
pub(super) fn groups<'w>(pieces: &[Piece], arena: &mut Arena<'w>) -> Result<&'w [PieceGroup]> {
    // Shape functions that are not in the list add zeros. They take turns among the places, since each sum at one place
    // would wait for the last.
    let (places, mut spare) = (
        pieces
            .last()
            .map_or(0, |last| last.targets.iter().fold(0, |most, target| target.0.max(most))),
        0,
    );
    let groups = arena.build(pieces.len().div_ceil(LANES), |_| PieceGroup::default())?;
    for (g, group) in groups.iter_mut().enumerate() {
        group.present = u8::MAX >> (LANES - (pieces.len() - g * LANES).min(LANES));
        for lane in 0..LANES {
            let piece = &pieces[(g * LANES + lane).min(pieces.len() - 1)];
            (0..3).for_each(|c| group.corners[c].set(lane, piece.simplex.at[c].0));
            (group.radius.0[lane], group.base.0[lane]) = (piece.radius, piece.base);
            for (c, &(place, scale)) in piece.targets.iter().enumerate() {
                spare = if spare == 0 { places } else { spare - 1 };
                (group.places[c][lane], group.scales[c].0[lane]) =
                    (if scale == 0.0 { spare } else { place }, scale);
            }
            piece.set_functional(lane, &mut group.functional[0]);
        }
        group.consecutive =
            (1..LANES).all(|lane| group.places[0][lane] == group.places[0][0] + lane);
    }
    Ok(groups)
}
