//! The lists of one part, from which its exact size follows.

use super::couplings::Deferred;
use super::outline::Outline;
use super::panels::PanelDraft;
use super::recipe::Recipe;
use super::schedule::ScheduleDraft;
use super::share::Share;
use super::tables::Tables;
use crate::basis::Waves;
use crate::error::{Result, ensure};
use crate::linalg::{Side, Sides};
use crate::matrix::layout::{H2Matrix, Leaves, Lists, Numbering, Panel};
use crate::matrix::pool::Pool;
use crate::matrix::sources::Sources;
use crate::memory::Arena;
use crate::parallel::{Pieces, Team};

#[derive(Clone, Copy)]
pub(crate) struct Blueprint<'a> {
    pub outline: Outline<'a>,
    /// The matrix, but for its numbers.
    pub layout: H2Matrix<'a>,
    /// Whether each side keeps sites.
    pub sited: Sides<bool>,
    pub pool_lines: usize,
    pub recipes: &'a [Recipe<'a>],
    /// The number of the first coupling among the tables.
    pub couplings: usize,
    pub deferred: Deferred<'a>,
}

impl<'a> Blueprint<'a> {
    /// The plan of part number `part`, where part p owns the positions `cuts[side][p..=p + 1]`. It keeps the factors of
    /// couplings in this `share` of the room that is then free.
    pub fn new(
        outline: Outline<'a>,
        sources: Sources,
        cuts: Sides<&[usize]>,
        part: usize,
        share: f64,
        team: Team,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let settings = outline.settings;
        let distinct = |side: Side| if settings.symmetric { Side::Rows } else { side };
        let owned = cuts.map(|cuts| cuts[part]..cuts[part + 1]);
        let mut drafts = heapless::Vec::<_, 2>::new();
        for side in settings.sides() {
            let other = sources.spaces[side.other()];
            drafts.extend([PanelDraft::new(
                &outline,
                side,
                owned[side].clone(),
                other,
                team,
                arena,
            )?]);
        }
        let mut sides = Sides::both(Lists::default());
        let mut positions = Sides::both(Numbering::default());
        for side in settings.sides() {
            positions[side] = drafts[distinct(side.other()) as usize].positions(
                &owned[side],
                outline.tree.order[side].len(),
                arena,
            )?;
            let first = positions[side].get(owned[side].start);
            sides[side].owned = [first, first + owned[side].len()];
            let order = outline.tree.order[side];
            let mut all = positions[side].runs.iter().flat_map(|run| &order[run.range()]);
            sides[side].order = match positions[side].runs {
                [only] => &order[only.range()],
                _ => arena.build(positions[side].end(), |_| all.next().copied().unwrap_or(0))?,
            };
            (sides[side].numbering, sides[side].imports) =
                outline.imports(side, cuts, part, arena)?;
            sides[side].lines = sides[side].numbering.end();
            ensure!(
                sides[side].lines <= u32::MAX as usize,
                Overflow,
                "a part has over 2^35 coefficients"
            );
        }
        let shares = Sides::from_fn(distinct).map(|side| Share {
            outline: &outline,
            side,
            owned: owned[side].clone(),
            positions: positions[side],
            lines: sides[side].numbering,
        });
        let (mut pool, mut schedules) = (Pool::default(), Sides::new(None, None));
        for (side, draft) in settings.sides().zip(drafts) {
            let (share, other) = (&shares[side], &shares[side.other()]);
            team.share(Pieces::of(draft.list.len()), draft.list, |_, panels| {
                for Panel { home, .. } in panels {
                    home.start = match home.mixed {
                        true => share.line(home.level, home.cluster),
                        false => share.positions.get(home.start),
                    };
                }
            })?;
            team.share(Pieces::of(draft.runs.len()), draft.runs, |_, runs| {
                runs.iter_mut().for_each(|run| run.start = other.positions.get(run.start))
            })?;
            if !sources.weights.is_empty() {
                sides[side].spans = arena.collect(|emit| share.spans(emit))?;
            }
            sides[side].leaves = Leaves::new(share, sources, &mut pool, team, arena)?;
            sides[side].panels = draft.finish(&outline, side, &mut pool, team, arena)?;
            schedules[side] = Some(ScheduleDraft::new([share, other], team, arena)?);
        }
        let tables =
            Tables::new(&outline, sources.kernel, schedules, share, team, &mut pool, arena)?;
        settings.sides().for_each(|side| sides[side].schedule = tables.schedules[side]);
        sides.columns = sides[distinct(Side::Columns)];
        let layout = H2Matrix {
            settings,
            near_pattern: outline.near_pattern,
            leaf_patterns: outline.leaf_patterns,
            weights: arena.copy(if outline.is_compressed() { sources.weights } else { &[] })?,
            block_bytes: 0,
            sides,
            tables: tables.list,
            waves: arena.build(outline.tree.wave_levels(), |l| {
                outline.bases[l].rows.bands.map(Waves::bare).unwrap_or_default()
            })?,
            pool: &[],
        };
        let block_bytes = layout.bytes_per_block(sources, team)?;
        let layout = H2Matrix { block_bytes, ..layout };
        Ok(Self {
            outline,
            layout,
            sited: Sides::from_fn(|side| {
                sides[side].leaves.bases.len().min(sources.spaces[side].sites().len()) > 0
            }),
            pool_lines: pool.lines,
            recipes: tables.recipes,
            couplings: tables.couplings,
            deferred: tables.deferred,
        })
    }

    /// The matrix without its numbers, to ask for sizes.
    pub fn layout(&self) -> &H2Matrix<'a> {
        &self.layout
    }
}
