//! *Bare* particles, which live only in their domain's particle set, under `SlushSettings::bare_particles`.
//!
//! A bare particle's entity is just its name, so that queries and events can refer to it and a game can despawn it. It
//! has one private component, which no tick writes. Only awake, plain liquid at one temperature is bare. Whatever else
//! needs a particle's components gets them back, and they are taken off again after the next gather. The set holds the
//! same numbers either way, so no result depends on it.

use bevy::prelude::*;

use super::{Particle, ParticleBundle, ParticlePosition, ParticleVelocity, Phase};
use crate::plugin::domain::{DomainMember, PerDomain};
use crate::sim::domain::Domain;
use crate::sim::particles::set::ParticleSet;

/// What a bare particle has in place of its public components.
#[derive(Component, Clone, Copy)]
pub(crate) struct BareParticle {
    /// The body or emitter that it came from.
    pub body: Entity,
    pub bundle: ParticleBundle,
    /// Its position in m and its velocity in m/s, while the particle set lacks them or has older ones.
    pub motion: Option<(Vec3, Vec3)>,
}

/// A query filter for particles, bare or not.
pub(crate) type IsParticle = Or<(With<Particle>, With<BareParticle>)>;

/// Marks an entity that reads the particles' components in every frame, so that none can be bare.
#[derive(Component, Default)]
pub(crate) struct ReadsParticles;

/// Whether the inspector is open, whose tools read the particles' components.
#[derive(Resource, Default)]
pub(crate) struct IsInspected(pub bool);

/// Which of a domain's particles may be bare.
#[derive(Default)]
pub(crate) struct BareRule {
    /// Whether any may.
    pub is_active: bool,
    /// The temperature of all bare particles, in K.
    pub temperature: Option<f32>,
    /// The bodies and emitters whose substance needs no components, sorted.
    pub plain_bodies: Vec<Entity>,
}

impl BareParticle {
    /// Its position in m and its velocity in m/s. `particles` is the set of its domain.
    #[inline]
    pub fn motion(&self, entity: Entity, particles: &ParticleSet) -> (Vec3, Vec3) {
        let in_slot = |slot: usize| (particles.positions[slot].truncate(), particles.velocities[slot].truncate());
        self.motion.or_else(|| particles.slot(entity).map(in_slot)).unwrap_or_default()
    }

    /// Copies its state out of a slot of the particle set, from which it is about to be removed.
    pub fn leave_slot(&mut self, slot: usize, particles: &ParticleSet) {
        self.motion = Some(self.motion(particles.metadata[slot].entity, particles));
        self.bundle.pressure.0 = particles.pressures[slot];
    }
}

impl BareRule {
    /// Whether a new particle of a body may be bare.
    pub fn admits(&mut self, body: Entity, bundle: &ParticleBundle) -> bool {
        self.is_active
            && (bundle.phase, bundle.melt.0) == (Phase::Liquid, 1.0)
            && self.plain_bodies.binary_search(&body).is_ok()
            && *self.temperature.get_or_insert(bundle.temperature.0) == bundle.temperature.0
    }
}

/// Gives those of the entities that are bare particles their components. Any that a game has inserted
/// is kept. No step may be under way in the background.
pub(crate) fn insert_components(world: &mut World, entities: &[Entity]) {
    let mut reassigned = Vec::new();
    for &entity in entities {
        let Some(&bare @ BareParticle { body, mut bundle, .. }) = world.get(entity) else { continue };
        let Some(domain) = DomainMember::id_of(world.get(entity)) else { continue };
        let particles = &world.resource::<PerDomain<Domain>>()[domain].particles;
        let (position, velocity) = bare.motion(entity, particles);
        bundle.pressure.0 = particles.slot(entity).map_or(bundle.pressure.0, |slot| particles.pressures[slot]);
        let components = (Particle { body }, ParticlePosition(position), ParticleVelocity(velocity), bundle);
        let mut particle = world.entity_mut(entity);
        if particle.contains::<Particle>() {
            // Inserting a `Particle` brings a position and a velocity of zero with it, unless the game gave others.
            particle
                .get_mut::<ParticlePosition>()
                .filter(|it| it.0 == Vec3::ZERO)
                .into_iter()
                .for_each(|mut it| it.0 = position);
            particle
                .get_mut::<ParticleVelocity>()
                .filter(|it| it.0 == Vec3::ZERO)
                .into_iter()
                .for_each(|mut it| it.0 = velocity);
            reassigned.push(entity);
        }
        particle.remove::<BareParticle>().insert_if_new(components);
    }
    // Edits are told from insertions by their change ticks, so whatever the game writes next must have a later one.
    world.increment_change_tick();
    for entity in reassigned {
        world.get_mut::<Particle>(entity).into_iter().for_each(|mut particle| particle.set_changed());
    }
}
