//! How real numbers make up a complex or tensor-valued entry.
//!
//! The engine is real. An entry is a small real matrix, given by its distinct numbers, the
//! *planes*, and a pattern that places them. The complex number a + ib becomes the matrix
//! `[[a, b], [b, -a]]`, which acts on the *conjugate* of a vector. That form is symmetric, so a
//! complex symmetric matrix stays symmetric, and transposing it transposes the complex matrix.

use super::stress::VOIGT;
use crate::linalg::{Complex, Side, Sides};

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
    pub(super) size: Sides<usize>,
    pub(super) symmetric: bool,
    /// Whether each plane is two, which act as `[[a, b], [b, -a]]`.
    pub(super) complex: bool,
    pub(super) flipped: bool,
}

impl Pattern {
    pub const SCALAR: Self = Self::dense(1, 1);

    /// Every number of a `rows` × `columns` entry is a plane, row by row.
    pub const fn dense(rows: usize, columns: usize) -> Self {
        Self { size: Sides::new(rows, columns), symmetric: false, complex: false, flipped: false }
    }

    /// The lower triangle of a symmetric entry, row by row.
    pub const fn symmetric(size: usize) -> Self {
        Self { symmetric: true, ..Self::dense(size, size) }
    }

    /// Each plane becomes two, its real and its imaginary part.
    pub const fn complex(self) -> Self {
        Self { complex: true, ..self }
    }

    /// The same planes, placed as the transposed entry.
    pub fn flipped(self) -> Self {
        Self { flipped: !self.flipped, ..self }
    }

    pub fn is_complex(&self) -> bool {
        self.complex
    }

    /// Whether an entry is its own transpose.
    pub fn is_symmetric(&self) -> bool {
        self.symmetric || self.size == Sides::both(1)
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
        Self { complex: false, ..self }
    }

    pub fn terms(self) -> impl Iterator<Item = Term> {
        let (Sides { rows: m, columns: n }, parts) = (self.size, self.parts());
        let places = (0..m * parts).flat_map(move |r| (0..n * parts).map(move |c| (r, c)));
        places.map(move |(r, c)| {
            let part = (r % parts, c % parts);
            let (row, column) = if self.flipped { (c, r) } else { (r, c) };
            let sign = if part == (1, 1) { -1.0 } else { 1.0 };
            let plane = self.plane(Sides::new(row / parts, column / parts)) + (part.0 ^ part.1);
            Term { row, column, plane, sign }
        })
    }
}

/// The shape of a leaf matrix's entries, which map an unknown's components to a kernel's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Coupled {
    /// One number acts on each of this many components alike.
    Alike(usize),
    /// A complex unknown feeds one or more copies of a complex kernel. The planes come in runs; those of a
    /// run feed a copy each, from the first on, and share a factor.
    Copies([(usize, Complex); 2]),
    /// Three planes n take a vector q to the lower triangle of q nᵀ + n qᵀ, its diagonal halved.
    Dyad,
    /// One number acts on a symmetric tensor, whose components the unknown has in Voigt's order.
    Voigt,
}

impl Coupled {
    /// The real and the imaginary part of a factor.
    pub const COMPLEX: Self = Self::Copies([(1, Complex::ONE), (1, Complex::I)]);

    pub fn planes(&self) -> usize {
        match self {
            Self::Alike(_) | Self::Voigt => 1,
            Self::Copies([first, second]) => first.0 + second.0,
            Self::Dyad => 3,
        }
    }

    /// The copies of the kernel that it feeds.
    pub fn copies(&self) -> usize {
        if let Self::Copies([first, second]) = self { first.0.max(second.0) } else { 1 }
    }

    /// Those of the unknown on the rows, and of all copies of the kernel on the columns.
    pub fn components(&self, side: Side) -> usize {
        match self {
            Self::Alike(count) => *count,
            Self::Copies(_) => Sides::new(2, 2 * self.copies())[side],
            Self::Dyad => Sides::new(3, 6)[side],
            Self::Voigt => 6,
        }
    }

    /// For a complex scalar kernel: the copy that each plane feeds, and its factor.
    pub fn feeds(self) -> impl Iterator<Item = (usize, Complex)> {
        let runs = if let Self::Copies(runs) = self {
            runs
        } else {
            [(1, Complex::ONE), (0, Complex::ONE)]
        };
        runs.into_iter().flat_map(|(planes, factor)| (0..planes).map(move |copy| (copy, factor)))
    }

    pub fn terms(self) -> impl Iterator<Item = Term> {
        let count =
            if let Self::Alike(_) | Self::Voigt = self { self.components(Side::Rows) } else { 0 };
        let diagonal = (0..count).map(move |row| Term {
            row,
            column: if self == Self::Voigt { VOIGT[row] } else { row },
            plane: 0,
            sign: 1.0,
        });
        // A factor a + ib acts as [[a, -b], [b, a]], whose transpose acts alike on conjugated vectors.
        let feeds = self.feeds().enumerate().filter(move |_| matches!(self, Self::Copies(_)));
        let copies = feeds.flat_map(|(plane, (copy, Complex { re: a, im: b }))| {
            [(0, 0, a), (0, 1, -b), (1, 0, b), (1, 1, a)].map(|(row, part, sign)| Term {
                row,
                column: 2 * copy + part,
                plane,
                sign,
            })
        });
        let dyad = (self == Self::Dyad)
            .then_some(Pattern::symmetric(3))
            .into_iter()
            .flat_map(Pattern::terms);
        let dyad = dyad.map(|term| Term { column: term.plane, plane: term.column, ..term });
        diagonal.chain(copies.filter(|term| term.sign != 0.0)).chain(dyad)
    }
}
