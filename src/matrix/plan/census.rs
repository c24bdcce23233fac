//! Counts of a level's far blocks.

use crate::error::Result;
use crate::linalg::Side;
use crate::memory::Arena;
use crate::tree::{Offset, Tree};

#[derive(Clone, Copy, Default)]
pub(super) struct Census {
    pub blocks: usize,
    pub entries: f64,
    /// Distinct offsets, counted by a hash.
    pub offsets: usize,
    /// On the first level below the waves, if no block above it is far: the entries between its clusters and
    /// the unknowns of coarser levels, and the pairs of a cluster and such an unknown. Those are distant
    /// targets, for which a basis pays without any coupling.
    pub distant_entries: f64,
    pub distant_pairs: f64,
}

impl Census {
    /// Whether the level needs a basis.
    pub fn is_far(&self) -> bool {
        self.blocks > 0 || self.distant_pairs > 0.0
    }

    pub fn all<'a>(tree: &Tree, arena: &mut Arena<'a>) -> Result<&'a [Self]> {
        let (all, l) = (arena.build(tree.levels.len(), |l| Self::of(tree, l))?, tree.wave_levels());
        if l == 0 || l == all.len() || all[..l].iter().any(Self::is_far) {
            return Ok(all);
        }
        let (mut entries, mut pairs) = (0.0, 0.0);
        for side in Side::BOTH {
            for cluster in tree.levels[l].sides[side].clusters {
                let mut t = cluster.parent as usize;
                for layers in tree.levels[..l].iter().rev().map(|level| &level.sides) {
                    let owned: usize = layers[side]
                        .near(t)
                        .map(|s| layers[side.other()].clusters[s].own().len())
                        .sum();
                    (entries, pairs) =
                        (entries + owned as f64 * cluster.len() as f64, pairs + owned as f64);
                    t = layers[side].clusters[t].parent as usize;
                }
            }
        }
        if entries > 0.25 * tree.order.rows.len() as f64 * tree.order.columns.len() as f64 {
            (all[l].distant_entries, all[l].distant_pairs) = (entries, pairs);
        }
        Ok(all)
    }

    fn of(tree: &Tree, l: usize) -> Self {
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
