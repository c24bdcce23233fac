//! Counts of a level's far blocks.

use crate::error::Result;
use crate::linalg::Side;
use crate::memory::Arena;
use crate::parallel::{Pieces, Team, atomics};
use crate::tree::{Offset, Tree};
use core::sync::atomic::Ordering::Relaxed;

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

    pub fn all<'a>(tree: &Tree, team: Team, arena: &mut Arena<'a>) -> Result<&'a [Self]> {
        let (all, l) = (arena.filled(tree.levels.len(), Self::default())?, tree.wave_levels());
        for (l, census) in all.iter_mut().enumerate() {
            *census = Self::of(tree, l, team)?;
        }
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

    fn of(tree: &Tree, l: usize, team: Team) -> Result<Self> {
        let (layers, mut seen) = (&tree.levels[l].sides, [0; 512]);
        let (pieces, words) = (Pieces::new(layers.rows.clusters.len(), 32), atomics(&mut seen));
        let count = |own: core::ops::Range<usize>| {
            let (mut blocks, mut entries) = (0, 0.0);
            for t in own {
                let (row, mut columns) = (&layers.rows.clusters[t], 0);
                tree.far(l, Side::Rows, t, |s| {
                    let column = &layers.columns.clusters[s];
                    let slot =
                        Offset::new(row, column).bits().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 50;
                    let (word, bit) = (&words[slot as usize / 32], 1 << (slot % 32));
                    if word.load(Relaxed) & bit == 0 {
                        word.fetch_or(bit, Relaxed);
                    }
                    (blocks, columns) = (blocks + 1, columns + column.len());
                });
                entries += row.len() as f64 * columns as f64;
            }
            (blocks, entries)
        };
        let (blocks, entries) =
            team.fold(pieces, (0, 0.0), count, |a, b| (a.0 + b.0, a.1 + b.1))?;
        let offsets = seen.iter().map(|word| word.count_ones() as usize).sum();
        Ok(Self { blocks, entries, offsets, ..Self::default() })
    }
}
