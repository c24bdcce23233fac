//! The records of an H²-matrix: what it multiplies with what, and its numbers. All that follows from those is made
//! again on loading, as today's tuning wants it.

use super::layout::{
    CHUNK, Form, Group, H2Matrix, Home, Leaf, Leaves, Lists, Pair, Panel, Panels, STRIP, Schedule,
    Span, Stage, Table, Task, Translation,
};
use super::pool::{Precision, Stored};
use super::settings::{Approximation, Settings};
use super::sources::{PANEL, Sources};
use super::{Bytes, Stats};
use crate::basis::Bands;
use crate::linalg::{Run, Side, Sides};
use crate::parallel::Team;
use crate::store::{Reader, Record, Writer, choice, raw, record};
use crate::tree::{MAX_LEVEL, Shape};

// The largest blocks of version 1, which scratch must go on to hold.
const _: () = assert!(PANEL[0] >= 64 && PANEL[1] >= 512 && STRIP >= 256);

choice!(Precision [Precision::Double, Precision::Single, Precision::Short, Precision::Scaled]);
record!(Stored { start, end, precision, scale });
record!(Leaf { level, start, line, count, width, nodes, stored, ..Leaf::default() });
record!(Leaves<'a> { list, tasks, bases, derivatives });
record!(Run { start, len, slot });
record!(Home { mixed, terms, start, count, ..Home::default() });
record!(Panel { home, diagonal, columns, width, runs, stored });
record!(Span { lines, each });
record!(Group { table, transposed, flips, pairs });
record!(Task { groups, span });
record!(Stage { tasks, divide });
record!(Translation { level, tasks, sources, targets });
record!(Schedule<'a> { stages, translations, tasks, groups, pairs });
record!(Table { form, count, lens, strides, stored });
record!(Bytes { leaf, transfer, near, coupling, ..Bytes::default() });
record!(Stats {
    max_level,
    degree,
    rank,
    near_entries,
    far_blocks,
    distinct_couplings,
    flops,
    misoriented_edges,
    bytes
});

impl crate::memory::Plain for Pair {}

impl<'a> Record<'a> for Pair {
    fn write(&self, to: &mut Writer) {
        to.put(&[self.target, self.source])
    }

    fn read(from: &mut Reader<'_, 'a>) -> Self {
        Self { target: from.get(), source: from.get() }
    }

    raw!();
}

impl<'a> Record<'a> for Form {
    fn write(&self, to: &mut Writer) {
        match *self {
            Self::Dense => to.number(0),
            Self::Joint => to.number(1),
            Self::Factored => to.number(2),
            Self::Diagonal => to.number(3),
            Self::Shift { level, octant } => to.put(&[4, level, octant]),
            Self::Reflected { of } => to.put(&[5, of]),
        }
    }

    fn read(from: &mut Reader<'_, 'a>) -> Self {
        let plain = [Self::Dense, Self::Joint, Self::Factored, Self::Diagonal];
        match from.at_most(5, "a table's form") {
            4 => Self::Shift { level: from.get(), octant: from.get() },
            5 => Self::Reflected { of: from.get() },
            form => plain[form],
        }
    }
}

/// Of what only planning needs, it keeps whether the trees were the paper's.
impl<'a> Record<'a> for Settings {
    fn write(&self, to: &mut Writer) {
        to.put(&(
            [self.symmetric, self.store_near, matches!(self.shape, Shape::Uniform { .. })],
            self.precision,
        ))
    }

    fn read(from: &mut Reader<'_, 'a>) -> Self {
        let ([symmetric, store_near, uniform], precision) = from.get();
        let shape = match uniform {
            true => Shape::Uniform { max_level: 0, eta: 0.0 },
            false => Shape::Adaptive {
                leaf_size: 0.0,
                overhang: 0.0,
                direct: 0,
                waves: None,
                separation: 1,
                stretch: 1.0,
                walls: [None; 3],
            },
        };
        let approximation = Approximation::Interpolation { degree: 0 };
        Self { isa: from.isa, shape, approximation, symmetric, precision, store_near }
    }
}

/// The returns may be cut anywhere, and come in any order.
impl<'a> Record<'a> for Panels<'a> {
    fn write(&self, to: &mut Writer) {
        to.put(&((self.list, self.runs), (self.tasks, self.returns)))
    }

    fn read(from: &mut Reader<'_, 'a>) -> Self {
        let ((list, runs), tasks, len) = (from.get(), from.get(), from.len(1));
        let next = |from: &mut Reader<'_, 'a>| {
            let run: Run = from.get();
            if from.require((1..=1 << 16).contains(&run.len), "a return") {
                run
            } else {
                Run::new(0..1)
            }
        };
        let count = from.peek(|from| (0..len).map(|_| next(from).in_chunks().count()).sum());
        let mut pieces = Run::default().in_chunks();
        let returns = from.list(count, |from| {
            pieces.next().unwrap_or_else(|| {
                pieces = next(from).in_chunks();
                pieces.next().unwrap_or_default()
            })
        });
        returns.sort_unstable_by_key(|run| (run.start / CHUNK, run.slot));
        Self { list, runs, tasks, returns }
    }
}

impl<'a> H2Matrix<'a> {
    pub fn write(&self, to: &mut Writer) {
        to.put(&(self.settings, (self.near_pattern, self.leaf_patterns)));
        to.put(&self.waves.len());
        self.waves
            .iter()
            .for_each(|waves| to.put(&Some(waves.bands).filter(|bands| bands.degree > 0)));
        for lists in self.settings.sides().map(|side| &self.sides[side]) {
            to.put(&((lists.order, !lists.sites.is_empty()), (lists.lines, lists.spans)));
            to.put(&(lists.leaves, (lists.schedule, lists.panels)));
        }
        to.put(&(self.weights, (self.tables, self.pool)));
    }

    /// For so many `unknowns`. Its `sources` are known once lists have their items.
    pub fn read(
        from: &mut Reader<'_, 'a>,
        unknowns: Sides<usize>,
        sources: Option<Sources>,
    ) -> Self {
        let (settings, (near_pattern, leaf_patterns)): (Settings, _) = from.get();
        let levels = from.at_most(MAX_LEVEL + 1, "the levels of waves");
        let bands: heapless::Vec<Option<Bands>, { MAX_LEVEL + 1 }> =
            (0..levels).map(|_| from.get()).collect();
        let waves = super::build::waves(
            from.isa,
            bands.len(),
            |l| bands.get(l).copied().flatten(),
            from.arena,
        );
        let (waves, mut sides) =
            (from.keep(waves).unwrap_or_default(), Sides::both(Lists::default()));
        for side in settings.sides() {
            let ((order, sited), (lines, spans)): ((&[usize], bool), _) = from.get();
            let (leaves, (schedule, panels), n) = (from.get(), from.get(), unknowns[side]);
            let sites = from.arena.unfilled(if sited { n.saturating_mul(3) } else { 0 });
            let sites = from.keep(sites).unwrap_or_default();
            if let Some(points) =
                sources.filter(|_| from.is_filling()).map(|sources| sources.spaces[side].sites())
            {
                let sound = order.len() == n
                    && order.iter().all(|&i| i < n)
                    && (!sited || points.len() == n);
                if from.require(sound, "the order of its unknowns") {
                    let gathered = super::build::gather_sites(points, order, sites, from.team);
                    from.keep(gathered);
                }
            }
            let lists = Lists {
                order,
                sites,
                owned: [0, n],
                lines,
                spans,
                leaves,
                schedule,
                panels,
                ..Lists::default()
            };
            sides.set_distinct(side, lists);
        }
        let (weights, (tables, pool)) = from.get();
        let mut matrix = Self {
            settings,
            near_pattern,
            leaf_patterns,
            weights,
            block_bytes: 0,
            sides,
            tables,
            waves,
            pool,
        };
        if let Some(sources) = sources.filter(|_| from.is_filling())
            && from.require(matrix.holds_its_blocks(), "its blocks")
        {
            matrix.block_bytes = matrix.bytes_per_block(sources, Team::of(1)).unwrap_or(usize::MAX);
        }
        matrix
    }

    /// Whether each block lies in the pool, and is no larger than scratch allows for.
    fn holds_its_blocks(&self) -> bool {
        let held = |stored: &Stored| stored.start <= stored.end && stored.end <= self.pool.len();
        let sound = |side: Side| {
            let Lists { leaves, panels, .. } = &self.sides[side];
            leaves.list.iter().all(|leaf| held(&leaf.stored) && leaf.count as usize <= STRIP)
                && panels.list.iter().all(|panel| {
                    let rows = if panel.home.mixed { panel.width as usize } else { PANEL[0] };
                    held(&panel.stored) && panel.home.count <= rows && panel.columns <= PANEL[1]
                })
        };
        let whole = |table: &Table| match table.form {
            Form::Reflected { of } => {
                self.tables.get(of).is_some_and(|other| other.form == Form::Factored)
            }
            _ => table.count <= 16 * table.stored.lines().len(),
        };
        Side::BOTH.into_iter().all(sound)
            && self.tables.iter().all(|table| held(&table.stored) && whole(table))
    }
}
