//! Gravity, a game's own forces, and moving the particles.

use bevy::ecs::system::SystemParam;
use bevy::prelude::*;
use rayon::prelude::*;

use super::column::MIN_CHUNKS_PER_TASK;
use super::set::ParticleSet;
use crate::plugin::schedule::problems::Problems;
use crate::sim::clock::SubstepClock;
use crate::sim::params::{MAX_SPEED, SimParams};
use crate::sim::sph::CHUNK;

/// The first of the forces.
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Gravity;

/// The plugin's forces after gravity.
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct OwnForces;

/// Moves every particle by its velocity, in [`SubstepSystems::Integrate`](crate::SubstepSystems).
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Move;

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
    set: ResMut<'w, ParticleSet>,
    clock: Res<'w, SubstepClock>,
    problems: ResMut<'w, Problems>,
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
        self.clock.delta_secs()
    }

    /// Gives each particle the velocity that `steer` makes of its entity, position and velocity.
    ///
    /// On a solid particle the change acts as a push, which its bonds share out. Use a
    /// [`ParticlePin`](crate::ParticlePin) to hold one.
    ///
    /// It is called from several threads. A result that is not finite is reported and ignored.
    pub fn steer(&mut self, steer: impl Fn(Entity, Vec3, Vec3) -> Vec3 + Sync) {
        let set = &mut *self.set;
        let particles = (&mut set.velocities[..set.count], &set.positions[..], &set.metadata[..]).into_par_iter();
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

pub(crate) fn apply_gravity(set: ResMut<ParticleSet>, settings: Res<SimParams>, clock: Res<SubstepClock>) {
    let (set, kick) = (set.into_inner(), (settings.gravity * clock.delta_secs()).extend(0.0));
    if set.sources.has_own_gravity {
        for (velocity, who) in set.velocities[..set.count].iter_mut().zip(&*set.metadata) {
            *velocity += (set.sources[who.source as usize].gravity * clock.delta_secs()).extend(0.0);
        }
        return;
    }
    let chunks = set.velocities[..set.count].par_chunks_mut(CHUNK).with_min_len(MIN_CHUNKS_PER_TASK);
    chunks.for_each(|velocities| velocities.iter_mut().for_each(|velocity| *velocity += kick));
}

/// Leaves the old positions in the spare half of their column, for the contacts.
pub(crate) fn integrate(set: ResMut<ParticleSet>, clock: Res<SubstepClock>) {
    let (set, step) = (set.into_inner(), Vec3::splat(clock.delta_secs()).extend(0.0));
    let (from, to) = set.positions.with_spare();
    let chunks = (to.par_chunks_mut(CHUNK), from.par_chunks(CHUNK), set.velocities.par_chunks_mut(CHUNK));
    chunks.into_par_iter().with_min_len(MIN_CHUNKS_PER_TASK).for_each(|(to, from, velocities)| {
        for ((to, from), velocity) in to.iter_mut().zip(from).zip(velocities) {
            let squared = Vec3A::from_vec4(*velocity).length_squared();
            if !(..=MAX_SPEED * MAX_SPEED).contains(&squared) {
                *velocity = (velocity.truncate().normalize_or_zero() * MAX_SPEED).extend(velocity.w);
            }
            *to = *from + *velocity * step;
        }
    });
    set.positions.swap();
}
