//! Offsets the drawn contents of a moving vessel, so that they appear where the vessel is drawn.
//!
//! Particles are drawn a little in the past, between the last two ticks. A vessel is drawn at its `Transform`, which is
//! up to a tick and a frame further on. So what moves with it is drawn that much further on too.
//!
//! Once a frame, in `PostUpdate`, each moving collider's drawn pose is compared with its simulated one. The surfaces
//! and the pieces of solids read the result through `DrawnVessels`. The simulation is not affected.

use bevy::math::Affine3A;
use bevy::prelude::*;

use super::ParticleCollider;
use super::engine_collider::{EnginePose, EngineShape};
use super::shape_resolver::decompose_affine;
use crate::geometry::aabb::Aabb;
use crate::geometry::scaled_shape::ScaledShape;
use crate::plugin::domain::PerDomain;
use crate::plugin::schedule::clock::FrameLag;
use crate::sim::collision::collider_set::Collider;
use crate::sim::domain::Domain;

/// The least distance between a collider's drawn and simulated poses for which its contents are offset, in spacings.
const MIN_VESSEL_OFFSET: f32 = 0.02;
/// The distance outside a vessel's bounding box over which the particles' drawing offset fades to zero, in spacings.
const OFFSET_FALLOFF_DISTANCE: f32 = 3.0;

/// The colliders that are drawn ahead of the particles in this frame.
#[derive(Default)]
pub(crate) struct DrawnVessels {
    list: Vec<DrawnVessel>,
    /// How far this frame is behind the last tick, in simulated s.
    pub lag: f32,
    /// The particle spacing, in m.
    spacing: f32,
}

/// One collider that is drawn ahead of the particles, or several that touch and move as one, such as the sides of a
/// box.
struct DrawnVessel {
    /// The bounding box in the world, at the end of the last tick.
    bounds: Aabb,
    /// Maps a point in the world to the displacement by which it is drawn ahead, in m.
    offset: Affine3A,
    /// Maps a point in the world to the collider's velocity there, in m/s.
    velocity: Affine3A,
    /// The shape and the pose, if it is a rigid, closed container.
    container: Option<(ScaledShape, Isometry3d)>,
}

impl DrawnVessels {
    /// Whether any vessel is drawn ahead of the particles in this frame.
    #[cfg(feature = "render")]
    pub fn has_vessel_offsets(&self) -> bool {
        !self.list.is_empty()
    }

    /// The displacement from a particle's position to where it is drawn, in m: back along its velocity to the time of
    /// the frame, and forwards with any vessel that carries it.
    #[inline]
    pub fn offset(&self, position: Vec3, velocity: Vec3) -> Vec3 {
        self.vessel_offset(position, velocity) - velocity * self.lag
    }

    /// The part of a particle's drawing offset that is due to the vessels around it, in m.
    #[inline]
    pub fn vessel_offset(&self, position: Vec3, velocity: Vec3) -> Vec3 {
        let (mut sum, mut total) = (Vec3::ZERO, 0.0f32);
        for vessel in &self.list {
            let nearness = 1.0 - vessel.bounds.distance(position) / (OFFSET_FALLOFF_DISTANCE * self.spacing);
            if nearness <= 0.0 {
                continue;
            }
            let is_contained = vessel
                .container
                .as_ref()
                .is_some_and(|(shape, pose)| shape.contains(pose.inverse_transform_point(position).into()));
            // The contents of an open vessel have about its velocity, whereas a pool that it passes through must stay
            // where it is. So the weight depends on how well the particle follows the vessel.
            let vessel_velocity = vessel.velocity.transform_point3(position);
            let fraction = if is_contained {
                1.0
            } else {
                2.0 * velocity.dot(vessel_velocity) / vessel_velocity.length_squared().max(1e-6)
            };
            let weight = nearness * fraction.clamp(0.0, 1.0);
            (sum, total) = (sum + vessel.offset.transform_point3(position) * weight, total + weight);
        }
        sum / total.max(1.0)
    }
}

/// Lists the moving colliders that are drawn ahead of the particles, and merges those that move as one. It runs once a
/// frame, after the game has moved its entities.
pub(super) fn find_drawn_vessels(
    mut vessels: ResMut<PerDomain<DrawnVessels>>,
    lag: FrameLag,
    (transforms, shapes): (TransformHelper, Query<(Option<&ParticleCollider>, Option<&EngineShape>)>),
    (engine_poses, parents): (Query<(), With<EnginePose>>, Query<&ChildOf>),
    domains: Res<PerDomain<Domain>>,
) {
    // If the engine writes no `Transform` for a body, there is no telling where the game draws it.
    let is_drawn_by_transform = |it: &Collider| {
        engine_poses.is_empty()
            || ![it.entity].into_iter().chain(parents.iter_ancestors(it.entity)).any(|it| engine_poses.contains(it))
    };
    let drawn_pose = |collider: &Collider| {
        let drawn = is_drawn_by_transform(collider).then(|| transforms.compute_global_transform(collider.entity))?;
        let placement = decompose_affine(drawn.ok()?.affine()).ok()?;
        match shapes.get(collider.entity) {
            Ok((None, Some(parts))) => Some(parts.world_parts(placement).ok()?.nth(collider.part)?.0.0),
            _ => Some(placement.0),
        }
    };
    for (vessels, domain) in vessels.iter_mut().zip(domains.iter()) {
        (vessels.lag, vessels.spacing) = (lag.seconds(&domain.clock), domain.params.spacing);
        list_vessels(vessels, domain, drawn_pose);
    }
}

/// Lists one domain's vessels. `drawn_pose` gives the pose at which the game draws a collider, if that is known.
fn list_vessels(vessels: &mut DrawnVessels, domain: &Domain, drawn_pose: impl Fn(&Collider) -> Option<Isometry3d>) {
    let (params, colliders) = (&domain.params, &domain.collision.colliders);
    let (list, min_offset) = (&mut vessels.list, MIN_VESSEL_OFFSET * params.spacing);
    list.clear();
    for (_, collider) in colliders.iter_nearby().filter(|(_, it)| it.is_moving() && !it.is_proxy()) {
        let Some((local_bounds, drawn)) = collider.local_bounds().zip(drawn_pose(collider)) else { continue };
        let (simulated, velocity) = (Affine3A::from(collider.motion.pose), collider.motion.velocity_field());
        let simulated_to_drawn = Affine3A::from(drawn) * simulated.inverse();
        let offset = Affine3A {
            matrix3: simulated_to_drawn.matrix3 - Mat3A::IDENTITY + velocity.matrix3 * vessels.lag,
            translation: simulated_to_drawn.translation + velocity.translation * vessels.lag,
        };
        let bounds = local_bounds.transformed(simulated);
        let differs_from = |other: Affine3A| {
            let corners = [bounds.min, bounds.max, bounds.min.with_x(bounds.max.x)];
            corners.iter().any(|&it| offset.transform_point3(it).distance(other.transform_point3(it)) > min_offset)
        };
        if !offset.is_finite() || !differs_from(Affine3A::ZERO) {
            continue;
        }
        let is_container = collider.is_container && !collider.is_deforming();
        let container = is_container.then(|| (collider.shape().clone(), collider.motion.pose));
        let mut vessel = DrawnVessel { bounds, offset, velocity, container };
        let is_part = |it: &mut DrawnVessel| {
            !is_container
                && it.container.is_none()
                && it.bounds.grown(params.spacing).overlaps(bounds)
                && !differs_from(it.offset)
        };
        list.extract_if(.., is_part).for_each(|part| vessel.bounds = vessel.bounds.union(part.bounds));
        list.push(vessel);
    }
}
