//! A triangle's own frame. Its longest edge runs from (0, 0) to (1, 0), and its apex is (p, w), with p at most 1/2.

use crate::simd::{Eight, Isa, Lanes, Number, Single, Triple, Vector, vectorised};

/// Eight triangles, each with its longest edge as the unit of length.
#[derive(Clone, Copy)]
pub(crate) struct Frame<V> {
    origin: Triple<V>,
    /// Each as long as `unit`, the inverse of that edge's length.
    pub(super) axes: [Triple<V>; 3],
    pub unit: V,
    pub apex: [V; 2],
}

/// The triangles in their frames, in single precision. Arrays are for the edges to the apex and from it.
#[derive(Clone, Copy)]
pub(crate) struct Shape<S> {
    pub apex: [S; 2],
    pub lengths: [S; 2],
    /// Of the angle to the longest edge: the sine, and one less the cosine.
    pub sines: [S; 2],
    pub versines: [S; 2],
    /// What the length exceeds its shadow on that edge by.
    pub(super) excesses: [S; 2],
}

/// A triangle's corners, from that opposite its shortest edge to that opposite its longest.
#[inline(always)]
pub(crate) fn tip_first<N: Number>(mut corners: [Triple<N>; 3]) -> [Triple<N>; 3] {
    let edges = [corners[2] - corners[1], corners[0] - corners[2], corners[1] - corners[0]];
    let mut squares = [edges[0].dot(edges[0]), edges[1].dot(edges[1]), edges[2].dot(edges[2])];
    for k in [0, 1, 0] {
        let ([s, t], [first, second]) =
            ([squares[k], squares[k + 1]], [corners[k], corners[k + 1]]);
        (squares[k], squares[k + 1]) = (s.min(t), s.max(t));
        corners[k] = Triple::if_less(t, s, second, first);
        corners[k + 1] = Triple::if_less(t, s, first, second);
    }
    corners
}

impl<V: Vector> Frame<V> {
    #[inline(always)]
    pub fn new(corners: [Triple<V>; 3]) -> Self {
        // Places are finest at the origin, so that is the end nearer to the apex.
        let [end, origin, apex] = tip_first(corners);
        let (edge, to) = (end - origin, apex - origin);
        let square = V::splat(1.0) / edge.dot(edge);
        let along = edge.scaled(square);
        let p = along.dot(to);
        // Rounding must not tilt a sliver's axes against each other.
        let up = edge.mul_add(V::zero() - p, to);
        let up = edge.mul_add(V::zero() - along.dot(up), up);
        let (unit, w) = (square.sqrt(), (up.dot(up) * square).sqrt());
        let across = up.scaled(square / w);
        let normal = edge.scaled(unit).cross(across);
        Self { origin, axes: [along, across, normal], unit, apex: [p, w] }
    }

    #[inline(always)]
    pub fn shape(&self) -> Shape<V::Single> {
        let (apex @ [p, w], one) =
            ([self.apex[0].narrow(), self.apex[1].narrow()], V::Single::splat(1.0));
        let mut shape = Shape { apex, lengths: apex, sines: apex, versines: apex, excesses: apex };
        for (k, shadow) in [one - p, p].into_iter().enumerate() {
            let length = shadow.mul_add(shadow, w * w).sqrt();
            let (sine, tangent) = (w / length, w / (shadow + length));
            (shape.lengths[k], shape.sines[k]) = (length, sine);
            (shape.versines[k], shape.excesses[k]) = (sine * tangent, w * tangent);
        }
        shape
    }

    /// A point's coordinates.
    #[inline(always)]
    pub fn place(&self, point: Triple<V>) -> Triple<V> {
        let (to, [x, y, z]) = (point - self.origin, &self.axes);
        Triple([x.dot(to), y.dot(to), z.dot(to)])
    }
}

/// A frame and its shape in memory, for triangles that meet many others. The origin is given from the first corner.
#[derive(Clone, Copy)]
pub(crate) struct KeptFrame {
    frame: Frame<Lanes>,
    shape: [[Eight; 2]; 5],
}

impl crate::memory::Plain for KeptFrame {}

impl KeptFrame {
    pub fn set(&mut self, isa: Isa, corners: &[Triple; 3]) {
        keep(isa, corners, self)
    }

    /// For triangles whose `first` corners lie there.
    #[inline(always)]
    pub fn load<V: Vector>(&self, first: Triple<V>) -> (Frame<V>, Shape<V::Single>) {
        let Frame { origin, axes: [x, y, z], unit, apex: [p, w] } = &self.frame;
        let (origin, axes) =
            (first + Triple::load(origin), [Triple::load(x), Triple::load(y), Triple::load(z)]);
        let mut pairs = [[V::Single::zero(); 2]; 5];
        for (pair, [a, b]) in pairs.iter_mut().zip(&self.shape) {
            *pair = [V::Single::load(a), V::Single::load(b)];
        }
        let [apex, lengths, sines, versines, excesses] = pairs;
        let frame = Frame { origin, axes, unit: V::load(unit), apex: [V::load(p), V::load(w)] };
        (frame, Shape { apex, lengths, sines, versines, excesses })
    }
}

vectorised! {
    fn keep(corners: &[Triple; 3], kept: &mut KeptFrame) {
        let (first, [_, b, c]) = (Triple::<V>::load(&corners[0]), corners);
        let frame = Frame::new([Triple::splat([0.0; 3]), Triple::load(b) - first, Triple::load(c) - first]);
        let Shape { apex, lengths, sines, versines, excesses } = frame.shape();
        for (pair, [a, b]) in kept.shape.iter_mut().zip([apex, lengths, sines, versines, excesses]) {
            *pair = [a.array(), b.array()];
        }
        let Frame { origin, axes: [x, y, z], unit, apex: [p, w] } = frame;
        kept.frame = Frame { origin: origin.lanes(), axes: [x.lanes(), y.lanes(), z.lanes()], unit: unit.lanes(), apex: [p.lanes(), w.lanes()] };
    }
}
