//! The copies of an engine's rigid bodies that the substeps move.

use bevy::ecs::entity::EntityHashMap;

use super::solver_body::SolverBody;
use crate::math::prelude::*;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::clock::StepClock;

/// The bodies that are near particles in this tick.
#[derive(Default, Deref, DerefMut)]
pub(crate) struct SolverBodies {
    #[deref]
    pub list: Vec<SolverBody>,
    /// Beside each: its gravity, and the reaction that is expected.
    pub expected: Vec<(Vec3A, SpatialVector)>,
    pub places: EntityHashMap<u32>,
    /// How far the engine's clock is behind the particles', in s.
    pub lag: f32,
    /// In order, each body with the slots of the solid particles that pins join to it in this substep.
    pub joined: Vec<(u32, u32)>,
}

impl SolverBodies {
    pub fn clear(&mut self) {
        self.list.clear();
        self.expected.clear();
        self.places.clear();
        self.joined.clear();
    }

    /// Adds a body that stands for how far a soft body gives way. It is set up anew for each substep.
    pub fn insert_proxy(&mut self, entity: Entity) -> u32 {
        self.list.push(SolverBody::fixed(entity));
        self.expected.push(default());
        self.len() as u32 - 1
    }
}

pub(crate) fn start_substep(bodies: &mut SolverBodies) {
    bodies.iter_mut().for_each(|body| body.start = body.velocity);
}

pub(crate) fn accelerate(bodies: &mut SolverBodies, clock: &StepClock) {
    bodies.iter_mut().for_each(|body| body.velocity = body.velocity + body.acceleration * clock.delta_secs());
}
