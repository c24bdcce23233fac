//! Builds both cluster trees and the block tree together, level by level.

use super::refine::Refinement;
use super::split::{Item, Survey, order_leaf};
use super::{Bounds, Cluster, Grid, Layer, Level, Located, MAX_LEVEL, Shape, Tree, root};
use crate::error::{Result, ensure};
use crate::linalg::{Side, Sides};
use crate::memory::{Arena, bytes_of};
use crate::parallel::{Disjoint, Team};

/// The level under construction. With one tree for both sides, only the rows are used.
struct TreeBuilder<'a, 't> {
    shape: Shape,
    shared: bool,
    team: Team<'t>,
    items: Sides<&'t mut [Item]>,
    clusters: Sides<&'a mut [Cluster]>,
}

impl<'a> Tree<'a> {
    /// The trees of `spaces`; if `shared`, that of the rows serves both.
    pub fn new(
        spaces: Sides<&dyn Located>,
        shared: bool,
        shape: Shape,
        dimension: usize,
        team: Team,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let levels = arena.filled(MAX_LEVEL + 1, Level::default())?;
        let sides = Side::distinct(shared);
        let bytes =
            sides.clone().fold(0, |sum, s| bytes_of::<Item>(spaces[s].len()).saturating_add(sum));
        arena.lend(bytes, |arena, temporary| {
            let mut builder = TreeBuilder {
                shape,
                shared,
                team,
                items: Default::default(),
                clusters: Default::default(),
            };
            let mut bounds = Bounds::EMPTY;
            for (side, space) in sides.clone().map(|side| (side, spaces[side])) {
                builder.items[side] = temporary.build(space.len(), |i| {
                    let (point, support) = space.locate(i);
                    bounds = bounds.union(support);
                    Item::new(i, point, support)
                })?;
                let root = Cluster { end: space.len(), ..Cluster::default() };
                builder.clusters[side] = arena.filled(space.len().min(1), root)?;
            }
            let bounds = if bounds == Bounds::EMPTY { Bounds::default() } else { bounds };
            let items: heapless::Vec<&[Item], 2> =
                sides.clone().map(|side| &*builder.items[side]).collect();
            let (mut grid, graded) =
                root::root(&mut builder.shape, dimension, bounds, &items, arena)?;
            drop(items);
            let mut count = 0;
            while count == 0 || builder.clusters.iter().any(|clusters| !clusters.is_empty()) {
                levels[count] = builder.level(grid, &levels[..count], arena)?;
                count += 1;
                grid.width = grid.child_width();
                if let Shape::Uniform { .. } = shape {
                    grid.split = 1 << (count % dimension);
                }
            }

            let mut order: Sides<&[usize]> = Sides::both(&[]);
            for (side, items) in sides.map(|side| (side, &builder.items[side])) {
                order.set_distinct(side, arena.build(items.len(), |i| items[i].index)?);
            }
            Ok(Self { shape, graded, levels: &levels[..count], order })
        })
    }
}

impl<'a> TreeBuilder<'a, '_> {
    /// Completes the current level and starts the next.
    fn level(&mut self, grid: Grid, above: &[Level], arena: &mut Arena<'a>) -> Result<Level<'a>> {
        let bytes = self.clusters.iter().map(|c| bytes_of::<Survey>(c.len())).sum();
        arena.lend(bytes, |arena, temporary| {
            let mut surveys: Sides<&[Survey]> = Sides::both(&[]);
            let mut layers = Sides::both(Layer::default());
            for side in Side::distinct(self.shared) {
                let found = temporary.filled(self.clusters[side].len(), Survey::default())?;
                let (slots, shape) = (Disjoint::new(found), self.shape);
                self.each_cluster(side, &|t, cluster, items| {
                    let survey = Survey::new(items, shape, &grid, grid.frame(cluster.position));
                    // SAFETY: each cluster is visited once.
                    *unsafe { slots.item(t) } = survey;
                })?;
                // The paper's support boxes contain the reference box; ours need not.
                let whole = matches!(shape, Shape::Uniform { .. }) || found.is_empty();
                let least = if whole { grid.cell() } else { Bounds::EMPTY };
                let support = found.iter().fold(least, |all, survey| all.union(survey.support));
                layers.set_distinct(side, Layer { support, ..Layer::default() });
                surveys.set_distinct(side, found);
            }
            let layer = |side: Side| Layer {
                clusters: self.clusters[if self.shared { Side::Rows } else { side }],
                ..layers[side]
            };
            let level = Level { grid, sides: Sides::from_fn(layer), separation: None };
            let separation = self.shape.find_near(above, level, self.shared, &mut layers, arena)?;
            let near = Level { grid, sides: layers, separation };
            let refinement = Refinement::new(self.shape, &near, above.len(), self.shared, surveys);
            for side in Side::distinct(self.shared) {
                let children = self.split(side, grid, &refinement, surveys[side], arena)?;
                let finished = core::mem::replace(&mut self.clusters[side], children);
                layers[side].clusters = finished;
            }
            if self.shared {
                layers.columns = layers.rows;
            }
            Ok(Level { grid, sides: layers, separation })
        })
    }

    /// Runs `visit` on every cluster of `side` with its items, in parallel.
    fn each_cluster(
        &mut self,
        side: Side,
        visit: &(dyn Fn(usize, &Cluster, &mut [Item]) + Sync),
    ) -> Result<()> {
        let (items, clusters) = (Disjoint::new(self.items[side]), &*self.clusters[side]);
        let batch = clusters.len() / 256 + 1;
        self.team.each(clusters.len().div_ceil(batch), &|task| {
            for (t, cluster) in clusters.iter().enumerate().skip(task * batch).take(batch) {
                // SAFETY: the clusters of a level do not overlap.
                visit(t, cluster, unsafe { items.part(cluster.start..cluster.end) });
            }
        })
    }

    /// Splits the clusters of `side` and returns their children.
    fn split(
        &mut self,
        side: Side,
        grid: Grid,
        refinement: &Refinement,
        surveys: &[Survey],
        arena: &mut Arena<'a>,
    ) -> Result<&'a mut [Cluster]> {
        let mut total = 0;
        for (t, survey) in surveys.iter().enumerate() {
            let splits = refinement.splits(side, t);
            let (sinking, children) = if splits { survey.sinking() } else { (0, 0) };
            let cluster = &mut self.clusters[side][t];
            (cluster.first_child, cluster.child_count) = (total as u32, children as u8);
            cluster.own_end = cluster.end - sinking;
            total += children;
        }
        ensure!(total <= u32::MAX as usize, Overflow, "a level has {total} clusters, over 2^32");
        self.each_cluster(side, &|t, cluster, items| match cluster.child_count {
            0 => order_leaf(items, &grid, grid.frame(cluster.position)),
            _ => surveys[t].partition(items),
        })?;
        let children = arena.filled(total, Cluster::default())?;
        for (t, parent) in self.clusters[side].iter().enumerate() {
            let counts = &surveys[t].counts[1..];
            let octants = (0..8).filter(|&octant| counts[octant as usize] > 0);
            let mut end = parent.own_end;
            for (child, octant) in children[parent.children()].iter_mut().zip(octants) {
                let (start, parent_position) = (end, parent.position);
                end += counts[octant as usize];
                let position = core::array::from_fn(|a| {
                    parent_position[a] << u8::from(grid.halves(a)) | i64::from(octant >> a & 1)
                });
                *child = Cluster { position, start, end, parent: t as u32, octant, ..*child };
            }
        }
        Ok(children)
    }
}
