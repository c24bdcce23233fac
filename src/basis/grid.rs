//! The interpolation points of a box, as a part of them and its mirror images.
//!
//! Along a *folded* axis, a function is the sum of an even and an odd one, each given by its values
//! on the upper half. With three such axes there are eight *classes* of functions. They are
//! orthogonal to each other, so each is compressed alone, on an eighth of the points. Images and
//! classes are both numbered by a bit per folded axis.

use super::chebyshev::Tensor;
use super::symmetry::SWAPS;
use crate::error::Result;
use crate::linalg::Point;
use crate::memory::Arena;
use crate::simd::{LANES, Lanes, Triple, vectorised};

/// The most classes.
pub(super) const CLASSES: usize = 8;

#[derive(Clone, Copy, Default)]
pub(super) struct Folds {
    /// Bit `a` is set if axis `a` is folded.
    axes: u8,
}

impl Folds {
    /// Those of the `mirrors` along which the `tensor` has more than one point.
    pub fn new(mirrors: u8, tensor: &Tensor) -> Self {
        Self { axes: (0..3).map(|a| u8::from(tensor.counts[a] > 1) << a).sum::<u8>() & mirrors }
    }

    /// The number of images, and of classes.
    pub fn count(self) -> usize {
        1 << self.axes.count_ones()
    }

    /// 1 if `axis` is folded, else 0.
    pub fn along(self, axis: usize) -> usize {
        usize::from(self.axes >> axis & 1)
    }

    /// A bit for each axis along which a class is odd, or an image is reversed.
    pub fn parity(self, class: usize) -> u8 {
        (0..8).filter(|parity| parity & !self.axes == 0).nth(class).unwrap_or(0)
    }

    /// The class of a parity, whose other axes do not count.
    pub fn class(self, parity: u8) -> usize {
        (0..parity & self.axes).filter(|lower| lower & !self.axes == 0).count()
    }

    /// The points in the upper half of each folded axis, as far as their indices go.
    pub fn part(self, tensor: &Tensor) -> Tensor {
        Tensor { counts: core::array::from_fn(|a| tensor.counts[a] >> self.along(a)), ..*tensor }
    }

    /// `point` mirrored in the planes through `centre` that `image` names.
    pub fn image(self, image: usize, centre: Point, point: Point) -> Point {
        let parity = self.parity(image);
        Point::from_fn(|a| if parity >> a & 1 == 1 { 2.0 * centre[a] - point[a] } else { point[a] })
    }

    /// All images of some `points`, image by image. The last point pads each to whole vectors.
    pub fn images<'w>(
        self,
        centre: Point,
        points: &[Point],
        arena: &mut Arena<'w>,
    ) -> Result<&'w mut [Triple]> {
        let items = points.len().div_ceil(LANES);
        arena.build(self.count() * items, |item| {
            let (parity, mut lanes) = (self.parity(item / items), Triple::ZERO);
            for lane in 0..LANES {
                lanes.set(lane, points[(item % items * LANES + lane).min(points.len() - 1)].0);
            }
            for a in (0..3).filter(|a| parity >> a & 1 == 1) {
                lanes.0[a].0 = lanes.0[a].0.map(|x| 2.0 * centre[a] - x);
            }
            lanes
        })
    }
}

/// For each point of a `part`, the point at which a function has the value that it takes there
/// after a `swap`.
pub(super) fn swapped<'w>(part: &Tensor, swap: usize, arena: &mut Arena<'w>) -> Result<&'w [u32]> {
    let [_, ny, nz] = part.counts;
    let strides = SWAPS[swap].map(|a| [ny * nz, nz, 1][a]);
    Ok(arena.build(part.len(), |p| {
        part.indices(p).iter().zip(strides).map(|(i, s)| i * s).sum::<usize>() as u32
    })?)
}

vectorised! {
    /// Turns values on `images` runs of `run` numbers into the sums for as many classes, in each
    /// such set of runs. This is the Walsh–Hadamard transform; `run` is whole vectors.
    pub(super) fn fold(values: &mut [f64], images: usize, run: usize) {
        for set in values.chunks_exact_mut(images * run) {
            let mut step = run;
            while step < set.len() {
                for pair in set.chunks_exact_mut(2 * step) {
                    let (even, odd) = pair.split_at_mut(step);
                    for (even, odd) in even.as_chunks_mut().0.iter_mut().zip(odd.as_chunks_mut().0) {
                        let (a, b) = (V::load(&Lanes(*even)), V::load(&Lanes(*odd)));
                        (*even, *odd) = ((a + b).lanes().0, (a - b).lanes().0);
                    }
                }
                step *= 2;
            }
        }
    }
}
