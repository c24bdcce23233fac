//! The factorisation, and solves with it.

use super::*;
use common::hard::{NAMES, with_hard};
use ti_h2::{Factorise, Solver};

/// The iterations and the seconds of a solve; none if it fails.
fn solved(matrix: &OwnedMatrix, solver: &Solver, b: &[f64]) -> String {
    match timed(|| matrix.solve(solver, b, &mut vec![0.0; b.len()])) {
        (Ok(convergence), seconds) => format!("{} in {seconds:.2}", convergence.iterations),
        (Err(_), seconds) => format!("none in {seconds:.2}"),
    }
}

const HEADING: &str = "problem | unknowns | build s | cheap | default | factorise s | with it | bytes over the matrix's | error";

/// To 1e-6, for a random right-hand side: with the cheap preconditioner, by default, and with a factorisation.
fn row(name: &str, problem: &Problem, options: &Options) {
    let (matrix, build) = built(problem, options, 2);
    let (unknowns, mut solver) = (problem.rows.unknowns(), Solver::default());
    let b = random(unknowns * matrix.matrix().doubles(), 1);
    let default = solved(&matrix, &solver, &b);
    solver.factorise = Factorise::Never;
    let cheap = solved(&matrix, &solver, &b);
    let (factors, seconds) = timed(|| matrix.factorise(0.0, None).unwrap());
    let stats = factors.factorisation().stats();
    solver.factorisation = Some(factors.factorisation());
    println!(
        "{name} | {unknowns} | {build:.1} | {cheap} | {default} | {seconds:.2} | {} | {:.1} | {:.0e}",
        solved(&matrix, &solver, &b),
        stats.bytes as f64 / matrix.matrix().stats().bytes.total as f64,
        stats.error
    );
}

pub fn hard() {
    println!("{HEADING}");
    NAMES
        .iter()
        .for_each(|name| with_hard(name, 1.0, |problem, options| row(name, problem, options)));
}

/// Laplace's single layer at 1e-4, on mesh files as the command reads them.
#[cfg(feature = "cli")]
pub fn files(paths: &[String]) {
    println!("{HEADING}");
    for path in paths.iter().map(std::path::Path::new) {
        let mesh = surface::mend(read::files(&[path.into()]).unwrap(), true, &|_| {}).unwrap().0;
        let name = path.file_name().unwrap().to_string_lossy();
        row(&name, &single_layer(Kernel::Laplace, &mesh), &Options::tolerance(1e-4));
    }
}

/// The same on the sphere, with a factorisation as a direct solver of a matrix that is ten times as accurate.
pub fn direct() {
    println!("tolerance | factorise s | MiB | inverse ms | error of x");
    let mesh = Triangles::sphere(64);
    let (x, mut got) = (random(mesh.faces.len(), 1), vec![0.0; mesh.faces.len()]);
    for tolerance in [1e-3, 1e-6, 1e-9] {
        let (matrix, _) =
            built(&single_layer(Kernel::Laplace, &mesh), &Options::tolerance(0.1 * tolerance), 2);
        let ((factors, seconds), b) =
            (timed(|| matrix.factorise(tolerance, None).unwrap()), common::apply(&matrix, &x));
        let rounds =
            (0..5).map(|_| timed(|| factors.apply(&Product::default(), &b, &mut got).unwrap()).1);
        let (inverse, size) =
            (1e3 * rounds.fold(f64::MAX, f64::min), factors.factorisation().stats().bytes >> 20);
        println!(
            "{tolerance:e} | {seconds:.1} | {size} | {inverse:.0} | {:.0e}",
            common::relative(&got, &x)
        );
    }
}

/// Laplace's single layer on the sphere, at 1e-4.
pub fn growth() {
    println!("triangles | µs | bytes, both per unknown | over the matrix's | solve");
    for m in [64, 128, 256] {
        let mesh = Triangles::sphere(m);
        let (matrix, _) =
            built(&single_layer(Kernel::Laplace, &mesh), &Options::tolerance(1e-4), 2);
        let ((factors, seconds), n) =
            (timed(|| matrix.factorise(0.0, None).unwrap()), mesh.faces.len());
        let (bytes, mut solver) = (factors.factorisation().stats().bytes, Solver::default());
        solver.factorisation = Some(factors.factorisation());
        println!(
            "{n} | {:.1} | {} | {:.2} | {}",
            1e6 * seconds / n as f64,
            bytes / n,
            bytes as f64 / matrix.matrix().stats().bytes.total as f64,
            solved(&matrix, &solver, &random(n, 1))
        );
    }
}

/// The potentials of 100 charges around that sphere, with 32,768 triangles.
pub fn many() {
    let (mesh, charges) = (Triangles::sphere(64), common::points_on_sphere(100, 1));
    let (centroids, areas) = (mesh.centroids(), (0..mesh.faces.len()).map(|f| mesh.measure(f).0));
    let potential = |charge: &[f64; 3]| {
        let distances =
            centroids.iter().map(|&x| common::norm(common::minus(x, charge.map(|c| 1.5 * c))));
        distances.zip(areas.clone()).map(|(r, area)| area / r).collect::<Vec<f64>>()
    };
    let b: Vec<f64> = charges.iter().flat_map(potential).collect();
    let (matrix, build) =
        built(&single_layer(Kernel::Laplace, &mesh), &Options::tolerance(1e-4), 2);
    println!("build {build:.2} s");
    let mut solver = Solver::default();
    solver.factorise = Factorise::Never;
    let each = || b.chunks(mesh.faces.len()).for_each(|b| _ = solved(&matrix, &solver, b));
    println!("one by one, with the cheap preconditioner: {:.2} s", timed(each).1);
    solver.vectors = charges.len();
    for factorise in [Factorise::Never, Factorise::Always, Factorise::Auto] {
        solver.factorise = factorise;
        println!("at once, {factorise:?}: {} s", solved(&matrix, &solver, &b));
    }
}
