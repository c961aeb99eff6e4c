//! The scalars that ride in the fourth lane of each particle's position and velocity.

use crate::math::packed::fourth_lane;
use crate::math::prelude::*;

fourth_lane! {
    /// The inverse mass that is stored with a position, in 1/kg. A merged particle has that of an eighth of itself.
    pub(crate) trait PackedPosition { fn inverse_mass; }
}

/// The solver that applies a particle's viscosity.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ViscositySolve {
    Explicit,
    Implicit,
}

/// A velocity in m/s, with the particle's viscosity. The sign of that lane holds the [`ViscositySolve`].
pub(crate) trait PackedVelocity {
    /// The dynamic viscosity in this substep, artificial viscosity included, in Pa·s.
    fn viscosity(self) -> f32;
    /// Whether the particle has a viscosity, and takes it in the explicit pass.
    fn is_explicit(&self) -> bool;
    /// Whether the particle takes its viscosity in the implicit solve.
    fn is_implicit(&self) -> bool;
    /// The same velocity with another viscosity, in Pa·s.
    fn with_viscosity(self, viscosity: f32, solve: ViscositySolve) -> Self;
    /// Another velocity with the same viscosity.
    fn with_velocity(self, velocity: impl Into<Vec3A>) -> Self;
}

impl PackedVelocity for Vec4 {
    #[inline(always)]
    fn viscosity(self) -> f32 {
        self.w.abs()
    }

    #[inline(always)]
    fn is_explicit(&self) -> bool {
        self.w > 0.0
    }

    #[inline(always)]
    fn is_implicit(&self) -> bool {
        self.w < 0.0
    }

    #[inline(always)]
    fn with_viscosity(self, viscosity: f32, solve: ViscositySolve) -> Self {
        self.with_w(if solve == ViscositySolve::Implicit { -viscosity } else { viscosity })
    }

    #[inline(always)]
    fn with_velocity(self, velocity: impl Into<Vec3A>) -> Self {
        velocity.into().extend(self.w)
    }
}
