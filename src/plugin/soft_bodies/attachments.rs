//! Pins and grabs on element bodies.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::pieces::{SoftPiece, SoftPieces, places};
use crate::plugin::attachments::anchor_motion::{AnchorMotion, most_held_speed};
use crate::plugin::attachments::grab::{GrabState, ParticleGrab, grab_velocity};
use crate::plugin::attachments::pin::{ParticlePin, PinState};
use crate::plugin::colliders::shape_resolver::ShapeResolver;
use crate::plugin::schedule::spawn_order::{BySpawnIndex, SpawnIndex};
use crate::sim::clock::SubstepClock;
use crate::sim::params::MAX_SPEED;
use crate::sim::particles::sources::ParticleLayers;
use crate::sim::soft_body::body::SoftBody;
use crate::sim::soft_body::penalty::{ConstraintPoint, PenaltyConstraint};

/// A point is held this many times as stiffly as its mass resists.
const PENALTY_STIFFNESS: f32 = 100.0;

/// The points of one piece that one pin or grab has.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SoftAttachment {
    holder: SpawnIndex,
    /// When the holder was last renewed, in simulated s.
    since: f64,
    /// Each with its place in the holder's frame.
    pub points: Vec<(u32, Vec3A)>,
    /// At the start of this tick, and at its end.
    start: Isometry3d,
    pose: Isometry3d,
    /// A grab's, in m/s².
    strength: Option<f32>,
    /// A pin's.
    #[serde(skip)]
    trail: Option<AnchorMotion>,
    #[serde(skip)]
    is_current: bool,
}

pub(super) fn take_hold(
    mut pieces: ResMut<SoftPieces>,
    (mut pin_order, pins): (
        BySpawnIndex<ParticlePin>,
        Query<(Entity, &SpawnIndex, Ref<ParticlePin>, &PinState, &AnchorMotion)>,
    ),
    (mut grab_order, grabs): (
        BySpawnIndex<ParticleGrab>,
        Query<(Entity, &SpawnIndex, &ParticleGrab, &GrabState, Option<&ParticleLayers>)>,
    ),
    (shapes, clock): (ShapeResolver, Res<SubstepClock>),
) {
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

impl SoftAttachment {
    pub fn shift(&mut self, by: Vec3A) {
        self.pose.translation += by;
    }

    pub fn links(
        &self,
        piece: usize,
        soft: &SoftBody,
        clock: &SubstepClock,
    ) -> impl Iterator<Item = PenaltyConstraint> {
        let (dt, progress) = (clock.delta_secs(), clock.done() / clock.tick());
        self.points.iter().filter_map(move |&(index, place)| {
            let point = soft.hull.points.get(index as usize)?;
            let way =
                (self.start * place).lerp(self.pose * place, progress) - soft.origin - soft.hull.places[index as usize];
            // It stands in for the matter around it, however thin its own slice is.
            let mass = soft.elasticity.density * point.volume;
            let spring = dt * dt * soft.elasticity.mu * point.volume / soft.cells.size.powi(2);
            let target = self.strength.map_or(way / dt, |strength| grab_velocity(way.into(), strength, dt).into());
            let most =
                self.trail.map_or(MAX_SPEED, |trail| most_held_speed(trail.speed(place, clock.tick()), way.length()));
            Some(PenaltyConstraint {
                own: ConstraintPoint { piece, anchor: point.anchor },
                other: None,
                rigid: None,
                normal: Vec3A::ZERO,
                target: target.clamp_length_max(most),
                stiffness: if self.strength.is_some() {
                    0.1 * PENALTY_STIFFNESS * mass
                } else {
                    PENALTY_STIFFNESS * (mass + spring)
                },
                friction: 0.0,
                strength: self.strength.map_or(f32::INFINITY, |strength| mass * strength * dt),
                impulse: Vec3A::ZERO,
            })
        })
    }
}
