//! Turns the caller's description of a space, once checked, into a [`Geometry`].

use super::arrays::Indices;
use super::geometry::{Geometry, Reflection};
use super::input::{Kind, Space, Trace};
use super::mesh::Mesh;
use crate::error::Result;
use crate::linalg::{Complex, Point, complex};
use crate::memory::Arena;
use crate::parallel::{Pieces, Team};

/// Room for a list per unknown: `produce` names the unknown of each item. Item `k` of the result
/// is where list `k - 1` begins, so that counting it up while filling leaves the lists' starts.
fn cursors<'a>(
    len: usize,
    arena: &mut Arena<'a>,
    produce: impl Fn(&mut dyn FnMut(usize)),
) -> Result<(&'a mut [usize], usize)> {
    let (starts, mut total) = (arena.filled(len + 1, 0)?, 0);
    produce(&mut |i| starts[i + 1] += 1);
    for start in &mut starts[1..] {
        (*start, total) = (total, total + *start);
    }
    Ok((starts, total))
}

impl<'a> Geometry<'a> {
    /// `order` is the number of Gauss points per direction for bilinear elements.
    pub fn new(space: &Space, order: usize, team: Team, arena: &mut Arena<'a>) -> Result<Self> {
        Self::unbounded(space, order, team, arena)?.bounded(team)
    }

    fn unbounded(space: &Space, order: usize, team: Team, arena: &mut Arena<'a>) -> Result<Self> {
        let (len, points) = (space.unknowns(), space.coordinates());
        let mut geometry = Self { len, corners: 1, ..Self::default() };
        geometry.takes = space.takes();
        geometry.factors = match space.trace {
            _ if matches!(space.kind, Kind::Edges(..)) => &[],
            Trace::Combined(factor) => arena.copy(&[[complex(&factor), Complex::ONE]])?,
            Trace::Factors(factors) => {
                arena.build(len, |i| factors[i].map(|factor| complex(&factor)))?
            }
            _ => &[],
        };
        geometry.scale = arena.copy(space.scale.unwrap_or(&[]))?;
        if let Trace::Mixed(flags) = space.trace {
            geometry.mixed = arena.build(len, |i| flags[i] != 0)?;
        }
        let normals = if geometry.takes[1] { len } else { 0 };
        match space.kind {
            _ if space.has_axes() => {
                geometry.vertices = arena.build(len, |i| points.get(i / points.dimension))?;
                geometry.normals = arena
                    .build(len, |i| Point::from_fn(|a| f64::from(a == i % points.dimension)))?;
                return Ok(geometry);
            }
            Kind::Points(_) if matches!(space.trace, Trace::Stress | Trace::Pressure) => {
                // The integrals know a derivative by its direction, though these kernels need none.
                geometry.normals = arena.filled(len, Point([0.0, 0.0, 1.0]))?;
                geometry.vertices = arena.build(len, |i| points.get(i))?;
                return Ok(geometry);
            }
            Kind::Centroids(mesh) => {
                geometry.vertices = team.build(Pieces::of(len), arena, |f| mesh.centroid(f).0)?;
                geometry.normals = arena.build(normals, |f| mesh.centroid(f).1)?;
                return Ok(geometry);
            }
            Kind::Q1(mesh) => return geometry.with_bilinear(&mesh, order, arena),
            Kind::Points(_) | Kind::Directions(_) => {}
            Kind::Quadrature { weights, starts, .. } => {
                (geometry.weighted, geometry.weights) = (true, arena.copy(weights)?);
                geometry.starts = arena.build(starts.len(), |i| starts.get(i))?;
            }
            Kind::Nodes(mesh) => {
                let sums = arena.filled(normals, Point::ZERO)?;
                for simplex in
                    (0..mesh.faces).filter(|_| normals > 0).flat_map(|f| mesh.simplices(f))
                {
                    let across = mesh.simplex(simplex).area_vector();
                    simplex[..mesh.corners.min(3)].iter().for_each(|&v| sums[v] = sums[v] + across);
                }
                sums.iter_mut().for_each(|sum| *sum = sum.unit());
                geometry.normals = sums;
            }
            Kind::Edges(mesh, edges) => geometry = geometry.with_edges(&mesh, &edges, arena)?,
            Kind::P0(mesh) | Kind::P1(mesh) => {
                geometry.linear = matches!(space.kind, Kind::P1(_));
                geometry = geometry.with_elements(&mesh, team, arena)?;
            }
        }
        if let Some(normals) = space.normals.filter(|_| geometry.takes[1]) {
            geometry.normals = arena.build(normals.len, |i| normals.get(i))?;
        }
        geometry.vertices = team.build(Pieces::of(points.len), arena, |i| points.get(i))?;
        Ok(geometry)
    }

    fn with_elements(mut self, mesh: &Mesh, team: Team, arena: &mut Arena<'a>) -> Result<Self> {
        self.corners = mesh.corners.min(3);
        let elements = &*match mesh.corners {
            ..=3 => team.build(Pieces::of(mesh.faces), arena, |f| mesh.simplices(f)[0])?,
            _ => arena
                .collect(|emit| (0..mesh.faces).flat_map(|f| mesh.simplices(f)).for_each(emit))?,
        };
        self.elements = elements;
        if self.linear {
            let all = || (0..3 * elements.len()).filter(|shape| shape % 3 < self.corners);
            let vertex = |shape: usize| elements[shape / 3][shape % 3];
            let (starts, total) =
                cursors(self.len, arena, |count| all().for_each(|shape| count(vertex(shape))))?;
            let shapes = arena.filled(total, 0)?;
            for shape in all() {
                shapes[starts[vertex(shape) + 1]] = shape;
                starts[vertex(shape) + 1] += 1;
            }
            (self.starts, self.shapes) = (starts, shapes);
        } else if elements.len() > mesh.faces {
            let mut end = 0;
            self.starts = arena.build(mesh.faces + 1, |f| {
                end += if f > 0 { mesh.simplices(f - 1).len() } else { 0 };
                end
            })?;
        }
        Ok(self)
    }

    fn with_edges(self, mesh: &Mesh, edges: &Indices, arena: &mut Arena<'a>) -> Result<Self> {
        let starts = arena.filled(self.len + 1, 0)?;
        let shapes = arena.collect(|emit| {
            for i in 0..self.len {
                starts[i + 1] = starts[i]
                    + mesh.sides_of(edges, i).map(|(f, corner)| emit(3 * f + corner)).count();
            }
        })?;
        let elements = arena.build(mesh.faces, |f| mesh.simplices(f)[0])?;
        Ok(Self { corners: 3, linear: true, edges: true, elements, starts, shapes, ..self })
    }

    fn with_bilinear(self, mesh: &Mesh, order: usize, arena: &mut Arena<'a>) -> Result<Self> {
        let (starts, total) =
            cursors(self.len, arena, |count| mesh.bilinear(order, |v, _, _, _| count(v)))?;
        let (vertices, weights) = (arena.filled(total, Point::ZERO)?, arena.filled(total, 0.0)?);
        let normals = arena.filled(if self.takes[1] { total } else { 0 }, Point::ZERO)?;
        mesh.bilinear(order, |v, point, weight, normal| {
            let k = starts[v + 1];
            (vertices[k], weights[k], starts[v + 1]) = (point, weight, k + 1);
            if let Some(slot) = normals.get_mut(k) {
                *slot = normal;
            }
        });
        Ok(Self { weighted: true, vertices, weights, normals, starts, ..self })
    }

    /// Drops the derivative at vertices whose faces do not close up around them, by a factor or a scale
    /// of zero. Integration by parts, which defines the hypersingular operator, needs
    /// functions that vanish on the rim. In a mirror, the image continues the surface.
    pub fn without_rim(self, mirrors: &[Reflection], arena: &mut Arena<'a>) -> Result<Self> {
        let mirrored = |a: usize, b: usize| {
            mirrors.iter().any(|plane| {
                [a, b].iter().all(|&v| plane.point(self.vertices[v]) == self.vertices[v])
            })
        };
        let mix = |v: usize| {
            (v as u64 + 1)
                .wrapping_mul(0x9e37_79b9_7f4a_7c15)
                .rotate_left(31)
                .wrapping_mul(0xbf58_476d_1ce4_e5b9)
        };
        let inner = |i: usize| {
            // Around an inner vertex, each edge starts one face and ends another.
            let edge = |v: usize| if mirrored(i, v) { 0 } else { mix(v) };
            let balance =
                self.shapes_of(i).fold(0u64, |sum, (element, c)| match self.elements[element] {
                    _ if self.corners == 2 => {
                        [sum.wrapping_add(edge(i)), sum.wrapping_sub(edge(i))][c]
                    }
                    face => sum
                        .wrapping_add(edge(face[(c + 1) % 3]))
                        .wrapping_sub(edge(face[(c + 2) % 3])),
                });
            f64::from(balance == 0)
        };
        if self.factors.is_empty() {
            return Ok(Self {
                scale: arena.build(self.len, |i| self.scale_of(i) * inner(i))?,
                ..self
            });
        }
        let factors =
            arena.build(self.len, |i| [self.factors_of(i)[0], self.factors_of(i)[1] * inner(i)])?;
        Ok(Self { factors, ..self })
    }
}
