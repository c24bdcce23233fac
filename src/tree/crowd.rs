//! Sorting a cluster by bucket with many workers, in place: the first levels have too few clusters for them.
//!
//! Each round parts the items of some buckets from those of the rest. Pieces are parted on their own first. The
//! items that then lie on the wrong side of the final border form a few runs, and swap pair by pair.

use super::split::{BUCKETS, Item};
use crate::error::Result;
use crate::parallel::{Disjoint, PIECES, Pieces, Team};
use core::ops::Range;

/// Sorts `items`, which have these `counts` in the `buckets` and none in any other.
pub(super) fn partition(
    team: Team,
    items: &mut [Item],
    counts: &[usize; BUCKETS],
    buckets: Range<usize>,
) -> Result<()> {
    if buckets.len() < 2 {
        return Ok(());
    }
    let pivot = buckets.end - buckets.len() / 2;
    let border: usize = counts[buckets.start..pivot].iter().sum();
    if border > 0 && border < items.len() {
        part(team, items, pivot, border)?;
    }
    let (low, high) = items.split_at_mut(border);
    partition(team, low, counts, buckets.start..pivot)?;
    partition(team, high, counts, pivot..buckets.end)
}

/// Moves the items with a bucket below `pivot`, which are `border` in number, to the front.
fn part(team: Team, items: &mut [Item], pivot: usize, border: usize) -> Result<()> {
    let (pieces, items, mut middles) =
        (Pieces::new(items.len(), 1024), Disjoint::new(items), [0; PIECES]);
    let middles = &mut middles[..pieces.count()];
    team.share(Pieces::new(middles.len(), 1), middles, |k, middle| {
        // SAFETY: pieces do not overlap.
        let (own, mut low) = (unsafe { items.part(pieces.get(k)) }, 0);
        for i in 0..own.len() {
            own.swap(low, i);
            low += usize::from(own[low].bucket() < pivot);
        }
        middle[0] = pieces.get(k).start + low;
    })?;
    let early = |k: usize| middles[k]..pieces.get(k).end.min(border);
    let late = |k: usize| pieces.get(k).start.max(border)..middles[k];
    team.each(pieces.count(), &|k| {
        let before: usize = (0..k).map(|k| early(k).len()).sum();
        for (i, j) in early(k).zip((0..pieces.count()).flat_map(late).skip(before)) {
            // SAFETY: each misplaced item is in one pair.
            unsafe { core::mem::swap(items.item(i), items.item(j)) };
        }
    })
}
