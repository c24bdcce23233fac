//! A space in the library's own form: simplices, and the shape functions of each unknown.
//!
//! An array that would be trivial is empty.

use crate::bem::simplex::Simplex;
use crate::error::Result;
use crate::linalg::{Complex, Point};
use crate::memory::Arena;
use crate::parallel::{Pieces, Team};
use crate::tree::Bounds;

#[derive(Clone, Copy, Default)]
pub(crate) struct Geometry<'a> {
    pub len: usize,
    /// 1 for points, 2 for segments, 3 for triangles.
    pub corners: usize,
    /// Whether shape functions are linear, not constant.
    pub linear: bool,
    /// Whether they are, in place of hats, the vector functions of the edges opposite their corners.
    pub edges: bool,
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
    /// Complex factors on those two, for all unknowns or for each.
    pub factors: &'a [[Complex; 2]],
    pub extent: Bounds,
}

/// A multiple of the value, with or without the normal derivative. Without, it is 1.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Takes {
    pub value: Complex,
    pub derivative: bool,
}

/// A mirror plane: the points x with `normal · x = offset`, for a unit normal.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Reflection {
    pub normal: Point,
    pub offset: f64,
}

impl Reflection {
    /// For a normal of any length.
    pub fn new(normal: [f64; 3], offset: f64) -> Self {
        Self { normal: Point(normal).unit(), offset: offset / Point(normal).norm() }
    }

    /// The axis of its normal, if that lies along one, and the plane's coordinate there.
    pub fn wall(&self) -> Option<(usize, f64)> {
        let along = |&a: &usize| (0..3).all(|b| b == a || self.normal[b] == 0.0);
        (0..3).find(along).map(|a| (a, self.offset / self.normal[a]))
    }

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

impl<'a> Geometry<'a> {
    #[inline(always)]
    pub fn vertices_of(&self, element: usize) -> [usize; 3] {
        self.elements.get(element).copied().unwrap_or([element; 3])
    }

    #[inline]
    pub fn simplex(&self, element: usize) -> Simplex {
        let [a, b, c] = self.vertices_of(element);
        Simplex {
            corners: self.corners,
            at: [self.vertices[a], self.vertices[b], self.vertices[c]],
        }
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
    #[inline(always)]
    pub fn shapes_of(&self, i: usize) -> impl Iterator<Item = (usize, usize)> + Clone + use<'a> {
        let range =
            if self.starts.is_empty() { i..i + 1 } else { self.starts[i]..self.starts[i + 1] };
        let shapes = self.shapes;
        range.map(move |k| shapes.get(k).map_or((k, 0), |shape| (shape / 3, shape % 3)))
    }

    /// The function of edge `i` on one of its faces is this, over the face's area, times the way from the corner.
    #[inline]
    pub fn flux(&self, i: usize, (element, corner): (usize, usize), simplex: &Simplex) -> f64 {
        let half = 0.5 * (simplex.at[(corner + 1) % 3] - simplex.at[(corner + 2) % 3]).norm();
        if self.shapes[self.starts[i]] == 3 * element + corner { half } else { -half }
    }

    /// For Maxwell, the direction in which unknown `i` takes a field.
    pub fn heading(&self, i: usize) -> Point {
        self.shapes_of(i).next().map_or(Point::ZERO, |(element, corner)| {
            let simplex = self.simplex(element);
            let normal = self.measure(element, &simplex).1;
            if self.edges {
                (simplex.at[(corner + 2) % 3] - simplex.at[(corner + 1) % 3]).cross(normal).unit()
            } else {
                normal
            }
        })
    }

    /// Whether both are one and the same in memory.
    pub fn is(&self, other: &Self) -> bool {
        core::ptr::eq(self.vertices, other.vertices) && !self.vertices.is_empty()
    }

    /// Whether each unknown is the value at a point, and nothing else.
    pub fn is_bare(&self) -> bool {
        self.corners == 1
            && self.takes == [true, false]
            && !self.weighted
            && self.starts.len() + self.weights.len() + self.scale.len() + self.factors.len() == 0
    }

    #[inline]
    pub fn scale_of(&self, i: usize) -> f64 {
        self.scale.get(i).copied().unwrap_or(1.0)
    }

    /// The factors of unknown `i` on the value, and on the normal derivative.
    #[inline]
    pub fn factors_of(&self, i: usize) -> [Complex; 2] {
        let takes = self.mixed.get(i).map_or(self.takes, |&normal| [!normal, normal]);
        let factors = self.factors.get(i).or(self.factors.first()).unwrap_or(&[Complex::ONE; 2]);
        [0, 1].map(|k| if takes[k] { factors[k] } else { Complex::ZERO })
    }

    /// Whether it takes them at all.
    #[inline]
    pub fn takes_of(&self, i: usize) -> [bool; 2] {
        self.factors_of(i).map(|factor| factor != Complex::ZERO)
    }

    /// Its trace as a weight times one that the integrals take.
    #[inline]
    pub fn split_trace(&self, i: usize) -> (Complex, Takes) {
        match self.factors_of(i) {
            [value, Complex::ONE] => (Complex::ONE, Takes { value, derivative: true }),
            [value, weight] if weight.norm_sqr() > 1e-200 => {
                (weight, Takes { value: value / weight, derivative: true })
            }
            [weight, _] => (weight, Takes { value: Complex::ONE, derivative: false }),
        }
    }

    /// The box around its elements. A vertex that no face uses does not count.
    pub fn bounds(&self) -> Bounds {
        self.extent
    }

    /// Itself, with [`Self::bounds`] found.
    pub fn bounded(self, team: Team) -> Result<Self> {
        let elements = if self.corners == 1 { self.vertices.len() } else { self.elements.len() };
        let around = |own: core::ops::Range<usize>| {
            let corners = own.flat_map(|element| self.simplex(element).at);
            corners.map(Bounds::point).fold(Bounds::EMPTY, Bounds::union)
        };
        Ok(Self {
            extent: team.fold(Pieces::of(elements), Bounds::EMPTY, around, Bounds::union)?,
            ..self
        })
    }

    /// How many times as long its longest element is as its shortest; 1 for points.
    pub fn spread(&self, team: Team) -> Result<f64> {
        self.lengths(team).map(|[least, most]| (most / least).max(1.0))
    }

    /// Those of its shortest and its longest element, along an axis. The longest of points is 0.
    pub fn lengths(&self, team: Team) -> Result<[f64; 2]> {
        let size = |element: usize| {
            let [a, b, c] = self.simplex(element).at;
            (b - a).max_norm().max((c - a).max_norm()).max((c - b).max_norm())
        };
        let (none, join) =
            ([f64::MAX, 0.0], |a: [f64; 2], b: [f64; 2]| [a[0].min(b[0]), a[1].max(b[1])]);
        let range = |own: core::ops::Range<usize>| {
            own.map(size).filter(|&size| size > 0.0).map(|size| [size; 2]).fold(none, join)
        };
        team.fold(Pieces::of(self.elements.len()), none, range, join)
    }

    /// All that it is made of, to be hashed.
    pub fn words(&self) -> impl Iterator<Item = u64> {
        let numbers = self
            .vertices
            .iter()
            .chain(self.normals)
            .flat_map(|point| &point.0)
            .chain(self.weights)
            .chain(self.scale)
            .chain(self.factors.as_flattened().iter().flat_map(|factor| [&factor.re, &factor.im]));
        let indices = self
            .elements
            .as_flattened()
            .iter()
            .chain(self.starts)
            .chain(self.shapes)
            .chain([&self.len, &self.corners]);
        let flags = self.mixed.iter().chain(&self.takes).chain([&self.linear]);
        numbers
            .map(|x| x.to_bits())
            .chain(indices.map(|&i| i as u64))
            .chain(flags.map(|&flag| flag.into()))
    }

    pub fn copy_to<'b>(&self, team: Team, arena: &mut Arena<'b>) -> Result<Geometry<'b>> {
        let Self { len, corners, linear, edges, weighted, takes, extent, .. } = *self;
        Ok(Geometry {
            len,
            corners,
            linear,
            edges,
            weighted,
            takes,
            extent,
            vertices: team.copy(self.vertices, arena)?,
            elements: team.copy(self.elements, arena)?,
            normals: team.copy(self.normals, arena)?,
            weights: team.copy(self.weights, arena)?,
            starts: team.copy(self.starts, arena)?,
            shapes: team.copy(self.shapes, arena)?,
            scale: team.copy(self.scale, arena)?,
            mixed: team.copy(self.mixed, arena)?,
            factors: team.copy(self.factors, arena)?,
        })
    }

    /// The mirror image. Corners are swapped, so that normals are mirrored too.
    pub fn reflected(&self, plane: &Reflection, arena: &mut Arena<'a>) -> Result<Self> {
        let swap = if self.corners == 3 { [1, 0, 2] } else { [1, 0, 0] };
        let image = Self {
            vertices: arena.build(self.vertices.len(), |v| plane.point(self.vertices[v]))?,
            normals: arena.build(self.normals.len(), |v| plane.direction(self.normals[v]))?,
            elements: arena.build(self.elements.len(), |e| swap.map(|c| self.elements[e][c]))?,
            shapes: arena
                .build(self.shapes.len(), |k| self.shapes[k] / 3 * 3 + swap[self.shapes[k] % 3])?,
            ..*self
        };
        image.bounded(Team::of(1))
    }
}
