//! Removes the pieces whose centres enter a drain or leave the world, in `PrepareSystems::DrainSoftBodies`.

use bevy::prelude::*;

use crate::plugin::domain::{DomainRes, DomainResMut};
use crate::plugin::sources::drain::ParticleRemoved;
use crate::sim::domain::Domain;
use crate::sim::drain::ActiveDrain;
use crate::sim::input::TickInput;

/// Tests the path of each piece's centre since the last tick against the drains. A piece that is removed is despawned,
/// and reported as one `ParticleRemoved`.
pub(super) fn drain(
    mut commands: Commands,
    mut removed: MessageWriter<ParticleRemoved>,
    input: DomainRes<TickInput>,
    mut domain: DomainResMut<Domain>,
) {
    let Domain { params, soft_pieces: pieces, collision, .. } = &mut *domain;
    let colliders = &mut collision.colliders;
    for index in (0..pieces.list.len()).rev() {
        let position = Vec3::from(pieces.bodies[index].origin);
        let piece = &mut pieces.list[index];
        let last = piece.last_center.replace(position).unwrap_or(position);
        // The drain is a tick ahead of the piece, but nothing is missed, since each segment starts where the last
        // ended.
        let is_entered = |&ActiveDrain { region, motion, .. }: &&ActiveDrain| {
            let from = motion.pose_at(0.0).inverse_transform_point(last);
            region.intersects_local_segment(
                from.into(),
                region.pose.inverse_transform_point(position).into(),
                params.spacing,
            )
        };
        let drain = input.drains.iter().find(is_entered).map(|drain| drain.entity);
        let is_in_world = position.abs().max_element() <= params.world_radius;
        if piece.is_enabled && (drain.is_some() || !is_in_world) {
            let removed_piece = pieces.remove(index);
            colliders.remove_proxy(removed_piece.entity);
            commands.entity(removed_piece.entity).try_despawn();
            removed.write(ParticleRemoved {
                particle: removed_piece.entity,
                body: removed_piece.body,
                position,
                drain,
            });
        }
    }
}
