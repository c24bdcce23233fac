//! Problems drawn from all kernels, traces, spaces, mirrors and arrangements, against direct sums.
//! Elements lie apart here; other tests have those that touch.

use super::direct::{Node, Screened, entry};
use super::{Point, Triangles, apply, length, random, smooth};
use num_complex::Complex64 as Complex;
use ti_h2::{Coordinates, Kernel, Mirror, Options, OwnedMatrix, Problem, Space, Threads, Trace};

const COMBINED: [f64; 2] = [0.5, -3.0];

/// One side of a problem.
struct Body {
    mesh: Triangles,
    kind: &'static str,
    trace: &'static str,
    /// Each node's place and normal, for spaces without a mesh; also cut to the plane.
    points: [Vec<Point>; 2],
    flat: Option<[Vec<[f64; 2]>; 2]>,
    weights: Vec<f64>,
    starts: Vec<usize>,
    flags: Vec<i32>,
    factors: Vec<[[f64; 2]; 2]>,
    nodes: Vec<Node>,
    /// Where each unknown lies.
    places: Vec<Point>,
}

/// The nodes of a `kind` of space, with the value as their trace.
fn nodes(mesh: &Triangles, kind: &str) -> Vec<Node> {
    let mut nodes = Vec::new();
    for (f, (face, centroid)) in mesh.faces.iter().zip(mesh.centroids()).enumerate() {
        let normal = mesh.measure(f).1;
        let mut add =
            |unknown, at, weight| nodes.push(Node { unknown, weight, normal, ..Node::value(at) });
        match kind {
            "P0" => mesh.nodes(f).for_each(|(_, at, weight)| add(f, at, weight)),
            "P1" => mesh.nodes(f).for_each(|(shapes, at, weight)| {
                (0..3).for_each(|c| add(face[c], at, weight * shapes[c]))
            }),
            "quadrature" => mesh.nodes(f).take(3).for_each(|(_, at, weight)| add(f, at, weight)),
            _ => add(f, centroid, 1.0),
        }
    }
    nodes
}

impl Body {
    fn new(mesh: Triangles, kind: &'static str, trace: &'static str, planar: bool) -> Self {
        let (mut nodes, mut places) = (
            nodes(&mesh, kind),
            if kind == "P1" { mesh.vertices.clone() } else { mesh.centroids() },
        );
        // A slanted view keeps the walls of a box apart.
        let seen = |[x, y, z]: Point| [x + 0.31 * z, y + 0.17 * z, 0.0];
        for node in nodes.iter_mut().filter(|_| planar) {
            (node.at, node.normal) = (seen(node.at), seen(node.normal));
        }
        let points = [
            nodes.iter().map(|node| node.at).collect::<Vec<_>>(),
            nodes.iter().map(|node| node.normal).collect(),
        ];
        let flat = planar
            .then(|| points.each_ref().map(|list| list.iter().map(|&[x, y, _]| [x, y]).collect()));
        let flags: Vec<i32> = (0..places.len()).map(|i| i32::from(i % 7 < 3)).collect();
        // Rigid, soft and impedance conditions take turns.
        let conditions =
            [[[0.0; 2], [1.0, 0.0]], [[-2.0, 0.0], [0.0; 2]], [[1.0, 4.0], [0.5, -0.5]]];
        let factors: Vec<_> = (0..places.len()).map(|i| conditions[i / 5 % 3]).collect();
        let weights = nodes.iter().map(|node| node.weight).collect();
        for node in &mut nodes {
            let flag = f64::from(flags[node.unknown]);
            let parts = match trace {
                "value" => [[1.0, 0.0], [0.0; 2]],
                "mixed" => [[1.0 - flag, 0.0], [flag, 0.0]],
                "combined" => [COMBINED, [1.0, 0.0]],
                "factors" => factors[node.unknown],
                _ => [[0.0; 2], [1.0, 0.0]],
            };
            node.factors = parts.map(|[re, im]| Complex::new(re, im));
        }
        if trace == "gradient" {
            let axes = 3 - usize::from(planar);
            let along = |k: usize| Node {
                unknown: k,
                normal: [0, 1, 2].map(|a| f64::from(a == k % axes)),
                ..nodes[k / axes]
            };
            (places, nodes) = (0..axes * nodes.len()).map(|k| (places[k / axes], along(k))).unzip();
        }
        let starts = (0..=places.len()).map(|i| 3 * i).collect();
        Self { mesh, kind, trace, points, flat, weights, starts, flags, factors, nodes, places }
    }

    fn space(&self) -> Space<'_> {
        let [points, normals] = [0, 1].map(|k| match &self.flat {
            Some(flat) => Coordinates::new(&flat[k]),
            None => Coordinates::new(&self.points[k]),
        });
        let space = match self.kind {
            "points" => Space::points(points).normals(normals),
            "quadrature" => {
                Space::quadrature(points, &self.weights, self.starts[..].into()).normals(normals)
            }
            "centroids" => Space::centroids(self.mesh.mesh()),
            "P0" => Space::p0(self.mesh.mesh()),
            _ => Space::p1(self.mesh.mesh()),
        };
        space.trace(match self.trace {
            "value" => Trace::Value,
            "mixed" => Trace::Mixed(&self.flags),
            "combined" => Trace::Combined(COMBINED),
            "factors" => Trace::Factors(&self.factors),
            "gradient" => Trace::Gradient,
            _ => Trace::Normal,
        })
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

fn kernels(rate: f64) -> [(&'static str, Kernel<'static>); 11] {
    [
        ("Laplace", Kernel::Laplace),
        ("Helmholtz", Kernel::Helmholtz([rate, 0.0])),
        ("damped", Kernel::Helmholtz([-rate, 0.5 * rate])),
        ("Yukawa", Kernel::Yukawa(1.5 * rate)),
        ("Kelvin", Kernel::Kelvin { shear_modulus: 2.0, poisson_ratio: 0.045 * rate }),
        ("Stokes", Kernel::Stokes(0.7)),
        ("custom", Kernel::Custom(&Screened)),
        ("short", Kernel::Helmholtz([30.0 + 6.0 * rate, 0.0])),
        ("short damped", Kernel::Helmholtz([-30.0 - 6.0 * rate, 0.3 * rate])),
        ("2D Laplace", Kernel::Laplace),
        ("2D Helmholtz", Kernel::Helmholtz([3.0 * rate * rate, 0.0])),
    ]
}

impl Drawn {
    /// Problem number `seed`, with about `n` faces per side, or fewer if it has elements.
    pub fn new(seed: u64, n: usize) -> Self {
        let mut numbers = random(32, seed).into_iter().map(|x| 0.5 + 0.499_999 * x);
        let mut draw = || numbers.next().unwrap();
        let mut pick = |count: usize| (draw() * count as f64) as usize;
        let [kernel, shape, place, mirror, traces, style, digits, row_kind, column_kind, deep] =
            [11, 4, 4, 4, 4, 6, 7, 5, 5, 2].map(&mut pick);
        let (rate, flatness) = (0.5 + 9.5 * draw(), 0.1f64.powf(1.0 + 3.0 * draw()));
        let (label, kernel) = kernels(rate)[kernel];
        let (elastic, planar, short) = (
            matches!(label, "Kelvin" | "Stokes"),
            label.starts_with("2D"),
            label.starts_with("short"),
        );
        // Points that coincide must do so to the last bit, and the rule on an element here resolves no short wave.
        let choices = if planar {
            2
        } else if place == 0 || short {
            3
        } else {
            5
        };
        let kinds = [row_kind, if place == 0 { row_kind } else { column_kind }]
            .map(|k| ["points", "quadrature", "centroids", "P0", "P1"][k % choices]);
        let elements = kinds.iter().any(|kind| kind.starts_with('P'));
        // Integration by parts, for P1 on both sides, is another operator on an open surface.
        let traces = if traces == 3 && (elastic || kinds == ["P1"; 2]) { 1 } else { traces };
        let trace = |kind: &str, derived: bool| match (style, kernel) {
            _ if !derived => "value",
            (2, _) if !elastic => "mixed",
            (3, _) if !elastic && kind == "points" && mirror > 1 => "gradient",
            (4, Kernel::Helmholtz(_)) => "combined",
            (5, Kernel::Helmholtz(_)) => "factors",
            _ => "normal",
        };
        let names = [trace(kinds[0], traces >= 2), trace(kinds[1], traces % 2 == 1)];
        let n = if elements { n.clamp(1200, 2400) } else { n };
        let most = if elements {
            5
        } else if elastic || label == "custom" {
            6
        } else {
            8
        };
        let tolerance = 0.1f64.powi((2 + digits as i32).min(most));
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
            names[0],
            planar,
        );
        let same = place == 0 && traces % 3 == 0;
        let columns = (!same).then(|| Body::new(mesh, kinds[1], names[1], planar));
        let normal = if planar { [0.0, 1.0, 0.0] } else { [0.0, 0.0, 1.0] };
        let mirrors = [-1.0, 1.0].get(mirror).map(|&sign| Mirror {
            normal,
            offset: -flatness,
            coefficient: [sign, 0.0],
        });
        let mut options = Options::tolerance(tolerance);
        // Small problems get a far field by force, unless its tables would take many seconds.
        let dear = if elastic {
            tolerance < 5e-4
        } else {
            place == 3 && matches!(label, "damped" | "Yukawa" | "custom")
        };
        options.leaf_size =
            if (deep == 1 || n < 5000) && !dear { (16 + n / 200).min(200) } else { 0 };
        let name = format!(
            "{seed}: {label} {rate:.1}, {kinds:?}, {names:?}, shape {shape}, place {place}, mirror {mirror}, flatness {flatness:.0e}, {tolerance:.0e}"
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
        let places = &columns.places;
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
            columns.nodes.iter().map(|&node| (node, [1.0; 3])).collect();
        for &Mirror { normal, offset, coefficient: [sign, _] } in &self.mirrors {
            let turn = |p: Point| [0, 1, 2].map(|a| p[a] * (1.0 - 2.0 * normal[a]));
            let image = |(node, _): (Node, Point)| {
                let at = [0, 1, 2].map(|a| turn(node.at)[a] + 2.0 * offset * normal[a]);
                (
                    Node { at, normal: turn(node.normal), ..node },
                    if doubles == 3 { turn([sign; 3]) } else { [sign; 3] },
                )
            };
            sources.extend(sources.clone().into_iter().map(image));
        }
        let (count, targets) = (problem.rows.unknowns(), &self.rows.nodes);
        let (samples, components) = (if targets.len() > count { 16 } else { 64 }, doubles / parts);
        let (products, mut misses) = (vectors.each_ref().map(|x| apply(&matrix, x)), [0.0; 2]);
        for row in
            (0..samples).map(|k| ((k as f64 + 0.3) * 0.754_878 % 1.0 * count as f64) as usize)
        {
            let mut sums = [[Complex::ZERO; 3]; 2];
            for target in targets.iter().filter(|node| node.unknown == row) {
                for (source, factors) in &sources {
                    let (entry, weight) = (
                        entry(self.kernel, self.rows.flat.is_some(), target, source),
                        target.weight * source.weight,
                    );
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
