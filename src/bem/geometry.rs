//! A space in the library's own form: simplices, and the shape functions of each unknown.
//!
//! An array that would be trivial is empty.

use crate::error::Result;
use crate::linalg::Point;
use crate::memory::Arena;

#[derive(Clone, Copy, Default)]
pub(crate) struct Geometry<'a> {
    pub len: usize,
    /// 1 for points, 2 for segments, 3 for triangles.
    pub corners: usize,
    /// Whether shape functions are linear, not constant.
    pub linear: bool,
    /// Whether the points stand for supports that the caller integrates in its own way.
    pub weighted: bool,
    pub vertices: &'a [Point],
    /// Each element's vertices. Empty for points, which are their own elements.
    pub elements: &'a [[usize; 3]],
    /// Per point.
    pub normals: &'a [Point],
    pub weights: &'a [f64],
    /// Unknown `i` has the shapes from `starts[i]` up to `starts[i + 1]`; if empty, shape `i`.
    pub starts: &'a [usize],
    /// For linear shapes, 3 × element + corner. Constant shapes are numbered as their elements.
    pub shapes: &'a [usize],
    /// Per unknown.
    pub scale: &'a [f64],
    /// Whether unknowns take the value and the normal derivative: for all, unless `mixed`
    /// says per unknown that it takes the derivative in place of the value.
    pub takes: [bool; 2],
    pub mixed: &'a [bool],
}

/// A point, segment or triangle. Unused corners repeat the last.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Simplex {
    pub corners: usize,
    pub at: [Point; 3],
}

/// A mirror plane: the points x with `normal · x = offset`, for a unit normal.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Reflection {
    pub normal: Point,
    pub offset: f64,
}

impl Reflection {
    pub fn direction(&self, direction: Point) -> Point {
        direction - self.normal * (2.0 * self.normal.dot(direction))
    }

    /// Points within rounding of the plane stay exactly, so that images meet their originals.
    pub fn point(&self, point: Point) -> Point {
        let height = self.normal.dot(point) - self.offset;
        let noise = 8.0 * f64::EPSILON * (point.max_norm() + self.offset.abs());
        if height.abs() <= noise { point } else { point - self.normal * (2.0 * height) }
    }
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
        0.5 * libm::sqrt(square(0).max(square(1)).max(square(2)))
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

impl<'a> Geometry<'a> {
    #[inline]
    pub fn simplex(&self, element: usize) -> Simplex {
        let vertices = self.elements.get(element).copied().unwrap_or([element; 3]);
        Simplex { corners: self.corners, at: vertices.map(|v| self.vertices[v]) }
    }

    /// An element's measure or weight, and its normal.
    #[inline]
    pub fn measure(&self, element: usize, simplex: &Simplex) -> (f64, Point) {
        if self.corners == 1 {
            let normal = self.normals.get(element).copied().unwrap_or_default();
            return (self.weights.get(element).copied().unwrap_or(1.0), normal);
        }
        let across = simplex.area_vector();
        (across.norm(), across.unit())
    }

    /// The shape functions of unknown `i`: an element, and a corner or 0 for a constant.
    #[inline]
    pub fn shapes_of(&self, i: usize) -> impl Iterator<Item = (usize, usize)> + use<'a> {
        let range =
            if self.starts.is_empty() { i..i + 1 } else { self.starts[i]..self.starts[i + 1] };
        let shapes = self.shapes;
        range.map(move |k| shapes.get(k).map_or((k, 0), |shape| (shape / 3, shape % 3)))
    }

    #[inline]
    pub fn scale_of(&self, i: usize) -> f64 {
        self.scale.get(i).copied().unwrap_or(1.0)
    }

    /// Whether unknown `i` takes the value, and the normal derivative.
    #[inline]
    pub fn takes_of(&self, i: usize) -> [bool; 2] {
        self.mixed.get(i).map_or(self.takes, |&normal| [!normal, normal])
    }

    pub fn copy_to<'b>(&self, arena: &mut Arena<'b>) -> Result<Geometry<'b>> {
        let Self { len, corners, linear, weighted, takes, .. } = *self;
        Ok(Geometry {
            len,
            corners,
            linear,
            weighted,
            takes,
            vertices: arena.copy(self.vertices)?,
            elements: arena.copy(self.elements)?,
            normals: arena.copy(self.normals)?,
            weights: arena.copy(self.weights)?,
            starts: arena.copy(self.starts)?,
            shapes: arena.copy(self.shapes)?,
            scale: arena.copy(self.scale)?,
            mixed: arena.copy(self.mixed)?,
        })
    }

    /// The mirror image. Corners are swapped, so that normals are mirrored too.
    pub fn reflected(&self, plane: &Reflection, arena: &mut Arena<'a>) -> Result<Self> {
        let swap = if self.corners == 3 { [1, 0, 2] } else { [1, 0, 0] };
        Ok(Self {
            vertices: arena.build(self.vertices.len(), |v| plane.point(self.vertices[v]))?,
            normals: arena.build(self.normals.len(), |v| plane.direction(self.normals[v]))?,
            elements: arena.build(self.elements.len(), |e| swap.map(|c| self.elements[e][c]))?,
            shapes: arena
                .build(self.shapes.len(), |k| self.shapes[k] / 3 * 3 + swap[self.shapes[k] % 3])?,
            ..*self
        })
    }
}
