//! What surrounds the records: a header before them, and a checksum after.

use crate::error::{Result, ensure};

/// Its first byte is not ASCII, and its line ends show a transfer as text.
const MAGIC: [u8; 8] = *b"\x89TIH2\r\n\x1a";
const VERSION: u32 = 1;

pub(super) const HEADER: usize = 24;
pub(super) const TRAILER: usize = 8;
/// The checksum is a sum over pieces of this size, so that threads can share it.
pub(super) const PIECE: usize = 16 << 10;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Content {
    Matrix = 1,
    Factorisation = 2,
}

impl Content {
    pub(super) fn name(self) -> &'static str {
        if self == Self::Matrix { "matrix" } else { "factorisation" }
    }
}

/// The share of the checksum that the `bytes` of piece number `k` have.
pub(super) fn hash(k: u64, bytes: &[u8]) -> u64 {
    xxhash_rust::xxh64::xxh64(bytes, k)
}

pub(super) fn check_byte_order() -> Result<()> {
    ensure!(
        cfg!(target_endian = "little"),
        Unsupported,
        "saving and loading need a little-endian processor"
    );
    Ok(())
}

/// For a whole of `len` bytes.
pub(super) fn header(content: Content, len: u64) -> [u8; HEADER] {
    let words = [u64::from_le_bytes(MAGIC), u64::from(VERSION) | (content as u64) << 32, len];
    core::array::from_fn(|k| words[k / 8].to_le_bytes()[k % 8])
}

/// The number of the content and the length of the whole, from the `start` of `available` bytes.
pub(super) fn read_header(start: &[u8], available: u64) -> Result<(u32, u64)> {
    ensure!(
        !start.is_empty() && start.iter().zip(MAGIC).all(|(&a, b)| a == b),
        Format,
        "this is not a saved matrix or factorisation"
    );
    ensure!(start.len() == HEADER, Format, "the saved data is cut short, within its header");
    let word = |k: usize| u64::from_le_bytes(start.as_chunks().0[k]);
    let (version, content, len) = (word(1) as u32, (word(1) >> 32) as u32, word(2));
    ensure!(
        version <= VERSION,
        Format,
        "the saved data has version {version} of the format, which is newer than this library's {VERSION}"
    );
    ensure!(
        version > 0 && len >= (HEADER + TRAILER) as u64,
        Format,
        "the saved data is damaged, in its header"
    );
    ensure!(
        len <= available,
        Format,
        "the saved data is cut short: it has {available} of its {len} bytes"
    );
    Ok((content, len))
}
