//! Boundary elements: geometry, the spaces on it, and the integrals of the near field.
//!
//! Every discretisation is a set of simplices (points, segments or triangles), and an unknown is
//! a sum of shape functions on some of them. Point sums, collocation and Galerkin methods differ
//! only in the dimensions of the simplices that meet in an integral.

mod check;
mod integrals;
mod nesting;
mod orders;
mod panels;
mod saved;
mod simplex;
mod space;

pub use check::{MeshReport, check_mesh, check_mesh_bytes};
pub(crate) use integrals::{ByParts, Contraction, Integrals, Radiation};
pub(crate) use orders::{Orders, Quadrature, Wave};
pub use space::{Coordinates, Indices, Mesh, Space, Trace, number_edges, number_edges_bytes};
pub(crate) use space::{
    Field, Functionals, Geometry, Kind, LARGEST, LeafTrace, Magnetic, Reflection, Search,
    check_numbers, edge_mass, mass,
};
