//! Views of the caller's arrays, and the description of rows or columns.

use crate::error::{Result, ensure};
use crate::linalg::Point;

/// Points or directions in two or three dimensions, as the caller stores them.
#[derive(Clone, Copy, Debug)]
pub struct Coordinates<'a> {
    axes: [&'a [f64]; 3],
    pub(crate) dimension: usize,
    stride: usize,
    pub(crate) len: usize,
}

/// Coordinates beyond this, or a body smaller than its inverse, would overflow the products
/// that integrals take.
pub(crate) const LARGEST: f64 = 1e30;

impl<'a> Coordinates<'a> {
    /// One array of `D` numbers per point.
    pub fn new<const D: usize>(points: &'a [[f64; D]]) -> Self {
        const { assert!(D == 2 || D == 3) };
        let from = |axis: usize| points.as_flattened().get(axis..).unwrap_or(&[]);
        Self::strided::<D>(core::array::from_fn(from), D, points.len())
    }

    /// `len` points, with coordinate `a` of point `i` at `axes[a][i * stride]`.
    pub fn strided<const D: usize>(axes: [&'a [f64]; D], stride: usize, len: usize) -> Self {
        const { assert!(D == 2 || D == 3) };
        Self {
            axes: core::array::from_fn(|a| axes.get(a).copied().unwrap_or(&[])),
            dimension: D,
            stride,
            len,
        }
    }

    pub(crate) fn get(&self, i: usize) -> Point {
        Point::from_fn(|a| if a < self.dimension { self.axes[a][i * self.stride] } else { 0.0 })
    }

    /// Checks the length of the arrays, and each number. `name` is for messages.
    pub(crate) fn check(&self, name: core::fmt::Arguments) -> Result<()> {
        for axis in &self.axes[..self.dimension] {
            let last = self.len.saturating_sub(1).saturating_mul(self.stride);
            ensure!(
                self.len == 0 || last < axis.len(),
                InvalidArgument,
                "{name} has too few numbers for {} points",
                self.len
            );
        }
        for i in 0..self.len {
            for (a, x) in self.get(i).0.into_iter().enumerate() {
                ensure!(
                    x.is_finite(),
                    NotFinite,
                    "{name}: coordinate {a} of point {i}, counted from 0, is {x}"
                );
                ensure!(
                    x.abs() <= LARGEST,
                    InvalidArgument,
                    "{name}: coordinate {a} of point {i}, counted from 0, is {x:e}, beyond {LARGEST:e}"
                );
            }
        }
        Ok(())
    }

    fn identity(&self) -> ([*const f64; 3], usize, usize, usize) {
        (self.axes.map(<[f64]>::as_ptr), self.dimension, self.stride, self.len)
    }
}

#[derive(Clone, Copy, Debug)]
enum Integers<'a> {
    Narrow(&'a [i32]),
    Wide(&'a [i64]),
    Native(&'a [usize]),
}

/// Indices as the caller stores them: from a slice of `i32`, `i64` or `usize`.
#[derive(Clone, Copy, Debug)]
pub struct Indices<'a> {
    integers: Integers<'a>,
    base: i64,
}

macro_rules! indices_from {
    ($($variant:ident $type:ty),*) => {$(
        impl<'a> From<&'a [$type]> for Indices<'a> {
            fn from(integers: &'a [$type]) -> Self {
                Self { integers: Integers::$variant(integers), base: 0 }
            }
        }
    )*};
}
indices_from!(Narrow i32, Wide i64, Native usize);

impl Indices<'_> {
    /// The same numbers, read as counting from 1.
    pub fn one_based(self) -> Self {
        Self { base: 1, ..self }
    }

    pub(crate) fn len(&self) -> usize {
        self.identity().1
    }

    fn raw(&self, k: usize) -> i128 {
        match self.integers {
            Integers::Narrow(integers) => integers[k].into(),
            Integers::Wide(integers) => integers[k].into(),
            Integers::Native(integers) => integers[k] as i128,
        }
    }

    /// Index `k`, counted from 0. It must have been checked.
    pub(crate) fn get(&self, k: usize) -> usize {
        (self.raw(k) - self.base as i128) as usize
    }

    /// Checks that index `k` names one of `count` things.
    pub(crate) fn check(&self, k: usize, count: usize, name: core::fmt::Arguments) -> Result<()> {
        let (raw, base) = (self.raw(k), self.base as i128);
        let last = base + count as i128 - 1;
        ensure!(
            (base..=last).contains(&raw),
            IndexOutOfRange,
            "{name} is {raw}, outside {base} to {last}"
        );
        Ok(())
    }

    fn identity(&self) -> (usize, usize, i64) {
        match self.integers {
            Integers::Narrow(integers) => (integers.as_ptr().addr(), integers.len(), self.base),
            Integers::Wide(integers) => (integers.as_ptr().addr(), integers.len(), self.base),
            Integers::Native(integers) => (integers.as_ptr().addr(), integers.len(), self.base),
        }
    }
}

/// A surface of triangles or quadrilaterals, or in two dimensions a polygon of segments.
///
/// Faces run anticlockwise seen from the side that the normal points to. A segment's normal
/// points to its right. A quadrilateral that repeats a vertex is a triangle.
#[derive(Clone, Copy, Debug)]
pub struct Mesh<'a> {
    pub(crate) vertices: Coordinates<'a>,
    indices: Indices<'a>,
    pub(crate) faces: usize,
    pub(crate) corners: usize,
    strides: [usize; 2],
}

impl<'a> Mesh<'a> {
    /// One array per vertex and per face.
    pub fn new<const D: usize, const C: usize>(
        vertices: &'a [[f64; D]],
        faces: &'a [[usize; C]],
    ) -> Self {
        Self::strided(
            Coordinates::new(vertices),
            faces.as_flattened().into(),
            [faces.len(), C],
            [C, 1],
        )
    }

    /// Corner `c` of face `f` is the vertex `indices[f * strides[0] + c * strides[1]]`.
    pub fn strided(
        vertices: Coordinates<'a>,
        indices: Indices<'a>,
        [faces, corners]: [usize; 2],
        strides: [usize; 2],
    ) -> Self {
        Self { vertices, indices, faces, corners, strides }
    }

    /// The distinct vertices of a face. One that is degenerate keeps a repeated vertex.
    pub(crate) fn face(&self, f: usize) -> heapless::Vec<usize, 4> {
        let corner = |c: usize| self.indices.get(f * self.strides[0] + c * self.strides[1]);
        let mut face: heapless::Vec<usize, 4> = (0..self.corners).map(corner).collect();
        if let Some(c) = (1..=4).find(|&c| face.len() == 4 && face[c % 4] == face[c - 1]) {
            face.remove(c.min(3));
        }
        face
    }

    pub(crate) fn check(&self, name: &str) -> Result<()> {
        let Self { faces, corners, strides, .. } = *self;
        let (dimension, vertices) = (self.vertices.dimension, self.vertices.len);
        let fits = if dimension == 2 { corners == 2 } else { corners == 3 || corners == 4 };
        ensure!(
            fits,
            InvalidArgument,
            "{name}: a face in {dimension} dimensions cannot have {corners} corners"
        );
        let last = faces
            .saturating_sub(1)
            .saturating_mul(strides[0])
            .saturating_add((corners - 1).saturating_mul(strides[1]));
        ensure!(
            faces == 0 || last < self.indices.len(),
            InvalidArgument,
            "{name} has too few indices for {faces} faces"
        );
        self.vertices.check(format_args!("{name}.vertices"))?;
        for (f, c) in (0..faces).flat_map(|f| (0..corners).map(move |c| (f, c))) {
            let name = format_args!("{name}.faces: corner {c} of face {f}, counted from 0,");
            self.indices.check(f * strides[0] + c * strides[1], vertices, name)?;
        }
        Ok(())
    }

    pub(crate) fn same(&self, other: &Self) -> bool {
        let shape = |mesh: &Self| (mesh.indices.identity(), mesh.faces, mesh.corners, mesh.strides);
        self.vertices.identity() == other.vertices.identity() && shape(self) == shape(other)
    }
}

/// What an unknown takes of the kernel.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Trace<'a> {
    /// Its value. On both sides this is the single layer.
    #[default]
    Value,
    /// Its normal derivative, or for Lamé and Stokes its traction. On the columns this is the
    /// double layer, on the rows its adjoint, and on both the hypersingular operator, negated.
    Normal,
    /// Per unknown, the normal derivative where the flag is not 0, and otherwise the value.
    Mixed(&'a [i32]),
    /// The normal derivative plus this complex number times the value, for Helmholtz.
    Combined([f64; 2]),
    /// For points: the gradient, so that each point is an unknown per axis.
    Gradient,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Kind<'a> {
    Points(Coordinates<'a>),
    Quadrature { points: Coordinates<'a>, weights: &'a [f64], starts: Indices<'a> },
    P0(Mesh<'a>),
    P1(Mesh<'a>),
    Q1(Mesh<'a>),
    Centroids(Mesh<'a>),
    Nodes(Mesh<'a>),
}

/// The rows or the columns of a matrix.
#[derive(Clone, Copy, Debug)]
pub struct Space<'a> {
    pub(crate) kind: Kind<'a>,
    pub(crate) trace: Trace<'a>,
    pub(crate) normals: Option<Coordinates<'a>>,
    pub(crate) scale: Option<&'a [f64]>,
}

impl<'a> Space<'a> {
    fn new(kind: Kind<'a>) -> Self {
        Self { kind, trace: Trace::Value, normals: None, scale: None }
    }

    /// An unknown per point.
    pub fn points(points: Coordinates<'a>) -> Self {
        Self::new(Kind::Points(points))
    }

    /// Any basis: unknown `i` is the weighted sum over the points from `starts[i]` up to
    /// `starts[i + 1]`.
    pub fn quadrature(points: Coordinates<'a>, weights: &'a [f64], starts: Indices<'a>) -> Self {
        Self::new(Kind::Quadrature { points, weights, starts })
    }

    /// An unknown per face: the integral over it.
    pub fn p0(mesh: Mesh<'a>) -> Self {
        Self::new(Kind::P0(mesh))
    }

    /// An unknown per vertex: the integral with its hat function, which is linear on each
    /// triangle. A quadrilateral is two triangles.
    pub fn p1(mesh: Mesh<'a>) -> Self {
        Self::new(Kind::P1(mesh))
    }

    /// As [`Self::p1`], but bilinear on quadrilaterals. The caller supplies the near field.
    pub fn q1(mesh: Mesh<'a>) -> Self {
        Self::new(Kind::Q1(mesh))
    }

    /// An unknown per face: collocation at its centroid.
    pub fn centroids(mesh: Mesh<'a>) -> Self {
        Self::new(Kind::Centroids(mesh))
    }

    /// An unknown per vertex: collocation there. Its normal is the mean of its faces'.
    pub fn nodes(mesh: Mesh<'a>) -> Self {
        Self::new(Kind::Nodes(mesh))
    }

    /// Sets what the unknowns take of the kernel.
    pub fn trace(self, trace: Trace<'a>) -> Self {
        Self { trace, ..self }
    }

    /// Sets a direction per point, for points and quadratures. It is used at its given length.
    pub fn normals(self, normals: Coordinates<'a>) -> Self {
        Self { normals: Some(normals), ..self }
    }

    /// Sets a factor per unknown.
    pub fn scale(self, scale: &'a [f64]) -> Self {
        Self { scale: Some(scale), ..self }
    }

    /// The number of unknowns.
    pub fn unknowns(&self) -> usize {
        match self.kind {
            Kind::Points(points) if self.trace == Trace::Gradient => {
                points.len.saturating_mul(points.dimension)
            }
            Kind::Points(points) => points.len,
            Kind::Quadrature { starts, .. } => starts.len().saturating_sub(1),
            Kind::P0(mesh) | Kind::Centroids(mesh) => mesh.faces,
            Kind::P1(mesh) | Kind::Q1(mesh) | Kind::Nodes(mesh) => mesh.vertices.len,
        }
    }

    pub(crate) fn mesh(&self) -> Option<Mesh<'a>> {
        match self.kind {
            Kind::Points(_) | Kind::Quadrature { .. } => None,
            Kind::P0(mesh)
            | Kind::P1(mesh)
            | Kind::Q1(mesh)
            | Kind::Centroids(mesh)
            | Kind::Nodes(mesh) => Some(mesh),
        }
    }

    pub(crate) fn coordinates(&self) -> Coordinates<'a> {
        match self.kind {
            Kind::Points(points) | Kind::Quadrature { points, .. } => points,
            Kind::P0(mesh)
            | Kind::P1(mesh)
            | Kind::Q1(mesh)
            | Kind::Centroids(mesh)
            | Kind::Nodes(mesh) => mesh.vertices,
        }
    }

    /// Whether both are views of the same arrays, read in the same way.
    pub(crate) fn same(&self, other: &Self) -> bool {
        let kinds = match (self.kind, other.kind) {
            (
                Kind::Quadrature { weights, starts, .. },
                Kind::Quadrature { weights: w, starts: s, .. },
            ) => core::ptr::eq(weights, w) && starts.identity() == s.identity(),
            (a, b) => core::mem::discriminant(&a) == core::mem::discriminant(&b),
        };
        kinds
            && self.mesh().zip(other.mesh()).is_none_or(|(a, b)| a.same(&b))
            && self.coordinates().identity() == other.coordinates().identity()
            && self.normals.as_ref().map(Coordinates::identity)
                == other.normals.as_ref().map(Coordinates::identity)
            && (self.trace, self.scale) == (other.trace, other.scale)
    }

    /// Checks everything that the space refers to. `name` is for messages.
    pub(crate) fn check(&self, name: &str) -> Result<()> {
        let (unknowns, points) = (self.unknowns(), self.coordinates());
        match self.mesh() {
            Some(mesh) => mesh.check(name)?,
            None => points.check(format_args!("{name}.points"))?,
        }
        if let Kind::Quadrature { weights, starts, .. } = self.kind {
            check_numbers(weights, points.len, format_args!("{name}.weights"))?;
            for k in 0..starts.len() {
                starts.check(
                    k,
                    points.len + 1,
                    format_args!("{name}.starts: item {k}, counted from 0,"),
                )?;
                ensure!(
                    k == 0 || starts.get(k - 1) <= starts.get(k),
                    InvalidArgument,
                    "{name}.starts falls at item {k}, counted from 0"
                );
            }
        }
        if let Some(normals) = self.normals {
            ensure!(
                self.mesh().is_none(),
                InvalidArgument,
                "{name}.normals are given, but a mesh has its own"
            );
            let fits = (normals.len, normals.dimension) == (points.len, points.dimension);
            ensure!(fits, InvalidArgument, "{name}.normals are not one per point");
            normals.check(format_args!("{name}.normals"))?;
        }
        if let Some(scale) = self.scale {
            check_numbers(scale, unknowns, format_args!("{name}.scale"))?;
        }
        match self.trace {
            Trace::Value => return Ok(()),
            Trace::Gradient => {
                ensure!(
                    matches!(self.kind, Kind::Points(_)),
                    InvalidArgument,
                    "{name}.trace: only points take gradients"
                );
                return Ok(());
            }
            Trace::Mixed(flags) => {
                ensure!(
                    flags.len() == unknowns,
                    InvalidArgument,
                    "{name} has {} trace flags for {unknowns} unknowns",
                    flags.len()
                );
            }
            Trace::Combined(factor) => check_numbers(&factor, 2, format_args!("{name}.trace"))?,
            Trace::Normal => {}
        }
        ensure!(
            self.mesh().is_some() || self.normals.is_some(),
            NullPointer,
            "{name}.normals are needed for a normal derivative"
        );
        Ok(())
    }
}

/// Checks that there are `len` numbers, all finite.
pub(crate) fn check_numbers(numbers: &[f64], len: usize, name: core::fmt::Arguments) -> Result<()> {
    ensure!(
        numbers.len() == len,
        InvalidArgument,
        "{name} has {} numbers instead of {len}",
        numbers.len()
    );
    match numbers.iter().position(|x| !x.is_finite()) {
        Some(i) => Err(crate::error::error!(
            NotFinite,
            "{name}: number {i}, counted from 0, is {}",
            numbers[i]
        )),
        None => Ok(()),
    }
}
