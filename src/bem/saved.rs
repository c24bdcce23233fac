//! The records of a space, and of how it is integrated.

use super::orders::Quadrature;
use super::space::{Field, Geometry, LeafTrace, Magnetic};
use crate::kernel::MAX_COMPONENTS;
use crate::quadrature::MAX_ORDER;
use crate::store::{Reader, Record, Writer, choice, record};

choice!(Magnetic [Magnetic::None, Magnetic::Along, Magnetic::Across]);
record!(Field { wavenumber, electric, magnetic, charged });

impl<'a> Record<'a> for LeafTrace {
    fn write(&self, to: &mut Writer) {
        match *self {
            Self::Plain(components) => to.put(&[0, components]),
            Self::Field(field) => to.put(&(1usize, field)),
            Self::Complex => to.number(2),
            Self::Traction => to.number(3),
            Self::Stress => to.number(4),
            Self::Pressure => to.number(5),
        }
    }

    fn read(from: &mut Reader<'_, 'a>) -> Self {
        match from.at_most(5, "a trace") {
            0 => Self::Plain(from.at_most(MAX_COMPONENTS, "a trace")),
            1 => Self::Field(from.get()),
            other => [Self::Complex, Self::Traction, Self::Stress, Self::Pressure][other - 2],
        }
    }
}

impl<'a> Record<'a> for Quadrature {
    fn write(&self, to: &mut Writer) {
        match *self {
            Self::Tolerance(tolerance) => to.put(&(0usize, tolerance)),
            Self::Fixed { regular, singular } => to.put(&[1, regular, singular]),
        }
    }

    fn read(from: &mut Reader<'_, 'a>) -> Self {
        if from.get() {
            let [regular, singular] =
                [(); 2].map(|()| from.at_most(MAX_ORDER, "a quadrature").max(1));
            return Self::Fixed { regular, singular };
        }
        let tolerance = from.get();
        Self::Tolerance(if from.require((1e-20..1.0).contains(&tolerance), "a tolerance") {
            tolerance
        } else {
            0.1
        })
    }
}

impl<'a> Record<'a> for Geometry<'a> {
    fn write(&self, to: &mut Writer) {
        to.put(&([self.len, self.corners], ([self.linear, self.edges, self.weighted], self.takes)));
        to.put(&([self.vertices, self.normals], (self.elements, [self.starts, self.shapes])));
        to.put(&([self.weights, self.scale], (self.mixed, self.factors)));
    }

    fn read(from: &mut Reader<'_, 'a>) -> Self {
        let (len, corners) = (from.get(), from.at_most(3, "a space").max(1));
        let ([linear, edges, weighted], takes) = from.get();
        let ([vertices, normals], (elements, [starts, shapes])) = from.get();
        let ([weights, scale], (mixed, factors)) = from.get();
        let extent = Default::default();
        let geometry = Self {
            len,
            corners,
            linear,
            edges,
            weighted,
            takes,
            vertices,
            normals,
            elements,
            starts,
            shapes,
            weights,
            scale,
            mixed,
            factors,
            extent,
        };
        let sound = elements.as_flattened().iter().all(|&v| v < vertices.len());
        let bounded =
            if from.require(sound, "a space") { geometry.bounded(from.team) } else { Ok(geometry) };
        from.keep(bounded).unwrap_or(geometry)
    }
}
