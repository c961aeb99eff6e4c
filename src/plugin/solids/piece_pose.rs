//! The state and the sums from which `pieces::fit_poses` fits each piece's pose and velocity to its particles.

use bevy::prelude::*;

use crate::math::mat3::outer;

/// The rotation of a piece, which follows the best fit of its rest shape to its particles.
///
/// When the piece gets a new rest shape, it carries on from the rotation that it had.
#[derive(Component, Default, Clone)]
pub(crate) struct PiecePose {
    /// The rotation since the piece formed, which is written to its `Transform`.
    pub rotation: Quat,
    /// The rotation that best maps the current rest shape onto the particles.
    pub fit: Quat,
    /// The constant for which `rotation = fit * offset`. It is `None` until a new rest shape has been fitted.
    pub offset: Option<Quat>,
    /// The sums over the piece's particles, which exist only while it is being measured.
    pub sums: Option<PieceSums>,
}

impl PiecePose {
    /// The pose of a new piece that starts at this rotation.
    pub fn from_rotation(rotation: Quat) -> Self {
        Self { rotation, ..default() }
    }

    /// Marks the rest shape as new, so that the next fit leaves the rotation as it is.
    pub fn rebase(&mut self) {
        self.offset = None;
    }
}

/// Mass-weighted sums over the particles of one piece.
///
/// Positions and velocities are relative to those of the first particle, which keeps the sums precise far from the
/// origin.
#[derive(Clone, Copy)]
pub(crate) struct PieceSums {
    /// The body or emitter that the first particle came from.
    pub body: Entity,
    /// The first particle, to which the sums are relative.
    pub first: PoseSample,
    /// The number of particles.
    pub count: usize,
    /// The total mass, in kg.
    pub mass: f64,
    /// The sums of mass times position and times rest position, in kg·m, and of mass times velocity, in kg·m/s.
    pub first_moments: PoseSample,
    /// The angular momentum about the first particle, in kg·m²/s.
    pub angular_momentum: Vec3A,
    /// The second moments Σ m·x·xᵀ, Σ m·x·Xᵀ and Σ m·X·Xᵀ of positions x and rest positions X, in kg·m².
    pub second_moments: [Mat3A; 3],
}

/// One particle's position and rest position, in m, and its velocity, in m/s.
#[derive(Clone, Copy, Default)]
pub(crate) struct PoseSample {
    pub position: Vec3A,
    pub rest: Vec3A,
    pub velocity: Vec3A,
}

impl PieceSums {
    /// Empty sums relative to the `first` particle, which has yet to be added.
    pub(crate) fn new(body: Entity, first: PoseSample) -> Self {
        Self {
            body,
            first,
            count: 0,
            mass: 0.0,
            first_moments: default(),
            angular_momentum: Vec3A::ZERO,
            second_moments: [Mat3A::ZERO; 3],
        }
    }

    /// Adds a particle with this `mass`, in kg.
    #[inline]
    pub(crate) fn add(&mut self, sample: PoseSample, mass: f32) {
        let (position, rest) = (sample.position - self.first.position, sample.rest - self.first.rest);
        let (moment, momentum) = (position * mass, (sample.velocity - self.first.velocity) * mass);
        (self.count, self.mass) = (self.count + 1, self.mass + f64::from(mass));
        self.first_moments.position += moment;
        self.first_moments.rest += rest * mass;
        self.first_moments.velocity += momentum;
        self.angular_momentum += position.cross(momentum);
        self.second_moments[0] += outer(moment, position);
        self.second_moments[1] += outer(moment, rest);
        self.second_moments[2] += outer(rest * mass, rest);
    }
}
