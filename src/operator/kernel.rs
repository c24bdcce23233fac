//! The kernels that a problem can name.

use crate::bem::LARGEST;
use crate::error::{Result, ensure};
use crate::kernel::{CustomKernel, KernelTraits};

/// The function g(x, y), with r = |x - y|. The dimension is that of the coordinates.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Kernel<'k> {
    /// 1/(4πr); in two dimensions -ln(r)/(2π).
    Laplace,
    /// e^(ikr)/(4πr), with k as real and imaginary part; in two dimensions (i/4) H₀(kr).
    /// The matrix is complex.
    Helmholtz([f64; 2]),
    /// e^(-λr)/(4πr), for this λ.
    Yukawa(f64),
    /// Kelvin's solution of the Lamé equations, in 3 × 3 blocks.
    Kelvin {
        /// μ
        shear_modulus: f64,
        /// ν
        poisson_ratio: f64,
    },
    /// The Stokeslet for this viscosity, in 3 × 3 blocks.
    Stokes(f64),
    /// The caller's own.
    Custom(&'k dyn CustomKernel),
    /// The electromagnetic field of currents, with k as real and imaginary part: E = ik (1 + ∇∇/k²) g and
    /// H = ∇ × g, for Helmholtz's g. The matrix is complex, and has one number per unknown.
    Maxwell([f64; 2]),
}

impl Kernel<'_> {
    pub(super) fn traits(&self) -> KernelTraits {
        let built_in =
            KernelTraits { symmetric: true, thread_safe: true, ..KernelTraits::default() };
        match *self {
            Self::Laplace => built_in,
            Self::Helmholtz([a, b]) | Self::Maxwell([a, b]) => {
                KernelTraits { complex: true, wavenumber: libm::hypot(a, b), ..built_in }
            }
            Self::Yukawa(wavenumber) => KernelTraits { wavenumber, ..built_in },
            Self::Kelvin { .. } | Self::Stokes(_) => KernelTraits { components: 3, ..built_in },
            Self::Custom(kernel) => kernel.traits(),
        }
    }

    /// Its kind and its parameters, to be hashed or saved.
    pub(super) fn numbers(&self) -> [f64; 3] {
        match *self {
            Self::Laplace => [0.0; 3],
            Self::Helmholtz([real, imaginary]) => [1.0, real, imaginary],
            Self::Yukawa(decay) => [2.0, decay, 0.0],
            Self::Kelvin { shear_modulus, poisson_ratio } => [3.0, shear_modulus, poisson_ratio],
            Self::Stokes(viscosity) => [4.0, viscosity, 0.0],
            Self::Custom(_) => [5.0, 0.0, 0.0],
            Self::Maxwell([real, imaginary]) => [6.0, real, imaginary],
        }
    }

    /// k, if it is a wave.
    pub(super) fn wave(&self) -> Option<[f64; 2]> {
        if let Self::Helmholtz(k) | Self::Maxwell(k) = *self { Some(k) } else { None }
    }

    /// The inverse of its decay length, or 0.
    pub(super) fn decay(&self) -> f64 {
        match *self {
            Self::Yukawa(decay) => decay,
            _ => self.wave().map_or(0.0, |[_, decay]| decay),
        }
    }

    pub(super) fn is_maxwell(&self) -> bool {
        matches!(self, Self::Maxwell(_))
    }

    pub(super) fn is_elastic(&self) -> bool {
        matches!(self, Self::Kelvin { .. } | Self::Stokes(_))
    }

    pub(super) fn check(&self, dimension: usize) -> Result<()> {
        let (traits, moduli) = (self.traits(), 1.0 / LARGEST..=LARGEST);
        ensure!(
            traits.wavenumber.is_finite(),
            NotFinite,
            "the kernel's wavenumber is {}",
            traits.wavenumber
        );
        ensure!(
            traits.wavenumber >= 0.0,
            InvalidArgument,
            "the kernel's wavenumber or decay is negative"
        );
        let size = traits.size();
        for components in size {
            ensure!(
                (1..=6).contains(&components),
                InvalidArgument,
                "the kernel has {components} components, not 1 to 6"
            );
        }
        ensure!(
            size.rows == size.columns || !traits.symmetric,
            InvalidArgument,
            "the kernel is declared symmetric, but its values are {} by {}",
            size.rows,
            size.columns
        );
        match *self {
            Self::Helmholtz([real, imaginary]) | Self::Maxwell([real, imaginary]) => {
                ensure!(
                    !self.is_maxwell() || moduli.contains(&traits.wavenumber),
                    InvalidArgument,
                    "Maxwell's wavenumber must not be {}",
                    traits.wavenumber
                );
                ensure!(
                    imaginary >= 0.0,
                    InvalidArgument,
                    "the wavenumber's imaginary part is negative, so the kernel grows"
                );
                ensure!(
                    dimension == 3 || libm::hypot(real, imaginary) > 0.0,
                    Unsupported,
                    "in two dimensions the wavenumber must not be 0"
                );
            }
            Self::Kelvin { shear_modulus, poisson_ratio } => {
                ensure!(
                    moduli.contains(&shear_modulus),
                    InvalidArgument,
                    "the shear modulus is {shear_modulus}, not positive"
                );
                ensure!(
                    poisson_ratio > -1.0 && poisson_ratio <= 0.5,
                    InvalidArgument,
                    "Poisson's ratio is {poisson_ratio}, outside -1 to 0.5"
                );
            }
            Self::Stokes(viscosity) => {
                ensure!(
                    moduli.contains(&viscosity),
                    InvalidArgument,
                    "the viscosity is {viscosity}, not positive"
                );
            }
            _ => {}
        }
        let spatial = self.is_elastic() || matches!(self, Self::Yukawa(_) | Self::Maxwell(_));
        ensure!(
            dimension == 3 || !spatial,
            Unsupported,
            "this kernel is built in only for three dimensions"
        );
        Ok(())
    }
}
