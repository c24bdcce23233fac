//! The identity operator between two spaces on one mesh: the mass matrix M, or for collocation
//! the values of the basis functions at the points.

use super::geometry::Geometry;
use super::input::{Kind, Space};
use super::mesh::Mesh;
use crate::error::{Result, ensure, error};
use crate::linalg::{Side, Sides};
use crate::memory::Arena;
use core::ops::Range;

/// Takes a row, a column and a value.
type Sink<'s> = &'s mut dyn FnMut(usize, usize, f64);

/// Returns the number of faces or nodes, and a function that emits the entries of M for some of them, one at a time. Those
/// between edges are left to [`edge_mass`].
pub(crate) fn mass<'a>(
    rows: &Space<'a>,
    columns: &Space<'a>,
) -> Result<(usize, impl Fn(Range<usize>, Sink) + Sync + use<'a>)> {
    let apart = || {
        error!(InvalidArgument, "jump needs rows and columns on one mesh; add a diagonal instead")
    };
    let mesh = rows.mesh().filter(|_| rows.shares_mesh(columns)).ok_or_else(apart)?;
    let (rows, columns) = (rows.kind, columns.kind);
    let known = matches!(
        (rows, columns),
        (Kind::P0(_) | Kind::P1(_) | Kind::Centroids(_), Kind::P0(_) | Kind::P1(_))
            | (Kind::Nodes(_), Kind::P1(_) | Kind::Q1(_))
            | (Kind::Edges(..), Kind::Edges(..))
    );
    ensure!(known, Unsupported, "jump is not defined between these two kinds of space");
    let len = if let Kind::Nodes(_) = rows { mesh.vertices.len } else { mesh.faces };
    Ok((len, move |some: Range<usize>, emit: &mut dyn FnMut(usize, usize, f64)| {
        match (rows, columns) {
            (Kind::Edges(..), _) => {}
            (Kind::Nodes(_), _) => some.for_each(|v| emit(v, v, 1.0)),
            (Kind::Centroids(_), Kind::P0(_)) => some.for_each(|f| emit(f, f, 1.0)),
            (Kind::Centroids(_), _) => some.for_each(|f| at_centroid(&mesh, f, emit)),
            _ => {
                let linear = Sides::new(rows, columns).map(|kind| matches!(kind, Kind::P1(_)));
                some.for_each(|f| galerkin(&mesh, f, linear, emit));
            }
        }
    }))
}

fn at_centroid(mesh: &Mesh, f: usize, emit: &mut dyn FnMut(usize, usize, f64)) {
    let (centroid, simplices) = (mesh.centroid(f).0, mesh.simplices(f));
    let distance = |vertices: &[usize; 3]| {
        let simplex = mesh.simplex(*vertices);
        (simplex.at[0] + simplex.offset(simplex.nearest(centroid)) - centroid).norm()
    };
    let vertices = simplices
        [usize::from(simplices.len() > 1 && distance(&simplices[1]) < distance(&simplices[0]))];
    let values = mesh.simplex(vertices).nearest(centroid);
    (0..mesh.corners.min(3)).for_each(|c| emit(f, vertices[c], values[c]));
}

fn galerkin(mesh: &Mesh, f: usize, linear: Sides<bool>, emit: &mut dyn FnMut(usize, usize, f64)) {
    let corners = mesh.corners.min(3);
    let Sides { rows: m, columns: n } = linear.map(|linear| if linear { corners } else { 1 });
    for vertices in mesh.simplices(f) {
        let share = mesh.simplex(vertices).area_vector().norm() / (m * n) as f64;
        let unknown = |side: Side, c: usize| if linear[side] { vertices[c] } else { f };
        for (a, b) in (0..m).flat_map(|a| (0..n).map(move |b| (a, b))) {
            let overlap = if m.min(n) > 1 {
                (corners * (1 + usize::from(a == b))) as f64 / (corners + 1) as f64
            } else {
                1.0
            };
            emit(unknown(Side::Rows, a), unknown(Side::Columns, b), share * overlap);
        }
    }
}

/// Returns a function that emits the entries between two spaces of edges on one mesh: ∫ f·h, or if `turned`
/// ∫ f·(h × n).
pub(crate) fn edge_mass<'a>(
    geometries: Sides<Geometry<'a>>,
    turned: bool,
    arena: &mut Arena<'a>,
) -> Result<impl Fn(Sink) + Sync + use<'a>> {
    let Sides { rows, columns } = geometries;
    let all = (0..columns.len).flat_map(|j| columns.shapes_of(j).map(move |shape| (shape, j)));
    let by_face = arena.collect(|emit| all.clone().for_each(&mut *emit))?;
    by_face.sort_unstable();
    let by_face = &*by_face;
    Ok(move |emit: &mut dyn FnMut(usize, usize, f64)| {
        for (i, (element, a)) in
            (0..rows.len).flat_map(|i| rows.shapes_of(i).map(move |shape| (i, shape)))
        {
            let simplex = rows.simplex(element);
            let ((area, normal), at) = (rows.measure(element, &simplex), simplex.at);
            let rest = &by_face[by_face.partition_point(|&((face, _), _)| face < element)..];
            for &((_, b), j) in rest.iter().take_while(|((face, _), _)| *face == element) {
                // The midpoints of the edges integrate a quadratic.
                let product = |c: usize| {
                    let [f, h] = [a, b].map(|corner| {
                        ((at[c] - at[corner]) + (at[(c + 1) % 3] - at[corner])) * 0.5
                    });
                    f.dot(if turned { h.cross(normal) } else { h })
                };
                let fluxes =
                    rows.flux(i, (element, a), &simplex) * columns.flux(j, (element, b), &simplex);
                emit(i, j, fluxes * (0..3).map(product).sum::<f64>() / (3.0 * area));
            }
        }
    })
}
