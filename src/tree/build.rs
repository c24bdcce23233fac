//! Builds both cluster trees and the block tree together, level by level.

use super::refine::Refinement;
use super::split::{BUCKETS, Corners, Item, Survey, order_own};
use super::{Bounds, Cluster, Grid, Layer, Level, Located, MAX_LEVEL, Shape, Tree, crowd, root};
use crate::error::{Result, ensure};
use crate::linalg::{Side, Sides};
use crate::memory::{Arena, bytes_of};
use crate::parallel::{Disjoint, Pieces, Team};

type Visit<'v> = &'v (dyn Fn(usize, &Cluster, &mut [Item], Option<Team>) -> Result<()> + Sync);

/// The level under construction. With one tree for both sides, only the rows are used.
struct TreeBuilder<'a, 't> {
    shape: Shape,
    shared: bool,
    team: Team<'t>,
    items: Sides<&'t mut [Item]>,
    corners: Sides<&'t [Corners]>,
    order: Sides<&'a mut [usize]>,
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
        let extended = |side: Side| if spaces[side].pointwise() { 0 } else { spaces[side].len() };
        let bytes = sides.clone().fold(0, |sum, s| {
            bytes_of::<Item>(spaces[s].len())
                .saturating_add(bytes_of::<Corners>(extended(s)))
                .saturating_add(sum)
        });
        arena.lend(bytes, |arena, temporary| {
            let mut builder = TreeBuilder {
                shape,
                shared,
                team,
                items: Default::default(),
                corners: Default::default(),
                order: Default::default(),
                clusters: Default::default(),
            };
            let mut bounds = Bounds::EMPTY;
            for (side, space) in sides.clone().map(|side| (side, spaces[side])) {
                let (pieces, items) = (Pieces::of(space.len()), temporary.unfilled(space.len())?);
                let corners = temporary.unfilled(extended(side))?;
                let (slots, extended) =
                    ((Disjoint::new(items), Disjoint::new(corners)), extended(side) > 0);
                let locate = |all: Bounds, i: usize| {
                    let (point, support) = space.locate(i);
                    // SAFETY: each item is visited once.
                    unsafe {
                        *slots.0.item(i) = Item::new(i, point);
                        if extended {
                            *slots.1.item(i) = Corners::new(point, support);
                        }
                    }
                    all.union(support)
                };
                bounds = team.fold(
                    pieces,
                    bounds,
                    |own| own.fold(Bounds::EMPTY, locate),
                    Bounds::union,
                )?;
                (builder.items[side], builder.corners[side]) = (items, corners);
                builder.order[side] = arena.unfilled(space.len())?;
                let root = Cluster { end: space.len(), ..Cluster::default() };
                builder.clusters[side] = arena.filled(space.len().min(1), root)?;
            }
            let bounds = if bounds == Bounds::EMPTY { Bounds::default() } else { bounds };
            let items: heapless::Vec<_, 2> =
                sides.clone().map(|side| (&*builder.items[side], builder.corners[side])).collect();
            let mut grid = root::root(&mut builder.shape, dimension, bounds, &items, team, arena)?;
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
            sides.zip(builder.order).for_each(|(side, own)| order.set_distinct(side, own));
            Ok(Self { shape, levels: &levels[..count], order })
        })
    }
}

impl<'a> TreeBuilder<'a, '_> {
    /// Completes the current level and starts the next.
    fn level(&mut self, grid: Grid, above: &[Level], arena: &mut Arena<'a>) -> Result<Level<'a>> {
        let bytes = self
            .clusters
            .iter()
            .map(|c| bytes_of::<Survey>(c.len()) + bytes_of::<f64>(c.len()))
            .sum();
        arena.lend(bytes, |arena, temporary| {
            let mut surveys: Sides<&[Survey]> = Sides::both(&[]);
            let mut layers = Sides::both(Layer::default());
            for side in Side::distinct(self.shared) {
                let pieces = Pieces::of_sized::<Survey>(self.clusters[side].len());
                let found = self.team.build(pieces, temporary, |_| Survey::default())?;
                let (slots, shape, corners) =
                    (Disjoint::new(found), self.shape, self.corners[side]);
                self.each_cluster(side, &|t, cluster, items, team| {
                    let frame = grid.frame(cluster.position);
                    // SAFETY: each cluster is visited once.
                    *unsafe { slots.item(t) } =
                        Survey::new(team, items, corners, &shape, &grid, frame)?;
                    Ok(())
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
            let separation =
                self.shape.find_near(above, level, self.shared, &mut layers, self.team, arena)?;
            let near = Level { grid, sides: layers, separation };
            let refinement = Refinement::new(
                self.shape,
                &near,
                above.len(),
                self.shared,
                surveys,
                self.team,
                temporary,
            )?;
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

    /// Runs `visit` on every cluster of `side` with its items, in parallel. One that would keep the others waiting
    /// gets the whole team.
    fn each_cluster(&mut self, side: Side, visit: Visit) -> Result<()> {
        let (team, clusters) = (self.team, &*self.clusters[side]);
        let share = (4 * self.items[side].len() / team.workers).max(1 << 15);
        let (items, pieces) = (Disjoint::new(self.items[side]), Pieces::new(clusters.len(), 1));
        let run = |t: usize, team: Option<Team>| {
            // SAFETY: the clusters of a level do not overlap.
            visit(t, &clusters[t], unsafe { items.part(clusters[t].start..clusters[t].end) }, team)
        };
        let large = |t: &usize| clusters[*t].len() > share;
        (0..clusters.len()).filter(large).try_for_each(|t| run(t, Some(team)))?;
        team.run(0..pieces.count(), &mut [], &|k, _| {
            pieces.get(k).filter(|t| !large(t)).try_for_each(|t| run(t, None))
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
        let order = core::mem::take(&mut self.order[side]);
        let slots = Disjoint::new(order);
        self.each_cluster(side, &|t, cluster, items, team| {
            match (cluster.child_count, team) {
                (0, _) => {}
                (_, Some(team)) => crowd::partition(team, items, &surveys[t].counts, 0..BUCKETS)?,
                (_, None) => surveys[t].partition(items),
            }
            // SAFETY: clusters own different positions.
            let order = unsafe { slots.part(cluster.own()) };
            order_own(items, &grid, grid.frame(cluster.position), order);
            Ok(())
        })?;
        self.order[side] = order;
        let children =
            self.team.build(Pieces::of_sized::<Cluster>(total), arena, |_| Cluster::default())?;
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
