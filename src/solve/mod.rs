//! Solvers for a square matrix, in the caller's scratch.
//!
//! Right-hand sides are solved for in batches. Each has its own Krylov space, and they step together, so that
//! they share every product. The preconditioner is cheap `blocks` at first, and a `factor`isation if that pays.

mod blocks;
mod cg;
mod coarse;
mod driver;
mod factor;
mod gmres;
mod options;
mod system;
mod watch;

pub use factor::{Factorisation, FactorisationStats};
pub use options::{Convergence, Factorise, Method, Solver};
