//! The elements under a tile's rows or columns. Each appears once, with the unknowns that its
//! shape functions add to, so that a pair of triangles is integrated once for all its entries.

use crate::bem::orders::radius_of;
use crate::bem::simplex::Simplex;
use crate::bem::space::{Geometry, Takes};
use crate::error::Result;
use crate::kernel::Functional;
use crate::linalg::{Complex, Point, Side};
use crate::memory::{Arena, bytes_of};
use crate::simd::{LANES, Lanes, Triple};

/// Pieces held at once: enough for a full panel of hat functions.
const CAPACITY: usize = 1280;
const SLOTS: usize = 4096;

#[derive(Clone, Copy, Default)]
pub(super) struct Piece {
    pub simplex: Simplex,
    pub radius: f64,
    pub normal: Point,
    pub takes: Takes,
    pub element: usize,
    /// Per shape function: its place in the tile's list, and its measure or flux times its scale, which
    /// is 0 if its unknown is not in the list.
    pub targets: [(usize, f64); 3],
}

impl Piece {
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
    pub functional: [Functional; 1],
    /// The two halves of the pieces' targets, per shape function.
    pub places: [[usize; LANES]; 3],
    pub scales: [Lanes; 3],
    /// Whether the first shape functions' places are consecutive.
    pub consecutive: bool,
}

/// A group's elements in single precision, in a unit of length that the tile's columns share.
#[derive(Clone, Copy, Default)]
pub(super) struct Shapes {
    /// Not scaled.
    pub centroid: Triple,
    /// From there to the first two corners.
    pub arms: [[[f32; LANES]; 3]; 2],
    pub radius: [f32; LANES],
    pub present: u8,
}

pub(super) struct Pieces<'a> {
    room: &'a mut [core::mem::MaybeUninit<u8>],
}

impl<'a> Pieces<'a> {
    /// Only the columns' pieces are put in [`groups`].
    pub fn bytes(side: Side) -> usize {
        let groups = if side == Side::Columns { CAPACITY / LANES } else { 0 };
        bytes_of::<Piece>(CAPACITY)
            + bytes_of::<u16>(SLOTS)
            + bytes_of::<PieceGroup>(groups)
            + bytes_of::<Lanes>(groups)
            + bytes_of::<Shapes>(groups)
            + bytes_of::<bool>(groups)
    }

    pub fn new<'w: 'a>(side: Side, arena: &mut Arena<'w>) -> Result<Self> {
        Ok(Self { room: arena.uninit(Self::bytes(side))? })
    }

    /// Calls `batch` with the pieces of the `unknowns`, some at a time. Those without measure
    /// are left out.
    pub fn each(
        &mut self,
        geometry: &Geometry,
        unknowns: &[usize],
        mut batch: impl FnMut(&[Piece], &mut Arena) -> Result<()>,
    ) -> Result<()> {
        let all = unknowns
            .iter()
            .enumerate()
            .flat_map(|(place, &i)| geometry.shapes_of(i).map(move |shape| (place, i, shape)));
        let mut left: usize = unknowns.iter().map(|&i| geometry.shapes_of(i).size_hint().0).sum();
        let mut all = all.peekable();
        while all.peek().is_some() {
            let mut arena = Arena::new(self.room, "the workspace")?;
            // The hat functions of a patch share most of their elements.
            let room = if geometry.linear { left.min(left * 3 / 5 + 64) } else { left };
            let (pieces, mut len) = (arena.filled(room.min(CAPACITY), Piece::default())?, 0);
            let slots = arena.filled(if geometry.linear { SLOTS } else { 0 }, u16::MAX)?;
            while let Some((place, i, (element, corner))) = all.next_if(|_| len < pieces.len()) {
                left -= 1;
                let (weight, takes) = geometry.split_trace(i);
                if weight == Complex::ZERO {
                    continue;
                }
                let mut known = None;
                if geometry.linear {
                    let mut slot = element.wrapping_mul(0x9e37_79b1) >> 7;
                    // A list may name an unknown twice, so its corner must still be free.
                    let fits = |p: &Piece| {
                        p.element == element && p.takes == takes && p.targets[corner].1 == 0.0
                    };
                    while pieces.get(slots[slot % SLOTS] as usize).is_some_and(|piece| !fits(piece))
                    {
                        slot += 1;
                    }
                    known = Some(slots[slot % SLOTS] as usize).filter(|&k| k < len);
                    slots[slot % SLOTS] = known.unwrap_or(len) as u16;
                }
                let simplex =
                    known.map_or_else(|| geometry.simplex(element), |k| pieces[k].simplex);
                let (measure, normal) = geometry.measure(element, &simplex);
                let piece = &mut pieces[known.unwrap_or(len)];
                if known.is_none() {
                    *piece = Piece {
                        simplex,
                        radius: radius_of(&simplex, measure),
                        normal,
                        takes,
                        element,
                        targets: [(0, 0.0); 3],
                    };
                    len += 1;
                }
                let size = if geometry.edges {
                    geometry.flux(i, (element, corner), &simplex)
                } else {
                    measure
                };
                piece.targets[corner] = (place, size * geometry.scale_of(i));
            }
            let mut kept = 0;
            for k in 0..len {
                if pieces[k].targets.iter().any(|target| target.1 != 0.0) {
                    if kept < k {
                        pieces[kept] = pieces[k];
                    }
                    kept += 1;
                }
            }
            batch(&pieces[..kept], &mut arena)?;
        }
        Ok(())
    }
}

/// The pieces in groups; the last piece fills the last group.
pub(super) fn groups<'w>(pieces: &[Piece], arena: &mut Arena<'w>) -> Result<&'w [PieceGroup]> {
    Ok(arena.build(pieces.len().div_ceil(LANES), |g| {
        let mut group = PieceGroup::default();
        for lane in 0..LANES {
            let piece = &pieces[(g * LANES + lane).min(pieces.len() - 1)];
            (0..3).for_each(|c| group.corners[c].set(lane, piece.simplex.at[c].0));
            group.radius.0[lane] = piece.radius;
            (0..3)
                .for_each(|c| (group.places[c][lane], group.scales[c].0[lane]) = piece.targets[c]);
            piece.set_functional(lane, &mut group.functional[0]);
        }
        group.consecutive =
            (1..LANES).all(|lane| group.places[0][lane] == group.places[0][0] + lane);
        group
    })?)
}
