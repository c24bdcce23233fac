//! Burton and Miller's equation for a plane wave, as `docs/acoustics.md` states it.

use super::mie::Condition;
use super::{Point, apply, build, relative};
use num_complex::Complex64 as Complex;
use std::f64::consts::PI;
use ti_h2::{Coordinates, Kernel, Op, Options, OwnedMatrix, Problem, Product, Space, Trace};

type Factors = Vec<[[f64; 2]; 2]>;

/// The scattering of e^(ikz).
pub struct Scattering<'a> {
    k: f64,
    spaces: [Space<'a>; 2],
    factors: [Factors; 2],
}

impl<'a> Scattering<'a> {
    /// `condition` gives that of each unknown.
    pub fn new(
        k: f64,
        rows: Space<'a>,
        columns: Space<'a>,
        condition: impl Fn(usize) -> Condition,
    ) -> Self {
        let pair = |i: usize| [condition(i).0, condition(i).1].map(|z| [z.re, z.im]);
        let factors = [
            vec![[[0.0, -k], [1.0, 0.0]]; rows.unknowns()],
            (0..columns.unknowns()).map(pair).collect(),
        ];
        Self { k, spaces: [rows, columns], factors }
    }

    fn side(&self, side: usize) -> Space<'_> {
        self.spaces[side].trace(Trace::Factors(&self.factors[side]))
    }

    pub fn problem(&self) -> Problem<'_, 'static> {
        let mut problem =
            Problem::new(Kernel::Helmholtz([self.k, 0.0]), self.side(0), self.side(1));
        problem.jump = -0.5;
        problem
    }

    fn radiation(&self, directions: &[Point], side: usize) -> OwnedMatrix<'static> {
        let rows = Space::directions(Coordinates::new(directions));
        build(
            &Problem::new(Kernel::Helmholtz([self.k, 0.0]), rows, self.side(side)),
            &Options::tolerance(1e-5),
        )
    }

    pub fn right_side(&self) -> Vec<f64> {
        let (mut b, mut product) = (vec![0.0; 2 * self.factors[0].len()], Product::default());
        product.op = Op::Transposed;
        self.radiation(&[[0.0, 0.0, -1.0]], 0)
            .product(&product, &[-4.0 * PI, 0.0], &mut b)
            .unwrap();
        b
    }

    pub fn pattern(&self, density: &[f64]) -> Vec<f64> {
        apply(&self.radiation(&meridian(), 1), density)
    }

    /// The relative error of a density's pattern, if the body is the unit sphere.
    pub fn error(&self, density: &[f64], condition: Condition) -> f64 {
        let exact = meridian().into_iter().map(|[_, _, z]| condition.pattern(self.k, z));
        relative(
            &self.pattern(density),
            &exact.flat_map(|z: Complex| [z.re, z.im]).collect::<Vec<_>>(),
        )
    }
}

fn meridian() -> Vec<Point> {
    let direction = |(sin, cos): (f64, f64)| [0.6 * sin, 0.8 * sin, cos];
    (0..=90).map(|j| direction((PI * f64::from(j) / 90.0).sin_cos())).collect()
}
