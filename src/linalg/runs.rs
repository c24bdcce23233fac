//! Parts of a vector that are given as a list of runs.

use super::{Wide, axpy};
use crate::simd::{LANES, Lanes, padded, vectorised};
use core::ops::Range;

/// The numbers `start..start + len`, which have a second home from `slot` on.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Run {
    pub start: usize,
    pub len: usize,
    pub slot: usize,
}

impl Run {
    pub fn new(range: Range<usize>) -> Self {
        Self { start: range.start, len: range.len(), slot: 0 }
    }

    pub fn range(&self) -> Range<usize> {
        self.start..self.start + self.len
    }
}

impl crate::memory::Plain for Run {}

vectorised! {
    /// Copies the numbers of some `runs` in `N` arrays, which are `width` doubles each, and returns how many doubles those are.
    /// Runs are short, so it copies whole vectors where it can, and what follows them in `to` is lost.
    pub(crate) fn gather[const N: usize][N](runs: &[Run], from: [&[f64]; N], width: usize, to: [&mut [f64]; N]) -> usize {
        let (mut done, given, room) = (0, from[0].len(), to[0].len());
        assert!((0..N).all(|a| from[a].len() == given && to[a].len() == room));
        for run in runs {
            let (start, len) = (run.start * width, run.len * width);
            if start <= given && done <= room && padded(len) <= (given - start).min(room - done) {
                for k in (0..len).step_by(LANES) {
                    for a in 0..N {
                        // The prefetch also keeps the compiler from making a call of this loop.
                        V::prefetch(from[a].as_ptr().wrapping_add(start + k + 8 * LANES).cast());
                        // SAFETY: the assertion and the condition above.
                        unsafe { V::read(from[a].as_ptr().add(start + k)).write(to[a].as_mut_ptr().add(done + k)) };
                    }
                }
            } else {
                (0..N).for_each(|a| to[a][done..][..len].copy_from_slice(&from[a][start..][..len]));
            }
            done += len;
        }
        done
    }
}

vectorised! {
    /// The way back: adds the numbers of some `runs` to their `slots`, which begin with number `first`.
    pub(crate) fn add_to_slots(runs: &[Run], from: &[f64], wide: Wide, first: usize, slots: &mut [f64]) {
        let (mut done, width) = (0, wide.width);
        for run in runs {
            let (from, to, len) = (&from[done..], &mut slots[(run.slot - first) * width..], run.len * width);
            if padded(len) <= from.len().min(to.len()) {
                for (k, (from, to)) in from[..padded(len)].as_chunks().0.iter().zip(to.as_chunks_mut().0).enumerate() {
                    *to = wide.add(V::load(&Lanes(*to)), V::load(&Lanes(*from)).leading(len - k * LANES)).lanes().0;
                }
            } else {
                axpy(1.0, &from[..len], &mut to[..len]);
            }
            done += len;
        }
    }
}
