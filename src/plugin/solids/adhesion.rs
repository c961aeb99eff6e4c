//! Reads each particle's adhesion from its substance.

use bevy::prelude::*;

use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::asleep::Awake;
use crate::plugin::particles::{Particle, Phase};
use crate::plugin::substance::resolved::ResolvedSubstance;
use crate::sim::domain::Domain;

pub(super) fn gather(
    particles: Query<(Entity, &Particle, &Phase), Awake>,
    bodies: Query<&ResolvedSubstance>,
    mut domain: ResMut<DefaultDomain>,
) {
    let Domain { particles: set, adhesion, .. } = &mut **domain;
    adhesion.clear();
    if bodies.iter().all(|matter| matter.stickiness == 0.0) {
        return;
    }
    adhesion.resize(set.count, 0.0);
    for (entity, particle, _) in particles.iter().filter(|it| *it.2 == Phase::Liquid) {
        if let (Some(slot), Ok(matter)) = (set.slot(entity), bodies.get(particle.body)) {
            adhesion[slot] = matter.stickiness;
        }
    }
}
