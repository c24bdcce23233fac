//! The caller's description of rows or columns.

use super::arrays::{Coordinates, Indices, LARGEST, check_numbers};
use super::mesh::Mesh;
use crate::error::{Result, ensure, error};
use crate::parallel::Team;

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
    /// For Helmholtz: per unknown, a complex factor on the value and one on the normal derivative.
    Factors(&'a [[[f64; 2]; 2]]),
    /// For points as the rows of Lamé or Stokes: the six stresses xx, yy, zz, yz, xz and xy.
    Stress,
    /// Likewise the pressure, which is minus a third of the stress's trace.
    Pressure,
    /// For Maxwell, the electric field; on the columns, a current. Points and directions without normals are
    /// each an unknown per axis. For edges, [`Self::Value`] means the same.
    Electric,
    /// Likewise the magnetic field, times the wave impedance. For edges, [`Self::Normal`] is n × H, and
    /// [`Self::Combined`] is that plus a multiple of E.
    Magnetic,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Kind<'a> {
    Points(Coordinates<'a>),
    Directions(Coordinates<'a>),
    Quadrature { points: Coordinates<'a>, weights: &'a [f64], starts: Indices<'a> },
    P0(Mesh<'a>),
    P1(Mesh<'a>),
    Q1(Mesh<'a>),
    Centroids(Mesh<'a>),
    Nodes(Mesh<'a>),
    Edges(Mesh<'a>, Indices<'a>),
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

    /// For the rows of Helmholtz's kernel: its far-field pattern in each of these directions, which may
    /// have any length. The transpose tests the columns with plane waves.
    pub fn directions(directions: Coordinates<'a>) -> Self {
        Self::new(Kind::Directions(directions))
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

    /// For Maxwell: an unknown per edge of triangles, whose function has a normal component of 1 across it.
    ///
    /// Each edge is four indices: its two vertices, the face that the current leaves, and the face that it
    /// enters. Naming one face twice gives half a function. [`crate::number_edges`] makes such a list.
    pub fn edges(mesh: Mesh<'a>, edges: Indices<'a>) -> Self {
        Self::new(Kind::Edges(mesh, edges))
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
            Kind::Points(points) | Kind::Directions(points) if self.has_axes() => {
                points.len.saturating_mul(points.dimension)
            }
            Kind::Points(points) | Kind::Directions(points) => points.len,
            Kind::Quadrature { starts, .. } => starts.len().saturating_sub(1),
            Kind::P0(mesh) | Kind::Centroids(mesh) => mesh.faces,
            Kind::P1(mesh) | Kind::Q1(mesh) | Kind::Nodes(mesh) => mesh.vertices.len,
            Kind::Edges(_, edges) => edges.len() / 4,
        }
    }

    pub(crate) fn is_field(&self) -> bool {
        matches!(self.trace, Trace::Electric | Trace::Magnetic)
    }

    /// Whether each of its points is an unknown per axis.
    pub(super) fn has_axes(&self) -> bool {
        let points = matches!(self.kind, Kind::Points(_) | Kind::Directions(_));
        points && (self.trace == Trace::Gradient || (self.is_field() && self.normals.is_none()))
    }

    pub(crate) fn mesh(&self) -> Option<Mesh<'a>> {
        match self.kind {
            Kind::Points(_) | Kind::Directions(_) | Kind::Quadrature { .. } => None,
            Kind::P0(mesh)
            | Kind::P1(mesh)
            | Kind::Q1(mesh)
            | Kind::Centroids(mesh)
            | Kind::Nodes(mesh)
            | Kind::Edges(mesh, _) => Some(mesh),
        }
    }

    pub(crate) fn coordinates(&self) -> Coordinates<'a> {
        match self.kind {
            Kind::Points(points) | Kind::Directions(points) | Kind::Quadrature { points, .. } => {
                points
            }
            Kind::P0(mesh)
            | Kind::P1(mesh)
            | Kind::Q1(mesh)
            | Kind::Centroids(mesh)
            | Kind::Nodes(mesh)
            | Kind::Edges(mesh, _) => mesh.vertices,
        }
    }

    /// Whether any unknown takes the value, and a derivative. For Maxwell, whether it needs no normal or needs one.
    pub(crate) fn takes(&self) -> [bool; 2] {
        let edges = matches!(self.kind, Kind::Edges(..));
        match self.trace {
            Trace::Electric | Trace::Magnetic => [edges, !edges],
            Trace::Combined(_) if edges => [false, true],
            Trace::Value => [true, false],
            Trace::Normal | Trace::Gradient | Trace::Stress | Trace::Pressure => [false, true],
            Trace::Mixed(_) | Trace::Combined(_) => [true; 2],
            Trace::Factors(factors) => {
                let any = |k: usize| factors.iter().any(|factors| factors[k] != [0.0; 2]);
                [any(0) || !any(1), any(1)]
            }
        }
    }

    /// Whether both lie on one mesh, with the same vertices and faces.
    pub(crate) fn shares_mesh(&self, other: &Self) -> bool {
        self.mesh().zip(other.mesh()).is_some_and(|(a, b)| {
            if a.same(&b) {
                return true;
            }
            let vertices = a.vertices.len == b.vertices.len
                && (0..a.vertices.len).all(|v| a.vertices.get(v) == b.vertices.get(v));
            vertices && a.faces == b.faces && (0..a.faces).all(|f| a.face(f) == b.face(f))
        })
    }

    /// Whether both are views of the same arrays, read in the same way.
    pub(crate) fn same(&self, other: &Self) -> bool {
        let kinds = match (self.kind, other.kind) {
            (
                Kind::Quadrature { weights, starts, .. },
                Kind::Quadrature { weights: w, starts: s, .. },
            ) => core::ptr::eq(weights, w) && starts.identity() == s.identity(),
            (Kind::Edges(_, edges), Kind::Edges(_, others)) => {
                edges.identity() == others.identity()
            }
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
    pub(crate) fn check(&self, name: &str, team: Team) -> Result<()> {
        let (unknowns, points) = (self.unknowns(), self.coordinates());
        match self.mesh() {
            Some(mesh) => mesh.check(name, team)?,
            None => points.check(format_args!("{name}.points"), team)?,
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
        if let Kind::Edges(mesh, edges) = self.kind {
            mesh.check_edges(&edges, name)?;
        }
        if let Kind::Directions(_) = self.kind {
            ensure!(
                self.trace == Trace::Value || self.is_field(),
                InvalidArgument,
                "{name}.trace: directions take only values and fields"
            );
            if let Some(i) = (0..points.len).find(|&i| points.get(i).max_norm() < 1.0 / LARGEST) {
                return Err(error!(
                    InvalidArgument,
                    "{name}: direction {i}, counted from 0, has no length"
                ));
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
            normals.check(format_args!("{name}.normals"), team)?;
        }
        if let Some(scale) = self.scale {
            check_numbers(scale, unknowns, format_args!("{name}.scale"))?;
        }
        match self.trace {
            Trace::Value => return Ok(()),
            Trace::Gradient | Trace::Stress | Trace::Pressure => {
                ensure!(
                    matches!(self.kind, Kind::Points(_)),
                    InvalidArgument,
                    "{name}.trace: only points take gradients, stresses and pressures"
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
            Trace::Factors(factors) => {
                check_numbers(
                    factors.as_flattened().as_flattened(),
                    4 * unknowns,
                    format_args!("{name}.factors"),
                )?;
                if factors.iter().all(|[_, derivative]| *derivative == [0.0; 2]) {
                    return Ok(());
                }
            }
            Trace::Electric | Trace::Magnetic if self.has_axes() => return Ok(()),
            Trace::Normal | Trace::Electric | Trace::Magnetic => {}
        }
        ensure!(
            self.mesh().is_some() || self.normals.is_some(),
            NullPointer,
            "{name}.normals are needed for this trace"
        );
        Ok(())
    }
}
