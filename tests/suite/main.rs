//! The library through its Rust interface.

#[path = "../common/mod.rs"]
mod common;

mod acoustics;
mod decay;
mod dense;
mod elasticity;
mod entries;
mod factor;
mod geometry;
mod host;
mod layers;
mod maxwell;
mod mirrors;
mod parts;
mod physics;
mod properties;
mod saving;
mod singles;
mod terms;
mod tolerance;
mod waves;
mod workspace;

use proptest::test_runner::{Config, RngSeed};

/// So many cases, the same in every run.
fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(2026),
        failure_persistence: None,
        max_shrink_iters: 8,
        ..Config::default()
    }
}

/// A tolerance, with leaves so small that small problems have a far field.
fn deep(tolerance: f64) -> ti_h2::Options {
    let mut options = ti_h2::Options::tolerance(tolerance);
    options.leaf_size = 8;
    options
}
