//! The floating-point mode. Hosts may trap exceptions, which unused vector lanes raise, or flush small numbers to
//! zero; and they may watch the flags, which must not show ours.

use registers::{DEFAULT, Mode, get, set};

/// Sets the default mode until it is dropped.
pub(super) struct DefaultMode(Mode);

impl DefaultMode {
    pub fn enter() -> Self {
        let saved = Self(get());
        // SAFETY: this is the mode that Rust assumes.
        unsafe { set(DEFAULT) };
        saved
    }
}

impl Drop for DefaultMode {
    fn drop(&mut self) {
        // SAFETY: only the host's code runs after this.
        unsafe { set(self.0) }
    }
}

#[cfg(target_arch = "x86_64")]
mod registers {
    use core::arch::asm;

    pub(super) type Mode = u32;
    pub(super) const DEFAULT: Mode = 0x1f80;

    pub fn get() -> Mode {
        let mut mode = 0;
        // SAFETY: it writes only to `mode`.
        unsafe { asm!("stmxcsr [{}]", in(reg) &mut mode, options(nostack)) };
        mode
    }

    pub unsafe fn set(mode: Mode) {
        // SAFETY: the caller's promise.
        unsafe { asm!("ldmxcsr [{}]", in(reg) &mode, options(nostack)) };
    }
}

#[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
mod registers {
    use core::arch::asm;

    /// The control and the status register.
    pub(super) type Mode = [u64; 2];
    pub(super) const DEFAULT: Mode = [0; 2];

    pub fn get() -> Mode {
        let (control, status);
        // SAFETY: it only reads.
        unsafe {
            asm!("mrs {}, fpcr", "mrs {}, fpsr", out(reg) control, out(reg) status, options(nostack))
        };
        [control, status]
    }

    pub unsafe fn set([control, status]: Mode) {
        // SAFETY: the caller's promise.
        unsafe {
            asm!("msr fpcr, {}", "msr fpsr, {}", in(reg) control, in(reg) status, options(nostack))
        };
    }
}

/// Other processors keep the host's mode.
#[cfg(not(any(target_arch = "x86_64", all(target_arch = "aarch64", target_feature = "neon"))))]
mod registers {
    pub(super) type Mode = bool;
    pub(super) const DEFAULT: Mode = false;

    pub fn get() -> Mode {
        DEFAULT
    }

    pub unsafe fn set(_: Mode) {}
}
