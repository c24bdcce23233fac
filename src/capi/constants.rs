//! The constants of the C interface. Their numbers never change.

/// The alignment, in bytes, of memory that the caller supplies.
pub const TI_H2_ALIGNMENT: i32 = 64;

/// `kind`: an unknown per point.
pub const TI_H2_POINTS: i32 = 0;
/// `kind`: any basis, as weighted points per unknown.
pub const TI_H2_QUADRATURE: i32 = 1;
/// `kind`: an unknown per face, the integral over it.
pub const TI_H2_P0: i32 = 2;
/// `kind`: an unknown per vertex, the integral with its hat function, linear on triangles.
pub const TI_H2_P1: i32 = 3;
/// `kind`: as P1, but bilinear on quadrilaterals. Needs a callback for entries.
pub const TI_H2_Q1: i32 = 4;
/// `kind`: collocation at the faces' centroids.
pub const TI_H2_CENTROIDS: i32 = 5;
/// `kind`: collocation at the vertices.
pub const TI_H2_NODES: i32 = 6;
/// `kind`: for the rows of Helmholtz or Maxwell, the far-field pattern in the points' directions.
pub const TI_H2_DIRECTIONS: i32 = 7;
/// `kind`: for Maxwell, an unknown per edge of `edges`, whose function has a normal component of 1 across it.
pub const TI_H2_EDGES: i32 = 8;

/// `trace`: the kernel's value.
pub const TI_H2_VALUE: i32 = 0;
/// `trace`: its normal derivative, or its traction.
pub const TI_H2_NORMAL: i32 = 1;
/// `trace`: one or the other per unknown, as `traces` says.
pub const TI_H2_MIXED: i32 = 2;
/// `trace`: the normal derivative plus `factor` times the value, for Helmholtz.
pub const TI_H2_COMBINED: i32 = 3;
/// `trace`: for points, the gradient: an unknown per point and axis.
pub const TI_H2_GRADIENT: i32 = 4;
/// `trace`: for Helmholtz, the value and the normal derivative, each times its number in `factors`.
pub const TI_H2_FACTORS: i32 = 5;
/// `trace`: for points as the rows of Kelvin or Stokes, the six stresses xx, yy, zz, yz, xz and xy.
pub const TI_H2_STRESS: i32 = 6;
/// `trace`: likewise the pressure.
pub const TI_H2_PRESSURE: i32 = 7;
/// `trace`: for Maxwell, the electric field; on the columns, a current. Points and directions without normals
/// are each an unknown per axis. For edges, TI_H2_VALUE means the same.
pub const TI_H2_ELECTRIC: i32 = 8;
/// `trace`: likewise the magnetic field, times the wave impedance. For edges, TI_H2_NORMAL is n x H, and
/// TI_H2_COMBINED is that plus `factor` times E.
pub const TI_H2_MAGNETIC: i32 = 9;

/// `kernel`: 1/(4 pi r), or -ln(r)/(2 pi) in two dimensions.
pub const TI_H2_LAPLACE: i32 = 0;
/// `kernel`: exp(ikr)/(4 pi r), or (i/4) H0(kr). Complex.
pub const TI_H2_HELMHOLTZ: i32 = 1;
/// `kernel`: exp(-kr)/(4 pi r).
pub const TI_H2_YUKAWA: i32 = 2;
/// `kernel`: elasticity, in 3 x 3 blocks.
pub const TI_H2_KELVIN: i32 = 3;
/// `kernel`: the Stokeslet, in 3 x 3 blocks.
pub const TI_H2_STOKES: i32 = 4;
/// `kernel`: the caller's `kernel_function`.
pub const TI_H2_CUSTOM: i32 = 5;
/// `kernel`: the electromagnetic field of currents. Complex.
pub const TI_H2_MAXWELL: i32 = 6;

/// `near_field`, `simd` and a solver's `method`: the library chooses.
pub const TI_H2_AUTO: i32 = 0;

/// `accuracy`: from `tolerance`.
pub const TI_H2_ADAPTIVE: i32 = 0;
/// `accuracy`: the paper's method, from `degree` and the fields after it.
pub const TI_H2_FIXED: i32 = 1;

/// `near_field`: computed in the build.
pub const TI_H2_STORED: i32 = 1;
/// `near_field`: computed again in each product.
pub const TI_H2_RECOMPUTED: i32 = 2;

/// `simd`: plain code.
pub const TI_H2_PORTABLE: i32 = 1;
/// `simd`: AVX2 with FMA.
pub const TI_H2_AVX2: i32 = 2;
/// `simd`: AVX-512F.
pub const TI_H2_AVX512: i32 = 3;
/// `simd`: NEON, on 64-bit Arm.
pub const TI_H2_NEON: i32 = 4;

/// `op`: A.
pub const TI_H2_PLAIN: i32 = 0;
/// `op`: its transpose.
pub const TI_H2_TRANSPOSED: i32 = 1;
/// `op`: its conjugate transpose.
pub const TI_H2_ADJOINT: i32 = 2;

/// `method`: conjugate gradients.
pub const TI_H2_CG: i32 = 1;
/// `method`: restarted GMRES.
pub const TI_H2_GMRES: i32 = 2;

/// `factorise`: keep to the cheap preconditioner.
pub const TI_H2_NEVER: i32 = 1;
/// `factorise`: from the start.
pub const TI_H2_ALWAYS: i32 = 2;

/// A face's flag: it has no area.
pub const TI_H2_ZERO_AREA: i32 = 1;
/// A face's flag: it repeats an earlier one.
pub const TI_H2_DUPLICATE: i32 = 2;
/// A face's flag: it should be turned over.
pub const TI_H2_FLIPPED: i32 = 4;

/// `step`: read x, and compute this part's share of its coefficients.
pub const TI_H2_BEGIN: i32 = 0;
/// `step`: apply the near field.
pub const TI_H2_NEAR: i32 = 1;
/// `step`: apply the far field, and write y.
pub const TI_H2_FINISH: i32 = 2;

const _: () = assert!(
    TI_H2_ALIGNMENT as usize == crate::ALIGNMENT
        && TI_H2_ZERO_AREA as u8 == crate::MeshReport::ZERO_AREA
        && TI_H2_DUPLICATE as u8 == crate::MeshReport::DUPLICATE
        && TI_H2_FLIPPED as u8 == crate::MeshReport::FLIPPED
);
