//! Preconditioned conjugate gradients. A rough factorisation may be slightly indefinite, which does them no harm.

use super::system::System;
use crate::error::Result;
use crate::linalg::axpy;
use crate::operator::BATCH;

/// Per right-hand side.
pub(super) fn doubles(len: usize) -> usize {
    len.saturating_mul(3)
}

/// Returns why it stopped early, if it did.
pub(super) fn solve(
    system: &mut System,
    b: &[f64],
    x: &mut [f64],
    vectors: &mut [f64],
) -> Result<Option<&'static str>> {
    let (r, rest) = vectors[..doubles(b.len())].split_at_mut(b.len());
    let ((p, q), mut last) = (rest.split_at_mut(b.len()), [f64::INFINITY; BATCH]);
    system.residual(b, x, r)?;
    p.fill(0.0);
    while system.goes_on()? {
        system.precondition(r, q)?;
        let rho = system.dots(r, q)?;
        for v in (0..system.vectors).filter(|&v| system.is_open(v)) {
            let (own, kept) = (system.of(v), rho[v] / last[v]);
            p[own.clone()].iter_mut().zip(&q[own]).for_each(|(p, z)| *p = z + kept * *p);
        }
        system.multiply_direction(p, q)?;
        let energies = system.dots(p, q)?;
        for v in (0..system.vectors).filter(|&v| system.is_open(v)) {
            let (own, step) = (system.of(v), rho[v] / energies[v]);
            if !(energies[v] > 0.0 && step != 0.0 && step.is_finite()) {
                system.residuals = system.norms(r)?;
                return Ok(Some(
                    "the matrix is not positive definite; use GMRES, or a lower tolerance for the matrix",
                ));
            }
            axpy(step, &p[own.clone()], &mut x[own.clone()]);
            axpy(-step, &q[own.clone()], &mut r[own]);
        }
        (system.residuals, last) = (system.norms(r)?, rho);
        system.step(true);
        if system.rounded && system.worst() <= system.solver.tolerance {
            system.residual(b, x, r)?;
        }
    }
    Ok(None)
}
