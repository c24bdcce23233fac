//! Products of one part of a matrix in steps, and what the parts do together. The MPI layer is built on these.

use super::boundary::{
    Argument, Input, array, array_mut, choose, guard, output, read, ti_h2_error, vectors,
    write_sized,
};
use super::constants::{TI_H2_BEGIN, TI_H2_FINISH, TI_H2_NEAR};
use super::convert::OPS;
use super::handle::Given;
use super::inputs::{ti_h2_product, ti_h2_solver};
use super::matrix::{MatrixHandle, ti_h2_matrix};
use super::outputs::ti_h2_convergence;
use crate::error::{Result, ensure};
use crate::linalg::axpy;
use crate::{Exchange, Executor, Import, Op, Running, Status};
use core::ffi::{c_int, c_void};

/// Partial coefficients that one part adds to its own, from another.
#[repr(C)]
pub struct ti_h2_import {
    /// The part that has them.
    pub part: usize,
    /// The number by which both parts know them.
    pub key: usize,
    /// How many doubles they are, per vector.
    pub len: usize,
}

/// What a part's product reads, writes and imports. The arrays belong to the matrix. The whole
/// product is the sum of all parts' y.
#[repr(C)]
pub struct ti_h2_layout {
    /// The unknowns that its x holds, counted from 0. Some may come more than once.
    pub x_count: usize,
    pub x_unknowns: *const usize,
    /// Likewise for its y.
    pub y_count: usize,
    pub y_unknowns: *const usize,
    /// Ordered by part.
    pub import_count: usize,
    pub imports: *const ti_h2_import,
    /// Parts fit together only if this agrees.
    pub fingerprint: u64,
}

/// Describes a part of a matrix that has several. `size` is `sizeof *layout`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_part_layout(
    matrix: *const ti_h2_matrix,
    op: i32,
    layout: *mut ti_h2_layout,
    size: usize,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            let (matrix, op) =
                (&MatrixHandle::get(matrix, "matrix")?.value, choose(&OPS, op, "op")?);
            let ([columns, rows], imports) = (matrix.unknowns(), matrix.imports(op));
            let (x, y) = if op == Op::Plain { (columns, rows) } else { (rows, columns) };
            let found = ti_h2_layout {
                x_count: x.len(),
                x_unknowns: x.as_ptr(),
                y_count: y.len(),
                y_unknowns: y.as_ptr(),
                import_count: imports.len(),
                imports: imports.as_ptr().cast(),
                fingerprint: matrix.fingerprint(),
            };
            write_sized(found, layout, size, "layout")
        })
    }
}

/// Resumes the product that lives in the caller's scratch.
unsafe fn resume(
    matrix: *const ti_h2_matrix,
    product: *const ti_h2_product,
    work: impl FnOnce(&mut Running, [usize; 2]) -> Result<()>,
) -> Result<()> {
    // SAFETY: the module's contract.
    unsafe {
        let (handle, given) = (MatrixHandle::get(matrix, "matrix")?, read(product, "product")?);
        let (product, spans) = handle.value.spans(&given.convert()?)?;
        let scratch = array_mut(given.scratch.cast(), given.scratch_bytes, "product.scratch")?;
        work(&mut Running::new(&handle.value, &product, scratch, &handle.workers)?, spans)
    }
}

/// Takes one step of a part's product: TI_H2_BEGIN, then TI_H2_NEAR, then TI_H2_FINISH, each with
/// the same arguments. The state lives in `product->scratch`, which the caller must supply.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_part_step(
    matrix: *const ti_h2_matrix,
    product: *const ti_h2_product,
    step: i32,
    x: *const f64,
    y: *mut f64,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            resume(matrix, product, |running, spans| {
                let (x, y) = vectors(
                    Argument { start: x, len: spans[0], name: "x" },
                    Argument { start: y, len: spans[1], name: "y" },
                )?;
                ensure!(
                    (TI_H2_BEGIN..=TI_H2_FINISH).contains(&step),
                    InvalidArgument,
                    "step is {step}, which is none of its values"
                );
                match step {
                    TI_H2_BEGIN => running.begin(x),
                    TI_H2_NEAR => running.near(),
                    _ => running.finish(x, y),
                }
            })
        })
    }
}

/// Moves the coefficients that `imports` name, one after another, `len` x `vectors` doubles each.
/// If `add` is 0, after TI_H2_BEGIN, it copies them to `buffer` for another part. Otherwise, after
/// TI_H2_NEAR, it adds `buffer` to them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_part_move(
    matrix: *const ti_h2_matrix,
    product: *const ti_h2_product,
    count: usize,
    imports: *const ti_h2_import,
    buffer: *mut f64,
    add: i32,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract; a `ti_h2_import` is laid out as an `Import`.
    unsafe {
        guard(error, || {
            resume(matrix, product, |running, _| {
                let (imports, mut total) =
                    (array(imports.cast::<Import>(), count, "imports")?, 0usize);
                for import in imports {
                    total = total.saturating_add(running.coefficients(import)?.len());
                }
                let mut rest = array_mut(buffer, total, "buffer")?;
                for import in imports {
                    let (own, part) = (running.coefficients(import)?, core::mem::take(&mut rest));
                    let (part, after) = part.split_at_mut(own.len());
                    if add == 0 {
                        part.copy_from_slice(own)
                    } else {
                        axpy(1.0, part, own)
                    }
                    rest = after;
                }
                Ok(())
            })
        })
    }
}

/// Sets y = A x, in the hosts' own unknowns.
pub type ti_h2_multiply_fn = Option<
    unsafe extern "C" fn(context: *mut c_void, vectors: usize, x: *const f64, y: *mut f64) -> c_int,
>;

/// Moves vectors of rows, or if `columns` is 1 of columns.
pub type ti_h2_transfer_fn = Option<
    unsafe extern "C" fn(
        context: *mut c_void,
        columns: c_int,
        vectors: usize,
        from: *const f64,
        to: *mut f64,
    ) -> c_int,
>;

/// Replaces each value by its sum over the parts, with the same bits on all.
pub type ti_h2_sum_fn =
    Option<unsafe extern "C" fn(context: *mut c_void, count: usize, values: *mut f64) -> c_int>;

/// Links a part to the others. Its host has its `own` unknowns, in any distribution and order; a `part`'s vector
/// holds those that `ti_h2_part_layout` lists for a plain product. Vectors are packed. Every part makes the same calls in
/// the same order. They return 0, or a code that ends the call into the library.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct ti_h2_exchange {
    /// Its `sizeof`.
    pub size: usize,
    pub context: *mut c_void,
    /// How many unknowns are the host's own.
    pub rows: usize,
    pub columns: usize,
    pub multiply: ti_h2_multiply_fn,
    /// Fills a part's vectors from the hosts' own.
    pub gather: ti_h2_transfer_fn,
    /// The reverse, which sets each own unknown to the sum of all that the parts list for it.
    pub scatter: ti_h2_transfer_fn,
    pub sum: ti_h2_sum_fn,
}

// SAFETY: numbers and nullable pointers only.
unsafe impl Input for ti_h2_exchange {
    const NAME: &str = "ti_h2_exchange";
    fn set_defaults(&mut self) {}
}

impl Exchange for ti_h2_exchange {
    fn unknowns(&self) -> [usize; 2] {
        [self.rows, self.columns]
    }

    fn multiply(&self, vectors: usize, x: &[f64], y: &mut [f64]) -> i32 {
        // SAFETY: the module's contract.
        self.multiply
            .map_or(-1, |call| unsafe { call(self.context, vectors, x.as_ptr(), y.as_mut_ptr()) })
    }

    fn gather(&self, columns: bool, vectors: usize, own: &[f64], part: &mut [f64]) -> i32 {
        // SAFETY: the module's contract.
        self.gather.map_or(-1, |call| unsafe {
            call(self.context, columns.into(), vectors, own.as_ptr(), part.as_mut_ptr())
        })
    }

    fn scatter(&self, columns: bool, vectors: usize, part: &[f64], own: &mut [f64]) -> i32 {
        // SAFETY: the module's contract.
        self.scatter.map_or(-1, |call| unsafe {
            call(self.context, columns.into(), vectors, part.as_ptr(), own.as_mut_ptr())
        })
    }

    fn sum(&self, values: &mut [f64]) -> i32 {
        // SAFETY: the module's contract.
        self.sum.map_or(-1, |call| unsafe { call(self.context, values.len(), values.as_mut_ptr()) })
    }
}

unsafe fn exchange_at(pointer: *const ti_h2_exchange) -> Result<ti_h2_exchange> {
    // SAFETY: the module's contract.
    let own: ti_h2_exchange = unsafe { read(pointer, "exchange")? };
    let whole = own.multiply.is_some()
        && own.gather.is_some()
        && own.scatter.is_some()
        && own.sum.is_some();
    ensure!(whole, NullPointer, "a function of the exchange is NULL");
    Ok(own)
}

/// `ti_h2_solve` for a part, together with the others. b and x hold the host's own unknowns, whose rows and columns
/// must be the same. All parts give the same solver.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_part_solve(
    matrix: *const ti_h2_matrix,
    exchange: *const ti_h2_exchange,
    solver: *const ti_h2_solver,
    b: *const f64,
    x: *mut f64,
    convergence: *mut ti_h2_convergence,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            super::solve::solve(matrix, solver, Some(&exchange_at(exchange)?), b, x, convergence)
        })
    }
}

/// `ti_h2_estimate_error` likewise. x is NULL on all parts, or on none.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_part_estimate_error(
    matrix: *const ti_h2_matrix,
    exchange: *const ti_h2_exchange,
    x: *const f64,
    samples: usize,
    estimate: *mut f64,
    scratch: *mut c_void,
    scratch_bytes: usize,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            let (handle, exchange) = (MatrixHandle::get(matrix, "matrix")?, exchange_at(exchange)?);
            let (matrix, workers, estimate) =
                (&handle.value, &handle.workers, output(estimate, "estimate")?);
            let len = exchange.columns.saturating_mul(matrix.column_doubles());
            let x = (!x.is_null()).then(|| array(x, len, "x")).transpose()?;
            let (given, bytes) = (
                Given { start: scratch, bytes: scratch_bytes },
                matrix.shared_inspection_bytes(workers.workers())?,
            );
            estimate.write(handle.with_scratch(given, bytes, |scratch| {
                matrix.estimate_error_across(&exchange, x, samples, scratch, workers)
            })?);
            Ok(())
        })
    }
}
