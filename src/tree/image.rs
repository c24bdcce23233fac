//! The tree of another matrix between the same unknowns: the same clusters, with its own blocks.
//!
//! A reflection in a wall that halves the root maps each level's lattice onto itself. So the images of
//! the columns have the columns' clusters, at other positions.

use super::{Bounds, Cluster, Layer, Shape, Tree};
use crate::error::Result;
use crate::linalg::Point;
use crate::memory::Arena;
use crate::parallel::Team;

impl<'a> Tree<'a> {
    /// With the blocks that `shape` admits, once the columns are reflected along the axes whose bits
    /// are set in `flips`. The tree must not have been cut.
    pub fn image(
        &self,
        shape: Shape,
        flips: u8,
        team: Team,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let (levels, flipped) = (arena.copy(self.levels)?, |a: usize| flips >> a & 1 == 1);
        for l in 0..levels.len() {
            let mut level = levels[l];
            if flips != 0 {
                let Layer { clusters, support: Bounds { low, high }, .. } = level.sides.columns;
                let end = |own: Point, opposite: Point| {
                    Point::from_fn(|a| if flipped(a) { -opposite[a] } else { own[a] })
                };
                let last = |a: usize| if flipped(a) { (1 << l) - 1 } else { 0 };
                level.sides.columns.support = Bounds { low: end(low, high), high: end(high, low) };
                level.sides.columns.clusters = arena.build(clusters.len(), |t| Cluster {
                    position: core::array::from_fn(|a| clusters[t].position[a] ^ last(a)),
                    octant: clusters[t].octant ^ flips,
                    ..clusters[t]
                })?;
            }
            level.separation =
                shape.find_near(&levels[..l], level, false, &mut level.sides, team, arena)?;
            levels[l] = level;
        }
        Ok(Self { shape, levels, ..*self })
    }
}
