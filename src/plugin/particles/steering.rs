//! Lets a game's own systems apply forces between the stages of a substep.

use bevy::ecs::system::SystemParam;
use bevy::prelude::*;
use rayon::prelude::*;

use crate::plugin::domain::DefaultDomain;
use crate::plugin::schedule::problems::Problems;
use crate::sim::params::MAX_SPEED;
use crate::sim::particles::column::MIN_CHUNKS_PER_TASK;
use crate::sim::particles::set::ParticleSet;
use crate::sim::sph::CHUNK;

/// The particles as they are in the middle of a tick, for systems in [`SlushSubstep`](crate::SlushSubstep).
///
/// Nothing [sleeps](crate::ParticleAsleep) in a game that has such a system.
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
    _steering: Local<'s, Steering>,
    domain: Res<'w, DefaultDomain>,
    steered: ResMut<'w, SteeredVelocities>,
    problems: ResMut<'w, Problems>,
}

/// The velocities that a game's systems have steered, by slot. It is empty if none has done so since the last stage.
///
/// They are not written in place, since a system that could write to the domain could not have a
/// [`ParticleQuery`](crate::ParticleQuery) too.
#[derive(Resource, Default)]
pub(crate) struct SteeredVelocities(Vec<Vec4>);

impl SteeredVelocities {
    pub fn apply(&mut self, particles: &mut ParticleSet) {
        // A snapshot may have replaced the particles since.
        if self.0.len() == particles.count {
            particles.velocities[..self.0.len()].copy_from_slice(&self.0);
        }
        self.0.clear();
    }
}

/// Takes up what was steered after the last stage of a tick, or between ticks.
pub(super) fn apply_steering(mut steered: ResMut<SteeredVelocities>, mut domain: ResMut<DefaultDomain>) {
    steered.apply(&mut domain.particles);
}

/// Whether some system has [`SubstepParticles`]. Nothing is known of where its force acts, so nothing may sleep.
#[derive(Resource, Default)]
pub(crate) struct HasUserForces(pub bool);

struct Steering;

impl FromWorld for Steering {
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

    /// Gives each particle the velocity that `steer` makes of its entity, position and velocity.
    ///
    /// On a solid particle the change acts as a push, which its bonds share out. Use a
    /// [`ParticlePin`](crate::ParticlePin) to hold one.
    ///
    /// It is called from several threads. A result that is not finite is reported and ignored.
    pub fn steer(&mut self, steer: impl Fn(Entity, Vec3, Vec3) -> Vec3 + Sync) {
        let set = &self.domain.particles;
        if self.steered.0.is_empty() {
            self.steered.0.extend_from_slice(&set.velocities[..set.count]);
        }
        let particles = (&mut self.steered.0[..], &set.positions[..], &set.metadata[..]).into_par_iter();
        let faults = particles.with_min_len(MIN_CHUNKS_PER_TASK * CHUNK).map(|(velocity, position, identity)| {
            let wanted = steer(identity.entity, position.truncate(), velocity.truncate());
            let is_usable = wanted.length_squared().is_finite();
            if is_usable {
                *velocity = wanted.clamp_length_max(MAX_SPEED).extend(velocity.w);
            }
            usize::from(!is_usable)
        });
        if faults.sum::<usize>() > 0 {
            self.problems.error(None, "steer", || "`steer` gave a velocity that is not finite; it is ignored".into());
        }
    }
}
