//! Solves and factorisations.

use super::boundary::{Argument, guard, output, read_optional, ti_h2_error, vectors, write_sized};
use super::callbacks::{Workers, with_progress};
use super::handle::{Given, Handle, Holdings, Need, with_memory};
use super::inputs::{ti_h2_factorisation, ti_h2_options, ti_h2_product, ti_h2_solver};
use super::matrix::{MatrixHandle, ti_h2_matrix};
use super::outputs::{ti_h2_convergence, ti_h2_factor_stats};
use crate::error::Result;
use crate::linalg::Side;
use crate::{Exchange, Executor, Factorisation, FactorisationStats, Memory, Solver, Status};

pub(super) type FactorHandle = Handle<Factorisation<'static>>;

/// A solver with its factorisation, and without its callback.
unsafe fn converted<'a>(given: &ti_h2_solver) -> Result<Solver<'a>> {
    let pointer = Some(given.factorisation).filter(|pointer| !pointer.is_null());
    // SAFETY: the module's contract.
    let handle =
        pointer.map(|pointer| unsafe { FactorHandle::get(pointer, "solver.factorisation") });
    Ok(Solver {
        factorisation: handle.transpose()?.map(|handle| &handle.value),
        ..given.convert()?
    })
}

/// `ti_h2_solve`, alone or with an `exchange`.
pub(super) unsafe fn solve(
    matrix: *const ti_h2_matrix,
    solver: *const ti_h2_solver,
    exchange: Option<&dyn Exchange>,
    b: *const f64,
    x: *mut f64,
    convergence: *mut ti_h2_convergence,
) -> Result<()> {
    // SAFETY: the module's contract.
    unsafe {
        let (handle, given) =
            (MatrixHandle::get(matrix, "matrix")?, read_optional(solver, "solver")?);
        let (matrix, solver, workers) = (&handle.value, converted(&given)?, &handle.workers);
        let own = exchange.map(Exchange::unknowns);
        let bytes = matrix.shared_solve_bytes(&solver, own, workers.workers())?;
        let len = own.map_or(matrix.len(Side::Rows), |own| own[0].saturating_mul(matrix.doubles()));
        let spans = solver.spans(len)?.1;
        let (b, x) = vectors(
            Argument { start: b, len: spans[0], name: "b" },
            Argument { start: x, len: spans[1], name: "x" },
        )?;
        let convergence =
            (!convergence.is_null()).then(|| output(convergence, "convergence")).transpose()?;
        let work = |scratch: &mut Memory| {
            with_progress(given.progress, given.progress_context, |progress| {
                let solver = Solver { progress, ..solver };
                match exchange {
                    Some(exchange) => {
                        matrix.solve_across(&solver, exchange, b, x, scratch, workers)
                    }
                    None => matrix.solve(&solver, b, x, scratch, workers),
                }
            })
        };
        let solved = match given.scratch.is_null() {
            #[cfg(feature = "std")]
            true => {
                crate::owned::with_solve_scratch(matrix, &solver, [bytes, workers.workers()], work)
            }
            _ => {
                with_memory(Given { start: given.scratch, bytes: given.scratch_bytes }, bytes, work)
            }
        };
        let reached = solved
            .as_ref()
            .map_or_else(|error| error.reached(), |done| Some((done.iterations, done.residual)));
        if let (Some(convergence), Some((iterations, residual))) = (convergence, reached) {
            convergence.write(ti_h2_convergence { iterations, residual });
        }
        solved.map(drop)
    }
}

/// Solves A x = b. `convergence` may be NULL. It and x are also written with
/// TI_H2_NOT_CONVERGED, and then tell of the last iterates.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_solve(
    matrix: *const ti_h2_matrix,
    solver: *const ti_h2_solver,
    b: *const f64,
    x: *mut f64,
    convergence: *mut ti_h2_convergence,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe { guard(error, || solve(matrix, solver, None, b, x, convergence)) }
}

/// The scratch for `ti_h2_solve`. With less, it takes fewer right-hand sides at a time. With more, by about
/// `ti_h2_factorisation_bytes`, it may factorise.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_solve_bytes(
    matrix: *const ti_h2_matrix,
    solver: *const ti_h2_solver,
    bytes: *mut usize,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            let (handle, solver) = (
                MatrixHandle::get(matrix, "matrix")?,
                converted(&read_optional(solver, "solver")?)?,
            );
            output(bytes, "bytes")?
                .write(handle.value.solve_bytes(&solver, handle.workers.workers())?);
            Ok(())
        })
    }
}

/// Those that `options` name, or else the matrix's.
unsafe fn options_for(
    handle: &MatrixHandle,
    options: *const ti_h2_options,
) -> Result<ti_h2_options> {
    let ti_h2_options { threads, parallel_for, parallel_context, .. } = handle.options;
    // SAFETY: the module's contract.
    let given: ti_h2_options = unsafe { read_optional(options, "options")? };
    let own = given.threads > 0 || given.parallel_for.is_some();
    Ok(if own { given } else { ti_h2_options { threads, parallel_for, parallel_context, ..given } })
}

/// A size of arena to try `ti_h2_factorise` with.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_factorisation_bytes(
    matrix: *const ti_h2_matrix,
    tolerance: f64,
    bytes: *mut usize,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            let handle = MatrixHandle::get(matrix, "matrix")?;
            let own = handle.value.factorisation_bytes(tolerance, handle.workers.workers())?;
            output(bytes, "bytes")?.write(own + FactorHandle::bytes(&[]));
            Ok(())
        })
    }
}

/// Factorises a square matrix. With a loose `tolerance` the result is a preconditioner, and with a tight one a direct
/// solver; 0 stands for a good preconditioner. Of `options`, which may be NULL, it takes the arena, the progress
/// callback and the threads; by default those are the matrix's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_factorise(
    matrix: *const ti_h2_matrix,
    tolerance: f64,
    options: *const ti_h2_options,
    factorisation: *mut *mut ti_h2_factorisation,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            let (handle, out) =
                (MatrixHandle::get(matrix, "matrix")?, output(factorisation, "factorisation")?);
            let (matrix, options) = (&handle.value, options_for(handle, options)?);
            let usual = matrix.factorisation_bytes(tolerance, Workers::new(&options)?.workers())?;
            let make = |bytes: usize| {
                let (given, need) = (
                    Given { start: options.arena, bytes: options.arena_bytes },
                    Need { name: "the arena", bytes, dense: false },
                );
                FactorHandle::new(
                    given,
                    need,
                    &[],
                    &options,
                    None,
                    Holdings::default(),
                    |memory, _, workers| {
                        with_progress(options.progress, options.progress_context, |progress| {
                            matrix.factorise(tolerance, memory, workers, progress)
                        })
                    },
                )
            };
            let made = match options.arena.is_null() {
                #[cfg(feature = "std")]
                true => crate::owned::growing(usual, make)?,
                _ => make(usual)?,
            };
            #[cfg(feature = "std")]
            if let Some(buffer) = &mut (*made).holdings.buffer {
                buffer
                    .truncate(made.addr() + FactorHandle::bytes(&[]) + (*made).value.stats().bytes);
            }
            out.write(made.cast());
            Ok(())
        })
    }
}

/// Computes y = alpha op(F)^-1 x + beta y, for the factorised matrix F. x and y must not overlap.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_apply_inverse(
    factorisation: *const ti_h2_factorisation,
    product: *const ti_h2_product,
    x: *const f64,
    y: *mut f64,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            let (handle, given) = (
                FactorHandle::get(factorisation, "factorisation")?,
                read_optional(product, "product")?,
            );
            let (product, spans) = handle.value.spans(&given.convert()?)?;
            let (x, y) = vectors(
                Argument { start: x, len: spans[0], name: "x" },
                Argument { start: y, len: spans[1], name: "y" },
            )?;
            let bytes = handle.value.scratch_bytes(product.vectors, handle.workers.workers())?;
            handle.with_scratch(
                Given { start: given.scratch, bytes: given.scratch_bytes },
                bytes,
                |scratch| handle.value.apply(&product, x, y, scratch, &handle.workers),
            )
        })
    }
}

/// Its size, accuracy and determinant. `size` is `sizeof *stats`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_factorisation_stats(
    factorisation: *const ti_h2_factorisation,
    stats: *mut ti_h2_factor_stats,
    size: usize,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            let handle = FactorHandle::get(factorisation, "factorisation")?;
            let FactorisationStats { bytes, error, log_determinant } = handle.value.stats();
            let scratch_bytes = handle.value.scratch_bytes(1, handle.workers.workers())?;
            let found = ti_h2_factor_stats {
                bytes: bytes + FactorHandle::bytes(&[]),
                scratch_bytes,
                error,
                log_determinant,
                rows: handle.value.len() / (1 + usize::from(handle.value.is_complex())),
                is_complex: handle.value.is_complex().into(),
            };
            write_sized(found, stats, size, "stats")
        })
    }
}

/// Ends a factorisation, whoever owns its arena. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_factorisation_free(factorisation: *mut ti_h2_factorisation) {
    // SAFETY: the module's contract.
    unsafe { FactorHandle::free(factorisation) };
}
