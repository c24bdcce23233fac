//! Fills the leaves.

use super::builder::Builder;
use crate::basis::{Basis, Node};
use crate::error::{Result, ensure};
use crate::linalg::Side;
use crate::matrix::layout::{Leaf, STRIP};
use crate::matrix::pool::Precision;
use crate::memory::Arena;
use crate::simd::{LANES, Lanes};

/// The most rows of leaves that are made together. They stay in the cache until they are rounded.
const SHARED_ROWS: usize = STRIP / 2;

impl Builder<'_> {
    pub fn leaves(&self, side: Side, mut leaves: &mut [Leaf], arena: &mut Arena) -> Result<()> {
        let outline = &self.plan.outline;
        let as_nodes = !self.plan.layout.sides[side].leaves.bases.is_empty();
        while let Some(&Leaf { level, .. }) = leaves.first() {
            if as_nodes || outline.bases[level as usize][side].bands.is_some() {
                self.nodes(side, &mut leaves[0], &mut arena.scope())?;
                leaves = &mut leaves[1..];
                continue;
            }
            // Small leaves of one plane share their vector lanes.
            let (alone, mut rows) = (self.sources.spaces[side].pattern().planes() > 1, 0);
            let joins = |leaf: &&Leaf| {
                rows += leaf.count as usize;
                leaf.level == level && rows <= SHARED_ROWS && !alone
            };
            let count = leaves.iter().take_while(joins).count().max(1);
            let (some, rest) = core::mem::take(&mut leaves).split_at_mut(count);
            self.matrices(side, some, &mut arena.scope())?;
            leaves = rest;
        }
        Ok(())
    }

    /// Fills `leaves` of one level that hold a row for each unknown.
    fn matrices(&self, side: Side, leaves: &mut [Leaf], arena: &mut Arena) -> Result<()> {
        let (outline, space) = (&self.plan.outline, self.sources.spaces[side]);
        let (basis, order) =
            (&outline.bases[leaves[0].level as usize][side], self.plan.layout.sides[side].order);
        let rows: heapless::Vec<(usize, usize), STRIP> = (leaves.iter().enumerate())
            .flat_map(|(k, leaf)| {
                order[leaf.start..][..leaf.count as usize].iter().map(move |&i| (i, k))
            })
            .collect();
        let (planes, lines) = (space.pattern().planes(), basis.width() / LANES);
        let mut values = arena.unfilled::<Lanes>(planes * rows.len() * lines)?;
        for (plane, out) in values.chunks_mut(rows.len() * lines).enumerate() {
            let nodes = |row: usize, emit: &mut dyn FnMut(Node)| {
                let (i, k) = rows[row];
                let (frame, singular) = outline.leaf_frame(side, &leaves[k]);
                space.nodes(i, plane, &frame, singular, emit)
            };
            let rough = outline.settings.precision <= Precision::Short;
            basis.leaf(outline.settings.isa, &nodes, rough, Lanes::flat_mut(out), arena)?;
        }
        for leaf in leaves {
            let (own, rest) = values.split_at_mut(planes * leaf.count as usize * lines);
            let extent = leaf.extent();
            ensure!(
                self.write_planes(&mut leaf.stored, own, extent),
                NotFinite,
                "a leaf matrix overflows"
            );
            values = rest;
        }
        Ok(())
    }

    /// Fills a leaf that holds its unknowns' nodes, or only its frame.
    fn nodes(&self, side: Side, leaf: &mut Leaf, arena: &mut Arena) -> Result<()> {
        let (outline, space) = (&self.plan.outline, self.sources.spaces[side]);
        let (basis, (frame, singular)) =
            (&outline.bases[leaf.level as usize][side], outline.leaf_frame(side, leaf));
        let unknowns = &self.plan.layout.sides[side].order[leaf.start..][..leaf.count as usize];
        if basis.bands.is_some() {
            let format = self.plan.layout.records(side);
            // SAFETY: blocks do not overlap, and whoever may change a block's record owns the block.
            let numbers = Lanes::flat_mut::<f64>(unsafe { self.pool.part(leaf.stored.lines()) });
            numbers.fill(0.0);
            for plane in 0..format.leaf.planes() {
                let mut records = numbers.chunks_mut(format.len());
                for (k, &i) in unknowns.iter().enumerate() {
                    space.nodes(i, plane, &frame, singular, &mut |node| {
                        records
                            .next()
                            .into_iter()
                            .for_each(|record| format.write(k, plane, node, record))
                    });
                }
            }
            ensure!(numbers.iter().all(|x| x.is_finite()), NotFinite, "a leaf matrix overflows");
            return Ok(());
        }
        if self.plan.sited[side] {
            ensure!(
                self.write(&mut leaf.stored, &frame.line().0),
                NotFinite,
                "a leaf matrix overflows"
            );
            return Ok(());
        }
        let len = Basis::packed_len(unknowns.len());
        let values = arena.unfilled::<Lanes>(space.pattern().planes() * len / LANES)?;
        for (plane, out) in values.chunks_mut(len / LANES).enumerate() {
            let nodes = |i: usize, emit: &mut dyn FnMut(Node)| {
                space.nodes(unknowns[i], plane, &frame, singular, emit)
            };
            basis.pack(&nodes, unknowns.len(), out);
        }
        let extent = leaf.extent();
        ensure!(
            self.write_planes(&mut leaf.stored, values, extent),
            NotFinite,
            "a leaf matrix overflows"
        );
        Ok(())
    }
}
