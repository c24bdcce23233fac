//! The saved form of a matrix or a factorisation; docs/format.md describes it.
//!
//! This folder has the envelope and the encoding. Each folder with something to save lists its records in a file
//! `saved.rs`. Those lists are the format: change one only with a new version, and keep reading the old.

mod envelope;
#[cfg(feature = "std")]
mod file;
mod numbers;
mod reader;
mod record;
mod saved;
mod writer;

pub(crate) use envelope::Content;
#[cfg(feature = "std")]
pub(crate) use file::save_file;
pub(crate) use reader::Reader;
pub(crate) use record::{Record, choice, raw, record};
pub use saved::Saved;
pub(crate) use writer::{Writer, save, saved_bytes};
