//! The admissibility condition and the blocks that follow from it.

use super::{Cluster, Grid, Layer, Level, Shape, Tree};
use crate::error::Result;
use crate::linalg::{Point, Side, Sides};
use crate::memory::Arena;
use crate::parallel::{Pieces, Team};
use crate::tuned::cost::{MOST_SEPARATION, SPARSEST};

/// The difference p_t - p_s of a block's positions, packed so that the order of offsets is
/// lexicographic and negation reverses it. Each component is below 2^20 in magnitude.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Offset(i64);

impl Offset {
    const BITS: usize = 21;

    pub fn new(row: &Cluster, column: &Cluster) -> Self {
        Self((0..3).map(|a| (row.position[a] - column.position[a]) << (Self::BITS * a)).sum())
    }

    pub fn bits(self) -> u64 {
        self.0 as u64
    }

    pub fn from_bits(bits: u64) -> Self {
        Self(bits as i64)
    }

    pub fn reversed(self) -> Self {
        Self(-self.0)
    }

    /// The offset with no negative component that reflections make of this, and a bit for each.
    pub fn reflected(self) -> (Self, u8) {
        let components = self.components();
        let plain = (0..3).map(|a| components[a].abs() << (Self::BITS * a)).sum();
        (Self(plain), (0..3).map(|a| u8::from(components[a] < 0) << a).sum())
    }

    pub fn components(self) -> [i64; 3] {
        let mut rest = self.0;
        core::array::from_fn(|_| {
            let component = rest << (64 - Self::BITS) >> (64 - Self::BITS);
            rest = (rest - component) >> Self::BITS;
            component
        })
    }

    /// The paper's m_t - m_s.
    pub fn shift(self, grid: &Grid) -> Point {
        grid.shift(self.components())
    }
}

impl Shape {
    /// [`Level::separation`], for the `level` below those `above`.
    fn level_separation(self, above: &[Level], level: &Level) -> Option<i64> {
        let Self::Adaptive { separation, waves, .. } = self else { return None };
        let Some(waves) = waves else { return Some(separation) };
        // Below a level without couplings, offsets span the whole root.
        if above.len() + 1 >= Offset::BITS && above.iter().all(|level| level.separation.is_none()) {
            return None;
        }
        if !self.has_waves(&level.grid) {
            return Some(separation);
        }
        let diameter = level.sides.rows.support.union(level.sides.columns.support).diameter();
        let axes = level.grid.split.count_ones() - 1;
        let directions = 2.0 * libm::pow(waves.wavenumber * diameter + 8.0, axes.into());
        let filled = |layer: &Layer| {
            let unknowns: usize = layer.clusters.iter().map(Cluster::len).sum();
            SPARSEST * unknowns as f64 > directions * layer.clusters.len() as f64
        };
        let separation = separation.max(1 + i64::from(waves.apart[above.len()]));
        (separation <= MOST_SEPARATION && level.sides.iter().all(filled)).then_some(separation)
    }

    /// Gives the `layers` the near lists of the `level` below those `above`, and returns its separation.
    /// If they are `shared`, only the rows get one.
    pub(super) fn find_near<'a>(
        self,
        above: &[Level],
        mut level: Level,
        shared: bool,
        layers: &mut Sides<Layer<'a>>,
        team: Team,
        arena: &mut Arena<'a>,
    ) -> Result<Option<i64>> {
        level.separation = self.level_separation(above, &level);
        for side in Side::distinct(shared) {
            let pieces = Pieces::new(level.sides[side].clusters.len(), 32);
            let (starts, near) = team.lists(pieces, arena, |t, list| {
                self.blocks(above.last(), &level, side, t, |s, admissible| {
                    if !admissible {
                        list.push(|| s as u32);
                    }
                })
            })?;
            (layers[side].near_starts, layers[side].near) = (starts, near);
        }
        Ok(level.separation)
    }

    /// Whether the block of cluster `t` of `side` and cluster `s` of the other side is far.
    #[inline(always)]
    fn admits(&self, level: &Level, side: Side, t: &Cluster, s: &Cluster) -> bool {
        match *self {
            Self::Uniform { eta, .. } => {
                let (row, column) = if side == Side::Rows { (t, s) } else { (s, t) };
                let (b, c) = (level.sides.rows.support, level.sides.columns.support);
                // Shifting each box half way keeps a symmetric matrix's blocks symmetric.
                let half = Offset::new(row, column).shift(&level.grid) * 0.5;
                let distance = b.shifted(half).distance(c.shifted(half * -1.0));
                distance > 0.0 && b.diameter().max(c.diameter()) <= eta * distance
            }
            Self::Adaptive { direct, .. } => {
                let apart =
                    (0..3).fold(0, |most, a| (t.position[a] - s.position[a]).abs().max(most));
                (apart > level.separation.unwrap_or(i64::MAX))
                    & (t.len().saturating_mul(s.len()) > direct)
            }
        }
    }

    /// Calls `block(s, admissible)` for each block (t, s) of the block tree on `level`.
    fn blocks(
        &self,
        above: Option<&Level>,
        level: &Level,
        side: Side,
        t: usize,
        mut block: impl FnMut(usize, bool),
    ) {
        let (cluster, others) =
            (&level.sides[side].clusters[t], level.sides[side.other()].clusters);
        let Some(above) = above else {
            return (0..others.len()).for_each(|s| block(s, false));
        };
        for uncle in above.sides[side].near(cluster.parent as usize) {
            for s in above.sides[side.other()].clusters[uncle].children() {
                block(s, self.admits(level, side, cluster, &others[s]));
            }
        }
    }
}

impl Tree<'_> {
    /// Calls `block(s)` for each admissible block of cluster `t` of `side` on `level`.
    pub fn far(&self, level: usize, side: Side, t: usize, mut block: impl FnMut(usize)) {
        let above = level.checked_sub(1).map(|l| &self.levels[l]);
        self.shape.blocks(above, &self.levels[level], side, t, |s, admissible| {
            if admissible {
                block(s);
            }
        });
    }
}
