//! A rigid body as the substeps move it.

use crate::math::prelude::*;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::params::MAX_SPEED;

/// No free body turns faster than this within a tick, in rad/s.
const MAX_SPIN: f32 = 300.0;

#[derive(Clone)]
pub(crate) struct SolverBody {
    pub entity: Entity,
    /// Along each axis of the world, in 1/kg.
    pub inverse_mass: Vec3A,
    /// In the world. It is taken as constant for a tick.
    pub inverse_inertia: Mat3A,
    /// From gravity and the engine's joints and contacts.
    pub acceleration: SpatialVector,
    /// Its centre of mass as its `Transform` has it, and how far it has moved and turned from there.
    pub origin: Vec3A,
    pub way: Vec3A,
    pub turn: Quat,
    pub velocity: SpatialVector,
    /// The velocity at the start of the substep.
    pub start: SpatialVector,
    /// How far it has strayed in this substep from where that velocity leads, if solids' cycles move it.
    pub stray: Option<SpatialVector>,
    /// From the particles in this tick.
    pub impulse: SpatialVector,
    /// Whether the liquid's film on fixed walls supports it in this substep, so that it needs no seepage there.
    pub has_film: bool,
}

impl SolverBody {
    pub fn fixed(entity: Entity) -> Self {
        Self {
            entity,
            inverse_mass: Vec3A::ZERO,
            inverse_inertia: Mat3A::ZERO,
            acceleration: default(),
            origin: Vec3A::ZERO,
            way: Vec3A::ZERO,
            turn: Quat::IDENTITY,
            velocity: default(),
            start: default(),
            stray: None,
            impulse: default(),
            has_film: false,
        }
    }

    /// At the start of the substep.
    #[inline]
    pub fn centre(&self) -> Vec3A {
        self.origin + self.way
    }

    /// The velocity that it has gained in this substep.
    #[inline]
    pub fn delta_velocity(&self) -> SpatialVector {
        self.velocity - self.start
    }

    /// At the end of a substep that has just begun, if nothing touches it.
    pub fn expected_velocity(&self, dt: f32) -> SpatialVector {
        self.velocity + self.acceleration * dt
    }

    /// The velocity that an impulse would give it.
    #[inline]
    pub fn velocity_change(&self, impulse: SpatialVector) -> SpatialVector {
        SpatialVector { linear: impulse.linear * self.inverse_mass, angular: self.inverse_inertia * impulse.angular }
    }

    /// The speed along a unit `direction` that a unit impulse along it gives the end of a lever, in 1/kg.
    #[inline]
    pub fn inverse_effective_mass(&self, lever: Vec3A, direction: Vec3A) -> f32 {
        let impulse = SpatialVector::acting(direction, lever);
        self.velocity_change(impulse).dot(impulse)
    }

    /// At least the [`inverse_effective_mass`](Self::inverse_effective_mass) in any direction.
    #[inline]
    pub fn most_response(&self, lever: Vec3A) -> f32 {
        self.inverse_mass.max_element() + self.inverse_inertia.diagonal().element_sum() * lever.length_squared()
    }

    /// The largest [`inverse_effective_mass`](Self::inverse_effective_mass) along one of the world's axes.
    pub fn axial_response(&self, lever: Vec3A) -> f32 {
        Vec3A::AXES.map(|axis| self.inverse_effective_mass(lever, axis)).into_iter().fold(0.0, f32::max)
    }

    /// Takes an impulse from the particles.
    #[inline]
    pub fn apply_impulse(&mut self, impulse: SpatialVector) {
        self.velocity = self.velocity + self.velocity_change(impulse);
        self.impulse = self.impulse + impulse;
    }

    /// Where a pose that was fixed to it at its `Transform` is now.
    pub fn carry(&self, pose: Isometry3d) -> Isometry3d {
        let lever = pose.translation - self.origin;
        let shift = self.way + (self.turn * lever - lever);
        Isometry3d::new(pose.translation + shift, (self.turn * pose.rotation).normalize())
    }

    /// Lets one of the solids' cycles pass.
    pub fn stray_for(&mut self, dt: f32) {
        self.stray = Some(self.stray.unwrap_or_default() + self.delta_velocity() * dt);
    }

    pub fn displace(&mut self, by: SpatialVector) {
        self.way += by.linear;
        self.turn = (Quat::from_scaled_axis(by.angular.into()) * self.turn).normalize();
    }

    /// Moves it to the end of the substep.
    pub fn drift(&mut self, dt: f32) {
        let way = self.stray.take().map_or(self.velocity * dt, |stray| self.start * dt + stray);
        if way.is_finite() && self.velocity.is_finite() && self.impulse.is_finite() {
            self.velocity = self.velocity.clamp_lengths(MAX_SPEED, MAX_SPIN);
            self.displace(way.clamp_lengths(MAX_SPEED * dt, MAX_SPIN * dt));
        } else {
            (self.velocity, self.impulse) = (self.start, SpatialVector::default());
        }
    }
}
