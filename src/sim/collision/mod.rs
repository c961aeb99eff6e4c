//! Colliders as the particles meet them: boundary densities, continuous collisions and coupled rigid bodies.

pub(crate) mod boundary;
mod brick_prefetch;
mod broad_phase;
pub(crate) mod ccd;
pub(crate) mod collider_set;
pub(crate) mod contact_log;
pub(crate) mod deformable;
pub(crate) mod density_map;
pub(crate) mod gap_pressure;
pub(crate) mod kinematics;
pub(crate) mod motion;
pub(crate) mod narrow_phase;
mod quadrature;
pub(crate) mod region;
mod sdf_faces;
mod smooth_union;
pub(crate) mod soft_body_proxy;
pub(crate) mod solver_bodies;
pub(crate) mod solver_body;
mod spline;
pub(crate) mod subgrid;
mod sweep;

use self::boundary::{BodySamples, Boundaries};
use self::collider_set::ColliderSet;
use self::solver_bodies::SolverBodies;

/// The colliders, and what the particles have found of them in this substep.
#[derive(Default)]
pub(crate) struct CollisionState {
    pub colliders: ColliderSet,
    pub boundaries: Boundaries,
    pub body_samples: BodySamples,
    pub bodies: SolverBodies,
}
