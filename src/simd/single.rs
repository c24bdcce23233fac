//! Eight numbers in single precision, for sums that need few digits. They take half the
//! instructions of doubles on AVX2 and SSE, and half the arithmetic on AVX-512.

use super::lanewise::{bits, by_lane};
use super::{LANES, Number};
use core::ops::{Add, Div, Mul, Sub};

/// Like any [`Number`], it may be named only through its [`super::Vector`]. Its guess of a root has
/// the same bits on every path.
pub(crate) trait Single: Number {
    fn all(value: f32) -> Self;
    fn load(from: &[f32; LANES]) -> Self;
    fn array(self) -> [f32; LANES];
    /// Bit `i` is set where lane `i` of `self` is less than that of `other`.
    fn less(self, other: Self) -> u8;

    fn wholes(from: &[i16; LANES]) -> Self;
    /// `a - b`, modulo 2³².
    fn difference(a: &[i32; LANES], b: &[i32; LANES]) -> Self;
    /// 1/√x to 3.7e-4, for positive normal x. It differs between paths, and between makers of processors.
    fn rough_rsqrt(self) -> Self;
    /// Numbers that lack their lowest byte.
    fn shorts(from: &[[u8; 3]; LANES]) -> Self;
    /// The sum of each one's lanes.
    fn totals(four: [Self; 4]) -> [f32; 4];
    /// For positive normal numbers: a whole e, and `self` 2^e, which is within a factor of 1.5 of `other`.
    fn octaves_to(self, other: Self) -> (Self, Self);

    /// The bytes of the nearest [`Self::shorts`].
    #[inline(always)]
    fn shortened(self) -> [[u8; LANES]; 3] {
        // Whole words take fewer stores than bytes do.
        let numbers = self.array();
        let short = |lane: usize| u64::from((numbers[lane].to_bits() + 0x80) >> 8);
        let [a, b, c, d] = [0, 2, 4, 6].map(|lane| short(lane) | short(lane + 1) << 24);
        [a | b << 48, b >> 16 | c << 32, c >> 32 | d << 16].map(u64::to_le_bytes)
    }

    /// Zeroes the lanes whose bit is not set.
    #[inline(always)]
    fn keep(self, lanes: u8) -> Self {
        let numbers = self.array();
        Self::load(&by_lane!(|i| if lanes >> i & 1 != 0 { numbers[i] } else { 0.0 }))
    }

    /// Lane j of number i becomes lane i of number j.
    #[inline(always)]
    fn transposed(lines: [Self; LANES]) -> [Self; LANES] {
        let (given, mut turned): ([_; LANES], _) = (by_lane!(|j| lines[j].array()), lines);
        for (i, line) in turned.iter_mut().enumerate() {
            *line = Self::load(&by_lane!(|j| given[j][i]));
        }
        turned
    }

    /// 2/√x from that, to 3e-7.
    #[inline(always)]
    fn twice_rsqrt(self) -> Self {
        let y = self.rough_rsqrt();
        (self * y).neg_mul_add(y, Self::all(3.0)) * y
    }
}

/// Less half the bits of x, these are the bits of about 1/√x.
pub(super) const GUESS: u32 = 0x5f37_5a86;

/// The bits of a number's fraction.
pub(super) const FRACTION: u32 = (1 << 23) - 1;

/// The sum of this and k has the biased exponent of 2^k in its lowest bits.
pub(super) const BIAS: f32 = ((1 << 23) + 127) as f32;

#[derive(Clone, Copy)]
pub(crate) struct Singles(pub [f32; LANES]);

macro_rules! operator {
    ($($trait:ident $method:ident $sign:tt),*) => {$(
        impl $trait for Singles {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(by_lane!(|i| self.0[i] $sign other.0[i]))
            }
        }
    )*};
}
operator!(Add add +, Sub sub -, Mul mul *, Div div /);

impl Number for Singles {
    const ESTIMATE_BITS: u32 = 4;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self::all(value as f32)
    }
    #[inline(always)]
    fn mul_add(self, b: Self, c: Self) -> Self {
        self * b + c
    }
    #[inline(always)]
    fn neg_mul_add(self, b: Self, c: Self) -> Self {
        c - self * b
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
        Self(by_lane!(|i| self.0[i].abs()))
    }
    #[inline(always)]
    fn sqrt(self) -> Self {
        // The compiler vectorises that of `std`, and not that of libm.
        #[cfg(feature = "std")]
        return Self(by_lane!(|i| self.0[i].sqrt()));
        #[cfg(not(feature = "std"))]
        Self(by_lane!(|i| libm::sqrtf(self.0[i])))
    }
    #[inline(always)]
    fn rsqrt_guess(self) -> Self {
        Self(by_lane!(|i| f32::from_bits(GUESS.wrapping_sub(self.0[i].to_bits() >> 1))))
    }
    #[inline(always)]
    fn if_less(self, other: Self, yes: Self, no: Self) -> Self {
        Self(by_lane!(|i| if self.0[i] < other.0[i] { yes.0[i] } else { no.0[i] }))
    }
    #[inline(always)]
    fn split(self) -> (Self, Self) {
        let mantissa = |x: f32| f32::from_bits(x.to_bits() & FRACTION | 1f32.to_bits());
        (
            Self(by_lane!(|i| mantissa(self.0[i]))),
            Self(by_lane!(|i| (self.0[i].to_bits() >> 23) as f32 - 127.0)),
        )
    }
    #[inline(always)]
    fn power_of_two(self) -> Self {
        Self(by_lane!(|i| f32::from_bits((self.0[i] + BIAS).to_bits() << 23)))
    }
}

impl Single for Singles {
    #[inline(always)]
    fn difference(a: &[i32; LANES], b: &[i32; LANES]) -> Self {
        Self(by_lane!(|i| a[i].wrapping_sub(b[i]) as f32))
    }
    #[inline(always)]
    fn rough_rsqrt(self) -> Self {
        Self::all(1.0) / self.sqrt()
    }
    #[inline(always)]
    fn twice_rsqrt(self) -> Self {
        Self::all(2.0) / self.sqrt()
    }
    #[inline(always)]
    fn wholes(from: &[i16; LANES]) -> Self {
        Self(by_lane!(|i| from[i].into()))
    }
    #[inline(always)]
    fn shorts(from: &[[u8; 3]; LANES]) -> Self {
        Self(by_lane!(|i| f32::from_le_bytes([0, from[i][0], from[i][1], from[i][2]])))
    }
    #[inline(always)]
    fn totals(four: [Self; 4]) -> [f32; 4] {
        four.map(|Self([a, b, c, d, e, f, g, h])| ((a + e) + (b + f)) + ((c + g) + (d + h)))
    }
    #[inline(always)]
    fn all(value: f32) -> Self {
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
    fn less(self, other: Self) -> u8 {
        bits(by_lane!(|i| self.0[i] < other.0[i]))
    }
    #[inline(always)]
    fn octaves_to(self, other: Self) -> (Self, Self) {
        let bits = |x: Self, i: usize| x.0[i].to_bits() as i32;
        let e: [i32; LANES] =
            by_lane!(|i| bits(other, i).wrapping_sub(bits(self, i)).wrapping_add(1 << 22) >> 23);
        (
            Self(by_lane!(|i| e[i] as f32)),
            Self(by_lane!(|i| f32::from_bits(bits(self, i).wrapping_add(e[i] << 23) as u32))),
        )
    }
}

#[cfg(target_arch = "x86_64")]
pub(super) mod x86 {
    #![allow(
        clippy::undocumented_unsafe_blocks,
        reason = "each block needs only AVX2 and FMA, which `Vector` guarantees"
    )]

    use super::{Add, BIAS, Div, FRACTION, GUESS, LANES, Mul, Number, Single, Sub};
    use core::arch::x86_64::*;

    #[derive(Clone, Copy)]
    pub(crate) struct Avx2Singles(pub(in crate::simd) __m256);

    macro_rules! operator {
        ($type:ident: $($trait:ident $method:ident $intrinsic:ident),*) => {$(
            impl $trait for $type {
                type Output = Self;
                #[inline(always)]
                fn $method(self, other: Self) -> Self {
                    Self(unsafe { $intrinsic(self.0, other.0) })
                }
            }
        )*};
    }
    pub(in crate::simd) use operator;
    operator!(Avx2Singles: Add add _mm256_add_ps, Sub sub _mm256_sub_ps, Mul mul _mm256_mul_ps, Div div _mm256_div_ps);

    impl Number for Avx2Singles {
        const ESTIMATE_BITS: u32 = 4;

        #[inline(always)]
        fn splat(value: f64) -> Self {
            Self::all(value as f32)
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
        fn min(self, other: Self) -> Self {
            Self(unsafe { _mm256_min_ps(self.0, other.0) })
        }
        #[inline(always)]
        fn max(self, other: Self) -> Self {
            Self(unsafe { _mm256_max_ps(self.0, other.0) })
        }
        #[inline(always)]
        fn abs(self) -> Self {
            Self(unsafe { _mm256_andnot_ps(_mm256_set1_ps(-0.0), self.0) })
        }
        #[inline(always)]
        fn sqrt(self) -> Self {
            Self(unsafe { _mm256_sqrt_ps(self.0) })
        }
        #[inline(always)]
        fn rsqrt_guess(self) -> Self {
            unsafe {
                let half = _mm256_srli_epi32::<1>(_mm256_castps_si256(self.0));
                Self(_mm256_castsi256_ps(_mm256_sub_epi32(_mm256_set1_epi32(GUESS as i32), half)))
            }
        }
        #[inline(always)]
        fn if_less(self, other: Self, yes: Self, no: Self) -> Self {
            Self(unsafe {
                _mm256_blendv_ps(no.0, yes.0, _mm256_cmp_ps::<_CMP_LT_OQ>(self.0, other.0))
            })
        }
        #[inline(always)]
        fn split(self) -> (Self, Self) {
            unsafe {
                let fraction = _mm256_and_ps(self.0, _mm256_set1_ps(f32::from_bits(FRACTION)));
                let biased =
                    _mm256_cvtepi32_ps(_mm256_srli_epi32::<23>(_mm256_castps_si256(self.0)));
                (Self(_mm256_or_ps(fraction, _mm256_set1_ps(1.0))), Self(biased) - Self::all(127.0))
            }
        }
        #[inline(always)]
        fn power_of_two(self) -> Self {
            let biased = self + Self::all(BIAS);
            Self(unsafe {
                _mm256_castsi256_ps(_mm256_slli_epi32::<23>(_mm256_castps_si256(biased.0)))
            })
        }
    }

    impl Single for Avx2Singles {
        #[inline(always)]
        fn shortened(self) -> [[u8; LANES]; 3] {
            unsafe {
                let rounded =
                    _mm256_add_epi32(_mm256_castps_si256(self.0), _mm256_set1_epi32(0x80));
                let bytes = _mm_setr_epi8(1, 2, 3, 5, 6, 7, 9, 10, 11, 13, 14, 15, 0, 0, 0, 0);
                let halves = _mm256_shuffle_epi8(rounded, _mm256_broadcastsi128_si256(bytes));
                let words = _mm256_setr_epi32(0, 1, 2, 4, 5, 6, 7, 7);
                let [a, b, c, _]: [[u8; LANES]; 4] =
                    core::mem::transmute(_mm256_permutevar8x32_epi32(halves, words));
                [a, b, c]
            }
        }
        #[inline(always)]
        fn difference(a: &[i32; LANES], b: &[i32; LANES]) -> Self {
            unsafe {
                let (a, b) =
                    (_mm256_loadu_si256(a.as_ptr().cast()), _mm256_loadu_si256(b.as_ptr().cast()));
                Self(_mm256_cvtepi32_ps(_mm256_sub_epi32(a, b)))
            }
        }
        #[inline(always)]
        fn rough_rsqrt(self) -> Self {
            Self(unsafe { _mm256_rsqrt_ps(self.0) })
        }
        #[inline(always)]
        fn wholes(from: &[i16; LANES]) -> Self {
            Self(unsafe {
                _mm256_cvtepi32_ps(_mm256_cvtepi16_epi32(_mm_loadu_si128(from.as_ptr().cast())))
            })
        }
        #[inline(always)]
        fn shorts(from: &[[u8; 3]; LANES]) -> Self {
            unsafe {
                // The two loads overlap, to stay within the numbers.
                let first = from.as_ptr().cast::<u8>();
                let bytes = _mm256_loadu2_m128i(first.add(8).cast(), first.cast());
                let low = _mm_setr_epi8(-1, 0, 1, 2, -1, 3, 4, 5, -1, 6, 7, 8, -1, 9, 10, 11);
                let high = _mm_setr_epi8(-1, 4, 5, 6, -1, 7, 8, 9, -1, 10, 11, 12, -1, 13, 14, 15);
                Self(_mm256_castsi256_ps(_mm256_shuffle_epi8(bytes, _mm256_set_m128i(high, low))))
            }
        }
        #[inline(always)]
        fn totals([Self(a), Self(b), Self(c), Self(d)]: [Self; 4]) -> [f32; 4] {
            unsafe {
                let ab = _mm256_add_ps(_mm256_unpacklo_ps(a, b), _mm256_unpackhi_ps(a, b));
                let cd = _mm256_add_ps(_mm256_unpacklo_ps(c, d), _mm256_unpackhi_ps(c, d));
                let all = _mm256_add_ps(
                    _mm256_blend_ps::<0xcc>(ab, cd),
                    _mm256_shuffle_ps::<0x4e>(ab, cd),
                );
                core::mem::transmute(_mm_add_ps(
                    _mm256_castps256_ps128(all),
                    _mm256_extractf128_ps::<1>(all),
                ))
            }
        }
        #[inline(always)]
        fn keep(self, lanes: u8) -> Self {
            unsafe {
                let bits = _mm256_setr_epi32(1, 2, 4, 8, 16, 32, 64, 128);
                let set = _mm256_and_si256(_mm256_set1_epi32(lanes.into()), bits);
                Self(_mm256_and_ps(self.0, _mm256_castsi256_ps(_mm256_cmpeq_epi32(set, bits))))
            }
        }
        #[inline(always)]
        fn transposed(mut lines: [Self; LANES]) -> [Self; LANES] {
            unsafe {
                for four in lines.as_chunks_mut().0 {
                    let [Self(a), Self(b), Self(c), Self(d)] = *four;
                    let (ab, cd) = (_mm256_unpacklo_ps(a, b), _mm256_unpacklo_ps(c, d));
                    four[0].0 = _mm256_shuffle_ps::<0x44>(ab, cd);
                    four[1].0 = _mm256_shuffle_ps::<0xee>(ab, cd);
                    let (ab, cd) = (_mm256_unpackhi_ps(a, b), _mm256_unpackhi_ps(c, d));
                    four[2].0 = _mm256_shuffle_ps::<0x44>(ab, cd);
                    four[3].0 = _mm256_shuffle_ps::<0xee>(ab, cd);
                }
                for k in 0..4 {
                    let (Self(low), Self(high)) = (lines[k], lines[k + 4]);
                    lines[k].0 = _mm256_permute2f128_ps::<0x20>(low, high);
                    lines[k + 4].0 = _mm256_permute2f128_ps::<0x31>(low, high);
                }
            }
            lines
        }
        #[inline(always)]
        fn all(value: f32) -> Self {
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
        fn less(self, other: Self) -> u8 {
            unsafe { _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_LT_OQ>(self.0, other.0)) as u8 }
        }
        #[inline(always)]
        fn octaves_to(self, other: Self) -> (Self, Self) {
            unsafe {
                let (own, other) = (_mm256_castps_si256(self.0), _mm256_castps_si256(other.0));
                let e = _mm256_srai_epi32::<23>(_mm256_add_epi32(
                    _mm256_sub_epi32(other, own),
                    _mm256_set1_epi32(1 << 22),
                ));
                (
                    Self(_mm256_cvtepi32_ps(e)),
                    Self(_mm256_castsi256_ps(_mm256_add_epi32(own, _mm256_slli_epi32::<23>(e)))),
                )
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::{Eight, Isa, vectorised};

    vectorised! {
        fn turned(lines: [Eight; LANES], lanes: u8) -> [Eight; LANES] {
            V::Single::transposed(lines.map(|line| V::Single::load(&line).keep(lanes))).map(Single::array)
        }
    }

    #[test]
    fn kept_lanes_become_lines_on_every_path() {
        for (isa, lanes) in Isa::all().flat_map(|isa| (0..=u8::MAX).map(move |lanes| (isa, lanes)))
        {
            let (kept, number) =
                (|j: usize| lanes >> j & 1 != 0, |i: usize, j: usize| (1 + LANES * i + j) as f32);
            let lines = core::array::from_fn(|i| {
                core::array::from_fn(|j| if kept(j) { number(i, j) } else { f32::NAN })
            });
            let exact = core::array::from_fn(|j| {
                core::array::from_fn(|i| if kept(j) { number(i, j) } else { 0.0 })
            });
            assert_eq!(turned(isa, lines, lanes), exact);
        }
    }
}
