//! Planning and building.

use super::boundary::{guard, output, read, read_optional, ti_h2_error, write_sized};
use super::callbacks::{Workers, with_progress};
use super::handle::{Given, Handle, Holdings, Need};
use super::inputs::{ti_h2_options, ti_h2_problem};
use super::matrix::{MatrixHandle, ti_h2_matrix};
use super::outputs::ti_h2_stats;
use crate::error::Result;
use crate::operator::{Attempts, Callbacks, Sizes};
use crate::parallel::Team;
use crate::{Executor, Kernel, Options, Plan, Status};
use core::ffi::c_void;
use core::ptr::null_mut;

/// The structure of a matrix, and so its exact size.
pub struct ti_h2_plan;

type PlanHandle = Handle<Plan<'static, 'static>>;

/// The workspace without the handle, and the threads that it was worked out for. Only a `build` may run on them.
unsafe fn workspace_sizes(
    problem: &ti_h2_problem,
    options: &ti_h2_options,
    build: bool,
) -> Result<(Sizes, Workers)> {
    let (workers, options) = (Workers::new(options)?, options.convert()?);
    // SAFETY: the module's contract.
    let sizes = unsafe {
        problem.converted(&problem.hosts()?, |problem| {
            Plan::workspace_sizes(
                problem,
                &options,
                workers.workers(),
                Team::new(&workers).when(build),
            )
        })?
    };
    Ok((sizes, workers))
}

unsafe fn plan(
    problem: *const ti_h2_problem,
    options: *const ti_h2_options,
    tighter: Option<&Options>,
) -> Result<*mut PlanHandle> {
    // SAFETY: the module's contract.
    unsafe {
        let (problem, options) = (read(problem, "problem")?, read_optional(options, "options")?);
        let ((sizes, workers), given) = (
            workspace_sizes(&problem, &options, true)?,
            Given { start: options.workspace, bytes: options.workspace_bytes },
        );
        let own = given.start.is_null() && cfg!(feature = "std");
        let (mut workers, mut size) = (Some(workers), Attempts::new(sizes.ample));
        loop {
            let made = Handle::new(
                given,
                Need {
                    name: "the workspace",
                    bytes: if own { size.bytes } else { sizes.stated },
                    dense: false,
                },
                &problem.hosts()?,
                &options,
                workers.take(),
                Holdings::default(),
                |memory, hosts, workers| {
                    let options = tighter.copied().map_or_else(|| options.convert(), Ok)?;
                    problem
                        .converted(hosts, |problem| Plan::new(problem, &options, memory, workers))
                },
            );
            match made {
                Err(error) if own => size.retry(error)?,
                #[cfg(feature = "std")]
                Ok(handle) => {
                    if let Some(buffer) = &mut (*handle).holdings.buffer {
                        buffer.truncate((*handle).value.trim());
                    }
                    return Ok(handle);
                }
                made => return made,
            }
        }
    }
}

unsafe fn build(
    plan: *mut PlanHandle,
    arena: Given,
    holdings: Holdings,
) -> Result<*mut ti_h2_matrix> {
    // SAFETY: the module's contract. The plan borrows only its handle's `hosts`.
    unsafe {
        let (hosts, options, plan) = ((*plan).hosts, (*plan).options, &mut (*plan).value);
        let need = Need { name: "the arena", bytes: plan.stats().bytes.total, dense: true };
        let matrix = MatrixHandle::new(
            arena,
            need,
            hosts,
            &options,
            None,
            holdings,
            |memory, hosts, workers| {
                // The matrix outlives the plan, so it gets its own copy of the callbacks.
                let callbacks = |term: usize, Callbacks { kernel, near }| Callbacks {
                    kernel: if let Kernel::Custom(_) = kernel {
                        Kernel::Custom(&hosts[term])
                    } else {
                        kernel
                    },
                    near: near.map(|_| &hosts[term] as _),
                };
                with_progress(options.progress, options.progress_context, |progress| {
                    plan.build_for(&callbacks, memory, workers, progress)
                })
            },
        );
        Ok(matrix?.cast())
    }
}

/// Plans and builds until the check is passed. Once there is a plan, `old` gives up its memory.
unsafe fn replace(
    problem: *const ti_h2_problem,
    options: *const ti_h2_options,
    old: &mut *mut ti_h2_matrix,
) -> Result<*mut ti_h2_matrix> {
    let mut tighter = None;
    // SAFETY: the module's contract.
    unsafe {
        loop {
            let plan = plan(problem, options, tighter.as_ref())?;
            let (given, holdings) = ((*plan).options, MatrixHandle::free(core::mem::take(old)));
            #[cfg(feature = "std")]
            if given.workspace.is_null() {
                (*plan).value.build_only_once();
            }
            let built =
                build(plan, Given { start: given.arena, bytes: given.arena_bytes }, holdings);
            let again = tighter
                .map_or_else(|| given.convert(), Ok)
                .and_then(|options| (*plan).value.tightened(&options));
            PlanHandle::free(plan);
            if let Ok(None) = again {
                return built;
            }
            if let Ok(built) = built {
                MatrixHandle::free(built);
            }
            tighter = again?;
        }
    }
}

/// Plans and builds a matrix, in `options->workspace` and `options->arena`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_build(
    problem: *const ti_h2_problem,
    options: *const ti_h2_options,
    matrix: *mut *mut ti_h2_matrix,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            output(matrix, "matrix")?.write(replace(problem, options, &mut null_mut())?);
            Ok(())
        })
    }
}

/// Like `ti_h2_build`, in place of `*matrix`, which may be NULL. The new matrix takes over the old one's
/// memory, scratch and threads, as for the next frequency of a sweep. If planning fails, the old
/// one stays; after a later failure, `*matrix` is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_rebuild(
    problem: *const ti_h2_problem,
    options: *const ti_h2_options,
    matrix: *mut *mut ti_h2_matrix,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            output(matrix, "matrix")?;
            if !(*matrix).is_null() {
                MatrixHandle::get(*matrix, "matrix")?;
            }
            *matrix = replace(problem, options, &mut *matrix)?;
            Ok(())
        })
    }
}

/// The workspace to plan in. Uneven geometry may need more; planning then names a larger size to
/// try. At tight tolerances, three times as much can make the build faster.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_workspace_bytes(
    problem: *const ti_h2_problem,
    options: *const ti_h2_options,
    bytes: *mut usize,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            let (problem, options) =
                (read(problem, "problem")?, read_optional(options, "options")?);
            output(bytes, "bytes")?.write(
                workspace_sizes(&problem, &options, false)?.0.stated
                    + PlanHandle::bytes(&problem.hosts()?),
            );
            Ok(())
        })
    }
}

/// Plans a matrix in `options->workspace`. It asks for no near entries.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_plan_create(
    problem: *const ti_h2_problem,
    options: *const ti_h2_options,
    plan: *mut *mut ti_h2_plan,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            output(plan, "plan")?.write(self::plan(problem, options, None)?.cast());
            Ok(())
        })
    }
}

/// The sizes that the matrix will have. `size` is `sizeof *stats`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_plan_stats(
    plan: *const ti_h2_plan,
    stats: *mut ti_h2_stats,
    size: usize,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            let plan = PlanHandle::get(plan, "plan")?;
            write_sized(
                ti_h2_stats::new(
                    &plan.value.layout(),
                    plan.workers.workers(),
                    MatrixHandle::bytes(plan.hosts),
                )?,
                stats,
                size,
                "stats",
            )
        })
    }
}

/// Builds a planned matrix in `arena`. The matrix does not need the plan afterwards.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_plan_build(
    plan: *mut ti_h2_plan,
    arena: *mut c_void,
    arena_bytes: usize,
    matrix: *mut *mut ti_h2_matrix,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            PlanHandle::get(plan, "plan")?;
            output(matrix, "matrix")?.write(build(
                plan.cast(),
                Given { start: arena, bytes: arena_bytes },
                Holdings::default(),
            )?);
            Ok(())
        })
    }
}

/// Ends a plan, whoever owns its workspace. NULL is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_plan_free(plan: *mut ti_h2_plan) {
    // SAFETY: the module's contract.
    unsafe { PlanHandle::free(plan) };
}
