//! Eight doubles in one AVX-512 register.

#![allow(
    clippy::undocumented_unsafe_blocks,
    reason = "each block needs only AVX-512F, which `Vector` guarantees, or its caller's promise"
)]

use super::single::x86::Avx2Singles;
use super::{Number, Real, Register, Vector};
use core::arch::x86_64::*;
use core::ops::{Add, Div, Mul, Sub};

#[derive(Clone, Copy)]
pub(crate) struct Avx512(__m512d);

macro_rules! operator {
    ($($trait:ident $method:ident $intrinsic:ident),*) => {$(
        impl $trait for Avx512 {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(unsafe { $intrinsic(self.0, other.0) })
            }
        }
    )*};
}
operator!(Add add _mm512_add_pd, Sub sub _mm512_sub_pd, Mul mul _mm512_mul_pd, Div div _mm512_div_pd);

impl Number for Avx512 {
    const ESTIMATE_BITS: u32 = 14;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self(unsafe { _mm512_set1_pd(value) })
    }
    #[inline(always)]
    fn mul_add(self, b: Self, c: Self) -> Self {
        Self(unsafe { _mm512_fmadd_pd(self.0, b.0, c.0) })
    }
    #[inline(always)]
    fn neg_mul_add(self, b: Self, c: Self) -> Self {
        Self(unsafe { _mm512_fnmadd_pd(self.0, b.0, c.0) })
    }
    #[inline(always)]
    fn min(self, other: Self) -> Self {
        Self(unsafe { _mm512_min_pd(self.0, other.0) })
    }
    #[inline(always)]
    fn max(self, other: Self) -> Self {
        Self(unsafe { _mm512_max_pd(self.0, other.0) })
    }
    #[inline(always)]
    fn abs(self) -> Self {
        Self(unsafe { _mm512_abs_pd(self.0) })
    }
    #[inline(always)]
    fn sqrt(self) -> Self {
        Self(unsafe { _mm512_sqrt_pd(self.0) })
    }
    #[inline(always)]
    fn rsqrt_guess(self) -> Self {
        Self(unsafe { _mm512_rsqrt14_pd(self.0) })
    }
    #[inline(always)]
    fn rsqrt_estimate(self) -> Self {
        Self(unsafe { _mm512_maskz_rsqrt14_pd(Self::zero().less(self), self.0) })
    }
    #[inline(always)]
    fn if_less(self, other: Self, yes: Self, no: Self) -> Self {
        Self(unsafe { _mm512_mask_blend_pd(self.less(other), no.0, yes.0) })
    }
    #[inline(always)]
    fn split(self) -> (Self, Self) {
        let mantissa = unsafe { _mm512_getmant_pd::<_MM_MANT_NORM_1_2, _MM_MANT_SIGN_SRC>(self.0) };
        (Self(mantissa), Self(unsafe { _mm512_getexp_pd(self.0) }))
    }
    #[inline(always)]
    fn power_of_two(self) -> Self {
        Self(unsafe { _mm512_scalef_pd(_mm512_set1_pd(1.0), self.0) })
    }
}

impl Register for Avx512 {
    const LANES: usize = 8;
    const PLENTY: bool = true;

    #[inline(always)]
    fn all(value: f64) -> Self {
        Self::splat(value)
    }
    #[inline(always)]
    fn add_product(self, a: Self, b: Self) -> Self {
        a.mul_add(b, self)
    }
    #[inline(always)]
    fn totals(registers: [Self; 4]) -> [f64; 4] {
        Self::sums(registers)
    }
    #[inline(always)]
    unsafe fn doubles(from: *const f64) -> Self {
        unsafe { Self::read(from) }
    }
    #[inline(always)]
    unsafe fn singles(from: *const f32) -> Self {
        Self(unsafe { _mm512_cvtps_pd(_mm256_loadu_ps(from)) })
    }
    #[inline(always)]
    unsafe fn shorts(from: *const [u8; 3]) -> Self {
        unsafe {
            // The two loads overlap, to stay within the numbers.
            let bytes = _mm256_loadu2_m128i(from.cast::<u8>().add(8).cast(), from.cast());
            #[rustfmt::skip]
            let places = _mm256_setr_epi8(
                -1, 0, 1, 2, -1, 3, 4, 5, -1, 6, 7, 8, -1, 9, 10, 11,
                -1, 4, 5, 6, -1, 7, 8, 9, -1, 10, 11, 12, -1, 13, 14, 15,
            );
            Self(_mm512_cvtps_pd(_mm256_castsi256_ps(_mm256_shuffle_epi8(bytes, places))))
        }
    }
    #[inline(always)]
    unsafe fn wholes(from: *const i16) -> Self {
        Self(unsafe { _mm512_cvtepi32_pd(_mm256_cvtepi16_epi32(_mm_loadu_si128(from.cast()))) })
    }
    #[inline(always)]
    unsafe fn store(self, to: *mut f64) {
        unsafe { self.write(to) }
    }
}

impl Vector for Avx512 {
    const ROOMY: bool = true;
    type Part = Self;
    type Single = Avx2Singles;
    type Stack = super::stack::x86::Sixteen;

    #[inline(always)]
    fn pairs(number: f32) -> Self {
        Self(unsafe { _mm512_castps_pd(_mm512_set1_ps(number)) })
    }
    #[inline(always)]
    fn paired_mul_add(self, b: Self, c: Self) -> Self {
        Self(unsafe {
            _mm512_castps_pd(_mm512_fmadd_ps(
                _mm512_castpd_ps(self.0),
                _mm512_castpd_ps(b.0),
                _mm512_castpd_ps(c.0),
            ))
        })
    }
    #[inline(always)]
    fn narrow(self) -> Avx2Singles {
        Avx2Singles(unsafe { _mm512_cvtpd_ps(self.0) })
    }
    #[inline(always)]
    fn widen(single: Avx2Singles) -> Self {
        Self(unsafe { _mm512_cvtps_pd(single.0) })
    }

    #[inline(always)]
    unsafe fn read(from: *const f64) -> Self {
        Self(unsafe { _mm512_loadu_pd(from) })
    }
    #[inline(always)]
    unsafe fn read_any<T: Real>(from: *const T) -> Self {
        unsafe { T::widen(from) }
    }
    #[inline(always)]
    unsafe fn write(self, to: *mut f64) {
        unsafe { _mm512_storeu_pd(to, self.0) }
    }
    #[inline(always)]
    fn less(self, other: Self) -> u8 {
        unsafe { _mm512_cmp_pd_mask::<_CMP_LT_OQ>(self.0, other.0) }
    }
    #[inline(always)]
    fn keep(self, lanes: u8) -> Self {
        Self(unsafe { _mm512_maskz_mov_pd(lanes, self.0) })
    }
    #[inline(always)]
    fn sums([a, b, c, d]: [Self; 4]) -> [f64; 4] {
        unsafe {
            let ab = _mm512_add_pd(_mm512_unpacklo_pd(a.0, b.0), _mm512_unpackhi_pd(a.0, b.0));
            let cd = _mm512_add_pd(_mm512_unpacklo_pd(c.0, d.0), _mm512_unpackhi_pd(c.0, d.0));
            let ab = _mm256_add_pd(_mm512_castpd512_pd256(ab), _mm512_extractf64x4_pd::<1>(ab));
            let cd = _mm256_add_pd(_mm512_castpd512_pd256(cd), _mm512_extractf64x4_pd::<1>(cd));
            super::avx2::join_halves(ab, cd)
        }
    }
    #[inline(always)]
    fn prefetch(address: *const u8) {
        super::avx2::Avx2::prefetch(address)
    }
    #[inline(always)]
    fn prefetch_far(address: *const u8) {
        super::avx2::Avx2::prefetch_far(address)
    }
}
