//! Draws a piece's children where its surface is drawn: a little in the past, between the last two ticks.
//!
//! A piece's `Transform` is eased only while Bevy propagates it. So its `GlobalTransform` and those of its children
//! move smoothly, and game code and the next tick still find the `Transform` of the last tick.

use bevy::prelude::*;

use super::pieces::SolidPiece;
use crate::plugin::colliders::draw_offsets::DrawOffsets;
use crate::plugin::schedule::clock::FrameLag;

/// The pieces that are eased in this frame, each with its true `Transform`.
#[derive(Resource, Default)]
pub(crate) struct Eased(Vec<(Entity, Transform)>);

/// Eases the pieces' transforms, in [`PostUpdate`].
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct EasePieces;

pub(super) fn ease(
    mut eased: ResMut<Eased>,
    mut pieces: Query<(Entity, &SolidPiece, &mut Transform)>,
    (offsets, lag): (DrawOffsets, FrameLag),
) {
    // One that has stopped must be propagated once more.
    for (entity, _) in eased.0.drain(..) {
        _ = pieces.get_mut(entity).map(|(.., mut transform)| transform.set_changed());
    }
    for (entity, piece, mut transform) in &mut pieces {
        let (way, turn) = (offsets.of(transform.translation, piece.velocity), piece.angular_velocity * -lag.seconds());
        if (way != Vec3::ZERO || turn != Vec3::ZERO) && (way + turn).is_finite() {
            eased.0.push((entity, *transform));
            transform.translation += way;
            transform.rotate(Quat::from_scaled_axis(turn));
        }
    }
}

pub(super) fn put_back(eased: Res<Eased>, mut transforms: Query<&mut Transform, With<SolidPiece>>) {
    for &(entity, own) in &eased.0 {
        _ = transforms.get_mut(entity).map(|mut transform| *transform.bypass_change_detection() = own);
    }
}
