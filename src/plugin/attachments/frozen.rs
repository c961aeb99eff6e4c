//! Attaches the particles that have frozen on a collider to it, as a pin would.
//!
//! Their targets are written in `PrepareSystems::AttachParticles`, after those of the pins.

use bevy::prelude::*;

use crate::config::layers::ParticleLayers;
use crate::plugin::domain::DomainResMut;
use crate::plugin::particles::ParticlePosition;
use crate::plugin::particles::asleep::Awake;
use crate::sim::attachment::AttachmentTarget;
use crate::sim::collision::collider_set::{Collider, ColliderSet};
use crate::sim::domain::Domain;
use crate::sim::solid::contact::constraint::PinHolder;
use crate::sim::tuning::{FREEZE_ATTACH_DISTANCE, FREEZE_DETACH_DISTANCE};

/// Attaches a particle to the collider that it has frozen on.
#[derive(Component)]
pub(crate) struct FrozenTo {
    /// The collider's entity.
    pub collider: Entity,
    /// The index of the part, among those of the collider's entity.
    pub part: usize,
    /// The particle's position in the collider's frame, in m.
    pub local_position: Vec3A,
}

impl FrozenTo {
    /// Attaches to the first collider near `position` that holds frozen particles and meets these `layers`, if any.
    pub fn find(position: Vec3, layers: ParticleLayers, colliders: &ColliderSet, spacing: f32) -> Option<Self> {
        let mut holders = colliders.iter_nearby().filter(|(_, it)| it.holds_frozen && it.layers.meets(layers));
        holders.find_map(|(_, collider)| {
            let local_position = collider.motion.pose.inverse_transform_point(position);
            let is_near = collider.shape().is_near(local_position.into(), FREEZE_ATTACH_DISTANCE * spacing);
            is_near.then_some(Self { collider: collider.entity, part: collider.part, local_position })
        })
    }
}

/// Writes the target of each particle that has frozen on a collider.
///
/// It detaches a particle that has been left too far behind, or whose collider has gone or does not hold it any more.
pub(crate) fn read_frozen_attachments(
    mut commands: Commands,
    frozen: Query<(Entity, &FrozenTo, &ParticlePosition), Awake>,
    mut domain: DomainResMut<Domain>,
) {
    let Domain { params, clock, particles, solids, attachments, collision, .. } = &mut *domain;
    let colliders = &collision.colliders;
    for (entity, frozen_to, position) in &frozen {
        let index = colliders.parts(frozen_to.collider).get(frozen_to.part).map(|&index| index as usize);
        let holds = |&index: &usize| {
            let lag = (colliders[index].motion.start * frozen_to.local_position).distance(position.0.into());
            colliders[index].holds_frozen && lag < FREEZE_DETACH_DISTANCE * params.spacing
        };
        let Some(index) = index.filter(holds) else {
            commands.entity(entity).try_remove::<FrozenTo>();
            continue;
        };
        let Some(solid_slot) = particles.slot(entity).and_then(|slot| solids.slots.get_mut(slot)) else { continue };
        solid_slot.is_frozen_to_collider = true;
        let Collider { motion, body, .. } = &colliders[index];
        let target_position = motion.target * frozen_to.local_position;
        let target = AttachmentTarget {
            position: target_position,
            body: *body,
            speed: target_position.distance(motion.start * frozen_to.local_position) / clock.tick_secs(),
        };
        attachments
            .targets
            .extend(solid_slot.handle().map(|handle| (handle, target, PinHolder::Collider(index as u32))));
    }
}
