//! Finite elements: the stress that a blow causes in a rigid solid and where that cracks it, and soft solids that can be cut.
//!
//! Nothing here touches the ECS.

pub(crate) mod cracks;
mod refinement;
pub(crate) mod stress;
#[cfg(test)]
mod tests;
mod tet_grid;
