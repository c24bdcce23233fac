//! Writing records. After a failure the rest is dropped, so that no record needs to check.

use super::Record;
use super::envelope::{Content, HEADER, PIECE, TRAILER, check_byte_order, hash, header};
use crate::error::{Error, Result};

type Sink<'w> = &'w mut dyn FnMut(&[u8]) -> Result<()>;

pub(crate) struct Writer<'w> {
    /// None if it only counts.
    sink: Option<Sink<'w>>,
    piece: [u8; PIECE],
    len: u64,
    checksum: u64,
    outcome: Result<()>,
}

impl<'w> Writer<'w> {
    fn new(sink: Option<Sink<'w>>) -> Self {
        Self { sink, piece: [0; PIECE], len: 0, checksum: 0, outcome: Ok(()) }
    }

    pub fn put<'a>(&mut self, record: &impl Record<'a>) {
        record.write(self)
    }

    pub fn bytes(&mut self, mut bytes: &[u8]) {
        if self.sink.is_none() {
            self.len += bytes.len() as u64;
            return;
        }
        while !bytes.is_empty() {
            let (at, part) = ((self.len % PIECE as u64) as usize, bytes);
            let count = part.len().min(PIECE - at);
            self.piece[at..][..count].copy_from_slice(&part[..count]);
            (self.len, bytes) = (self.len + count as u64, &part[count..]);
            if at + count == PIECE {
                self.flush(PIECE);
            }
        }
    }

    /// Seven bits at a time, from the lowest; the eighth says that more follow.
    pub fn number(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.bytes(&[number as u8 | 0x80]);
            number >>= 7;
        }
        self.bytes(&[number as u8]);
    }

    /// Hands on the last piece, of `count` bytes.
    fn flush(&mut self, count: usize) {
        if let (Some(sink), Ok(()), 1..) = (&mut self.sink, &self.outcome, count) {
            let (k, piece) = ((self.len - 1) / PIECE as u64, &self.piece[..count]);
            (self.checksum, self.outcome) =
                (self.checksum.wrapping_add(hash(k, piece)), sink(piece));
        }
    }
}

/// The length of all that [`write`] gives.
pub(crate) fn saved_bytes(records: &dyn Fn(&mut Writer)) -> u64 {
    let mut counter = Writer::new(None);
    records(&mut counter);
    counter.len + (HEADER + TRAILER) as u64
}

/// Gives the `sink` the header, the `records` and the checksum.
pub(super) fn write(content: Content, records: &dyn Fn(&mut Writer), sink: Sink) -> Result<()> {
    check_byte_order()?;
    let (len, mut writer) = (saved_bytes(records), Writer::new(Some(sink)));
    writer.bytes(&header(content, len));
    records(&mut writer);
    writer.flush((writer.len % PIECE as u64) as usize);
    let checksum = writer.checksum;
    writer.outcome?;
    sink(&checksum.to_le_bytes())
}

/// Saves to the start of a `buffer`, and returns how many bytes that took.
pub(crate) fn save(
    buffer: &mut [u8],
    content: Content,
    records: &dyn Fn(&mut Writer),
) -> Result<usize> {
    let (len, mut done) = (usize::try_from(saved_bytes(records)).unwrap_or(usize::MAX), 0);
    if buffer.len() < len {
        return Err(Error::short("the buffer", buffer.len(), len));
    }
    write(content, records, &mut |bytes| {
        buffer[done..][..bytes.len()].copy_from_slice(bytes);
        done += bytes.len();
        Ok(())
    })?;
    Ok(len)
}
