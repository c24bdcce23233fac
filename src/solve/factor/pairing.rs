//! Gives each column a row that lies near it, where the caller numbers the two in unrelated ways.
//!
//! Both are halved by position along the same axes, so those that end in the same place are neighbours.

use crate::error::Result;
use crate::linalg::{Point, Side, Sides};
use crate::memory::{Arena, bytes_of};
use crate::operator::Matrix;
use crate::tree::Bounds;

/// The caller's own pairs stand, unless they lie this many times further apart.
const GAIN: f64 = 4.0;

type Item = (Point, u32);

#[derive(Clone, Copy, Default)]
pub(super) struct Pairing<'a> {
    /// The row of each column; empty if that has the same number.
    pub rows: &'a [u32],
    /// Whether that permutation is odd.
    pub odd: bool,
}

fn halve(rows: &mut [Item], columns: &mut [Item]) {
    if columns.len() < 2 {
        return;
    }
    let bounds = columns.iter().fold(Bounds::EMPTY, |all, item| all.union(Bounds::point(item.0)));
    let (axis, middle) = (bounds.longest_axis(), columns.len() / 2);
    // A slant breaks the ties of a grid alike on both sides, whatever their rounding.
    let along = Point::from_fn(|a| if a == axis { 1.0 } else { [3.1e-4, 1.7e-4, 0.9e-4][a] });
    for items in [&mut *rows, &mut *columns] {
        items.select_nth_unstable_by(middle, |a, b| a.0.dot(along).total_cmp(&b.0.dot(along)));
    }
    let (rows, columns) = (rows.split_at_mut(middle), columns.split_at_mut(middle));
    halve(rows.0, columns.0);
    halve(rows.1, columns.1);
}

impl<'a> Pairing<'a> {
    pub fn new(matrix: &Matrix, arena: &mut Arena<'a>) -> Result<Self> {
        let (n, places) = (matrix.shape()[0], matrix.places());
        let gap = |i: usize, j: usize| places.rows.support(i).distance(places.columns.support(j));
        let given: f64 = (0..n).map(|i| gap(i, i)).sum();
        if given == 0.0 {
            return Ok(Self::default());
        }
        arena.lend(2 * bytes_of::<Item>(n), |arena, work| {
            let mut items = |side: Side| work.build(n, |i| (places[side].centre(i), i as u32));
            let Sides { rows, columns } = Sides::new(items(Side::Rows)?, items(Side::Columns)?);
            halve(rows, columns);
            let pairs = rows.iter().zip(&*columns).map(|(row, column)| (row.1, column.1 as usize));
            if GAIN * pairs.clone().map(|(i, j)| gap(i as usize, j)).sum::<f64>() >= given {
                return Ok(Self::default());
            }
            let (paired, mut odd) = (arena.filled(n, 0)?, false);
            pairs.for_each(|(i, j)| paired[j] = i);
            (0..n).for_each(|j| rows[j].1 = paired[j]);
            for j in 0..n {
                while rows[j].1 as usize != j {
                    rows.swap(j, rows[j].1 as usize);
                    odd = !odd;
                }
            }
            Ok(Self { rows: paired, odd })
        })
    }

    pub fn is_given(&self) -> bool {
        self.rows.is_empty()
    }

    /// The caller's number of an unknown on a `side`. The factorisation's are those of the columns.
    #[inline]
    pub fn unknown(&self, side: Side, j: usize) -> usize {
        self.rows.get(j).filter(|_| side == Side::Rows).map_or(j, |&i| i as usize)
    }

    /// Likewise for one of the `all` places of a vector.
    #[inline]
    pub fn place(&self, side: Side, place: usize, all: usize) -> usize {
        let Some(each) = all.checked_div(self.rows.len()) else { return place };
        self.unknown(side, place / each) * each + place % each
    }
}
