//! Forecasts of ranks and times, which decide how deep a tree pays. Times are in nanoseconds on
//! one core; only their ratios matter. Too low a time for the tables compresses matrices that
//! would be faster dense, and too high a time does the reverse. All are fitted to `setup`.

/// `factor` x^`power`
#[derive(Clone, Copy)]
pub(crate) struct Power {
    factor: f64,
    power: f64,
}

impl Power {
    pub fn at(self, x: f64) -> f64 {
        self.factor * libm::pow(x, self.power)
    }
}

/// The interpolation points along a cell: the digits plus these, and more for a wave.
pub(crate) const POINTS_OVER_DIGITS: f64 = 1.5;
pub(crate) const POINTS_PER_RADIAN: f64 = 0.27;

/// The rank by those points, and the factors on it for a tensor kernel and for its stress.
pub(crate) const SPATIAL_RANK: Power = Power { factor: 0.42, power: 2.8 };
pub(crate) const FLAT_RANK: Power = Power { factor: 0.13, power: 2.8 };
pub(crate) const PLANAR_RANK: Power = Power { factor: 2.2, power: 1.0 };
pub(crate) const TENSOR_RANK: f64 = 1.7;
pub(crate) const STRESS_RANK: f64 = 2.5;
/// The factor for a damped wave.
pub(crate) const DAMPED_RANK: f64 = 1.3;
/// Boxes that are longer than this come so near each other that each digit beyond three takes more: the second, in the
/// logarithm of the rank and per cell of that excess.
pub(crate) const USUAL_EXTENT: f64 = 1.25;
pub(crate) const OVERHANG_RANK: f64 = 0.36;

/// Finding a basis with all symmetries: a part for any rank, and one by the rank. Without them it
/// takes up to this many times as long.
pub(crate) const LEAST_BASIS_TIME: f64 = 1.5e6;
pub(crate) const BASIS_TIME: Power = Power { factor: 15.0, power: 2.6 };
pub(crate) const MOST_ASYMMETRY: f64 = 16.0;

/// Factoring a coupling, per number that it has; and the share of those that its factors keep.
pub(crate) const FACTOR_TIME: f64 = 50.0;
pub(crate) const FACTORED_SHARE: f64 = 0.18;

/// Applying a coupling from the cache, per number before it is factored.
pub(crate) const APPLY_TIME: f64 = 0.025;

/// Storing a number of so many `bytes` in memory that is new, and reading it in so many `products`.
pub(crate) fn stored_time(bytes: usize, products: f64) -> f64 {
    1.0 + 0.7 * bytes as f64 + products * (0.04 * bytes as f64).max(0.25)
}

/// A dense matrix of at most so many bytes gains from the cache. In the choice between storing and
/// recomputing it, it is charged this share of that time.
pub(crate) const CACHED_BYTES: f64 = 1e8;
pub(crate) const CACHED_SHARE: f64 = 0.5;

/// Applying a number that a product has just computed.
pub(crate) const FRESH_TIME: f64 = 0.25;

/// The degree of a level of waves: per radian of its cells' diagonal, and per cube root of the
/// phase and the squared digits. These and the next are fitted to `waves`.
pub(crate) const WAVE_DEGREE: [f64; 2] = [0.85, 1.4];
/// The share of the fine grid's directions that the coarse one has.
pub(crate) const COARSE_DIRECTIONS: f64 = 0.5;
/// Finding a level's degrees and grids; and a term of a coupling, per direction.
pub(crate) const LEAST_WAVE_TIME: f64 = 1e6;
pub(crate) const TERM_TIME: f64 = 0.15;
/// In a product, per direction: a coupling; the resampling of a cluster, in part by its degree; and
/// a node, per direction of the coarse grid.
pub(crate) const TRANSLATION_TIME: f64 = 0.25;
pub(crate) const RESAMPLING_TIME: [f64; 2] = [3.0, 0.05];
pub(crate) const NODE_TIME: f64 = 0.35;
/// Making a number of a block between a basis and a distant unknown.
pub(crate) const MIXED_TIME: f64 = 8.0;
/// Listing a far block, and what a product spends on it whatever its rank.
pub(crate) const LIST_TIME: f64 = 150.0;
pub(crate) const BLOCK_TIME: f64 = 25.0;

/// A number of a leaf matrix, for a point and for an element.
pub(crate) const LEAF_TIME: [f64; 2] = [8.0, 25.0];

/// One value of a kernel.
pub(crate) const VALUE_TIME: Values =
    Values { laplace: 0.5, planar: 2.0, wave: 2.5, hankel: 10.0, elastic: 2.0, custom: 10.0 };

pub(crate) struct Values {
    pub laplace: f64,
    pub planar: f64,
    pub wave: f64,
    pub hankel: f64,
    pub elastic: f64,
    pub custom: f64,
}

/// The points on an element that is far from its partner, by the digits; and what a pair of
/// elements takes besides its values.
pub(crate) const FAR_POINTS: Power = Power { factor: 1.95, power: 0.88 };
pub(crate) const PAIR_TIME: f64 = 10.0;

/// Per side of hat functions: how many more elements a near field's small blocks take for an entry than a dense matrix does.
pub(crate) const RIM_ELEMENTS: f64 = 1.25;

/// The share of all that for Laplace's pairs in single precision, if the elements' lengths differ by no more than
/// the second. Otherwise many more pairs are close.
pub(crate) const SINGLE_TIME: f64 = 0.4;
pub(crate) const EVEN_SPREAD: f64 = 10.0;

/// A decay takes at most this share off the time of a far pair's rules. With more, no level would seem to pay.
pub(crate) const DECAYED_SAVING: f64 = 0.4;

/// An entry from the host. Most take longer, and some far less.
pub(crate) const HOST_ENTRY_TIME: f64 = 60.0;

/// On a graded mesh: the leaves' worth of near entries in a row; the share of their time that the best width of the root saves,
/// on average; and trying the widths, per unknown. (`meshes`)
pub(crate) const NEAR_LEAVES: f64 = 13.0;
pub(crate) const WIDTH_GAIN: f64 = 0.06;
pub(crate) const WIDTHS_TIME: f64 = 1300.0;

/// The products assumed if the host names none.
pub(crate) const FEW_PRODUCTS: f64 = 20.0;

/// A far field must promise to take at most this share of the dense matrix's time.
pub(crate) const LEAST_GAIN: f64 = 0.85;

/// And this share of that, if its tables alone would be larger. Its products are then far slower.
pub(crate) const BULKY_GAIN: f64 = 0.7;

/// What any far field takes beside its tables: its trees, its lists, and the wait for its first basis.
pub(crate) const LEAST_FAR_TIME: f64 = 8e6;

/// Tables must promise to save this many times their cost, since a few levels share out among
/// threads less well than entries do.
pub(crate) const TABLE_CAUTION: f64 = 1.3;
