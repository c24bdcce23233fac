//! A host's whole job beside the dense matrix, and the integrals on ugly meshes.

use super::*;
use common::sweep::{KERNELS, spaces};
use ti_h2::{Buffer, Coordinates, NearField, Plan, Status};

/// A build and 20 products over those of the dense matrix, the best of a few in turn; whether there
/// is a far field; and the dense matrix's seconds.
fn beside_dense(problem: &Problem, tolerance: f64) -> (f64, bool, f64) {
    let (mut dense, mut best, mut far) = (Options::tolerance(tolerance), [f64::INFINITY; 2], false);
    (dense.leaf_size, dense.near_field) = (problem.rows.unknowns(), NearField::Stored);
    let start = Instant::now();
    for round in 0..100 {
        for (best, options) in best.iter_mut().zip([dense, Options::tolerance(tolerance)]) {
            let (matrix, seconds) = built(problem, &options, 0);
            *best = best.min(seconds + 20.0 * product_seconds(&matrix, 1));
            far = matrix.matrix().stats().far_blocks > 0;
        }
        if round > 0 && start.elapsed().as_secs_f64() > 0.4 {
            break;
        }
    }
    (best[1] / best[0], far, best[0])
}

/// Doubles the size of a mesh, from about 100 unknowns, until compression pays or the matrix is large. Prints the time over that
/// of the dense matrix, with a star where there is a far field, and returns the worst.
fn doubled(mesh: fn(f64) -> Triangles, kernel: Kernel, operator: &str, tolerance: f64) -> f64 {
    let (mut worst, each) =
        (0.0f64, if matches!(operator, "points" | "hypersingular") { 2 } else { 1 });
    for doubling in 0..8 {
        let mesh = mesh(f64::from((100 * each) << doubling));
        let (rows, columns, _) = spaces(operator, mesh.mesh(), Coordinates::new(&mesh.vertices));
        let (ratio, far, seconds) = beside_dense(&Problem::new(kernel, rows, columns), tolerance);
        print!(" {} {ratio:.2}{}", rows.unknowns(), if far { "*" } else { "" });
        worst = worst.max(ratio);
        if ratio < 0.8 || seconds > 0.7 {
            break;
        }
    }
    println!();
    worst
}

pub fn crossover() {
    let sphere = |faces: f64| Triangles::sphere((faces / 8.0).sqrt().ceil() as usize);
    let graded =
        |faces: f64| Triangles::graded_cube(2 * (faces / 48.0).sqrt().ceil() as usize, 100.0);
    let mut worst = 0.0f64;
    for (name, kernel) in [0, 1, 3, 4].map(|k| KERNELS[k]) {
        for operator in ["points", "collocated double", "single"] {
            for tolerance in [1e-3, 1e-6, 1e-9] {
                print!("{name}, {operator}, {tolerance:e}:");
                worst = worst.max(doubled(sphere, kernel, operator, tolerance));
            }
        }
        let last = if matches!(kernel, Kernel::Kelvin { .. }) { "single" } else { "hypersingular" };
        for operator in ["adjoint", "double", last] {
            for tolerance in [1e-3, 1e-5] {
                print!("{name}, {operator}, graded, {tolerance:e}:");
                worst = worst.max(doubled(graded, kernel, operator, tolerance));
            }
        }
    }
    println!("at most {worst:.2} times the dense matrix's time");
}

/// The stated workspace and the matrix, in MiB; or no matrix, if that workspace is short.
fn stated_and_built(problem: &Problem, options: &Options) -> (usize, Option<usize>) {
    let stated = Plan::workspace_bytes(problem, options, 2).unwrap();
    let (mut workspace, threads) = (Buffer::new(stated).unwrap(), Threads::new(2).unwrap());
    let size = match Plan::new(problem, options, workspace.memory(), &threads) {
        Err(error) if error.status() == Status::ShortArena => None,
        plan => Some(plan.unwrap().stats().bytes.total >> 20),
    };
    (stated >> 20, size)
}

/// Counts the problems on even meshes whose stated workspace is short, or over the matrix and 32 MiB.
pub fn workspace() {
    let meshes = [14, 22, 34, 52].into_iter().flat_map(|m| {
        let turned = Triangles::cuboid(m * 4 / 5).tilted(0.7);
        [("sphere", Triangles::sphere(m)), ("box", turned), ("plate", Triangles::plate(2 * m))]
    });
    let (mut count, mut short, mut over) = (0, 0, 0);
    for (shape, mesh) in meshes {
        for (name, kernel) in [0, 1, 3, 4].map(|k| KERNELS[k]) {
            for operator in ["single", "collocated double"] {
                for tolerance in [1e-3, 1e-5, 1e-7, 1e-9] {
                    let (rows, columns, _) =
                        spaces(operator, mesh.mesh(), Coordinates::new(&mesh.vertices));
                    let problem = Problem::new(kernel, rows, columns);
                    let (stated, size) = stated_and_built(&problem, &Options::tolerance(tolerance));
                    let large = size.is_some_and(|size| stated > size + 32);
                    if large || size.is_none() {
                        let faces = mesh.faces.len();
                        println!(
                            "{name}, {operator}, {shape} of {faces}, {tolerance:e}: {stated} MiB for {size:?}"
                        );
                    }
                    count += 1;
                    (short, over) = (short + i32::from(size.is_none()), over + i32::from(large));
                }
            }
        }
    }
    println!("of {count} workspaces, {short} are short and {over} over the matrix and 32 MiB");
}

/// The seconds of the best of three builds at 1e-4.
fn least_build(problem: &Problem) -> f64 {
    (0..3).map(|_| built(problem, &Options::tolerance(1e-4), 0).1).fold(f64::INFINITY, f64::min)
}

/// The time per triangle on thin and close faces, over that on an even cube; on faces of many decay lengths, over that for a
/// slow decay; and the time per body for many.
pub fn slivers() {
    let sheets = |gap: f64| {
        Triangles::plate(34).joined(Triangles::plate(35).mapped(|[x, y, _]| [x, y, gap]))
    };
    let meshes = [
        ("even", Triangles::cuboid(20)),
        ("graded 1 : 1000", Triangles::graded_cube(20, 1000.0)),
        ("a tenth of a cell thick", Triangles::block([34, 34, 1], [1.0, 1.0, 3e-3])),
        ("a thousandth", Triangles::block([34, 34, 1], [1.0, 1.0, 3e-5])),
        ("1e-7 of a cell", Triangles::block([34, 34, 1], [1.0, 1.0, 3e-9])),
        ("unlike sheets, a thousandth apart", sheets(3e-5)),
        ("1e-7 apart", sheets(3e-9)),
    ];
    // At the suite's own k = 8, the graded cube's longest edges are most of a wavelength.
    let resolved = ("Helmholtz, k = 2", Kernel::Helmholtz([2.0, 0.0]));
    for (name, kernel) in [KERNELS[0], resolved, KERNELS[1], KERNELS[3], KERNELS[4]] {
        for operator in ["single", "adjoint", "double"] {
            let times = meshes.each_ref().map(|(_, mesh)| {
                let (rows, columns, _) =
                    spaces(operator, mesh.mesh(), Coordinates::new(&mesh.vertices));
                least_build(&Problem::new(kernel, rows, columns)) / mesh.faces.len() as f64
            });
            let ratios = meshes
                .iter()
                .zip(times)
                .skip(1)
                .map(|(mesh, time)| format!("{} {:.1}", mesh.0, time / times[0]));
            println!("{name}, {operator}: {}", ratios.collect::<Vec<_>>().join("; "));
        }
    }
    for (name, mesh) in
        [("sphere", Triangles::sphere(5)), ("plate", Triangles::block([7, 7, 1], [2.0, 2.0, 3e-4]))]
    {
        for operator in ["single", "double"] {
            let (rows, columns, _) =
                spaces(operator, mesh.mesh(), Coordinates::new(&mesh.vertices));
            let [first, rest @ ..] = [1.0, 40.0, 400.0, 4000.0]
                .map(|k| least_build(&Problem::new(Kernel::Yukawa(k), rows, columns)));
            println!(
                "Yukawa, {name}, {operator}, k = 40, 400 and 4,000 over 1: {:.1?}",
                rest.map(|time| time / first)
            );
        }
    }
    for m in [4usize, 8, 16] {
        let seconds = least_build(&single_layer(Kernel::Laplace, &Triangles::swarm(m)));
        println!("{} bodies: {:.2} ms each", m.pow(3), 1e3 * seconds / m.pow(3) as f64);
    }
}

/// Loading from a file in the system's cache, against building.
pub fn loading() {
    let (mesh, cloud) = (Triangles::sphere(128), common::points_on_sphere(1_000_000, 1));
    let (points, small) = (Space::points(ti_h2::Coordinates::new(&cloud)), Triangles::sphere(64));
    let path = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("loading.h2");
    let threads = || Threads::new(2).unwrap();
    for (name, problem, tolerance) in [
        ("Laplace, 131,072 triangles", single_layer(Kernel::Laplace, &mesh), 1e-4),
        ("Helmholtz, 32,768 triangles", single_layer(Kernel::Helmholtz([30.0, 0.0]), &small), 1e-6),
        ("1,000,000 points", Problem::new(Kernel::Laplace, points, points), 3e-6),
    ] {
        let (mut build, mut save, mut load) = (f64::MAX, f64::MAX, f64::MAX);
        for _ in 0..3 {
            let (matrix, seconds) = built(&problem, &Options::tolerance(tolerance), 2);
            (build, save) = (
                build.min(seconds),
                save.min(timed(|| matrix.matrix().save_file(&path).unwrap()).1),
            );
            let open = || ti_h2::Saved::open(&path, &threads()).unwrap();
            load = load.min(
                timed(|| OwnedMatrix::load(&open(), &[], ti_h2::Simd::Auto, threads()).unwrap()).1,
            );
        }
        let size = path.metadata().unwrap().len() >> 20;
        println!(
            "{name}: {size} MiB; build {build:.2} s, save {save:.2} s, load {load:.3} s, {:.1}x",
            build / load
        );
    }
    std::fs::remove_file(path).unwrap();
}
