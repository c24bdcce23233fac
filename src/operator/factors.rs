//! What lies between an unknown's components and a kernel's: a term's factors, and the mirrors' turn.

use super::Factors;
use crate::error::Result;
use crate::linalg::{Complex, Point, complex};
use crate::memory::Arena;

/// A small matrix for each unknown of one side.
#[derive(Clone, Copy, Default)]
pub(super) struct Link<'a> {
    /// The components of an unknown, and of the kernel.
    pub outer: usize,
    pub inner: usize,
    /// None, a number per unknown, or a matrix.
    pub values: &'a [Complex],
    pub matrices: bool,
    pub complex: bool,
    /// The images of the axes, if the kernel's components are those of a vector that is mirrored.
    pub turn: Option<&'a [Point]>,
}

impl<'a> Link<'a> {
    pub fn identity(components: usize) -> Self {
        Self { outer: components, inner: components, ..Self::default() }
    }

    /// For a kernel with so many components.
    pub fn new(factors: Option<Factors>, inner: usize, arena: &mut Arena<'a>) -> Result<Self> {
        let plain = Self::identity(inner);
        let Some(Factors { values, components, complex: is_complex }) = factors else {
            return Ok(plain);
        };
        let parts = 1 + usize::from(is_complex);
        Ok(Self {
            outer: if components > 0 { components } else { inner },
            values: arena
                .build(values.len() / parts, |k| complex(&values[k * parts..][..parts]))?,
            matrices: components > 0,
            complex: is_complex,
            ..plain
        })
    }

    pub fn turned(self, axes: &'a [Point]) -> Self {
        Self { turn: Some(axes), ..self }
    }

    pub fn copy_to<'b>(&self, arena: &mut Arena<'b>) -> Result<Link<'b>> {
        let Self { outer, inner, matrices, complex, .. } = *self;
        let turn = self.turn.map(|axes| arena.copy(axes).map(|axes| &*axes)).transpose()?;
        Ok(Link { outer, inner, matrices, complex, values: arena.copy(self.values)?, turn })
    }

    pub fn has_factors(&self) -> bool {
        !self.values.is_empty() || self.matrices
    }

    /// Whether each matrix is a multiple of the identity.
    pub fn is_scalar(&self) -> bool {
        !self.matrices && self.turn.is_none()
    }

    pub fn is_identity(&self) -> bool {
        self.is_scalar() && self.values.is_empty()
    }

    /// Whether both have the same factors, the turn aside.
    pub fn matches(&self, other: &Self) -> bool {
        (self.outer, self.matrices, self.values) == (other.outer, other.matrices, other.values)
    }

    /// What links component `outer` of unknown `i` with the kernel's component `inner`.
    #[inline]
    pub fn at(&self, i: usize, outer: usize, inner: usize) -> Complex {
        let factor = |inner: usize| match self.matrices {
            true => self.values[(i * self.outer + outer) * self.inner + inner],
            false if outer == inner => self.values.get(i).copied().unwrap_or(Complex::ONE),
            false => Complex::ZERO,
        };
        match self.turn {
            None => factor(inner),
            Some(axes) => (0..self.inner).map(|axis| factor(axis) * axes[axis][inner]).sum(),
        }
    }

    /// All that it is made of, to be hashed.
    pub fn words(&self) -> impl Iterator<Item = u64> {
        self.values.iter().flat_map(|z| [z.re.to_bits(), z.im.to_bits()])
    }
}
