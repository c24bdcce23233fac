//! The coarse part of the single layer's preconditioner: an approximate inverse for the blocks' total charges.
//!
//! A model gives the mutual energy of two blocks from their centres and their own energies. Near charges screen off far ones,
//! so in an order from coarse to fine, the inverse of that matrix is nearly L Lᵀ with a sparse triangular L. Each column
//! comes from one block and its nearest forerunners alone (Vecchia's approximation).
//!
//! Each part of a matrix knows the charges of all parts' blocks, and holds the columns of its own.

use crate::bem::Geometry;
use crate::error::Result;
use crate::linalg::{Point, dot};
use crate::memory::{Arena, bytes_of};
use crate::operator::Others;
use crate::parallel::{Pieces, Team};
use crate::simd::math::sqrt;
use crate::tree::Bounds;
use core::f64::consts::PI;
use core::ops::Range;

/// The forerunners in a column. More save few iterations.
const NEIGHBOURS: usize = 15;

/// The share of its own energy that a block has in the model's smooth kernel. The rest keeps apart blocks whose centres
/// are close, though their charges are not.
const SHARED: f64 = 0.75;

/// A block that carries a unit of charge at even density.
#[derive(Clone, Copy, Default)]
pub(super) struct Charge {
    area: f64,
    centre: Point,
    energy: f64,
}

impl Charge {
    /// The charge on a block with these `entries`. Also sets its unknowns' `areas`.
    pub fn new(
        geometry: &Geometry,
        unknowns: impl Iterator<Item = usize>,
        entries: &[f64],
        areas: &mut [f64],
    ) -> Self {
        let (mut area, mut centre) = (0.0, Point::ZERO);
        for (i, own) in unknowns.zip(areas) {
            for simplex in geometry.shapes_of(i).map(|(element, _)| geometry.simplex(element)) {
                let more = simplex.area_vector().norm();
                (area, *own) = (area + more, *own + more);
                if more > 0.0 {
                    centre = centre + (simplex.centroid() - centre) * (more / area);
                }
            }
        }
        let energy = if area > 0.0 { entries.iter().sum::<f64>() / (area * area) } else { 0.0 };
        Self { area, centre, energy }
    }
}

/// A charge in a k-d tree, which has each range's middle as its root.
#[derive(Clone, Copy, Default)]
struct Node {
    charge: Charge,
    block: usize,
    /// Its forerunners are the shallower nodes, and the earlier ones of its depth.
    depth: u8,
    axis: u8,
}

fn arrange(nodes: &mut [Node], depth: u8) {
    if nodes.is_empty() {
        return;
    }
    let bounds =
        nodes.iter().fold(Bounds::EMPTY, |all, node| all.union(Bounds::point(node.charge.centre)));
    let axis = bounds.longest_axis();
    let (low, root, high) = nodes.select_nth_unstable_by(nodes.len() / 2, |a, b| {
        a.charge.centre[axis].total_cmp(&b.charge.centre[axis])
    });
    (root.depth, root.axis) = (depth, axis as u8);
    arrange(low, depth + 1);
    arrange(high, depth + 1);
}

/// Squared distances and places in the tree, the nearest first.
type Nearest = heapless::Vec<(f64, usize), NEIGHBOURS>;

/// Adds to the `nearest` the forerunners of node `own` that lie in a `range` of the `tree`.
fn search(tree: &[Node], own: usize, range: Range<usize>, nearest: &mut Nearest) {
    let (middle, depth) = (range.start + range.len() / 2, tree[own].depth);
    let Some(root) = tree.get(middle).filter(|root| !range.is_empty() && root.depth <= depth)
    else {
        return;
    };
    let way = tree[own].charge.centre - root.charge.centre;
    let is_near = |square: f64, nearest: &Nearest| {
        nearest.get(NEIGHBOURS - 1).is_none_or(|last| square < last.0)
    };
    let (across, mut halves) =
        (way[root.axis.into()], [range.start..middle, middle + 1..range.end]);
    if across > 0.0 {
        halves.reverse();
    }
    let ([first, second], square) = (halves, way.dot(way));
    search(tree, own, first, nearest);
    if (root.depth, middle) < (depth, own) && is_near(square, nearest) {
        nearest.truncate(NEIGHBOURS - 1);
        let _ =
            nearest.insert(nearest.partition_point(|other| other.0 <= square), (square, middle));
    }
    if is_near(across * across, nearest) {
        search(tree, own, second, nearest);
    }
}

/// Blocks and their densities. Unused places have a density of 0.
type Column = [(usize, f64); NEIGHBOURS + 1];

/// The charges of energy 1 on node `own` and its nearest forerunners that leave those without potential.
fn column(tree: &[Node], own: usize) -> Column {
    let mut nearest = Nearest::new();
    search(tree, own, 0..tree.len(), &mut nearest);
    let (node, last) = (|k: usize| &tree[nearest.get(k).map_or(own, |near| near.1)], nearest.len());
    // With the kernel 1/√(r² + sᵢ + sⱼ), the model is definite for any positive s.
    let softening: [f64; NEIGHBOURS + 1] = core::array::from_fn(|k| {
        let length = 0.25 / PI / (SHARED * node(k).charge.energy);
        0.5 * length * length
    });
    // Its Cholesky factor, with the inverse of the diagonal.
    let mut factor = [[0.0; NEIGHBOURS + 1]; NEIGHBOURS + 1];
    for i in 0..=last {
        for j in 0..i {
            let way = node(i).charge.centre - node(j).charge.centre;
            let mutual = 0.25 / PI / sqrt(way.dot(way) + softening[i] + softening[j]);
            factor[i][j] = (mutual - dot(&factor[i][..j], &factor[j][..j])) * factor[j][j];
        }
        let row = &factor[i][..i];
        factor[i][i] = 1.0 / sqrt(node(i).charge.energy - dot(row, row));
    }
    let (mut column, mut charges) = (Column::default(), [0.0; NEIGHBOURS + 1]);
    charges[last] = 1.0;
    for i in (0..=last).rev() {
        let charge = charges[i] * factor[i][i];
        (0..i).for_each(|j| charges[j] -= charge * factor[i][j]);
        column[i] = (node(i).block, charge / node(i).charge.area);
    }
    column
}

pub(super) struct Coarse<'a> {
    columns: &'a [Column],
    /// Per block of all parts: the sum of a residual, and the result. This part's blocks are its `own`.
    sums: &'a mut [f64],
    densities: &'a mut [f64],
    own: Range<usize>,
}

impl<'a> Coarse<'a> {
    /// The memory for so many of its `own` blocks, their charges included, and of `all` parts'.
    pub fn bytes(own: usize, all: usize) -> usize {
        bytes_of::<Charge>(own)
            + bytes_of::<Column>(own)
            + 2 * bytes_of::<f64>(all)
            + bytes_of::<[f64; 5]>(all)
            + bytes_of::<Node>(all)
            + bytes_of::<usize>(own)
    }

    /// For the `charges` of this `part`, out of so many `parts`.
    pub fn new(
        charges: &[Charge],
        [part, parts]: [usize; 2],
        team: Team,
        others: Option<Others>,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let (mut first, mut count) = (0, 0);
        for start in (0..parts).step_by(64) {
            let mut counts: [f64; 64] =
                core::array::from_fn(
                    |k| {
                        if start + k == part { charges.len() as f64 } else { 0.0 }
                    },
                );
            Others::sum(others, &mut counts)?;
            first += counts.iter().take(part.saturating_sub(start)).sum::<f64>() as usize;
            count += counts.iter().sum::<f64>() as usize;
        }
        let (own, numbers) = (first..first + charges.len(), arena.filled(count, [0.0; 5])?);
        for (numbers, &Charge { area, centre: Point([x, y, z]), energy }) in
            numbers[own.clone()].iter_mut().zip(charges)
        {
            *numbers = [area, x, y, z, energy];
        }
        Others::sum(others, numbers.as_flattened_mut())?;
        let nodes = numbers.iter().enumerate().map(|(block, &[area, x, y, z, energy])| Node {
            charge: Charge { area, centre: Point([x, y, z]), energy },
            block,
            ..Node::default()
        });
        // A block without area carries no charge.
        let nodes = nodes.filter(|node| node.charge.energy > 0.0);
        let tree = arena.collect(|emit| nodes.clone().for_each(&mut *emit))?;
        arrange(tree, 0);
        let places = (0..tree.len()).filter(|&place| own.contains(&tree[place].block));
        let places = &*arena.collect(|emit| places.clone().for_each(&mut *emit))?;
        let columns =
            team.build(Pieces::new(places.len(), 64), arena, |k| column(tree, places[k]))?;
        let (sums, densities) = (arena.filled(count, 0.0)?, arena.filled(count, 0.0)?);
        Ok(Self { columns, sums, densities, own })
    }

    /// Sets the densities, from the sum of a residual over each of its own blocks.
    pub fn apply(&mut self, sum: impl Fn(usize) -> f64, others: Option<Others>) -> Result<()> {
        self.sums.fill(0.0);
        self.sums[self.own.clone()].iter_mut().enumerate().for_each(|(b, own)| *own = sum(b));
        Others::sum(others, self.sums)?;
        self.densities.fill(0.0);
        for column in self.columns {
            let share: f64 = column.iter().map(|&(block, own)| own * self.sums[block]).sum();
            column.iter().for_each(|&(block, own)| self.densities[block] += own * share);
        }
        Others::sum(others, self.densities)
    }

    /// That of one of its own blocks.
    pub fn density(&self, block: usize) -> f64 {
        self.densities[self.own.start + block]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_finds_the_nearest_forerunners() {
        let mut tree: [Node; 500] = core::array::from_fn(|i| {
            let [x, y, z] = [0.7549, 0.5698, 0.0].map(|step| libm::fmod(step * i as f64, 1.0));
            let centre = Point([x * x * x, y, z]);
            Node { charge: Charge { centre, ..Charge::default() }, ..Node::default() }
        });
        arrange(&mut tree, 0);
        for own in 0..tree.len() {
            let mut all: [f64; 500] = core::array::from_fn(|k| {
                let way = tree[own].charge.centre - tree[k].charge.centre;
                if (tree[k].depth, k) < (tree[own].depth, own) { way.dot(way) } else { f64::MAX }
            });
            all.sort_unstable_by(f64::total_cmp);
            let mut nearest = Nearest::new();
            search(&tree, own, 0..tree.len(), &mut nearest);
            let exact = all.into_iter().take(NEIGHBOURS).filter(|&square| square < f64::MAX);
            assert!(nearest.iter().map(|near| near.0).eq(exact), "{own}");
        }
    }
}
