//! The vectors that a matrix multiplies. They are named by where they start in an array, so blocks
//! that share a matrix multiply as one matrix-matrix product without being copied together.

/// Where each of several vectors starts in an array.
#[derive(Clone, Copy)]
pub(crate) enum Starts<'a> {
    Strided { count: usize, stride: usize },
    Listed(&'a [usize]),
}

impl Starts<'_> {
    /// One vector, at the start.
    const ONE: Self = Self::Strided { count: 1, stride: 0 };

    #[inline(always)]
    pub fn count(&self) -> usize {
        match *self {
            Self::Strided { count, .. } => count,
            Self::Listed(list) => list.len(),
        }
    }

    #[inline(always)]
    pub fn at(&self, j: usize) -> usize {
        match *self {
            Self::Strided { stride, .. } => j * stride,
            Self::Listed(list) => list[j],
        }
    }
}

/// Vectors to read. The numbers of each are `step` apart.
#[derive(Clone, Copy)]
pub(crate) struct Inputs<'a> {
    pub data: &'a [f64],
    pub starts: Starts<'a>,
    pub step: usize,
}

/// Vectors to add to.
pub(crate) struct Outputs<'a> {
    pub data: &'a mut [f64],
    pub starts: Starts<'a>,
}

/// One vector to read, and one to add its product to.
#[derive(Default)]
pub(crate) struct Flow<'a> {
    pub from: &'a [f64],
    pub to: &'a mut [f64],
}

impl<'a> Inputs<'a> {
    #[inline(always)]
    pub fn new(data: &'a [f64], starts: Starts<'a>) -> Self {
        Self { data, starts, step: 1 }
    }

    #[inline(always)]
    pub fn one(vector: &'a [f64]) -> Self {
        Self::new(vector, Starts::ONE)
    }

    /// The `count` columns of a matrix whose rows are `len` apart.
    pub fn columns(data: &'a [f64], count: usize, len: usize) -> Self {
        Self { data, starts: Starts::Strided { count, stride: 1 }, step: len }
    }
}

impl<'a> Outputs<'a> {
    #[inline(always)]
    pub fn new(data: &'a mut [f64], starts: Starts<'a>) -> Self {
        Self { data, starts }
    }

    #[inline(always)]
    pub fn one(vector: &'a mut [f64]) -> Self {
        Self::new(vector, Starts::ONE)
    }
}
