//! What is added to the integral operator: jump, diagonal and sparse matrix, as one list of
//! triplets. Also the numbering of a part's vectors, which must cover those triplets.

use super::model::Model;
use super::product::Op;
use super::{Problem, Sparse};
use crate::bem::{Field, LeafTrace, Magnetic, Trace, edge_mass, mass};
use crate::error::Result;
use crate::linalg::{Complex, Side, Sides, complex, set_complex};
use crate::matrix::H2Matrix;
use crate::memory::Arena;
use crate::parallel::{Disjoint, Pieces, Team};

#[derive(Clone, Copy, Default)]
pub(crate) struct Triplet {
    /// Where its row and its column begin in a vector, in doubles.
    pub at: Sides<usize>,
    pub value: Complex,
}

impl Triplet {
    /// Adds this triplet's part of `alpha op(A) x` to y. A number is `parts` doubles.
    #[inline]
    pub fn apply(&self, alpha: Complex, op: Op, parts: usize, x: &[f64], y: &mut [f64]) {
        let input = op.input();
        let (from, to) = (self.at[input], self.at[input.other()]);
        if parts == 1 {
            y[to] += alpha.re * self.value.re * x[from];
            return;
        }
        let sum = complex(&y[to..to + 2]) + alpha * op.of(self.value) * complex(&x[from..from + 2]);
        set_complex(&mut y[to..to + 2], sum);
    }
}

pub(super) fn triplets<'a>(
    problem: &Problem,
    model: &Model<'a, '_>,
    team: Team,
    arena: &mut Arena<'a>,
) -> Result<&'a mut [Triplet]> {
    let (doubles, parts) = (model.doubles(Side::Rows), model.parts);
    let number = |values: &[f64], k: usize| complex(&values[k * parts..][..parts]);
    let identity =
        (problem.jump != 0.0).then(|| mass(&problem.rows, &problem.columns)).transpose()?;
    let (rows, columns) = (&model.first().geometries.rows, &model.first().geometries.columns);
    let signed = [problem.rows, problem.columns]
        .iter()
        .any(|space| matches!(space.trace, Trace::Factors(_)));
    let edges = match model.first().facts.leaves.rows {
        LeafTrace::Field(Field { magnetic, .. })
            if identity.is_some() && magnetic != Magnetic::None =>
        {
            Some(edge_mass(Sides::new(*rows, *columns), magnetic == Magnetic::Along, arena)?)
        }
        _ => None,
    };
    let (pieces, jump) = (Pieces::of(identity.as_ref().map_or(0, |mass| mass.0)), problem.jump);
    let (diagonal, sparse) = (problem.diagonal.unwrap_or(&[]), problem.sparse);
    // A list for each of those pieces, and a last one for all else.
    let (_, all) = team.lists(Pieces::new(pieces.count() + 1, 1), arena, |k, list| {
        let mut emit = |triplet: Triplet| list.push(|| triplet);
        if let Some((_, identity)) = identity.as_ref().filter(|_| k < pieces.count()) {
            return identity(pieces.get(k), &mut |i, j, value| {
                let ([a, b], [c, d]) = (rows.factors_of(i), columns.factors_of(j));
                let factor = if signed { a * d - b * c } else { Complex::ONE };
                let value = factor * (jump * value * rows.scale_of(i) * columns.scale_of(j));
                if b != Complex::ZERO || d != Complex::ZERO {
                    (0..doubles).step_by(parts).for_each(|c| {
                        emit(Triplet { at: Sides::new(i * doubles + c, j * doubles + c), value })
                    });
                }
            });
        }
        if let Some(edges) = &edges {
            edges(&mut |i, j, value| {
                let value = (jump * value * rows.scale_of(i) * columns.scale_of(j)).into();
                emit(Triplet { at: Sides::new(i * doubles, j * doubles), value })
            });
        }
        (0..diagonal.len() / parts)
            .for_each(|k| emit(Triplet { at: Sides::both(k * parts), value: number(diagonal, k) }));
        if let Some(Sparse { rows, columns, values }) = sparse {
            (0..rows.len()).for_each(|k| {
                emit(Triplet {
                    at: Sides::new(rows.get(k) * parts, columns.get(k) * parts),
                    value: number(values, k),
                })
            });
        }
    })?;
    Ok(all)
}

/// Whether no triplet's row comes before that of the last, as those of a jump between constants.
pub(super) fn ascend(triplets: &[Triplet], team: Team) -> Result<bool> {
    let falls = |k: usize| k > 0 && triplets[k].at.rows < triplets[k - 1].at.rows;
    Ok(team.find(triplets.len(), falls)?.is_none())
}

/// [`Triplet::apply`] for all `triplets`, which must [`ascend`] and not be transposed. Each task takes whole rows.
pub(super) fn apply_by_rows(
    triplets: &[Triplet],
    alpha: Complex,
    parts: usize,
    x: &[f64],
    y: &mut [f64],
    team: Team,
) -> Result<()> {
    let (pieces, len) = (Pieces::of(triplets.len()), y.len());
    let (row, y) = (|k: usize| triplets.get(k).map_or(len, |own| own.at.rows), Disjoint::new(y));
    team.each(pieces.count(), &|k| {
        let rows = row(pieces.get(k).start)..row(pieces.get(k).end);
        let [first, end] =
            [rows.start, rows.end].map(|row| triplets.partition_point(|own| own.at.rows < row));
        // SAFETY: the tasks' rows do not overlap.
        let own = unsafe { y.part(rows.clone()) };
        for &Triplet { at, value } in &triplets[first..end] {
            let at = Sides::new(at.rows - rows.start, at.columns);
            Triplet { at, value }.apply(alpha, Op::Plain, parts, x, own);
        }
    })
}

/// Keeps the triplets of the rows that a part owns, and lists the unknowns of the part's vectors:
/// those of each addend in turn, then any that only triplets need. The triplets are renumbered.
pub(super) fn localise<'a>(
    triplets: &'a mut [Triplet],
    addends: &[H2Matrix],
    model: &Model,
    arena: &mut Arena<'a>,
) -> Result<(&'a [Triplet], Sides<&'a [usize]>)> {
    let (doubles, mut kept) = (Sides::from_fn(|side| model.doubles(side)), 0);
    let places = arena.filled(
        if triplets.is_empty() { 0 } else { model.len(Side::Rows).max(model.len(Side::Columns)) },
        usize::MAX,
    )?;
    addends[0].owned(Side::Rows).iter().take(places.len()).for_each(|&i| places[i] = 0);
    for k in 0..triplets.len() {
        if places[triplets[k].at.rows / doubles.rows] == 0 {
            (triplets[kept], kept) = (triplets[k], kept + 1);
        }
    }
    let (triplets, mut lists): (_, Sides<&[usize]>) = (&mut triplets[..kept], Sides::both(&[]));
    for side in Side::BOTH {
        let doubles = doubles[side];
        places.fill(usize::MAX);
        addends[0]
            .order(side)
            .iter()
            .enumerate()
            .take(places.len())
            .for_each(|(place, &i)| places[i] = place);
        lists[side] = arena.collect(|emit| {
            addends.iter().flat_map(|addend| addend.order(side)).for_each(|&i| emit(i));
            triplets
                .iter()
                .map(|triplet| triplet.at[side] / doubles)
                .filter(|&i| places[i] == usize::MAX)
                .for_each(emit);
        })?;
        let mut extra: usize = addends.iter().map(|addend| addend.order(side).len()).sum();
        for at in triplets.iter_mut().map(|triplet| &mut triplet.at[side]) {
            let place = places[*at / doubles].min(extra);
            extra += usize::from(place == extra);
            *at = place * doubles + *at % doubles;
        }
    }
    Ok((triplets, lists))
}
