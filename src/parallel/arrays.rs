//! Arrays that many workers make at once. Each is the same as one worker's would be.

use super::{Disjoint, Team};
use crate::error::Result;
use crate::memory::Arena;
use core::mem::MaybeUninit;
use core::ops::Range;
use core::sync::atomic::AtomicU32;

/// The most pieces of a loop, and the fewest cheap items that pay for one.
pub(crate) const PIECES: usize = 256;
const GRAIN: usize = 4096;

/// A range of numbers, cut evenly.
#[derive(Clone, Copy)]
pub(crate) struct Pieces {
    len: usize,
    step: usize,
}

impl Pieces {
    /// The numbers below `len`, in pieces of at least `grain`.
    pub fn new(len: usize, grain: usize) -> Self {
        Self { len, step: len.div_ceil(PIECES).max(grain) }
    }

    /// Likewise, for items that take nanoseconds each.
    pub fn of(len: usize) -> Self {
        Self::new(len, GRAIN)
    }

    /// Likewise, for items that are only written. Mapping their pages is most of that.
    pub fn of_sized<T>(len: usize) -> Self {
        Self::new(len, (16 * GRAIN / size_of::<T>().max(1)).max(1))
    }

    pub fn count(self) -> usize {
        self.len.div_ceil(self.step)
    }

    pub fn get(self, piece: usize) -> Range<usize> {
        piece * self.step..self.len.min((piece + 1) * self.step)
    }
}

impl Team<'_> {
    /// Runs `work` on each of the `pieces` of `items`, with the number of its first.
    pub fn share<T: Send>(
        self,
        pieces: Pieces,
        items: &mut [T],
        work: impl Fn(usize, &mut [T]) + Sync,
    ) -> Result<()> {
        let items = Disjoint::new(items);
        self.each(pieces.count(), &|k| {
            // SAFETY: pieces do not overlap.
            work(pieces.get(k).start, unsafe { items.part(pieces.get(k)) })
        })
    }

    /// [`Arena::build`], for the numbers of these `pieces`.
    pub fn build<'a, T: Copy + Send>(
        self,
        pieces: Pieces,
        arena: &mut Arena<'a>,
        item: impl Fn(usize) -> T + Sync,
    ) -> Result<&'a mut [T]> {
        let room = arena.uninit::<T>(pieces.len)?;
        // A counting arena gives no room.
        self.share(Pieces { len: room.len(), ..pieces }, room, |first, slots| {
            slots.iter_mut().zip(first..).for_each(|(slot, i)| *slot = MaybeUninit::new(item(i)))
        })?;
        // SAFETY: every item was just written.
        Ok(unsafe { &mut *(room as *mut [MaybeUninit<T>] as *mut [T]) })
    }

    pub fn copy<'a, T: Copy + Send + Sync>(
        self,
        items: &[T],
        arena: &mut Arena<'a>,
    ) -> Result<&'a mut [T]> {
        self.build(Pieces::of_sized::<T>(items.len()), arena, |i| items[i])
    }

    /// Joins what `work` gives for each of the `pieces`, in their order.
    pub fn fold<T: Copy + Send + Sync>(
        self,
        pieces: Pieces,
        first: T,
        work: impl Fn(Range<usize>) -> T + Sync,
        join: impl Fn(T, T) -> T,
    ) -> Result<T> {
        let mut results = [first; PIECES];
        let results = &mut results[..pieces.count()];
        self.share(Pieces::new(results.len(), 1), results, |k, result| {
            result[0] = work(pieces.get(k))
        })?;
        Ok(results.iter().fold(first, |all, &result| join(all, result)))
    }

    /// Joins what `work` gives for each of the `items`, in nanoseconds. Joining `none` changes nothing.
    pub fn reduce<I: Sync, T: Copy + Send + Sync>(
        self,
        items: &[I],
        none: T,
        work: impl Fn(&I) -> T + Sync,
        join: impl Fn(T, T) -> T + Sync,
    ) -> Result<T> {
        self.fold(
            Pieces::of(items.len()),
            none,
            |own| items[own].iter().map(&work).fold(none, &join),
            &join,
        )
    }

    /// The least number below `len` that is `wanted`, which takes nanoseconds to tell.
    pub fn find(self, len: usize, wanted: impl Fn(usize) -> bool + Sync) -> Result<Option<usize>> {
        self.fold(Pieces::of(len), None, |mut own| own.find(|&i| wanted(i)), Option::or)
    }

    /// Sorts numbers whose leading bits are evenly spread: by one bit in each round, until each worker has a few runs.
    pub fn sort_hashes(self, hashes: &mut [u64]) -> Result<()> {
        let runs = Pieces::of(hashes.len()).count().min(2 * self.workers).next_power_of_two();
        let mut ends = [hashes.len(); PIECES + 1];
        let (hashes, mut step) = (Disjoint::new(hashes), runs);
        ends[0] = 0;
        for bit in (0..u64::BITS).rev().take(runs.ilog2() as usize) {
            let before = ends;
            self.share(Pieces { len: runs, step }, &mut ends[..runs], |first, own| {
                // SAFETY: runs do not overlap.
                let (run, mut low) =
                    (unsafe { hashes.part(before[first]..before[first + step]) }, 0);
                for i in 0..run.len() {
                    run.swap(low, i);
                    low += usize::from(run[low] >> bit & 1 == 0);
                }
                own[step / 2] = before[first] + low;
            })?;
            step /= 2;
        }
        // SAFETY: as above.
        self.each(runs, &|k| unsafe { hashes.part(ends[k]..ends[k + 1]) }.sort_unstable())
    }

    /// A list for each number of the `pieces`, of what `produce` emits for it, the same each time. Returns where
    /// each list starts and the last ends, and all of them in one.
    pub fn lists<'a, T: Copy + Default + Send>(
        self,
        pieces: Pieces,
        arena: &mut Arena<'a>,
        produce: impl Fn(usize, &mut List<T>) + Sync,
    ) -> Result<(&'a mut [usize], &'a mut [T])> {
        let starts = self.build(Pieces { len: pieces.len + 1, ..pieces }, arena, |i| {
            let mut list = List { slots: &mut [], len: 0 };
            i.checked_sub(1).into_iter().for_each(|i| produce(i, &mut list));
            list.len
        })?;
        (1..starts.len()).for_each(|i| starts[i] += starts[i - 1]);
        let items =
            self.build(Pieces::of_sized::<T>(starts[pieces.len]), arena, |_| T::default())?;
        let slots = Disjoint::new(items);
        self.each(pieces.count(), &|k| {
            for i in pieces.get(k) {
                // SAFETY: the lists do not overlap.
                let own = unsafe { slots.part(starts[i]..starts[i + 1]) };
                produce(i, &mut List { slots: own, len: 0 });
            }
        })?;
        Ok((starts, items))
    }
}

/// A list under way. Without room, it only counts.
pub(crate) struct List<'a, T> {
    pub slots: &'a mut [T],
    len: usize,
}

impl<T> List<'_, T> {
    #[inline]
    pub fn push(&mut self, item: impl FnOnce() -> T) {
        if let Some(slot) = self.slots.get_mut(self.len) {
            *slot = item();
        }
        self.len += 1;
    }
}

/// Words that all workers may change at once.
pub(crate) fn atomics(words: &mut [u32]) -> &[AtomicU32] {
    const { assert!(align_of::<AtomicU32>() == align_of::<u32>()) };
    // SAFETY: both have the same layout, and nothing else can reach the words meanwhile.
    unsafe { &*(words as *mut [u32] as *const [AtomicU32]) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::vec::Vec;

    #[test]
    fn hashes_are_sorted_by_any_team_however_they_are_spread() {
        for (len, workers, shift) in [(0, 1, 0), (9, 4, 0), (50_000, 3, 0), (90_000, 64, 3)] {
            let hash = |i: u64| (i / 2).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> shift;
            let mut hashes: Vec<u64> = (0..len).map(hash).collect();
            let mut sorted = hashes.clone();
            sorted.sort_unstable();
            Team::of(workers).sort_hashes(&mut hashes).unwrap();
            assert!(hashes == sorted, "{len}");
        }
    }
}
