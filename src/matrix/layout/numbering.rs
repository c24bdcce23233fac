//! Consecutive numbers for a union of ranges, in the same order.

use crate::error::Result;
use crate::linalg::Run;
use crate::memory::Arena;
use core::ops::Range;

#[derive(Clone, Copy, Default)]
pub(crate) struct Numbering<'a> {
    /// Disjoint and ascending; `slot` is the new number of `start`.
    pub runs: &'a [Run],
}

impl<'a> Numbering<'a> {
    /// Numbers the union of `runs`, which it overwrites, from `first` on.
    pub fn merge(runs: &'a mut [Run], first: usize) -> Self {
        runs.sort_unstable_by_key(|run| run.start);
        let (mut count, mut slot) = (0, first);
        for i in 0..runs.len() {
            let run = runs[i];
            match runs[..count].last_mut() {
                Some(last) if run.start <= last.range().end => {
                    last.len = last.len.max(run.range().end - last.start);
                    slot = last.slot + last.len;
                }
                _ => {
                    runs[count] = Run { slot, ..run };
                    (count, slot) = (count + 1, slot + run.len);
                }
            }
        }
        Self { runs: &runs[..count] }
    }

    /// Numbers the union of the ranges that `produce` emits.
    pub fn of(
        arena: &mut Arena<'a>,
        produce: impl Fn(&mut dyn FnMut(Range<usize>)),
    ) -> Result<Self> {
        let runs = arena.collect(|emit| produce(&mut |range| emit(Run::new(range))))?;
        Ok(Self::merge(runs, 0))
    }

    /// One past the last new number.
    pub fn end(&self) -> usize {
        self.runs.last().map_or(0, |last| last.slot + last.len)
    }

    /// The new number of `range.start`, if all of `range` is numbered.
    pub fn find(&self, range: Range<usize>) -> Option<usize> {
        let run = self.runs[..self.runs.partition_point(|run| run.start <= range.start)].last()?;
        (range.end <= run.range().end).then(|| run.slot + (range.start - run.start))
    }

    /// The new number of `old`, which must be numbered.
    pub fn get(&self, old: usize) -> usize {
        self.find(old..old).expect("planning numbers all that it refers to")
    }
}
