//! Counts and sizes of a planned matrix.

use super::blueprint::Blueprint;
use crate::error::Result;
use crate::linalg::{Side, Sides};
use crate::matrix::layout::{Form, Leaf, Panel, Stage, Table};
use crate::parallel::Team;

/// The bytes that a matrix holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bytes {
    /// Leaf matrices.
    pub leaf: usize,
    /// Transfer matrices.
    pub transfer: usize,
    /// The near field.
    pub near: usize,
    /// Coupling matrices.
    pub coupling: usize,
    /// All of these, with the lists that link them, the geometry and any sparse matrix.
    pub total: usize,
}

/// What a matrix is made of. Counts are for the whole matrix, even where half is stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The deepest level. The paper's trees halve one axis per level, adaptive ones all axes.
    pub max_level: usize,
    /// The highest polynomial degree along an axis. Plane waves do not count.
    pub degree: usize,
    /// The most basis functions on a level.
    pub rank: usize,
    /// Entries outside the far blocks.
    pub near_entries: usize,
    /// Admissible blocks.
    pub far_blocks: usize,
    /// Pairs of level and offset among them.
    pub distinct_couplings: usize,
    /// Floating-point operations of a product with one vector, recomputed entries aside.
    pub flops: usize,
    /// Edges whose two faces disagree on the side of the normal, in meshes whose normals are used.
    /// Unless this is 0, a double layer is not the one of any surface.
    pub misoriented_edges: usize,
    /// What it holds.
    pub bytes: Bytes,
}

impl Stats {
    /// Those of the sum of two matrices.
    pub(crate) fn joined(self, other: Self) -> Self {
        let (a, b) = (self.bytes, other.bytes);
        Self {
            max_level: self.max_level.max(other.max_level),
            degree: self.degree.max(other.degree),
            rank: self.rank.max(other.rank),
            near_entries: self.near_entries + other.near_entries,
            far_blocks: self.far_blocks + other.far_blocks,
            distinct_couplings: self.distinct_couplings + other.distinct_couplings,
            flops: self.flops.saturating_add(other.flops),
            misoriented_edges: self.misoriented_edges,
            bytes: Bytes {
                leaf: a.leaf + b.leaf,
                transfer: a.transfer + b.transfer,
                near: a.near + b.near,
                coupling: a.coupling.saturating_add(b.coupling),
                total: 0,
            },
        }
    }
}

/// What some leaves or panels hold, and take to apply.
#[derive(Clone, Copy, Default)]
struct Tally {
    bytes: usize,
    products: usize,
    entries: usize,
}

impl Tally {
    fn joined(self, other: Self) -> Self {
        Self {
            bytes: self.bytes + other.bytes,
            products: self.products + other.products,
            entries: self.entries + other.entries,
        }
    }
}

impl Blueprint<'_> {
    /// `bytes.total` is left to the owner of the arena.
    pub fn stats(&self, team: Team) -> Result<Stats> {
        let (outline, layout) = (&self.outline, &self.layout);
        let copies = 1 + usize::from(layout.settings.symmetric);
        let (transfers, couplings) = layout.tables.split_at(self.couplings);
        let table_bytes =
            |tables: &[Table]| tables.iter().fold(0, |sum, t| t.stored.bytes().saturating_add(sum));
        let bases = outline.bases.iter().flat_map(Sides::iter);
        let mut stats = Stats {
            max_level: outline.tree.levels.len() - 1,
            degree: bases.clone().map(|basis| basis.degree()).max().unwrap_or(0),
            rank: bases.map(|basis| basis.rank()).max().unwrap_or(0),
            far_blocks: outline.far_blocks,
            distinct_couplings: copies * couplings.len(),
            bytes: Bytes {
                transfer: table_bytes(transfers),
                coupling: table_bytes(couplings),
                ..Bytes::default()
            },
            ..Stats::default()
        };
        let mut products = 0;
        for (number, side) in layout.settings.sides().map(|side| (side, &layout.sides[side])) {
            let terms = layout.leaf_patterns[number].terms().count();
            let of_leaf = |leaf: &Leaf| {
                let (count, width) = (leaf.count as usize, leaf.width as usize);
                let products = match side.leaves.bases.get(leaf.level as usize) {
                    _ if leaf.nodes > 0 => leaf.nodes * width,
                    Some(basis) => basis.terms() * count + basis.polynomial_len(),
                    None => count * width,
                };
                Tally {
                    bytes: leaf.stored.bytes(),
                    products: copies * terms * products,
                    entries: 0,
                }
            };
            let of_panel = |panel: &Panel| {
                let (rows, pattern) =
                    (panel.home.count, outline.panel_pattern(number, panel.home.mixed));
                let entries =
                    copies * rows * panel.columns - if panel.diagonal { rows * rows } else { 0 };
                Tally {
                    bytes: panel.stored.bytes(),
                    products: pattern.components(Side::Rows)
                        * pattern.components(Side::Columns)
                        * entries,
                    entries: if panel.home.mixed { 0 } else { entries },
                }
            };
            let leaves = team.reduce(side.leaves.list, Tally::default(), of_leaf, Tally::joined)?;
            let panels =
                team.reduce(side.panels.list, Tally::default(), of_panel, Tally::joined)?;
            stats.bytes.leaf += leaves.bytes;
            stats.bytes.near += panels.bytes;
            stats.near_entries += panels.entries;
            products += leaves.products + panels.products;
            let schedule = &side.schedule;
            let cost = |stages: &[Stage]| -> usize {
                let tasks =
                    stages.iter().flat_map(|stage| &schedule.tasks[stage.tasks[0]..stage.tasks[1]]);
                let groups =
                    tasks.flat_map(|task| &schedule.groups[task.groups[0]..task.groups[1]]);
                let each = |t: &Table| match t.form {
                    Form::Shift { level, .. } => {
                        layout.waves[usize::from(level)].bands.resampling_products() / 2
                    }
                    Form::Factored | Form::Reflected { .. } => {
                        t.count * (t.lens.columns + t.lens.rows)
                    }
                    Form::Joint => t.count * t.lens.columns / 2,
                    Form::Dense | Form::Diagonal => t.count * t.lens.columns,
                };
                groups.map(|g| (g.pairs[1] - g.pairs[0]) * each(&layout.tables[g.table])).sum()
            };
            for translation in schedule.translations.iter().filter(|_| number == Side::Rows) {
                let (bands, clusters) =
                    (layout.waves[translation.level].bands, layout.wave_clusters(translation));
                let tasks = &schedule.tasks[translation.tasks[0]..translation.tasks[1]];
                let groups =
                    tasks.iter().flat_map(|task| &schedule.groups[task.groups[0]..task.groups[1]]);
                let blocks: usize = groups.map(|group| group.pairs[1] - group.pairs[0]).sum();
                products += 2
                    * layout.copies()
                    * (blocks * bands.translator_len()
                        + (clusters[0] + clusters[1]) * bands.resampling_products());
            }
            let [up, far, _] = schedule.stages();
            products += copies * layout.channels(number) * cost(up)
                + if number == Side::Rows { layout.copies() * cost(far) } else { 0 };
        }
        Ok(Stats { flops: products.saturating_mul(2), ..stats })
    }
}
