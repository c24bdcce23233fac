//! Restarted GMRES with modified Gram–Schmidt, real or complex. The preconditioner stands on the
//! right, so the residual that is minimised is the true one.
//!
//! A smooth right-hand side may lie in a few eigenvectors, which a preconditioner would only mix up.
//! So the first steps go without it, for as long as they promise to finish soon.

use super::System;
use crate::error::Result;
use crate::linalg::{Complex, as_complex, axpy, complex, dot, modulus, set_complex};

/// The steps in which a solve without the preconditioner must promise to finish.
const PATIENCE: usize = 24;

pub(super) fn doubles(len: usize, restart: usize) -> usize {
    len.saturating_mul(restart + 2).saturating_add((2 * restart + 2).saturating_mul(restart + 4))
}

/// xᴴ y
fn inner(is_complex: bool, x: &[f64], y: &[f64]) -> Complex {
    let pairs = x.as_chunks::<2>().0.iter().zip(y.as_chunks::<2>().0);
    let imaginary =
        if is_complex { pairs.map(|(x, y)| x[0] * y[1] - x[1] * y[0]).sum() } else { 0.0 };
    Complex::new(dot(x, y), imaginary)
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

/// Returns why it stopped early, if it did.
pub(super) fn solve(
    system: &mut System,
    restart: usize,
    b: &[f64],
    x: &mut [f64],
    vectors: &mut [f64],
) -> Result<Option<&'static str>> {
    let (len, is_complex) = (b.len(), system.matrix.is_complex());
    let (basis, rest) = vectors.split_at_mut(len * (restart + 1));
    let (z, rest) = rest.split_at_mut(len);
    // The triangular factor by columns, the right-hand side, and the rotations.
    let (triangle, rest) = as_complex(rest).split_at_mut(restart * (restart + 1));
    let (g, rest) = rest.split_at_mut(restart + 1);
    let (cosines, sines) = rest.split_at_mut(restart);
    let (mut before, mut hopeful) = (f64::INFINITY, true);
    loop {
        let mut residual = system.residual(b, x, &mut basis[..len])?;
        if !system.goes_on(residual)? {
            return Ok(None);
        }
        if residual >= before * (1.0 - 1e-9) {
            return Ok(Some("GMRES stagnates; the matrix may be singular, or restart too small"));
        }
        basis[..len].iter_mut().for_each(|v| *v /= residual);
        (g[0], before) = (residual.into(), residual);
        // The steps, and how many of the first had no preconditioner.
        let (mut steps, mut plain, mut recent) = (0, 0, [residual; 3]);
        while steps < restart && system.goes_on(residual)? {
            let (known, w) = basis.split_at_mut((steps + 1) * len);
            let (w, h) = (&mut w[..len], &mut triangle[steps * (restart + 1)..]);
            if hopeful {
                z.copy_from_slice(&known[steps * len..]);
                plain += 1;
            } else {
                system.precondition(&known[steps * len..], z)?;
            }
            system.multiply(z, w)?;
            system.state.iterations += 1;
            for (i, v) in known.chunks(len).enumerate() {
                h[i] = inner(is_complex, v, w);
                add(-h[i], v, w);
            }
            for i in 0..steps {
                [h[i], h[i + 1]] = rotate(cosines[i], sines[i].re, [h[i], h[i + 1]]);
            }
            let below = libm::sqrt(dot(w, w));
            let pivot = libm::hypot(modulus(h[steps]), below);
            if pivot == 0.0 {
                break;
            }
            w.iter_mut().for_each(|w| *w /= below.max(f64::MIN_POSITIVE));
            (cosines[steps], sines[steps], h[steps]) =
                (h[steps] / pivot, (below / pivot).into(), pivot.into());
            [g[steps], g[steps + 1]] =
                rotate(cosines[steps], below / pivot, [g[steps], Complex::ZERO]);
            steps += 1;
            residual = modulus(g[steps]);
            let rate = libm::pow(residual / recent[steps % 3], 1.0 / steps.min(3) as f64);
            let left = PATIENCE.saturating_sub(system.state.iterations) as f64;
            hopeful &= residual * libm::pow(rate, left) < system.solver.tolerance * system.norm;
            recent[steps % 3] = residual;
        }
        z.fill(0.0);
        for j in (0..steps).rev() {
            let h = &triangle[j * (restart + 1)..];
            let y = g[j] / h[j].re;
            (0..j).for_each(|i| g[i] -= h[i] * y);
            add(y, &basis[j * len..][..len], if j < plain { x } else { z });
        }
        system.precondition(z, &mut basis[..len])?;
        axpy(1.0, &basis[..len], x);
    }
}
