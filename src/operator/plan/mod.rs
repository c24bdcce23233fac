//! A planned matrix: everything but its numbers.

#[cfg(any(feature = "std", feature = "capi"))]
mod attempts;
mod build;

#[cfg(any(feature = "std", feature = "capi"))]
pub(crate) use attempts::Attempts;

use super::addends::Role;
use super::model::Model;
use super::running::{Part, TERM_SHIFT, copies, hash};
use super::sparse::{Triplet, ascend, localise, triplets};
use super::summand::Callbacks;
use super::survey::is_plain;
use super::{Accuracy, Kernel, Matrix, Options, Problem, workspace};
use crate::error::{Error, Result, Status, ensure};
use crate::linalg::{Side, Sides};
use crate::matrix::{Block, Blueprint, H2Matrix, Import, Outline, PartLoad, Stats};
use crate::memory::{Arena, Memory, Spent};
use crate::parallel::{Executor, Team};

/// The share of the free room in which a plan first tries to keep its couplings.
const KEPT_SHARE: f64 = 0.9;

/// The structure of a matrix, and so its exact size. It lives in the caller's workspace.
pub struct Plan<'w, 'k> {
    model: Model<'w, 'k>,
    /// That of the first summand, near field and all.
    first: &'w Outline<'w>,
    /// For each addend.
    roles: &'w [Role],
    addends: &'w [Blueprint<'w>],
    layouts: &'w [H2Matrix<'w>],
    triplets: &'w [Triplet],
    ascending: bool,
    part: Option<Part<'w>>,
    workers: usize,
    worker_bytes: usize,
    stats: Stats,
    /// What the build takes of `spare`.
    build_bytes: usize,
    /// The caller's tolerance, if the finished matrix is to be checked against it.
    checked: Option<f64>,
    /// The error that the check found, over that tolerance.
    miss: f64,
    /// The rest of the workspace, for the build's workers.
    spare: &'w mut Memory,
    spent: Spent,
}

fn check(problem: &Problem, options: &Options, team: Team) -> Result<()> {
    options.check(problem.dimension())?;
    problem.check(team)
}

impl<'w, 'k> Plan<'w, 'k> {
    /// The workspace to plan in with so many workers. Very uneven geometry may need more;
    /// [`Self::new`] then says so.
    pub fn workspace_bytes(problem: &Problem, options: &Options, workers: usize) -> Result<usize> {
        Ok(Self::workspace_sizes(problem, options, workers, Team::of(1))?.stated)
    }

    /// That and the ample size, with a `team` to check the problem.
    pub(crate) fn workspace_sizes(
        problem: &Problem,
        options: &Options,
        workers: usize,
        team: Team,
    ) -> Result<workspace::Sizes> {
        check(problem, options, team)?;
        workspace::sizes(problem, options, workers)
    }

    /// Plans a matrix. If the workspace is short, the error names a larger size to try.
    pub fn new(
        problem: &Problem<'_, 'k>,
        options: &Options,
        workspace: &'w mut Memory,
        executor: &dyn Executor,
    ) -> Result<Self> {
        let (team, given) = (Team::new(executor), workspace.len());
        check(problem, options, team)?;
        let workspace = core::ptr::from_mut(workspace);
        for share in [KEPT_SHARE, 0.0] {
            // SAFETY: an attempt that has failed holds none of the workspace.
            let arena = Arena::new(unsafe { &mut *workspace }, "the workspace")?;
            match Self::attempt(problem, options, share, team, arena) {
                Err(error) if error.status() == Status::ShortArena => {}
                result => return result,
            }
        }
        let stated = workspace::sizes(problem, options, team.workers)?.stated;
        let needed = if given < stated { stated } else { given.saturating_mul(2) };
        Err(Error::short("the workspace", given, needed))
    }

    /// The factors of couplings may take this `share` of the room that is left for them.
    fn attempt(
        problem: &Problem<'_, 'k>,
        options: &Options,
        share: f64,
        team: Team,
        mut arena: Arena<'w>,
    ) -> Result<Self> {
        let model = Model::new(problem, options, team, &mut arena)?;
        let all = triplets(problem, &model, team, &mut arena)?;
        let (outlines, first) = model.outlines(team, &mut arena)?;
        let (planned, mut worker_bytes) = (arena.filled(outlines.len(), None)?, 0);
        for (k, (slot, &(role, outline))) in planned.iter_mut().zip(outlines).enumerate() {
            let compressed = outlines[k..].iter().filter(|(_, outline)| outline.is_compressed());
            let share = share / compressed.count().max(1) as f64;
            model.with_sources(role, |sources| {
                let cuts = outline.cuts(sources, options.parts, &mut arena)?;
                let plan =
                    Blueprint::new(outline, sources, cuts, options.part, share, team, &mut arena)?;
                worker_bytes = slot.insert(plan).worker_bytes(sources, team)?.max(worker_bytes);
                Ok::<_, Error>(())
            })?;
        }
        let addends =
            &*arena.build(planned.len(), |k| planned[k].expect("each addend has been planned"))?;
        let roles = &*arena.build(outlines.len(), |k| outlines[k].0)?;
        let layouts = &*arena.build(addends.len(), |k| *addends[k].layout())?;
        let (triplets, part) = if options.parts > 1 {
            let any_added = !all.is_empty();
            let added = hash(all.iter().flat_map(|t| {
                [t.at.rows as u64, t.at.columns as u64, t.value.re.to_bits(), t.value.im.to_bits()]
            }));
            let (triplets, unknowns) = localise(all, layouts, &model, &mut arena)?;
            let mut imports: Sides<&[Import]> = Sides::both(&[]);
            for side in Side::BOTH {
                let keyed = |term: usize| {
                    layouts[term].imports(side).iter().map(move |i| Import {
                        key: i.key | term << TERM_SHIFT,
                        len: i.len * copies(&layouts[term], model.parts),
                        ..*i
                    })
                };
                let list =
                    arena.collect(|emit| (0..layouts.len()).flat_map(keyed).for_each(emit))?;
                list.sort_unstable_by_key(|import| (import.part, import.key));
                imports[side] = list;
            }
            let planned = addends.iter().flat_map(|addend| addend.outline.words());
            let fingerprint = hash(
                model
                    .summands
                    .iter()
                    .flat_map(|summand| summand.words())
                    .chain(planned)
                    .chain([added, options.parts as u64]),
            );
            let number = [options.part, options.parts];
            (triplets, Some(Part { unknowns, imports, fingerprint, number, added: any_added }))
        } else {
            (&*all, None)
        };
        // The sweeps cover plain operators of built-in kernels, and a single product would cost no more
        // than its check.
        let stored = layouts
            .iter()
            .zip(roles)
            .all(|(layout, role)| layout.settings.store_near || !role.has_entries());
        let hosted = model.summands.iter().any(|summand| summand.callbacks.near.is_some());
        let approximate = addends.iter().any(|addend| addend.outline.is_compressed());
        let doubtful = !is_plain(model.summands, model.same)
            || matches!(model.first().callbacks.kernel, Kernel::Custom(_));
        let checked = match options.accuracy {
            Accuracy::Tolerance(tolerance)
                if doubtful
                    && approximate
                    && part.is_none()
                    && options.products != 1
                    && (stored || !hosted) =>
            {
                Some(tolerance)
            }
            _ => None,
        };
        let stats = addends.iter().try_fold(Stats::default(), |all, addend| {
            addend.stats(team).map(|own| all.joined(own))
        })?;
        let mut plan = Self {
            model,
            first: &arena.copy(&[first])?[0],
            roles,
            addends,
            layouts,
            triplets,
            ascending: ascend(triplets, team)?,
            part,
            workers: team.workers,
            worker_bytes,
            stats: Stats { misoriented_edges: model.misoriented_edges, ..stats },
            build_bytes: worker_bytes.saturating_mul(team.workers),
            checked,
            miss: 0.0,
            spare: &mut [],
            spent: Spent::default(),
        };
        plan.build_bytes =
            addends.iter().map(Blueprint::deferred_bytes).fold(plan.build_bytes, usize::max);
        if checked.is_some() {
            plan.build_bytes = plan.layout().inspection_bytes(team.workers)?.max(plan.build_bytes);
        }
        plan.spare = arena.uninit(arena.available().max(plan.build_bytes))?;
        plan.stats.bytes.total = Arena::measure(|arena| {
            plan.shell(&|_, own| own, Team::of(1), arena)?;
            plan.addends.iter().try_for_each(|addend| addend.count(arena))?;
            arena.copy(plan.layouts).map(drop)
        })?;
        Ok(plan)
    }

    /// The matrix in `arena`, without its addends.
    fn shell<'m>(
        &self,
        callbacks: &dyn Fn(usize, Callbacks<'k>) -> Callbacks<'k>,
        team: Team,
        arena: &mut Arena<'m>,
    ) -> Result<Matrix<'m, 'k>> {
        let mut part = None;
        if let Some(own @ Part { unknowns, imports, .. }) = self.part {
            let unknowns = Sides::new(&*arena.copy(unknowns.rows)?, arena.copy(unknowns.columns)?);
            part = Some(Part {
                unknowns,
                imports: Sides::new(arena.copy(imports.rows)?, arena.copy(imports.columns)?),
                ..own
            });
        }
        Ok(Matrix {
            model: self.model.copy_to(callbacks, team, arena)?,
            roles: arena.copy(self.roles)?,
            addends: &[],
            triplets: team.copy(self.triplets, arena)?,
            ascending: self.ascending,
            part,
            stats: self.stats,
        })
    }

    /// The matrix without its numbers. It answers questions of size, and nothing else.
    pub(crate) fn layout(&self) -> Matrix<'w, 'k> {
        Matrix {
            model: self.model,
            roles: self.roles,
            addends: self.layouts,
            triplets: self.triplets,
            ascending: self.ascending,
            part: self.part,
            stats: self.stats,
        }
    }

    /// Counts and sizes. `bytes.total` is exactly what [`Self::build`] needs.
    pub fn stats(&self) -> Stats {
        self.stats
    }

    /// What [`Matrix::scratch_bytes`] will return.
    pub fn scratch_bytes(&self, vectors: usize, workers: usize) -> Result<usize> {
        self.layout().scratch_bytes(vectors, workers)
    }

    /// What [`Matrix::solve_bytes`] will return.
    pub fn solve_bytes(&self, solver: &crate::Solver, workers: usize) -> Result<usize> {
        self.layout().solve_bytes(solver, workers)
    }

    /// Calls `block` for each block of a partition of the first term, images aside.
    pub fn blocks(&mut self, block: &mut dyn FnMut(Block)) -> Result<()> {
        let mut arena = Arena::new(self.spare, "the workspace")?;
        self.model.first().with_sources(|sources| self.first.blocks(sources, &mut arena, block))
    }

    /// Calls `part` with what each of `parts` parts would do for the first term, images aside.
    pub fn loads(&mut self, parts: usize, part: &mut dyn FnMut(PartLoad)) -> Result<()> {
        ensure!(parts > 0, InvalidArgument, "there must be at least one part");
        let mut arena = Arena::new(self.spare, "the workspace")?;
        self.model
            .first()
            .with_sources(|sources| self.first.loads(sources, parts, &mut arena, part))
    }
}
