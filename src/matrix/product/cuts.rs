//! Into how many pieces the tasks of a stage are cut. A target's sum has the same bits in any piece.

use super::vectors::Vectors;
use crate::matrix::layout::{Schedule, Stage, Task};

/// A stage is cut into about so many pieces for each further worker, and a task into at most so many. More
/// balance better, and read each table for fewer blocks.
const PIECES: usize = 6;
const MOST_PIECES: usize = 64;

/// Reading a coupling takes as long as applying it to so many vectors. Each piece reads all, so a task is not cut where that
/// would be over a third of a piece, unless workers would wait.
const READING: usize = 12;

/// The numbers that a piece writes in single precision or interleaved, so that they stay in the second cache.
pub(super) const CACHED_PIECE: usize = 48 << 10;

/// For interleaved vectors, the fewest clusters that pay for reading a table, and for doubles widening it.
const WIDE_TARGETS: usize = 40;

pub(super) struct Cuts<'a> {
    schedule: &'a Schedule<'a>,
    pub tasks: &'a [Task],
    vectors: Vectors,
    others: usize,
    /// The pieces per task that would balance the workers.
    balanced: usize,
    /// The time for all tasks, if they are couplings that may be cut.
    total: Option<usize>,
    /// The doubles per line of targets, if a piece's must stay in the cache.
    cached: Option<usize>,
}

impl<'a> Cuts<'a> {
    pub fn new(
        schedule: &'a Schedule,
        stage: &Stage,
        vectors: Vectors,
        workers: usize,
        cached: Option<usize>,
    ) -> Self {
        let (tasks, others) = (&schedule.tasks[stage.tasks[0]..stage.tasks[1]], workers - 1);
        let balanced = (PIECES * others).div_ceil(tasks.len().max(1)).clamp(1, MOST_PIECES);
        let cuts = Self { schedule, tasks, vectors, others, balanced, total: None, cached };
        let weighed = balanced > 1 && stage.tasks == schedule.stages()[1][0].tasks;
        let time = |task: &Task| cuts.pairs(task) * weight(task);
        Self { total: weighed.then(|| tasks.iter().map(time).sum()), ..cuts }
    }

    /// The time for a task, in its own pairs.
    fn pairs(&self, task: &Task) -> usize {
        let groups = &self.schedule.groups[task.groups[0]..task.groups[1]];
        groups.iter().map(|group| READING + group.pairs[1] - group.pairs[0]).sum()
    }

    pub fn pieces(&self, task: &Task) -> usize {
        let balanced = self.total.map_or(self.balanced, |total| {
            let (own, groups) = (self.pairs(task), task.groups[1] - task.groups[0]);
            let share = (own * weight(task)) as f64 / total.max(1) as f64;
            let least = (2.0 * self.others as f64 * share + 0.5) as usize;
            let paying = own * self.vectors.all() / (3 * READING * groups.max(1));
            paying.max(least).clamp(1, self.balanced)
        });
        let (lines, each) = (task.span.lines[1] - task.span.lines[0], task.span.each.max(1));
        let most = if self.vectors.width > 1 { lines / (WIDE_TARGETS * each) } else { usize::MAX };
        self.cached.map_or(0, |unit| (lines * unit).div_ceil(CACHED_PIECE).min(most)).max(balanced)
    }
}

/// The time for a pair grows about as its level's rank.
fn weight(task: &Task) -> usize {
    task.span.each
}
