//! The calls that need no handle.

use super::boundary::{
    array_mut, check_pointer, check_size, guard, output, read, ti_h2_error, write_sized,
};
use super::convert::PATHS;
use super::handle::{Given, with_memory};
use super::inputs::ti_h2_space;
use super::outputs::ti_h2_mesh_report;
use crate::error::ensure;
use crate::simd::Isa;
use crate::{
    MeshReport, Simd, Status, check_mesh, check_mesh_bytes, number_edges, number_edges_bytes,
};
use core::ffi::{CStr, c_char, c_int, c_void};

/// What a status means, in a few words. Never NULL.
#[unsafe(no_mangle)]
pub extern "C" fn ti_h2_status_message(status: c_int) -> *const c_char {
    const MESSAGES: [&CStr; Status::Format as usize + 1] = [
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
        c"the matrix is singular",
        c"a file cannot be read or written",
        c"saved data cannot be loaded",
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
            let found = with_memory(
                Given { start: workspace, bytes: workspace_bytes },
                check_mesh_bytes(&mesh),
                |memory| check_mesh(&mesh, flags, memory),
            )?;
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

/// Numbers the edges between two triangles of a space's mesh, as TI_H2_EDGES takes them. `edges` has room for
/// six indices per face, of the faces' size and base, and `count` gets the number of edges. Each pair of
/// vertices and of faces ascends. Vertices with equal coordinates count as one, and the rim has no edges. An
/// edge of more than two faces is an error. With too little workspace, the error tells how much it takes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ti_h2_number_edges(
    space: *const ti_h2_space,
    edges: *mut c_void,
    count: *mut usize,
    workspace: *mut c_void,
    workspace_bytes: usize,
    error: *mut ti_h2_error,
) -> Status {
    // SAFETY: the module's contract.
    unsafe {
        guard(error, || {
            let (space, count) = (read(space, "space")?, output(count, "count")?);
            let (mesh, len) = (space.mesh("space")?, space.count.saturating_mul(6));
            let (narrow, wide) = if space.index_bytes == 4 { (len, 0) } else { (0, len) };
            ensure!(
                narrow == 0 || space.count < i32::MAX as usize,
                Overflow,
                "the faces' numbers need 8 bytes"
            );
            let (narrow, wide) = (
                array_mut(edges.cast::<i32>(), narrow, "edges")?,
                array_mut(edges.cast::<i64>(), wide, "edges")?,
            );
            let (given, mut filled) = (Given { start: workspace, bytes: workspace_bytes }, 0);
            with_memory(given, number_edges_bytes(&mesh), |memory| {
                number_edges(&mesh, memory, &mut |edge| {
                    for index in edge.map(|index| index as i64 + i64::from(space.index_base)) {
                        narrow.get_mut(filled).into_iter().for_each(|slot| *slot = index as i32);
                        wide.get_mut(filled).into_iter().for_each(|slot| *slot = index);
                        filled += 1;
                    }
                })
            })?;
            count.write(filled / 4);
            Ok(())
        })
    }
}
