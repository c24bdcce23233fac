//! What all parts of a matrix agree on: trees and bases.

use super::census::Census;
use super::listed::Near;
use crate::basis::{Basis, Symmetry};
use crate::error::{Result, Status};
use crate::kernel::{Coupled, Pattern};
use crate::linalg::{Side, Sides};
use crate::matrix::layout::panel_pattern;
use crate::matrix::settings::{Approximation, Settings};
use crate::matrix::sources::Sources;
use crate::memory::Arena;
use crate::parallel::Team;
use crate::simd::LANES;
use crate::tree::{Bounds, Located, Shape, Tree};
use crate::tuned::cost::MOST_SEPARATION;
use core::ops::Range;

/// The error that a level may make.
#[derive(Clone, Copy, Default)]
pub(crate) struct Budget {
    /// The size of the kernel over the level's far blocks.
    pub scale: f64,
    /// The root mean square error, relative to that.
    pub tolerance: f64,
    /// Likewise for blocks that use only one basis, and no coupling.
    pub one_sided: f64,
    /// Whether less is asked for than rounding allows.
    pub drowned: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Depth {
    /// The deepest level that is worth having; 0 if the matrix is best dense.
    pub level: usize,
    /// The forecast for the build and all products then.
    pub time: f64,
    pub store_near: bool,
}

/// The boxes of a level's reduced bases, and what leaves them as they are.
#[derive(Clone, Copy, Default)]
pub(crate) struct Boxes {
    pub supports: Sides<Bounds>,
    pub symmetry: Symmetry,
}

#[derive(Clone, Copy)]
pub(crate) struct Outline<'a> {
    pub settings: Settings,
    pub tree: Tree<'a>,
    /// That tree before it was cut to the depth that pays.
    pub(super) whole: Tree<'a>,
    pub(super) near: Near<'a>,
    pub near_pattern: Pattern,
    pub leaf_patterns: Sides<Coupled>,
    /// The coarsest level with a far block that counts. Levels above it need no basis.
    pub top: usize,
    pub bases: &'a [Sides<Basis<'a>>],
    /// Those of the budgets, for each level of the whole tree.
    pub(super) scales: &'a [f64],
    pub budgets: &'a [Budget],
    pub boxes: &'a [Boxes],
    /// The first coefficient line of each level and side, and the ends of the last.
    pub first_lines: &'a [Sides<usize>],
    pub far_blocks: usize,
}

/// Another matrix between the same unknowns, whose clusters a matrix takes over.
#[derive(Clone, Copy)]
pub(crate) struct Leader<'o, 'a> {
    pub outline: &'o Outline<'a>,
    /// The axes along which the columns are reflections of its own, in the walls of its root.
    pub flips: u8,
}

impl<'a> Outline<'a> {
    /// The whole trees, the far blocks of each level, and if there are prices the depth that pays.
    pub(super) fn priced(
        sources: Sources,
        settings: Settings,
        leader: Option<Leader<'_, 'a>>,
        team: Team,
        arena: &mut Arena<'a>,
    ) -> Result<(Self, &'a [Census], Option<Depth>)> {
        let spaces = sources.spaces.map(|space| space as &dyn Located);
        let dimension = sources.kernel.dimension();
        let tree = match leader {
            Some(Leader { outline, flips }) => {
                outline.whole.image(settings.shape, flips, team, arena)?
            }
            None => Tree::new(spaces, settings.symmetric, settings.shape, dimension, team, arena)?,
        };
        let census = Census::all(&tree, team, arena)?;
        let mut outline = Self::of_tree(sources, settings, tree, census);
        let Approximation::Compressed(goal) = settings.approximation else {
            return Ok((outline, census, None));
        };
        outline.scales = outline.scales(sources, goal, census, team, arena)?;
        let depth =
            goal.prices.map(|prices| outline.depth(sources, goal, prices, census, team, arena));
        Ok((outline, census, depth.transpose()?))
    }

    fn of_tree(sources: Sources, settings: Settings, tree: Tree<'a>, census: &[Census]) -> Self {
        Self {
            settings,
            tree,
            whole: tree,
            near: Near::Own,
            near_pattern: sources.entries.pattern(),
            leaf_patterns: sources.spaces.map(|space| space.pattern()),
            top: census.iter().position(Census::is_far).unwrap_or(census.len()),
            bases: &[],
            scales: &[],
            budgets: &[],
            boxes: &[],
            first_lines: &[],
            far_blocks: census.iter().map(|level| level.blocks).sum(),
        }
    }

    /// The trees, as deep as pays.
    fn pruned(
        sources: Sources,
        settings: Settings,
        leader: Option<Leader<'_, 'a>>,
        team: Team,
        arena: &mut Arena<'a>,
    ) -> Result<(Self, &'a [Census])> {
        match Self::priced(sources, settings, leader, team, arena)? {
            (outline, census, None) => Ok((outline, census)),
            (outline, census, Some(Depth { level, store_near, .. })) => {
                outline.cut(sources, Settings { store_near, ..settings }, &census[..=level], arena)
            }
        }
    }

    /// Down to the last level of the `census`.
    pub(super) fn cut<'c>(
        &self,
        sources: Sources,
        settings: Settings,
        census: &'c [Census],
        arena: &mut Arena<'a>,
    ) -> Result<(Self, &'c [Census])> {
        let tree = self.tree.cut(census.len() - 1, arena)?;
        let Self { whole, scales, .. } = *self;
        Ok((Self { whole, scales, ..Self::of_tree(sources, settings, tree, census) }, census))
    }

    /// The trees and their bases. Where no basis is accurate enough, cells must lie further apart; and
    /// if that fails too, all entries are near.
    fn with_bases(
        sources: Sources,
        mut settings: Settings,
        leader: Option<Leader<'_, 'a>>,
        team: Team,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        if leader.is_none() {
            settings = Self::stretched(sources, settings, team, arena)?;
        }
        let (mut outline, mut census) = Self::pruned(sources, settings, leader, team, arena)?;
        loop {
            let found = outline.find_bases(sources, census, team, arena);
            let Shape::Adaptive { separation, waves, .. } = &mut settings.shape else {
                return found.map(|_| outline);
            };
            match (found, waves) {
                (Ok(0), _) | (Ok(_), None) => return Ok(outline),
                (Ok(crowded), Some(waves)) => waves
                    .apart
                    .iter_mut()
                    .enumerate()
                    .for_each(|(l, cells)| *cells += (crowded >> l & 1) as u8),
                (Err(error), _)
                    if error.status() == Status::Tolerance && outline.is_compressed() =>
                {
                    *separation += 1
                }
                (Err(error), _) => return Err(error),
            }
            (outline, census) = match *separation <= MOST_SEPARATION {
                true => Self::pruned(sources, settings, leader, team, arena)?,
                false => outline.cut(sources, settings, &census[..1], arena)?,
            };
        }
    }

    /// Whether any level has a basis.
    pub fn is_compressed(&self) -> bool {
        self.top < self.tree.levels.len()
    }

    pub fn new(
        sources: Sources,
        settings: Settings,
        leader: Option<Leader<'_, 'a>>,
        team: Team,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        Self::with_bases(sources, settings, leader, team, arena)?.numbered(arena)
    }

    /// Itself; but if it was cut to a dense matrix, with a tree of one level. A deep one sorts unknowns by the size of their
    /// supports too, and so parts those that share elements.
    pub fn in_patches(self, sources: Sources, team: Team, arena: &mut Arena<'a>) -> Result<Self> {
        let mut settings = self.settings;
        match &mut settings.shape {
            Shape::Adaptive { leaf_size, .. }
                if self.tree.levels.len() == 1 && self.whole.levels.len() > 1 =>
            {
                *leaf_size = sources.spaces.rows.len().max(sources.spaces.columns.len()) as f64;
                Self::new(sources, settings, None, team, arena)
            }
            _ => Ok(self),
        }
    }

    /// With the places of its coefficients.
    pub(super) fn numbered(self, arena: &mut Arena<'a>) -> Result<Self> {
        let tree = self.tree;
        let lines = arena.filled(tree.levels.len() + 1, Sides::both(0))?;
        for (l, side) in (0..tree.levels.len()).flat_map(|l| [(l, Side::Rows), (l, Side::Columns)])
        {
            let clusters = tree.levels[l].sides[side].clusters.len();
            lines[l + 1][side] = lines[l][side] + clusters * (self.bases[l][side].width() / LANES);
        }
        Ok(Self { first_lines: lines, ..self })
    }

    /// The coefficient lines of some `clusters`, in the whole matrix's numbering.
    pub fn lines(&self, level: usize, side: Side, clusters: Range<usize>) -> Range<usize> {
        let (first, each) =
            (self.first_lines[level][side], self.bases[level][side].width() / LANES);
        first + clusters.start * each..first + clusters.end * each
    }

    /// The clusters of a level that meet the positions `owned`.
    pub fn clusters(&self, level: usize, side: Side, owned: &Range<usize>) -> Range<usize> {
        let clusters = self.tree.levels[level].sides[side].clusters;
        let first = clusters.partition_point(|cluster| cluster.end <= owned.start);
        let end = clusters.partition_point(|cluster| cluster.start < owned.end);
        first..if owned.is_empty() { first } else { end }
    }

    /// The shape of the entries of a panel whose rows belong to `side`.
    pub fn panel_pattern(&self, side: Side, mixed: bool) -> Pattern {
        panel_pattern(self.near_pattern, self.leaf_patterns[side], side, mixed)
    }
}
