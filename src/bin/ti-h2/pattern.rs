//! The far-field pattern on a circle of directions, as a table or a polar plot.

use crate::shapes::{Point, cross, norm};
use anyhow::{Context, Result};
use num_complex::Complex64 as Complex;
use std::f64::consts::TAU;
use std::path::Path;

/// The decibels between the plot's centre and its rim, and between its rings.
const RANGE: f64 = 50.0;
const STEP: f64 = 10.0;

/// The first axis that is most across `forward`.
pub fn sideways(forward: Point) -> Point {
    let axis =
        (0..3).fold(0, |best, a| if forward[a].abs() < forward[best].abs() { a } else { best });
    [0, 1, 2].map(|a| f64::from(a == axis))
}

/// Directions that turn from `forward` `toward` another, and on. They resolve the lobes of a body that is
/// `phase` radians wide.
pub fn circle(forward: Point, toward: Point, phase: f64) -> Vec<Point> {
    let across = cross(cross(forward, toward), forward);
    let count = 360 * (1 + (phase / 60.0) as usize);
    let direction = |k: usize| {
        let (sin, cos) = (TAU * k as f64 / count as f64).sin_cos();
        [0, 1, 2].map(|a| cos * forward[a] + sin * across[a] / norm(across))
    };
    (0..count).map(direction).collect()
}

fn decibels(value: Complex) -> f64 {
    10.0 * value.norm_sqr().max(f64::MIN_POSITIVE).log10()
}

fn table(directions: &[Point], values: &[Complex]) -> String {
    let line = |(k, ([x, y, z], value)): (usize, (&Point, &Complex))| {
        let degrees = 360.0 * k as f64 / values.len() as f64;
        format!(
            "{degrees:?},{x:?},{y:?},{z:?},{:?},{:?},{:?}\n",
            value.re,
            value.im,
            decibels(*value)
        )
    };
    "degrees,x,y,z,real,imaginary,db\n".to_owned()
        + &directions.iter().zip(values).enumerate().map(line).collect::<String>()
}

fn plot(values: &[Complex]) -> String {
    let top =
        STEP * (values.iter().map(|&value| decibels(value)).fold(f64::MIN, f64::max) / STEP).ceil();
    let place =
        |turns: f64, radius: f64| (radius * (TAU * turns).cos(), -radius * (TAU * turns).sin());
    let radius = |level: f64| 260.0 * (1.0 + (level - top) / RANGE).max(0.0);
    let ring = |k: usize| {
        let (level, r) = (top - STEP * k as f64, radius(top - STEP * k as f64));
        format!(
            "<circle r=\"{r}\" fill=\"none\" stroke=\"#ccc\"/><text x=\"24\" y=\"{}\">{level} dB</text>\n",
            14.0 - r
        )
    };
    let spoke = |k: usize| {
        let [(x, y), (a, b)] = [260.0, 280.0].map(|radius| place(k as f64 / 12.0, radius));
        format!(
            "<path d=\"M0 0L{x:.1} {y:.1}\" stroke=\"#ccc\"/><text x=\"{a:.1}\" y=\"{:.1}\">{}°</text>\n",
            b + 4.0,
            30 * k
        )
    };
    let point = |(k, &value): (usize, &Complex)| {
        let (x, y) = place(k as f64 / values.len() as f64, radius(decibels(value)));
        format!("{x:.2},{y:.2} ")
    };
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"600\" height=\"600\" viewBox=\"-300 -300 600 600\" \
         font-family=\"sans-serif\" font-size=\"12\" text-anchor=\"middle\">\n\
         <title>The far field in dB of one unit of length. The wave travels toward 0°.</title>\n\
         <rect x=\"-300\" y=\"-300\" width=\"600\" height=\"600\" fill=\"white\"/>\n{}\
         <polygon points=\"{}\" fill=\"none\" stroke=\"#1f5fbf\" stroke-width=\"1.5\"/>\n</svg>\n",
        (0..12).map(spoke).chain((0..(RANGE / STEP) as usize).map(ring)).collect::<String>(),
        values.iter().enumerate().map(point).collect::<String>(),
    )
}

pub fn write(path: &Path, directions: &[Point], values: &[Complex]) -> Result<()> {
    let drawn = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("svg"));
    std::fs::write(path, if drawn { plot(values) } else { table(directions, values) })
        .with_context(|| format!("cannot write {}", path.display()))
}
