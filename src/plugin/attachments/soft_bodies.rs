//! Attaches soft bodies to pins and grabs, in `PrepareSystems::AttachSoftBodies`.
//!
//! It reads each `ParticlePin` and `ParticleGrab` with its state and pose, and writes the pieces' attachments. A
//! piece's rest timer is reset whenever one of its attachments is made, moved or released.

use bevy::prelude::*;

use super::Attachment;
use super::Reach;
use super::grab::{GrabState, ParticleGrab};
use super::pin::{ParticlePin, PinState};
use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::domain::DomainResMut;
use crate::plugin::schedule::clock::WorldClock;
use crate::plugin::schedule::problems::{ProblemKind, Problems};
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::sim::attachment::AnchorMotion;
use crate::sim::domain::Domain;
use crate::sim::soft_body::attachment::SoftAttachment;
use crate::sim::soft_body::pieces::{SoftPiece, SoftPieces, surface_positions};

/// Follows the pins and then the grabs in the order of spawning, and drops the attachments whose holder has gone or let
/// go.
pub(super) fn update_attachments(
    (mut pin_order, pins): (
        BySpawnIndex<ParticlePin>,
        Query<(Entity, &SpawnIndex, &ParticlePin, &PinState, &AnchorMotion)>,
    ),
    (mut grab_order, grabs): (
        BySpawnIndex<ParticleGrab>,
        Query<(Entity, &SpawnIndex, &ParticleGrab, &GrabState, Option<&ParticleLayers>)>,
    ),
    shapes: ShapeResolver,
    (clock, mut problems): (Res<WorldClock>, ResMut<Problems>),
    mut domain: DomainResMut<Domain>,
) {
    let pieces = &mut domain.soft_pieces;
    let now = clock.elapsed_secs_f64();
    let attachment = |holder: SpawnIndex, state: &Attachment, release: f32, entity: Entity, strength: Option<f32>| {
        let (pose, _) = shapes.pose_and_stretch(entity).ok().filter(|_| !state.is_released(now, release))?;
        Some(SoftAttachment {
            holder,
            start_time: state.start_time.unwrap_or(now),
            points: Vec::new(),
            start_pose: pose,
            pose,
            max_acceleration: strength,
            anchor_motion: None,
            is_current: true,
        })
    };
    for (entity, &spawn_index, pin, state, &anchor_motion) in pins.iter_many(pin_order.iter()) {
        if let Some((attachment, shape)) =
            attachment(spawn_index, state, pin.release, entity, None).zip(state.region.shape())
        {
            let attachment = SoftAttachment { anchor_motion: Some(anchor_motion), ..attachment };
            pieces.update_or_attach(attachment, state.is_taking && !pin.is_tie, Reach::Shape(shape));
            let holds_any =
                || pieces.list.iter().flat_map(|piece| &piece.attachments).any(|it| it.holder == spawn_index);
            if (!pin.is_rigid() || pin.break_force.is_finite()) && holds_any() {
                problems.warning(entity, "spring", ProblemKind::NoEffect, || {
                    "its `stiffness` and `break_force` have no effect on an element body, which it holds rigidly".into()
                });
            }
        }
    }
    for (entity, &spawn_index, grab, state, layers) in
        grabs.iter_many(grab_order.iter()).filter(|it| it.2.check().is_ok())
    {
        if let Some(attachment) = attachment(spawn_index, state, grab.release, entity, Some(grab.strength)) {
            pieces.update_or_attach(attachment, state.is_taking, grab.reach(layers));
        }
    }
    for piece in &mut pieces.list {
        let before = piece.attachments.len();
        piece.attachments.retain_mut(|attachment| std::mem::take(&mut attachment.is_current));
        if piece.attachments.len() < before {
            piece.rest_time = 0.0;
        }
    }
}

impl SoftPieces {
    /// Updates the attachments of one pin or grab to its new pose. If it has none and `can_attach`, it takes the points
    /// that are in `reach`.
    fn update_or_attach(&mut self, attachment: SoftAttachment, can_attach: bool, reach: Reach) {
        let mut has_any = false;
        for SoftPiece { state, .. } in &mut self.list {
            for known in state
                .attachments
                .iter_mut()
                .filter(|it| (it.holder, it.start_time) == (attachment.holder, attachment.start_time))
            {
                state.rest_time = if known.pose == attachment.pose { state.rest_time } else { 0.0 };
                (known.start_pose, known.anchor_motion) = (known.pose, attachment.anchor_motion);
                (known.pose, known.max_acceleration, known.is_current, has_any) =
                    (attachment.pose, attachment.max_acceleration, true, true);
            }
        }
        for (piece, soft) in
            self.list.iter_mut().zip(&self.bodies).filter(|(it, _)| it.is_enabled && can_attach && !has_any)
        {
            let points = (0..).zip(
                surface_positions(soft).map(|local_position| attachment.pose.inverse_transform_point(local_position)),
            );
            let points: Vec<_> = points
                .filter(|&(_, local_position)| reach.contains(local_position.into(), piece.layers, soft.mesh.cell_size))
                .collect();
            if !points.is_empty() {
                piece.attachments.push(SoftAttachment { points, ..attachment.clone() });
                piece.rest_time = 0.0;
            }
        }
    }
}
