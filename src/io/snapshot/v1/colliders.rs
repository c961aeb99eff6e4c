//! The section of a snapshot that holds what the colliders and the coupled rigid bodies keep from the last tick.
//!
//! Restoring it rebuilds the domain's collider set from the restored components, and then gives each collider its saved
//! order and motion. That must happen before the particles are restored.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::io::record::records;
use crate::io::snapshot::entity_map::{EntityMap, SnapshotId, SparseColumn};
use crate::math::spatial_vector::SpatialVector;
use crate::plugin::colliders::change_detection::DirtyColliders;
use crate::plugin::colliders::coupled_body::{BodyImpulses, ConstraintEstimates, EngineLag};
use crate::plugin::colliders::coupled_body::{
    ConstraintEstimate, CoupledBody, CoupledImpulse, LastTick, PublishedBodies,
};
use crate::plugin::colliders::engine_collider::EngineShape;
use crate::plugin::colliders::resampling::FrameMotions;
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::colliders::steady_motion::SteadyMotionState;
use crate::plugin::colliders::{ParticleCollider, sync};
use crate::plugin::domain::{DomainResMut, DomainWorld};
use crate::sim::collision::collider_set::{ColliderGeometry, ColliderSet};
use crate::sim::collision::deformable::DeformableState;
use crate::sim::collision::motion::{LastSpeed, SavedMotion};
use crate::sim::domain::Domain;
use bevy::ecs::system::RunSystemOnce;

/// The saved state of the colliders and the coupled rigid bodies.
#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    /// The progress of each steady motion.
    drifts: SparseColumn<SteadyMotionState>,
    pub bodies: SparseColumn<CoupledBody>,
    impulses: SparseColumn<CoupledImpulse>,
    /// Each body's estimate of the acceleration from the engine's joints and contacts.
    forecasts: SparseColumn<ConstraintEstimate>,
    /// How far the engine's clock is behind the particles', in s.
    lag: f32,
    /// The colliders in the order of the collider set, without the proxies of soft bodies.
    parts: Vec<SavedColliderPart>,
}

/// The saved state of one collider in the collider set.
#[derive(Serialize, Deserialize, Clone)]
struct SavedColliderPart {
    collider: SnapshotId,
    /// The index among the colliders of its entity.
    part: usize,
    /// The pose and the motion.
    course: SavedMotion,
    /// Whether the particles could reach it in the last tick.
    is_nearby: bool,
    /// The scale and shear of a rigid collider.
    stretch: Option<Mat3>,
    /// The state of a deforming collider's vertices.
    skin: Option<DeformableState>,
}

impl Saved {
    pub fn capture(world: &World, ids: &EntityMap) -> Self {
        Self {
            drifts: ids.capture(world),
            bodies: ids.capture(world),
            impulses: ids.capture(world),
            lag: world.resource::<EngineLag>().0,
            ..Self::capture_domain(world, ids)
        }
    }

    /// Captures only what the current domain holds.
    pub fn capture_domain(world: &World, ids: &EntityMap) -> Self {
        let parts = world.domain_res::<Domain>().collision.colliders.iter().filter(|it| !it.is_proxy()).map(|it| {
            let (stretch, skin) = match &it.geometry {
                ColliderGeometry::Rigid(rigid, _) => (Some(rigid.stretch), None),
                ColliderGeometry::Deforming(deformable) => (None, Some(deformable.state())),
            };
            let (collider, course) = (ids.id_of(it.entity), it.motion.saved());
            SavedColliderPart { collider, part: it.part, course, is_nearby: it.is_nearby, stretch, skin }
        });
        let estimates = world.domain_res::<ConstraintEstimates>();
        let forecasts = ids.capture_with(world, |body, _: &CoupledImpulse| estimates.of(body));
        Self { forecasts, parts: parts.collect(), ..default() }
    }

    /// Restores the components, and then the current domain.
    pub fn restore(&self, world: &mut World, ids: &EntityMap) {
        world.resource_mut::<FrameMotions>().restart();
        ids.restore(world, &self.drifts);
        ids.restore(world, &self.bodies);
        ids.restore(world, &self.impulses);
        world.insert_resource(EngineLag(self.lag));
        world.insert_resource(PublishedBodies(ids.join(&self.bodies).map(|(entity, _)| entity).collect()));

        self.restore_domain(world, ids);
    }

    /// Rebuilds the current domain's collider set. All colliders stay dirty, so the next tick reads them again.
    pub fn restore_domain(&self, world: &mut World, ids: &EntityMap) {
        let estimates = ids.join(&self.forecasts).filter_map(|(body, estimate)| Some((body, estimate.last?)));
        *world.domain_res_mut() = ConstraintEstimates(estimates.collect());
        *world.domain_res_mut::<BodyImpulses>() = default();
        let mut all = world.query_filtered::<Entity, Or<(With<ParticleCollider>, With<EngineShape>)>>();
        let known = self.parts.iter().filter(|part| part.part == 0).filter_map(|part| ids.get(part.collider));
        let stale: Vec<_> = known.chain(all.iter(world)).collect();
        world.domain_res_mut::<Domain>().collision.colliders = ColliderSet::default();
        world.domain_res_mut::<DirtyColliders>().colliders.clone_from(&stale);
        _ = world.run_system_once(sync::read_colliders);
        let parts = self.parts.iter().map(|part| (ids.entity(part.collider), part.clone())).collect();
        _ = world.run_system_cached_with(restore_parts, parts);
        world.domain_res_mut::<DirtyColliders>().colliders = stale;
    }
}

/// Puts the rebuilt colliders in their saved order, and restores the motion, the shape and the bounds of each.
fn restore_parts(
    In(parts): In<Vec<(Entity, SavedColliderPart)>>,
    shapes: ShapeResolver,
    mut domain: DomainResMut<Domain>,
) {
    let colliders = &mut domain.collision.colliders;
    colliders.reorder(parts.iter().map(|(entity, part)| (*entity, part.part)));
    for (entity, SavedColliderPart { part, course, is_nearby, stretch, skin, .. }) in parts {
        let Some(index) = colliders.parts(entity).get(part).map(|&index| index as usize) else { continue };
        let collider = &mut colliders.list[index];
        (collider.motion, collider.is_nearby) = (course.into(), is_nearby);
        match (&mut collider.geometry, stretch, skin) {
            (ColliderGeometry::Deforming(deformable), _, Some(skin)) => deformable.restore(skin),
            (ColliderGeometry::Rigid(rigid, _), Some(stretch), _) if rigid.stretch != stretch => {
                if let Ok(shape) = shapes.build_shape(rigid.shape(), stretch) {
                    (rigid.geometry, rigid.stretch) = (shape, stretch);
                }
            }
            _ => {}
        }
        collider.update_bounds();
        colliders.tick_bounds[index] = colliders.list[index].bounds;
    }
}

records! {
    struct Twist for SpatialVector {
        linear: Vec3A => linear,
        angular: Vec3A => angular,
    }

    struct Forecast for ConstraintEstimate {
        last: Option<LastTick> => last,
    }

    struct LastTick for LastTick {
        length: f32 => duration,
        velocity: SpatialVector => velocity,
        reaction: SpatialVector => reaction,
        load: SpatialVector => load,
    }

    struct Reached for SteadyMotionState {
        time: Option<f64> => time,
        age: f64 => age,
    }

    struct SkinState for DeformableState {
        covered: Vec<Vec3> => sampled_vertices,
        start: Vec<Vec3> => start,
        target: Vec<Vec3> => target,
        progress: f32 => progress,
        radius: f32 => max_radius,
    }

    struct LastSpeed(f32 => 0) for LastSpeed;

    struct Course for SavedMotion {
        pose: Isometry3d => pose,
        start: Isometry3d => start,
        target: Isometry3d => target,
        has_ridden: bool => was_carried,
        last_speed: LastSpeed => last_speed,
        #[serde(default)]
        noted: Isometry3d => last_wake_pose,
    }
}
