//! The library's own threads: one rayon pool for the whole process, and its only global state. The
//! calling thread works too, so `n` workers need `n - 1` threads.

use super::{Executor, Serial, environment};
use crate::error::{Result, ensure};
use std::cell::UnsafeCell;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::vec::Vec;

/// How long a thread without work stays awake. A product has dozens of short stages, and waking
/// a core can take longer than one of them, above all in a virtual machine.
const PATIENCE: Duration = Duration::from_millis(1);

/// A share in the library's threads. They start when they are first needed, and are joined when the
/// last share is dropped.
pub struct Threads {
    workers: usize,
}

struct Pool {
    rayon: Option<rayon_core::ThreadPool>,
    handles: Vec<JoinHandle<()>>,
    /// Which threads are in [`look_for_work`].
    awake: Arc<[AtomicBool]>,
}

struct State {
    shares: usize,
    /// The process that started the pool, and the workers that it was started for.
    process: u32,
    workers: usize,
    pool: Option<Arc<Pool>>,
}

/// The state, behind a lock that names the process which holds it. A child of `fork` can so take
/// over a lock whose thread it does not have.
struct Shared {
    holder: AtomicU32,
    state: UnsafeCell<State>,
}

// SAFETY: `with` lets one thread at a time at the state.
unsafe impl Sync for Shared {}

static SHARED: Shared = Shared {
    holder: AtomicU32::new(0),
    state: UnsafeCell::new(State { shares: 0, process: 0, workers: 0, pool: None }),
};

impl Shared {
    fn with<T>(&self, work: impl FnOnce(&mut State) -> T) -> T {
        let process = std::process::id();
        while self.holder.swap(process, Acquire) == process {
            thread::yield_now();
        }
        // SAFETY: no other thread of this process holds the lock.
        let state = unsafe { &mut *self.state.get() };
        if state.process != process {
            // The parent's threads are not here to be joined.
            core::mem::forget(state.pool.take());
            (state.process, state.workers) = (process, 0);
        }
        let result = work(state);
        self.holder.store(0, Release);
        result
    }
}

impl Threads {
    /// The most workers that can be asked for.
    pub const MAX: usize = 4096;

    /// `count` workers; 0 asks for `OMP_NUM_THREADS`, or else one per available core.
    pub fn new(count: usize) -> Result<Self> {
        ensure!(count <= Self::MAX, InvalidArgument, "threads is {count}, above {}", Self::MAX);
        SHARED.with(|state| state.shares += 1);
        Ok(Self { workers: if count == 0 { environment::workers().min(Self::MAX) } else { count } })
    }

    /// A pool that is large enough; none if the system refuses threads.
    fn pool(&self) -> Option<Arc<Pool>> {
        // A pool that is replaced ends outside the lock, once those who use it are done.
        let (pool, _replaced) = SHARED.with(|state| {
            let mut replaced = None;
            if state.workers < self.workers {
                state.workers = self.workers;
                let stacks = [environment::stack_bytes(), environment::USUAL_STACK];
                let larger =
                    stacks.into_iter().find_map(|stack| Pool::start(self.workers - 1, stack));
                replaced = larger.and_then(|larger| state.pool.replace(Arc::new(larger)));
            }
            (state.pool.clone(), replaced)
        });
        pool
    }
}

impl Executor for Threads {
    fn workers(&self) -> usize {
        self.workers
    }

    fn run(&self, count: usize, work: &(dyn Fn() + Sync)) {
        match (count.min(self.workers) > 1).then(|| self.pool()).flatten() {
            Some(pool) => pool.run(count, work),
            None => Serial.run(count, work),
        }
    }

    fn thread(&self) -> Option<usize> {
        Some(rayon_core::current_thread_index().map_or(0, |index| index + 1) % self.workers)
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        let _last = SHARED.with(|state| {
            state.shares -= 1;
            state.workers = if state.shares == 0 { 0 } else { state.workers };
            state.pool.take_if(|_| state.shares == 0)
        });
    }
}

impl Pool {
    fn start(threads: usize, stack: usize) -> Option<Self> {
        let awake = (0..threads).map(|_| AtomicBool::new(false)).collect();
        let (mut pool, places) =
            (Self { rayon: None, handles: Vec::new(), awake }, environment::places());
        let rayon =
            rayon_core::ThreadPoolBuilder::new().num_threads(threads).spawn_handler(|worker| {
                let places = places.clone();
                pool.handles.push(thread::Builder::new().stack_size(stack).spawn(move || {
                    environment::spread_over(&places);
                    worker.run()
                })?);
                Ok(())
            });
        pool.rayon = Some(rayon.build().ok()?);
        Some(pool)
    }

    fn run(&self, count: usize, work: &(dyn Fn() + Sync)) {
        let Some(pool) = &self.rayon else { return Serial.run(count, work) };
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
        match rayon_core::yield_now() {
            Some(rayon_core::Yield::Executed) => idle = Instant::now(),
            _ => thread::yield_now(),
        }
    }
    awake.store(false, Relaxed);
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.rayon = None;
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
