//! The structs that the caller fills in. Each starts with its size, and only ever grows at its
//! end, in steps of eight bytes.

use super::boundary::{Input, guard, write_sized};
use crate::{Accuracy, Fixed, Options, Solver, Status};
use core::ffi::{c_char, c_int, c_void};
use core::ptr::null_mut;

/// Sets the entry in row `i` and column `j`. Returns 0, or a code that ends the call.
pub type ti_h2_entry_fn =
    Option<unsafe extern "C" fn(context: *mut c_void, i: i64, j: i64, value: *mut f64) -> c_int>;

/// Sets `m` x `n` entries, column by column. An entry that is a matrix goes row by row. Returns 0,
/// or a code that ends the call.
pub type ti_h2_block_fn = Option<
    unsafe extern "C" fn(
        context: *mut c_void,
        m: usize,
        rows: *const i64,
        n: usize,
        columns: *const i64,
        values: *mut f64,
    ) -> c_int,
>;

/// Sets the kernel's value for each of `count` pairs of points, which have three coordinates
/// each. A value at x = y that is not finite counts as 0. Returns 0, or a code that ends the call.
pub type ti_h2_kernel_fn = Option<
    unsafe extern "C" fn(
        context: *mut c_void,
        count: usize,
        x: *const f64,
        y: *const f64,
        values: *mut f64,
    ) -> c_int,
>;

/// Hears of progress, on the calling thread. Returns 0 to go on, anything else to cancel.
pub type ti_h2_progress_fn = Option<
    unsafe extern "C" fn(context: *mut c_void, stage: *const c_char, fraction: f64) -> c_int,
>;

/// Calls `task(data)` `count` times, on any threads, and returns when all calls have ended. They
/// never wait for each other.
pub type ti_h2_parallel_fn = Option<
    unsafe extern "C" fn(
        context: *mut c_void,
        count: usize,
        task: Option<unsafe extern "C" fn(data: *mut c_void)>,
        data: *mut c_void,
    ),
>;

/// The rows or the columns of a matrix.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct ti_h2_space {
    pub size: usize,
    /// TI_H2_POINTS by default.
    pub kind: i32,
    /// TI_H2_VALUE by default.
    pub trace: i32,
    /// 3 by default, or 2.
    pub dimension: usize,
    /// The number of points, or of a mesh's vertices.
    pub point_count: usize,
    /// The first point's coordinates. If `y` is NULL, a point's coordinates follow each other.
    pub x: *const f64,
    pub y: *const f64,
    pub z: *const f64,
    /// The doubles from one point to the next; 0 if there are no gaps.
    pub point_stride: usize,
    /// The number of faces, or of a quadrature's unknowns.
    pub count: usize,
    /// The faces' vertices. For a quadrature, each unknown's first point and then the end.
    pub indices: *const c_void,
    /// 4 by default, or 8.
    pub index_bytes: i32,
    /// 0 by default, or 1.
    pub index_base: i32,
    /// Indices per face: 3 or 4, or 2 in two dimensions; 0 for `dimension`.
    pub corners: usize,
    /// The indices from one face to the next; 0 if there are no gaps.
    pub face_stride: usize,
    /// The indices from one corner to the next; 0 for 1.
    pub corner_stride: usize,
    /// For points and quadratures that take derivatives: a normal per point, as for `x`.
    pub normal_x: *const f64,
    pub normal_y: *const f64,
    pub normal_z: *const f64,
    pub normal_stride: usize,
    /// For a quadrature: a weight per point.
    pub weights: *const f64,
    /// For TI_H2_MIXED: per unknown, 0 for the value and anything else for the derivative.
    pub traces: *const i32,
    /// A factor per unknown, or NULL.
    pub scale: *const f64,
    /// For TI_H2_COMBINED: a complex number.
    pub factor: [f64; 2],
    /// For TI_H2_FACTORS: two complex numbers per unknown, on its value and on its derivative.
    pub factors: *const f64,
    /// For TI_H2_EDGES: four indices per edge, of the same size and base as the faces'. They are its two
    /// vertices, the face that the current leaves, and the face that it enters. Naming one face twice gives
    /// half a function. `ti_h2_number_edges` makes such a list.
    pub edge_count: usize,
    pub edges: *const c_void,
}

/// A plane of the points x with normal . x = offset, and the complex coefficient of the image.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct ti_h2_mirror {
    pub normal: [f64; 3],
    pub offset: f64,
    pub coefficient: [f64; 2],
}

/// A number or a small matrix for each unknown of one side of a term.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct ti_h2_term_factors {
    /// NULL for none. A matrix has a row for each component of the unknown, and in each a number for each
    /// component of the kernel on that side.
    pub values: *const f64,
    /// The rows of a matrix, up to 6; or 0 for a single number, which multiplies all components.
    pub components: i32,
    /// Not 0 if the numbers are complex. The whole matrix then is.
    pub is_complex: i32,
}

/// A term of a sum, with the entries c F_i (g(x - Ry) between unknowns i and j) G_j^T.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct ti_h2_term {
    pub size: usize,
    /// This and the fields up to `column_components` give g, and its near entries, as those of a problem do.
    pub kernel: i32,
    pub is_complex: i32,
    pub wavenumber: [f64; 2],
    pub modulus: f64,
    pub poisson_ratio: f64,
    pub entry: ti_h2_entry_fn,
    pub block: ti_h2_block_fn,
    pub kernel_function: ti_h2_kernel_fn,
    pub context: *mut c_void,
    pub thread_safe: i32,
    pub symmetric: i32,
    pub components: i32,
    pub column_components: i32,
    /// c; 1 by default.
    pub coefficient: [f64; 2],
    /// R is the reflection in the plane normal . x = offset; by default, with a normal of 0, the identity. It
    /// also mirrors the columns' normals, and the kernel's columns if they are as many as the axes.
    pub normal: [f64; 3],
    pub offset: f64,
    /// F and G.
    pub row_factors: ti_h2_term_factors,
    pub column_factors: ti_h2_term_factors,
}

/// What a matrix is.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct ti_h2_problem {
    pub size: usize,
    pub rows: *const ti_h2_space,
    /// NULL for the same as the rows. A symmetric kernel then takes half the memory.
    pub columns: *const ti_h2_space,
    /// TI_H2_LAPLACE by default.
    pub kernel: i32,
    /// The number that callbacks get for the first unknown: 0 by default, or 1.
    pub callback_base: i32,
    /// k, real and imaginary part. For a custom kernel, its rate of oscillation or decay.
    pub wavenumber: [f64; 2],
    /// Kelvin's shear modulus or Stokes' viscosity; 1 by default.
    pub modulus: f64,
    pub poisson_ratio: f64,
    /// Adds this multiple of the identity operator wherever a normal derivative is taken. With
    /// TI_H2_FACTORS it is multiplied by a d - b c, for the row's factors (a, b) and the column's (c, d).
    pub jump: f64,
    /// The caller's near entries, one at a time or in blocks. They are the entries in full, with
    /// any scale, but without jump, diagonal, sparse matrix and images.
    pub entry: ti_h2_entry_fn,
    pub block: ti_h2_block_fn,
    /// For TI_H2_CUSTOM.
    pub kernel_function: ti_h2_kernel_fn,
    /// The first argument of those three.
    pub context: *mut c_void,
    /// Not 0 if several threads may run them at once.
    pub thread_safe: i32,
    /// Not 0 if the caller's entries and kernel are symmetric.
    pub symmetric: i32,
    /// The rows of a custom kernel's values: 1 by default, up to 6.
    pub components: i32,
    /// Not 0 if a custom kernel is complex.
    pub is_complex: i32,
    /// A diagonal to add, laid out like a vector; or NULL.
    pub diagonal: *const f64,
    /// A sparse matrix to add, as triplets. Each component of an unknown counts as a row.
    pub sparse_count: usize,
    pub sparse_rows: *const c_void,
    pub sparse_columns: *const c_void,
    pub sparse_values: *const f64,
    /// 4 by default, or 8.
    pub sparse_index_bytes: i32,
    /// 0 by default, or 1.
    pub sparse_index_base: i32,
    /// Up to three planes, at right angles to each other.
    pub mirror_count: usize,
    pub mirrors: *const ti_h2_mirror,
    /// The columns of a custom kernel's values; by default 0, for as many as their rows.
    pub column_components: i64,
    /// If there are terms, the matrix is their sum, and the kernel above is not used. With their images in the
    /// mirrors they may be 16.
    pub term_count: usize,
    pub terms: *const ti_h2_term,
}

/// How a matrix is built. NULL stands for the defaults.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct ti_h2_options {
    pub size: usize,
    /// The relative error of a product, from 1e-11 to 0.1; 1e-6 by default.
    pub tolerance: f64,
    /// The threads for the build and for all products; by default 0, for OMP_NUM_THREADS or else
    /// one per core.
    pub threads: usize,
    /// TI_H2_AUTO by default.
    pub near_field: i32,
    /// TI_H2_AUTO by default.
    pub simd: i32,
    /// How often the matrix will be applied, or 0 if that is not known.
    pub products: usize,
    /// The mean number of unknowns per leaf, or 0 to let the library choose.
    pub leaf_size: usize,
    /// The caller's threads, in place of the library's. `threads` then gives their number.
    pub parallel_for: ti_h2_parallel_fn,
    pub parallel_context: *mut c_void,
    pub progress: ti_h2_progress_fn,
    pub progress_context: *mut c_void,
    /// Memory to plan in. It is free again once the plan is.
    pub workspace: *mut c_void,
    pub workspace_bytes: usize,
    /// Memory for the matrix that `ti_h2_build` makes.
    pub arena: *mut c_void,
    pub arena_bytes: usize,
    /// TI_H2_ADAPTIVE by default.
    pub accuracy: i32,
    /// From 1 to 15; 4 by default.
    pub degree: i32,
    /// 2 by default.
    pub eta: f64,
    /// The constant of the paper's rule for the maximal level; 2 by default.
    pub c_rk: f64,
    /// By default -1, for that rule.
    pub max_level: i64,
    /// Gauss points per direction for elements apart and in touch; 3 and 5 by default.
    pub regular_order: i32,
    pub singular_order: i32,
    /// Which part to build, of how many; 0 and 1 by default. ti_h2_mpi.h sets these.
    pub part: usize,
    pub parts: usize,
}

/// The product y = alpha op(A) x + beta y. NULL stands for y = A x.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct ti_h2_product {
    pub size: usize,
    /// TI_H2_PLAIN by default.
    pub op: i64,
    /// Real and imaginary part; 1 by default.
    pub alpha: [f64; 2],
    /// By default 0, and then y is not read.
    pub beta: [f64; 2],
    /// The number of right-hand sides; 1 by default.
    pub vectors: usize,
    /// The doubles from one vector to the next; 0 if there are no gaps.
    pub x_stride: usize,
    pub y_stride: usize,
    pub scratch: *mut c_void,
    pub scratch_bytes: usize,
    /// Not 0 to allow single precision, where the matrix's tolerance leaves room for it. The product is then
    /// faster, and within the tolerance; but linear in x only to about 1e-6 of its terms, which no Krylov method gets below.
    pub single: i64,
}

/// An approximate factorisation. It does not need its matrix, and only `ti_h2_factorisation_free` changes it, so
/// threads may share it, each with its own scratch.
pub struct ti_h2_factorisation;

/// How A x = b is solved. NULL stands for the defaults.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct ti_h2_solver {
    pub size: usize,
    /// The relative residual to reach; 1e-6 by default.
    pub tolerance: f64,
    /// 1000 by default.
    pub max_iterations: usize,
    /// The steps of GMRES between restarts; 100 by default.
    pub restart: usize,
    /// TI_H2_AUTO by default.
    pub method: i64,
    /// By default 1; 0 for no preconditioner.
    pub precondition: i32,
    /// By default 0; 1 if x holds a first guess.
    pub guess: i32,
    pub progress: ti_h2_progress_fn,
    pub progress_context: *mut c_void,
    pub scratch: *mut c_void,
    pub scratch_bytes: usize,
    /// The number of right-hand sides, which share their products; 1 by default.
    pub vectors: usize,
    /// The doubles from one vector to the next; 0 if there are no gaps.
    pub b_stride: usize,
    pub x_stride: usize,
    /// Whether to precondition with a factorisation: by default TI_H2_AUTO, once that seems to pay and if memory
    /// allows; TI_H2_NEVER; or TI_H2_ALWAYS.
    pub factorise: i64,
    /// The caller's own in place of that, of this matrix or of one like it; or NULL.
    pub factorisation: *const ti_h2_factorisation,
}

// SAFETY: numbers and nullable pointers only.
unsafe impl Input for ti_h2_space {
    const NAME: &str = "ti_h2_space";
    fn set_defaults(&mut self) {
        (self.dimension, self.index_bytes) = (3, 4);
    }
}

// SAFETY: as above.
unsafe impl Input for ti_h2_problem {
    const NAME: &str = "ti_h2_problem";
    fn set_defaults(&mut self) {
        (self.modulus, self.components, self.sparse_index_bytes) = (1.0, 1, 4);
    }
}

// SAFETY: as above.
unsafe impl Input for ti_h2_term {
    const NAME: &str = "ti_h2_term";
    fn set_defaults(&mut self) {
        (self.modulus, self.components, self.coefficient[0]) = (1.0, 1, 1.0);
    }
}

// SAFETY: as above.
unsafe impl Input for ti_h2_options {
    const NAME: &str = "ti_h2_options";
    fn set_defaults(&mut self) {
        let Fixed { degree, eta, c_rk, regular_order, singular_order, .. } = Fixed::new(4);
        if let Accuracy::Tolerance(tolerance) = Options::default().accuracy {
            self.tolerance = tolerance;
        }
        (self.degree, self.eta, self.c_rk, self.max_level, self.parts) =
            (degree as i32, eta, c_rk, -1, 1);
        (self.regular_order, self.singular_order) = (regular_order as i32, singular_order as i32);
    }
}

// SAFETY: as above.
unsafe impl Input for ti_h2_product {
    const NAME: &str = "ti_h2_product";
    fn set_defaults(&mut self) {
        (self.alpha[0], self.vectors) = (1.0, 1);
    }
}

// SAFETY: as above.
unsafe impl Input for ti_h2_solver {
    const NAME: &str = "ti_h2_solver";
    fn set_defaults(&mut self) {
        let Solver { tolerance, max_iterations, restart, .. } = Solver::default();
        (self.tolerance, self.max_iterations, self.restart, self.precondition) =
            (tolerance, max_iterations, restart, 1);
        self.vectors = 1;
    }
}

unsafe fn init<T: Input>(target: *mut T, size: usize) -> Status {
    // SAFETY: the module's contract; the size is the first field.
    unsafe {
        guard(null_mut(), || {
            write_sized(T::defaults(), target, size, T::NAME)?;
            target.cast::<usize>().write(size);
            Ok(())
        })
    }
}

/// Sets the defaults. `size` is `sizeof *space`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_space_init(space: *mut ti_h2_space, size: usize) -> Status {
    // SAFETY: the module's contract.
    unsafe { init(space, size) }
}

/// Sets the defaults. `size` is `sizeof *problem`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_problem_init(problem: *mut ti_h2_problem, size: usize) -> Status {
    // SAFETY: the module's contract.
    unsafe { init(problem, size) }
}

/// Sets the defaults. `size` is `sizeof *term`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_term_init(term: *mut ti_h2_term, size: usize) -> Status {
    // SAFETY: the module's contract.
    unsafe { init(term, size) }
}

/// Sets the defaults. `size` is `sizeof *options`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_options_init(options: *mut ti_h2_options, size: usize) -> Status {
    // SAFETY: the module's contract.
    unsafe { init(options, size) }
}

/// Sets the defaults. `size` is `sizeof *product`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_product_init(product: *mut ti_h2_product, size: usize) -> Status {
    // SAFETY: the module's contract.
    unsafe { init(product, size) }
}

/// Sets the defaults. `size` is `sizeof *solver`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_solver_init(solver: *mut ti_h2_solver, size: usize) -> Status {
    // SAFETY: the module's contract.
    unsafe { init(solver, size) }
}
