//! Reading records into an arena. After a failure all numbers are 0 and all lists empty, so that no record needs to
//! check. A counting arena gives empty lists too.

use super::envelope::{Content, HEADER, PIECE};
use super::{Record, Saved};
use crate::error::{Error, Result, error};
use crate::memory::{Arena, Plain};
use crate::parallel::{Disjoint, Pieces, Team};
use crate::simd::Isa;

pub(crate) struct Reader<'r, 'a> {
    saved: &'r Saved<'r>,
    pub arena: &'r mut Arena<'a>,
    pub team: Team<'r>,
    /// The path that the loaded thing is to take.
    pub isa: Isa,
    /// The next byte, and those that the window holds.
    at: u64,
    held: core::ops::Range<u64>,
    window: [u8; PIECE / 4],
    failure: Option<Error>,
}

impl<'r, 'a> Reader<'r, 'a> {
    /// Runs `work` on all records of a `content`.
    pub fn run<T>(
        saved: &'r Saved<'r>,
        content: Content,
        isa: Isa,
        team: Team<'r>,
        arena: &'r mut Arena<'a>,
        work: impl FnOnce(&mut Self) -> T,
    ) -> Result<T> {
        saved.expect(content)?;
        let (at, window) = (HEADER as u64, [0; PIECE / 4]);
        let mut reader = Self { saved, arena, team, isa, at, held: 0..0, window, failure: None };
        let value = work(&mut reader);
        reader.require(reader.at == saved.end, "its length");
        reader.failure.map_or(Ok(value), Err)
    }

    pub fn get<T: Record<'a>>(&mut self) -> T {
        T::read(self)
    }

    /// Whether lists have their items, and all is well so far.
    pub fn is_filling(&self) -> bool {
        self.failure.is_none() && !self.arena.is_counting()
    }

    /// Notes the first failure.
    pub fn keep<T>(&mut self, result: Result<T>) -> Option<T> {
        let fail = |error| {
            self.failure.get_or_insert(error);
            (self.at, self.held) = (self.saved.end, 0..0);
        };
        result.map_err(fail).ok()
    }

    /// Fails unless a fact about `what` holds, and returns whether it does.
    #[inline]
    pub fn require(&mut self, holds: bool, what: &str) -> bool {
        if !holds {
            self.keep::<()>(Err(error!(
                Format,
                "the saved data passes its checksum, but errs in {what}"
            )));
        }
        holds
    }

    #[inline]
    pub fn byte(&mut self) -> u8 {
        if !self.held.contains(&self.at) && !self.refill() {
            return 0;
        }
        self.at += 1;
        self.window[(self.at - 1 - self.held.start) as usize]
    }

    #[cold]
    fn refill(&mut self) -> bool {
        let len = (self.saved.end - self.at).min(self.window.len() as u64);
        self.held = self.at..self.at + len;
        let read = self.saved.read(self.at, &mut self.window[..len as usize]);
        self.require(len > 0, "its length") && self.keep(read).is_some()
    }

    /// A number of at most 56 bits, so that a few can be added.
    #[inline]
    pub fn number(&mut self) -> u64 {
        let mut number = 0;
        for shift in (0..56).step_by(7) {
            let byte = self.byte();
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return number;
            }
        }
        self.require(false, "a number");
        0
    }

    /// A number up to `most`.
    pub fn at_most(&mut self, most: usize, what: &str) -> usize {
        let number = self.number();
        if self.require(number <= most as u64, what) { number as usize } else { 0 }
    }

    /// The length of a list whose items take at least so many `bytes` each.
    pub fn len(&mut self, bytes: usize) -> usize {
        let len: usize = self.get();
        if self.require(
            len as u64 <= (self.saved.end - self.at) / bytes as u64,
            "the length of a list",
        ) {
            len
        } else {
            0
        }
    }

    /// A list of `len` results of `item`.
    pub fn list<T: Copy>(
        &mut self,
        len: usize,
        mut item: impl FnMut(&mut Self) -> T,
    ) -> &'a mut [T] {
        let room = self.arena.uninit::<T>(len);
        let room = self.keep(room).unwrap_or_default();
        for k in 0..len {
            let value = item(self);
            if self.failure.is_some() {
                return &mut [];
            }
            room.get_mut(k).into_iter().for_each(|slot| *slot = core::mem::MaybeUninit::new(value));
        }
        // SAFETY: every item was just written.
        unsafe { &mut *(room as *mut [core::mem::MaybeUninit<T>] as *mut [T]) }
    }

    /// What `work` finds in the next records, which stay to be read.
    pub fn peek<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let (at, value) = (self.at, work(self));
        self.at = if self.failure.is_none() { at } else { self.at };
        value
    }

    /// An array whose items are saved as they lie in memory. The workers share the reading.
    pub fn array<T: Plain>(&mut self) -> &'a [T] {
        let len = self.len(size_of::<T>());
        let items = self.arena.unfilled::<T>(len);
        let (items, start, saved) = (self.keep(items).unwrap_or_default(), self.at, self.saved);
        // SAFETY: `T` has no padding, and takes any bit pattern.
        let bytes = unsafe {
            core::slice::from_raw_parts_mut(items.as_mut_ptr().cast::<u8>(), size_of_val(items))
        };
        let (pieces, bytes) = (Pieces::new(bytes.len(), 1 << 20), Disjoint::new(bytes));
        let read = self.team.run_at_home(pieces.count(), &mut [], &|k, _| {
            // SAFETY: pieces do not overlap.
            saved.read(start + pieces.get(k).start as u64, unsafe { bytes.part(pieces.get(k)) })
        });
        self.at = saved.end.min(start + len as u64 * size_of::<T>() as u64);
        self.keep(read).map_or(&[], |()| items)
    }
}
