//! The regions of a pass, and what lies around each.
//!
//! The unknowns that are left are halved by position, down to single ones. Regions of equal size are nodes of
//! that tree, whatever the mesh. A region's *halo* is the unknowns closest to it. The rest is covered by nodes
//! that are small beside their distance, and one *sample* stands for each of those.

use crate::error::Result;
use crate::linalg::{Point, noise};
use crate::memory::{Arena, bytes_of};
use crate::operator::Matrix;
use crate::tree::Bounds;
use core::ops::Range;

/// The first half of node k is node k + 1, and the second follows that one's subtree.
#[derive(Clone, Copy)]
struct Node {
    bounds: Bounds,
    start: u32,
    count: u32,
}

#[derive(Clone, Copy)]
struct Item {
    centre: Point,
    unknown: u32,
}

pub(super) struct Regions<'a> {
    items: &'a [Item],
    nodes: &'a [Node],
    /// The node of each region.
    list: &'a [u32],
}

/// How far a search around a region goes.
#[derive(Clone, Copy)]
pub(super) struct Reach {
    /// The halo's width, as a share of the region's diameter; and its most unknowns.
    pub width: f64,
    pub most: usize,
    pub samples: usize,
}

pub(super) struct Surroundings<'a> {
    /// In the tree's order, as are the samples.
    pub halo: &'a [u32],
    /// An unknown, and the root of how many it stands for.
    pub samples: &'a [(u32, f64)],
}

/// Nodes, with that of the largest key on top.
struct Heap<'a> {
    entries: &'a mut [(f64, u32)],
    len: usize,
}

impl Heap<'_> {
    fn push(&mut self, key: f64, node: usize) {
        let mut at = self.len;
        while at > 0 && self.entries[(at - 1) / 2].0 < key {
            (self.entries[at], at) = (self.entries[(at - 1) / 2], (at - 1) / 2);
        }
        (self.entries[at], self.len) = ((key, node as u32), self.len + 1);
    }

    /// Takes the top if its key is above `least`, and there is room for two in its place.
    fn pop_above(&mut self, least: f64) -> Option<usize> {
        let (key, top) = self.entries[0];
        if self.len == 0 || self.len == self.entries.len() || key <= least {
            return None;
        }
        self.len -= 1;
        let (last, mut at) = (self.entries[self.len], 0);
        while 2 * at + 1 < self.len {
            let (a, b) = (2 * at + 1, (2 * at + 2).min(self.len - 1));
            let child = if self.entries[b].0 > self.entries[a].0 { b } else { a };
            if self.entries[child].0 <= last.0 {
                break;
            }
            (self.entries[at], at) = (self.entries[child], child);
        }
        self.entries[at] = last;
        Some(top as usize)
    }
}

fn centres(items: &[Item]) -> Bounds {
    items.iter().fold(Bounds::EMPTY, |all, item| all.union(Bounds::point(item.centre)))
}

struct Halving<'a> {
    supports: &'a [Bounds],
    items: &'a mut [Item],
    nodes: &'a mut [Node],
    list: &'a mut [u32],
}

impl Halving<'_> {
    /// Makes the subtree at `node`, for the `items` of these `regions`.
    fn divide(&mut self, node: usize, items: Range<usize>, regions: Range<usize>) -> Bounds {
        let (Range { start, end }, first) = (items.clone(), regions.start);
        if regions.len() == 1 {
            self.list[first] = node as u32;
        }
        let bounds = if items.len() == 1 {
            self.supports[self.items[start].unknown as usize]
        } else {
            let (half, axis) = (regions.len() / 2, centres(&self.items[start..end]).longest_axis());
            let (count, last) = match half {
                0 => (items.len() / 2, first),
                _ => (
                    (items.len() as u64 * half as u64 / regions.len() as u64) as usize,
                    regions.end,
                ),
            };
            self.items[items]
                .select_nth_unstable_by(count, |a, b| a.centre[axis].total_cmp(&b.centre[axis]));
            let low = self.divide(node + 1, start..start + count, first..first + half);
            low.union(self.divide(node + 2 * count, start + count..end, first + half..last))
        };
        self.nodes[node] = Node { bounds, start: start as u32, count: (end - start) as u32 };
        bounds
    }
}

impl<'a> Regions<'a> {
    pub fn bytes(unknowns: usize, regions: usize) -> usize {
        bytes_of::<Item>(unknowns) + bytes_of::<Node>(2 * unknowns) + bytes_of::<u32>(regions)
    }

    /// So many `regions` of the `count` unknowns that `left` gives; no more than there are of those.
    pub fn new(
        supports: &[Bounds],
        mut left: impl Iterator<Item = usize>,
        count: usize,
        regions: usize,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let items = arena.build(count, |_| {
            let i = left.next().unwrap_or(0);
            Item { centre: supports[i].centre(), unknown: i as u32 }
        })?;
        let nodes = arena.filled(2 * count, Node { bounds: Bounds::EMPTY, start: 0, count: 0 })?;
        let list = arena.filled(regions, 0)?;
        Halving { supports, items, nodes, list }.divide(0, 0..count, 0..regions);
        Ok(Self { items, nodes, list })
    }

    pub fn len(&self) -> usize {
        self.list.len()
    }

    fn items(&self, node: usize) -> &'a [Item] {
        &self.items[self.nodes[node].start as usize..][..self.nodes[node].count as usize]
    }

    pub fn unknowns(
        &self,
        region: usize,
    ) -> impl ExactSizeIterator<Item = usize> + Clone + use<'a> {
        self.items(self.list[region] as usize).iter().map(|item| item.unknown as usize)
    }

    fn halves(&self, node: usize) -> [usize; 2] {
        [node + 1, node + 2 * self.nodes[node + 1].count as usize]
    }

    /// The bytes that [`Self::around`] takes.
    pub fn search_bytes(reach: Reach) -> usize {
        bytes_of::<u32>(reach.most) + 2 * bytes_of::<(f64, u32)>(Self::room(reach))
    }

    fn room(reach: Reach) -> usize {
        2 * reach.most + reach.samples + 256
    }

    /// The halo does not depend on whether samples are `wanted`.
    pub fn around<'w>(
        &self,
        matrix: &Matrix,
        region: usize,
        reach: Reach,
        wanted: bool,
        arena: &mut Arena<'w>,
    ) -> Result<Surroundings<'w>> {
        let own = self.list[region] as usize;
        let (bounds, size) = (self.nodes[own].bounds, centres(self.items(own)).diameter());
        let images: heapless::Vec<Bounds, { crate::operator::MAX_TERMS }> =
            matrix.images(self.unknowns(region)).collect();
        let gap = |node: usize| {
            let other = self.nodes[node].bounds;
            images.iter().fold(bounds.distance(other), |gap, image| image.distance(other).min(gap))
        };
        let mut heap = Heap { entries: arena.filled(Self::room(reach), (0.0, 0))?, len: 0 };
        let (halo, mut count) = (arena.unfilled::<u32>(reach.most)?, 0);
        let radius = if reach.width.is_finite() { reach.width * size } else { reach.width };
        heap.push(0.0, 0);
        let mut open = true;
        while let Some(node) = heap.pop_above(if open { -radius - f64::MIN_POSITIVE } else { 0.0 })
        {
            match self.nodes[node] {
                _ if node == own => {}
                Node { count: 1, start, .. } => (halo[count], count) = (start, count + 1),
                _ => {
                    for half in self.halves(node) {
                        let Node { bounds: other, count, .. } = self.nodes[half];
                        // Of long supports that all touch the region, those come first that are centred on it.
                        let tie = if count == 1 {
                            0.01 * (other.centre() - bounds.centre()).norm()
                        } else {
                            0.0
                        };
                        let holds_own = (half..half + 2 * count as usize - 1).contains(&own);
                        heap.push(if holds_own { 1.0 } else { -gap(half) - tie }, half);
                    }
                }
            }
            open = count < reach.most;
        }
        let halo = &mut halo[..count];
        halo.sort_unstable();
        halo.iter_mut().for_each(|place| *place = self.items[*place as usize].unknown);
        if !wanted {
            return Ok(Surroundings { halo, samples: &[] });
        }

        // A region's field varies on the scale of its distance, and far away its coarse parts outlast the rest.
        let coarseness = |node: usize| {
            let (Node { bounds, count, .. }, gap) =
                (self.nodes[node], gap(node).max(f64::MIN_POSITIVE));
            if count == 1 {
                0.0
            } else {
                bounds.diameter() / gap * libm::sqrt(size.min(gap) / gap) + 1e-300
            }
        };
        for k in 0..core::mem::take(&mut heap.len) {
            let node = heap.entries[k].1 as usize;
            heap.push(coarseness(node), node);
        }
        while let Some(node) = heap.pop_above(if heap.len < reach.samples { 0.0 } else { 1.0 }) {
            self.halves(node).into_iter().for_each(|half| heap.push(coarseness(half), half));
        }
        let cover = &mut heap.entries[..heap.len];
        cover.sort_unstable_by_key(|&(_, node)| node);
        let samples = arena.build(cover.len(), |k| {
            let items = self.items(cover[k].1 as usize);
            let share = 0.5 + 0.499 * noise(own.wrapping_mul(7919).wrapping_add(k));
            (items[(share * items.len() as f64) as usize].unknown, libm::sqrt(items.len() as f64))
        })?;
        Ok(Surroundings { halo, samples })
    }
}
