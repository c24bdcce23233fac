//! Sums of terms, against direct sums over points and against their terms one by one.

use crate::common::*;
use crate::{deep, seeded};
use num_complex::Complex64 as Complex;
use proptest::prelude::*;
use ti_h2::*;

/// A matrix of waves over r, with no symmetry of any kind.
struct Skew(KernelTraits);

impl Skew {
    fn new([rows, columns]: [usize; 2], complex: bool) -> Self {
        let mut traits = KernelTraits::default();
        (traits.components, traits.column_components) = (rows, columns);
        (traits.complex, traits.thread_safe) = (complex, true);
        Self(traits)
    }

    fn at(&self, d: Point, i: usize, j: usize) -> Complex {
        let (r, tilt) = (norm(d), [0.3 * i as f64, 0.5, -0.2 * j as f64]);
        let value = Complex::new(
            1.0 + i as f64 + dot(d, tilt) / r,
            f64::from(self.0.complex) * (j as f64 - d[0] / r),
        );
        if r == 0.0 { Complex::ZERO } else { value / r }
    }
}

impl CustomKernel for Skew {
    fn traits(&self) -> KernelTraits {
        self.0
    }

    fn evaluate(&self, x: &[Point], y: &[Point], values: &mut [f64]) -> i32 {
        let (n, parts) = (self.0.column_components, 1 + usize::from(self.0.complex));
        for (k, parts) in values.chunks_mut(parts).enumerate() {
            let (pair, place) = (k / (self.0.components * n), k % (self.0.components * n));
            let value = self.at(minus(x[pair], y[pair]), place / n, place % n);
            parts.copy_from_slice(&[value.re, value.im][..parts.len()]);
        }
        0
    }
}

fn number(parts: &[f64]) -> Complex {
    Complex::new(parts[0], parts.get(1).copied().unwrap_or(0.0))
}

/// The reflection of a point, or with an offset of 0 of a vector.
fn reflect(p: Point, normal: Point, offset: f64) -> Point {
    let step = 2.0 * (dot(p, normal) - offset) / dot(normal, normal).max(1e-300);
    [0, 1, 2].map(|a| p[a] - step * normal[a])
}

/// What links component `a` of unknown `i` with component `p` of a kernel that has `inner`.
fn factor(factors: Option<Factors>, inner: usize, i: usize, a: usize, p: usize) -> Complex {
    let Some(Factors { values, components, complex }) = factors else {
        return f64::from(a == p).into();
    };
    let (parts, place) = (
        1 + usize::from(complex),
        if components == 0 { i } else { (i * components + a) * inner + p },
    );
    number(&values[place * parts..][..parts]) * f64::from(components > 0 || a == p)
}

/// The dense matrix of a sum between points, row by row. `skews` are the custom kernels, by term.
fn dense(
    problem: &Problem,
    skews: &[Skew],
    points: [&[Point]; 2],
    [m, n]: [usize; 2],
) -> Vec<Vec<Complex>> {
    let mut matrix = vec![vec![Complex::ZERO; n * points[1].len()]; m * points[0].len()];
    for ((term, skew), image) in problem
        .terms
        .iter()
        .zip(skews)
        .flat_map(|term| (0..=problem.mirrors.len()).map(move |k| (term, k)))
    {
        let mirror =
            [&[Mirror { normal: [0.0; 3], offset: 0.0, coefficient: [1.0, 0.0] }], problem.mirrors]
                .concat()[image];
        let moved = |p: Point, w: f64| {
            reflect(reflect(p, mirror.normal, w * mirror.offset), term.normal, w * term.offset)
        };
        let [inner, across] = match term.kernel {
            Kernel::Custom(_) => [skew.0.components, skew.0.column_components],
            Kernel::Kelvin { .. } => [3; 2],
            _ => [1; 2],
        };
        for (i, j) in (0..points[0].len()).flat_map(|i| (0..points[1].len()).map(move |j| (i, j))) {
            let (x, y) = (points[0][i], moved(points[1][j], 1.0));
            let known =
                direct::entry(term.kernel, false, &direct::Node::value(x), &direct::Node::value(y));
            let g = |p: usize, q: usize| {
                if let Kernel::Custom(_) = term.kernel {
                    skew.at(minus(x, y), p, q)
                } else {
                    known[p][q]
                }
            };
            for (p, q) in (0..inner).flat_map(|p| (0..across).map(move |q| (p, q))) {
                let axis = moved([0, 1, 2].map(|a| f64::from(a == q)), 0.0);
                let value =
                    if across == 3 { (0..3).map(|c| g(p, c) * axis[c]).sum() } else { g(p, q) };
                let value = value * number(&term.coefficient) * number(&mirror.coefficient);
                for (a, b) in (0..m).flat_map(|a| (0..n).map(move |b| (a, b))) {
                    matrix[i * m + a][j * n + b] += factor(term.row_factors, inner, i, a, p)
                        * value
                        * factor(term.column_factors, across, j, b, q);
                }
            }
        }
    }
    matrix
}

/// Compares all forms of the product, and the diagonal, with the `dense` matrix.
fn compare(matrix: &OwnedMatrix, dense: &[Vec<Complex>], tolerance: f64) {
    let parts = 1 + usize::from(matrix.matrix().is_complex());
    let doubles = |numbers: Vec<Complex>| -> Vec<f64> {
        numbers.iter().flat_map(|z| [z.re, z.im].into_iter().take(parts)).collect()
    };
    for (op, vectors) in [(Op::Plain, 1), (Op::Transposed, 3), (Op::Adjoint, 8)] {
        let entry = |i: usize, j: usize| match op {
            Op::Plain => dense[i][j],
            Op::Transposed => dense[j][i],
            Op::Adjoint => dense[j][i].conj(),
        };
        let [m, n] = if op == Op::Plain {
            [dense.len(), dense[0].len()]
        } else {
            [dense[0].len(), dense.len()]
        };
        let (x, before, mut product) =
            (random(n * parts * vectors, 1), random(m * parts * vectors, 2), Product::default());
        (product.op, product.vectors, product.alpha, product.beta) =
            (op, vectors, [2.0, parts as f64 - 1.0], [0.5, 0.0]);
        let rows = |x: &[f64]| -> Vec<Complex> {
            (0..m)
                .map(|i| {
                    x.chunks(parts)
                        .enumerate()
                        .map(|(j, x)| entry(i, j) * number(x) * number(&product.alpha))
                        .sum()
                })
                .collect()
        };
        let (exact, mut y) =
            (doubles(x.chunks(n * parts).flat_map(rows).collect()), before.clone());
        matrix.product(&product, &x, &mut y).unwrap();
        y.iter_mut().zip(before).for_each(|(y, before)| *y -= 0.5 * before);
        assert!(relative(&y, &exact) < tolerance, "{op:?}: {:e}", relative(&y, &exact));
    }
    if matrix.matrix().shape()[0] == matrix.matrix().shape()[1] && dense.len() == dense[0].len() {
        let (mut diagonal, exact) = (
            vec![0.0; dense.len() * parts],
            doubles((0..dense.len()).map(|i| dense[i][i]).collect()),
        );
        matrix.diagonal(&mut diagonal).unwrap();
        assert!(
            length(&diagonal) + length(&exact) == 0.0 || relative(&diagonal, &exact) < tolerance
        );
    }
}

const PLANES: [(Point, f64); 6] = [
    ([0.0; 3], 0.0),
    ([0.0; 3], 0.0),
    ([0.0, 0.0, 2.0], 2.0),
    // These cut through the points.
    ([-1.0, 0.0, 0.0], 0.2),
    ([1.0, 2.0, 0.5], 0.3),
    ([0.0, 0.0, 1.0], 1.5),
];

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    #[ignore = "slow: `make test-slow`"]
    fn a_sum_is_its_terms_under_their_factors(
        drawn in prop::collection::vec((0..5usize, 0..PLANES.len(), 0..3usize, 0..3usize, any::<bool>()), 1..4),
        shape in prop::sample::select(&[[1, 1], [1, 1], [3, 3], [2, 1], [1, 4]][..]),
        same: bool, mirrored: bool, stored: bool,
    ) {
        let (rows, numbers) = (points_on_sphere(260, 1), random(260 * 72, 3));
        let columns = if same { rows.clone() } else { points_on_sphere(200, 2) };
        let skews: Vec<Skew> = drawn.iter().map(|drawn| Skew::new(if drawn.0 == 3 { shape } else { [2, 1] }, drawn.4)).collect();
        let terms: Vec<Term> = drawn.iter().zip(&skews).map(|(&(kind, plane, left, right, complex), skew)| {
            let (kernel, inner) = match kind {
                0 => (Kernel::Laplace, [1; 2]),
                1 => (Kernel::Helmholtz([3.0, 0.5]), [1; 2]),
                2 => (Kernel::Kelvin { shear_modulus: 0.2, poisson_ratio: 0.3 }, [3; 2]),
                _ => (Kernel::Custom(skew), [skew.0.components, skew.0.column_components]),
            };
            let factors = |side: usize, choice: usize| {
                let components = if choice == 2 || inner[side] != shape[side] { shape[side] } else { 0 };
                let len = [&rows, &columns][side].len() * (components * inner[side]).max(1) * (1 + usize::from(complex));
                (choice > 0 || components > 0).then(|| Factors { values: &numbers[..len], components, complex })
            };
            let mut term = Term::new(kernel).reflected(PLANES[plane].0, PLANES[plane].1);
            (term.row_factors, term.column_factors, term.coefficient[0]) = (factors(0, left), factors(1, right), [1.0, -0.7, 1.0][left]);
            term
        }).collect();
        let space = Space::points(Coordinates::new(&rows));
        let mut problem = Problem::sum(&terms, space, if same { space } else { Space::points(Coordinates::new(&columns)) });
        let mirrors = [Mirror { normal: [0.0, 1.0, 0.0], offset: -1.0, coefficient: [-0.5, 0.0] }];
        if mirrored && skews.iter().all(|skew| [1, 3].contains(&skew.0.column_components)) {
            problem.mirrors = &mirrors;
        }
        let mut options = deep(3e-3);
        options.near_field = if stored { NearField::Stored } else { NearField::Recomputed };
        let matrix = build(&problem, &options);
        prop_assert!(matrix.matrix().stats().far_blocks > 0);
        compare(&matrix, &dense(&problem, &skews, [&rows, &columns], shape), 3e-3);
    }
}

#[test]
#[ignore = "slow: `make test-slow`"]
fn the_widest_kernel_is_complex_and_six_by_six() {
    let (points, skews) = (cloud(40, 1), [Skew::new([6, 6], true)]);
    let (space, terms) =
        (Space::points(Coordinates::new(&points)), [Term::new(Kernel::Custom(&skews[0]))]);
    let problem = Problem::sum(&terms, space, space);
    let mut options = deep(1e-2);
    options.leaf_size = 1;
    let matrix = build(&problem, &options);
    assert!(matrix.matrix().stats().far_blocks > 0);
    compare(&matrix, &dense(&problem, &skews, [&points; 2], [6, 6]), 1e-2);
}

/// On large triangles beside small ones, whose blocks lie between levels.
/// Kernels of a half-space are singular along the axis that leaves it.
#[test]
fn a_reflected_kernel_is_not_asked_near_the_axis_behind_its_plane() {
    struct Ground;
    let at = |d: Point| 1.0 / (norm(d) - d[2]);
    impl CustomKernel for Ground {
        fn traits(&self) -> KernelTraits {
            KernelTraits::default()
        }

        fn evaluate(&self, x: &[Point], y: &[Point], values: &mut [f64]) -> i32 {
            for (value, d) in values.iter_mut().zip(x.iter().zip(y).map(|(&x, &y)| minus(x, y))) {
                if d[2] > 0.7 * norm(d) {
                    return 1;
                }
                *value = 1.0 / (norm(d) - d[2]);
            }
            0
        }
    }
    let points: Vec<Point> =
        points_on_sphere(2500, 1).iter().map(|&[x, y, z]| [x, y, -z.abs() - 1e-3]).collect();
    let (space, x) = (Space::points(Coordinates::new(&points)), random(points.len(), 1));
    let terms = [Term::new(Kernel::Custom(&Ground)).reflected([0.0, 0.0, 1.0], 0.0)];
    let matrix = build(&Problem::sum(&terms, space, space), &deep(1e-4));
    let row = |&p: &Point| {
        points.iter().zip(&x).map(|(&[a, b, c], x)| at(minus(p, [a, b, -c])) * x).sum()
    };
    let exact: Vec<f64> = points.iter().map(row).collect();
    assert!(matrix.matrix().stats().far_blocks > 0 && relative(&apply(&matrix, &x), &exact) < 1e-4);
}

#[test]
fn terms_hold_their_near_field_once() {
    let mesh = Triangles::sphere_beside_box(12).mapped(|[x, y, z]| [x, y, z - 1.8]);
    let (space, x) = (Space::p0(mesh.mesh()), random(mesh.faces.len(), 1));
    let terms = [
        Term::new(Kernel::Laplace),
        Term::new(Kernel::Yukawa(1.0)),
        Term::new(Kernel::Laplace).reflected([0.0, 0.0, 1.0], 0.0),
    ];
    let built = |terms: &[Term<'_, 'static>], options: &Options| {
        build(&Problem::sum(terms, space, space), options)
    };
    let (sum, first) = (built(&terms, &deep(1e-3)), built(&terms[..1], &deep(1e-3)));
    let mut exact = vec![0.0; x.len()];
    for term in terms {
        exact
            .iter_mut()
            .zip(apply(&built(&[term], &Options::tolerance(1e-5)), &x))
            .for_each(|(sum, y)| *sum += y);
    }
    assert!(relative(&apply(&sum, &x), &exact) < 1e-3);
    let [sum, first] = [sum, first].map(|matrix| matrix.matrix().stats().near_entries as f64);
    assert!(sum < 1.1 * first, "{sum} {first}");
}

#[test]
fn bad_terms_are_named() {
    let (points, values) = (cloud(5, 1), [1.0; 5]);
    let space = Space::points(Coordinates::new(&points));
    let refusal = |change: &dyn Fn(&mut Term<'_, 'static>)| {
        let mut terms = [Term::new(Kernel::Laplace); 2];
        terms[1].row_factors = Some(Factors { values: &values, components: 0, complex: false });
        change(&mut terms[1]);
        let planned =
            Plan::workspace_bytes(&Problem::sum(&terms, space, space), &Options::default(), 1);
        planned.unwrap_err().to_string()
    };
    assert!(refusal(&|term| term.kernel = Kernel::Stokes(1.0)).contains("term 1 are 3 by 3"));
    assert!(
        refusal(&|term| term.coefficient[1] = 1.0).contains("term 1 has a complex coefficient")
    );
    assert!(refusal(&|term| term.normal[0] = f64::NAN).contains("reflection of term 1"));
    assert!(
        refusal(&|term| term.row_factors.as_mut().unwrap().complex = true)
            .contains("5 numbers instead of 10")
    );
    assert!(
        refusal(&|term| term.row_factors.as_mut().unwrap().components = usize::MAX)
            .contains("over 6")
    );
    let many = [Term::new(Kernel::Laplace); 17];
    assert!(
        Plan::workspace_bytes(&Problem::sum(&many, space, space), &Options::default(), 1).is_err()
    );
}
