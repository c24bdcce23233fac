//! The far-field pattern: entries whose rows are directions.
//!
//! Far away in the direction d, Helmholtz's kernel is e^(ikr)/r times e^(-ik d·y)/(4π); in the plane it
//! is e^(ikr)/√r times e^(iπ/4) e^(-ik d·y)/√(8πk). An entry is the second factor under a column's
//! functional. For Maxwell it is a vector potential A, which gives E = ik (A - d (d·A)) and H = ik d × A.

use crate::basis::Node;
use crate::bem::space::{Field, Geometry, Magnetic};
use crate::error::Result;
use crate::kernel::Pattern;
use crate::linalg::{Complex, Point, modulus};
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
    /// For Maxwell, what the directions take.
    pub field: Option<Field>,
    pub columns: &'a dyn Unknowns,
}

impl Radiation<'_> {
    /// The factors of row `i` on each copy of the kernel.
    fn weights(&self, i: usize) -> Point {
        let (d, scale) = (self.directions.vertices[i].unit(), self.directions.scale_of(i));
        let Some(field) = self.field else { return Point([scale, 0.0, 0.0]) };
        let across = self.directions.normals[i].cross(d) * scale;
        if field.magnetic == Magnetic::None { d.cross(across) } else { across }
    }

    fn constant(&self) -> Complex {
        let k = self.wavenumber;
        // Adding zero keeps a negative k above the root's cut.
        let (sin, cos) = libm::sincos(0.25 * PI - 0.5 * libm::atan2(k.im + 0.0, k.re));
        if self.field.is_some() {
            k * Complex::new(0.0, 0.25 / PI)
        } else if self.dimension == 3 {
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
        bytes_of::<Triple>(PANEL[1] / LANES)
            + bytes_of::<Complex<Lanes>>(3 * PANEL[1] / LANES)
            + bytes_of::<Point>(PANEL[1])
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
        // The potential φ adds nothing far away, where the field is across the direction.
        let (pattern, constant) = (self.columns.pattern(), self.constant());
        let sums = arena.filled(pattern.copies().min(3) * directions.len(), zero)?;
        let weights = &*arena.build(rows.len(), |r| self.weights(rows[r]))?;
        let strides =
            if tile.transposed { [1, padded(rows.len())] } else { [padded(columns.len()), 1] };
        values.fill(0.0);
        for (c, &j) in columns.iter().enumerate() {
            sums.fill(zero);
            for (plane, (copy, factor)) in pattern.feeds().enumerate() {
                let Some(sums) = sums.chunks_mut(directions.len()).nth(copy) else { continue };
                let singular = Singular::Beyond(f64::INFINITY);
                self.columns.nodes(j, plane, &Frame::default(), singular, &mut |node| {
                    add_node(self.isa, self.wavenumber, constant * factor, &node, directions, sums)
                });
            }
            for (r, weights) in weights.iter().enumerate() {
                let copies = sums[r / LANES..].iter().step_by(directions.len()).zip(weights.0);
                let sum: Complex = copies
                    .map(|(sum, weight)| {
                        Complex::new(sum.re.0[r % LANES], sum.im.0[r % LANES]) * weight
                    })
                    .sum();
                let at = r * strides[0] + c * strides[1];
                (values[at], values[at + values.len() / 2]) = (sum.re, sum.im);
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
