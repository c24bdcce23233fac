//! Planning. An [`Outline`] is what all parts of a matrix agree on: trees and bases. A [`Plan`]
//! adds the lists of one part, and so knows its exact size.

use super::budget::Budget;
use super::leaves::Leaves;
use super::numbering::Numbering;
use super::store::Pool;
use super::tables::{Recipe, Tables};
use super::{Matrix, Settings, Side, Sources, panels, schedule};
use crate::basis::Basis;
use crate::error::{Result, ensure};
use crate::kernel::{Coupled, Pattern};
use crate::memory::Arena;
use crate::parallel::Team;
use crate::simd::LANES;
use crate::tree::{COLUMNS, Located, ROWS, Shape, Tree};
use core::ops::Range;

#[derive(Clone, Copy)]
pub(crate) struct Outline<'a> {
    pub settings: Settings,
    pub tree: Tree<'a>,
    pub(super) near_pattern: Pattern,
    pub(super) leaf_patterns: [Coupled; 2],
    /// The coarsest level with a far block. Levels above it need no basis.
    pub(super) top: usize,
    pub(super) bases: &'a [[Basis<'a>; 2]],
    pub(super) budgets: &'a [Budget],
    /// The first coefficient line of each level and side, and the ends of the last.
    pub(super) first_lines: &'a [[usize; 2]],
    pub(super) far_blocks: usize,
}

/// One side of one part.
pub(super) struct Share<'s, 'a> {
    pub outline: &'s Outline<'a>,
    pub side: usize,
    /// The positions whose leaves and rows it holds.
    pub owned: Range<usize>,
    /// This part's numbers for the positions and for the coefficient lines that it touches.
    pub positions: Numbering<'a>,
    pub lines: Numbering<'a>,
}

#[derive(Clone, Copy)]
pub(crate) struct Plan<'a> {
    pub outline: Outline<'a>,
    /// The matrix, but for its numbers.
    pub(super) layout: Matrix<'a>,
    pub(super) pool_lines: usize,
    pub(super) recipes: &'a [Recipe<'a>],
    /// The number of the first coupling among the tables.
    pub(super) couplings: usize,
}

impl<'a> Outline<'a> {
    /// The trees alone, and the number of far blocks on each level.
    fn of_trees(
        sources: Sources,
        settings: Settings,
        team: Team,
        arena: &mut Arena<'a>,
    ) -> Result<(Self, &'a [usize])> {
        let spaces = sources.spaces.map(|space| space as &dyn Located);
        let shape = (settings.shape, sources.kernel.dimension());
        let tree = Tree::new(&spaces[..settings.sides()], shape, team, arena)?;
        let blocks = arena.build(tree.levels.len(), |l| {
            let mut count = 0;
            (0..tree.levels[l].sides[ROWS].clusters.len())
                .for_each(|t| tree.far(l, ROWS, t, |_| count += 1));
            count
        })?;
        let outline = Self {
            settings,
            tree,
            near_pattern: sources.entries.pattern(),
            leaf_patterns: sources.spaces.map(|space| space.pattern()),
            top: blocks.iter().position(|&count| count > 0).unwrap_or(blocks.len()),
            bases: &[],
            budgets: &[],
            first_lines: &[],
            far_blocks: blocks.iter().sum(),
        };
        Ok((outline, blocks))
    }

    /// On a graded mesh, where the walls of cells fall changes the cost by a fifth or more. This
    /// tries several root widths, with bases of a typical rank, and returns the best settings.
    fn stretched(
        sources: Sources,
        settings: Settings,
        team: Team,
        arena: &mut Arena,
    ) -> Result<Settings> {
        const TRIALS: usize = 8;
        let mut best = (f64::INFINITY, settings);
        for trial in 0..TRIALS {
            let (mut settings, mut arena, mut cost) = (settings, arena.scope(), 0.0);
            if let Shape::Adaptive { stretch, .. } = &mut settings.shape {
                *stretch = libm::exp2(trial as f64 / TRIALS as f64);
            }
            let (mut outline, _) = Outline::of_trees(sources, settings, team, &mut arena)?;
            let typical = Basis::interpolation(Default::default(), sources.kernel.dimension(), 3);
            outline.bases = arena.build(outline.tree.levels.len(), |l| {
                [if l < outline.top { Basis::default() } else { typical }; 2]
            })?;
            for side in 0..settings.sides() {
                outline.costs(
                    sources,
                    (side, 0..outline.tree.order[side].len()),
                    &mut arena,
                    &mut |_, part| cost += part,
                )?;
            }
            best = if cost < best.0 { (cost, settings) } else { best };
        }
        Ok(best.1)
    }

    pub fn new(
        sources: Sources,
        settings: Settings,
        team: Team,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let (mut outline, mut blocks) = Self::of_trees(sources, settings, team, arena)?;
        if outline.tree.graded {
            let settings = Self::stretched(sources, settings, team, arena)?;
            (outline, blocks) = Self::of_trees(sources, settings, team, arena)?;
        }
        let tree = outline.tree;
        outline.find_bases(sources, blocks, team, arena)?;
        let lines = arena.filled(tree.levels.len() + 1, [0; 2])?;
        for (l, side) in (0..tree.levels.len()).flat_map(|l| [(l, ROWS), (l, COLUMNS)]) {
            let clusters = tree.levels[l].sides[side].clusters.len();
            lines[l + 1][side] =
                lines[l][side] + clusters * (outline.bases[l][side].width() / LANES);
        }
        outline.first_lines = lines;
        Ok(outline)
    }

    /// The coefficient lines of some `clusters`, in the whole matrix's numbering.
    pub(super) fn lines(&self, level: usize, side: usize, clusters: Range<usize>) -> Range<usize> {
        let (first, each) =
            (self.first_lines[level][side], self.bases[level][side].width() / LANES);
        first + clusters.start * each..first + clusters.end * each
    }

    /// The clusters of a level that meet the positions `owned`.
    pub(super) fn clusters(&self, level: usize, side: usize, owned: &Range<usize>) -> Range<usize> {
        let clusters = self.tree.levels[level].sides[side].clusters;
        let first = clusters.partition_point(|cluster| cluster.end <= owned.start);
        let end = clusters.partition_point(|cluster| cluster.start < owned.end);
        first..if owned.is_empty() { first } else { end }
    }

    /// The shape of the entries of a panel whose rows belong to `side`.
    pub(super) fn panel_pattern(&self, side: usize, mixed: bool) -> Pattern {
        panel_pattern(self.near_pattern, self.leaf_patterns[side], side, mixed)
    }
}

pub(super) fn panel_pattern(near: Pattern, leaf: Coupled, side: usize, mixed: bool) -> Pattern {
    match (mixed, side) {
        (true, _) => Pattern::dense(leaf.components(1), near.components(1 - side)),
        (false, ROWS) => near,
        (false, _) => near.flipped(),
    }
}

impl Share<'_, '_> {
    pub fn clusters(&self, level: usize) -> Range<usize> {
        self.outline.clusters(level, self.side, &self.owned)
    }

    /// The first coefficient line of a cluster.
    pub fn line(&self, level: usize, cluster: usize) -> usize {
        self.lines.get(self.outline.lines(level, self.side, cluster..cluster).start)
    }

    /// The number of this part's lines on the levels above `level`.
    pub fn first_line(&self, level: usize) -> usize {
        let first = self.outline.first_lines[level][self.side];
        self.lines.runs.iter().map(|run| run.len.min(first.saturating_sub(run.start))).sum()
    }
}

impl<'a> Plan<'a> {
    /// The plan of part number `part`, where part p owns the positions `cuts[side][p..=p + 1]`.
    pub fn new(
        outline: Outline<'a>,
        sources: Sources,
        (cuts, part): ([&[usize]; 2], usize),
        team: Team,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let (settings, count) = (outline.settings, outline.settings.sides());
        let owned = cuts.map(|cuts| cuts[part]..cuts[part + 1]);
        let mut drafts = heapless::Vec::<_, 2>::new();
        for side in 0..count {
            let other = sources.spaces[1 - side];
            drafts.extend([panels::Draft::new(
                &outline,
                (side, owned[side].clone()),
                other,
                arena,
            )?]);
        }
        let mut sides = [Side::default(); 2];
        let mut positions = [Numbering::default(); 2];
        for side in 0..count {
            positions[side] = drafts[count - 1 - side].positions(&owned[side], arena)?;
            let first = positions[side].get(owned[side].start);
            sides[side].owned = [first, first + owned[side].len()];
            let mut all =
                positions[side].runs.iter().flat_map(|run| &outline.tree.order[side][run.range()]);
            sides[side].order =
                arena.build(positions[side].end(), |_| all.next().copied().unwrap_or(0))?;
            (sides[side].numbering, sides[side].imports) =
                outline.imports(side, (cuts, part), arena)?;
            sides[side].lines = sides[side].numbering.end();
            ensure!(
                sides[side].lines <= u32::MAX as usize,
                Overflow,
                "a part has over 2^35 coefficients"
            );
        }
        let shares = [ROWS, count - 1].map(|side| Share {
            outline: &outline,
            side,
            owned: owned[side].clone(),
            positions: positions[side],
            lines: sides[side].numbering,
        });
        let (mut pool, mut schedules) = (Pool::default(), [None, None]);
        for (side, draft) in drafts.into_iter().enumerate() {
            let (share, other) = (&shares[side], &shares[1 - side]);
            for home in draft.list.iter_mut().map(|panel| &mut panel.home) {
                home.start = match home.mixed {
                    true => share.line(home.level, home.cluster),
                    false => share.positions.get(home.start),
                };
            }
            draft.runs.iter_mut().for_each(|run| run.start = other.positions.get(run.start));
            sides[side].leaves = Leaves::new((share, sources.spaces[side]), &mut pool, arena)?;
            sides[side].panels = draft.finish((&outline, side), &mut pool, arena)?;
            schedules[side] = Some(schedule::Draft::new([share, other], team, arena)?);
        }
        let tables = Tables::new((&outline, sources.kernel), schedules, (team, &mut pool), arena)?;
        (0..count).for_each(|side| sides[side].schedule = tables.schedules[side]);
        sides[COLUMNS] = sides[count - 1];
        let layout = Matrix {
            settings,
            near_pattern: outline.near_pattern,
            leaf_patterns: outline.leaf_patterns,
            block_bytes: 0,
            sides,
            tables: tables.list,
            pool: &[],
        };
        let block_bytes = layout.table_bytes() + layout.panel_bytes(sources.entries.work_bytes());
        let layout = Matrix { block_bytes, ..layout };
        Ok(Self {
            outline,
            layout,
            pool_lines: pool.lines,
            recipes: tables.recipes,
            couplings: tables.couplings,
        })
    }

    /// The matrix without its numbers, to ask for sizes.
    pub fn layout(&self) -> &Matrix<'a> {
        &self.layout
    }
}
