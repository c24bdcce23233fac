//! The tolerance sweep in full. It prints error / tolerance, and fails if that exceeds 1.

use super::*;
use common::sweep::{KERNELS, bodies, planar, spatial, sum};

fn row(
    name: &str,
    digits: impl Iterator<Item: Into<f64>>,
    share: impl Fn(&Options) -> f64,
) -> bool {
    let measure =
        || digits.map(|d| share(&Options::tolerance(0.1f64.powf(d.into())))).collect::<Vec<_>>();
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

/// The double layers, between whole digits too: the error of a rule rises and falls with the tolerance.
pub fn layers() {
    println!("tolerances 1e-2 to 1e-7, in thirds of a digit");
    let mut met = true;
    for (body, mesh, _) in bodies(2048).into_iter().take(2) {
        for (name, kernel) in [0, 1, 3].map(|k| KERNELS[k]) {
            for operator in ["double", "adjoint", "collocated double"] {
                let digits = (6..=21).map(|thirds| f64::from(thirds) / 3.0);
                met &= row(&format!("{name}, {body}, {operator}"), digits, |options| {
                    spatial(kernel, operator, &mesh, options, 64)
                });
            }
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

/// Maxwell's operators on the three surfaces, which are so many radians across.
pub fn edges() {
    use common::maxwell::{TRACES, drawn, error_share};
    println!("tolerances 1e-2, 1e-4, 1e-6 and 1e-8");
    let mut met = true;
    for (body, mesh, _) in bodies(3072).into_iter().take(3) {
        let along = mesh.vertices.iter().map(|vertex| vertex[0]);
        let width = along.clone().fold(f64::MIN, f64::max) - along.fold(f64::MAX, f64::min);
        for (phase, trace) in [(1.0, 0), (20.0, 0), (3.0, 1), (20.0, 2), (8.0, 3)] {
            // On a plane, H has no tangential part.
            if body == "plate" && [1, 2].contains(&trace) {
                continue;
            }
            let name = format!("{body}, {phase} radians, {:?}", TRACES[trace]);
            met &= row(&name, (2..=8).step_by(2), |&(mut options)| {
                options.leaf_size = 48;
                error_share([phase / width, 0.0], TRACES[trace], &mesh, &options, 48)
            });
        }
    }
    let (name, worst) =
        (0..200).map(|seed| drawn(seed, 1500)).max_by(|a, b| a.1.total_cmp(&b.1)).unwrap();
    println!("the worst of 200 drawn problems, against direct sums: {name}: {worst:.2}");
    assert!(met && worst <= 1.0, "a tolerance was missed");
}

/// Tractions of a double layer, stresses and pressures; and a sum with a reflected kernel.
pub fn stresses() {
    println!("tolerances 1e-2, 1e-4 and 1e-6");
    let mut met = true;
    for (body, mesh, _) in bodies(3072).into_iter().take(3) {
        for (kernel, operator) in [
            (4, "collocated hypersingular"),
            (5, "collocated hypersingular"),
            (4, "stress"),
            (5, "pressure"),
        ] {
            let (name, kernel) = KERNELS[kernel];
            met &= row(&format!("{name}, {body}, {operator}"), (2..=6).step_by(2), |options| {
                spatial(kernel, operator, &mesh, options, 48)
            });
        }
        met &= row(&format!("{body}, sum"), (2..=6).step_by(2), |options| sum(&mesh, options, 48));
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
