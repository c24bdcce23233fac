//! A problem in the library's own form, and the engine's sources for each of its terms.

use super::host::HostEntries;
use super::tuning::Tuning;
use super::{Kernel, MAX_TERMS, NearEntries, Options, Problem};
use crate::bem::{
    ByParts, Functionals, Geometry, Integrals, Kind, LeafTrace, Orders, Radiation, Reflection,
    Trace, Wave,
};
use crate::error::Result;
use crate::kernel::{
    Custom, Elastic, Hankel, Helmholtz, KernelFunction, Laplace, Logarithm, Response, Yukawa,
};
use crate::linalg::{Complex, Point, Side, Sides, complex};
use crate::matrix::{Entries, Settings, Sources};
use crate::memory::Arena;
use crate::tree::Shape;
use crate::tuned::budget::{COARSE_PHASE, COARSE_TOLERANCE, SINGLE_TOLERANCE};

/// All that a matrix borrows from the caller.
#[derive(Clone, Copy)]
pub(crate) struct Callbacks<'k> {
    pub kernel: Kernel<'k>,
    pub near: Option<&'k dyn NearEntries>,
}

/// The columns of one term.
#[derive(Clone, Copy, Default)]
pub(super) struct Image<'a> {
    pub columns: Geometry<'a>,
    pub coefficient: Complex,
    /// The product of its reflections, which is symmetric. It acts on vector-valued unknowns.
    pub turn: [Point; 3],
}

#[derive(Clone, Copy)]
pub(super) struct Model<'a, 'k> {
    pub callbacks: Callbacks<'k>,
    pub tuning: Tuning,
    pub dimension: usize,
    pub rows: Geometry<'a>,
    /// The direct term comes first.
    pub images: &'a [Image<'a>],
    pub misoriented_edges: usize,
    /// Whether its columns are `rows`.
    pub same: bool,
    /// Whether some row is within a decay length of some column.
    pub meet: bool,
    leaves: Sides<LeafTrace>,
    /// See [`Custom::plateau`].
    pub plateau: f64,
    /// See [`Integrals`].
    pub by_parts: Option<Complex>,
    /// Whether the rows are directions.
    pub radiates: bool,
    /// The largest phase between a row and a column. It magnifies the error of their distance.
    phase: f64,
}

impl<'a, 'k> Model<'a, 'k> {
    pub fn new(
        problem: &Problem<'_, 'k>,
        options: &Options,
        tuning: Tuning,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let (kernel, spaces) = (problem.kernel, Sides::new(problem.rows, problem.columns));
        let hats = spaces.iter().all(|space| {
            matches!(space.kind, Kind::P1(_))
                && space.takes()[1]
                && !matches!(space.trace, Trace::Mixed(_))
        });
        let hypersingular = hats
            && (spaces.iter().all(|space| space.trace == Trace::Normal)
                || problem.rows.shares_mesh(&problem.columns));
        let by_parts = match kernel {
            _ if !hypersingular || problem.near.is_some() => None,
            Kernel::Laplace => Some(Complex::ZERO),
            Kernel::Helmholtz(k) => Some(complex(&k) * complex(&k)),
            Kernel::Yukawa(decay) => Some(Complex::from(-decay * decay)),
            _ => None,
        };
        let mut planes = heapless::Vec::<Reflection, 3>::new();
        planes.extend(problem.mirrors.iter().map(|mirror| {
            let normal = Point(mirror.normal);
            Reflection { normal: normal.unit(), offset: mirror.offset / normal.norm() }
        }));
        let mut ingest = |space| {
            let geometry = Geometry::new(space, tuning.bilinear_order(), arena)?;
            if by_parts.is_some() { geometry.without_rim(&planes, arena) } else { Ok(geometry) }
        };
        let (same, rows) = (problem.rows.same(&problem.columns), ingest(&problem.rows)?);
        let columns = if same { rows } else { ingest(&problem.columns)? };
        let turn = core::array::from_fn(|a| Point::from_fn(|b| f64::from(a == b)));
        let images =
            arena.filled(1 << planes.len(), Image { columns, coefficient: Complex::ONE, turn })?;
        for term in 1..images.len() {
            let k = term.ilog2() as usize;
            let (Image { columns, coefficient, turn }, plane) =
                (images[term - (1 << k)], &planes[k]);
            let coefficient = coefficient * complex(&problem.mirrors[k].coefficient);
            images[term] = Image {
                columns: columns.reflected(plane, arena)?,
                coefficient,
                turn: turn.map(|row| plane.direction(row)),
            };
        }
        let leaves = spaces.map(|space| match space.trace {
            Trace::Combined(_) | Trace::Factors(_) => LeafTrace::Complex,
            Trace::Normal if kernel.is_elastic() => LeafTrace::Traction,
            _ => LeafTrace::Plain(problem.doubles()),
        });
        let decay = match kernel {
            Kernel::Yukawa(decay) | Kernel::Helmholtz([_, decay]) => decay,
            _ => 0.0,
        };
        let mut misoriented_edges = 0;
        for space in spaces
            .iter()
            .filter(|space| space.takes()[1] && space.normals.is_none())
            .take(2 - usize::from(same))
        {
            let count = space.mesh().map_or(Ok(0), |mesh| mesh.misoriented_edges(arena))?;
            misoriented_edges = count.max(misoriented_edges);
        }
        let callbacks = Callbacks { kernel, near: problem.near };
        let mut model = Self {
            plateau: 0.0,
            callbacks,
            tuning,
            dimension: problem.dimension(),
            rows,
            images,
            misoriented_edges,
            same,
            meet: same || decay == 0.0 || rows.closeness(&columns, 1.0 / decay) * decay <= 1.0,
            leaves,
            by_parts,
            radiates: problem.radiates(),
            phase: 0.0,
        };
        model.phase = model.checked_phase(options)?;
        model.check_kernel()?;
        if let Kernel::Custom(callback) = kernel
            && rows.len > 0
            && columns.len > 0
        {
            let extent = rows.bounds().union(columns.bounds()).diameter();
            model.plateau = Custom::new(callback, model.dimension, 0.0).plateau(extent)?;
        }
        model.measure(problem, options)?;
        Ok(model)
    }

    /// Whether it takes the kernel's values on one set of unknowns, and so is as large as the kernel.
    pub fn is_plain(&self) -> bool {
        self.same && !self.rows.takes[1] && self.images.len() == 1
    }

    pub fn copy_to<'m>(&self, arena: &mut Arena<'m>) -> Result<Model<'m, 'k>> {
        let (rows, mut images) = (self.rows.copy_to(arena)?, [Image::default(); MAX_TERMS]);
        for (term, &Image { columns, coefficient, turn }) in self.images.iter().enumerate() {
            let columns = if term == 0 && self.same { rows } else { columns.copy_to(arena)? };
            images[term] = Image { columns, coefficient, turn };
        }
        let Self {
            callbacks,
            tuning,
            dimension,
            misoriented_edges,
            same,
            meet,
            leaves,
            plateau,
            by_parts,
            radiates,
            phase,
            ..
        } = *self;
        Ok(Model {
            callbacks,
            tuning,
            dimension,
            rows,
            images: arena.copy(&images[..self.images.len()])?,
            misoriented_edges,
            same,
            meet,
            leaves,
            plateau,
            by_parts,
            radiates,
            phase,
        })
    }

    /// All that the entries depend on, callbacks aside, to be hashed.
    pub fn words(&self) -> impl Iterator<Item = u64> {
        let kernel = match self.callbacks.kernel {
            Kernel::Laplace => [0.0; 3],
            Kernel::Helmholtz([real, imaginary]) => [1.0, real, imaginary],
            Kernel::Yukawa(decay) => [2.0, decay, 0.0],
            Kernel::Kelvin { shear_modulus, poisson_ratio } => [3.0, shear_modulus, poisson_ratio],
            Kernel::Stokes(viscosity) => [4.0, viscosity, 0.0],
            Kernel::Custom(_) => [5.0, 0.0, 0.0],
        };
        let factors =
            self.images.iter().flat_map(|image| [image.coefficient.re, image.coefficient.im]);
        let numbers = factors
            .chain(kernel)
            .chain([self.tuning.quadrature.tolerance(), f64::from(self.callbacks.near.is_some())]);
        let columns = self.images.iter().flat_map(|image| image.columns.words());
        self.rows.words().chain(columns).chain(numbers.map(f64::to_bits))
    }

    pub fn settings(&self, term: usize) -> Settings {
        Settings { symmetric: self.tuning.settings.symmetric && term == 0, ..self.tuning.settings }
    }

    /// Runs `work` with the kernels of the far field and of the near field.
    pub fn with_kernels<T>(
        &self,
        work: impl FnOnce(&dyn KernelFunction, &dyn KernelFunction) -> T,
    ) -> T {
        let [coarse, single] =
            [COARSE_TOLERANCE * (COARSE_PHASE * self.phase).max(1.0), SINGLE_TOLERANCE]
                .map(|least| self.tuning.allows(least));

        let (shear_modulus, poisson_ratio) = match (self.callbacks.kernel, self.dimension) {
            (Kernel::Laplace, 2) => return work(&Logarithm, &Logarithm),
            (Kernel::Laplace, _) => return work(&Laplace::default(), &Laplace { coarse, single }),
            (Kernel::Helmholtz(wavenumber), 2) => {
                return work(&Hankel(complex(&wavenumber)), &Hankel(complex(&wavenumber)));
            }
            (Kernel::Helmholtz(wavenumber), _) => {
                let wavenumber = complex(&wavenumber);
                return work(
                    &Helmholtz { wavenumber, coarse: false },
                    &Helmholtz { wavenumber, coarse },
                );
            }
            (Kernel::Yukawa(decay), _) => return work(&Yukawa { decay }, &Yukawa { decay }),
            (Kernel::Custom(callback), dimension) => {
                let kernel = Custom::new(callback, dimension, self.plateau);
                return work(&kernel, &kernel);
            }
            (Kernel::Kelvin { shear_modulus, poisson_ratio }, _) => (shear_modulus, poisson_ratio),
            (Kernel::Stokes(viscosity), _) => (viscosity, 0.5),
        };
        let elastic = |response| Elastic {
            shear_modulus,
            poisson_ratio,
            response,
            adjoint: self.leaves.rows == LeafTrace::Traction,
        };
        match self.leaves.iter().any(|leaf| *leaf == LeafTrace::Traction) {
            true => work(&elastic(Response::Stress), &elastic(Response::Traction)),
            false => work(&elastic(Response::Displacement), &elastic(Response::Displacement)),
        }
    }

    /// What the library's entries are the sum of. Only the term with both derivatives is integrated by parts.
    fn integrands<'g>(
        &self,
        whole: Sides<Geometry<'g>>,
    ) -> impl Iterator<Item = (Sides<Geometry<'g>>, Option<Complex>)> {
        let only = |side: Side, k: usize| Geometry { takes: [k == 0, k == 1], ..whole[side] };
        let split = self.by_parts.is_some();
        let terms = [
            Some((if split { Sides::from_fn(|side| only(side, 1)) } else { whole }, self.by_parts)),
            (split && whole.rows.takes[0])
                .then(|| (Sides::new(only(Side::Rows, 0), whole.columns), None)),
            (split && whole.columns.takes[0])
                .then(|| (Sides::new(only(Side::Rows, 1), only(Side::Columns, 0)), None)),
        ];
        terms.into_iter().flatten()
    }

    /// Runs `work` with the sources of one term.
    pub fn with_sources<T>(&self, term: usize, work: impl FnOnce(Sources) -> T) -> T {
        let (Tuning { settings, quadrature }, geometries) =
            (self.tuning, Sides::new(self.rows, self.images[term].columns));
        let derivatives = geometries.iter().filter(|geometry| geometry.takes[1]).count();
        self.with_kernels(|far, near| {
            let (roughness, wave) =
                (derivatives as f64 + far.roughness(), Wave::new(far, self.meet));
            let sides = Sides::from_fn(|side| Functionals {
                geometry: geometries[side],
                leaf: self.leaves[side],
                orders: Orders::new(quadrature, geometries[side].linear, roughness, wave),
                classic: matches!(settings.shape, Shape::Uniform { .. }),
            });
            let (mut terms, by_parts, radiation, host);
            let entries: &dyn Entries =
                match (self.callbacks.near.filter(|_| term == 0), near.helmholtz()) {
                    (Some(callback), _) => {
                        host = HostEntries::new(
                            callback,
                            self.callbacks.kernel.traits(),
                            settings.symmetric,
                        );
                        &host
                    }
                    (_, Some(wavenumber)) if self.radiates => {
                        let (isa, dimension) = (settings.isa, self.dimension);
                        radiation = Radiation {
                            isa,
                            wavenumber,
                            dimension,
                            directions: self.rows,
                            columns: &sides.columns,
                        };
                        &radiation
                    }
                    _ => {
                        terms = heapless::Vec::<_, 3>::new();
                        for (geometries, by_parts) in self.integrands(geometries) {
                            terms.extend([Integrals::new(
                                settings.isa,
                                near,
                                geometries,
                                quadrature,
                                wave,
                                by_parts,
                            )]);
                        }
                        by_parts = ByParts(&terms);
                        if let [only] = &terms[..] { only } else { &by_parts }
                    }
                };
            work(Sources { spaces: Sides::new(&sides.rows, &sides.columns), kernel: far, entries })
        })
    }
}
