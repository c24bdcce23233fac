//! What many cores would gain, computed from the times of all tasks on one.
//!
//! Each parallel loop's tasks go, in order, to whichever worker is free first, as in the library. Whatever lies
//! between loops is serial. Memory bandwidth is taken to grow with the cores.

use super::*;
use std::mem::MaybeUninit;
use std::sync::Mutex;
use ti_h2::{Coordinates, Executor, Plan, Trace};

const WORKERS: usize = 64;
/// What starting and ending a loop on so many threads is taken to cost, in seconds.
const BARRIER: f64 = 1e-5;

#[derive(Default)]
struct Recorder {
    marks: Mutex<Vec<Instant>>,
    /// Each loop's workers, and the seconds of its tasks.
    loops: Mutex<Vec<(usize, Vec<f64>)>>,
}

impl Executor for Recorder {
    fn workers(&self) -> usize {
        WORKERS
    }

    fn run(&self, count: usize, work: &(dyn Fn() + Sync)) {
        self.marks.lock().unwrap().clear();
        (0..count).for_each(|_| work());
        self.between_tasks();
        let marks = self.marks.lock().unwrap();
        let seconds = marks.windows(2).map(|pair| (pair[1] - pair[0]).as_secs_f64()).collect();
        self.loops.lock().unwrap().push((count, seconds));
    }

    fn between_tasks(&self) {
        self.marks.lock().unwrap().push(Instant::now());
    }
}

impl Recorder {
    fn report(&self, name: &str, total: f64) {
        let loops = std::mem::take(&mut *self.loops.lock().unwrap());
        let tasks = || loops.iter().flat_map(|(_, tasks)| tasks.iter().copied());
        let span = |(count, tasks): &(usize, Vec<f64>)| {
            let mut busy = vec![0.0f64; *count];
            for task in tasks {
                *busy.iter_mut().min_by(|a, b| a.total_cmp(b)).unwrap() += task;
            }
            BARRIER + busy.into_iter().fold(0.0, f64::max)
        };
        let (serial, spans) = (total - tasks().sum::<f64>(), loops.iter().map(span).sum::<f64>());
        println!(
            "{name}: {total:.2} s, serial {:.2} %, longest task {:.2} %, {} loops, gain {:.1}",
            100.0 * serial / total,
            100.0 * tasks().fold(0.0, f64::max) / total,
            loops.len(),
            total / (serial + spans)
        );
    }
}

/// Untouched memory, aligned for an arena.
fn aligned(store: &mut Vec<u8>) -> &mut [MaybeUninit<u8>] {
    let room = store.spare_capacity_mut();
    let skip = room.as_ptr().align_offset(64);
    &mut room[skip..]
}

pub fn computed() {
    let mesh = Triangles::sphere(354);
    let centres: Vec<_> = mesh
        .faces
        .iter()
        .map(|face| [0, 1, 2].map(|a| face.iter().map(|&v| mesh.vertices[v][a]).sum::<f64>() / 3.0))
        .collect();
    let points = Space::points(Coordinates::new(&centres));
    let hats = Space::p1(mesh.mesh()).trace(Trace::Normal);
    let mut double = Problem::new(Kernel::Laplace, Space::p0(mesh.mesh()), hats);
    double.jump = 0.5;
    for (name, problem, tolerance) in [
        ("Laplace, triangles", single_layer(Kernel::Laplace, &mesh), 1e-4),
        ("Laplace, double layer and jump", double, 1e-4),
        ("Laplace, points", Problem::new(Kernel::Laplace, points, points), 3e-6),
        ("Helmholtz, triangles", single_layer(Kernel::Helmholtz([20.0, 0.0]), &mesh), 1e-4),
    ] {
        let (options, recorder) = (Options::tolerance(tolerance), Recorder::default());
        let mut workspace =
            Vec::with_capacity(4 * Plan::workspace_bytes(&problem, &options, WORKERS).unwrap());
        let (mut plan, planning) =
            timed(|| Plan::new(&problem, &options, aligned(&mut workspace), &recorder).unwrap());
        let mut arena = Vec::with_capacity(plan.stats().bytes.total + 64);
        let (matrix, building) =
            timed(|| plan.build(aligned(&mut arena), &recorder, None).unwrap());
        recorder.report(&format!("{name}, build"), planning + building);
        let mut scratch = Vec::with_capacity(matrix.scratch_bytes(1, WORKERS).unwrap() + 64);
        let x = random(centres.len() * matrix.doubles(), 1);
        let (mut y, mut seconds) = (x.clone(), 0.0);
        for _ in 0..2 {
            recorder.loops.lock().unwrap().clear();
            seconds = timed(|| {
                matrix
                    .product(&Product::default(), &x, &mut y, aligned(&mut scratch), &recorder)
                    .unwrap()
            })
            .1;
        }
        recorder.report(&format!("{name}, product"), seconds);
    }
}
