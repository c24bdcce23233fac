//! Sorting the unknowns of one cluster into those that stay and those of each child.

use super::{Bounds, Frame, Grid, Shape};
use crate::error::Result;
use crate::linalg::Point;
use crate::parallel::{Disjoint, Pieces, Team};

/// Those that stay, and the octants.
pub(super) const BUCKETS: usize = 9;

/// So few unknowns of one cluster are in order enough by quarters of its cell.
const FEW_OWN: usize = 128;

/// An unknown while the tree is built; half a cache line.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
pub(super) struct Item {
    pub point: Point,
    /// Its number, and above that its bucket. There is no room for so many items that those would meet.
    key: usize,
}

impl Item {
    const INDEX_BITS: u32 = usize::BITS - 6;

    pub fn new(index: usize, point: Point) -> Self {
        Self { point, key: index }
    }

    #[inline]
    pub fn index(&self) -> usize {
        self.key % (1 << Self::INDEX_BITS)
    }

    /// 0 if it stays, otherwise 1 + the octant that it goes to.
    #[inline]
    pub fn bucket(&self) -> usize {
        self.key >> Self::INDEX_BITS
    }

    #[inline]
    fn key_in(&self, bucket: usize) -> usize {
        bucket << Self::INDEX_BITS | self.index()
    }
}

/// A support's corners relative to its unknown's point, rounded outward.
#[derive(Clone, Copy, Default)]
pub(super) struct Corners([[f32; 3]; 2]);

impl Corners {
    pub fn new(point: Point, support: Bounds) -> Self {
        let outward = |to: Point| to.0.map(|x| (x * (1.0 + f32::EPSILON as f64)) as f32);
        Self([outward(support.low - point), outward(support.high - point)])
    }

    /// The support, if the point lies at `at`.
    #[inline]
    fn around(&self, at: Point) -> Bounds {
        let [low, high] = self.0.map(|corner| Point(corner.map(f64::from)));
        Bounds { low, high }.shifted(at)
    }

    /// How far the support reaches from the point along any axis.
    pub fn reach(&self) -> f64 {
        let support = self.around(Point::ZERO);
        support.low.max_norm().max(support.high.max_norm())
    }
}

/// What a cluster would split into.
#[derive(Clone, Copy, Default)]
pub(super) struct Survey {
    /// The box around all supports, relative to the cell's centre.
    pub support: Bounds,
    /// The size of each bucket.
    pub counts: [usize; BUCKETS],
}

/// What decides the buckets of a cluster's items.
#[derive(Clone, Copy)]
struct Sieve<'a> {
    frame: Frame,
    /// For each unknown; empty if all are points.
    corners: &'a [Corners],
    walls: Point,
    centres: [Point; 8],
    /// How far a support may reach from its child's centre. None if all are taken to fit.
    limit: Option<f64>,
}

impl Sieve<'_> {
    /// Marks each item with its bucket. Also returns the box around their points.
    fn mark(&self, items: &mut [Item]) -> (Survey, Bounds) {
        let Self { frame, corners, walls, ref centres, limit } = *self;
        let (mut support, mut points, mut counts) = (Bounds::EMPTY, Bounds::EMPTY, [0; BUCKETS]);
        for item in items {
            let at = frame.local(item.point);
            let octant: usize = (0..3).map(|a| usize::from(at[a] >= walls[a]) << a).sum();
            let mut bucket = 1 + octant;
            points = points.union(Bounds::point(at));
            if let Some(limit) = limit {
                let own = corners.get(item.index()).unwrap_or(&Corners([[0.0; 3]; 2])).around(at);
                let (low, high) = (own.low - centres[octant], own.high - centres[octant]);
                bucket *= usize::from(
                    (0..3).fold(true, |fits, a| fits & (-low[a] <= limit) & (high[a] <= limit)),
                );
                support = support.union(own);
            }
            item.key = item.key_in(bucket);
            counts[bucket] += 1;
        }
        (Survey { support: if limit.is_some() { support } else { points }, counts }, points)
    }

    /// Likewise with many workers, if there are any.
    fn mark_with(&self, team: Option<Team>, items: &mut [Item]) -> Result<(Survey, Bounds)> {
        let Some(team) = team else { return Ok(self.mark(items)) };
        let (pieces, items) = (Pieces::of(items.len()), Disjoint::new(items));
        let join = |(a, points): (Survey, Bounds), (b, more): (Survey, Bounds)| {
            let counts = core::array::from_fn(|k| a.counts[k] + b.counts[k]);
            (Survey { support: a.support.union(b.support), counts }, points.union(more))
        };
        // SAFETY: pieces do not overlap.
        team.fold(pieces, self.mark(&mut []), |own| self.mark(unsafe { items.part(own) }), join)
    }
}

impl Survey {
    /// Also marks each item with its bucket. One pass does, unless the points turn out to lie in a wall, or at one place.
    pub fn new(
        team: Option<Team>,
        items: &mut [Item],
        corners: &[Corners],
        shape: &Shape,
        grid: &Grid,
        frame: Frame,
    ) -> Result<Self> {
        let (width, centres) =
            (grid.child_width()[0], core::array::from_fn(|octant| grid.child_centre(octant as u8)));
        let limit = match shape {
            Shape::Uniform { .. } => f64::INFINITY,
            Shape::Adaptive { overhang, .. } => (0.5 + overhang) * width,
        };
        let walls = Point::from_fn(|a| if grid.halves(a) { 0.0 } else { f64::MAX });
        let usual =
            Sieve { frame, corners, walls, centres, limit: (!corners.is_empty()).then_some(limit) };
        let (survey, points) = usual.mark_with(team, items)?;

        // As in the paper, points on the wall go up unless that would split off nothing else.
        let exact = Point::from_fn(|a| if points.high[a] == 0.0 { f64::MAX } else { walls[a] });
        // No split parts equal points.
        let equal = limit.is_finite() && items.len() > 1 && points.low == points.high;
        let inside = points.low.max_norm().max(points.high.max_norm()) < limit + 0.4 * width;
        if exact == walls && !equal && inside {
            return Ok(survey);
        }
        let sieve = Sieve { walls: exact, limit: Some(if equal { -1.0 } else { limit }), ..usual };
        Ok(sieve.mark_with(team, items)?.0)
    }

    /// The number of unknowns that can move down, and of the children they would form.
    pub fn sinking(&self) -> (usize, usize) {
        (self.counts[1..].iter().sum(), self.counts[1..].iter().filter(|&&n| n > 0).count())
    }

    /// Sorts the surveyed items by bucket, in place.
    pub fn partition(&self, items: &mut [Item]) {
        let (mut next, mut ends, mut end) = ([0; BUCKETS], [0; BUCKETS], 0);
        for bucket in 0..BUCKETS {
            next[bucket] = end;
            end += self.counts[bucket];
            ends[bucket] = end;
        }
        // Each swap sends one item home. What it brings back waits for the next round, so swaps do not wait for each other.
        while next != ends {
            for bucket in 0..BUCKETS {
                for i in next[bucket]..ends[bucket] {
                    let home = items[i].bucket();
                    items.swap(i, next[home]);
                    next[home] += 1;
                }
            }
        }
    }
}

/// Writes the `order` of the unknowns that a cluster owns: along a Z curve, so that neighbouring vector lanes hold neighbouring
/// unknowns and need the same quadrature order. How they came to be together leaves no trace.
pub(super) fn order_own(items: &[Item], grid: &Grid, frame: Frame, order: &mut [usize]) {
    // A dense matrix has one cluster, whose blocks should be patches too. The numbers leave room for at least two bits per axis.
    let free = || items.iter().fold(1, |all, item| all | item.index()).leading_zeros();
    let bits = if items.len() <= FEW_OWN { 2 } else { (free() / 3).min(8) };
    let (cells, low) = (f64::from(1 << bits), usize::BITS - 3 * bits);
    let scale = Point::from_fn(|a| cells / grid.width[a]);
    for (key, item) in order.iter_mut().zip(items) {
        let at = frame.local(item.point);
        let cell = |a: usize| ((at[a] * scale[a] + 0.5 * cells) as usize).min((1 << bits) - 1);
        *key = (0..3).map(|a| spaced(cell(a)) << a).sum::<usize>() << low | item.index();
    }
    order.sort_unstable();
    order.iter_mut().for_each(|key| *key %= 1 << low);
}

/// Eight bits, with two zeros before each.
#[inline]
fn spaced(bits: usize) -> usize {
    let fours = (bits | bits << 8) & 0xf00f;
    let twos = (fours | fours << 4) & 0xc_30c3;
    (twos | twos << 2) & 0x24_9249
}

impl crate::memory::Plain for Item {}
impl crate::memory::Plain for Corners {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_cluster_is_ordered_in_patches_whatever_its_numbering() {
        let place = |i: usize| [i * 389 % 1024 % 32, i * 389 % 1024 / 32];
        let items: [Item; 1024] = core::array::from_fn(|i| {
            let [x, y] = place(i).map(|k| (k as f64 + 0.5) / 64.0);
            Item::new(i, Point([x, y, 0.3]))
        });
        let grid = Grid { origin: Point::ZERO, width: Point([1.0; 3]), split: 7 };
        let mut order = [0; 1024];
        order_own(&items, &grid, grid.frame([0; 3]), &mut order);
        for patch in order.chunks(16) {
            assert!(
                patch.iter().all(|&i| place(i).map(|k| k / 4) == place(patch[0]).map(|k| k / 4))
            );
        }
        order.sort_unstable();
        assert!(order.into_iter().eq(0..1024));
    }
}
