//! The cost model. Its unit is the product with one stored number.

/// A number that depends on the digits d of the tolerance, as `fixed + growing d^power`.
pub(crate) struct ByDigits {
    pub fixed: f64,
    pub growing: f64,
    pub power: usize,
}

impl ByDigits {
    pub fn at(&self, digits: f64) -> f64 {
        self.fixed + (0..self.power).fold(self.growing, |term, _| term * digits)
    }
}

/// Computing a near entry between points, with one integral or by the host, and with two
/// integrals. Dearer entries give smaller leaves. (`meshes`, `host`)
pub(crate) const ENTRY: [f64; 3] = [2.0, 20.0, 80.0];

/// Recomputing an entry from sites: Laplace's to three digits and to more; and Kelvin's, beside couplings that cost over
/// twenty times Laplace's. (`points`)
pub(crate) const SITE_ENTRY: SiteEntries = SiteEntries { rough: 0.9, laplace: 1.25, kelvin: 0.7 };

pub(crate) struct SiteEntries {
    pub rough: f64,
    pub laplace: f64,
    pub kelvin: f64,
}

/// The values of its kernel that a closed form over a triangle costs. A product rule with more
/// points gives way to it. (`meshes`)
pub(crate) const TRIANGLE_COST: ClosedForms = ClosedForms { laplace: 33, elastic: 20, wave: 15 };

pub(crate) struct ClosedForms {
    pub laplace: usize,
    pub elastic: usize,
    pub wave: usize,
}

/// Likewise for the lines that cover a sliver or a segment, and a plump triangle. (`meshes`)
pub(crate) const SLIVER_COST: usize = 36;
pub(crate) const PLUMP_COST: usize = 200;

/// The most points of a fixed rule that are cheaper than lines, on a sliver and on a plump
/// triangle, if each point takes a whole integral. (`meshes`)
pub(crate) const FIXED_POINTS: [usize; 2] = [7, 25];

/// From this gap, in its radii, a sliver's lines are cheaper than a closed form over the whole pair. (`slivers`)
pub(crate) const SHORT_MARCH: f64 = 0.3;

/// The most points of one rule for a close pair, each with a potential to six digits, that are cheaper than a closed form
/// over the whole pair. (`slivers`)
pub(crate) const CLOSE_POINTS: usize = 80;

/// The most values of a product rule that are cheaper than that, for a wave or a derivative. (`slivers`)
pub(crate) const CLOSE_VALUES: usize = 150;

/// From so many decay lengths across a touching pair, the closed form along its cones beats a rule; by its sides that have linear
/// shape functions. (`slivers`)
pub(crate) const CONE_PHASES: [f64; 3] = [16.0, 40.0, 80.0];

/// Of two close triangles, the rule goes on the one with less area, if this share of its length counts as width. (`slivers`)
pub(crate) const LENGTH_AS_WIDTH: f64 = 0.03;

/// The products assumed if the host names none. Fewer favour the build over the product.
/// (`meshes`)
pub(crate) const USUAL_PRODUCTS: f64 = 50.0;

/// The leaf size at which a block of entries costs as much as a coupling, in the plane and in
/// space. A coupling costs about rank × its own rank, and in space each grows with the square of
/// the digits. Larger leaves trade far field for near field. (`meshes`)
pub(crate) const PLANAR_LEAF: ByDigits = ByDigits { fixed: 8.0, growing: 2.5, power: 1 };
pub(crate) const SPATIAL_LEAF: ByDigits = ByDigits { fixed: 14.0, growing: 1.5, power: 2 };

/// And the one at which it costs as much as listing a far block, which only the build does. (`points`)
pub(crate) const LISTED_LEAF: f64 = 70.0;

/// The factor on those for a tensor kernel, whose couplings have higher ranks. (`kernels`)
pub(crate) const TENSOR_LEAF: f64 = 1.3;

/// And for Maxwell, whose couplings are applied four times. (`maxwell`)
pub(crate) const FIELD_LEAF: f64 = 2.2;

/// Smaller leaves would leave vector lanes empty. (`meshes`)
pub(crate) const LEAST_LEAF: f64 = 8.0;

/// A block with this share of the entries of two leaves is cheaper as entries than as a coupling.
/// (`meshes`)
pub(crate) const DIRECT_SHARE: f64 = 0.15;

/// How far a support may reach out of its cell, in widths. More lets large elements sink to finer
/// levels, and raises the ranks there. (`meshes`)
pub(crate) const OVERHANG: f64 = 0.25;

/// The most cells between admissible ones, for a kernel that varies too fast for fewer. The blocks
/// of a volume grow with its cube. (`sweep`)
pub(crate) const MOST_SEPARATION: i64 = 4;

/// Cells from this width on get plane waves, in wavelengths. Narrower ones would have to lie further
/// apart, and wider ones have high ranks. (`waves`)
pub(crate) const WAVES_FROM: ByDigits = ByDigits { fixed: 0.7, growing: 0.1, power: 1 };
/// A wave that dies out within so many wavelengths needs no plane waves. (`kernel Helmholtz`)
pub(crate) const SHORT_REACH: f64 = 12.0;

/// A point sum that is wider than that recomputes its near field, if it has fewer points than this per
/// square of the wavelengths across it. More saves memory and slows products. (`wave-points`)
pub(crate) const SPARSE_WAVES: f64 = 500.0;
/// A level of waves has no couplings if it has more directions than this per unknown of a cluster. Their
/// memory would exceed that of the entries. (`waves`)
pub(crate) const SPARSEST: f64 = 400.0;
/// Directions are interpolated with a window if their degree is this many times the logarithm of the
/// error, and their grid is then finer by this share. More would shorten the window. (`waves`)
pub(crate) const WINDOW_FROM: f64 = 16.0;
pub(crate) const WINDOW_ROOM: f64 = 0.25;
/// The fine grid is taken in slabs of rings of about so many bytes, but in no more than so many
/// slabs. Each reads all coefficients again. (`waves`)
pub(crate) const SLAB_BYTES: usize = 48 << 20;
pub(crate) const MOST_SLABS: usize = 6;

/// A support box may grow by this factor and this share of a cell, to gain a symmetry. That
/// trades a little rank for a half of the level's planning or more. (`setup`)
pub(crate) const WIDENING: (f64, f64) = (1.3, 0.05);

/// A low-rank coupling, from the cache, takes as long as so many rows from memory. It balances
/// the parts of a matrix. (`roofline`)
pub(crate) const COUPLING_ROWS: f64 = 8.0;
/// Likewise for a coupling of waves, with its share of the resampling. (`waves`)
pub(crate) const WAVE_ROWS: f64 = 2.0;

/// A cluster splits if its children would hold this share of the leaf size. Near and far field
/// would balance at a half, but a further level has its own tables and larger overhangs.
/// (`meshes`)
pub(crate) const USUAL_SPLIT: f64 = 0.75;

/// Along a border between levels the near field is twice as wide. So that share moves as far as
/// these, if that lets a whole level split, or stay. (`meshes`)
pub(crate) const LENIENT_SPLIT: f64 = 0.4;
pub(crate) const STRICT_SPLIT: f64 = 1.3;

/// So small a part of a level's unknowns may dissent from that. (`meshes`)
pub(crate) const DISSENT: f64 = 0.02;

/// From so many bytes, a coupling is reflected in the cache faster than its copies come from memory. (`points`)
pub(crate) const SHARED_TABLE: usize = 16 << 10;

/// The doubles of a panel that a product computes, so that they are still in the second cache when it applies them.
pub(crate) const RECOMPUTED_PANEL: usize = 32 << 10;
