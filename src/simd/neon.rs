//! Eight doubles in four NEON registers, and eight numbers of single precision in two.

#![allow(
    clippy::undocumented_unsafe_blocks,
    reason = "each block needs only NEON, which the target has, or its caller's promise"
)]

use super::single::{BIAS, FRACTION, GUESS};
use super::{LANES, Number, Real, Register, Single, Vector};
use core::arch::aarch64::*;
use core::ops::{Add, Div, Mul, Sub};

#[derive(Clone, Copy)]
pub(crate) struct Neon([float64x2_t; 4]);

#[derive(Clone, Copy)]
pub(crate) struct NeonSingles([float32x4_t; 2]);

/// Applies a function to each register of its arguments.
macro_rules! quarters {
    ($f:expr, $($arg:expr),*) => {
        unsafe { Neon([$f($($arg.0[0]),*), $f($($arg.0[1]),*), $f($($arg.0[2]),*), $f($($arg.0[3]),*)]) }
    };
}

macro_rules! halves {
    ($f:expr, $($arg:expr),*) => {
        unsafe { NeonSingles([$f($($arg.0[0]),*), $f($($arg.0[1]),*)]) }
    };
}

macro_rules! operator {
    ($type:ty, $each:ident: $($trait:ident $method:ident $intrinsic:ident),*) => {$(
        impl $trait for $type {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                $each!($intrinsic, self, other)
            }
        }
    )*};
}
operator!(Neon, quarters: Add add vaddq_f64, Sub sub vsubq_f64, Mul mul vmulq_f64, Div div vdivq_f64);
operator!(NeonSingles, halves: Add add vaddq_f32, Sub sub vsubq_f32, Mul mul vmulq_f32, Div div vdivq_f32);

/// The bits of the lanes of register number `k`.
#[inline(always)]
unsafe fn lane_bits(k: usize) -> uint64x2_t {
    unsafe { vld1q_u64([1 << (2 * k), 2 << (2 * k)].as_ptr()) }
}

impl Number for Neon {
    /// The architecture fixes the estimate, so all makers' processors agree.
    const ESTIMATE_BITS: u32 = 8;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self([Register::all(value); 4])
    }
    #[inline(always)]
    fn mul_add(self, b: Self, c: Self) -> Self {
        quarters!(vfmaq_f64, c, self, b)
    }
    #[inline(always)]
    fn neg_mul_add(self, b: Self, c: Self) -> Self {
        quarters!(vfmsq_f64, c, self, b)
    }
    /// As on the other paths, a NaN gives `other`. NEON's own minima treat it otherwise.
    #[inline(always)]
    fn min(self, other: Self) -> Self {
        self.if_less(other, self, other)
    }
    #[inline(always)]
    fn max(self, other: Self) -> Self {
        other.if_less(self, self, other)
    }
    #[inline(always)]
    fn abs(self) -> Self {
        quarters!(vabsq_f64, self)
    }
    #[inline(always)]
    fn sqrt(self) -> Self {
        quarters!(vsqrtq_f64, self)
    }
    #[inline(always)]
    fn rsqrt_guess(self) -> Self {
        quarters!(vrsqrteq_f64, self)
    }
    #[inline(always)]
    fn if_less(self, other: Self, yes: Self, no: Self) -> Self {
        let pick = |a, b, yes, no| unsafe { vbslq_f64(vcltq_f64(a, b), yes, no) };
        Self([0, 1, 2, 3].map(|k| pick(self.0[k], other.0[k], yes.0[k], no.0[k])))
    }
    #[inline(always)]
    fn split(self) -> (Self, Self) {
        let mantissa = |x| unsafe { vbslq_f64(vdupq_n_u64((1 << 52) - 1), x, vdupq_n_f64(1.0)) };
        let biased = |x| unsafe { vcvtq_f64_u64(vshrq_n_u64::<52>(vreinterpretq_u64_f64(x))) };
        (Self(self.0.map(mantissa)), Self(self.0.map(biased)) - Self::splat(1023.0))
    }
    #[inline(always)]
    fn power_of_two(self) -> Self {
        let power = |k| unsafe { vreinterpretq_f64_u64(vshlq_n_u64::<52>(vcvtq_u64_f64(k))) };
        Self((self + Self::splat(1023.0)).0.map(power))
    }
}

impl Register for float64x2_t {
    const LANES: usize = 2;
    const PLENTY: bool = true;

    #[inline(always)]
    fn all(value: f64) -> Self {
        unsafe { vdupq_n_f64(value) }
    }
    #[inline(always)]
    fn add_product(self, a: Self, b: Self) -> Self {
        unsafe { vfmaq_f64(self, a, b) }
    }
    #[inline(always)]
    fn totals([a, b, c, d]: [Self; 4]) -> [f64; 4] {
        unsafe { core::mem::transmute([vpaddq_f64(a, b), vpaddq_f64(c, d)]) }
    }
    #[inline(always)]
    unsafe fn doubles(from: *const f64) -> Self {
        unsafe { vld1q_f64(from) }
    }
    #[inline(always)]
    unsafe fn singles(from: *const f32) -> Self {
        unsafe { vcvt_f64_f32(vld1_f32(from)) }
    }
    #[inline(always)]
    unsafe fn shorts(from: *const [u8; 3]) -> Self {
        unsafe {
            // The two loads overlap, to stay within the numbers.
            let word =
                |at: usize| u32::from_le(from.cast::<u8>().add(at).cast::<u32>().read_unaligned());
            vcvt_f64_f32(vreinterpret_f32_u32(vld1_u32([word(0) << 8, word(2) & !0xff].as_ptr())))
        }
    }
    #[inline(always)]
    unsafe fn wholes(from: *const i16) -> Self {
        unsafe {
            let pair = vreinterpret_s16_u32(vdup_n_u32(from.cast::<u32>().read_unaligned()));
            vcvtq_f64_s64(vmovl_s32(vget_low_s32(vmovl_s16(pair))))
        }
    }
    #[inline(always)]
    unsafe fn store(self, to: *mut f64) {
        unsafe { vst1q_f64(to, self) }
    }
}

impl Vector for Neon {
    const ROOMY: bool = false;
    type Part = float64x2_t;
    type Single = NeonSingles;
    type Stack = NeonSingles;

    #[inline(always)]
    fn pairs(number: f32) -> Self {
        Self([unsafe { vreinterpretq_f64_f32(vdupq_n_f32(number)) }; 4])
    }
    #[inline(always)]
    fn paired_mul_add(self, b: Self, c: Self) -> Self {
        let pairs = |x| unsafe { vreinterpretq_f32_f64(x) };
        quarters!(
            |a, b, c| vreinterpretq_f64_f32(vfmaq_f32(pairs(c), pairs(a), pairs(b))),
            self,
            b,
            c
        )
    }
    #[inline(always)]
    fn narrow(self) -> NeonSingles {
        let both = |k: usize| unsafe { vcvt_high_f32_f64(vcvt_f32_f64(self.0[k]), self.0[k + 1]) };
        NeonSingles([both(0), both(2)])
    }
    #[inline(always)]
    fn widen(NeonSingles([a, b]): NeonSingles) -> Self {
        let low = |x| unsafe { vcvt_f64_f32(vget_low_f32(x)) };
        Self(unsafe { [low(a), vcvt_high_f64_f32(a), low(b), vcvt_high_f64_f32(b)] })
    }
    #[inline(always)]
    unsafe fn read(from: *const f64) -> Self {
        unsafe { Self::read_any(from) }
    }
    #[inline(always)]
    unsafe fn read_any<T: Real>(from: *const T) -> Self {
        unsafe {
            Self([
                T::widen(from),
                T::widen(from.add(2)),
                T::widen(from.add(4)),
                T::widen(from.add(6)),
            ])
        }
    }
    #[inline(always)]
    unsafe fn write(self, to: *mut f64) {
        for k in 0..4 {
            unsafe { self.0[k].store(to.add(2 * k)) }
        }
    }
    #[inline(always)]
    fn less(self, other: Self) -> u8 {
        let bits = |k: usize| unsafe { vandq_u64(vcltq_f64(self.0[k], other.0[k]), lane_bits(k)) };
        unsafe {
            vaddvq_u64(vorrq_u64(vorrq_u64(bits(0), bits(1)), vorrq_u64(bits(2), bits(3)))) as u8
        }
    }
    #[inline(always)]
    fn keep(self, lanes: u8) -> Self {
        let kept = |k: usize| unsafe {
            vbslq_f64(
                vtstq_u64(vdupq_n_u64(lanes.into()), lane_bits(k)),
                self.0[k],
                vdupq_n_f64(0.0),
            )
        };
        Self([kept(0), kept(1), kept(2), kept(3)])
    }
    #[inline(always)]
    fn sums([a, b, c, d]: [Self; 4]) -> [f64; 4] {
        let fold = |Self([a, b, c, d])| unsafe { vaddq_f64(vaddq_f64(a, c), vaddq_f64(b, d)) };
        Register::totals([fold(a), fold(b), fold(c), fold(d)])
    }
    #[inline(always)]
    fn prefetch(address: *const u8) {
        unsafe {
            core::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags))
        }
    }
    #[inline(always)]
    fn prefetch_far(address: *const u8) {
        unsafe {
            core::arch::asm!("prfm pldl2keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags))
        }
    }
}

impl Number for NeonSingles {
    const ESTIMATE_BITS: u32 = 4;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self::all(value as f32)
    }
    #[inline(always)]
    fn mul_add(self, b: Self, c: Self) -> Self {
        halves!(vfmaq_f32, c, self, b)
    }
    #[inline(always)]
    fn neg_mul_add(self, b: Self, c: Self) -> Self {
        halves!(vfmsq_f32, c, self, b)
    }
    #[inline(always)]
    fn min(self, other: Self) -> Self {
        self.if_less(other, self, other)
    }
    #[inline(always)]
    fn max(self, other: Self) -> Self {
        other.if_less(self, self, other)
    }
    #[inline(always)]
    fn abs(self) -> Self {
        halves!(vabsq_f32, self)
    }
    #[inline(always)]
    fn sqrt(self) -> Self {
        halves!(vsqrtq_f32, self)
    }
    #[inline(always)]
    fn rsqrt_guess(self) -> Self {
        let guess = |x| unsafe {
            vreinterpretq_f32_u32(vsubq_u32(
                vdupq_n_u32(GUESS),
                vshrq_n_u32::<1>(vreinterpretq_u32_f32(x)),
            ))
        };
        Self([guess(self.0[0]), guess(self.0[1])])
    }
    #[inline(always)]
    fn if_less(self, other: Self, yes: Self, no: Self) -> Self {
        halves!(|a, b, yes, no| vbslq_f32(vcltq_f32(a, b), yes, no), self, other, yes, no)
    }
    #[inline(always)]
    fn split(self) -> (Self, Self) {
        let mantissa = halves!(|x| vbslq_f32(vdupq_n_u32(FRACTION), x, vdupq_n_f32(1.0)), self);
        let biased = halves!(|x| vcvtq_f32_u32(vshrq_n_u32::<23>(vreinterpretq_u32_f32(x))), self);
        (mantissa, biased - Self::all(127.0))
    }
    #[inline(always)]
    fn power_of_two(self) -> Self {
        let biased = self + Self::all(BIAS);
        halves!(|x| vreinterpretq_f32_u32(vshlq_n_u32::<23>(vreinterpretq_u32_f32(x))), biased)
    }
}

impl Single for NeonSingles {
    #[inline(always)]
    fn difference(a: &[i32; LANES], b: &[i32; LANES]) -> Self {
        let half = |k: usize| unsafe {
            vcvtq_f32_s32(vsubq_s32(vld1q_s32(a.as_ptr().add(k)), vld1q_s32(b.as_ptr().add(k))))
        };
        Self([half(0), half(4)])
    }
    #[inline(always)]
    fn rough_rsqrt(self) -> Self {
        let guess = |x| unsafe {
            let y = vrsqrteq_f32(x);
            vmulq_f32(y, vrsqrtsq_f32(vmulq_f32(x, y), y))
        };
        Self([guess(self.0[0]), guess(self.0[1])])
    }
    #[inline(always)]
    fn wholes(from: &[i16; LANES]) -> Self {
        unsafe {
            let all = vld1q_s16(from.as_ptr());
            Self([vcvtq_f32_s32(vmovl_s16(vget_low_s16(all))), vcvtq_f32_s32(vmovl_high_s16(all))])
        }
    }
    #[inline(always)]
    fn shorts(from: &[[u8; 3]; LANES]) -> Self {
        // The two loads overlap, to stay within the numbers. A place beyond a register gives 0.
        const PLACES: [[u8; 16]; 2] = [
            [99, 0, 1, 2, 99, 3, 4, 5, 99, 6, 7, 8, 99, 9, 10, 11],
            [99, 4, 5, 6, 99, 7, 8, 9, 99, 10, 11, 12, 99, 13, 14, 15],
        ];
        let half = |k: usize| unsafe {
            vreinterpretq_f32_u8(vqtbl1q_u8(
                vld1q_u8(from.as_ptr().cast::<u8>().add(8 * k)),
                vld1q_u8(PLACES[k].as_ptr()),
            ))
        };
        Self([half(0), half(1)])
    }
    #[inline(always)]
    fn totals([a, b, c, d]: [Self; 4]) -> [f32; 4] {
        let fold = |Self([low, high])| unsafe { vaddq_f32(low, high) };
        unsafe {
            core::mem::transmute(vpaddq_f32(
                vpaddq_f32(fold(a), fold(b)),
                vpaddq_f32(fold(c), fold(d)),
            ))
        }
    }
    #[inline(always)]
    fn all(value: f32) -> Self {
        Self([unsafe { vdupq_n_f32(value) }; 2])
    }
    #[inline(always)]
    fn load(from: &[f32; LANES]) -> Self {
        Self(unsafe { [vld1q_f32(from.as_ptr()), vld1q_f32(from[4..].as_ptr())] })
    }
    #[inline(always)]
    fn array(self) -> [f32; LANES] {
        unsafe { core::mem::transmute(self.0) }
    }
    #[inline(always)]
    fn less(self, other: Self) -> u8 {
        let bits = |k: usize| unsafe {
            vandq_u32(
                vcltq_f32(self.0[k], other.0[k]),
                vld1q_u32([1, 2, 4, 8].map(|bit| bit << (4 * k)).as_ptr()),
            )
        };
        unsafe { vaddvq_u32(vorrq_u32(bits(0), bits(1))) as u8 }
    }
    #[inline(always)]
    fn octaves_to(self, other: Self) -> (Self, Self) {
        let e = |own, other| unsafe {
            vrshrq_n_s32::<23>(vsubq_s32(vreinterpretq_s32_f32(other), vreinterpretq_s32_f32(own)))
        };
        let raised = |own, other| unsafe {
            vreinterpretq_f32_s32(vaddq_s32(
                vreinterpretq_s32_f32(own),
                vshlq_n_s32::<23>(e(own, other)),
            ))
        };
        (
            halves!(|own, other| vcvtq_f32_s32(e(own, other)), self, other),
            Self([0, 1].map(|k| raised(self.0[k], other.0[k]))),
        )
    }
}
