//! Eight doubles in one AVX-512 register.

#![allow(
    clippy::undocumented_unsafe_blocks,
    reason = "each block needs only AVX-512F, which `Vector` guarantees, or its caller's promise"
)]

use super::single::x86::Avx2Singles;
use super::{Number, Vector};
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

impl Vector for Avx512 {
    const ROOMY: bool = true;
    type Single = Avx2Singles;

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
    unsafe fn read_single(from: *const f32) -> Self {
        Self(unsafe { _mm512_cvtps_pd(_mm256_loadu_ps(from)) })
    }
    #[inline(always)]
    unsafe fn read_short(from: *const [u8; 3]) -> Self {
        Self(unsafe { _mm512_cvtps_pd(super::avx2::unpack_short(from)) })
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
}
