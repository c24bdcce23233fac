//! The C interface. It checks and converts, and computes nothing.
//!
//! Every function here has the same contract, which the header states: each pointer is null or
//! points to what its documentation says, and handles come from this library.

#![allow(non_camel_case_types, clippy::missing_safety_doc, reason = "C's names, and one contract")]

mod boundary;
mod callbacks;
mod constants;
mod convert;
mod handle;
mod inputs;
mod matrix;
mod mode;
mod outputs;
mod part;
mod plan;
mod problem;
mod solve;
mod standalone;
mod store;
