//! Eight numbers in single precision, for sums that need few digits. They take half the
//! instructions of doubles on AVX2 and SSE, and half the arithmetic on AVX-512.

use super::LANES;
use core::array::from_fn;
use core::ops::{Add, Mul, Sub};

/// Like [`super::Number`], it may be named only through its [`super::Vector`].
pub(crate) trait Single:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self>
{
    fn splat(value: f32) -> Self;
    fn load(from: &[f32; LANES]) -> Self;
    fn array(self) -> [f32; LANES];
    fn min(self, other: Self) -> Self;
    /// Bit `i` is set where lane `i` of `self` is less than that of `other`.
    fn less(self, other: Self) -> u8;
    /// `self * b + c`
    fn mul_add(self, b: Self, c: Self) -> Self;
    /// `c - self * b`
    fn neg_mul_add(self, b: Self, c: Self) -> Self;
    /// 1/√x to 3.5 %, with the same bits on every path.
    fn rsqrt_guess(self) -> Self;

    /// `sum + weight / √self`, or if `CUBE` over its cube, to 1e-6. With a guess y and
    /// e = 1 - x y², the polynomials are the best for (1 - e)^(-1/2) and (1 - e)^(-3/2).
    #[inline(always)]
    fn add_inverse_root<const CUBE: bool>(self, weight: Self, sum: Self) -> Self {
        let terms: &[f32] = match CUBE {
            false => &[0.313_086_66, 0.376_279_77, 0.500_000_3, 0.999_999_2],
            true => &[2.470_979_5, 2.203_362_2, 1.875_001, 1.499_981_5, 1.0],
        };
        let y = self.rsqrt_guess();
        let (e, mut series) = (self.neg_mul_add(y * y, Self::splat(1.0)), Self::splat(terms[0]));
        for &term in &terms[1..] {
            series = series.mul_add(e, Self::splat(term));
        }
        series.mul_add(if CUBE { y * weight * (y * y) } else { y * weight }, sum)
    }
}

/// Less half the bits of x, these are the bits of about 1/√x.
pub(super) const GUESS: u32 = 0x5f37_5a86;

#[derive(Clone, Copy)]
pub(crate) struct Singles(pub [f32; LANES]);

impl Add for Singles {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(from_fn(|i| self.0[i] + other.0[i]))
    }
}

impl Sub for Singles {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(from_fn(|i| self.0[i] - other.0[i]))
    }
}

impl Mul for Singles {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self(from_fn(|i| self.0[i] * other.0[i]))
    }
}

impl Single for Singles {
    #[inline(always)]
    fn splat(value: f32) -> Self {
        Self([value; LANES])
    }
    #[inline(always)]
    fn load(from: &[f32; LANES]) -> Self {
        Self(*from)
    }
    #[inline(always)]
    fn array(self) -> [f32; LANES] {
        self.0
    }
    #[inline(always)]
    fn min(self, other: Self) -> Self {
        Self(from_fn(|i| if self.0[i] < other.0[i] { self.0[i] } else { other.0[i] }))
    }
    #[inline(always)]
    fn less(self, other: Self) -> u8 {
        (0..LANES).fold(0, |bits, i| bits | u8::from(self.0[i] < other.0[i]) << i)
    }
    #[inline(always)]
    fn mul_add(self, b: Self, c: Self) -> Self {
        Self(from_fn(|i| self.0[i] * b.0[i] + c.0[i]))
    }
    #[inline(always)]
    fn neg_mul_add(self, b: Self, c: Self) -> Self {
        c - self * b
    }
    #[inline(always)]
    fn rsqrt_guess(self) -> Self {
        Self(from_fn(|i| f32::from_bits(GUESS.wrapping_sub(self.0[i].to_bits() >> 1))))
    }
}

#[cfg(target_arch = "x86_64")]
pub(super) mod x86 {
    #![allow(
        clippy::undocumented_unsafe_blocks,
        reason = "each block needs only AVX2 and FMA, which `Vector` guarantees"
    )]

    use super::{Add, GUESS, LANES, Mul, Single, Sub};
    use core::arch::x86_64::*;

    #[derive(Clone, Copy)]
    pub(crate) struct Avx2Singles(pub(in crate::simd) __m256);

    impl Add for Avx2Singles {
        type Output = Self;
        #[inline(always)]
        fn add(self, other: Self) -> Self {
            Self(unsafe { _mm256_add_ps(self.0, other.0) })
        }
    }

    impl Sub for Avx2Singles {
        type Output = Self;
        #[inline(always)]
        fn sub(self, other: Self) -> Self {
            Self(unsafe { _mm256_sub_ps(self.0, other.0) })
        }
    }

    impl Mul for Avx2Singles {
        type Output = Self;
        #[inline(always)]
        fn mul(self, other: Self) -> Self {
            Self(unsafe { _mm256_mul_ps(self.0, other.0) })
        }
    }

    impl Single for Avx2Singles {
        #[inline(always)]
        fn splat(value: f32) -> Self {
            Self(unsafe { _mm256_set1_ps(value) })
        }
        #[inline(always)]
        fn load(from: &[f32; LANES]) -> Self {
            Self(unsafe { _mm256_loadu_ps(from.as_ptr()) })
        }
        #[inline(always)]
        fn array(self) -> [f32; LANES] {
            unsafe { core::mem::transmute(self.0) }
        }
        #[inline(always)]
        fn min(self, other: Self) -> Self {
            Self(unsafe { _mm256_min_ps(self.0, other.0) })
        }
        #[inline(always)]
        fn less(self, other: Self) -> u8 {
            unsafe { _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_LT_OQ>(self.0, other.0)) as u8 }
        }
        #[inline(always)]
        fn mul_add(self, b: Self, c: Self) -> Self {
            Self(unsafe { _mm256_fmadd_ps(self.0, b.0, c.0) })
        }
        #[inline(always)]
        fn neg_mul_add(self, b: Self, c: Self) -> Self {
            Self(unsafe { _mm256_fnmadd_ps(self.0, b.0, c.0) })
        }
        #[inline(always)]
        fn rsqrt_guess(self) -> Self {
            unsafe {
                let half = _mm256_srli_epi32::<1>(_mm256_castps_si256(self.0));
                Self(_mm256_castsi256_ps(_mm256_sub_epi32(_mm256_set1_epi32(GUESS as i32), half)))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::{Isa, vectorised};

    vectorised! {
        fn roots(x: f64) -> [f64; 2] {
            let (x, [zero, one]) = (V::splat(x).narrow(), [0.0, 1.0].map(V::Single::splat));
            [x.add_inverse_root::<false>(one, zero), x.add_inverse_root::<true>(one, zero)]
                .map(|root| V::widen(root).lanes().0[6])
        }
    }

    #[test]
    fn inverse_roots_have_six_digits_on_every_path() {
        for (isa, i) in Isa::all().flat_map(|isa| (-3000..3000).map(move |i| (isa, i))) {
            let x = 1.0071f64.powi(i);
            let [root, cube] = roots(isa, x);
            assert!(
                (root * x.sqrt() - 1.0).abs().max((cube * x.powf(1.5) - 1.0).abs()) < 1e-6,
                "{x}"
            );
        }
    }
}
