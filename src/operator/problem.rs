//! What a matrix is: a kernel between two spaces, and what is added to it.

use super::NearEntries;
use crate::bem::{Indices, Kind, LARGEST, Space, Trace, check_numbers};
use crate::error::{Result, ensure};
use crate::kernel::{CustomKernel, KernelTraits};
use crate::tree::Bounds;

/// The function g(x, y), with r = |x - y|. The dimension is that of the coordinates.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Kernel<'k> {
    /// 1/(4πr); in two dimensions -ln(r)/(2π).
    Laplace,
    /// e^(ikr)/(4πr), with k as real and imaginary part; in two dimensions (i/4) H₀(kr).
    /// The matrix is complex.
    Helmholtz([f64; 2]),
    /// e^(-λr)/(4πr), for this λ.
    Yukawa(f64),
    /// Kelvin's solution of the Lamé equations, in 3 × 3 blocks.
    Kelvin {
        /// μ
        shear_modulus: f64,
        /// ν
        poisson_ratio: f64,
    },
    /// The Stokeslet for this viscosity, in 3 × 3 blocks.
    Stokes(f64),
    /// The caller's own.
    Custom(&'k dyn CustomKernel),
}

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

/// A sparse matrix as triplets; repeated ones add up. For 3 × 3 blocks, component `c` of unknown
/// `i` is number `3 i + c`.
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
    /// row and (c, d) of the column. Then 1/2 gives the limit from the side that the normals point to.
    pub jump: f64,
    /// A diagonal to add, laid out like a vector.
    pub diagonal: Option<&'a [f64]>,
    /// A sparse matrix to add.
    pub sparse: Option<Sparse<'a>>,
    /// Up to three mirror planes, at right angles to each other.
    pub mirrors: &'a [Mirror],
}

impl Kernel<'_> {
    pub(super) fn traits(&self) -> KernelTraits {
        let built_in =
            KernelTraits { symmetric: true, thread_safe: true, ..KernelTraits::default() };
        match *self {
            Self::Laplace => built_in,
            Self::Helmholtz([a, b]) => {
                KernelTraits { complex: true, wavenumber: libm::hypot(a, b), ..built_in }
            }
            Self::Yukawa(wavenumber) => KernelTraits { wavenumber, ..built_in },
            Self::Kelvin { .. } | Self::Stokes(_) => KernelTraits { components: 3, ..built_in },
            Self::Custom(kernel) => kernel.traits(),
        }
    }

    pub(super) fn is_elastic(&self) -> bool {
        matches!(self, Self::Kelvin { .. } | Self::Stokes(_))
    }

    fn check(&self, dimension: usize) -> Result<()> {
        let (traits, moduli) = (self.traits(), 1.0 / LARGEST..=LARGEST);
        ensure!(
            traits.wavenumber.is_finite(),
            NotFinite,
            "the kernel's wavenumber is {}",
            traits.wavenumber
        );
        ensure!(
            traits.wavenumber >= 0.0,
            InvalidArgument,
            "the kernel's wavenumber or decay is negative"
        );
        ensure!(
            (1..=3).contains(&traits.components),
            InvalidArgument,
            "the kernel has {} components, not 1 to 3",
            traits.components
        );
        match *self {
            Self::Helmholtz([real, imaginary]) => {
                ensure!(
                    imaginary >= 0.0,
                    InvalidArgument,
                    "the wavenumber's imaginary part is negative, so the kernel grows"
                );
                ensure!(
                    dimension == 3 || libm::hypot(real, imaginary) > 0.0,
                    Unsupported,
                    "in two dimensions the wavenumber must not be 0"
                );
            }
            Self::Kelvin { shear_modulus, poisson_ratio } => {
                ensure!(
                    moduli.contains(&shear_modulus),
                    InvalidArgument,
                    "the shear modulus is {shear_modulus}, not positive"
                );
                ensure!(
                    poisson_ratio > -1.0 && poisson_ratio <= 0.5,
                    InvalidArgument,
                    "Poisson's ratio is {poisson_ratio}, outside -1 to 0.5"
                );
            }
            Self::Stokes(viscosity) => {
                ensure!(
                    moduli.contains(&viscosity),
                    InvalidArgument,
                    "the viscosity is {viscosity}, not positive"
                );
            }
            _ => {}
        }
        let spatial = self.is_elastic() || matches!(self, Self::Yukawa(_));
        ensure!(
            dimension == 3 || !spatial,
            Unsupported,
            "this kernel is built in only for three dimensions"
        );
        Ok(())
    }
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
        }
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
        1 + usize::from(self.kernel.traits().complex)
    }

    /// Doubles per unknown.
    pub(crate) fn doubles(&self) -> usize {
        self.kernel.traits().components * self.parts()
    }

    pub(super) fn check(&self) -> Result<()> {
        let (dimension, traits) = (self.dimension(), self.kernel.traits());
        ensure!(
            self.columns.coordinates().dimension == dimension,
            InvalidArgument,
            "rows and columns differ in dimension"
        );
        self.kernel.check(dimension)?;
        for (space, name) in [(&self.rows, "rows"), (&self.columns, "columns")] {
            ensure!(
                space.unknowns() <= isize::MAX as usize >> 10,
                Overflow,
                "{name} has too many unknowns: {}",
                space.unknowns()
            );
            if name == "rows" || !self.rows.same(space) {
                space.check(name)?;
            }
            let supported = match space.trace {
                Trace::Combined(_) | Trace::Factors(_) => {
                    matches!(self.kernel, Kernel::Helmholtz(_))
                }
                Trace::Mixed(_) | Trace::Gradient => !self.kernel.is_elastic(),
                Trace::Value | Trace::Normal => true,
            };
            ensure!(supported, Unsupported, "{name}.trace does not go with this kernel");
            let radiating = name == "rows"
                && matches!(self.kernel, Kernel::Helmholtz(_))
                && self.near.is_none();
            ensure!(
                radiating || !matches!(space.kind, Kind::Directions(_)),
                Unsupported,
                "{name}: directions can only be the rows of Helmholtz's kernel, without a callback for entries"
            );
            let bilinear = matches!(space.kind, Kind::Q1(_));
            ensure!(
                !bilinear || self.near.is_some() || self.radiates(),
                Unsupported,
                "{name}: bilinear elements need a callback for near entries"
            );
        }
        let tractions = self.kernel.is_elastic()
            && self.rows.trace != Trace::Value
            && self.columns.trace != Trace::Value;
        ensure!(
            !tractions,
            Unsupported,
            "a traction can be taken on the rows or on the columns, not on both"
        );
        check_numbers(&[self.jump], 1, format_args!("jump"))?;
        let sizes = [self.rows, self.columns].map(|space| space.unknowns() * traits.components);
        let parts = self.parts();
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
        self.check_mirrors(traits)
    }

    fn check_mirrors(&self, traits: KernelTraits) -> Result<()> {
        let dimension = self.dimension();
        ensure!(
            self.mirrors.len() <= dimension,
            InvalidArgument,
            "there are {} mirrors in {dimension} dimensions",
            self.mirrors.len()
        );
        let vectors = traits.components == 1 || traits.components == dimension;
        ensure!(
            vectors || self.mirrors.is_empty(),
            Unsupported,
            "mirrors need a kernel on scalars or on vectors of space"
        );
        for (k, mirror) in self.mirrors.iter().enumerate() {
            let ([a, b, c], [real, imaginary]) = (mirror.normal, mirror.coefficient);
            check_numbers(
                &[a, b, c, mirror.offset, real, imaginary],
                6,
                format_args!("mirror {k}"),
            )?;
            let normal = crate::linalg::Point(mirror.normal);
            let sound =
                (1.0 / LARGEST..LARGEST).contains(&normal.norm()) && (dimension == 3 || c == 0.0);
            ensure!(
                sound && (mirror.offset / normal.norm()).abs() <= LARGEST,
                InvalidArgument,
                "mirror {k} is not a plane of this space"
            );
            ensure!(
                traits.complex || imaginary == 0.0,
                InvalidArgument,
                "mirror {k} has a complex coefficient, but the matrix is real"
            );
            let square = |other: &Mirror| {
                crate::linalg::Point(other.normal).unit().dot(normal.unit()).abs() < 1e-12
            };
            ensure!(
                self.mirrors[..k].iter().all(square),
                InvalidArgument,
                "mirror {k} is not at right angles to those before it"
            );
        }
        Ok(())
    }
}
