//! Sums the contact log into each collider's [`ParticleLoad`].
//!
//! `PrepareSystems::Nearby` asks the log to record the impulses on the colliders that need them, and
//! `PublishSystems::Colliders` divides their sum by the simulated time.

use bevy::ecs::system::SystemParam;
use bevy::prelude::*;

use super::ParticleLoad;
use crate::plugin::domain::{DefaultDomain, DomainOutput};
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::collision::contact_log::ContactPartner;
use crate::sim::domain::Domain;

/// Adds to the loads on colliders what the substeps have not logged: the forces of soft bodies and sleeping particles.
#[derive(SystemParam)]
pub(crate) struct ColliderLoads<'w, 's>(Query<'w, 's, &'static mut ParticleLoad>);

impl ColliderLoads<'_, '_> {
    /// Whether no entity asks for its load.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds a force in N to the [`ParticleLoad`] of a collider's entity, and to that of its rigid body.
    pub fn add(&mut self, colliders: &ColliderSet, collider: Entity, force: Vec3) {
        for entity in colliders.entities_of(collider) {
            if let Ok(mut load) = self.0.get_mut(entity) {
                load.force += force;
            }
        }
    }
}

/// Clears the contact log, and has it record each nearby collider whose entity or rigid body has a [`ParticleLoad`].
pub(super) fn request_loads(
    loads: Query<(), With<ParticleLoad>>,
    domain: Res<DefaultDomain>,
    mut output: ResMut<DomainOutput>,
) {
    let contact_log = &mut output.contact_log;
    contact_log.records.clear();
    contact_log.colliders.clear();
    contact_log.sources.clear();
    for (index, collider) in domain.collision.colliders.iter_nearby().filter(|_| !loads.is_empty()) {
        if collider.entities().any(|entity| loads.contains(entity)) {
            contact_log.record_for(ContactPartner::Collider(index as u32));
        }
    }
}

/// Sets each [`ParticleLoad`] to the mean force of the particles on its colliders. A tick that simulated no time leaves
/// the loads as they were.
pub(super) fn publish_loads(
    mut loads: Query<&mut ParticleLoad>,
    mut sums: Local<Vec<Vec3>>,
    domain: Res<DefaultDomain>,
    output: Res<DomainOutput>,
) {
    let Domain { clock, collision, .. } = &**domain;
    let colliders = &collision.colliders;
    let contact_log = &output.contact_log;
    if clock.elapsed_in_tick() == 0.0 || loads.is_empty() {
        return;
    }
    loads.iter_mut().for_each(|mut load| load.force = Vec3::ZERO);
    sums.clear();
    sums.resize(contact_log.colliders.len(), Vec3::ZERO);
    for record in &contact_log.records {
        if let ContactPartner::Collider(index) = record.partner
            && let Some(sum) = sums.get_mut(index as usize)
        {
            *sum -= record.impulse;
        }
    }
    for (collider, &sum) in colliders.iter().zip(&*sums).filter(|(_, sum)| **sum != Vec3::ZERO) {
        for entity in collider.entities() {
            _ = loads.get_mut(entity).map(|mut load| load.force += sum / clock.elapsed_in_tick());
        }
    }
}
