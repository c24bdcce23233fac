//! Products with one shared table, for doubles or for pairs.

use super::slab::WIDE_ROWS;
use crate::error::Result;
use crate::linalg::{
    Dense, Entry, Inputs, Outputs, Real, Rows, Side, Sides, Starts, combine, convert, dots, strips,
};
use crate::matrix::layout::{Form, Table};
use crate::memory::Arena;
use crate::simd::Isa;

/// A table, with its numbers.
#[derive(Clone, Copy)]
pub(super) struct Applying<'a, T> {
    pub isa: Isa,
    pub table: &'a Table,
    pub numbers: &'a [T],
    pub transposed: bool,
}

impl Table {
    pub(super) fn factors<'d, T: Real>(&self, data: &'d [T]) -> Sides<Rows<'d, T>> {
        let Self { count, lens, .. } = *self;
        Sides::new(
            Rows::new(data, count, lens.rows),
            Rows::new(&data[count * lens.rows..], count, lens.columns),
        )
    }
}

/// Adds a table's products with the inputs to the outputs.
pub(super) fn apply<T: Real>(
    applying: Applying<T>,
    input: Inputs,
    output: Outputs,
    arena: &mut Arena,
) -> Result<()> {
    let Applying { isa, table, numbers: data, transposed } = applying;
    let (Table { count, lens, .. }, scale) = (*table, table.stored.scale);
    if table.form == Form::Factored {
        let factors = table.factors(data);
        let (output_side, mut arena) = (Side::Rows.flipped(transposed), arena.scope());
        let middle = Dense::zeros(&mut arena, input.starts.count(), count)?;
        let starts = Starts::Strided { count: input.starts.count(), stride: middle.len };
        dots(isa, scale, factors[output_side.other()], input, Outputs::new(middle.data, starts));
        combine(isa, scale, factors[output_side], Inputs::new(middle.data, starts), output);
    } else if transposed {
        combine(isa, scale, Rows::new(data, count, lens.columns), input, output);
    } else {
        dots(isa, scale, Rows::new(data, count, lens.columns), input, output);
    }
    Ok(())
}

impl<'a, T: Real> Applying<'a, T> {
    /// Its factors, a few rows at a time, and where those begin. A dense table has only the second.
    fn chunks(&self) -> impl Iterator<Item = (usize, Sides<Rows<'a, T>>)> + use<'a, T> {
        let Table { count, lens, form, .. } = *self.table;
        let left = if form == Form::Factored { lens.rows } else { 0 };
        let rights =
            Rows::new(&self.numbers[count * left..], count, lens.columns).chunks(WIDE_ROWS);
        let both = Rows::new(self.numbers, count, left).chunks(WIDE_ROWS).zip(rights);
        both.map(|((first, left), (_, right))| (first, Sides::new(left, right)))
    }

    /// Applies one of its [`Self::chunks`] to vectors that are interleaved.
    fn apply_chunk<E: Entry>(
        &self,
        (first, rows): (usize, Sides<Rows<E>>),
        width: usize,
        input: Inputs,
        output: &mut Outputs,
        arena: &mut Arena,
    ) -> Result<()> {
        let (&Self { isa, table, transposed, .. }, scale) = (self, self.table.stored.scale);
        if table.form != Form::Factored {
            let [x, y] = if transposed { [first * width, 0] } else { [0, first * width] };
            let x = Inputs::new(&input.data[x..], input.starts);
            let y = Outputs::new(&mut output.data[y..], output.starts);
            match transposed {
                true => strips::<E, true>(isa, scale, rows.columns, width, x, y),
                false => strips::<E, false>(isa, scale, rows.columns, width, x, y),
            }
            return Ok(());
        }
        let (stride, side) = (rows.rows.count() * width, Side::Rows.flipped(transposed));
        let middle = arena.scope().unfilled::<f64>(2 * stride)?;
        for j in (0..input.starts.count()).step_by(2) {
            let count = (input.starts.count() - j).min(2);
            let [from, to] = [input.starts, output.starts]
                .map(|starts| [starts.at(j), starts.at(j + count - 1)]);
            let (middle, starts) =
                (&mut middle[..count * stride], Starts::Strided { count, stride });
            middle.fill(0.0);
            let x = Inputs::new(input.data, Starts::Listed(&from[..count]));
            strips::<E, false>(
                isa,
                scale,
                rows[side.other()],
                width,
                x,
                Outputs::new(middle, starts),
            );
            let y = Outputs::new(output.data, Starts::Listed(&to[..count]));
            strips::<E, true>(isa, scale, rows[side], width, Inputs::new(middle, starts), y);
        }
        Ok(())
    }
}

/// [`apply`] for doubles that are interleaved.
pub(super) fn apply_wide<T: Real>(
    applying: Applying<T>,
    width: usize,
    input: Inputs,
    mut output: Outputs,
    arena: &mut Arena,
) -> Result<()> {
    for (first, rows) in applying.chunks() {
        let arena = &mut arena.scope();
        let [left, right] = [rows.rows, rows.columns].map(|rows| {
            Ok(convert::<T, f64>(
                applying.isa,
                1.0,
                rows,
                arena.unfilled(rows.count() * rows.row(0).len())?,
            ))
        });
        applying.apply_chunk(
            (first, Sides::new(left?, right?)),
            width,
            input,
            &mut output,
            arena,
        )?;
    }
    Ok(())
}

/// Likewise for pairs.
pub(super) fn apply_paired(
    applying: Applying<f32>,
    width: usize,
    input: Inputs,
    mut output: Outputs,
    arena: &mut Arena,
) -> Result<()> {
    applying
        .chunks()
        .try_for_each(|chunk| applying.apply_chunk(chunk, width, input, &mut output, arena))
}
