//! Eight doubles in two AVX2 registers.

#![allow(
    clippy::undocumented_unsafe_blocks,
    reason = "each block needs only AVX2 and FMA, which `Vector` guarantees, or its caller's promise"
)]

use super::single::x86::Avx2Singles;
use super::{Number, Real, Register, Vector};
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

/// Four three-byte numbers in single precision.
#[inline(always)]
unsafe fn unpack_shorts(from: *const [u8; 3]) -> __m128 {
    unsafe {
        let last = from.cast::<i32>().add(2).read_unaligned();
        let bytes = _mm_blend_epi32::<0b100>(_mm_loadl_epi64(from.cast()), _mm_set1_epi32(last));
        let places = _mm_setr_epi8(-1, 0, 1, 2, -1, 3, 4, 5, -1, 6, 7, 8, -1, 9, 10, 11);
        _mm_castsi128_ps(_mm_shuffle_epi8(bytes, places))
    }
}

/// 1/√x to 3.5 %, by halving the exponent. Unlike the single-precision instruction, this
/// covers the whole range of doubles, and has the same bits on Intel and AMD, as the ranks of one
/// matrix need.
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

impl Number for Avx2 {
    const ESTIMATE_BITS: u32 = 4;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        unsafe { Self(_mm256_set1_pd(value), _mm256_set1_pd(value)) }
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
    fn rsqrt_guess(self) -> Self {
        halves!(guess_rsqrt, self)
    }
    #[inline(always)]
    fn if_less(self, other: Self, yes: Self, no: Self) -> Self {
        let mask = halves!(_mm256_cmp_pd::<_CMP_LT_OQ>, self, other);
        halves!(_mm256_blendv_pd, no, yes, mask)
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
}

impl Register for __m256d {
    const LANES: usize = 4;
    const PLENTY: bool = false;

    #[inline(always)]
    fn all(value: f64) -> Self {
        unsafe { _mm256_set1_pd(value) }
    }
    #[inline(always)]
    fn add_product(self, a: Self, b: Self) -> Self {
        unsafe { _mm256_fmadd_pd(a, b, self) }
    }
    #[inline(always)]
    fn totals([a, b, c, d]: [Self; 4]) -> [f64; 4] {
        unsafe {
            // Halves first, which leaves one horizontal sum. Those are slow.
            let (ac, bd) = (join_halves(a, c), join_halves(b, d));
            core::mem::transmute(_mm256_hadd_pd(
                _mm256_loadu_pd(ac.as_ptr()),
                _mm256_loadu_pd(bd.as_ptr()),
            ))
        }
    }
    #[inline(always)]
    unsafe fn doubles(from: *const f64) -> Self {
        unsafe { _mm256_loadu_pd(from) }
    }
    #[inline(always)]
    unsafe fn singles(from: *const f32) -> Self {
        unsafe { _mm256_cvtps_pd(_mm_loadu_ps(from)) }
    }
    #[inline(always)]
    unsafe fn shorts(from: *const [u8; 3]) -> Self {
        unsafe { _mm256_cvtps_pd(unpack_shorts(from)) }
    }
    #[inline(always)]
    unsafe fn wholes(from: *const i16) -> Self {
        unsafe { _mm256_cvtepi32_pd(_mm_cvtepi16_epi32(_mm_loadl_epi64(from.cast()))) }
    }
    #[inline(always)]
    unsafe fn store(self, to: *mut f64) {
        unsafe { _mm256_storeu_pd(to, self) }
    }
}

impl Vector for Avx2 {
    const ROOMY: bool = false;
    type Part = __m256d;
    type Single = Avx2Singles;
    type Stack = Avx2Singles;

    #[inline(always)]
    fn pairs(number: f32) -> Self {
        let all = unsafe { _mm256_castps_pd(_mm256_set1_ps(number)) };
        Self(all, all)
    }
    #[inline(always)]
    fn paired_mul_add(self, b: Self, c: Self) -> Self {
        unsafe {
            let low = _mm256_fmadd_ps(
                _mm256_castpd_ps(self.0),
                _mm256_castpd_ps(b.0),
                _mm256_castpd_ps(c.0),
            );
            let high = _mm256_fmadd_ps(
                _mm256_castpd_ps(self.1),
                _mm256_castpd_ps(b.1),
                _mm256_castpd_ps(c.1),
            );
            Self(_mm256_castps_pd(low), _mm256_castps_pd(high))
        }
    }
    #[inline(always)]
    fn narrow(self) -> Avx2Singles {
        Avx2Singles(unsafe { _mm256_set_m128(_mm256_cvtpd_ps(self.1), _mm256_cvtpd_ps(self.0)) })
    }
    #[inline(always)]
    fn widen(Avx2Singles(single): Avx2Singles) -> Self {
        unsafe {
            let high = _mm256_extractf128_ps::<1>(single);
            Self(_mm256_cvtps_pd(_mm256_castps256_ps128(single)), _mm256_cvtps_pd(high))
        }
    }

    #[inline(always)]
    unsafe fn read(from: *const f64) -> Self {
        unsafe { Self(_mm256_loadu_pd(from), _mm256_loadu_pd(from.add(4))) }
    }
    #[inline(always)]
    unsafe fn read_any<T: Real>(from: *const T) -> Self {
        unsafe { Self(T::widen(from), T::widen(from.add(4))) }
    }
    #[inline(always)]
    unsafe fn write(self, to: *mut f64) {
        unsafe {
            _mm256_storeu_pd(to, self.0);
            _mm256_storeu_pd(to.add(4), self.1);
        }
    }
    #[inline(always)]
    fn less(self, other: Self) -> u8 {
        let mask = halves!(_mm256_cmp_pd::<_CMP_LT_OQ>, self, other);
        unsafe { (_mm256_movemask_pd(mask.0) | _mm256_movemask_pd(mask.1) << 4) as u8 }
    }
    #[inline(always)]
    fn keep(self, lanes: u8) -> Self {
        // Each lane's bit is shifted into its sign, which is all that a blend reads.
        let mask = unsafe {
            let bits = _mm256_set1_epi64x(lanes.into());
            let low = _mm256_sllv_epi64(bits, _mm256_setr_epi64x(63, 62, 61, 60));
            let high = _mm256_sllv_epi64(bits, _mm256_setr_epi64x(59, 58, 57, 56));
            Self(_mm256_castsi256_pd(low), _mm256_castsi256_pd(high))
        };
        let zero = Self::zero();
        halves!(_mm256_blendv_pd, zero, self, mask)
    }
    #[inline(always)]
    fn sums([a, b, c, d]: [Self; 4]) -> [f64; 4] {
        unsafe {
            let (a, b) = (_mm256_add_pd(a.0, a.1), _mm256_add_pd(b.0, b.1));
            Register::totals([a, b, _mm256_add_pd(c.0, c.1), _mm256_add_pd(d.0, d.1)])
        }
    }
    #[inline(always)]
    fn prefetch(address: *const u8) {
        unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
    }
    #[inline(always)]
    fn prefetch_far(address: *const u8) {
        unsafe { _mm_prefetch::<_MM_HINT_T1>(address.cast()) }
    }
}
