//! What each level saves on long elements. Those stay on a coarse level, and meet the clusters below that they are clear of
//! through their bases, as in [`super::walk`]. A sample of them is followed down.

use super::outline::Outline;
use crate::linalg::Side;
use crate::matrix::sources::Sources;

/// The long elements that are followed, per side.
const SAMPLES: usize = 32;

/// The blocks of one level between a cluster and a long element.
#[derive(Clone, Copy, Default)]
pub(super) struct Mixed {
    /// The entries that they replace, in the whole matrix.
    pub entries: f64,
    /// The size of those that are stored, in entries.
    pub size: f64,
}

/// One element of the sample, as the clusters of `side` see it.
struct Pending<'a> {
    outline: &'a Outline<'a>,
    sources: Sources<'a>,
    /// Of each level's basis; 0 if it has none for such blocks.
    ranks: &'a [f64],
    side: Side,
    unknown: usize,
    /// How many it stands for.
    weight: f64,
}

impl Outline<'_> {
    /// Counts the blocks of the `levels`, whose bases have these `ranks`.
    pub(super) fn count_mixed(&self, sources: Sources, ranks: &[f64], levels: &mut [Mixed]) {
        let parents = |side: Side| {
            self.tree.levels.iter().enumerate().flat_map(move |(l, level)| {
                let clusters = level.sides[side].clusters.iter().enumerate();
                clusters
                    .filter(|(_, cluster)| cluster.child_count > 0)
                    .map(move |(s, cluster)| (l, s, cluster))
            })
        };
        for side in self.settings.sides() {
            let other = side.other();
            let step = parents(other).map(|(.., cluster)| cluster.own().len()).sum::<usize>()
                / SAMPLES
                + 1;
            let long = parents(other)
                .flat_map(|(l, s, cluster)| cluster.own().map(move |position| (l, s, position)));
            for (l, s, position) in long.skip(step / 2).step_by(step) {
                let (layers, unknown) =
                    (&self.tree.levels[l].sides, self.tree.order[other][position]);
                let pending =
                    Pending { outline: self, sources, ranks, side, unknown, weight: step as f64 };
                for t in layers[other].near(s).flat_map(|t| layers[side].clusters[t].children()) {
                    pending.visit(l + 1, t, levels);
                }
            }
        }
    }
}

impl Pending<'_> {
    fn visit(&self, level: usize, t: usize, levels: &mut [Mixed]) {
        let &Self { outline, sources, ranks, side, unknown, weight } = self;
        let (cluster, mixed) =
            (&outline.tree.levels[level].sides[side].clusters[t], &mut levels[level]);
        let size = outline.break_even(side) as f64 * ranks[level];
        // Nor would its children gain.
        if cluster.len() as f64 <= size {
            return;
        }
        let (frame, zone) = outline.clearing(level, side, t);
        if size > 0.0 && sources.spaces[side.other()].clears(unknown, &frame, zone) {
            mixed.entries +=
                weight * (2 * cluster.len()) as f64 / outline.settings.sides().len() as f64;
            mixed.size += weight * size;
        } else {
            cluster.children().for_each(|child| self.visit(level + 1, child, levels));
        }
    }
}
