//! Trigonometric interpolation from an even grid of directions to any other, and its transpose.
//!
//! Along rings or meridians, a class is even or odd about both ends of the right angle. That makes
//! four *kinds* of function, each with a matrix. On a large grid a window cuts the cardinal
//! functions short, which is exact as long as the grid resolves the window's degree as well.

use super::Bands;
use super::directions::{Angle, Counts, Directions};
use crate::error::Result;
use crate::linalg::{Inputs, Outputs, Rows, Starts, combine};
use crate::memory::Arena;
use crate::simd::{Isa, padded};
use core::f64::consts::{FRAC_PI_2, PI};
use core::ops::Range;

/// Outputs per block of a matrix with a window. More would carry more zeros.
const BLOCK: usize = 24;

/// Four matrices, by kind, block of outputs, input and output.
#[derive(Clone, Copy, Default)]
pub(super) struct Banded<'a> {
    inputs: usize,
    outputs: usize,
    block: usize,
    /// The inputs of a block.
    taps: usize,
    numbers: &'a [f64],
}

impl<'a> Banded<'a> {
    /// `entry(kind, output, input)` is zero where they are over `reach` right angles apart.
    fn new(
        [inputs, outputs]: [usize; 2],
        reach: f64,
        entry: impl Fn(usize, usize, usize) -> f64,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let taps =
            ((BLOCK as f64 / outputs as f64 + 2.0 * reach.min(1.0)) * inputs as f64) as usize + 4;
        let (block, taps) = if taps < inputs { (BLOCK, taps) } else { (padded(outputs), inputs) };
        let (shape, blocks) =
            (Self { inputs, outputs, block, taps, numbers: &[] }, outputs.div_ceil(block));
        let numbers = arena.build(4 * blocks * taps * block, |k| {
            let (b, tap) = (k / (taps * block) % blocks, k / block % taps);
            let (kind, output) = (k / (blocks * taps * block), b * block + k % block);
            if output < outputs { entry(kind, output, shape.first(b) + tap) } else { 0.0 }
        })?;
        Ok(Self { numbers, ..shape })
    }

    /// The first input of block `b`.
    fn first(&self, b: usize) -> usize {
        let middle = (b as f64 + 0.5) * (self.block * self.inputs) as f64 / self.outputs as f64;
        ((middle - 0.5 * self.taps as f64 + 0.5) as usize).min(self.inputs - self.taps)
    }

    /// Each block's first input, first output and numbers.
    fn blocks(&self, kind: usize) -> impl Iterator<Item = (usize, usize, &'a [f64])> {
        let own = &self.numbers[kind * self.numbers.len() / 4..][..self.numbers.len() / 4];
        own.chunks(self.taps * self.block)
            .enumerate()
            .map(|(b, numbers)| (self.first(b), b * self.block, numbers))
    }

    /// Adds the product with each padded row of `from` to that of `to`.
    pub fn along(&self, isa: Isa, kind: usize, from: &[f64], to: &mut [f64]) {
        let (count, len) = (from.len() / padded(self.inputs), padded(self.outputs));
        for (input, output, numbers) in self.blocks(kind) {
            let matrix =
                Rows::strided(numbers, self.taps, self.block.min(len - output), self.block);
            let from =
                Inputs::new(&from[input..], Starts::Strided { count, stride: padded(self.inputs) });
            combine(
                isa,
                1.0,
                matrix,
                from,
                Outputs::new(&mut to[output..], Starts::Strided { count, stride: len }),
            );
        }
    }

    /// Adds the product with each column. `from` holds the rows `given`, and `to` those `wanted`.
    pub fn across(
        &self,
        isa: Isa,
        kind: usize,
        from: &[f64],
        given: &Range<usize>,
        to: &mut [f64],
        wanted: &Range<usize>,
    ) {
        let len = from.len() / given.len();
        for (input, output, numbers) in self.blocks(kind) {
            let inputs = input.max(given.start)..(input + self.taps).min(given.end);
            let outputs = output.max(wanted.start)..(output + self.block).min(wanted.end);
            if inputs.is_empty() || outputs.is_empty() {
                continue;
            }
            let numbers = &numbers[(inputs.start - input) * self.block + outputs.start - output..];
            let starts = Starts::Strided { count: outputs.len(), stride: len };
            combine(
                isa,
                1.0,
                Rows::new(&from[(inputs.start - given.start) * len..], inputs.len(), len),
                Inputs::columns(numbers, outputs.len(), self.block),
                Outputs::new(&mut to[(outputs.start - wanted.start) * len..], starts),
            );
        }
    }
}

/// The matrices along one angle.
#[derive(Clone, Copy, Default)]
pub(super) struct Axis<'a> {
    pub up: Banded<'a>,
    pub down: Banded<'a>,
}

impl<'a> Axis<'a> {
    /// From `n` even angles to `count` others. Bit 0 of a kind is set if it is odd about the right
    /// angle, and bit 1 if it is odd about 0.
    fn new(
        from: Bands,
        n: usize,
        count: usize,
        to: &[Angle],
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let width = from.window();
        let cardinal = |angle: f64| {
            let inside = 1.0 - (angle / width) * (angle / width);
            let window =
                if inside > 0.0 { libm::exp(from.decay * (libm::sqrt(inside) - 1.0)) } else { 0.0 };
            let sinc =
                libm::sin((2 * n) as f64 * angle) / ((4 * n) as f64 * libm::tan(0.5 * angle));
            if angle.abs() < 1e-14 { 1.0 } else { window * sinc }
        };
        let entry = |kind: usize, output: usize, input: usize| {
            let (at, node) = (to[output].radians, (input as f64 + 0.5) / n as f64 * FRAC_PI_2);
            let [across, back] = [1, 2].map(|bit| if kind & bit == 0 { 1.0 } else { -1.0 });
            match n < from.coarse().meridians {
                true => 1.0,
                false => {
                    cardinal(at - node)
                        + back * cardinal(at + node)
                        + across * (cardinal(at + node - PI) + back * cardinal(at - node - PI))
                }
            }
        };
        let reach = width / FRAC_PI_2;
        Ok(Self {
            up: Banded::new([n, count], reach, entry, arena)?,
            down: Banded::new(
                [count, n],
                reach,
                |kind, output, input| entry(kind, input, output),
                arena,
            )?,
        })
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Resampling<'a> {
    pub from: Counts,
    pub to: Counts,
    pub rings: Axis<'a>,
    pub meridians: Axis<'a>,
}

impl<'a> Resampling<'a> {
    /// From the coarse grid of a level with these `bands`, to so many `directions`.
    pub fn new(
        bands: Bands,
        to: Counts,
        directions: &Directions,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let from = bands.coarse();
        Ok(Self {
            from,
            to,
            rings: Axis::new(bands, from.rings, to.rings, directions.rings, arena)?,
            meridians: Axis::new(bands, from.meridians, to.meridians, directions.meridians, arena)?,
        })
    }

    /// The kinds of a class, from ring to ring and from meridian to meridian.
    pub fn kinds(class: usize) -> [usize; 2] {
        [class >> 2 | ((class ^ class >> 1) & 1) << 1, class & 3]
    }
}
