//! Blocks of numbers in the pool, in four precisions.

use super::scaled::{self, Extent};
use crate::simd::{Isa, LANES, Lanes, Single, vectorised};
use crate::tuned::budget::TABLE_ROUNDING_SHARE;
use core::ops::Range;

/// The bytes per stored number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Precision {
    /// Whole numbers between factors on rows and columns; see [`scaled`].
    Scaled = 2,
    /// Single precision without its lowest byte.
    Short = 3,
    Single = 4,
    #[default]
    Double = 8,
}

impl Precision {
    /// The least whose rounding errors, in the root mean square, are at most `error`.
    pub fn within(error: f64) -> Self {
        match error {
            6.5e-6.. => Self::Short,
            2.6e-8.. => Self::Single,
            _ => Self::Double,
        }
    }

    /// Likewise for the near field. Unless its rows are `even`, a few entries may make up most of each.
    pub fn of_panels(error: f64, even: bool) -> Self {
        if error >= if even { 3e-5 } else { 8e-5 } { Self::Scaled } else { Self::within(error) }
    }

    /// That of the tables of a level with this `tolerance`.
    pub fn of_tables(tolerance: f64) -> Self {
        Self::within(TABLE_ROUNDING_SHARE * tolerance).max(Self::Single)
    }
}

/// A block's place in the pool.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Stored {
    pub(super) start: usize,
    pub(super) end: usize,
    pub(super) precision: Precision,
    /// Multiplies the stored numbers. It keeps them in the range of single precision, whatever
    /// the unit of length.
    pub scale: f64,
}

/// The numbers of a block.
#[derive(Clone, Copy)]
pub(crate) enum Numbers<'a> {
    Short(&'a [[u8; 3]]),
    Single(&'a [f32]),
    Double(&'a [f64]),
}

/// Runs `$body` with `$data` bound to the numbers, in their own precision.
macro_rules! with_numbers {
    ($numbers:expr, |$data:ident| $body:expr) => {
        match $numbers {
            $crate::matrix::Numbers::Short($data) => $body,
            $crate::matrix::Numbers::Single($data) => $body,
            $crate::matrix::Numbers::Double($data) => $body,
        }
    };
}
pub(crate) use with_numbers;

/// Hands out the pool's cache lines.
#[derive(Clone, Copy, Default)]
pub(crate) struct Pool {
    pub lines: usize,
}

impl Pool {
    /// Room for a copy of a block.
    pub fn reserve_like(&mut self, other: &Stored) -> Stored {
        let start = self.lines;
        self.lines = start.saturating_add(other.lines().len());
        Stored { start, end: self.lines, ..*other }
    }

    /// Room for `planes` of this `extent`, in a `precision` or in the `plain` one that stands for it.
    pub fn reserve_planes(
        &mut self,
        planes: usize,
        extent: Extent,
        precision: Precision,
        plain: Precision,
    ) -> Stored {
        let (numbers, plain) = (extent.rows.saturating_mul(extent.len), precision.max(plain));
        // The factors of a thin block would outweigh it.
        match precision == Precision::Scaled && extent.plane_bytes() < numbers * plain as usize {
            true => self.reserve(planes * extent.plane_bytes() / 2, precision),
            false => self.reserve(planes.saturating_mul(numbers), plain),
        }
    }

    pub fn reserve(&mut self, numbers: usize, precision: Precision) -> Stored {
        let start = self.lines;
        self.lines = start.saturating_add(
            numbers.saturating_mul(precision as usize).div_ceil(size_of::<Lanes>()),
        );
        Stored { start, end: self.lines, precision, scale: 1.0 }
    }
}

impl Stored {
    pub fn lines(&self) -> Range<usize> {
        self.start..self.end
    }

    pub fn bytes(&self) -> usize {
        self.lines().len().saturating_mul(size_of::<Lanes>())
    }

    pub fn is_scaled(&self) -> bool {
        self.precision == Precision::Scaled
    }

    pub fn is_single(&self) -> bool {
        self.precision == Precision::Single
    }

    /// The numbers of a block that is not scaled.
    pub fn numbers<'a>(&self, pool: &'a [Lanes]) -> Numbers<'a> {
        self.numbers_in(&pool[self.lines()])
    }

    /// Likewise from a copy of its `lines`.
    pub fn numbers_in<'a>(&self, lines: &'a [Lanes]) -> Numbers<'a> {
        match self.precision {
            Precision::Scaled | Precision::Short => Numbers::Short(Lanes::flat(lines)),
            Precision::Single => Numbers::Single(Lanes::flat(lines)),
            Precision::Double => Numbers::Double(Lanes::flat(lines)),
        }
    }

    /// [`Self::write`] for planes of this `extent`, which may be scaled. If all is well, it may overwrite `values`.
    #[must_use]
    pub fn write_planes(
        &mut self,
        isa: Isa,
        values: &mut [Lanes],
        extent: Extent,
        lines: &mut [Lanes],
    ) -> bool {
        if !self.is_scaled() {
            return self.write(isa, Lanes::flat(values), lines);
        }
        let largest = largest(isa, Lanes::flat(values));
        if largest.is_finite() {
            self.scale = largest.max(1e-300);
            clear_end(lines);
            scaled::pack(isa, values, self.scale, extent, lines);
        }
        largest.is_finite()
    }

    /// Writes `values` to this block's own `lines`. Returns whether all are finite.
    #[must_use]
    pub fn write(&mut self, isa: Isa, values: &[f64], lines: &mut [Lanes]) -> bool {
        let largest = largest(isa, values);
        clear_end(lines);
        if self.precision == Precision::Double {
            Lanes::flat_mut(lines)[..values.len()].copy_from_slice(values);
        } else if largest.is_finite() {
            self.scale = libm::scalbn(1.0, libm::ilogb(largest.max(1e-300)));
            match self.precision {
                Precision::Short => {
                    narrow::<3>(isa, values, 1.0 / self.scale, Lanes::flat_mut(lines))
                }
                _ => narrow::<4>(isa, values, 1.0 / self.scale, Lanes::flat_mut(lines)),
            }
        }
        largest.is_finite()
    }
}

/// What pads a block is saved with it, and must not be whatever the memory held.
pub(super) fn clear_end(lines: &mut [Lanes]) {
    lines.last_mut().into_iter().for_each(|last| *last = Lanes::ZERO);
}

vectorised! {
    /// The largest magnitude among whole vectors of numbers; NaN if any is not finite.
    pub(super) fn largest(values: &[f64]) -> f64 {
        let (mut largest, mut poison) = (V::zero(), V::zero());
        for chunk in values.as_chunks().0 {
            let value = V::load(&Lanes(*chunk));
            (largest, poison) = (largest.max(value.abs()), value.mul_add(V::zero(), poison));
        }
        largest.lanes().0.into_iter().fold(0.0, f64::max) + poison.sum()
    }
}

vectorised! {
    fn narrow[const BYTES: usize][BYTES](values: &[f64], factor: f64, out: &mut [[u8; BYTES]]) {
        for (from, to) in values.as_chunks().0.iter().zip(out.as_chunks_mut::<LANES>().0) {
            let singles = V::load(&Lanes(*from)).times(factor).narrow();
            match BYTES {
                3 => to.as_flattened_mut().copy_from_slice(singles.shortened().as_flattened()),
                _ => to.as_flattened_mut().copy_from_slice(singles.array().map(f32::to_ne_bytes).as_flattened()),
            }
        }
    }
}
