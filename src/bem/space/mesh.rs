//! The caller's mesh, and the simplices of its faces.

use super::arrays::{Coordinates, Indices};
use crate::bem::simplex::Simplex;
use crate::error::{Result, ensure};
use crate::linalg::Point;
use crate::memory::Arena;
use crate::parallel::{Disjoint, Pieces, Team};
use crate::quadrature::{collapsed, gauss};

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

    pub(crate) fn check(&self, name: &str, team: Team) -> Result<()> {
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
        self.vertices.check(format_args!("{name}.vertices"), team)?;
        let sound = |f: usize| {
            (0..corners).all(|c| self.indices.is_below(f * strides[0] + c * strides[1], vertices))
        };
        for (f, c) in team
            .find(faces, |f| !sound(f))?
            .into_iter()
            .flat_map(|f| (0..corners).map(move |c| (f, c)))
        {
            let name = format_args!("{name}.faces: corner {c} of face {f}, counted from 0,");
            self.indices.check(f * strides[0] + c * strides[1], vertices, name)?;
        }
        Ok(())
    }

    /// The edges of exactly two faces that run the same way. Vertices are told apart by their coordinates.
    pub(crate) fn misoriented_edges(&self, team: Team, arena: &mut Arena) -> Result<usize> {
        let mix = |hash: u64, word: u64| {
            let product = (hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            (product ^ product >> 32).wrapping_mul(0xbf58_476d_1ce4_e5b9).rotate_left(29)
        };
        let mut arena = arena.scope();
        // Adding zero turns -0 into 0.
        let names = &*team.build(Pieces::of(self.vertices.len), &mut arena, |v| {
            self.vertices.get(v).0.map(|x| (x + 0.0).to_bits()).into_iter().fold(1, mix)
        })?;
        // The lowest bit is the direction, and 0 is no edge.
        let edges = arena.unfilled::<u64>(self.faces * self.corners)?;
        let slots = Disjoint::new(edges);
        let name_edges = |f: usize| {
            // SAFETY: each face has its own slots.
            let (face, own) =
                (self.face(f), unsafe { slots.part(f * self.corners..(f + 1) * self.corners) });
            own[face.len()..].fill(0);
            for (c, edge) in own[..face.len()].iter_mut().enumerate() {
                let (a, b) = (names[face[c]], names[*face.get(c + 1).unwrap_or(&face[0])]);
                *edge = match face.len() {
                    _ if a == b => 0,
                    2 => a << 1 | c as u64,
                    _ => mix(mix(1, a.min(b)), a.max(b)) << 1 | u64::from(a < b),
                };
            }
        };
        let pieces = Pieces::of(self.faces);
        team.each(pieces.count(), &|k| pieces.get(k).for_each(name_edges))?;
        team.sort_hashes(edges)?;
        let is_twin =
            |k: usize, j: usize| edges.get(j).is_some_and(|edge| edge >> 1 == edges[k] >> 1);
        let misoriented = |&k: &usize| {
            edges[k] != 0
                && edges.get(k + 1) == Some(&edges[k])
                && !is_twin(k, k.wrapping_sub(1))
                && !is_twin(k, k + 2)
        };
        team.fold(Pieces::of(edges.len()), 0, |own| own.filter(misoriented).count(), |a, b| a + b)
    }

    /// For each vertex, the first with its coordinates.
    pub(crate) fn merged_vertices<'w>(&self, arena: &mut Arena<'w>) -> Result<&'w [usize]> {
        // Adding zero turns -0 into 0.
        let key = |v: usize| self.vertices.get(v).0.map(|x| (x + 0.0).to_bits());
        let (order, merged) =
            (arena.build(self.vertices.len, |v| v)?, arena.filled(self.vertices.len, 0)?);
        order.sort_unstable_by_key(|&v| (key(v), v));
        for same in order.chunk_by(|&a, &b| key(a) == key(b)) {
            same.iter().for_each(|&v| merged[v] = same[0]);
        }
        Ok(merged)
    }

    pub(crate) fn same(&self, other: &Self) -> bool {
        let shape = |mesh: &Self| (mesh.indices.identity(), mesh.faces, mesh.corners, mesh.strides);
        self.vertices.identity() == other.vertices.identity() && shape(self) == shape(other)
    }
}

impl Mesh<'_> {
    /// The simplices of a face, as vertices. A quadrilateral is cut from its first corner, unless
    /// that cut would lie outside it.
    pub(crate) fn simplices(&self, f: usize) -> heapless::Vec<[usize; 3], 2> {
        match self.face(f)[..] {
            [a, b, c, d] => {
                let [first, second] =
                    [[a, b, c], [a, c, d]].map(|half| self.simplex(half).area_vector());
                if first.dot(second) > 0.0 {
                    [[a, b, c], [a, c, d]]
                } else {
                    [[a, b, d], [b, c, d]]
                }
                .into()
            }
            [a, b, c] => [[a, b, c]].into(),
            ref ends => [[ends[0], ends[1], ends[1]]].into(),
        }
    }

    pub(crate) fn simplex(&self, vertices: [usize; 3]) -> Simplex {
        let at = |c: usize| self.vertices.get(vertices[c]);
        Simplex { corners: self.corners.min(3), at: [at(0), at(1), at(2)] }
    }

    /// A face's centroid and normal. For a warped quadrilateral, the nearest point on it.
    pub(crate) fn centroid(&self, f: usize) -> (Point, Point) {
        let parts: heapless::Vec<_, 2> =
            self.simplices(f).iter().map(|&s| self.simplex(s)).collect();
        let [a, b] = &parts[..] else {
            return (parts[0].centroid(), parts[0].area_vector().unit());
        };
        let [first, second] = [a, b].map(|part| part.area_vector().norm());
        let share = if second > 0.0 { second / (first + second) } else { 0.0 };
        let centroid = a.centroid() + (b.centroid() - a.centroid()) * share;
        let [p, q] = [a, b].map(|part| part.at[0] + part.offset(part.nearest(centroid)));
        (
            if (p - centroid).norm() <= (q - centroid).norm() { p } else { q },
            (a.area_vector() + b.area_vector()).unit(),
        )
    }

    /// Calls `node(vertex, point, weight, normal)` for a rule of `order`² points per face, with
    /// bilinear shape functions on quadrilaterals.
    pub(super) fn bilinear(&self, order: usize, mut node: impl FnMut(usize, Point, f64, Point)) {
        for face in (0..self.faces).map(|f| self.face(f)) {
            let at = |c: usize| self.vertices.get(face[c]) - self.vertices.get(face[0]);
            let mut emit = |shapes: &[f64], across: Point| {
                let point = (0..face.len())
                    .fold(self.vertices.get(face[0]), |sum, c| sum + at(c) * shapes[c]);
                (0..face.len())
                    .for_each(|c| node(face[c], point, shapes[c] * across.norm(), across.unit()));
            };
            if face.len() < 4 {
                let across = self.simplex([face[0], face[1], face[face.len() - 1]]).area_vector();
                let rule = if face.len() == 3 { collapsed(order) } else { gauss(order) };
                rule.iter().for_each(|n| emit(&n.at, across * n.weight));
                continue;
            }
            for (u, v) in gauss(order).iter().flat_map(|u| gauss(order).iter().map(move |v| (u, v)))
            {
                let ([u0, u1, _], [v0, v1, _]) = (u.at, v.at);
                let across =
                    (at(1) * v0 + (at(2) - at(3)) * v1).cross(at(3) * u0 + (at(2) - at(1)) * u1);
                emit(&[u0 * v0, u1 * v0, u1 * v1, u0 * v1], across * (u.weight * v.weight));
            }
        }
    }
}
