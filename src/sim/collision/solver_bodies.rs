//! The copies of a physics engine's rigid bodies that the substeps move.
//!
//! The plugin copies the bodies in during `PrepareSystems::Nearby`, and hands their summed impulses back in
//! `PublishSystems::Colliders`. Each substep notes their velocities in the `Density` stage, accelerates them in the
//! `Forces` stage, and moves them in the `Contacts` stage.

use bevy::ecs::entity::EntityHashMap;

use super::solver_body::SolverBody;
use crate::math::prelude::*;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::clock::StepClock;

/// The rigid bodies that are near particles in this tick, and the proxies of soft bodies.
#[derive(Default, Deref, DerefMut)]
pub(crate) struct SolverBodies {
    #[deref]
    pub list: Vec<SolverBody>,
    /// For each body, its gravity in m/s², and the acceleration that the engine's joints and contacts are expected to
    /// give it.
    pub expected_accelerations: Vec<(Vec3A, SpatialVector)>,
    /// The index in `list` of each rigid body, by its entity. Proxies are not in it.
    pub indices: EntityHashMap<u32>,
    /// For each body, its velocity as the tick starts.
    pub start_velocities: Vec<SpatialVector>,
    /// The sorted pairs of a body's index and the slot of a solid particle that is pinned to it in this substep.
    pub pinned_particles: Vec<(u32, u32)>,
}

impl SolverBodies {
    /// Removes all bodies.
    pub fn clear(&mut self) {
        self.list.clear();
        self.expected_accelerations.clear();
        self.start_velocities.clear();
        self.indices.clear();
        self.pinned_particles.clear();
    }

    /// Adds a body that stands for the inertia of a soft body, and returns its index. It is set up anew for each
    /// substep.
    pub fn insert_proxy(&mut self, entity: Entity) -> u32 {
        self.list.push(SolverBody::fixed(entity));
        self.expected_accelerations.push(default());
        self.start_velocities.push(default());
        self.len() as u32 - 1
    }
}

/// Notes each body's velocity at the start of the substep.
pub(crate) fn start_substep(bodies: &mut SolverBodies) {
    bodies.iter_mut().for_each(|body| body.start_velocity = body.velocity);
}

/// Adds one substep of each body's external acceleration to its velocity.
pub(crate) fn accelerate(bodies: &mut SolverBodies, clock: &StepClock) {
    bodies.iter_mut().for_each(|body| body.velocity = body.velocity + body.acceleration * clock.delta_secs());
}
