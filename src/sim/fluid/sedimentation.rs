//! A correction that lets a small body sink or rise through the particles.
//!
//! The particles around a body jam into a cage whose strength grows with the body's area, while its net weight grows
//! with its volume. So a body a few particles wide would hang in mid-water. While it is slow, the liquid's vertical
//! force on it is measured, and the difference from buoyancy and a linear drag acts between it and the particles that
//! it touches. That force grows until the cage gives way.
//!
//! This module reads the particles' velocities and last pressures, and returns the impulse. It is applied to rigid
//! bodies by [`gap_film`](super::gap_film) in `SubstepSystems::Forces`, and to solid pieces by `solid::sedimentation`
//! in `SubstepSystems::Divergence`.

use crate::math::prelude::*;
use crate::sim::params::SimParams;
use crate::sim::particles::packed::PackedPosition;
use crate::sim::particles::set::ParticleSet;
use crate::sim::tuning::{MAX_SEDIMENTATION_SPEED, SEDIMENTATION_DRAG_TIME, SEDIMENTATION_VERTICAL_COSINE};

/// Weighted sums over the liquid particles that touch one body.
#[derive(Clone, Copy, Default)]
pub(crate) struct SurroundingFluid {
    /// The sum of the particles' weights, which have no unit.
    weight: f32,
    /// The weighted sum of the particles' masses, in kg.
    mass: f32,
    /// The weighted sum of the particles' momenta, in kg·m/s.
    momentum: Vec3,
    /// The gravity that acts on the liquid, in m/s².
    gravity: Vec3,
    /// The unit vector against the liquid's gravity.
    up: Vec3,
    /// The sum of the weights of the particles at the body's sides.
    side_weight: f32,
    /// The weighted sum of the heights of the particles at the body's sides, in m.
    side_height: f32,
    /// The weighted sum of pressure over mass of the particles at the body's sides, in Pa/kg.
    side_pressure: f32,
    /// Whether any particle lies on top of the body.
    has_liquid_above: bool,
    /// Whether any particle under the body has pressure.
    has_pressure_below: bool,
}

/// What [`SurroundingFluid::settling_impulse`] needs to know of a body.
pub(crate) struct SettlingBody {
    /// The mass, in kg.
    pub mass: f32,
    /// The volume, in m³.
    pub volume: f32,
    /// The velocity at the start of the substep, in m/s.
    pub velocity: Vec3,
    /// The impulse that the particles give the body in this substep by their last pressures, in N·s.
    pub impulse: Vec3,
    /// Whether the whole body is below the liquid's [surface](SurroundingFluid::surface_level).
    pub is_submerged: bool,
}

impl SurroundingFluid {
    /// Adds a particle that lies along the unit vector `outward` from the body.
    #[inline]
    pub fn add(&mut self, particles: &ParticleSet, slot: usize, outward: Vec3, weight: f32) {
        let (position, pressure) = (particles.positions[slot], particles.pressures[slot]);
        let mass = position.inverse_mass().recip();
        (self.weight, self.mass) = (self.weight + weight, self.mass + weight * mass);
        self.momentum += particles.velocities[slot].truncate() * (weight * mass);
        let gravity = particles.source(slot).gravity;
        if gravity != self.gravity {
            (self.gravity, self.up) = (gravity, -gravity.normalize_or_zero());
        }
        let vertical_cosine = outward.dot(self.up);
        self.has_liquid_above |= vertical_cosine > SEDIMENTATION_VERTICAL_COSINE;
        self.has_pressure_below |= vertical_cosine < -SEDIMENTATION_VERTICAL_COSINE && pressure > 0.0;
        if vertical_cosine.abs() <= SEDIMENTATION_VERTICAL_COSINE {
            self.side_weight += weight;
            self.side_height += weight * self.up.dot(position.truncate());
            self.side_pressure += weight * pressure * position.inverse_mass();
        }
    }

    /// Returns the unit vector against the liquid's gravity.
    pub fn up(&self) -> Vec3 {
        self.up
    }

    /// Returns the height of the liquid's surface, in m, if some of the liquid lies on the body.
    ///
    /// It is read from the pressure at the body's sides, since the pressure on top cannot tell the pool's last layer
    /// from a puddle on a deck.
    pub fn surface_level(&self, params: &SimParams) -> Option<f32> {
        let depth = self.side_pressure * params.particle_volume() / self.gravity.length();
        (self.has_liquid_above && self.side_weight > 0.0).then(|| (self.side_height + depth) / self.side_weight)
    }

    /// Returns the impulse that the body lacks, in N·s, and the velocity that the reaction gives a particle of unit
    /// weight, in m/s. The body must be too far from any boundary to be borne by it.
    ///
    /// Returns `None` if the body is too fast, or if no liquid presses on it from below.
    pub fn settling_impulse(&self, body: SettlingBody, params: &SimParams, dt: f32) -> Option<(Vec3, Vec3)> {
        let (up, gravity) = (self.up, self.gravity.length());
        // The particles have had this substep's gravity, but not yet the pressure that balances it.
        let slip = body.velocity - self.momentum / self.mass + self.gravity * dt;
        let fade = (2.0 - slip.length() / (MAX_SEDIMENTATION_SPEED * params.gravity_speed_scale())).min(1.0);
        if !self.has_pressure_below || fade <= 0.0 {
            return None;
        }
        let displaced_mass = body.volume / params.particle_volume() * self.mass / self.weight;
        let drag =
            displaced_mass.min(body.mass) * up.dot(slip) / (SEDIMENTATION_DRAG_TIME * params.gravity_time_scale());
        let missing_impulse = (displaced_mass * gravity - drag) * dt - up.dot(body.impulse);
        // At the surface it is known only that the buoyancy is no more than that of the whole body.
        let impulse = up * (fade * if body.is_submerged { missing_impulse } else { missing_impulse.min(0.0) });
        Some((impulse, -impulse / self.mass))
    }
}
