//! Cuts a polygon into triangles.

use crate::shapes::{Point, Triangles, area_vector, cross, dot, mean, minus, norm};
use spade::{
    AngleLimit, ConstrainedDelaunayTriangulation, Point2, RefinementParameters, Triangulation,
    mitigate_underflow,
};

/// Up to so many corners, a convex polygon becomes a fan. Beyond, that would be slivers.
const FAN: usize = 8;
/// The least angle to aim for, in degrees. A larger one takes more triangles.
const ANGLE: f64 = 10.0;

/// Adds the triangles to the `mesh`, which has the polygon's vertices. Its sides stay whole, so neighbours still fit.
pub fn triangulate(polygon: &[usize], mesh: &mut Triangles) {
    let n = polygon.len();
    if n > 3 {
        let corners: Vec<Point> = polygon.iter().map(|&v| mesh.vertices[v]).collect();
        let side = |k: usize| minus(corners[(k + 1) % n], corners[k % n]);
        let normal = area_vector(&corners);
        let convex = (0..n).all(|k| dot(cross(side(k), side(k + 1)), normal) > 0.0);
        if (n > FAN || !convex) && delaunay(polygon, &corners, mesh).is_some() {
            return;
        }
    }
    mesh.faces.extend((2..n).map(|k| [polygon[0], polygon[k - 1], polygon[k]]));
}

/// Fails, and adds nothing, if the polygon has no area.
fn delaunay(polygon: &[usize], corners: &[Point], mesh: &mut Triangles) -> Option<()> {
    let (centre, normal, n) = (mean(corners), area_vector(corners), corners.len());
    let far = corners
        .iter()
        .map(|&corner| minus(corner, centre))
        .max_by(|a, b| norm(*a).total_cmp(&norm(*b)))?;
    let (size, unit) = (norm(far), |v: Point| v.map(|x| x / norm(v)));
    let (w, v) = (unit(normal), unit(cross(normal, far)));
    let u = cross(v, w);
    let along = |corner: Point, axis: Point| dot(minus(corner, centre), axis) / size;
    let flat: Vec<Point2<f64>> = corners
        .iter()
        .map(|&c| mitigate_underflow(Point2::new(along(c, u), along(c, v))))
        .collect();

    // A polygon with holes visits some points twice.
    let (mut plane, mut numbers) =
        (ConstrainedDelaunayTriangulation::<Point2<f64>>::new(), Vec::new());
    let handles = flat.iter().map(|&point| plane.insert(point).ok()).collect::<Option<Vec<_>>>()?;
    for (k, handle) in handles.iter().enumerate() {
        if handle.index() == numbers.len() {
            numbers.push(polygon[k]);
        }
        plane.try_add_constraint(*handle, handles[(k + 1) % n]);
    }
    if n > FAN && corners.iter().all(|&corner| along(corner, w).abs() < 1e-5) {
        let aims = RefinementParameters::new().with_angle_limit(AngleLimit::from_deg(ANGLE));
        plane.refine(
            aims.keep_constraint_edges()
                .exclude_outer_faces(true)
                .with_max_additional_vertices(2 * n),
        );
    }
    for added in plane.vertices().skip(numbers.len()).map(|vertex| vertex.position()) {
        numbers.push(mesh.vertices.len());
        mesh.vertices.push([0, 1, 2].map(|a| centre[a] + size * (added.x * u[a] + added.y * v[a])));
    }
    let inside = |at: Point2<f64>| {
        let crosses = |&k: &usize| {
            let (a, b) = (flat[k], flat[(k + 1) % n]);
            (a.y > at.y) != (b.y > at.y) && at.x < a.x + (at.y - a.y) / (b.y - a.y) * (b.x - a.x)
        };
        (0..n).filter(crosses).count() % 2 == 1
    };
    let (faces, before) =
        (plane.inner_faces().filter(|face| inside(face.center())), mesh.faces.len());
    mesh.faces
        .extend(faces.map(|face| face.vertices().map(|vertex| numbers[vertex.fix().index()])));
    (mesh.faces.len() > before).then_some(())
}
