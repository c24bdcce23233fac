//! The factorisation's numbers. (`factorisation`)

use super::cost::ByDigits;

/// The tolerance of a preconditioner, for a few right-hand sides and for a whole batch. A smaller one saves
/// iterations, and costs time and memory.
pub(crate) const LOOSE: [f64; 2] = [4e-2, 1e-2];

/// A smooth kernel's errors add up in step over the rows, to about this factor.
pub(crate) const SMOOTH_MAGNIFICATION: f64 = 100.0;

/// The unknowns of a first region, by the digits. Smaller ones would not compress, and larger ones have
/// more neighbours.
pub(crate) const FIRST_REGION: ByDigits = ByDigits { fixed: 32.0, growing: 16.0, power: 1 };

/// A pass's regions are this many times the last one's skeletons.
pub(crate) const GROWTH: f64 = 3.0;

/// What is left is factorised as it stands if it is no more than so many regions, in blocks of this size.
pub(crate) const LAST_REGIONS: f64 = 6.0;
pub(crate) const LAST_BLOCK: f64 = 192.0;

/// The halo reaches this share of a region's diameter beyond it, and holds at most so many times its
/// unknowns. A thinner one is cheaper, and raises the ranks.
pub(crate) const HALO: f64 = 0.3;
pub(crate) const MOST_HALO: usize = 8;

/// The samples of the rest, per unknown of a region, by the digits.
pub(crate) const SAMPLES: ByDigits = ByDigits { fixed: 1.0, growing: 0.25, power: 1 };

/// The shares of the tolerance for integrals, and for rounding.
pub(crate) const INTEGRAL_SHARE: f64 = 0.3;
pub(crate) const ROUNDING_SHARE: f64 = 0.1;

/// The forecast of a factorisation: its entries per unknown of a symmetric matrix, and the nanoseconds of algebra
/// for each, per cube of an unknown's doubles. Higher ones make a solve more patient.
pub(crate) const ENTRIES: f64 = 1100.0;
pub(crate) const ALGEBRA_TIME: f64 = 10.0;

/// Scattered hat functions share no elements, which makes their entries so many times dearer.
pub(crate) const SCATTERED: f64 = 3.8;

/// Each halving of a triangle's width, beyond a quarter of its length, adds so many times the cost of its entries.
pub(crate) const SLIVER: f64 = 5.0;

/// That of an iteration, in nanoseconds per byte of the matrix, per flop, and per double of a vector.
pub(crate) const PRODUCT_TIME: [f64; 3] = [0.1, 0.035, 20.0];

/// A solve with a factorisation costs about so many products; and a batch makes each so many times cheaper.
pub(crate) const FACTORED_PRODUCTS: f64 = 8.0;
pub(crate) const BATCH_GAIN: f64 = 1.6;

/// A solve's pace is judged from this step on, and believed for so many times the steps that it has taken.
pub(crate) const FIRST_LOOK: usize = 3;
pub(crate) const FORESIGHT: usize = 8;

/// A solve drops its own factorisation unless so many iterations with it gain this factor.
pub(crate) const TRIAL: (usize, f64) = (30, 1e-2);
