//! Measures each piece's mass, pose and velocity from its particles.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::math::mat3::outer;

/// A piece turns as the best fit of its rest shape does. When it gets a new rest shape, it carries on
/// from the rotation that it had.
#[derive(Component, Default, Clone, Serialize, Deserialize)]
pub(crate) struct PiecePose {
    pub rotation: Quat,
    pub fit: Quat,
    /// From the fit to the rotation; none while the rest shape is new.
    pub offset: Option<Quat>,
    #[serde(skip)]
    pub sums: Option<Sums>,
}

impl PiecePose {
    pub fn turned(rotation: Quat) -> Self {
        Self { rotation, ..default() }
    }

    pub fn rebase(&mut self) {
        self.offset = None;
    }
}

/// Weighted by mass. They are taken from the first particle, which keeps them precise far from the origin.
#[derive(Clone, Copy)]
pub(crate) struct Sums {
    pub body: Entity,
    pub first: Sample,
    pub count: usize,
    pub mass: f64,
    pub total: Sample,
    pub spin: Vec3A,
    /// Σ x·xᵀ, Σ x·Xᵀ and Σ X·Xᵀ, for positions x and rest places X.
    pub spreads: [Mat3A; 3],
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Sample {
    pub position: Vec3A,
    pub rest: Vec3A,
    pub velocity: Vec3A,
}

impl Sums {
    pub(crate) fn new(body: Entity, first: Sample) -> Self {
        Self { body, first, count: 0, mass: 0.0, total: default(), spin: Vec3A::ZERO, spreads: [Mat3A::ZERO; 3] }
    }

    #[inline]
    pub(crate) fn add(&mut self, sample: Sample, mass: f32) {
        let (position, rest) = (sample.position - self.first.position, sample.rest - self.first.rest);
        let (moment, momentum) = (position * mass, (sample.velocity - self.first.velocity) * mass);
        (self.count, self.mass) = (self.count + 1, self.mass + f64::from(mass));
        self.total.position += moment;
        self.total.rest += rest * mass;
        self.total.velocity += momentum;
        self.spin += position.cross(momentum);
        self.spreads[0] += outer(moment, position);
        self.spreads[1] += outer(moment, rest);
        self.spreads[2] += outer(rest * mass, rest);
    }
}
