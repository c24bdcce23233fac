//! Systems on which the cheap preconditioner is slow, or fails.

use super::*;
use std::f64::consts::TAU;
use ti_h2::{Coordinates, CustomKernel, Kernel, KernelTraits, Space, Trace};

pub const NAMES: [&str; 10] = [
    "sphere",
    "graded cube",
    "screen",
    "cavity",
    "Kelvin",
    "mixed",
    "hypersingular",
    "electric",
    "Gaussian",
    "Matérn",
];

/// A covariance with a length of 0.1: Gauss's, or Matérn's of order 3/2.
struct Covariance {
    smooth: bool,
}

impl CustomKernel for Covariance {
    fn traits(&self) -> KernelTraits {
        let mut traits = KernelTraits::default();
        (traits.symmetric, traits.thread_safe) = (true, true);
        traits
    }

    fn evaluate(&self, x: &[Point], y: &[Point], values: &mut [f64]) -> i32 {
        for (value, (&x, &y)) in values.iter_mut().zip(x.iter().zip(y)) {
            let r = norm(minus(x, y)) / 0.1;
            *value = if self.smooth { (-0.5 * r * r).exp() } else { (1.0 + r) * (-r).exp() };
        }
        0
    }
}

/// Runs `work` with one of them. A `scale` below 1 gives so many of its elements, and wavelengths, along a side.
pub fn with_hard<T>(name: &str, scale: f64, work: impl FnOnce(&Problem, &Options) -> T) -> T {
    let side = |elements: f64| (scale * elements) as usize;
    let mut mesh = match name {
        "sphere" | "cavity" => Triangles::sphere(side(64.0)),
        "graded cube" => Triangles::cuboid(side(40.0))
            .mapped(|p| [p[0], p[1] / 0.75, p[2] / 0.5].map(|x| (0.25 * TAU * x).sin())),
        "screen" => Triangles::plate(side(100.0)),
        "electric" => Triangles::sphere(side(32.0)),
        _ => Triangles::cuboid(side(32.0)),
    };
    if name == "cavity" {
        let centroids = mesh.centroids();
        mesh.faces = mesh
            .faces
            .iter()
            .zip(centroids)
            .filter(|(_, c)| c[2] < 0.85)
            .map(|(&face, _)| face)
            .collect();
    }
    let points: Vec<[f64; 2]> = random(2 * side(224.0).pow(2), 3)
        .as_chunks::<2>()
        .0
        .iter()
        .map(|p| p.map(|x| 0.5 * x))
        .collect();
    let (p0, edges, noise) =
        (Space::p0(mesh.mesh()), mesh.edges().unwrap(), vec![0.01; points.len()]);
    // The flux is given on two faces, so the potential is unknown there.
    let given: Vec<i32> = mesh.centroids().iter().map(|c| i32::from(c[0].abs() > 0.999)).collect();
    let (covariance, mut tolerance) = (Covariance { smooth: name == "Gaussian" }, 1e-4);
    let same = |kernel, space| Problem::new(kernel, space, space);
    let mut problem = match name {
        "screen" => same(Kernel::Helmholtz([5.0 * scale * TAU, 0.0]), p0),
        "cavity" => same(Kernel::Helmholtz([2.5 * scale * TAU, 0.0]), p0),
        "Kelvin" => same(Kernel::Kelvin { shear_modulus: 1.0, poisson_ratio: 0.3 }, p0),
        "mixed" => Problem::new(
            Kernel::Laplace,
            Space::centroids(mesh.mesh()),
            p0.trace(Trace::Mixed(&given)),
        ),
        "hypersingular" => {
            same(Kernel::Helmholtz([2.0, 0.0]), Space::p1(mesh.mesh()).trace(Trace::Normal))
        }
        "electric" => {
            same(Kernel::Maxwell([scale * TAU, 0.0]), Space::edges(mesh.mesh(), edges[..].into()))
        }
        "Gaussian" | "Matérn" => {
            same(Kernel::Custom(&covariance), Space::points(Coordinates::new(&points)))
        }
        _ => same(Kernel::Laplace, p0),
    };
    match name {
        "mixed" => problem.jump = 0.5,
        "Gaussian" | "Matérn" => (problem.diagonal, tolerance) = (Some(&noise[..]), 1e-8),
        _ => {}
    }
    work(&problem, &Options::tolerance(tolerance))
}
