//! The error budget. A larger share, or a smaller margin, gives a cheaper matrix and a larger
//! error. Together they keep the tolerance sweep's worst case at about half the tolerance.

/// The share of the tolerance for each level's far field. (`sweep`)
pub(crate) const FAR_SHARE: f64 = 0.25;

/// The factor on that in the plane, where ranks are tiny and a margin costs next to nothing.
/// (`kernel 2D`)
pub(crate) const PLANAR_SHARE: f64 = 0.4;

/// The share for each integral. (`sweep`)
pub(crate) const QUADRATURE_SHARE: f64 = 0.5;

/// The share for rounding stored numbers, whose errors are independent. (`sweep`)
pub(crate) const ROUNDING_SHARE: f64 = 0.32;

/// Near entries may have two bytes if the tolerance is this times the ratio of the elements' lengths. (`meshes`)
pub(crate) const TOLERANCE_PER_SPREAD: f64 = 1e-5;

/// The share of a level's tolerance for rounding its tables. All blocks share those errors, which
/// therefore do not average out. (`sweep`)
pub(crate) const TABLE_ROUNDING_SHARE: f64 = 0.25;

/// A level takes its couplings from another if their boxes, at one size, differ by at most this share. More would use the
/// other's polynomials where they were not fitted. (`points`)
pub(crate) const LIKE_BOXES: f64 = 0.01;

/// Tolerances below this drown in rounding errors. (`sweep`)
pub(crate) const NOISE: f64 = 1e-13;

/// From this tolerance up, kernels may stop at eight digits. (`sweep`)
pub(crate) const COARSE_TOLERANCE: f64 = 2e-8;

/// A wave multiplies that by its phase, times this. (`problems`)
pub(crate) const COARSE_PHASE: f64 = 0.3;

/// From this one up, the integrals of e^(zr)/r run in single precision. (`sweep`)
pub(crate) const SINGLE_TOLERANCE: f64 = 4e-6;

/// What a product in single precision is taken to add to a residual, as a share of that. More makes a solve wait longer
/// before it rounds. (`factorisation`)
pub(crate) const SINGLE_ERROR: f64 = 3e-6;

/// From this one up, a product may be asked for in single precision. (`sweep`)
pub(crate) const SINGLE_PRODUCTS: f64 = 1.5e-6;

/// From these up, Laplace's entries between points may have three, seven and twelve digits. (`sweep`)
pub(crate) const SITE_TOLERANCES: [f64; 3] = [1e-3, 4e-7, 1e-11];

/// With two derivatives, a smooth vector's product is what remains of terms that cancel. They
/// exceed it by this factor per element across the body. (`kernel 2D`)
pub(crate) const CANCELLATION: f64 = 0.1;
/// A wave limits that: the body counts as smaller by this much per radian across it. (`waves`)
pub(crate) const CANCELLING_PHASE: f64 = 0.1;
/// Between edges, only the charges on a cluster's rim cancel in the far field, which so keeps this factor.
/// (`edges`)
pub(crate) const EDGE_CREDIT: f64 = 3.0;
/// The share for each integral of a far-field pattern, whose errors add up in phase. (`waves`)
pub(crate) const RADIATION_SHARE: f64 = 0.02;

/// A derivative magnifies a basis's error by about its degree: the digits, plus this. (`kernel 2D`)
pub(crate) const DEGREE_OVER_DIGITS: f64 = 1.5;

/// And by at least this, however short the wave. (`problems`)
pub(crate) const LEAST_MAGNIFICATION: f64 = 2.0;

/// Errors average out over many far blocks, and not yet over this few. (`sweep`)
pub(crate) const FEW_BLOCKS: usize = 10_000;

/// The least share of a level. Coarse levels have few blocks, so accuracy is cheap there; and it
/// pays, since they carry most of a smooth vector's product. (`sweep`)
pub(crate) const COARSE_SHARE: f64 = 0.25;

/// A kernel that decays fast need only be accurate beside the next finer level's size, over this.
/// (`kernel Yukawa`)
pub(crate) const DECAY_PER_LEVEL: f64 = 8.0;
/// On one mesh, its size may also be a row's sum over the far cells' area, over this: a mesh may pass through a leaf several
/// times. (`kernel Yukawa`)
pub(crate) const SPREAD_MARGIN: f64 = 4.0;

/// The share for blocks between a basis and large supports, which average their errors.
/// (`meshes`)
pub(crate) const ONE_SIDED_SHARE: f64 = 1.7;

/// A double layer counts as at least this share of its kernel. On a plane it is zero, and no
/// tolerance is relative to that. (`kernel 2D`)
pub(crate) const LEAST_EXPOSURE: f64 = 1e-3;

/// So a pair counts as lying in one plane if its height over its gap is below this share of the tolerance. (`sweep`)
pub(crate) const FLAT_SHARE: f64 = 0.1 * LEAST_EXPOSURE;

/// A level's share may be at most this times the length of a real row, over what the level would add
/// to it if the kernel's size counted in full; by the number of derivatives. (`problems`)
pub(crate) const ROW_SHARES: [f64; 3] = [0.7, 0.2, 0.1];

/// The rows on which a finished matrix is checked: at first, and in doubt. (`problems`)
pub(crate) const CHECKED_ROWS: [usize; 2] = [24, 96];
pub(crate) const CHECK: Check = Check { doubt: 0.25, again: 0.65, aim: 0.3, refused: 1.5 };

/// Errors of those rows, as shares of the tolerance.
pub(crate) struct Check {
    /// From here more rows are checked. Less costs more builds their time.
    pub doubt: f64,
    /// From here the matrix is built again, so as to reach the `aim`.
    pub again: f64,
    pub aim: f64,
    /// Above 1, since so few rows scatter.
    pub refused: f64,
}

/// The factor on the tolerance for one last build, if a miss has not shrunk. Errors of images that
/// cancel shrink only by steps. (`problems`)
pub(crate) const LAST_TRY: f64 = 1e-3;
/// The margin between bodies that lie apart: per square of their gap over their sizes, at least, and at
/// most. It stops at this tolerance, below which tables are dear. (`problems`)
pub(crate) const APART_MARGIN: f64 = 15.0;
pub(crate) const LEAST_APART_MARGIN: f64 = 3.0;
pub(crate) const MOST_APART_MARGIN: f64 = 100.0;
pub(crate) const APART_TOLERANCE: f64 = 1e-10;

/// A double layer below this share of its kernel is that of a plane, seen through rounding.
/// (`sweep`)
pub(crate) const ZERO: f64 = 1e-11;

/// A basis is made again if it errs by this factor at the problem's own points. Their sample
/// scatters by about so much. (`sweep`)
pub(crate) const PROBE_SCATTER: f64 = 1.5;

/// How much finer than its tolerance a level's range is, since fitting on a skeleton magnifies
/// what the range leaves out. (`sweep`)
pub(crate) const RANGE_MARGIN: f64 = 0.2;

/// Samples per dimension of the range, and the fewest partners that they come from, so that their
/// ranking holds for unseen functions too. More cost planning time. (`sweep`, `setup`)
pub(crate) const OVERSAMPLING: usize = 3;
pub(crate) const LEAST_PARTNERS: usize = 48;
/// Swaps multiply the samples, but bring no new distances. With fewer partners than this per dimension, a basis for many
/// digits misses those between them, and has to be made again. (`sweep`, `setup`)
pub(crate) const PARTNERS_PER_DIMENSION: usize = 3;

/// The share of a level's tolerance for the rows that its transfers lack, and the partners that show which those can be.
/// (`sweep`)
pub(crate) const TRANSFER_SHARE: f64 = 0.4;
pub(crate) const TRANSFER_PARTNERS: usize = 64;

/// The share of a level's squared tolerance for dropping terms of its polynomials, each of which
/// costs time in the leaves. (`sweep`)
pub(crate) const PRUNING_SHARE: f64 = 0.1;

/// How much tighter the tolerance is for elements that share 0 to 3 vertices. The rules' error
/// model counts on errors that average out, and those of the largest entries do not. (`sweep`)
pub(crate) const PAIR_MARGINS: [f64; 4] = [1.0, 5.0, 30.0, 100.0];

/// Likewise where one side is a point, which does no averaging; by the number of derivatives.
/// (`kernels`)
pub(crate) const POINT_MARGINS: [f64; 3] = [5.0, 150.0, 300.0];

/// On a smooth surface, a double layer's elements see each other edge on. It is then a small height over r³, which is rougher
/// than a derivative of 1/r by nearly one more. (`sweep`)
pub(crate) const EDGE_ON_ROUGHNESS: f64 = 0.75;

/// A potential is so many derivatives smoother than its kernel, and its poles are weaker by these
/// factors, by the number of derivatives. More takes fewer points on slivers. (`meshes`)
pub(crate) const POTENTIAL_SMOOTHING: f64 = 1.0;
pub(crate) const POTENTIAL_CREDITS: [f64; 3] = [3.0, 1.5, 1.0];

/// From this many radians, a wave's difference from Laplace's kernel would leave as much of a pair's integral as that kernel
/// does. More takes fewer points near its poles. (`slivers`)
pub(crate) const REDUCED_SCALE: f64 = 3.0;

/// How much more accurate an integral must be beside that of 1/r, if its rule does not resolve the
/// kernel's decay. (`kernel Yukawa`)
pub(crate) const DECAY_MARGIN: f64 = 3.0;

/// A decay that is integrated along a cone falls faster than 1/r by one power, or by three. Each beyond the first also makes
/// the integral smaller by as many times as it spans decay lengths, and so does not count. (`slivers`)
pub(crate) const CONE_ROUGHNESS: f64 = 1.0;

/// The share of the digits that a kernel loses across a gap which the integral may lose too. Distant
/// pairs are many, so not all of them. (`kernel Yukawa`)
pub(crate) const DECAY_CREDIT: f64 = 0.6;

/// On elements of up to so many decay lengths, rules that resolve the decay are cheaper than tighter ones that need not.
pub(crate) const RESOLVED_DECAY: f64 = 4.0;
/// The most pairs of cells of a decay length in a pair of elements, if the decay must be resolved. More would take hours.
pub(crate) const MOST_DECAY_CELLS: f64 = 1e11;

/// The shares of a level of waves for ending the kernel's series, and for its coarse grid. (`waves`)
pub(crate) const SERIES_SHARE: f64 = 1.0;
pub(crate) const SIGNATURE_SHARE: f64 = 1.0;
/// The weight of the problem's own points, beside a model of evenly spread ones. They are few, so
/// more would let one of them set the degree. (`waves`)
pub(crate) const PROBE_WEIGHT: f64 = 0.25;
/// A level whose nearest entries have decayed to this share of its error is left out. (`problems`)
pub(crate) const DEAD_SHARE: f64 = 0.3;
/// A damped wave counts as gone after so many decay lengths. (`kernel Helmholtz`)
pub(crate) const DECAY_LENGTHS: f64 = 40.0;
