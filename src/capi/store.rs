//! Saving and loading.

use super::boundary::{array, array_mut, guard, output, read, read_optional, ti_h2_error};
use super::callbacks::Workers;
use super::handle::{Given, Handle, Holdings, Need};
use super::inputs::{ti_h2_factorisation, ti_h2_options, ti_h2_problem};
use super::matrix::{MatrixHandle, ti_h2_matrix};
use super::solve::FactorHandle;
use crate::error::{Result, ensure};
use crate::{Factorisation, Matrix, Saved, Status};
use core::ffi::{c_char, c_void};

#[cfg(feature = "std")]
type Path = std::path::Path;
#[cfg(not(feature = "std"))]
type Path = core::convert::Infallible;

/// The file that the caller names, if it names one in place of a `buffer`.
unsafe fn file<'a>(path: *const c_char, buffer: *const c_void) -> Result<Option<&'a Path>> {
    if path.is_null() {
        return Ok(None);
    }
    ensure!(buffer.is_null(), InvalidArgument, "path and buffer are both given");
    #[cfg(not(feature = "std"))]
    return Err(crate::error::error!(Unsupported, "this build has no files; give a buffer"));
    #[cfg(feature = "std")]
    {
        // SAFETY: the module's contract.
        let name = unsafe { core::ffi::CStr::from_ptr(path) };
        #[cfg(unix)]
        let name = <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(name.to_bytes());
        #[cfg(not(unix))]
        let name = name
            .to_str()
            .map_err(|_| crate::error::error!(InvalidArgument, "path is not UTF-8"))?;
        Ok(Some(Path::new(name)))
    }
}

/// Saves a `$value` to the caller's path or buffer.
macro_rules! save {
    ($value:expr, $path:expr, $buffer:expr, $bytes:expr) => {
        match file($path, $buffer)? {
            #[cfg(feature = "std")]
            Some(path) => $value.save_file(path),
            _ => $value.save(array_mut($buffer.cast(), $bytes, "buffer")?).map(drop),
        }
    };
}

/// What the caller's path or buffer holds, its options, and their threads.
unsafe fn open<'a>(
    path: *const c_char,
    buffer: *const c_void,
    bytes: usize,
    options: *const ti_h2_options,
) -> Result<(Saved<'a>, ti_h2_options, Workers)> {
    // SAFETY: the module's contract.
    unsafe {
        let options: ti_h2_options = read_optional(options, "options")?;
        let workers = Workers::new(&options)?;
        let saved = match file(path, buffer)? {
            #[cfg(feature = "std")]
            Some(path) => Saved::open(path, &workers)?,
            _ => Saved::new(array(buffer.cast(), bytes, "buffer")?, &workers)?,
        };
        Ok((saved, options, workers))
    }
}

/// Saves a matrix to the file `path`, which is replaced whole or not at all; or, if that is NULL, to the start of
/// `buffer`. With too few `bytes`, such as 0, the error tells exactly how many it takes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_save(
    matrix: *const ti_h2_matrix,
    path: *const c_char,
    buffer: *mut c_void,
    bytes: usize,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || save!(MatrixHandle::get(matrix, "matrix")?.value, path, buffer, bytes))
    }
}

/// Loads a matrix from the file `path`, or if that is NULL from `buffer`, which it does not need afterwards. Of
/// `options` it takes the arena, the threads and `simd`. Of `problem` it takes only the callbacks and what describes
/// them. That may be NULL unless products need them; but so does whatever else computes entries.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_load(
    path: *const c_char,
    buffer: *const c_void,
    bytes: usize,
    problem: *const ti_h2_problem,
    options: *const ti_h2_options,
    matrix: *mut *mut ti_h2_matrix,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            let (out, (saved, options, workers)) =
                (output(matrix, "matrix")?, open(path, buffer, bytes, options)?);
            let problem = (!problem.is_null()).then(|| read(problem, "problem")).transpose()?;
            let hosts = problem.map(|problem| problem.hosts()).transpose()?.unwrap_or_default();
            let (given, simd) =
                (Given { start: options.arena, bytes: options.arena_bytes }, options.path()?);
            let need = Need { name: "the arena", bytes: Matrix::load_bytes(&saved)?, dense: true };
            let made = Handle::new(
                given,
                need,
                &hosts,
                &options,
                Some(workers),
                Holdings::default(),
                |memory, hosts, workers| {
                    let terms = problem
                        .map(|problem| problem.callbacks(hosts))
                        .transpose()?
                        .unwrap_or_default();
                    Matrix::load(&saved, &terms, simd, memory, workers)
                },
            );
            out.write(made?.cast());
            Ok(())
        })
    }
}

/// `ti_h2_save` for a factorisation.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_factorisation_save(
    factorisation: *const ti_h2_factorisation,
    path: *const c_char,
    buffer: *mut c_void,
    bytes: usize,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            save!(FactorHandle::get(factorisation, "factorisation")?.value, path, buffer, bytes)
        })
    }
}

/// `ti_h2_load` for a factorisation, which needs no callbacks.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_factorisation_load(
    path: *const c_char,
    buffer: *const c_void,
    bytes: usize,
    options: *const ti_h2_options,
    factorisation: *mut *mut ti_h2_factorisation,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            let (out, (saved, options, workers)) =
                (output(factorisation, "factorisation")?, open(path, buffer, bytes, options)?);
            let (given, simd) =
                (Given { start: options.arena, bytes: options.arena_bytes }, options.path()?);
            let need =
                Need { name: "the arena", bytes: Factorisation::load_bytes(&saved)?, dense: true };
            let made = Handle::new(
                given,
                need,
                &[],
                &options,
                Some(workers),
                Holdings::default(),
                |memory, _, workers| Factorisation::load(&saved, simd, memory, workers),
            );
            out.write(made?.cast());
            Ok(())
        })
    }
}
