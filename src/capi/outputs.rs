//! The structs that the library fills in.

use crate::error::Result;
use crate::{Matrix, Stats};

/// Sizes and counts. Counts are for the whole matrix, even where half is stored.
#[repr(C)]
pub struct ti_h2_stats {
    /// In unknowns.
    pub rows: usize,
    pub columns: usize,
    /// The doubles per unknown in a vector of the rows.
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
    /// Edges whose two faces disagree on the side of the normal, in meshes whose normals are used.
    /// Unless this is 0, turn the faces that `ti_h2_check_mesh` flags.
    pub misoriented_edges: usize,
    /// The doubles per unknown in a vector of the columns.
    pub column_doubles: usize,
}

/// How a solve went.
#[repr(C)]
pub struct ti_h2_convergence {
    pub iterations: usize,
    /// |b - A x| / |b|
    pub residual: f64,
}

/// What is known of a factorisation F.
#[repr(C)]
pub struct ti_h2_factor_stats {
    /// What it keeps, from the start of its arena.
    pub bytes: usize,
    /// For `ti_h2_apply_inverse` with one vector. So many times that suffices for so many.
    pub scratch_bytes: usize,
    /// An estimate of |x - F^-1 A x| / |x| for the worst x. An iteration gains about this factor.
    pub error: f64,
    /// ln |det F|, and the determinant's argument from -pi to pi.
    pub log_determinant: [f64; 2],
    /// The numbers in a vector, counting each component of an unknown.
    pub rows: usize,
    /// 1 if they are complex.
    pub is_complex: usize,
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
            misoriented_edges,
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
            misoriented_edges,
            column_doubles: matrix.column_doubles(),
        })
    }
}
