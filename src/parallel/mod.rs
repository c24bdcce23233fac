//! A parallel loop on threads that the caller supplies.
//!
//! Work is cut into tasks that depend on the problem alone, and each task writes its own part
//! of the output. Workers only decide who runs a task, so results do not depend on their number.

mod arrays;
#[cfg(feature = "std")]
mod environment;
#[cfg(feature = "std")]
mod threads;
pub(crate) use arrays::{PIECES, Pieces, atomics};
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

    /// A number below [`workers`](Self::workers) for the calling thread, if it has the same in each call of
    /// [`run`](Self::run). A product then reads mostly memory that the same thread wrote in the build.
    fn thread(&self) -> Option<usize> {
        None
    }

    /// Lets the `scaling` benchmark time each task.
    #[doc(hidden)]
    fn between_tasks(&self) {}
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

/// The most queues of a loop. More threads share them with their neighbours.
const QUEUES: usize = 32;

type Task<'t> = &'t (dyn Fn(usize, &mut Arena) -> Result<()> + Sync);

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

    fn between_tasks(&self) {
        self.executor.between_tasks()
    }

    fn thread(&self) -> Option<usize> {
        self.executor.thread()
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
    pub fn run(self, tasks: Range<usize>, work: &mut Memory, task: Task) -> Result<()> {
        self.run_queues(1, &|_| tasks.clone(), work, task)
    }

    /// [`Self::run`], where each thread begins with the same share of the tasks every time, and then helps the
    /// others. On a machine of several sockets, the pages that it wrote first are its own.
    pub fn run_at_home(self, tasks: usize, work: &mut Memory, task: Task) -> Result<()> {
        self.run_reporting("", None, tasks, work, task)
    }

    /// Runs the tasks of `count` queues.
    fn run_queues(
        self,
        count: usize,
        queue: &(dyn Fn(usize) -> Range<usize> + Sync),
        work: &mut Memory,
        task: Task,
    ) -> Result<()> {
        let share = work.len() / self.workers / ALIGNMENT * ALIGNMENT;
        let workers = self.workers.min((0..count).map(|k| queue(k).len()).sum());
        let work = Disjoint::new(work);
        let (taken, seats) = ([const { AtomicUsize::new(0) }; QUEUES], AtomicUsize::new(0));
        let failure = First::default();
        let worker = || {
            let seat = seats.fetch_add(1, Relaxed);
            if seat >= workers {
                return;
            }
            // SAFETY: each seat is handed out once.
            let memory = unsafe { work.part(seat * share..(seat + 1) * share) };
            let home = self.executor.thread().unwrap_or(seat) % self.workers * count / self.workers;
            for (taken, tasks) in
                (home..home + count).map(|k| (&taken[k % count], queue(k % count)))
            {
                while taken.load(Relaxed) < tasks.len() && !failure.taken.load(Relaxed) {
                    let Some(i) = tasks.clone().nth(taken.fetch_add(1, Relaxed)) else { break };
                    self.executor.between_tasks();
                    let done =
                        Arena::new(memory, "the workspace").and_then(|mut a| task(i, &mut a));
                    if let Err(error) = done {
                        failure.set(error);
                    }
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
        let done = (0..count).all(|k| taken[k].load(Relaxed) >= queue(k).len());
        ensure!(done, Callback, "the parallel-for did not run its work");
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
    /// Returns the bytes that sufficed for each.
    pub fn run_keeping<'k, T: Copy + Send>(
        self,
        results: &mut [Option<T>],
        mut bytes: usize,
        arena: &mut Arena<'k>,
        task: &(dyn Fn(usize, &Shelf<'k>, &mut Arena) -> Result<T> + Sync),
    ) -> Result<usize> {
        let (mut most, mut each) = (self.workers, 0);
        while results.iter().any(Option::is_none) {
            each = bytes_of::<u8>(bytes.max(1));
            let (count, slots) = (results.len(), Disjoint::new(results));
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
        Ok(each)
    }

    /// [`Self::run_at_home`] in rounds, with a report to `progress` after each.
    pub fn run_reporting(
        self,
        stage: &str,
        progress: Option<Progress>,
        tasks: usize,
        work: &mut Memory,
        task: Task,
    ) -> Result<()> {
        // Workers idle at the end of a round, so a round holds many tasks for each.
        let rounds = if progress.is_some() { tasks.div_ceil(16 * self.workers).min(32) } else { 1 };
        let count = self.workers.min(QUEUES);
        let cut = |k: usize| (k as u64 * tasks as u64 / (count * rounds) as u64) as usize;
        for round in 0..rounds {
            self.run_queues(
                count,
                &|k| cut(k * rounds + round)..cut(k * rounds + round + 1),
                work,
                task,
            )?;
            report(progress, stage, (round + 1) as f64 / rounds as f64)?;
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
