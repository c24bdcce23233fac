//! Tensor Chebyshev interpolation on a box.
//!
//! With n points on an axis, ξ_ν = cos((2ν + 1)π / 2n), and the Lagrange polynomials are
//! L_ν = Σ_j c_j T_j(ξ_ν) T_j, where c_0 = 1/n and c_j = 2/n. The last axis runs fastest.

use super::Node;
use crate::linalg::Point;
use crate::tree::Bounds;
use core::f64::consts::PI;

/// The highest degree along an axis.
pub(super) const MAX_DEGREE: usize = 27;

/// Point `nu` of `n` on [-1, 1].
pub(super) fn node(n: usize, nu: usize) -> f64 {
    libm::cos(PI * (2 * nu + 1) as f64 / (2 * n) as f64)
}

/// The coefficient of T_j in L_ν, for `n` points.
pub(super) fn lagrange_coefficient(n: usize, nu: usize, j: usize) -> f64 {
    let angle = PI * ((2 * nu + 1) * j % (4 * n)) as f64 / (2 * n) as f64;
    libm::cos(angle) * if j == 0 { 1.0 } else { 2.0 } / n as f64
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tensor {
    pub centre: Point,
    pub half: Point,
    /// Points per axis.
    pub counts: [usize; 3],
}

impl Tensor {
    /// Interpolation on `bounds`, widened where it is thinner than `thickness`.
    pub fn new(bounds: Bounds, thickness: f64, counts: [usize; 3]) -> Self {
        let half = Point::from_fn(|a| 0.5 * bounds.extent()[a].max(thickness));
        Self { centre: bounds.centre(), half, counts }
    }

    pub fn len(&self) -> usize {
        self.counts.iter().product()
    }

    /// The inverse half widths; 0 along a flat axis.
    #[inline(always)]
    pub fn scale(&self) -> [f64; 3] {
        self.half.0.map(|half| if half > 0.0 { 1.0 / half } else { 0.0 })
    }

    /// Moves a node to the coordinates in which the box is [-1, 1]³.
    pub fn to_unit(self) -> impl Fn(Node) -> Node {
        let scale = self.scale();
        let scaled = move |p: Point| Point::from_fn(|a| p[a] * scale[a]);
        move |Node { point, value, direction }| Node {
            point: scaled(point - self.centre),
            value,
            direction: scaled(direction),
        }
    }

    /// The index along each axis of point `j`.
    pub fn indices(&self, j: usize) -> [usize; 3] {
        let [_, ny, nz] = self.counts;
        [j / (ny * nz), j / nz % ny, j % nz]
    }

    /// Coordinate `axis` of the points with index `nu` along it.
    pub fn coordinate(&self, axis: usize, nu: usize) -> f64 {
        match self.counts[axis] {
            1 => self.centre[axis],
            n => self.centre[axis] + self.half[axis] * node(n, nu),
        }
    }

    pub fn node(&self, j: usize) -> Point {
        let indices = self.indices(j);
        Point::from_fn(|a| self.coordinate(a, indices[a]))
    }
}
