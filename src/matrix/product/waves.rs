//! The steps of a product on the levels of waves: their strips, and their couplings.
//!
//! Couplings act on the fine grid, a slab of rings at a time: all sources of a level are expanded to
//! the slab, each direction is coupled by itself, and the targets are compressed again.

use super::steps::Multiplication;
use super::vectors::Vectors;
use crate::basis::{Seat, Signature, Strip};
use crate::error::Result;
use crate::linalg::{Complex, Real, Side};
use crate::matrix::layout::{Group, H2Matrix, Leaf, Schedule, Translation};
use crate::matrix::pool::Numbers;
use crate::parallel::Disjoint;
use crate::simd::{LANES, Lanes, padded, vectorised};
use crate::tuned::cost::{MOST_SLABS, SLAB_BYTES};

/// Clusters per task of expanding or compressing, at the most.
const BATCH: usize = 8;

impl Vectors {
    /// Where vector `v` begins, among complex arrays of `len` numbers.
    pub fn start(self, v: usize, len: usize) -> usize {
        v / self.width * 2 * len * self.width + v % self.width
    }

    /// The vector that number `v` of the far field's belongs to, if each has so many `copies`.
    pub fn of_copy(self, v: usize, copies: usize) -> usize {
        v / self.width / copies * self.width + v % self.width
    }

    /// The coefficients that begin with `data`, in a basis of this `width`.
    pub fn signature<D>(self, data: D, width: usize, conjugate: bool) -> Signature<D> {
        Signature { data, step: self.width, parts: width * self.width, conjugate }
    }
}

impl H2Matrix<'_> {
    /// The numbers of a translation's sources and targets.
    pub fn wave_clusters(&self, translation: &Translation) -> [usize; 2] {
        let each = self.waves[translation.level].bands.rank().div_ceil(LANES);
        [translation.sources, translation.targets].map(|[start, end]| (end - start) / each)
    }

    /// The rings of a slab, and the lines that one ring of one cluster takes.
    fn slab(&self, translation: &Translation) -> (usize, usize) {
        let (bands, [sources, targets]) =
            (self.waves[translation.level].bands, self.wave_clusters(translation));
        let bytes = (sources + targets).saturating_mul(8 * bands.translator_len());
        let rings = bands.fine().rings;
        (
            rings.div_ceil(bytes.div_ceil(SLAB_BYTES).clamp(1, MOST_SLABS)),
            bands.translator_len() / LANES / rings,
        )
    }

    /// The lines that the slabs take, for a product into this side.
    pub(super) fn slab_lines(&self, output: Side) -> usize {
        let lines = |translation: &Translation| {
            let ((rings, lines), [sources, targets]) =
                (self.slab(translation), self.wave_clusters(translation));
            (sources + targets).saturating_mul(rings * lines)
        };
        self.sides[output].schedule.translations.iter().map(lines).max().unwrap_or(0)
    }

    /// The memory that a worker takes on the levels of waves.
    pub(super) fn wave_bytes(&self, vectors: usize) -> usize {
        let used = self.waves.iter().map(|waves| waves.bands).filter(|bands| bands.tolerance > 0.0);
        used.map(|bands| bands.sheet_bytes().max(bands.strip_bytes(vectors))).max().unwrap_or(0)
    }

    pub(super) fn strip(&self, side: Side, leaf: &Leaf, vectors: Vectors) -> Strip<'_> {
        let (format, numbers) = (self.records(side), Lanes::flat(&self.pool[leaf.stored.lines()]));
        Strip {
            isa: self.settings.isa,
            waves: &self.waves[leaf.level as usize],
            format,
            records: &numbers[..leaf.nodes * format.len()],
            vectors: vectors.all() * self.copies(),
            run: vectors.width,
        }
    }
}

impl Multiplication<'_> {
    /// ŷ_t += S_(t,s) x̂_s on one level, for vector `v`.
    pub(super) fn translate(&mut self, translation: &Translation, v: usize) -> Result<()> {
        let (matrix, vectors, isa) = (self.matrix, self.far_vectors(), self.matrix.settings.isa);
        let (waves, schedule) =
            (&matrix.waves[translation.level], &matrix.sides[self.output].schedule);
        let tasks = &schedule.tasks[translation.tasks[0]..translation.tasks[1]];
        let Some(first) = tasks.iter().find(|task| task.groups[0] < task.groups[1]) else {
            return Ok(());
        };
        let run =
            match matrix.tables[schedule.groups[first.groups[0]].table].stored.numbers(matrix.pool)
            {
                Numbers::Double(_) => couple::<f64>,
                _ => couple::<f32>,
            };
        let ((step, lines), [sources, targets]) =
            (matrix.slab(translation), matrix.wave_clusters(translation));
        let (fine, width) = (waves.bands.fine(), padded(waves.bands.rank()));
        let (unit, start) = (2 * width * vectors.all(), vectors.start(v, width));
        let [from, to] = [translation.sources[0], translation.targets[0]]
            .map(|line| line * 2 * LANES * vectors.all());
        let batch = (sources.min(targets) / 32).clamp(1, BATCH);
        let clusters = |task: usize, count: usize| task * batch..count.min((task + 1) * batch);
        for rings in (0..fine.rings).step_by(step).map(|first| first..fine.rings.min(first + step))
        {
            let (x, y) = self.slabs.split_at_mut(sources * rings.len() * lines);
            let (x_hat, slots) = (&self.x_hat[from + start..], Disjoint::new(x));
            self.team.run(0..sources.div_ceil(batch), self.work, &|task, arena| {
                clusters(task, sources).try_for_each(|cluster| {
                    let signature = vectors.signature(&x_hat[cluster * unit..], width, true);
                    // SAFETY: each cluster belongs to one task.
                    unsafe {
                        waves.expand(
                            isa,
                            &signature,
                            &rings,
                            Seat { cluster, clusters: sources },
                            &slots,
                            &mut arena.scope(),
                        )
                    }
                })
            })?;
            let (slots, images) = (Disjoint::new(y), waves.bands.images());
            self.team.each(rings.len() * fine.per_ring() * tasks.len(), &|job| {
                let (chunk, task) = (job / tasks.len(), &tasks[job % tasks.len()]);
                let [first, end] =
                    task.span.lines.map(|line| (line - translation.targets[0]) * LANES / width);
                for image in (0..images).step_by(2) {
                    let pair = (chunk * images + image) / 2;
                    let at = Seat { cluster: first, clusters: targets }.at(pair);
                    // SAFETY: tasks have their own clusters, and jobs of one task their own chunks.
                    let y = unsafe { slots.part(at..at + 4 * (end - first)) };
                    let x = &x[Seat { cluster: 0, clusters: sources }.at(pair)..][..4 * sources];
                    // The source's wave is the opposite of the target's.
                    let image =
                        (rings.start * fine.per_ring() + chunk) * images + images - 1 - image;
                    let groups = &schedule.groups[task.groups[0]..task.groups[1]];
                    run(
                        isa,
                        Coupled { matrix, schedule, groups, image, first },
                        x.as_chunks().0,
                        y.as_chunks_mut().0,
                    );
                }
            })?;
            let y_hat = Disjoint::new(&mut self.y_hat[to..]);
            self.team.run(0..targets.div_ceil(batch), self.work, &|task, arena| {
                clusters(task, targets).try_for_each(|cluster| {
                    // SAFETY: each cluster belongs to one task.
                    let own = unsafe { y_hat.part(cluster * unit + start..(cluster + 1) * unit) };
                    let seat = Seat { cluster, clusters: targets };
                    waves.compress(
                        isa,
                        y,
                        seat,
                        &rings,
                        &mut vectors.signature(own, width, false),
                        &mut arena.scope(),
                    )
                })
            })?;
        }
        Ok(())
    }
}

/// The blocks of one task, for a pair of images of one chunk.
struct Coupled<'a> {
    matrix: &'a H2Matrix<'a>,
    schedule: &'a Schedule<'a>,
    groups: &'a [Group],
    /// The place of the first in a coupling that is not reflected.
    image: usize,
    /// The task's first target.
    first: usize,
}

vectorised! {
    /// Sets y.
    fn couple[T: Real][T](blocks: Coupled, x: &[[Lanes; 4]], y: &mut [[Lanes; 4]]) {
        y.fill([V::zero().lanes(); 4]);
        for group in blocks.groups {
            let stored = &blocks.matrix.tables[group.table].stored;
            let numbers = Lanes::flat::<T>(&blocks.matrix.pool[stored.lines()]);
            let mut factors = [Complex::new(V::zero(), V::zero()); 2];
            for (k, factor) in factors.iter_mut().enumerate() {
                let parts = &numbers[2 * LANES * (blocks.image ^ k ^ usize::from(group.flips))..][..2 * LANES];
                // SAFETY: the slice holds twice eight numbers.
                let (re, im) = unsafe { (V::read_any(parts.as_ptr()), V::read_any(parts[LANES..].as_ptr())) };
                *factor = Complex::new(re.times(stored.scale), im.times(stored.scale));
            }
            for pair in &blocks.schedule.pairs[group.pairs[0]..group.pairs[1]] {
                let (x, y) = (&x[pair.source as usize], &mut y[pair.target as usize - blocks.first]);
                for (k, t) in factors.iter().enumerate() {
                    let (re, im) = (V::load(&x[2 * k]), V::load(&x[2 * k + 1]));
                    y[2 * k] = t.im.neg_mul_add(im, t.re.mul_add(re, V::load(&y[2 * k]))).lanes();
                    y[2 * k + 1] = t.im.mul_add(re, t.re.mul_add(im, V::load(&y[2 * k + 1]))).lanes();
                }
            }
        }
    }
}
