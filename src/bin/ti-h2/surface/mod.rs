//! From a file's polygons to a surface that the solvers can use.

use crate::read::Polygons;
use crate::shapes::{Point, Triangles, cross, dot, minus, norm};
use anyhow::{Result, bail, ensure};
use std::collections::HashMap;
use ti_h2::{Buffer, MeshReport, check_mesh, check_mesh_bytes};

/// Cuts a polygon into triangles: a fan if it is convex, otherwise by clipping ears.
fn triangulate(polygon: &[usize], vertices: &[Point], faces: &mut Vec<[usize; 3]>) {
    let (n, at) = (polygon.len(), |k: usize| {
        minus(vertices[polygon[k % polygon.len()]], vertices[polygon[0]])
    });
    let normal = (1..n)
        .map(|k| cross(at(k), at(k + 1)))
        .fold([0.0; 3], |sum, part| [0, 1, 2].map(|a| sum[a] + part[a]));
    let turn = |[a, b, c]: [usize; 3]| dot(cross(minus(at(b), at(a)), minus(at(c), at(b))), normal);
    if n > 3 && !(0..n).all(|k| turn([k, k + 1, k + 2]) > 0.0) {
        let up =
            (0..3).fold(0, |best, a| if normal[a].abs() > normal[best].abs() { a } else { best });
        let flat: Vec<f64> =
            (0..n).flat_map(|k| [at(k)[(up + 1) % 3], at(k)[(up + 2) % 3]]).collect();
        if let Some(ears) = earcutr::earcut(&flat, &[], 2).ok().filter(|ears| !ears.is_empty()) {
            let upright =
                |&[a, b, c]: &[usize; 3]| if turn([a, b, c]) < 0.0 { [a, c, b] } else { [a, b, c] };
            return faces
                .extend(ears.as_chunks().0.iter().map(|ear| upright(ear).map(|k| polygon[k])));
        }
    }
    faces.extend((2..n).map(|k| [polygon[0], polygon[k - 1], polygon[k]]));
}

/// Merges equal vertices, and drops those that no face uses.
fn merge(mesh: &Triangles) -> Triangles {
    let (mut numbers, mut vertices) = (HashMap::new(), Vec::new());
    let mut number = |v: usize| {
        *numbers.entry(mesh.vertices[v].map(|x| (x + 0.0).to_bits())).or_insert_with(|| {
            vertices.push(mesh.vertices[v]);
            vertices.len() - 1
        })
    };
    let faces = mesh.faces.iter().map(|face| face.map(&mut number)).collect();
    Triangles { vertices, faces }
}

/// Triangulates, removes faces that add nothing, and orients the rest. Returns the mesh and what
/// was wrong with it before.
pub fn mend(polygons: Polygons, notice: &dyn Fn(String)) -> Result<(Triangles, MeshReport)> {
    polygons.notices.iter().cloned().for_each(notice);
    let mut faces = Vec::new();
    polygons.faces().for_each(|(polygon, _)| triangulate(polygon, &polygons.vertices, &mut faces));
    let mut mesh = merge(&Triangles { vertices: polygons.vertices, faces });
    let mut flags = vec![0; mesh.faces.len()];
    let report = check_mesh(
        &mesh.mesh(),
        Some(&mut flags),
        Buffer::new(check_mesh_bytes(&mesh.mesh()))?.memory(),
    )?;
    let kept = |(&[a, b, c], &flag): (&[usize; 3], &u8)| match flag {
        0 => Some([a, b, c]),
        MeshReport::FLIPPED => Some([a, c, b]),
        _ => None,
    };
    mesh.faces = mesh.faces.iter().zip(&flags).filter_map(kept).collect();
    ensure!(!mesh.faces.is_empty(), "no face has any area");
    let mended = [
        (report.zero_area, "removed", "without area"),
        (report.duplicates, "removed", "that repeat others"),
        (report.flipped, "turned over", "that faced inward or against their neighbours"),
    ];
    for (count, action, defect) in mended.into_iter().filter(|&(count, ..)| count > 0) {
        notice(format!("{action} {count} triangles {defect}"));
    }
    Ok((merge(&mesh), report))
}

/// How often the surface winds around a point: 1 inside a body and 0 outside.
pub fn winding(mesh: &Triangles, point: Point) -> f64 {
    let half_angle = |f: usize| {
        let [a, b, c] = mesh.corners(f).map(|corner| minus(corner, point));
        let spread = norm(a) * norm(b) * norm(c)
            + dot(a, b) * norm(c)
            + dot(b, c) * norm(a)
            + dot(c, a) * norm(b);
        dot(a, cross(b, c)).atan2(spread)
    };
    (0..mesh.faces.len()).map(half_angle).sum::<f64>() / std::f64::consts::TAU
}

/// Checks that the surface bounds a body, and makes it face outward. Open edges do no harm if
/// they are only seams, as at hanging nodes, so the test is the winding number beside some faces.
pub fn bound_a_body(mesh: &mut Triangles, report: &MeshReport) -> Result<()> {
    const PROBES: usize = 24;
    let probe = |k: usize| {
        let (f, inside) = ((k / 2 * 2 + 1) * mesh.faces.len() / PROBES, k % 2);
        let ([a, b, c], (area, normal)) = (mesh.corners(f), mesh.measure(f));
        let step = 1e-4 * area / (norm(minus(b, a)) + norm(minus(c, a)))
            * if inside == 1 { -1.0 } else { 1.0 };
        winding(mesh, [0, 1, 2].map(|k| (a[k] + b[k] + c[k]) / 3.0 + step * normal[k]))
            - inside as f64
    };
    let misses: Vec<f64> = (0..PROBES).map(probe).collect();
    let all_near = |value: f64| misses.iter().all(|miss| (miss - value).abs() < 1e-5);
    if all_near(-1.0) {
        mesh.faces.iter_mut().for_each(|face| face.swap(1, 2));
    } else if !all_near(0.0) {
        let MeshReport { open_edges, nonmanifold_edges, unorientable, .. } = *report;
        if open_edges + nonmanifold_edges + unorientable == 0 {
            bail!("parts of the surface overlap each other");
        }
        bail!(
            "the surface is not closed: it has {open_edges} open edges, {nonmanifold_edges} edges of more than two faces and {unorientable} parts that cannot be oriented"
        );
    }
    Ok(())
}
