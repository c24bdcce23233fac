//! What a caller says of a solve, and hears of it.

use super::Factorisation;
use crate::parallel::Progress;

/// An iterative method.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Conjugate gradients where the matrix is known to allow them, otherwise GMRES.
    #[default]
    Auto,
    /// Conjugate gradients, for a real symmetric positive definite matrix.
    Cg,
    /// Restarted GMRES, preconditioned from the right.
    Gmres,
}

/// Whether a solve makes a [`Factorisation`] of its own, as its preconditioner.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Factorise {
    /// Once the iterations that seem to be left would cost more, and if the scratch has room beyond its need.
    #[default]
    Auto,
    /// It keeps to the cheap preconditioner.
    Never,
    /// From the start.
    Always,
}

/// How A x = b is solved.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Solver<'a> {
    /// The method.
    pub method: Method,
    /// The relative residual |b - A x| / |b| to reach; by default 1e-6.
    pub tolerance: f64,
    /// The most products for one right-hand side; by default 1000.
    pub max_iterations: usize,
    /// The steps of GMRES between restarts; by default 100.
    pub restart: usize,
    /// Whether to precondition, as by default.
    pub precondition: bool,
    /// Whether x holds a first guess. By default it is not read.
    pub guess: bool,
    /// Hears of each iteration, and can cancel.
    pub progress: Option<Progress<'a>>,
    /// The number of right-hand sides, which share their products; by default 1.
    pub vectors: usize,
    /// The doubles from the start of one vector to the next, in b and in x; 0 if they are packed.
    pub strides: [usize; 2],
    /// Whether to factorise, if it is to precondition.
    pub factorise: Factorise,
    /// The caller's own in place of that: of this matrix, or of one like it.
    pub factorisation: Option<&'a Factorisation<'a>>,
}

impl Default for Solver<'_> {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            tolerance: 1e-6,
            max_iterations: 1000,
            restart: 100,
            precondition: true,
            guess: false,
            progress: None,
            vectors: 1,
            strides: [0; 2],
            factorise: Factorise::Auto,
            factorisation: None,
        }
    }
}

/// How a solve went.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Convergence {
    /// The most iterations that a right-hand side took.
    pub iterations: usize,
    /// The largest relative residual that one was left with.
    pub residual: f64,
}
