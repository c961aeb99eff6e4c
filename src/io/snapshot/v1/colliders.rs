//! What the colliders and the free bodies remember of the last tick, in a snapshot.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::io::record::records;
use crate::io::snapshot::entity_map::{EntityMap, SnapshotId, SparseColumn};
use crate::math::spatial_vector::SpatialVector;
use crate::plugin::colliders::change_detection::DirtyColliders;
use crate::plugin::colliders::coupled_body::{
    ConstraintEstimate, CoupledBody, CoupledImpulse, LastTick, PublishedBodies,
};
use crate::plugin::colliders::engine_collider::EngineShape;
use crate::plugin::colliders::resampling::FrameMotions;
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::colliders::steady_motion::SteadyMotionState;
use crate::plugin::colliders::{ParticleCollider, sync};
use crate::plugin::domain::DefaultDomain;
use crate::sim::collision::collider_set::{ColliderGeometry, ColliderSet};
use crate::sim::collision::deformable::DeformableState;
use crate::sim::collision::motion::{LastSpeed, SavedMotion};

#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    drifts: SparseColumn<SteadyMotionState>,
    pub bodies: SparseColumn<CoupledBody>,
    impulses: SparseColumn<CoupledImpulse>,
    forecasts: SparseColumn<ConstraintEstimate>,
    lag: f32,
    /// In the order of the roster.
    parts: Vec<Part>,
}

#[derive(Serialize, Deserialize, Clone)]
struct Part {
    collider: SnapshotId,
    part: usize,
    course: SavedMotion,
    is_nearby: bool,
    stretch: Option<Mat3>,
    skin: Option<DeformableState>,
}

impl Saved {
    pub fn capture(world: &World, ids: &EntityMap) -> Self {
        let parts =
            world.resource::<DefaultDomain>().collision.colliders.iter().filter(|it| !it.is_proxy()).map(|it| {
                let (stretch, skin) = match &it.geometry {
                    ColliderGeometry::Rigid(placed, _) => (Some(placed.stretch), None),
                    ColliderGeometry::Deforming(skin) => (None, Some(skin.state())),
                };
                let (collider, course) = (ids.of(it.entity), it.motion.course());
                Part { collider, part: it.part, course, is_nearby: it.is_nearby, stretch, skin }
            });
        Self {
            drifts: ids.take(world),
            bodies: ids.take(world),
            impulses: ids.take(world),
            forecasts: ids.take(world),
            lag: world.resource::<DefaultDomain>().collision.bodies.lag,
            parts: parts.collect(),
        }
    }

    pub fn restore(&self, world: &mut World, ids: &EntityMap) {
        world.resource_mut::<FrameMotions>().restart();
        ids.put(world, &self.drifts);
        ids.put(world, &self.bodies);
        ids.put(world, &self.impulses);
        ids.put(world, &self.forecasts);
        world.resource_mut::<DefaultDomain>().collision.bodies.lag = self.lag;
        world.insert_resource(PublishedBodies(ids.pair(&self.bodies).map(|(entity, _)| entity).collect()));

        let mut all = world.query_filtered::<Entity, Or<(With<ParticleCollider>, With<EngineShape>)>>();
        let known = self.parts.iter().filter(|part| part.part == 0).filter_map(|part| ids.get(part.collider));
        let stale: Vec<_> = known.chain(all.iter(world)).collect();
        world.resource_mut::<DefaultDomain>().collision.colliders = ColliderSet::default();
        world.resource_mut::<DirtyColliders>().colliders.clone_from(&stale);
        _ = world.run_system_cached(sync::read_colliders);
        let parts = self.parts.iter().map(|part| (ids.entity(part.collider), part.clone())).collect();
        _ = world.run_system_cached_with(resume, parts);
        world.resource_mut::<DirtyColliders>().colliders = stale;
    }
}

fn resume(In(parts): In<Vec<(Entity, Part)>>, shapes: ShapeResolver, mut domain: ResMut<DefaultDomain>) {
    let colliders = &mut domain.collision.colliders;
    colliders.arrange(parts.iter().map(|(entity, part)| (*entity, part.part)));
    for (entity, Part { part, course, is_nearby, stretch, skin, .. }) in parts {
        let Some(index) = colliders.parts(entity).get(part).map(|&index| index as usize) else { continue };
        let collider = &mut colliders.list[index];
        (collider.motion, collider.is_nearby) = (course.into(), is_nearby);
        match (&mut collider.geometry, stretch, skin) {
            (ColliderGeometry::Deforming(own), _, Some(skin)) => own.resume(skin),
            (ColliderGeometry::Rigid(placed, _), Some(stretch), _) if placed.stretch != stretch => {
                if let Ok(form) = shapes.form(placed.shape(), stretch) {
                    (placed.form, placed.stretch) = (form, stretch);
                }
            }
            _ => {}
        }
        collider.update_bounds();
        colliders.reaches[index] = colliders.list[index].bounds;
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
        length: f32 => length,
        velocity: SpatialVector => velocity,
        reaction: SpatialVector => reaction,
        load: SpatialVector => load,
    }

    struct Reached for SteadyMotionState {
        time: Option<f64> => time,
        age: f64 => age,
    }

    struct SkinState for DeformableState {
        covered: Vec<Vec3> => covered,
        start: Vec<Vec3> => start,
        target: Vec<Vec3> => target,
        progress: f32 => progress,
        radius: f32 => radius,
    }

    struct LastSpeed(f32 => 0) for LastSpeed;

    struct Course for SavedMotion {
        pose: Isometry3d => pose,
        start: Isometry3d => start,
        target: Isometry3d => target,
        has_ridden: bool => has_ridden,
        last_speed: LastSpeed => last_speed,
        #[serde(default)]
        noted: Isometry3d => noted,
    }
}
