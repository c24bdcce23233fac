//! Sums of 1/r over random points, as point codes are compared.

use super::*;
use ti_h2::Coordinates;

/// `n` points of a shape, from uniform numbers.
fn cloud(shape: &str, n: usize) -> Vec<[f64; 3]> {
    let numbers = random(3 * n, 7);
    let point = |&[a, b, c]: &[f64; 3]| {
        let ((sin, cos), ring) = ((std::f64::consts::PI * a).sin_cos(), (1.0 - b * b).sqrt());
        let radius = match shape {
            "cube" => return [a, b, c],
            "sphere" => 1.0,
            // Plummer's cluster, without its outermost thousandth.
            _ => ((0.999 * c.abs()).powf(-2.0 / 3.0) - 1.0).powf(-0.5),
        };
        [ring * cos, ring * sin, b].map(|x| radius * x)
    };
    numbers.as_chunks().0.iter().map(point).collect()
}

pub fn sums() {
    let large =
        ["sphere", "cube"].into_iter().flat_map(|s| [7e-3, 5e-6, 3e-9].map(|t| (s, 1_000_000, t)));
    for (shape, n, tolerance) in large.chain([("cluster", 100_000, 3e-6)]) {
        let (cloud, x) = (cloud(shape, n), random(n, 8));
        let potential = |p: &[f64; 3]| {
            let distances =
                cloud.iter().map(|q| (0..3).map(|a| (p[a] - q[a]).powi(2)).sum::<f64>().sqrt());
            let terms = distances.zip(&x).filter(|term| term.0 > 0.0).map(|(r, x)| x / r);
            terms.sum::<f64>() / (4.0 * std::f64::consts::PI)
        };
        let exact: Vec<f64> = cloud[..100].iter().map(potential).collect();
        let (space, mut options) =
            (Space::points(Coordinates::new(&cloud)), Options::tolerance(tolerance));
        for products in [0, 1] {
            options.products = products;
            let (matrix, build) = built(&Problem::new(Kernel::Laplace, space, space), &options, 2);
            let size = mebibytes(&matrix);
            print!(
                "{shape}, {tolerance:e}, products = {products}: {size:.0} MiB, build {build:.2} s"
            );
            for (single, name) in [(false, "doubles"), (true, "single")] {
                let y = if single {
                    common::apply_single(&matrix, &x)
                } else {
                    common::apply(&matrix, &x)
                };
                let (seconds, error) =
                    (seconds_in(single, &matrix, 1), common::relative(&y[..100], &exact));
                print!("; {name} {seconds:.3} s, error {error:.1e}");
            }
            println!();
        }
    }
}
