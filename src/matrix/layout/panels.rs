//! The layout of the near field.
//!
//! A *panel* joins the blocks that share their rows into one dense matrix, whose columns are a
//! list of runs. A *task* is a sequence of panels, and it alone writes their rows. What its
//! transposed panels give for other unknowns goes to the task's own *slots*, and the slots are
//! added up afterwards in a fixed order. One pass thus serves both halves of a symmetric matrix,
//! with no locks and the same result on any number of threads.

use crate::linalg::Run;
use crate::matrix::pool::Stored;
use crate::matrix::scaled::Extent;
use crate::simd::padded;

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
