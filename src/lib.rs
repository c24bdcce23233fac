//! H²-matrices for translation-invariant kernels, for boundary element codes and point sums.
//!
//! Describe a [`Problem`], give a tolerance in [`Options`], and multiply or solve:
//!
//! ```
//! # #[cfg(feature = "std")] {
//! use ti_h2::{Kernel, Mesh, Options, OwnedMatrix, Problem, Solver, Space, Threads};
//!
//! // The unit cube; its capacitance is 0.66 to two digits, and 0.65 on this coarse mesh.
//! let corners: Vec<[f64; 3]> = (0..8).map(|v| [v & 1, v >> 1 & 1, v >> 2].map(f64::from)).collect();
//! let faces = [[0, 2, 3, 1], [4, 5, 7, 6], [0, 1, 5, 4], [2, 6, 7, 3], [0, 4, 6, 2], [1, 3, 7, 5]];
//! let space = Space::p0(Mesh::new(&corners, &faces));
//! let problem = Problem::new(Kernel::Laplace, space, space);
//! let matrix = OwnedMatrix::new(&problem, &Options::tolerance(1e-6), Threads::new(0)?, None)?;
//!
//! let mut charge = [0.0; 6];
//! matrix.solve(&Solver::default(), &[1.0; 6], &mut charge)?;
//! let capacitance = charge.iter().sum::<f64>() / (4.0 * std::f64::consts::PI);
//! assert!((capacitance - 0.6488).abs() < 1e-4);
//! # }
//! # Ok::<(), ti_h2::Error>(())
//! ```
//!
//! Without `std` there is no allocator, and the caller owns all memory. Sizes depend on the
//! geometry, so there are stages:
//!
//! ```
//! use ti_h2::{Aligned, Coordinates, Kernel, Options, Plan, Problem, Product, Serial, Space};
//!
//! let points = [[0.0, 0.0, 0.0], [0.0, 0.0, 2.0]];
//! let space = Space::points(Coordinates::new(&points));
//! let (problem, options) = (Problem::new(Kernel::Laplace, space, space), Options::default());
//!
//! let (mut workspace, mut arena) = (Aligned::<100_000>::new(), Aligned::<4096>::new());
//! let mut plan = Plan::new(&problem, &options, workspace.memory(), &Serial)?;
//! assert!(plan.stats().bytes.total <= 4096);
//! let matrix = plan.build(arena.memory(), &Serial, None)?;
//!
//! // The matrix no longer needs the workspace, so that can be the product's scratch.
//! let mut y = [0.0; 2];
//! matrix.product(&Product::default(), &[1.0, 0.0], &mut y, workspace.memory(), &Serial)?;
//! assert!((y[1] * 8.0 * core::f64::consts::PI - 1.0).abs() < 1e-6);
//! # Ok::<(), ti_h2::Error>(())
//! ```
//!
//! The method is that of Börm and Henningsen, *H²-matrices for translation-invariant kernel
//! functions*. No function prints, keeps global state, or panics on bad input.

#![no_std]

#[cfg(any(feature = "std", test))]
extern crate std;

mod basis;
mod bem;
// Unit tests leave it out, and with it all code that they do not reach.
#[cfg(all(feature = "capi", not(test)))]
mod capi;
mod error;
mod kernel;
mod linalg;
mod matrix;
mod memory;
mod operator;
#[cfg(feature = "std")]
mod owned;
mod parallel;
mod quadrature;
mod simd;
mod solve;
mod store;
mod tree;
mod tuned;

pub use bem::{
    Coordinates, Indices, Mesh, MeshReport, Space, Trace, check_mesh, check_mesh_bytes,
    number_edges, number_edges_bytes,
};
pub use error::{Error, Result, Status};
pub use kernel::{CustomKernel, KernelTraits};
pub use matrix::{Block, Bytes, Import, PartLoad, Stats};
#[cfg(feature = "std")]
pub use memory::Buffer;
pub use memory::{ALIGNMENT, Aligned, Memory};
pub use operator::{
    Accuracy, Exchange, Factors, Fixed, Kernel, Matrix, Mirror, NearEntries, NearField, Op,
    Options, Plan, Problem, Product, Running, Sparse, Term,
};
#[cfg(feature = "std")]
pub use owned::{OwnedFactorisation, OwnedMatrix, with_plan};
#[cfg(feature = "std")]
pub use parallel::Threads;
pub use parallel::{Executor, Progress, Serial};
pub use simd::Simd;
pub use solve::{Convergence, Factorisation, FactorisationStats, Factorise, Method, Solver};
pub use store::Saved;

/// No input causes a panic, so this is reached only through a fault in the library. With no
/// runtime to unwind or report to, trapping is better than hanging the job.
#[cfg(all(feature = "panic-handler", not(feature = "std"), not(test)))]
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    loop {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: the instruction only traps.
        unsafe {
            core::arch::asm!("ud2")
        };
        core::hint::spin_loop();
    }
}
