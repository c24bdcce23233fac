//! Unknowns as functionals: from the caller's arrays to the nodes that the engine asks for.

mod arrays;
mod closeness;
mod edges;
mod field;
mod functionals;
mod geometry;
mod ingest;
mod input;
mod mass;
mod mesh;

pub use arrays::{Coordinates, Indices};
pub(crate) use arrays::{LARGEST, check_numbers};
pub(crate) use closeness::Search;
pub use edges::{number_edges, number_edges_bytes};
pub(crate) use field::{Field, Magnetic};
pub(crate) use functionals::{Functionals, LeafTrace};
pub(crate) use geometry::{Geometry, Reflection, Takes};
pub(crate) use input::Kind;
pub use input::{Space, Trace};
pub(crate) use mass::{edge_mass, mass};
pub use mesh::Mesh;
