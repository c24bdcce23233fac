//! Saving and loading. The files in `tests/data/version-1` were saved from these problems, and must never change.

use crate::common::*;
use crate::host::{Entries, Formula, traits};
use crate::{deep, seeded};
use proptest::prelude::*;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use ti_h2::*;

const NAMES: [&str; 8] =
    ["layer", "points", "waves", "sum", "paper", "stokes", "reflections", "maxwell"];

/// Runs `work` on a small problem, its options, and the terms that have its callbacks.
fn with_problem<T>(name: &str, work: impl FnOnce(&Problem, Options, &[Term]) -> T) -> T {
    let rod = |n: usize| Triangles::block([n, 1, 1], [0.1 * n as f64, 0.1, 0.1]);
    let mesh = rod(if name == "layer" { 24 } else { 12 });
    let line: Vec<Point> =
        cloud(160, 1).iter().map(|&[x, y, z]| [x, 0.01 * y, 2.0 + 0.01 * z]).collect();
    let flat: Vec<[f64; 2]> = line.iter().map(|&[x, y, _]| [x, y]).collect();
    let corners: Vec<Point> = (0..)
        .zip(cloud(48, 1))
        .map(|(k, p)| [0, 1, 2].map(|a| p[a] + f64::from((k % 4) >> a & 1) * 7.0))
        .collect();
    let (p0, points) = (Space::p0(mesh.mesh()), Space::points(Coordinates::new(&line)));
    let gauss = |d: Point| (-dot(d, d)).exp();
    let kernel = Formula(traits(1, false), |d, value: &mut [f64]| value[0] = gauss(d));
    let entries = Entries(|i: usize, j: usize| gauss(minus(line[i], line[j])), false);
    let (factors, diagonal, edges) = (random(320, 2), vec![3.0; 320], mesh.edges().unwrap());
    let mut terms = [
        Term::new(Kernel::Custom(&kernel)),
        Term::new(Kernel::Laplace).reflected([0.0, 0.0, 1.0], 1.9),
    ];
    terms[0].near = Some(&entries);
    terms[1].row_factors = Some(Factors { values: &factors, components: 0, complex: true });
    let (mut options, mut fixed) = (deep(1e-2), Fixed::new(1));
    let problem = match name {
        "layer" => Problem::new(Kernel::Laplace, p0, p0),
        "points" => Problem::new(Kernel::Laplace, points, points),
        "waves" => {
            let flat = Space::points(Coordinates::new(&flat));
            Problem::new(Kernel::Helmholtz([40.0, 0.0]), flat, flat)
        }
        "sum" => {
            let mut problem = Problem::sum(&terms, points, points);
            problem.diagonal = Some(&diagonal);
            problem
        }
        "paper" => {
            fixed.max_level = Some(7);
            options = Options::fixed(fixed);
            let mut problem =
                Problem::new(Kernel::Laplace, p0, Space::p1(mesh.mesh()).trace(Trace::Normal));
            (problem.jump, options.near_field) = (0.5, NearField::Recomputed);
            problem
        }
        // Its couplings are large enough to share their numbers.
        "reflections" => {
            let corners = Space::points(Coordinates::new(&corners));
            options = deep(1e-4);
            Problem::new(Kernel::Stokes(2.0), corners, corners)
        }
        "stokes" => Problem::new(Kernel::Stokes(2.0), points, points),
        _ => {
            let edges = Space::edges(mesh.mesh(), edges[..].into());
            options.near_field = NearField::Recomputed;
            Problem::new(Kernel::Maxwell([1.0, 0.0]), edges, edges)
        }
    };
    work(&problem, options, &terms)
}

fn saved(matrix: &OwnedMatrix) -> Vec<u8> {
    let mut bytes = vec![0; matrix.matrix().save_bytes()];
    assert_eq!(matrix.matrix().save(&mut bytes).unwrap(), bytes.len());
    bytes
}

fn load<'k>(bytes: &[u8], terms: &[Term<'_, 'k>], simd: Simd) -> Result<OwnedMatrix<'k>> {
    OwnedMatrix::load(&Saved::new(bytes, &Serial)?, terms, simd, Threads::new(3)?)
}

/// Nine products each way, of which eight are interleaved.
fn products(matrix: &OwnedMatrix) -> Vec<f64> {
    let ([rows, columns], view) = (matrix.matrix().shape(), matrix.matrix());
    let (lens, mut product) =
        ([rows * view.doubles(), columns * view.column_doubles()], Product::default());
    let both = [(Op::Plain, 0), (Op::Adjoint, 1)].map(|(op, output)| {
        (product.op, product.vectors) = (op, 9);
        let mut y = vec![0.0; 9 * lens[output]];
        matrix.product(&product, &random(9 * lens[1 - output], 3), &mut y).unwrap();
        y
    });
    both.concat()
}

fn fixture(name: &str) -> PathBuf {
    Path::new("tests/data/version-1").join(name).with_extension("h2")
}

#[test]
fn a_loaded_matrix_is_the_saved_one() {
    for name in NAMES {
        with_problem(name, |problem, options, terms| {
            let matrix = build(problem, &options);
            let (bytes, stats) = (saved(&matrix), matrix.matrix().stats());
            assert!(stats.far_blocks > 0, "{name}");
            let loaded = load(&bytes, terms, Simd::Auto).unwrap();
            assert!(products(&loaded) == products(&matrix), "{name}");
            assert_eq!(
                loaded.estimate_error(None, 8).unwrap(),
                matrix.estimate_error(None, 8).unwrap()
            );
            let bytes_of = |matrix: &OwnedMatrix| matrix.matrix().scratch_bytes(9, 2).unwrap();
            assert_eq!(
                (loaded.matrix().stats().flops, bytes_of(&loaded)),
                (stats.flops, bytes_of(&matrix))
            );
            // Entries that are recomputed in single precision round otherwise.
            let other = load(&bytes, terms, Simd::Portable).unwrap();
            assert!(relative(&products(&other), &products(&matrix)) < 1e-6, "{name}");
        })
    }
}

#[test]
fn nothing_of_the_memory_gets_into_the_saved_bytes() {
    for name in NAMES {
        let [first, second] = [0x11, 0xee].map(|filler| {
            with_problem(name, |problem, options, _| {
                let (mut workspace, mut arena) =
                    (Buffer::new(32 << 20).unwrap(), Buffer::new(4 << 20).unwrap());
                for buffer in [&mut workspace, &mut arena] {
                    buffer.memory().fill(std::mem::MaybeUninit::new(filler));
                }
                let mut plan = Plan::new(problem, &options, workspace.memory(), &Serial).unwrap();
                let matrix = plan.build(arena.memory(), &Serial, None).unwrap();
                let mut bytes = vec![filler; matrix.save_bytes()];
                matrix.save(&mut bytes).map(|_| bytes).unwrap()
            })
        });
        assert!(first == second, "{name}");
    }
}

#[test]
fn files_of_version_one_still_load() {
    for name in NAMES {
        with_problem(name, |problem, options, terms| {
            let file = Saved::open(fixture(name), &Serial).unwrap();
            let loaded =
                OwnedMatrix::load(&file, terms, Simd::Auto, Threads::new(0).unwrap()).unwrap();
            // The paper's method has no tolerance, and no tuning either.
            let (options, bound) =
                if name == "paper" { (options, 1e-10) } else { (Options::tolerance(1e-6), 1e-2) };
            let error = relative(&products(&loaded), &products(&build(problem, &options)));
            assert!(error < bound, "{name}: {error:e}");
        })
    }
    with_problem("layer", |problem, _, _| {
        let file = Saved::open(fixture("factorisation"), &Serial).unwrap();
        let inverse =
            OwnedFactorisation::load(&file, Simd::Auto, Threads::new(0).unwrap()).unwrap();
        let (x, mut back) = (random(196, 1), vec![0.0; 196]);
        inverse
            .apply(&Product::default(), &apply(&build(problem, &Options::default()), &x), &mut back)
            .unwrap();
        assert!(relative(&back, &x) < 0.05);
    })
}

#[test]
fn a_loaded_factorisation_is_the_saved_one_and_a_loaded_matrix_solves() {
    for name in ["layer", "sum"] {
        with_problem(name, |problem, options, terms| {
            let matrix = build(problem, &options);
            let (made, loaded) = (
                matrix.factorise(1e-3, None).unwrap(),
                load(&saved(&matrix), terms, Simd::Auto).unwrap(),
            );
            let mut bytes = vec![0; made.factorisation().save_bytes()];
            loaded.factorise(1e-3, None).unwrap().factorisation().save(&mut bytes).unwrap();
            let file = Saved::new(&bytes, &Serial).unwrap();
            let again =
                OwnedFactorisation::load(&file, Simd::Auto, Threads::new(1).unwrap()).unwrap();
            let b = random(matrix.matrix().shape()[0] * matrix.matrix().doubles(), 1);
            let mut x = [(); 4].map(|()| b.clone());
            made.apply(&Product::default(), &b, &mut x[0]).unwrap();
            again.apply(&Product::default(), &b, &mut x[1]).unwrap();
            let mut solver = Solver::default();
            solver.factorise = Factorise::Never;
            matrix.solve(&solver, &b, &mut x[2]).unwrap();
            loaded.solve(&solver, &b, &mut x[3]).unwrap();
            assert!(x[0] == x[1] && x[2] == x[3], "{name}");
            assert_eq!(
                again.factorisation().stats().log_determinant,
                made.factorisation().stats().log_determinant
            );
            assert!(
                load(&bytes, terms, Simd::Auto)
                    .is_err_and(|error| error.message().contains("not a matrix"))
            );
        })
    }
}

#[test]
fn callbacks_are_needed_only_where_entries_are_computed() {
    with_problem("sum", |problem, mut options, terms| {
        options.near_field = NearField::Stored;
        let matrix = build(problem, &options);
        let bare = load(&saved(&matrix), &[], Simd::Auto).unwrap();
        assert!(products(&bare) == products(&matrix));
        bare.solve(&Solver::default(), &random(320, 1), &mut [0.0; 320]).unwrap();
        let error = bare.estimate_error(None, 4).unwrap_err();
        assert!(
            error.status() == Status::Callback && error.message().contains("not given on loading")
        );

        options.near_field = NearField::Recomputed;
        let matrix = build(problem, &options);
        let bytes = saved(&matrix);
        assert!(products(&load(&bytes, terms, Simd::Auto).unwrap()) == products(&matrix));
        let wider = Formula(traits(3, false), |_, _: &mut [f64]| {});
        for (terms, words) in
            [(&[][..], "near entries of term 0"), (&[Term::new(Kernel::Custom(&wider))], "1 by 1")]
        {
            let error = load(&bytes, terms, Simd::Auto).err().unwrap();
            assert!(
                error.status() == Status::InvalidArgument && error.message().contains(words),
                "{error}"
            );
        }
    })
}

#[test]
fn a_file_is_replaced_whole_or_not_at_all() {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("saving");
    let _ = std::fs::remove_dir_all(&folder);
    std::fs::create_dir_all(&folder).unwrap();
    let path = folder.join("matrix");
    std::fs::write(&path, "old").unwrap();
    let reader = std::fs::File::open(&path).unwrap();
    with_problem("layer", |problem, options, _| {
        let matrix = build(problem, &options);
        matrix.matrix().save_file(&path).unwrap();
        assert!(std::fs::read(&path).unwrap() == saved(&matrix));
        for bad in [folder.clone(), folder.join("missing/matrix"), folder.join("n".repeat(300))] {
            assert_eq!(matrix.matrix().save_file(&bad).unwrap_err().status(), Status::File);
            assert_eq!(Saved::open(&bad, &Serial).err().unwrap().status(), Status::File);
        }
        let mut short = [7; 100];
        assert_eq!(
            matrix.matrix().save(&mut short).unwrap_err().bytes_needed(),
            saved(&matrix).len()
        );
        assert_eq!(short, [7; 100]);
    });
    // Whoever had the old one open never saw a byte of the new.
    assert_eq!(std::io::read_to_string(reader).unwrap(), "old");
    assert_eq!(folder.read_dir().unwrap().count(), 1);
}

static FILES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    NAMES
        .iter()
        .chain(&["factorisation"])
        .map(|name| std::fs::read(fixture(name)).unwrap())
        .collect()
});

/// The error of loading `bytes` as whatever their header says, into an arena of fair size.
fn refusal(bytes: &[u8]) -> Option<Error> {
    let mut arena = Buffer::new(4 << 20).unwrap();
    let loaded = Saved::new(bytes, &Serial).and_then(|saved| match bytes[12] {
        2 => Factorisation::load(&saved, Simd::Auto, arena.memory(), &Serial).map(drop),
        _ => Matrix::load(&saved, &[], Simd::Auto, arena.memory(), &Serial).map(drop),
    });
    loaded.err()
}

/// Gives `bytes` the checksum that docs/format.md describes.
fn seal(bytes: &mut [u8]) {
    let (body, trailer) = bytes.split_last_chunk_mut().unwrap();
    let hashes = body.chunks(16384).zip(0..).map(|(piece, k)| xxhash_rust::xxh64::xxh64(piece, k));
    *trailer = hashes.fold(0, u64::wrapping_add).to_le_bytes();
}

#[test]
fn a_newer_file_is_named_as_such() {
    let mut bytes = FILES[0].clone();
    seal(&mut bytes);
    assert!(bytes == FILES[0] && refusal(&bytes).is_none());
    bytes[8] = 2;
    seal(&mut bytes);
    assert!(refusal(&bytes).unwrap().message().contains("version 2 of the format, which is newer"));
    assert!(refusal(b"solid cube").unwrap().message().contains("not a saved"));
}

/// A file, and a place in it. Most records lie near the start.
fn place() -> impl Strategy<Value = (Vec<u8>, usize)> {
    (0..FILES.len(), 0.0..1.0f64, 1..4).prop_map(|(k, share, power)| {
        (FILES[k].clone(), (share.powi(power) * FILES[k].len() as f64) as usize)
    })
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn a_file_that_is_cut_short_is_refused((bytes, at) in place()) {
        let error = refusal(&bytes[..at]).unwrap();
        prop_assert!(error.status() == Status::Format && (at == 0 || error.message().contains("cut short")));
    }

    #[test]
    fn a_damaged_file_is_refused((mut bytes, at) in place(), flips in proptest::collection::vec(1..=255u8, 1..9)) {
        bytes[at..].iter_mut().zip(flips).for_each(|(byte, flip)| *byte ^= flip);
        prop_assert_eq!(refusal(&bytes).unwrap().status(), Status::Format);
    }

    /// Loading must end with a status even where the checksum is no help.
    #[test]
    fn damage_under_a_right_checksum_does_not_crash_a_load((mut bytes, at) in place(), new in proptest::collection::vec(any::<u8>(), 1..9)) {
        bytes[at..].iter_mut().zip(new).for_each(|(byte, new)| *byte = new);
        seal(&mut bytes);
        let known = [Status::Format, Status::ShortArena, Status::Overflow, Status::InvalidArgument];
        prop_assert!(refusal(&bytes).is_none_or(|error| known.contains(&error.status())));
    }
}
