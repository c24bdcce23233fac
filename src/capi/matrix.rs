//! Using a matrix.

use super::boundary::{
    Argument, array, array_mut, guard, output, read_optional, ti_h2_error, vectors, write_sized,
};
use super::handle::{Given, Handle};
use super::inputs::ti_h2_product;
use super::outputs::ti_h2_stats;
use crate::linalg::Side;
use crate::{Executor, Matrix, Status};
use core::ffi::c_void;

/// A matrix. Only `ti_h2_free` changes it, so threads may share it, each with its own scratch.
pub struct ti_h2_matrix;

pub(super) type MatrixHandle = Handle<Matrix<'static, 'static>>;

/// Computes y = alpha op(A) x + beta y. x and y must not overlap.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_matvec(
    matrix: *const ti_h2_matrix,
    product: *const ti_h2_product,
    x: *const f64,
    y: *mut f64,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            let (handle, given) =
                (MatrixHandle::get(matrix, "matrix")?, read_optional(product, "product")?);
            let (product, spans) = handle.value.spans(&given.convert()?)?;
            let (x, y) = vectors(
                Argument { start: x, len: spans[0], name: "x" },
                Argument { start: y, len: spans[1], name: "y" },
            )?;
            let bytes = handle.value.scratch_bytes(product.vectors, handle.workers.workers())?;
            handle.with_scratch(
                Given { start: given.scratch, bytes: given.scratch_bytes },
                bytes,
                |scratch| handle.value.product(&product, x, y, scratch, &handle.workers),
            )
        })
    }
}

/// The scratch for a product of `vectors` vectors. Less, down to that for one, is only slower.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_scratch_bytes(
    matrix: *const ti_h2_matrix,
    vectors: usize,
    bytes: *mut usize,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            let handle = MatrixHandle::get(matrix, "matrix")?;
            output(bytes, "bytes")?
                .write(handle.value.scratch_bytes(vectors, handle.workers.workers())?);
            Ok(())
        })
    }
}

/// Estimates the relative error of the product with x, or if x is NULL the worse of a random
/// and a smooth vector's,
/// from `samples` exact rows. These come from the caller's entries, if it gave any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_estimate_error(
    matrix: *const ti_h2_matrix,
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
            let (handle, estimate) =
                (MatrixHandle::get(matrix, "matrix")?, output(estimate, "estimate")?);
            let (matrix, workers) = (&handle.value, &handle.workers);
            let x = (!x.is_null()).then(|| array(x, matrix.len(Side::Columns), "x")).transpose()?;
            let bytes = matrix.inspection_bytes(workers.workers())?;
            estimate.write(handle.with_scratch(
                Given { start: scratch, bytes: scratch_bytes },
                bytes,
                |scratch| matrix.estimate_error(x, samples, scratch, workers),
            )?);
            Ok(())
        })
    }
}

/// Writes the diagonal of a square matrix, laid out like a vector; for a part, like its y.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_diagonal(
    matrix: *const ti_h2_matrix,
    diagonal: *mut f64,
    scratch: *mut c_void,
    scratch_bytes: usize,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            let handle = MatrixHandle::get(matrix, "matrix")?;
            let (matrix, workers) = (&handle.value, &handle.workers);
            let diagonal = array_mut(diagonal, matrix.len(Side::Rows), "diagonal")?;
            let bytes = matrix.inspection_bytes(workers.workers())?;
            handle.with_scratch(Given { start: scratch, bytes: scratch_bytes }, bytes, |scratch| {
                matrix.diagonal(diagonal, scratch, workers)
            })
        })
    }
}

/// Sizes and counts. `size` is `sizeof *stats`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_matrix_stats(
    matrix: *const ti_h2_matrix,
    stats: *mut ti_h2_stats,
    size: usize,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            let handle = MatrixHandle::get(matrix, "matrix")?;
            write_sized(
                ti_h2_stats::new(
                    &handle.value,
                    handle.workers.workers(),
                    MatrixHandle::bytes(handle.hosts),
                )?,
                stats,
                size,
                "stats",
            )
        })
    }
}

/// Ends a matrix and its threads, whoever owns its arena. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_free(matrix: *mut ti_h2_matrix) {
    // SAFETY: the module's contract.
    unsafe { MatrixHandle::free(matrix) };
}
