//! The drag of walls on thin liquid that the particles are too coarse to find for themselves.
//!
//! Water is sheared in a boundary layer far thinner than a particle, so its viscosity at the particle's distance brakes
//! it hardly at all. Two laws stand in for that layer. Fast flow feels the turbulent stress c·ρ·u². And one layer of
//! particles stands for a puddle that would spread to a thin film, whose laminar drag falls with the square of its depth.
//! Both vanish with the speed, unlike Coulomb friction, so water runs off the gentlest slope.

use bevy::math::Vec3;

use crate::sim::collision::boundary::BoundarySample;
use crate::sim::fluid::density::jitter;
use crate::sim::params::SimParams;
use crate::sim::sph::kernel::LAYER_WEIGHT;

/// The factor c of a smooth open channel: Darcy's friction factor over eight.
const SKIN_FRICTION: f32 = 0.003;
/// The rate at which a lone drop slows, in 1/settling time. At 5 cm it is that of a film of water 1.3 mm deep, 3ν/h².
const FILM_DRAG_RATE: f32 = 0.125;
/// The collider's friction at which both hold. They grow with it up to twice that.
const USUAL_FRICTION: f32 = 0.5;

/// No real wall is even. This sideways acceleration, as a share of gravity, topples a column of particles that stand
/// exactly on each other.
const UNEVENNESS: f32 = 1e-3;

/// A particle on a wall, in SI units.
pub(crate) struct WallDragSample {
    pub velocity: Vec3,
    pub inverse_mass: f32,
    pub pressure: f32,
    /// Of its density.
    pub gradient: Vec3,
}

pub(crate) struct WallFriction {
    /// The shares of its slip that a particle loses in the substep: as a film, and for each m/s.
    film: f32,
    skin: f32,
    /// Turns pressure over mass into spacings of depth, in kg/Pa.
    depth_scale: f32,
    /// In m/s.
    nudge: f32,
}

impl WallFriction {
    pub fn new(params: &SimParams, dt: f32) -> Self {
        Self {
            film: FILM_DRAG_RATE * dt / params.gravity_time_scale(),
            nudge: UNEVENNESS * params.gravity_speed_scale() * dt / params.gravity_time_scale(),
            skin: SKIN_FRICTION * dt / params.spacing,
            depth_scale: params.cell_volume() / params.gravity_speed_scale().powi(2),
        }
    }

    /// What that adds to the velocity of a particle that is pressed on a wall.
    #[inline]
    pub fn unevenness(&self, slot: usize) -> Vec3 {
        jitter(slot) * self.nudge
    }

    /// The impulse for each unit of slip, in kg.
    #[inline]
    pub fn drag(&self, touch: &BoundarySample, particle: WallDragSample, friction: f32) -> f32 {
        let WallDragSample { velocity, inverse_mass, pressure, gradient } = particle;
        // Falling liquid has no pressure to tell its depth. But its next layer cancels half of the wall's part of the gradient.
        let bare = 2.0 * gradient.dot(touch.gradient) / touch.gradient.length_squared().max(f32::MIN_POSITIVE) - 1.0;
        let thinness = bare.clamp(0.0, 1.0) / (1.0 + pressure * inverse_mass * self.depth_scale);
        let share = self.film * thinness * thinness + self.skin * velocity.distance(touch.velocity);
        let contact = (touch.density / LAYER_WEIGHT).min(1.0) * (friction / USUAL_FRICTION).min(2.0);
        // A particle may lie on three walls, and all together must not turn it back.
        (share * contact).min(0.25) / inverse_mass
    }
}
