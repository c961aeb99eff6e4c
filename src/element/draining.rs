//! Removes the pieces whose centres enter a drain or leave the world.

use bevy::prelude::*;

use super::pieces::Pieces;
use crate::collider::Colliders;
use crate::source::{Mouth, ParticleRemoved};
use crate::step::{Settings, SubstepClock};

pub(super) fn drain(
    mut commands: Commands,
    mut removed: MessageWriter<ParticleRemoved>,
    (mut pieces, mut colliders): (ResMut<Pieces>, ResMut<Colliders>),
    drains: Query<(Entity, &Mouth)>,
    (settings, clock): (Res<Settings>, Res<SubstepClock>),
) {
    for index in (0..pieces.list.len()).rev() {
        let (piece, soft) = (&pieces.list[index], &pieces.softs[index]);
        let position = Vec3::from(soft.origin);
        let swallows = |(_, Mouth(region)): &(Entity, &Mouth)| {
            region.bounds().is_some_and(|bounds| bounds.overlaps(piece.reach.grown(piece.speed * clock.tick())))
                && region.is_passed(position, Vec3::from(soft.motion().linear) * clock.tick(), settings.spacing)
        };
        let drain = drains.iter().find(swallows).map(|(drain, _)| drain);
        let is_in_world = position.abs().max_element() <= settings.world_radius;
        if piece.is_enabled && (drain.is_some() || !is_in_world) {
            let gone = pieces.remove(index);
            colliders.dismiss(gone.entity);
            commands.entity(gone.entity).try_despawn();
            removed.write(ParticleRemoved { particle: gone.entity, body: gone.body, position, drain });
        }
    }
}
