//! The edges of a mesh of triangles as unknowns: the functions of Rao, Wilton and Glisson.
//!
//! On a face of area A, the function of an edge of length l is ±l (x - p)/(2A), for the opposite corner p. So
//! a unit of density flows across the edge, out of its first face and into its second.

use super::arrays::Indices;
use super::mesh::Mesh;
use crate::error::{Result, ensure, error};
use crate::linalg::Point;
use crate::memory::{Arena, Memory, bytes_of};
use crate::parallel::Team;

/// An edge's vertices, sorted, and then its face.
type Border = [usize; 3];

impl Mesh<'_> {
    /// The corner of face `f` opposite the edge between two vertices. Equal coordinates count as one vertex.
    fn opposite(&self, f: usize, ends: [usize; 2]) -> Option<usize> {
        let (face, [a, b]) = (self.face(f), ends.map(|v| self.vertices.get(v)));
        let at = |c: usize| self.vertices.get(face[c % 3]);
        (0..3).find(|c| [[a, b], [b, a]].contains(&[at(c + 1), at(c + 2)]))
    }

    /// The faces of edge `i`, each with its opposite corner. They must have been checked.
    pub(super) fn sides_of(
        &self,
        edges: &Indices,
        i: usize,
    ) -> impl Iterator<Item = (usize, usize)> {
        let [a, b, from, to] = core::array::from_fn(|k| edges.get(4 * i + k));
        let faces = [from, to].into_iter().take(1 + usize::from(from != to));
        faces.map(move |f| (f, self.opposite(f, [a, b]).unwrap_or(0)))
    }

    fn check_triangles(&self, name: &str) -> Result<()> {
        match (0..self.faces).find(|&f| self.face(f).len() != 3) {
            Some(f) => Err(error!(
                InvalidArgument,
                "{name}: edges need triangles, which face {f}, counted from 0, is not"
            )),
            None => Ok(()),
        }
    }

    /// Checks the caller's `edges` of a mesh that has been checked.
    pub(super) fn check_edges(&self, edges: &Indices, name: &str) -> Result<()> {
        self.check_triangles(name)?;
        ensure!(
            edges.len().is_multiple_of(4),
            InvalidArgument,
            "{name}.edges has {} indices, not four per edge",
            edges.len()
        );
        for i in 0..edges.len() / 4 {
            for (k, count) in [self.vertices.len, self.vertices.len, self.faces, self.faces]
                .into_iter()
                .enumerate()
            {
                edges.check(
                    4 * i + k,
                    count,
                    format_args!("{name}.edges: index {k} of edge {i}, counted from 0,"),
                )?;
            }
            let [a, b, from, to] = core::array::from_fn(|k| edges.get(4 * i + k));
            for f in [from, to] {
                ensure!(
                    self.opposite(f, [a, b]).is_some(),
                    InvalidArgument,
                    "{name}.edges: edge {i} is no side of face {f}, counted from 0"
                );
                let across = self.simplex(self.simplices(f)[0]).area_vector();
                ensure!(
                    across != Point::ZERO && across.norm().is_normal(),
                    InvalidArgument,
                    "{name}.edges: face {f} of edge {i}, counted from 0, has no area"
                );
            }
        }
        Ok(())
    }
}

/// The workspace that [`number_edges`] takes.
pub fn number_edges_bytes(mesh: &Mesh) -> usize {
    bytes_of::<usize>(mesh.vertices.len)
        .saturating_mul(2)
        .saturating_add(bytes_of::<[Border; 3]>(mesh.faces))
}

/// Calls `edge` for each edge between two triangles, as [`crate::Space::edges`] takes them: its vertices, and
/// then its faces. Each pair ascends, and so do the edges. They are at most one and a half per face.
///
/// Vertices with equal coordinates count as one, and the rim has no edges. An edge of more than two faces is
/// an error, and then `edge` is not called.
pub fn number_edges(
    mesh: &Mesh,
    workspace: &mut Memory,
    edge: &mut dyn FnMut([usize; 4]),
) -> Result<()> {
    let mut arena = Arena::sized(workspace, "the workspace", number_edges_bytes(mesh))?;
    mesh.check("mesh", Team::of(1))?;
    mesh.check_triangles("mesh")?;
    let merged = mesh.merged_vertices(&mut arena)?;
    let borders: &mut [Border] = arena.build(3 * mesh.faces, |k| {
        let face = mesh.face(k / 3);
        let (a, b) = (merged[face[k % 3]], merged[face[(k + 1) % 3]]);
        [a.min(b), a.max(b), k / 3]
    })?;
    borders.sort_unstable();
    let edges = || borders.chunk_by(|a, b| a[..2] == b[..2]);
    for same in edges() {
        let [a, b, f] = same[0];
        ensure!(a != b, InvalidArgument, "face {f}, counted from 0, has no area");
        ensure!(
            same.len() <= 2,
            InvalidArgument,
            "the edge between vertices {a} and {b}, counted from 0, has {} faces; give the currents across such a junction your own numbers",
            same.len()
        );
    }
    edges()
        .filter(|same| same.len() == 2)
        .for_each(|same| edge([same[0][0], same[0][1], same[0][2], same[1][2]]));
    Ok(())
}
