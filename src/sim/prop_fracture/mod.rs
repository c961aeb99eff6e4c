//! Brittle fracture of a rigid body, by a finite element analysis of the stress in one impact (after Koschier 2018).
//!
//! The body's mesh is covered with a grid of tetrahedra, a short linear elastic simulation finds the peak tension, and
//! the mesh is split by planes where that exceeds the strength. This is no part of a substep: `plugin::brittle` calls
//! it after the physics engine's step. It keeps no state, and does not touch the ECS.

pub(crate) mod cracks;
mod refinement;
pub(crate) mod stress;
#[cfg(test)]
mod tests;
mod tet_grid;
