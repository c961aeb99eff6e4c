//! The tick's broad phase: finds the colliders that the particles can reach, and copies in their rigid bodies.
//!
//! It runs in `PrepareSystems::Nearby`, after the gather. It tests each collider's box against the box of each chunk of
//! particles and of each moving soft body, grown by the furthest that they could close in a tick. It writes the
//! collider set's `nearby` and `vessels` lists and the `SolverBodies`. The substeps see only those colliders.

use bevy::prelude::*;

use super::change_detection::DirtyColliders;
use super::shape_resolver::ShapeResolver;
use super::solver_body_builder::SolverBodyBuilder;
use crate::geometry::aabb::Aabb;
use crate::plugin::domain::DomainResMut;
use crate::plugin::schedule::problems::Problems;
use crate::sim::collision::collider_set::{Collider, ColliderSet, MAX_VESSELS};
use crate::sim::collision::subgrid;
use crate::sim::domain::Domain;
use crate::sim::params::MAX_SPEED;
use crate::sim::sph::CHUNK;

/// Lists the nearby colliders in the order in which they are to be solved, and gives each that can move with a rigid
/// body or a soft body its solver body.
pub(super) fn find_nearby(
    builder: SolverBodyBuilder,
    mut problems: ResMut<Problems>,
    mut dirty: DomainResMut<DirtyColliders>,
    (mut chunk_bounds, mut part_counts): (Local<Vec<Aabb>>, Local<Vec<u32>>),
    shapes: ShapeResolver,
    mut domain: DomainResMut<Domain>,
) {
    let Domain { params, clock, particles, collision, .. } = &mut *domain;
    let colliders = &mut collision.colliders;
    let ColliderSet { list, tick_bounds: reaches, nearby, vessels, extent, soft_body_bounds, .. } = colliders;
    // Neither a particle nor a collider can move by more than half of this margin in one tick.
    let margin = 2.0 * (MAX_SPEED * clock.tick_secs() + params.spacing);
    chunk_bounds.clear();
    chunk_bounds.extend(particles.positions[..particles.count].chunks(CHUNK).map(|positions| {
        let present = positions.iter().filter(|position| !position.x.is_nan());
        let (min, max) = present.fold((Vec4::MAX, Vec4::MIN), |(min, max), &it| (min.min(it), max.max(it)));
        Aabb { min: min.truncate(), max: max.truncate() }.grown(margin)
    }));
    chunk_bounds.extend(soft_body_bounds.iter().map(|bounds| bounds.grown(margin)));
    let total_bounds = chunk_bounds.iter().fold(Aabb::EMPTY, |total_bounds, &chunk| total_bounds.union(chunk));
    let is_near = |collider_bounds: Aabb| {
        collider_bounds.overlaps(total_bounds) && chunk_bounds.iter().any(|chunk| chunk.overlaps(collider_bounds))
    };
    nearby.clear();
    nearby
        .extend((0..).zip(&*reaches).filter(|(_, collider_bounds)| is_near(**collider_bounds)).map(|(index, _)| index));
    *extent = reaches.iter().copied().reduce(Aabb::union);
    // The order of the collider list depends on what has been removed from it, so sort by spawn order.
    nearby.sort_unstable_by_key(|&index| list[index as usize].sort_key());
    let bodies = &mut collision.bodies;
    bodies.clear();
    for &index in &*nearby {
        let collider = &mut list[index as usize];
        collider.is_nearby = true;
        collider.body =
            collider.owner.and_then(|owner| builder.get_or_insert(owner, bodies, params, &shapes, &mut problems));
        if params.relative_rate != 1.0 && params.time_scale != 1.0 {
            builder.warn_if_mobile(collider.owner, &mut problems);
        }
        if let Some(body) = collider.body {
            collider.motion.attach_to_body(&bodies[body as usize]);
            dirty.colliders.push(collider.entity);
        } else if collider.is_proxy() && particles.count > 0 {
            collider.body = Some(bodies.insert_proxy(collider.entity));
        }
    }
    subgrid::classify(list, nearby, bodies, &mut part_counts, params.spacing);
    // Moving obstacles come first and containers last, so that contacts with the firmest walls are resolved last.
    nearby.sort_unstable_by_key(|&index| {
        let collider = &list[index as usize];
        (collider.is_container, !collider.is_moving(), collider.sort_key())
    });
    let is_vessel = |it: &Collider| it.is_moving() && (it.is_container || !it.is_convex()) && !it.is_deforming();
    vessels.clear();
    vessels.extend(nearby.iter().filter(|&&index| is_vessel(&list[index as usize])).take(MAX_VESSELS));
}
