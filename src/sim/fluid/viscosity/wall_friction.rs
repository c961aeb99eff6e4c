//! A wall function: the drag of the boundary layer that the particles are too coarse to resolve.
//!
//! Water is sheared in a layer far thinner than a particle, so its viscosity at the particle's distance hardly brakes
//! it. Two laws stand in for that layer. Fast flow feels the turbulent stress c·ρ·u². And a single layer of particles
//! stands for a puddle that would spread to a thin film, whose laminar drag falls with the square of its depth. Both
//! vanish with the speed, unlike Coulomb friction, so water runs off the gentlest slope.
//!
//! Explicit viscosity adds the result to each boundary sample's drag, in `SubstepSystems::Forces`.

use bevy::math::Vec3;

use crate::sim::collision::boundary::BoundarySample;
use crate::sim::fluid::density::jitter;
use crate::sim::params::SimParams;
use crate::sim::sph::kernel::LAYER_WEIGHT;
use crate::sim::tuning::{BOUNDARY_ROUGHNESS, NOMINAL_WALL_FRICTION, SKIN_FRICTION_COEFFICIENT, WALL_FILM_DRAG_RATE};

/// The state of a particle at a boundary.
pub(crate) struct WallDragSample {
    /// The velocity, in m/s.
    pub velocity: Vec3,
    /// The inverse mass, in 1/kg.
    pub inverse_mass: f32,
    /// The last substep's pressure, in Pa.
    pub pressure: f32,
    /// The gradient of the number density, in 1/m.
    pub gradient: Vec3,
}

/// The coefficients of the wall function for one substep.
pub(crate) struct WallFriction {
    /// The fraction of its slip that a particle in a thin film loses in the substep.
    film_drag: f32,
    /// The fraction of its slip that a particle loses to skin friction in the substep, for each m/s of slip.
    skin_drag: f32,
    /// The factor that turns pressure over mass into a depth in spacings, in kg/Pa.
    depth_scale: f32,
    /// The scale of the velocity that the boundary's roughness adds in the substep, in m/s.
    roughness_speed: f32,
}

impl WallFriction {
    pub fn new(params: &SimParams, dt: f32) -> Self {
        Self {
            film_drag: WALL_FILM_DRAG_RATE * dt / params.gravity_time_scale(),
            roughness_speed: BOUNDARY_ROUGHNESS * params.gravity_speed_scale() * dt / params.gravity_time_scale(),
            skin_drag: SKIN_FRICTION_COEFFICIENT * dt / params.spacing,
            depth_scale: params.particle_volume() / params.gravity_speed_scale().powi(2),
        }
    }

    /// Returns the velocity that the boundary's roughness adds to a particle that is pressed on it, in m/s.
    #[inline]
    pub fn roughness_velocity(&self, slot: usize) -> Vec3 {
        jitter(slot) * self.roughness_speed
    }

    /// Returns the drag impulse for each unit of slip velocity, in kg. `friction` is the collider's coefficient.
    #[inline]
    pub fn drag(&self, sample: &BoundarySample, particle: WallDragSample, friction: f32) -> f32 {
        let WallDragSample { velocity, inverse_mass, pressure, gradient } = particle;
        // Falling liquid has no pressure to tell its depth by. But a second layer of particles cancels half of the
        // boundary's part of the density gradient.
        let single_layer =
            2.0 * gradient.dot(sample.gradient) / sample.gradient.length_squared().max(f32::MIN_POSITIVE) - 1.0;
        let thinness = single_layer.clamp(0.0, 1.0) / (1.0 + pressure * inverse_mass * self.depth_scale);
        let fraction = self.film_drag * thinness * thinness + self.skin_drag * velocity.distance(sample.velocity);
        let contact = (sample.density / LAYER_WEIGHT).min(1.0) * (friction / NOMINAL_WALL_FRICTION).min(2.0);
        // A particle may lie on three boundaries, and their drag together must not reverse its slip.
        (fraction * contact).min(0.25) / inverse_mass
    }
}
