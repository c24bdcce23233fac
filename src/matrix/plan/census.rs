//! Counts of a level's far blocks.

use crate::linalg::Side;
use crate::tree::{Offset, Tree};

#[derive(Clone, Copy, Default)]
pub(super) struct Census {
    pub blocks: usize,
    pub entries: f64,
    /// Distinct offsets, counted by a hash.
    pub offsets: usize,
}

impl Census {
    pub fn of(tree: &Tree, l: usize) -> Self {
        let (layers, mut census, mut seen) = (&tree.levels[l].sides, Self::default(), [0u64; 256]);
        for (t, row) in layers.rows.clusters.iter().enumerate() {
            tree.far(l, Side::Rows, t, |s| {
                let column = &layers.columns.clusters[s];
                let slot =
                    Offset::new(row, column).bits().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 50;
                seen[slot as usize / 64] |= 1 << (slot % 64);
                census.blocks += 1;
                census.entries += row.len() as f64 * column.len() as f64;
            });
        }
        Self { offsets: seen.iter().map(|word| word.count_ones() as usize).sum(), ..census }
    }
}
