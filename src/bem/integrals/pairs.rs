//! Pairs of elements that are close or touch. They wait in a queue, to be integrated eight of a kind at a time.

use super::apart;
use super::close;
use super::contraction::{Paired, contract};
use super::entries::{Integrals, Target};
use super::faces::{self, Faces};
use super::frames::Frames;
use super::march::{MEETING, Simplices};
use super::pieces::{CAPACITY, Piece, PieceGroup};
use crate::bem::orders::Size;
use crate::error::{Result, ensure};
use crate::kernel::{Functional, Moments, ProductRule};
use crate::linalg::{Side, Sides};
use crate::simd::{LANES, Lanes, Single, Triple, Vector, vectorised};

/// A pair that was put off. From the top: a key that orders pairs by their shared vertices, and then puts those that need
/// like rules next to each other; which corners are equal, as an index into [`MEETINGS`]; and the two pieces.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(transparent)]
pub(super) struct Waiting(u64);

impl Waiting {
    const PIECE_BITS: u32 = CAPACITY.ilog2() + 1;

    fn new(key: u32, equal: usize, pieces: Sides<usize>) -> Self {
        let pair = (equal << Self::PIECE_BITS | pieces.rows) << Self::PIECE_BITS | pieces.columns;
        Self(u64::from(key) << 32 | pair as u64)
    }

    #[inline(always)]
    fn piece(self, side: Side) -> usize {
        let shift = if side == Side::Rows { Self::PIECE_BITS } else { 0 };
        (self.0 >> shift) as usize % (1 << Self::PIECE_BITS)
    }

    #[inline(always)]
    fn meeting(self) -> &'static Meeting {
        &MEETINGS[(self.0 >> (2 * Self::PIECE_BITS)) as usize % MEETINGS.len()]
    }
}

/// How two elements touch.
#[derive(Clone, Copy)]
struct Meeting {
    shared: u8,
    /// Each one's corners, the shared ones first and in the same order.
    turns: Sides<[u8; 3]>,
}

/// By a number whose bit 3a + b says that corner a of the row is corner b of the column.
static MEETINGS: [Meeting; 512] = {
    let apart = Meeting { shared: 0, turns: Sides { rows: [0, 1, 2], columns: [0, 1, 2] } };
    let (mut all, mut k) = ([apart; 512], 0);
    while k < 9 * all.len() {
        let (Meeting { shared, turns }, a, b) = (&mut all[k / 9], k / 3 % 3, k % 3);
        let next = *shared as usize;
        if a >= next && b >= next && (k / 9) >> (3 * turns.rows[a] + turns.columns[b]) & 1 != 0 {
            turns.rows.swap(next, a);
            turns.columns.swap(next, b);
            *shared += 1;
        }
        k += 1;
    }
    all
};

impl crate::memory::Plain for Waiting {}

/// A row's piece and a group of columns, relative to the row's first corner.
pub(super) struct Encounter<V> {
    /// The numbers of the piece, and of the group's first.
    pub first: Sides<usize>,
    pub at: Sides<[Triple<V>; 3]>,
    pub sizes: Sides<Size<V>>,
    pub gap: V,
}

pub(super) struct Pairs<'a> {
    pub integrals: &'a Integrals<'a>,
    pub target: Target<'a>,
    pub product: ProductRule<'a>,
    /// Three sets of planes.
    pub moments: &'a mut [Moments],
    pub waiting: &'a mut [Waiting],
    pub count: usize,
    pub frames: Frames<'a>,
}

/// Eight pairs with as many shared vertices, relative to their first corner.
#[derive(Default)]
pub(super) struct Batch {
    pub shared: usize,
    pub lanes: u8,
    pub corners: Sides<[Triple; 3]>,
    pub functionals: Sides<[Functional; 1]>,
    /// How many derivatives each pair takes.
    pub derivatives: Sides<Lanes>,
    pub radii: Sides<Lanes>,
    pub noise: Lanes,
    pub elements: [Sides<usize>; LANES],
}

impl Batch {
    /// Its elements, or faces of them that have so many `corners`.
    #[inline(always)]
    pub fn faces<'a>(
        &'a self,
        corners: Sides<usize>,
        at: Sides<&'a [Triple; 3]>,
        elements: &'a dyn Fn(usize) -> Sides<usize>,
    ) -> Faces<'a> {
        let Self { shared, lanes, noise, .. } = *self;
        let simplices = Sides::from_fn(|side| Simplices { corners: corners[side], at: at[side] });
        Faces {
            simplices,
            functionals: self.functionals.each_ref(),
            gap: None,
            shared,
            lanes,
            noise,
            elements,
        }
    }
}

/// Below this gap, in radii, closed forms are likely.
const FLAT_BELOW: f64 = 0.5;

/// From the `squares` of the distances between two elements' corners: in its lowest bits the index into [`MEETINGS`], and the
/// least square between corners that are not shared, or `most`. That tells roughly how fast the rules converge on the faces.
#[inline(always)]
fn contact<V: Vector>(squares: &[V; 9], most: V) -> (V, V) {
    let (zero, mut equal, mut opening) = (V::zero(), V::splat((1u64 << 52) as f64), most);
    let mut nearest = Sides::both([most; 3]);
    for k in 0..9 {
        equal = zero.if_less(squares[k], equal, equal + V::splat(f64::from(1 << k)));
        nearest.rows[k / 3] = nearest.rows[k / 3].min(squares[k]);
        nearest.columns[k % 3] = nearest.columns[k % 3].min(squares[k]);
    }
    for k in 0..9 {
        let free = nearest.rows[k / 3].min(nearest.columns[k % 3]);
        opening = zero.if_less(free, opening.min(squares[k]), opening);
    }
    (equal, opening)
}

impl Pairs<'_> {
    /// Puts off the `lanes` of a row's piece and a group.
    #[inline(always)]
    pub fn put_off<V: Vector>(
        &mut self,
        encounter: &Encounter<V>,
        mut lanes: u8,
        pieces: Sides<&[PieceGroup]>,
    ) -> Result<()> {
        let Encounter { first, at, sizes, gap } = encounter;
        let radii = Sides::new(sizes.rows.radius, sizes.columns.radius);
        // The rule of the smaller element decides most, and which of the two that is.
        let (least, most) = (radii.rows.min(radii.columns), radii.rows.max(radii.columns));
        // Beside a needle, many corners are near on the scale of its length.
        let meeting = least.min(sizes.rows.base).min(sizes.columns.base).times(MEETING);
        let (mut nearest, mut meetings) = (V::splat(f64::MAX), V::zero());
        let mut squares = [V::zero(); 9];
        for k in 0..9 {
            let between = at.rows[k / 3] - at.columns[k % 3];
            squares[k] = between.dot(between);
            nearest = nearest.min(squares[k]);
            meetings = squares[k].if_less(meeting * meeting, meetings + V::splat(1.0), meetings);
        }
        let ease = match self.integrals.has_close_pairs() {
            // Its order follows the corners, even of slivers that have no gap along the line between their centroids.
            true => {
                gap.max(nearest.times(3.0) * nearest.rsqrt_estimate()) / least.max(most.times(0.3))
            }
            false => gap.max(V::zero()) / least.max(most.times(0.1)),
        };
        // Two sides of a thin body have corners that all but meet. So many of them need like rules, whatever the gap.
        let ease = V::zero().if_less(
            meetings,
            (meetings * V::splat(-20.0)).power_of_two() * (ease + V::splat(1e-3)),
            ease,
        );
        let (uneven, shorter) = ((least + least).less(most), radii.rows.less(radii.columns));
        // Slivers in one plane need no solid angles.
        let normal = Triple::<V>::splat(Piece::new(pieces.rows, first.rows).normal().0);
        let height = normal.dot(at.columns[0]).abs()
            + normal.dot(at.columns[1]).abs()
            + normal.dot(at.columns[2]).abs();
        let closed = if self.integrals.has_close_pairs() {
            u8::MAX
        } else {
            gap.less(most.times(FLAT_BELOW))
        };
        let flat = height.less(most.times(1e-13)) & closed;
        // Equal coordinates, not equal numbers: vertices need not be merged.
        let corners = self.integrals.corners();
        let touching = if corners.rows.min(corners.columns) > 1 {
            !V::zero().less(nearest) & lanes
        } else {
            0
        };
        let (mut equal, mut ease) = (Lanes::ZERO, ease);
        if touching != 0 {
            let (bits, opening) = contact(&squares, (most * most).times(1e3));
            equal = bits.lanes();
            ease = V::zero().if_less(nearest, ease, opening / (least * most));
            self.check_integrable(*first, touching, pieces)?;
        }
        // Unused corners repeat the last.
        let used = [0o077, 0o777][usize::from(corners.rows == 3)]
            & [0o333, 0o777][usize::from(corners.columns == 3)];
        let (ease, flat) = (ease.narrow().array(), flat & !touching);
        while lanes != 0 {
            let lane = lanes.trailing_zeros() as usize;
            let (equal, bit) =
                (equal.0[lane].to_bits() as usize & used, |lanes: u8| u32::from(lanes >> lane & 1));
            let kind =
                u32::from(MEETINGS[equal].shared) << 2 | (bit(uneven) + bit(uneven & shorter));
            let key = kind << 28 | bit(flat) << 27 | ease[lane].abs().to_bits() >> 4;
            self.waiting[self.count] =
                Waiting::new(key, equal, Sides::new(first.rows, first.columns + lane));
            (self.count, lanes) = (self.count + 1, lanes & (lanes - 1));
            if self.count == self.waiting.len() {
                self.flush(pieces)?;
            }
        }
        Ok(())
    }

    /// For the `touching` lanes of the row's piece and the group that have these `first` pieces.
    #[inline(always)]
    fn check_integrable(
        &self,
        first: Sides<usize>,
        touching: u8,
        pieces: Sides<&[PieceGroup]>,
    ) -> Result<()> {
        ensure!(
            !Piece::new(pieces.rows, first.rows).takes().derivative
                || self.integrals.contraction.is_some()
                || pieces.columns[first.columns / LANES].derived & touching == 0,
            Unsupported,
            "normal derivatives on both of two touching elements need P1 on both sides, a built-in kernel and no mixed traces"
        );
        Ok(())
    }

    /// Integrates all pairs that wait.
    pub fn flush(&mut self, pieces: Sides<&[PieceGroup]>) -> Result<()> {
        let (all, count) = (core::mem::take(&mut self.waiting), core::mem::take(&mut self.count));
        all[..count].sort_unstable();
        let kinds = all[..count].chunk_by(|a, b| a.0 >> 62 == b.0 >> 62);
        let (mut batches, batch) =
            (kinds.flat_map(|kind| kind.chunks(LANES)), &mut Batch::default());
        let done = batches.try_for_each(|waiting| {
            integrate_batch(self.integrals.isa, self, waiting, pieces, batch)
        });
        self.waiting = all;
        done
    }

    #[inline(always)]
    fn gather<V: Vector>(
        &self,
        waiting: &[Waiting],
        pieces: Sides<&[PieceGroup]>,
        batch: &mut Batch,
    ) {
        let Integrals { geometries, contraction, .. } = self.integrals;
        (batch.shared, batch.lanes) =
            (waiting[0].meeting().shared.into(), u8::MAX >> (LANES - waiting.len()));
        for side in Side::BOTH {
            let (last, derived) = (geometries[side].corners - 1, geometries[side].takes[1]);
            for lane in 0..LANES {
                let pair = waiting[lane.min(waiting.len() - 1)];
                let (piece, turns) =
                    (Piece::new(pieces[side], pair.piece(side)), pair.meeting().turns[side]);
                // Unused corners repeat the last.
                let turns = if batch.shared > 0 {
                    [0, 1, 2].map(|c| usize::from(turns[c.min(last)]).min(2))
                } else {
                    [0, 1, 2]
                };
                for (corner, at) in
                    batch.corners[side].iter_mut().zip(turns.map(|c| piece.corner(c)))
                {
                    corner.set(lane, at.0);
                }
                if derived {
                    piece.set_functional(&mut batch.functionals[side][0], lane);
                    batch.derivatives[side].0[lane] =
                        f64::from(piece.takes().derivative && contraction.is_none());
                }
                (batch.radii[side].0[lane], batch.elements[lane][side]) =
                    (piece.radius(), piece.element());
            }
        }
        let origin = Triple::<V>::load(&batch.corners.rows[0]);
        for side in Side::BOTH {
            for corner in &mut batch.corners[side] {
                *corner = (Triple::load(corner) - origin).lanes();
            }
        }
        let radii = V::load(&batch.radii.rows) + V::load(&batch.radii.columns);
        batch.noise = faces::noise(origin.max_norm(), radii).lanes();
    }

    /// Adds the first set of moments to the entries.
    #[inline(always)]
    fn scatter(&mut self, waiting: &[Waiting], pieces: Sides<&[PieceGroup]>, batch: &Batch) {
        let (integrals, planes) = (self.integrals, self.moments.len() / 3);
        let moments = &mut self.moments[..planes];
        if let Some(contraction) = &integrals.contraction {
            let functionals = batch.functionals.each_ref().map(|[functional]| functional);
            let pairs =
                Paired { corners: integrals.corners(), at: batch.corners.each_ref(), functionals };
            contract(integrals.isa, contraction, &pairs, moments);
        }
        for (lane, &pair) in waiting.iter().enumerate() {
            let own = Sides::from_fn(|side| Piece::new(pieces[side], pair.piece(side)));
            integrals.add(&mut self.target, own, pair.meeting().turns, moments, lane);
        }
    }
}

vectorised! {
    fn integrate_batch(pairs: &mut Pairs, waiting: &[Waiting], pieces: Sides<&[PieceGroup]>, batch: &mut Batch) -> Result<()> {
        pairs.gather::<V>(waiting, pieces, batch);
        let (integrals, planes) = (pairs.integrals, pairs.moments.len() / 3);
        if batch.shared == 0 {
            let elements = |lane: usize| batch.elements[lane];
            let faces = batch.faces(integrals.corners(), batch.corners.each_ref(), &elements);
            apart::integrate(integrals.isa, integrals, &mut pairs.product, &faces, &mut pairs.moments[..planes])?;
        } else if batch.shared == 3 && integrals.has_close_pairs() && integrals.derivatives == 0 && integrals.kernel.is_laplace() {
            pairs.moments[0][0][0] = close::own_mean(integrals.isa, &batch.corners.rows);
        } else {
            pairs.integrate_touching(batch)?;
        }
        pairs.scatter(waiting, pieces, batch);
        Ok(())
    }
}
