//! Sums a piece's mass, momenta and inertia as if it were a rigid body, in any state of strain. The buoyancy
//! corrections in `gap_film` and `sedimentation` use it.

use super::particle::SolidParticle;
use crate::math::mat3::outer;
use crate::math::prelude::*;
use crate::sim::particles::set::ParticleSet;

/// The mass properties and momenta of one piece.
///
/// Moments are taken about the first particle, so that they keep their precision far from the origin.
#[derive(Clone, Copy)]
pub(crate) struct PieceInertia {
    /// The mass, in kg.
    pub mass: f32,
    /// The volume, in m³.
    pub volume: f32,
    /// The position of the first particle, in m.
    origin: Option<Vec3>,
    /// The momentum, in kg·m/s.
    momentum: Vec3,
    /// The angular momentum about `origin`, in kg·m²/s.
    angular_momentum: Vec3,
    /// The sum of mass × offset from `origin`, in kg·m.
    first_moment: Vec3,
    /// The sum of mass × the outer product of the offset with itself, in kg·m².
    second_moment: Mat3A,
}

impl Default for PieceInertia {
    fn default() -> Self {
        let [momentum, angular_momentum, first_moment] = [Vec3::ZERO; 3];
        Self {
            mass: 0.0,
            volume: 0.0,
            origin: None,
            momentum,
            angular_momentum,
            first_moment,
            second_moment: Mat3A::ZERO,
        }
    }
}

impl PieceInertia {
    /// Adds a particle, and returns its volume in m³.
    ///
    /// The last `dt` seconds of gravity are taken out of its velocity, since whatever supports the piece has not yet
    /// acted.
    #[inline]
    pub fn add(
        &mut self,
        (slot, particle): (usize, &SolidParticle),
        particles: &ParticleSet,
        spacing: f32,
        dt: f32,
    ) -> f32 {
        let (point, mass) = (particles.positions[slot].truncate(), particle.inverse_mass.recip());
        let offset = point - *self.origin.get_or_insert(point);
        let momentum = (particles.velocities[slot].truncate() - particles.source(slot).gravity * dt) * mass;
        let volume = (f32::from(particle.size) * spacing).powi(3) / particles.cold_data(particle.entity).rest_density;
        (self.mass, self.volume) = (self.mass + mass, self.volume + volume);
        self.momentum += momentum;
        self.angular_momentum += offset.cross(momentum);
        self.first_moment += offset * mass;
        self.second_moment += outer((offset * mass).into(), offset.into());
        volume
    }

    /// The centre of mass, in m.
    pub fn center_of_mass(&self) -> Vec3 {
        self.origin.unwrap_or_default() + self.first_moment / self.mass
    }

    /// The velocity of the centre of mass, in m/s.
    pub fn velocity(&self) -> Vec3 {
        self.momentum / self.mass
    }

    /// The square of the radius of gyration about the centre of mass, in m².
    pub fn gyration_radius_squared(&self) -> f32 {
        self.central_moment().diagonal().element_sum() / self.mass
    }

    /// The angular velocity, in rad/s.
    pub fn angular_velocity(&self, spacing: f32) -> Vec3 {
        self.angular_velocity_change(self.angular_momentum - self.first_moment.cross(self.velocity()), spacing)
    }

    /// The change of angular velocity in rad/s that an angular impulse in N·m·s causes. Each particle counts as a cube,
    /// so that the result is finite for a rod too.
    pub fn angular_velocity_change(&self, angular_impulse: Vec3, spacing: f32) -> Vec3 {
        let diagonal = Vec3::splat(self.mass * (self.gyration_radius_squared() + spacing * spacing / 6.0));
        // The tensor is scaled to about one, or its determinant would underflow for a small piece.
        ((Mat3A::from_diagonal(diagonal) - self.central_moment()) / diagonal.x).inverse() * angular_impulse / diagonal.x
    }

    /// The second moment of the mass about its centre, in kg·m².
    fn central_moment(&self) -> Mat3A {
        self.second_moment - outer((self.first_moment / self.mass).into(), self.first_moment.into())
    }
}
