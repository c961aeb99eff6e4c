//! Removes the pieces whose centres enter a drain or leave the world.

use bevy::prelude::*;

use crate::plugin::domain::{DefaultDomain, DomainInput};
use crate::plugin::sources::drain::ParticleRemoved;
use crate::sim::domain::Domain;
use crate::sim::drain::OpenDrain;

pub(super) fn drain(
    mut commands: Commands,
    mut removed: MessageWriter<ParticleRemoved>,
    input: Res<DomainInput>,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { params, soft_pieces: pieces, collision, .. } = &mut **domain;
    let colliders = &mut collision.colliders;
    for index in (0..pieces.list.len()).rev() {
        let position = Vec3::from(pieces.bodies[index].origin);
        let piece = &mut pieces.list[index];
        let last = piece.last_centre.replace(position).unwrap_or(position);
        // The drain is a tick ahead of the piece, but each segment starts where the last one ended.
        let swallows = |&OpenDrain { region, motion, .. }: &&OpenDrain| {
            let from = motion.pose_at(0.0).inverse_transform_point(last);
            region.meets_segment(from.into(), region.pose.inverse_transform_point(position).into(), params.spacing)
        };
        let drain = input.drains.iter().find(swallows).map(|drain| drain.entity);
        let is_in_world = position.abs().max_element() <= params.world_radius;
        if piece.is_enabled && (drain.is_some() || !is_in_world) {
            let gone = pieces.remove(index);
            colliders.remove_proxy(gone.entity);
            commands.entity(gone.entity).try_despawn();
            removed.write(ParticleRemoved { particle: gone.entity, body: gone.body, position, drain });
        }
    }
}
