//! The partition of a matrix into blocks, for callers who draw or check it.

use super::outline::Outline;
use super::walk::Step;
use crate::error::Result;
use crate::linalg::Side;
use crate::matrix::layout::Home;
use crate::matrix::sources::Sources;
use crate::memory::Arena;
use crate::tree::Offset;
use core::ops::Range;

/// A block of the matrix, with rows and columns in the order of their trees.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Block {
    /// Its rows.
    pub rows: Range<usize>,
    /// Its columns.
    pub columns: Range<usize>,
    /// For a far block, a number that it shares with exactly the blocks of its coupling matrix.
    pub coupling: Option<u128>,
}

impl Outline<'_> {
    /// Calls `block` for a partition of the matrix.
    pub fn blocks(
        &self,
        sources: Sources,
        arena: &mut Arena,
        block: &mut dyn FnMut(Block),
    ) -> Result<()> {
        for (level, layers) in self.tree.levels.iter().map(|level| &level.sides).enumerate() {
            for (t, row) in layers.rows.clusters.iter().enumerate() {
                self.tree.far(level, Side::Rows, t, |s| {
                    let column = &layers.columns.clusters[s];
                    let coupling =
                        Some((level as u128) << 64 | Offset::new(row, column).bits() as u128);
                    block(Block {
                        rows: row.start..row.end,
                        columns: column.start..column.end,
                        coupling,
                    });
                });
            }
        }
        for side in self.settings.sides() {
            let mut own = 0..0;
            self.walk(
                side,
                0..self.tree.order[side].len(),
                sources.spaces[side.other()],
                arena,
                &mut |step| match step {
                    Step::Cluster { .. } => {}
                    Step::Rows(Home { level, cluster, mixed, start, count, .. }) => {
                        let end = self.tree.levels[level].sides[side].clusters[cluster].end;
                        own = start..if mixed { end } else { start + count };
                    }
                    Step::Diagonal => {
                        block(Block { rows: own.clone(), columns: own.clone(), coupling: None })
                    }
                    Step::Columns(other) if other.is_empty() => {}
                    Step::Columns(other) => {
                        if side == Side::Rows {
                            block(Block {
                                rows: own.clone(),
                                columns: other.clone(),
                                coupling: None,
                            });
                        }
                        if side == Side::Columns || self.settings.symmetric {
                            block(Block { rows: other, columns: own.clone(), coupling: None });
                        }
                    }
                },
            )?;
        }
        Ok(())
    }
}
