//! How real numbers make up a complex or tensor-valued entry.
//!
//! The engine is real. An entry is a small real matrix, given by its distinct numbers, the
//! *planes*, and a pattern that places them. The complex number a + ib becomes the matrix
//! `[[a, b], [b, -a]]`, which acts on the *conjugate* of a vector. That form is symmetric, so a
//! complex symmetric matrix stays symmetric, and transposing it transposes the complex matrix.

use super::stress::VOIGT;
use crate::linalg::{Side, Sides};

/// The most real components that an unknown or a kernel has: six complex ones.
pub(crate) const MAX_COMPONENTS: usize = 12;

/// `entry[row][column] += sign * planes[plane]`
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Term {
    pub row: usize,
    pub column: usize,
    pub plane: usize,
    pub sign: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Pattern {
    /// The size of an entry, counting a complex number as one.
    size: Sides<usize>,
    symmetric: bool,
    complex: Form,
    flipped: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Form {
    No,
    /// `[[a, b], [b, -a]]`: turns a conjugated vector into a plain one.
    Conjugating,
    /// `[[a, -b], [b, a]]`: a plain product. Its transpose acts alike on conjugated vectors.
    Plain,
}

impl Pattern {
    pub const SCALAR: Self = Self::dense(1, 1);

    /// Every number of a `rows` × `columns` entry is a plane, row by row.
    pub const fn dense(rows: usize, columns: usize) -> Self {
        Self {
            size: Sides::new(rows, columns),
            symmetric: false,
            complex: Form::No,
            flipped: false,
        }
    }

    /// The lower triangle of a symmetric entry, row by row.
    pub const fn symmetric(size: usize) -> Self {
        Self { symmetric: true, ..Self::dense(size, size) }
    }

    /// For entries: each plane becomes two, its real and its imaginary part.
    pub const fn complex(self) -> Self {
        Self { complex: Form::Conjugating, ..self }
    }

    /// As [`Self::complex`], for leaf matrices.
    pub const fn complex_factor(self) -> Self {
        Self { complex: Form::Plain, ..self }
    }

    /// The same planes, placed as the transposed entry.
    pub fn flipped(self) -> Self {
        Self { flipped: !self.flipped, ..self }
    }

    pub fn is_complex(&self) -> bool {
        self.complex != Form::No
    }

    /// Doubles per number.
    pub fn parts(&self) -> usize {
        1 + usize::from(self.is_complex())
    }

    /// The real components of a row or a column.
    pub fn components(&self, side: Side) -> usize {
        self.size[side.flipped(self.flipped)] * self.parts()
    }

    pub fn planes(&self) -> usize {
        let Sides { rows: m, columns: n } = self.size;
        self.parts() * if self.symmetric { m * (m + 1) / 2 } else { m * n }
    }

    /// The first plane of the number at this place of an entry.
    pub fn plane(&self, at: Sides<usize>) -> usize {
        let (i, j) =
            (at[Side::Rows.flipped(self.flipped)], at[Side::Columns.flipped(self.flipped)]);
        let (high, low) = (i.max(j), i.min(j));
        self.parts()
            * if self.symmetric { high * (high + 1) / 2 + low } else { i * self.size.columns + j }
    }

    /// Whether that number is also the one at the transposed place, which comes first.
    pub fn repeats(&self, at: Sides<usize>) -> bool {
        self.symmetric && at.rows < at.columns
    }

    /// The same with real numbers.
    pub fn real(self) -> Self {
        Self { complex: Form::No, ..self }
    }

    pub fn terms(self) -> impl Iterator<Item = Term> {
        let (Sides { rows: m, columns: n }, parts) = (self.size, self.parts());
        let places = (0..m * parts).flat_map(move |r| (0..n * parts).map(move |c| (r, c)));
        places.map(move |(r, c)| {
            let part = (r % parts, c % parts);
            let negative =
                matches!((self.complex, part), (Form::Conjugating, (1, 1)) | (Form::Plain, (0, 1)));
            let (row, column) = if self.flipped { (c, r) } else { (r, c) };
            let sign = if negative { -1.0 } else { 1.0 };
            let plane = self.plane(Sides::new(row / parts, column / parts)) + (part.0 ^ part.1);
            Term { row, column, plane, sign }
        })
    }
}

/// The shape of a leaf matrix's entries, which map an unknown's components to a kernel's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Coupled {
    /// One number acts on each of this many components alike.
    Alike(usize),
    /// Rows are the unknown's components, columns the kernel's.
    By(Pattern),
    /// Three planes n take a vector q to the lower triangle of q nᵀ + n qᵀ, its diagonal halved.
    Dyad,
    /// One number acts on a symmetric tensor, whose components the unknown has in Voigt's order.
    Voigt,
}

impl Coupled {
    pub fn planes(&self) -> usize {
        match self {
            Self::Alike(_) | Self::Voigt => 1,
            Self::By(pattern) => pattern.planes(),
            Self::Dyad => 3,
        }
    }

    pub fn components(&self, side: Side) -> usize {
        match self {
            Self::Alike(count) => *count,
            Self::By(pattern) => pattern.components(side),
            Self::Dyad => Sides::new(3, 6)[side],
            Self::Voigt => 6,
        }
    }

    pub fn terms(self) -> impl Iterator<Item = Term> {
        let (count, pattern, dyad) = match self {
            Self::Alike(count) => (count, None, None),
            Self::Voigt => (6, None, None),
            Self::By(pattern) => (0, Some(pattern), None),
            Self::Dyad => (0, None, Some(Pattern::symmetric(3))),
        };
        let diagonal = (0..count).map(move |row| Term {
            row,
            column: if self == Self::Voigt { VOIGT[row] } else { row },
            plane: 0,
            sign: 1.0,
        });
        let dyad = dyad.into_iter().flat_map(Pattern::terms);
        let dyad = dyad.map(|term| Term { column: term.plane, plane: term.column, ..term });
        diagonal.chain(pattern.into_iter().flat_map(Pattern::terms)).chain(dyad)
    }
}
