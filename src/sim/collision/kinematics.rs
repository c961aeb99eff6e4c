//! Moves the nearby colliders through each substep, and limits the substep by their speed.
//!
//! The limit is a CFL condition, taken in the `Neighbors` stage. Kinematic and deforming colliders advance at the start
//! of the `Density` stage. Rigid bodies and their colliders advance at the start of the `Contacts` stage, once the
//! particles' impulses are known. It writes the colliders' poses, velocities and bounds.

use super::collider_set::{Collider, ColliderGeometry, ColliderSet};
use super::solver_bodies::SolverBodies;
use crate::geometry::aabb::Aabb;
use crate::math::prelude::*;
use crate::sim::clock::StepClock;
use crate::sim::params::{MAX_SPEED, SimParams};
use crate::sim::particles::set::ParticleSet;
use crate::sim::tuning::COLLIDER_CFL;

/// The longest substep in which no collider moves more than `COLLIDER_CFL` near the particles, in s.
pub(crate) fn max_stable_dt(
    particles: &ParticleSet,
    colliders: &ColliderSet,
    params: &SimParams,
    clock: &StepClock,
) -> f32 {
    let extent = particles.bounds();
    let mut max_dt = f32::INFINITY;
    for (_, collider) in colliders.iter_nearby().filter(|(_, collider)| collider.is_moving()) {
        let speed = max_speed(collider);
        let swept_bounds = collider.bounds.grown(speed * clock.tick_secs() + 2.0 * params.spacing);
        let touched = particles
            .chunk_bounds
            .iter()
            .filter(|bounds| swept_bounds.overlaps(extent) && bounds.overlaps(swept_bounds));
        let Aabb { min, max } = touched.fold(Aabb::EMPTY, |all, &bounds| all.union(bounds));
        if min.x <= max.x {
            let fastest = fastest_in(
                collider,
                Aabb { min: min.max(swept_bounds.min), max: max.min(swept_bounds.max) },
                Isometry3d::IDENTITY,
            );
            let fastest = if collider.body.is_some() { fastest.min(speed) } else { fastest };
            max_dt = max_dt.min(COLLIDER_CFL * params.spacing / fastest);
        }
    }
    max_dt
}

/// The highest speed of any point of a moving collider, in m/s.
pub(crate) fn max_speed(collider: &Collider) -> f32 {
    // The corners of a tumbling body's local box are nearer to its axis than those of its box in the world.
    let local_box_speed =
        || collider.local_bounds().map_or(MAX_SPEED, |bounds| fastest_in(collider, bounds, collider.motion.pose));
    if collider.body.is_some() { local_box_speed() } else { collider.motion.last_speed.0 }
}

/// The highest speed that a collider has at the corners of a box with this pose, with that of its vertices, in m/s.
fn fastest_in(collider: &Collider, Aabb { min, max }: Aabb, pose: Isometry3d) -> f32 {
    let vertex_speed =
        if let ColliderGeometry::Deforming(deformable) = &collider.geometry { deformable.speed } else { 0.0 };
    let corners = (0..8).map(|bits| Vec3::select(BVec3::new(bits & 1 > 0, bits & 2 > 0, bits & 4 > 0), max, min));
    let speeds = corners.map(|corner| collider.motion.velocity_at(pose.transform_point(corner)).length());
    (vertex_speed + speeds.fold(0.0, f32::max)).min(MAX_SPEED)
}

/// Starts a substep: finds where each kinematic or deforming collider will be at its end, and gives each carried
/// collider its body's velocity. Where a rigid body will end is not known until [`integrate_bodies`].
pub(crate) fn advance_colliders(
    colliders: &mut ColliderSet,
    particles: &ParticleSet,
    bodies: &SolverBodies,
    params: &SimParams,
    clock: &StepClock,
) {
    let fraction = clock.elapsed_in_tick() / clock.tick_secs();
    let soft_body_extent = colliders.soft_body_bounds.iter().fold(Aabb::EMPTY, |all, &it| all.union(it));
    colliders.for_each_nearby(|collider| {
        let motion = &mut collider.motion;
        if motion.is_moving() || collider.body.is_some() {
            motion.before = motion.after;
            match collider.body {
                Some(body) => motion.copy_velocity(&bodies[body as usize]),
                None => {
                    (motion.pivot, motion.pose) = (motion.pose.translation, motion.pose_at(fraction));
                    motion.after = motion.pose.into();
                }
            }
        }
        if let ColliderGeometry::Deforming(deformable) = &mut collider.geometry
            && !deformable.is_solid
        {
            let near = particles
                .bounds()
                .union(soft_body_extent)
                .grown(4.0 * params.spacing)
                .transformed(motion.before.to_local);
            deformable.advance(fraction, clock.delta_secs(), near);
        }
        if collider.is_moving() {
            collider.update_bounds();
        }
    });
}

/// Moves the solver bodies to the end of the substep, with the colliders that they carry.
pub(crate) fn integrate_bodies(colliders: &mut ColliderSet, bodies: &mut SolverBodies, clock: &StepClock) {
    bodies.iter_mut().for_each(|body| body.integrate_position(clock.delta_secs()));
    colliders.for_each_nearby(|collider| {
        if let Some(body) = collider.body.map(|body| &bodies[body as usize]) {
            let motion = &mut collider.motion;
            motion.pose = body.transform_pose(motion.pose_at(clock.elapsed_in_tick() / clock.tick_secs()));
            motion.after = motion.pose.into();
            motion.copy_velocity(body);
            collider.update_bounds();
        }
    });
}
