//! A private rayon pool. The calling thread works too, so `n` workers need `n - 1` threads.

use super::{Executor, Serial};
use crate::error::{Result, ensure, error};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::vec::Vec;

/// How long a thread without work stays awake. A product has dozens of short stages, and waking
/// a core can take longer than one of them, above all in a virtual machine.
const PATIENCE: Duration = Duration::from_millis(1);

/// Threads that the library starts, and joins when this is dropped.
pub struct Threads {
    pool: Option<rayon::ThreadPool>,
    handles: Vec<JoinHandle<()>>,
    /// Which threads of the pool are in [`look_for_work`].
    awake: Arc<[AtomicBool]>,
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
        let awake = (1..count).map(|_| AtomicBool::new(false)).collect();
        let mut threads = Self { pool: None, handles: Vec::new(), awake };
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
        let Some(pool) = self.pool.as_ref().filter(|_| count > 1) else {
            return Serial.run(count, work);
        };
        if self.awake.iter().any(|awake| !awake.load(Relaxed)) {
            let awake = Arc::clone(&self.awake);
            pool.spawn_broadcast(move |thread| look_for_work(&awake[thread.index()]));
        }
        let running = AtomicUsize::new(count - 1);
        pool.in_place_scope(|scope| {
            for _ in 1..count {
                scope.spawn(|_| {
                    work();
                    running.fetch_sub(1, Relaxed);
                });
            }
            work();
            let idle = Instant::now();
            while running.load(Relaxed) > 0 && idle.elapsed() < PATIENCE {
                thread::yield_now();
            }
        });
    }
}

/// Runs the pool's jobs on this thread, until none has come for [`PATIENCE`].
fn look_for_work(awake: &AtomicBool) {
    if awake.swap(true, Relaxed) {
        return;
    }
    let mut idle = Instant::now();
    while idle.elapsed() < PATIENCE {
        match rayon::yield_now() {
            Some(rayon::Yield::Executed) => idle = Instant::now(),
            _ => thread::yield_now(),
        }
    }
    awake.store(false, Relaxed);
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_call_is_made_whether_the_threads_are_awake_or_asleep() {
        let threads = Threads::new(3).unwrap();
        let caller = || {
            for round in 0..60 {
                let (count, calls) = (round % 5, AtomicUsize::new(0));
                threads.run(count, &|| {
                    thread::sleep(PATIENCE * u32::from(round % 7 == 0) * 2);
                    calls.fetch_add(1, Relaxed);
                });
                assert_eq!(calls.into_inner(), count);
                thread::sleep(PATIENCE * u32::from(round % 11 == 0) * 3);
            }
        };
        thread::scope(|scope| {
            scope.spawn(caller);
            caller();
        });
    }
}
