//! Vectors of eight doubles, on four paths, one of them chosen at run time.
//!
//! All paths use the same eight lanes, so they group work alike and differ only by rounding.
//! [`Lanes`] is the form in memory and is itself the portable path. A routine is written once,
//! generic over [`Vector`], and [`vectorised!`] compiles it for each path. Such routines avoid
//! closures, which would not inherit the instruction set.

#[cfg(target_arch = "x86_64")]
pub(crate) mod avx2;
#[cfg(target_arch = "x86_64")]
pub(crate) mod avx512;
mod detect;
mod lanewise;
pub(crate) mod math;
#[cfg(all(target_arch = "aarch64", target_feature = "neon", target_endian = "little"))]
pub(crate) mod neon;
mod portable;
mod real;
mod several;
mod single;
mod stack;
mod triple;

pub(crate) use detect::Isa;
pub use detect::Simd;
pub(crate) use portable::Lanes;
pub(crate) use real::{Brief, Real};
pub(crate) use several::Several;
pub(crate) use single::Single;
pub(crate) use stack::{Eight, STACKED, Stack};
pub(crate) use triple::Triple;

use core::ops::{Add, Div, Mul, Sub};

/// Doubles per vector.
pub(crate) const LANES: usize = 8;

/// How many bytes ahead of a pass the first cache is filled, and the second. (`roofline`)
const STREAM_AHEAD: [usize; 2] = [2048, 16384];

/// `len` rounded up to whole vectors.
pub(crate) const fn padded(len: usize) -> usize {
    len.next_multiple_of(LANES)
}

/// Numbers in registers, with arithmetic lane by lane.
///
/// The tuned implementations may only be named by [`vectorised!`], which runs them after [`Isa`]
/// has found their instructions. That is what makes these methods safe.
pub(crate) trait Number:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
    /// The correct bits of [`Self::rsqrt_estimate`].
    const ESTIMATE_BITS: u32;
    /// Whether it takes no instructions beyond those of the target.
    const PORTABLE: bool = false;

    fn splat(value: f64) -> Self;
    /// `self * b + c`
    fn mul_add(self, b: Self, c: Self) -> Self;
    /// `c - self * b`
    fn neg_mul_add(self, b: Self, c: Self) -> Self;
    fn min(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    fn abs(self) -> Self;
    fn sqrt(self) -> Self;
    /// About 1/√x, for positive x.
    fn rsqrt_guess(self) -> Self;
    /// `yes` where `self < other`, else `no`.
    fn if_less(self, other: Self, yes: Self, no: Self) -> Self;
    /// For positive normal x, the `(m, e)` with x = m 2^e and 1 ≤ m < 2.
    fn split(self) -> (Self, Self);
    /// 2^k, for whole k that give a normal number.
    fn power_of_two(self) -> Self;

    #[inline(always)]
    fn zero() -> Self {
        Self::splat(0.0)
    }

    #[inline(always)]
    fn times(self, factor: f64) -> Self {
        self * Self::splat(factor)
    }

    /// [`Self::rsqrt_guess`], and 0 for x = 0.
    #[inline(always)]
    fn rsqrt_estimate(self) -> Self {
        Self::zero().if_less(self, self.rsqrt_guess(), Self::zero())
    }

    /// Brings an estimate `y` of 1/√x to 14 bits or more.
    #[inline(always)]
    fn rsqrt_from(self, y: Self) -> Self {
        if Self::ESTIMATE_BITS < 14 { math::refine_rsqrt(self, y) } else { y }
    }

    /// `factor`/√x, and 0 for x = 0: to rounding, or if `COARSE` to 6e-9.
    #[inline(always)]
    fn rsqrt_times<const COARSE: bool>(self, factor: f64) -> Self {
        let y = self.rsqrt_from(self.rsqrt_estimate());
        match (Self::ESTIMATE_BITS, COARSE) {
            (52.., _) => y.times(factor),
            (_, true) => math::newton_rsqrt(self, y, factor),
            (_, false) => math::refine_rsqrt(self, y).times(factor),
        }
    }
}

/// As many doubles as one register holds. Sums along rows take these, and so fewer registers each.
pub(crate) trait Register: Copy {
    const LANES: usize;
    /// Whether there are enough for a tile of 4 × 6 and its operands.
    const PLENTY: bool;

    fn all(value: f64) -> Self;
    /// `self + a * b`
    fn add_product(self, a: Self, b: Self) -> Self;
    /// The sum of each register's lanes.
    fn totals(registers: [Self; 4]) -> [f64; 4];
    /// # Safety
    /// [`Self::LANES`] numbers must be readable at `from`; likewise for the next three.
    unsafe fn doubles(from: *const f64) -> Self;
    unsafe fn singles(from: *const f32) -> Self;
    /// Single-precision numbers that lack their lowest byte.
    unsafe fn shorts(from: *const [u8; 3]) -> Self;
    unsafe fn wholes(from: *const i16) -> Self;
    /// # Safety
    /// [`Self::LANES`] numbers must be writable at `to`.
    unsafe fn store(self, to: *mut f64);
}

/// Eight doubles in registers.
pub(crate) trait Vector: Number {
    /// Whether the registers hold a tile of 4 × 6 vectors and its operands.
    const ROOMY: bool;
    type Part: Register;
    type Single: Single;
    type Stack: Stack;

    /// # Safety
    /// Eight numbers must be readable at `from`.
    unsafe fn read_any<T: Real>(from: *const T) -> Self;

    fn narrow(self) -> Self::Single;
    fn widen(single: Self::Single) -> Self;

    /// # Safety
    /// Eight numbers must be readable at `from`.
    unsafe fn read(from: *const f64) -> Self;
    /// # Safety
    /// Eight numbers must be writable at `to`.
    unsafe fn write(self, to: *mut f64);
    /// Bit `i` is set where lane `i` of `self` is less than that of `other`.
    fn less(self, other: Self) -> u8;
    /// Zeroes the lanes whose bit is not set.
    fn keep(self, lanes: u8) -> Self;
    /// The sum of each vector's lanes.
    fn sums(vectors: [Self; 4]) -> [f64; 4];

    /// `self * b + c`, where each lane holds a *pair* of numbers in single precision.
    fn paired_mul_add(self, b: Self, c: Self) -> Self;
    /// One `number` as both of every pair.
    fn pairs(number: f32) -> Self;

    /// The sum of a stack's lines.
    #[inline(always)]
    fn fold(stack: Self::Stack) -> Self::Single {
        Self::Single::load(&stack.folded())
    }

    /// Hints that the cache line at `address`, which need not be valid, will be read soon.
    #[inline(always)]
    fn prefetch(_address: *const u8) {}

    /// Likewise for one that will be read later, and can wait in the second cache.
    #[inline(always)]
    fn prefetch_far(_address: *const u8) {}

    /// For a pass over memory that has come to `address`. The first cache can wait for too few lines at once to cover the
    /// latency of memory, so they come to the second before.
    #[inline(always)]
    fn stream(address: *const u8) {
        Self::prefetch(address.wrapping_add(STREAM_AHEAD[0]));
        Self::prefetch_far(address.wrapping_add(STREAM_AHEAD[1]));
    }

    #[inline(always)]
    fn load(from: &Lanes) -> Self {
        // SAFETY: `Lanes` holds eight doubles.
        unsafe { Self::read(from.0.as_ptr()) }
    }

    /// The first eight `numbers`, or all of them and then zeros. That is slow, so pass more than are needed.
    #[inline(always)]
    fn first(numbers: &[f64]) -> Self {
        if let Some(&whole) = numbers.first_chunk() {
            return Self::load(&Lanes(whole));
        }
        let mut lanes = Lanes::ZERO;
        lanes.0[..numbers.len()].copy_from_slice(numbers);
        Self::load(&lanes)
    }

    /// Zeroes the lanes from number `count` on.
    #[inline(always)]
    fn leading(self, count: usize) -> Self {
        self.keep(((1u32 << count.min(LANES)) - 1) as u8)
    }

    #[inline(always)]
    fn lanes(self) -> Lanes {
        let mut lanes = Lanes::ZERO;
        // SAFETY: `Lanes` holds eight doubles.
        unsafe { self.write(lanes.0.as_mut_ptr()) };
        lanes
    }

    #[inline(always)]
    fn sum(self) -> f64 {
        Self::sums([self; 4])[0]
    }
}

/// Defines `fn name(isa: Isa, ...)`, which runs the body with `V` as that path's vector.
/// Further generic parameters are declared in the first brackets and named in the second.
macro_rules! vectorised {
    (
        $(#[$meta:meta])*
        $vis:vis fn $name:ident $([$($declared:tt)*] [$($named:tt)*])?
        ($($arg:ident: $type:ty),* $(,)?) $(-> $result:ty)? $body:block
    ) => {
        $(#[$meta])*
        $vis fn $name<$($($declared)*)?>(isa: $crate::simd::Isa, $($arg: $type),*) $(-> $result)? {
            #[inline(always)]
            fn body<$($($declared)*,)? V: $crate::simd::Vector>($($arg: $type),*) $(-> $result)?
                $body
            #[cfg(target_arch = "x86_64")]
            #[target_feature(enable = "avx512f,avx2,fma")]
            fn avx512<$($($declared)*)?>($($arg: $type),*) $(-> $result)? {
                body::<$($($named)*,)? $crate::simd::avx512::Avx512>($($arg),*)
            }
            #[cfg(target_arch = "x86_64")]
            #[target_feature(enable = "avx2,fma")]
            fn avx2<$($($declared)*)?>($($arg: $type),*) $(-> $result)? {
                body::<$($($named)*,)? $crate::simd::avx2::Avx2>($($arg),*)
            }
            #[cfg(all(target_arch = "aarch64", target_feature = "neon", target_endian = "little"))]
            #[inline(never)]
            fn neon<$($($declared)*)?>($($arg: $type),*) $(-> $result)? {
                body::<$($($named)*,)? $crate::simd::neon::Neon>($($arg),*)
            }
            #[inline(never)]
            fn portable<$($($declared)*)?>($($arg: $type),*) $(-> $result)? {
                body::<$($($named)*,)? $crate::simd::Lanes>($($arg),*)
            }
            match isa.path() {
                #[cfg(target_arch = "x86_64")]
                // SAFETY: an `Isa` only names a path that this processor has.
                $crate::simd::Simd::Avx512 => unsafe { avx512::<$($($named)*)?>($($arg),*) },
                #[cfg(target_arch = "x86_64")]
                // SAFETY: as above.
                $crate::simd::Simd::Avx2 => unsafe { avx2::<$($($named)*)?>($($arg),*) },
                #[cfg(all(target_arch = "aarch64", target_feature = "neon", target_endian = "little"))]
                $crate::simd::Simd::Neon => neon::<$($($named)*)?>($($arg),*),
                _ => portable::<$($($named)*)?>($($arg),*),
            }
        }
    };
}
pub(crate) use vectorised;
