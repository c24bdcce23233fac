//! A parallel loop on threads that the caller supplies.
//!
//! Work is cut into tasks that depend on the problem alone, and each task writes its own part
//! of the output. Workers only decide who runs a task, so results do not depend on their number.

#[cfg(feature = "std")]
mod environment;
#[cfg(feature = "std")]
mod threads;
#[cfg(feature = "std")]
pub use threads::Threads;

use crate::error::{Result, Status, ensure, error};
use crate::memory::{ALIGNMENT, Arena, Memory, Shelf, bytes_of};
use core::cell::UnsafeCell;
use core::marker::PhantomData;
use core::ops::Range;
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// A source of threads.
pub trait Executor: Sync {
    /// The most calls that [`run`](Self::run) makes at once. Scratch grows with it.
    fn workers(&self) -> usize;

    /// Calls `work` `count` times, on any threads, and returns when all calls have ended.
    /// The calls never wait for each other, so running them in turn is correct too.
    fn run(&self, count: usize, work: &(dyn Fn() + Sync));
}

/// Runs everything on the calling thread.
#[derive(Clone, Copy, Debug, Default)]
pub struct Serial;

impl Executor for Serial {
    fn workers(&self) -> usize {
        1
    }

    fn run(&self, count: usize, work: &(dyn Fn() + Sync)) {
        (0..count).for_each(|_| work());
    }
}

/// Hears of progress, on the calling thread: a stage's name and the fraction done.
/// Returning `false` cancels the call.
pub type Progress<'a> = &'a (dyn Fn(&str, f64) -> bool + Sync);

/// An executor with a fixed number of workers.
#[derive(Clone, Copy)]
pub(crate) struct Team<'a> {
    executor: &'a dyn Executor,
    pub workers: usize,
}

impl Executor for Team<'_> {
    fn workers(&self) -> usize {
        self.workers
    }

    fn run(&self, count: usize, work: &(dyn Fn() + Sync)) {
        self.executor.run(count, work)
    }
}

impl<'a> Team<'a> {
    pub fn new(executor: &'a dyn Executor) -> Self {
        Self { executor, workers: executor.workers().max(1) }
    }

    /// A team that only stands for its number of workers, to ask for sizes.
    pub fn of(workers: usize) -> Self {
        Self { executor: &Serial, workers: workers.max(1) }
    }

    pub fn at_most(self, workers: usize) -> Self {
        Self { workers: self.workers.min(workers).max(1), ..self }
    }

    /// This team if `parallel`, otherwise only the calling thread.
    pub fn when(self, parallel: bool) -> Self {
        if parallel { self } else { self.at_most(1) }
    }

    /// Runs `task(i, arena)` for all `i` in `tasks`. Each worker's arena is an equal share of
    /// `work`. After an error no further task starts.
    pub fn run(
        self,
        tasks: Range<usize>,
        work: &mut Memory,
        task: &(dyn Fn(usize, &mut Arena) -> Result<()> + Sync),
    ) -> Result<()> {
        let share = work.len() / self.workers / ALIGNMENT * ALIGNMENT;
        let workers = self.workers.min(tasks.len());
        let work = Disjoint::new(work);
        let (next, seats) = (AtomicUsize::new(tasks.start), AtomicUsize::new(0));
        let failure = First::default();
        let worker = || {
            let seat = seats.fetch_add(1, Relaxed);
            if seat >= workers {
                return;
            }
            // SAFETY: each seat is handed out once.
            let memory = unsafe { work.part(seat * share..(seat + 1) * share) };
            while !failure.taken.load(Relaxed) {
                let i = next.fetch_add(1, Relaxed);
                if i >= tasks.end {
                    break;
                }
                let done = Arena::new(memory, "the workspace").and_then(|mut a| task(i, &mut a));
                if let Err(error) = done {
                    failure.set(error);
                }
            }
        };
        match workers {
            0 | 1 => worker(),
            _ => self.executor.run(workers, &worker),
        }
        if let Some(error) = failure.value.into_inner() {
            return Err(error);
        }
        ensure!(next.into_inner() >= tasks.end, Callback, "the parallel-for did not run its work");
        Ok(())
    }

    /// [`Self::run`] for tasks that need no memory and cannot fail.
    pub fn each(self, tasks: usize, task: &(dyn Fn(usize) + Sync)) -> Result<()> {
        self.run(0..tasks, &mut [], &|i, _| {
            task(i);
            Ok(())
        })
    }

    /// [`Self::run`] for tasks that keep results of unknown size on a shelf, and take about `bytes`
    /// besides. With little room fewer workers run, and a task that takes more runs again with more.
    pub fn run_keeping<'k, T: Copy + Send>(
        self,
        results: &mut [Option<T>],
        mut bytes: usize,
        arena: &mut Arena<'k>,
        task: &(dyn Fn(usize, &Shelf<'k>, &mut Arena) -> Result<T> + Sync),
    ) -> Result<()> {
        let mut most = self.workers;
        while results.iter().any(Option::is_none) {
            let (count, slots, each) =
                (results.len(), Disjoint::new(results), bytes_of::<u8>(bytes.max(1)));
            let team = self.at_most(count.min(most).min(arena.available() / 4 * 3 / each));
            let crowded = arena.lend(each * team.workers, |arena, temporary| {
                let work = temporary.uninit(temporary.available())?;
                arena.share(|shelf| {
                    team.run(0..count, work, &|i, arena| {
                        // SAFETY: each task has its own slot.
                        let slot = unsafe { slots.item(i) };
                        match slot.map_or_else(|| task(i, shelf, arena), Ok) {
                            Ok(result) => *slot = Some(result),
                            Err(error)
                                if error.status() == Status::ShortArena
                                    && (team.workers > 1 || !shelf.was_short()) => {}
                            Err(error) => return Err(error),
                        }
                        Ok(())
                    })?;
                    Ok(shelf.was_short())
                })
            })?;
            // The other workers' room may be what the shelf lacks.
            (most, bytes) = if crowded { (1, each) } else { (most, each.saturating_add(each / 2)) };
        }
        Ok(())
    }

    /// [`Self::run`] in rounds, with a report to `progress` after each.
    pub fn run_reporting(
        self,
        stage: &str,
        progress: Option<Progress>,
        tasks: usize,
        work: &mut Memory,
        task: &(dyn Fn(usize, &mut Arena) -> Result<()> + Sync),
    ) -> Result<()> {
        let Some(progress) = progress else { return self.run(0..tasks, work, task) };
        // Workers idle at the end of a round, so a round holds many tasks for each.
        let round = tasks.div_ceil(32).max(16 * self.workers);
        for start in (0..tasks).step_by(round) {
            let end = tasks.min(start + round);
            self.run(start..end, work, task)?;
            report(Some(progress), stage, end as f64 / tasks as f64)?;
        }
        Ok(())
    }
}

/// Tells `progress`, and turns its refusal into an error.
pub(crate) fn report(progress: Option<Progress>, stage: &str, fraction: f64) -> Result<()> {
    match progress {
        Some(progress) if !progress(stage, fraction) => {
            Err(error!(Cancelled, "the progress callback cancelled the stage '{stage}'"))
        }
        _ => Ok(()),
    }
}

/// The first value that any thread sets.
struct First<T> {
    taken: AtomicBool,
    value: UnsafeCell<Option<T>>,
}

// SAFETY: only the thread that wins `taken` writes the value, and only the owner reads it.
unsafe impl<T: Send> Sync for First<T> {}

impl<T> Default for First<T> {
    fn default() -> Self {
        Self { taken: AtomicBool::new(false), value: UnsafeCell::new(None) }
    }
}

impl<T> First<T> {
    fn set(&self, value: T) {
        if !self.taken.swap(true, Relaxed) {
            // SAFETY: we won `taken`.
            unsafe { *self.value.get() = Some(value) };
        }
    }
}

/// An array of which each task writes its own part.
pub(crate) struct Disjoint<'a, T> {
    start: *mut T,
    len: usize,
    borrow: PhantomData<&'a mut [T]>,
}

// SAFETY: threads only get parts, and promise that those do not overlap.
unsafe impl<T: Send> Sync for Disjoint<'_, T> {}

impl<'a, T> Disjoint<'a, T> {
    pub fn new(items: &'a mut [T]) -> Self {
        Self { start: items.as_mut_ptr(), len: items.len(), borrow: PhantomData }
    }

    /// # Safety
    /// No other part that overlaps `range` may be in use at the same time.
    #[inline]
    pub unsafe fn part(&self, range: Range<usize>) -> &'a mut [T] {
        assert!(range.start <= range.end && range.end <= self.len);
        // SAFETY: in bounds by the assertion, exclusive by the caller's promise.
        unsafe { core::slice::from_raw_parts_mut(self.start.add(range.start), range.len()) }
    }

    /// # Safety
    /// No part that overlaps `range` may be in use at the same time, except to be read like this.
    #[inline]
    pub unsafe fn read(&self, range: Range<usize>) -> &'a [T] {
        assert!(range.start <= range.end && range.end <= self.len);
        // SAFETY: in bounds by the assertion, and unchanged by the caller's promise.
        unsafe { core::slice::from_raw_parts(self.start.add(range.start), range.len()) }
    }

    /// # Safety
    /// As for [`Self::part`].
    #[inline]
    pub unsafe fn item(&self, index: usize) -> &'a mut T {
        // SAFETY: the caller's promise.
        unsafe { &mut self.part(index..index + 1)[0] }
    }
}
