//! What a product does with one cluster's coefficients: transfers, and the way to the fine grid
//! and back.
//!
//! A *sheet* holds complex numbers on some rings, by class, ring, part and padded meridian. Each
//! class is multiplied by i for each of its sines, so that a Walsh–Hadamard transform turns classes
//! into images, and back.

use super::directions::Counts;
use super::resample::Resampling;
use super::{Bands, Waves, reflected};
use crate::error::Result;
use crate::linalg::{Complex, Dense, Point};
use crate::memory::Arena;
use crate::parallel::Disjoint;
use crate::simd::math::{exp, sin_cos, times};
use crate::simd::{Isa, LANES, Lanes, Triple, Vector, padded, vectorised};
use core::ops::Range;

/// A cluster's coefficients for one vector.
pub(crate) struct Signature<D> {
    pub data: D,
    /// The doubles from one coefficient to the next, and from its real to its imaginary part.
    pub step: usize,
    pub parts: usize,
    /// Whether it holds conjugates, as the engine does on the way up.
    pub conjugate: bool,
}

impl<D> Signature<D> {
    /// For each part of a sheet's class: where it begins here, and its sign.
    fn sources(&self, class: usize, counts: Counts) -> [(usize, f64); 2] {
        let (first, sines) = (class * counts.len() * self.step, class.count_ones());
        let (re, im) =
            ((first, 1.0), (first + self.parts, if self.conjugate { -1.0 } else { 1.0 }));
        let parts = if sines % 2 == 0 { [re, im] } else { [(im.0, -im.1), re] };
        parts.map(|(first, sign)| (first, if sines < 2 { sign } else { -sign }))
    }
}

impl Signature<&[f64]> {
    /// Sets one class of a sheet.
    fn read(&self, class: usize, counts: Counts, sheet: &mut [f64]) {
        let (sources, n) = (self.sources(class, counts), counts.meridians);
        for (k, row) in sheet.chunks_exact_mut(padded(n)).enumerate() {
            let (first, sign) = sources[k % 2];
            let from = &self.data[first + k / 2 * n * self.step..];
            row[padded(n) - LANES..].fill(0.0);
            match self.step {
                1 => row[..n].iter_mut().zip(from).for_each(|(to, x)| *to = sign * x),
                step => (0..n).for_each(|j| row[j] = sign * from[j * step]),
            }
        }
    }
}

impl Signature<&mut [f64]> {
    /// Adds one class of a sheet.
    fn add(&mut self, class: usize, counts: Counts, sheet: &[f64]) {
        let (sources, n) = (self.sources(class, counts), counts.meridians);
        for (k, row) in sheet.chunks_exact(padded(n)).enumerate() {
            let (first, sign) = sources[k % 2];
            let to = &mut self.data[first + k / 2 * n * self.step..];
            match self.step {
                1 => row[..n].iter().zip(to).for_each(|(x, to)| *to += sign * x),
                step => (0..n).for_each(|j| to[j * step] += sign * row[j]),
            }
        }
    }
}

fn sheet<'w>(
    classes: usize,
    rings: usize,
    counts: Counts,
    arena: &mut Arena<'w>,
) -> Result<&'w mut [f64]> {
    Ok(Dense::unfilled(arena, classes * rings * 2, counts.meridians)?.data)
}

impl Resampling<'_> {
    /// The sheet of some `rings` of the new grid.
    fn raise<'w>(
        &self,
        isa: Isa,
        classes: usize,
        signature: &Signature<&[f64]>,
        rings: &Range<usize>,
        arena: &mut Arena<'w>,
    ) -> Result<&'w mut [f64]> {
        let (out, all) = (sheet(classes, rings.len(), self.to, arena)?, 0..self.from.rings);
        let (given, half) =
            (sheet(1, all.len(), self.from, arena)?, sheet(1, rings.len(), self.from, arena)?);
        for (class, out) in out.chunks_mut(out.len() / classes).enumerate() {
            let kinds = Self::kinds(class);
            signature.read(class, self.from, given);
            half.fill(0.0);
            self.rings.up.across(isa, kinds[0], given, &all, half, rings);
            out.fill(0.0);
            self.meridians.up.along(isa, kinds[1], half, out);
        }
        Ok(out)
    }

    /// The transpose of [`Self::raise`].
    fn lower(
        &self,
        isa: Isa,
        given: &[f64],
        rings: &Range<usize>,
        signature: &mut Signature<&mut [f64]>,
        arena: &mut Arena,
    ) -> Result<()> {
        let all = 0..self.from.rings;
        let (out, half) =
            (sheet(1, all.len(), self.from, arena)?, sheet(1, rings.len(), self.from, arena)?);
        for (class, given) in given.chunks(rings.len() * 2 * padded(self.to.meridians)).enumerate()
        {
            let kinds = Self::kinds(class);
            half.fill(0.0);
            self.meridians.down.along(isa, kinds[1], given, half);
            out.fill(0.0);
            self.rings.down.across(isa, kinds[0], half, rings, out, &all);
            signature.add(class, self.from, out);
        }
        Ok(())
    }
}

/// A cluster's place among all that are on the fine grid at once. Those are ordered by chunk, pair
/// of images, cluster, image and part, so that a coupling finds its partners close together.
#[derive(Clone, Copy)]
pub(crate) struct Seat {
    pub cluster: usize,
    pub clusters: usize,
}

impl Seat {
    /// Where the four vectors of a chunk's pair of images begin.
    #[inline(always)]
    pub fn at(self, pair: usize) -> usize {
        4 * (pair * self.clusters + self.cluster)
    }
}

impl Bands {
    /// The memory that a transfer to this level takes, or the way to its fine grid.
    pub fn sheet_bytes(&self) -> usize {
        let n = self.coarse().meridians.max(self.fine().meridians);
        Dense::bytes((self.images() + 2) * 2 * self.coarse().rings.max(self.fine().rings), n)
    }
}

impl Waves<'_> {
    /// Adds the coefficients of the child in this `octant` to its parent's.
    pub fn transfer_up(
        &self,
        isa: Isa,
        octant: u8,
        child: &Signature<&[f64]>,
        parent: &mut Signature<&mut [f64]>,
        arena: &mut Arena,
    ) -> Result<()> {
        let (images, counts) = (self.bands.images(), self.bands.coarse());
        let sheet = self.from_child.raise(isa, images, child, &(0..counts.rings), arena)?;
        self.shift(isa, !usize::from(octant) % images, sheet);
        sheet
            .chunks(sheet.len() / images)
            .enumerate()
            .for_each(|(class, sheet)| parent.add(class, counts, sheet));
        Ok(())
    }

    /// The transpose of [`Self::transfer_up`].
    pub fn transfer_down(
        &self,
        isa: Isa,
        octant: u8,
        parent: &Signature<&[f64]>,
        child: &mut Signature<&mut [f64]>,
        arena: &mut Arena,
    ) -> Result<()> {
        let (images, counts) = (self.bands.images(), self.bands.coarse());
        let sheet = sheet(images, counts.rings, counts, arena)?;
        sheet
            .chunks_mut(sheet.len() / images)
            .enumerate()
            .for_each(|(class, sheet)| parent.read(class, counts, sheet));
        self.shift(isa, octant.into(), sheet);
        self.from_child.lower(isa, sheet, &(0..counts.rings), child, arena)
    }

    fn shift(&self, isa: Isa, flips: usize, sheet: &mut [f64]) {
        let run = if self.bands.images() == 4 { shift::<4> } else { shift::<8> };
        run(isa, self.shift, flips, self.bands.coarse().per_ring(), sheet)
    }

    pub(super) fn fill_shift(&self, isa: Isa, out: &mut [Lanes]) {
        fill_shift(isa, self, out)
    }

    /// Writes a cluster's waves on some `rings` of the fine grid to its `seat`.
    ///
    /// # Safety
    /// No other thread may use that seat.
    pub unsafe fn expand(
        &self,
        isa: Isa,
        signature: &Signature<&[f64]>,
        rings: &Range<usize>,
        seat: Seat,
        all: &Disjoint<Lanes>,
        arena: &mut Arena,
    ) -> Result<()> {
        let sheet = self.to_fine.raise(isa, self.bands.images(), signature, rings, arena)?;
        let run = if self.bands.images() == 4 { scatter::<4> } else { scatter::<8> };
        run(isa, sheet, self.bands.fine().per_ring(), seat, all);
        Ok(())
    }

    /// The adjoint of [`Self::expand`], which adds to the signature.
    pub fn compress(
        &self,
        isa: Isa,
        all: &[Lanes],
        seat: Seat,
        rings: &Range<usize>,
        signature: &mut Signature<&mut [f64]>,
        arena: &mut Arena,
    ) -> Result<()> {
        let sheet = sheet(self.bands.images(), rings.len(), self.bands.fine(), arena)?;
        let run = if self.bands.images() == 4 { gather::<4> } else { gather::<8> };
        run(isa, all, seat, self.bands.fine().per_ring(), sheet);
        self.to_fine.lower(isa, sheet, rings, signature, arena)
    }
}

#[inline(always)]
fn hadamard<V: Vector, const N: usize>(values: &mut [V; N]) {
    for step in [1, 2, 4] {
        for low in 0..N {
            if low & step == 0 && step < N {
                let (a, b) = (values[low], values[(low + step) % N]);
                (values[low], values[(low + step) % N]) = (a + b, a - b);
            }
        }
    }
}

/// The images of the classes at vector `at` of a sheet.
#[inline(always)]
fn images<V: Vector, const N: usize>(sheet: &[[f64; LANES]], at: usize) -> [V; N] {
    let mut values = [V::zero(); N];
    for class in 0..N {
        values[class] = V::load(&Lanes(sheet[class * (sheet.len() / N) + at]));
    }
    hadamard(&mut values);
    values
}

/// Sets the classes at vector `at` of a sheet from their images.
#[inline(always)]
fn set_classes<V: Vector, const N: usize>(
    mut values: [V; N],
    sheet: &mut [[f64; LANES]],
    at: usize,
) {
    hadamard(&mut values);
    for class in 0..N {
        sheet[class * (sheet.len() / N) + at] = values[class].lanes().0;
    }
}

/// Where the real part of a chunk lies in a class of a sheet. The imaginary one is a ring further.
#[inline(always)]
fn place(chunk: usize, per_ring: usize) -> usize {
    chunk + chunk / per_ring * per_ring
}

vectorised! {
    fn shift[const N: usize][N](factors: &[Lanes], flips: usize, per_ring: usize, sheet: &mut [f64]) {
        let sheet = sheet.as_chunks_mut().0;
        for (chunk, factors) in factors.chunks_exact(2 * N).enumerate() {
            let at = place(chunk, per_ring);
            let (mut re, mut im) = (images::<V, N>(sheet, at), images::<V, N>(sheet, at + per_ring));
            for image in 0..N {
                let k = 2 * ((image ^ flips) % N);
                let product = times(Complex::new(re[image], im[image]), Complex::new(V::load(&factors[k]), V::load(&factors[k + 1])));
                (re[image], im[image]) = (product.re, product.im);
            }
            set_classes(re, sheet, at);
            set_classes(im, sheet, at + per_ring);
        }
    }
}

vectorised! {
    fn scatter[const N: usize][N](sheet: &[f64], per_ring: usize, seat: Seat, all: &Disjoint<Lanes>) {
        let sheet = sheet.as_chunks().0;
        for chunk in 0..sheet.len() / (2 * N) {
            for part in 0..2 {
                let values = images::<V, N>(sheet, place(chunk, per_ring) + part * per_ring);
                for image in 0..N {
                    // SAFETY: the promise to `expand`, which alone calls this.
                    *unsafe { all.item(seat.at((chunk * N + image) / 2) + image % 2 * 2 + part) } = values[image].lanes();
                }
            }
        }
    }
}

vectorised! {
    fn gather[const N: usize][N](all: &[Lanes], seat: Seat, per_ring: usize, sheet: &mut [f64]) {
        let (sheet, mut values) = (sheet.as_chunks_mut().0, [V::zero(); N]);
        for chunk in 0..sheet.len() / (2 * N) {
            for part in 0..2 {
                for image in 0..N {
                    values[image] = V::load(&all[seat.at((chunk * N + image) / 2) + image % 2 * 2 + part]);
                }
                set_classes(values, sheet, place(chunk, per_ring) + part * per_ring);
            }
        }
    }
}

vectorised! {
    fn fill_shift(waves: &Waves, out: &mut [Lanes]) {
        let (images, k) = (waves.bands.images(), waves.bands.equation.wavenumber);
        for (chunk, out) in out.chunks_mut(2 * images).enumerate() {
            let directions = Triple::<V>::load(&waves.coarse.chunk(chunk).0);
            for image in 0..images {
                let way = directions.dot(Triple::splat(reflected(image, Point([0.25 * waves.bands.width; 3]))));
                let ((sin, cos), size) = (sin_cos::<V, false>(way.times(k.re)), exp(way.times(-k.im)).times(1.0 / images as f64));
                (out[2 * image], out[2 * image + 1]) = ((cos * size).lanes(), (sin * size).lanes());
            }
        }
    }
}
