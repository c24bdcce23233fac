//! On one thread and in the caller's memory, nothing is allocated.

mod common;

use common::*;
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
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

#[test]
fn plan_build_product_and_solve_do_not_allocate() {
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
