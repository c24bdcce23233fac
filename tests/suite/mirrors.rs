//! A mirrored part of a model equals the whole.

use crate::common::*;
use crate::deep;
use ti_h2::*;

fn mirror(normal: Point, coefficient: [f64; 2]) -> Mirror {
    Mirror { normal, offset: 0.0, coefficient }
}

#[test]
fn a_quarter_with_two_mirrors_equals_the_whole_sphere() {
    let quarter = Triangles::sphere(6).part(|p| p[0] > 0.0 && p[2] > 0.0);
    let image = |axis: usize, mesh: &Triangles| {
        let mut image =
            mesh.clone().mapped(|p| std::array::from_fn(|a| if a == axis { -p[a] } else { p[a] }));
        image.faces.iter_mut().for_each(|face| face.swap(0, 1));
        mesh.clone().joined(image)
    };
    let whole = image(2, &image(0, &quarter));
    let kelvin = Kernel::Kelvin { shear_modulus: 1.0, poisson_ratio: 0.25 };
    for (kernel, trace, second) in [
        (Kernel::Laplace, Trace::Value, [1.0, 0.0]),
        (Kernel::Helmholtz([2.0, 0.0]), Trace::Normal, [0.3, 0.6]),
        (kelvin, Trace::Value, [1.0, 0.0]),
    ] {
        let (rows, mirrors) = (
            Space::p0(quarter.mesh()),
            [mirror([2.0, 0.0, 0.0], [-1.0, 0.0]), mirror([0.0, 0.0, 1.0], second)],
        );
        let mut problem = Problem::new(kernel, rows, rows.trace(trace));
        problem.mirrors = &mirrors;
        let mirrored = build(&problem, &deep(1e-3));
        let n = mirrored.matrix().doubles();
        let x = random(n * quarter.faces.len(), 1);
        let turned = |x: &[f64], axis: usize, [a, b]: [f64; 2]| -> Vec<f64> {
            let value = |k: usize| match n {
                2 => a * x[k] + b * if k.is_multiple_of(2) { -x[k + 1] } else { x[k - 1] },
                _ => a * x[k] * if n == 3 && k % 3 == axis { -1.0 } else { 1.0 },
            };
            x.iter().copied().chain((0..x.len()).map(value)).collect()
        };
        let all = turned(&turned(&x, 0, [-1.0, 0.0]), 2, second);
        let exact = apply(
            &build(
                &Problem::new(kernel, rows, Space::p0(whole.mesh()).trace(trace)),
                &Options::tolerance(1e-5),
            ),
            &all,
        );
        let (y, mut back, mut product) = (apply(&mirrored, &x), x.clone(), Product::default());
        assert!(relative(&y, &exact) < 1e-3, "{}", relative(&y, &exact));
        assert!(
            (mirrored.estimate_error(Some(&x), usize::MAX).unwrap() - relative(&y, &exact)).abs()
                < 2e-5
        );

        product.op = Op::Adjoint;
        mirrored.product(&product, &y, &mut back).unwrap();
        let ratio = x.iter().zip(&back).map(|(x, b)| x * b).sum::<f64>() / length(&y).powi(2);
        assert!((ratio - 1.0).abs() < 1e-12, "{n} doubles: {ratio}");
        let unit: Vec<f64> = (0..x.len()).map(|k| f64::from(k == 0)).collect();
        mirrored.diagonal(&mut back).unwrap();
        assert!(
            (back[0] - apply(&mirrored, &unit)[0]).abs() < 1e-3 * length(&apply(&mirrored, &unit))
        );
    }
}

#[test]
fn a_hemisphere_on_a_mirror_has_half_the_charge() {
    let charge = |mesh: &Triangles, mirrors: &[Mirror]| {
        let (space, mut density) = (Space::p0(mesh.mesh()), mesh.areas());
        let mut problem = Problem::new(Kernel::Laplace, space, space);
        problem.mirrors = mirrors;
        build(&problem, &deep(1e-5))
            .solve(&Solver::default(), &mesh.areas(), &mut density)
            .unwrap();
        density.iter().zip(mesh.areas()).map(|(q, area)| q * area).sum::<f64>()
    };
    // A plane that lines up with no axis.
    let normal =
        Triangles { vertices: vec![[0.0, 0.0, 1.0]], faces: vec![] }.tilted(0.6).vertices[0];
    let half = charge(
        &Triangles::sphere(10).part(|p| p[2] > 0.0).tilted(0.6),
        &[mirror(normal, [1.0, 0.0])],
    );
    assert!((2.0 * half / charge(&Triangles::sphere(10), &[]) - 1.0).abs() < 1e-5);
}
