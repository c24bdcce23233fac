//! A private rayon pool. The calling thread works too, so `n` workers need `n - 1` threads.

use super::Executor;
use crate::error::{Result, ensure, error};
use std::thread::{self, JoinHandle};
use std::vec::Vec;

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
        match &self.pool {
            Some(pool) if count > 0 => pool.in_place_scope(|scope| {
                (1..count).for_each(|_| scope.spawn(|_| work()));
                work();
            }),
            _ => (0..count).for_each(|_| work()),
        }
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
