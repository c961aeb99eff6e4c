//! The colliders as the particles interact with them: boundary densities, continuous collisions and coupled rigid
//! bodies.
//!
//! The `Density` stage moves the colliders ([`kinematics`](self::kinematics)) and finds the faces near each particle
//! ([`narrow_phase`](self::narrow_phase)). Liquid gets a density from those faces, so the pressure solves hold it off
//! them, and solid particles get contact planes ([`boundary`](self::boundary)). The `Contacts` stage stops any particle
//! that would still pass through a collider ([`ccd`](self::ccd)). A rigid body of a physics engine takes part as a copy
//! ([`solver_body`](self::solver_body)), and a soft body as a deforming collider
//! ([`soft_body_proxy`](self::soft_body_proxy)).

pub(crate) mod boundary;
mod brick;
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

/// The colliders, the rigid bodies that carry them, and their samples at the particles in this substep.
#[derive(Default)]
pub(crate) struct CollisionState {
    pub colliders: ColliderSet,
    /// The faces near each particle.
    pub boundaries: Boundaries,
    /// The boundary samples that lie on each of `bodies`.
    pub body_samples: BodySamples,
    pub bodies: SolverBodies,
}
