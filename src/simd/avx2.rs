//! Eight doubles in two AVX2 registers.

#![allow(
    clippy::undocumented_unsafe_blocks,
    reason = "each block needs only AVX2 and FMA, which `Vector` guarantees, or its caller's promise"
)]

use super::Vector;
use super::math::{newton_rsqrt, refine_rsqrt};
use core::arch::x86_64::*;
use core::ops::{Add, Div, Mul, Sub};

#[derive(Clone, Copy)]
pub(crate) struct Avx2(__m256d, __m256d);

/// Applies an intrinsic to both halves of its arguments.
macro_rules! halves {
    ($intrinsic:expr, $($arg:expr),*) => {
        unsafe { Avx2($intrinsic($($arg.0),*), $intrinsic($($arg.1),*)) }
    };
}

macro_rules! operator {
    ($($trait:ident $method:ident $intrinsic:ident),*) => {$(
        impl $trait for Avx2 {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                halves!($intrinsic, self, other)
            }
        }
    )*};
}
operator!(Add add _mm256_add_pd, Sub sub _mm256_sub_pd, Mul mul _mm256_mul_pd, Div div _mm256_div_pd);

/// From `(a, b, a', b')` and `(c, d, c', d')`, the sums `a + a'`, …, `d + d'`.
#[inline(always)]
pub(super) unsafe fn join_halves(ab: __m256d, cd: __m256d) -> [f64; 4] {
    unsafe {
        let crossed = _mm256_permute2f128_pd::<0x21>(ab, cd);
        core::mem::transmute(_mm256_add_pd(_mm256_blend_pd::<0b1100>(ab, cd), crossed))
    }
}

/// 1/√x to 3.5 %, by halving the exponent. Unlike the single-precision instruction, this
/// covers the whole range of doubles.
#[inline(always)]
unsafe fn guess_rsqrt(x: __m256d) -> __m256d {
    unsafe {
        let half = _mm256_srli_epi64::<1>(_mm256_castpd_si256(x));
        _mm256_castsi256_pd(_mm256_sub_epi64(_mm256_set1_epi64x(0x5fe6_eb50_c7b5_37a9), half))
    }
}

#[inline(always)]
unsafe fn exponent_bits(x: __m256d) -> __m256d {
    unsafe { _mm256_castsi256_pd(_mm256_srli_epi64::<52>(_mm256_castpd_si256(x))) }
}

#[inline(always)]
unsafe fn to_exponent(x: __m256d) -> __m256d {
    unsafe { _mm256_castsi256_pd(_mm256_slli_epi64::<52>(_mm256_castpd_si256(x))) }
}

/// An integer in the low bits of 2^52 is that integer plus 2^52.
const SHIFT: f64 = (1u64 << 52) as f64;

impl Vector for Avx2 {
    const ROOMY: bool = false;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        unsafe { Self(_mm256_set1_pd(value), _mm256_set1_pd(value)) }
    }
    #[inline(always)]
    unsafe fn read(from: *const f64) -> Self {
        unsafe { Self(_mm256_loadu_pd(from), _mm256_loadu_pd(from.add(4))) }
    }
    #[inline(always)]
    unsafe fn read_single(from: *const f32) -> Self {
        unsafe {
            Self(_mm256_cvtps_pd(_mm_loadu_ps(from)), _mm256_cvtps_pd(_mm_loadu_ps(from.add(4))))
        }
    }
    #[inline(always)]
    unsafe fn write(self, to: *mut f64) {
        unsafe {
            _mm256_storeu_pd(to, self.0);
            _mm256_storeu_pd(to.add(4), self.1);
        }
    }
    #[inline(always)]
    fn mul_add(self, b: Self, c: Self) -> Self {
        halves!(_mm256_fmadd_pd, self, b, c)
    }
    #[inline(always)]
    fn neg_mul_add(self, b: Self, c: Self) -> Self {
        halves!(_mm256_fnmadd_pd, self, b, c)
    }
    #[inline(always)]
    fn min(self, other: Self) -> Self {
        halves!(_mm256_min_pd, self, other)
    }
    #[inline(always)]
    fn max(self, other: Self) -> Self {
        halves!(_mm256_max_pd, self, other)
    }
    #[inline(always)]
    fn abs(self) -> Self {
        let sign = Self::splat(-0.0);
        halves!(_mm256_andnot_pd, sign, self)
    }
    #[inline(always)]
    fn sqrt(self) -> Self {
        halves!(_mm256_sqrt_pd, self)
    }
    #[inline(always)]
    fn rsqrt_times<const COARSE: bool>(self, factor: f64) -> Self {
        let guess = Self::zero().if_less(self, halves!(guess_rsqrt, self), Self::zero());
        let y = refine_rsqrt(self, guess);
        if COARSE { newton_rsqrt(self, y, factor) } else { refine_rsqrt(self, y).times(factor) }
    }
    #[inline(always)]
    fn if_less(self, other: Self, yes: Self, no: Self) -> Self {
        let mask = halves!(_mm256_cmp_pd::<_CMP_LT_OQ>, self, other);
        halves!(_mm256_blendv_pd, no, yes, mask)
    }
    #[inline(always)]
    fn less(self, other: Self) -> u8 {
        let mask = halves!(_mm256_cmp_pd::<_CMP_LT_OQ>, self, other);
        unsafe { (_mm256_movemask_pd(mask.0) | _mm256_movemask_pd(mask.1) << 4) as u8 }
    }
    #[inline(always)]
    fn split(self) -> (Self, Self) {
        let (fraction, one) = (Self::splat(f64::from_bits((1 << 52) - 1)), Self::splat(1.0));
        let (fraction, shift) = (halves!(_mm256_and_pd, self, fraction), Self::splat(SHIFT));
        let biased = halves!(exponent_bits, self);
        let exponent = halves!(_mm256_or_pd, biased, shift) - Self::splat(SHIFT + 1023.0);
        (halves!(_mm256_or_pd, fraction, one), exponent)
    }
    #[inline(always)]
    fn power_of_two(self) -> Self {
        let biased = self + Self::splat(SHIFT + 1023.0);
        halves!(to_exponent, biased)
    }
    #[inline(always)]
    fn sums([a, b, c, d]: [Self; 4]) -> [f64; 4] {
        unsafe {
            let ab = _mm256_hadd_pd(_mm256_add_pd(a.0, a.1), _mm256_add_pd(b.0, b.1));
            let cd = _mm256_hadd_pd(_mm256_add_pd(c.0, c.1), _mm256_add_pd(d.0, d.1));
            join_halves(ab, cd)
        }
    }
    #[inline(always)]
    fn prefetch(address: *const u8) {
        unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
    }
}
