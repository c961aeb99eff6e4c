//! Leaves out the part of a new body that cannot be reached from its `flood_from`, by a flood fill of its lattice.

use bevy::platform::collections::HashMap;
use bevy::prelude::*;

use super::spawner::ParticleSpawner;
use crate::geometry::aabb::Aabb;

/// The greatest distance from the starting point to the first site, in spacings. Sites keep clear of walls and of the
/// shape's surface, so the point may lie a little outside them.
const MAX_START_DISTANCE: f32 = 2.0;

/// Keeps the `positions` that are joined to the point `start` by steps along their lattice that cross no collider. The
/// lattice has this `rotation`. If none is near the point, it keeps none and reports that.
pub(super) fn retain_reachable(
    body: Entity,
    positions: &mut Vec<Vec3>,
    start: Vec3,
    rotation: Quat,
    spawner: &mut ParticleSpawner,
) {
    let (Some(&origin), spacing) = (positions.first(), spawner.domain.params.spacing) else { return };
    let colliders =
        spawner.colliders_in(body, Aabb::from_points(positions.iter().copied().chain([start])).grown(spacing));
    let is_open = |from: Vec3, to: Vec3| !spawner.is_segment_blocked(&colliders, from, to);
    let cell = |position: Vec3| (rotation.inverse() * (position - origin) / spacing).round().as_ivec3();
    let mut unvisited: HashMap<IVec3, Vec3> = positions.iter().map(|&position| (cell(position), position)).collect();
    let near =
        positions.iter().filter(|&&site| site.distance(start) < MAX_START_DISTANCE * spacing && is_open(start, site));
    let is_buried = colliders.iter().any(|it| {
        it.is_solid()
            && it.shape().contains(it.to_local(start))
            && !it.shape().is_near(it.to_local(start), 0.1 * spacing)
    });
    let first = near.min_by_key(|site| site.distance(start).to_bits()).filter(|_| !is_buried);
    let mut pending = Vec::from_iter(first.and_then(|&site| unvisited.remove(&cell(site))));
    while let Some(site) = pending.pop() {
        for neighbor in IVec3::AXES.into_iter().flat_map(|axis| [cell(site) + axis, cell(site) - axis]) {
            if unvisited.get(&neighbor).is_some_and(|&other| is_open(site, other)) {
                pending.extend(unvisited.remove(&neighbor));
            }
        }
    }
    positions.retain(|&position| !unvisited.contains_key(&cell(position)));
    if positions.is_empty() {
        spawner.problems.error(body, "flood", || {
            format!("it gets no particles, since its `flood_from`, at {start}, is outside its shape or in a collider")
        });
    }
}
