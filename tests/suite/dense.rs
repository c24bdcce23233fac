//! References that share no code with the library.

use crate::common::*;
use std::f64::consts::PI;

pub fn laplace(x: Point, y: Point) -> f64 {
    if x == y { 0.0 } else { 0.25 / PI / norm(minus(x, y)) }
}

pub fn point_sum(rows: &[Point], columns: &[Point], x: &[f64]) -> Vec<f64> {
    rows.iter()
        .map(|&row| columns.iter().zip(x).map(|(&column, x)| laplace(row, column) * x).sum())
        .collect()
}

/// The potential of a triangle at unit density, edge by edge.
pub fn potential(corners: [Point; 3], x: Point) -> f64 {
    let to = corners.map(|corner| minus(corner, x));
    let across = cross(minus(corners[1], corners[0]), minus(corners[2], corners[0]));
    let h = dot(to[0], across).abs() / norm(across);
    let edge = |k: usize| {
        let (a, b, t) = (to[k], to[(k + 1) % 3], minus(corners[(k + 1) % 3], corners[k]));
        let d = dot(a, cross(t, across)) / norm(t) / norm(across);
        let part = |end: Point| {
            let s = dot(end, t) / norm(t);
            d * (s / d.hypot(h)).asinh() - h * (d * s).atan2(d * d + h * h + h * norm(end))
        };
        if d == 0.0 { 0.0 } else { part(b) - part(a) }
    };
    (0..3).map(edge).sum::<f64>() / (4.0 * PI)
}

/// ∫ f over a triangle to within about `error`, by quartering it until two rules agree.
fn integrate(
    corners: [Point; 3],
    f: &impl Fn(Point) -> f64,
    coarse: Option<f64>,
    error: f64,
) -> f64 {
    let rule = |corners: [Point; 3]| {
        let one = Triangles { vertices: corners.to_vec(), faces: vec![[0, 1, 2]] };
        one.nodes(0).map(|(_, x, weight)| weight * f(x)).sum::<f64>()
    };
    let ([a, b, c], middle) =
        (corners, |p: Point, q: Point| [0, 1, 2].map(|k| 0.5 * (p[k] + q[k])));
    let (ab, bc, ca) = (middle(a, b), middle(b, c), middle(c, a));
    let parts =
        [[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]].map(|part| (part, rule(part)));
    let fine: f64 = parts.iter().map(|part| part.1).sum();
    if (fine - coarse.unwrap_or_else(|| rule(corners))).abs() <= error {
        return fine;
    }
    parts.iter().map(|&(part, sum)| integrate(part, f, Some(sum), 0.5 * error)).sum()
}

/// One row of the Galerkin single layer on piecewise constants, to a relative `error` per entry.
pub fn single_layer_row(mesh: &Triangles, i: usize, error: f64) -> Vec<f64> {
    let local = |f: usize| mesh.corners(f).map(|corner| minus(corner, mesh.corners(i)[0]));
    let entry = |j: usize| {
        let (outer, inner) = if mesh.measure(i).0 < mesh.measure(j).0 { (i, j) } else { (j, i) };
        let (corners, f) = (local(outer), |x| potential(local(inner), x));
        integrate(corners, &f, None, error * mesh.measure(outer).0 * f(corners[0]))
    };
    (0..mesh.faces.len()).map(entry).collect()
}
