//! Uneven meshes and a host's own entries, each against the built-in path on a uniform sphere.

use super::*;
use common::{minus, norm};
use std::sync::Mutex;
use ti_h2::{Coordinates, NearEntries};

pub fn uneven(n: usize) {
    let meshes = [
        ("sphere", Triangles::sphere((n / 8).isqrt())),
        ("graded cube", Triangles::graded_cube((n / 48).isqrt() * 2, 1000.0)),
        ("rod", Triangles::rod(n)),
        ("thin plate", Triangles::thin_plate((n / 4).isqrt())),
        ("sphere beside a box", Triangles::sphere_beside_box((n / 8).isqrt())),
    ];
    println!("mesh | triangles | build s | bytes per unknown | product ns per unknown");
    for (name, mesh) in meshes {
        let problem = single_layer(Kernel::Laplace, &mesh);
        let (matrix, build) = built(&problem, &Options::tolerance(1e-4), 2);
        let (n, bytes) = (mesh.faces.len(), matrix.matrix().stats().bytes.total);
        let nanoseconds = 1e9 * product_seconds(&matrix, 1) / n as f64;
        println!("{name} | {n} | {build:.1} | {} | {nanoseconds:.0}", bytes / n);
    }
}

/// The Laplace kernel between points, with a record of the entries asked for.
struct Recorder<'a> {
    points: &'a [[f64; 3]],
    asked: Mutex<Vec<[u32; 2]>>,
}

impl NearEntries for Recorder<'_> {
    fn symmetric(&self) -> bool {
        true
    }

    fn block(&self, rows: &[usize], columns: &[usize], values: &mut [f64]) -> i32 {
        let mut asked = self.asked.lock().unwrap();
        let pairs = columns.iter().flat_map(|&j| rows.iter().map(move |&i| (i, j)));
        for ((i, j), value) in pairs.zip(values) {
            let distance = norm(minus(self.points[i], self.points[j]));
            *value = if i == j { 0.0 } else { 0.25 / (std::f64::consts::PI * distance) };
            asked.push([i as u32, j as u32]);
        }
        0
    }
}

pub fn host() {
    let points = Triangles::sphere(112).centroids();
    let recorder = Recorder { points: &points, asked: Mutex::default() };
    let space = Space::points(Coordinates::new(&points));
    let (mut problem, mut options) =
        (Problem::new(Kernel::Laplace, space, space), Options::tolerance(1e-4));
    options.near_field = ti_h2::NearField::Stored;
    let own = built(&problem, &options, 2).0;
    problem.near = Some(&recorder);
    let hosted = built(&problem, &options, 2).0;
    let ratio = product_seconds(&hosted, 1) / product_seconds(&own, 1);
    let mut asked = recorder.asked.lock().unwrap();
    asked.sort_unstable();
    let repeats = asked.windows(2).filter(|pair| pair[0] == pair[1]).count();
    let calls = asked.len() / points.len();
    println!("{calls} entries per row, {repeats} repeats, product {ratio:.2}x the built-in path");
}
