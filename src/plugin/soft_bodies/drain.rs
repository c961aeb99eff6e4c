//! Removes the pieces whose centres enter a drain or leave the world.

use bevy::prelude::*;

use super::pieces::SoftPieces;
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::plugin::sources::drain::{DrainMotion, DrainRegion, ParticleDrain, ParticleRemoved};
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::params::SimParams;

pub(super) fn drain(
    mut commands: Commands,
    mut removed: MessageWriter<ParticleRemoved>,
    (mut pieces, mut colliders): (ResMut<SoftPieces>, ResMut<ColliderSet>),
    (mut order, drains): (BySpawnIndex<ParticleDrain>, Query<(Entity, &DrainRegion, &DrainMotion)>),
    settings: Res<SimParams>,
) {
    for index in (0..pieces.list.len()).rev() {
        let position = Vec3::from(pieces.bodies[index].origin);
        let piece = &mut pieces.list[index];
        let last = piece.last_centre.replace(position).unwrap_or(position);
        // The drain is a tick ahead of the piece, but each segment starts where the last one ended.
        let swallows = |(_, DrainRegion(region), motion): &(Entity, &DrainRegion, &DrainMotion)| {
            let from = motion.pose_at(0.0).inverse_transform_point(last);
            region.meets_segment(from.into(), region.pose.inverse_transform_point(position).into(), settings.spacing)
        };
        let drain = drains.iter_many(order.iter()).find(swallows).map(|(drain, ..)| drain);
        let is_in_world = position.abs().max_element() <= settings.world_radius;
        if piece.is_enabled && (drain.is_some() || !is_in_world) {
            let gone = pieces.remove(index);
            colliders.remove_proxy(gone.entity);
            commands.entity(gone.entity).try_despawn();
            removed.write(ParticleRemoved { particle: gone.entity, body: gone.body, position, drain });
        }
    }
}
