//! From the caller's structs to the library's.

use super::boundary::{array, choose};
use super::constants::*;
use super::inputs::{ti_h2_options, ti_h2_product, ti_h2_solver, ti_h2_space};
use crate::error::{Result, ensure, error};
use crate::{
    Accuracy, Coordinates, Factorise, Fixed, Indices, Mesh, Method, NearField, Op, Options,
    Product, Simd, Solver, Space, Trace,
};
use core::ffi::c_void;
use core::fmt::Arguments;

/// The length of an array whose last item lies `steps` × `strides` from its first.
fn span(counts: &[usize], strides: &[usize]) -> usize {
    let last = counts
        .iter()
        .zip(strides)
        .map(|(count, stride)| count.saturating_sub(1).saturating_mul(*stride));
    if counts.contains(&0) { 0 } else { last.fold(1, usize::saturating_add) }
}

pub(super) unsafe fn indices<'a>(
    pointer: *const c_void,
    len: usize,
    [bytes, base]: [i32; 2],
    name: Arguments,
) -> Result<Indices<'a>> {
    // SAFETY: the module's contract.
    let indices: Indices = unsafe {
        match bytes {
            4 => array(pointer.cast::<i32>(), len, name)?.into(),
            8 => array(pointer.cast::<i64>(), len, name)?.into(),
            _ => {
                return Err(error!(
                    InvalidArgument,
                    "{name} are said to have {bytes} bytes each, not 4 or 8"
                ));
            }
        }
    };
    choose(&[(0, indices), (1, indices.one_based())], base, format_args!("the base of {name}"))
}

impl ti_h2_space {
    unsafe fn coordinates<'a>(
        &self,
        mut axes: [*const f64; 3],
        stride: usize,
        name: Arguments,
    ) -> Result<Coordinates<'a>> {
        let (dimension, count, interleaved) = (self.dimension, self.point_count, axes[1].is_null());
        let least = if interleaved { dimension } else { 1 };
        ensure!(
            stride == 0 || stride >= least,
            InvalidArgument,
            "{name}x has a stride of {stride}, but {dimension} coordinates per point"
        );
        if interleaved {
            axes = [0, 1, 2].map(|a| axes[0].wrapping_add(a));
        }
        let (stride, mut slices) = (stride.max(least), [&[][..]; 3]);
        for a in 0..dimension {
            // SAFETY: the module's contract.
            slices[a] = unsafe {
                array(
                    axes[a],
                    span(&[count], &[stride]),
                    format_args!("{name}{}", ["x", "y", "z"][a]),
                )?
            };
        }
        Ok(if dimension == 2 {
            Coordinates::strided([slices[0], slices[1]], stride, count)
        } else {
            Coordinates::strided(slices, stride, count)
        })
    }

    unsafe fn points<'a>(&self, name: &str) -> Result<Coordinates<'a>> {
        ensure!(
            self.dimension == 2 || self.dimension == 3,
            InvalidArgument,
            "{name}.dimension is {}, not 2 or 3",
            self.dimension
        );
        // SAFETY: the module's contract.
        unsafe {
            self.coordinates([self.x, self.y, self.z], self.point_stride, format_args!("{name}."))
        }
    }

    pub(super) unsafe fn mesh<'a>(&self, name: &str) -> Result<Mesh<'a>> {
        let shape = [self.count, if self.corners == 0 { self.dimension } else { self.corners }];
        let packed = if self.corner_stride > 1 { 1 } else { shape[1] };
        let strides = [
            if self.face_stride == 0 { packed } else { self.face_stride },
            self.corner_stride.max(1),
        ];
        let format = [self.index_bytes, self.index_base];
        // SAFETY: the module's contract.
        unsafe {
            let vertices = self.points(name)?;
            Ok(Mesh::strided(
                vertices,
                indices(
                    self.indices,
                    span(&shape, &strides),
                    format,
                    format_args!("{name}.indices"),
                )?,
                shape,
                strides,
            ))
        }
    }

    pub(super) unsafe fn convert<'a>(&self, name: &str) -> Result<Space<'a>> {
        // SAFETY: the module's contract.
        unsafe {
            let mut space = match self.kind {
                TI_H2_POINTS => Space::points(self.points(name)?),
                TI_H2_DIRECTIONS => Space::directions(self.points(name)?),
                TI_H2_EDGES => {
                    let (len, format) =
                        (self.edge_count.saturating_mul(4), [self.index_bytes, self.index_base]);
                    Space::edges(
                        self.mesh(name)?,
                        indices(self.edges, len, format, format_args!("{name}.edges"))?,
                    )
                }
                TI_H2_QUADRATURE => {
                    let (len, format) =
                        (self.count.saturating_add(1), [self.index_bytes, self.index_base]);
                    let starts = indices(
                        self.indices,
                        if self.count == 0 { 0 } else { len },
                        format,
                        format_args!("{name}.indices"),
                    )?;
                    Space::quadrature(
                        self.points(name)?,
                        array(self.weights, self.point_count, format_args!("{name}.weights"))?,
                        starts,
                    )
                }
                kind => {
                    let kinds: [(_, fn(_) -> _); 5] = [
                        (TI_H2_P0, Space::p0),
                        (TI_H2_P1, Space::p1),
                        (TI_H2_Q1, Space::q1),
                        (TI_H2_CENTROIDS, Space::centroids),
                        (TI_H2_NODES, Space::nodes),
                    ];
                    choose(&kinds, kind, format_args!("{name}.kind"))?(self.mesh(name)?)
                }
            };
            let [flags, factors] = [TI_H2_MIXED, TI_H2_FACTORS]
                .map(|trace| if self.trace == trace { space.unknowns() } else { 0 });
            let traces = [
                (TI_H2_VALUE, Trace::Value),
                (TI_H2_NORMAL, Trace::Normal),
                (
                    TI_H2_MIXED,
                    Trace::Mixed(array(self.traces, flags, format_args!("{name}.traces"))?),
                ),
                (TI_H2_COMBINED, Trace::Combined(self.factor)),
                (TI_H2_GRADIENT, Trace::Gradient),
                (TI_H2_ELECTRIC, Trace::Electric),
                (TI_H2_MAGNETIC, Trace::Magnetic),
                (TI_H2_STRESS, Trace::Stress),
                (TI_H2_PRESSURE, Trace::Pressure),
                (
                    TI_H2_FACTORS,
                    Trace::Factors(array(
                        self.factors.cast(),
                        factors,
                        format_args!("{name}.factors"),
                    )?),
                ),
            ];
            space = space.trace(choose(&traces, self.trace, format_args!("{name}.trace"))?);
            if !self.normal_x.is_null() || (self.point_count == 0 && space.mesh().is_none()) {
                let axes = [self.normal_x, self.normal_y, self.normal_z];
                space = space.normals(self.coordinates(
                    axes,
                    self.normal_stride,
                    format_args!("{name}.normal_"),
                )?);
            }
            if !self.scale.is_null() {
                space =
                    space.scale(array(self.scale, space.unknowns(), format_args!("{name}.scale"))?);
            }
            Ok(space)
        }
    }
}

pub(super) const PATHS: [(i32, Simd); 5] = [
    (TI_H2_AUTO, Simd::Auto),
    (TI_H2_PORTABLE, Simd::Portable),
    (TI_H2_AVX2, Simd::Avx2),
    (TI_H2_AVX512, Simd::Avx512),
    (TI_H2_NEON, Simd::Neon),
];
pub(super) const OPS: [(i32, Op); 3] =
    [(TI_H2_PLAIN, Op::Plain), (TI_H2_TRANSPOSED, Op::Transposed), (TI_H2_ADJOINT, Op::Adjoint)];

impl ti_h2_options {
    pub(super) fn path(&self) -> Result<Simd> {
        choose(&PATHS, self.simd, "options.simd")
    }

    pub(super) fn convert(&self) -> Result<Options> {
        let counts = [
            (self.degree, "degree"),
            (self.regular_order, "regular_order"),
            (self.singular_order, "singular_order"),
        ];
        for (count, name) in counts {
            ensure!(count >= 0, InvalidArgument, "options.{name} is {count}");
        }
        ensure!(self.max_level >= -1, InvalidArgument, "options.max_level is {}", self.max_level);
        let [degree, regular_order, singular_order] = counts.map(|(count, _)| count as usize);
        let fixed = Fixed {
            degree,
            eta: self.eta,
            max_level: self.max_level.try_into().ok(),
            c_rk: self.c_rk,
            regular_order,
            singular_order,
        };
        let accuracies = [
            (TI_H2_ADAPTIVE, Accuracy::Tolerance(self.tolerance)),
            (TI_H2_FIXED, Accuracy::Fixed(fixed)),
        ];
        let near_fields = [
            (TI_H2_AUTO, NearField::Auto),
            (TI_H2_STORED, NearField::Stored),
            (TI_H2_RECOMPUTED, NearField::Recomputed),
        ];
        Ok(Options {
            accuracy: choose(&accuracies, self.accuracy, "options.accuracy")?,
            near_field: choose(&near_fields, self.near_field, "options.near_field")?,
            products: self.products,
            leaf_size: self.leaf_size,
            simd: self.path()?,
            part: self.part,
            parts: self.parts,
            ..Options::default()
        })
    }
}

impl ti_h2_product {
    pub(super) fn convert(&self) -> Result<Product> {
        let Self { alpha, beta, vectors, .. } = *self;
        Ok(Product {
            op: choose(&OPS, self.op, "product.op")?,
            alpha,
            beta,
            vectors,
            strides: [self.x_stride, self.y_stride],
            single: self.single != 0,
        })
    }
}

impl ti_h2_solver {
    pub(super) fn convert<'a>(&self) -> Result<Solver<'a>> {
        let Self { tolerance, max_iterations, restart, .. } = *self;
        let method = choose(
            &[(TI_H2_AUTO, Method::Auto), (TI_H2_CG, Method::Cg), (TI_H2_GMRES, Method::Gmres)],
            self.method,
            "solver.method",
        )?;
        Ok(Solver {
            method,
            tolerance,
            max_iterations,
            restart,
            precondition: self.precondition != 0,
            guess: self.guess != 0,
            progress: None,
            vectors: self.vectors,
            strides: [self.b_stride, self.x_stride],
            factorise: choose(
                &[
                    (TI_H2_AUTO, Factorise::Auto),
                    (TI_H2_NEVER, Factorise::Never),
                    (TI_H2_ALWAYS, Factorise::Always),
                ],
                self.factorise,
                "solver.factorise",
            )?,
            factorisation: None,
        })
    }
}
