//! What a product computes.

use crate::linalg::{Complex, Side};

/// Which form of the matrix a product takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Op {
    /// A
    #[default]
    Plain,
    /// Aᵀ
    Transposed,
    /// The conjugate of Aᵀ.
    Adjoint,
}

/// The product y = α op(A) x + β y. By default, y = A x for one vector.
///
/// A vector is an array of doubles in the caller's numbering. An unknown's components are
/// adjacent, and a complex number is its real part followed by its imaginary part.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Product {
    /// The form of the matrix.
    pub op: Op,
    /// Real and imaginary part.
    pub alpha: [f64; 2],
    /// Likewise. If it is 0, y is not read.
    pub beta: [f64; 2],
    /// The number of vectors in x and in y.
    pub vectors: usize,
    /// The doubles from the start of one vector to the next, in x and in y; 0 if they are packed.
    pub strides: [usize; 2],
}

impl Default for Product {
    fn default() -> Self {
        Self { op: Op::Plain, alpha: [1.0, 0.0], beta: [0.0; 2], vectors: 1, strides: [0; 2] }
    }
}

impl Op {
    /// What becomes of a number of the matrix.
    pub(super) fn of(self, number: Complex) -> Complex {
        if self == Self::Adjoint { number.conj() } else { number }
    }

    /// The side that x belongs to.
    pub(super) fn input(self) -> Side {
        if self == Self::Plain { Side::Columns } else { Side::Rows }
    }
}
