//! The order of the steps.
//!
//! A *pass* cuts what is left into regions, and takes a step for each. Regions that do not reach into each other
//! form a *wave*, and run at once. The next pass has larger regions, whose borders lie elsewhere. The last has
//! everything in each halo, and so is a block LU factorisation.

use super::eliminate::{CHUNK, LEAST_REDUNDANT, Pass};
use super::regions::{Reach, Regions};
use super::schur::Scaled;
use super::step::Step;
use crate::error::Result;
use crate::linalg::{Complex, Side, Split};
use crate::matrix::{Entries, PANEL};
use crate::memory::{Arena, bytes_of};
use crate::parallel::{Progress, Team, report};
use crate::tree::Bounds;
use crate::tuned::factor::{
    FIRST_REGION, GROWTH, HALO, INTEGRAL_SHARE, LAST_BLOCK, LAST_REGIONS, MOST_HALO, SAMPLES,
};

/// For each region, a list of the steps that have met it.
struct Meetings<'a> {
    /// One more than the last link of each; and for each link its step, and likewise the one before.
    heads: &'a mut [u32],
    links: &'a mut [[u32; 2]],
    count: usize,
}

impl Meetings<'_> {
    /// Only counts, if there is no room for links.
    fn add(&mut self, region: usize, step: usize) {
        if let Some(link) = self.links.get_mut(self.count) {
            (*link, self.heads[region]) =
                ([step as u32, self.heads[region]], self.count as u32 + 1);
        }
        self.count += 1;
    }

    fn of(&self, region: usize) -> impl Iterator<Item = usize> + Clone {
        let link = |number: u32| number.checked_sub(1).map(|k| self.links[k as usize]);
        core::iter::successors(link(self.heads[region]), move |last| link(last[1]))
            .map(|link| link[0] as usize)
    }
}

/// A factorisation under way.
pub(super) struct Elimination<'a, 'f> {
    scaled: &'a Scaled<'a>,
    tolerance: f64,
    team: Team<'a>,
    progress: Option<Progress<'a>>,
    supports: &'a [Bounds],
    /// The region of each unknown.
    owners: &'a mut [u32],
    alive: &'a mut [bool],
    /// The places that are alive.
    pub left: usize,
    steps: &'a mut [Step<'f>],
    count: usize,
    /// That of the steps' determinants.
    pub logarithm: Complex,
}

impl<'a, 'f> Elimination<'a, 'f> {
    /// A step of the last pass eliminates a whole block, or all that is left.
    fn most_steps(places: usize) -> usize {
        places / LEAST_REDUNDANT + 64
    }

    pub fn bytes(unknowns: usize, places: usize) -> usize {
        bytes_of::<Bounds>(unknowns)
            + bytes_of::<u32>(unknowns)
            + bytes_of::<bool>(places)
            + bytes_of::<Step>(Self::most_steps(places))
    }

    pub fn new(
        scaled: &'a Scaled<'a>,
        tolerance: f64,
        team: Team<'a>,
        progress: Option<Progress<'a>>,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let (unknowns, left) = (scaled.matrix.shape()[0], scaled.scales.len());
        Ok(Self {
            scaled,
            tolerance,
            team,
            progress,
            supports: arena.build(unknowns, |j| {
                let places = scaled.matrix.places();
                places
                    .rows
                    .support(scaled.pairing.unknown(Side::Rows, j))
                    .union(places.columns.support(j))
            })?,
            owners: arena.filled(unknowns, 0)?,
            alive: arena.filled(left, true)?,
            left,
            steps: arena.filled(Self::most_steps(left), Step::default())?,
            count: 0,
            logarithm: Complex::ZERO,
        })
    }

    pub fn steps(&self) -> &[Step<'f>] {
        &self.steps[..self.count]
    }

    fn unknowns(&self) -> impl Iterator<Item = usize> {
        let each = self.alive.chunks(self.scaled.components).enumerate();
        each.filter(|(_, alive)| alive.contains(&true)).map(|(i, _)| i)
    }

    /// Takes all steps, and keeps them in the `arena`.
    pub fn run(&mut self, arena: &mut Arena<'f>) -> Result<()> {
        let (digits, matrix) = (-libm::log10(self.tolerance), self.scaled.matrix);
        let mut size = FIRST_REGION.at(digits) * self.scaled.components as f64;
        report(self.progress, "factorise", 0.0)?;
        while self.left > 0 {
            let (left, unknowns) = (self.left as f64, self.unknowns().count());
            let last = left <= LAST_REGIONS * size;
            let regions =
                ((left / if last { LAST_BLOCK } else { size } + 0.5) as usize).clamp(1, unknowns);
            let each = unknowns.div_ceil(regions);
            let reach = match last {
                true => Reach { width: f64::INFINITY, most: unknowns, samples: 0 },
                false => Reach {
                    width: HALO,
                    most: MOST_HALO * each,
                    samples: (SAMPLES.at(digits) * each as f64) as usize,
                },
            };
            // Each pass integrates anew, and what is left is a difference of its entries that shrinks with the passes.
            let accuracy =
                INTEGRAL_SHARE * self.tolerance * libm::pow(left / self.alive.len() as f64, 1.5);
            let lists =
                bytes_of::<u64>(regions) * 5 + bytes_of::<Option<Option<(Step, Complex)>>>(regions);
            let bytes = Regions::bytes(unknowns, regions)
                + lists
                + Regions::search_bytes(reach)
                + matrix.model_bytes();
            arena.lend(bytes, |arena, work| {
                let regions =
                    Regions::new(self.supports, self.unknowns(), unknowns, regions, work)?;
                let model = work.uninit(matrix.model_bytes())?;
                matrix.with_entries(accuracy, &mut Arena::new(model, "the arena")?, |entries| {
                    self.pass(&regions, reach, entries, work, arena)
                })
            })?;
            size = (GROWTH * self.left as f64 / regions as f64)
                .max(0.75 * size)
                .max(LEAST_REDUNDANT as f64 * 6.0);
        }
        Ok(())
    }

    /// Notes the regions that the steps from `first` on have met. `stamps` has the last for each region, plus 1.
    fn note(&self, first: usize, stamps: &mut [usize], meetings: &mut Meetings) {
        for (k, step) in self.steps().iter().enumerate().skip(first) {
            for &place in step.coupled().iter().filter(|&&place| self.alive[place as usize]) {
                let region = self.owners[place as usize / self.scaled.components] as usize;
                if core::mem::replace(&mut stamps[region], k + 1) != k + 1 {
                    meetings.add(region, k);
                }
            }
        }
    }

    /// The regions, each after its wave's number, in that order; and how many meetings their steps can add.
    fn waves<'w>(
        &self,
        regions: &Regions,
        reach: Reach,
        work: &mut Arena<'w>,
    ) -> Result<(&'w [[u32; 2]], usize)> {
        let order = work.build(regions.len(), |region| [0, region as u32])?;
        let (work, mut meetings) = (&mut work.scope(), 0);
        let (taken, stamps) =
            (work.filled(regions.len(), 0u64)?, work.filled(regions.len(), usize::MAX)?);
        for region in 0..regions.len() {
            let work = &mut work.scope();
            let halo = regions.around(self.scaled.matrix, region, reach, false, work)?.halo;
            let others = halo.iter().map(|&i| self.owners[i as usize] as usize);
            let bit = |wave: u32| 1u64.checked_shl(wave).unwrap_or(0);
            let earlier = others.clone().filter(|&other| other < region);
            let wave = earlier
                .fold(taken[region], |all, other| all | bit(order[other][0]))
                .trailing_ones();
            // With too many neighbours, it has a wave to itself.
            order[region][0] = if wave < u64::BITS { wave } else { u64::BITS + region as u32 };
            for other in others.chain([region]) {
                taken[other] |= bit(wave);
                meetings += usize::from(core::mem::replace(&mut stamps[other], region) != region);
            }
        }
        order.sort_unstable();
        Ok((order, meetings))
    }

    fn pass(
        &mut self,
        regions: &Regions,
        reach: Reach,
        entries: &dyn Entries,
        work: &mut Arena,
        arena: &mut Arena<'f>,
    ) -> Result<()> {
        for region in 0..regions.len() {
            regions.unknowns(region).for_each(|i| self.owners[i] = region as u32);
        }
        let work = &mut work.scope();
        let (order, added) = self.waves(regions, reach, work)?;
        let (stamps, results) = (work.filled(regions.len(), 0)?, work.filled(regions.len(), None)?);
        let mut meetings =
            Meetings { heads: work.filled(regions.len(), 0)?, links: &mut [], count: 0 };
        self.note(0, stamps, &mut meetings);
        stamps.fill(0);
        let (links, team) = (meetings.count + added, self.team.when(entries.thread_safe()));
        let n = self.left.div_ceil(regions.len());
        let Scaled { parts, components, .. } = *self.scaled;
        let chunk = entries.work_bytes()
            + bytes_of::<f64>(entries.pattern().planes() * PANEL[0] * PANEL[1])
            + 6 * Split::bytes(CHUNK, n, parts);
        let columns = (reach.most + 3 * reach.samples) * components + 8 * n;
        let own = Regions::search_bytes(reach)
            + 3 * self.scaled.sides().len() * Split::bytes(columns, n, parts);
        arena.lend(bytes_of::<[u32; 2]>(links), |arena, work| {
            let mut meetings =
                Meetings { heads: meetings.heads, links: work.unfilled(links)?, count: 0 };
            self.note(0, stamps, &mut meetings);
            for wave in order.chunk_by(|a, b| a[0] == b[0]) {
                // Either regions run at once, or the parts of each do.
                let across = wave.len() >= team.workers;
                let (within, results) = (team.when(!across), &mut results[..wave.len()]);
                let Self { scaled, tolerance, .. } = *self;
                let pass = Pass {
                    scaled,
                    entries,
                    regions,
                    reach,
                    alive: self.alive,
                    tolerance,
                    team: within,
                };
                let (steps, met) = (self.steps(), &meetings);
                results.fill(None);
                team.when(across).run_keeping(
                    results,
                    own + within.workers * chunk,
                    arena,
                    &|k, shelf, arena| {
                        let region = wave[k][1] as usize;
                        pass.eliminate(region, met.of(region).map(|k| &steps[k]), shelf, arena)
                    },
                )?;
                let first = self.count;
                for &(step, logarithm) in results.iter().flatten().flatten() {
                    step.places[..step.redundant]
                        .iter()
                        .for_each(|&place| self.alive[place as usize] = false);
                    self.steps[self.count] = Step { wave: first as u32, ..step };
                    (self.count, self.left) = (self.count + 1, self.left - step.redundant);
                    self.logarithm += logarithm;
                }
                self.note(first, stamps, &mut meetings);
                report(
                    self.progress,
                    "factorise",
                    1.0 - self.left as f64 / self.alive.len() as f64,
                )?;
            }
            Ok(())
        })
    }
}
