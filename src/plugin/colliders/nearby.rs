//! Finds the colliders that the particles can reach in this tick, and copies in the rigid bodies that carry them.

use bevy::prelude::*;

use super::change_detection::DirtyColliders;
use super::shape_resolver::ShapeResolver;
use super::solver_body_builder::SolverBodyBuilder;
use crate::geometry::aabb::Aabb;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::schedule::problems::Problems;
use crate::sim::collision::collider_set::{Collider, ColliderSet, MAX_VESSELS};
use crate::sim::collision::subgrid;
use crate::sim::domain::Domain;
use crate::sim::params::MAX_SPEED;
use crate::sim::sph::CHUNK;

pub(super) fn find_nearby(
    builder: SolverBodyBuilder,
    mut problems: ResMut<Problems>,
    mut stale: ResMut<DirtyColliders>,
    (mut chunks, mut part_counts): (Local<Vec<Aabb>>, Local<Vec<u32>>),
    shapes: ShapeResolver,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { params, clock, particles, collision, .. } = &mut **domain;
    let colliders = &mut collision.colliders;
    let ColliderSet { list, reaches, nearby, vessels, extent, soft_body_bounds: visitors, .. } = colliders;
    // Neither a particle nor a collider can cover more than half of this.
    let margin = 2.0 * (MAX_SPEED * clock.tick() + params.spacing);
    chunks.clear();
    chunks.extend(particles.positions[..particles.count].chunks(CHUNK).map(|positions| {
        let present = positions.iter().filter(|position| !position.x.is_nan());
        let (min, max) = present.fold((Vec4::MAX, Vec4::MIN), |(min, max), &it| (min.min(it), max.max(it)));
        Aabb { min: min.truncate(), max: max.truncate() }.grown(margin)
    }));
    chunks.extend(visitors.iter().map(|bounds| bounds.grown(margin)));
    let all = chunks.iter().fold(Aabb::EMPTY, |all, &chunk| all.union(chunk));
    let is_near = |reach: Aabb| reach.overlaps(all) && chunks.iter().any(|chunk| chunk.overlaps(reach));
    nearby.clear();
    nearby.extend((0..).zip(&*reaches).filter(|(_, reach)| is_near(**reach)).map(|(index, _)| index));
    *extent = reaches.iter().copied().reduce(Aabb::union);
    // The order of the list is an accident of what has been removed from it.
    nearby.sort_unstable_by_key(|&index| list[index as usize].rank());
    let bodies = &mut collision.bodies;
    bodies.clear();
    for &index in &*nearby {
        let collider = &mut list[index as usize];
        collider.is_nearby = true;
        collider.body =
            collider.owner.and_then(|owner| builder.get_or_insert(owner, bodies, params, &shapes, &mut problems));
        if let Some(body) = collider.body {
            collider.motion.ride(&bodies[body as usize]);
            stale.colliders.push(collider.entity);
        } else if collider.is_proxy() && particles.count > 0 {
            collider.body = Some(bodies.insert_proxy(collider.entity));
        }
    }
    subgrid::classify(list, nearby, bodies, &mut part_counts, params.spacing);
    nearby.sort_unstable_by_key(|&index| {
        let collider = &list[index as usize];
        (collider.is_container, !collider.is_moving(), collider.rank())
    });
    let is_vessel = |it: &Collider| it.is_moving() && (it.is_container || !it.is_convex()) && !it.is_deforming();
    vessels.clear();
    vessels.extend(nearby.iter().filter(|&&index| is_vessel(&list[index as usize])).take(MAX_VESSELS));
}
