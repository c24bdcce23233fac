//! A region's rows and columns of what is left of the matrix.
//!
//! That is never stored. It is the scaled entries, plus the sparse part, less the updates of the steps that
//! have met the region. A factorisation is thus exact for its steps as they were rounded, and needs little
//! memory beyond them.

use super::pairing::Pairing;
use super::step::Step;
use crate::error::Result;
use crate::linalg::{Complex, Side, Sides, Split};
use crate::matrix::{Entries, PANEL, Tile, with_numbers};
use crate::memory::Arena;
use crate::operator::Matrix;
use crate::simd::{LANES, Lanes, padded};
use core::ops::Range;

/// The matrix D A D, for a diagonal D. A *place* is that of a real or complex number in a vector.
#[derive(Clone, Copy)]
pub(super) struct Scaled<'a> {
    pub matrix: &'a Matrix<'a, 'a>,
    pub scales: &'a [f64],
    /// The numbers per unknown, and the doubles per number.
    pub components: usize,
    pub parts: usize,
    pub symmetric: bool,
    pub pairing: Pairing<'a>,
    /// The sparse part, ordered by row and by column.
    pub triplets: Sides<&'a [(Sides<u32>, Complex)]>,
}

impl Scaled<'_> {
    /// The side or sides on which a region meets other places.
    pub fn sides(&self) -> impl ExactSizeIterator<Item = Side> + Clone + use<> {
        Side::distinct(self.symmetric).map(Side::other)
    }

    /// The places on `side` that the sparse part couples with `own` on the other, and by what.
    fn sparse(&self, side: Side, own: u32) -> impl Iterator<Item = (u32, Complex)> {
        let all = self.triplets[side.other()];
        let from = &all[all.partition_point(|(at, _)| at[side.other()] < own)..];
        from.iter().take_while(move |(at, _)| at[side.other()] == own).map(move |&(at, value)| {
            (at[side], value * (self.scales[own as usize] * self.scales[at[side] as usize]))
        })
    }

    /// Runs of places of at most so many unknowns, and where each begins.
    fn runs<'p>(&self, places: &'p [u32], most: usize) -> impl Iterator<Item = (usize, &'p [u32])> {
        let (components, mut start) = (self.components as u32, 0);
        core::iter::from_fn(move || {
            let groups = places[start..].chunk_by(|a, b| a / components == b / components);
            let (first, len) = (start, groups.take(most).map(<[u32]>::len).sum::<usize>());
            start += len;
            (len > 0).then(|| (first, &places[first..start]))
        })
    }

    /// Sets `out[j][b]` to the entry between `others[j]` on `side` and `own[b]`, without the sparse part.
    pub fn entries(
        &self,
        entries: &dyn Entries,
        side: Side,
        [own, others]: [&[u32]; 2],
        out: &mut Split,
        arena: &mut Arena,
    ) -> Result<()> {
        let (pattern, components) = (entries.pattern(), self.components);
        let (run, len) = (out.run(), out.dense.len);
        // Even tiles fill the lanes best.
        let share = |count: usize, most: usize| padded(count.div_ceil(count.div_ceil(most).max(1)));
        for (first_own, own) in self.runs(own, share(own.len(), PANEL[0])) {
            for (first, others) in self.runs(others, PANEL[1]) {
                let (arena, places) = (&mut arena.scope(), Sides::seen_from(side, others, own));
                // Each place's unknown in the tile, its component and its scale.
                let mut list = |side: Side| -> Result<_> {
                    let places = places[side];
                    let (unknowns, mut count) = (arena.unfilled::<usize>(places.len())?, 0);
                    let spots = arena.build(places.len(), |k| {
                        let place = places[k] as usize;
                        let unknown = self.pairing.unknown(side, place / components);
                        if count == 0 || unknowns[count - 1] != unknown {
                            (unknowns[count], count) = (unknown, count + 1);
                        }
                        (count - 1, place % components, self.scales[place])
                    })?;
                    Ok((&unknowns[..count], &*spots))
                };
                let lists = Sides::new(list(Side::Rows)?, list(Side::Columns)?);
                let (indices, spots) = (lists.map(|list| list.0), lists.map(|list| list.1));
                let (rows, width) = (indices.rows.len(), padded(indices.columns.len()));
                let values = arena.unfilled::<Lanes>(pattern.planes() * rows * width / LANES)?;
                let tile =
                    Tile { indices, transposed: false, diagonal: false, terms: u16::MAX, values };
                entries.fill(tile, &mut arena.scope())?;
                let (values, strides) =
                    (Lanes::flat::<f64>(values), Sides::seen_from(side, len, 1));
                for (r, &(i, a, scale)) in spots.rows.iter().enumerate() {
                    let planes: [usize; 6] =
                        core::array::from_fn(|b| pattern.plane(Sides::new(a, b)));
                    for part in 0..pattern.parts() {
                        let from = &values[(part * rows + i) * width..];
                        let to = &mut out.dense.data
                            [first * len + first_own + r * strides.rows + part * run..];
                        for (to, &(j, b, other)) in
                            to.iter_mut().step_by(strides.columns).zip(spots.columns)
                        {
                            *to = from[planes[b] * rows * width + j] * (scale * other);
                        }
                    }
                }
            }
        }
        Ok(())
    }
}

/// Numbers some places in the order in which they are first seen.
struct Numbering<'a> {
    /// A hash table of places and their numbers, with open addressing.
    slots: &'a mut [[u32; 2]],
    count: u32,
}

impl Numbering<'_> {
    fn of(&mut self, place: u32) -> u32 {
        let mask = self.slots.len() - 1;
        let mut at = (u64::from(place).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize & mask;
        while ![place, u32::MAX].contains(&self.slots[at][0]) {
            at = (at + 1) & mask;
        }
        if self.slots[at][0] != place {
            (self.slots[at], self.count) = ([place, self.count], self.count + 1);
        }
        self.slots[at][1]
    }
}

/// An earlier step, as a region sees it.
#[derive(Clone, Copy)]
struct Meeting<'a> {
    step: &'a Step<'a>,
    /// For each of its coupled places that is left, the region's number for it and the step's; in order.
    pairs: &'a [[u32; 2]],
    /// How many of those are the region's own.
    own: usize,
    /// For either side: the other side's panel at those, under X⁻¹, and transposed.
    halves: Sides<Option<crate::linalg::SplitRows<'a>>>,
}

/// A region numbers its own places, then its halo's, and then the *fill*: any others that steps or the sparse
/// part couple with it.
pub(super) struct Schur<'a> {
    scaled: &'a Scaled<'a>,
    meetings: &'a [Meeting<'a>],
    /// For either side: a number there, one of the region's own, and their entry of the sparse part.
    sparse: Sides<&'a [([u32; 2], Complex)]>,
    pub fill: Range<usize>,
}

impl<'a> Schur<'a> {
    /// `places` are those of the region and its halo, of which so many are its `own`.
    pub fn new(
        scaled: &'a Scaled<'a>,
        alive: &[bool],
        places: &[u32],
        own: usize,
        mut steps: impl Iterator<Item = &'a Step<'a>> + Clone,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let (isa, parts, lives) =
            (scaled.matrix.isa(), scaled.parts, |place: u32| alive[place as usize]);
        let left = |step: &Step| step.coupled().iter().filter(|&&place| lives(place)).count();
        let sparse_of = |side: Side| {
            let each =
                move |(b, &place)| scaled.sparse(side, place).map(move |other| (b as u32, other));
            places[..own].iter().enumerate().flat_map(each).filter(move |(_, other)| lives(other.0))
        };
        let most = places.len()
            + steps.clone().map(left).sum::<usize>()
            + scaled.sides().map(|side| sparse_of(side).count()).sum::<usize>();
        let slots = arena.filled((2 * most.min(alive.len())).next_power_of_two(), [u32::MAX; 2])?;
        let mut numbering = Numbering { slots, count: 0 };
        places.iter().for_each(|&place| _ = numbering.of(place));
        let mut sparse: Sides<&[_]> = Sides::both(&[]);
        for side in scaled.sides() {
            sparse[side] = arena.collect(|emit| {
                sparse_of(side)
                    .for_each(|(b, (other, value))| emit(([numbering.of(other), b], value)))
            })?;
        }
        let Some(step) = steps.clone().next() else {
            return Ok(Self {
                scaled,
                meetings: &[],
                sparse,
                fill: places.len()..numbering.count as usize,
            });
        };
        let blank = Meeting { step, pairs: &[], own: 0, halves: Sides::both(None) };
        let meetings = arena.filled(steps.clone().count(), blank)?;
        for (meeting, step) in meetings.iter_mut().zip(&mut steps) {
            let pairs = arena.unfilled::<[u32; 2]>(left(step))?;
            let coupled = (0..).zip(step.coupled()).filter(|&(_, &place)| lives(place));
            pairs
                .iter_mut()
                .zip(coupled)
                .for_each(|(pair, (k, &place))| *pair = [numbering.of(place), k]);
            pairs.sort_unstable_by_key(|pair| pair[0]);
            *meeting = Meeting {
                step,
                pairs,
                own: pairs.partition_point(|pair| pair[0] < own as u32),
                ..blank
            };
            for side in scaled.sides() {
                let mut half = Split::zeros(arena, step.redundant, meeting.own, parts)?;
                let (rows, work) =
                    (pairs[..meeting.own].iter().map(|pair| pair[1] as usize), &mut arena.scope());
                let mut under = Split::zeros(work, meeting.own, step.redundant, parts)?;
                with_numbers!(step.numbers(), |data| {
                    let matrices = step.matrices(data, parts);
                    let rows = Split::gathered(isa, matrices.panel(side.other()), rows, work)?;
                    match side {
                        Side::Columns => {
                            under.add_product(isa, 1.0, rows.rows(), matrices.inverse, work)?
                        }
                        Side::Rows => {
                            under.add_dots(isa, 1.0, rows.rows(), matrices.inverse, work)?
                        }
                    }
                });
                half.set_transposed(0, under.rows(), |_| 1.0);
                meeting.halves[side] = Some(half.into_rows());
            }
        }
        Ok(Self { scaled, meetings, sparse, fill: places.len()..numbering.count as usize })
    }

    /// Adds the sparse part and the updates to `out`, which has a row for each of these `numbers` on `side`, and
    /// a column for each of the region's own.
    pub fn update(
        &self,
        side: Side,
        numbers: Range<usize>,
        out: &mut Split,
        arena: &mut Arena,
    ) -> Result<()> {
        let (isa, parts, run) = (self.scaled.matrix.isa(), self.scaled.parts, out.run());
        for &([j, b], value) in
            self.sparse[side].iter().filter(|entry| numbers.contains(&(entry.0[0] as usize)))
        {
            let (j, b) = (j as usize - numbers.start, b as usize);
            out.set(j, b, out.get(j, b) + value);
        }
        for &Meeting { step, pairs, own, halves } in self.meetings {
            let [first, end] = [numbers.start, numbers.end]
                .map(|k| pairs.partition_point(|pair| (pair[0] as usize) < k));
            let Some(half) = halves[side] else { continue };
            for chunk in pairs[first..end].chunks(96) {
                let (arena, rows) = (&mut arena.scope(), chunk.iter().map(|pair| pair[1] as usize));
                let rows = with_numbers!(step.numbers(), |data| {
                    Split::gathered(isa, step.matrices(data, parts).panel(side), rows, arena)?
                });
                let mut update = Split::zeros(arena, chunk.len(), own, parts)?;
                update.add_product(isa, 1.0, rows.rows(), half, arena)?;
                for (k, from) in update.dense.data.chunks(update.run().max(1)).enumerate() {
                    let to = out.dense.row_mut(chunk[k / parts][0] as usize - numbers.start);
                    let to = &mut to[k % parts * run..];
                    pairs[..own]
                        .iter()
                        .zip(from)
                        .for_each(|(pair, value)| to[pair[0] as usize] -= value);
                }
            }
        }
        Ok(())
    }
}
