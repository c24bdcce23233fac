//! Points, segments and triangles, and parts of them.

use crate::linalg::Point;
use crate::quadrature::RuleNode;
use crate::simd::math::sqrt;

/// A point, segment or triangle. Unused corners repeat the last.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Simplex {
    pub corners: usize,
    pub at: [Point; 3],
}

impl Simplex {
    /// The normal, as long as the simplex is large. A segment lies in the plane z = 0.
    #[inline]
    pub fn area_vector(&self) -> Point {
        let edge = self.at[1] - self.at[0];
        match self.corners {
            3 => edge.cross(self.at[2] - self.at[0]) * 0.5,
            _ => Point([edge[1], -edge[0], 0.0]),
        }
    }

    /// The point with these barycentric coordinates, relative to the first corner.
    #[inline]
    pub fn offset(&self, at: [f64; 3]) -> Point {
        (self.at[1] - self.at[0]) * at[1] + (self.at[2] - self.at[0]) * at[2]
    }

    #[inline]
    pub fn centroid(&self) -> Point {
        let share = 1.0 / self.corners as f64;
        self.at[0] + self.offset([share, share, if self.corners == 3 { share } else { 0.0 }])
    }

    /// Half the longest edge.
    #[inline]
    pub fn radius(&self) -> f64 {
        let square =
            |c: usize| (self.at[c] - self.at[(c + 1) % 3]).dot(self.at[c] - self.at[(c + 1) % 3]);
        0.5 * sqrt(square(0).max(square(1)).max(square(2)))
    }

    /// The barycentric coordinates of the point of a segment or triangle nearest to `x`.
    pub fn nearest(&self, x: Point) -> [f64; 3] {
        if self.corners == 3 {
            let normal = self.area_vector();
            let share = |c: usize| {
                (self.at[(c + 1) % 3] - x)
                    .cross(self.at[(c + 2) % 3] - self.at[(c + 1) % 3])
                    .dot(normal)
            };
            let shares = [share(0), share(1), share(2)];
            let total: f64 = shares.iter().sum();
            if total > 0.0 && shares.iter().all(|&share| share >= 0.0) {
                return shares.map(|share| share / total);
            }
        }
        let mut best = (f64::INFINITY, [1.0, 0.0, 0.0]);
        for a in 0..if self.corners == 3 { 3 } else { 1 } {
            let (edge, to) = (self.at[(a + 1) % 3] - self.at[a], x - self.at[a]);
            let along = (to.dot(edge) / edge.dot(edge)).clamp(0.0, 1.0);
            let distance = (to - edge * along).norm();
            if distance < best.0 {
                best = (distance, [0.0; 3]);
                (best.1[a], best.1[(a + 1) % 3]) = (1.0 - along, along);
            }
        }
        best.1
    }

    /// The corners' numbers, starting opposite the shortest edge. Collapsed coordinates from
    /// there run along a sliver and across it.
    pub fn tip_first(&self) -> [usize; 3] {
        let opposite = |c: usize| (self.at[(c + 1) % 3] - self.at[(c + 2) % 3]).norm();
        let tip =
            (0..3).fold(
                0,
                |tip, c| if self.corners == 3 && opposite(c) < opposite(tip) { c } else { tip },
            );
        [tip, (tip + 1) % 3, (tip + 2) % 3]
    }
}

/// A rectangle in collapsed coordinates: the points with barycentric coordinates
/// (1 - u, u (1 - v), u v).
#[derive(Clone, Copy)]
pub(crate) struct Cell(pub [[f64; 2]; 2]);

impl Cell {
    pub const WHOLE: Self = Self([[0.0, 1.0]; 2]);

    pub fn halves(self, axis: usize) -> [Self; 2] {
        let (middle, mut halves) = (0.5 * (self.0[axis][0] + self.0[axis][1]), [self; 2]);
        (halves[0].0[axis][1], halves[1].0[axis][0]) = (middle, middle);
        halves
    }

    pub fn extent(&self, axis: usize) -> f64 {
        self.0[axis][1] - self.0[axis][0]
    }

    /// The node of a simplex with so many `corners` for a node along each axis.
    #[inline(always)]
    pub fn node(&self, corners: usize, along: &RuleNode, across: &RuleNode) -> RuleNode {
        let (u, v) = (
            self.0[0][0] + along.at[1] * self.extent(0),
            self.0[1][0] + across.at[1] * self.extent(1),
        );
        let weight = along.weight * self.extent(0) * across.weight * self.extent(1);
        match corners {
            3 => RuleNode { at: [1.0 - u, u * (1.0 - v), u * v], weight: 2.0 * u * weight },
            _ => RuleNode { at: [1.0 - u, u, 0.0], weight },
        }
    }
}
