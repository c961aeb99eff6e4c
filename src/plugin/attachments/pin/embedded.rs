//! Frees the part of a rope that is pinned inside a collider from its contacts.
//!
//! Those particles cannot get out, and contacts that pushed them for ever would whirl the rope round.

use crate::geometry::aabb::Aabb;
use crate::plugin::domain::DomainResMut;
use crate::sim::domain::Domain;

/// The distance from a collider within which a pinned particle counts as fastened in it, in spacings.
const FASTENING_DISTANCE: f32 = 0.6;
/// The length of rope that is freed over the depth of its pin. From the middle of a cube, a corner is √3 times as far as a face.
const LENGTH_PER_DEPTH: f32 = 1.8;
/// The length of rope that is freed besides, in spacings. It lets the rope turn at the surface.
const EXTRA_LENGTH: f32 = 1.5;

/// Marks the particles of each rope that are so near a pin in a collider that they may have to stay inside.
pub(crate) fn free_embedded_rope(mut domain: DomainResMut<Domain>) {
    let Domain { attachments, solids, particles, collision, params, .. } = &mut *domain;
    let on_springs = attachments.springs.iter().filter(|spring| spring.pin.is_some()).map(|spring| spring.own);
    for (solid, index) in attachments.attached_particles().chain(on_springs) {
        let (rope, reach) = (&solids.bodies[solid], FASTENING_DISTANCE * params.spacing);
        if rope.model.rope().is_none() {
            continue;
        }
        let position = particles.positions[rope.slots[index] as usize].truncate();
        let near = collision.colliders.overlapping(Aabb::from_points([position]).grown(reach));
        let depths = near.filter(|it| !it.is_deforming()).map(|collider| {
            let (shape, local) = (collider.shape(), collider.to_local(position));
            match collider.is_solid() && shape.contains(local) {
                true => {
                    shape.project_signed(local, collider.bounds.size().length().min(params.world_radius)).distance.abs()
                }
                false if shape.is_near(local, reach) => 0.0,
                false => f32::NEG_INFINITY,
            }
        });
        let length = LENGTH_PER_DEPTH * depths.fold(f32::NEG_INFINITY, f32::max) + EXTRA_LENGTH * params.spacing;
        for (member, &slot) in rope.members.iter().zip(&rope.slots).filter(|_| length > 0.0) {
            solids.slots[slot as usize].is_pinned_fiber |= member.rest.distance(rope.members[index].rest) <= length;
        }
    }
}
