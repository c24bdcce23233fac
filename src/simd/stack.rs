//! As many lines of eight numbers in single precision as one register holds: two on AVX-512, and elsewhere one.
//!
//! Data stay in lines of eight on all paths. A routine takes them in stacks, and any last line as a [`Single`], which is a
//! stack of one.

use super::{LANES, Number, Single};

pub(crate) type Eight = [f32; LANES];

/// The most lines of a stack.
pub(crate) const STACKED: usize = 2;

/// It may be named only through its [`super::Vector`]. Of [`STACKED`] lines that are given or returned, the first
/// [`Self::LINES`] count.
pub(crate) trait Stack: Number {
    const LINES: usize;

    fn every(value: f32) -> Self;
    /// The same `line` in each.
    fn repeat(line: &Eight) -> Self;
    fn join(lines: [&Eight; STACKED]) -> Self;

    /// # Safety
    /// [`Self::LINES`] lines must be readable at `from`; likewise for the next three.
    unsafe fn read(from: *const Eight) -> Self;
    unsafe fn read_wholes(from: *const [i16; LANES]) -> Self;
    /// Numbers that lack their lowest byte.
    unsafe fn read_shorts(from: *const [[u8; 3]; LANES]) -> Self;
    /// Each line less `origin`, modulo 2³².
    unsafe fn read_offsets(from: *const [i32; LANES], origin: &[i32; LANES]) -> Self;
    /// # Safety
    /// [`Self::LINES`] lines must be writable at `to`.
    unsafe fn write(self, to: *mut Eight);

    fn any_less(self, other: Self) -> bool;
    /// [`Single::octaves_to`]
    fn octaves(self, other: Self) -> (Self, Self);
    /// [`Single::rough_rsqrt`], or else [`Single::twice_rsqrt`].
    fn inverse_root<const ROUGH: bool>(self) -> Self;

    /// For each line, the sum of each one's lanes. All lines are summed alike.
    fn line_sums(four: [Self; 4]) -> [[f32; 4]; STACKED];

    /// The sum of its lines.
    fn folded(self) -> Eight;

    /// `sum + weight / √self`, or if `CUBE` over its cube, to 1e-6: one step of Newton's method from the rough root.
    #[inline(always)]
    fn add_inverse_root<const CUBE: bool>(self, weight: Self, sum: Self) -> Self {
        let (y, [first, factor]) =
            (self.inverse_root::<true>(), if CUBE { [5.0 / 3.0, 1.5] } else { [3.0, 0.5] });
        let term = y * weight.times(factor);
        self.neg_mul_add(y * y, Self::splat(first))
            .mul_add(if CUBE { term * (y * y) } else { term }, sum)
    }

    /// One number for all lanes of each line.
    #[inline(always)]
    fn by_line([first, second]: [f32; STACKED]) -> Self {
        Self::join([&[first; LANES], &[second; LANES]])
    }

    /// The sum of each one's numbers.
    #[inline(always)]
    fn sums(four: [Self; 4]) -> [f32; 4] {
        let [mut sums, more] = Self::line_sums(four);
        for i in 0..if Self::LINES > 1 { 4 } else { 0 } {
            sums[i] += more[i];
        }
        sums
    }
}

#[allow(clippy::undocumented_unsafe_blocks, reason = "each block needs only its caller's promise")]
impl<S: Single> Stack for S {
    const LINES: usize = 1;

    #[inline(always)]
    fn every(value: f32) -> Self {
        S::all(value)
    }
    #[inline(always)]
    fn repeat(line: &Eight) -> Self {
        S::load(line)
    }
    #[inline(always)]
    fn join(lines: [&Eight; STACKED]) -> Self {
        S::load(lines[0])
    }
    #[inline(always)]
    unsafe fn read(from: *const Eight) -> Self {
        S::load(unsafe { &*from })
    }
    #[inline(always)]
    unsafe fn read_wholes(from: *const [i16; LANES]) -> Self {
        S::wholes(unsafe { &*from })
    }
    #[inline(always)]
    unsafe fn read_shorts(from: *const [[u8; 3]; LANES]) -> Self {
        S::shorts(unsafe { &*from })
    }
    #[inline(always)]
    unsafe fn read_offsets(from: *const [i32; LANES], origin: &[i32; LANES]) -> Self {
        S::difference(unsafe { &*from }, origin)
    }
    #[inline(always)]
    unsafe fn write(self, to: *mut Eight) {
        unsafe { *to = self.array() }
    }
    #[inline(always)]
    fn any_less(self, other: Self) -> bool {
        self.less(other) != 0
    }
    #[inline(always)]
    fn octaves(self, other: Self) -> (Self, Self) {
        self.octaves_to(other)
    }
    #[inline(always)]
    fn inverse_root<const ROUGH: bool>(self) -> Self {
        if ROUGH { self.rough_rsqrt() } else { self.twice_rsqrt() }
    }
    #[inline(always)]
    fn line_sums(four: [Self; 4]) -> [[f32; 4]; STACKED] {
        [S::totals(four); STACKED]
    }
    #[inline(always)]
    fn folded(self) -> Eight {
        self.array()
    }
}

#[cfg(target_arch = "x86_64")]
pub(super) mod x86 {
    #![allow(
        clippy::undocumented_unsafe_blocks,
        reason = "each block needs only AVX-512F, which `Vector` guarantees, or its caller's promise"
    )]

    use super::{Eight, LANES, Number, STACKED, Single, Stack};
    use crate::simd::single::x86::{Avx2Singles, operator};
    use core::arch::x86_64::*;
    use core::ops::{Add, Div, Mul, Sub};

    #[derive(Clone, Copy)]
    pub(crate) struct Sixteen(__m512);

    operator!(Sixteen: Add add _mm512_add_ps, Sub sub _mm512_sub_ps, Mul mul _mm512_mul_ps, Div div _mm512_div_ps);

    impl Number for Sixteen {
        const ESTIMATE_BITS: u32 = 14;

        #[inline(always)]
        fn splat(value: f64) -> Self {
            Self::every(value as f32)
        }
        #[inline(always)]
        fn mul_add(self, b: Self, c: Self) -> Self {
            Self(unsafe { _mm512_fmadd_ps(self.0, b.0, c.0) })
        }
        #[inline(always)]
        fn neg_mul_add(self, b: Self, c: Self) -> Self {
            Self(unsafe { _mm512_fnmadd_ps(self.0, b.0, c.0) })
        }
        #[inline(always)]
        fn min(self, other: Self) -> Self {
            Self(unsafe { _mm512_min_ps(self.0, other.0) })
        }
        #[inline(always)]
        fn max(self, other: Self) -> Self {
            Self(unsafe { _mm512_max_ps(self.0, other.0) })
        }
        #[inline(always)]
        fn abs(self) -> Self {
            Self(unsafe { _mm512_abs_ps(self.0) })
        }
        #[inline(always)]
        fn sqrt(self) -> Self {
            Self(unsafe { _mm512_sqrt_ps(self.0) })
        }
        #[inline(always)]
        fn rsqrt_guess(self) -> Self {
            Self(unsafe { _mm512_rsqrt14_ps(self.0) })
        }
        #[inline(always)]
        fn if_less(self, other: Self, yes: Self, no: Self) -> Self {
            Self(unsafe {
                _mm512_mask_blend_ps(_mm512_cmp_ps_mask::<_CMP_LT_OQ>(self.0, other.0), no.0, yes.0)
            })
        }
        #[inline(always)]
        fn split(self) -> (Self, Self) {
            unsafe {
                (
                    Self(_mm512_getmant_ps::<_MM_MANT_NORM_1_2, _MM_MANT_SIGN_SRC>(self.0)),
                    Self(_mm512_getexp_ps(self.0)),
                )
            }
        }
        #[inline(always)]
        fn power_of_two(self) -> Self {
            Self(unsafe { _mm512_scalef_ps(_mm512_set1_ps(1.0), self.0) })
        }
    }

    impl Stack for Sixteen {
        const LINES: usize = 2;

        #[inline(always)]
        fn every(value: f32) -> Self {
            Self(unsafe { _mm512_set1_ps(value) })
        }
        #[inline(always)]
        fn repeat(line: &Eight) -> Self {
            Self(unsafe {
                _mm512_castpd_ps(_mm512_broadcast_f64x4(_mm256_loadu_pd(line.as_ptr().cast())))
            })
        }
        #[inline(always)]
        fn join([low, high]: [&Eight; STACKED]) -> Self {
            unsafe {
                let low = _mm512_castpd256_pd512(_mm256_loadu_pd(low.as_ptr().cast()));
                let high = _mm256_loadu_pd(high.as_ptr().cast());
                Self(_mm512_castpd_ps(_mm512_insertf64x4::<1>(low, high)))
            }
        }
        #[inline(always)]
        unsafe fn read(from: *const Eight) -> Self {
            Self(unsafe { _mm512_loadu_ps(from.cast()) })
        }
        #[inline(always)]
        unsafe fn read_wholes(from: *const [i16; LANES]) -> Self {
            Self(unsafe {
                _mm512_cvtepi32_ps(_mm512_cvtepi16_epi32(_mm256_loadu_si256(from.cast())))
            })
        }
        #[inline(always)]
        unsafe fn read_shorts(from: *const [[u8; 3]; LANES]) -> Self {
            let (low, high) = unsafe { (&*from, &*from.add(1)) };
            Self::join([&Avx2Singles::shorts(low).array(), &Avx2Singles::shorts(high).array()])
        }
        #[inline(always)]
        unsafe fn read_offsets(from: *const [i32; LANES], origin: &[i32; LANES]) -> Self {
            unsafe {
                let numbers = _mm512_loadu_si512(from.cast());
                let origin = _mm512_broadcast_i64x4(_mm256_loadu_si256(origin.as_ptr().cast()));
                Self(_mm512_cvtepi32_ps(_mm512_sub_epi32(numbers, origin)))
            }
        }
        #[inline(always)]
        unsafe fn write(self, to: *mut Eight) {
            unsafe { _mm512_storeu_ps(to.cast(), self.0) }
        }
        #[inline(always)]
        fn any_less(self, other: Self) -> bool {
            unsafe { _mm512_cmp_ps_mask::<_CMP_LT_OQ>(self.0, other.0) != 0 }
        }
        #[inline(always)]
        fn octaves(self, other: Self) -> (Self, Self) {
            unsafe {
                let (own, other) = (_mm512_castps_si512(self.0), _mm512_castps_si512(other.0));
                let e = _mm512_srai_epi32::<23>(_mm512_add_epi32(
                    _mm512_sub_epi32(other, own),
                    _mm512_set1_epi32(1 << 22),
                ));
                (
                    Self(_mm512_cvtepi32_ps(e)),
                    Self(_mm512_castsi512_ps(_mm512_add_epi32(own, _mm512_slli_epi32::<23>(e)))),
                )
            }
        }
        #[inline(always)]
        fn inverse_root<const ROUGH: bool>(self) -> Self {
            let y = self.rsqrt_guess();
            if ROUGH {
                return y;
            }
            (self * y).neg_mul_add(y, Self::every(3.0)) * y
        }
        #[inline(always)]
        fn line_sums([Self(a), Self(b), Self(c), Self(d)]: [Self; 4]) -> [[f32; 4]; STACKED] {
            unsafe {
                let ab = _mm512_add_ps(_mm512_unpacklo_ps(a, b), _mm512_unpackhi_ps(a, b));
                let cd = _mm512_add_ps(_mm512_unpacklo_ps(c, d), _mm512_unpackhi_ps(c, d));
                let all = _mm512_add_ps(
                    _mm512_mask_blend_ps(0xcccc, ab, cd),
                    _mm512_shuffle_ps::<0x4e>(ab, cd),
                );
                let first = _mm512_castps512_ps256(_mm512_shuffle_f32x4::<0x08>(all, all));
                let second = _mm512_castps512_ps256(_mm512_shuffle_f32x4::<0x0d>(all, all));
                core::mem::transmute(_mm256_add_ps(first, second))
            }
        }
        #[inline(always)]
        fn folded(self) -> Eight {
            unsafe {
                let high = _mm256_castpd_ps(_mm512_extractf64x4_pd::<1>(_mm512_castps_pd(self.0)));
                core::mem::transmute(_mm256_add_ps(_mm512_castps512_ps256(self.0), high))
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
            let [x, zero, one] = [V::Stack::every(x as f32), V::Stack::every(0.0), V::Stack::every(1.0)];
            [x.add_inverse_root::<false>(one, zero), x.add_inverse_root::<true>(one, zero)]
                .map(|root| f64::from(root.folded()[6]) / V::Stack::LINES as f64)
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
