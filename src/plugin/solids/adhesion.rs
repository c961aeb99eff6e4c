//! Copies each liquid particle's adhesion from its substance into the domain, in `PrepareSystems::SyncSolids`.

use bevy::prelude::*;

use crate::plugin::domain::{DomainResMut, ThisDomain};
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::{Particle, Phase};
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;

/// Fills the adhesion column with each liquid particle's `stickiness`, in Pa. It stays empty if no substance is sticky.
pub(super) fn gather(
    awake_particles: Query<(Entity, &Particle, &Phase), Awake>,
    bodies: Query<&ResolvedSubstance, ThisDomain>,
    mut domain: DomainResMut<Domain>,
) {
    let Domain { particles, adhesion, .. } = &mut *domain;
    adhesion.clear();
    if bodies.iter().all(|substance| substance.stickiness == 0.0) {
        return;
    }
    adhesion.resize(particles.count, 0.0);
    for (entity, particle, _) in awake_particles.iter().filter(|it| *it.2 == Phase::Liquid) {
        if let (Some(slot), Ok(substance)) = (particles.slot(entity), bodies.get(particle.body)) {
            adhesion[slot] = substance.stickiness;
        }
    }
}
