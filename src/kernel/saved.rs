//! The records of a kernel's shapes.

use super::{Coupled, KernelTraits, MAX_COMPONENTS, Pattern};
use crate::linalg::Sides;
use crate::store::{Reader, Record, Writer};

/// A kernel's rows or columns, of which there are at least `least`.
fn components(from: &mut Reader, least: usize) -> usize {
    let count = from.at_most(MAX_COMPONENTS / 2, "a kernel's components");
    if from.require(count >= least, "a kernel's components") { count } else { 1 }
}

impl<'a> Record<'a> for Pattern {
    fn write(&self, to: &mut Writer) {
        to.put(&(self.size, [self.symmetric, self.complex, self.flipped]))
    }

    fn read(from: &mut Reader<'_, 'a>) -> Self {
        let (size, [symmetric, complex, flipped]) =
            (Sides::from_fn(|_| components(from, 1)), from.get());
        Self { size, symmetric, complex, flipped }
    }
}

impl<'a> Record<'a> for Coupled {
    fn write(&self, to: &mut Writer) {
        match *self {
            Self::Alike(count) => to.put(&[0, count]),
            Self::Copies(runs) => to.put(&(1usize, runs)),
            Self::Dyad => to.number(2),
            Self::Voigt => to.number(3),
        }
    }

    fn read(from: &mut Reader<'_, 'a>) -> Self {
        match from.at_most(3, "a leaf's pattern") {
            0 => Self::Alike(from.at_most(MAX_COMPONENTS, "a leaf's pattern")),
            1 => Self::Copies([(); 2].map(|()| (components(from, 0), from.get()))),
            2 => Self::Dyad,
            _ => Self::Voigt,
        }
    }
}

/// Whether threads may share a callback is for the one that is given on loading to say.
impl<'a> Record<'a> for KernelTraits {
    fn write(&self, to: &mut Writer) {
        to.put(&(
            [self.components, self.column_components],
            ([self.complex, self.symmetric], self.wavenumber),
        ))
    }

    fn read(from: &mut Reader<'_, 'a>) -> Self {
        let (components, column_components) = (components(from, 1), components(from, 0));
        let ([complex, symmetric], wavenumber) = from.get();
        Self { components, column_components, complex, symmetric, wavenumber, thread_safe: true }
    }
}
