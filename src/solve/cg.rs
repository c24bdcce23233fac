//! Preconditioned conjugate gradients.

use super::System;
use crate::error::Result;
use crate::linalg::{axpy, dot};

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
    let (r, rest) = vectors.split_at_mut(b.len());
    let (p, q) = rest.split_at_mut(b.len());
    let (mut residual, mut last) = (system.residual(b, x, r)?, f64::INFINITY);
    p.fill(0.0);
    while system.goes_on(residual)? {
        system.precondition(r, q)?;
        let rho = dot(r, q);
        p.iter_mut().zip(&*q).for_each(|(p, z)| *p = z + rho / last * *p);
        system.multiply(p, q)?;
        let step = rho / dot(p, q);
        if !(step > 0.0 && step.is_finite()) {
            return Ok(Some(
                "the matrix is not positive definite; use GMRES, or a lower tolerance for the matrix",
            ));
        }
        axpy(step, p, x);
        axpy(-step, q, r);
        (residual, last) = (libm::sqrt(dot(r, r)), rho);
        system.state.iterations += 1;
    }
    Ok(None)
}
