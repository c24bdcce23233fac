//! The tolerance sweep in full. It prints error / tolerance, and fails if that exceeds 1.

use super::*;
use common::sweep::{KERNELS, bodies, spatial};

fn row(name: &str, digits: impl Iterator<Item = i32>, share: impl Fn(&Options) -> f64) -> bool {
    let shares: Vec<f64> = digits.map(|d| share(&Options::tolerance(0.1f64.powi(d)))).collect();
    println!("{name}: {shares:.3?}");
    shares.iter().all(|&share| share <= 1.0)
}

pub fn laplace() {
    println!("tolerances 1e-2 to 1e-10");
    let met = bodies(8192).map(|(name, mesh, operator)| {
        row(name, 2..=10, |options| spatial(Kernel::Laplace, operator, &mesh, options, 100))
    });
    assert!(!met.contains(&false), "a tolerance was missed");
}

pub fn kernels() {
    println!("tolerances 1e-2, 1e-4 and 1e-6");
    let (mesh, mut met) = (Triangles::sphere(24), true);
    for (name, kernel) in KERNELS {
        for operator in ["points", "single"] {
            let share = |options: &Options| {
                // At this size the cost model would keep some matrices dense.
                let mut options = *options;
                options.leaf_size = 48;
                spatial(kernel, operator, &mesh, &options, 40)
            };
            met &= row(&format!("{name}, {operator}"), (2..=6).step_by(2), share);
        }
    }
    assert!(met, "a tolerance was missed");
}
