//! Copies a coupled rigid body into the tick, with its locked axes and its expected constraint forces.
//!
//! It reads `CoupledBody` and `ConstraintEstimate`, and adds to the domain's `SolverBodies`. It is called for the
//! bodies of nearby colliders and of pins.

use bevy::ecs::system::SystemParam;
use bevy::prelude::*;

use super::coupled_body::CoupledBody;
use super::shape_resolver::{ShapeResolver, ShapeStatus};
use crate::math::spatial_vector::SpatialVector;
use crate::plugin::colliders::coupled_body::{BodyImpulses, ConstraintEstimates, EngineLag};
use crate::plugin::domain::DomainRes;
use crate::plugin::schedule::problems::ProblemKind;
use crate::plugin::schedule::problems::Problems;
use crate::sim::collision::solver_bodies::SolverBodies;
use crate::sim::collision::solver_body::SolverBody;
use crate::sim::params::SimParams;

/// A system parameter that makes a [`SolverBody`] from a [`CoupledBody`].
#[derive(SystemParam)]
pub(crate) struct SolverBodyBuilder<'w, 's> {
    coupled: Query<'w, 's, &'static CoupledBody>,
    estimates: DomainRes<'w, ConstraintEstimates>,
    impulses: DomainRes<'w, BodyImpulses>,
    lag: Res<'w, EngineLag>,
}

impl SolverBodyBuilder<'_, '_> {
    /// Warns that a free rigid body cannot be pushed by a domain that has a time scale of its own.
    pub fn warn_if_mobile(&self, owner: Option<Entity>, problems: &mut Problems) {
        if owner.is_some_and(|owner| self.coupled.get(owner).is_ok_and(CoupledBody::is_mobile)) {
            problems.warning(owner, "time scale", ProblemKind::NoEffect, || {
                "particles do not push it, since their domain has a `time_scale` that its engine does not follow".into()
            });
        }
    }

    /// Returns the index of a body among the [`SolverBodies`], and adds it if it is not yet there. There is none if the
    /// body cannot move, if the domain's clock is not in step with it, or if its values are invalid, which is reported.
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
        let body = self.coupled.get(entity).ok().filter(|body| body.is_mobile() && params.relative_rate == 1.0)?;
        let (pose, _) = (body.check().and_then(|()| shapes.pose_and_stretch(entity)))
            .map_err(|cause| ShapeStatus::Fault(cause).report(entity, "coupled body", problems))
            .ok()?;
        problems.clear(entity, "coupled body");
        let free_axes = |locked: BVec3| Vec3A::from(Vec3::select(locked, Vec3::ZERO, Vec3::ONE));
        let to_world = Mat3A::from_diagonal(free_axes(body.locked_rotation).into()) * Mat3A::from_quat(pose.rotation);
        let gravity_mask = free_axes(body.locked_translation) * f32::from(body.inverse_mass > 0.0);
        let gravity = gravity_mask * Vec3A::from(body.gravity.unwrap_or(params.gravity));
        let (velocity, reaction) =
            self.estimates.of(entity).correct(SpatialVector::new(body.velocity, body.angular_velocity), self.lag.0);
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
        copy.displace(velocity * self.lag.0);
        let mut start_velocity = velocity;
        if let Some(tick) = params.world_tick.filter(|_| params.is_background) {
            // The engine has yet to take the step with the last tick's impulse, so the copy starts where that will end.
            let due = &self.impulses.due;
            let force = due.by_body.get(&entity).map_or_else(default, |&impulse| impulse * due.duration.recip());
            let push = copy.velocity_change(force);
            let net = copy.acceleration + push;
            start_velocity = velocity + net * tick;
            // The known reaction answered an older load. A body whose contacts bore that load will be held against the
            // change since then too, and would rattle if its copy were not.
            let load = (gravity + push.linear).length().max(gravity.length());
            let held = net * (reaction.linear.length() / load.max(f32::MIN_POSITIVE)).min(1.0);
            (copy.velocity, copy.acceleration) = (start_velocity - held * tick, copy.acceleration - held);
            copy.start_velocity = copy.velocity;
            copy.displace((velocity + copy.velocity) * (0.5 * tick));
        }
        let SolverBodies { list, expected_accelerations: expected, start_velocities, indices, .. } = bodies;
        start_velocities.push(start_velocity);
        list.push(copy);
        expected.push((gravity, reaction));
        Some(*indices.entry(entity).or_insert(list.len() as u32 - 1))
    }
}
