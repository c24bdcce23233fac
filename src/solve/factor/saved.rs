//! Saving and loading a factorisation.

use super::factorisation::{Factorisation, FactorisationStats};
use super::pairing::Pairing;
use super::step::Step;
use crate::error::Result;
use crate::memory::{Arena, Memory};
use crate::parallel::{Executor, Team};
use crate::simd::{Isa, Simd};
use crate::store::{self, Content, Reader, Saved, Writer, record};

record!(FactorisationStats { error, log_determinant, ..FactorisationStats::default() });
record!(Pairing<'a> { rows, odd });
record!(Step<'a> { places, redundant, skeleton, symmetric, wave, stored, lines });

impl<'f> Factorisation<'f> {
    fn write(&self, to: &mut Writer) {
        to.put(&((self.is_complex(), self.stats), (self.pairing, (self.scales, self.steps))))
    }

    fn read(from: &mut Reader<'_, 'f>) -> Self {
        let (complex, stats): (bool, _) = from.get();
        let (pairing, (scales, steps)): (_, (&[f64], &[Step])) = from.get();
        let sound = |step: &Step| {
            step.redundant + step.skeleton <= step.places.len()
                && step.places.iter().all(|&place| (place as usize) < scales.len())
                && step.stored.lines() == (0..step.lines.len())
        };
        from.require(steps.iter().all(sound), "its steps");
        Self { isa: from.isa, parts: 1 + usize::from(complex), pairing, scales, steps, stats }
    }

    /// The buffer that [`Self::save`] needs.
    pub fn save_bytes(&self) -> usize {
        usize::try_from(store::saved_bytes(&|to| self.write(to))).unwrap_or(usize::MAX)
    }

    /// Saves it to the start of a `buffer`, and returns the bytes that it took.
    pub fn save(&self, buffer: &mut [u8]) -> Result<usize> {
        store::save(buffer, Content::Factorisation, &|to| self.write(to))
    }

    /// Saves it to a file. What was there stays as it is until the new file is complete.
    #[cfg(feature = "std")]
    pub fn save_file(&self, path: impl AsRef<std::path::Path>) -> Result<()> {
        store::save_file(path.as_ref(), Content::Factorisation, &|to| self.write(to))
    }

    /// The arena that [`Self::load`] needs.
    pub fn load_bytes(saved: &Saved) -> Result<usize> {
        let (isa, content) = (Isa::new(Simd::Portable)?, Content::Factorisation);
        Arena::measure(|arena| {
            Reader::run(saved, content, isa, Team::of(1), arena, |from| {
                Factorisation::read(from);
            })
        })
    }

    /// Loads a saved factorisation into `memory`. On the `simd` path that made it, it gives the same bits.
    pub fn load(
        saved: &Saved,
        simd: Simd,
        memory: &'f mut Memory,
        executor: &dyn Executor,
    ) -> Result<Self> {
        let (isa, team, bytes) = (Isa::new(simd)?, Team::new(executor), Self::load_bytes(saved)?);
        let mut arena = Arena::sized(memory, "the arena", bytes)?;
        let loaded = Reader::run(saved, Content::Factorisation, isa, team, &mut arena, Self::read)?;
        Ok(Self { stats: FactorisationStats { bytes, ..loaded.stats }, ..loaded })
    }
}
