//! The frames of a tile's long elements, each found when it is first needed.

use crate::error::Result;
use crate::kernel::KeptFrame;
use crate::linalg::Side;
use crate::matrix::PANEL;
use crate::memory::{Arena, bytes_of};
use crate::simd::{Isa, LANES, Triple};

/// The groups of a panel have a slot each, and all rows share one more.
const SLOTS: usize = PANEL[1] / LANES;

pub(super) struct Frames<'a> {
    kept: &'a mut [KeptFrame],
    /// By slot: the number of its group, or the row's element.
    keys: [Option<usize>; SLOTS + 1],
}

impl<'a> Frames<'a> {
    /// Only integrals that have close pairs `need` any.
    pub fn bytes(need: bool) -> usize {
        bytes_of::<KeptFrame>(if need { SLOTS + 1 } else { 0 })
    }

    pub fn new<'w: 'a>(need: bool, arena: &mut Arena<'w>) -> Result<Self> {
        Ok(Self { kept: arena.unfilled(if need { SLOTS + 1 } else { 0 })?, keys: [None; _] })
    }

    /// For other groups.
    pub fn clear(&mut self) {
        self.keys = [None; _];
    }

    /// For the `corners` of the row or the group that has this `key`.
    #[inline(always)]
    pub fn get(&mut self, isa: Isa, side: Side, key: usize, corners: &[Triple; 3]) -> &KeptFrame {
        let slot = if side == Side::Rows { SLOTS } else { key % SLOTS };
        if self.keys[slot].replace(key) != Some(key) {
            self.kept[slot].set(isa, corners);
        }
        &self.kept[slot]
    }
}
