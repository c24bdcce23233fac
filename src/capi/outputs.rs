//! The structs that the library fills in, and the calls that need no handle.

use super::boundary::{array_mut, check_pointer, check_size, guard, read, write_sized};
use super::convert::PATHS;
use super::handle::with_memory;
use super::inputs::ti_h2_space;
use crate::error::Result;
use crate::simd::Isa;
use crate::{Matrix, MeshReport, Simd, Stats, Status, check_mesh, check_mesh_bytes};
use core::ffi::{CStr, c_char, c_int, c_void};

/// The outcome of a call.
#[repr(C)]
pub struct ti_h2_error {
    /// With TI_H2_SHORT_ARENA, the size to call again with.
    pub bytes_needed: usize,
    pub status: Status,
    /// The cause, ended by a zero.
    pub message: [c_char; 240],
}

/// Sizes and counts. Counts are for the whole matrix, even where half is stored.
#[repr(C)]
pub struct ti_h2_stats {
    /// In unknowns.
    pub rows: usize,
    pub columns: usize,
    /// The doubles per unknown in a vector.
    pub doubles: usize,
    /// 1 if its numbers are complex.
    pub is_complex: usize,
    /// Exactly what the arena must hold.
    pub matrix_bytes: usize,
    /// The scratch for a product with one vector.
    pub scratch_bytes: usize,
    /// The scratch for `ti_h2_estimate_error` and `ti_h2_diagonal`.
    pub inspection_bytes: usize,
    /// The main parts of `matrix_bytes`.
    pub leaf_bytes: usize,
    pub transfer_bytes: usize,
    pub near_bytes: usize,
    pub coupling_bytes: usize,
    pub max_level: usize,
    /// The highest degree and the most basis functions on any level.
    pub degree: usize,
    pub rank: usize,
    pub near_entries: usize,
    pub far_blocks: usize,
    pub distinct_couplings: usize,
    /// Of a product with one vector, recomputed entries aside.
    pub flops: usize,
}

/// How a solve went.
#[repr(C)]
pub struct ti_h2_convergence {
    pub iterations: usize,
    /// |b - A x| / |b|
    pub residual: f64,
}

/// What `ti_h2_check_mesh` found. Vertices with equal coordinates count as one.
#[repr(C)]
pub struct ti_h2_mesh_report {
    /// Faces without area, and faces that repeat an earlier one. The rest leaves them out.
    pub zero_area: usize,
    pub duplicates: usize,
    /// Edges of one face, of more than two, and of two that disagree on the orientation.
    pub open_edges: usize,
    pub nonmanifold_edges: usize,
    pub misoriented_edges: usize,
    /// Connected parts, and those among them that have no consistent orientation.
    pub components: usize,
    pub unorientable: usize,
    /// Faces to turn over so that each part is consistent and, if closed, faces outward.
    pub flipped: usize,
    pub area: f64,
    /// What the closed parts enclose, once oriented.
    pub volume: f64,
}

impl ti_h2_stats {
    /// `header` is what the handle adds to the matrix.
    pub(super) fn new(matrix: &Matrix, workers: usize, header: usize) -> Result<Self> {
        let Stats {
            max_level,
            degree,
            rank,
            near_entries,
            far_blocks,
            distinct_couplings,
            flops,
            bytes,
        } = matrix.stats();
        Ok(Self {
            rows: matrix.shape()[0],
            columns: matrix.shape()[1],
            doubles: matrix.doubles(),
            is_complex: matrix.is_complex().into(),
            matrix_bytes: header + bytes.total,
            scratch_bytes: matrix.scratch_bytes(1, workers)?,
            inspection_bytes: matrix.inspection_bytes(workers)?,
            leaf_bytes: bytes.leaf,
            transfer_bytes: bytes.transfer,
            near_bytes: bytes.near,
            coupling_bytes: bytes.coupling,
            max_level,
            degree,
            rank,
            near_entries,
            far_blocks,
            distinct_couplings,
            flops,
        })
    }
}

/// What a status means, in a few words. Never NULL.
#[unsafe(no_mangle)]
pub extern "C" fn ti_h2_status_message(status: c_int) -> *const c_char {
    const MESSAGES: [&CStr; Status::Communication as usize + 1] = [
        c"success",
        c"a required pointer is NULL",
        c"an argument is out of range",
        c"a number is not finite",
        c"an index is out of range",
        c"a size overflows",
        c"an arena or scratch buffer is too small",
        c"a buffer or array is misaligned",
        c"a struct has an unknown size",
        c"the system refused memory or threads",
        c"not supported by this build or processor",
        c"the tolerance cannot be reached",
        c"the solver did not converge",
        c"a callback failed",
        c"cancelled by the progress callback",
        c"the kernel lacks a property that it must have",
        c"a fault in the library",
        c"an MPI call failed",
    ];
    MESSAGES.get(status as usize).unwrap_or(&c"unknown status").as_ptr()
}

/// The path through the vector kernels that TI_H2_AUTO takes on this processor.
#[unsafe(no_mangle)]
pub extern "C" fn ti_h2_best_simd() -> i32 {
    let best = Isa::new(Simd::Auto).map_or(Simd::Portable, Isa::path);
    PATHS.iter().find(|path| path.1 == best).map_or(0, |path| path.0)
}

/// Checks the mesh of a space. `size` is `sizeof *report`. `flags`, unless NULL, gets a face's
/// flags for each face. With too little workspace, the error tells how much it takes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_check_mesh(
    space: *const ti_h2_space,
    report: *mut ti_h2_mesh_report,
    size: usize,
    flags: *mut u8,
    workspace: *mut c_void,
    workspace_bytes: usize,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            let space = read(space, "space")?;
            check_pointer(report, "report")?;
            check_size::<ti_h2_mesh_report>(size, "report")?;
            let (mesh, flags) = (
                space.mesh("space")?,
                (!flags.is_null()).then(|| array_mut(flags, space.count, "flags")).transpose()?,
            );
            let found =
                with_memory((workspace, workspace_bytes), check_mesh_bytes(&mesh), |memory| {
                    check_mesh(&mesh, flags, memory)
                })?;
            let MeshReport {
                zero_area,
                duplicates,
                open_edges,
                nonmanifold_edges,
                misoriented_edges,
                components,
                unorientable,
                flipped,
                area,
                volume,
            } = found;
            let found = ti_h2_mesh_report {
                zero_area,
                duplicates,
                open_edges,
                nonmanifold_edges,
                misoriented_edges,
                components,
                unorientable,
                flipped,
                area,
                volume,
            };
            write_sized(found, report, size, "report")
        })
    }
}
