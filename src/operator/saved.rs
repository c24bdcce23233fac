//! Saving and loading a matrix: its model, its addends, and what is added to them.

use super::addends::Role;
use super::factors::Link;
use super::model::Model;
use super::sparse::Triplet;
use super::sum::chosen;
use super::summand::{Callbacks, Facts, Summand};
use super::tuning::Tuning;
use super::{Kernel, MAX_TERMS, Matrix, NearEntries, Term};
use crate::bem::Geometry;
use crate::error::{Error, Result, Status, ensure};
use crate::kernel::{ABSENT, CustomKernel, KernelTraits};
use crate::linalg::{Side, Sides};
use crate::matrix::{H2Matrix, Stats};
use crate::memory::{Arena, Memory};
use crate::parallel::{Executor, Team};
use crate::simd::{Isa, Simd};
use crate::store::{self, Content, Reader, Record, Saved, Writer, record};

record!(Tuning { settings, quadrature, entry_time });
record!(Triplet { at, value });
record!(Link<'a> { outer, inner, matrices, complex, values, turn });
record!(Facts {
    term,
    coefficient,
    tuning,
    dimension,
    traits,
    family,
    flips,
    reflected,
    symmetric,
    meet,
    leaves,
    plateau,
    facing,
    by_parts,
    radiates,
    phase
});

impl<'a> Record<'a> for Role {
    fn write(&self, to: &mut Writer) {
        match *self {
            Self::Whole => to.number(0),
            Self::Far(summand) => to.put(&[1, summand]),
            Self::Near(members) => to.put(&[2, members]),
        }
    }

    fn read(from: &mut Reader<'_, 'a>) -> Self {
        match from.at_most(2, "an addend") {
            0 => Self::Whole,
            1 => Self::Far(from.at_most(MAX_TERMS - 1, "an addend")),
            _ => Self::Near(from.get()),
        }
    }
}

impl Role {
    /// A bit for each summand that it holds a part of.
    fn members(self) -> u16 {
        match self {
            Self::Whole => 1,
            Self::Far(summand) => 1 << summand,
            Self::Near(members) => members,
        }
    }
}

/// Stands in for the callbacks that were not given again.
#[derive(Clone, Copy)]
struct Absent(KernelTraits);

impl CustomKernel for Absent {
    fn traits(&self) -> KernelTraits {
        self.0
    }

    fn evaluate(&self, _: &[[f64; 3]], _: &[[f64; 3]], _: &mut [f64]) -> i32 {
        ABSENT
    }
}

impl NearEntries for Absent {
    fn block(&self, _: &[usize], _: &[usize], _: &mut [f64]) -> i32 {
        ABSENT
    }
}

/// A summand that has been read, and what the entries of a product would lack.
type Found<'m> = (Summand<'m, 'm>, Option<&'static str>);

/// The distinct geometries of a model.
type Geometries<'m> = heapless::Vec<Geometry<'m>, { 2 * MAX_TERMS }>;

/// Reads a summand, with the callbacks of these `terms`.
fn read_summand<'m>(
    from: &mut Reader<'_, 'm>,
    geometries: &Geometries<'m>,
    terms: &[Term<'_, 'm>],
) -> Found<'m> {
    let (kind, [a, b], hosted): (_, [f64; 2], bool) =
        (from.at_most(6, "a kernel"), from.get(), from.get());
    let geometries = Sides::from_fn(|_| {
        let geometry = geometries.get(from.get::<usize>()).copied();
        from.require(geometry.is_some(), "a space");
        geometry.unwrap_or_default()
    });
    let (links, facts): (Sides<Link>, Facts) = from.get();
    let sound = links.iter().all(|link| link.outer.max(link.inner) <= 6)
        && (2..=3).contains(&facts.dimension);
    from.require(sound, "a term");
    let absent = from.list(usize::from(hosted || kind == 5), |_| Absent(facts.traits)).first();
    let (term, mut lacking) = (terms.get(facts.term), None);
    let kernel = match (kind, term.map(|term| term.kernel)) {
        (1, _) => Kernel::Helmholtz([a, b]),
        (2, _) => Kernel::Yukawa(a),
        (3, _) => Kernel::Kelvin { shear_modulus: a, poisson_ratio: b },
        (4, _) => Kernel::Stokes(a),
        (5, Some(Kernel::Custom(given))) => {
            from.keep(check_kernel(given.traits(), facts));
            Kernel::Custom(given)
        }
        (5, _) => {
            lacking = Some("kernel");
            absent.map_or(Kernel::Laplace, |absent| Kernel::Custom(absent))
        }
        (6, _) => Kernel::Maxwell([a, b]),
        _ => Kernel::Laplace,
    };
    let given = term.and_then(|term| term.near).filter(|_| hosted);
    let near = given.or(absent.filter(|_| hosted).map(|absent| absent as _));
    let lacking = if hosted { given.is_none().then_some("near entries") } else { lacking };
    (Summand { callbacks: Callbacks { kernel, near }, geometries, links, facts }, lacking)
}

/// A kernel that is `given` again must write as many values as the saved one did.
fn check_kernel(given: KernelTraits, Facts { term, traits, .. }: Facts) -> Result<()> {
    ensure!(
        (given.size(), given.complex) == (traits.size(), traits.complex),
        InvalidArgument,
        "the kernel of term {term} is not like the saved one, whose values are {} by {} and {}",
        traits.size().rows,
        traits.size().columns,
        if traits.complex { "complex" } else { "real" }
    );
    Ok(())
}

impl<'m> Matrix<'m, 'm> {
    fn read(from: &mut Reader<'_, 'm>, terms: &[Term<'_, 'm>]) -> Self {
        let (parts, same, stats): (_, _, Stats) =
            (1 + usize::from(from.get::<bool>()), from.get(), from.get());
        let geometries: Geometries =
            (0..from.at_most(2 * MAX_TERMS, "its spaces")).map(|_| from.get()).collect();
        let count = from.at_most(MAX_TERMS, "its terms");
        let (mut lacking, mut unknowns) = (heapless::Vec::<_, MAX_TERMS>::new(), None);
        let summands = &*from.list(count, |from| {
            let (summand, lacks) = read_summand(from, &geometries, terms);
            let own = summand.geometries.map(|geometry| geometry.len);
            from.require(*unknowns.get_or_insert(own) == own, "its spaces");
            lacking.extend([lacks.map(|what| (what, summand.facts.term))]);
            summand
        });
        let model = Model { summands, parts, misoriented_edges: stats.misoriented_edges, same };
        let len = from.at_most(2 * MAX_TERMS, "its addends");
        let roles: heapless::Vec<Role, { 2 * MAX_TERMS }> = (0..len).map(|_| from.get()).collect();
        let known = |role: &Role| (1..1 << count).contains(&u32::from(role.members()));
        from.require(len > 0 && roles.iter().all(known), "its addends");
        let (unknowns, mut next) = (unknowns.unwrap_or_default(), roles.iter().copied());
        let addends = from.list(len, |from| {
            let role = next.next().unwrap_or(Role::Whole);
            let addend = match from.is_filling() {
                true => model
                    .with_sources(role, |sources| H2Matrix::read(from, unknowns, Some(sources))),
                false => H2Matrix::read(from, unknowns, None),
            };
            let recomputed = role.has_entries() && !addend.settings.store_near && from.is_filling();
            if let Some((what, term)) =
                chosen(&lacking, role.members()).flatten().next().filter(|_| recomputed)
            {
                from.keep::<()>(Err(crate::error::error!(
                    InvalidArgument,
                    "products with this matrix need the callback for the {what} of term {term}"
                )));
            }
            addend
        });
        let mut next = roles.iter().copied();
        let roles = from.list(len, |_| next.next().unwrap_or(Role::Whole));
        let triplets: &[Triplet] = from.get();
        let ascending = triplets.is_sorted_by_key(|triplet| triplet.at.rows);
        Self { model, roles, addends, triplets, ascending, part: None, stats }
    }

    /// The arena that [`Self::load`] needs.
    pub fn load_bytes(saved: &Saved) -> Result<usize> {
        let isa = Isa::new(Simd::Portable)?;
        Arena::measure(|arena| {
            Reader::run(saved, Content::Matrix, isa, Team::of(1), arena, |from| {
                Matrix::read(from, &[]);
            })
        })
    }

    /// Loads a saved matrix into `memory`. On the `simd` path of its build, its products have the same bits.
    ///
    /// Only the callbacks of the `terms` are read; a problem that is no sum has one term. They are needed if the near
    /// field is recomputed. Without them, calls that compute entries fail, such as [`Self::factorise`].
    pub fn load(
        saved: &Saved,
        terms: &[Term<'_, 'm>],
        simd: Simd,
        memory: &'m mut Memory,
        executor: &dyn Executor,
    ) -> Result<Self> {
        let (isa, team, given) = (Isa::new(simd)?, Team::new(executor), memory.len());
        let mut arena = Arena::new(memory, "the arena")?;
        let all = arena.available();
        match Reader::run(saved, Content::Matrix, isa, team, &mut arena, |from| {
            Self::read(from, terms)
        }) {
            Ok(mut matrix) => {
                matrix.stats.bytes.total = all - arena.available();
                Ok(matrix)
            }
            Err(error) if error.status() == Status::ShortArena => {
                Err(Error::short("the arena", given, Self::load_bytes(saved)?))
            }
            Err(error) => Err(error),
        }
    }
}

impl Matrix<'_, '_> {
    fn write(&self, to: &mut Writer) {
        to.put(&([self.is_complex(), self.model.same], self.stats));
        let mut geometries = Geometries::new();
        let mut places = heapless::Vec::<_, MAX_TERMS>::new();
        for summand in self.model.summands {
            places.extend([Side::BOTH.map(|side| {
                let own = summand.geometries[side];
                geometries.iter().position(|other| other.is(&own)).unwrap_or_else(|| {
                    geometries.extend([own]);
                    geometries.len() - 1
                })
            })]);
        }
        to.put(&&geometries[..]);
        to.put(&self.model.summands.len());
        for (summand, places) in self.model.summands.iter().zip(places) {
            let [kind, a, b] = summand.callbacks.kernel.numbers();
            to.put(&((kind as usize, [a, b]), (summand.callbacks.near.is_some(), places)));
            to.put(&(summand.links, summand.facts));
        }
        to.put(&self.roles);
        self.addends.iter().for_each(|addend| addend.write(to));
        to.put(&self.triplets);
    }

    /// The buffer that [`Self::save`] needs.
    pub fn save_bytes(&self) -> usize {
        usize::try_from(store::saved_bytes(&|to| self.write(to))).unwrap_or(usize::MAX)
    }

    /// Saves a whole matrix to the start of a `buffer`, and returns the bytes that it took.
    pub fn save(&self, buffer: &mut [u8]) -> Result<usize> {
        self.check_whole()?;
        store::save(buffer, Content::Matrix, &|to| self.write(to))
    }

    /// Saves a whole matrix to a file. What was there stays as it is until the new file is complete.
    #[cfg(feature = "std")]
    pub fn save_file(&self, path: impl AsRef<std::path::Path>) -> Result<()> {
        self.check_whole()?;
        store::save_file(path.as_ref(), Content::Matrix, &|to| self.write(to))
    }
}
