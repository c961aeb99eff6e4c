//! Lets a small body sink or rise through the particles.
//!
//! The particles around a body form a cage whose strength grows with the body's area, and its net weight grows with
//! its volume. So a body a few particles wide would hang in mid-water. While it is slow, the liquid's vertical force on
//! it is measured, and the difference from buoyancy and a linear drag acts between it and the particles that it touches.
//! That force grows until the cage gives way.

use crate::math::prelude::*;
use crate::sim::params::SimParams;
use crate::sim::particles::set::ParticleSet;

/// A body with more than this many particles' volume breaks its cage by itself.
pub(crate) const MAX_CAGED_VOLUME: f32 = 200.0;
/// The force acts in full up to this speed through the liquid and not at all from twice that, in settling speeds.
const MAX_SLIP: f32 = 0.2;
/// The drag takes this long to slow a body as dense as the liquid, in settling times.
const DRAG_TIME: f32 = 1.0;
/// A particle is on top of a body or under it if the body's normal there agrees with the vertical by this cosine.
const VERTICAL_COSINE: f32 = 0.5;

/// The liquid particles that touch one body.
#[derive(Clone, Copy, Default)]
pub(crate) struct SurroundingFluid {
    /// Sums of the particles' weights, and of those times their masses in kg and their momenta in kg·m/s.
    weight: f32,
    mass: f32,
    momentum: Vec3,
    /// In m/s².
    gravity: Vec3,
    up: Vec3,
    /// Sums over the particles at the body's sides: of their weights, and of those times their heights in m and their
    /// pressures over their masses in Pa/kg.
    side: f32,
    side_height: f32,
    side_pressure: f32,
    is_topped: bool,
    is_borne: bool,
}

/// What [`SurroundingFluid::settle`] needs to know of a body, in SI units.
pub(crate) struct SettlingBody {
    pub mass: f32,
    pub volume: f32,
    /// At the start of the substep.
    pub velocity: Vec3,
    /// What the particles give it in this substep by their last pressures.
    pub impulse: Vec3,
    /// Whether all of it is below the [level](SurroundingFluid::level).
    pub is_covered: bool,
}

impl SurroundingFluid {
    /// Takes in a particle, which lies along the unit vector `outward` from the body.
    #[inline]
    pub fn add(&mut self, particles: &ParticleSet, slot: usize, outward: Vec3, weight: f32) {
        let (position, pressure) = (particles.positions[slot], particles.pressures[slot]);
        let mass = position.w.recip();
        (self.weight, self.mass) = (self.weight + weight, self.mass + weight * mass);
        self.momentum += particles.velocities[slot].truncate() * (weight * mass);
        let gravity = particles.source(slot).gravity;
        if gravity != self.gravity {
            (self.gravity, self.up) = (gravity, -gravity.normalize_or_zero());
        }
        let rise = outward.dot(self.up);
        self.is_topped |= rise > VERTICAL_COSINE;
        self.is_borne |= rise < -VERTICAL_COSINE && pressure > 0.0;
        if rise.abs() <= VERTICAL_COSINE {
            self.side += weight;
            self.side_height += weight * self.up.dot(position.truncate());
            self.side_pressure += weight * pressure * position.w;
        }
    }

    /// The unit vector against the liquid's gravity.
    pub fn up(&self) -> Vec3 {
        self.up
    }

    /// The height of the liquid's surface in m, if some of the liquid lies on the body. It is read from the pressure at
    /// the body's sides, since that on top cannot tell the pool's last layer from a puddle on a deck.
    pub fn level(&self, params: &SimParams) -> Option<f32> {
        let depth = self.side_pressure * params.cell_volume() / self.gravity.length();
        (self.is_topped && self.side > 0.0).then(|| (self.side_height + depth) / self.side)
    }

    /// For a body that no wall is near enough to bear: the impulse that it lacks in N·s, and the velocity that the
    /// particles gain from the reaction for each unit of their weight.
    pub fn settle(&self, body: SettlingBody, params: &SimParams, dt: f32) -> Option<(Vec3, Vec3)> {
        let (up, gravity) = (self.up, self.gravity.length());
        // The particles have had this substep's gravity, and not yet the pressure that answers it.
        let slip = body.velocity - self.momentum / self.mass + self.gravity * dt;
        let fade = (2.0 - slip.length() / (MAX_SLIP * params.gravity_speed_scale())).min(1.0);
        if !self.is_borne || fade <= 0.0 {
            return None;
        }
        let displaced = body.volume / params.cell_volume() * self.mass / self.weight;
        let drag = displaced.min(body.mass) * up.dot(slip) / (DRAG_TIME * params.gravity_time_scale());
        let lack = (displaced * gravity - drag) * dt - up.dot(body.impulse);
        // At the surface it is known only that the buoyancy is no more than that of the whole body.
        let impulse = up * (fade * if body.is_covered { lack } else { lack.min(0.0) });
        Some((impulse, -impulse / self.mass))
    }
}
