//! Places particles in a shape or on its surface.

pub(crate) mod boundary_particles;
mod bridge_gaps;
pub(crate) mod clustering;
pub(crate) mod graded;
pub(crate) mod lattice;
pub(crate) mod surface;
mod voxelize;
