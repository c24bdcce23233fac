//! The elements under a tile's rows or columns, in groups of eight. Each appears once, with the unknowns that its
//! shape functions add to, so that a pair of triangles is integrated once for all its entries.

use crate::bem::orders::{NEEDLE, radius};
use crate::bem::simplex::Simplex;
use crate::bem::space::{Geometry, Takes};
use crate::error::Result;
use crate::kernel::Functional;
use crate::linalg::{Complex, Point};
use crate::memory::{Arena, Plain, bytes_of};
use crate::simd::{Isa, LANES, Lanes, Triple, Vector, vectorised};

/// Pieces held at once: enough for a full panel of hat functions.
pub(super) const CAPACITY: usize = 1280;
const SLOTS: usize = 4096;

/// Eight pieces, one per lane. The last piece of all fills its group.
#[derive(Clone, Copy)]
pub(super) struct PieceGroup {
    /// Unused ones repeat the last.
    pub corners: [Triple; 3],
    pub radius: Lanes,
    /// Half the edge opposite the first corner, which on a needle is its tip.
    pub base: Lanes,
    pub normal: Triple,
    pub functional: [Functional; 1],
    pub elements: [usize; LANES],
    /// Per shape function: its place in the tile's list, and its measure or flux times its scale, which
    /// is 0 if its unknown is not in the list.
    pub places: [[usize; LANES]; 3],
    pub scales: [Lanes; 3],
    /// The lanes that take a derivative.
    pub derived: u8,
    /// Those in which the first shape function's place does not follow on from the first lane's.
    pub scattered: u8,
    /// Those that have a piece of their own, and one that adds to any entry.
    pub present: u8,
}

impl Plain for PieceGroup {}

/// One lane of a group.
#[derive(Clone, Copy)]
pub(super) struct Piece<'a> {
    pub group: &'a PieceGroup,
    pub lane: usize,
}

impl<'a> Piece<'a> {
    /// Number `k` of all.
    #[inline(always)]
    pub fn new(groups: &'a [PieceGroup], k: usize) -> Self {
        Self { group: &groups[k / LANES], lane: k % LANES }
    }

    #[inline(always)]
    pub fn corner(self, c: usize) -> Point {
        Point(self.group.corners[c].get(self.lane))
    }

    #[inline(always)]
    pub fn radius(self) -> f64 {
        self.group.radius.0[self.lane]
    }

    #[inline(always)]
    pub fn normal(self) -> Point {
        Point(self.group.normal.get(self.lane))
    }

    #[inline(always)]
    pub fn element(self) -> usize {
        self.group.elements[self.lane]
    }

    /// The place and the scale of a shape function.
    #[inline(always)]
    pub fn target(self, shape: usize) -> (usize, f64) {
        (self.group.places[shape][self.lane], self.group.scales[shape].0[self.lane])
    }

    /// Gives its functional to a `lane` of another.
    #[inline(always)]
    pub fn set_functional(self, to: &mut Functional, lane: usize) {
        to.set(lane, self.takes().value, Point(self.group.functional[0].direction.get(self.lane)));
    }

    #[inline(always)]
    pub fn takes(self) -> Takes {
        let (Self { group, lane }, [functional]) = (self, &self.group.functional);
        let value = Complex::new(functional.value.0[lane], functional.imaginary.0[lane]);
        Takes { value, derivative: group.derived >> lane & 1 != 0 }
    }
}

/// For a *band*, which is a group of rows, and one group of columns: the lanes that are still to be integrated with each row.
pub(super) type Open = [u8; LANES];

impl PieceGroup {
    /// Up to the last that is present.
    #[inline(always)]
    pub fn pieces(&self) -> impl Iterator<Item = Piece<'_>> {
        (0..LANES - self.present.leading_zeros() as usize).map(|lane| Piece { group: self, lane })
    }

    /// All lanes, but for the constant shape functions above the diagonal of a `square` of so many places.
    pub fn open(&self, band: &Self, square: usize) -> Open {
        let mut open = core::array::from_fn(|i| self.present * (band.present >> i & 1));
        for (lanes, row) in
            open.iter_mut().zip(band.places[0]).filter(|_| self.places[0][0] < square)
        {
            for (lane, place) in self.places[0].iter().enumerate() {
                *lanes &= !(u8::from((row + 1..square).contains(place)) << lane);
            }
        }
        open
    }

    /// Gives a `lane`, after those before it, an `element` whose shape functions add nothing to their `place` yet.
    #[inline(always)]
    fn start(&mut self, lane: usize, element: usize, takes: Takes, place: usize) {
        let ([functional], before) = (&mut self.functional, (1 << lane) - 1);
        (functional.value.0[lane], functional.imaginary.0[lane]) = (takes.value.re, takes.value.im);
        self.derived = self.derived & before | u8::from(takes.derivative) << lane;
        self.elements[lane] = element;
        (0..3).for_each(|c| (self.places[c][lane], self.scales[c].0[lane]) = (place, 0.0));
    }
}

pub(super) struct Pieces<'a> {
    isa: Isa,
    geometry: &'a Geometry<'a>,
    unknowns: &'a [usize],
    groups: &'a mut [PieceGroup],
    /// For linear shape functions, a hash table of the pieces.
    slots: &'a mut [u16],
}

impl<'a> Pieces<'a> {
    pub fn bytes() -> usize {
        bytes_of::<PieceGroup>(CAPACITY / LANES) + bytes_of::<u16>(SLOTS)
    }

    pub fn new<'w: 'a>(
        isa: Isa,
        geometry: &'a Geometry<'a>,
        unknowns: &'a [usize],
        arena: &mut Arena<'w>,
    ) -> Result<Self> {
        let room = if geometry.starts.is_empty() { unknowns.len().min(CAPACITY) } else { CAPACITY };
        let slots = if geometry.linear { SLOTS } else { 0 };
        Ok(Self {
            isa,
            geometry,
            unknowns,
            groups: arena.unfilled(room.div_ceil(LANES))?,
            slots: arena.unfilled(slots)?,
        })
    }

    /// Calls `batch` with the pieces, some at a time.
    pub fn each(&mut self, mut batch: impl FnMut(&[PieceGroup]) -> Result<()>) -> Result<()> {
        let mut next = [0; 2];
        while next[0] < self.unknowns.len() {
            let len = self.list(&mut next);
            let Some(last) = len.checked_sub(1).map(|k| Piece::new(self.groups, k)) else { break };
            let (element, takes, (place, _)) = (last.element(), last.takes(), last.target(0));
            let groups = &mut self.groups[..len.div_ceil(LANES)];
            (len..groups.len() * LANES)
                .for_each(|k| groups[k / LANES].start(k % LANES, element, takes, place));
            measure(self.isa, self.geometry, groups);
            batch(groups)?;
        }
        Ok(())
    }

    /// Lists as many pieces as fit, and returns their number. It goes on from the `next` unknown's place, and after so many
    /// of its shape functions.
    fn list(&mut self, next: &mut [usize; 2]) -> usize {
        let (&mut Self { geometry, unknowns, .. }, [mut place, mut done], mut len) =
            (&mut *self, *next, 0);
        self.slots.fill(u16::MAX);
        'full: while let Some(&i) = unknowns.get(place) {
            let (weight, takes) = geometry.split_trace(i);
            for (element, corner) in
                geometry.shapes_of(i).skip(done).filter(|_| weight != Complex::ZERO)
            {
                if len == CAPACITY {
                    break 'full;
                }
                let k =
                    if geometry.linear { self.find((element, corner), takes, len) } else { len };
                let (group, lane) = (&mut self.groups[k / LANES], k % LANES);
                if k == len {
                    group.start(lane, element, takes, place);
                    len += 1;
                }
                let flux = match geometry.edges {
                    true => geometry.flux(i, (element, corner), &geometry.simplex(element)),
                    false => 1.0,
                };
                (group.places[corner][lane], group.scales[corner].0[lane]) =
                    (place, flux * geometry.scale_of(i));
                done += 1;
            }
            (place, done) = (place + 1, 0);
        }
        *next = [place, done];
        len
    }

    /// The piece that has room for a shape function, or else `len`, the number of a new one.
    #[inline(always)]
    fn find(&mut self, (element, corner): (usize, usize), takes: Takes, len: usize) -> usize {
        let mut slot = (element.wrapping_mul(0x9e37_79b1) >> 7) % SLOTS;
        while self.slots[slot] != u16::MAX {
            let piece = Piece::new(self.groups, self.slots[slot].into());
            // A list may name an unknown twice, so its corner must still be free.
            if piece.element() == element && piece.takes() == takes && piece.target(corner).1 == 0.0
            {
                return self.slots[slot].into();
            }
            slot = (slot + 1) % SLOTS;
        }
        self.slots[slot] = len as u16;
        len
    }
}

/// Without fused operations, so that all paths choose the same tip where two edges are equally long.
#[inline(always)]
fn square<V: Vector>(Triple([x, y, z]): Triple<V>) -> V {
    x * x + y * y + z * z
}

/// Likewise, so that a face with two equal corners has no area at all.
#[inline(always)]
fn cross<V: Vector>(Triple([a, b, c]): Triple<V>, Triple([x, y, z]): Triple<V>) -> Triple<V> {
    Triple([b * z - c * y, c * x - a * z, a * y - b * x])
}

/// The lanes in which an edge beside the first corner is a needle's base: so that the second corner is its tip, or the third.
#[inline(always)]
fn needles<V: Vector>(squares: [V; 3]) -> [u8; 2] {
    let thin = squares[1].min(squares[2]).less(squares[0].times(NEEDLE * NEEDLE));
    let last = squares[2].less(squares[1]);
    [thin & !last, thin & last]
}

/// Of three `items`, the second in some lanes and the third in others, and elsewhere the first.
#[inline(always)]
fn pick<V: Vector>([second, third]: [u8; 2], items: [V; 3]) -> V {
    items[0].keep(!(second | third)) + items[1].keep(second) + items[2].keep(third)
}

impl PieceGroup {
    /// Makes the second corner the first in some lanes, and the third in others. Any `linear` shape functions turn along.
    #[inline(always)]
    fn turn<V: Vector>(&mut self, tips: [u8; 2], linear: bool) {
        for axis in 0..3 {
            let [a, b, c] = &self.corners;
            let [a, b, c] = [V::load(&a.0[axis]), V::load(&b.0[axis]), V::load(&c.0[axis])];
            for (corner, items) in self.corners.iter_mut().zip([[a, b, c], [b, c, a], [c, a, b]]) {
                corner.0[axis] = pick(tips, items).lanes();
            }
        }
        for lane in 0..if linear { LANES } else { 0 } {
            let (piece, tip) = (
                Piece { group: self, lane },
                usize::from((tips[0] >> lane & 1) + 2 * (tips[1] >> lane & 1)),
            );
            for (c, target) in
                [0, 1, 2].map(|c| piece.target((c + tip) % 3)).into_iter().enumerate()
            {
                (self.places[c][lane], self.scales[c].0[lane]) = target;
            }
        }
    }
}

vectorised! {
    /// Gives listed pieces their shapes, with a needle's tip first.
    fn measure(geometry: &Geometry, groups: &mut [PieceGroup]) {
        // In a loop of their own, the reads of one do not wait for those of the last.
        for group in &mut *groups {
            for lane in 0..LANES {
                let vertices = geometry.vertices_of(group.elements[lane]);
                (0..3).for_each(|c| group.corners[c].set(lane, geometry.vertices[vertices[c]].0));
            }
        }
        let (corners, zero) = (geometry.corners, V::zero());
        for group in groups {
            let at @ [a, b, c] = [Triple::<V>::load(&group.corners[0]), Triple::load(&group.corners[1]), Triple::load(&group.corners[2])];
            let (Triple([x, y, _]), squares) = (b - a, [square(c - b), square(a - c), square(b - a)]);
            let across = if corners == 3 { cross(b - a, c - a).scaled(V::splat(0.5)) } else { Triple([y, zero - x, zero]) };
            let (size, tips) = (square(across).sqrt(), if corners == 3 { needles(squares) } else { [0; 2] });
            let mut sizes = if geometry.edges { V::splat(1.0) } else { size }.lanes();
            group.normal = across.scaled(V::splat(1.0) / size.max(V::splat(f64::MIN_POSITIVE))).lanes();
            (group.radius, group.base) = (radius(corners, &at).0.lanes(), pick(tips, squares).sqrt().times(0.5).lanes());
            for lane in 0..if corners == 1 { LANES } else { 0 } {
                let (weight, normal) = geometry.measure(group.elements[lane], &Simplex::default());
                sizes.0[lane] = weight;
                group.normal.set(lane, normal.0);
            }
            if tips != [0; 2] {
                group.turn::<V>(tips, geometry.linear);
            }
            let Triple([x, y, z]) = Triple::<V>::load(&group.normal);
            group.functional[0].direction = Triple([x.keep(group.derived), y.keep(group.derived), z.keep(group.derived)]).lanes();
            group.present = 0;
            for scales in &mut group.scales {
                let scaled = V::load(scales) * V::load(&sizes);
                (*scales, group.present) = (scaled.lanes(), group.present | zero.less(scaled.abs()));
            }
            let places = &group.places[0];
            group.scattered = (1..LANES).fold(0, |lanes, lane| lanes | u8::from(places[lane] != places[0] + lane) << lane);
        }
    }
}
