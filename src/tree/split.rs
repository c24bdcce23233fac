//! Sorting the unknowns of one cluster into those that stay and those of each child.

use super::{Bounds, Frame, Grid, Shape};
use crate::error::Result;
use crate::linalg::Point;
use crate::parallel::{Disjoint, Pieces, Team};

/// Those that stay, and the octants.
pub(super) const BUCKETS: usize = 9;

/// An unknown while the tree is built; one cache line.
#[derive(Clone, Copy, Default)]
pub(super) struct Item {
    pub point: Point,
    /// The support's corners relative to `point`, rounded outward.
    corners: [[f32; 3]; 2],
    pub index: usize,
    /// 0 if it stays, otherwise 1 + the octant that it goes to.
    pub bucket: usize,
}

impl Item {
    pub fn new(index: usize, point: Point, support: Bounds) -> Self {
        let outward = |to: Point| to.0.map(|x| (x * (1.0 + f32::EPSILON as f64)) as f32);
        let corners = [outward(support.low - point), outward(support.high - point)];
        Self { point, corners, index, bucket: 0 }
    }

    /// The support, if the point lies at `at`.
    #[inline]
    pub fn support(&self, at: Point) -> Bounds {
        let [low, high] = self.corners.map(|corner| Point(corner.map(f64::from)));
        Bounds { low, high }.shifted(at)
    }

    /// How far the support reaches from the point along any axis.
    pub fn reach(&self) -> f64 {
        let support = self.support(Point::ZERO);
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

/// The boxes around the supports of some items, and around their points.
fn bounds(items: &[Item], frame: Frame) -> [Bounds; 2] {
    let (mut support, mut points) = (Bounds::EMPTY, Bounds::EMPTY);
    for item in items {
        let at = frame.local(item.point);
        (support, points) = (support.union(item.support(at)), points.union(Bounds::point(at)));
    }
    [support, points]
}

/// What decides the buckets of a cluster's items.
struct Sieve {
    frame: Frame,
    walls: Point,
    centres: [Point; 8],
    /// How far a support may reach from its child's centre.
    limit: f64,
}

impl Sieve {
    /// For `count` items, whose `points` lie in this box.
    fn new(count: usize, points: Bounds, shape: &Shape, grid: &Grid, frame: Frame) -> Self {
        // As in the paper, points on the wall go up unless that would split off nothing else.
        let wall = |a: usize| if grid.halves(a) && points.high[a] > 0.0 { 0.0 } else { f64::MAX };
        // No split parts equal points.
        let limit = match shape {
            Shape::Uniform { .. } => f64::INFINITY,
            Shape::Adaptive { .. } if count > 1 && points.low == points.high => -1.0,
            Shape::Adaptive { overhang, .. } => (0.5 + overhang) * grid.child_width()[0],
        };
        let centres = core::array::from_fn(|octant| grid.child_centre(octant as u8));
        Self { frame, walls: Point::from_fn(wall), centres, limit }
    }

    /// Returns how many of the items each bucket got.
    fn mark(&self, items: &mut [Item]) -> [usize; BUCKETS] {
        let (Self { frame, walls, centres, limit }, mut counts) = (self, [0; BUCKETS]);
        for item in items {
            let at = frame.local(item.point);
            let octant: usize = (0..3).map(|a| usize::from(at[a] >= walls[a]) << a).sum();
            let Bounds { low, high } = item.support(at - centres[octant]);
            let fits =
                (0..3).fold(true, |fits, a| fits & (-low[a] <= *limit) & (high[a] <= *limit));
            item.bucket = if fits { 1 + octant } else { 0 };
            counts[item.bucket] += 1;
        }
        counts
    }
}

impl Survey {
    /// Also marks each item with its bucket.
    pub fn new(items: &mut [Item], shape: &Shape, grid: &Grid, frame: Frame) -> Self {
        let (count, [support, points]) = (items.len(), bounds(items, frame));
        Self { support, counts: Sieve::new(count, points, shape, grid, frame).mark(items) }
    }

    /// [`Self::new`] with many workers.
    pub fn shared(
        team: Team,
        items: &mut [Item],
        shape: &Shape,
        grid: &Grid,
        frame: Frame,
    ) -> Result<Self> {
        let (count, pieces) = (items.len(), Pieces::of(items.len()));
        let both = |a: [Bounds; 2], b: [Bounds; 2]| [a[0].union(b[0]), a[1].union(b[1])];
        let [support, points] =
            team.fold(pieces, [Bounds::EMPTY; 2], |own| bounds(&items[own], frame), both)?;
        let (sieve, items) = (Sieve::new(count, points, shape, grid, frame), Disjoint::new(items));
        // SAFETY: pieces do not overlap.
        let mark = |own| sieve.mark(unsafe { items.part(own) });
        let counts =
            team.fold(pieces, [0; BUCKETS], mark, |a, b| core::array::from_fn(|k| a[k] + b[k]))?;
        Ok(Self { support, counts })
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
                    let home = items[i].bucket;
                    items.swap(i, next[home]);
                    next[home] += 1;
                }
            }
        }
    }
}

/// Orders the unknowns that a cluster owns along a Z curve, so that neighbouring vector lanes hold neighbouring
/// unknowns and need the same quadrature order. How they came to be together leaves no trace.
pub(super) fn order_own(items: &mut [Item], grid: &Grid, frame: Frame) {
    for item in &mut *items {
        let at = frame.local(item.point);
        item.bucket = 0;
        for a in 0..3 {
            let quarter = ((at[a] / grid.width[a] * 4.0 + 2.0) as usize).min(3);
            item.bucket |= (quarter & 1 | (quarter & 2) << 2) << a;
        }
    }
    items.sort_unstable_by_key(|item| (item.bucket, item.index));
}

impl crate::memory::Plain for Item {}
