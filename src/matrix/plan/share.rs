//! What one part holds of one side.

use super::outline::Outline;
use crate::linalg::Side;
use crate::matrix::layout::{Numbering, Span};
use crate::simd::LANES;
use core::ops::Range;

/// One side of one part.
pub(super) struct Share<'s, 'a> {
    pub outline: &'s Outline<'a>,
    pub side: Side,
    /// The positions whose leaves and rows it holds.
    pub owned: Range<usize>,
    /// This part's numbers for the positions and for the coefficient lines that it touches.
    pub positions: Numbering<'a>,
    pub lines: Numbering<'a>,
}

impl Share<'_, '_> {
    pub fn clusters(&self, level: usize) -> Range<usize> {
        self.outline.clusters(level, self.side, &self.owned)
    }

    /// The first coefficient line of a cluster.
    pub fn line(&self, level: usize, cluster: usize) -> usize {
        self.lines.get(self.outline.lines(level, self.side, cluster..cluster).start)
    }

    /// Emits all of this part's coefficient lines, in pieces that are worth a task.
    pub fn spans(&self, emit: &mut dyn FnMut(Span)) {
        for level in self.outline.top..self.outline.tree.levels.len() {
            let (each, end) = (
                (self.outline.bases[level][self.side].width() / LANES).max(1),
                self.first_line(level + 1),
            );
            let step = each * 1024usize.div_ceil(each);
            for first in (self.first_line(level)..end).step_by(step) {
                emit(Span { lines: [first, end.min(first + step)], each });
            }
        }
    }

    /// The number of this part's lines on the levels above `level`.
    pub fn first_line(&self, level: usize) -> usize {
        let first = self.outline.first_lines[level][self.side];
        self.lines.runs.iter().map(|run| run.len.min(first.saturating_sub(run.start))).sum()
    }
}
