//! Problems drawn from all kernels, traces, spaces, mirrors and arrangements, with direct sums that
//! share no code with the library. Elements lie apart here; other tests have those that touch.

use super::*;
use num_complex::Complex64 as Complex;
use std::f64::consts::PI;
use ti_h2::{Coordinates, Kernel, Mirror, Space, Trace};

/// A term of an unknown's functional.
#[derive(Clone, Copy)]
struct Node {
    unknown: usize,
    at: Point,
    weight: f64,
    /// That of the derivative or the traction, if one is taken.
    normal: Option<Point>,
}

/// The kernel between two nodes. A scalar is the first entry.
fn entry(kernel: Kernel, x: &Node, y: &Node) -> [[Complex; 3]; 3] {
    let (d, mut out) = (minus(x.at, y.at), [[Complex::ZERO; 3]; 3]);
    let (r, e) = (norm(d), d.map(|c| c / norm(d)));
    let (z, modulus, nu) = match kernel {
        _ if r == 0.0 => return out,
        Kernel::Helmholtz([real, imaginary]) => (Complex::new(-imaginary, real), 0.0, 0.0),
        Kernel::Yukawa(decay) => (Complex::from(-decay), 0.0, 0.0),
        Kernel::Kelvin { shear_modulus, poisson_ratio } => {
            (Complex::ZERO, shear_modulus, poisson_ratio)
        }
        Kernel::Stokes(viscosity) => (Complex::ZERO, viscosity, 0.5),
        _ => (Complex::ZERO, 0.0, 0.0),
    };
    if modulus == 0.0 {
        let g =
            Complex::new((z.im * r).cos(), (z.im * r).sin()) * (z.re * r).exp() / (4.0 * PI * r);
        let (first, second) = (g * (z - 1.0 / r), g * ((z - 1.0 / r).powi(2) + 1.0 / (r * r)));
        out[0][0] = match (x.normal, y.normal) {
            (None, None) => g,
            (Some(u), None) => first * dot(u, e),
            (None, Some(v)) => -first * dot(v, e),
            (Some(u), Some(v)) => {
                (first / r - second) * dot(u, e) * dot(v, e) - first / r * dot(u, v)
            }
        };
        return out;
    }
    let traction = |i: usize, j: usize, n: Point| {
        let odd = (1.0 - 2.0 * nu) * (f64::from(i == j) * dot(e, n) + n[i] * e[j] - e[i] * n[j]);
        (odd + 3.0 * e[i] * e[j] * dot(e, n)) / (8.0 * PI * (1.0 - nu) * r * r)
    };
    for (i, j) in (0..9).map(|k| (k / 3, k % 3)) {
        out[i][j].re = match (x.normal, y.normal) {
            (_, Some(n)) => traction(i, j, n),
            (Some(n), _) => -traction(j, i, n),
            _ => {
                ((3.0 - 4.0 * nu) * f64::from(i == j) + e[i] * e[j])
                    / (16.0 * PI * modulus * (1.0 - nu) * r)
            }
        };
    }
    out
}

/// One side of a problem.
struct Body {
    mesh: Triangles,
    /// Those of the faces, which are also the points of a sum.
    centroids: Vec<Point>,
    normals: Vec<Point>,
    kind: &'static str,
    derivative: bool,
}

impl Body {
    fn new(mesh: Triangles, kind: &'static str, derivative: bool) -> Self {
        let normals = (0..mesh.faces.len()).map(|f| mesh.measure(f).1).collect();
        Self { centroids: mesh.centroids(), mesh, normals, kind, derivative }
    }

    fn space(&self) -> Space<'_> {
        let space = match self.kind {
            "points" => Space::points(Coordinates::new(&self.centroids))
                .normals(Coordinates::new(&self.normals)),
            "centroids" => Space::centroids(self.mesh.mesh()),
            "P0" => Space::p0(self.mesh.mesh()),
            _ => Space::p1(self.mesh.mesh()),
        };
        space.trace(if self.derivative { Trace::Normal } else { Trace::Value })
    }

    fn nodes(&self) -> Vec<Node> {
        let mut nodes = Vec::new();
        for (f, face) in self.mesh.faces.iter().enumerate() {
            let normal = self.derivative.then_some(self.normals[f]);
            let mut add = |unknown, at, weight| nodes.push(Node { unknown, at, weight, normal });
            match self.kind {
                "P0" => self.mesh.nodes(f).for_each(|(_, at, weight)| add(f, at, weight)),
                "P1" => self.mesh.nodes(f).for_each(|(shapes, at, weight)| {
                    (0..3).for_each(|c| add(face[c], at, weight * shapes[c]))
                }),
                _ => add(f, self.centroids[f], 1.0),
            }
        }
        nodes
    }
}

pub struct Drawn {
    pub name: String,
    kernel: Kernel<'static>,
    rows: Body,
    /// None if they are the rows.
    columns: Option<Body>,
    mirrors: Vec<Mirror>,
    options: Options,
    tolerance: f64,
}

impl Drawn {
    /// Problem number `seed`, with about `n` faces per side, or fewer if it has elements.
    pub fn new(seed: u64, n: usize) -> Self {
        let mut numbers = random(32, seed).into_iter().map(|x| 0.5 + 0.499_999 * x);
        let mut draw = || numbers.next().unwrap();
        let mut pick = |count: usize| (draw() * count as f64) as usize;
        let [kernel, shape, place, mirror, traces, digits, row_kind, column_kind, deep] =
            [6, 4, 4, 4, 4, 7, 4, 4, 2].map(&mut pick);
        let (rate, flatness) = (0.5 + 9.5 * draw(), 0.1f64.powf(1.0 + 3.0 * draw()));
        let (elastic, label) =
            (kernel > 3, ["Laplace", "Helmholtz", "damped", "Yukawa", "Kelvin", "Stokes"][kernel]);
        let kernel = [
            Kernel::Laplace,
            Kernel::Helmholtz([rate, 0.0]),
            Kernel::Helmholtz([-rate, 0.5 * rate]),
            Kernel::Yukawa(1.5 * rate),
            Kernel::Kelvin { shear_modulus: 2.0, poisson_ratio: 0.045 * rate },
            Kernel::Stokes(0.7),
        ][kernel];
        // Points that coincide must do so to the last bit.
        let kinds = if place == 0 { [row_kind % 2; 2] } else { [row_kind, column_kind] }
            .map(|k| ["points", "centroids", "P0", "P1"][k]);
        let digits = 2 + digits as i32;
        let elements = kinds.iter().any(|kind| kind.starts_with('P'));
        // Integration by parts, for P1 on both sides, is another operator on an open surface.
        let traces = if traces == 3 && (elastic || kinds == ["P1"; 2]) { 1 } else { traces };
        let (n, tolerance) = (
            if elements { n.clamp(1200, 2400) } else { n },
            0.1f64.powi(digits.min(if elements {
                5
            } else if elastic {
                6
            } else {
                8
            })),
        );
        let mesh = match shape {
            0 => Triangles::sphere((n / 8).isqrt()).mapped(|p| p.map(|x| 0.5 + 0.5 * x)),
            1 => Triangles::block([(n / 12).isqrt(); 3], [1.0; 3]),
            2 => Triangles::plate((n / 2).isqrt())
                .mapped(|[x, y, _]| [x, y, flatness * (1.0 + (5.0 * x + y).sin())]),
            _ => Triangles::block([n / 32, 4, 4], [1.0, 0.05, 0.05]),
        };
        let shift =
            [[0.0; 3], [1.4, 0.2, flatness], [0.1, 0.0, 1.4], [2.0 + 30.0 / rate, 1.0, 2.0]][place];
        let rows = Body::new(
            mesh.clone().mapped(|p| [0, 1, 2].map(|a| p[a] + shift[a])),
            kinds[0],
            traces >= 2,
        );
        let same = place == 0 && traces % 3 == 0;
        let columns = (!same).then(|| Body::new(mesh, kinds[1], traces % 2 == 1));
        let mirrors = [-1.0, 1.0].get(mirror).map(|&sign| Mirror {
            normal: [0.0, 0.0, 1.0],
            offset: -flatness,
            coefficient: [sign, 0.0],
        });
        let mut options = Options::tolerance(tolerance);
        // Small problems get a far field by force, unless its tables would take many seconds.
        let dear = if elastic {
            tolerance < 5e-4
        } else {
            place == 3 && matches!(label, "damped" | "Yukawa")
        };
        options.leaf_size =
            if (deep == 1 || n < 5000) && !dear { (16 + n / 200).min(200) } else { 0 };
        let name = format!(
            "{seed}: {label} {rate:.1}, {kinds:?}, traces {traces}, shape {shape}, place {place}, mirror {mirror}, flatness {flatness:.0e}, {tolerance:.0e}"
        );
        Self {
            name,
            kernel,
            rows,
            columns,
            mirrors: mirrors.into_iter().collect(),
            options,
            tolerance,
        }
    }

    /// The larger error, for a random and a smooth vector, over the tolerance.
    pub fn error_share(&self) -> ti_h2::Result<f64> {
        let columns = self.columns.as_ref().unwrap_or(&self.rows);
        let mut problem = Problem::new(self.kernel, self.rows.space(), columns.space());
        problem.mirrors = &self.mirrors;
        let matrix = OwnedMatrix::new(&problem, &self.options, Threads::new(0)?, None)?;
        let (doubles, parts) =
            (matrix.matrix().doubles(), 1 + usize::from(matrix.matrix().is_complex()));
        let places = if columns.kind == "P1" { &columns.mesh.vertices } else { &columns.centroids };
        let vectors = [
            random(places.len() * doubles, 7),
            smooth(places, doubles).iter().map(|x| 0.5 + x).collect(),
        ];
        let number = |x: &[f64], unknown: usize, c: usize| {
            let at = unknown * doubles + c * parts;
            Complex::new(x[at], if parts == 2 { x[at + 1] } else { 0.0 })
        };
        // Each source, with the factors on its density's components.
        let mut sources: Vec<(Node, Point)> =
            columns.nodes().into_iter().map(|node| (node, [1.0; 3])).collect();
        for &Mirror { offset, coefficient: [sign, _], .. } in &self.mirrors {
            let turn = |[x, y, z]: Point| [x, y, -z];
            let image = |(node, _): (Node, Point)| {
                let at = [node.at[0], node.at[1], 2.0 * offset - node.at[2]];
                (Node { at, normal: node.normal.map(turn), ..node }, turn([sign; 3]))
            };
            sources.extend(sources.clone().into_iter().map(image));
        }
        let (count, targets) = (problem.rows.unknowns(), self.rows.nodes());
        let (samples, components) = (if targets.len() > count { 16 } else { 64 }, doubles / parts);
        let (products, mut misses) = (vectors.each_ref().map(|x| apply(&matrix, x)), [0.0; 2]);
        for row in
            (0..samples).map(|k| ((k as f64 + 0.3) * 0.754_878 % 1.0 * count as f64) as usize)
        {
            let mut sums = [[Complex::ZERO; 3]; 2];
            for target in targets.iter().filter(|node| node.unknown == row) {
                for (source, factors) in &sources {
                    let (entry, weight) =
                        (entry(self.kernel, target, source), target.weight * source.weight);
                    for (sums, x) in sums.iter_mut().zip(&vectors) {
                        for (i, j) in
                            (0..components * components).map(|k| (k / components, k % components))
                        {
                            sums[i] +=
                                entry[i][j] * number(x, source.unknown, j) * (weight * factors[j]);
                        }
                    }
                }
            }
            for (v, i) in (0..2 * components).map(|k| (k % 2, k / 2)) {
                misses[v] += (sums[v][i] - number(&products[v], row, i)).norm_sqr() * count as f64
                    / samples as f64;
            }
        }
        let shares = [0, 1].map(|v| misses[v].sqrt() / length(&products[v]) / self.tolerance);
        Ok(if shares[0] > shares[1] || shares[0].is_nan() { shares[0] } else { shares[1] })
    }
}
