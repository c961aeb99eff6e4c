//! Lets a small body sink or rise through the particles.
//!
//! The particles around a body form a cage whose strength grows with the body's area, and its net weight grows with
//! its volume. So a body a few particles wide would hang in mid-water. While it is slow, the liquid's vertical force on
//! it is measured, and the difference from buoyancy and a linear drag acts between it and the particles that it touches.
//! That force grows until the cage gives way.

use bevy::prelude::*;

use crate::particles::WorkingSet;
use crate::step::Settings;

/// A body with more than this many particles' volume breaks its cage by itself.
pub(crate) const MAX_CAGED_VOLUME: f32 = 200.0;
/// The force acts in full up to this speed through the liquid and not at all from twice that, in settling speeds.
const MAX_SLIP: f32 = 0.2;
/// The drag takes this long to slow a body as dense as the liquid, in settling times.
const DRAG_TIME: f32 = 1.0;
/// A body is under the surface if the liquid on top of it has the pressure of this many spacings of depth.
const MIN_COVER: f32 = 0.7;
/// A particle is on top of a body or under it if the body's normal there agrees with the vertical by this cosine.
const VERTICAL_COSINE: f32 = 0.5;

/// The liquid particles that touch one body.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cage {
    /// Sums of the particles' weights, and of those times their masses in kg and their momenta in kg·m/s.
    weight: f32,
    mass: f32,
    momentum: Vec3,
    /// In m/s².
    gravity: Vec3,
    /// The highest pressure over mass on top of the body, in Pa/kg.
    cover: f32,
    is_borne: bool,
}

/// What [`Cage::settle`] needs to know of a body, in SI units.
pub(crate) struct Caged {
    pub mass: f32,
    pub volume: f32,
    /// At the start of the substep.
    pub velocity: Vec3,
    /// What the particles give it in this substep by their last pressures.
    pub impulse: Vec3,
}

impl Cage {
    /// Takes in a particle, which lies along the unit vector `outward` from the body.
    #[inline]
    pub fn add(&mut self, set: &WorkingSet, slot: usize, outward: Vec3, weight: f32) {
        let (mass, pressure) = (set.positions[slot].w.recip(), set.pressures[slot]);
        (self.weight, self.mass) = (self.weight + weight, self.mass + weight * mass);
        (self.momentum, self.gravity) =
            (self.momentum + set.velocities[slot].truncate() * (weight * mass), set.body(slot).gravity);
        let (rise, least) = (-outward.dot(self.gravity), VERTICAL_COSINE * self.gravity.length());
        self.cover = if rise > least { self.cover.max(pressure / mass) } else { self.cover };
        self.is_borne |= rise < -least && pressure > 0.0;
    }

    /// Whether the body is under the surface.
    fn is_covered(&self, settings: &Settings) -> bool {
        self.cover * settings.cell_volume() > MIN_COVER * self.gravity.length() * settings.spacing
    }

    /// For a body that no wall is near enough to bear: the impulse that it lacks in N·s, and the velocity that the
    /// particles gain from the reaction for each unit of their weight.
    pub fn settle(&self, body: Caged, settings: &Settings, dt: f32) -> Option<(Vec3, Vec3)> {
        let (up, gravity) = (-self.gravity).normalize_and_length();
        // The particles have had this substep's gravity, and not yet the pressure that answers it.
        let slip = body.velocity - self.momentum / self.mass + self.gravity * dt;
        let fade = (2.0 - slip.length() / (MAX_SLIP * settings.settling_speed())).min(1.0);
        if !self.is_borne || fade <= 0.0 {
            return None;
        }
        let displaced = body.volume / settings.cell_volume() * self.mass / self.weight;
        let drag = displaced.min(body.mass) * up.dot(slip) / (DRAG_TIME * settings.settling_time());
        let lack = (displaced * gravity - drag) * dt - up.dot(body.impulse);
        // At the surface it is known only that the buoyancy is no more than that of the whole body.
        let impulse = up * (fade * if self.is_covered(settings) { lack } else { lack.min(0.0) });
        Some((impulse, -impulse / self.mass))
    }
}
