//! The engine's matrices that a model is the sum of: a far field for each summand, and near fields that
//! they share.

use super::MAX_TERMS;
use super::model::Model;
use super::sum::{Sum, chosen};
use crate::error::Result;
use crate::matrix::{Entries, Leader, NearBlocks, Outline, Settings, Sources};
use crate::memory::Arena;
use crate::parallel::Team;

/// What an addend holds.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    /// All of the one summand.
    Whole,
    /// The far field of a summand, without its factors and its coefficient.
    Far(usize),
    /// The sum of the near fields of the summands whose bits are set.
    Near(u16),
}

impl Role {
    pub fn has_entries(self) -> bool {
        !matches!(self, Self::Far(_))
    }
}

/// Summands of one family that share a near field.
#[derive(Clone, Copy)]
struct Group<'a> {
    members: u16,
    blocks: NearBlocks<'a>,
    /// The real numbers that it stores.
    numbers: f64,
}

/// The near field of a summand: in full, and its half if that is symmetric.
type Handed<'a> = Option<(NearBlocks<'a>, Option<NearBlocks<'a>>)>;

impl<'w> Model<'w, '_> {
    /// Runs `work` with the sources of an addend.
    pub(super) fn with_sources<T>(&self, role: Role, work: impl FnOnce(Sources) -> T) -> T {
        match role {
            Role::Whole => self.first().with_sources(work),
            Role::Far(k) => self.summands[k].with_sources(work),
            Role::Near(members) => {
                let sum = Sum::new(self.summands, members);
                self.summands[members.trailing_zeros() as usize]
                    .with_sources(|sources| work(Sources { entries: &sum, ..sources }))
            }
        }
    }

    /// The role whose entries are those of the whole matrix.
    pub(super) fn all(&self) -> Role {
        if self.only().is_some() {
            Role::Whole
        } else {
            Role::Near(u16::MAX >> (MAX_TERMS - self.summands.len()))
        }
    }

    fn group<'g>(
        &self,
        members: u16,
        handed: &[Handed],
        arena: &mut Arena<'g>,
    ) -> Result<Group<'g>> {
        let fields = chosen(handed, members).flatten();
        let symmetric = fields.clone().all(|(_, half)| half.is_some());
        let fields: heapless::Vec<_, MAX_TERMS> =
            fields.map(|&(whole, half)| half.filter(|_| symmetric).unwrap_or(whole)).collect();
        let blocks = NearBlocks::union(&fields, arena)?;
        let planes = Sum::new(self.summands, members).pattern().planes();
        Ok(Group { members, blocks, numbers: blocks.entries() * planes as f64 })
    }

    /// A summand joins others unless that takes more room, as when a few complex entries would make all
    /// complex.
    fn groups(
        &self,
        handed: &[Handed],
        arena: &mut Arena<'w>,
    ) -> Result<heapless::Vec<Group<'w>, MAX_TERMS>> {
        let mut groups = heapless::Vec::<(u16, f64), MAX_TERMS>::new();
        for (k, summand) in self.summands.iter().enumerate() {
            let mut numbers = |members: u16| {
                self.group(members, handed, &mut arena.scope()).map(|group| group.numbers)
            };
            let alone = numbers(1 << k)?;
            let mut best = (alone, None);
            for (g, &(members, before)) in groups.iter().enumerate() {
                if self.summands[members.trailing_zeros() as usize].facts.family
                    == summand.facts.family
                {
                    let added = numbers(members | 1 << k)? - before;
                    best = if added <= best.0 { (added, Some(g)) } else { best };
                }
            }
            match best {
                (added, Some(g)) => groups[g] = (groups[g].0 | 1 << k, groups[g].1 + added),
                _ if alone > 0.0 || k == 0 => groups.extend([(1 << k, alone)]),
                _ => {}
            }
        }
        groups.iter().map(|&(members, _)| self.group(members, handed, arena)).collect()
    }

    /// The addends, far fields first; and the first summand as if it were alone.
    pub(super) fn outlines(
        &self,
        team: Team,
        arena: &mut Arena<'w>,
    ) -> Result<(&'w [(Role, Outline<'w>)], Outline<'w>)> {
        let count = self.summands.len();
        let (outlines, handed) =
            (arena.filled(count, None::<Outline>)?, arena.filled(count, None)?);
        // A symmetric far field needs one tree for both sides, so those lead.
        let mut order: heapless::Vec<usize, MAX_TERMS> = (0..count).collect();
        let facts = |k: usize| &self.summands[k].facts;
        order.sort_unstable_by_key(|&k| {
            (facts(k).reflected, !facts(k).tuning.settings.symmetric, k)
        });
        for &k in &order {
            let lead = order
                .iter()
                .copied()
                .find(|&other| facts(other).family == facts(k).family)
                .unwrap_or(k);
            let flips = facts(lead).flips ^ facts(k).flips;
            let leader = outlines[lead].as_ref().map(|outline| Leader { outline, flips });
            let shared = self.summands[k].geometries.iter().any(|geometry| geometry.linear);
            let outline = self.summands[k].with_sources(|sources| {
                let outline = Outline::new(sources, facts(k).tuning.settings, leader, team, arena)?;
                match shared && self.only().is_some() {
                    true => outline.in_patches(sources, team, arena),
                    false => Ok(outline),
                }
            })?;
            if self.only().is_some() {
                return Ok((arena.copy(&[(Role::Whole, outline)])?, outline));
            }
            outlines[k] = Some(outline);
        }
        let first = outlines[0].expect("each summand has been outlined");
        for (k, outline) in outlines.iter_mut().flatten().enumerate() {
            handed[k] = Some(self.summands[k].with_sources(|sources| {
                outline.hand_over(sources, k, facts(k).symmetric, arena)
            })?);
        }
        let (groups, all) =
            (self.groups(handed, arena)?, arena.filled(2 * count, (Role::Whole, first))?);
        let far =
            outlines.iter().flatten().enumerate().filter(|(_, outline)| outline.is_compressed());
        let mut len = all
            .iter_mut()
            .zip(far)
            .map(|(slot, (k, &outline))| *slot = (Role::Far(k), outline))
            .count();
        for Group { members, blocks, .. } in groups {
            let own = chosen(outlines, members).flatten();
            let base = own.clone().next().unwrap_or(&first);
            let settings = own.fold(base.settings, |all, outline| Settings {
                precision: all.precision.max(outline.settings.precision),
                store_near: all.store_near || outline.settings.store_near,
                ..all
            });
            let role = Role::Near(members);
            all[len] = (
                role,
                self.with_sources(role, |sources| base.of_near(sources, settings, blocks, arena))?,
            );
            len += 1;
        }
        Ok((&all[..len], first))
    }
}
