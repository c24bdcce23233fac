//! Which instruction sets the processor has and the operating system saves.

use crate::error::{Result, ensure};

/// A path through the vector kernels.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Simd {
    /// The fastest that this processor has.
    #[default]
    Auto,
    /// Plain Rust, for any processor.
    Portable,
    /// AVX2 with FMA.
    Avx2,
    /// AVX-512F.
    Avx512,
    /// NEON, on 64-bit Arm.
    Neon,
}

/// A path that this processor is known to have.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Isa(Simd);

impl Isa {
    pub fn new(wanted: Simd) -> Result<Self> {
        let best = best();
        let path = if wanted == Simd::Auto { best } else { wanted };
        let has =
            path == best || path == Simd::Portable || (path, best) == (Simd::Avx2, Simd::Avx512);
        ensure!(has, Unsupported, "simd: this processor lacks {path:?}");
        Ok(Self(path))
    }

    #[inline(always)]
    pub fn path(self) -> Simd {
        self.0
    }

    #[cfg(test)]
    pub fn all() -> impl Iterator<Item = Self> {
        [Simd::Portable, Simd::Avx2, Simd::Avx512, Simd::Neon]
            .into_iter()
            .filter_map(|s| Self::new(s).ok())
    }
}

#[cfg(target_arch = "x86_64")]
#[allow(unused_unsafe, reason = "older compilers declare CPUID unsafe")]
fn best() -> Simd {
    use core::arch::x86_64::{__cpuid_count, _xgetbv};
    const FMA_OSXSAVE_AVX: u32 = 1 << 12 | 1 << 27 | 1 << 28;
    // SAFETY: every x86-64 processor has CPUID.
    let leaf = |number| unsafe { __cpuid_count(number, 0) };
    if leaf(0).eax < 7 || leaf(1).ecx & FMA_OSXSAVE_AVX != FMA_OSXSAVE_AVX {
        return Simd::Portable;
    }
    // SAFETY: OSXSAVE says that XGETBV exists.
    let saved = unsafe { _xgetbv(0) };
    let features = leaf(7).ebx;
    let avx2 = saved & 0x06 == 0x06 && features & 1 << 5 != 0;
    let avx512 = saved & 0xe0 == 0xe0 && features & 1 << 16 != 0;
    match (avx2, avx512) {
        (true, true) => Simd::Avx512,
        (true, false) => Simd::Avx2,
        (false, _) => Simd::Portable,
    }
}

#[cfg(not(target_arch = "x86_64"))]
fn best() -> Simd {
    let neon =
        cfg!(all(target_arch = "aarch64", target_feature = "neon", target_endian = "little"));
    if neon { Simd::Neon } else { Simd::Portable }
}
