//! The `ti-h2` command, as a user runs it.

use serde_json::Value;
use std::f64::consts::PI;
use std::path::Path;
use std::process::{Command, Output};

mod capacitance;
#[path = "../common/mie.rs"]
mod mie;

fn launch(words: &[&str]) -> Output {
    Command::new(env!("CARGO_BIN_EXE_ti-h2")).args(words).output().unwrap()
}

fn report(words: &[&str]) -> Value {
    let output = launch(&[words, &["--json"]].concat());
    assert!(output.status.success(), "{words:?}: {}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

fn number(words: &[&str], key: &str) -> f64 {
    report(words)[key].as_f64().unwrap()
}

fn assert_refused(words: &[&str], cause: &str) {
    let output = launch(words);
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(1) && output.stdout.is_empty() && message.contains(cause),
        "{words:?}: {message}"
    );
}

fn file(name: &str, text: &str) -> String {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    std::fs::write(&path, text).unwrap();
    path.to_str().unwrap().to_owned()
}

const CORNERS: &str = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 1 1 0\nv 0 0 1\nv 1 0 1\nv 0 1 1\nv 1 1 1\n";
const WALLS: &str = "f 1 3 4 2\nf 1 2 6 5\nf 3 7 8 4\nf 1 5 7 3\nf 2 4 8 6\n";

/// The counts are those of an independent implementation of the paper's construction.
#[test]
#[ignore = "slow: `make test-slow`"]
fn the_papers_block_structure_and_error() {
    for (mesh, counts) in [
        ("sphere:8192", [9, 9_712_160, 434, 9400]),
        ("sphere:32768", [12, 39_641_744, 614, 43_424]),
        ("cuboid:8112", [9, 7_292_228, 402, 8216]),
    ] {
        let plan = report(&["plan", mesh, "--paper"]);
        assert_eq!(
            ["max_level", "near_entries", "distinct_couplings", "far_blocks"]
                .map(|key| plan["G"][key].as_u64().unwrap()),
            counts
        );
    }
    assert!(
        (number(&["dirichlet", "sphere:8192", "--paper"], "l2_error") / 1.194e-2 - 1.0).abs()
            < 0.01
    );
}

#[test]
fn the_default_tolerance_keeps_the_discretisations_error() {
    for [coarse, fine] in [["sphere:512", "sphere:2048"], ["cuboid:768", "cuboid:3072"]] {
        let [coarse, default] = [coarse, fine].map(|mesh| number(&["dirichlet", mesh], "l2_error"));
        let tight = number(&["dirichlet", fine, "--tol", "1e-5"], "l2_error");
        assert!(
            (default / tight - 1.0).abs() < 0.01 && coarse / default > 1.9,
            "{coarse} {default} {tight}"
        );
    }
}

#[test]
#[ignore = "slow: `make test-slow`"]
fn the_error_still_halves_with_the_width_of_a_fine_mesh() {
    let [coarse, fine] =
        ["sphere:131072", "sphere:524288"].map(|mesh| number(&["dirichlet", mesh], "l2_error"));
    assert!(coarse / fine > 1.985, "{coarse} {fine}");
}

#[test]
#[ignore = "slow: `make test-slow`"]
fn scattering_matches_the_mie_series_at_and_between_resonances() {
    let error = |mesh: &str, k: f64| {
        (number(&["scatter", mesh, "--wavenumber", &k.to_string()], "cross_section")
            / mie::SOFT.cross_section(k)
            - 1.0)
            .abs()
    };
    // π and 7.7253 are zeros of j_0 and j_1.
    for k in [0.05, PI, 5.2, 7.725_251_837, 8.0] {
        assert!(error("sphere:8192", k) < 0.01, "{k}");
    }
    assert!(error("sphere:512", PI) / error("sphere:2048", PI) > 3.3);
    assert!(
        String::from_utf8_lossy(&launch(&["scatter", "sphere:128", "--wavenumber", "4"]).stderr)
            .contains("per wavelength")
    );
}

#[test]
#[ignore = "slow: `make test-slow`"]
fn a_conducting_sphere_matches_the_mie_series() {
    // 2.7437 is the cavity's first resonance, and at 0.2 the cross-section is summed from the pattern.
    for (k, mesh) in [(0.2, "1152"), (1.0, "1152"), (2.743_707, "3200"), (5.0, "3200")] {
        let words = format!(
            "scatter sphere:{mesh} --maxwell --wavenumber {k} --direction 1,2,2 --polarisation 0,1,0 --tol 1e-3"
        );
        let (got, exact) = (report(&words.split(' ').collect::<Vec<_>>()), mie::conductor(k));
        for (key, exact) in ["cross_section", "backscatter"].into_iter().zip(exact) {
            assert!((got[key].as_f64().unwrap() / exact - 1.0).abs() < 0.03, "{got}: {exact}");
        }
    }
}

/// A thin strip of half a wavelength is a dipole, whose echo is near 0.6 λ² if the field lies along it.
#[test]
fn a_strip_answers_to_its_own_polarisation() {
    let vertices =
        (0..82).map(|v| format!("v {} {} 0\n", f64::from(v / 2) / 40.0, 0.01 * f64::from(v % 2)));
    let faces =
        (0..40).map(|f| format!("f {} {} {} {}\n", 2 * f + 1, 2 * f + 3, 2 * f + 4, 2 * f + 2));
    let strip = file("strip.obj", &vertices.chain(faces).collect::<String>());
    let (table, out) = (file("strip.csv", ""), file("strip.vtu", ""));
    let words = ["scatter", &strip, "--maxwell", "--wavenumber", "3.1416", "--polarisation"];
    let along = [&words[..], &["1,0,0", "--pattern", &table, "--out", &out]].concat();
    let along = number(&along, "backscatter");
    let across = number(&[&words[..], &["0,1,0"]].concat(), "backscatter");
    assert!((0.5..0.75).contains(&(along / 4.0)) && across < 1e-6 * along, "{along} {across}");
    // The screen is flat, so its pattern ahead is as large as its echo.
    let text = std::fs::read_to_string(&table).unwrap();
    let decibels: f64 = text.lines().nth(1).unwrap().rsplit(',').next().unwrap().parse().unwrap();
    assert!((4.0 * PI * 10f64.powf(decibels / 10.0) / along - 1.0).abs() < 1e-3);
    assert!(std::fs::read_to_string(&out).unwrap().contains("current_abs"));
    assert_refused(&[&words[..], &["0,0,2"]].concat(), "along the direction");
}

#[test]
#[ignore = "slow: `make test-slow`"]
fn hard_bodies_other_directions_and_patterns() {
    let (table, plot) = (file("pattern.csv", ""), file("pattern.svg", ""));
    let words =
        ["scatter", "sphere:4608", "--boundary", "hard", "--direction", "-1,2,2", "--wavenumber"];
    for k in [0.05, PI, 5.0] {
        let area =
            number(&[&words[..], &[&k.to_string(), "--pattern", &table]].concat(), "cross_section");
        assert!((area / mie::HARD.cross_section(k) - 1.0).abs() < 0.01, "{k}: {area}");
        let (text, mut miss, mut size) = (std::fs::read_to_string(&table).unwrap(), 0.0, 0.0);
        for line in text.lines().skip(1) {
            let row: Vec<f64> = line.split(',').map(|word| word.parse().unwrap()).collect();
            let cosine = (2.0 * (row[2] + row[3]) - row[1]) / 3.0;
            assert!((cosine - row[0].to_radians().cos()).abs() < 1e-12);
            let exact = mie::HARD.pattern(k, cosine);
            miss += (exact.re - row[4]).powi(2) + (exact.im - row[5]).powi(2);
            size += exact.norm_sqr();
        }
        assert!(miss < 1e-4 * size, "{k}: {miss} of {size}");
    }
    report(&["scatter", "sphere:128", "--wavenumber", "1", "--pattern", &plot]);
    assert!(std::fs::read_to_string(&plot).unwrap().contains("<polygon"));
    assert_refused(
        &["scatter", "sphere:8", "--wavenumber", "1", "--pattern", "no-such-folder/x.csv"],
        "cannot write",
    );
    assert!(
        !launch(&["scatter", "sphere:8", "--wavenumber", "1", "--direction", "0,0,0"])
            .status
            .success()
    );
}

#[test]
fn defects_are_mended_or_refused_as_the_problem_needs() {
    let clean = file("clean.obj", &format!("{CORNERS}{WALLS}f 5 6 8 7\n"));
    let messy = file("messy.OBJ", &format!("{CORNERS}{WALLS}f 8 6 5 7\nf 1 1 2\nf 1 3 4\n"));
    let open = file("open.obj", &format!("{CORNERS}{WALLS}"));
    let seamed = file(
        "seamed.obj",
        &format!("{CORNERS}{WALLS}v .5 0 1\nv .5 1 1\nf 5 9 10 7\nf 9 6 8 10\n"),
    );
    for (command, key) in [("capacitance", "capacitance"), ("dirichlet", "l2_error")] {
        let (exact, mended) = (number(&[command, &clean], key), report(&[command, &messy]));
        assert!((mended[key].as_f64().unwrap() / exact - 1.0).abs() < 1e-3);
        assert_eq!(
            (mended["notices"].as_array().unwrap().len(), &mended["triangles"]),
            (3, &12.into())
        );
        assert!((number(&[command, &seamed], key) / exact - 1.0).abs() < 0.2);
    }
    assert!(
        number(&["capacitance", &open], "capacitance")
            < number(&["capacitance", &clean], "capacitance")
    );
    // For long waves a soft body scatters like a sphere whose radius is its capacitance.
    let ratio = number(&["scatter", &open, "--wavenumber", "0.01"], "cross_section")
        / number(&["capacitance", &open], "capacitance").powi(2);
    assert!((ratio / (4.0 * PI) - 1.0).abs() < 1e-3);
    assert_refused(&["dirichlet", &open], "4 open edges");
    assert_refused(
        &[
            "dirichlet",
            &file("large.obj", &format!("{}{WALLS}f 5 6 8 7\n", CORNERS.replace('1', "2"))),
        ],
        "source point",
    );
}

#[test]
fn refusals_name_their_cause() {
    assert_refused(&["capacitance", "sphere:1000"], "such as 968 or 1152");
    assert_refused(&["capacitance", "no-such-file.stl"], "no-such-file.stl");
    assert_refused(
        &["capacitance", &file("short.obj", "v 0 0 0\nv 1 0\n")],
        "short.obj: line 2: the file is cut short",
    );
    assert_refused(&["capacitance", "sphere:8", "--tol", "1e-14"], "cannot be reached");
    assert_refused(&["capacitance", "sphere:8", "--out", "no-such-folder/x.vtu"], "cannot write");
    assert_refused(&["capacitance", "sphere:8192", "--max-memory", "5"], "MiB of memory");
    assert_refused(&["plan", "sphere:8000000000000"], "of memory");
}

#[test]
fn reports_and_output_files() {
    let (grid, picture) = (file("solution.vtu", ""), file("blocks.svg", ""));
    let solved =
        report(&["capacitance", "sphere:2048", "--estimate", "--threads", "1", "--out", &grid]);
    assert!(
        (solved["capacitance"].as_f64().unwrap() - 1.0).abs() < 3e-3
            && solved["estimated_error"].as_f64().unwrap() < 1e-4
    );
    assert!(
        solved["seconds"]["total"].as_f64().unwrap()
            > solved["seconds"]["matvec"].as_f64().unwrap()
    );
    assert!(
        std::fs::read_to_string(&grid)
            .unwrap()
            .contains("NumberOfPoints=\"1026\" NumberOfCells=\"2048\"")
    );
    let plan = report(&["plan", "sphere:2048", "--paper", "--picture", &picture, "--parts", "4"]);
    assert_eq!(
        plan["G"]["distinct_couplings"],
        std::fs::read_to_string(&picture).unwrap().matches("<path").count()
    );
    assert!(plan["division"]["largest_over_even_share"].as_f64().unwrap() < 1.2);
    assert!(
        String::from_utf8_lossy(&launch(&["capacitance", "cuboid:48"]).stdout)
            .contains("\ntriangles              48\n")
    );
}
