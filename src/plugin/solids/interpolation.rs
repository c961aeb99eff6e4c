//! Draws a piece's children where its surface is drawn: a little in the past, between the last two ticks.
//!
//! This runs in `PostUpdate`. A piece's `Transform` is moved back along its velocities only while Bevy propagates it.
//! So its `GlobalTransform` and those of its children move smoothly, while game code and the next tick still find the
//! `Transform` of the last tick.

use bevy::prelude::*;

use super::pieces::SolidPiece;
use crate::plugin::colliders::draw_offsets::DrawnVessels;
use crate::plugin::domain::{DomainMember, PerDomain};

/// The pieces that are interpolated in this frame, each with the `Transform` that the last tick gave it.
#[derive(Resource, Default)]
pub(crate) struct SavedPieceTransforms(Vec<(Entity, Transform)>);

/// Interpolates the pieces' transforms, in [`PostUpdate`] before they are propagated.
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct InterpolatePieces;

/// Moves each piece's `Transform` to where the piece is drawn in this frame, and saves the true one.
pub(super) fn interpolate_transforms(
    mut saved: ResMut<SavedPieceTransforms>,
    mut pieces: Query<(Entity, &SolidPiece, &mut Transform)>,
    (vessels, members): (Res<PerDomain<DrawnVessels>>, Query<&DomainMember>),
) {
    // A piece that has stopped must be propagated once more, or its `GlobalTransform` would stay interpolated.
    for (entity, _) in saved.0.drain(..) {
        _ = pieces.get_mut(entity).map(|(.., mut transform)| transform.set_changed());
    }
    for (entity, piece, mut transform) in &mut pieces {
        let Some(offsets) = DomainMember::id_of(members.get(piece.body).ok()).map(|id| &vessels[id]) else { continue };
        let (displacement, rotation_vector) =
            (offsets.offset(transform.translation, piece.velocity), piece.angular_velocity * -offsets.lag);
        if (displacement != Vec3::ZERO || rotation_vector != Vec3::ZERO) && (displacement + rotation_vector).is_finite()
        {
            saved.0.push((entity, *transform));
            transform.translation += displacement;
            transform.rotate(Quat::from_scaled_axis(rotation_vector));
        }
    }
}

/// Restores the true transforms after propagation, without marking them as changed.
pub(super) fn restore_transforms(
    saved: Res<SavedPieceTransforms>,
    mut transforms: Query<&mut Transform, With<SolidPiece>>,
) {
    for &(entity, original) in &saved.0 {
        _ = transforms.get_mut(entity).map(|mut transform| *transform.bypass_change_detection() = original);
    }
}
