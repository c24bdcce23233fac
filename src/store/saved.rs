//! Saved data that has passed its checksum.

use super::envelope::{Content, HEADER, PIECE, TRAILER, check_byte_order, hash, read_header};
use crate::error::{Result, ensure};
use crate::parallel::{Executor, Pieces, Team};

enum Source<'s> {
    Bytes(&'s [u8]),
    #[cfg(feature = "std")]
    File(super::file::Opened),
}

/// A saved matrix or factorisation that is whole and undamaged, and so ready to load.
///
/// Its checksum guards against accidents. Load only what you trust not to be forged.
pub struct Saved<'s> {
    source: Source<'s>,
    content: u32,
    /// Where its records end.
    pub(super) end: u64,
}

impl<'s> Saved<'s> {
    /// Checks what was saved at the start of these `bytes`.
    pub fn new(bytes: &'s [u8], executor: &dyn Executor) -> Result<Self> {
        Self::checked(Source::Bytes(bytes), bytes.len() as u64, executor)
    }

    /// Checks a file.
    #[cfg(feature = "std")]
    pub fn open(path: impl AsRef<std::path::Path>, executor: &dyn Executor) -> Result<Self> {
        let (file, len) = super::file::Opened::new(path.as_ref())?;
        Self::checked(Source::File(file), len, executor)
    }

    fn checked(source: Source<'s>, available: u64, executor: &dyn Executor) -> Result<Self> {
        check_byte_order()?;
        let (mut saved, mut header, mut trailer) =
            (Self { source, content: 0, end: 0 }, [0; HEADER], [0; TRAILER]);
        let start = &mut header[..available.min(HEADER as u64) as usize];
        saved.read(0, start)?;
        let (content, len) = read_header(start, available)?;
        (saved.content, saved.end) = (content, len - TRAILER as u64);
        saved.read(saved.end, &mut trailer)?;
        let sum = |pieces: core::ops::Range<usize>| {
            let mut room = [0; PIECE];
            pieces.map(|k| k as u64).try_fold(0u64, |sum, k| {
                let piece = &mut room[..(saved.end - k * PIECE as u64).min(PIECE as u64) as usize];
                saved.read(k * PIECE as u64, piece).ok()?;
                Some(sum.wrapping_add(hash(k, piece)))
            })
        };
        let pieces = Pieces::new(saved.end.div_ceil(PIECE as u64) as usize, 64);
        let sum =
            Team::new(executor).fold(pieces, Some(0), sum, |a, b| Some(a?.wrapping_add(b?)))?;
        ensure!(sum.is_some(), File, "the file cannot be read to its end");
        ensure!(
            sum == Some(u64::from_le_bytes(trailer)),
            Format,
            "the saved data is damaged: its checksum is wrong"
        );
        Ok(saved)
    }

    pub(super) fn expect(&self, content: Content) -> Result<()> {
        ensure!(
            self.content == content as u32,
            Format,
            "the saved data is not a {}",
            content.name()
        );
        Ok(())
    }

    /// Fills `to` from byte `at` on, which the header says is there.
    pub(super) fn read(&self, at: u64, to: &mut [u8]) -> Result<()> {
        match &self.source {
            Source::Bytes(bytes) => to.copy_from_slice(&bytes[at as usize..][..to.len()]),
            #[cfg(feature = "std")]
            Source::File(file) => file.read(at, to)?,
        }
        Ok(())
    }
}
