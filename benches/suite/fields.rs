//! Maxwell's operators beside the scalar one, and sums of terms beside one term.

use super::*;
use common::maxwell::Body;
use ti_h2::{Mirror, Term, Trace};

/// The unit sphere at 1e-4. The error is the larger for a random and a smooth vector, from exact rows.
pub fn maxwell() {
    println!("triangles | k | operator | build s | product ms | over Helmholtz's | MiB | error");
    for (m, k) in [(32, 2.0), (64, 5.0), (64, 20.0)] {
        let (body, options) = (Body::new(Triangles::sphere(m), "edges"), Options::tolerance(1e-4));
        let (edges, kernel) = (body.space(Trace::Electric), Kernel::Maxwell([k, 0.0]));
        let matrices = [
            single_layer(Kernel::Helmholtz([k, 0.0]), &body.mesh),
            Problem::new(kernel, edges, edges),
            Problem::new(kernel, edges.trace(Trace::Combined([0.5, 0.0])), edges),
        ]
        .map(|problem| built(&problem, &options, 2));
        // In turns, so that all three meet the same noise.
        let mut products = [f64::INFINITY; 3];
        for i in (0..9).map(|turn| turn % 3) {
            products[i] = products[i].min(product_seconds(&matrices[i].0, 1));
        }
        for (i, name) in ["Helmholtz", "electric", "combined"].into_iter().enumerate() {
            let (matrix, build) = &matrices[i];
            println!(
                "{} | {k} | {name} | {build:.1} | {:.0} | {:.1} | {:.0} | {:.0e}",
                body.mesh.faces.len(),
                1e3 * products[i],
                products[i] / products[0],
                mebibytes(matrix),
                matrix.estimate_error(None, 48).unwrap()
            );
        }
    }
}

/// The command's conducting sphere against Mie's series.
pub fn conductor() {
    let Some(command) = option_env!("CARGO_BIN_EXE_ti-h2").filter(|_| cfg!(feature = "cli")) else {
        return println!("this takes the command: add --features cli");
    };
    println!("ka | triangles | iterations | total s | error of cross-section | of backscatter");
    for (k, triangles) in [(1.0, 8192), (5.0, 8192), (20.0, 32768), (20.0, 73728)] {
        let words = format!("scatter sphere:{triangles} --maxwell --wavenumber {k} --json");
        let output = std::process::Command::new(command).args(words.split(' ')).output().unwrap();
        let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        let (exact, keys) = (common::mie::conductor(k), ["cross_section", "backscatter"]);
        let [total, back] = [0, 1].map(|i| report[keys[i]].as_f64().unwrap() / exact[i] - 1.0);
        let (iterations, seconds) = (&report["iterations"], &report["seconds"]["total"]);
        let seconds = seconds.as_f64().unwrap();
        println!("{k} | {triangles} | {iterations} | {seconds:.0} | {total:.1e} | {back:.1e}");
        assert!(total.abs() < 0.01 && back.abs() < 0.05);
    }
}

/// Single layers at 1e-4, on a sphere of 32,768 triangles that touches three planes.
pub fn sums() {
    let mesh = Triangles::sphere(64).mapped(|p| p.map(|x| x + 1.0));
    let (p0, kernels) = (Space::p0(mesh.mesh()), [0.0, 1.0, 2.0, 4.0].map(Kernel::Yukawa));
    let plain = kernels.map(Term::new);
    let reflected = [plain[0], plain[1].reflected([0.0, 0.0, 1.0], 0.0)];
    let mirrors = [0, 1, 2].map(|a| Mirror {
        normal: [0, 1, 2].map(|b| f64::from(a == b)),
        offset: 0.0,
        coefficient: [1.0, 0.0],
    });
    println!("sum | terms | build s | product ms | near MiB | MiB | over one term's");
    let mut one = None;
    for (name, terms, mirrors) in [
        ("one kernel", &plain[..1], &mirrors[..0]),
        ("two kernels", &plain[..2], &[]),
        ("four kernels", &plain, &[]),
        ("a reflected kernel", &reflected, &[]),
        ("three mirrors", &plain[..1], &mirrors),
    ] {
        let mut problem = Problem::sum(terms, p0, p0);
        problem.mirrors = mirrors;
        let (matrix, build) = built(&problem, &Options::tolerance(1e-4), 2);
        let (size, product) = (mebibytes(&matrix), 1e3 * product_seconds(&matrix, 1));
        let near = matrix.matrix().stats().bytes.near >> 20;
        let (count, ratio) = (terms.len() << mirrors.len(), size / *one.get_or_insert(size));
        println!("{name} | {count} | {build:.1} | {product:.0} | {near} | {size:.0} | {ratio:.2}");
    }
}
