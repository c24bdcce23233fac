//! The entries of a sum: each summand's own, under its factors and its coefficient.

use super::summand::Summand;
use crate::error::Result;
use crate::kernel::Pattern;
use crate::linalg::{Dense, Side, Sides, axpy};
use crate::matrix::{Entries, PANEL, Tile};
use crate::memory::Arena;
use crate::simd::{Lanes, padded};

/// Those of some summands. A tile asks for a part of them.
pub(super) struct Sum<'a> {
    summands: &'a [Summand<'a, 'a>],
    /// A bit for each that it has.
    members: u16,
    pattern: Pattern,
}

/// The items whose bits are set.
pub(super) fn chosen<T>(items: &[T], bits: u16) -> impl Iterator<Item = &T> + Clone {
    items.iter().enumerate().filter(move |(k, _)| bits >> k & 1 == 1).map(|(_, item)| item)
}

/// `y += factor a b`, number by number, as far as all three go.
fn add_products(factor: f64, a: &[f64], b: &[f64], y: &mut [f64]) {
    y.iter_mut().zip(a).zip(b).for_each(|((y, a), b)| *y += factor * a * b);
}

impl Summand<'_, '_> {
    /// The memory that [`Self::add_entries`] takes.
    fn adding_bytes(&self, entries: &dyn Entries) -> usize {
        let links = self.links.iter().map(|link| link.outer * link.inner).max().unwrap_or(0);
        Dense::bytes(entries.pattern().planes() * PANEL[0], PANEL[1])
            + entries.work_bytes().max(Dense::bytes(2 * links + 2, PANEL[1]))
    }

    /// Adds its `entries`, under its factors and its coefficient, to a tile of this `pattern`.
    pub fn add_entries(
        &self,
        entries: &dyn Entries,
        pattern: Pattern,
        tile: Tile,
        arena: &mut Arena,
    ) -> Result<()> {
        let (own, arena) = (entries.pattern(), &mut arena.scope());
        let down = Side::Rows.flipped(tile.transposed);
        let (rows, columns) = (tile.indices[down], tile.indices[down.other()]);
        let values = arena.unfilled(tile.values.len() / pattern.planes() * own.planes())?;
        entries.fill(Tile { values, ..tile }, &mut arena.scope())?;
        let (left, right, len) =
            (&self.links[down], &self.links[down.other()], padded(columns.len()));
        let mut factors = Dense::zeros(arena, 2 * right.outer * right.inner, len)?;
        let mut used = 0u64;
        for (place, (c, &j)) in
            (0..factors.count / 2).flat_map(|p| columns.iter().enumerate().map(move |c| (p, c)))
        {
            let factor = right.at(j, place / right.inner, place % right.inner);
            (factors.row_mut(2 * place)[c], factors.row_mut(2 * place + 1)[c]) =
                (factor.re, factor.im);
            used |= u64::from(factor.norm_sqr() > 0.0) << place;
        }
        let (values, out) = (Lanes::flat::<f64>(values), Lanes::flat_mut::<f64>(tile.values));
        // The imaginary parts of a real pattern are empty.
        let line = |pattern: Pattern, at: Sides<usize>, r: usize, part: usize| {
            let start = ((pattern.plane(at) + part) * rows.len() + r) * len;
            if part < pattern.parts() { start..start + len } else { 0..0 }
        };
        let (re, im) = Dense::unfilled(arena, pattern.parts(), len)?.data.split_at_mut(len);
        for (r, &i) in rows.iter().enumerate() {
            for (a, q) in (0..left.outer).flat_map(|a| (0..right.inner).map(move |q| (a, q))) {
                re.fill(0.0);
                im.fill(0.0);
                for p in 0..left.inner {
                    let factor = self.facts.coefficient * left.at(i, a, p);
                    if factor.norm_sqr() == 0.0 {
                        continue;
                    }
                    let [real, imaginary] = [0, 1]
                        .map(|part| &values[line(own, Sides::seen_from(down, p, q), r, part)]);
                    axpy(factor.re, real, re);
                    axpy(-factor.im, imaginary, re);
                    axpy(factor.im, real, im);
                    axpy(factor.re, imaginary, im);
                }
                for b in 0..right.outer {
                    let (at, place) = (Sides::seen_from(down, a, b), b * right.inner + q);
                    if used >> place & 1 == 0 || pattern.repeats(at) {
                        continue;
                    }
                    let (real, imaginary) = (
                        factors.row(2 * place),
                        if right.complex { factors.row(2 * place + 1) } else { &[] },
                    );
                    add_products(1.0, re, real, &mut out[line(pattern, at, r, 0)]);
                    add_products(-1.0, im, imaginary, &mut out[line(pattern, at, r, 0)]);
                    add_products(1.0, im, real, &mut out[line(pattern, at, r, 1)]);
                    add_products(1.0, re, imaginary, &mut out[line(pattern, at, r, 1)]);
                }
            }
        }
        Ok(())
    }
}

impl<'a> Sum<'a> {
    /// Entries keep the summands' own pattern, if they agree on it and only numbers multiply them.
    pub fn new(summands: &'a [Summand<'a, 'a>], members: u16) -> Self {
        let (size, mut common, mut complex) =
            (summands[0].links.map(|link| link.outer), None, false);
        let dense = Pattern::dense(size.rows, size.columns);
        for summand in chosen(summands, members) {
            let own = summand.with_sources(|sources| sources.entries.pattern());
            let kept = summand.links.iter().all(|link| link.is_scalar())
                && common.is_none_or(|other| other == own.real());
            common = Some(if kept { own.real() } else { dense });
            complex |= own.is_complex()
                || summand.facts.coefficient.im != 0.0
                || summand.links.iter().any(|link| link.complex);
        }
        let pattern = common.unwrap_or(dense);
        Self { summands, members, pattern: if complex { pattern.complex() } else { pattern } }
    }
}

impl Entries for Sum<'_> {
    fn pattern(&self) -> Pattern {
        self.pattern
    }

    fn work_bytes(&self) -> usize {
        let bytes = |summand: &Summand| {
            summand.with_sources(|sources| summand.adding_bytes(sources.entries))
        };
        chosen(self.summands, self.members).map(bytes).max().unwrap_or(0)
    }

    fn thread_safe(&self) -> bool {
        let safe =
            |summand: &Summand| summand.with_sources(|sources| sources.entries.thread_safe());
        chosen(self.summands, self.members).all(safe)
    }

    fn fill(&self, tile: Tile, arena: &mut Arena) -> Result<()> {
        chosen(self.summands, tile.terms & self.members).enumerate().try_for_each(|(k, summand)| {
            summand.with_sources(|sources| {
                if k == 0 && summand.is_bare() && sources.entries.pattern() == self.pattern {
                    return sources
                        .entries
                        .fill(Tile { values: tile.values, ..tile }, &mut arena.scope());
                }
                if k == 0 {
                    tile.values.fill(Lanes::ZERO);
                }
                summand.add_entries(
                    sources.entries,
                    self.pattern,
                    Tile { values: tile.values, ..tile },
                    arena,
                )
            })
        })
    }
}
