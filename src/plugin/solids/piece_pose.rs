//! Measures each piece's mass, pose and velocity from its particles.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::RestPosition;
use super::pieces::{ParticlePiece, SolidPiece};
use crate::math::mat3::outer;
use crate::math::polar::nearest_rotation;
use crate::plugin::domain::DefaultDomain;
use crate::plugin::particles::{Particle, ParticleMass, ParticlePosition, ParticleVelocity};
use crate::plugin::sleep::components::Awake;
use crate::sim::solid::elastic::bonds::{Correction, turning_inertia};

/// A piece turns as the best fit of its rest shape does. When it gets a new rest shape, it carries on
/// from the rotation that it had.
#[derive(Component, Default, Clone, Serialize, Deserialize)]
pub(crate) struct PiecePose {
    pub rotation: Quat,
    fit: Quat,
    /// From the fit to the rotation; none while the rest shape is new.
    offset: Option<Quat>,
    #[serde(skip)]
    sums: Option<Sums>,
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
struct Sums {
    body: Entity,
    first: Sample,
    count: usize,
    mass: f64,
    total: Sample,
    spin: Vec3A,
    /// Σ x·xᵀ, Σ x·Xᵀ and Σ X·Xᵀ, for positions x and rest places X.
    spreads: [Mat3A; 3],
}

#[derive(Clone, Copy, Default)]
struct Sample {
    position: Vec3A,
    rest: Vec3A,
    velocity: Vec3A,
}

impl Sums {
    fn new(body: Entity, first: Sample) -> Self {
        Self { body, first, count: 0, mass: 0.0, total: default(), spin: Vec3A::ZERO, spreads: [Mat3A::ZERO; 3] }
    }

    #[inline]
    fn add(&mut self, sample: Sample, mass: f32) {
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

pub(super) fn measure(
    mut pieces: Query<(&mut SolidPiece, &mut Transform, &mut PiecePose)>,
    particles: Query<
        (&Particle, &ParticlePiece, &RestPosition, &ParticlePosition, &ParticleVelocity, &ParticleMass),
        Awake,
    >,
    domain: Res<DefaultDomain>,
) {
    let params = &domain.params;
    let mut particles = particles.iter().peekable();
    while let Some(&(_, &owner, ..)) = particles.peek() {
        let mut pose = pieces.get_mut(owner.0).ok().map(|(.., pose)| pose.into_inner());
        while let Some((particle, _, place, position, velocity, mass)) = particles.next_if(|it| *it.1 == owner) {
            let sample =
                Sample { position: position.0.into(), rest: place.position.into(), velocity: velocity.0.into() };
            if let Some(pose) = &mut pose {
                pose.sums.get_or_insert_with(|| Sums::new(particle.body, sample)).add(sample, mass.0);
            }
        }
    }
    for (mut piece, mut transform, mut pose) in &mut pieces {
        let Some(Sums { body, first, count, mass, total, spin, spreads }) = pose.sums.take() else { continue };
        let (mass, area) = (mass as f32, params.spacing.powi(2));
        let (centre, rest, velocity) = (total.position / mass, total.rest / mass, total.velocity / mass);
        let spread = spreads[0] / mass - outer(centre, centre);
        // A disabled body's particles are not checked for what a game has written to them.
        if !(spread.is_finite() && spin.is_finite() && mass > 0.0) {
            continue;
        }
        if count > 1 {
            let correction = Correction::new((spreads[2] / mass - outer(rest, rest)) / area, params.spacing);
            let deformation = (spreads[1] / mass - outer(centre, rest)) * correction.inverse_moment;
            pose.fit = nearest_rotation(deformation, if pose.offset.is_some() { pose.fit } else { Quat::IDENTITY });
        }
        let (fit, rotation) = (pose.fit, pose.rotation);
        pose.rotation = (fit * *pose.offset.get_or_insert(fit.inverse() * rotation)).normalize();
        let angular_velocity =
            (turning_inertia(spread / area).inverse() * (spin / mass - centre.cross(velocity)) / area).into();
        let velocity = (first.velocity + velocity).into();
        *piece = SolidPiece { body, particles: count, mass, velocity, angular_velocity, ..*piece };
        (transform.translation, transform.rotation) = ((first.position + centre).into(), pose.rotation);
    }
}
