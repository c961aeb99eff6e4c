//! Copies a coupled rigid body into the tick, with its locked axes and its expected constraint forces.
//!
//! It reads `CoupledBody` and `ConstraintEstimate`, and adds to the domain's `SolverBodies`. It is called for the
//! bodies of nearby colliders and of pins.

use bevy::ecs::system::SystemParam;
use bevy::prelude::*;

use super::coupled_body::{ConstraintEstimate, CoupledBody};
use super::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::math::spatial_vector::SpatialVector;
use crate::plugin::schedule::problems::Problems;
use crate::sim::collision::solver_bodies::SolverBodies;
use crate::sim::collision::solver_body::SolverBody;
use crate::sim::params::SimParams;

/// A system parameter that makes a [`SolverBody`] from a [`CoupledBody`].
#[derive(SystemParam)]
pub(crate) struct SolverBodyBuilder<'w, 's> {
    coupled: Query<'w, 's, (&'static CoupledBody, &'static ConstraintEstimate)>,
}

impl SolverBodyBuilder<'_, '_> {
    /// Returns the index of a body among the [`SolverBodies`], and adds it if it is not yet there. There is none if the
    /// body cannot move, or if its values are invalid, which is reported.
    pub fn get_or_insert(
        &self,
        entity: Entity,
        bodies: &mut SolverBodies,
        params: &SimParams,
        shapes: &ShapeResolver,
        problems: &mut Problems,
    ) -> Option<u32> {
        if let Some(&index) = bodies.indices.get(&entity) {
            return Some(index);
        }
        let (body, estimate) = self.coupled.get(entity).ok().filter(|(body, _)| body.is_mobile())?;
        let (pose, _) = (body.check().and_then(|()| shapes.pose_and_stretch(entity)))
            .map_err(|cause| ShapeStatus::Fault(cause).report(entity, "coupled body", problems))
            .ok()?;
        problems.clear(entity, "coupled body");
        let free_axes = |locked: BVec3| Vec3A::from(Vec3::select(locked, Vec3::ZERO, Vec3::ONE));
        let to_world = Mat3A::from_diagonal(free_axes(body.locked_rotation).into()) * Mat3A::from_quat(pose.rotation);
        let gravity_mask = free_axes(body.locked_translation) * f32::from(body.inverse_mass > 0.0);
        let gravity = gravity_mask * Vec3A::from(body.gravity.unwrap_or(params.gravity));
        let (velocity, reaction) =
            estimate.correct(SpatialVector::new(body.velocity, body.angular_velocity), bodies.lag);
        let mut copy = SolverBody {
            inverse_mass: free_axes(body.locked_translation) * body.inverse_mass,
            inverse_inertia: to_world * Mat3A::from(body.inverse_inertia) * to_world.transpose(),
            acceleration: reaction + SpatialVector::new(gravity, Vec3A::ZERO),
            origin: pose.transform_point(body.center_of_mass),
            velocity,
            start_velocity: velocity,
            ..SolverBody::fixed(entity)
        };
        // Advance the copy over the time by which the engine's clock is behind the particles'.
        copy.displace(velocity * bodies.lag);
        let SolverBodies { list, expected_accelerations: expected, indices, .. } = bodies;
        list.push(copy);
        expected.push((gravity, reaction));
        Some(*indices.entry(entity).or_insert(list.len() as u32 - 1))
    }
}
