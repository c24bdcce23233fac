//! A private rayon pool. The calling thread works too, so `n` workers need `n - 1` threads.

use super::Executor;
use crate::error::{Result, ensure, error};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::vec::Vec;

/// How long a thread that is done stays awake for the others. A product is a dozen short loops,
/// and waking a thread for each costs a small one several per cent.
const LINGER: Duration = Duration::from_millis(2);

/// Counts this thread off, and waits a little for the rest to do so.
fn linger(left: &AtomicUsize) {
    left.fetch_sub(1, Relaxed);
    let start = Instant::now();
    while left.load(Relaxed) > 0 && start.elapsed() < LINGER {
        thread::yield_now();
    }
}

/// Threads that the library starts, and joins when this is dropped.
pub struct Threads {
    pool: Option<rayon::ThreadPool>,
    handles: Vec<JoinHandle<()>>,
}

impl Threads {
    /// The most workers that can be asked for.
    pub const MAX: usize = 4096;

    /// `count` workers; 0 asks for one per available core.
    pub fn new(count: usize) -> Result<Self> {
        ensure!(count <= Self::MAX, InvalidArgument, "threads is {count}, above {}", Self::MAX);
        let count = match count {
            0 => thread::available_parallelism().map_or(1, usize::from),
            _ => count,
        };
        let mut threads = Self { pool: None, handles: Vec::new() };
        if count > 1 {
            let pool = rayon::ThreadPoolBuilder::new()
                .num_threads(count - 1)
                .spawn_handler(|worker| {
                    threads.handles.push(thread::Builder::new().spawn(|| worker.run())?);
                    Ok(())
                })
                .build()
                .map_err(|cause| error!(OutOfMemory, "cannot start {count} threads: {cause}"))?;
            threads.pool = Some(pool);
        }
        Ok(threads)
    }
}

impl Executor for Threads {
    fn workers(&self) -> usize {
        self.handles.len() + 1
    }

    fn run(&self, count: usize, work: &(dyn Fn() + Sync)) {
        let Some(pool) = self.pool.as_ref().filter(|_| count > 0) else {
            return (0..count).for_each(|_| work());
        };
        let (working, present) = (AtomicUsize::new(count), AtomicUsize::new(count));
        pool.in_place_scope(|scope| {
            for _ in 1..count {
                scope.spawn(|_| {
                    work();
                    linger(&working);
                    present.fetch_sub(1, Relaxed);
                });
            }
            work();
            // The caller leaves last, or the scope would put it to sleep.
            working.fetch_sub(1, Relaxed);
            linger(&present);
            thread::yield_now();
        });
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.pool = None;
        for handle in self.handles.drain(..) {
            // A worker's panic has already reached the caller through its scope.
            let _ = handle.join();
        }
    }
}
