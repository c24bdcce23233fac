//! The two sides of a matrix, and a value for each.

use core::ops::{Index, IndexMut};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Side {
    #[default]
    Rows,
    Columns,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Rows, Self::Columns];

    #[inline(always)]
    pub fn other(self) -> Self {
        self.flipped(true)
    }

    /// The other side if `flip`, as in a transpose.
    #[inline(always)]
    pub fn flipped(self, flip: bool) -> Self {
        if (self == Self::Rows) != flip { Self::Rows } else { Self::Columns }
    }

    /// Both sides, or only the rows if they stand for the columns too.
    pub fn distinct(shared: bool) -> impl ExactSizeIterator<Item = Self> + Clone {
        Self::BOTH.into_iter().take(2 - usize::from(shared))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub(crate) struct Sides<T> {
    pub rows: T,
    pub columns: T,
}

impl<T> Sides<T> {
    #[inline(always)]
    pub const fn new(rows: T, columns: T) -> Self {
        Self { rows, columns }
    }

    /// `own` on `side`, and `other` on the other.
    #[inline(always)]
    pub fn seen_from(side: Side, own: T, other: T) -> Self {
        if side == Side::Rows { Self::new(own, other) } else { Self::new(other, own) }
    }

    #[inline(always)]
    pub fn from_fn(mut value: impl FnMut(Side) -> T) -> Self {
        Self::new(value(Side::Rows), value(Side::Columns))
    }

    #[inline(always)]
    pub fn map<U>(self, mut change: impl FnMut(T) -> U) -> Sides<U> {
        Sides::new(change(self.rows), change(self.columns))
    }

    #[inline(always)]
    pub fn each_ref(&self) -> Sides<&T> {
        Sides::new(&self.rows, &self.columns)
    }

    pub fn iter(&self) -> core::array::IntoIter<&T, 2> {
        self.each_ref().into_iter()
    }
}

impl<T: Copy> Sides<T> {
    #[inline(always)]
    pub const fn both(value: T) -> Self {
        Self::new(value, value)
    }

    /// Sets the value of one of the [`Side::distinct`] sides. That of the rows serves the columns
    /// too, until those get their own.
    pub fn set_distinct(&mut self, side: Side, value: T) {
        (self[side], self.columns) = (value, value);
    }
}

impl<T> IntoIterator for Sides<T> {
    type Item = T;
    type IntoIter = core::array::IntoIter<T, 2>;
    #[inline(always)]
    fn into_iter(self) -> Self::IntoIter {
        [self.rows, self.columns].into_iter()
    }
}

impl<T> Index<Side> for Sides<T> {
    type Output = T;
    #[inline(always)]
    fn index(&self, side: Side) -> &T {
        if side == Side::Rows { &self.rows } else { &self.columns }
    }
}

impl<T> IndexMut<Side> for Sides<T> {
    #[inline(always)]
    fn index_mut(&mut self, side: Side) -> &mut T {
        if side == Side::Rows { &mut self.rows } else { &mut self.columns }
    }
}
