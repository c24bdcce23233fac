//! Coupling matrices, one per level and offset.
//!
//! A coefficient vector holds one run of [`Basis::width`] numbers per component of the kernel.
//! S is formed plane by plane, and the kernel's pattern places the planes.

use super::Basis;
use crate::error::Result;
use crate::kernel::{KernelFunction, Points};
use crate::linalg::{Dense, Point, Side, Sides, axpy};
use crate::memory::{Arena, bytes_of};
use crate::simd::{Isa, LANES, Lanes, Triple};

/// Points of the rows' skeleton, images aside, that are taken at once. More make the products
/// faster, until they leave the second cache.
const CHUNK: usize = 16;

/// What the couplings of one level are made from.
#[derive(Clone, Copy)]
pub(crate) struct Coupling<'a> {
    pub isa: Isa,
    pub kernel: &'a dyn KernelFunction,
    pub bases: Sides<&'a Basis<'a>>,
}

impl Coupling<'_> {
    /// The rows of S and their length. Only the last component's padding has no rows.
    pub fn shape(&self) -> [usize; 2] {
        let (pattern, Sides { rows, columns }) = (self.kernel.pattern(), self.bases);
        let count = (pattern.components(Side::Rows) - 1) * rows.width() + rows.rank();
        [count, pattern.components(Side::Columns) * columns.width()]
    }

    /// The memory of the result of [`Self::planes`].
    pub(super) fn planes_bytes(&self) -> usize {
        Dense::bytes(
            self.kernel.pattern().planes() * self.bases.rows.rank(),
            self.bases.columns.width(),
        )
    }

    /// The memory that it takes besides.
    pub(super) fn forming_bytes(&self) -> usize {
        let (planes, Sides { rows, columns }) = (self.kernel.pattern().planes(), self.bases);
        let points = bytes_of::<Triple>(rows.skeleton_len() + columns.skeleton_len() / LANES);
        let images = rows.classes().len();
        let values = Dense::bytes(planes * CHUNK, columns.skeleton_len())
            + columns.fit_bytes(planes * CHUNK * (images + 1));
        points + if images > 0 { values } else { 0 }
    }

    /// The memory that [`Self::full`] takes.
    pub fn full_bytes(&self) -> usize {
        let [count, len] = self.shape();
        Dense::bytes(count, len) + self.planes_bytes() + self.forming_bytes()
    }

    /// The planes of S for boxes whose centres differ by `shift`, row minus column. The functions
    /// of reduced bases are in sorted order.
    pub(super) fn planes<'w>(&self, shift: Point, arena: &mut Arena<'w>) -> Result<Dense<'w>> {
        let (isa, Sides { rows, columns }, count) =
            (self.isa, self.bases, self.kernel.pattern().planes());
        let lines = arena.unfilled::<Lanes>(self.planes_bytes() / size_of::<Lanes>())?;
        let arena = &mut arena.scope();
        let y = Points::plain(columns.skeleton(arena)?);
        let (Some(left), Some(right)) = (&rows.reduced, &columns.reduced) else {
            let x = arena.build(rows.rank(), |i| Triple::splat((rows.tensor.node(i) + shift).0))?;
            self.kernel.table(isa, Points::plain(x), y, lines);
            let data = Lanes::flat_mut(lines);
            return self.kernel.check().map(|()| Dense {
                data,
                count: count * rows.rank(),
                len: columns.width(),
            });
        };
        let mut planes = Dense {
            data: Lanes::flat_mut(lines),
            count: count * rows.rank(),
            len: columns.width(),
        };
        planes.data.fill(0.0);
        let (images, stride) = (left.classes.len(), right.sorted_len());
        for (chunk, points) in left.points.chunks(CHUNK).enumerate() {
            let (arena, run) = (&mut arena.scope(), points.len() * stride);
            // By plane, image and point: the kernel's coefficients in the columns' basis.
            let halves = arena.unfilled::<f64>(count * images * run)?;
            for image in 0..images {
                let arena = &mut arena.scope();
                let at = |k: usize| left.folds.image(image, rows.tensor.centre, points[k]) + shift;
                let x = arena.build(points.len(), |k| Triple::splat(at(k).0))?;
                let values = arena.unfilled::<Lanes>(count * x.len() * y.at.len())?;
                self.kernel.table(isa, Points::plain(x), y, values);
                let mut values = Dense {
                    data: Lanes::flat_mut(values),
                    count: count * x.len(),
                    len: columns.skeleton_len(),
                };
                for plane in 0..count {
                    let data = &mut halves[(plane * images + image) * run..][..run];
                    data.fill(0.0);
                    right.fit_rows(
                        isa,
                        &mut values.part_mut(plane * x.len(), x.len()),
                        &mut Dense { data, count: x.len(), len: stride },
                    );
                }
            }
            for (plane, halves) in halves.chunks_mut(images * run).enumerate() {
                left.fit_columns(
                    isa,
                    chunk * CHUNK,
                    halves,
                    stride,
                    &mut planes.part_mut(plane * rows.rank(), rows.rank()),
                );
            }
        }
        self.kernel.check().map(|()| planes)
    }

    /// S for the paper's bases.
    pub fn full<'w>(&self, shift: Point, arena: &mut Arena<'w>) -> Result<Dense<'w>> {
        let ([count, len], Sides { rows, columns }) = (self.shape(), self.bases);
        let (mut coupling, mut arena) = (Dense::zeros(arena, count, len)?, arena.scope());
        let values = self.planes(shift, &mut arena)?;
        for (term, i) in
            self.kernel.pattern().terms().flat_map(|t| (0..rows.rank()).map(move |i| (t, i)))
        {
            let row =
                &mut coupling.row_mut(term.row * rows.width() + i)[term.column * columns.width()..];
            axpy(term.sign, values.row(term.plane * rows.rank() + i), &mut row[..columns.rank()]);
        }
        Ok(coupling)
    }
}
