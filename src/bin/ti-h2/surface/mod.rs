//! From a file's polygons to a surface that the solvers can use.

mod contact;
mod polygon;
#[cfg(test)]
mod tests;
mod union;

use crate::read::{Part, Polygons};
use crate::shapes::{Point, Triangles, cross, dot, minus, norm};
use anyhow::{Result, bail, ensure};
use std::collections::HashMap;
use ti_h2::{Buffer, MeshReport, check_mesh, check_mesh_bytes};

/// What is known of a face besides its shape.
#[derive(Clone, Copy)]
pub struct Label {
    pub part: usize,
    /// The file's face that it was cut from.
    pub polygon: usize,
    /// A number that it shares with the conducting faces that it is in contact with.
    pub cluster: usize,
}

/// What is known of a mesh besides its shape.
#[derive(Default)]
pub struct Labels {
    pub parts: Vec<Part>,
    pub faces: Vec<Label>,
    /// Whether the polygons were FastCap's panels. Then even a single name stands for one conductor.
    pub panels: bool,
    /// What was wrong with the mesh before it was mended.
    pub defects: MeshReport,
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

/// Triangulates, removes faces that add nothing, and orients the rest. If `cutting`, which leaves hanging nodes, bodies that
/// touch or overlap become their union.
pub fn mend(
    mut polygons: Polygons,
    cutting: bool,
    notice: &dyn Fn(String),
) -> Result<(Triangles, Labels)> {
    std::mem::take(&mut polygons.notices).into_iter().for_each(notice);
    let (mut mesh, mut labels) = (
        Triangles { vertices: std::mem::take(&mut polygons.vertices), faces: Vec::new() },
        Vec::new(),
    );
    for (polygon, (corners, part)) in polygons.faces().enumerate() {
        polygon::triangulate(corners, &mut mesh);
        labels.resize(mesh.faces.len(), Label { part, polygon, cluster: 0 });
    }
    let (mut mesh, mut parts, mut united) = (merge(&mesh), polygons.parts, [0; 2]);
    let largest = mesh.vertices.as_flattened().iter().fold(0.0, |most, x| x.abs().max(most));
    ensure!(largest < 1e60, "the coordinate {largest:e} is too large");
    if cutting {
        let conducts: Vec<bool> = labels.iter().map(|label| parts[label.part].conducts).collect();
        let union = union::unite(&mesh, &conducts)?;
        let relabel = |&(f, bed): &(usize, Option<usize>)| {
            let mut label = Label { cluster: union.clusters[f], ..labels[f] };
            // A conductor that lies on an interface is in those dielectrics, unless it has two of its own.
            if let Some(bed) = bed.filter(|_| !parts[label.part].is_sided()) {
                let mut permittivities = parts[labels[bed].part].permittivities;
                if dot(mesh.measure(f).1, mesh.measure(bed).1) < 0.0 {
                    permittivities.reverse();
                }
                parts.push(Part { permittivities, ..parts[label.part].clone() });
                label.part = parts.len() - 1;
            }
            label
        };
        labels = union.origins.iter().map(relabel).collect();
        united = [union.hidden, union.cut];
        if united != [0; 2] {
            mesh = merge(&union.mesh);
        }
    }
    let mut flags = vec![0; mesh.faces.len()];
    let defects = check_mesh(
        &mesh.mesh(),
        Some(&mut flags),
        Buffer::new(check_mesh_bytes(&mesh.mesh()))?.memory(),
    )?;
    let (mut faces, mut kept, mut turned) = (Vec::new(), Vec::new(), 0);
    for (([a, b, c], label), flag) in mesh.faces.into_iter().zip(labels).zip(flags) {
        if flag & !MeshReport::FLIPPED == 0 {
            let turn = flag != 0 && !parts[label.part].is_sided();
            faces.push(if turn { [a, c, b] } else { [a, b, c] });
            kept.push(label);
            turned += usize::from(turn && !polygons.panels);
        }
    }
    ensure!(!faces.is_empty(), "no face has any area");
    let mended = [
        (defects.zero_area, "removed", "without area"),
        (defects.duplicates, "removed", "that repeat others"),
        (united[0], "removed", "that lie on others, or inside a body"),
        (united[1], "cut", "where others meet them"),
        (turned, "turned over", "that faced inward or against their neighbours"),
    ];
    for (count, action, defect) in mended.into_iter().filter(|&(count, ..)| count > 0) {
        notice(format!("{action} {count} triangles {defect}"));
    }
    let labels = Labels { parts, faces: kept, panels: polygons.panels, defects };
    let (mesh, removed) =
        (Triangles { vertices: mesh.vertices, faces }, defects.zero_area + defects.duplicates);
    Ok((if removed > 0 { merge(&mesh) } else { mesh }, labels))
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
