//! The layout of the near field.
//!
//! A *panel* joins the blocks that share their rows into one dense matrix, whose columns are a
//! list of runs. A *task* is a sequence of panels, and it alone writes their rows. What its
//! transposed panels give for other unknowns goes to the task's own *slots*, and the slots are
//! added up afterwards in a fixed order. One pass thus serves both halves of a symmetric matrix,
//! with no locks and the same result on any number of threads.

use super::numbering::Run;
use crate::linalg::{Wide, axpy};
use crate::matrix::pool::Stored;
use crate::matrix::scaled::Extent;
use crate::simd::{LANES, Lanes, padded, vectorised};

/// Unknowns per task when slots are added up.
pub(crate) const CHUNK: usize = 2048;

impl Run {
    /// Itself, cut where chunks end.
    pub fn in_chunks(mut self) -> impl Iterator<Item = Run> {
        core::iter::from_fn(move || {
            let piece = Run { len: self.len.min(CHUNK - self.start % CHUNK), ..self };
            self = Run {
                start: self.start + piece.len,
                len: self.len - piece.len,
                slot: self.slot + piece.len,
            };
            (piece.len > 0).then_some(piece)
        })
    }
}

/// The rows of the blocks that follow.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Home {
    pub level: usize,
    pub cluster: usize,
    /// Whether the `count` rows are the cluster's first coefficients, or else unknowns.
    pub mixed: bool,
    /// If the matrix holds the near fields of several terms, a bit for each that these blocks are near for.
    pub terms: u16,
    /// The position of the first unknown.
    pub start: usize,
    pub count: usize,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Panel {
    /// `start` is in this part's numbering: a position, or a coefficient line if `mixed`.
    pub home: Home,
    /// Whether its first columns are its own rows. That block is stored halved, since it is
    /// applied both ways.
    pub diagonal: bool,
    pub columns: usize,
    /// The length of the cluster's coefficient vectors.
    pub width: u32,
    pub runs: [usize; 2],
    pub stored: Stored,
}

impl Panel {
    pub fn extent(&self) -> Extent {
        Extent { rows: self.home.count, len: padded(self.columns), refined: false }
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Panels<'a> {
    pub list: &'a [Panel],
    pub runs: &'a [Run],
    /// The first panel and the first slot of each task, and the ends of the last.
    pub tasks: &'a [[usize; 2]],
    /// Where the slots belong, ordered by chunk of unknowns and then by slot.
    pub returns: &'a [Run],
}

impl<'a> Panels<'a> {
    pub fn runs(&self, panel: &Panel) -> &'a [Run] {
        &self.runs[panel.runs[0]..panel.runs[1]]
    }

    pub fn task_count(&self) -> usize {
        self.tasks.len().saturating_sub(1)
    }

    pub fn slots(&self) -> usize {
        self.tasks.last().map_or(0, |last| last[1])
    }

    /// The returns into chunk number `chunk`.
    pub fn returns(&self, chunk: usize) -> &'a [Run] {
        let bound = |chunk| self.returns.partition_point(|run| run.start / CHUNK < chunk);
        &self.returns[bound(chunk)..bound(chunk + 1)]
    }
}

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
