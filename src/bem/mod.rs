//! Boundary elements: geometry, the spaces on it, and the integrals of the near field.
//!
//! Every discretisation is a set of simplices (points, segments or triangles), and an unknown is
//! a sum of shape functions on some of them. Point sums, collocation and Galerkin methods differ
//! only in the dimensions of the simplices that meet in an integral.

mod assemble;
mod check;
mod close;
mod geometry;
mod ingest;
mod input;
mod mass;
mod orders;
mod pairs;
mod pieces;
mod points;
mod potential;
mod side;

pub(crate) use assemble::Integrals;
pub use check::{MeshReport, check_mesh, check_mesh_bytes};
pub(crate) use geometry::{Geometry, Reflection};
pub use input::{Coordinates, Indices, Mesh, Space, Trace};
pub(crate) use input::{Kind, LARGEST, check_numbers};
pub(crate) use mass::mass;
pub(crate) use orders::{Orders, Quadrature};
pub(crate) use side::{Leaf, Side};
