//! Geometry and vectors for the tests and benchmarks.

#![allow(dead_code, reason = "each test and benchmark uses its own part")]

pub mod acoustics;
pub mod direct;
pub mod hard;
pub mod maxwell;
pub mod mie;
pub mod problems;
#[path = "../../src/bin/ti-h2/shapes.rs"]
mod shapes;
pub mod sweep;
pub mod trouble;

pub use shapes::*;
use ti_h2::{Options, OwnedMatrix, Problem, Product, Threads};

/// Uniform numbers in -1..1, by SplitMix64.
pub fn random(len: usize, seed: u64) -> Vec<f64> {
    let mix = |z: u64, shift: u32, factor: u64| (z ^ z >> shift).wrapping_mul(factor);
    let number = |k: u64| {
        let z = (seed << 32 | k).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        mix(mix(z, 30, 0xbf58_476d_1ce4_e5b9), 27, 0x94d0_49bb_1331_11eb) as i64 as f64
            / i64::MAX as f64
    };
    (0..len as u64).map(number).collect()
}

/// A smooth field of either sign at `points`, with `doubles` components each.
pub fn smooth(points: &[Point], doubles: usize) -> Vec<f64> {
    let size = points.iter().map(|&p| norm(minus(p, points[0]))).fold(f64::MIN_POSITIVE, f64::max);
    let field = |p: Point, c: usize| {
        (dot(minus(p, points[0]), [5.0, 3.0, -2.0]) / size + 1.3 * c as f64).cos()
    };
    points.iter().flat_map(|&p| (0..doubles).map(move |c| field(p, c))).collect()
}

pub fn length(x: &[f64]) -> f64 {
    x.iter().map(|x| x * x).sum::<f64>().sqrt()
}

/// |got - exact| / |exact|
pub fn relative(got: &[f64], exact: &[f64]) -> f64 {
    assert_eq!(got.len(), exact.len());
    length(&got.iter().zip(exact).map(|(a, b)| a - b).collect::<Vec<_>>()) / length(exact)
}

pub fn build<'k>(problem: &Problem<'_, 'k>, options: &Options) -> OwnedMatrix<'k> {
    OwnedMatrix::new(problem, options, Threads::new(0).unwrap(), None).unwrap()
}

pub fn apply_single(matrix: &OwnedMatrix, x: &[f64]) -> Vec<f64> {
    let mut y = vec![0.0; matrix.matrix().shape()[0] * matrix.matrix().doubles()];
    let mut product = Product::default();
    product.single = true;
    matrix.product(&product, x, &mut y).unwrap();
    y
}

pub fn apply(matrix: &OwnedMatrix, x: &[f64]) -> Vec<f64> {
    let mut y = vec![f64::NAN; matrix.matrix().shape()[0] * matrix.matrix().doubles()];
    matrix.apply(x, &mut y).unwrap();
    y
}

/// The process's peak of resident memory since the last call, in MiB. It needs Linux.
pub fn peak() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    std::fs::write("/proc/self/clear_refs", "5").unwrap();
    let mut words = status.split_whitespace().skip_while(|&word| word != "VmHWM:");
    words.nth(1).unwrap().parse::<f64>().unwrap() / 1024.0
}

/// Points that fill the cube from -1 to 1.
pub fn cloud(n: usize, seed: u64) -> Vec<Point> {
    random(3 * n, seed).as_chunks().0.to_vec()
}

/// Points spread evenly over the unit sphere, in random order.
pub fn points_on_sphere(n: usize, seed: u64) -> Vec<Point> {
    let place = |&[z, turn]: &[f64; 2]| {
        let ((sin, cos), radius) = ((std::f64::consts::PI * turn).sin_cos(), (1.0 - z * z).sqrt());
        [radius * cos, radius * sin, z]
    };
    random(2 * n, seed).as_chunks().0.iter().map(place).collect()
}

/// A regular polygon, anticlockwise.
pub fn circle(n: usize, radius: f64) -> (Vec<[f64; 2]>, Vec<[usize; 2]>) {
    let angle = |k: usize| std::f64::consts::TAU * k as f64 / n as f64;
    (0..n).map(|k| ([radius * angle(k).cos(), radius * angle(k).sin()], [k, (k + 1) % n])).unzip()
}

impl Triangles {
    pub fn centroids(&self) -> Vec<Point> {
        let centroid = |[a, b, c]: [Point; 3]| [0, 1, 2].map(|k| (a[k] + b[k] + c[k]) / 3.0);
        (0..self.faces.len()).map(|f| centroid(self.corners(f))).collect()
    }

    pub fn areas(&self) -> Vec<f64> {
        (0..self.faces.len()).map(|f| self.measure(f).0).collect()
    }

    pub fn mapped(mut self, map: impl Fn(Point) -> Point) -> Self {
        self.vertices.iter_mut().for_each(|vertex| *vertex = map(*vertex));
        self
    }

    /// Turned about two axes, so that nothing lines up with the cells.
    pub fn tilted(self, angle: f64) -> Self {
        let (sin, cos) = angle.sin_cos();
        let turn = |[x, y, z]: Point| [z, cos * x - sin * y, sin * x + cos * y];
        self.mapped(|p| turn(turn(p)))
    }

    pub fn joined(mut self, other: Self) -> Self {
        let first = self.vertices.len();
        self.faces.extend(other.faces.iter().map(|face| face.map(|v| v + first)));
        self.vertices.extend(other.vertices);
        self
    }

    /// The faces whose centroids pass a test, and their vertices.
    pub fn part(&self, keep: impl Fn(Point) -> bool) -> Self {
        let (mut part, mut numbers) = (Self::default(), vec![None; self.vertices.len()]);
        for (face, _) in
            self.faces.iter().zip(self.centroids()).filter(|(_, centroid)| keep(*centroid))
        {
            let face = face.map(|v| {
                *numbers[v].get_or_insert_with(|| {
                    part.vertices.push(self.vertices[v]);
                    part.vertices.len() - 1
                })
            });
            part.faces.push(face);
        }
        part
    }

    pub fn block(cells: [usize; 3], size: Point) -> Self {
        Self::grid_box(cells, |axis, t| size[axis] * t)
    }

    /// The unit square in the plane z = 0, with 2 m² triangles.
    pub fn plate(m: usize) -> Self {
        Self::block([m, m, 1], [1.0; 3]).part(|p| p[2] == 0.0)
    }

    /// The unit disc in the plane z = 0, with 4 m² triangles in m rings, facing up.
    pub fn disc(m: usize) -> Self {
        let flatten = |[x, y, z]: Point| {
            let ring = 1.0 - z / (x.abs() + y.abs() + z.abs());
            let turns = if ring < 1e-9 { 0.0 } else { y.abs() / (x.abs() + y.abs()) };
            let (sin, cos) = (std::f64::consts::FRAC_PI_2 * turns).sin_cos();
            [(ring * cos).copysign(x), (ring * sin).copysign(y), 0.0]
        };
        Self::sphere(m).part(|p| p[2] > 0.0).mapped(flatten)
    }

    /// A cube of 12 m² triangles, graded by a power law toward its edges and corners so that
    /// the widest cells are `ratio` times the narrowest.
    pub fn graded_cube(m: usize, ratio: f64) -> Self {
        let half = m as f64 / 2.0;
        let (mut low, mut high) = (1.0, 20.0);
        for _ in 0..50 {
            let power = 0.5 * (low + high);
            *if half.powf(power) - (half - 1.0).powf(power) < ratio {
                &mut low
            } else {
                &mut high
            } = power;
        }
        Self::grid_box([m; 3], |_, t| {
            (1.0 - (1.0 - (2.0 * t - 1.0).abs()).powf(low)).copysign(t - 0.5)
        })
    }

    /// A square rod 1000 times as long as wide, of about `n` triangles.
    pub fn rod(n: usize) -> Self {
        let across = (n as f64 / 8000.0).sqrt().round().max(1.0) as usize;
        Self::block([n / (8 * across), across, across], [1.0, 1e-3, 1e-3])
    }

    /// A closed plate 1/200 as thick as wide, of about 4 m² triangles.
    pub fn thin_plate(m: usize) -> Self {
        Self::block([m, m, m.div_ceil(200)], [1.0, 1.0, 0.005])
    }

    /// m³ spheres of 32 triangles on a lattice, each shifted a little.
    pub fn swarm(m: usize) -> Self {
        let shifts = random(3 * m * m * m, 4);
        shifts.as_chunks::<3>().0.iter().enumerate().fold(Self::default(), |all, (k, shift)| {
            let cell = [k % m, k / m % m, k / (m * m)];
            all.joined(
                Self::sphere(2)
                    .mapped(|x| [0, 1, 2].map(|a| x[a] + 4.0 * cell[a] as f64 + 0.9 * shift[a])),
            )
        })
    }

    /// A sphere of 8 m² triangles, a twentieth of its radius from a larger box of 12.
    pub fn sphere_beside_box(m: usize) -> Self {
        Self::sphere(m)
            .joined(Self::block([1; 3], [4.0; 3]).mapped(|[x, y, z]| [x + 1.05, y - 1.7, z - 2.2]))
    }
}
