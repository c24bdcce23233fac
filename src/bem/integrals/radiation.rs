//! The far-field pattern: entries whose rows are directions.
//!
//! Far away in the direction d, Helmholtz's kernel is e^(ikr)/r times e^(-ik d·y)/(4π); in the plane it
//! is e^(ikr)/√r times e^(iπ/4) e^(-ik d·y)/√(8πk). An entry is the second factor under a column's
//! functional.

use crate::basis::Node;
use crate::bem::space::Geometry;
use crate::error::Result;
use crate::kernel::Pattern;
use crate::linalg::{Complex, modulus};
use crate::matrix::{Entries, PANEL, Singular, Tile, Unknowns};
use crate::memory::{Arena, bytes_of};
use crate::simd::math::{exp, scaled, sin_cos, times};
use crate::simd::{Isa, LANES, Lanes, Triple, padded, vectorised};
use crate::tree::Frame;
use core::f64::consts::PI;

pub(crate) struct Radiation<'a> {
    pub isa: Isa,
    pub wavenumber: Complex,
    pub dimension: usize,
    pub directions: Geometry<'a>,
    pub columns: &'a dyn Unknowns,
}

impl Radiation<'_> {
    fn constant(&self) -> Complex {
        let k = self.wavenumber;
        // Adding zero keeps a negative k above the root's cut.
        let (sin, cos) = libm::sincos(0.25 * PI - 0.5 * libm::atan2(k.im + 0.0, k.re));
        if self.dimension == 3 {
            Complex::from(0.25 / PI)
        } else {
            Complex::new(cos, sin) / libm::sqrt(8.0 * PI * modulus(k))
        }
    }
}

impl Entries for Radiation<'_> {
    fn pattern(&self) -> Pattern {
        Pattern::SCALAR.complex()
    }

    fn work_bytes(&self) -> usize {
        bytes_of::<Triple>(PANEL[1] / LANES) + bytes_of::<Complex<Lanes>>(PANEL[1] / LANES)
    }

    fn thread_safe(&self) -> bool {
        true
    }

    fn fill(&self, tile: Tile, arena: &mut Arena) -> Result<()> {
        let (rows, columns, values) =
            (tile.indices.rows, tile.indices.columns, Lanes::flat_mut::<f64>(tile.values));
        let directions = arena.filled(rows.len().div_ceil(LANES), Triple::ZERO)?;
        rows.iter().enumerate().for_each(|(r, &i)| {
            directions[r / LANES].set(r % LANES, self.directions.vertices[i].unit().0)
        });
        let zero = Complex::new(Lanes::ZERO, Lanes::ZERO);
        let (sums, constant) = (arena.filled(directions.len(), zero)?, self.constant());
        let strides =
            if tile.transposed { [1, padded(rows.len())] } else { [padded(columns.len()), 1] };
        values.fill(0.0);
        for (c, &j) in columns.iter().enumerate() {
            sums.fill(zero);
            for (plane, (_, factor)) in self.columns.pattern().feeds().enumerate() {
                let factor = constant * factor;
                self.columns.nodes(
                    j,
                    plane,
                    &Frame::default(),
                    Singular::Beyond(f64::INFINITY),
                    &mut |node| {
                        add_node(self.isa, self.wavenumber, factor, &node, directions, sums)
                    },
                );
            }
            for (r, &i) in rows.iter().enumerate() {
                let (at, sum, scale) = (
                    r * strides[0] + c * strides[1],
                    &sums[r / LANES],
                    self.directions.scale_of(i),
                );
                (values[at], values[at + values.len() / 2]) =
                    (scale * sum.re.0[r % LANES], scale * sum.im.0[r % LANES]);
            }
        }
        Ok(())
    }
}

vectorised! {
    fn add_node(k: Complex, factor: Complex, node: &Node, directions: &[Triple], sums: &mut [Complex<Lanes>]) {
        let (value, slope) = (factor * node.value, factor * Complex::new(k.im, -k.re));
        for (direction, sum) in directions.iter().zip(sums) {
            let direction = Triple::<V>::load(direction);
            let way = direction.dot(Triple::splat(node.point.0));
            let (sin, cos) = sin_cos::<V, false>(way.times(-k.re));
            let size = if k.im == 0.0 { V::splat(1.0) } else { exp(way.times(k.im)) };
            let derived = scaled(slope, direction.dot(Triple::splat(node.direction.0)));
            let term = times(Complex::new(cos, sin), Complex::new(derived.re + V::splat(value.re), derived.im + V::splat(value.im)));
            *sum = Complex::new(term.re.mul_add(size, V::load(&sum.re)).lanes(), term.im.mul_add(size, V::load(&sum.im)).lanes());
        }
    }
}
