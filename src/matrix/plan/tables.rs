//! Lists the tables that the schedules refer to, and how each is made.

use super::couplings::Deferred;
use super::outline::Outline;
use super::recipe::{Kept, Recipe};
use super::schedule::{Action, Key, ScheduleDraft};
use crate::error::Result;
use crate::kernel::KernelFunction;
use crate::linalg::{Side, Sides};
use crate::matrix::layout::{Form, Schedule, Table, transfer_table};
use crate::matrix::pool::{Pool, Precision};
use crate::memory::Arena;
use crate::parallel::Team;

pub(super) struct Tables<'a> {
    pub list: &'a [Table],
    pub recipes: &'a [Recipe<'a>],
    /// The number of the first coupling.
    pub couplings: usize,
    pub deferred: Deferred<'a>,
    pub schedules: Sides<Schedule<'a>>,
}

impl<'a> Tables<'a> {
    /// The tables that `drafts`, one per distinct side, refer to. Kept factors may take this `share` of the free room.
    pub fn new(
        outline: &Outline,
        kernel: &dyn KernelFunction,
        drafts: Sides<Option<ScheduleDraft<'a>>>,
        share: f64,
        team: Team,
        pool: &mut Pool,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let symmetric = outline.settings.symmetric;
        let kept = |key: Key| match symmetric {
            _ if key.level < outline.tree.wave_levels() => {
                Key { offset: key.offset.reflected().0, ..key }
            }
            true => Key { offset: key.offset.max(key.offset.reversed()), ..key },
            false => key,
        };
        let all = || {
            Side::BOTH.into_iter().zip(drafts.iter()).flat_map(|(side, d)| {
                d.iter().flat_map(move |d| d.keys.iter().map(move |key| (side, *key)))
            })
        };
        let keys = arena.collect(|emit| {
            // All tasks of a level have much the same keys, so few get past a cache of the last.
            let mut recent = [Key::default(); 512];
            for key in
                all().filter(|(_, key)| key.kind == Action::Coupling).map(|(_, key)| kept(key))
            {
                let slot =
                    key.offset.components().iter().fold(0, |slot, &c| 8 * slot + (c & 7) as usize);
                if core::mem::replace(&mut recent[slot], key) != key {
                    emit(key);
                }
            }
        })?;
        keys.sort_unstable();
        let mut distinct = 0;
        for i in 0..keys.len() {
            if i == 0 || keys[i] != keys[distinct - 1] {
                (keys[distinct], distinct) = (keys[i], distinct + 1);
            }
        }
        let levels = if outline.is_compressed() { outline.tree.levels.len() } else { 0 };
        let (keys, couplings) = (&keys[..distinct], transfer_table(Side::Rows, levels, 0));
        let recipes = arena.filled(couplings + distinct, Recipe::Unused)?;
        for (side, Key { level, octant, .. }) in all().filter(|(_, key)| key.kind == Action::Down) {
            recipes[transfer_table(side, level, octant)] = Recipe::Transfer { side, level, octant };
        }
        let waves = keys.partition_point(|key| key.level < outline.tree.wave_levels());
        for (recipe, &Key { level, offset, .. }) in
            recipes[couplings..].iter_mut().zip(&keys[..waves])
        {
            *recipe = Recipe::Translator { level, offset };
        }
        let deferred = outline.couplings(kernel, &keys[waves..], recipes, share, team, arena)?;
        let list = arena.build(recipes.len(), |i| {
            let level = i.checked_sub(couplings).map_or(0, |i| keys[i].level);
            Table::new(outline, kernel, recipes[i], level, pool)
        })?;
        let mut schedules = Sides::both(Schedule::default());
        for (side, draft) in Side::BOTH.into_iter().zip(drafts) {
            let Some(draft) = draft else { continue };
            schedules.set_distinct(
                side,
                draft.finish(
                    team,
                    |key| {
                        let table = couplings + keys.partition_point(|other| *other < kept(key));
                        (table, side == Side::Columns || kept(key) != key)
                    },
                    |table| keys[table - couplings].offset,
                )?,
            );
        }
        Ok(Self { list, recipes, couplings, deferred, schedules })
    }
}

impl Table {
    /// `level` is that of a coupling.
    fn new(
        outline: &Outline,
        kernel: &dyn KernelFunction,
        recipe: Recipe,
        level: usize,
        pool: &mut Pool,
    ) -> Self {
        let channels = |side: Side| kernel.pattern().components(side);
        let strides = Sides::from_fn(|side| channels(side) * outline.bases[level][side].width());
        match recipe {
            Recipe::Unused => Self::default(),
            Recipe::Transfer { side, level, octant } => {
                let (child, parent) =
                    (&outline.bases[level][side], &outline.bases[level - 1][side]);
                let (mut count, mut strides, mut form) = (
                    child.inherited_rank(),
                    Sides::new(child.width(), parent.width()),
                    Form::Dense,
                );
                if child.bands.is_some() {
                    return Self {
                        form: Form::Shift { level: level as u8 - 1, octant },
                        strides,
                        ..Self::default()
                    };
                }
                if parent.is_complex() {
                    (count, strides, form) =
                        (count + child.width(), strides.map(|width| 2 * width), Form::Joint);
                }
                let stored =
                    pool.reserve(count * strides.columns, outline.table_precision(level - 1));
                Self { stored, form, count, lens: strides, strides }
            }
            Recipe::Translator { .. } => {
                let len = outline.bases[level].rows.bands.map_or(0, |bands| bands.translator_len());
                Self {
                    stored: pool.reserve(len, outline.table_precision(level)),
                    form: Form::Diagonal,
                    ..Self::default()
                }
            }
            Recipe::Full { .. } => {
                let [count, len] = outline.coupling(kernel, level).shape();
                let stored = pool.reserve(count.saturating_mul(len), Precision::Double);
                Self { stored, form: Form::Dense, count, lens: strides, strides }
            }
            Recipe::Factors { kept: &Kept { rank, lens, stored, .. }, .. } => {
                let stored = pool.reserve_like(&stored);
                Self { stored, form: Form::Factored, count: rank, lens, strides }
            }
            Recipe::Signs { kept: &Kept { rank, lens, stored, .. }, of, .. } => {
                let stored = pool.reserve(lens.rows + lens.columns, stored.precision);
                Self { stored, form: Form::Reflected { of }, count: rank, lens, strides }
            }
        }
    }
}
