//! Maxwell's operators as direct sums over dipoles, with the dyadic kernel in full.

use super::direct::exp;
use super::*;
use num_complex::Complex64 as Complex;
use std::f64::consts::PI;
use ti_h2::{Coordinates, Kernel, Mirror, Space, Trace};

pub const COMBINED: [f64; 2] = [0.8, -0.3];
pub const TRACES: [Trace; 4] =
    [Trace::Electric, Trace::Magnetic, Trace::Normal, Trace::Combined(COMBINED)];

/// A term of an unknown's vector function.
#[derive(Clone, Copy)]
pub struct Dipole {
    pub unknown: usize,
    pub at: Point,
    pub moment: Point,
    pub normal: Point,
}

/// What `x` takes of the field of `y`.
pub fn entry(k: Complex, trace: Trace, x: &Dipole, y: &Dipole) -> Complex {
    let d = minus(x.at, y.at);
    let (r, e) = (norm(d), d.map(|c| c / norm(d)));
    if r == 0.0 {
        return Complex::ZERO;
    }
    let (ik, along) = (k * Complex::I, dot(x.moment, e) * dot(y.moment, e));
    let (g, u) = (exp(ik * r) / (4.0 * PI * r), (ik * r).inv());
    let electric = ik
        * g
        * (dot(x.moment, y.moment) - along + (u * u - u) * (dot(x.moment, y.moment) - 3.0 * along));
    let magnetic = |t: Point| g * (ik - 1.0 / r) * dot(t, cross(e, y.moment));
    match trace {
        Trace::Magnetic => magnetic(x.moment),
        Trace::Normal => magnetic(cross(x.moment, x.normal)),
        Trace::Combined([re, im]) => {
            magnetic(cross(x.moment, x.normal)) + Complex::new(re, im) * electric
        }
        _ => electric,
    }
}

/// One side of a problem: a mesh's edges, or its centroids with three directions or with one.
pub struct Body {
    pub mesh: Triangles,
    edges: Vec<usize>,
    points: [Vec<Point>; 2],
    kind: &'static str,
    pub dipoles: Vec<Dipole>,
}

impl Body {
    pub fn new(mesh: Triangles, kind: &'static str) -> Self {
        let (edges, points) =
            (mesh.edges().unwrap(), [mesh.centroids(), points_on_sphere(mesh.faces.len(), 5)]);
        let (mut dipoles, normal) = (Vec::new(), [0.0; 3]);
        for (unknown, edge) in edges.as_chunks().0.iter().enumerate().filter(|_| kind == "edges") {
            for (f, factor, corner) in mesh.currents(edge) {
                let moment =
                    |at: Point, weight: f64| minus(at, corner).map(|c| c * factor * weight);
                dipoles.extend(mesh.nodes(f).map(|(_, at, weight)| Dipole {
                    unknown,
                    at,
                    moment: moment(at, weight),
                    normal: mesh.measure(f).1,
                }));
            }
        }
        for (i, &at) in points[0].iter().enumerate() {
            let axis = |a: usize| Dipole {
                unknown: 3 * i + a,
                at,
                moment: [0, 1, 2].map(|b| f64::from(a == b)),
                normal,
            };
            match kind {
                "points" => dipoles.extend([0, 1, 2].map(axis)),
                "dipoles" => dipoles.push(Dipole { unknown: i, at, moment: points[1][i], normal }),
                _ => {}
            }
        }
        Self { mesh, edges, points, kind, dipoles }
    }

    pub fn space(&self, trace: Trace<'static>) -> Space<'_> {
        let [points, normals] = self.points.each_ref().map(|list| Coordinates::new(list));
        match self.kind {
            "edges" => Space::edges(self.mesh.mesh(), self.edges[..].into()),
            "points" => Space::points(points),
            _ => Space::points(points).normals(normals),
        }
        .trace(trace)
    }

    /// The coefficients of a smooth current.
    pub fn smooth(&self) -> Vec<f64> {
        let places: Vec<Point> = self.dipoles.iter().map(|dipole| dipole.at).collect();
        let mut x = vec![0.0; 2 * self.space(Trace::Electric).unknowns()];
        for (dipole, field) in self.dipoles.iter().zip(smooth(&places, 6).as_chunks::<6>().0) {
            let mut across = dipole.moment;
            if self.kind == "edges" {
                let edge = &self.edges.as_chunks::<4>().0[dipole.unknown];
                let along = minus(self.mesh.vertices[edge[0]], self.mesh.vertices[edge[1]]);
                let normal = cross(along, dipole.normal).map(|c| c / norm(along));
                across = normal.map(|c| c * dot(normal, dipole.moment).signum() / 14.0);
            }
            for (part, field) in field.as_chunks::<3>().0.iter().enumerate() {
                x[2 * dipole.unknown + part] += dot(across, field.map(|c| c + 0.5));
            }
        }
        x
    }
}

/// The larger error, for a random and a smooth current, of a matrix between bodies whose elements lie apart.
pub fn error(
    matrix: &OwnedMatrix,
    problem: &Problem,
    trace: Trace,
    [rows, columns]: [&Body; 2],
) -> f64 {
    let Kernel::Maxwell([re, im]) = problem.kernel else { panic!("it is not Maxwell's") };
    let mut sources = columns.dipoles.clone();
    for &Mirror { normal, offset, coefficient: [sign, _] } in problem.mirrors {
        let turn = |p: Point, offset: f64| {
            [0, 1, 2].map(|a| p[a] - 2.0 * (dot(p, normal) - offset) * normal[a])
        };
        let image = |y: Dipole| Dipole {
            at: turn(y.at, offset),
            moment: turn(y.moment, 0.0).map(|c| sign * c),
            ..y
        };
        sources.extend(sources.clone().into_iter().map(image));
    }
    let vectors = [random(2 * problem.columns.unknowns(), 7), columns.smooth()];
    let (products, count, mut misses) =
        (vectors.each_ref().map(|x| apply(matrix, x)), problem.rows.unknowns(), [0.0; 2]);
    let samples = if rows.dipoles.len() > count { 12 } else { 48 };
    for row in
        (0..samples).map(|k| ((f64::from(k) + 0.3) * 0.754_878 % 1.0 * count as f64) as usize)
    {
        let number = |x: &[f64], i: usize| Complex::new(x[2 * i], x[2 * i + 1]);
        let mut sums = products.each_ref().map(|y| -number(y, row));
        for (x, y) in rows
            .dipoles
            .iter()
            .filter(|x| x.unknown == row)
            .flat_map(|x| sources.iter().map(move |y| (x, y)))
        {
            let entry = entry(Complex::new(re, im), trace, x, y);
            (0..2).for_each(|v| sums[v] += entry * number(&vectors[v], y.unknown));
        }
        (0..2).for_each(|v| misses[v] += sums[v].norm_sqr() * count as f64 / f64::from(samples));
    }
    let [random, smooth] = [0, 1].map(|v| misses[v].sqrt() / length(&products[v]));
    if random > smooth || random.is_nan() { random } else { smooth }
}

/// The name of problem number `seed`, of about `n` faces per side, and its error over its tolerance.
pub fn drawn(seed: u64, n: usize) -> (String, f64) {
    let mut numbers = random(16, seed).into_iter().map(|x| 0.5 + 0.499_999 * x);
    let [shape, place, mirror, trace, digits, row_kind, column_kind, damped] =
        [3, 3, 4, 4, 4, 4, 4, 3].map(|count| (numbers.next().unwrap() * f64::from(count)) as usize);
    let kinds = [row_kind, if place == 0 { row_kind } else { column_kind }]
        .map(|k| ["points", "dipoles", "edges", "edges"][if place == 0 { k % 2 } else { k }]);
    // The rule on an element resolves only long waves.
    let rate =
        0.2 * if kinds.contains(&"edges") { 50f64 } else { 250.0 }.powf(numbers.next().unwrap());
    let mesh = match shape {
        0 => Triangles::sphere((n / 8).isqrt()).mapped(|p| p.map(|x| 0.5 + 0.5 * x)),
        1 => Triangles::plate((n / 2).isqrt())
            .mapped(|[x, y, _]| [x, y, 0.05 * (1.0 + (5.0 * x + y).sin())]),
        _ => Triangles::block([n / 32, 4, 4], [1.0, 0.05, 0.05]),
    };
    let shift = [[0.0; 3], [1.4, 0.2, 0.01], [0.1, 0.0, 1.4]][place];
    let (rows, columns) = (
        Body::new(mesh.clone().mapped(|p| [0, 1, 2].map(|a| p[a] + shift[a])), kinds[0]),
        Body::new(mesh, kinds[1]),
    );
    let (trace, tolerance) = (
        TRACES[if kinds[0] == "edges" { trace } else { trace % 2 }],
        0.1f64.powi(2 + digits as i32),
    );
    let (k, columns) = (
        [rate, if damped == 0 { 0.2 * rate } else { 0.0 }],
        if place == 0 { &rows } else { &columns },
    );
    let mut problem =
        Problem::new(Kernel::Maxwell(k), rows.space(trace), columns.space(Trace::Electric));
    let mirrors = [-1.0, 1.0].get(mirror).map(|&sign| Mirror {
        normal: [0.0, 0.0, 1.0],
        offset: -0.02,
        coefficient: [sign, 0.0],
    });
    problem.mirrors = mirrors.as_slice();
    let mut options = Options::tolerance(tolerance);
    options.leaf_size = 24 + n / 100;
    let name = format!(
        "{seed}: Maxwell {k:.1?}, {kinds:?}, {trace:?}, shape {shape}, place {place}, mirror {mirror}, {tolerance:.0e}"
    );
    (name, error(&build(&problem, &options), &problem, trace, [&rows, columns]) / tolerance)
}

/// The error of the operator on one surface over its tolerance, for a random and a smooth current, from exact rows.
pub fn error_share(
    k: [f64; 2],
    trace: Trace<'static>,
    mesh: &Triangles,
    options: &Options,
    samples: usize,
) -> f64 {
    let ti_h2::Accuracy::Tolerance(tolerance) = options.accuracy else { panic!("no tolerance") };
    let body = Body::new(mesh.clone(), "edges");
    let matrix = build(
        &Problem::new(Kernel::Maxwell(k), body.space(trace), body.space(Trace::Electric)),
        options,
    );
    assert!(matrix.matrix().stats().far_blocks > 0, "the matrix is dense");
    let [random, smooth] = [random(2 * matrix.matrix().shape()[1], 7), body.smooth()]
        .map(|x| matrix.estimate_error(Some(&x), samples).unwrap());
    assert!((random + smooth).is_finite());
    random.max(smooth) / tolerance
}
