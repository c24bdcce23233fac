//! What a matrix is: a kernel between two spaces, and what is added to it.

use super::term::check_plane;
use super::{Kernel, MAX_TERMS, NearEntries, Term};
use crate::bem::{Indices, Kind, Space, Trace, check_numbers};
use crate::error::{Result, ensure};
use crate::kernel::KernelTraits;
use crate::linalg::{Point, Sides};
use crate::parallel::Team;
use crate::tree::Bounds;

/// A plane in which the columns are mirrored. The image is added with a coefficient.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(C)]
pub struct Mirror {
    /// The plane holds the points x with `normal · x = offset`.
    pub normal: [f64; 3],
    /// See `normal`.
    pub offset: f64,
    /// Real and imaginary part: 1 for even symmetry or a rigid wall, -1 for odd symmetry or a
    /// soft one.
    pub coefficient: [f64; 2],
}

/// A sparse matrix as triplets; repeated ones add up. With n components per unknown, component `c`
/// of unknown `i` is number `n i + c`.
#[derive(Clone, Copy, Debug)]
pub struct Sparse<'a> {
    /// The row of each triplet.
    pub rows: Indices<'a>,
    /// The column of each triplet.
    pub columns: Indices<'a>,
    /// The value of each triplet: two numbers if the matrix is complex.
    pub values: &'a [f64],
}

/// The matrix A_ij = λ_i λ_j g, for the functionals λ of the rows and columns.
///
/// Arrays are read while planning, and never later. Callbacks must outlive the matrix. If rows
/// and columns are the same arrays and the kernel is symmetric, half of the matrix is stored.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Problem<'a, 'k> {
    /// g
    pub kernel: Kernel<'k>,
    /// The rows.
    pub rows: Space<'a>,
    /// The columns.
    pub columns: Space<'a>,
    /// The caller's routine for near entries, in place of the library's integration.
    pub near: Option<&'k dyn NearEntries>,
    /// Adds this multiple of the identity operator wherever a normal derivative is taken: 1/2
    /// turns K into K + M/2. Rows and columns must lie on one mesh.
    ///
    /// If either side has [`Trace::Factors`], it is multiplied by a d - b c, for the factors (a, b) of the
    /// row and (c, d) of the column. Then, and for Maxwell's magnetic field, 1/2 gives the limit from the side
    /// that the normals point to.
    pub jump: f64,
    /// A diagonal to add, laid out like a vector.
    pub diagonal: Option<&'a [f64]>,
    /// A sparse matrix to add.
    pub sparse: Option<Sparse<'a>>,
    /// Up to three mirror planes, at right angles to each other.
    pub mirrors: &'a [Mirror],
    /// If there are any, the matrix is their sum, and `kernel` is not used. With their images in the mirrors
    /// they may be 16.
    pub terms: &'a [Term<'a, 'k>],
}

impl<'a, 'k> Problem<'a, 'k> {
    /// The kernel between two spaces, with nothing added.
    pub fn new(kernel: Kernel<'k>, rows: Space<'a>, columns: Space<'a>) -> Self {
        Self {
            kernel,
            rows,
            columns,
            near: None,
            jump: 0.0,
            diagonal: None,
            sparse: None,
            mirrors: &[],
            terms: &[],
        }
    }

    /// The sum of some terms, which are at least one, between two spaces.
    pub fn sum(terms: &'a [Term<'a, 'k>], rows: Space<'a>, columns: Space<'a>) -> Self {
        Self {
            terms,
            ..Self::new(terms.first().map_or(Kernel::Laplace, |term| term.kernel), rows, columns)
        }
    }

    /// Its terms, images aside, each with the problem of that term's kernel alone.
    pub(super) fn each_term(
        &self,
    ) -> impl Iterator<Item = (Term<'a, 'k>, Self)> + Clone + use<'a, 'k> {
        let (whole, only) = (*self, Term { near: self.near, ..Term::new(self.kernel) });
        let terms = self.terms.iter().copied().chain(self.terms.is_empty().then_some(only));
        terms.map(move |term| {
            (term, Self { kernel: term.kernel, near: term.near, terms: &[], ..whole })
        })
    }

    /// What its own kernel's values are like, under its traces.
    pub(crate) fn traits(&self) -> KernelTraits {
        let traits = self.kernel.traits();
        match self.rows.trace {
            Trace::Stress => KernelTraits { components: 6, column_components: 3, ..traits },
            Trace::Pressure => KernelTraits { components: 1, column_components: 3, ..traits },
            _ => traits,
        }
    }

    pub(crate) fn unknowns(&self) -> Sides<usize> {
        Sides::new(self.rows.unknowns(), self.columns.unknowns())
    }

    pub(super) fn dimension(&self) -> usize {
        self.rows.coordinates().dimension
    }

    /// The longest side of the box around the rows' coordinates, or the columns' if that is less.
    pub(super) fn extent(&self) -> f64 {
        let [rows, columns] = [self.rows, self.columns].map(|space| {
            let points =
                (0..space.coordinates().len).map(|i| Bounds::point(space.coordinates().get(i)));
            points.fold(Bounds::EMPTY, Bounds::union).extent().max_norm()
        });
        rows.min(columns)
    }

    /// Whether its rows are directions.
    pub(super) fn radiates(&self) -> bool {
        matches!(self.rows.kind, Kind::Directions(_))
    }

    /// Doubles per number.
    pub(crate) fn parts(&self) -> usize {
        1 + usize::from(self.each_term().any(|(term, _)| term.is_complex()))
    }

    /// Numbers per unknown.
    pub(crate) fn components(&self) -> Sides<usize> {
        let first =
            self.each_term().next().map(|(term, alone)| term.components(alone.traits().size()));
        first.unwrap_or_default()
    }

    /// The numbers of a row, and of a column.
    pub(crate) fn sizes(&self) -> Sides<usize> {
        Sides::from_fn(|side| self.unknowns()[side].saturating_mul(self.components()[side]))
    }

    pub(super) fn check(&self, team: Team) -> Result<()> {
        let dimension = self.dimension();
        ensure!(
            self.columns.coordinates().dimension == dimension,
            InvalidArgument,
            "rows and columns differ in dimension"
        );
        self.each_term().try_for_each(|(term, _)| term.kernel.check(dimension))?;
        for (space, name) in [(&self.rows, "rows"), (&self.columns, "columns")] {
            ensure!(
                space.unknowns() <= isize::MAX as usize >> 10,
                Overflow,
                "{name} has too many unknowns: {}",
                space.unknowns()
            );
            if name == "rows" || !self.rows.same(space) {
                space.check(name, team)?;
            }
        }
        self.check_terms()?;
        check_numbers(&[self.jump], 1, format_args!("jump"))?;
        let (components, parts) = (self.components(), self.parts());
        ensure!(
            self.jump == 0.0 || components.rows == components.columns,
            InvalidArgument,
            "jump needs as many components on the rows as on the columns"
        );
        let sizes = [self.sizes().rows, self.sizes().columns];
        if let Some(diagonal) = self.diagonal {
            check_numbers(diagonal, sizes[0].min(sizes[1]) * parts, format_args!("diagonal"))?;
        }
        if let Some(Sparse { rows, columns, values }) = self.sparse {
            ensure!(
                rows.len() == columns.len(),
                InvalidArgument,
                "sparse has {} rows but {} columns",
                rows.len(),
                columns.len()
            );
            check_numbers(values, rows.len() * parts, format_args!("sparse.values"))?;
            for k in 0..rows.len() {
                rows.check(k, sizes[0], format_args!("sparse.rows: item {k}, counted from 0,"))?;
                columns.check(
                    k,
                    sizes[1],
                    format_args!("sparse.columns: item {k}, counted from 0,"),
                )?;
            }
        }
        self.check_mirrors()
    }

    fn check_terms(&self) -> Result<()> {
        ensure!(
            self.terms.is_empty() || self.near.is_none(),
            InvalidArgument,
            "in a sum, near entries belong to a term"
        );
        let count = self.terms.len().saturating_mul(1 << self.mirrors.len().min(3));
        ensure!(
            count <= MAX_TERMS,
            InvalidArgument,
            "there are {count} terms and images, over {MAX_TERMS}"
        );
        for (number, (term, alone)) in self.each_term().enumerate() {
            alone.check_spaces()?;
            let kernel = alone.traits().size();
            term.check(number, self.dimension(), self.unknowns(), kernel)?;
            let (own, first) = (term.components(kernel), self.components());
            ensure!(
                own == first,
                InvalidArgument,
                "the entries of term {number} are {} by {}, but those of term 0 are {} by {}",
                own.rows,
                own.columns,
                first.rows,
                first.columns
            );
            ensure!(
                self.parts() == 2 || term.coefficient[1] == 0.0,
                InvalidArgument,
                "term {number} has a complex coefficient, but the matrix is real"
            );
            let vectors = kernel.columns == 1 || kernel.columns == self.dimension();
            ensure!(
                vectors || self.mirrors.is_empty(),
                Unsupported,
                "mirrors need a kernel on scalars or on vectors of space"
            );
        }
        Ok(())
    }

    /// Checks that the spaces go with its own kernel.
    fn check_spaces(&self) -> Result<()> {
        for (space, name) in [(&self.rows, "rows"), (&self.columns, "columns")] {
            let edges = matches!(space.kind, Kind::Edges(..));
            let vectors = edges || (space.is_field() && space.mesh().is_none());
            ensure!(
                vectors == self.kernel.is_maxwell(),
                Unsupported,
                "{name}: Maxwell's kernel, and no other, takes edges, or points with an electric or magnetic trace"
            );
            let supported = match space.trace {
                Trace::Value | Trace::Electric if vectors => true,
                // Only a pattern, whose transpose tests with plane waves, has other columns than currents.
                Trace::Magnetic | Trace::Normal | Trace::Combined(_) if vectors => {
                    name == "rows" || self.radiates()
                }
                _ if vectors => false,
                Trace::Electric | Trace::Magnetic => false,
                Trace::Combined(_) | Trace::Factors(_) => {
                    matches!(self.kernel, Kernel::Helmholtz(_))
                }
                Trace::Mixed(_) | Trace::Gradient => !self.kernel.is_elastic(),
                Trace::Stress | Trace::Pressure => name == "rows" && self.kernel.is_elastic(),
                Trace::Value | Trace::Normal => true,
            };
            ensure!(supported, Unsupported, "{name}.trace does not go with this kernel");
            let radiating = name == "rows" && self.kernel.wave().is_some() && self.near.is_none();
            ensure!(
                radiating || !matches!(space.kind, Kind::Directions(_)),
                Unsupported,
                "{name}: directions can only be the rows of Helmholtz's or Maxwell's kernel, without a callback for entries"
            );
            let bilinear = matches!(space.kind, Kind::Q1(_));
            ensure!(
                !bilinear || self.near.is_some() || self.radiates(),
                Unsupported,
                "{name}: bilinear elements need a callback for near entries"
            );
        }
        Ok(())
    }

    fn check_mirrors(&self) -> Result<()> {
        let dimension = self.dimension();
        ensure!(
            self.mirrors.len() <= dimension,
            InvalidArgument,
            "there are {} mirrors in {dimension} dimensions",
            self.mirrors.len()
        );
        for (k, mirror) in self.mirrors.iter().enumerate() {
            check_plane(mirror.normal, mirror.offset, dimension, format_args!("mirror {k}"))?;
            check_numbers(&mirror.coefficient, 2, format_args!("the coefficient of mirror {k}"))?;
            ensure!(
                self.parts() == 2 || mirror.coefficient[1] == 0.0,
                InvalidArgument,
                "mirror {k} has a complex coefficient, but the matrix is real"
            );
            let normal = Point(mirror.normal);
            let square =
                |other: &Mirror| Point(other.normal).unit().dot(normal.unit()).abs() < 1e-12;
            ensure!(
                self.mirrors[..k].iter().all(square),
                InvalidArgument,
                "mirror {k} is not at right angles to those before it"
            );
        }
        Ok(())
    }
}
