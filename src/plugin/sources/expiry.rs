//! Despawns the particles of emitters with a lifetime, once that is over.

use bevy::prelude::*;

use super::drain::ParticleRemoved;
use crate::plugin::domain::{DomainRes, ThisDomain};
use crate::plugin::particles::{Expiry, Particle, ParticlePosition};
use crate::sim::domain::Domain;

/// Despawns the domain's particles whose time has come, awake or asleep. It runs in `PrepareSystems::Sources`.
pub(super) fn remove_expired(
    mut commands: Commands,
    mut removed: MessageWriter<ParticleRemoved>,
    particles: Query<(Entity, &Particle, &ParticlePosition, &Expiry), ThisDomain>,
    domain: DomainRes<Domain>,
) {
    let now = domain.clock.elapsed_secs_f64();
    for (particle, &Particle { body }, position, _) in particles.iter().filter(|it| it.3.time <= now) {
        commands.entity(particle).try_despawn();
        removed.write(ParticleRemoved { particle, body, position: position.0, drain: None });
    }
}
