//! Benchmarks: `cargo bench -- NAME...`. docs/performance.md has the method and the figures.

#[path = "../../tests/common/mod.rs"]
mod common;
mod fields;
mod machine;
mod meshes;
mod peers;
mod points;
#[cfg(feature = "cli")]
#[path = "../../src/bin/ti-h2/read/mod.rs"]
#[allow(dead_code, unused_imports, reason = "its tests are not run here")]
mod read;
mod scaling;
#[cfg(feature = "cli")]
#[path = "../../src/bin/ti-h2/sets.rs"]
mod sets;
mod setup;
mod solves;
#[cfg(feature = "cli")]
#[path = "../../src/bin/ti-h2/surface/mod.rs"]
#[allow(dead_code, unused_imports, reason = "its tests are not run here")]
mod surface;
mod sweep;
mod waves;

#[cfg(feature = "cli")]
use common as shapes;
use common::{Triangles, random};
use std::time::Instant;
use ti_h2::{Kernel, Options, OwnedMatrix, Problem, Product, Space, Threads};

const BENCHMARKS: [(&str, fn()); 30] = [
    ("problems", || sweep::problems(0..2000)),
    ("setup", setup::crossover),
    ("loading", setup::loading),
    ("slivers", setup::slivers),
    ("workspace", setup::workspace),
    ("simd", machine::simd),
    ("threads", machine::threads),
    ("scaling", scaling::computed),
    ("points", points::sums),
    ("roofline", machine::roofline),
    ("meshes", || meshes::uneven(100_000)),
    ("large-meshes", || meshes::uneven(1_000_000)),
    ("host", meshes::host),
    ("sweep", sweep::laplace),
    ("kernels", || sweep::kernels("")),
    ("layers", sweep::layers),
    ("waves", sweep::waves),
    ("wave-points", waves::points),
    ("wave-growth", waves::growth),
    ("scattering", waves::scattering),
    ("frequencies", waves::frequencies),
    ("edges", sweep::edges),
    ("stresses", sweep::stresses),
    ("conductor", fields::conductor),
    ("sums", fields::sums),
    ("factorisation", solves::hard),
    ("direct", solves::direct),
    ("factor-growth", solves::growth),
    ("right-hand-sides", solves::many),
    ("maxwell", fields::maxwell),
];

fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (work(), start.elapsed().as_secs_f64())
}

fn single_layer<'a>(kernel: Kernel<'static>, mesh: &'a Triangles) -> Problem<'a, 'static> {
    Problem::new(kernel, Space::p0(mesh.mesh()), Space::p0(mesh.mesh()))
}

/// The matrix, and the seconds for planning and building it.
fn built<'k>(
    problem: &Problem<'_, 'k>,
    options: &Options,
    threads: usize,
) -> (OwnedMatrix<'k>, f64) {
    timed(|| OwnedMatrix::new(problem, options, Threads::new(threads).unwrap(), None).unwrap())
}

/// The seconds per vector of the best of seven products.
fn product_seconds(matrix: &OwnedMatrix, vectors: usize) -> f64 {
    seconds_in(false, matrix, vectors)
}

/// Likewise, in `single` precision or not.
fn seconds_in(single: bool, matrix: &OwnedMatrix, vectors: usize) -> f64 {
    let [rows, columns] = matrix.matrix().shape().map(|n| n * matrix.matrix().doubles() * vectors);
    let (x, mut y, mut product) = (random(columns, 1), vec![0.0; rows], Product::default());
    (product.vectors, product.single) = (vectors, single);
    let seconds = (0..7).map(|_| timed(|| matrix.product(&product, &x, &mut y).unwrap()).1);
    seconds.fold(f64::INFINITY, f64::min) / vectors as f64
}

fn mebibytes(matrix: &OwnedMatrix) -> f64 {
    matrix.matrix().stats().bytes.total as f64 / f64::from(1 << 20)
}

fn main() {
    let names: Vec<String> = std::env::args().skip(1).filter(|name| name != "--bench").collect();
    if names.first().is_some_and(|name| name == "product") {
        return peers::product(&names[1..]);
    }
    #[cfg(feature = "cli")]
    if names.first().is_some_and(|name| name == "factor-files") {
        return solves::files(&names[1..]);
    }
    if let [name, filter] = &names[..]
        && name == "kernel"
    {
        return sweep::kernels(filter);
    }
    if let [name, first, end] = &names[..]
        && name == "problems"
        && let (Ok(first), Ok(end)) = (first.parse(), end.parse())
    {
        return sweep::problems(first..end);
    }
    for name in &names {
        assert!(BENCHMARKS.iter().any(|known| known.0 == name), "no benchmark is called {name}");
    }
    for (name, run) in BENCHMARKS {
        if names.is_empty() || names.iter().any(|chosen| chosen == name) {
            println!("# {name}");
            run();
        }
    }
}
