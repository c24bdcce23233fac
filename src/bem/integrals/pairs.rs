//! Pairs of elements that are close or touch, eight of a kind at a time.
//!
//! Touching pairs use the relative coordinates of Sauter and Schwab. If the elements share m + 1
//! vertices, their product is a union of cones: (x, y) = (1 - ξ)(c, c) + ξ (x̂, ŷ), with c in the
//! shared simplex and (x̂, ŷ) in a *face* σ × τ, where each shared vertex goes to σ or to τ. The
//! Jacobian is ξ^f (1 - ξ)^m for faces of dimension f, and x - y = ξ (x̂ - ŷ). So the kernel does not
//! depend on c, which is integrated exactly; σ and τ are apart, so a product rule serves; and
//! for a homogeneous kernel one value of ξ serves for all.

use super::contraction::{Paired, contract};
use super::entries::{Integrals, Target};
use super::faces::{self, Faces};
use super::march::Simplices;
use super::pieces::Piece;
use crate::bem::orders::Quadrature;
use crate::error::{Result, ensure};
use crate::kernel::{Functional, Moments, ProductRule, Singularity};
use crate::linalg::{Side, Sides};
use crate::quadrature::{MAX_ORDER, gauss};
use crate::simd::{LANES, Lanes, Triple, Vector, vectorised};

/// A pair that was put off.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Waiting {
    /// Orders pairs by their shared vertices, and then those that need like rules next to each other.
    key: u32,
    pieces: Sides<u16>,
    shared: u16,
    /// Each piece's corners, the shared ones first and in the same order.
    turns: Sides<[u8; 3]>,
}

impl crate::memory::Plain for Waiting {}

pub(super) struct Pairs<'a> {
    pub integrals: &'a Integrals<'a>,
    pub target: Target<'a>,
    pub product: ProductRule<'a>,
    /// Three sets of planes.
    pub moments: &'a mut [Moments],
    pub waiting: &'a mut [Waiting],
    pub count: usize,
}

/// Eight pairs with as many shared vertices, relative to their first corner.
#[derive(Default)]
struct Batch {
    shared: usize,
    lanes: u8,
    corners: Sides<[Triple; 3]>,
    functionals: Sides<[Functional; 1]>,
    /// How many derivatives each pair takes.
    derivatives: Lanes,
    /// The largest coordinate of each pair's first corner, and the sum of its radii.
    origins: Lanes,
    radii: Lanes,
    elements: [Sides<usize>; LANES],
}

/// A Gauss rule in ξ, up to `end`, whose nodes are graded toward 0 by a power.
struct Radial {
    end: f64,
    points: usize,
    grading: i32,
}

/// The most decay lengths, and radians, that one such rule spans.
const RADIAL_DECAYS: f64 = 32.0;
const RADIAL_PHASE: f64 = 10.0;

/// Below this gap, in radii, closed forms are likely.
const FLAT_BELOW: f64 = 0.5;

/// Some corners of each element.
type Face = Sides<heapless::Vec<usize, 3>>;

impl Pairs<'_> {
    /// `ratio` is the pair's gap in radii.
    pub fn put_off(
        &mut self,
        pair: Sides<usize>,
        ratio: f64,
        pieces: Sides<&[Piece]>,
    ) -> Result<()> {
        let Sides { rows: x, columns: y } = Sides::from_fn(|side| &pieces[side][pair[side]]);
        let (mut turns, mut shared) = (Sides::both([0, 1, 2]), 0);
        // Equal coordinates, not equal numbers: vertices need not be merged.
        if ratio < 1e-3 && x.simplex.corners > 1 && y.simplex.corners > 1 {
            for a in 0..x.simplex.corners {
                let same = |&b: &usize| {
                    x.simplex.at[turns.rows[a] as usize] == y.simplex.at[turns.columns[b] as usize]
                };
                if let Some(b) = (shared..y.simplex.corners).find(same) {
                    turns.rows.swap(shared, a);
                    turns.columns.swap(shared, b);
                    shared += 1;
                }
            }
        }
        let integrable = shared == 0
            || !(x.takes.derivative && y.takes.derivative)
            || self.integrals.contraction.is_some();
        ensure!(
            integrable,
            Unsupported,
            "normal derivatives on both of two touching elements need P1 on both sides, a built-in kernel and no mixed traces"
        );
        // The rule of the smaller element decides most, and which of the two that is.
        let (least, most) = (x.radius.min(y.radius), x.radius.max(y.radius));
        let ease = if shared == 0 {
            ratio * most / least.max(0.1 * most)
        } else {
            self.opening(x, y, turns, shared)
        };
        let uneven = if 2.0 * least < most { 1 + u32::from(x.radius < y.radius) } else { 0 };
        // Slivers in one plane need no solid angles.
        let flat = u32::from(
            shared == 0 && ratio < FLAT_BELOW && x.normal.dot(y.normal).abs() > 1.0 - 1e-14,
        );
        let key = (shared as u32) << 30
            | uneven << 28
            | flat << 27
            | (ease.max(0.0) as f32).to_bits() >> 4;
        self.waiting[self.count] =
            Waiting { key, pieces: pair.map(|k| k as u16), shared: shared as u16, turns };
        self.count += 1;
        if self.count == self.waiting.len() { self.flush(pieces) } else { Ok(()) }
    }

    /// A rough measure of how fast the rules converge on a touching pair's faces.
    fn opening(&self, x: &Piece, y: &Piece, turns: Sides<[u8; 3]>, shared: usize) -> f64 {
        let free = |piece: &Piece, side: Side, c: usize| {
            piece.simplex.at[turns[side][c.max(shared.min(2))] as usize]
        };
        let square = |k: usize| {
            let between = free(x, Side::Rows, 1 + k / 2) - free(y, Side::Columns, 1 + k % 2);
            between.dot(between)
        };
        (0..4).map(square).fold(f64::INFINITY, f64::min) / (x.radius * y.radius)
    }

    /// Integrates all pairs that wait.
    pub fn flush(&mut self, pieces: Sides<&[Piece]>) -> Result<()> {
        let (all, count) = (core::mem::take(&mut self.waiting), core::mem::take(&mut self.count));
        all[..count].sort_unstable_by_key(|waiting| waiting.key);
        let mut batches =
            all[..count].chunk_by(|a, b| a.shared == b.shared).flat_map(|kind| kind.chunks(LANES));
        let done = batches.try_for_each(|waiting| self.batch(waiting, pieces));
        self.waiting = all;
        done
    }

    fn batch(&mut self, waiting: &[Waiting], pieces: Sides<&[Piece]>) -> Result<()> {
        let pair = |w: &Waiting| Sides::from_fn(|side| &pieces[side][w.pieces[side] as usize]);
        let mut batch = Batch::default();
        (batch.shared, batch.lanes) =
            (waiting[0].shared as usize, u8::MAX >> (LANES - waiting.len()));
        for lane in 0..LANES {
            let w = &waiting[lane.min(waiting.len() - 1)];
            let origin = pair(w).rows.simplex.at[w.turns.rows[0] as usize];
            batch.origins.0[lane] = origin.max_norm();
            for side in Side::BOTH {
                let piece = &pieces[side][w.pieces[side] as usize];
                for c in 0..3 {
                    let corner =
                        piece.simplex.at[w.turns[side][c.min(piece.simplex.corners - 1)] as usize];
                    batch.corners[side][c].set(lane, (corner - origin).0);
                }
                if self.integrals.geometries[side].takes[1] {
                    piece.set_functional(lane, &mut batch.functionals[side][0]);
                }
                batch.derivatives.0[lane] +=
                    f64::from(piece.takes.derivative && self.integrals.contraction.is_none());
                batch.radii.0[lane] += piece.radius;
                batch.elements[lane][side] = piece.element;
            }
        }
        integrate(self.integrals.isa, self, &batch)?;
        let planes = self.moments.len() / 3;
        let moments = &mut self.moments[..planes];
        if let Some(contraction) = &self.integrals.contraction {
            let functionals = batch.functionals.each_ref().map(|[functional]| functional);
            let pairs = Paired {
                corners: self.integrals.corners(),
                at: batch.corners.each_ref(),
                functionals,
            };
            contract(self.integrals.isa, contraction, &pairs, moments);
        }
        for (lane, w) in waiting.iter().enumerate() {
            let turn = |side: Side| {
                if self.integrals.geometries[side].linear {
                    let [a, b, c] = w.turns[side];
                    [a.into(), b.into(), c.into()]
                } else {
                    [0; 3]
                }
            };
            self.integrals.add(&mut self.target, pair(w), Sides::from_fn(turn), moments, lane);
        }
        Ok(())
    }

    /// The panel in ξ that begins at `start`, for pairs of this `size`.
    fn radial_panel(&self, size: f64, start: f64) -> Radial {
        let (singularity, panels) =
            (self.integrals.kernel.singularity(), &self.integrals.rules(0).panels);
        let whole = |points: usize, grading: i32| Radial { end: 1.0, points, grading };
        let digits = match self.integrals.rules(0).orders.rows.quadrature {
            _ if singularity == Singularity::Homogeneous => return whole(4, 1),
            Quadrature::Fixed { singular, .. } if singularity == Singularity::Series => {
                return whole(singular, 1);
            }
            Quadrature::Fixed { singular, .. } => singular as f64,
            Quadrature::Tolerance(_) => panels.digits,
        };
        if singularity == Singularity::Other {
            return whole(((5.0 + 1.5 * digits) as usize).min(MAX_ORDER), 5);
        }
        // A decay needs panels that grow with their distance from 0, and an oscillation equal ones.
        let (rate, oscillation) = (panels.wave.rate * size, panels.wave.oscillation * size);
        let end = (8.0 * start)
            .max(RADIAL_DECAYS / rate)
            .min(start + RADIAL_PHASE / oscillation)
            .max(1.01 * start)
            .min(1.0);
        let resolving = |phase: f64| {
            let fine = |&n: &usize| power(0.7 * phase / n as f64, 2 * n as i32) <= panels.tolerance;
            (1..MAX_ORDER).find(fine).unwrap_or(MAX_ORDER)
        };
        // On e^(-aξ), n points err by e^(-4n²/a); and away from 0 by no more than on 1/ξ.
        let decay = if start > 0.0 {
            1.6 * digits
        } else {
            libm::sqrt(0.55 * (rate * end).max(2.0 * digits + 4.0) * (digits + 1.0))
        };
        let wave = resolving(rate * (end - start))
            .min(decay as usize + resolving(oscillation * (end - start)));
        // Two points integrate the polynomial part.
        let linear = self.integrals.shapes(Side::Rows) * self.integrals.shapes(Side::Columns) > 1;
        Radial { end, points: (wave + 1 + usize::from(linear)).min(MAX_ORDER), grading: 1 }
    }

    /// Sets the second set of moments to those of a face, shrunk by `scale`.
    #[inline(always)]
    fn face<V: Vector>(&mut self, batch: &Batch, face: &Face, scale: f64) -> Result<()> {
        let (planes, mut corners) = (self.moments.len() / 3, Sides::both([Triple::ZERO; 3]));
        for side in Side::BOTH {
            for c in 0..3 {
                let corner = &batch.corners[side][face[side][c.min(face[side].len() - 1)]];
                corners[side][c] = Triple::<V>::load(corner).scaled(V::splat(scale)).lanes();
            }
        }
        let faces = Faces {
            simplices: Sides::from_fn(|side| Simplices {
                corners: face[side].len(),
                at: &corners[side],
            }),
            functionals: batch.functionals.each_ref(),
            gap: None,
            shared: batch.shared,
            lanes: batch.lanes,
            noise: faces::noise(V::load(&batch.origins), V::load(&batch.radii))
                .times(scale)
                .lanes(),
            elements: &|lane| batch.elements[lane],
        };
        faces::integrate(
            self.integrals.isa,
            self.integrals,
            &mut self.product,
            &faces,
            &mut self.moments[planes..2 * planes],
        )
    }

    /// Sets the third set of moments to the sum over all faces, shrunk by `scale`, in terms of the
    /// elements' own shape functions.
    #[inline(always)]
    fn faces<V: Vector>(&mut self, batch: &Batch, scale: f64) -> Result<()> {
        let (integrals, planes) = (self.integrals, self.moments.len() / 3);
        self.moments[2 * planes..].fill(Moments::default());
        for choice in 0..1usize << batch.shared {
            let face: Face = Sides::from_fn(|side| {
                (0..integrals.geometries[side].corners)
                    .filter(|&c| c >= batch.shared || choice >> c & 1 == side as usize)
                    .collect()
            });
            if face.rows.is_empty() || face.columns.is_empty() {
                continue;
            }
            self.face::<V>(batch, &face, scale)?;
            let measure = V::splat(
                1.0 / (factorial(face.rows.len() - 1) * factorial(face.columns.len() - 1)),
            );
            let shapes = |side: Side| {
                if integrals.geometries[side].linear { &face[side][..] } else { &[0] }
            };
            let (parts, sums) = self.moments[planes..].split_at_mut(planes);
            for (part, sum) in parts.iter().zip(sums) {
                for (a, &i) in shapes(Side::Rows).iter().enumerate() {
                    for (b, &j) in shapes(Side::Columns).iter().enumerate() {
                        sum[i][j] =
                            V::load(&part[a][b]).mul_add(measure, V::load(&sum[i][j])).lanes();
                    }
                }
            }
        }
        Ok(())
    }

    /// Adds the cones over the faces to the first set of moments. `weights` belong to the parts
    /// of the shape functions' product that go with (1 - ξ)², ξ (1 - ξ) and ξ².
    #[inline(always)]
    fn add_cones<V: Vector>(&mut self, shared: usize, weights: [V; 3]) {
        let (planes, shapes) =
            (self.moments.len() / 3, Sides::from_fn(|side| self.integrals.shapes(side)));
        // The means over the shared simplex of a shape function, and of a product of two.
        let mean = |side: Side, a: usize| {
            if shapes[side] == 1 { 1.0 } else { f64::from(a < shared) / shared as f64 }
        };
        let both = |a: usize, b: usize| match shapes.rows.min(shapes.columns) {
            1 => mean(Side::Rows, a) * mean(Side::Columns, b),
            _ => {
                mean(Side::Rows, a)
                    * mean(Side::Columns, b)
                    * (shared * (1 + usize::from(a == b))) as f64
                    / (shared + 1) as f64
            }
        };
        let (totals, faces) = self.moments.split_at_mut(2 * planes);
        for (total, face) in totals.iter_mut().zip(&*faces) {
            let (mut of_x, mut of_y, mut whole) = ([V::zero(); 3], [V::zero(); 3], V::zero());
            for a in 0..shapes.rows {
                for b in 0..shapes.columns {
                    let moment = V::load(&face[a][b]);
                    (of_x[a], of_y[b], whole) =
                        (of_x[a] + moment, of_y[b] + moment, whole + moment);
                }
            }
            for a in 0..shapes.rows {
                for b in 0..shapes.columns {
                    let mixed =
                        of_y[b].times(mean(Side::Rows, a)) + of_x[a].times(mean(Side::Columns, b));
                    let sum = whole.times(both(a, b)) * weights[0]
                        + mixed * weights[1]
                        + V::load(&face[a][b]) * weights[2];
                    total[a][b] = (V::load(&total[a][b]) + sum).lanes();
                }
            }
        }
    }
}

fn factorial(n: usize) -> f64 {
    if n == 2 { 2.0 } else { 1.0 }
}

fn power(x: f64, n: i32) -> f64 {
    (0..n).fold(1.0, |product, _| product * x)
}

vectorised! {
    /// Sets the first set of moments to those of a batch.
    fn integrate(pairs: &mut Pairs, batch: &Batch) -> Result<()> {
        let (integrals, planes) = (pairs.integrals, pairs.moments.len() / 3);
        let corners = integrals.corners();
        if batch.shared == 0 {
            pairs.face::<V>(batch, &corners.map(|count| (0..count).collect()), 1.0)?;
            pairs.moments.copy_within(planes..2 * planes, 0);
            return Ok(());
        }
        let (m, f) = (batch.shared - 1, corners.rows + corners.columns - 2 - batch.shared);
        let measure = factorial(corners.rows - 1) * factorial(corners.columns - 1) / factorial(m);
        let mut square = V::zero();
        for c in 0..9 {
            let between = Triple::<V>::load(&batch.corners.rows[c / 3]) - Triple::load(&batch.corners.columns[c % 3]);
            square = square.max(between.dot(between));
        }
        let size = square.sqrt().lanes().0.into_iter().fold(0.0, f64::max);
        let homogeneous = integrals.kernel.singularity() == Singularity::Homogeneous;
        pairs.moments[..planes].fill(Moments::default());
        let mut sums = [V::zero(); 3];
        let (mut start, mut radial, mut next) = (0.0, pairs.radial_panel(size, 0.0), 0);
        while next < radial.points {
            let (node, grading) = (gauss(radial.points)[next], radial.grading);
            let step = (radial.end - start) * power(node.at[1], grading);
            let xi = start + step;
            let jacobian = grading as f64 * step / node.at[1] * power(xi, f as i32) * power(1.0 - xi, m as i32);
            next += 1;
            if next == radial.points && radial.end < 1.0 {
                (start, radial, next) = (radial.end, pairs.radial_panel(size, radial.end), 0);
            }
            let mut weight = V::splat(measure * node.weight * jacobian);
            if homogeneous {
                let (one, derivatives) = (V::splat(1.0), V::load(&batch.derivatives));
                weight = weight.times(1.0 / xi) * derivatives.if_less(one, one, V::splat(1.0 / xi));
            }
            let weights = [weight.times((1.0 - xi) * (1.0 - xi)), weight.times(xi * (1.0 - xi)), weight.times(xi * xi)];
            if homogeneous {
                sums = [sums[0] + weights[0], sums[1] + weights[1], sums[2] + weights[2]];
            } else {
                pairs.faces::<V>(batch, xi)?;
                pairs.add_cones(batch.shared, weights);
            }
        }
        if homogeneous {
            pairs.faces::<V>(batch, 1.0)?;
            pairs.add_cones(batch.shared, sums);
        }
        Ok(())
    }
}
