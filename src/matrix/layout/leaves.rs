//! The layout of the leaf matrices: for each cluster, strips of a row per unknown that it owns.
//!
//! Where the near field is recomputed, leaf matrices would be most of the memory. A space of
//! points then keeps only each strip's nodes. On a level of waves, every space does. Bare points are
//! among their side's sites already, and a strip of them keeps only its cluster's frame.

use crate::basis::Basis;
use crate::error::Result;
use crate::matrix::pool::Stored;
use crate::matrix::scaled::Extent;
use crate::memory::Arena;

/// The most unknowns per strip, which bounds the memory for building one.
pub(crate) const STRIP: usize = 256;

#[derive(Clone, Copy, Default)]
pub(crate) struct Leaf {
    pub level: u32,
    pub cluster: u32,
    /// Its first unknown and its cluster's first coefficient line, in this part's numbering.
    pub start: usize,
    pub line: usize,
    pub count: u32,
    pub width: u32,
    /// On a level of waves, the number of its nodes.
    pub nodes: usize,
    pub stored: Stored,
}

impl Leaf {
    pub fn extent(&self) -> Extent {
        Extent { rows: self.count as usize, len: self.width as usize, refined: true }
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Leaves<'a> {
    pub list: &'a [Leaf],
    /// The first strip of each task, and the end of the last. No two tasks share a cluster.
    pub tasks: &'a [usize],
    /// Each level's basis if strips hold nodes, and whether those take derivatives.
    pub bases: &'a [Basis<'a>],
    pub derivatives: bool,
}

impl<'a> Leaves<'a> {
    /// A copy in `arena`, without the list.
    pub fn shell<'m>(&self, arena: &mut Arena<'m>) -> Result<Leaves<'m>> {
        let bases = arena.filled(self.bases.len(), Basis::default())?;
        let mut slots = bases.iter_mut();
        for basis in self.bases {
            // A counting arena has no slots.
            let copy = basis.copy_to(false, arena)?;
            slots.next().into_iter().for_each(|slot| *slot = copy);
        }
        Ok(Leaves {
            list: &[],
            tasks: arena.copy(self.tasks)?,
            bases,
            derivatives: self.derivatives,
        })
    }

    /// The strips of a task: those on the first `wave_levels` levels, and the rest.
    pub fn of_task(&self, task: usize, wave_levels: usize) -> (&'a [Leaf], &'a [Leaf]) {
        let all = &self.list[self.tasks[task]..self.tasks[task + 1]];
        all.split_at(all.partition_point(|leaf| (leaf.level as usize) < wave_levels))
    }

    /// The largest width of a strip. Those of a level have the same.
    pub fn widest(&self) -> usize {
        let (mut rest, mut widest) = (self.list, 0);
        while let Some(first) = rest.first() {
            widest = widest.max(first.width as usize);
            rest = &rest[rest.partition_point(|leaf| leaf.level <= first.level).max(1)..];
        }
        widest
    }

    pub fn task_count(&self) -> usize {
        self.tasks.len().saturating_sub(1)
    }
}
