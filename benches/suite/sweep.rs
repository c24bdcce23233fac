//! The tolerance sweep in full. It prints error / tolerance, and fails if that exceeds 1.

use super::*;
use common::sweep::{KERNELS, bodies, planar, spatial};

fn row(name: &str, digits: impl Iterator<Item = i32>, share: impl Fn(&Options) -> f64) -> bool {
    let measure = || digits.map(|d| share(&Options::tolerance(0.1f64.powi(d)))).collect::<Vec<_>>();
    let (shares, seconds) = timed(measure);
    println!("{name}: {shares:.2?} in {seconds:.0} s");
    shares.iter().all(|&share| share <= 1.0)
}

pub fn laplace() {
    println!("tolerances 1e-2 to 1e-10");
    let met = bodies(8192).map(|(name, mesh, operator)| {
        row(name, 2..=10, |options| spatial(Kernel::Laplace, operator, &mesh, options, 100))
    });
    assert!(!met.contains(&false), "a tolerance was missed");
}

/// The same for the other kernels whose names contain `filter`.
pub fn kernels(filter: &str) {
    println!("tolerances 1e-2 to 1e-10");
    let mut met = true;
    for (name, kernel) in KERNELS.into_iter().skip(1).filter(|kernel| kernel.0.contains(filter)) {
        for (body, mesh, operator) in bodies(4608) {
            met &= row(&format!("{name}, {body}"), 2..=10, |options| {
                spatial(kernel, operator, &mesh, options, 64)
            });
        }
    }
    for (name, kernel) in
        [("2D Laplace", Kernel::Laplace), ("2D Helmholtz 20", Kernel::Helmholtz([20.0, 0.0]))]
    {
        for operator in ["points", "single", "double"].into_iter().filter(|_| name.contains(filter))
        {
            met &= row(&format!("{name}, {operator}"), 2..=10, |options| {
                planar(kernel, operator, 4608, options, 64)
            });
        }
    }
    assert!(met, "a tolerance was missed");
}

/// Helmholtz at 1e-4 on the four bodies, each 8 and then 24 wavelengths across.
pub fn waves() {
    let mut met = true;
    for (body, mesh, operator) in bodies(32768) {
        let along = mesh.vertices.iter().map(|vertex| vertex[0]);
        let width = along.clone().fold(f64::MIN, f64::max) - along.fold(f64::MAX, f64::min);
        for wavelengths in [8.0, 24.0] {
            let kernel = Kernel::Helmholtz([std::f64::consts::TAU * wavelengths / width, 0.0]);
            met &= row(&format!("{body}, {wavelengths:.0} wavelengths"), 4..=4, |options| {
                spatial(kernel, operator, &mesh, options, 64)
            });
        }
    }
    assert!(met, "a tolerance was missed");
}

/// Drawn problems against direct sums: most of a few thousand unknowns, and every hundredth of up
/// to a million.
pub fn problems(seeds: std::ops::Range<u64>) {
    let (count, mut worst, mut failures) = (seeds.clone().count(), 0.0f64, 0);
    for seed in seeds {
        let n = if seed % 100 == 99 {
            [30_000, 100_000, 300_000, 1_000_000][seed as usize / 100 % 4]
        } else {
            1200 + 700 * (seed as usize % 5)
        };
        let problem = common::problems::Drawn::new(seed, n);
        let (share, seconds) = timed(|| problem.error_share());
        let share = share.unwrap_or_else(|error| {
            println!("{error}");
            f64::INFINITY
        });
        if !(0.0..0.7).contains(&share) || seconds > 10.0 {
            println!("{}: {share:.2} in {seconds:.0} s", problem.name);
        }
        (worst, failures) =
            (worst.max(share), failures + usize::from(!(0.0..=1.0).contains(&share)));
    }
    println!("{count} problems, {failures} missed; the worst has {worst:.2} of its tolerance");
    assert_eq!(failures, 0);
}
