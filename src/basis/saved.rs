//! The records of a basis, as far as a product needs it to expand nodes.

use super::chebyshev::{MAX_DEGREE, Tensor};
use super::{Basis, Class, Reduced};
use crate::store::{Reader, Record, Writer, record};

impl<'a> Record<'a> for Tensor {
    fn write(&self, to: &mut Writer) {
        to.put(&([self.centre, self.half], self.counts))
    }

    fn read(from: &mut Reader<'_, 'a>) -> Self {
        let [centre, half] = from.get();
        Self {
            centre,
            half,
            counts: [(); 3].map(|()| from.at_most(MAX_DEGREE + 1, "a basis's degree")),
        }
    }
}

record!(Class<'a> { first, end, terms, coefficients, ..Class::default() });
record!(Reduced<'a> { rank, leading, places, lengths, classes, ..Reduced::default() });
record!(Basis<'a> { tensor, reduced, bands });
