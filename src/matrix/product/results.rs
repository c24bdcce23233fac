//! The last step of a product: y = α z + β y, from the sums z in tree order to the caller's vectors.

use super::vectors::Vectors;
use crate::linalg::{Complex, complex, set_complex};
use crate::parallel::Disjoint;
use crate::simd::Lanes;

/// The caller's side of a product. Component `c` of unknown `i` of vector `v` is number
/// `v stride + i components + c`.
#[derive(Clone, Copy)]
pub(crate) struct Operands {
    /// For a real matrix only their real parts count.
    pub alpha: Complex,
    pub beta: Complex,
    /// Whether the matrix is conjugated too.
    pub conjugate: bool,
    /// Whether vectors are in this part's numbering instead of the caller's.
    pub local: bool,
}

/// Where one component of some unknowns lies in the caller's vectors.
#[derive(Clone, Copy)]
pub(super) struct Places<'a> {
    pub first: usize,
    pub stride: usize,
    pub components: usize,
    /// Their numbers, and the first one's position.
    pub order: &'a [usize],
    pub start: usize,
}

impl Places<'_> {
    /// The `sums` are real and imaginary parts, of which the latter may be empty. Each interleaved vector has its unit.
    ///
    /// # Safety
    /// No other thread may use these places.
    pub unsafe fn write(
        self,
        operands: Operands,
        vectors: Vectors,
        units: &[f64],
        sums: [&[f64]; 2],
        y: &Disjoint<f64>,
    ) {
        let pairs = |sums| Lanes::flat::<f32>(Lanes::whole(sums));
        // SAFETY: the caller's promise.
        unsafe {
            match (vectors.paired, sums) {
                (0, [real, []]) => self.write_parts(operands, vectors, units, [real], y),
                (0, _) => self.write_parts(operands, vectors, units, sums, y),
                (_, [real, []]) => self.write_parts(operands, vectors, units, [pairs(real)], y),
                _ => self.write_parts(operands, vectors, units, sums.map(pairs), y),
            }
        }
    }

    /// In a function of its own, the loop keeps all these in registers.
    #[inline(never)]
    unsafe fn write_parts<T: Copy + Into<f64>, const PARTS: usize>(
        self,
        Operands { alpha, beta, conjugate, local }: Operands,
        vectors: Vectors,
        units: &[f64],
        sums: [&[T]; PARTS],
        y: &Disjoint<f64>,
    ) {
        let Self { first, stride, components, order, start } = self;
        let run = vectors.width * size_of::<f64>() / size_of::<T>();
        vectors.each(
            order.len(),
            #[inline(always)]
            |k, lane| {
                let at =
                    first + lane * stride + components * if local { start + k } else { order[k] };
                let new = sums.map(|sums| sums[k * run + lane].into() * units[lane]);
                // SAFETY: the caller's promise.
                match unsafe { y.part(at..at + PARTS) } {
                    [y] => *y = alpha.re * new[0] + if beta.re == 0.0 { 0.0 } else { beta.re * *y },
                    y => {
                        let new =
                            alpha * if conjugate { complex(&new).conj() } else { complex(&new) };
                        set_complex(
                            y,
                            new + if beta == Complex::ZERO { beta } else { beta * complex(y) },
                        );
                    }
                }
            },
        );
    }
}
