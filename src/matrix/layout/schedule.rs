//! Which tables are applied to which coefficients, for one side.
//!
//! A *stage* is a set of tasks that can run at once: the transfers up into one level, all
//! couplings into this side, or the transfers down into one level. A *task* writes a range of
//! clusters. Within it, a *group* is all pairs of clusters that share a table, and becomes one
//! matrix-matrix product. Its pairs ascend by target, so that many workers can share a task.

/// The first coefficient lines of two clusters; in a [`Translation`], their numbers there.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(crate) struct Pair {
    pub target: u32,
    pub source: u32,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Group {
    pub table: usize,
    pub transposed: bool,
    /// For a coupling of waves: the axes along which the target lies below the source.
    pub flips: u8,
    pub pairs: [usize; 2],
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Task {
    pub groups: [usize; 2],
    /// The clusters that it writes.
    pub span: Span,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Stage {
    pub tasks: [usize; 2],
    /// For transfers: parents lie before this line, and children from it on.
    pub divide: usize,
}

/// Some clusters of one level: their coefficient lines, and how many of those each has.
#[derive(Clone, Copy, Default)]
pub(crate) struct Span {
    pub lines: [usize; 2],
    pub each: usize,
}

impl Span {
    /// The lines of piece number `k` of so many `pieces`, which hold whole clusters.
    pub fn piece(&self, k: usize, pieces: usize) -> [usize; 2] {
        let clusters = (self.lines[1] - self.lines[0]) / self.each.max(1);
        [k, k + 1].map(|k| self.lines[0] + k * clusters / pieces * self.each)
    }
}

/// The couplings of one level of waves.
#[derive(Clone, Copy, Default)]
pub(crate) struct Translation {
    pub level: usize,
    pub tasks: [usize; 2],
    /// The coefficient lines of the clusters that it reads, and of those that it writes.
    pub sources: [usize; 2],
    pub targets: [usize; 2],
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Schedule<'a> {
    pub translations: &'a [Translation],
    /// The stages up, the one of couplings, and as many stages down.
    pub stages: &'a [Stage],
    pub tasks: &'a [Task],
    pub groups: &'a [Group],
    pub pairs: &'a [Pair],
}

impl<'a> Schedule<'a> {
    /// The stages up, of couplings, and down.
    pub fn stages(&self) -> [&'a [Stage]; 3] {
        let (up, rest) = self.stages.split_at(self.stages.len() / 2);
        [up, &rest[..1], &rest[1..]]
    }
}
