//! Dividing a matrix into parts, and the coefficients that the parts exchange.
//!
//! A part owns a range of positions, which is a sequence of subtrees. It computes *partial*
//! coefficients, from its own unknowns alone, for every cluster that meets its range, up to the
//! root. A cluster's true coefficients are the sum over the parts that meet it, so one exchange
//! serves all levels. On the way down, each part repeats the couplings of the few clusters that
//! it shares, and no exchange is needed.

use super::outline::Outline;
use super::panels::PanelDraft;
use super::walk::Step;
use crate::basis::Basis;
use crate::error::Result;
use crate::linalg::{Side, Sides};
use crate::matrix::layout::{Import, Numbering};
use crate::matrix::sources::Sources;
use crate::memory::Arena;
use crate::parallel::Team;
use crate::simd::LANES;
use crate::tuned::cost::{COUPLING_ROWS, WAVE_ROWS};
use core::ops::Range;

/// What one part would hold, and receive in a plain product with one vector.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PartLoad {
    /// The rows that it owns.
    pub rows: usize,
    /// Its work, by the cost model, as a share of the whole matrix's.
    pub work: f64,
    /// The columns that its near field reads from other parts.
    pub halo: usize,
    /// The doubles of coefficients that it imports.
    pub imported: usize,
    /// The parts that it imports from.
    pub partners: usize,
}

impl<'a> Outline<'a> {
    /// What all parts must agree on, to be hashed.
    pub fn words(&self) -> impl Iterator<Item = u64> {
        let counts = self
            .tree
            .order
            .into_iter()
            .flatten()
            .chain(self.first_lines.iter().flat_map(Sides::iter));
        let weights =
            self.bases.iter().flat_map(Sides::iter).flat_map(Basis::sample).map(f64::to_bits);
        let degrees =
            self.bases.iter().filter_map(|bases| bases.rows.bands).map(|bands| bands.degree as u64);
        counts.chain([&self.far_blocks]).map(|&count| count as u64).chain(weights).chain(degrees)
    }

    /// Calls `part` for each of `parts` parts, without planning any of them in full.
    pub fn loads(
        &self,
        sources: Sources,
        parts: usize,
        arena: &mut Arena,
        part: &mut dyn FnMut(PartLoad),
    ) -> Result<()> {
        let mut arena = arena.scope();
        let (cuts, mut whole) = (self.cuts(sources, parts, &mut arena)?, 0.0);

        for side in self.settings.sides() {
            self.costs(
                sources,
                side,
                0..self.tree.order[side].len(),
                &mut arena,
                &mut |_, cost| whole += cost,
            )?;
        }
        for p in 0..parts {
            let (mut arena, owned, mut work) =
                (arena.scope(), cuts.map(|cuts| cuts[p]..cuts[p + 1]), 0.0);
            for side in self.settings.sides() {
                self.costs(sources, side, owned[side].clone(), &mut arena, &mut |_, cost| {
                    work += cost
                })?;
            }
            let panels = PanelDraft::new(
                self,
                Side::Rows,
                owned.rows.clone(),
                sources.spaces.columns,
                Team::of(1),
                &mut arena,
            )?;
            let halo =
                panels.positions(&owned.columns, self.tree.order.columns.len(), &mut arena)?.end()
                    - owned.columns.len();
            let imports = self.imports(Side::Columns, cuts, p, &mut arena)?.1;
            let (imported, partners) = (
                imports.iter().map(|i| i.len).sum(),
                imports.chunk_by(|a, b| a.part == b.part).count(),
            );
            part(PartLoad {
                rows: owned.rows.len(),
                work: work / whole.max(1.0),
                halo,
                imported,
                partners,
            });
        }
        Ok(())
    }

    /// For each side, the positions at which `parts` parts of equal cost begin, and the end.
    pub fn cuts<'p>(
        &self,
        sources: Sources,
        parts: usize,
        arena: &mut Arena<'p>,
    ) -> Result<Sides<&'p [usize]>> {
        let mut all: Sides<&[usize]> = Sides::both(&[]);
        for side in self.settings.sides() {
            let cuts = arena.filled(parts.saturating_add(1), self.tree.order[side].len())?;
            cuts[0] = 0;
            if parts > 1 {
                let (mut total, mut spent, mut next) = (0.0, 0.0, 1);
                let whole = 0..cuts[parts];
                self.costs(sources, side, whole.clone(), arena, &mut |_, cost| total += cost)?;
                self.costs(sources, side, whole, arena, &mut |position, cost| {
                    while next < parts && spent + 0.5 * cost >= total * next as f64 / parts as f64 {
                        (cuts[next], next) = (position, next + 1);
                    }
                    spent += cost;
                })?;
            }
            all.set_distinct(side, cuts);
        }
        Ok(all)
    }

    /// Calls `item(position, cost)` for the work of the positions `owned`, in ascending position. The unit
    /// is one stored number.
    pub(super) fn costs(
        &self,
        sources: Sources,
        side: Side,
        owned: Range<usize>,
        arena: &mut Arena,
        item: &mut dyn FnMut(usize, f64),
    ) -> Result<()> {
        let (mut position, mut rows) = (0, 0);
        let planes = self.near_pattern.planes() as f64;
        self.walk(side, owned, sources.spaces[side.other()], arena, &mut |step| match step {
            Step::Cluster { level, cluster } => {
                let (width, mut blocks) = (self.bases[level][side].width() as f64, 0.0);
                self.tree.far(level, side, cluster, |_| blocks += 1.0);
                let cluster = &self.tree.levels[level].sides[side].clusters[cluster];

                let rows = if level < self.tree.wave_levels() { WAVE_ROWS } else { COUPLING_ROWS };
                item(
                    cluster.start,
                    width * (2.0 * cluster.own().len() as f64 + rows * planes * blocks),
                );
            }
            Step::Rows(home) => (position, rows) = (home.start, home.count),
            Step::Diagonal => item(position, planes * (rows * rows) as f64),
            Step::Columns(range) => item(position, planes * (rows * range.len()) as f64),
        })
    }

    /// The coefficient lines of `side` that a part touches, and those that it imports.
    pub(super) fn imports<'p>(
        &self,
        side: Side,
        cuts: Sides<&[usize]>,
        part: usize,
        arena: &mut Arena<'p>,
    ) -> Result<(Numbering<'p>, &'p [Import])> {
        let owned = cuts.map(|cuts| cuts[part]..cuts[part + 1]);
        let levels = self.top..self.tree.levels.len();
        let parts = cuts[side].len() - 1;
        let sources = Numbering::of(arena, |emit| {
            for l in levels.clone().filter(|_| parts > 1) {
                let clusters = self.tree.levels[l].sides[side].clusters;
                for t in self.clusters(l, side.other(), &owned[side.other()]) {
                    self.tree.far(l, side.other(), t, |s| {
                        if clusters[s].start < owned[side].start
                            || clusters[s].end > owned[side].end
                        {
                            emit(self.lines(l, side, s..s + 1));
                        }
                    });
                }
            }
        })?;
        let own = |part: usize, l: usize| {
            self.lines(l, side, self.clusters(l, side, &(cuts[side][part]..cuts[side][part + 1])))
        };
        let numbering = Numbering::of(arena, |emit| {
            levels.clone().for_each(|l| emit(own(part, l)));
            sources.runs.iter().for_each(|run| emit(run.range()));
        })?;
        let unit = LANES * self.leaf_patterns[side].components(Side::Columns);
        let imports = arena.collect(|emit| {
            for other in (0..parts).filter(|&other| other != part) {
                for Range { start, end } in levels.clone().map(|l| own(other, l)) {
                    let first = sources.runs.partition_point(|run| run.range().end <= start);
                    for run in sources.runs[first..]
                        .iter()
                        .take_while(|run| run.start < end && start < end)
                    {
                        let lines = run.start.max(start)..run.range().end.min(end);
                        emit(Import {
                            part: other,
                            key: lines.start * unit,
                            len: lines.len() * unit,
                        });
                    }
                }
            }
        })?;
        Ok((numbering, imports))
    }
}
