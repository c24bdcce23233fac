//! What an unknown takes of an electromagnetic field.
//!
//! The unknown is a vector function f: that of an edge, or a direction at a point. A current's field comes
//! from four potentials of Helmholtz's kernel, A = ∫ g J and φ = ∫ g div J:
//!
//! ∫ f·E = ik ∫ f·A - (i/k) ∫ div f φ, and ∫ t·H = ∫ t·(∇ × A), where t is f or f × n.
//!
//! So the far field is four copies of the scalar one, with the weights ik and -i/k; and three if no E is taken.

use crate::kernel::Coupled;
use crate::linalg::{Complex, Point};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Magnetic {
    None,
    /// f·H
    Along,
    /// f·(n × H)
    Across,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Field {
    pub wavenumber: Complex,
    /// The factor on f·E.
    pub electric: Complex,
    pub magnetic: Magnetic,
    /// Whether the rows take E, so that φ is needed.
    pub charged: bool,
}

/// f at one place.
pub(super) struct Current {
    pub vector: Point,
    /// None for a point, whose divergence is a derivative.
    pub divergence: Option<f64>,
    pub normal: Point,
}

impl Field {
    /// The planes for E.
    fn potentials(&self) -> usize {
        if self.electric == Complex::ZERO { 0 } else { 3 + usize::from(self.charged) }
    }

    pub fn pattern(&self) -> Coupled {
        let curls = if self.magnetic == Magnetic::None { 0 } else { 3 };
        Coupled::Copies([
            (self.potentials(), self.electric),
            (curls, self.wavenumber.inv() * Complex::new(0.0, -1.0)),
        ])
    }

    /// Those of the copies; a fourth goes unused without φ.
    pub fn weights(&self) -> heapless::Vec<Complex, 4> {
        let k = self.wavenumber;
        [k, k, k, -k.inv()]
            .into_iter()
            .map(|weight| weight * Complex::new(0.0, 1.0))
            .take(3 + usize::from(self.charged))
            .collect()
    }

    /// The factor on a potential's value, and the direction of its derivative, in one of the planes.
    pub(super) fn node(&self, plane: usize, current: Current) -> (f64, Point) {
        let Current { vector, divergence, normal } = current;
        match (plane.checked_sub(self.potentials()), divergence) {
            (Some(axis), _) => {
                let tested =
                    if self.magnetic == Magnetic::Across { vector.cross(normal) } else { vector };
                (0.0, Point::from_fn(|a| f64::from(a == axis)).cross(tested))
            }
            (None, _) if plane < 3 => (vector[plane], Point::ZERO),
            (None, Some(divergence)) => (divergence, Point::ZERO),
            (None, None) => (0.0, vector * -1.0),
        }
    }
}
