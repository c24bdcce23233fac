//! Sorts the transfers and the far blocks of one side into tasks and groups.

use super::share::Share;
use crate::error::Result;
use crate::linalg::Side;
use crate::matrix::layout::{
    Group, Pair, Schedule, Span, Stage, Task, Translation, transfer_table,
};
use crate::memory::{Arena, Plain, Shelf, bytes_of};
use crate::parallel::{Disjoint, Pieces, Team};
use crate::simd::LANES;
use crate::tree::Offset;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Action {
    #[default]
    Up,
    Coupling,
    Down,
}

/// What a group's table is: for a coupling its level and offset, for a transfer the child's
/// level and octant.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    pub kind: Action,
    pub level: usize,
    pub offset: Offset,
    pub octant: u8,
}

/// A task before it is sorted into groups.
#[derive(Clone, Copy, Default)]
struct Job {
    kind: Action,
    level: usize,
    targets: [usize; 2],
    /// Its pairs in the list of all.
    pairs: [usize; 2],
}

/// Those of a job's pairs that have one table.
#[derive(Clone, Copy, Default)]
struct Batch {
    table: i64,
    len: usize,
}

/// A block, as one number that sorts by its table and then by its target.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
#[repr(transparent)]
struct Link(i128);

impl Plain for Link {}

impl Link {
    /// `table` is a coupling's offset, or a transfer's octant.
    fn new(table: i64, Pair { target, source }: Pair) -> Self {
        Self(i128::from(table) << 64 | i128::from(target) << 32 | i128::from(source))
    }

    fn table(self) -> i64 {
        (self.0 >> 64) as i64
    }

    fn pair(self) -> Pair {
        Pair { target: (self.0 >> 32) as u32, source: self.0 as u32 }
    }
}

/// A schedule whose couplings have keys, but no tables yet.
pub(super) struct ScheduleDraft<'a> {
    schedule: Schedule<'a>,
    groups: &'a mut [Group],
    pub keys: &'a [Key],
}

impl Job {
    /// The clusters of `level` in this share, cut into jobs.
    fn cover(kind: Action, level: usize, share: &Share, emit: &mut dyn FnMut(Job)) {
        let (outline, clusters) = (share.outline, share.clusters(level));
        // A job reads all tables of its level, so it needs enough targets to pay for that, yet
        // few enough for their coefficients to stay in the second cache. The couplings of long
        // vectors come from memory, and take more to pay for.
        let len = outline.bases[level][share.side].width()
            * outline.leaf_patterns[share.side].components(Side::Columns);
        let least = match (kind, outline.bases[level][share.side].bands) {
            // Waves are coupled a few directions at a time, and transferred cluster by cluster.
            (Action::Coupling, Some(_)) => 128,
            (Action::Coupling, None) if len > 160 => 320,
            (_, Some(_))
                if level + usize::from(kind == Action::Up) < outline.tree.wave_levels() =>
            {
                1
            }
            _ => 72,
        };
        let most = (clusters.len() / 12).clamp(least, 512);
        let step = clusters.len().div_ceil(clusters.len().div_ceil(most).max(1)).max(1);
        for first in clusters.clone().step_by(step) {
            let targets = [first, clusters.end.min(first + step)];
            emit(Job { kind, level, targets, ..Job::default() });
        }
    }

    /// Calls `block(t, s)` for each target `t` of this job and each of its sources `s`.
    fn blocks(&self, share: &Share, mut block: impl FnMut(usize, usize)) {
        let tree = &share.outline.tree;
        let clusters = tree.levels[self.level].sides[share.side].clusters;
        let children = if self.kind == Action::Up { share.clusters(self.level + 1) } else { 0..0 };
        for t in self.targets[0]..self.targets[1] {
            match self.kind {
                Action::Up => clusters[t]
                    .children()
                    .filter(|c| children.contains(c))
                    .for_each(|c| block(t, c)),
                Action::Coupling => tree.far(self.level, share.side, t, |s| block(t, s)),
                Action::Down => block(t, clusters[t].parent as usize),
            }
        }
    }

    fn block(&self, [share, other]: [&Share; 2], t: usize, s: usize) -> Link {
        let (l, levels) = (self.level, share.outline.tree.levels);
        let cluster = |l: usize, share: &Share, t: usize| &levels[l].sides[share.side].clusters[t];
        let (table, source) = match self.kind {
            Action::Up => (cluster(l + 1, share, s).octant.into(), share.line(l + 1, s)),
            Action::Down => (cluster(l, share, t).octant.into(), share.line(l - 1, s)),
            Action::Coupling => {
                let offset = Offset::new(cluster(l, share, t), cluster(l, other, s));
                (
                    if share.side == Side::Rows { offset } else { offset.reversed() }.bits() as i64,
                    other.line(l, s),
                )
            }
        };
        let (mut target, mut source) = (share.line(l, t), source);
        if self.kind == Action::Coupling && l < share.outline.tree.wave_levels() {
            let each = share.outline.bases[l][share.side].width() / LANES;
            (target, source) = (t - share.clusters(l).start, (source - other.first_line(l)) / each);
        }
        Link::new(table, Pair { target: target as u32, source: source as u32 })
    }

    /// Sets its `pairs`, by table and then by target.
    fn sort<'a>(
        &self,
        shares: [&Share; 2],
        pairs: &mut [Pair],
        shelf: &Shelf<'a>,
        arena: &mut Arena,
    ) -> Result<&'a [Batch]> {
        let (links, mut count) = (arena.unfilled::<Link>(pairs.len())?, 0);
        self.blocks(shares[0], |t, s| {
            links[count] = self.block(shares, t, s);
            count += 1;
        });
        links.sort_unstable();
        pairs.iter_mut().zip(&*links).for_each(|(pair, link)| *pair = link.pair());
        let alike = || links.chunk_by(|a, b| a.table() == b.table());
        let count = alike().count();
        let batches = shelf.take(bytes_of::<Batch>(count))?.filled(count, Batch::default())?;
        for (batch, links) in batches.iter_mut().zip(alike()) {
            *batch = Batch { table: links[0].table(), len: links.len() };
        }
        Ok(batches)
    }
}

impl<'a> ScheduleDraft<'a> {
    /// The schedule of the first of `shares`; the second is the other side.
    pub fn new(shares: [&Share; 2], team: Team, arena: &mut Arena<'a>) -> Result<Self> {
        let share = shares[0];
        let (top, end) = (share.outline.top, share.outline.tree.levels.len());
        let transfers = (end - top).saturating_sub(1);
        let stages = arena.filled(2 * transfers + 1, Stage::default())?;
        let waves = top..share.outline.tree.wave_levels().max(top);
        let translations = arena.filled(waves.len(), Translation::default())?;
        let jobs = arena.collect(|emit| {
            let mut count = 0;
            for (number, stage) in stages.iter_mut().enumerate() {
                let (kind, levels, children) = match number.cmp(&transfers) {
                    core::cmp::Ordering::Less => {
                        (Action::Up, end - 2 - number..end - 1 - number, end - 1 - number)
                    }
                    core::cmp::Ordering::Equal => (Action::Coupling, waves.end..end, end),
                    core::cmp::Ordering::Greater => {
                        let level = top + number - transfers;
                        (Action::Down, level..level + 1, level)
                    }
                };
                let first = count;
                for level in levels.rev() {
                    Job::cover(kind, level, share, &mut |job| {
                        count += 1;
                        emit(job);
                    });
                }
                *stage = Stage { tasks: [first, count], divide: share.first_line(children) };
            }
            for (level, translation) in waves.clone().zip(&mut *translations) {
                let (first, lines) =
                    (count, share.outline.lines(level, share.side, share.clusters(level)));
                Job::cover(Action::Coupling, level, share, &mut |job| {
                    count += 1;
                    emit(job);
                });
                let start = if lines.is_empty() { 0 } else { share.lines.get(lines.start) };
                let sources = [level, level + 1].map(|level| shares[1].first_line(level));
                *translation = Translation {
                    level,
                    tasks: [first, count],
                    sources,
                    targets: [start, start + lines.len()],
                };
            }
        })?;
        let (count, slots) = (jobs.len(), Disjoint::new(jobs));
        team.each(count, &|j| {
            // SAFETY: each job is counted by one task.
            let job = unsafe { slots.item(j) };
            let mut count = 0;
            job.blocks(share, |_, _| count += 1);
            job.pairs[1] = count;
        })?;
        let mut total = 0;
        for job in &mut *jobs {
            job.pairs = [total, total + job.pairs[1]];
            total = job.pairs[1];
        }
        let pairs = team.build(Pieces::of_sized::<Pair>(total), arena, |_| Pair::default())?;
        let (batches, parts) = (arena.filled(jobs.len(), None)?, Disjoint::new(pairs));
        let most = jobs.iter().map(|job| job.pairs[1] - job.pairs[0]).max().unwrap_or(0);
        team.run_keeping(batches, bytes_of::<Link>(most), arena, &|j, shelf, arena| {
            let [first, end] = jobs[j].pairs;
            // SAFETY: the jobs' ranges do not overlap.
            jobs[j].sort(shares, unsafe { parts.part(first..end) }, shelf, arena)
        })?;
        let schedule = Schedule { stages, translations, pairs, ..Schedule::default() };
        Self::group(share, schedule, jobs, batches, team, arena)
    }

    fn group(
        share: &Share,
        schedule: Schedule<'a>,
        jobs: &[Job],
        batches: &[Option<&[Batch]>],
        team: Team,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let mut count = 0;
        let tasks = arena.build(jobs.len(), |j| {
            let (job, first) = (&jobs[j], count);
            count += batches[j].map_or(0, <[_]>::len);
            let lines = share.outline.lines(job.level, share.side, job.targets[0]..job.targets[1]);
            let start = share.lines.get(lines.start);
            let each = lines.len() / (job.targets[1] - job.targets[0]);
            Task {
                groups: [first, count],
                span: Span { lines: [start, start + lines.len()], each },
            }
        })?;
        let (groups, keys) = (
            team.build(Pieces::of_sized::<Group>(count), arena, |_| Group::default())?,
            team.build(Pieces::of_sized::<Key>(count), arena, |_| Key::default())?,
        );
        let slots = (Disjoint::new(groups), Disjoint::new(keys));
        team.each(jobs.len(), &|j| {
            let (job, mut end) = (&jobs[j], jobs[j].pairs[0]);
            let level = job.level + usize::from(job.kind == Action::Up);
            for (g, batch) in (tasks[j].groups[0]..).zip(batches[j].unwrap_or_default()) {
                let (offset, octant) = match job.kind {
                    Action::Coupling => (Offset::from_bits(batch.table as u64), 0),
                    _ => (Offset::default(), batch.table as u8),
                };
                let group = Group {
                    table: transfer_table(share.side, level, octant),
                    transposed: job.kind == Action::Up,
                    flips: if share.side == Side::Rows { offset } else { offset.reversed() }
                        .reflected()
                        .1,
                    pairs: [end, end + batch.len],
                };
                // SAFETY: each job has its own groups.
                unsafe {
                    (*slots.0.item(g), *slots.1.item(g)) =
                        (group, Key { kind: job.kind, level, offset, octant })
                };
                end += batch.len;
            }
        })?;
        Ok(Self { schedule: Schedule { tasks, ..schedule }, groups, keys })
    }

    /// `find` gives a coupling's table, and whether this side applies it transposed. `offset` is a table's.
    pub fn finish(
        self,
        team: Team,
        find: impl Fn(Key) -> (usize, bool) + Sync,
        offset: impl Fn(usize) -> Offset + Sync,
    ) -> Result<Schedule<'a>> {
        let ([first, end], groups) =
            (self.schedule.stages()[1][0].tasks, Disjoint::new(self.groups));
        team.when(self.keys.len() > 1024).each(self.schedule.tasks.len(), &|task| {
            let [from, to] = self.schedule.tasks[task].groups;
            // SAFETY: each task has its own groups.
            let own = unsafe { groups.part(from..to) };
            for (group, &key) in own.iter_mut().zip(&self.keys[from..to]) {
                if key.kind == Action::Coupling {
                    (group.table, group.transposed) = find(key);
                }
            }
            // Reflections may share their numbers, which then stay in the cache.
            if (first..end).contains(&task) {
                own.sort_unstable_by_key(|group| {
                    (offset(group.table).reflected().0, group.table, group.transposed)
                });
            }
        })?;
        Ok(Schedule { groups: self.groups, ..self.schedule })
    }
}
