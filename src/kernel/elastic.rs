//! Kelvin's solution of the Lamé equations. Poisson's ratio ν = 1/2 gives the Stokeslet.
//!
//! With e = (x - y)/r, the displacement is U = ((3 - 4ν) I + e eᵀ) / (16πμ(1 - ν) r). Its stress
//! at y is Σ_ijk = ((1 - 2ν)(δ_ij e_k + δ_ik e_j - δ_jk e_i) + 3 e_i e_j e_k) / (8π(1 - ν) r²), and
//! the double layer's kernel is the traction T_ij = Σ_ijk n_k. The far field interpolates the
//! stress and leaves the normal to the leaf matrices.

use super::formula::{Applied, Formula, Planes, table};
use super::sites::Kelvin;
use super::triangle::{PAIRS, Tensors, add_displacements, add_tractions};
use super::{KernelFunction, Moments, Pattern, Points, Seen, Singularity, SiteKernel};
use crate::linalg::Sides;
use crate::simd::{Isa, Lanes, Number, Several, Triple, Vector};
use crate::tuned::cost::TRIANGLE_COST;
use core::f64::consts::PI;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Response {
    Displacement,
    /// Σ, with a column per pair j ≥ k.
    Stress,
    /// T, with a functional's direction as the normal.
    Traction,
}

#[derive(Clone, Copy)]
pub(crate) struct Elastic {
    pub shear_modulus: f64,
    pub poisson_ratio: f64,
    pub response: Response,
    /// Whether the stress is taken at x, which gives the adjoint double layer.
    pub adjoint: bool,
}

impl Elastic {
    #[inline(always)]
    fn displacement(&self) -> Kelvin {
        let nu = self.poisson_ratio;
        Kelvin {
            diagonal: 3.0 - 4.0 * nu,
            factor: 1.0 / (16.0 * PI * self.shear_modulus * (1.0 - nu)),
        }
    }
}

impl Formula for Elastic {
    const SHORT: bool = false;

    #[inline(always)]
    fn evaluate<V: Vector, const N: usize, const X: bool, const Y: bool>(
        &self,
        d: Triple<Several<V, N>>,
        on: Sides<Applied<Several<V, N>>>,
        out: &mut Planes,
    ) {
        let (nu, zero) = (self.poisson_ratio, Several::zero());
        let s = d.dot(d).rsqrt_times::<false>(1.0);
        let direction = d.scaled(s);
        let e = direction.0;
        if !X && !Y && self.response == Response::Displacement {
            let size = s.times(self.displacement().factor);
            let (diagonal, scaled) =
                (size.times(self.displacement().diagonal), direction.scaled(size).0);
            for (plane, (i, j)) in PAIRS.into_iter().enumerate() {
                out.set(plane, scaled[i].mul_add(e[j], if i == j { diagonal } else { zero }));
            }
            return;
        }
        let size = (s * s).times(if self.adjoint { -0.125 } else { 0.125 } / (PI * (1.0 - nu)));
        let (odd, cubic) =
            (direction.scaled(size.times(1.0 - 2.0 * nu)), direction.scaled(size.times(3.0)).0);
        if X || Y {
            let normal = if Y { on.columns } else { on.rows }.direction;
            let (n, along, diagonal, odd) =
                (normal.0, normal.dot(direction), normal.dot(odd), odd.0);
            for i in 0..3 {
                for j in 0..3 {
                    let linear = if i == j { diagonal } else { odd[j] * n[i] - odd[i] * n[j] };
                    out.set(3 * i + j, (cubic[i] * along).mul_add(e[j], linear));
                }
            }
            return;
        }
        for i in 0..3 {
            for (pair, (j, k)) in PAIRS.into_iter().enumerate() {
                let plus =
                    if i == j { odd.0[k] } else { zero } + if i == k { odd.0[j] } else { zero };
                let linear = plus - if j == k { odd.0[i] } else { zero };
                out.set(6 * i + pair, (cubic[i] * e[j]).mul_add(e[k], linear));
            }
        }
    }
}

impl KernelFunction for Elastic {
    fn pattern(&self) -> Pattern {
        let pattern = match self.response {
            Response::Displacement => Pattern::symmetric(3),
            Response::Stress => Pattern::dense(3, 6),
            Response::Traction => Pattern::dense(3, 3),
        };
        if self.adjoint { pattern.flipped() } else { pattern }
    }

    fn table(&self, isa: Isa, x: Points, y: Points, out: &mut [Lanes]) {
        table(*self, isa, x, y, out)
    }

    fn site_kernel(&self) -> Option<SiteKernel> {
        (self.response == Response::Displacement).then(|| SiteKernel::Kelvin(self.displacement()))
    }

    fn singularity(&self) -> Singularity {
        Singularity::Homogeneous
    }

    /// Fitted so that Stokes's integrals, the roughest, err as much as Laplace's.
    fn roughness(&self) -> f64 {
        0.7
    }

    fn triangle(&self, isa: Isa, seen: &Seen, sums: &mut [Moments]) -> bool {
        let nu = self.poisson_ratio;
        if self.response == Response::Displacement {
            let higher = 0.25 / (self.shear_modulus * (1.0 - nu));
            add_displacements(
                isa,
                seen,
                Tensors { lower: (3.0 - 4.0 * nu) * higher, higher },
                sums,
            );
            return true;
        }
        let higher = 0.5 / (1.0 - nu);
        self.response == Response::Traction
            && add_tractions(isa, seen, Tensors { lower: (1.0 - 2.0 * nu) * higher, higher }, sums)
    }

    fn triangle_cost(&self, _: f64) -> usize {
        TRIANGLE_COST.elastic
    }
}
