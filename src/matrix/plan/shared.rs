//! One near field for several terms whose unknowns are in the same order.
//!
//! The terms need not agree on what is near: an image is near only beside its mirror, and a dear kernel
//! may have a deeper tree. So the near field is the union of theirs, and each of its blocks knows the
//! terms whose far fields leave it out.

use super::census::Census;
use super::listed::{Listed, Near, NearBlocks};
use super::outline::Outline;
use super::walk::{Detail, Positions, Step};
use crate::basis::Basis;
use crate::error::Result;
use crate::kernel::Coupled;
use crate::linalg::{Side, Sides};
use crate::matrix::layout::Home;
use crate::matrix::settings::Settings;
use crate::matrix::sources::Sources;
use crate::memory::Arena;

impl<'a> Outline<'a> {
    fn list<'w>(
        &self,
        sources: Sources,
        terms: u16,
        half: bool,
        arena: &mut Arena<'w>,
    ) -> Result<NearBlocks<'w>> {
        let mut lists: Sides<&[Listed]> = Sides::both(&[]);
        for side in Side::distinct(half) {
            let (all, detail) =
                (0..self.tree.order[side].len(), Detail { height: usize::MAX, half });
            // The first pass has no room, so it only counts.
            let mut fill = |count: usize| -> Result<(&'w [Listed], usize)> {
                let (list, mut len, mut own) = (arena.filled(count, Listed::default())?, 0, None);
                let other = sources.spaces[side.other()];
                self.walk_tree(
                    side,
                    Positions::whole(all.clone()),
                    other,
                    detail,
                    arena,
                    &mut |step| {
                        let (own, apart, others) = match (step, own) {
                            (Step::Rows(Home { mixed, start, count, .. }), _) => {
                                own = (!mixed).then_some([start, start + count]);
                                return;
                            }
                            (Step::Diagonal, Some(own)) => (own, false, own),
                            (Step::Columns(others), Some(own)) if !others.is_empty() => {
                                (own, true, [others.start, others.end])
                            }
                            _ => return,
                        };
                        if let Some(slot) = list.get_mut(len) {
                            *slot = Listed { own, terms, apart, others };
                        }
                        len += 1;
                    },
                )?;
                Ok((list, len))
            };
            let count = fill(0)?.1;
            lists[side] = fill(count)?.0;
        }
        Ok(NearBlocks { lists, half })
    }

    /// Gives up its near field, as that of term number `term`. Returns it in full; and the half of it, if its
    /// entries are `symmetric` and its blocks are too.
    pub fn hand_over<'w>(
        &mut self,
        sources: Sources,
        term: usize,
        symmetric: bool,
        arena: &mut Arena<'w>,
    ) -> Result<(NearBlocks<'w>, Option<NearBlocks<'w>>)> {
        self.near = Near::Elsewhere;
        let whole = self.list(sources, 1 << term, false, arena)?;
        let symmetric = symmetric && self.tree.order.rows == self.tree.order.columns;
        let half = symmetric.then(|| self.list(sources, 1 << term, true, arena)).transpose()?;
        Ok((whole, half.filter(|half| half.hash() == whole.hash())))
    }

    /// The matrix that is only these `blocks`, of the entries of `sources`. They are a union, in the order
    /// of this one's unknowns.
    pub fn of_near(
        &self,
        sources: Sources,
        settings: Settings,
        blocks: NearBlocks<'a>,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let settings = Settings { symmetric: blocks.half, ..settings };
        let root = self.cut(sources, settings, &[Census::default()], arena)?.0;
        let pattern = root.near_pattern;
        Self {
            near: Near::Listed(blocks),
            leaf_patterns: Sides::from_fn(|side| Coupled::Alike(pattern.components(side))),
            bases: arena.filled(1, Sides::both(Basis::default()))?,
            ..root
        }
        .numbered(arena)
    }
}
