//! The tolerance sweep, which the tests run in part and a benchmark in full.

use super::*;
use ti_h2::{Coordinates, Factors, Kernel, Space, Term, Trace};

pub const KERNELS: [(&str, Kernel); 6] = [
    ("Laplace", Kernel::Laplace),
    ("Helmholtz 8", Kernel::Helmholtz([8.0, 0.0])),
    ("Helmholtz -3+2i", Kernel::Helmholtz([-3.0, 2.0])),
    ("Yukawa 10", Kernel::Yukawa(10.0)),
    ("Kelvin", Kernel::Kelvin { shear_modulus: 2.0, poisson_ratio: 0.3 }),
    ("Stokes", Kernel::Stokes(0.5)),
];

/// Rows and columns, by name; and whether the columns belong to the vertices.
pub fn spaces<'a>(
    name: &str,
    mesh: ti_h2::Mesh<'a>,
    vertices: Coordinates<'a>,
) -> (Space<'a>, Space<'a>, bool) {
    let (p0, p1, centroids, normal) =
        (Space::p0(mesh), Space::p1(mesh), Space::centroids(mesh), Trace::Normal);
    match name {
        "points" => (Space::points(vertices), Space::points(vertices), true),
        "single" => (p0, p0, false),
        "double" => (p0, p1.trace(normal), true),
        "adjoint" => (p0.trace(normal), p0, false),
        "hypersingular" => (p1.trace(normal), p1.trace(normal), true),
        "collocated single" => (centroids, p0, false),
        "collocated double" => (centroids, p0.trace(normal), false),
        "collocated hypersingular" => (centroids.trace(normal), p0.trace(normal), false),
        "stress" => (Space::points(vertices).trace(Trace::Stress), Space::points(vertices), true),
        "pressure" => {
            (Space::points(vertices).trace(Trace::Pressure), Space::points(vertices), true)
        }
        _ => panic!("no operator is called {name}"),
    }
}

/// The larger error, for a random and a smooth x at `places`, over the tolerance. It is measured
/// on `samples` exact rows, and what single precision changes is added. A matrix that would be dense gets small leaves.
pub fn error_share(problem: &Problem, places: &[Point], options: &Options, samples: usize) -> f64 {
    let ti_h2::Accuracy::Tolerance(tolerance) = options.accuracy else { panic!("no tolerance") };
    let (mut options, mut matrix) = (*options, build(problem, options));
    if matrix.matrix().stats().far_blocks == 0 {
        options.leaf_size = (places.len() / 48).clamp(12, 96);
        matrix = build(problem, &options);
    }
    assert!(matrix.matrix().stats().far_blocks > 0, "the matrix is dense");
    let doubles = matrix.matrix().column_doubles();
    let error = |x: Vec<f64>| {
        let (y, rounded) = (apply(&matrix, &x), apply_single(&matrix, &x));
        let mut rounding = 0.0;
        if y != rounded {
            // Many vectors are rounded in another way.
            let (mut product, mut many) = (ti_h2::Product::default(), y.repeat(12));
            (product.single, product.vectors) = (true, 12);
            matrix.product(&product, &x.repeat(12), &mut many).unwrap();
            let changes = [relative(&rounded, &y), relative(&many, &y.repeat(12))];
            assert!(changes.iter().all(|change| change.is_finite()));
            rounding = changes[0].max(changes[1]);
        }
        (matrix.estimate_error(Some(&x), samples).unwrap() + rounding) / tolerance
    };
    let errors = [random(places.len() * doubles, 7), smooth(places, doubles)].map(error);
    assert!(errors.iter().all(|error| error.is_finite()));
    errors[0].max(errors[1])
}

pub fn spatial(
    kernel: Kernel,
    operator: &str,
    mesh: &Triangles,
    options: &Options,
    samples: usize,
) -> f64 {
    let (rows, columns, on_vertices) =
        spaces(operator, mesh.mesh(), Coordinates::new(&mesh.vertices));
    let places = if on_vertices { mesh.vertices.clone() } else { mesh.centroids() };
    error_share(&Problem::new(kernel, rows, columns), &places, options, samples)
}

/// A single layer, plus a wave that is reflected just below the mesh, and grows with height.
pub fn sum(mesh: &Triangles, options: &Options, samples: usize) -> f64 {
    let (p0, places) = (Space::p0(mesh.mesh()), mesh.centroids());
    let floor = mesh.vertices.iter().map(|p| p[2]).fold(f64::MAX, f64::min) - 0.01;
    let heights: Vec<f64> = places.iter().map(|p| p[2] - floor).collect();
    let mut image = Term::new(Kernel::Helmholtz([5.0, 1.0])).reflected([0.0, 0.0, 1.0], floor);
    image.row_factors = Some(Factors { values: &heights, components: 0, complex: false });
    image.coefficient = [0.0, 2.0];
    error_share(
        &Problem::sum(&[Term::new(Kernel::Laplace), image], p0, p0),
        &places,
        options,
        samples,
    )
}

/// On a star-shaped polygon of `n` segments.
pub fn planar(kernel: Kernel, operator: &str, n: usize, options: &Options, samples: usize) -> f64 {
    let (mut vertices, segments) = circle(n, 1.0);
    vertices
        .iter_mut()
        .for_each(|v| *v = v.map(|x| x * (0.8 + 0.2 * (5.0 * v[1].atan2(v[0])).cos())));
    let (rows, columns, _) =
        spaces(operator, ti_h2::Mesh::new(&vertices, &segments), Coordinates::new(&vertices));
    let places: Vec<Point> = vertices.iter().map(|&[x, y]| [x, y, 0.0]).collect();
    error_share(&Problem::new(kernel, rows, columns), &places, options, samples)
}

/// The sweep's four geometries, with about `n` unknowns each, and the operator on each.
pub fn bodies(n: usize) -> [(&'static str, Triangles, &'static str); 4] {
    [
        ("sphere", Triangles::sphere((n / 8).isqrt()), "single"),
        ("cuboid", Triangles::cuboid((n / 12).isqrt()), "single"),
        ("plate", Triangles::plate((n / 2).isqrt()), "single"),
        ("cloud", Triangles { vertices: cloud(n, 1), faces: vec![] }, "points"),
    ]
}
