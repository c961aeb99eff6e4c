//! Sums a piece's particles up as one rigid body, in any state of strain.

use super::particle::SolidParticle;
use crate::math::mat3::outer;
use crate::math::prelude::*;
use crate::sim::particles::set::ParticleSet;

/// All is in SI units, and moments are about the first particle, so that they keep their precision far from the origin.
#[derive(Clone, Copy)]
pub(crate) struct PieceInertia {
    pub mass: f32,
    pub volume: f32,
    origin: Option<Vec3>,
    momentum: Vec3,
    angular_momentum: Vec3,
    first_moment: Vec3,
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
    /// Takes in a particle and gives its volume. Gravity has acted on it for `dt` seconds, which is left out, since
    /// whatever bears the piece has not.
    #[inline]
    pub fn add(
        &mut self,
        (slot, member): (usize, &SolidParticle),
        particles: &ParticleSet,
        spacing: f32,
        dt: f32,
    ) -> f32 {
        let (point, mass) = (particles.positions[slot].truncate(), member.inverse_mass.recip());
        let offset = point - *self.origin.get_or_insert(point);
        let momentum = (particles.velocities[slot].truncate() - particles.source(slot).gravity * dt) * mass;
        let volume = (f32::from(member.size) * spacing).powi(3) / particles.cold_data(member.entity).rest_density;
        (self.mass, self.volume) = (self.mass + mass, self.volume + volume);
        self.momentum += momentum;
        self.angular_momentum += offset.cross(momentum);
        self.first_moment += offset * mass;
        self.second_moment += outer((offset * mass).into(), offset.into());
        volume
    }

    /// The centre of mass.
    pub fn centre(&self) -> Vec3 {
        self.origin.unwrap_or_default() + self.first_moment / self.mass
    }

    pub fn velocity(&self) -> Vec3 {
        self.momentum / self.mass
    }

    /// The square of the radius of gyration about the centre.
    pub fn spread(&self) -> f32 {
        self.central_moment().diagonal().element_sum() / self.mass
    }

    pub fn spin(&self, spacing: f32) -> Vec3 {
        self.answer(self.angular_momentum - self.first_moment.cross(self.velocity()), spacing)
    }

    /// The spin that an angular impulse gives it. Each particle counts as a cube, so that a rod's is finite too.
    pub fn answer(&self, impulse: Vec3, spacing: f32) -> Vec3 {
        let diagonal = Vec3::splat(self.mass * (self.spread() + spacing * spacing / 6.0));
        // Scaled to about one, or the determinant of a small piece's would underflow.
        ((Mat3A::from_diagonal(diagonal) - self.central_moment()) / diagonal.x).inverse() * impulse / diagonal.x
    }

    fn central_moment(&self) -> Mat3A {
        self.second_moment - outer((self.first_moment / self.mass).into(), self.first_moment.into())
    }
}
