//! Our side of `benches/peers.py`.

use super::*;
use ti_h2::Coordinates;

fn read(folder: &str, name: &str) -> Vec<f64> {
    let bytes = std::fs::read(format!("{folder}/{name}")).unwrap();
    bytes.as_chunks().0.iter().map(|&word| f64::from_ne_bytes(word)).collect()
}

/// Takes a problem's name, a tolerance, and a folder with `vertices`, `faces`, `edges` and `x` as raw
/// doubles. Writes the product to `y` there, and prints the costs.
pub fn product(arguments: &[String]) {
    let [name, tolerance, folder] = arguments else {
        panic!("usage: product NAME TOLERANCE FOLDER")
    };
    let faces = read(folder, "faces");
    let mesh = Triangles {
        vertices: read(folder, "vertices").as_chunks().0.to_vec(),
        faces: faces.as_chunks().0.iter().map(|face: &[f64; 3]| face.map(|v| v as usize)).collect(),
    };
    let points = Space::points(Coordinates::new(&mesh.vertices));
    let edges: Vec<usize> = read(folder, "edges").into_iter().map(|v| v as usize).collect();
    let problem = match name.as_str() {
        "points" => Problem::new(Kernel::Laplace, points, points),
        "helmholtz" => single_layer(Kernel::Helmholtz([8.0, 0.0]), &mesh),
        "lame" => single_layer(Kernel::Kelvin { shear_modulus: 1.0, poisson_ratio: 0.3 }, &mesh),
        "maxwell" => {
            let edges = Space::edges(mesh.mesh(), edges[..].into());
            Problem::new(Kernel::Maxwell([8.0, 0.0]), edges, edges)
        }
        _ => panic!("no problem is called {name}"),
    };
    let (matrix, build) = built(&problem, &Options::tolerance(tolerance.parse().unwrap()), 2);
    let y = common::apply(&matrix, &read(folder, "x"));
    let bytes: Vec<u8> = y.iter().flat_map(|y| y.to_ne_bytes()).collect();
    std::fs::write(format!("{folder}/y"), bytes).unwrap();
    let (product, size) = (product_seconds(&matrix, 1), mebibytes(&matrix));
    println!("{}", serde_json::json!({ "build": build, "product": product, "MiB": size }));
}
