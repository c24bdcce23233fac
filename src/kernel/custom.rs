//! The caller's kernel: batches for its callback, derivatives by differences, and checks of
//! what it declares.

use super::{KernelFunction, MAX_PLANES, Pattern, Points};
use crate::error::{Result, ensure};
use crate::linalg::{Point, Sides};
use crate::simd::{Isa, LANES, Lanes};
use core::sync::atomic::{AtomicI32, Ordering::Relaxed};

/// What a [`CustomKernel`] declares of itself.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct KernelTraits {
    /// Its values are matrices with so many rows, from 1 to 6.
    pub components: usize,
    /// And with so many columns; by default 0, for as many.
    pub column_components: usize,
    /// Whether its values are complex.
    pub complex: bool,
    /// Whether g(x, y) is the transpose of g(y, x).
    pub symmetric: bool,
    /// Whether several threads may call it at once.
    pub thread_safe: bool,
    /// The rate at which it oscillates or decays, per unit of length.
    pub wavenumber: f64,
}

impl Default for KernelTraits {
    fn default() -> Self {
        Self {
            components: 1,
            column_components: 0,
            complex: false,
            symmetric: false,
            thread_safe: false,
            wavenumber: 0.0,
        }
    }
}

impl KernelTraits {
    pub(crate) fn size(&self) -> Sides<usize> {
        let Self { components, column_components, .. } = *self;
        Sides::new(components, if column_components == 0 { components } else { column_components })
    }

    /// It places every number of a value by itself, row by row.
    pub(crate) fn pattern(&self) -> Pattern {
        let pattern = Pattern::dense(self.size().rows, self.size().columns);
        if self.complex { pattern.complex() } else { pattern }
    }
}

/// A kernel that depends only on x - y, and is smooth where x ≠ y.
pub trait CustomKernel: Sync {
    /// Must give the same answer each time.
    fn traits(&self) -> KernelTraits;

    /// Sets the value of each pair `(x[k], y[k])` in turn: a matrix row by row, a complex number
    /// as its real and imaginary part. Points may lie anywhere, and in two dimensions their
    /// third coordinate is 0. A value at x = y that is not finite counts as 0.
    ///
    /// Returns 0, or a code of the caller's that ends the call into the library.
    fn evaluate(&self, x: &[[f64; 3]], y: &[[f64; 3]], values: &mut [f64]) -> i32;
}

/// The most pairs per call, and the most doubles of their values.
const BATCH: usize = 64;
const VALUES: usize = 18 * BATCH;

pub(crate) struct Custom<'a> {
    callback: &'a dyn CustomKernel,
    traits: KernelTraits,
    dimension: usize,
    /// See [`Self::plateau`].
    plateau: f64,
    facing: Point,
    failure: AtomicI32,
}

/// Pairs waiting for a call, each with the number that its value is added to, and a weight.
struct Batch<'a> {
    kernel: &'a Custom<'a>,
    points: [[[f64; 3]; BATCH]; 2],
    targets: [(usize, f64); BATCH],
    len: usize,
    most: usize,
    out: &'a mut [f64],
}

impl Batch<'_> {
    fn push(&mut self, x: Point, y: Point, target: usize, weight: f64) {
        (self.points[0][self.len], self.points[1][self.len]) = (x.0, y.0);
        self.targets[self.len] = (target, weight);
        self.len += 1;
        if self.len == self.most {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let (planes, len) = (self.kernel.pattern().planes(), core::mem::take(&mut self.len));
        let (mut values, [x, y]) = ([0.0; VALUES], &self.points);
        self.kernel.call(&x[..len], &y[..len], &mut values[..len * planes]);
        let stride = self.out.len() / planes;
        for (k, &(target, weight)) in self.targets[..len].iter().enumerate() {
            for (plane, &value) in values[k * planes..][..planes].iter().enumerate() {
                if value.is_finite() || x[k] != y[k] {
                    self.out[plane * stride + target] += weight * value;
                }
            }
        }
    }
}

/// The points and weights of a functional, moved to `at`. Its derivative is a difference of fourth
/// order, whose `step` balances truncation and rounding near 1e-12.
fn stencil(
    points: &Points,
    item: usize,
    lane: usize,
    step: f64,
    at: Point,
) -> heapless::Vec<(Point, f64), 5> {
    if points.functionals.is_empty() {
        return [(at, 1.0)].into();
    }
    let functional = points.functional(item);
    let direction = Point(functional.direction.get(lane));
    let scale = if step > 0.0 { direction.norm() / (12.0 * step) } else { 0.0 };
    let differences = [(-2.0, 1.0), (-1.0, -8.0), (1.0, 8.0), (2.0, -1.0)];
    let differences =
        differences.map(|(k, weight)| (at + direction.unit() * (k * step), weight * scale));
    differences
        .into_iter()
        .chain([(at, functional.value.0[lane])])
        .filter(|node| node.1 != 0.0)
        .collect()
}

impl<'a> Custom<'a> {
    pub fn new(
        callback: &'a dyn CustomKernel,
        dimension: usize,
        plateau: f64,
        facing: Point,
    ) -> Self {
        let traits = callback.traits();
        let traits =
            KernelTraits { symmetric: traits.symmetric && facing == Point::ZERO, ..traits };
        Self { callback, traits, dimension, plateau, facing, failure: AtomicI32::new(0) }
    }

    /// The distance, below `extent`, within which the kernel is all but constant; 0 if it is singular.
    /// Differences drown in rounding there, so derivatives are extrapolated from further out.
    pub fn plateau(&self, extent: f64) -> Result<f64> {
        const HALVINGS: usize = 48;
        let (planes, radius) =
            (self.pattern().planes(), |k: usize| libm::ldexp(extent, -(k as i32)));
        let direction = Point([0.6, 0.5, if self.dimension == 3 { 0.4 } else { 0.0 }]).unit();
        let (x, mut values): ([_; HALVINGS], _) = (
            core::array::from_fn(|k| self.admitted(direction * radius(k)).0),
            [0.0; HALVINGS * MAX_PLANES],
        );
        self.call(&x, &[[0.0; 3]; HALVINGS], &mut values[..HALVINGS * planes]);
        let at = |k: usize| &values[k * planes..][..planes];
        let size = at(HALVINGS - 1).iter().fold(0.0, |size, value| value.abs().max(size));
        let flat = |&k: &usize| {
            at(k).iter().zip(at(HALVINGS - 1)).all(|(a, b)| (a - b).abs() < 1e-6 * size)
        };
        let first = (0..HALVINGS).rev().take_while(flat).last().filter(|&k| k + 4 < HALVINGS);
        self.check().map(|()| first.map_or(0.0, radius))
    }

    /// After a failure the callback is left alone, and `values` stay as they are.
    fn call(&self, x: &[[f64; 3]], y: &[[f64; 3]], values: &mut [f64]) {
        if !x.is_empty() && self.failure.load(Relaxed) == 0 {
            match self.callback.evaluate(x, y, values) {
                0 => {}
                code => self.failure.store(code, Relaxed),
            }
        }
    }

    /// Tests translation invariance, and symmetry if declared, on the pair `x`, `y`, moved
    /// by `shift` and to the origin.
    pub fn verify(&self, [x, y, shift]: [Point; 3], tolerance: f64) -> Result<()> {
        let (planes, distance) = (self.pattern().planes(), (x - y).norm());
        let xs = [x, x + shift, x - y, y].map(|point| point.0);
        let ys = [y, y + shift, Point::ZERO, x].map(|point| point.0);
        let mut values = [0.0; 4 * MAX_PLANES];
        let pairs = 3 + usize::from(self.traits.symmetric);
        self.call(&xs[..pairs], &ys[..pairs], &mut values[..pairs * planes]);
        self.check()?;
        let size = values[..planes].iter().fold(1e-290, |size: f64, value| size.max(value.abs()));
        ensure!(
            values.iter().all(|v| v.is_finite()),
            NotFinite,
            "the kernel is not finite at x = {:?}, y = {:?}",
            x.0,
            y.0
        );
        // Moving the points rounds their difference.
        let rounding =
            f64::EPSILON * (x.norm() + shift.norm()) * (self.traits.wavenumber + 1e3 / distance);
        let allowed = size * tolerance.min(1e-5).max(1e-12 + 10.0 * rounding);
        let (n, parts) = (self.traits.components, 1 + usize::from(self.traits.complex));
        for plane in 0..planes {
            let same = |other: usize| (values[other] - values[plane]).abs() <= allowed;
            ensure!(
                same(planes + plane) && same(2 * planes + plane),
                Kernel,
                "the kernel is not translation-invariant: its value {:.6e} changes when both points move",
                values[plane]
            );
            let transposed = (plane / parts % n * n + plane / parts / n) * parts + plane % parts;
            ensure!(
                !self.traits.symmetric || same(3 * planes + transposed),
                Kernel,
                "the kernel is declared symmetric, but g(x, y) is {:.6e} where g(y, x) is {:.6e}",
                values[plane],
                values[3 * planes + transposed]
            );
        }
        Ok(())
    }
}

impl KernelFunction for Custom<'_> {
    fn dimension(&self) -> usize {
        self.dimension
    }

    fn pattern(&self) -> Pattern {
        self.traits.pattern()
    }

    fn facing(&self) -> Point {
        self.facing
    }

    fn table(&self, _: Isa, x: Points, y: Points, out: &mut [Lanes]) {
        let n = y.at.len();
        let out = Lanes::flat_mut(&mut out[..self.pattern().planes() * x.at.len() * n]);
        out.fill(0.0);
        let mut batch = Batch {
            kernel: self,
            points: [[[0.0; 3]; BATCH]; 2],
            targets: [(0, 0.0); BATCH],
            len: 0,
            most: BATCH.min(VALUES / self.pattern().planes()),
            out,
        };
        let plain = x.functionals.is_empty() && y.functionals.is_empty();
        for (i, j) in (0..x.at.len()).flat_map(|i| (0..n).map(move |j| (i, j))) {
            for lane in 0..LANES {
                let (at_x, at_y) = (Point(x.at[i].get(lane)), Point(y.at[j].get(lane)));
                let target = (i * n + j) * LANES + lane;
                if plain {
                    batch.push(at_x, at_y, target, 1.0);
                    continue;
                }
                let (between, distance) = (at_x - at_y, (at_x - at_y).norm());
                // Along the ray, a parabola through three places beyond the plateau.
                let (t, inside) =
                    (distance / self.plateau, distance > 0.0 && distance < 0.25 * self.plateau);
                let parabola = [
                    0.5 * (t - 2.0) * (t - 3.0),
                    (1.0 - t) * (t - 3.0),
                    0.5 * (t - 1.0) * (t - 2.0),
                ];
                for (k, &share) in if inside { &parabola[..] } else { &[1.0] }.iter().enumerate() {
                    let place = if inside { between * ((k + 1) as f64 / t) } else { between };
                    let step = 1e-3 * place.norm().min(1.0 / self.traits.wavenumber);
                    for (from, outer) in stencil(&x, i, lane, step, place) {
                        for (to, inner) in stencil(&y, j, lane, step, Point::ZERO) {
                            batch.push(from, to, target, share * outer * inner);
                        }
                    }
                }
            }
        }
        batch.flush();
    }

    fn is_isotropic(&self) -> bool {
        false
    }

    /// Not known, so there is room for a tensor kernel or for one like 1/r².
    fn roughness(&self) -> f64 {
        1.0
    }

    fn wavenumber(&self) -> f64 {
        self.traits.wavenumber
    }

    fn thread_safe(&self) -> bool {
        self.traits.thread_safe
    }

    fn check(&self) -> Result<()> {
        check_code(self.failure.load(Relaxed), "the kernel")
    }
}

/// The code of a callback that a loaded matrix was not given.
pub(crate) const ABSENT: i32 = i32::MIN;

/// Turns the `code` of the callback for `what` into an error.
pub(crate) fn check_code(code: i32, what: &str) -> Result<()> {
    ensure!(
        code != ABSENT,
        Callback,
        "this needs the callback for {what}, which was not given on loading"
    );
    ensure!(code == 0, Callback, "the callback for {what} failed with code {code}");
    Ok(())
}
