//! Products with a leaf matrix of waves, which is never formed.
//!
//! A strip keeps a *record* per node: its point, its unknown, and for each plane its value and, if
//! the side takes derivatives, its direction. Those are the node's weights in one or four *sets*. A
//! derivative of a basis function is one of another class, so each set needs only values. On a ring,
//! those are a factor in x and y times one in z, and the sums over nodes are a matrix product.

use super::directions::Angle;
use super::{Bands, Signature, Waves};
use crate::basis::Node;
use crate::error::Result;
use crate::kernel::Coupled;
use crate::linalg::{Complex, Dense, Point};
use crate::memory::{Arena, bytes_of};
use crate::simd::math::{exp, real, sin_cos, times};
use crate::simd::{Isa, LANES, Lanes, Triple, Vector, vectorised};

/// The nodes, and the meridians, that are taken at once. Their factors stay in the first two caches.
const NODES: usize = 128;
const MERIDIANS: usize = 16;

/// What the records of a side hold.
#[derive(Clone, Copy)]
pub(crate) struct Records {
    pub leaf: Coupled,
    pub derivatives: bool,
}

impl Records {
    fn sets(self) -> usize {
        if self.derivatives { 4 } else { 1 }
    }

    /// The doubles of one.
    pub fn len(self) -> usize {
        4 + self.sets() * self.leaf.planes()
    }

    /// Writes one `plane` of a node of an `unknown`.
    pub fn write(self, unknown: usize, plane: usize, node: Node, record: &mut [f64]) {
        let (Point([x, y, z]), Point([u, v, w])) = (node.point, node.direction);
        record[..4].copy_from_slice(&[x, y, z, unknown as f64]);
        (0..self.sets()).for_each(|set| {
            record[4 + set * self.leaf.planes() + plane] = [node.value, u, v, w][set]
        });
    }

    /// A record's weight in a `set`, for one `copy` of the kernel.
    fn weight(self, record: &[f64], set: usize, copy: usize) -> Complex {
        let planes = &record[4 + set * self.leaf.planes()..];
        let Coupled::Copies([first, second]) = self.leaf else { return planes[0].into() };
        let part = |(count, factor): (usize, Complex), planes: &[f64]| {
            if copy < count { factor * planes[copy] } else { Complex::ZERO }
        };
        part(first, planes) + part(second, &planes[first.0..])
    }
}

/// Up to [`NODES`] nodes, and the basis functions there on some meridians of a ring.
struct Sampler<'a> {
    isa: Isa,
    waves: &'a Waves<'a>,
    points: &'a [Triple],
    /// The factors in x and y: by meridian, class and, if they are complex, part.
    level: Dense<'a>,
    /// Those in z, for the cosine and the sine.
    upright: &'a mut [[Complex<Lanes>; 2]],
}

/// Some meridians of a ring.
#[derive(Clone, Copy)]
struct Patch<'a> {
    ring: Angle,
    meridians: &'a [Angle],
    /// The number of its first direction.
    first: usize,
}

impl Bands {
    /// The memory that a product with a strip takes, or a call of [`Waves::values`].
    pub fn strip_bytes(&self, vectors: usize) -> usize {
        let rows = (8 * MERIDIANS + 16 + 3 + 4).saturating_add(vectors.saturating_mul(8));
        Dense::bytes(rows, NODES).saturating_add(bytes_of::<f64>(16 * 8 * MERIDIANS))
    }
}

impl<'a> Sampler<'a> {
    fn new<'w: 'a>(
        isa: Isa,
        waves: &'a Waves<'a>,
        count: usize,
        point: impl Fn(usize) -> [f64; 3],
        arena: &mut Arena<'w>,
    ) -> Result<Self> {
        let points = arena.filled(count.div_ceil(LANES), Triple::ZERO)?;
        (0..count).for_each(|j| points[j / LANES].set(j % LANES, point(j)));
        let upright = arena.filled(points.len(), [real(Lanes::ZERO); 2])?;
        Ok(Self {
            isa,
            waves,
            points,
            level: Dense::unfilled(arena, 8 * MERIDIANS, count)?,
            upright,
        })
    }

    fn parts(&self) -> usize {
        1 + usize::from(self.waves.bands.is_damped())
    }

    /// Calls `visit` for each patch, with the factors set.
    fn each(&mut self, mut visit: impl FnMut(&Self, Patch)) {
        let (grid, k) = (self.waves.coarse, self.waves.bands.equation.wavenumber);
        for (r, &ring) in grid.rings.iter().enumerate() {
            for (block, meridians) in grid.meridians.chunks(MERIDIANS).enumerate() {
                let patch =
                    Patch { ring, meridians, first: r * grid.meridians.len() + block * MERIDIANS };
                self.level.count = 4 * self.parts() * meridians.len();
                let run = if self.parts() == 2 { sample::<true> } else { sample::<false> };
                run(self.isa, k, patch, self.points, self.level.data, self.upright);
                visit(self, patch);
            }
        }
    }

    /// Calls `term(coefficient, factor, row, column)` for each sum over the nodes that goes into a
    /// coefficient. Its real part is at that place among the sums, whose rows go by set, class in z
    /// and part, and whose columns are the rows of `level`.
    #[inline(always)]
    fn terms(&self, patch: Patch, sets: usize, mut term: impl FnMut(usize, Complex, usize, usize)) {
        let (bands, parts) = (&self.waves.bands, self.parts());
        let (k, directions) = (bands.equation.wavenumber, bands.coarse().len());
        for (class, (j, meridian)) in (0..bands.images())
            .flat_map(|class| patch.meridians.iter().enumerate().map(move |m| (class, m)))
        {
            let mut emit = |set: usize, source: usize, factor: Complex| {
                term(
                    class * directions + patch.first + j,
                    factor,
                    4 * set + source / 4 * 2,
                    (4 * j + source % 4) * parts,
                )
            };
            emit(0, class, Complex::ONE);
            let s = [patch.ring.sin * meridian.cos, patch.ring.sin * meridian.sin, patch.ring.cos];
            for a in 0..(sets - 1).min(bands.equation.dimension) {
                emit(1 + a, class ^ 1 << a, k * if class >> a & 1 == 1 { s[a] } else { -s[a] });
            }
        }
    }
}

/// The cosine and the sine of `k x`.
#[inline(always)]
fn cos_sin<V: Vector, const DAMPED: bool>(k: Complex, x: V) -> [Complex<V>; 2] {
    let (sin, cos) = sin_cos::<V, false>(x.times(k.re));
    if !DAMPED {
        return [real(cos), real(sin)];
    }
    let up = exp(x.times(k.im)).times(0.5);
    let (cosh, sinh) = (up + V::splat(0.25) / up, up - V::splat(0.25) / up);
    [Complex::new(cos * cosh, V::zero() - sin * sinh), Complex::new(sin * cosh, cos * sinh)]
}

vectorised! {
    fn sample[const DAMPED: bool][DAMPED](k: Complex, patch: Patch, points: &[Triple], level: &mut [f64], upright: &mut [[Complex<Lanes>; 2]]) {
        let (n, parts) = (points.len(), 1 + usize::from(DAMPED));
        for (point, upright) in points.iter().zip(upright) {
            let [cos, sin] = cos_sin::<V, DAMPED>(k * patch.ring.cos, V::load(&point.0[2]));
            *upright = [Complex::new(cos.re.lanes(), cos.im.lanes()), Complex::new(sin.re.lanes(), sin.im.lanes())];
        }
        for (meridian, rows) in patch.meridians.iter().zip(level.as_chunks_mut().0.chunks_mut(4 * parts * n)) {
            for (item, point) in points.iter().enumerate() {
                let x = cos_sin::<V, DAMPED>(k * (patch.ring.sin * meridian.cos), V::load(&point.0[0]));
                let y = cos_sin::<V, DAMPED>(k * (patch.ring.sin * meridian.sin), V::load(&point.0[1]));
                for class in 0..4 {
                    let (x, y) = (x[class % 2], y[class / 2]);
                    let product = if DAMPED { times(x, y) } else { real(x.re * y.re) };
                    rows[class * parts * n + item] = product.re.lanes().0;
                    if DAMPED {
                        rows[(2 * class + 1) * n + item] = product.im.lanes().0;
                    }
                }
            }
        }
    }
}

vectorised! {
    /// Between the rows of `weights`, by set and part, and those of `sums`, by set, class in z and
    /// part: sets the sums if `UP`, and otherwise adds to the weights.
    fn stand_up[const UP: bool][UP](upright: &[[Complex<Lanes>; 2]], weights: &mut [f64], sums: &mut [f64]) {
        let n = upright.len();
        for (weights, sums) in weights.as_chunks_mut().0.chunks_mut(2 * n).zip(sums.as_chunks_mut().0.chunks_mut(4 * n)) {
            for (item, factors) in upright.iter().enumerate() {
                let mut weight = Complex::new(V::load(&Lanes(weights[item])), V::load(&Lanes(weights[n + item])));
                for (class, factor) in factors.iter().enumerate() {
                    let (factor, at) = (Complex::new(V::load(&factor.re), V::load(&factor.im)), 2 * class * n + item);
                    if UP {
                        let product = times(weight, factor);
                        (sums[at], sums[at + n]) = (product.re.lanes().0, product.im.lanes().0);
                    } else {
                        let product = times(Complex::new(V::load(&Lanes(sums[at])), V::load(&Lanes(sums[at + n]))), factor);
                        weight = Complex::new(weight.re + product.re, weight.im + product.im);
                    }
                }
                (weights[item], weights[n + item]) = (weight.re.lanes().0, weight.im.lanes().0);
            }
        }
    }
}

/// The nodes of some unknowns of one cluster.
pub(crate) struct Strip<'a> {
    pub isa: Isa,
    pub waves: &'a Waves<'a>,
    pub format: Records,
    pub records: &'a [f64],
    /// Those of the far field. Runs of so many feed the copies of the kernel in turn.
    pub vectors: usize,
    pub run: usize,
}

impl Strip<'_> {
    fn weight(&self, record: &[f64], set: usize, vector: usize) -> Complex {
        self.format.weight(record, set, vector / self.run % self.format.leaf.copies())
    }

    /// Calls `work` with each batch of records, its sampler, and zeros: for the weights of all vectors, for
    /// them times the factors in z, and for the sums over the nodes.
    fn batches(
        &self,
        arena: &mut Arena,
        mut work: impl FnMut(&[f64], Sampler, [Dense; 3]),
    ) -> Result<()> {
        let (len, sets) = (self.format.len(), self.format.sets());
        self.records.chunks(NODES * len).try_for_each(|records| {
            let (arena, count) = (&mut arena.scope(), records.len() / len);
            let sampler = Sampler::new(
                self.isa,
                self.waves,
                count,
                |j| [0, 1, 2].map(|a| records[j * len + a]),
                arena,
            )?;
            let (weights, raised) = (
                Dense::zeros(arena, self.vectors * 2 * sets, count)?,
                Dense::zeros(arena, 4 * sets, count)?,
            );
            let sums = Dense::zeros(arena, 4 * sets, 4 * sampler.parts() * MERIDIANS)?;
            work(records, sampler, [weights, raised, sums]);
            Ok(())
        })
    }

    /// Adds the coefficients of `x(vector, unknown)`. Each vector's begin at `start(vector)` of `out`.
    pub fn up(
        &self,
        x: impl Fn(usize, usize) -> Complex,
        start: impl Fn(usize) -> usize,
        out: Signature<&mut [f64]>,
        arena: &mut Arena,
    ) -> Result<()> {
        let (isa, format, sets) = (self.isa, self.format, self.format.sets());
        let sign = if out.conjugate { -1.0 } else { 1.0 };
        self.batches(arena, |records, mut sampler, [mut weights, raised, mut sums]| {
            for (j, record) in records.chunks(format.len()).enumerate() {
                for (v, set) in (0..self.vectors).flat_map(|v| (0..sets).map(move |set| (v, set))) {
                    let (weight, row) = (
                        self.weight(record, set, v) * x(v, record[3] as usize),
                        2 * (v * sets + set),
                    );
                    (weights.row_mut(row)[j], weights.row_mut(row + 1)[j]) = (weight.re, weight.im);
                }
            }
            sampler.each(|sampler, patch| {
                for v in 0..self.vectors {
                    stand_up::<true>(
                        isa,
                        sampler.upright,
                        weights.part_mut(2 * v * sets, 2 * sets).data,
                        raised.data,
                    );
                    sums.data.fill(0.0);
                    sums.add_dots(isa, 1.0, raised.rows(), sampler.level.rows());
                    let (data, damped) = (&mut out.data[start(v)..], sampler.parts() == 2);
                    sampler.terms(patch, sets, |i, factor, row, column| {
                        let at = |column: usize| {
                            Complex::new(
                                sums.data[row * sums.len + column],
                                sums.data[(row + 1) * sums.len + column],
                            )
                        };
                        let sum = factor
                            * if damped {
                                at(column) + at(column + 1) * Complex::new(0.0, 1.0)
                            } else {
                                at(column)
                            };
                        data[i * out.step] += sum.re;
                        data[i * out.step + out.parts] += sign * sum.im;
                    });
                }
            })
        })
    }

    /// The transpose of [`Self::up`]: calls `add(vector, unknown, value)`.
    pub fn down(
        &self,
        given: Signature<&[f64]>,
        start: impl Fn(usize) -> usize,
        mut add: impl FnMut(usize, usize, Complex),
        arena: &mut Arena,
    ) -> Result<()> {
        let (isa, format, sets) = (self.isa, self.format, self.format.sets());
        self.batches(arena, |records, mut sampler, [mut weights, mut raised, sums]| {
            sampler.each(|sampler, patch| {
                for v in 0..self.vectors {
                    let (data, damped) = (&given.data[start(v)..], sampler.parts() == 2);
                    sums.data.fill(0.0);
                    sampler.terms(patch, sets, |i, factor, row, column| {
                        let (c, at) = (
                            factor
                                * Complex::new(
                                    data[i * given.step],
                                    data[i * given.step + given.parts],
                                ),
                            row * sums.len + column,
                        );
                        sums.data[at] += c.re;
                        sums.data[at + sums.len] += c.im;
                        if damped {
                            sums.data[at + 1] -= c.im;
                            sums.data[at + 1 + sums.len] += c.re;
                        }
                    });
                    raised.data.fill(0.0);
                    raised.add_product(isa, 1.0, sums.rows(), sampler.level.rows());
                    stand_up::<false>(
                        isa,
                        sampler.upright,
                        weights.part_mut(2 * v * sets, 2 * sets).data,
                        raised.data,
                    );
                }
            });
            for (j, record) in records.chunks(format.len()).enumerate() {
                for (v, set) in (0..self.vectors).flat_map(|v| (0..sets).map(move |set| (v, set))) {
                    let value = Complex::new(
                        weights.row(2 * (v * sets + set))[j],
                        weights.row(2 * (v * sets + set) + 1)[j],
                    );
                    add(v, record[3] as usize, self.weight(record, set, v) * value);
                }
            }
        })
    }
}

impl Waves<'_> {
    /// Sets a row of `out` to the basis functions at each `point`. If they are complex, the second half of a
    /// row has their imaginary parts.
    pub fn values(
        &self,
        isa: Isa,
        point: impl Fn(usize) -> Point,
        out: &mut Dense,
        arena: &mut Arena,
    ) -> Result<()> {
        out.data.fill(0.0);
        for first in (0..out.count).step_by(NODES) {
            let (arena, count) = (&mut arena.scope(), NODES.min(out.count - first));
            Sampler::new(isa, self, count, |j| point(first + j).0, arena)?.each(
                |sampler, patch| {
                    let (parts, level) = (sampler.parts(), &sampler.level);
                    for j in 0..count {
                        let (row, upright) = (out.row_mut(first + j), &sampler.upright[j / LANES]);
                        let (half, at) =
                            (row.len() / 2, |column: usize| level.data[column * level.len + j]);
                        sampler.terms(patch, 1, |i, _, z, column| {
                            let factor = Complex::new(
                                upright[z / 2].re.0[j % LANES],
                                upright[z / 2].im.0[j % LANES],
                            );
                            let value = factor
                                * Complex::new(
                                    at(column),
                                    if parts == 2 { at(column + 1) } else { 0.0 },
                                );
                            (0..parts)
                                .for_each(|part| row[part * half + i] = [value.re, value.im][part]);
                        });
                    }
                },
            );
        }
        Ok(())
    }
}
