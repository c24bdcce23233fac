//! On one thread and in the caller's memory, nothing is allocated. In its own, a build takes little more than the matrix.

mod common;

use common::*;
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::Mutex;
use ti_h2::*;

struct Counting;

thread_local!(static COUNT: Cell<usize> = const { Cell::new(0) });

// SAFETY: all work is the system allocator's.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        COUNT.set(COUNT.get() + 1);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Resident memory is the whole process's, so the tests take turns.
static TURN: Mutex<()> = Mutex::new(());

#[test]
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
fn a_build_peaks_at_half_as_much_again_as_its_matrix() {
    let _turn = TURN.lock();
    for (n, tolerance) in [(1_500_000, 1e-3), (100_000, 1e-11)] {
        let (cloud, threads) = (cloud(n, 1), || Threads::new(2).unwrap());
        let points = Space::points(Coordinates::new(&cloud));
        let (problem, options) =
            (Problem::new(Kernel::Laplace, points, points), Options::tolerance(tolerance));
        peak();
        let (before, matrix) =
            (peak(), OwnedMatrix::new(&problem, &options, threads(), None).unwrap());
        let (grown, size) = (peak() - before, (matrix.matrix().stats().bytes.total >> 20) as f64);
        assert!(size < grown && grown < 1.5 * size + 32.0, "{n}: {grown} MiB for {size}");
        // A plan that is lent out keeps all its lists.
        let staged = with_plan(&problem, &options, &threads(), |plan| {
            OwnedMatrix::build(plan, threads(), None)
        });
        assert!(apply(&matrix, &random(n, 2)) == apply(&staged.unwrap(), &random(n, 2)));
    }
}

#[test]
fn plan_build_product_and_solve_do_not_allocate() {
    let _turn = TURN.lock();
    let mesh = Triangles::sphere_beside_box(12);
    let space = Space::p0(mesh.mesh());
    let mut buffers = [0; 3].map(|_| Buffer::new(300 << 20).unwrap());
    let mut fixed = Fixed::new(3);
    fixed.max_level = Some(6);
    for (kernel, options) in [
        (Kernel::Laplace, Options::tolerance(1e-3)),
        (Kernel::Laplace, Options::fixed(fixed)),
        (Kernel::Helmholtz([0.5, 0.0]), Options::tolerance(1e-2)),
    ] {
        let ([workspace, arena, scratch], mut x) =
            (buffers.each_mut().map(Buffer::memory), random(2 * space.unknowns(), 1));
        let (mut y, before) = (x.clone(), COUNT.get());
        let mut plan =
            Plan::new(&Problem::new(kernel, space, space), &options, workspace, &Serial).unwrap();
        let matrix = plan.build(arena, &Serial, None).unwrap();
        let len = space.unknowns() * matrix.doubles();
        matrix.product(&Product::default(), &x, &mut y, scratch, &Serial).unwrap();
        matrix.solve(&Solver::default(), &y[..len], &mut x[..len], scratch, &Serial).unwrap();
        matrix.estimate_error(None, 4, scratch, &Serial).unwrap();
        assert!(before > 0 && COUNT.get() == before);
    }
}
