//! Faces of many decay lengths, against closed forms.

use crate::common::*;
use std::f64::consts::PI;
use ti_h2::*;

/// Far above 1/width, the unit square's energy is 1/(2λ) - 2/(πλ²) + 1/(πλ³), up to e^-λ.
#[test]
fn the_square_has_its_screened_energy_on_faces_of_many_decay_lengths() {
    let meshes =
        [Triangles::plate(3), Triangles::block([12, 1, 1], [1.0; 3]).part(|p| p[2] == 0.0)];
    for (mesh, decay) in
        meshes.iter().flat_map(|mesh| [30.0, 200.0, 1e4].map(|decay: f64| (mesh, decay)))
    {
        let exact = 0.5 / decay - (2.0 - 1.0 / decay) / (PI * decay * decay);
        for tolerance in [1e-3, 1e-7] {
            let space = Space::p0(mesh.mesh());
            let matrix = build(
                &Problem::new(Kernel::Yukawa(decay), space, space),
                &Options::tolerance(tolerance),
            );
            let miss = (apply(&matrix, &vec![1.0; mesh.faces.len()]).iter().sum::<f64>() / exact
                - 1.0)
                .abs();
            assert!(
                miss <= tolerance,
                "{} faces, {decay}, {tolerance}: {miss:e}",
                mesh.faces.len()
            );
        }
    }
}

/// Far above 1/width, the energy of two densities on the unit square is a polynomial in 1/λ, up to e^(-λ/2). They vary with x
/// alone, and the even part of their correlation is a polynomial in the shift.
#[test]
fn steps_and_ramps_on_the_square_have_their_screened_energies() {
    let meshes =
        [Triangles::plate(4), Triangles::block([12, 1, 1], [1.0; 3]).part(|p| p[2] == 0.0)];
    for (mesh, decay) in
        meshes.iter().flat_map(|mesh| [50.0, 300.0, 1e4].map(|decay: f64| (mesh, decay)))
    {
        // 4π times the integrals over the plane of the kernel times |x|ⁿ (1 - |y|).
        let parts = [[2.0 * PI, 4.0], [4.0, 4.0], [2.0 * PI, 8.0], [16.0, 24.0]];
        let moment = |n: usize| (parts[n][0] - parts[n][1] / decay) / decay.powi(n as i32 + 1);
        let (p0, p1, ones) =
            (Space::p0(mesh.mesh()), Space::p1(mesh.mesh()), vec![1.0; mesh.faces.len()]);
        let half: Vec<f64> = mesh.centroids().iter().map(|at| f64::from(at[0] < 0.5)).collect();
        let ramp: Vec<f64> = mesh.vertices.iter().map(|at| at[0]).collect();
        for (rows, columns, [u, v], exact) in [
            (p0, p0, [&ones, &ones], moment(0) - moment(1)),
            (p0, p1, [&half, &ramp], moment(0) / 8.0 + moment(2) / 4.0),
            (p1, p0, [&ramp, &half], moment(0) / 8.0 + moment(2) / 4.0),
            (p1, p1, [&ramp, &ramp], moment(0) / 3.0 - moment(1) / 2.0 + moment(3) / 6.0),
        ] {
            for tolerance in [1e-3, 1e-7] {
                let problem = Problem::new(Kernel::Yukawa(decay), rows, columns);
                let y = apply(&build(&problem, &Options::tolerance(tolerance)), v);
                let energy: f64 = u.iter().zip(y).map(|(u, y)| u * y).sum();
                let miss = (4.0 * PI * energy / exact - 1.0).abs();
                assert!(
                    miss <= tolerance,
                    "{} by {}, {decay}, {tolerance}: {miss:e}",
                    u.len(),
                    v.len()
                );
            }
        }
    }
}

/// By Green's identity, the double layer of 1 on a box has the integral 2 (a + b + c)/z + 12/(πz²), if its sides are many decay
/// lengths. All of that comes from the elements that meet at its edges.
#[test]
fn the_double_layer_on_a_box_has_its_screened_sum() {
    let sides = [1.0, 0.7, 0.1];
    let mesh = Triangles::block([2, 1, 2], sides).tilted(0.4);
    let (p0, p1) =
        ((Space::p0(mesh.mesh()), mesh.faces.len()), (Space::p1(mesh.mesh()), mesh.vertices.len()));
    for (kernel, [re, im]) in [
        (Kernel::Yukawa(250.0), [-250.0, 0.0]),
        (Kernel::Yukawa(1e4), [-1e4, 0.0]),
        (Kernel::Helmholtz([30.0, 250.0]), [-250.0, 30.0]),
    ] {
        let square = re * re + im * im;
        let (x, y, edges) = (re / square, -im / square, 2.0 * sides.iter().sum::<f64>());
        let exact = [edges * x + 12.0 / PI * (x * x - y * y), edges * y + 24.0 / PI * x * y];
        for ((rows, _), (columns, count), tolerance) in
            [(p0, p0, 1e-4), (p0, p0, 1e-8), (p0, p1, 1e-6), (p1, p1, 1e-4)]
        {
            let problem = Problem::new(kernel, rows, columns.trace(Trace::Normal));
            let matrix = build(&problem, &Options::tolerance(tolerance));
            let n = matrix.matrix().doubles();
            let y = apply(&matrix, &[1.0, 0.0][..n].repeat(count));
            let sum: Vec<f64> = (0..n).map(|part| y[part..].iter().step_by(n).sum()).collect();
            let miss = relative(&sum, &exact[..n]);
            assert!(miss <= tolerance, "{re}, {im}, {count}, {tolerance}: {miss:e}");
        }
    }
}

/// At a height h over a plane, many decay lengths from its rim, the layers of a linear density f are -f e^(zh)/(2z) and f e^(zh)/2.
/// The rows are a small sheet there, across edges and a corner of the plane's triangles.
#[test]
fn layers_over_faces_of_many_decay_lengths_are_those_of_a_plane() {
    let sheet = |cells| Triangles::block(cells, [1.0; 3]).part(|p| p[2] == 0.0);
    let (plane, density) = (sheet([2, 2, 1]), |[x, y, _]: Point| 1.0 + 2.0 * x - y);
    let x: Vec<f64> = plane.vertices.iter().map(|&vertex| density(vertex)).collect();
    for (h, tolerance) in [(1e-6, 1e-4), (2e-3, 1e-4), (1e-3, 1e-8)] {
        let rows = sheet([1, 1, 1])
            .mapped(|[x, y, _]| [0.31 + 0.4 * x, 0.37 + 0.3 * y, h * plane.measure(0).1[2]]);
        for (kernel, [re, im]) in [
            (Kernel::Yukawa(300.0), [-300.0, 0.0]),
            (Kernel::Helmholtz([120.0, 150.0]), [-150.0, 120.0]),
        ] {
            let (size, (sin, cos)) = (0.5 * f64::exp(re * h), f64::sin_cos(im * h));
            let square = re * re + im * im;
            let single = [-(cos * re + sin * im) / square, (cos * im - sin * re) / square];
            for (trace, layer) in [(Trace::Value, single), (Trace::Normal, [cos, sin])] {
                let problem = Problem::new(
                    kernel,
                    Space::p0(rows.mesh()),
                    Space::p1(plane.mesh()).trace(trace),
                );
                let matrix = build(&problem, &Options::tolerance(tolerance));
                let n = matrix.matrix().doubles();
                let given: Vec<f64> =
                    x.iter().flat_map(|&x| [x, 0.0].into_iter().take(n)).collect();
                let means = rows
                    .centroids()
                    .into_iter()
                    .zip(rows.areas())
                    .map(|(at, area)| size * area * density(at));
                let exact: Vec<f64> = means
                    .flat_map(|mean| layer.map(|part| part * mean).into_iter().take(n))
                    .collect();
                let miss = relative(&apply(&matrix, &given), &exact);
                assert!(miss <= tolerance, "{h}, {tolerance}, {re}, {layer:?}: {miss:e}");
            }
        }
    }
}

/// Within each of two flat sheets of one mesh the double layer is zero, so it is only what has decayed across their gap. That is
/// the block between two spaces, which is taken to five more digits.
#[test]
fn a_double_layer_between_flat_sheets_of_one_mesh_keeps_its_digits() {
    let lower = Triangles::plate(6);
    for (decay, gap) in [(12.0, 0.5), (12.0, 1.5), (40.0, 0.4)] {
        let upper = lower.clone().mapped(|[x, y, z]| [x + 0.013, y, z + gap]);
        let (both, n) = (lower.clone().joined(upper.clone()), lower.faces.len());
        let x = random(2 * n, 5);
        for collocated in [false, true] {
            let product = |to: &Triangles, from: &Triangles, x: &[f64], tolerance: f64| {
                let columns = Space::p0(from.mesh()).trace(Trace::Normal);
                let rows =
                    if collocated { Space::centroids(to.mesh()) } else { Space::p0(to.mesh()) };
                let problem = Problem::new(Kernel::Yukawa(decay), rows, columns);
                apply(&build(&problem, &Options::tolerance(tolerance)), x)
            };
            let exact =
                [product(&lower, &upper, &x[n..], 1e-9), product(&upper, &lower, &x[..n], 1e-9)];
            let miss = relative(&product(&both, &both, &x, 1e-4), &exact.concat());
            assert!(miss <= 1e-4, "{decay}, {gap}, {collocated}: {miss:e}");
        }
    }
}

/// A parallelogram rises from a height h over a plane, far from its rim, with these slopes along its sides. Only the strip or the
/// corner within a few decay lengths sees the plane, and that may lie many decay lengths away.
#[test]
fn a_sheet_that_rises_from_a_plane_has_its_screened_layers() {
    let sheet = || Triangles::block([1; 3], [1.0; 3]).part(|p| p[2] == 0.0);
    let up = sheet().measure(0).1[2];
    let plane = sheet().mapped(|[x, y, _]| [9.0 * x - 7.0, 9.0 * y - 2.0, 0.0]).tilted(0.4);
    for (decay, h, [a, b]) in [
        (30.0, 1e-3, [1e-12, 1.0]),
        (300.0, 0.0, [1e-12, 1.0]),
        (300.0, 1e-4, [1e-12, 0.3]),
        (1e3, 2e-3, [1e-12, 2.0]),
        (1e3, 9e-3, [0.02, 0.01]),
        (2e3, 2e-5, [0.12, 1.0]),
    ] {
        let rising = sheet()
            .mapped(|[x, y, _]| [0.1 * x, 0.1 * y, up * (h + 0.1 * (a * x + b * y))])
            .tilted(0.4);
        let strip = |slope: f64| -f64::exp_m1(-0.1 * decay * slope) / (decay * slope);
        let double =
            0.5 * (1.0 + a * a + b * b).sqrt() * f64::exp(-decay * h) * strip(a) * strip(b);
        for (trace, exact) in [(Trace::Value, double / decay), (Trace::Normal, double)] {
            let (rows, columns) = (Space::p0(rising.mesh()), Space::p0(plane.mesh()).trace(trace));
            for tolerance in [1e-4, 1e-8] {
                let problem = Problem::new(Kernel::Yukawa(decay), rows, columns);
                let y = apply(&build(&problem, &Options::tolerance(tolerance)), &[1.0; 2]);
                let miss = ((y[0] + y[1]) / exact - 1.0).abs();
                assert!(miss <= tolerance, "{decay}, {h}, {a}, {trace:?}, {tolerance}: {miss:e}");
            }
        }
    }
}

/// A double layer is zero in a plane, so on two plates in one mesh all its entries have decayed.
#[test]
fn the_double_layer_between_two_plates_has_its_screened_value() {
    for (lengths, tolerance) in [(0.1, 1e-8), (6.0, 1e-4), (14.0, 1e-4), (30.0, 1e-6)] {
        let small =
            Triangles::plate(1).mapped(|[x, y, _]| [0.3 + 0.3 * x, 0.4 + 0.3 * y, lengths / 1e3]);
        let (mesh, up) =
            (small.joined(Triangles::plate(2)).tilted(0.4), Triangles::plate(2).measure(0).1[2]);
        let (rows, columns) = (Space::p0(mesh.mesh()), Space::p0(mesh.mesh()).trace(Trace::Normal));
        let matrix = build(
            &Problem::new(Kernel::Yukawa(1e3), rows, columns),
            &Options::tolerance(tolerance),
        );
        let exact = [0.5 * up * 0.045 * f64::exp(-lengths); 2];
        let miss = relative(&apply(&matrix, &[1.0; 10])[..2], &exact);
        assert!(miss <= tolerance, "{lengths}: {miss:e}");
    }
}

/// A strip begins 19 decay lengths from a plate, and leads away from it. Its hat functions lose seven digits to its thinness.
#[test]
fn a_sliver_far_from_a_plate_keeps_its_digits() {
    let plate =
        Triangles::plate(1).mapped(|[x, y, _]| [0.5 * x - 0.4, 0.4 * y - 0.3, 0.0]).tilted(0.4);
    let strip = Triangles::plate(1)
        .mapped(|[x, y, _]| [-0.283 - 0.0003 * x - 0.35 * y, 0.23 - 0.0001 * x + 0.94 * y, 0.042])
        .tilted(0.4);
    let (rows, columns) = (Space::p0(plate.mesh()).trace(Trace::Normal), Space::p1(strip.mesh()));
    let product = |tolerance: f64| {
        let problem = Problem::new(Kernel::Yukawa(140.0), rows, columns);
        apply(&build(&problem, &Options::tolerance(tolerance)), &[1.0, -2.0, 3.0, 1.0])
    };
    // So tight a tolerance resolves the decay.
    let exact = product(1e-9);
    for tolerance in [1e-2, 1e-3] {
        assert!(relative(&product(tolerance), &exact) <= tolerance, "{tolerance}");
    }
}

/// Rules that must resolve a decay would take hours on these faces.
#[test]
fn faces_that_lie_far_apart_and_span_many_decay_lengths_are_refused() {
    let meshes = [0.0, 0.1].map(|z| Triangles::plate(1).mapped(|[x, y, _]| [x, y, z]));
    let [rows, columns] = meshes.each_ref().map(|mesh| Space::p0(mesh.mesh()));
    let problem = Problem::new(Kernel::Yukawa(1e3), rows, columns);
    let error =
        OwnedMatrix::new(&problem, &Options::tolerance(1e-4), Threads::new(1).unwrap(), None)
            .err()
            .unwrap();
    assert!(error.to_string().contains("100 decay lengths apart"), "{error}");
}
