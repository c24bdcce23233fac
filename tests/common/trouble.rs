//! Geometry that is hard on trees and on quadrature.

use super::*;

/// Gives each face its own vertices, and quarters every `step`th, which leaves hanging nodes.
pub fn torn(mesh: &Triangles, step: usize) -> Triangles {
    let mut vertices = Vec::new();
    for (f, [a, b, c]) in (0..mesh.faces.len()).map(|f| (f, mesh.corners(f))) {
        let [ab, bc, ca] =
            [(a, b), (b, c), (c, a)].map(|(p, q)| [0, 1, 2].map(|k| 0.5 * (p[k] + q[k])));
        vertices.extend(if f % step == 0 {
            vec![a, ab, ca, ab, b, bc, ca, bc, c, ab, bc, ca]
        } else {
            vec![a, b, c]
        });
    }
    Triangles {
        faces: (0..vertices.len() / 3).map(|f| [3 * f, 3 * f + 1, 3 * f + 2]).collect(),
        vertices,
    }
}

pub const KINDS: usize = 9;

/// A closed surface of each kind of trouble; `t` is between 0 and 1.
pub fn trouble(kind: usize, t: f64) -> Triangles {
    let shifted = |mesh: Triangles, by: f64| mesh.mapped(|[x, y, z]| [x + by, y + 0.1 * by, z]);
    let mesh = match kind {
        0 => Triangles::graded_cube(10, 10f64.powf(1.0 + 2.0 * t)),
        1 => Triangles::rod(600 + (900.0 * t) as usize),
        2 => Triangles::block([12, 12, 1], [1.0, 1.0, 0.1f64.powf(1.5 + 2.0 * t)]),
        3 => Triangles::sphere_beside_box(9 + (4.0 * t) as usize),
        4 => Triangles::sphere(8).joined(shifted(Triangles::cuboid(6), 10f64.powf(1.0 + 4.0 * t))),
        5 => Triangles::block([60, 1, 1], [0.2 + t, 1.0, 0.3]),
        6 => torn(&Triangles::cuboid(6), 2 + (5.0 * t) as usize),
        7 => Triangles::cuboid(4).joined(shifted(
            Triangles::sphere(9).mapped(|p| p.map(|x| 1e-3 * x)),
            1.001 + 1e-4 * (0.1 + t),
        )),
        _ => Triangles::block([5; 3], [1.0; 3])
            .joined(shifted(Triangles::block([7; 3], [1.0; 3]), 1.0 + 0.1f64.powf(2.0 + 3.0 * t))),
    };
    if t > 0.3 { mesh.tilted(t) } else { mesh }
}

/// Points in a volume, on a plane, on a line, in clusters of all sizes, or on few places.
pub fn scattered(style: usize, n: usize, seed: u64) -> Vec<Point> {
    let shape = |(k, [x, y, z]): (usize, Point)| match style {
        0 => [x, y, z],
        1 => [x, y, 0.25],
        2 => [x, 0.0, 0.0],
        3 => [x, y, z].map(|x| (k % 3) as f64 + x * 0.03f64.powi(k as i32 % 5)),
        _ => [(3.0 * x).round(), y.round(), 0.0],
    };
    cloud(n, seed).into_iter().enumerate().map(shape).collect()
}
