//! Entries against another code's, and against closed forms.

use crate::common::*;
use serde_json::Value;
use std::f64::consts::PI;
use ti_h2::*;

pub fn numbers(value: &Value) -> Vec<f64> {
    value
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|row| row.as_array().unwrap())
        .map(|x| x.as_f64().unwrap())
        .collect()
}

fn bempp() -> Value {
    serde_json::from_str(include_str!("../data/entries.json")).unwrap()
}

pub fn bempp_mesh() -> Triangles {
    let faces = numbers(&bempp()["triangles"])
        .as_chunks()
        .0
        .iter()
        .map(|face| face.map(|v| v as usize))
        .collect();
    Triangles { vertices: numbers(&bempp()["vertices"]).as_chunks().0.to_vec(), faces }
}

#[test]
fn galerkin_entries_match_bempp() {
    let (data, mesh) = (bempp(), bempp_mesh());
    let (p0, p1) = (Space::p0(mesh.mesh()), Space::p1(mesh.mesh()).trace(Trace::Normal));
    let helmholtz = Kernel::Helmholtz([2.0, 0.0]);
    let cases: [(_, _, _, &[_], _); 5] = [
        (Kernel::Laplace, p0, p0, &["laplace_single_p0_p0"], 1.0),
        (Kernel::Laplace, p0, p1, &["laplace_double_p0_p1"], 1.0),
        (Kernel::Laplace, p1, p1, &["laplace_hypersingular_p1_p1"], -1.0),
        (helmholtz, p0, p0, &["helmholtz_single_p0_p0_re", "helmholtz_single_p0_p0_im"], 1.0),
        (helmholtz, p0, p1, &["helmholtz_double_p0_p1_re", "helmholtz_double_p0_p1_im"], 1.0),
    ];
    let mut fixed = Fixed::new(4);
    (fixed.regular_order, fixed.singular_order) = (12, 16);
    for (kernel, rows, columns, names, sign) in cases {
        // The transposed problem has the derivative on its rows.
        for (options, op) in [
            (Options::fixed(fixed), Op::Plain),
            (Options::tolerance(1e-8), Op::Plain),
            (Options::tolerance(1e-8), Op::Transposed),
        ] {
            let problem = if op == Op::Plain {
                Problem::new(kernel, rows, columns)
            } else {
                Problem::new(kernel, columns, rows)
            };
            let (m, n, parts) = (rows.unknowns(), columns.unknowns(), names.len());
            let identity: Vec<f64> =
                (0..n * n * parts).map(|k| f64::from(k % ((n + 1) * parts) == 0)).collect();
            let (mut product, mut got) = (Product::default(), vec![0.0; m * n * parts]);
            (product.op, product.vectors, product.alpha[0]) = (op, n, sign);
            build(&problem, &options).product(&product, &identity, &mut got).unwrap();
            let largest = got.iter().fold(0.0, |largest, x| x.abs().max(largest));
            for (part, name) in names.iter().enumerate() {
                for (k, exact) in numbers(&data[name]).iter().enumerate() {
                    let miss = (got[(k % n * m + k / n) * parts + part] - exact).abs() / largest;
                    assert!(miss <= 1e-6, "{name}, entry {k}, {options:?}: {miss:e}");
                }
            }
        }
    }
}

/// ∫∫ 1/r over the unit square twice is 4 ln(1 + √2) - 4 (√2 - 1)/3, however the square is cut.
#[test]
fn the_square_has_its_energy_on_slivers_and_hanging_nodes() {
    let exact = (4.0 * 2f64.sqrt().ln_1p() - 4.0 * (2f64.sqrt() - 1.0) / 3.0) / (4.0 * PI);
    let strip = |cells, from: f64, to: f64| {
        Triangles::block(cells, [1.0; 3])
            .part(|p| p[2] == 0.0)
            .mapped(|[x, y, z]| [from + (to - from) * x, y, z])
    };
    let meshes = [
        Triangles::plate(3),
        strip([1, 1, 1], 0.0, 1e-4).joined(strip([1, 1, 1], 1e-4, 1.0)),
        strip([2, 3, 1], 0.0, 0.3).joined(strip([5, 1, 1], 0.3, 0.31)).joined(strip(
            [1, 7, 1],
            0.31,
            1.0,
        )),
    ];
    for (mesh, tolerance) in meshes
        .iter()
        .flat_map(|mesh| [1e-3, 1e-6, 1e-10].map(|tolerance| (mesh.clone().tilted(0.4), tolerance)))
    {
        // Yukawa's kernel hardly differs here, and the trace of this Stokeslet is Laplace's kernel.
        let (p0, p1) = (Space::p0(mesh.mesh()), Space::p1(mesh.mesh()));
        let cases = [
            (Kernel::Laplace, p0),
            (Kernel::Laplace, p1),
            (Kernel::Yukawa(1e-13), p0),
            (Kernel::Stokes(2.0), p1),
        ];
        for (kernel, space) in cases.into_iter().take(if tolerance < 1e-3 { 3 } else { 4 }) {
            let matrix = build(&Problem::new(kernel, space, space), &Options::tolerance(tolerance));
            let n = matrix.matrix().doubles();
            let energy = |c: usize| {
                let x: Vec<f64> =
                    (0..n * space.unknowns()).map(|k| f64::from(k % n == c)).collect();
                apply(&matrix, &x).iter().skip(c).step_by(n).sum::<f64>()
            };
            let miss = ((0..n).map(energy).sum::<f64>() / exact - 1.0).abs();
            assert!(miss <= tolerance, "{} faces, {tolerance}: {miss:e}", mesh.faces.len());
        }
    }
}

/// Two unit squares, a gap h apart, have the energy 4 ∫∫ (1 - x)(1 - y)/(4π √(x² + y² + h²)) between them. They are cut
/// differently, so that edges cross and corners lie over faces.
#[test]
fn close_squares_have_their_mutual_energy() {
    let square = |cells, z: f64| {
        Triangles::block(cells, [1.0; 3]).part(|p| p[2] == 0.0).mapped(|[x, y, _]| [x, y, z])
    };
    for (h, tolerance) in [1e-2, 1e-4, 1e-7]
        .into_iter()
        .flat_map(|h: f64| [1e-4, 1e-9].map(|tolerance| (h, tolerance)))
    {
        // Over y in closed form, and by the trapezoidal rule over ln(x/(1 - x)).
        let line = |x: f64| {
            let a = x.hypot(h);
            (1.0 - x) * ((1.0 / a).asinh() - a.hypot(1.0) + a)
        };
        let node = |k: i32| {
            let x = 1.0 / (1.0 + (-0.1 * f64::from(k)).exp());
            0.1 * x * (1.0 - x) * line(x)
        };
        let exact = (-400..300).map(node).sum::<f64>() / PI;
        let meshes = [square([2, 1, 1], 0.0), square([1, 3, 1], h)].map(|mesh| mesh.tilted(0.4));
        let [rows, columns] = meshes.each_ref().map(|mesh| Space::p1(mesh.mesh()));
        for kernel in [Kernel::Laplace, Kernel::Yukawa(1e-13)] {
            let matrix =
                build(&Problem::new(kernel, rows, columns), &Options::tolerance(tolerance));
            let miss = (apply(&matrix, &vec![1.0; columns.unknowns()]).iter().sum::<f64>() / exact
                - 1.0)
                .abs();
            assert!(miss <= tolerance, "{h}, {tolerance}: {miss:e}");
        }
    }
}

/// The double layer of hat functions, between a square and one that lies over it, beside it, or at its corner. Hat functions
/// as rows take no closed form over a pair, and on one triangle they add up to its constant.
#[test]
fn double_layers_of_hats_across_a_gap_agree_between_two_methods() {
    let square = Triangles::block([1; 3], [1.0; 3]).part(|p| p[2] == 0.0);
    let row = Triangles {
        vertices: vec![[0.0; 3], [1.0, 0.0, 0.0], [1.0, 1.0, 0.0]],
        faces: vec![[0, 1, 2]],
    }
    .tilted(0.4);
    let kernels = [
        Kernel::Laplace,
        Kernel::Helmholtz([0.1, 0.0]),
        Kernel::Helmholtz([0.9, 0.3]),
        Kernel::Yukawa(1.0),
    ];
    for (h, [right, up, turn]) in [1e-1, 1e-3, 1e-6].into_iter().flat_map(|h| {
        [
            [0.0; 3],
            [0.3, 0.2, 0.5],
            [1.0, 0.0, 0.0],
            [1.0, 0.4, 1e-3],
            [1.0, 1.0, 0.0],
            [0.99, 0.0, 1e-6],
            [1.0, 0.4, 1e-5],
        ]
        .map(|place| (h, place))
    }) {
        let (sin, cos) = f64::sin_cos(turn);
        let mesh = square
            .clone()
            .mapped(|[x, y, _]| {
                [right + cos * x - sin * y, up + sin * x + cos * y, h * (1.0 + turn * x)]
            })
            .tilted(0.4);
        let columns = Space::p1(mesh.mesh()).trace(Trace::Normal);
        for kernel in kernels {
            let entries = |rows: Space, tolerance: f64| {
                let matrix =
                    build(&Problem::new(kernel, rows, columns), &Options::tolerance(tolerance));
                let doubles = matrix.matrix().doubles();
                let sums = (0..columns.unknowns()).flat_map(|j| {
                    let mut x = vec![0.0; doubles * columns.unknowns()];
                    x[doubles * j] = 1.0;
                    let y = apply(&matrix, &x);
                    (0..doubles).map(move |part| y[part..].iter().step_by(doubles).sum())
                });
                sums.collect::<Vec<f64>>()
            };
            let exact = entries(Space::p1(row.mesh()), 1e-9);
            for tolerance in [1e-3, 1e-5, 1e-7] {
                let miss = relative(&entries(Space::p0(row.mesh()), tolerance), &exact);
                assert!(
                    miss < 0.5 * tolerance,
                    "{h}, {right}, {up}, {turn}, {tolerance}: {miss:e}"
                );
            }
        }
    }
}

/// The series over edges against quadrature, which a custom kernel takes.
#[test]
fn waves_on_and_near_a_triangle_agree_between_two_methods() {
    struct Wave;
    impl CustomKernel for Wave {
        fn traits(&self) -> KernelTraits {
            let mut traits = KernelTraits::default();
            (traits.complex, traits.wavenumber) = (true, 3.1);
            traits
        }

        fn evaluate(&self, x: &[Point], y: &[Point], values: &mut [f64]) -> i32 {
            for (k, value) in values.chunks_mut(2).enumerate() {
                let r = norm(minus(x[k], y[k]));
                let size = (-0.5 * r).exp() * crate::dense::laplace(x[k], y[k]);
                value.copy_from_slice(&[size * (3.0 * r).cos(), size * (3.0 * r).sin()]);
            }
            0
        }
    }
    let mesh = Triangles {
        vertices: vec![[0.0; 3], [1.0, 0.0, 0.0], [0.3, 0.4, 0.0]],
        faces: vec![[0, 1, 2]],
    };
    let points: Vec<Point> = cloud(60, 1)
        .iter()
        .map(|&[x, y, z]| [0.5 + 0.6 * x, 0.1 + 0.3 * y, 1e-5_f64.copysign(z) + 0.1 * z.powi(5)])
        .collect();
    let (rows, hats) = (Space::points(Coordinates::new(&points)), Space::p1(mesh.mesh()));
    let product = |kernel, rows, columns| {
        apply(
            &build(&Problem::new(kernel, rows, columns), &Options::tolerance(1e-8)),
            &random(6, 2),
        )
    };
    let helmholtz = Kernel::Helmholtz([3.0, 0.5]);
    let [single, double, _] =
        [(rows, hats), (rows, hats.trace(Trace::Normal)), (rows.trace(Trace::Gradient), hats)].map(
            |(rows, columns)| {
                let (edges, polar) = (
                    product(helmholtz, rows, columns),
                    product(Kernel::Custom(&Wave), rows, columns),
                );
                assert!(relative(&edges, &polar) < 1e-8, "{:e}", relative(&edges, &polar));
                polar
            },
        );
    let exact: Vec<f64> = (0..single.len())
        .map(|k| double[k] + if k % 2 == 0 { 2.0 * single[k + 1] } else { -2.0 * single[k - 1] })
        .collect();
    assert!(
        relative(&product(helmholtz, rows, hats.trace(Trace::Combined([0.0, -2.0]))), &exact)
            < 1e-8
    );
}

/// Kelvin's displacement or traction at `d` = x - y, for μ = 1.7 and ν = 0.2.
fn kelvin(d: Point, normal: Option<Point>) -> [[f64; 3]; 3] {
    let (r, nu, pi) = (norm(d), 0.2, PI);
    let e = d.map(|d| d / r);
    let entry = |i: usize, j: usize| match (f64::from(i == j), normal) {
        (one, None) => ((3.0 - 4.0 * nu) * one + e[i] * e[j]) / (16.0 * pi * 1.7 * (1.0 - nu) * r),
        (one, Some(n)) => {
            let odd = (1.0 - 2.0 * nu) * (one * dot(e, n) + n[i] * e[j] - e[i] * n[j]);
            (odd + 3.0 * e[i] * e[j] * dot(e, n)) / (8.0 * pi * (1.0 - nu) * r * r)
        }
    };
    [0, 1, 2].map(|i| [0, 1, 2].map(|j| entry(i, j)))
}

/// The closed forms against Gauss rules on 128 × 128 parts of the triangle.
#[test]
fn kelvins_layers_near_a_triangle_match_a_fine_rule() {
    let mesh = Triangles {
        vertices: vec![[0.0; 3], [1.0, 0.0, 0.0], [0.3, 0.4, 0.0]],
        faces: vec![[0, 1, 2]],
    };
    let near =
        |&[x, y, z]: &Point| [0.5 + 0.6 * x, 0.1 + 0.3 * y, 0.03f64.copysign(z) + 0.1 * z.powi(3)];
    let points = Triangles { vertices: cloud(12, 1).iter().map(near).collect(), faces: vec![] };
    let (mesh, points, normals) =
        (mesh.tilted(0.6), points.tilted(0.6).vertices, points_on_sphere(12, 2));
    let (own, x) = (mesh.measure(0).1, random(9, 3));
    // The unit square, collapsed onto the triangle.
    let (fine, at) = (Triangles::plate(128), |[s, t, _]: Point| [1.0 - s, s * (1.0 - t), s * t]);
    let blend = |shapes: Point, of: &[f64]| {
        [0, 1, 2].map(|k| (0..3).map(|c| shapes[c] * of[3 * c + k]).sum())
    };

    let (plain, hats) = (Space::points(Coordinates::new(&points)), Space::p1(mesh.mesh()));
    let turned = plain.normals(Coordinates::new(&normals)).trace(Trace::Normal);
    for (layer, (rows, columns)) in
        [(plain, hats), (plain, hats.trace(Trace::Normal)), (turned, hats)].into_iter().enumerate()
    {
        let mut exact = vec![0.0; 3 * points.len()];
        for (_, node, weight) in (0..fine.faces.len()).flat_map(|f| fine.nodes(f)) {
            let (y, density): (Point, Point) =
                (blend(at(node), mesh.vertices.as_flattened()), blend(at(node), &x));
            for (p, &point) in points.iter().enumerate() {
                let tensor = match layer {
                    2 => kelvin(minus(y, point), Some(normals[p])),
                    _ => kelvin(minus(point, y), (layer == 1).then_some(own)),
                };
                for (i, j) in (0..9).map(|k| (k / 3, k % 3)) {
                    let entry = if layer == 2 { tensor[j][i] } else { tensor[i][j] };
                    exact[3 * p + i] +=
                        2.0 * node[0] * mesh.measure(0).0 * weight * entry * density[j];
                }
            }
        }
        let kernel = Kernel::Kelvin { shear_modulus: 1.7, poisson_ratio: 0.2 };
        let got =
            apply(&build(&Problem::new(kernel, rows, columns), &Options::tolerance(1e-8)), &x);
        assert!(relative(&got, &exact) < 1e-8, "{layer}: {:e}", relative(&got, &exact));
    }
}

/// On a closed surface both double layers give -1/2 for a constant, on slivers too.
#[test]
fn double_layers_of_constants_are_exact_on_slivers_and_close_faces() {
    let meshes = [Triangles::graded_cube(4, 1000.0), Triangles::block([2, 2, 1], [1.0, 1.0, 1e-3])];
    for (mesh, kernel) in meshes.iter().flat_map(|mesh| {
        [Kernel::Laplace, Kernel::Stokes(1.0)].map(|kernel| (mesh.clone().tilted(0.5), kernel))
    }) {
        let (rows, columns) = (Space::p0(mesh.mesh()), Space::p1(mesh.mesh()).trace(Trace::Normal));
        for tolerance in [1e-3, 1e-7] {
            let matrix =
                build(&Problem::new(kernel, rows, columns), &Options::tolerance(tolerance));
            let constant = &[0.6, -1.0, 0.3][..matrix.matrix().doubles()];
            let exact: Vec<f64> = mesh
                .areas()
                .iter()
                .flat_map(|area| constant.iter().map(move |c| -0.5 * area * c))
                .collect();
            let miss = relative(&apply(&matrix, &constant.repeat(mesh.vertices.len())), &exact);
            assert!(miss <= tolerance, "{} faces, {tolerance}: {miss:e}", mesh.faces.len());
        }
    }
}

/// A box lies just inside another, and is cut differently. Each of its faces sees edges that cross it, and corners above it. By
/// Green's formula, the outer box's double layer of a linear function is the single layer of its flux, less that function.
#[test]
fn greens_formula_holds_on_a_box_just_inside_another() {
    let (outer, slope) = (Triangles::block([2, 3, 1], [1.0; 3]).tilted(0.4), [0.3, -1.1, 0.7]);
    let dirichlet: Vec<f64> = outer.vertices.iter().map(|&x| 2.0 + dot(slope, x)).collect();
    let neumann: Vec<f64> =
        (0..outer.faces.len()).map(|f| dot(slope, outer.measure(f).1)).collect();
    for gap in [1e-2, 1e-4, 1e-7] {
        let inner = Triangles::block([3, 1, 2], [1.0; 3])
            .mapped(|p| p.map(|x| gap + (1.0 - 2.0 * gap) * x))
            .tilted(0.4);
        let means = inner.centroids().into_iter().zip(inner.areas());
        let exact: Vec<f64> = means.map(|(x, area)| area * (2.0 + dot(slope, x))).collect();
        for tolerance in [1e-2, 1e-4, 1e-7, 1e-10] {
            let layer = |columns, density| {
                let problem = Problem::new(Kernel::Laplace, Space::p0(inner.mesh()), columns);
                apply(&build(&problem, &Options::tolerance(tolerance)), density)
            };
            let single = layer(Space::p0(outer.mesh()), &neumann);
            let double = layer(Space::p1(outer.mesh()).trace(Trace::Normal), &dirichlet);
            let got: Vec<f64> = single.iter().zip(double).map(|(v, k)| v - k).collect();
            let miss = relative(&got, &exact);
            assert!(miss <= tolerance, "{gap}, {tolerance}: {miss:e}");
        }
    }
}

/// Five digits split the kernel in three, and eight do not. Each column counts alike, so no large entry hides another.
#[test]
fn close_pairs_to_five_digits_match_those_to_eight() {
    let bent =
        Triangles::graded_cube(3, 100.0).mapped(|[x, y, z]| [x, y + 0.2 * z * z, z + 0.3 * x * y]);
    let meshes = [(bent, 1.0), (Triangles::block([2, 2, 1], [1.0, 1.0, 1e-3]).tilted(0.5), 1e-9)];
    let (value, normal) = (Trace::Value, Trace::Normal);
    for (mesh, size) in meshes {
        let mesh = mesh.mapped(|point| point.map(|x| size * x));
        let (wave, damped) =
            (Kernel::Helmholtz([1.2 / size, 0.0]), Kernel::Helmholtz([1.0 / size, 0.5 / size]));
        for (k, (kernel, rows, columns)) in [
            (Kernel::Laplace, value, normal),
            (Kernel::Laplace, normal, value),
            (wave, value, value),
            (wave, value, Trace::Combined([0.3 / size, -2.0 / size])),
            (damped, normal, value),
            (Kernel::Yukawa(1.5 / size), value, value),
            (Kernel::Yukawa(1.0 / size), value, normal),
        ]
        .into_iter()
        .enumerate()
        {
            let space = Space::p0(mesh.mesh());
            let problem = Problem::new(kernel, space.trace(rows), space.trace(columns));
            let [exact, got] = [1e-8, 5e-5].map(|t| build(&problem, &Options::tolerance(t)));
            let (doubles, mut misses) = (got.matrix().doubles(), Vec::new());
            for j in 0..mesh.faces.len() {
                let mut x = vec![0.0; doubles * mesh.faces.len()];
                x[doubles * j] = 1.0;
                misses.push(relative(&apply(&got, &x), &apply(&exact, &x)));
            }
            let miss = length(&misses) / (misses.len() as f64).sqrt();
            assert!(miss < 0.5 * 5e-5, "size {size}, operator {k}: {miss:e}");
        }
    }
}

/// Pairs in one plane are left out. A slight bend, or a short normal, must not pass for that.
#[test]
fn double_layers_vanish_on_a_plane_and_not_beside_it() {
    let square = Triangles {
        vertices: vec![[0.0; 3], [1.0, 0.0, 0.0], [1.0, 1.0, 0.0], [0.0, 1.0, 0.0]],
        faces: vec![[0, 1, 2], [0, 2, 3]],
    };
    for (height, length) in [(0.0, 1.0), (1e-6, 1.0), (1e-6, 1e-20), (1e-6, 1e20)] {
        let (points, normals) = ([[0.5, -1.0, height]], [[0.0, 0.0, length]]);
        let rows = Space::points(Coordinates::new(&points))
            .normals(Coordinates::new(&normals))
            .trace(Trace::Normal);
        let problem = Problem::new(Kernel::Laplace, rows, Space::p0(square.mesh()));
        let got = apply(&build(&problem, &Options::tolerance(1e-4)), &[1.0; 2])[0];
        // To first order in the height, the solid angle is that times the integral of 1/r³.
        let cubes = 2.0 * (1.25f64.sqrt() / 0.5 - 4.25f64.sqrt() / 1.0);
        let exact = -length * height * cubes / (4.0 * PI);
        assert!((got - exact).abs() <= 1e-4 * exact.abs(), "{height}, {length}: {got} {exact}");
    }
}

/// The double layer of a constant is -1 inside a body, so it measures what the other has there.
#[test]
fn the_double_layer_is_exact_on_bodies_that_cut_or_touch_each_other() {
    let shared = 2.0 * 0.6 * 0.7 + 2.0 * 0.6 * 0.9 + 2.0 * 0.7 * 0.9;
    for (shift, inside) in
        [([0.4, 0.3, 0.1], shared), ([1.0, 0.3, 0.1], 0.7 * 0.9), ([1.0 + 1e-6, 0.3, 0.1], 0.0)]
    {
        let other =
            Triangles::block([1, 2, 1], [1.0; 3]).mapped(|p| [0, 1, 2].map(|a| p[a] + shift[a]));
        let mesh = Triangles::block([1; 3], [1.0; 3]).joined(other).tilted(0.3);
        let (rows, columns) = (Space::p0(mesh.mesh()), Space::p0(mesh.mesh()).trace(Trace::Normal));
        for tolerance in [1e-3, 1e-7] {
            let matrix = build(
                &Problem::new(Kernel::Laplace, rows, columns),
                &Options::tolerance(tolerance),
            );
            let sum: f64 = apply(&matrix, &vec![1.0; mesh.faces.len()]).iter().sum();
            let miss = (sum / (-6.0 - inside) - 1.0).abs();
            assert!(miss <= tolerance, "{shift:?}, {tolerance}: {miss:e}");
        }
    }
}

/// Green's formula gives a linear function and its gradient exactly, at any distance.
#[test]
fn potentials_and_gradients_are_accurate_up_to_the_surface() {
    let mesh = Triangles::cuboid(8).tilted(0.3);
    let slope = [0.3, -1.1, 0.7];
    let dirichlet: Vec<f64> = mesh.vertices.iter().map(|&x| 2.0 + dot(slope, x)).collect();
    let neumann: Vec<f64> = (0..mesh.faces.len()).map(|f| dot(slope, mesh.measure(f).1)).collect();
    let targets = [mesh.centroids(), mesh.vertices.clone()].concat();
    let points: Vec<Point> = targets
        .iter()
        .enumerate()
        .map(|(k, x)| x.map(|x| x * (1.0 - 0.1f64.powi(1 + k as i32 % 4))))
        .collect();
    let values: Vec<f64> = points.iter().map(|&x| 2.0 + dot(slope, x)).collect();
    // Each layer's gradient is far larger near the surface than their difference.
    for (trace, exact, bound) in
        [(Trace::Value, values, 1e-7), (Trace::Gradient, slope.repeat(points.len()), 1e-5)]
    {
        let rows = Space::points(Coordinates::new(&points)).trace(trace);
        let layer = |columns, density| {
            apply(
                &build(&Problem::new(Kernel::Laplace, rows, columns), &Options::tolerance(1e-7)),
                density,
            )
        };
        let (single, double) = (
            layer(Space::p0(mesh.mesh()), &neumann),
            layer(Space::p1(mesh.mesh()).trace(Trace::Normal), &dirichlet),
        );
        let got: Vec<f64> =
            single.iter().zip(double).map(|(single, double)| single - double).collect();
        assert!(relative(&got, &exact) < bound, "{trace:?}: {:e}", relative(&got, &exact));
    }
}
