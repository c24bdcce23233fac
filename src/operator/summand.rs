//! One kernel between the rows and one image of the columns, and the engine's sources for it.

use super::factors::Link;
use super::host::HostEntries;
use super::tuning::Tuning;
use super::{Kernel, NearEntries};
use crate::bem::{
    ByParts, Contraction, Field, Functionals, Geometry, Integrals, LeafTrace, Magnetic, Orders,
    Radiation, Wave,
};
use crate::kernel::{
    Custom, Digits, Elastic, Hankel, Helmholtz, KernelFunction, KernelTraits, Laplace, Logarithm,
    Maxwell, Radiated, Reading, Response, Stresses, Yukawa,
};
use crate::linalg::{Complex, Point, Side, Sides, complex};
use crate::matrix::{Entries, Sources};
use crate::tree::Shape;
use crate::tuned::budget::{COARSE_PHASE, COARSE_TOLERANCE, SINGLE_TOLERANCE, SITE_TOLERANCES};

/// All that a term borrows from the caller.
#[derive(Clone, Copy)]
pub(crate) struct Callbacks<'k> {
    pub kernel: Kernel<'k>,
    pub near: Option<&'k dyn NearEntries>,
}

#[derive(Clone, Copy)]
pub(super) struct Summand<'a, 'k> {
    pub callbacks: Callbacks<'k>,
    pub geometries: Sides<Geometry<'a>>,
    pub links: Sides<Link<'a>>,
    pub facts: Facts,
}

/// What a summand holds by value.
#[derive(Clone, Copy)]
pub(super) struct Facts {
    /// The number of its term in the problem.
    pub term: usize,
    pub coefficient: Complex,
    pub tuning: Tuning,
    pub dimension: usize,
    /// Those of the kernel under the traces.
    pub traits: KernelTraits,
    /// Summands of one family share their clusters. Their columns differ by reflections along the axes whose
    /// bits differ in `flips`.
    pub family: usize,
    pub flips: u8,
    pub reflected: bool,
    /// Whether its entries, factors and all, make a symmetric matrix.
    pub symmetric: bool,
    /// Whether some row is within a decay length of some column, or the quadrature is tightened as far as they have decayed.
    pub meet: bool,
    pub leaves: Sides<LeafTrace>,
    /// See [`Custom::plateau`] and [`KernelFunction::facing`].
    pub plateau: f64,
    pub facing: Point,
    /// See [`Integrals`].
    pub by_parts: Option<Complex>,
    /// Whether the rows are directions.
    pub radiates: bool,
    /// The largest phase between a row and a column. It magnifies the error of their distance.
    pub phase: f64,
}

impl Summand<'_, '_> {
    /// Whether its entries are the kernel's as they stand.
    pub fn is_bare(&self) -> bool {
        self.facts.coefficient == Complex::ONE && self.links.iter().all(Link::is_identity)
    }

    /// All that its entries depend on, callbacks aside, to be hashed.
    pub fn words(&self) -> impl Iterator<Item = u64> {
        let Facts { coefficient, tuning, .. } = self.facts;
        let hosted = f64::from(self.callbacks.near.is_some());
        let numbers = self.callbacks.kernel.numbers().into_iter();
        let numbers =
            numbers.chain([coefficient.re, coefficient.im, tuning.quadrature.tolerance(), hosted]);
        let geometries = self.geometries.iter().flat_map(Geometry::words);
        geometries.chain(self.links.iter().flat_map(Link::words)).chain(numbers.map(f64::to_bits))
    }

    /// For Maxwell, what the rows take.
    pub fn field(&self) -> Option<Field> {
        if let LeafTrace::Field(field) = self.facts.leaves.rows { Some(field) } else { None }
    }

    /// What Maxwell's near field is made of, unless that is g alone.
    fn radiated(&self) -> Option<Radiated> {
        let electric = self.field()?.magnetic == Magnetic::None;
        match self.geometries.iter().filter(|geometry| geometry.edges).count() {
            0 => Some(if electric { Radiated::Electric } else { Radiated::Magnetic }),
            2 if electric => None,
            _ => Some(Radiated::Gradient),
        }
    }

    /// Runs `work` with the kernels of the far field and of the near field.
    pub fn with_kernels<T>(
        &self,
        work: impl FnOnce(&dyn KernelFunction, &dyn KernelFunction) -> T,
    ) -> T {
        let Facts { tuning, dimension, leaves, plateau, facing, phase, .. } = self.facts;
        let [coarse, single] =
            [COARSE_TOLERANCE * (COARSE_PHASE * phase).max(1.0), SINGLE_TOLERANCE]
                .map(|least| tuning.allows(least));

        let (shear_modulus, poisson_ratio) = match (self.callbacks.kernel, dimension) {
            (Kernel::Laplace, 2) => return work(&Logarithm, &Logarithm),
            (Kernel::Laplace, _) => {
                let digits =
                    SITE_TOLERANCES.into_iter().zip([Digits::Three, Digits::Seven, Digits::Twelve]);
                let digits =
                    digits.into_iter().find(|pair| tuning.allows(pair.0)).map(|pair| pair.1);
                return work(&Laplace::default(), &Laplace { coarse, single, digits });
            }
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
            (Kernel::Maxwell(wavenumber), _) => {
                let scalar = Helmholtz { wavenumber: complex(&wavenumber), coarse: false };
                let near = Helmholtz { coarse, ..scalar };
                return match self.radiated() {
                    Some(radiated) => work(&scalar, &Maxwell { scalar: near, radiated }),
                    None => work(&scalar, &near),
                };
            }
            (Kernel::Yukawa(decay), _) => return work(&Yukawa { decay }, &Yukawa { decay }),
            (Kernel::Custom(callback), dimension) => {
                let kernel = Custom::new(callback, dimension, plateau, facing);
                return work(&kernel, &kernel);
            }
            (Kernel::Kelvin { shear_modulus, poisson_ratio }, _) => (shear_modulus, poisson_ratio),
            (Kernel::Stokes(viscosity), _) => (viscosity, 0.5),
        };
        let elastic = |response| Elastic {
            shear_modulus,
            poisson_ratio,
            response,
            adjoint: !matches!(leaves.rows, LeafTrace::Plain(_)),
        };
        let stresses = |rows, columns| Stresses { shear_modulus, poisson_ratio, rows, columns };
        let (far, near) = match leaves.columns {
            LeafTrace::Traction => (Response::Stress, Response::Traction),
            _ => (Response::Displacement, Response::Displacement),
        };
        let of_forces = elastic(Response::Stress);
        let of_any: &dyn KernelFunction =
            if far == Response::Stress { &stresses(Reading::Pairs, far) } else { &of_forces };
        match leaves.rows {
            LeafTrace::Pressure => {
                work(&stresses(Reading::Pressure, far), &stresses(Reading::Pressure, near))
            }
            LeafTrace::Stress => work(of_any, &stresses(Reading::Voigt, near)),
            LeafTrace::Traction if far == Response::Stress => {
                work(of_any, &stresses(Reading::Traction, near))
            }
            LeafTrace::Traction => work(of_any, &elastic(Response::Traction)),
            _ => work(&elastic(far), &elastic(near)),
        }
    }

    /// What the library's entries are the sum of. Only the term with both derivatives is integrated by parts.
    fn integrands<'g>(
        &self,
        whole: Sides<Geometry<'g>>,
    ) -> impl Iterator<Item = (Sides<Geometry<'g>>, Option<Contraction>)> {
        let only = |side: Side, k: usize| Geometry { takes: [k == 0, k == 1], ..whole[side] };
        let split = self.facts.by_parts.is_some();
        let field = self.field().filter(|_| whole.iter().any(|geometry| geometry.edges));
        let contraction =
            self.facts.by_parts.map(Contraction::ByParts).or(field.map(Contraction::Field));
        let terms = [
            Some((if split { Sides::from_fn(|side| only(side, 1)) } else { whole }, contraction)),
            (split && whole.rows.takes[0])
                .then(|| (Sides::new(only(Side::Rows, 0), whole.columns), None)),
            (split && whole.columns.takes[0])
                .then(|| (Sides::new(only(Side::Rows, 1), only(Side::Columns, 0)), None)),
        ];
        terms.into_iter().flatten()
    }

    /// Runs `work` with its sources, which know nothing of its factors and its coefficient.
    pub fn with_sources<T>(&self, work: impl FnOnce(Sources) -> T) -> T {
        let (mut work, mut result) = (Some(work), None);
        self.lend_sources(&mut |sources| result = work.take().map(|work| work(sources)));
        result.expect("sources are lent once")
    }

    /// Not generic, so that it is compiled once for all callers.
    fn lend_sources(&self, work: &mut dyn FnMut(Sources)) {
        let (Facts { tuning, dimension, traits, leaves, meet, radiates, .. }, geometries) =
            (self.facts, self.geometries);
        let (Tuning { settings, quadrature, .. }, isa) = (tuning, tuning.settings.isa);
        let derivatives = match self.field() {
            Some(_) => 1,
            None => geometries.iter().filter(|geometry| geometry.takes[1]).count(),
        };
        self.with_kernels(|far, near| {
            let (roughness, wave) = (derivatives as f64 + far.roughness(), Wave::new(far, meet));
            let sides = Sides::from_fn(|side| Functionals {
                geometry: geometries[side],
                leaf: leaves[side],
                orders: Orders::new(quadrature, geometries[side].linear, roughness, wave),
                classic: matches!(settings.shape, Shape::Uniform { .. }),
            });
            let weights = self.field().map(|field| field.weights()).unwrap_or_default();
            let (mut terms, by_parts, radiation, host);
            let entries: &dyn Entries = match (self.callbacks.near, near.helmholtz()) {
                (Some(callback), _) => {
                    host = HostEntries::new(callback, traits.pattern(), settings.symmetric);
                    &host
                }
                (_, Some(wavenumber)) if radiates => {
                    let (directions, columns) = (geometries.rows, &sides.columns);
                    radiation = Radiation {
                        isa,
                        wavenumber,
                        dimension,
                        directions,
                        field: self.field(),
                        columns,
                    };
                    &radiation
                }
                _ => {
                    terms = heapless::Vec::<_, 3>::new();
                    for (geometries, contraction) in self.integrands(geometries) {
                        terms.extend([Integrals::new(
                            isa,
                            near,
                            geometries,
                            quadrature,
                            wave,
                            contraction,
                        )]);
                    }
                    by_parts = ByParts(&terms);
                    if let [only] = &terms[..] { only } else { &by_parts }
                }
            };
            work(Sources {
                spaces: Sides::new(&sides.rows, &sides.columns),
                kernel: far,
                weights: &weights,
                entries,
            })
        })
    }
}
