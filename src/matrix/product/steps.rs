//! The product y = α op(A) x + β y: its scratch, and the order of its steps.
//!
//! In scratch, unknowns are in tree order, one array per vector and component. Coefficients are
//! ordered by cluster, then vector, then component. Vectors that fill whole registers are
//! interleaved instead. The caller's y is written last, so that a failure leaves it untouched.

use super::results::{Operands, Places};
use super::slab::WIDE_ROWS;
use super::vectors::{Rounding, Vectors};
use crate::error::Result;
use crate::linalg::{Dense, Inputs, Side, Starts, pick, pick_pairs, singles};
use crate::matrix::layout::{CHUNK, H2Matrix, Import, STRIP};
use crate::matrix::sources::{Entries, PANEL, Sources};
use crate::memory::{Arena, Memory};
use crate::parallel::{Disjoint, Pieces, Team};
use crate::simd::{LANES, Lanes, padded};
use core::ops::Range;

/// A product under way.
pub(crate) struct Multiplication<'a> {
    pub(super) matrix: &'a H2Matrix<'a>,
    pub(super) team: Team<'a>,
    /// The sides of the input and of the output.
    pub(super) input: Side,
    pub(super) output: Side,
    pub(super) vectors: Vectors,
    pub(super) x: &'a mut [f64],
    pub(super) y: &'a mut [f64],
    pub(super) x_hat: &'a mut [f64],
    pub(super) y_hat: &'a mut [f64],
    pub(super) slots: &'a mut [f64],
    /// The sources and targets of a level of waves, on some rings of its fine grid.
    pub(super) slabs: &'a mut [Lanes],
    /// What each interleaved vector was divided by.
    units: &'a mut [f64],
    pub(super) work: &'a mut Memory,
}

impl H2Matrix<'_> {
    /// The memory that each worker of a product takes. It suffices for fewer vectors too.
    pub fn worker_bytes(&self, vectors: usize) -> usize {
        let components = Side::BOTH
            .into_iter()
            .map(|side| self.components(side).max(self.channels(side)))
            .max()
            .unwrap_or(1);
        let arrays = components.saturating_mul(vectors);
        let widest = self.sides.iter().map(|side| side.leaves.widest()).fold(PANEL[1], usize::max);
        let doubles = if vectors >= LANES && self.settings.store_near {
            let tables = self.tables.iter().map(|table| table.lens.rows + table.lens.columns);
            let longest = tables.fold(widest, usize::max);
            Dense::bytes(WIDE_ROWS, longest.saturating_add(padded(vectors).saturating_mul(2)))
        } else {
            0
        };
        // The vectors on both sides of a scaled block, both ways; or their rounded copies.
        let scaled = Dense::bytes(vectors, 2 * (widest + LANES + STRIP.max(PANEL[0])));
        Dense::bytes(arrays, 2 * PANEL[1] + STRIP.max(PANEL[0]) + 4 * LANES)
            .saturating_add(if self.allows_singles() { scaled } else { 0 })
            .saturating_add(self.expansion_bytes(arrays))
            .saturating_add(doubles)
            .saturating_add(self.block_bytes)
            .saturating_add(self.rounded_bytes(arrays))
            .max(
                self.wave_bytes(vectors.saturating_mul(self.copies()))
                    .saturating_add(Dense::bytes(arrays, STRIP)),
            )
    }

    /// What [`Self::block_bytes`] is to be.
    pub fn bytes_per_block(&self, sources: Sources, team: Team) -> Result<usize> {
        Ok(self.table_bytes() + self.panel_bytes(sources.entries.work_bytes(), team)?)
    }

    /// The distance between the arrays of a side's unknowns. The odd number of lines keeps many
    /// vectors from falling into the same cache sets.
    pub(super) fn stride(&self, side: Side) -> usize {
        padded(self.sides[side].order.len()) | LANES
    }
}

impl<'a> Multiplication<'a> {
    /// Divides up the scratch, the same way each time, so that a paused product can resume.
    pub fn new<'s: 'a>(
        matrix: &'a H2Matrix<'a>,
        transposed: bool,
        vectors: usize,
        rounding: Rounding,
        team: Team<'a>,
        arena: &mut Arena<'s>,
    ) -> Result<Self> {
        let (input, output) =
            if transposed { (Side::Rows, Side::Columns) } else { (Side::Columns, Side::Rows) };
        let (units, given) = (arena.unfilled(vectors)?, vectors);
        let vectors = matrix.vectors(given, rounding);
        let mut numbers = |count: usize| -> Result<&'s mut [f64]> {
            Ok(Lanes::flat_mut(
                arena.unfilled(count.saturating_mul(vectors.all()).div_ceil(LANES))?,
            ))
        };
        // Once the near field is done, x makes room for the coefficients in single precision.
        let rounded = matrix.sides[input].lines * LANES / 2 * matrix.channels(input);
        let x = numbers(
            (matrix.stride(input) * matrix.components(input)).max(if matrix.allows_singles() {
                rounded
            } else {
                0
            }),
        )?;
        let y = numbers(matrix.stride(output) * matrix.components(output))?;
        let x_hat = numbers(matrix.sides[input].lines * LANES * matrix.channels(input))?;
        let y_hat = numbers(matrix.sides[output].lines * LANES * matrix.channels(output))?;
        let slots = numbers(matrix.sides[input].panels.slots() * matrix.components(output))?;
        let slabs = arena.unfilled(matrix.slab_lines(output))?;
        let work = arena.uninit(matrix.worker_bytes(given).saturating_mul(team.workers))?;
        // Waking a thread costs more than a small product.
        let size =
            matrix.sides[input].panels.task_count() + matrix.sides[output].panels.task_count();
        let team = team.when(
            size * given > 4 || !matrix.settings.store_near || matrix.slab_lines(output) > 1 << 12,
        );
        Ok(Self {
            matrix,
            team,
            input,
            output,
            vectors,
            x,
            y,
            x_hat,
            y_hat,
            slots,
            slabs,
            units,
            work,
        })
    }

    /// The vectors of the far field: one for each copy of the kernel.
    pub(super) fn far_vectors(&self) -> Vectors {
        Vectors { count: self.vectors.count * self.matrix.copies(), ..self.vectors }
    }

    /// Reads x, whose vectors are `stride` apart, and computes its coefficients.
    pub fn begin(&mut self, operands: Operands, x: &[f64], stride: usize) -> Result<()> {
        let matrix = self.matrix;
        let (order, components) = (matrix.sides[self.input].order, matrix.components(self.input));
        // The engine acts on the conjugate of a complex vector.
        let negate = matrix.near_pattern.is_complex() && !operands.conjugate;
        let (own_stride, vectors) = (matrix.stride(self.input), self.vectors);
        let tasks = order.len().max(matrix.sides[self.output].order.len()).div_ceil(CHUNK).max(1);
        let lens = [self.y.len(), self.x_hat.len(), self.y_hat.len()];
        let cleared = [Disjoint::new(self.y), Disjoint::new(self.x_hat), Disjoint::new(self.y_hat)];
        self.units.fill(1.0);
        let units = &mut self.units[..if order.is_empty() { 0 } else { vectors.paired }];
        self.team.share(Pieces::new(units.len(), 1), units, |v, units| {
            for (v, unit) in (v..).zip(units) {
                *unit = singles::magnitude(
                    matrix.settings.isa,
                    &x[v * stride..][..order.len() * components],
                );
            }
        })?;
        let (own, units) = (Disjoint::new(self.x), &*units);
        self.team.each(tasks, &|task| {
            let cut = |len: usize| {
                len.min(task * len.div_ceil(tasks))..len.min((task + 1) * len.div_ceil(tasks))
            };
            for (array, len) in cleared.iter().zip(lens) {
                // SAFETY: each task has its own cut.
                unsafe { array.part(cut(len)) }.fill(0.0);
            }
            let positions = cut(order.len());
            for array in (0..vectors.count * components).filter(|_| !positions.is_empty()) {
                let (c, first) = (array % components, array * own_stride);
                let sign = if negate && c % 2 == 1 { -1.0 } else { 1.0 };
                // SAFETY: as above.
                let to = unsafe {
                    own.part(vectors.span(first + positions.start..first + positions.end))
                };
                let (x, order) = (&x[array / components * stride + c..], &order[positions.clone()]);
                if vectors.paired > 0 {
                    let from = Inputs::new(x, Starts::Strided { count: vectors.paired, stride });
                    pick_pairs(matrix.settings.isa, sign, units, from, components, order, to);
                    continue;
                }
                if vectors.width == 1 && !operands.local {
                    pick(matrix.settings.isa, sign, x, components, order, to);
                    continue;
                }
                vectors.each(order.len(), |k, lane| {
                    let i = if operands.local { positions.start + k } else { order[k] };
                    to[k * vectors.width + lane] = sign * x[lane * stride + components * i];
                });
            }
        })?;
        self.leaves_up()?;
        self.transfers_up()
    }

    /// The near field. It needs only this part's own coefficients, so it can overlap the
    /// exchange, and must come before imports are added. `entries` are needed if it is not stored.
    pub fn near(&mut self, entries: Option<&dyn Entries>) -> Result<()> {
        if self.matrix.settings.symmetric {
            return self.panels(entries, Side::Rows, [true, true]);
        }
        self.panels(entries, self.output, [true, false])?;
        self.panels(entries, self.input, [false, true])
    }

    /// The coefficients that `import` names: to send after [`Self::begin`], or to add to after
    /// [`Self::near`].
    pub fn coefficients(&mut self, import: &Import) -> Option<&mut [f64]> {
        let range = self.matrix.locate(self.input, import)?;
        Some(&mut self.x_hat[range.start * self.vectors.all()..range.end * self.vectors.all()])
    }

    /// The far field; then writes y, whose vectors are `stride` apart.
    pub fn finish(&mut self, operands: Operands, y: &mut [f64], stride: usize) -> Result<()> {
        self.couplings()?;
        self.transfers_down()?;
        self.leaves_down()?;
        let matrix = self.matrix;
        let (order, components) = (matrix.sides[self.output].order, matrix.components(self.output));
        let (panels, own_stride) = (&matrix.sides[self.input].panels, matrix.stride(self.output));
        let parts = 1 + usize::from(matrix.near_pattern.is_complex());
        let (own, out, slots) = (Disjoint::new(self.y), Disjoint::new(y), &*self.slots);
        let (units, vectors) = (&*self.units, self.vectors);
        self.team.each(order.len().div_ceil(CHUNK), &|chunk| {
            let positions = chunk * CHUNK..order.len().min((chunk + 1) * CHUNK);
            let part = |array: usize, positions: &Range<usize>| {
                let first = array * own_stride;
                // SAFETY: each task has its own chunk, and holds one part of an array at a time.
                unsafe { own.part(vectors.span(first + positions.start..first + positions.end)) }
            };
            let (arrays, returns) = (0..vectors.count * components, panels.returns(chunk));
            for (array, run) in arrays.clone().flat_map(|a| returns.iter().map(move |run| (a, run)))
            {
                let from = &slots[(array * panels.slots() + run.slot) * vectors.width..];
                vectors.add(matrix.settings.isa, from, part(array, &run.range()));
            }
            for array in arrays.step_by(parts) {
                let real = &*part(array, &positions);
                let imaginary = if parts == 2 { &*part(array + 1, &positions) } else { &[] };
                let first = array / components * stride + array % components;
                let places = Places {
                    first,
                    stride,
                    components,
                    order: &order[positions.clone()],
                    start: positions.start,
                };
                // SAFETY: no two positions stand for the same unknown.
                unsafe { places.write(operands, vectors, units, [real, imaginary], &out) };
            }
        })
    }
}
