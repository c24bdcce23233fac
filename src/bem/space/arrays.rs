//! Views of the caller's arrays.

use crate::error::{Result, ensure};
use crate::linalg::Point;
use crate::parallel::Team;

/// Points or directions in two or three dimensions, as the caller stores them.
#[derive(Clone, Copy, Debug)]
pub struct Coordinates<'a> {
    axes: [&'a [f64]; 3],
    pub(crate) dimension: usize,
    stride: usize,
    pub(crate) len: usize,
}

/// Coordinates beyond this, or a body smaller than its inverse, would overflow the products
/// that integrals take.
pub(crate) const LARGEST: f64 = 1e30;

impl<'a> Coordinates<'a> {
    /// One array of `D` numbers per point.
    pub fn new<const D: usize>(points: &'a [[f64; D]]) -> Self {
        const { assert!(D == 2 || D == 3) };
        let from = |axis: usize| points.as_flattened().get(axis..).unwrap_or(&[]);
        Self::strided::<D>(core::array::from_fn(from), D, points.len())
    }

    /// `len` points, with coordinate `a` of point `i` at `axes[a][i * stride]`.
    pub fn strided<const D: usize>(axes: [&'a [f64]; D], stride: usize, len: usize) -> Self {
        const { assert!(D == 2 || D == 3) };
        Self {
            axes: core::array::from_fn(|a| axes.get(a).copied().unwrap_or(&[])),
            dimension: D,
            stride,
            len,
        }
    }

    pub(crate) fn get(&self, i: usize) -> Point {
        Point::from_fn(|a| if a < self.dimension { self.axes[a][i * self.stride] } else { 0.0 })
    }

    /// Checks the length of the arrays, and each number. `name` is for messages.
    pub(crate) fn check(&self, name: core::fmt::Arguments, team: Team) -> Result<()> {
        for axis in &self.axes[..self.dimension] {
            let last = self.len.saturating_sub(1).saturating_mul(self.stride);
            ensure!(
                self.len == 0 || last < axis.len(),
                InvalidArgument,
                "{name} has too few numbers for {} points",
                self.len
            );
        }
        let sound = |i: usize| self.get(i).0.iter().fold(true, |all, x| all & (x.abs() <= LARGEST));
        if let Some(i) = team.find(self.len, |i| !sound(i))? {
            for (a, x) in self.get(i).0.into_iter().enumerate() {
                ensure!(
                    x.is_finite(),
                    NotFinite,
                    "{name}: coordinate {a} of point {i}, counted from 0, is {x}"
                );
                ensure!(
                    x.abs() <= LARGEST,
                    InvalidArgument,
                    "{name}: coordinate {a} of point {i}, counted from 0, is {x:e}, beyond {LARGEST:e}"
                );
            }
        }
        Ok(())
    }

    pub(super) fn identity(&self) -> ([*const f64; 3], usize, usize, usize) {
        (self.axes.map(<[f64]>::as_ptr), self.dimension, self.stride, self.len)
    }
}

#[derive(Clone, Copy, Debug)]
enum Integers<'a> {
    Narrow(&'a [i32]),
    Wide(&'a [i64]),
    Native(&'a [usize]),
}

/// Indices as the caller stores them: from a slice of `i32`, `i64` or `usize`.
#[derive(Clone, Copy, Debug)]
pub struct Indices<'a> {
    integers: Integers<'a>,
    base: i64,
}

macro_rules! indices_from {
    ($($variant:ident $type:ty),*) => {$(
        impl<'a> From<&'a [$type]> for Indices<'a> {
            fn from(integers: &'a [$type]) -> Self {
                Self { integers: Integers::$variant(integers), base: 0 }
            }
        }
    )*};
}

indices_from!(Narrow i32, Wide i64, Native usize);

impl Indices<'_> {
    /// The same numbers, read as counting from 1.
    pub fn one_based(self) -> Self {
        Self { base: 1, ..self }
    }

    pub(crate) fn len(&self) -> usize {
        self.identity().1
    }

    fn raw(&self, k: usize) -> i128 {
        match self.integers {
            Integers::Narrow(integers) => integers[k].into(),
            Integers::Wide(integers) => integers[k].into(),
            Integers::Native(integers) => integers[k] as i128,
        }
    }

    /// Index `k`, counted from 0. It must have been checked.
    pub(crate) fn get(&self, k: usize) -> usize {
        (self.raw(k) - self.base as i128) as usize
    }

    /// Checks that index `k` names one of `count` things.
    #[inline]
    pub(crate) fn is_below(&self, k: usize, count: usize) -> bool {
        (0..count as i128).contains(&(self.raw(k) - self.base as i128))
    }

    pub(crate) fn check(&self, k: usize, count: usize, name: core::fmt::Arguments) -> Result<()> {
        let (raw, base) = (self.raw(k), self.base as i128);
        let last = base + count as i128 - 1;
        ensure!(
            (base..=last).contains(&raw),
            IndexOutOfRange,
            "{name} is {raw}, outside {base} to {last}"
        );
        Ok(())
    }

    pub(super) fn identity(&self) -> (usize, usize, i64) {
        match self.integers {
            Integers::Narrow(integers) => (integers.as_ptr().addr(), integers.len(), self.base),
            Integers::Wide(integers) => (integers.as_ptr().addr(), integers.len(), self.base),
            Integers::Native(integers) => (integers.as_ptr().addr(), integers.len(), self.base),
        }
    }
}

/// Checks that there are `len` numbers, all finite.
pub(crate) fn check_numbers(numbers: &[f64], len: usize, name: core::fmt::Arguments) -> Result<()> {
    ensure!(
        numbers.len() == len,
        InvalidArgument,
        "{name} has {} numbers instead of {len}",
        numbers.len()
    );
    match numbers.iter().position(|x| !x.is_finite()) {
        Some(i) => Err(crate::error::error!(
            NotFinite,
            "{name}: number {i}, counted from 0, is {}",
            numbers[i]
        )),
        None => Ok(()),
    }
}
