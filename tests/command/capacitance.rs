//! Capacitance matrices against closed forms and published values.

use super::*;
use std::fmt::Write;

type Matrix = Vec<Vec<f64>>;

fn matrix(report: &Value, key: &str) -> Matrix {
    let single = || vec![vec![report["capacitance"].as_f64().unwrap()]];
    serde_json::from_value(report[key].clone()).unwrap_or_else(|_| single())
}

fn assert_close(got: &Matrix, exact: &[&[f64]], bound: f64) {
    assert_eq!(got.len(), exact.len());
    for (i, row) in exact.iter().enumerate() {
        for (j, entry) in row.iter().enumerate() {
            assert!(
                (got[i][j] - entry).abs() <= bound * (exact[i][i] * exact[j][j]).sqrt(),
                "{got:?}, not {exact:?}"
            );
        }
    }
}

/// The faces of an octahedron, cut into m² and projected, in OBJ.
fn sphere(m: usize, radius: f64, z: f64) -> String {
    let mut text = String::new();
    for (octant, i, j) in
        (0..8 * m * m).map(|k| (k % 8, k / 8 % m, k / 8 / m)).filter(|(_, i, j)| i + j < m)
    {
        let faces = [[(i, j), (i + 1, j), (i, j + 1)], [(i + 1, j), (i + 1, j + 1), (i, j + 1)]];
        for face in &faces[..if i + j + 1 < m { 2 } else { 1 }] {
            for &(i, j) in face {
                let p = [0, 1, 2].map(|a| {
                    [i, j, m - i - j][a] as f64 * if octant >> a & 1 == 1 { -1.0 } else { 1.0 }
                });
                let [x, y, h] = p.map(|x| radius * x / p.iter().map(|x| x * x).sum::<f64>().sqrt());
                writeln!(text, "v {x} {y} {}", z + h).unwrap();
            }
            text += "f -3 -2 -1\n";
        }
    }
    text
}

fn block(low: [f64; 3], high: [f64; 3]) -> String {
    let corner = |k: usize| [0, 1, 2].map(|a| [low, high][k >> a & 1][a]);
    let vertices: String = (0..8).map(corner).map(|[x, y, z]| format!("v {x} {y} {z}\n")).collect();
    vertices
        + "f -8 -6 -5 -7\nf -8 -7 -3 -4\nf -6 -2 -1 -5\nf -8 -4 -2 -6\nf -7 -5 -1 -3\nf -4 -3 -1 -2\n"
}

/// The limit of the matrices on spheres of m = 8 and 16, whose errors go like 1/m².
fn extrapolated(flags: &[&str], mesh: impl Fn(usize) -> String) -> Matrix {
    let [coarse, fine] =
        [8, 16].map(|m| matrix(&report(&[&["capacitance", &mesh(m)], flags].concat()), "matrix"));
    fine.iter()
        .zip(coarse)
        .map(|(fine, coarse)| fine.iter().zip(coarse).map(|(f, c)| (4.0 * f - c) / 3.0).collect())
        .collect()
}

/// Of two unit spheres whose centres are 3 apart, by images.
fn two_spheres() -> [f64; 2] {
    let beta = 1.5f64.acosh();
    [1.0, 2.0].map(|first| {
        (0..40).map(|n| beta.sinh() / ((first + 2.0 * f64::from(n)) * beta).sinh()).sum()
    })
}

#[test]
fn two_spheres_and_a_sphere_over_a_plane() {
    let [own, mutual] = two_spheres();
    let pair =
        extrapolated(&[], |m| file("pair.obj", &(sphere(m, 1.0, 0.0) + &sphere(m, 1.0, 3.0))));
    assert_close(&pair, &[&[own, -mutual], &[-mutual, own]], 3e-4);
    for plane in ["-1.5", "1.5"] {
        let grounded =
            extrapolated(&["--ground-plane", plane], |m| file("over.obj", &sphere(m, 1.0, 0.0)));
        assert_close(&grounded, &[&[own + mutual]], 3e-4);
    }
    assert_refused(&["capacitance", "sphere:32", "--ground-plane", "-1"], "touches the ground");
    assert_refused(
        &[
            "capacitance",
            &file("apart.obj", &(sphere(2, 1.0, 0.0) + &sphere(2, 1.0, 3.0))),
            "--ground-plane",
            "1.5",
        ],
        "both sides",
    );
}

#[test]
fn coated_spheres() {
    let list = |text: String| {
        move |m: usize| {
            file("core.obj", &sphere(m, 1.0, 0.0));
            file("coat.obj", &sphere(m, 2.0, 0.0));
            file("coated.lst", &text)
        }
    };
    for inner in [0.5, 2.0, 1000.0] {
        let coated = list(format!(
            "* coated\nC core.obj {inner} 0 0 7\nD coat.obj 1 {inner} 0 0 7 0 0 7 -\n"
        ));
        assert_close(&extrapolated(&[], coated), &[&[1.0 / (0.5 / inner + 0.5)]], 3e-4);
    }
    // A foil on the coat: the gap has 2 ε, and the outside 2 ε.
    let shielded = list("C core.obj 5 0 0 0\nB coat.obj 5 3 0 0 0 0 0 0\n".into());
    assert_close(&extrapolated(&[], shielded), &[&[10.0, -10.0], &[-10.0, 16.0]], 3e-4);
}

/// Foils on a block of high permittivity, which holds nearly all the field: ε times area over width.
#[test]
fn a_conductor_on_an_interface_takes_its_permittivities() {
    let foil = |z: f64| format!("v 0 0 {z}\nv 1 0 {z}\nv 1 1 {z}\nv 0 1 {z}\nf -1 -2 -3 -4\n");
    file("filling.obj", &block([0.0; 3], [1.0, 1.0, 0.5]));
    let filled = "C foil.obj 1 0 0 0\nC foil.obj 1 0 0 .5\nD filling.obj 1 1e4 0 0 0 .5 .5 .25 -\n";
    let list = file("filled.lst", filled);
    file("foil.obj", &foil(0.0));
    let said = report(&["capacitance", &list, "--accuracy", "2e-2"]);
    // The joined capacitance is 3,000 times smaller, and must not draw the cells to itself.
    assert!(said["refinement"]["cells"].as_u64().unwrap() < 1000, "{said}");
    let got = matrix(&said, "matrix");
    assert!((-got[0][1] * 4.0 * PI / 2e4 - 1.0).abs() < 1e-2, "{got:?}");
    let twice = file("twice.lst", &format!("{filled}D filling.obj 1 3 1 0 0 1.5 .5 .25 -\n"));
    assert_refused(&["capacitance", &twice], "two interfaces coincide");
}

/// Two layers of unit wires, with `n` panels across each unit square, of which the outer are a tenth as wide.
fn bus(wires: usize, n: usize) -> String {
    let line = |k: usize| (k / n) as f64 + ((k % n) as f64 - 0.9).max(0.0) / (n as f64 - 1.8);
    let mut text = "0 a bus crossing\n".to_owned();
    for (wire, side) in (0..12 * wires).map(|k| (k / 6, k % 6)) {
        let (layer, across) = (wire / wires, (2 * (wire % wires) + 1) * n);
        let (mut low, mut cells) = ([0, 0, 2 * layer * n], [n; 3]);
        (low[layer], cells[1 - layer]) = (across, (2 * wires + 1) * n);
        let [w, u, v] = [0, 1, 2].map(|k| (side / 2 + k) % 3);
        for (i, j) in (0..cells[u] * cells[v]).map(|k| (k / cells[v], k % cells[v])) {
            write!(text, "Q {}", wire + 1).unwrap();
            for (di, dj) in [(0, 0), (1, 0), (1, 1), (0, 1)] {
                let mut at = low;
                (at[w], at[u], at[v]) =
                    (low[w] + side % 2 * cells[w], low[u] + i + di, low[v] + j + dj);
                at.iter().for_each(|&k| write!(text, " {}", line(k)).unwrap());
            }
            text.push('\n');
        }
    }
    text
}

/// In picofarads: from FastCap's manual, and the direct solve of Nabors and White (1991). Both collocate, and lie below
/// the limit of refinement, the second by 1 %. Galerkin's values on the same panels are nearer to it.
#[test]
fn fastcaps_bus_crossings() {
    let published: [(usize, usize, f64, &[f64]); 2] = [
        (2, 7, 4e-3, &[248.2, -85.18, -48.61, -48.61]),
        (4, 3, 1e-2, &[404.6, -137.0, -12.04, -7.910, -48.42, -40.09, -40.09, -48.42]),
    ];
    for (wires, n, bound, row) in published {
        let path = file("bus.qui", &bus(wires, n));
        let [got, tight] =
            [&[][..], &["--tol", "1e-6", "--out", &file("bus.vtu", "")]].map(|flags| {
                matrix(
                    &report(&[&["capacitance", &path, "--unit", "m"], flags].concat()),
                    "matrix_farads",
                )
            });
        assert!(
            got[0].iter().zip(row).all(|(got, exact)| (1e12 * got / exact - 1.0).abs() < bound),
            "{:?}",
            got[0]
        );
        assert_close(&got, &tight.iter().map(Vec::as_slice).collect::<Vec<_>>(), 1e-4);
    }
}

/// The unit cube's and the unit square's capacitances are known to seven digits.
#[test]
fn refinement_reaches_its_accuracy_and_knows_it() {
    let square = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nf 1 2 3 4\n";
    // Its top is needles and caps, with hanging nodes.
    let slivers = format!(
        "{CORNERS}{WALLS}v .5 1e-4 1\nv 1e-3 1 1\nv .9999 .3 1\nf 5 6 9\nf 5 9 10\nf 5 10 7\nf 9 6 11\nf 9 11 10\nf 11 6 8\nf 11 8 10\n"
    );
    let assembly = block([0.0; 3], [0.7, 1.0, 1.0])
        + &block([0.3, 0.0, 0.0], [1.0; 3])
        + &block([0.1, 0.2, 0.0], [0.5, 0.6, 1.0]);
    for (mesh, accuracy, exact) in [
        (file("unit.obj", &block([0.0; 3], [1.0; 3])), 1e-4, 0.660_678_15),
        (file("square.obj", square), 1e-2, 0.366_787_4),
        (file("square.obj", square), 1e-3, 0.366_787_4),
        (file("slivers.obj", &slivers), 1e-3, 0.660_678_15),
        (file("assembly.obj", &assembly), 1e-3, 0.660_678_15),
        ("sphere:32".into(), 3e-3, 1.0),
    ] {
        let got = report(&["capacitance", &mesh, "--accuracy", &accuracy.to_string()]);
        let [value, estimate] =
            ["capacitance", "estimated_accuracy"].map(|key| got[key].as_f64().unwrap());
        let error = (value / exact - 1.0).abs();
        assert!(
            error <= estimate && estimate <= accuracy && estimate < 5.0 * error,
            "{mesh}: {error} {estimate}"
        );
    }
}

/// A large grounded sheet acts as the plane does, though its two faces dwarf the body.
#[test]
#[ignore = "slow: `make test-slow`"]
fn refinement_finds_a_speck_and_follows_a_dielectric() {
    let speck = block([0.0, 0.0, 1.0], [1.0, 1.0, 2.0]);
    let sheet =
        speck.clone() + "v -5e4 -3e4 0\nv 5e4 -3e4 0\nv 5e4 7e4 0\nv -5e4 7e4 0\nf -4 -3 -2 -1\n";
    let own = |words: &[&str]| {
        matrix(&report(&[&["capacitance", "--accuracy", "5e-3"], words].concat()), "matrix")[0][0]
    };
    let grounded = own(&[&file("speck.obj", &speck), "--ground-plane", "0"]);
    assert!((own(&[&file("sheet.obj", &sheet)]) / grounded - 1.0).abs() < 5e-3);
    // A coat of all but infinite permittivity is a conductor.
    file("seed.obj", &block([0.3; 3], [0.7; 3]));
    file("case.obj", &block([0.0; 3], [1.0; 3]));
    let coated = file("cased.lst", "C seed.obj 1e4 0 0 0\nD case.obj 1 1e4 0 0 0 .5 .5 .5 -\n");
    assert!((own(&[&coated]) / 0.660_678_15 - 1.0).abs() < 5e-3);
}

/// It holds its area over its width, and a little more at the rim.
#[test]
fn a_narrow_gap_keeps_its_digits() {
    let plates = |m: usize| {
        let cell = |k: usize| {
            [(0, 0), (1, 0), (1, 1), (0, 1)].map(|(i, j)| {
                format!("v {} {} {}\n", k / 2 % m + i, k / 2 / m + j, 0.03 * (k % 2) as f64)
            })
        };
        (0..2 * m * m).map(|k| cell(k).concat() + "f -4 -3 -2 -1\n").collect::<String>()
    };
    let path = file("plates.obj", &plates(30));
    let [got, tight] = [&[][..], &["--tol", "1e-8"]]
        .map(|flags| matrix(&report(&[&["capacitance", &path], flags].concat()), "matrix"));
    assert_close(&got, &[&tight[0], &tight[1]], 1e-4);
    assert!((1.0..1.006).contains(&(-got[0][1] * 4.0 * PI * 0.03 / 900.0)), "{got:?}");
}

#[test]
fn conductors_keep_their_names_as_text() {
    let at = |x: f64| block([x, 0.0, 0.0], [x + 1.0, 1.0, 1.0]);
    let names =
        |words: &[&str]| report(&[&["capacitance"], words].concat())["conductors"].to_string();
    let objects = file(
        "objects.obj",
        &format!(
            "o a\n{}o b\n{}o c\n{}o d\n{}o a\n{}",
            at(0.0),
            at(2.0),
            at(3.0),
            at(5.0),
            at(7.0)
        ),
    );
    let (one, two) =
        (file("one.obj", &format!("o body\n{}{}", at(10.0), at(12.0))), file("two.obj", &at(14.0)));
    assert_eq!(names(&[&objects]), r#"["a","b+c","d"]"#);
    assert_eq!(names(&[&one]), r#"["body 1","body 2"]"#);
    assert_eq!(names(&[&one, &two, &objects]), r#"["one","two","a","b+c","d"]"#);
    assert_eq!(names(&[&two]), "null");

    let odd = file("odd.obj", &format!("o =1+1,\"x\"\n{}o <b>&\x1b\u{e9}\n{}", at(0.0), at(2.0)));
    let (table, grid) = (file("odd.csv", ""), file("odd.vtu", ""));
    let got = report(&["capacitance", &odd, "--unit", "MM", "--matrix", &table, "--out", &grid]);
    assert_eq!(got["conductors"], serde_json::json!(["=1+1,\"x\"", "<b>&\x1b\u{e9}"]));
    let [lengths, farads] = ["matrix", "matrix_farads"].map(|key| matrix(&got, key));
    assert!(
        (lengths.concat().iter().sum::<f64>() / got["capacitance"].as_f64().unwrap() - 1.0).abs()
            < 1e-12
    );
    assert!((farads[0][1] / lengths[0][1] / 1.112_650_056e-13 - 1.0).abs() < 1e-8);
    let text = std::fs::read_to_string(&table).unwrap();
    let first = text.lines().nth(1).unwrap().strip_prefix(r#""'=1+1,""x""","#).unwrap();
    assert!(
        first.split(',').zip(&farads[0]).all(|(cell, entry)| (cell.parse::<f64>().unwrap()
            / entry
            - 1.0)
            .abs()
            < 1e-14)
    );
    assert!(
        std::fs::read_to_string(&grid)
            .unwrap()
            .contains("Name=\"charge_density &#60;b&#62;&#38;\u{fffd}\u{e9}\"")
    );
    assert!(!launch(&["capacitance", &odd]).stdout.contains(&0x1b));
    assert_refused(&["capacitance", &two, &odd, "--matrix", &odd], "the mesh itself");
    assert_refused(&["capacitance", &two, "--matrix", &table, "--out", &table], "named twice");
    assert_refused(&["capacitance", "no-such.obj", "--out", &"x".repeat(300)], "cannot write");
}

#[test]
fn many_conductors_count_as_one_unless_their_matrix_is_asked_for() {
    let grains: String = (0..216)
        .map(|k| [k % 6, k / 6 % 6, k / 36].map(|k| f64::from(2 * k)))
        .map(|low| block(low, low.map(|x| x + 1.0)))
        .collect();
    let path = file("grains.obj", &grains);
    let (joined, apart) = (
        report(&["capacitance", &path]),
        report(&["capacitance", &path, "--matrix", &file("grains.csv", "")]),
    );
    assert!(joined["matrix"].is_null() && matrix(&apart, "matrix").len() == 216);
    assert_close(&matrix(&joined, "matrix"), &[&[apart["capacitance"].as_f64().unwrap()]], 1e-4);
}
