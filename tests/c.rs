//! Compiles and runs the C and Fortran programs in `c_tests/` and `examples/`. `make test` links them
//! to the tests' own build of the library. `make test-archives` names the folder of the archives that
//! users get, and adds valgrind and the ignored tests.

#[allow(dead_code)]
#[path = "common/mie.rs"]
mod mie;

use std::fmt::Write as _;
use std::io::Write as _;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

const STRICT: [&str; 5] = ["-O2", "-Wall", "-Wextra", "-Werror", "-Iinclude"];
const HEADER: &str = include_str!("../include/ti_h2.h");

fn run(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let text = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(
        output.status.success(),
        "{command:?}: {}\n{text}{}",
        output.status,
        String::from_utf8_lossy(&output.stderr)
    );
    text
}

static SHIPPED: LazyLock<Option<PathBuf>> =
    LazyLock::new(|| std::env::var_os("TI_H2_ARCHIVES").map(PathBuf::from));

fn shipped(name: &str) -> PathBuf {
    SHIPPED.as_ref().expect("run `make test-archives`").join(name)
}

static ARCHIVE: LazyLock<PathBuf> = LazyLock::new(|| {
    if SHIPPED.is_some() {
        return shipped("lib/libti_h2.a");
    }
    let chosen =
        [("capi", true), ("cli", cfg!(feature = "cli")), ("header", cfg!(feature = "header"))];
    let features = chosen
        .iter()
        .filter(|feature| feature.1)
        .map(|feature| feature.0)
        .collect::<Vec<_>>()
        .join(",");
    run(Command::new(env!("CARGO")).args([
        "build",
        "--example",
        "archive",
        "--features",
        &features,
    ]));
    Path::new(env!("CARGO_TARGET_TMPDIR")).join("../debug/examples/libarchive.a")
});

fn scratch(name: &str) -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join(name.replace(['/', '.'], "_"))
}

/// Whether a tool is there. If not, says what is skipped, past the test runner's capture.
fn available(found: bool, what: &str, package: &str) -> bool {
    assert!(found || std::env::var_os("CI").is_none(), "CI needs {package} for {what}");
    if !found {
        let _ = writeln!(
            std::io::stderr(),
            "skipped {what}: install {package} (on Debian, apt-get install {package})"
        );
    }
    found
}

fn installed(tool: &str, what: &str) -> bool {
    available(Command::new(tool).arg("--version").output().is_ok(), what, tool)
}

fn compiler() -> Command {
    let triple = format!("{}-unknown-linux-gnu", std::env::consts::ARCH);
    let tool = cc::Build::new()
        .target(&triple)
        .host(&triple)
        .opt_level(2)
        .debug(false)
        .cargo_metadata(false)
        .get_compiler();
    let mut command = Command::new(tool.path());
    command.args(STRICT);
    command
}

fn link(mut compiler: Command, sources: &[&str], flags: &[&str]) -> PathBuf {
    let program = scratch(&(sources.concat() + &flags.concat()));
    run(compiler
        .args(flags)
        .args(sources)
        .arg(&*ARCHIVE)
        .args(["-lpthread", "-ldl", "-lm", "-o"])
        .arg(&program));
    program
}

/// Runs a test program, and again under valgrind with `small` as its arguments.
fn c_test(name: &str, small: &[&str]) {
    c_test_with(name, &[], small)
}

fn c_test_with(name: &str, arguments: &[&str], small: &[&str]) {
    let program = link(compiler(), &[&format!("c_tests/{name}.c")], &["-std=c99", "-pedantic"]);
    run(Command::new(&program).args(arguments));
    if SHIPPED.is_some() && installed("valgrind", "the memory checks") {
        let flags = [
            "-q",
            "--error-exitcode=99",
            "--leak-check=full",
            "--errors-for-leak-kinds=definite,indirect",
        ];
        run(Command::new("valgrind").args(flags).arg(program).args(small));
    }
}

fn fortran(sources: &[&str], flag: &str) -> PathBuf {
    let (mut compiler, modules) =
        (Command::new("gfortran"), scratch(&(sources.concat() + "modules")));
    std::fs::create_dir_all(&modules).unwrap();
    compiler.args(STRICT).arg("-J").arg(modules);
    link(compiler, &[&["include/ti_h2.f90"], sources].concat(), &["-std=f2008", flag])
}

#[test]
fn products_and_layouts() {
    c_test("product", &[]);
}

#[test]
fn solves_and_factorisations() {
    c_test("solves", &[]);
}

#[test]
fn saving_and_loading() {
    let file = scratch("saved");
    c_test_with("saving", &[file.to_str().unwrap()], &[file.to_str().unwrap()]);
}

#[test]
fn bad_input() {
    c_test("errors", &[]);
}

#[test]
fn callbacks() {
    c_test("callbacks", &[]);
}

#[test]
fn threads() {
    c_test("threads", &["5"]);
}

#[test]
#[ignore = "slow: `make test-archives`"]
fn cycles() {
    c_test("cycles", &[]);
}

#[test]
fn guest() {
    let program = link(compiler(), &["c_tests/guest.c"], &["-fopenmp"]);
    run(Command::new(&program).arg("3").env("OMP_NUM_THREADS", "3"));
    run(Command::new(&program).arg("1").env("OMP_NUM_THREADS", "1"));
    run(Command::new(&program)
        .arg("2")
        .envs([("OMP_NUM_THREADS", "2"), ("OMP_PROC_BIND", "true")]));
}

#[test]
#[ignore = "slow: `make test-archives`"]
fn openmp() {
    let probe = compiler()
        .args(["-fopenmp", "-include", "omp.h", "-fsyntax-only", "-xc", "/dev/null"])
        .output();
    if available(
        probe.is_ok_and(|output| output.status.success()),
        "the OpenMP programs",
        "libomp-dev",
    ) {
        run(&mut Command::new(link(compiler(), &["c_tests/threads.c"], &["-fopenmp"])));
        assert!(
            run(Command::new(link(compiler(), &["examples/conductors.c"], &["-fopenmp"]))
                .args(["both", "8"]))
            .contains("differ")
        );
    }
}

#[test]
fn the_first_example() {
    assert!(
        run(&mut Command::new(link(compiler(), &["examples/first.c"], &["-std=c99"])))
            .contains("0.9998")
    );
}

/// The numbers among the words that a program prints.
fn printed(program: &PathBuf, arguments: &[&str]) -> Vec<f64> {
    run(Command::new(program).args(arguments))
        .split_whitespace()
        .filter_map(|word| word.parse().ok())
        .collect()
}

/// Capytaine's on 30,276 panels, for ka = 1: the added mass and the damping in heave, and in surge.
#[test]
#[ignore = "slow: `make test-archives`"]
fn the_floating_hemisphere_has_capytaines_coefficients() {
    let got = printed(
        &link(compiler(), &["examples/floating.c"], &["-std=c99", "-O2"]),
        &["1", "24", "1e-3"],
    );
    assert_eq!(got.len(), 4);
    for (got, exact) in got.into_iter().zip([0.4285, 0.2484, 0.5740, 0.3535]) {
        assert!((got / exact - 1.0).abs() < 5e-3, "{got}, not {exact}");
    }
}

#[test]
#[ignore = "slow: `make test-archives`"]
fn a_conductor_shields_a_dipole() {
    let got = printed(&link(compiler(), &["examples/dipole.c"], &["-std=c99"]), &["2", "6"]);
    // H of the dipole alone, at the example's point.
    let exact = (4.0f64 + 1.0 / 3.5).sqrt() * 2.5f64.sqrt() / (4.0 * std::f64::consts::PI * 3.5);
    assert!(
        (got[2] / exact - 1.0).abs() < 1e-4 && got[1] < 2e-3 * got[0] && got[3] < 2e-3 * got[2],
        "{got:?}"
    );
}

/// Sneddon's solution: the opening 4 (1 - ν)/(πμ), and one radius above the centre σ_zz = -1/2.
#[test]
#[ignore = "slow: `make test-archives`"]
fn the_crack_example_has_sneddons_opening_and_stress() {
    let got = printed(&link(compiler(), &["examples/crack.c"], &["-std=c99"]), &["16"]);
    let pi = std::f64::consts::PI;
    assert!(
        (got[0] * pi / 3.0 - 1.0).abs() < 0.02 && (got[1] / -0.5 - 1.0).abs() < 0.03,
        "{got:?}"
    );
}

#[test]
#[ignore = "slow: `make test-archives`"]
fn mindlins_solution_is_a_sum_of_four_terms() {
    if installed("gfortran", "the example of the half-space") {
        let got = printed(&fortran(&["examples/mindlin.f90"], "-O2"), &["3000"]);
        assert!(got[0] < 1e-3 && got[1] < 1e-6 && got[2] > 0.0, "{got:?}");
    }
}

/// A rigid sphere's echo at k = 2, 4, 6 and 8, which a lining damps.
#[test]
#[ignore = "slow: `make test-archives`"]
fn the_scattering_example() {
    let program = link(compiler(), &["examples/scattering.c"], &["-std=c99"]);
    let [rigid, lined] = ["0", "1"].map(|admittance| {
        let said = run(Command::new(&program).args([admittance, "16"]));
        said.lines()
            .map(|line| line.split(' ').nth(3).unwrap().parse().unwrap())
            .collect::<Vec<f64>>()
    });
    for (j, k) in [2.0, 4.0, 6.0, 8.0].into_iter().enumerate() {
        let exact = mie::HARD.pattern(k, -1.0).norm_sqr().sqrt();
        assert!((rigid[j] / exact - 1.0).abs() < 0.05, "{k}: {rigid:?}, not {exact}");
        // A matched wall reflects no ray, so only long waves come back.
        assert!(lined[j] < 2.0 / k * exact, "{k}: {lined:?}");
    }
}

/// A constant density on the octahedron gives a lower bound, some 2 % below the body's capacitance
/// of 0.50946 times the edge.
#[test]
fn the_program_in_the_readme() {
    let (_, rest) = include_str!("../README.md").split_once("```c\n").unwrap();
    let source = scratch("readme").with_extension("c");
    std::fs::write(&source, rest.split_once("```").unwrap().0).unwrap();
    let said = run(&mut Command::new(link(compiler(), &[source.to_str().unwrap()], &["-std=c99"])));
    let capacitance: f64 = said.trim().strip_prefix("capacitance ").unwrap().parse().unwrap();
    assert!((0.97..1.0).contains(&(capacitance / (0.50946 * 2f64.sqrt()))), "{capacitance}");
}

#[test]
#[ignore = "needs `make test-archives`"]
fn bare_needs_no_c_library() {
    let flags =
        ["-ffreestanding", "-fno-stack-protector", "-nostdlib", "-static", "c_tests/bare.c"];
    run(compiler().args(flags).arg(shipped("bare/libti_h2.a")).arg("-o").arg(scratch("bare")));
    run(&mut Command::new(scratch("bare")));
}

/// The functions that a header declares.
fn functions(header: &str) -> Vec<&str> {
    header
        .lines()
        .filter(|line| !line.starts_with(['/', ' ']) && !line.starts_with("typedef"))
        .filter_map(|line| line.split_once('(')?.0.rsplit([' ', '*']).next())
        .collect()
}

/// The modules bind each of them, and export it under its own name or the one listed here.
#[test]
fn every_c_function_has_a_fortran_form() {
    let other_names = [
        ("ti_h2_space_init", "ti_h2_mesh_space"),
        ("ti_h2_problem_init", "ti_h2_problem"),
        ("ti_h2_term_init", "ti_h2_term"),
        ("ti_h2_options_init", "ti_h2_default_options"),
        ("ti_h2_status_message", "ti_h2_message"),
        ("ti_h2_mpi_build_fortran", "ti_h2_mpi_build"),
    ];
    let bindings =
        [include_str!("../include/ti_h2_c.inc"), include_str!("../include/ti_h2_mpi.f90")].concat();
    let mut program = String::new();
    for (module, header) in
        [("ti_h2", HEADER), ("ti_h2_mpi", include_str!("../include/ti_h2_mpi.h"))]
    {
        assert!(functions(header).len() > 7);
        // Those take C's communicator, and what in Fortran is an array of unknowns.
        let only_c = ["ti_h2_mpi_build", "ti_h2_distribution_init"];
        for name in functions(header).into_iter().filter(|name| !only_c.contains(name)) {
            assert!(bindings.contains(&format!("name='{name}'")), "{name} has no binding");
            let exported =
                other_names.iter().find(|pair| pair.0 == name).map_or(name, |pair| pair.1);
            writeln!(program, "use {module}, only: {exported}").unwrap();
        }
    }
    if installed("gfortran", "the Fortran modules' exports") {
        let (source, modules) =
            (scratch("exports").with_extension("f90"), scratch("exports-modules"));
        std::fs::write(&source, program + "end\n").unwrap();
        std::fs::create_dir_all(&modules).unwrap();
        let sources = ["include/ti_h2.f90", "include/ti_h2_mpi.f90"];
        run(Command::new("gfortran")
            .args(STRICT)
            .args(["-fsyntax-only", "-J"])
            .arg(modules)
            .args(sources)
            .arg(source));
    }
}

#[test]
#[ignore = "needs `make test-archives`"]
fn only_the_interface_is_global() {
    let mut declared = functions(HEADER);
    declared.sort_unstable();
    for library in ["lib/libti_h2.a", "bare/libti_h2.a", "lib/libti_h2.so"] {
        let symbols = run(Command::new("nm")
            .args(["-g", "--defined-only"])
            .arg(shipped(library))
            .env("LC_ALL", "C"));
        assert_eq!(
            symbols.lines().filter_map(|line| line.split(' ').nth(2)).collect::<Vec<_>>(),
            declared,
            "{library}"
        );
    }
}

#[test]
fn the_header_is_current_and_valid_cpp() {
    #[cfg(feature = "header")]
    assert!(HEADER == include_str!(concat!(env!("OUT_DIR"), "/ti_h2.h")), "run `make header`");
    if installed("g++", "the C++ check of the header") {
        run(Command::new("g++").args(STRICT).args([
            "-std=c++11",
            "-pedantic",
            "-fsyntax-only",
            "-xc++",
            "c_tests/check.h",
        ]));
    }
}

#[test]
#[ignore = "slow: `make test-archives`"]
fn the_fortran_module_and_example() {
    if installed("gfortran", "the Fortran programs") {
        run(&mut Command::new(fortran(&["c_tests/module.f90"], "-fcheck=bounds,pointer")));
        run(Command::new(fortran(&["c_tests/stages.f90"], "-fcheck=bounds,pointer"))
            .arg(scratch("from-fortran")));
        for flag in ["-fcheck=all", "-fdefault-integer-8"] {
            assert!(
                run(Command::new(fortran(&["examples/mixed.f90"], flag)).args(["both", "12"]))
                    .contains("differ")
            );
        }
    }
}

/// Prints each constant of the header, and the size of each struct and the place of each field,
/// from C and from Fortran.
#[test]
fn the_fortran_module_matches_the_header() {
    if !installed("gfortran", "the comparison of the Fortran module with the header") {
        return;
    }
    let (mut c, mut declarations, mut statements, mut fields) =
        (String::new(), String::new(), String::new(), Vec::new());
    let mut print = |in_c: String, in_fortran: String| {
        writeln!(c, "printf(\"%d\\n\", (int)({in_c}));").unwrap();
        writeln!(statements, "print '(i0)', {in_fortran}").unwrap();
    };
    for line in HEADER.lines().map(str::trim).filter(|line| !line.starts_with("//")) {
        let words: Vec<&str> = line
            .split([' ', '*', ';', '['])
            .filter(|word| !word.is_empty() && !word.ends_with(']'))
            .collect();
        match words[..] {
            ["#define", name, _] | [name, "=", _] => print(name.into(), name.into()),
            ["typedef", "struct", "{"] => fields.clear(),
            ["}", "ti_h2_status"] => {}
            ["}", name] if name.starts_with("ti_h2_") => {
                let short = &name[6..];
                writeln!(declarations, "type(c_{short}), target :: a_{short}").unwrap();
                print(format!("sizeof({name})"), format!("c_sizeof(a_{short})"));
                let address = |of: &str| format!("transfer(c_loc(a_{short}{of}), 0_c_intptr_t)");
                fields.iter().for_each(|field| {
                    print(
                        format!("offsetof({name}, {field})"),
                        format!("{} &\n - {}", address(&format!("%{field}")), address("")),
                    )
                });
            }
            [.., field] => fields.push(field),
            [] => {}
        }
    }
    let (c_path, fortran_path) =
        (scratch("layout").with_extension("c"), scratch("layout").with_extension("f90"));
    std::fs::write(
        &c_path,
        format!("#include <stdio.h>\n#include \"ti_h2.h\"\nint main(void) {{\n{c}}}\n"),
    )
    .unwrap();
    std::fs::write(
        &fortran_path,
        format!("use ti_h2_c\nimplicit none\n{declarations}{statements}end\n"),
    )
    .unwrap();
    let from_c = run(&mut Command::new(link(compiler(), &[c_path.to_str().unwrap()], &[])));
    assert!(from_c.lines().count() > 150);
    assert_eq!(
        from_c,
        run(&mut Command::new(fortran(
            &[fortran_path.to_str().unwrap()],
            "-fcheck=bounds,pointer"
        )))
    );
}

#[test]
fn each_example_switches_in_thirty_lines() {
    for source in [include_str!("../examples/conductors.c"), include_str!("../examples/mixed.f90")]
    {
        let added = source
            .lines()
            .skip_while(|line| !line.contains("ti-h2: begin"))
            .skip(1)
            .take_while(|line| !line.contains("ti-h2: end"));
        assert!((10..=30).contains(&added.count()));
    }
}
