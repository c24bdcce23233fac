//! Axis-parallel boxes and the lattice of a level.

use crate::linalg::Point;
use crate::simd::{Lanes, Number, Triple};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Bounds {
    pub low: Point,
    pub high: Point,
}

impl Bounds {
    pub const EMPTY: Self =
        Self { low: Point([f64::INFINITY; 3]), high: Point([f64::NEG_INFINITY; 3]) };

    #[inline]
    pub fn point(point: Point) -> Self {
        Self { low: point, high: point }
    }

    pub fn around(centre: Point, half: Point) -> Self {
        Self { low: centre - half, high: centre + half }
    }

    #[inline]
    pub fn union(self, other: Self) -> Self {
        // Plain comparisons, unlike `f64::min`, are one instruction.
        let pick = |less: bool, a: f64, b: f64| if less { a } else { b };
        let (a, b) = (self, other);
        Self {
            low: Point::from_fn(|i| pick(a.low[i] < b.low[i], a.low[i], b.low[i])),
            high: Point::from_fn(|i| pick(a.high[i] > b.high[i], a.high[i], b.high[i])),
        }
    }

    #[inline]
    pub fn shifted(self, by: Point) -> Self {
        Self { low: self.low + by, high: self.high + by }
    }

    pub fn centre(self) -> Point {
        (self.low + self.high) * 0.5
    }

    pub fn extent(self) -> Point {
        self.high - self.low
    }

    pub fn longest_axis(self) -> usize {
        let extent = self.extent();
        (0..3).fold(0, |best, a| if extent[a] > extent[best] { a } else { best })
    }

    pub fn diameter(self) -> f64 {
        self.extent().norm()
    }

    pub fn distance(self, other: Self) -> f64 {
        let gap = |a: usize| (self.low[a] - other.high[a]).max(other.low[a] - self.high[a]);
        Point::from_fn(|a| gap(a).max(0.0)).norm()
    }
}

/// The centre of a cell, in twice the working precision. Cells far smaller than their distance
/// from the origin then still lie on an exact lattice, as shared couplings require.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Frame {
    head: Point,
    tail: Point,
}

impl Frame {
    /// Itself as numbers, and back.
    pub fn line(&self) -> Lanes {
        let ([a, b, c], [x, y, z]) = (self.head.0, self.tail.0);
        Lanes([a, b, c, x, y, z, 0.0, 0.0])
    }

    pub fn of_line(&Lanes([a, b, c, x, y, z, ..]): &Lanes) -> Self {
        Self { head: Point([a, b, c]), tail: Point([x, y, z]) }
    }

    /// [`Self::local`] for eight points.
    #[inline(always)]
    pub fn locals<V: Number>(&self, points: Triple<V>) -> Triple<V> {
        (points - Triple::splat(self.head.0)) - Triple::splat(self.tail.0)
    }

    /// `point` relative to the centre.
    #[inline]
    pub fn local(&self, point: Point) -> Point {
        (point - self.head) - self.tail
    }
}

/// The lattice of one level.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Grid {
    /// The lower corner of the root.
    pub origin: Point,
    /// The paper's δ^(ℓ).
    pub width: Point,
    /// Bit `a` is set if the next level halves axis `a`.
    pub split: u8,
}

impl Grid {
    /// A cell, relative to its centre.
    pub fn cell(&self) -> Bounds {
        Bounds::around(Point::ZERO, self.width * 0.5)
    }

    pub fn halves(&self, axis: usize) -> bool {
        self.split >> axis & 1 != 0
    }

    pub fn frame(&self, position: [i64; 3]) -> Frame {
        let mut frame = Frame::default();
        for a in 0..3 {
            let (origin, cells) = (self.origin[a], position[a] as f64 + 0.5);
            let step = cells * self.width[a];
            let sum = origin + step;
            let carried = sum - origin;
            let sum_error = (origin - (sum - carried)) + (step - carried);
            (frame.head[a], frame.tail[a]) =
                (sum, sum_error + libm::fma(cells, self.width[a], -step));
        }
        frame
    }

    /// The way across so many `cells` along each axis.
    pub fn shift(&self, cells: [i64; 3]) -> Point {
        Point::from_fn(|a| cells[a] as f64 * self.width[a])
    }

    /// The widths of the next level's cells.
    pub fn child_width(&self) -> Point {
        Point::from_fn(|a| self.width[a] * if self.halves(a) { 0.5 } else { 1.0 })
    }

    /// The centre of a child, relative to its parent's.
    pub fn child_centre(&self, octant: u8) -> Point {
        let side = |a: usize| if octant >> a & 1 != 0 { 0.25 } else { -0.25 };
        Point::from_fn(|a| if self.halves(a) { side(a) * self.width[a] } else { 0.0 })
    }
}
