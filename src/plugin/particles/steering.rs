//! Lets a game's own systems apply forces between the stages of a substep.
//!
//! [`SubstepParticles::steer`] reads the domain's particles and writes new velocities to `SteeredVelocities`. They are
//! copied into the domain before the next stage, before the scatter, or in `PrepareSystems::Cleanup`, whichever comes
//! first.

use bevy::ecs::system::SystemParam;
use bevy::prelude::*;
use rayon::prelude::*;

use crate::config::settings::SlushSettings;
use crate::plugin::domain::{DomainRes, DomainResMut};
use crate::plugin::schedule::problems::Problems;
use crate::sim::domain::Domain;
use crate::sim::params::MAX_SPEED;
use crate::sim::particles::column::MIN_CHUNKS_PER_TASK;
use crate::sim::particles::packed::PackedVelocity;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;

/// The particles as they are in the middle of a tick, for systems in [`SlushSubstep`](crate::SlushSubstep).
///
/// Nothing [sleeps](crate::ParticleAsleep) in a game that has such a system, unless it turns on
/// [`sleep_under_own_forces`](crate::SlushSettings::sleep_under_own_forces).
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_slush::{prelude::*, SlushSubstep, SubstepParticles, SubstepSystems};
/// fn attract(mut particles: SubstepParticles) {
///     let dt = particles.delta_secs();
///     particles.steer(|_entity, position, velocity| velocity - 5.0 * position * dt);
/// }
/// # App::new().add_plugins((MinimalPlugins, SlushPlugins::default()))
/// .add_systems(SlushSubstep, attract.in_set(SubstepSystems::Forces));
/// ```
#[derive(SystemParam)]
pub struct SubstepParticles<'w, 's> {
    _steering: Local<'s, UserForcesMarker>,
    domain: DomainRes<'w, Domain>,
    steered: ResMut<'w, SteeredVelocities>,
    problems: ResMut<'w, Problems>,
}

/// The velocities that a game's systems have set, by slot and in the layout of `ParticleSet::velocities`. It is empty
/// if no system has steered since the last stage.
///
/// They are not written in place, since a system that could write to the domain could not have a
/// [`ParticleQuery`](crate::ParticleQuery) too.
#[derive(Resource, Default)]
pub(crate) struct SteeredVelocities(Vec<Vec4>);

impl SteeredVelocities {
    /// Copies any steered velocities into the particle set, and empties the buffer.
    pub fn apply(&mut self, particles: &mut ParticleSet) {
        // Restoring a snapshot may have replaced the particles since they were steered.
        if self.0.len() == particles.count {
            particles.velocities[..self.0.len()].copy_from_slice(&self.0);
        }
        self.0.clear();
    }
}

/// Applies the velocities that were steered after the last stage of a tick, or between ticks.
pub(super) fn apply_steering(mut steered: ResMut<SteeredVelocities>, mut domain: DomainResMut<Domain>) {
    steered.apply(&mut domain.particles);
}

/// Whether any system takes [`SubstepParticles`].
#[derive(Resource, Default)]
pub(crate) struct HasUserForces(bool);

impl HasUserForces {
    /// Nothing is known of where a game's force acts, so no particle may sleep unless the game allows it.
    pub fn prevents_sleep(&self, settings: &SlushSettings) -> bool {
        self.0 && !settings.sleep_under_own_forces
    }
}

/// A system's local value whose initialisation sets [`HasUserForces`].
struct UserForcesMarker;

impl FromWorld for UserForcesMarker {
    fn from_world(world: &mut World) -> Self {
        world.insert_resource(HasUserForces(true));
        Self
    }
}

impl SubstepParticles<'_, '_> {
    /// Length of this substep, in s.
    pub fn delta_secs(&self) -> f32 {
        self.domain.clock.delta_secs()
    }

    /// Sets each particle's velocity to what `steer` returns for its entity, position and velocity.
    ///
    /// On a solid particle the change acts as a push, which its bonds spread through the solid. Use a
    /// [`ParticlePin`](crate::ParticlePin) to hold one.
    ///
    /// `steer` is called from several threads. A result that is not finite is reported and ignored.
    pub fn steer(&mut self, steer: impl Fn(Entity, Vec3, Vec3) -> Vec3 + Sync) {
        let particles = &self.domain.particles;
        if self.steered.0.is_empty() {
            self.steered.0.extend_from_slice(&particles.velocities[..particles.count]);
        }
        let columns = (&mut self.steered.0[..], &particles.positions[..], &particles.metadata[..]).into_par_iter();
        let faults = columns.with_min_len(MIN_CHUNKS_PER_TASK * CHUNK).map(|(velocity, position, meta)| {
            let new_velocity = steer(meta.entity, position.truncate(), velocity.truncate());
            let is_usable = new_velocity.length_squared().is_finite();
            if is_usable {
                *velocity = velocity.with_velocity(new_velocity.clamp_length_max(MAX_SPEED));
            }
            usize::from(!is_usable)
        });
        if faults.sum::<usize>() > 0 {
            self.problems.error(None, "steer", || "`steer` gave a velocity that is not finite; it is ignored".into());
        }
    }
}
