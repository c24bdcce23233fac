//! Products with one shared table, in doubles.

use super::slab::WIDE_ROWS;
use crate::error::Result;
use crate::linalg::{
    Dense, Inputs, Outputs, Real, Rows, Side, Sides, Starts, Wide, combine, dots, spread_each,
    widen,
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

/// [`apply`] for vectors that are interleaved.
pub(super) fn apply_wide<T: Real>(
    applying: Applying<T>,
    wide: Wide,
    input: Inputs,
    output: Outputs,
    arena: &mut Arena,
) -> Result<()> {
    let Applying { isa, table, numbers: data, transposed } = applying;
    let (Table { count, lens, form, .. }, mut arena) = (*table, arena.scope());
    let (width, factored) = (wide.width, form == Form::Factored);
    let left = if factored { lens.rows } else { 0 };
    let mut factors = Sides::new(
        Dense::unfilled(&mut arena, WIDE_ROWS, left)?,
        Dense::unfilled(&mut arena, WIDE_ROWS, lens.columns)?,
    );
    let (middle, output_side) =
        (arena.unfilled::<f64>(2 * WIDE_ROWS * width)?, Side::Rows.flipped(transposed));
    let lefts = Rows::new(data, count, left).chunks(WIDE_ROWS);
    for ((first, left), (_, right)) in
        lefts.zip(Rows::new(&data[count * left..], count, lens.columns).chunks(WIDE_ROWS))
    {
        widen(isa, table.stored.scale, left, wide.paired, &mut factors.rows);
        widen(isa, table.stored.scale, right, wide.paired, &mut factors.columns);
        let rows = factors.each_ref().map(|factor| factor.top(right.count()));
        if !factored {
            let [x, y] = if transposed { [first * width, 0] } else { [0, first * width] };
            let x = Inputs::new(&input.data[x..], input.starts);
            let y = Outputs::new(&mut output.data[y..], output.starts);
            match transposed {
                true => spread_each::<true>(isa, rows.columns, wide, x, y),
                false => spread_each::<false>(isa, rows.columns, wide, x, y),
            }
            continue;
        }
        for j in (0..input.starts.count()).step_by(2) {
            let (count, stride) = ((input.starts.count() - j).min(2), right.count() * width);
            let [from, to] = [input.starts, output.starts]
                .map(|starts| [starts.at(j), starts.at(j + count - 1)]);
            let (middle, starts) =
                (&mut middle[..count * stride], Starts::Strided { count, stride });
            middle.fill(0.0);
            let x = Inputs::new(input.data, Starts::Listed(&from[..count]));
            spread_each::<false>(
                isa,
                rows[output_side.other()],
                wide,
                x,
                Outputs::new(middle, starts),
            );
            let y = Outputs::new(output.data, Starts::Listed(&to[..count]));
            spread_each::<true>(isa, rows[output_side], wide, Inputs::new(middle, starts), y);
        }
    }
    Ok(())
}
