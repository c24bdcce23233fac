//! The steps of a product between unknowns and coefficients: x̂_s = W_sᵀ x and y += V_t ŷ_t.

use super::slab::{Port, Route, Slab, add_rows, sorted};
use super::steps::Multiplication;
use crate::basis::{Basis, LeafNodes};
use crate::error::Result;
use crate::linalg::{Complex, Dense, Side};
use crate::matrix::layout::{H2Matrix, Leaf};
use crate::memory::{Arena, bytes_of};
use crate::parallel::Disjoint;
use crate::simd::{LANES, Lanes};
use crate::tree::Frame;

/// Leaves of nodes that share one pass over their level's polynomials, for one array.
const BATCH: usize = LANES;

impl H2Matrix<'_> {
    /// The memory that leaves of nodes take, for so many `arrays` of coefficients.
    pub(super) fn expansion_bytes(&self, arrays: usize) -> usize {
        let rows = arrays.max(BATCH);
        let bytes = |basis: &Basis| {
            Dense::bytes(rows, basis.terms())
                .saturating_add(bytes_of::<usize>(rows))
                .saturating_add(basis.contraction_bytes())
                .saturating_add(basis.expansion_bytes())
        };
        self.sides.iter().flat_map(|side| side.leaves.bases).map(bytes).max().unwrap_or(0)
    }

    fn leaf_slab(&self, leaf: &Leaf) -> Slab<'_> {
        self.slab_of(&leaf.stored, leaf.extent())
    }

    /// One `plane` of the nodes of a `leaf` of `side`.
    fn leaf_nodes(&self, side: Side, leaf: &Leaf, plane: usize) -> LeafNodes<'_> {
        let (lines, len) =
            (&self.pool[leaf.stored.lines()], Basis::packed_len(leaf.count as usize) / LANES);
        match self.sides[side].sites {
            [] => LeafNodes::Packed(&lines[plane * len..][..len]),
            _ => LeafNodes::Sites(
                Frame::of_line(&lines[0]),
                self.sites(side).map(|sites| &sites[leaf.start..]),
            ),
        }
    }
}

/// Cuts leaves of nodes, with so many `arrays` of coefficients each, into batches of one level.
fn batches(leaves: &[Leaf], arrays: usize) -> impl Iterator<Item = &[Leaf]> {
    let levels = leaves.chunk_by(|a, b| a.level == b.level);
    levels.flat_map(move |level| level.chunks((BATCH / arrays).max(1)))
}

/// Where each array of coefficients of a `batch` starts, counted from the first.
fn starts<'w>(batch: &[Leaf], arrays: usize, arena: &mut Arena<'w>) -> Result<&'w [usize]> {
    Ok(arena.build(batch.len() * arrays, |k| {
        let leaf = &batch[k / arrays];
        (leaf.line - batch[0].line) * LANES * arrays + k % arrays * leaf.width as usize
    })?)
}

/// A `number` in each of the first `count` lanes.
#[inline(always)]
fn across(count: usize, number: impl Fn(usize) -> f64) -> Lanes {
    Lanes(core::array::from_fn(|lane| if lane < count { number(lane) } else { 0.0 }))
}

impl Multiplication<'_> {
    pub(super) fn leaves_up(&mut self) -> Result<()> {
        let (matrix, side, vectors) = (self.matrix, self.input, self.vectors);
        let (leaves, isa) = (matrix.sides[side].leaves, matrix.settings.isa);
        let (x, x_hat) = (&*self.x, Disjoint::new(self.x_hat));
        let (components, channels) = (matrix.components(side), matrix.channels(side));
        let (terms, arrays) =
            (sorted(matrix.leaf_patterns[side].terms()), channels * vectors.all());
        let stride = matrix.stride(side) * vectors.width;
        let coefficients = |first: &Leaf, last: &Leaf| {
            let end = last.line * LANES + last.width as usize;
            // SAFETY: no two tasks share a cluster, and the leaves' lines ascend.
            unsafe { x_hat.part(first.line * LANES * arrays..end * arrays) }
        };
        self.team.run_at_home(leaves.task_count(), self.work, &|task, arena| {
            let (waves, own) = leaves.of_task(task, matrix.waves.len());
            for leaf in waves {
                let (width, x) = (leaf.width as usize, &x[leaf.start * vectors.width..]);
                let number = |v: usize, i: usize| {
                    let at = vectors
                        .start(vectors.of_copy(v, matrix.copies()), matrix.stride(side))
                        + i * vectors.width;
                    Complex::new(x[at], -x[at + stride])
                };
                let out = vectors.signature(coefficients(leaf, leaf), width, true);
                matrix.strip(side, leaf, vectors).up(
                    number,
                    |v| vectors.start(v, width),
                    out,
                    arena,
                )?;
            }
            if leaves.bases.is_empty() {
                return own.iter().try_for_each(|leaf| {
                    let from = Port { data: &x[leaf.start * vectors.width..], components, stride };
                    let (data, stride) =
                        (coefficients(leaf, leaf), leaf.width as usize * vectors.width);
                    let route = Route { from, to: Port { data, components: channels, stride } };
                    matrix.leaf_slab(leaf).apply(&terms, vectors, None, Some(route), arena)
                });
            }
            batches(own, arrays).try_for_each(|batch| {
                let (basis, arena) = (&leaves.bases[batch[0].level as usize], &mut arena.scope());
                let mut expansion =
                    basis.expansion(isa, leaves.derivatives, vectors.single, arena)?;
                let mut moments = Dense::zeros(arena, batch.len() * arrays, basis.terms())?;
                for (k, leaf) in batch.iter().enumerate() {
                    for (v, term) in
                        (0..vectors.count).flat_map(|v| terms.iter().map(move |t| (v, t)))
                    {
                        let x = &x[(v * components + term.row) * stride + leaf.start..];
                        expansion.add_moments(
                            matrix.leaf_nodes(side, leaf, term.plane),
                            term.sign,
                            x,
                            leaf.count as usize,
                            moments.row_mut(k * arrays + v * channels + term.column),
                        );
                    }
                }
                let out = coefficients(&batch[0], &batch[batch.len() - 1]);
                for (group, starts) in starts(batch, arrays, arena)?.chunks(LANES).enumerate() {
                    let rows = &moments.data[group * LANES * moments.len..];
                    let terms =
                        |term: usize| across(starts.len(), |lane| rows[lane * moments.len + term]);
                    basis.contract(isa, terms, arena, |i, c| {
                        starts.iter().zip(c.0).for_each(|(start, c)| out[start + i] += c)
                    })?;
                }
                Ok(())
            })
        })
    }

    pub(super) fn leaves_down(&mut self) -> Result<()> {
        let (matrix, side, vectors) = (self.matrix, self.output, self.vectors);
        let (leaves, isa) = (matrix.sides[side].leaves, matrix.settings.isa);
        let (y, y_hat) = (Disjoint::new(self.y), &*self.y_hat);
        let (components, channels) = (matrix.components(side), matrix.channels(side));
        let (terms, arrays) =
            (sorted(matrix.leaf_patterns[side].terms()), channels * vectors.all());
        let coefficients = |leaf: &Leaf| &y_hat[leaf.line * LANES * arrays..];
        let add = |leaf: &Leaf,
                   arena: &mut Arena,
                   fill: &mut dyn FnMut(&mut Dense, &mut Arena) -> Result<()>| {
            let (mut arena, count) = (arena.scope(), leaf.count as usize);
            let mut sums =
                Dense::zeros(&mut arena, vectors.count * components, count * vectors.width)?;
            fill(&mut sums, &mut arena)?;
            // SAFETY: leaves do not overlap.
            unsafe {
                add_rows(
                    isa,
                    &sums,
                    &y,
                    matrix.stride(side),
                    leaf.start..leaf.start + count,
                    vectors,
                )
            };
            Ok(())
        };
        self.team.run_at_home(leaves.task_count(), self.work, &|task, arena| {
            let (waves, own) = leaves.of_task(task, matrix.waves.len());
            for leaf in waves {
                add(leaf, arena, &mut |sums, arena| {
                    let (width, len) = (leaf.width as usize, sums.len);
                    let add = |v: usize, i: usize, value: Complex| {
                        let at = vectors
                            .start(vectors.of_copy(v, matrix.copies()), len / vectors.width)
                            + i * vectors.width;
                        sums.data[at] += value.re;
                        sums.data[at + len] += value.im;
                    };
                    let given = vectors.signature(coefficients(leaf), width, false);
                    matrix.strip(side, leaf, vectors).down(
                        given,
                        |v| vectors.start(v, width),
                        add,
                        arena,
                    )
                })?;
            }
            if leaves.bases.is_empty() {
                return own.iter().try_for_each(|leaf| {
                    add(leaf, arena, &mut |sums, arena| {
                        let stride = leaf.width as usize * vectors.width;
                        let from = Port { data: coefficients(leaf), components: channels, stride };
                        let to = Port { data: &mut *sums.data, components, stride: sums.len };
                        matrix.leaf_slab(leaf).apply(
                            &terms,
                            vectors,
                            Some(Route { from, to }),
                            None,
                            arena,
                        )
                    })
                });
            }
            batches(own, arrays).try_for_each(|batch| {
                let (basis, arena) = (&leaves.bases[batch[0].level as usize], &mut arena.scope());
                let mut expansion =
                    basis.expansion(isa, leaves.derivatives, vectors.single, arena)?;
                let series = Dense::zeros(arena, batch.len() * arrays, basis.terms())?;
                let from = coefficients(&batch[0]);
                for (group, starts) in starts(batch, arrays, arena)?.chunks(LANES).enumerate() {
                    let rows = &mut series.data[group * LANES * series.len..];
                    let given = |i: usize| across(starts.len(), |lane| from[starts[lane] + i]);
                    basis.spread(isa, given, arena, |term, p| {
                        (0..starts.len())
                            .for_each(|lane| rows[lane * series.len + term] = p.0[lane])
                    })?;
                }
                batch.iter().enumerate().try_for_each(|(k, leaf)| {
                    add(leaf, arena, &mut |sums, _| {
                        for (v, term) in
                            (0..vectors.count).flat_map(|v| terms.iter().map(move |t| (v, t)))
                        {
                            expansion.add_values(
                                matrix.leaf_nodes(side, leaf, term.plane),
                                term.sign,
                                series.row(k * arrays + v * channels + term.column),
                                leaf.count as usize,
                                sums.row_mut(v * components + term.row),
                            );
                        }
                        Ok(())
                    })
                })
            })
        })
    }
}
