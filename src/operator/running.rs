//! A product in steps, so that the parts of a matrix can exchange coefficients between them.

use super::{MAX_TERMS, Matrix, Op, Product};
use crate::error::{Result, ensure, error};
use crate::linalg::{Complex, Side, Sides, complex, set_complex};
use crate::matrix::{H2Matrix, Import, Multiplication, Operands};
use crate::memory::{Arena, Memory};
use crate::parallel::{Executor, Team};

pub(super) fn hash(words: impl Iterator<Item = u64>) -> u64 {
    words.fold(1, |hash, word| (hash.rotate_left(23) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15))
}

/// An import's key carries its term in the bits from here up.
pub(super) const TERM_SHIFT: u32 = usize::BITS - 4;

/// What a part knows beyond its terms, by side.
#[derive(Clone, Copy)]
pub(super) struct Part<'a> {
    pub unknowns: Sides<&'a [usize]>,
    pub imports: Sides<&'a [Import]>,
    pub fingerprint: u64,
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
    terms: heapless::Vec<Multiplication<'a>, MAX_TERMS>,
    /// The [`Self::stamp`] of the last step that was completed.
    done: &'a mut [u64],
    /// For vector-valued unknowns: an image's columns, before or after they are turned.
    turned: &'a mut [f64],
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
        let mut terms = heapless::Vec::new();
        for term in matrix.terms {
            terms.extend([Multiplication::new(
                term,
                product.op != Op::Plain,
                product.vectors,
                team,
                arena,
            )?]);
        }
        let turns = terms.len() > 1 && matrix.model.callbacks.kernel.traits().components > 1;
        let turned = arena.unfilled(if turns {
            matrix.len(Side::Columns).saturating_mul(product.vectors)
        } else {
            0
        })?;
        Ok(Self { matrix, product, terms, done: arena.unfilled(1)?, turned })
    }

    /// Tells this product's `step` from that of another product, and from whatever new scratch holds.
    fn stamp(&self, step: Step) -> u64 {
        let words = [
            self.matrix.terms.as_ptr().addr(),
            self.product.vectors,
            self.product.op as usize,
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

    /// Where the unknowns of a term begin in a vector of `side`, and how many doubles they are.
    fn window(&self, term: usize, side: Side) -> (usize, usize) {
        let len = |term: &H2Matrix| term.order(side).len() * self.matrix.doubles();
        let before = if self.matrix.part.is_some() { &self.matrix.terms[..term] } else { &[] };
        (before.iter().map(len).sum(), len(&self.matrix.terms[term]))
    }

    fn operands(&self, term: usize) -> Operands {
        let (conjugate, local) = (self.product.op == Op::Adjoint, self.matrix.part.is_some());
        let image = self.matrix.model.images[term].coefficient;
        let alpha = complex(&self.product.alpha) * if conjugate { image.conj() } else { image };
        Operands {
            alpha,
            beta: if term == 0 || local { complex(&self.product.beta) } else { Complex::ONE },
            conjugate,
            local,
        }
    }

    /// Calls `set(k, value)` for each double of a vector as the mirrors of `term` turn it.
    fn turn(matrix: &Matrix, term: usize, vector: &[f64], mut set: impl FnMut(usize, f64)) {
        let (turn, parts) = (matrix.model.images[term].turn, 1 + usize::from(matrix.is_complex()));
        for (i, unknown) in vector.chunks(matrix.doubles()).enumerate() {
            for c in 0..unknown.len() {
                let terms = unknown.iter().skip(c % parts).step_by(parts).zip(turn[c / parts].0);
                set(i * unknown.len() + c, terms.map(|(x, factor)| x * factor).sum());
            }
        }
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
        let Product { op, vectors, strides: [stride, _], .. } = self.product;
        for term in 0..self.terms.len() {
            let ((start, len), operands) = (self.window(term, op.input()), self.operands(term));
            if term == 0 || op != Op::Plain || self.turned.is_empty() {
                self.terms[term].begin(operands, &x[start..], stride)?;
                continue;
            }
            for v in 0..vectors {
                Self::turn(self.matrix, term, &x[v * stride + start..][..len], |k, value| {
                    self.turned[v * len + k] = value
                });
            }
            self.terms[term].begin(operands, self.turned, len)?;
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
        let term = self.terms.get_mut(import.key >> TERM_SHIFT).ok_or_else(missing)?;
        term.coefficients(&Import { key: import.key & ((1 << TERM_SHIFT) - 1), ..*import })
            .ok_or_else(missing)
    }

    /// Applies the near field.
    pub fn near(&mut self) -> Result<()> {
        self.follow(&[Step::Begin], "the near field must follow the first step")?;
        self.done[0] = self.stamp(Step::None);
        let model = &self.matrix.model;
        for (term, product) in self.terms.iter_mut().enumerate() {
            match self.matrix.terms[term].settings.store_near {
                true => product.near(None)?,
                false => model.with_sources(term, |sources| product.near(Some(sources.entries)))?,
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
        let Product { op, vectors, strides, alpha, beta } = self.product;
        let (alpha, beta) = (complex(&alpha), complex(&beta));
        let (output, parts) = (op.input().other(), 1 + usize::from(self.matrix.is_complex()));
        let scale = |numbers: &mut [f64], factor: Complex| {
            for number in numbers.chunks_mut(parts) {
                let old = if factor == Complex::ZERO { factor } else { complex(number) };
                set_complex(number, factor * old);
            }
        };
        let mut end = 0;
        for term in 0..self.terms.len() {
            let ((start, len), operands) = (self.window(term, output), self.operands(term));
            end = start + len;
            if term == 0 || op == Op::Plain || self.turned.is_empty() {
                self.terms[term].finish(operands, &mut y[start..], strides[1])?;
                continue;
            }
            self.terms[term].finish(
                Operands { beta: Complex::ZERO, ..operands },
                self.turned,
                len,
            )?;
            for v in 0..vectors {
                let y = &mut y[v * strides[1] + start..][..len];
                scale(y, operands.beta);
                Self::turn(self.matrix, term, &self.turned[v * len..][..len], |k, value| {
                    y[k] += value
                });
            }
        }
        for v in 0..vectors {
            let (x, y) = (&x[v * strides[0]..], &mut y[v * strides[1]..]);
            scale(&mut y[end..self.matrix.len(output)], beta);
            self.matrix.triplets.iter().for_each(|triplet| triplet.apply(alpha, op, parts, x, y));
        }
        Ok(())
    }
}
