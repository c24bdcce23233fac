//! The parts of a matrix, run in one process, add up to the whole.

use crate::common::*;
use crate::deep;
use ti_h2::*;

fn distributed(parts: &[OwnedMatrix], product: &Product, x: &[f64], len: usize) -> Vec<f64> {
    let flip = usize::from(product.op != Op::Plain);
    let places = |part: &OwnedMatrix, side: usize| -> Vec<usize> {
        let n = [part.matrix().column_doubles(), part.matrix().doubles()][side ^ flip];
        part.matrix().unknowns()[side ^ flip].iter().flat_map(|i| i * n..(i + 1) * n).collect()
    };
    let inputs: Vec<Vec<f64>> =
        parts.iter().map(|part| places(part, 0).iter().map(|&k| x[k]).collect()).collect();
    let mut scratch: Vec<_> = parts
        .iter()
        .map(|part| Buffer::new(part.matrix().scratch_bytes(1, 1).unwrap()).unwrap())
        .collect();
    let mut running: Vec<_> = parts
        .iter()
        .zip(&mut scratch)
        .map(|(part, scratch)| {
            Running::new(part.matrix(), product, scratch.memory(), &Serial).unwrap()
        })
        .collect();
    running.iter_mut().zip(&inputs).for_each(|(running, x)| running.begin(x).unwrap());
    let imports = parts.iter().enumerate().flat_map(|(p, part)| {
        part.matrix().imports(product.op).iter().map(move |import| (p, import))
    });
    let messages: Vec<_> = imports
        .map(|(p, import)| (p, import, running[import.part].coefficients(import).unwrap().to_vec()))
        .collect();
    running.iter_mut().for_each(|running| running.near().unwrap());
    for (p, import, message) in messages {
        running[p]
            .coefficients(import)
            .unwrap()
            .iter_mut()
            .zip(message)
            .for_each(|(own, other)| *own += other);
    }
    let mut y = vec![0.0; len];
    for (p, part) in parts.iter().enumerate() {
        let mut own = vec![f64::NAN; places(part, 1).len()];
        running[p].finish(&inputs[p], &mut own).unwrap();
        places(part, 1).iter().zip(own).for_each(|(&k, value)| y[k] += value);
    }
    y
}

#[test]
fn parts_add_up_to_the_whole() {
    let mesh = Triangles::sphere_beside_box(10);
    let (p0, points) = (Space::p0(mesh.mesh()), Space::points(Coordinates::new(&mesh.vertices)));
    let mut double = Problem::new(Kernel::Laplace, p0, Space::p1(mesh.mesh()).trace(Trace::Normal));
    double.jump = 0.5;
    double.sparse = Some(Sparse {
        rows: [0, 700usize][..].into(),
        columns: [350, 3usize][..].into(),
        values: &[1.0, 2.0],
    });
    let mut mirrored = Problem::new(Kernel::Stokes(1.0), points, points);
    mirrored.mirrors =
        &[Mirror { normal: [1.0, 1.0, 0.0], offset: -2.0, coefficient: [-1.0, 0.0] }];
    let ball = points_on_sphere(3000, 1);
    let ball = Space::points(Coordinates::new(&ball));
    let waves = Problem::new(Kernel::Helmholtz([30.0, 0.1]), ball, ball);
    // A real term with complex factors, whose entries are 2 by 1, and a complex one with an image.
    let (numbers, mut terms) = (
        random(4 * mesh.faces.len(), 1),
        [Kernel::Laplace, Kernel::Helmholtz([1.0, 0.0])].map(Term::new),
    );
    terms[1] = terms[1].reflected([0.0, 0.0, 1.0], -2.2);
    terms.iter_mut().for_each(|term| {
        term.row_factors = Some(Factors { values: &numbers, components: 2, complex: true })
    });
    let body = maxwell::Body::new(Triangles::sphere(14), "dipoles");
    let fields = Problem::new(
        Kernel::Maxwell([12.0, 0.0]),
        body.space(Trace::Electric),
        body.space(Trace::Electric),
    );
    for (problem, count) in [
        (Problem::sum(&terms, p0, p0), 3),
        (fields, 3),
        (Problem::new(Kernel::Laplace, p0, p0), 7),
        (double, 3),
        (mirrored, 2),
        (waves, 3),
    ] {
        let mut options = deep(1e-2);
        let whole = build(&problem, &options);
        let part = |part| {
            (options.part, options.parts) = (part, count);
            build(&problem, &options)
        };
        let (parts, mut product): (Vec<_>, _) =
            ((0..count).map(part).collect(), Product::default());
        assert!(
            parts.iter().all(|part| part.matrix().fingerprint() == parts[0].matrix().fingerprint())
        );
        let [rows, columns] = whole.matrix().shape();
        let [m, n] = [rows * whole.matrix().doubles(), columns * whole.matrix().column_doubles()];
        for (op, from, to) in [(Op::Plain, n, m), (Op::Transposed, m, n)] {
            let (x, mut y) = (random(from, 1), vec![0.0; to]);
            product.op = op;
            whole.product(&product, &x, &mut y).unwrap();

            assert!(relative(&distributed(&parts, &product, &x, to), &y) < 1e-13);
        }
    }
}

#[test]
fn steps_out_of_order_are_errors() {
    let points = cloud(50, 1);
    let space = Space::points(Coordinates::new(&points));
    let whole = build(&Problem::new(Kernel::Laplace, space, space), &Options::tolerance(1e-3));
    let (x, mut y, product) = (random(50, 1), vec![7.0; 50], Product::default());
    let mut scratch = Buffer::new(whole.matrix().scratch_bytes(1, 1).unwrap()).unwrap();
    let mut running = Running::new(whole.matrix(), &product, scratch.memory(), &Serial).unwrap();
    assert_eq!(running.finish(&x, &mut y).unwrap_err().status(), Status::InvalidArgument);
    assert!(running.near().is_err());
    running.begin(&x).unwrap();
    assert!(running.finish(&x, &mut y).is_err() && y == [7.0; 50]);
    running.near().unwrap();
    drop(running);
    let mut resumed = Running::new(whole.matrix(), &product, scratch.memory(), &Serial).unwrap();
    resumed.finish(&x, &mut y).unwrap();
    assert!(y == apply(&whole, &x) && resumed.finish(&x, &mut y).is_err());
}

#[test]
fn parts_of_different_problems_do_not_fit_together() {
    let (mesh, mut turned) = (Triangles::sphere(3), Triangles::sphere(3));
    turned.faces.swap(0, 1);
    let (p0, twos, threes) = (Space::p0(mesh.mesh()), [2.0; 72], [3.0; 72]);
    let plain = Problem::new(Kernel::Yukawa(1.0), p0, p0);
    let mut problems = [plain; 8];
    problems[1].kernel = Kernel::Yukawa(2.0);
    problems[2].mirrors =
        &[Mirror { normal: [1.0, 0.0, 0.0], offset: -2.0, coefficient: [1.0, 0.0] }];
    (problems[3].diagonal, problems[4].diagonal) = (Some(&twos[..]), Some(&threes[..]));
    (problems[5].columns, problems[6].columns) = (p0.scale(&twos), p0.scale(&threes));
    problems[7].columns = Space::p0(turned.mesh());
    let mut options = Options::tolerance(1e-3);
    options.parts = 2;
    let prints = problems.map(|problem| build(&problem, &options).matrix().fingerprint());
    assert_eq!(std::collections::BTreeSet::from(prints).len(), prints.len(), "{prints:x?}");
}

#[test]
fn loads_are_even_and_foretell_the_imports() {
    let mesh = Triangles::sphere(48);
    let (space, mut options, mut loads) =
        (Space::p0(mesh.mesh()), Options::tolerance(1e-2), Vec::new());
    let problem = Problem::new(Kernel::Laplace, space, space);
    with_plan(&problem, &options, &Serial, |plan| plan.loads(8, &mut |load| loads.push(load)))
        .unwrap();
    assert_eq!(loads.iter().map(|load| load.rows).sum::<usize>(), mesh.faces.len());
    assert!(loads.iter().all(|load| (load.work * 8.0 - 1.0).abs() < 0.1));
    (options.part, options.parts) = (5, 8);
    let part = build(&problem, &options);
    assert_eq!(
        part.matrix().imports(Op::Plain).iter().map(|import| import.len).sum::<usize>(),
        loads[5].imported
    );
    assert_eq!(part.matrix().unknowns()[0].len(), loads[5].rows + loads[5].halo);
}
