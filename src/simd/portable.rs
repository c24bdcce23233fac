//! Eight doubles in memory, and the plain reference for every vector operation.

use super::lanewise::{bits, by_lane};
use super::single::Singles;
use super::{LANES, Number, Real, Register, Vector};
use crate::memory::Plain;
use core::ops::{Add, Div, Mul, Sub};
use core::slice::{from_raw_parts, from_raw_parts_mut};

/// One cache line of doubles.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(64))]
pub(crate) struct Lanes(pub [f64; LANES]);

impl Plain for Lanes {}

impl Lanes {
    pub const ZERO: Self = Self([0.0; LANES]);

    /// The lines of `numbers` that an arena gave as such.
    pub fn whole(numbers: &[f64]) -> &[Self] {
        // SAFETY: lines take any bit pattern.
        let (before, lines, _) = unsafe { numbers.align_to() };
        assert!(before.is_empty());
        lines
    }

    pub fn whole_mut(numbers: &mut [f64]) -> &mut [Self] {
        // SAFETY: as for `whole`; doubles take any bit pattern too.
        let (before, lines, _) = unsafe { numbers.align_to_mut() };
        assert!(before.is_empty());
        lines
    }

    /// The numbers that `lines` hold, read as `T`.
    pub fn flat<T: Plain>(lines: &[Self]) -> &[T] {
        // SAFETY: the same bytes, and `T` takes any bit pattern and no stricter alignment.
        unsafe { from_raw_parts(lines.as_ptr().cast(), size_of_val(lines) / size_of::<T>()) }
    }

    pub fn flat_mut<T: Plain>(lines: &mut [Self]) -> &mut [T] {
        // SAFETY: as for `flat`; lines take any bit pattern too.
        unsafe {
            from_raw_parts_mut(lines.as_mut_ptr().cast(), size_of_val(lines) / size_of::<T>())
        }
    }
}

macro_rules! operator {
    ($($trait:ident $method:ident $sign:tt),*) => {$(
        impl $trait for Lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(by_lane!(|i| self.0[i] $sign other.0[i]))
            }
        }
    )*};
}
operator!(Add add +, Sub sub -, Mul mul *, Div div /);

impl Number for Lanes {
    const ESTIMATE_BITS: u32 = 52;
    const PORTABLE: bool = true;

    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self([value; LANES])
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
        Self(by_lane!(|i| super::math::sqrt(self.0[i])))
    }
    #[inline(always)]
    fn rsqrt_guess(self) -> Self {
        Self::splat(1.0) / self.sqrt()
    }
    #[inline(always)]
    fn if_less(self, other: Self, yes: Self, no: Self) -> Self {
        Self(by_lane!(|i| if self.0[i] < other.0[i] { yes.0[i] } else { no.0[i] }))
    }
    #[inline(always)]
    fn split(self) -> (Self, Self) {
        let mantissa = |x: f64| f64::from_bits(x.to_bits() & ((1 << 52) - 1) | 1f64.to_bits());
        (
            Self(by_lane!(|i| mantissa(self.0[i]))),
            Self(by_lane!(|i| (self.0[i].to_bits() >> 52) as f64 - 1023.0)),
        )
    }
    #[inline(always)]
    fn power_of_two(self) -> Self {
        // The sum has the biased exponent in its lowest bits.
        Self(by_lane!(|i| {
            f64::from_bits((self.0[i] + ((1u64 << 52) + 1023) as f64).to_bits() << 52)
        }))
    }
}

/// The width that nearly all processors have.
impl Register for [f64; 2] {
    const LANES: usize = 2;
    const PLENTY: bool = false;

    #[inline(always)]
    fn all(value: f64) -> Self {
        [value; 2]
    }
    #[inline(always)]
    fn add_product(self, a: Self, b: Self) -> Self {
        [self[0] + a[0] * b[0], self[1] + a[1] * b[1]]
    }
    #[inline(always)]
    fn totals(registers: [Self; 4]) -> [f64; 4] {
        registers.map(|[a, b]| a + b)
    }
    #[inline(always)]
    unsafe fn doubles(from: *const f64) -> Self {
        // SAFETY: the caller's promise.
        unsafe { from.cast::<Self>().read() }
    }
    #[inline(always)]
    unsafe fn singles(from: *const f32) -> Self {
        // SAFETY: the caller's promise.
        unsafe { from.cast::<[f32; 2]>().read() }.map(f64::from)
    }
    #[inline(always)]
    unsafe fn shorts(from: *const [u8; 3]) -> Self {
        // SAFETY: the caller's promise.
        let numbers = unsafe { from.cast::<[[u8; 3]; 2]>().read() };
        numbers.map(|[a, b, c]| f32::from_le_bytes([0, a, b, c]).into())
    }
    #[inline(always)]
    unsafe fn wholes(from: *const i16) -> Self {
        // SAFETY: the caller's promise.
        unsafe { from.cast::<[i16; 2]>().read() }.map(f64::from)
    }
    #[inline(always)]
    unsafe fn store(self, to: *mut f64) {
        // SAFETY: the caller's promise.
        unsafe { to.cast::<Self>().write(self) }
    }
}

impl Vector for Lanes {
    const ROOMY: bool = false;
    type Part = [f64; 2];
    type Single = Singles;
    type Stack = Singles;

    #[inline(always)]
    fn pairs(number: f32) -> Self {
        let bits = u64::from(number.to_bits());
        Self([f64::from_bits(bits << 32 | bits); LANES])
    }
    #[inline(always)]
    fn paired_mul_add(self, b: Self, c: Self) -> Self {
        let (factors, mut sums) = ([self, b], [c]);
        let (a, b) = Self::flat::<f32>(&factors).split_at(2 * LANES);
        for (i, sum) in Self::flat_mut::<f32>(&mut sums).iter_mut().enumerate() {
            *sum += a[i] * b[i];
        }
        sums[0]
    }
    #[inline(always)]
    fn narrow(self) -> Singles {
        Singles(by_lane!(|i| self.0[i] as f32))
    }
    #[inline(always)]
    fn widen(single: Singles) -> Self {
        Self(by_lane!(|i| single.0[i].into()))
    }

    #[inline(always)]
    unsafe fn read(from: *const f64) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { from.cast::<[f64; LANES]>().read() })
    }
    #[inline(always)]
    unsafe fn read_any<T: Real>(from: *const T) -> Self {
        // SAFETY: the caller's promise.
        let pairs = [0, 2, 4, 6].map(|k| unsafe { T::widen::<[f64; 2]>(from.add(k)) });
        Self(by_lane!(|i| pairs[i / 2][i % 2]))
    }
    #[inline(always)]
    unsafe fn write(self, to: *mut f64) {
        // SAFETY: the caller's promise.
        unsafe { to.cast::<[f64; LANES]>().write(self.0) }
    }
    #[inline(always)]
    fn less(self, other: Self) -> u8 {
        bits(by_lane!(|i| self.0[i] < other.0[i]))
    }
    #[inline(always)]
    fn keep(self, lanes: u8) -> Self {
        Self(by_lane!(|i| if lanes >> i & 1 != 0 { self.0[i] } else { 0.0 }))
    }
    #[inline(always)]
    fn sums(vectors: [Self; 4]) -> [f64; 4] {
        vectors.map(|Self(v)| ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7])))
    }
}
