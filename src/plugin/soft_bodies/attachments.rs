//! Pins and grabs on element bodies.

use bevy::prelude::*;

use crate::config::layers::ParticleLayers;
use crate::config::spawn_index::SpawnIndex;
use crate::plugin::attachments::grab::{GrabState, ParticleGrab};
use crate::plugin::attachments::pin::{ParticlePin, PinState};
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::schedule::spawn_order::BySpawnIndex;
use crate::sim::attachment::AnchorMotion;
use crate::sim::domain::Domain;
use crate::sim::soft_body::attachment::SoftAttachment;
use crate::sim::soft_body::pieces::{SoftPiece, SoftPieces, places};

pub(super) fn take_hold(
    (mut pin_order, pins): (
        BySpawnIndex<ParticlePin>,
        Query<(Entity, &SpawnIndex, Ref<ParticlePin>, &PinState, &AnchorMotion)>,
    ),
    (mut grab_order, grabs): (
        BySpawnIndex<ParticleGrab>,
        Query<(Entity, &SpawnIndex, &ParticleGrab, &GrabState, Option<&ParticleLayers>)>,
    ),
    shapes: ShapeResolver,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { clock, soft_pieces: pieces, .. } = &mut **domain;
    let now = clock.elapsed_secs_f64();
    let hold = |holder: SpawnIndex, since: f64, release: f32, entity: Entity, strength: Option<f32>| {
        let (pose, _) = shapes.frame(entity).ok().filter(|_| now - since < release.into())?;
        Some(SoftAttachment {
            holder,
            since,
            points: Vec::new(),
            start: pose,
            pose,
            strength,
            trail: None,
            is_current: true,
        })
    };
    for (entity, &serial, pin, state, &trail) in pins.iter_many(pin_order.iter()) {
        let since = if pin.is_changed() && !state.is_restored { now } else { state.since };
        if let Some((hold, form)) = hold(serial, since, pin.release, entity, None).zip(state.region.form()) {
            let (hold, is_free) =
                (SoftAttachment { trail: Some(trail), ..hold }, since == now || state.particles.is_empty());
            pieces.renew(hold, is_free, |_, place, size| form.contains(place) || form.is_near(place, 1e-3 * size));
        }
    }
    for (entity, &serial, grab, state, layers) in grabs.iter_many(grab_order.iter()).filter(|it| it.2.check().is_ok()) {
        if let Some(hold) = hold(serial, state.since.unwrap_or(now), grab.release, entity, Some(grab.strength)) {
            let meets = |piece: &SoftPiece| layers.is_none_or(|layers| layers.meets(piece.layers));
            pieces.renew(hold, state.particles.is_empty(), |piece, place, _| {
                place.length() <= grab.radius && meets(piece)
            });
        }
    }
    for piece in &mut pieces.list {
        let before = piece.holds.len();
        piece.holds.retain_mut(|hold| std::mem::take(&mut hold.is_current));
        if piece.holds.len() < before {
            piece.calm = 0.0;
        }
    }
}

impl SoftPieces {
    /// Follows a holder. One that `is_free` and has nothing takes the points that it reaches.
    fn renew(&mut self, hold: SoftAttachment, is_free: bool, reaches: impl Fn(&SoftPiece, Vec3, f32) -> bool) {
        let mut has_any = false;
        for SoftPiece { state: memory, .. } in &mut self.list {
            for known in memory.holds.iter_mut().filter(|it| (it.holder, it.since) == (hold.holder, hold.since)) {
                memory.calm = if known.pose == hold.pose { memory.calm } else { 0.0 };
                (known.start, known.trail) = (known.pose, hold.trail);
                (known.pose, known.strength, known.is_current, has_any) = (hold.pose, hold.strength, true, true);
            }
        }
        for (piece, soft) in
            self.list.iter_mut().zip(&self.bodies).filter(|(it, _)| it.is_enabled && is_free && !has_any)
        {
            let points = (0..).zip(places(soft).map(|place| hold.pose.inverse_transform_point(place)));
            let points: Vec<_> = points.filter(|&(_, place)| reaches(piece, place.into(), soft.cells.size)).collect();
            if !points.is_empty() {
                piece.holds.push(SoftAttachment { points, ..hold.clone() });
                piece.calm = 0.0;
            }
        }
    }
}
