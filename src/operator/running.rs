//! A product in steps, so that the parts of a matrix can exchange coefficients between them.

use super::addends::Role;
use super::factors::Link;
use super::sparse::apply_by_rows;
use super::{MAX_TERMS, Matrix, Op, Product};
use crate::error::{Result, ensure, error};
use crate::linalg::{Complex, Side, Sides, complex, set_complex};
use crate::matrix::{H2Matrix, Import, Multiplication, Operands, Rounding};
use crate::memory::{Arena, Memory};
use crate::parallel::{Disjoint, Executor, Team};

pub(super) fn hash(words: impl Iterator<Item = u64>) -> u64 {
    words.fold(1, |hash, word| (hash.rotate_left(23) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15))
}

/// The vectors that an addend takes for each one of a matrix whose numbers have so many `parts`: a real
/// addend takes those parts one by one.
pub(super) fn copies(addend: &H2Matrix, parts: usize) -> usize {
    parts / addend.near_pattern.parts()
}

/// Unknowns per task, on their way to an addend or from it.
const CHUNK: usize = 4096;

/// An import's key carries its addend in the bits from here up. Only far fields have any.
pub(super) const TERM_SHIFT: u32 = usize::BITS - 4;

/// What a part knows beyond its addends, by side.
#[derive(Clone, Copy)]
pub(super) struct Part<'a> {
    pub unknowns: Sides<&'a [usize]>,
    pub imports: Sides<&'a [Import]>,
    pub fingerprint: u64,
    /// Its own, and that of the parts.
    pub number: [usize; 2],
    /// Whether any part has triplets.
    pub added: bool,
}

/// A product of one part of a matrix, under way.
///
/// Its x and y hold the unknowns that [`Matrix::unknowns`] lists. The whole matrix's product is
/// the sum of all parts' y. The steps are:
///
/// 1. [`begin`](Self::begin);
/// 2. for each [`Import`] that another part has of this one, send it the
///    [`coefficients`](Self::coefficients);
/// 3. [`near`](Self::near), while those travel;
/// 4. for each import of this part, add what arrives to its `coefficients`;
/// 5. [`finish`](Self::finish).
///
/// All state is in the scratch: between steps this may be dropped, and made again with the same
/// arguments. A step out of order is an error.
pub struct Running<'a> {
    matrix: &'a Matrix<'a, 'a>,
    product: Product,
    team: Team<'a>,
    addends: heapless::Vec<Multiplication<'a>, { 2 * MAX_TERMS }>,
    /// The [`Self::stamp`] of the last step that was completed.
    done: &'a mut [u64],
    /// The vectors of an addend whose components are not the matrix's.
    linked: &'a mut [f64],
}

/// Where an unknown of one vector lies: among the caller's doubles, and among an addend's.
struct Place {
    unknown: usize,
    outer: usize,
    inner: usize,
    /// From one of the addend's components to the next, and to an imaginary part.
    steps: [usize; 2],
}

impl Place {
    fn at(&self, component: usize, part: usize) -> usize {
        self.inner + component * self.steps[0] + part * self.steps[1]
    }
}

#[derive(Clone, Copy)]
enum Step {
    None,
    Begin,
    Near,
}

impl<'m> Matrix<'m, '_> {
    /// For a part, the unknowns that its x and its y hold in a plain product; some may come more
    /// than once. Empty for a whole matrix.
    pub fn unknowns(&self) -> [&'m [usize]; 2] {
        self.part.map_or([&[]; 2], |part| [part.unknowns.columns, part.unknowns.rows])
    }

    /// A hash of the problem and of all that was planned from it. Parts fit together only if
    /// theirs agree, which takes the same problem, options and SIMD path. 0 for a whole matrix.
    pub fn fingerprint(&self) -> u64 {
        self.part.map_or(0, |part| part.fingerprint)
    }

    /// What lies between the components of `side` and those of addend `k`, unless they are the same.
    fn link(&self, k: usize, side: Side) -> Option<Link<'m>> {
        let link = match self.roles[k] {
            Role::Far(summand) => self.model.summands[summand].links[side],
            _ => Link::identity(self.model.doubles(side) / self.model.parts),
        };
        Some(link)
            .filter(|link| !link.is_identity() || copies(&self.addends[k], self.model.parts) > 1)
    }

    /// The coefficients that this part needs from others, ordered by part.
    pub fn imports(&self, op: Op) -> &'m [Import] {
        self.part.map_or(&[], |part| part.imports[op.input()])
    }
}

impl<'a> Running<'a> {
    /// A product in `scratch`, which holds [`Matrix::scratch_bytes`].
    pub fn new(
        matrix: &'a Matrix,
        product: &Product,
        scratch: &'a mut Memory,
        executor: &'a dyn Executor,
    ) -> Result<Self> {
        let (product, team) = (matrix.spans(product)?.0, Team::new(executor));
        ensure!(
            product.vectors > 0,
            InvalidArgument,
            "a product in steps needs at least one vector"
        );
        let needed = Arena::measure(|arena| Self::lay_out(matrix, product, team, arena).map(drop))?;
        Self::lay_out(matrix, product, team, &mut Arena::sized(scratch, "the scratch", needed)?)
    }

    pub(super) fn lay_out<'s: 'a>(
        matrix: &'a Matrix,
        product: Product,
        team: Team<'a>,
        arena: &mut Arena<'s>,
    ) -> Result<Self> {
        let rounding = match product.single && matrix.allows_singles() {
            false => Rounding::None,
            true if matrix.part.is_some() => Rounding::Steps,
            true => Rounding::Throughout,
        };
        let (mut addends, mut linked) = (heapless::Vec::new(), 0);
        for (k, addend) in matrix.addends.iter().enumerate() {
            let vectors = product.vectors.saturating_mul(copies(addend, matrix.model.parts));
            addends.extend([Multiplication::new(
                addend,
                product.op != Op::Plain,
                vectors,
                rounding,
                team,
                arena,
            )?]);
            for side in Side::BOTH.into_iter().filter(|&side| matrix.link(k, side).is_some()) {
                linked = (addend.order(side).len() * addend.components(side))
                    .saturating_mul(vectors)
                    .max(linked);
            }
        }
        Ok(Self {
            matrix,
            product,
            team,
            addends,
            done: arena.unfilled(1)?,
            linked: arena.unfilled(linked)?,
        })
    }

    /// Tells this product's `step` from that of another product, and from whatever new scratch holds.
    fn stamp(&self, step: Step) -> u64 {
        let words = [
            self.matrix.addends.as_ptr().addr(),
            self.product.vectors,
            self.product.op as usize,
            self.product.single.into(),
            step as usize,
        ];
        hash(words.into_iter().map(|word| word as u64))
    }

    /// Fails unless one of the `steps` was the last.
    fn follow(&self, steps: &[Step], complaint: &str) -> Result<()> {
        ensure!(
            steps.iter().any(|&step| self.done[0] == self.stamp(step)),
            InvalidArgument,
            "{complaint}, with the same scratch"
        );
        Ok(())
    }

    /// Where the unknowns of an addend begin in a vector of `side`, and how many doubles they are.
    fn window(&self, k: usize, side: Side) -> (usize, usize) {
        let len = |addend: &H2Matrix| addend.order(side).len() * self.matrix.model.doubles(side);
        let before = if self.matrix.part.is_some() { &self.matrix.addends[..k] } else { &[] };
        (before.iter().map(len).sum(), len(&self.matrix.addends[k]))
    }

    fn operands(&self, k: usize) -> Operands {
        let (conjugate, local) = (self.product.op == Op::Adjoint, self.matrix.part.is_some());
        let coefficient = match self.matrix.roles[k] {
            Role::Far(summand) => self.matrix.model.summands[summand].facts.coefficient,
            _ => Complex::ONE,
        };
        Operands {
            alpha: complex(&self.product.alpha)
                * if conjugate { coefficient.conj() } else { coefficient },
            beta: if k == 0 || local { complex(&self.product.beta) } else { Complex::ONE },
            conjugate,
            local,
        }
    }

    /// Calls `visit` for each unknown of addend `k` on `side`, in each vector.
    fn each_unknown(&self, k: usize, side: Side, visit: &(dyn Fn(Place) + Sync)) -> Result<()> {
        let (addend, parts) = (&self.matrix.addends[k], self.matrix.model.parts);
        let (order, own, doubles) =
            (addend.order(side), addend.components(side), self.matrix.model.doubles(side));
        let (copies, start, local) =
            (copies(addend, parts), self.window(k, side).0, self.matrix.part.is_some());
        let (len, tasks) = (order.len() * own, order.len().div_ceil(CHUNK));
        let stride = self.product.strides[usize::from(side != self.product.op.input())];
        self.team.each(tasks * self.product.vectors, &|task| {
            let (v, first) = (task / tasks, task % tasks * CHUNK);
            for n in first..order.len().min(first + CHUNK) {
                visit(Place {
                    unknown: if local { order[n] } else { n },
                    outer: v * stride + start + n * doubles,
                    inner: v * copies * len + n * own,
                    steps: if copies > 1 { [1, len] } else { [parts, 1] },
                });
            }
        })
    }

    /// Sets the vectors of addend `k` from x.
    fn link_in(&mut self, k: usize, link: Link, x: &[f64]) -> Result<()> {
        let (linked, op, parts) =
            (core::mem::take(&mut self.linked), self.product.op, self.matrix.model.parts);
        let slots = Disjoint::new(linked);
        let done = self.each_unknown(k, op.input(), &|place| {
            for p in 0..link.inner {
                let term = |a: usize| {
                    op.of(link.at(place.unknown, a, p))
                        * complex(&x[place.outer + a * parts..][..parts])
                };
                let sum: Complex = (0..link.outer).map(term).sum();
                for (part, value) in [sum.re, sum.im].into_iter().enumerate().take(parts) {
                    // SAFETY: each unknown of each vector is visited once.
                    *unsafe { slots.item(place.at(p, part)) } = value;
                }
            }
        });
        self.linked = linked;
        done
    }

    /// Adds the vectors of addend `k` to y.
    fn link_out(&self, k: usize, link: Link, y: &mut [f64]) -> Result<()> {
        let (Operands { alpha, beta, .. }, op) = (self.operands(k), self.product.op);
        let (linked, slots, parts) = (&*self.linked, Disjoint::new(y), self.matrix.model.parts);
        self.each_unknown(k, op.input().other(), &|place| {
            // SAFETY: each unknown of each vector is visited once.
            let y = unsafe { slots.part(place.outer..place.outer + link.outer * parts) };
            let number = |p: usize| {
                Complex::new(
                    linked[place.at(p, 0)],
                    if parts == 2 { linked[place.at(p, 1)] } else { 0.0 },
                )
            };
            for (a, y) in y.chunks_mut(parts).enumerate() {
                let sum: Complex =
                    (0..link.inner).map(|p| op.of(link.at(place.unknown, a, p)) * number(p)).sum();
                set_complex(
                    y,
                    alpha * sum + if beta == Complex::ZERO { beta } else { beta * complex(y) },
                );
            }
        })
    }

    /// The distance between the [`Self::linked`] vectors of addend `k`.
    fn linked_stride(&self, k: usize, side: Side) -> usize {
        self.matrix.addends[k].order(side).len() * self.matrix.addends[k].components(side)
    }

    fn check(&self, vector: &[f64], k: usize) -> Result<()> {
        let span = self.matrix.spans(&self.product)?.1[k];
        ensure!(
            vector.len() >= span,
            InvalidArgument,
            "{} has {} doubles, but needs {span}",
            ["x", "y"][k],
            vector.len()
        );
        Ok(())
    }

    /// Reads x, and computes this part's share of its coefficients.
    pub fn begin(&mut self, x: &[f64]) -> Result<()> {
        self.check(x, 0)?;
        self.done[0] = self.stamp(Step::None);
        let side = self.product.op.input();
        for k in 0..self.addends.len() {
            let (start, operands, stride) =
                (self.window(k, side).0, self.operands(k), self.linked_stride(k, side));
            match self.matrix.link(k, side) {
                None => self.addends[k].begin(operands, &x[start..], self.product.strides[0])?,
                Some(link) => {
                    self.link_in(k, link, x)?;
                    self.addends[k].begin(operands, self.linked, stride)?
                }
            }
        }
        self.done[0] = self.stamp(Step::Begin);
        Ok(())
    }

    /// The `import.len` × `vectors` coefficients that an import names.
    pub fn coefficients(&mut self, import: &Import) -> Result<&mut [f64]> {
        self.follow(
            &[Step::Begin, Step::Near],
            "coefficients exist only between the first step and the last",
        )?;
        let missing =
            || error!(IndexOutOfRange, "this part has no coefficients at key {}", import.key);
        let (k, key) = (import.key >> TERM_SHIFT, import.key & ((1 << TERM_SHIFT) - 1));
        let addend = self.addends.get_mut(k).ok_or_else(missing)?;
        let len = import.len / copies(&self.matrix.addends[k], self.matrix.model.parts);
        addend.coefficients(&Import { key, len, ..*import }).ok_or_else(missing)
    }

    /// Applies the near field.
    pub fn near(&mut self) -> Result<()> {
        self.follow(&[Step::Begin], "the near field must follow the first step")?;
        self.done[0] = self.stamp(Step::None);
        let model = &self.matrix.model;
        for (k, product) in self.addends.iter_mut().enumerate() {
            let role = self.matrix.roles[k];
            match self.matrix.addends[k].settings.store_near || !role.has_entries() {
                true => product.near(None)?,
                false => model.with_sources(role, |sources| product.near(Some(sources.entries)))?,
            }
        }
        self.done[0] = self.stamp(Step::Near);
        Ok(())
    }

    /// Applies the far field, and writes y. `x` is the same as before.
    pub fn finish(&mut self, x: &[f64], y: &mut [f64]) -> Result<()> {
        self.check(x, 0).and(self.check(y, 1))?;
        self.follow(&[Step::Near], "the last step must follow the near field")?;
        self.done[0] = self.stamp(Step::None);
        let Product { op, vectors, strides, alpha, beta, .. } = self.product;
        let (alpha, beta) = (complex(&alpha), complex(&beta));
        let (output, parts) = (op.input().other(), 1 + usize::from(self.matrix.is_complex()));
        let scale = |numbers: &mut [f64], factor: Complex| {
            for number in numbers.chunks_mut(parts) {
                let old = if factor == Complex::ZERO { factor } else { complex(number) };
                set_complex(number, factor * old);
            }
        };
        let mut end = 0;
        for k in 0..self.addends.len() {
            let ((start, len), operands, stride) =
                (self.window(k, output), self.operands(k), self.linked_stride(k, output));
            end = start + len;
            match self.matrix.link(k, output) {
                None => self.addends[k].finish(operands, &mut y[start..], strides[1])?,
                Some(link) => {
                    let plain = Operands { alpha: Complex::ONE, beta: Complex::ZERO, ..operands };
                    self.addends[k].finish(plain, self.linked, stride)?;
                    self.link_out(k, link, y)?
                }
            }
        }
        for v in 0..vectors {
            let (x, y) = (&x[v * strides[0]..], &mut y[v * strides[1]..]);
            scale(&mut y[end..self.matrix.len(output)], beta);
            let triplets = self.matrix.triplets;
            match self.matrix.ascending && op == Op::Plain {
                true => apply_by_rows(triplets, alpha, parts, x, y, self.team)?,
                false => triplets.iter().for_each(|triplet| triplet.apply(alpha, op, parts, x, y)),
            }
        }
        Ok(())
    }
}
