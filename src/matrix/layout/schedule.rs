//! Which tables are applied to which coefficients, for one side.
//!
//! A *stage* is a set of tasks that can run at once: the transfers up into one level, all
//! couplings into this side, or the transfers down into one level. A *task* writes a range of
//! clusters. Within it, a *group* is all pairs of clusters that share a table, and becomes one
//! matrix-matrix product.

/// The first coefficient lines of two clusters.
#[derive(Clone, Copy, Default)]
pub(crate) struct Pair {
    pub target: u32,
    pub source: u32,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Group {
    pub table: usize,
    pub transposed: bool,
    pub pairs: [usize; 2],
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Task {
    pub groups: [usize; 2],
    /// The coefficient lines that it writes.
    pub lines: [usize; 2],
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Stage {
    pub tasks: [usize; 2],
    /// For transfers: parents lie before this line, and children from it on.
    pub divide: usize,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Schedule<'a> {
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
