//! Finite elements: the stress that a blow causes in a rigid solid and where that cracks it, and soft solids that can be cut.
//!
//! Nothing here touches the ECS.

mod bisection;
mod blocks;
mod cells;
mod cracks;
mod soft;
mod stress;
#[cfg(test)]
mod tests;
mod tetrahedra;

pub(crate) use cells::PolyhedralMesh;
pub(crate) use cracks::{Limits, shatter};
pub use soft::ElementMethod;
#[cfg(feature = "render")]
pub(crate) use soft::SoftSurface;
pub(crate) use soft::{
    ClosestPoint, ConstraintPoint, Elasticity, EmbeddedPoint, ImplicitSolver, PenaltyConstraint, ProgressiveCut,
    RigidConstraintPoint, SoftBody, SpatialInertia, SplitLimits, SplitPiece, Splitter, nearest_shares,
};
pub(crate) use stress::{BrittleMaterial, Load};
