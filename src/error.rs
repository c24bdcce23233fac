//! Statuses, and errors that carry their message inline.

use core::fmt::{self, Write};

/// The outcome of a call. The numbers never change.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// Success.
    Ok = 0,
    /// A required pointer is null.
    NullPointer = 1,
    /// An argument is out of its range, or contradicts another.
    InvalidArgument = 2,
    /// A number is NaN or infinite.
    NotFinite = 3,
    /// An index points outside its array.
    IndexOutOfRange = 4,
    /// A size does not fit the address space.
    Overflow = 5,
    /// An arena or scratch buffer is too small.
    ShortArena = 6,
    /// A buffer or array is not aligned as it must be.
    Misaligned = 7,
    /// The `size` field of a struct is not one that this library knows.
    StructSize = 8,
    /// The system refused memory or threads.
    OutOfMemory = 9,
    /// This build or this processor lacks what was asked for.
    Unsupported = 10,
    /// The tolerance cannot be reached.
    Tolerance = 11,
    /// An iterative solver stopped short of its tolerance.
    NotConverged = 12,
    /// One of the caller's callbacks reported a failure.
    Callback = 13,
    /// The caller's progress callback asked to stop.
    Cancelled = 14,
    /// The caller's kernel lacks a property that the method needs.
    Kernel = 15,
    /// A fault in the library.
    Internal = 16,
    /// An MPI call failed.
    Communication = 17,
    /// The matrix has no inverse.
    Singular = 18,
    /// A file cannot be read or written.
    File = 19,
    /// Saved data is cut short, damaged, newer than this library, or something else altogether.
    Format = 20,
}

/// A status with a message that names the cause.
#[derive(Clone, Debug)]
pub struct Error {
    status: Status,
    needed: usize,
    reached: Option<(usize, f64)>,
    message: heapless::String<200>,
}

/// The result of a call into this crate.
pub type Result<T> = core::result::Result<T, Error>;

impl Error {
    #[cold]
    pub(crate) fn new(status: Status, text: fmt::Arguments) -> Self {
        let mut message = heapless::String::new();
        // An overlong message loses its end, which is better than no message.
        let _ = message.write_fmt(text);
        Self { status, needed: 0, reached: None, message }
    }

    #[cold]
    pub(crate) fn short(what: &str, given: usize, needed: usize) -> Self {
        let text = format_args!("{what} has {given} bytes, but needs {needed}");
        Self { needed, ..Self::new(Status::ShortArena, text) }
    }

    pub(crate) fn reaching(self, iterations: usize, residual: f64) -> Self {
        Self { reached: Some((iterations, residual)), ..self }
    }

    /// With [`Status::NotConverged`], the iterations made and the relative residual reached.
    pub fn reached(&self) -> Option<(usize, f64)> {
        self.reached
    }

    /// The kind of error.
    pub fn status(&self) -> Status {
        self.status
    }

    /// The cause, in words.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// With [`Status::ShortArena`], the size to call again with; otherwise 0.
    pub fn bytes_needed(&self) -> usize {
        self.needed
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl core::error::Error for Error {}

/// An [`Error`] with the named status and a formatted message.
macro_rules! error {
    ($status:ident, $($text:tt)*) => {
        $crate::error::Error::new($crate::error::Status::$status, format_args!($($text)*))
    };
}

/// Returns an error unless the condition holds. A comparison with NaN does not hold.
macro_rules! ensure {
    ($condition:expr, $status:ident, $($text:tt)*) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::error!($status, $($text)*));
        }
    };
}

pub(crate) use {ensure, error};
