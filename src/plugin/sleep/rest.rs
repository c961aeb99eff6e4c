//! The test of whether some particles are at rest, and all that the check for rest reads.
//!
//! The thresholds scale with √(spacing × gravity), so that nothing sleeps in free fall.

use bevy::ecs::system::SystemParam;
use bevy::prelude::*;

use super::resting_loads::BodySupports;
use crate::geometry::aabb::Aabb;
use crate::plugin::particles::asleep::WakeRegions;
use crate::plugin::solids::pieces::ParticlePiece;
use crate::sim::clock::StepClock;
use crate::sim::collision::boundary::Boundaries;
use crate::sim::collision::collider_set::ColliderSet;
use crate::sim::collision::contact_log::ContactLog;
use crate::sim::collision::solver_bodies::SolverBodies;
use crate::sim::fluid::diffuse_particles::DiffuseParticles;
use crate::sim::fluid::materials::FluidMaterials;
use crate::sim::params::SimParams;
use crate::sim::particles::neighbors::NeighborLists;
use crate::sim::particles::packed::{PackedPosition, PackedVelocity};
use crate::sim::particles::set::ParticleSet;
use crate::sim::solid::bodies::SolidBodies;
use crate::sim::sph::kernel::{SELF_WEIGHT, weight_and_slope};
use crate::sim::tuning::{
    CHECKS_TO_SLEEP, SLEEP_MAX_CREEP_SPEED, SLEEP_MAX_PARTICLE_SPEED, SLEEP_SETTLING_SPEED, SLEEP_SPEED_FLOOR,
};

/// The sums over the particles of an island or a column that decide whether it is at rest.
#[derive(Clone, Copy)]
pub(super) struct IslandSums {
    /// The number of particles.
    pub count: f32,
    /// The sum of the velocities, in m/s.
    velocity: Vec3A,
    /// The sum of the squared speeds, in m²/s².
    squared_speed: f32,
    /// The highest squared speed, in m²/s². A liquid particle counts by its smoothed velocity, where it has one.
    max_squared_speed: f32,
    /// The sum of pressure over density for the liquid with explicit viscosity, in m²/s².
    pressure_over_density: f32,
    /// The weakest gravity that any particle has, in m/s².
    min_gravity: f32,
    /// Whether any particle is solid, other than cloth or rope, or has implicit viscosity.
    pub can_creep: bool,
    /// The box around the particles.
    pub bounds: Aabb,
    /// The number of checks in a row at which all the particles have been at rest.
    pub rest_counter: u8,
}

impl IslandSums {
    /// The sums of an island with no particles.
    pub const EMPTY: Self = Self {
        count: 0.0,
        velocity: Vec3A::ZERO,
        squared_speed: 0.0,
        max_squared_speed: 0.0,
        pressure_over_density: 0.0,
        min_gravity: f32::MAX,
        can_creep: false,
        bounds: Aabb::EMPTY,
        rest_counter: CHECKS_TO_SLEEP,
    };

    /// Adds the particle in a slot.
    pub fn add(&mut self, particles: &ParticleSet, slot: usize, context: &SleepContext) {
        let (velocity, meta) = (particles.velocities[slot], particles.metadata[slot]);
        let squared_speed = Vec3A::from_vec4(velocity).length_squared();
        (self.count, self.velocity) = (self.count + 1.0, self.velocity + Vec3A::from_vec4(velocity));
        let can_creep = meta.is_solid || velocity.is_implicit();
        let pressure_over_density = if can_creep {
            0.0
        } else {
            particles.pressures[slot] * particles.positions[slot].inverse_mass() * context.params.particle_volume()
        };
        (self.squared_speed, self.pressure_over_density) =
            (self.squared_speed + squared_speed, self.pressure_over_density + pressure_over_density);
        // Once an island is too fast to sleep, it does not matter by how much, so the smoothing is skipped.
        if squared_speed > self.max_squared_speed
            && self.max_squared_speed <= (SLEEP_MAX_PARTICLE_SPEED * context.params.gravity_speed_scale()).powi(2)
        {
            let smoothed = context.smoothed_velocity(particles, slot).filter(|_| !can_creep);
            self.max_squared_speed = self.max_squared_speed.max(smoothed.map_or(squared_speed, Vec3::length_squared));
        }
        self.min_gravity = self.min_gravity.min(particles.source(slot).gravity.length());
        // Fibres neither yield nor settle.
        self.can_creep |= can_creep && !context.solids.slots.get(slot).is_some_and(|solid_slot| solid_slot.is_fiber);
        self.bounds = self.bounds.union(Aabb::from_points([particles.positions[slot].truncate()]));
        self.rest_counter = self.rest_counter.min(particles.cold_data(meta.entity).rest_counter);
    }

    /// Whether the root mean square speed, the highest speed and the mean velocity are all within their limits.
    /// `max_rms` and `max_drift` are the first and, for thin liquid, the last, in units of √(spacing × gravity).
    pub fn is_at_rest(&self, params: &SimParams, max_rms: f32, max_drift: f32) -> bool {
        let unit = (params.spacing * self.min_gravity).sqrt();
        let limit = |factor: f32| (factor * unit).max(SLEEP_SPEED_FLOOR * params.gravity_speed_scale());
        self.squared_speed
            <= self.count * limit(max_rms).powi(2) + self.pressure_over_density * SLEEP_SETTLING_SPEED.powi(2)
            && self.max_squared_speed.sqrt() <= limit(SLEEP_MAX_PARTICLE_SPEED)
            && self.velocity.length() / self.count
                <= limit(if self.can_creep { SLEEP_MAX_CREEP_SPEED } else { max_drift })
    }
}

/// Everything that decides whether particles may sleep, besides the particles themselves.
pub(super) struct SleepContext<'a, 'w, 's> {
    pub neighbors: &'a NeighborLists,
    pub boundaries: &'a Boundaries,
    pub colliders: &'a ColliderSet,
    pub bodies: &'a SolverBodies,
    pub contact_log: &'a ContactLog,
    pub wake_regions: &'a WakeRegions,
    pub diffuse: &'a DiffuseParticles,
    pub solids: &'a SolidBodies,
    pub materials: &'a FluidMaterials,
    pub has_viscoelastic: bool,
    pub params: &'a SimParams,
    pub clock: &'a StepClock,
    pub entities: &'a SleepEntities<'w, 's>,
}

/// The components that the check reads: the particles' pieces, and the rigid bodies' states and poses.
#[derive(SystemParam)]
pub(super) struct SleepEntities<'w, 's> {
    pub particle_pieces: Query<'w, 's, &'static ParticlePiece>,
    pub bodies: BodySupports<'w, 's>,
}

impl SleepContext<'_, '_, '_> {
    /// The kernel-weighted mean velocity around a liquid particle, in m/s.
    ///
    /// This filters out its slipping into a closer packing, which some particle in a large pool is always doing. It is
    /// `None` beside anything that may sink or rise: a solid, a free rigid body or a liquid of another density.
    fn smoothed_velocity(&self, particles: &ParticleSet, slot: usize) -> Option<Vec3> {
        if self.boundaries.samples_of(slot).any(|(_, sample)| self.colliders[sample.collider as usize].body.is_some()) {
            return None;
        }
        let (own, mut sum, mut total) =
            (particles.positions[slot], particles.velocities[slot].truncate() * SELF_WEIGHT, SELF_WEIGHT);
        for other in self.neighbors.neighbors(slot).filter(|&other| other < particles.count) {
            let (position, meta) = (particles.positions[other], particles.metadata[other]);
            if meta.is_solid || (position.inverse_mass() / own.inverse_mass() - 1.0).abs() > 0.01 {
                return None;
            }
            let distance = (position - own).truncate().length() / (self.params.spacing * meta.size());
            let weight = weight_and_slope(distance).0.max(0.0);
            (sum, total) = (sum + particles.velocities[other].truncate() * weight, total + weight);
        }
        Some(sum / total)
    }
}
