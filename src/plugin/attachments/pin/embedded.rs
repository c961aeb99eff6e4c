//! Frees the part of a rope that is pinned inside a collider from its contacts with that collider.
//!
//! Those particles cannot get out, and contacts that pushed them for ever would whirl the rope round.

use crate::geometry::aabb::Aabb;
use crate::plugin::domain::DomainResMut;
use crate::sim::domain::Domain;
use crate::sim::solid::bodies::Exemption;
use crate::sim::solid::body::SolidBody;

/// The distance from a collider within which a pinned particle counts as fastened in it, in spacings.
const FASTENING_DISTANCE: f32 = 0.6;
/// The length of rope that is freed over the depth of its pin. From the middle of a cube, a corner is √3 times as far
/// as a face.
const LENGTH_PER_DEPTH: f32 = 1.8;
/// The length of rope that is freed besides, in spacings. It lets the rope turn at the surface.
const EXTRA_LENGTH: f32 = 1.5;

/// Marks the particles of each rope that are so near a pin in a collider that they may have to stay inside.
pub(crate) fn free_embedded_rope(mut domain: DomainResMut<Domain>) {
    let Domain { attachments, solids, particles, collision, params, .. } = &mut *domain;
    solids.bodies.iter_mut().filter_map(|solid| solid.model.rope_mut()).for_each(|rope| rope.embeddings.clear());
    let on_springs = attachments.springs.iter().filter(|spring| spring.pin.is_some()).map(|spring| spring.own);
    for (solid, index) in attachments.attached_particles().chain(on_springs) {
        let SolidBody { model, members, slots, .. } = &mut solids.bodies[solid];
        let Some(rope) = model.rope_mut() else { continue };
        let (position, reach) =
            (particles.positions[slots[index] as usize].truncate(), FASTENING_DISTANCE * params.spacing);
        let near = collision.colliders.overlapping(Aabb::from_points([position]).grown(reach));
        for collider in near.filter(|it| !it.is_deforming()) {
            let (shape, local) = (collider.shape(), collider.to_local(position));
            let depth = match collider.is_solid() && shape.contains(local) {
                true => {
                    shape.project_signed(local, collider.bounds.size().length().min(params.world_radius)).distance.abs()
                }
                false if shape.is_near(local, reach) => 0.0,
                false => continue,
            };
            let length = LENGTH_PER_DEPTH * depth + EXTRA_LENGTH * params.spacing;
            for other in (0..members.len()).filter(|&other| members[other].rest.distance(members[index].rest) <= length)
            {
                let exemption = &mut solids.slots[slots[other] as usize].exemption;
                if *exemption != Exemption::Pinned && !rope.embeddings.contains(&(other, collider.entity)) {
                    *exemption = Exemption::Embedded;
                    rope.embeddings.push((other, collider.entity));
                }
            }
        }
    }
}
