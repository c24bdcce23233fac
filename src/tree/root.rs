//! The root box r^(0), and the paper's rule for the maximal level.

use super::split::{Corners, Item};
use super::{Bounds, Grid, Located, Shape};
use crate::error::{Error, Result};
use crate::linalg::Point;
use crate::memory::Arena;
use crate::parallel::{Pieces, Team, atomics};
use core::sync::atomic::Ordering::Relaxed;

/// The paper's ℓ_max: the least positive multiple ℓ of d with ℓ ≥ d/(d-1) log₂(n / (C_rk k)).
pub(crate) fn paper_max_level(dimension: usize, n: usize, c_rk: f64, degree: usize) -> usize {
    let mut capacity = c_rk * (degree + 1).pow(dimension as u32) as f64;
    for cycles in 1..20 {
        capacity *= (1 << (dimension - 1)) as f64;
        if capacity >= n as f64 {
            return cycles * dimension;
        }
    }
    20 * dimension
}

/// Raises the `shape`'s leaf size if supports are too large for it.
pub(super) fn root(
    shape: &mut Shape,
    dimension: usize,
    bounds: Bounds,
    sides: &[(&[Item], &[Corners])],
    team: Team,
    arena: &mut Arena,
) -> Result<Grid> {
    let Shape::Adaptive { leaf_size, overhang, stretch, walls, .. } = shape else {
        return Ok(Grid { origin: bounds.low, width: bounds.extent(), split: 1 });
    };
    let mut leaf = 1.0;
    if bounds.extent().max_norm() > 0.0 {
        // Halving all axes quarters a leaf on a surface. Sizing the root as a power of two
        // times the best leaf width lets evenly spread unknowns meet the best leaf size.
        (leaf, *leaf_size) =
            leaf_width(sides, Site { bounds, walls: *walls }, *leaf_size, *overhang, team, arena)?;
        leaf *= *stretch;
    }
    let (origin, width) = Site { bounds, walls: *walls }.lattice(leaf);
    let [origin, width] = [origin, Point([width; 3])]
        .map(|point| Point::from_fn(|a| if a < dimension { point[a] } else { 0.0 }));
    Ok(Grid { origin, width, split: (1 << dimension) - 1 })
}

/// What a root must hold, and where it must be halved.
#[derive(Clone, Copy)]
struct Site {
    bounds: Bounds,
    walls: [Option<f64>; 3],
}

impl Site {
    /// The corner and the width of a root whose cells come to be `leaf` wide.
    fn lattice(self, leaf: f64) -> (Point, f64) {
        let Self { bounds, walls } = self;
        let holding = |extent: f64| {
            let mut width = leaf;
            while width < extent * 1.01 {
                width *= 2.0;
            }
            width
        };
        let span = |a: usize| {
            let both_ways = |wall: f64| 2.0 * (wall - bounds.low[a]).max(bounds.high[a] - wall);
            walls[a].map_or(bounds.extent()[a], both_ways)
        };
        let root = holding(Point::from_fn(span).max_norm());
        // A third of a cell is a third or two thirds of every finer cell, so flat bodies and the
        // lower faces of boxes stay clear of cell walls on all levels. A thin body goes into one
        // layer of the least cells that can hold it, since a wall through it doubles its clusters.
        let corner = |a: usize| {
            if let Some(wall) = walls[a] {
                // Points in the wall stay on the body's side, whatever the rounding.
                let margin = 16.0 * f64::EPSILON * (wall.abs() + root);
                return wall - 0.5 * root + margin.copysign(wall - bounds.centre()[a]);
            }
            let (extent, cell) = (bounds.extent()[a], holding(bounds.extent()[a]));
            let mut shift = cell / 3.0;
            while shift + extent > cell {
                shift *= 0.5;
            }
            bounds.low[a] - (libm::floor(root / cell / 3.0) * cell + shift)
        };
        (Point::from_fn(corner), root)
    }
}

/// The cell width at which occupied cells hold `leaf_size` unknowns on average, or more if
/// typical supports need it; and that average.
fn leaf_width(
    sides: &[(&[Item], &[Corners])],
    site: Site,
    leaf_size: f64,
    overhang: f64,
    team: Team,
    arena: &mut Arena,
) -> Result<(f64, f64)> {
    let longest = sides.iter().map(|(items, _)| items.len()).max().unwrap_or(0);
    let (extent, mut scope) = (site.bounds.extent().max_norm(), arena.scope());
    let bits = scope.unfilled((longest / 4 + 128).next_power_of_two())?;
    // The logarithm of the mean leaf size, over the one wanted.
    let mut excess = |width: f64| {
        let origin = site.lattice(width).0;
        let means = sides.iter().map(|(items, _)| {
            Ok(libm::log(items.len().max(1) as f64 / occupied(items, origin, width, bits, team)?))
        });
        Ok::<_, Error>(means.sum::<Result<f64>>()? / sides.len() as f64 - libm::log(leaf_size))
    };
    let mut width = extent * libm::sqrt(leaf_size / longest.max(1) as f64).min(1.0);
    let (mut miss, mut slope) = (excess(width)?, 2.0);
    // The mean jumps where a thin body stops fitting one layer, so the last try may not be best.
    let mut best = (miss, width);
    for _ in 0..4 {
        if miss.abs() < 0.03 {
            break;
        }
        let step = (-miss / slope).clamp(-3.0, 3.0);
        width *= libm::exp(step);
        let next = excess(width)?;
        // The slope is the dimension of the set: a curve, a surface or a volume.
        (slope, miss) = (((next - miss) / step).clamp(1.0, 3.0), next);
        best = if miss.abs() < best.0.abs() { (miss, width) } else { best };
    }
    // Leaves well below the size wanted would not be split off.
    let leaf_size = leaf_size * libm::exp(best.0.clamp(-0.5, 0.0));
    let (best, mut width, mut graded) = (best.1, best.1, false);
    for (_, corners) in sides {
        let reaches = Reaches::new(corners.len(), |i| corners[i]);
        graded |= reaches.graded;
        if !graded {
            width = width.max(1.1 * reaches.typical / overhang);
        }
    }
    let growth = libm::pow(width / best, slope).min(3.0);
    Ok((width.min(extent * 1.02), leaf_size * growth))
}

/// How far supports reach from their points, by a sample.
struct Reaches {
    typical: f64,
    /// Whether they differ so much that none is typical.
    graded: bool,
}

impl Reaches {
    fn new(len: usize, corners: impl Fn(usize) -> Corners) -> Self {
        let sample = (0..len).step_by(len / 1024 + 1).map(|i| corners(i).reach());
        let mut sample = sample.filter(|&reach| reach > 0.0).peekable();
        // In a unit of their own, a change of units changes no bit.
        let Some(&unit) = sample.peek() else { return Self { typical: 0.0, graded: false } };
        let logs = sample.map(|reach| libm::log(reach / unit));
        let [count, sum, squares] = logs.fold([0.0; 3], |[n, s, q], x| [n + 1.0, s + x, q + x * x]);
        let mean = sum / count;
        Self { typical: unit * libm::exp(mean), graded: squares / count - mean * mean > 0.5 }
    }
}

/// Whether supports differ so much in size that no root width is known to be best.
pub(crate) fn is_graded(space: &dyn Located) -> bool {
    let corners = |i: usize| {
        let (point, support) = space.locate(i);
        Corners::new(point, support)
    };
    Reaches::new(space.len(), corners).graded
}

/// The number of occupied cells, at least 1, estimated by hashing them into `bits`.
fn occupied(
    items: &[Item],
    origin: Point,
    width: f64,
    bits: &mut [u32],
    team: Team,
) -> Result<f64> {
    team.share(Pieces::of_sized::<u32>(bits.len()), bits, |_, words| words.fill(0))?;
    let (slots, scale, pieces) = (bits.len() * 32, 1.0 / width, Pieces::of(items.len()));
    let mix = |hash: u64, x: &f64| {
        (hash.rotate_left(29) ^ *x as i64 as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    };
    let words = atomics(bits);
    let is_new = |item: &&Item| {
        let cell = (item.point - origin) * scale;
        let slot = (cell.0.iter().fold(0, mix) >> (64 - slots.ilog2())) as usize;
        let (word, bit) = (&words[slot / 32], 1 << (slot % 32));
        word.load(Relaxed) & bit == 0 && word.fetch_or(bit, Relaxed) & bit == 0
    };
    let set = team.fold(pieces, 0, |own| items[own].iter().filter(is_new).count(), |a, b| a + b)?;
    Ok((-(slots as f64) * libm::log(1.0 - set as f64 / slots as f64)).max(1.0))
}
