//! A near field as a list of blocks, and the union of several.

use crate::error::Result;
use crate::linalg::{Side, Sides};
use crate::memory::Arena;

/// Where the blocks of a matrix's near field come from.
#[derive(Clone, Copy)]
pub(super) enum Near<'a> {
    /// Its tree.
    Own,
    /// Another matrix holds them.
    Elsewhere,
    Listed(NearBlocks<'a>),
}

/// Positions of one side, against positions of the other.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Listed {
    pub own: [usize; 2],
    pub terms: u16,
    /// If not, it is the block on the diagonal of a symmetric matrix.
    pub apart: bool,
    pub others: [usize; 2],
}

/// A near field, by the side whose panels hold each block. The ranges of that side ascend, and are equal
/// or disjoint.
#[derive(Clone, Copy)]
pub(crate) struct NearBlocks<'a> {
    pub(super) lists: Sides<&'a [Listed]>,
    /// Whether each block also stands for its transpose.
    pub(super) half: bool,
}

/// A hash of a range, such that those of its pieces add up to it.
fn measure([start, end]: [usize; 2], seed: u64) -> u64 {
    let mix = |z: u64| (z ^ z >> 31).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let at = |position: usize| mix(mix((position as u64 + 1).wrapping_mul(seed)));
    at(end).wrapping_sub(at(start))
}

impl<'a> NearBlocks<'a> {
    /// The entries that it would store.
    pub fn entries(&self) -> f64 {
        let len = |[start, end]: [usize; 2]| (end - start) as f64;
        let share = |block: &Listed| if block.apart { 1.0 } else { 0.5 };
        self.lists.into_iter().flatten().map(|b| share(b) * len(b.own) * len(b.others)).sum()
    }

    /// A hash of the entries that it stands for, however they are cut into blocks.
    pub(super) fn hash(&self) -> u64 {
        let rectangle = |rows: [usize; 2], columns: [usize; 2]| {
            measure(rows, 0x9e37_79b9_7f4a_7c15)
                .wrapping_mul(measure(columns, 0x94d0_49bb_1331_11eb))
        };
        let mut sum = 0u64;
        for side in Side::BOTH {
            for &Listed { own, others, apart, .. } in self.lists[side] {
                let Sides { rows, columns } = Sides::seen_from(side, own, others);
                let mirrored = if self.half && apart { rectangle(columns, rows) } else { 0 };
                sum = sum.wrapping_add(rectangle(rows, columns)).wrapping_add(mirrored);
            }
        }
        sum
    }

    /// The union of near fields of different terms, which are all halves or all whole.
    pub fn union(fields: &[NearBlocks], arena: &mut Arena<'a>) -> Result<Self> {
        let mut lists: Sides<&[Listed]> = Sides::both(&[]);
        for side in Side::BOTH {
            let all = || fields.iter().map(|field| field.lists[side]);
            let groups = || all().flat_map(|list| list.chunk_by(|a, b| a.own == b.own));
            let breaks =
                arena.collect(|emit| groups().flat_map(|same| same[0].own).for_each(emit))?;
            breaks.sort_unstable();
            let longest = groups().map(<[Listed]>::len).max().unwrap_or(0);
            let ends = arena.filled(2 * (longest + 1) * fields.len(), (0, 0))?;
            let list = arena.collect(|emit| {
                for own in breaks.windows(2).map(|pair| [pair[0], pair[1]]).filter(|[a, b]| a < b) {
                    let covering = all().flat_map(|list| {
                        let rest = &list[list.partition_point(|block| block.own[1] <= own[0])..];
                        rest.iter().take_while(move |block| block.own[0] <= own[0])
                    });
                    overlay(own, covering, ends, emit);
                }
            })?;
            list.sort_unstable();
            lists[side] = list;
        }
        Ok(Self { lists, half: fields.iter().all(|field| field.half) })
    }
}

/// Emits disjoint blocks for the positions `own`, which lie in all of the `covering` ones.
fn overlay<'b>(
    own: [usize; 2],
    covering: impl Iterator<Item = &'b Listed>,
    ends: &mut [(usize, u16)],
    emit: &mut dyn FnMut(Listed),
) {
    let (mut diagonal, mut len) = (0, 0);
    for &Listed { terms, apart, others: [start, end], .. } in covering {
        diagonal |= if apart { 0 } else { terms };
        (ends[len], ends[len + 1]) = ((start, terms), (if apart { end } else { own[0] }, terms));
        len += 2;
    }
    if diagonal != 0 {
        emit(Listed { own, terms: diagonal, apart: false, others: own });
    }
    ends[..len].sort_unstable();
    let mut terms = 0;
    for pair in ends[..len].windows(2) {
        terms ^= pair[0].1;
        if terms != 0 && pair[0].0 < pair[1].0 {
            emit(Listed { own, terms, apart: true, others: [pair[0].0, pair[1].0] });
        }
    }
}
