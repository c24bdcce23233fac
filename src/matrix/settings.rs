//! The parameters of the engine.

use super::pool::Precision;
use crate::linalg::Side;
use crate::simd::Isa;
use crate::tree::Shape;

/// What the far field must reach.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Goal {
    /// The error of each level, relative to the matrix.
    pub tolerance: f64,
    /// Whether the matrix is a double layer with nothing added. On a smooth surface that is
    /// far smaller than its kernel, and the error must shrink with it.
    pub bare: bool,
    /// Whether rows and columns lie on one mesh, and one of them is integrated over it.
    pub on_mesh: bool,
    /// The length of a typical row, if all unknowns were points of unit weight. None if it is no less
    /// than the kernel's size suggests.
    pub row_size: Option<f64>,
    /// None if the tree keeps all its levels, whatever they cost.
    pub prices: Option<Prices>,
}

/// What a host's whole job costs, in the times of [`crate::tuned::forecast`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Prices {
    pub products: f64,
    /// A near entry, over the build and all products.
    pub entry: f64,
    /// The part of that which goes to the points of our own rules.
    pub rules: f64,
    /// An entry of a dense matrix, and whether that is stored.
    pub dense_entry: f64,
    pub dense_stored: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Approximation {
    /// The paper's: tensor interpolation, with couplings in full.
    Interpolation { degree: usize },
    /// Reduced bases and low-rank couplings. Needs an adaptive tree.
    Compressed(Goal),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub isa: Isa,
    pub shape: Shape,
    pub approximation: Approximation,
    /// Whether the spaces are one, and the matrix equals its transpose.
    pub symmetric: bool,
    /// That of the near field. Leaves and tables, whose errors the first-kind equation
    /// magnifies, keep at least single precision where it counts.
    pub precision: Precision,
    /// Whether near entries are stored, or computed again in each product. Then points
    /// keep no reduced leaf matrices either.
    pub store_near: bool,
}

impl Settings {
    /// The distinct sides.
    pub fn sides(&self) -> impl ExactSizeIterator<Item = Side> + Clone + use<> {
        Side::distinct(self.symmetric)
    }
}
