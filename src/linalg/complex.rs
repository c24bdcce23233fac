//! Complex numbers, of doubles or of vectors. Callers give and get them as pairs of doubles.

pub(crate) type Complex<T = f64> = num_complex::Complex<T>;

/// The number in `parts`: a real part, and an imaginary one if there is a second double.
#[inline]
pub(crate) fn complex(parts: &[f64]) -> Complex {
    Complex::new(parts[0], parts.get(1).copied().unwrap_or(0.0))
}

/// Writes `z` to `parts`, as far as there is room.
#[inline]
pub(crate) fn set_complex(parts: &mut [f64], z: Complex) {
    parts.iter_mut().zip([z.re, z.im]).for_each(|(to, part)| *to = part);
}

/// Pairs of doubles as complex numbers.
pub(crate) fn as_complex(doubles: &mut [f64]) -> &mut [Complex] {
    // SAFETY: a complex number is `repr(C)`: two doubles, with their alignment.
    unsafe { core::slice::from_raw_parts_mut(doubles.as_mut_ptr().cast(), doubles.len() / 2) }
}

/// |z|
pub(crate) fn modulus(z: Complex) -> f64 {
    libm::hypot(z.re, z.im)
}
