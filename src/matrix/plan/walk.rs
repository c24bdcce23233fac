//! A walk down one tree that finds all of the matrix which couplings do not cover.
//!
//! Blocks between unknowns owned on one level come from the near lists. An unknown that stays
//! on a coarser level is *pending* for the subtrees near it, and is met again further down:
//! against a whole cluster's basis once it is clear of that cluster, otherwise entry by entry.
//! So each block between levels is found from its finer side. Blocks within a level are found
//! from the rows, and for a symmetric matrix only those on and below the diagonal.

use super::listed::{Listed, Near, NearBlocks};
use super::outline::Outline;
use crate::error::{Error, Result};
use crate::linalg::{Run, Side};
use crate::matrix::layout::Home;
use crate::matrix::sources::{PANEL, Unknowns};
use crate::memory::Arena;
use crate::tree::{Bounds, Frame, Level};
use core::ops::Range;

pub(super) enum Step {
    /// A cluster is entered, in the order of the unknowns.
    Cluster {
        level: usize,
        cluster: usize,
    },
    Rows(Home),
    /// The columns are the rows themselves, of a symmetric matrix. Follows `Rows` directly.
    Diagonal,
    Columns(Range<usize>),
}

/// What a walk emits of the blocks between unknowns.
#[derive(Clone, Copy)]
pub(super) struct Detail {
    /// The most rows at a time; 0 for no such blocks.
    pub height: usize,
    /// Whether only those on and below the diagonal.
    pub half: bool,
}

/// The positions that a part owns, and a piece of them.
pub(super) struct Positions {
    pub owned: Range<usize>,
    pub piece: Range<usize>,
}

impl Positions {
    pub fn whole(owned: Range<usize>) -> Self {
        Self { piece: owned.clone(), owned }
    }
}

/// Cuts `rows` into even pieces of at most `height`, as their starts and lengths.
fn pieces(rows: Range<usize>, height: usize) -> impl Iterator<Item = (usize, usize)> {
    let (end, step) = (rows.end, rows.len().div_ceil(rows.len().div_ceil(height).max(1)).max(1));
    rows.step_by(step).map(move |start| (start, step.min(end - start)))
}

struct Walk<'a> {
    outline: &'a Outline<'a>,
    detail: Detail,
    side: Side,
    /// The other side's space.
    other: &'a dyn Unknowns,
    owned: Range<usize>,
    /// It emits the clusters whose first owned position is one of these.
    piece: Range<usize>,
    break_even: usize,
    /// The pending runs of all clusters on the current path.
    stack: &'a mut [Run],
    top: usize,
    emit: &'a mut dyn FnMut(Step),
}

impl Outline<'_> {
    /// A cluster's basis replaces its unknowns if they are more than this many per function.
    pub(super) fn break_even(&self, side: Side) -> usize {
        let mixed_planes = self.leaf_patterns[side].components(Side::Columns)
            * self.near_pattern.components(side.other());
        mixed_planes.div_ceil(self.near_pattern.planes())
    }

    /// The frame of cluster `t`, and the zone in it that a partner of its basis must be clear of.
    pub(super) fn clearing(&self, level: usize, side: Side, t: usize) -> (Frame, Bounds) {
        let Level { grid, sides, .. } = &self.tree.levels[level];
        // The basis is made for partners nearly the separation away, or more.
        let reach = grid.width * (0.4 + self.tree.shape.separation());
        (grid.frame(sides[side].clusters[t].position), Bounds::around(Default::default(), reach))
    }

    /// Walks the clusters of `side` that meet the positions `owned`.
    pub(super) fn walk(
        &self,
        side: Side,
        owned: Range<usize>,
        other: &dyn Unknowns,
        arena: &mut Arena,
        emit: &mut dyn FnMut(Step),
    ) -> Result<()> {
        self.walk_piece(side, Positions::whole(owned), other, arena, emit)
    }

    /// Likewise for a piece of them. One after another, pieces give the steps of the whole walk.
    pub(super) fn walk_piece(
        &self,
        side: Side,
        positions: Positions,
        other: &dyn Unknowns,
        arena: &mut Arena,
        emit: &mut dyn FnMut(Step),
    ) -> Result<()> {
        let height = match self.near {
            Near::Own => PANEL[0],
            Near::Elsewhere => 0,
            Near::Listed(blocks) => {
                if positions.piece.start == positions.owned.start {
                    blocks.walk(side, positions.owned, emit);
                }
                return Ok(());
            }
        };
        let detail = Detail { height, half: self.settings.symmetric };
        self.walk_tree(side, positions, other, detail, arena, emit)
    }

    pub(super) fn walk_tree(
        &self,
        side: Side,
        Positions { owned, piece }: Positions,
        other: &dyn Unknowns,
        detail: Detail,
        arena: &mut Arena,
        emit: &mut dyn FnMut(Step),
    ) -> Result<()> {
        let mut arena = arena.scope();
        let stack = arena.unfilled(arena.available() / 2 / size_of::<Run>())?;
        let mut walk = Walk {
            outline: self,
            detail,
            side,
            other,
            owned,
            piece,
            break_even: self.break_even(side),
            stack,
            top: 0,
            emit,
        };
        (0..self.tree.levels[0].sides[side].clusters.len()).try_for_each(|t| walk.visit(0, t, 0))
    }
}

impl NearBlocks<'_> {
    /// What [`Outline::walk`] emits for a union.
    fn walk(&self, side: Side, owned: Range<usize>, emit: &mut dyn FnMut(Step)) {
        for blocks in self.lists[side].chunk_by(|a, b| a.own == b.own) {
            let [first, end] = blocks[0].own;
            for (start, count) in pieces(first.max(owned.start)..end.min(owned.end), PANEL[0]) {
                for alike in blocks.chunk_by(|a, b| a.terms == b.terms) {
                    emit(Step::Rows(Home {
                        terms: alike[0].terms,
                        start,
                        count,
                        ..Home::default()
                    }));
                    for &Listed { apart, others: [from, to], .. } in alike {
                        if !apart {
                            emit(Step::Diagonal);
                        }
                        emit(Step::Columns(from..if apart { to } else { start }));
                    }
                }
            }
        }
    }
}

impl Walk<'_> {
    /// Adds `range` to the list that begins at `first`.
    fn push(&mut self, first: usize, range: Range<usize>) -> Result<()> {
        match self.stack[first..self.top].last_mut() {
            _ if range.is_empty() => {}
            Some(last) if last.range().end == range.start => last.len += range.len(),
            _ => {
                let full = || Error::short("the workspace", 0, 0);
                *self.stack.get_mut(self.top).ok_or_else(full)? = Run::new(range);
                self.top += 1;
            }
        }
        Ok(())
    }

    /// Visits cluster `t`, whose pending runs are those from `first` on.
    fn visit(&mut self, level: usize, t: usize, mut first: usize) -> Result<()> {
        let (side, top) = (self.side, self.top);
        let layers = &self.outline.tree.levels[level].sides;
        let (cluster, others) = (&layers[side].clusters[t], layers[side.other()].clusters);
        if cluster.end <= self.piece.start || cluster.start >= self.piece.end {
            return Ok(());
        }
        let ours = cluster.start.max(self.owned.start) >= self.piece.start;
        if ours {
            (self.emit)(Step::Cluster { level, cluster: t });
        }
        let rank = self.outline.bases[level][side].leading_rank();
        let home = Home { level, cluster: t, start: cluster.start, ..Home::default() };
        if first < top && rank > 0 && cluster.len() > self.break_even * rank {
            self.settle(Home { mixed: true, count: rank, ..home }, first, ours)?;
            first = top;
        }
        let Detail { height, half: symmetric } = self.detail;
        let own = cluster.start.max(self.owned.start)..cluster.own_end.min(self.owned.end);
        for (start, count) in pieces(own, height.max(1)).take_while(|_| height > 0 && ours) {
            (self.emit)(Step::Rows(Home { start, count, ..home }));
            if symmetric && layers[side].near(t).any(|s| s == t) {
                (self.emit)(Step::Diagonal);
                (self.emit)(Step::Columns(cluster.start..start));
            }
            for s in layers[side].near(t).filter(|&s| side == Side::Rows && (!symmetric || s < t)) {
                (self.emit)(Step::Columns(others[s].own()));
            }
            for run in &self.stack[first..self.top] {
                (self.emit)(Step::Columns(run.range()));
            }
        }
        if cluster.child_count > 0 {
            let added = self.top;
            layers[side].near(t).try_for_each(|s| self.push(added, others[s].own()))?;
            cluster.children().try_for_each(|child| self.visit(level + 1, child, first))?;
        }
        self.top = top;
        Ok(())
    }

    /// Emits the pending unknowns that are clear of `home`, if that is `ours`, and lists the rest anew.
    fn settle(&mut self, home: Home, first: usize, ours: bool) -> Result<()> {
        let (tree, top) = (&self.outline.tree, self.top);
        let (frame, zone) = self.outline.clearing(home.level, self.side, home.cluster);
        if ours {
            (self.emit)(Step::Rows(home));
        }
        for run in first..top {
            for j in self.stack[run].range() {
                if !self.other.clears(tree.order[self.side.other()][j], &frame, zone) {
                    self.push(top, j..j + 1)?;
                } else if ours {
                    (self.emit)(Step::Columns(j..j + 1));
                }
            }
        }
        Ok(())
    }
}
