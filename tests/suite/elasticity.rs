//! Stresses, pressures and the traction of a double layer.

use crate::common::direct::{Node, entry};
use crate::common::*;
use crate::deep;
use num_complex::Complex64 as Complex;
use std::f64::consts::PI;
use ti_h2::*;

const MU: f64 = 2.0;
const NU: f64 = 0.3;
const KELVIN: Kernel = Kernel::Kelvin { shear_modulus: MU, poisson_ratio: NU };
const VOIGT: [(usize, usize); 6] = [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)];

/// Hooke's law on differences of a `displacement`, with this step.
fn hooke(displacement: impl Fn(Point) -> Point, x: Point, step: f64) -> [[f64; 3]; 3] {
    let slope = |a: usize| {
        let at =
            |steps: f64| displacement([0, 1, 2].map(|b| x[b] + steps * step * f64::from(a == b)));
        let [near, far] = [1.0, 2.0].map(|steps| minus(at(steps), at(-steps)));
        [0, 1, 2].map(|i| (8.0 * near[i] - far[i]) / (12.0 * step))
    };
    let g = [0, 1, 2].map(slope);
    let swelling = 2.0 * MU * NU / (1.0 - 2.0 * NU) * (g[0][0] + g[1][1] + g[2][2]);
    [0, 1, 2].map(|i| [0, 1, 2].map(|j| MU * (g[i][j] + g[j][i]) + f64::from(i == j) * swelling))
}

fn readings(stress: [[f64; 3]; 3], trace: Trace, normal: Point) -> Vec<f64> {
    match trace {
        Trace::Stress => VOIGT.map(|(i, j)| stress[i][j]).to_vec(),
        Trace::Pressure => vec![-(stress[0][0] + stress[1][1] + stress[2][2]) / 3.0],
        _ => stress.map(|row| dot(row, normal)).to_vec(),
    }
}

#[test]
#[ignore = "slow: `make test-slow`"]
fn stresses_at_points_follow_hookes_law() {
    // A long cloud, so that few offsets give it a far field.
    let long = |seed: u64| -> Vec<Point> {
        cloud(300, seed).iter().map(|&[x, y, z]| [12.0 * x, 0.4 * y, 0.4 * z]).collect()
    };
    let (targets, sources, normals, q) =
        (long(1), long(2), points_on_sphere(300, 3), random(900, 4));
    let [rows, columns] = [&targets, &sources]
        .map(|points| Space::points(Coordinates::new(points)).normals(Coordinates::new(&normals)));
    for (source, factors) in [
        (Trace::Value, [Complex::ONE, Complex::ZERO]),
        (Trace::Normal, [Complex::ZERO, Complex::ONE]),
    ] {
        let displacement = |x: Point| {
            let part = |j: usize, i: usize| {
                let g = entry(
                    KELVIN,
                    false,
                    &Node::value(x),
                    &Node { normal: normals[j], factors, ..Node::value(sources[j]) },
                );
                dot(g[i].map(|z| z.re), q.as_chunks().0[j])
            };
            [0, 1, 2].map(|i| (0..sources.len()).map(|j| part(j, i)).sum())
        };
        let stresses: Vec<_> = targets.iter().map(|&x| hooke(displacement, x, 1e-4)).collect();
        for trace in [Trace::Stress, Trace::Pressure, Trace::Normal] {
            let exact: Vec<f64> = stresses
                .iter()
                .zip(&normals)
                .flat_map(|(&stress, &n)| readings(stress, trace, n))
                .collect();
            let matrix =
                build(&Problem::new(KELVIN, rows.trace(trace), columns.trace(source)), &deep(1e-4));
            assert!(
                matrix.matrix().stats().far_blocks > 0 && matrix.matrix().column_doubles() == 3
            );
            assert!(relative(&apply(&matrix, &q), &exact) < 1e-4, "{trace:?} of {source:?}");
        }
    }
}

/// Somigliana's identity for u = A x, whose stress is constant: V t - K u gives it inside, and zero outside.
#[test]
fn a_uniform_strain_has_its_stress_inside_and_none_outside() {
    let mesh = Triangles::block([3, 2, 2], [1.0; 3]).tilted(0.4);
    let field =
        |x: Point| [[0.3, 1.0, -0.4], [0.2, -0.5, 0.7], [0.9, 0.1, 0.6]].map(|row| dot(row, x));
    let stress = hooke(field, [0.0; 3], 1.0);
    let places = [
        [0.4, 0.5, 0.6],
        [0.31, 0.999, 0.47],
        [0.999, 0.001, 0.3],
        [0.3, 0.6, 1.001],
        [2.0, 0.5, 0.0],
    ];
    let points = Triangles { vertices: places.to_vec(), faces: vec![] }.tilted(0.4).vertices;
    let tractions: Vec<f64> = (0..mesh.faces.len())
        .flat_map(|f| readings(stress, Trace::Normal, mesh.measure(f).1))
        .collect();
    let values: Vec<f64> = mesh.vertices.iter().flat_map(|&v| field(v)).collect();
    for trace in [Trace::Stress, Trace::Pressure] {
        let rows = Space::points(Coordinates::new(&points)).trace(trace);
        let layer = |columns, x: &[f64]| {
            apply(&build(&Problem::new(KELVIN, rows, columns), &Options::tolerance(1e-8)), x)
        };
        let (single, double) = (
            layer(Space::p0(mesh.mesh()), &tractions),
            layer(Space::p1(mesh.mesh()).trace(Trace::Normal), &values),
        );
        let got: Vec<f64> = single.iter().zip(double).map(|(v, k)| v - k).collect();
        let exact: Vec<f64> = (0..5)
            .flat_map(|k| {
                readings(stress.map(|row| row.map(|s| s * f64::from(k < 3))), trace, [0.0; 3])
            })
            .collect();
        assert!(relative(&got, &exact) < 1e-6, "{trace:?}: {:e}", relative(&got, &exact));
    }
}

/// The stress of constant jumps, close to them, against differences of the double layer's displacement.
#[test]
fn the_stress_of_a_dislocation_follows_from_its_displacement() {
    let mesh = Triangles::sphere(2).part(|p| p[2] > 0.0);
    let (columns, jumps) =
        (Space::p0(mesh.mesh()).trace(Trace::Normal), random(3 * mesh.faces.len(), 1));
    let field = |x: Point, trace: Trace| {
        let at = [x];
        apply(
            &build(
                &Problem::new(KELVIN, Space::points(Coordinates::new(&at)).trace(trace), columns),
                &Options::tolerance(1e-11),
            ),
            &jumps,
        )
    };
    // The last lies on the line of an edge.
    let [a, b, _] = mesh.corners(3);
    for x in [
        [0.3, 0.2, 0.8],
        [0.0, 0.0, 1.05],
        [1.2, 0.1, 0.0],
        [0, 1, 2].map(|k| 1.3 * a[k] - 0.3 * b[k]),
    ] {
        let exact = readings(
            hooke(|x| field(x, Trace::Value).try_into().unwrap(), x, 2e-4),
            Trace::Stress,
            [0.0; 3],
        );
        assert!(relative(&field(x, Trace::Stress), &exact) < 1e-6, "{x:?}");
    }
}

#[test]
fn a_translating_sphere_has_stokes_pressure() {
    let (mesh, points) = (Triangles::sphere(12), [[0.0, 0.0, 1.5], [1.0, -2.0, 1.0]]);
    // At unit speed along z, it pushes the fluid evenly with 3μ/2.
    let forces = [0.0, 0.0, 1.5 * MU].repeat(mesh.faces.len());
    let rows = Space::points(Coordinates::new(&points)).trace(Trace::Pressure);
    let got = apply(
        &build(
            &Problem::new(Kernel::Stokes(MU), rows, Space::p0(mesh.mesh())),
            &Options::tolerance(1e-5),
        ),
        &forces,
    );
    assert!(relative(&got, &points.map(|x| 1.5 * MU * x[2] / norm(x).powi(3))) < 1e-2);
}

/// Under a pressure p a crack of radius 1 opens by 4 (1 - ν) p √(1 - r²)/(πμ). Constant elements converge
/// like their width, so two meshes are extrapolated.
#[test]
fn a_penny_shaped_crack_opens_by_its_closed_form() {
    let [coarse, fine] = [8, 16].map(|m| {
        let disc = Triangles::disc(m).tilted(0.5);
        let normal = disc.measure(0).1;
        let problem = Problem::new(
            KELVIN,
            Space::centroids(disc.mesh()).trace(Trace::Normal),
            Space::p0(disc.mesh()).trace(Trace::Normal),
        );
        let (load, mut jump) =
            (normal.map(|n| -n).repeat(disc.faces.len()), vec![0.0; 3 * disc.faces.len()]);
        build(&problem, &Options::tolerance(1e-4))
            .solve(&Solver::default(), &load, &mut jump)
            .unwrap();
        let openings: Vec<f64> = jump.as_chunks().0.iter().map(|&jump| dot(jump, normal)).collect();
        let volume: f64 = openings.iter().zip(disc.areas()).map(|(w, area)| w * area).sum();
        let widest = 4.0 * (1.0 - NU) / (PI * MU);
        [
            openings.iter().fold(0.0, |most, w| w.max(most)) / widest,
            volume / (2.0 / 3.0 * PI * widest),
        ]
    });
    for (coarse, fine) in coarse.into_iter().zip(fine) {
        assert!(
            (fine - 1.0).abs() < 0.05 && (2.0 * fine - coarse - 1.0).abs() < 0.01,
            "{coarse} {fine}"
        );
    }
}
