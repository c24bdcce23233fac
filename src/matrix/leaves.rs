//! The layout of the leaf matrices: for each cluster, strips of a row per unknown that it owns.
//!
//! Where the near field is recomputed, leaf matrices would be most of the memory. A space of
//! points then keeps only each strip's nodes.

use super::plan::Share;
use super::store::{Pool, Precision, Stored};
use super::{Approximation, Space};
use crate::basis::Basis;
use crate::error::Result;
use crate::memory::Arena;

/// The most unknowns per strip, which bounds the memory for building one.
pub(super) const STRIP: usize = 256;

#[derive(Clone, Copy, Default)]
pub(super) struct Leaf {
    pub level: u32,
    pub cluster: u32,
    /// Its first unknown and its cluster's first coefficient line, in this part's numbering.
    pub start: usize,
    pub line: usize,
    pub count: u32,
    pub width: u32,
    pub stored: Stored,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Leaves<'a> {
    pub list: &'a [Leaf],
    /// The first strip of each task, and the end of the last. No two tasks share a cluster.
    pub tasks: &'a [usize],
    /// Each level's basis if strips hold nodes, and whether those take derivatives.
    pub bases: &'a [Basis<'a>],
    pub derivatives: bool,
}

impl<'a> Leaves<'a> {
    pub fn new(
        (share, space): (&Share<'_, 'a>, &dyn Space),
        pool: &mut Pool,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let (outline, side) = (share.outline, share.side);
        let list = arena.collect(|emit| {
            for l in outline.top..outline.tree.levels.len() {
                let width = outline.bases[l][side].width() as u32;
                for t in share.clusters(l) {
                    let own = outline.tree.levels[l].sides[side].clusters[t].own();
                    let own = own.start.max(share.owned.start)..own.end.min(share.owned.end);
                    for start in own.clone().step_by(STRIP) {
                        let count = STRIP.min(own.end - start) as u32;
                        let (start, line) = (share.positions.get(start), share.line(l, t));
                        let (level, cluster) = (l as u32, t as u32);
                        emit(Leaf { level, cluster, start, line, count, width, ..Leaf::default() });
                    }
                }
            }
        })?;
        let size = |leaf: &Leaf| leaf.count as usize * leaf.width as usize;
        let (settings, planes) = (outline.settings, outline.leaf_patterns[side].planes());
        let reduced = matches!(settings.approximation, Approximation::Compressed { .. });
        let nodes = reduced && !settings.store_near && space.pointwise();
        let bases =
            arena.build(if nodes { outline.bases.len() } else { 0 }, |l| outline.bases[l][side])?;
        for leaf in &mut *list {
            leaf.stored = match nodes {
                true => {
                    pool.reserve(planes * Basis::packed_len(leaf.count as usize), Precision::Double)
                }
                false => {
                    pool.reserve(planes * size(leaf), settings.precision.max(Precision::Single))
                }
            };
        }
        let target = (list.iter().map(size).sum::<usize>() / 1024).max(1 << 16);
        let tasks = arena.collect(|emit| {
            let mut load = target;
            for (i, leaf) in list.iter().enumerate() {
                if load >= target && (i == 0 || list[i - 1].line != leaf.line) {
                    emit(i);
                    load = 0;
                }
                load += size(leaf);
            }
            emit(list.len());
        })?;
        Ok(Self { list, tasks, bases, derivatives: space.derivatives() })
    }

    /// A copy in `arena`, without the list.
    pub fn shell<'m>(&self, arena: &mut Arena<'m>) -> Result<Leaves<'m>> {
        let bases = arena.filled(self.bases.len(), Basis::default())?;
        let mut slots = bases.iter_mut();
        for basis in self.bases {
            // A counting arena has no slots.
            let copy = basis.copy_to(arena)?;
            slots.next().into_iter().for_each(|slot| *slot = copy);
        }
        Ok(Leaves {
            list: &[],
            tasks: arena.copy(self.tasks)?,
            bases,
            derivatives: self.derivatives,
        })
    }

    pub fn of_task(&self, task: usize) -> &'a [Leaf] {
        &self.list[self.tasks[task]..self.tasks[task + 1]]
    }

    pub fn task_count(&self) -> usize {
        self.tasks.len().saturating_sub(1)
    }
}
