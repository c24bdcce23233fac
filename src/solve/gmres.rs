//! Restarted GMRES with modified Gram–Schmidt, real or complex. The preconditioner stands on the
//! right, so the residual that is minimised is the true one.

use super::System;
use crate::error::Result;
use crate::linalg::{axpy, dot, times};

type Complex = [f64; 2];

pub(super) fn doubles(len: usize, restart: usize) -> usize {
    len.saturating_mul(restart + 2).saturating_add((2 * restart + 2).saturating_mul(restart + 4))
}

fn conjugate([a, b]: Complex) -> Complex {
    [a, -b]
}

/// xᴴ y
fn inner(complex: bool, x: &[f64], y: &[f64]) -> Complex {
    let pairs = x.as_chunks::<2>().0.iter().zip(y.as_chunks::<2>().0);
    [dot(x, y), if complex { pairs.map(|(x, y)| x[0] * y[1] - x[1] * y[0]).sum() } else { 0.0 }]
}

/// `y += alpha x`
fn add(alpha: Complex, x: &[f64], y: &mut [f64]) {
    if alpha[1] == 0.0 {
        return axpy(alpha[0], x, y);
    }
    for (x, y) in x.as_chunks().0.iter().zip(y.as_chunks_mut::<2>().0) {
        axpy(1.0, &times(alpha, *x), y);
    }
}

/// Applies the rotation `[[c̄, s], [-s, c]]`, with real s, to two numbers.
fn rotate(c: Complex, s: f64, [a, b]: [Complex; 2]) -> [Complex; 2] {
    let (first, second) = (times(conjugate(c), a), times(c, b));
    [[first[0] + s * b[0], first[1] + s * b[1]], [second[0] - s * a[0], second[1] - s * a[1]]]
}

/// Returns why it stopped early, if it did.
pub(super) fn solve(
    system: &mut System,
    restart: usize,
    b: &[f64],
    x: &mut [f64],
    vectors: &mut [f64],
) -> Result<Option<&'static str>> {
    let (len, complex) = (b.len(), system.matrix.is_complex());
    let (basis, rest) = vectors.split_at_mut(len * (restart + 1));
    let (z, rest) = rest.split_at_mut(len);
    // The triangular factor by columns, the right-hand side, and the rotations.
    let (triangle, rest) = rest.as_chunks_mut::<2>().0.split_at_mut(restart * (restart + 1));
    let (g, rest) = rest.split_at_mut(restart + 1);
    let (cosines, sines) = rest.split_at_mut(restart);
    let mut before = f64::INFINITY;
    loop {
        let mut residual = system.residual(b, x, &mut basis[..len])?;
        if !system.goes_on(residual)? {
            return Ok(None);
        }
        if residual >= before * (1.0 - 1e-9) {
            return Ok(Some("GMRES stagnates; the matrix may be singular, or restart too small"));
        }
        basis[..len].iter_mut().for_each(|v| *v /= residual);
        (g[0], before) = ([residual, 0.0], residual);
        let mut steps = 0;
        while steps < restart && system.goes_on(residual)? {
            let (known, w) = basis.split_at_mut((steps + 1) * len);
            let (w, h) = (&mut w[..len], &mut triangle[steps * (restart + 1)..]);
            system.precondition(&known[steps * len..], z)?;
            system.multiply(z, w)?;
            system.state.iterations += 1;
            for (i, v) in known.chunks(len).enumerate() {
                h[i] = inner(complex, v, w);
                add(h[i].map(|part| -part), v, w);
            }
            for i in 0..steps {
                [h[i], h[i + 1]] = rotate(cosines[i], sines[i][0], [h[i], h[i + 1]]);
            }
            let below = libm::sqrt(dot(w, w));
            let pivot = libm::hypot(libm::hypot(h[steps][0], h[steps][1]), below);
            if pivot == 0.0 {
                break;
            }
            w.iter_mut().for_each(|w| *w /= below.max(f64::MIN_POSITIVE));
            (cosines[steps], sines[steps], h[steps]) =
                (h[steps].map(|part| part / pivot), [below / pivot, 0.0], [pivot, 0.0]);
            [g[steps], g[steps + 1]] = rotate(cosines[steps], below / pivot, [g[steps], [0.0; 2]]);
            steps += 1;
            residual = libm::hypot(g[steps][0], g[steps][1]);
        }
        z.fill(0.0);
        for j in (0..steps).rev() {
            let h = &triangle[j * (restart + 1)..];
            let y = g[j].map(|part| part / h[j][0]);
            (0..j).for_each(|i| axpy(-1.0, &times(h[i], y), &mut g[i]));
            add(y, &basis[j * len..][..len], z);
        }
        system.precondition(z, &mut basis[..len])?;
        axpy(1.0, &basis[..len], x);
    }
}
