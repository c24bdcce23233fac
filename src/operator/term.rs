//! A term of a matrix that is a sum.

use super::{Kernel, NearEntries};
use crate::bem::{LARGEST, Reflection, check_numbers};
use crate::error::{Result, ensure};
use crate::linalg::{Point, Side, Sides};

/// A number or a small matrix for each unknown of one side.
#[derive(Clone, Copy, Debug)]
pub struct Factors<'a> {
    /// For each unknown in turn. A matrix has a row for each component of the unknown, and in each a number
    /// for each component of the kernel on that side.
    pub values: &'a [f64],
    /// The rows of a matrix, up to 6; or 0 for a single number, which multiplies all components.
    pub components: usize,
    /// Whether numbers have a real and an imaginary part. The whole matrix is then complex.
    pub complex: bool,
}

/// The matrix with the entries c F_i (λ_i λ_j g(x - Ry)) G_jᵀ, for the functionals λ of a
/// [`crate::Problem`]'s rows and columns.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Term<'a, 'k> {
    /// g
    pub kernel: Kernel<'k>,
    /// The caller's routine for this term's near entries, without its factors and its coefficient.
    pub near: Option<&'k dyn NearEntries>,
    /// c, as real and imaginary part; by default 1.
    pub coefficient: [f64; 2],
    /// R is the reflection in the plane `normal · x = offset`, and by default, with a normal of 0, the
    /// identity. It also mirrors the columns' normals, and the kernel's columns if they are as many as the
    /// axes.
    pub normal: [f64; 3],
    /// See `normal`.
    pub offset: f64,
    /// F
    pub row_factors: Option<Factors<'a>>,
    /// G
    pub column_factors: Option<Factors<'a>>,
}

/// Checks a plane. `name` is for messages.
pub(super) fn check_plane(
    normal: [f64; 3],
    offset: f64,
    dimension: usize,
    name: core::fmt::Arguments,
) -> Result<()> {
    let ([a, b, c], length) = (normal, Point(normal).norm());
    check_numbers(&[a, b, c, offset], 4, name)?;
    let sound = (1.0 / LARGEST..LARGEST).contains(&length) && (dimension == 3 || c == 0.0);
    ensure!(
        sound && (offset / length).abs() <= LARGEST,
        InvalidArgument,
        "{name} is not a plane of this space"
    );
    Ok(())
}

impl<'a, 'k> Term<'a, 'k> {
    /// The kernel as it is.
    pub fn new(kernel: Kernel<'k>) -> Self {
        Self {
            kernel,
            near: None,
            coefficient: [1.0, 0.0],
            normal: [0.0; 3],
            offset: 0.0,
            row_factors: None,
            column_factors: None,
        }
    }

    /// Sets the plane in which the columns are reflected.
    pub fn reflected(self, normal: [f64; 3], offset: f64) -> Self {
        Self { normal, offset, ..self }
    }

    pub(super) fn factors(&self) -> Sides<Option<Factors<'a>>> {
        Sides::new(self.row_factors, self.column_factors)
    }

    pub(super) fn reflection(&self) -> Option<Reflection> {
        (self.normal != [0.0; 3]).then(|| Reflection::new(self.normal, self.offset))
    }

    pub(super) fn is_complex(&self) -> bool {
        self.kernel.traits().complex || self.factors().into_iter().flatten().any(|f| f.complex)
    }

    /// The components of the unknowns, given those of the `kernel`.
    pub(super) fn components(&self, kernel: Sides<usize>) -> Sides<usize> {
        let given = |side: Side| self.factors()[side].map(|f| f.components).filter(|&n| n > 0);
        Sides::from_fn(|side| given(side).unwrap_or(kernel[side]))
    }

    /// Checks all but the kernel, for term `number` of a sum. The kernel has so many `components`.
    pub(super) fn check(
        &self,
        number: usize,
        dimension: usize,
        unknowns: Sides<usize>,
        components: Sides<usize>,
    ) -> Result<()> {
        check_numbers(&self.coefficient, 2, format_args!("the coefficient of term {number}"))?;
        if self.normal != [0.0; 3] {
            check_plane(
                self.normal,
                self.offset,
                dimension,
                format_args!("the reflection of term {number}"),
            )?;
        }
        for (side, name) in Side::BOTH.into_iter().zip(["row_factors", "column_factors"]) {
            let Some(factors) = self.factors()[side] else { continue };
            let count = factors.components;
            ensure!(
                count <= 6,
                InvalidArgument,
                "the {name} of term {number} have {count} components, over 6"
            );
            let len = unknowns[side] * factors.doubles(components[side]);
            check_numbers(factors.values, len, format_args!("the {name} of term {number}"))?;
        }
        Ok(())
    }
}

impl Factors<'_> {
    /// The doubles of one, for a kernel with so many `components` on its side.
    pub(crate) fn doubles(&self, components: usize) -> usize {
        self.components
            .saturating_mul(components)
            .max(1)
            .saturating_mul(1 + usize::from(self.complex))
    }
}
