//! Restarted GMRES with modified Gram–Schmidt, real or complex. The preconditioner stands on the
//! right, so the residual that is minimised is the true one.
//!
//! A smooth right-hand side may lie in a few eigenvectors, which a preconditioner would only mix up.
//! So the first steps go without it, for as long as they promise to finish soon.

use super::system::{Each, Preconditioner, System};
use crate::error::Result;
use crate::linalg::{Complex, as_complex, axpy, complex, dot, modulus, set_complex};
use crate::operator::{BATCH, Others};

/// The steps in which a solve without the preconditioner must promise to finish.
const PATIENCE: usize = 24;

/// Per right-hand side.
pub(super) fn doubles(len: usize, restart: usize) -> usize {
    len.saturating_mul(restart + 2).saturating_add((2 * restart + 2).saturating_mul(restart + 4))
}

/// xᴴ y, for each vector.
fn inner(system: &System, x: &[f64], y: &[f64]) -> Result<Each<Complex>> {
    let mut sums = [[0.0; 2]; BATCH];
    for (v, sum) in sums.iter_mut().enumerate().take(system.vectors) {
        let (x, y) = (&x[system.of(v)], &y[system.of(v)]);
        let pairs = x.as_chunks::<2>().0.iter().zip(y.as_chunks::<2>().0);
        let turned = || pairs.map(|(x, y)| x[0] * y[1] - x[1] * y[0]).sum();
        *sum = [dot(x, y), if system.matrix.is_complex() { turned() } else { 0.0 }];
    }
    Others::sum(system.others, sums[..system.vectors].as_flattened_mut())?;
    Ok(sums.map(|sum| complex(&sum)))
}

/// `y += alpha x`
fn add(alpha: Complex, x: &[f64], y: &mut [f64]) {
    if alpha.im == 0.0 {
        return axpy(alpha.re, x, y);
    }
    for (x, y) in x.as_chunks::<2>().0.iter().zip(y.as_chunks_mut::<2>().0) {
        let sum = complex(y) + alpha * complex(x);
        set_complex(y, sum);
    }
}

/// Applies the rotation `[[c̄, s], [-s, c]]`, with real s, to two numbers.
fn rotate(c: Complex, s: f64, [a, b]: [Complex; 2]) -> [Complex; 2] {
    [c.conj() * a + b * s, c * b - a * s]
}

/// One vector's least-squares problem.
struct Projected<'a> {
    /// The triangular factor by columns, the right-hand side, and the rotations.
    triangle: &'a mut [Complex],
    g: &'a mut [Complex],
    cosines: &'a mut [Complex],
    sines: &'a mut [Complex],
    steps: usize,
}

impl<'a> Projected<'a> {
    fn new(room: &'a mut [f64], restart: usize, residual: f64) -> Self {
        let (triangle, rest) = as_complex(room).split_at_mut(restart * (restart + 1));
        let (g, rest) = rest.split_at_mut(restart + 1);
        let (cosines, sines) = rest.split_at_mut(restart);
        g[0] = residual.into();
        Self { triangle, g, cosines, sines, steps: 0 }
    }

    fn column(&mut self, j: usize) -> &mut [Complex] {
        &mut self.triangle[j * self.g.len()..]
    }

    /// Takes in the next column, which has this number `below` its diagonal. Returns the residual, unless the
    /// column adds nothing.
    fn extend(&mut self, below: f64) -> Option<f64> {
        let (j, h) = (self.steps, &mut self.triangle[self.steps * self.g.len()..]);
        for i in 0..j {
            [h[i], h[i + 1]] = rotate(self.cosines[i], self.sines[i].re, [h[i], h[i + 1]]);
        }
        let pivot = Some(libm::hypot(modulus(h[j]), below)).filter(|&pivot| pivot != 0.0)?;
        (self.cosines[j], self.sines[j], h[j]) =
            (h[j] / pivot, (below / pivot).into(), pivot.into());
        [self.g[j], self.g[j + 1]] =
            rotate(self.cosines[j], below / pivot, [self.g[j], Complex::ZERO]);
        self.steps += 1;
        Some(modulus(self.g[j + 1]))
    }

    /// Gives each basis vector's coefficient to `take`.
    fn solve(&mut self, mut take: impl FnMut(usize, Complex)) {
        for j in (0..self.steps).rev() {
            let h = &self.triangle[j * self.g.len()..];
            let y = self.g[j] / h[j].re;
            (0..j).for_each(|i| self.g[i] -= h[i] * y);
            take(j, y);
        }
    }
}

/// Divides each vector by its norm; or clears it, if it has reached the tolerance.
fn normalise(system: &System, vectors: &mut [f64], norms: Each) {
    for v in 0..system.vectors {
        let factor = if system.is_open(v) { 1.0 / norms[v].max(f64::MIN_POSITIVE) } else { 0.0 };
        vectors[system.of(v)].iter_mut().for_each(|w| *w *= factor);
    }
}

/// Returns why it stopped early, if it did.
pub(super) fn solve(
    system: &mut System,
    restart: usize,
    b: &[f64],
    x: &mut [f64],
    vectors: &mut [f64],
) -> Result<Option<&'static str>> {
    let len = b.len();
    let (basis, rest) = vectors.split_at_mut(len * (restart + 1));
    let (z, rest) = rest.split_at_mut(len);
    let (mut before, mut hopeful) =
        ([f64::INFINITY; BATCH], !matches!(system.preconditioner, Preconditioner::Factors(_)));
    loop {
        system.residual(b, x, &mut basis[..len])?;
        if !system.goes_on()? {
            return Ok(None);
        }
        if !(0..system.vectors)
            .any(|v| system.is_open(v) && system.residuals[v] < before[v] * (1.0 - 1e-9))
        {
            return Ok(Some("GMRES stagnates; the matrix may be singular, or restart too small"));
        }
        before = system.residuals;
        normalise(system, basis, before);
        let rooms = rest.chunks_mut(doubles(0, restart)).zip(before).take(system.vectors);
        let mut projected: heapless::Vec<Projected, BATCH> =
            rooms.map(|(room, residual)| Projected::new(room, restart, residual)).collect();
        // The steps, and how many of the first had no preconditioner.
        let (mut steps, mut plain, mut recent, mut growing) = (0, 0, [system.worst(); 3], true);
        while steps < restart && growing && system.goes_on()? {
            let (known, w) = basis.split_at_mut((steps + 1) * len);
            let w = &mut w[..len];
            if hopeful {
                z.copy_from_slice(&known[steps * len..]);
                plain += 1;
            } else {
                system.precondition(&known[steps * len..], z)?;
            }
            system.multiply_direction(z, w)?;
            for i in 0..=steps {
                let (earlier, overlaps) = (&known[i * len..], inner(system, &known[i * len..], w)?);
                for (v, own) in projected.iter_mut().enumerate() {
                    own.column(steps)[i] = overlaps[v];
                    add(-overlaps[v], &earlier[system.of(v)], &mut w[system.of(v)]);
                }
            }
            let below = system.norms(w)?;
            growing = false;
            for (v, own) in projected.iter_mut().enumerate() {
                if let Some(residual) = (own.steps == steps && system.is_open(v))
                    .then(|| own.extend(below[v]))
                    .flatten()
                {
                    (system.residuals[v], growing) = (residual, true);
                }
            }
            normalise(system, w, below);
            system.step(!hopeful);
            steps += 1;
            let residual = system.worst();
            let rate = libm::pow(residual / recent[steps % 3], 1.0 / steps.min(3) as f64);
            let left = PATIENCE.saturating_sub(system.iterations) as f64;
            hopeful &= residual * libm::pow(rate, left) < system.solver.tolerance;
            recent[steps % 3] = residual;
        }
        z.fill(0.0);
        for (v, own) in projected.iter_mut().enumerate() {
            own.solve(|j, y| {
                let sum = if j < plain { &mut *x } else { &mut *z };
                add(y, &basis[j * len..][system.of(v)], &mut sum[system.of(v)])
            });
        }
        if plain < steps {
            system.precondition(z, &mut basis[..len])?;
            axpy(1.0, &basis[..len], x);
        }
    }
}
