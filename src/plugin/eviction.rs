//! Frees what has been prepared of large colliders where particles no longer are.
//!
//! It runs about once a second, in `PublishSystems::Eviction`. What is dropped can be built again exactly, so no result
//! depends on it.

use bevy::prelude::*;

use super::domain::{DomainApp, DomainRes, DomainResMut};
use super::schedule::{PublishSystems, SlushPublish};
use super::sleep::SleepingIslands;
use crate::geometry::aabb::Aabb;
use crate::geometry::scaled_shape::ScaledShape;
use crate::sim::collision::collider_set::ColliderGeometry;
use crate::sim::domain::Domain;
use crate::sim::sph::CHUNK;

/// The number of ticks from one eviction to the next.
const EVICTION_INTERVAL: u32 = 64;
/// The number of bricks that a collider with no tiles may keep wherever they are. They take up to 8 MB.
const MAX_KEPT_BRICKS: usize = 2048;
/// The distance from the particles within which bricks are kept, in spacings.
const KEEP_DISTANCE: f32 = 32.0;
/// The most boxes by which the awake particles are described.
const MAX_BOXES: usize = 64;

pub(crate) fn plugin(app: &mut App) {
    app.add_domain_systems(SlushPublish, || evict.in_set(PublishSystems::Eviction));
}

/// Drops the unused tiles of each large mesh, and the bricks that are far from all particles. Those beside sleeping
/// particles stay, since a pool that wakes needs them all at once.
fn evict(
    mut ticks: Local<u32>,
    mut boxes: Local<Vec<Aabb>>,
    islands: DomainRes<SleepingIslands>,
    mut domain: DomainResMut<Domain>,
) {
    *ticks = (*ticks + 1) % EVICTION_INTERVAL;
    if *ticks != 0 {
        return;
    }
    let Domain { params, particles, collision, .. } = &mut *domain;
    boxes.clear();
    for collider in &mut collision.colliders.list {
        let ColliderGeometry::Rigid(resolved, density_map) = &mut collider.geometry else { continue };
        match &resolved.geometry {
            ScaledShape::Mesh(mesh) if mesh.is_tiled() => mesh.release_unused_tiles(),
            _ if density_map.brick_count() <= MAX_KEPT_BRICKS => continue,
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
        let pose = collider.motion.pose;
        density_map.retain(|local| boxes.iter().any(|bounds| bounds.contains(pose * local)));
    }
}
