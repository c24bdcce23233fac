//! The caller's functions behind the library's traits.

use super::boundary::catching;
use super::inputs::{
    ti_h2_block_fn, ti_h2_entry_fn, ti_h2_kernel_fn, ti_h2_options, ti_h2_parallel_fn,
    ti_h2_progress_fn, ti_h2_term,
};
use super::mode::DefaultMode;
use crate::error::{Result, ensure};
use crate::matrix::PANEL;
use crate::{CustomKernel, Executor, KernelTraits, NearEntries, Progress};
use core::ffi::{c_char, c_void};

/// The caller's context.
#[derive(Clone, Copy)]
struct Context(*mut c_void);

// SAFETY: it is only handed back, on other threads only where the caller has allowed that.
unsafe impl Sync for Context {}

/// The callbacks of one term.
#[derive(Clone, Copy)]
pub(super) struct Host {
    entry: ti_h2_entry_fn,
    block: ti_h2_block_fn,
    kernel: ti_h2_kernel_fn,
    context: Context,
    base: i64,
    traits: KernelTraits,
}

impl Host {
    pub fn new(term: &ti_h2_term, base: i32) -> Self {
        let traits = KernelTraits {
            components: term.components.max(0) as usize,
            column_components: term.column_components.max(0) as usize,
            complex: term.is_complex != 0,
            symmetric: term.symmetric != 0,
            thread_safe: term.thread_safe != 0,
            wavenumber: libm::hypot(term.wavenumber[0], term.wavenumber[1]),
        };
        let ti_h2_term { entry, block, kernel_function: kernel, context, .. } = *term;
        Self { entry, block, kernel, context: Context(context), base: base.into(), traits }
    }
}

impl CustomKernel for Host {
    fn traits(&self) -> KernelTraits {
        self.traits
    }

    fn evaluate(&self, x: &[[f64; 3]], y: &[[f64; 3]], values: &mut [f64]) -> i32 {
        // SAFETY: the arrays are as the callback's type says.
        self.kernel.map_or(-1, |kernel| unsafe {
            kernel(
                self.context.0,
                x.len(),
                x.as_ptr().cast(),
                y.as_ptr().cast(),
                values.as_mut_ptr(),
            )
        })
    }
}

impl NearEntries for Host {
    fn thread_safe(&self) -> bool {
        self.traits.thread_safe
    }

    fn symmetric(&self) -> bool {
        self.traits.symmetric
    }

    fn block(&self, rows: &[usize], columns: &[usize], values: &mut [f64]) -> i32 {
        let number = |&i: &usize| i as i64 + self.base;
        let numbers: heapless::Vec<i64, { PANEL[0] + PANEL[1] }> =
            rows.iter().chain(columns).map(number).collect();
        let (rows, columns) = numbers.split_at(rows.len());
        if let Some(block) = self.block {
            // SAFETY: the arrays are as the callback's type says.
            return unsafe {
                block(
                    self.context.0,
                    rows.len(),
                    rows.as_ptr(),
                    columns.len(),
                    columns.as_ptr(),
                    values.as_mut_ptr(),
                )
            };
        }
        let (Some(entry), each) = (self.entry, values.len() / (rows.len() * columns.len())) else {
            return -1;
        };
        let pairs = columns.iter().flat_map(|&j| rows.iter().map(move |&i| (i, j)));
        // SAFETY: each value has room for one entry.
        let mut codes = pairs
            .zip(values.chunks_mut(each))
            .map(|((i, j), value)| unsafe { entry(self.context.0, i, j, value.as_mut_ptr()) });
        codes.find(|&code| code != 0).unwrap_or(0)
    }
}

/// Runs `work` with the caller's progress callback.
pub(super) fn with_progress<T>(
    callback: ti_h2_progress_fn,
    context: *mut c_void,
    work: impl FnOnce(Option<Progress>) -> T,
) -> T {
    let (Some(callback), context) = (callback, &Context(context)) else { return work(None) };
    work(Some(&|stage, fraction| {
        let mut name = [0; 32];
        name[..31].iter_mut().zip(stage.bytes()).for_each(|(to, byte)| *to = byte as c_char);
        let Context(context) = *{ context };
        // SAFETY: the name ends with a zero.
        unsafe { callback(context, name.as_ptr(), fraction) == 0 }
    }))
}

/// The threads of a plan or a matrix.
pub(super) struct Workers {
    parallel_for: ti_h2_parallel_fn,
    context: Context,
    count: usize,
    #[cfg(feature = "std")]
    own: Option<crate::Threads>,
}

impl Workers {
    pub fn new(options: &ti_h2_options) -> Result<Self> {
        let ti_h2_options { parallel_for, threads, .. } = *options;
        ensure!(threads <= 1 << 16, InvalidArgument, "options.threads is {threads}");
        ensure!(
            threads > 0 || parallel_for.is_none(),
            InvalidArgument,
            "options.threads must give the number of threads of parallel_for"
        );
        let available = cfg!(feature = "std") || parallel_for.is_some() || threads <= 1;
        ensure!(
            available,
            Unsupported,
            "options.threads is {threads}, but this build has no threads of its own; set parallel_for"
        );
        Ok(Self {
            parallel_for,
            context: Context(options.parallel_context),
            count: threads.max(1),
            #[cfg(feature = "std")]
            own: parallel_for.is_none().then(|| crate::Threads::new(threads)).transpose()?,
        })
    }
}

/// A fault in a task must not unwind through the caller's parallel-for, so it is noted instead.
struct Task<'a> {
    work: &'a (dyn Fn() + Sync),
    failed: core::sync::atomic::AtomicBool,
}

unsafe extern "C" fn run_task(data: *mut c_void) {
    // SAFETY: `data` is the task that `run` passed, and `run` has not returned.
    let (task, _mode) = (unsafe { &*data.cast::<Task>() }, DefaultMode::enter());
    let done = catching(|| {
        (task.work)();
        Ok(())
    });
    task.failed.fetch_or(done.is_err(), core::sync::atomic::Ordering::Relaxed);
}

impl Executor for Workers {
    fn workers(&self) -> usize {
        #[cfg(feature = "std")]
        if let Some(own) = &self.own {
            return own.workers();
        }
        self.count
    }

    fn run(&self, count: usize, work: &(dyn Fn() + Sync)) {
        #[cfg(feature = "std")]
        if let Some(own) = &self.own {
            return own.run(count, work);
        }
        let Some(parallel_for) = self.parallel_for else { return crate::Serial.run(count, work) };
        let task = Task { work, failed: false.into() };
        // SAFETY: the task outlives the call, which returns only when all tasks have ended.
        unsafe {
            parallel_for(self.context.0, count, Some(run_task), (&raw const task).cast_mut().cast())
        };
        assert!(!task.failed.into_inner());
    }

    #[cfg(feature = "std")]
    fn thread(&self) -> Option<usize> {
        self.own.as_ref()?.thread()
    }
}
