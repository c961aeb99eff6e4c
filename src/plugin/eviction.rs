//! Frees what has been prepared of large colliders where particles no longer are.
//!
//! It runs in `PublishSystems::Eviction`. What is dropped can be built again exactly, so no result depends on it.

use bevy::prelude::*;

use super::domain::{DomainApp, DomainRes, DomainResMut};
use super::schedule::{PublishSystems, SlushPublish};
use super::sleep::SleepingIslands;
use crate::geometry::aabb::Aabb;
use crate::geometry::scaled_shape::ScaledShape;
use crate::sim::collision::collider_set::ColliderGeometry;
use crate::sim::domain::Domain;
use crate::sim::sph::CHUNK;
use bevy::platform::collections::HashSet;

/// The number of ticks from one regular eviction to the next.
const EVICTION_INTERVAL: u32 = 64;
/// The size in bytes of the bricks that a collider with no tiles may keep wherever they are.
const MAX_KEPT_SIZE: usize = 8 << 20;
/// The size in bytes by which a collider's bricks may grow before those with no particle in them are dropped.
const MAX_ADDED_SIZE: usize = 8 << 20;
/// The distance from a sleeping island within which bricks are then kept, in spacings.
const SLEEPER_MARGIN: f32 = 2.0;
/// The distance from the particles within which bricks are kept, in spacings.
const KEEP_DISTANCE: f32 = 32.0;
/// The most boxes by which the awake particles are described.
const MAX_BOXES: usize = 64;

pub(crate) fn plugin(app: &mut App) {
    app.add_domain_systems(SlushPublish, || {
        let is_due = |mut ticks: Local<u32>| {
            *ticks = (*ticks + 1) % EVICTION_INTERVAL;
            *ticks == 0
        };
        (evict_unoccupied, evict_distant.run_if(is_due)).chain().in_set(PublishSystems::Eviction)
    });
}

/// Keeps only the bricks that particles are in, of each map that has grown fast. Those beside sleeping particles stay
/// too, since a pool that wakes needs them all at once. Only the map of a nearby collider can have grown in this tick.
fn evict_unoccupied(islands: DomainRes<SleepingIslands>, mut domain: DomainResMut<Domain>) {
    let Domain { params, particles, collision, .. } = &mut *domain;
    let is_by_sleepers =
        |point: Vec3| islands.iter().any(|it| it.bounds.distance(point) < SLEEPER_MARGIN * params.spacing);
    collision.colliders.for_each_nearby(|collider| {
        let pose = collider.motion.pose;
        if let ColliderGeometry::Rigid(_, density_map) = &mut collider.geometry
            && density_map.added_size() > MAX_ADDED_SIZE
        {
            let (to_local, positions) = (pose.inverse(), &particles.positions[..particles.count]);
            let occupied: HashSet<IVec3> =
                positions.iter().map(|it| density_map.brick_at(to_local * it.truncate())).collect();
            density_map.retain(|key, center| occupied.contains(&key) || is_by_sleepers(pose * center));
        }
    });
}

/// Drops the unused tiles of each large mesh, and the bricks that are far from all particles, awake or asleep.
fn evict_distant(mut boxes: Local<Vec<Aabb>>, islands: DomainRes<SleepingIslands>, mut domain: DomainResMut<Domain>) {
    let Domain { params, particles, collision, .. } = &mut *domain;
    boxes.clear();
    for collider in &mut collision.colliders.list {
        let ColliderGeometry::Rigid(resolved, density_map) = &mut collider.geometry else { continue };
        let pose = collider.motion.pose;
        match &resolved.geometry {
            ScaledShape::Mesh(mesh) if mesh.is_tiled() => mesh.release_unused_tiles(),
            _ if density_map.heap_size() <= MAX_KEPT_SIZE => continue,
            _ => {}
        }
        if boxes.is_empty() {
            let groups = particles.positions[..particles.count].chunks(particles.count.div_ceil(MAX_BOXES).max(CHUNK));
            let awake =
                groups.map(|group| Aabb::from_points(group.iter().map(|it| it.truncate()).filter(|it| !it.x.is_nan())));
            boxes.extend(
                awake
                    .chain(islands.iter().map(|island| island.bounds))
                    .map(|it| it.grown(KEEP_DISTANCE * params.spacing)),
            );
        }
        density_map.retain(|_, local| boxes.iter().any(|bounds| bounds.contains(pose * local)));
    }
}
