//! Checks of a mesh: degenerate and repeated faces, its edges, and its orientation.

use super::nesting::{self, Body};
use super::space::Mesh;
use crate::error::Result;
use crate::linalg::Point;
use crate::memory::{Arena, Memory, bytes_of};
use crate::parallel::Team;
use crate::tree::Bounds;

/// What [`check_mesh`] found. Vertices with equal coordinates count as one. In two dimensions a
/// face is a segment, and an edge one of its ends.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct MeshReport {
    /// Faces whose area is zero, to rounding. The other counts leave them out.
    pub zero_area: usize,
    /// Faces with the same vertices as an earlier one. The other counts leave them out.
    pub duplicates: usize,
    /// Edges of one face only.
    pub open_edges: usize,
    /// Edges of more than two faces.
    pub nonmanifold_edges: usize,
    /// Edges whose two faces disagree on the orientation.
    pub misoriented_edges: usize,
    /// Sets of faces connected through edges of two faces.
    pub components: usize,
    /// Components that have no consistent orientation.
    pub unorientable: usize,
    /// Faces to turn over so that each component is consistent and, if closed, faces outward.
    /// The wall of a cavity faces into the cavity.
    pub flipped: usize,
    /// The total area.
    pub area: f64,
    /// The volume that the closed components enclose, once oriented.
    pub volume: f64,
}

impl MeshReport {
    /// The flag of a face without area.
    pub const ZERO_AREA: u8 = 1;
    /// The flag of a face that repeats an earlier one.
    pub const DUPLICATE: u8 = 2;
    /// The flag of a face to turn over.
    pub const FLIPPED: u8 = 4;
}

/// A face's vertices, sorted, with the face's number last.
type Key = [usize; 5];
/// An edge's vertices, sorted, then twice its face plus its direction.
type Edge = [usize; 3];

#[derive(Clone, Copy, Default)]
struct Face {
    /// A face of the same component, and whether the two disagree.
    parent: usize,
    against: bool,
    /// The rest describes the component, in its root.
    open: bool,
    twisted: bool,
    /// Counts and volume by the root's orientation.
    balance: isize,
    volume: f64,
    turn: bool,
}

/// The workspace that [`check_mesh`] takes.
pub fn check_mesh_bytes(mesh: &Mesh) -> usize {
    let (vertices, faces) = (bytes_of::<usize>(mesh.vertices.len), mesh.faces);
    let sizes = [
        vertices,
        vertices,
        bytes_of::<Key>(faces),
        bytes_of::<[Edge; 4]>(faces),
        bytes_of::<Face>(faces),
        bytes_of::<u8>(faces),
        bytes_of::<usize>(faces),
        bytes_of::<Body>(faces / 2),
    ];
    sizes.into_iter().fold(0, usize::saturating_add)
}

/// The root of a face's component, and whether they disagree.
fn root(faces: &mut [Face], mut f: usize) -> (usize, bool) {
    let mut against = false;
    while faces[f].parent != f {
        let parent = faces[faces[f].parent];
        (faces[f].parent, faces[f].against) = (parent.parent, faces[f].against ^ parent.against);
        (f, against) = (faces[f].parent, against ^ faces[f].against);
    }
    (f, against)
}

/// Checks a mesh. If `flags` is given, it gets the flags of [`MeshReport`] for each face.
pub fn check_mesh(
    mesh: &Mesh,
    flags: Option<&mut [u8]>,
    workspace: &mut Memory,
) -> Result<MeshReport> {
    let mut arena = Arena::sized(workspace, "the workspace", check_mesh_bytes(mesh))?;
    mesh.check("mesh", Team::of(1))?;
    let fits = flags.as_ref().is_none_or(|flags| flags.len() == mesh.faces);
    crate::error::ensure!(fits, InvalidArgument, "flags are not one per face");
    let (mut report, marks) = (MeshReport::default(), arena.filled(mesh.faces, 0u8)?);
    let merged = mesh.merged_vertices(&mut arena)?;
    mark_unusable(mesh, merged, marks, &mut report, &mut arena)?;
    let faces = arena.build(mesh.faces, |parent| Face { parent, ..Face::default() })?;
    join_faces(mesh, merged, marks, faces, &mut report, &mut arena)?;
    orient(mesh, marks, faces, &mut report, &mut arena)?;
    if let Some(flags) = flags {
        flags.copy_from_slice(marks);
    }
    Ok(report)
}

fn mark_unusable(
    mesh: &Mesh,
    merged: &[usize],
    marks: &mut [u8],
    report: &mut MeshReport,
    arena: &mut Arena,
) -> Result<()> {
    let keys = arena.build(mesh.faces, |f| {
        let mut key: Key = [usize::MAX, usize::MAX, usize::MAX, usize::MAX, f];
        key.iter_mut().zip(mesh.face(f)).for_each(|(slot, v)| *slot = merged[v]);
        key[..4].sort_unstable();
        key
    })?;
    keys.sort_unstable();
    for (k, &[.., f]) in keys.iter().enumerate() {
        let (mut area, mut noise) = (0.0, 0.0);
        for simplex in mesh.simplices(f).iter().map(|&vertices| mesh.simplex(vertices)) {
            let length = if simplex.corners == 3 { simplex.radius() } else { 1.0 };
            area += simplex.area_vector().norm();
            noise += 4.0 * f64::EPSILON * (simplex.at[0].max_norm() + simplex.radius()) * length;
        }
        if area <= noise {
            (marks[f], report.zero_area) = (MeshReport::ZERO_AREA, report.zero_area + 1);
        } else if k > 0 && keys[k - 1][..4] == keys[k][..4] {
            (marks[f], report.duplicates) = (MeshReport::DUPLICATE, report.duplicates + 1);
        } else {
            report.area += area;
        }
    }
    Ok(())
}

/// Counts the kinds of edges, and joins faces into components.
fn join_faces(
    mesh: &Mesh,
    merged: &[usize],
    marks: &[u8],
    faces: &mut [Face],
    report: &mut MeshReport,
    arena: &mut Arena,
) -> Result<()> {
    let edges = arena.collect(|emit: &mut dyn FnMut(Edge)| {
        for (f, face) in (0..mesh.faces).filter(|&f| marks[f] == 0).map(|f| (f, mesh.face(f))) {
            for c in 0..face.len() {
                let (a, b) = (merged[face[c]], merged[face[(c + 1) % face.len()]]);
                match face.len() {
                    2 => emit([a, a, 2 * f + c]),
                    _ if a != b => emit([a.min(b), a.max(b), 2 * f + usize::from(a < b)]),
                    _ => {}
                }
            }
        }
    })?;
    edges.sort_unstable();
    for edge in edges.chunk_by(|a, b| a[..2] == b[..2]) {
        let &[[.., first], [.., second]] = edge else {
            *if edge.len() == 1 {
                &mut report.open_edges
            } else {
                &mut report.nonmanifold_edges
            } += 1;
            edge.iter().for_each(|&[.., side]| faces[side / 2].open = true);
            continue;
        };
        let disagree = first % 2 == second % 2;
        report.misoriented_edges += usize::from(disagree);
        let ((a, a_against), (b, b_against)) = (root(faces, first / 2), root(faces, second / 2));
        let against = a_against ^ b_against ^ disagree;
        if a == b {
            faces[first / 2].twisted |= against;
        } else {
            (faces[a.max(b)].parent, faces[a.max(b)].against) = (a.min(b), against);
        }
    }
    Ok(())
}

/// The signed volume of the cone from `apex` to a face, and the share of all directions that
/// the face takes up from there.
fn cone(mesh: &Mesh, f: usize, apex: Point) -> (f64, f64) {
    mesh.simplices(f).iter().fold((0.0, 0.0), |(volume, angle), &vertices| {
        let simplex = mesh.simplex(vertices);
        let [a, b, c] = simplex.at.map(|corner| corner - apex);
        let size = simplex.area_vector().dot(a) / simplex.corners as f64;
        let half_angle = match simplex.corners {
            3 => libm::atan2(
                6.0 * size,
                a.norm() * b.norm() * c.norm()
                    + a.dot(b) * c.norm()
                    + b.dot(c) * a.norm()
                    + c.dot(a) * b.norm(),
            ),
            _ => libm::atan2(2.0 * size, a.dot(b)),
        };
        (volume + size, angle + half_angle / core::f64::consts::TAU)
    })
}

fn orient(
    mesh: &Mesh,
    marks: &mut [u8],
    faces: &mut [Face],
    report: &mut MeshReport,
    arena: &mut Arena,
) -> Result<()> {
    let sign = |against: bool| if against { -1.0 } else { 1.0 };
    for f in (0..mesh.faces).filter(|&f| marks[f] == 0) {
        let ((r, against), face) = (root(faces, f), faces[f]);
        (faces[f].parent, faces[f].against) = (r, against);
        let root = &mut faces[r];
        (root.open, root.twisted) = (root.open | face.open, root.twisted | face.twisted);
        root.balance += sign(against) as isize;
        root.volume += sign(against) * cone(mesh, f, mesh.centroid(r).0).0;
    }
    let closed = |root: &Face| !root.open && !root.twisted;
    let roots = (0..mesh.faces).filter(|&f| marks[f] == 0 && faces[f].parent == f).count();
    let enclosing = (0..mesh.faces).filter(|&f| marks[f] == 0 && closed(&faces[faces[f].parent]));
    let members = arena.collect(|emit| enclosing.clone().for_each(&mut *emit))?;
    members.sort_unstable_by_key(|&f| (faces[f].parent, f));
    let bodies = arena.collect(|emit| {
        let mut end = 0;
        for own in members.chunk_by(|&a, &b| faces[a].parent == faces[b].parent) {
            let corners =
                own.iter().flat_map(|&f| mesh.face(f)).map(|v| Bounds::point(mesh.vertices.get(v)));
            emit(Body::new([end, end + own.len()], corners.fold(Bounds::EMPTY, Bounds::union)));
            end += own.len();
        }
    })?;
    nesting::arrange(bodies);
    for r in 0..mesh.faces {
        let root = faces[r];
        if marks[r] != 0 || root.parent != r {
            continue;
        }
        report.unorientable += usize::from(root.twisted);
        faces[r].turn = root.balance < 0;
        if closed(&root) {
            // Inside an odd number of others, it is the wall of a cavity. Only larger ones count.
            let (apex, mut winding) = (mesh.centroid(r).0, 0.0);
            nesting::around(bodies, apex, &mut |&Body { faces: [first, end], .. }| {
                let volume = faces[faces[members[first]].parent].volume;
                if volume.abs() > 1.001 * root.volume.abs() {
                    let shares = members[first..end]
                        .iter()
                        .map(|&f| sign(faces[f].against) * cone(mesh, f, apex).1);
                    winding += volume.signum() * shares.sum::<f64>();
                }
            });
            let cavity = libm::round(winding) % 2.0 != 0.0;
            faces[r].turn = (root.volume < 0.0) != cavity;
            report.volume += sign(cavity) * root.volume.abs();
        }
    }
    report.components = roots;
    for (mark, face) in marks.iter_mut().zip(&*faces).filter(|(mark, _)| **mark == 0) {
        if !faces[face.parent].twisted && face.against != faces[face.parent].turn {
            (*mark, report.flipped) = (MeshReport::FLIPPED, report.flipped + 1);
        }
    }
    Ok(())
}
