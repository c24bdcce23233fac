//! Plans the strips of the leaf matrices, and their tasks.

use super::outline::Outline;
use super::share::Share;
use crate::basis::{Basis, Records};
use crate::error::Result;
use crate::kernel::Singularity;
use crate::linalg::Side;
use crate::matrix::layout::{Leaf, Leaves, STRIP};
use crate::matrix::pool::{Pool, Precision};
use crate::matrix::settings::Approximation;
use crate::matrix::sources::{Singular, Sources};
use crate::memory::Arena;
use crate::parallel::{Pieces, Team};
use crate::simd::LANES;
use crate::tree::Frame;

impl Outline<'_> {
    /// The centre of a strip's cluster, and how far away its basis functions are singular.
    pub fn leaf_frame(&self, side: Side, leaf: &Leaf) -> (Frame, Singular) {
        let level = &self.tree.levels[leaf.level as usize];
        let frame = level.grid.frame(level.sides[side].clusters[leaf.cluster as usize].position);
        // Partners can be as close as a cell less two overhangs, but few are.
        (frame, Singular::Beyond(level.grid.width.max_norm()))
    }
}

impl<'a> Leaves<'a> {
    pub(super) fn new(
        share: &Share<'_, 'a>,
        sources: Sources,
        pool: &mut Pool,
        team: Team,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let (outline, side, space) = (share.outline, share.side, sources.spaces[share.side]);
        // Each level's clusters, in so many pieces.
        let (levels, each) = (outline.top..outline.tree.levels.len(), 32);
        let (_, list) = team.when(share.owned.len() > 1 << 15).lists(
            Pieces::new(levels.len() * each, 1),
            arena,
            |k, list| {
                let (l, clusters) =
                    (levels.start + k / each, share.clusters(levels.start + k / each));
                let (width, step) =
                    (outline.bases[l][side].width() as u32, clusters.len().div_ceil(each));
                for t in clusters.skip(k % each * step).take(step) {
                    let own = outline.tree.levels[l].sides[side].clusters[t].own();
                    let own = own.start.max(share.owned.start)..own.end.min(share.owned.end);
                    for start in own.clone().step_by(STRIP) {
                        list.push(|| Leaf {
                            level: l as u32,
                            cluster: t as u32,
                            start: share.positions.get(start),
                            line: share.line(l, t),
                            count: STRIP.min(own.end - start) as u32,
                            width,
                            ..Leaf::default()
                        });
                    }
                }
            },
        )?;
        let size = |leaf: &Leaf| leaf.count as usize * leaf.width as usize;
        let (settings, planes) = (outline.settings, outline.leaf_patterns[side].planes());
        let reduced = matches!(settings.approximation, Approximation::Compressed(_));
        let nodes = reduced && !settings.store_near && space.pointwise();
        let bases =
            arena.build(if nodes { outline.bases.len() } else { 0 }, |l| outline.bases[l][side])?;
        let records =
            Records { leaf: outline.leaf_patterns[side], derivatives: space.derivatives() };
        // The functions of a homogeneous kernel fall off so fast that only the first need more digits.
        let falling = reduced && sources.kernel.singularity() == Singularity::Homogeneous;
        let precision = match settings.precision {
            Precision::Short if falling => Precision::Scaled,
            precision => precision,
        };
        for leaf in &mut *list {
            let waves = (leaf.level as usize) < outline.tree.wave_levels();
            if waves {
                let (frame, singular) = outline.leaf_frame(side, leaf);
                let first = leaf.start - share.positions.get(share.owned.start) + share.owned.start;
                for &i in &outline.tree.order[side][first..][..leaf.count as usize] {
                    space.nodes(i, 0, &frame, singular, &mut |_| leaf.nodes += 1);
                }
            }
            leaf.stored = match nodes {
                _ if waves => pool.reserve(leaf.nodes * records.len(), Precision::Double),
                true if !space.sites().is_empty() => pool.reserve(LANES, Precision::Double),
                true => {
                    pool.reserve(planes * Basis::packed_len(leaf.count as usize), Precision::Double)
                }
                false => pool.reserve_planes(planes, leaf.extent(), precision, Precision::Single),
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
}
