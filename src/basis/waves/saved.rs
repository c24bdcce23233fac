//! The record of a level of waves. Its grids and their resampling follow from that.

use super::Bands;
use super::bands::Equation;
use crate::store::{Reader, Record, Writer};

/// Far beyond what any memory holds, and small enough for the sizes of grids not to overflow.
const MOST_DEGREE: usize = 1 << (usize::BITS / 4 + 4);

impl<'a> Record<'a> for Bands {
    fn write(&self, to: &mut Writer) {
        to.put(&(self.equation.wavenumber, [self.width, self.decay, self.tolerance]));
        to.put(&[self.equation.dimension, self.degree, self.signature, self.room]);
    }

    fn read(from: &mut Reader<'_, 'a>) -> Self {
        let (wavenumber, [width, decay, tolerance]) = from.get();
        let dimension = from.at_most(3, "the dimension").max(2);
        let [degree, signature, room] =
            [(); 3].map(|()| from.at_most(MOST_DEGREE, "the degree of waves"));
        Self {
            equation: Equation { wavenumber, dimension },
            width,
            degree,
            signature,
            room,
            decay,
            tolerance,
        }
    }
}
