//! Sums the contact log into each collider's [`ParticleLoad`].
//!
//! `PrepareSystems::Nearby` asks the log to record the impulses on the colliders that need them, and
//! `PublishSystems::Colliders` divides their sum by the simulated time. `ReportSystems::Colliders` adds up the domains.

use bevy::ecs::system::SystemParam;
use bevy::prelude::*;

use super::ParticleLoad;
use crate::plugin::domain::{DomainRes, DomainResMut, Domains, PerDomain};
use crate::plugin::schedule::clock::WorldClock;
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::collision::contact_log::ContactPartner;
use crate::sim::domain::Domain;
use crate::sim::output::TickOutput;

/// The forces of a domain's last tick that simulated any time, in N, each with the entity whose load it is part of.
#[derive(Default)]
pub(crate) struct DomainLoads(pub Vec<(Entity, Vec3)>);

/// Adds to the loads on colliders what the substeps have not logged: the forces of soft bodies and sleeping particles.
#[derive(SystemParam)]
pub(crate) struct ColliderLoads<'w, 's> {
    wanted: Query<'w, 's, (), With<ParticleLoad>>,
    forces: DomainResMut<'w, DomainLoads>,
}

impl ColliderLoads<'_, '_> {
    /// Whether no entity asks for its load.
    pub fn is_empty(&self) -> bool {
        self.wanted.is_empty()
    }

    /// Adds a force in N to the [`ParticleLoad`] of a collider's entity, and to that of its rigid body.
    pub fn add(&mut self, colliders: &ColliderSet, collider: Entity, force: Vec3) {
        colliders.entities_of(collider).for_each(|entity| self.add_to(entity, force));
    }

    /// Adds a force in N to the [`ParticleLoad`] of one entity, if it has any.
    pub fn add_to(&mut self, entity: Entity, force: Vec3) {
        self.forces.0.extend(self.wanted.contains(entity).then_some((entity, force)));
    }
}

/// Clears the contact log, and has it record each nearby collider whose entity or rigid body has a [`ParticleLoad`].
pub(super) fn request_loads(
    loads: Query<(), With<ParticleLoad>>,
    domain: DomainRes<Domain>,
    mut output: DomainResMut<TickOutput>,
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

/// Starts the domain's loads with the particles' mean force on each collider. A tick that simulated no time leaves
/// the loads as they were.
pub(super) fn publish_loads(
    mut loads: ColliderLoads,
    mut sums: Local<Vec<Vec3>>,
    domain: DomainRes<Domain>,
    output: DomainRes<TickOutput>,
) {
    let Domain { clock, collision, .. } = &*domain;
    let colliders = &collision.colliders;
    let contact_log = &output.contact_log;
    if clock.elapsed_in_tick() == 0.0 {
        return;
    }
    loads.forces.0.clear();
    if loads.is_empty() {
        return;
    }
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
            loads.add_to(entity, sum / clock.elapsed_in_tick());
        }
    }
}

/// Sets each [`ParticleLoad`] to the sum of the domains' forces, unless the world's clock stood still.
pub(super) fn write_loads(
    mut loads: Query<&mut ParticleLoad>,
    forces: Res<PerDomain<DomainLoads>>,
    (domains, clock): (Res<Domains>, Res<WorldClock>),
) {
    if clock.elapsed_in_tick() > 0.0 {
        loads.iter_mut().for_each(|mut load| load.force = Vec3::ZERO);
        for &(entity, force) in domains.iter().flat_map(|domain| &forces[domain.id].0) {
            _ = loads.get_mut(entity).map(|mut load| load.force += force);
        }
    }
}
