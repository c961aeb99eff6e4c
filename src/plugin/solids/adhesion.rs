//! Copies each liquid particle's adhesion from its substance into the domain, in `PrepareSystems::SyncSolids`.

use bevy::prelude::*;

use crate::plugin::domain::{DomainResMut, ThisDomain};
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;

/// Fills the adhesion column with each liquid particle's `stickiness`, in Pa. It stays empty if no substance is sticky.
pub(super) fn gather(bodies: Query<&ResolvedSubstance, ThisDomain>, mut domain: DomainResMut<Domain>) {
    let Domain { particles, adhesion, .. } = &mut *domain;
    adhesion.clear();
    if bodies.iter().all(|substance| substance.stickiness == 0.0) {
        return;
    }
    adhesion.resize(particles.count, 0.0);
    for (slot, meta) in particles.metadata[..particles.count].iter().enumerate() {
        if !meta.is_solid && meta.entity != Entity::PLACEHOLDER {
            let liquid = bodies.get(particles.source(slot).entity).ok().filter(|substance| !substance.is_gas);
            adhesion[slot] = liquid.map_or(0.0, |substance| substance.stickiness);
        }
    }
}
