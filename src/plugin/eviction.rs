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
    app.add_domain_systems(SlushPublish, || evict.in_set(PublishSystems::Eviction));
}

/// Drops the unused tiles of each large mesh at regular times, with the bricks that are far from all particles. Liquid that
/// spreads fast cannot wait for that, so it keeps only the bricks that it is in. Those beside sleeping particles always
/// stay, since a pool that wakes needs them all at once.
fn evict(
    mut ticks: Local<u32>,
    mut boxes: Local<Vec<Aabb>>,
    islands: DomainRes<SleepingIslands>,
    mut domain: DomainResMut<Domain>,
) {
    *ticks = (*ticks + 1) % EVICTION_INTERVAL;

    let Domain { params, particles, collision, .. } = &mut *domain;
    boxes.clear();
    for collider in &mut collision.colliders.list {
        let ColliderGeometry::Rigid(resolved, density_map) = &mut collider.geometry else { continue };
        let pose = collider.motion.pose;
        if density_map.added_size() > MAX_ADDED_SIZE {
            let (to_local, positions) = (pose.inverse(), &particles.positions[..particles.count]);
            let occupied: HashSet<IVec3> =
                positions.iter().map(|it| density_map.brick_at(to_local * it.truncate())).collect();
            let is_by_sleepers =
                |point: Vec3| islands.iter().any(|it| it.bounds.distance(point) < SLEEPER_MARGIN * params.spacing);
            density_map.retain(|key, center| occupied.contains(&key) || is_by_sleepers(pose * center));
        }
        match &resolved.geometry {
            _ if *ticks != 0 => continue,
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
