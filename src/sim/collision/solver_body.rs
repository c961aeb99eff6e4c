//! A rigid body as the substeps move it.
//!
//! The physics engine owns the real body. This copy lasts for one tick: it takes the particles' impulses, is integrated
//! by semi-implicit Euler, and sums those impulses for the engine.

use crate::math::prelude::*;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::params::MAX_SPEED;
use crate::sim::tuning::MAX_COUPLED_ANGULAR_SPEED;

/// The mass, motion and summed impulse of one coupled rigid body during a tick. All are along the world's axes.
#[derive(Clone)]
pub(crate) struct SolverBody {
    pub entity: Entity,
    /// The inverse mass along each axis, in 1/kg. It is zero along a locked axis.
    pub inverse_mass: Vec3A,
    /// The inverse inertia tensor, in 1/(kg·m²). It is taken as constant for a tick.
    pub inverse_inertia: Mat3A,
    /// The acceleration from gravity and from the engine's joints and contacts, in m/s² and rad/s².
    pub acceleration: SpatialVector,
    /// The centre of mass at the pose of the body's `Transform`, in m.
    pub origin: Vec3A,
    /// The displacement of the centre of mass from `origin`, in m.
    pub displacement: Vec3A,
    /// The rotation from the pose of the body's `Transform`.
    pub rotation: Quat,
    /// The velocity of the centre of mass in m/s, and the angular velocity in rad/s.
    pub velocity: SpatialVector,
    /// The velocity at the start of the substep.
    pub start_velocity: SpatialVector,
    /// The displacement in this substep beyond what the starting velocity gives, in m and rad. It is `None` unless the
    /// solids' subcycles move the body.
    pub delta_position: Option<SpatialVector>,
    /// The summed impulse from the particles in this tick, in N·s and N·m·s.
    pub impulse: SpatialVector,
    /// Whether the model of the liquid film on fixed boundaries supports the body in this substep, so that it needs no
    /// gap pressure there.
    pub has_film: bool,
}

impl SolverBody {
    /// A body at rest at the origin, with infinite mass.
    pub fn fixed(entity: Entity) -> Self {
        Self {
            entity,
            inverse_mass: Vec3A::ZERO,
            inverse_inertia: Mat3A::ZERO,
            acceleration: default(),
            origin: Vec3A::ZERO,
            displacement: Vec3A::ZERO,
            rotation: Quat::IDENTITY,
            velocity: default(),
            start_velocity: default(),
            delta_position: None,
            impulse: default(),
            has_film: false,
        }
    }

    /// The centre of mass at the start of the substep, in m.
    #[inline]
    pub fn center(&self) -> Vec3A {
        self.origin + self.displacement
    }

    /// The velocity that the body has gained in this substep.
    #[inline]
    pub fn delta_velocity(&self) -> SpatialVector {
        self.velocity - self.start_velocity
    }

    /// The velocity at the end of a substep of `dt` seconds that has just begun, if nothing touches the body.
    pub fn expected_velocity(&self, dt: f32) -> SpatialVector {
        self.velocity + self.acceleration * dt
    }

    /// The change in velocity that an impulse would give the body.
    #[inline]
    pub fn velocity_change(&self, impulse: SpatialVector) -> SpatialVector {
        SpatialVector { linear: impulse.linear * self.inverse_mass, angular: self.inverse_inertia * impulse.angular }
    }

    /// The inverse effective mass along a unit `direction` at an `offset` from the centre of mass, in 1/kg.
    #[inline]
    pub fn inverse_effective_mass(&self, offset: Vec3A, direction: Vec3A) -> f32 {
        let impulse = SpatialVector::from_impulse(direction, offset);
        self.velocity_change(impulse).dot(impulse)
    }

    /// An upper bound on the [`inverse_effective_mass`](Self::inverse_effective_mass) in any direction, in 1/kg.
    #[inline]
    pub fn inverse_mass_bound(&self, offset: Vec3A) -> f32 {
        self.inverse_mass.max_element() + self.inverse_inertia.diagonal().element_sum() * offset.length_squared()
    }

    /// The largest [`inverse_effective_mass`](Self::inverse_effective_mass) along one of the world's axes.
    pub fn max_axial_inverse_mass(&self, offset: Vec3A) -> f32 {
        Vec3A::AXES.map(|axis| self.inverse_effective_mass(offset, axis)).into_iter().fold(0.0, f32::max)
    }

    /// Applies an impulse from the particles, and adds it to the sum for the engine.
    #[inline]
    pub fn apply_impulse(&mut self, impulse: SpatialVector) {
        self.velocity = self.velocity + self.velocity_change(impulse);
        self.impulse = self.impulse + impulse;
    }

    /// Moves a pose that is fixed to the body by the body's displacement and rotation from its `Transform`.
    pub fn transform_pose(&self, pose: Isometry3d) -> Isometry3d {
        let offset = pose.translation - self.origin;
        let shift = self.displacement + (self.rotation * offset - offset);
        Isometry3d::new(pose.translation + shift, (self.rotation * pose.rotation).normalize())
    }

    /// Integrates the velocity that the body has gained over one of the solids' subcycles, of `dt` seconds.
    pub fn integrate_subcycle(&mut self, dt: f32) {
        self.delta_position = Some(self.delta_position.unwrap_or_default() + self.delta_velocity() * dt);
    }

    /// Moves and turns the body by a displacement in m and a rotation vector in rad.
    pub fn displace(&mut self, displacement: SpatialVector) {
        self.displacement += displacement.linear;
        self.rotation = (Quat::from_scaled_axis(displacement.angular.into()) * self.rotation).normalize();
    }

    /// Moves the body to the end of a substep of `dt` seconds, within the speed limits.
    ///
    /// If its state is not finite, it stays where it is, goes back to the substep's starting velocity, and loses its
    /// summed impulse.
    pub fn integrate_position(&mut self, dt: f32) {
        let displacement = self
            .delta_position
            .take()
            .map_or(self.velocity * dt, |delta_position| self.start_velocity * dt + delta_position);
        if displacement.is_finite() && self.velocity.is_finite() && self.impulse.is_finite() {
            self.velocity = self.velocity.clamp_lengths(MAX_SPEED, MAX_COUPLED_ANGULAR_SPEED);
            self.displace(displacement.clamp_lengths(MAX_SPEED * dt, MAX_COUPLED_ANGULAR_SPEED * dt));
        } else {
            (self.velocity, self.impulse) = (self.start_velocity, SpatialVector::default());
        }
    }
}
