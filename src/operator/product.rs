//! What a product computes.

use crate::error::{Error, Result, ensure};
use crate::linalg::{Complex, Side, Sides};

/// Vectors per pass over a matrix. More no longer fit the caches.
pub(crate) const BATCH: usize = 16;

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
    /// Whether it may compute in single precision, where the matrix's tolerance leaves room for that. It is then
    /// faster, and within the tolerance; but linear in x only to about 1e-6 of its terms, which no Krylov method gets below.
    pub single: bool,
}

impl Default for Product {
    fn default() -> Self {
        Self {
            op: Op::Plain,
            alpha: [1.0, 0.0],
            beta: [0.0; 2],
            vectors: 1,
            strides: [0; 2],
            single: false,
        }
    }
}

impl Product {
    /// Itself with its strides filled in, and the doubles that x and y span; for a matrix whose vectors have these
    /// `lens`, and which is `complex` or not.
    pub(crate) fn spans(&self, lens: Sides<usize>, complex: bool) -> Result<(Self, [usize; 2])> {
        self.named_spans(lens, complex, ["x", "y"])
    }

    /// Likewise, where messages have other `names` for them.
    pub(crate) fn named_spans(
        &self,
        lens: Sides<usize>,
        complex: bool,
        names: [&str; 2],
    ) -> Result<(Self, [usize; 2])> {
        let (mut product, mut spans) = (*self, [0; 2]);
        let factors = product.alpha.into_iter().chain(product.beta);
        ensure!(factors.clone().all(f64::is_finite), NotFinite, "alpha or beta is not finite");
        let real = product.alpha[1] == 0.0 && product.beta[1] == 0.0;
        ensure!(
            real || complex,
            InvalidArgument,
            "alpha or beta is complex, but the matrix is real"
        );
        for (k, name) in names.into_iter().enumerate() {
            let (len, stride) = (lens[product.op.input().flipped(k == 1)], &mut product.strides[k]);
            *stride = if *stride == 0 { len } else { *stride };
            ensure!(
                *stride >= len,
                InvalidArgument,
                "the vectors of {name} are {stride} doubles apart, but {len} long"
            );
            spans[k] = product
                .vectors
                .checked_sub(1)
                .map_or(0, |more| more.saturating_mul(*stride).saturating_add(len));
            ensure!(spans[k] <= isize::MAX as usize / 8, Overflow, "the size of {name} overflows");
        }
        Ok((product, spans))
    }

    /// Checks the `lens` of x and y against their `spans`. Returns how many vectors at a time fit the `scratch`, if they
    /// take so many `bytes`.
    pub(crate) fn batch(
        &self,
        spans: [usize; 2],
        lens: [usize; 2],
        scratch: usize,
        bytes: impl Fn(usize) -> Result<usize>,
    ) -> Result<usize> {
        for ((len, span), name) in lens.into_iter().zip(spans).zip(["x", "y"]) {
            ensure!(len >= span, InvalidArgument, "{name} has {len} doubles, but needs {span}");
        }
        for batch in (1..=self.vectors.clamp(1, BATCH)).rev() {
            if bytes(batch)? <= scratch {
                return Ok(batch);
            }
        }
        Err(Error::short("the scratch", scratch, bytes(1)?))
    }
}

impl Op {
    /// What becomes of a number of the matrix.
    pub(crate) fn of(self, number: Complex) -> Complex {
        if self == Self::Adjoint { number.conj() } else { number }
    }

    /// The side that x belongs to.
    pub(super) fn input(self) -> Side {
        if self == Self::Plain { Side::Columns } else { Side::Rows }
    }
}
