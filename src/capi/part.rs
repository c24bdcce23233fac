//! Products of one part of a matrix, in steps. The MPI layer is built on these.

use super::boundary::{
    Argument, array, array_mut, choose, guard, read, ti_h2_error, vectors, write_sized,
};
use super::constants::{TI_H2_BEGIN, TI_H2_FINISH, TI_H2_NEAR};
use super::convert::OPS;
use super::inputs::ti_h2_product;
use super::matrix::{MatrixHandle, ti_h2_matrix};
use crate::error::{Result, ensure};
use crate::linalg::axpy;
use crate::{Import, Op, Running, Status};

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
