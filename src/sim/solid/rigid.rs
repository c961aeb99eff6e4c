//! A connected piece, or the hard part of one, that moves as one rigid body (Solenthaler et al. 2007).
//!
//! The particles stay the truth: each substep reads the piece's motion from them and writes it back.

use bevy::math::{Mat3A, Quat, Vec3A};
use serde::{Deserialize, Serialize};

use super::elastic::bonds::Correction;
use super::elastic::forces::ParticleState;
use crate::geometry::aabb::Aabb;
use crate::math::mat3::{outer, principal_axes};
use crate::math::polar::nearest_rotation;

#[derive(Clone)]
pub(crate) struct RigidCluster {
    /// Each particle's place in its casting, its mass in kg, and its rest offset from the centre in m.
    pub members: Vec<(usize, f32, Vec3A)>,
    pub inverse_mass: f32,
    /// At rest. It is zero about the axis of a rod, which has no inertia there.
    rest_inverse_inertia: Mat3A,
    fit: Correction,
    pub rotation: Quat,
    pub inverse_inertia: Mat3A,
    /// The centre of mass is kept as a start and a way, so that it stays precise far from the origin.
    start: Vec3A,
    way: Vec3A,
    velocity: Vec3A,
    angular_momentum: Vec3A,
    /// From outside, in m/s² and N·m.
    acceleration: Vec3A,
    torque: Vec3A,
    /// The diagonal of its box at rest, in m.
    pub size: f32,
}

/// What of a [`RigidCluster`] lasts into the next tick.
#[derive(Serialize, Deserialize, Clone, Copy)]
pub(crate) struct SavedCluster {
    rotation: Quat,
    inverse_inertia: Mat3A,
    start: Vec3A,
    way: Vec3A,
    velocity: Vec3A,
    angular_momentum: Vec3A,
}

impl RigidCluster {
    pub fn flight(&self) -> SavedCluster {
        let Self { rotation, inverse_inertia, start, way, velocity, angular_momentum, .. } = *self;
        SavedCluster { rotation, inverse_inertia, start, way, velocity, angular_momentum }
    }

    pub fn resume(
        &mut self,
        SavedCluster { rotation, inverse_inertia, start, way, velocity, angular_momentum }: SavedCluster,
    ) {
        (self.rotation, self.inverse_inertia, self.start, self.way) = (rotation, inverse_inertia, start, way);
        (self.velocity, self.angular_momentum) = (velocity, angular_momentum);
    }

    /// From each member's place in its casting, its mass and its rest position.
    pub fn new(mut members: Vec<(usize, f32, Vec3A)>, spacing: f32) -> Self {
        let inverse_mass = 1.0 / members.iter().map(|member| f64::from(member.1)).sum::<f64>() as f32;
        // The second round takes out the rounding of the first.
        for _ in 0..2 {
            let centre = members.iter().map(|&(_, mass, rest)| rest * mass).sum::<Vec3A>() * inverse_mass;
            members.iter_mut().for_each(|member| member.2 -= centre);
        }
        let moment: Mat3A = members.iter().map(|&(_, mass, offset)| outer(offset * mass, offset)).sum();
        let axes = principal_axes(moment);
        let trace: f32 = axes.iter().map(|axis| axis.0).sum();
        let least = (1e-5 * trace).max(1e-4 * spacing * spacing / inverse_mass);
        let turning = axes.into_iter().filter(|(value, _)| trace - value > least);
        let bounds = Aabb::around(members.iter().map(|member| member.2.into()));
        Self {
            size: bounds.size().length() + spacing,
            members,
            inverse_mass,
            rest_inverse_inertia: turning.map(|(value, axis)| outer(axis / (trace - value), axis)).sum(),
            fit: Correction::new(moment * (inverse_mass / (spacing * spacing)), spacing),
            rotation: Quat::IDENTITY,
            inverse_inertia: Mat3A::ZERO,
            start: Vec3A::NAN,
            way: Vec3A::ZERO,
            velocity: Vec3A::ZERO,
            angular_momentum: Vec3A::ZERO,
            acceleration: Vec3A::ZERO,
            torque: Vec3A::ZERO,
        }
    }

    /// Takes up the particles' motion, and sums what pushes them.
    pub fn read(&mut self, motions: &[ParticleState], pushes: &[Vec3A]) {
        // A fit rounds alike each time, which would add up. So it is made only if something has moved a particle.
        if self.members.iter().any(|&(place, _, rest)| motions[place] != self.motion_at(rest)) {
            self.fit_to(motions);
        }
        let start = self.start + self.way;
        (self.start, self.way) = (start, self.way - (start - self.start));
        let first = pushes[self.members[0].0];
        let (mut force, mut moment) = (Vec3A::ZERO, Mat3A::ZERO);
        for &(place, mass, rest) in &self.members {
            let push = (pushes[place] - first) * mass;
            (force, moment) = (force + push, moment + outer(push, rest));
        }
        self.acceleration = first + force * self.inverse_mass;
        let turned = Mat3A::from_quat(self.rotation);
        self.torque = (0..3).map(|axis| turned.col(axis).cross(moment.col(axis))).sum();
    }

    /// Takes the rigid motion that has the particles' momenta.
    fn fit_to(&mut self, motions: &[ParticleState]) {
        let first = motions[self.members[0].0];
        let (mut shift, mut gain, mut spread) = (Vec3A::ZERO, Vec3A::ZERO, Mat3A::ZERO);
        for &(place, mass, rest) in &self.members {
            let offset = (motions[place].position - first.position) * mass;
            shift += offset;
            spread += outer(offset, rest);
            gain += (motions[place].velocity - first.velocity) * mass;
        }
        (self.start, self.way) = (first.position, shift * self.inverse_mass);
        self.velocity = first.velocity + gain * self.inverse_mass;
        self.turn_to(nearest_rotation(spread * self.inverse_mass * self.fit.inverse_moment, self.rotation));
        let turned = Mat3A::from_quat(self.rotation);
        let spin = |&(place, mass, rest): &(usize, f32, Vec3A)| {
            (turned * rest * mass).cross(motions[place].velocity - self.velocity)
        };
        self.angular_momentum = self.members.iter().map(spin).sum();
    }

    pub fn write(&self, motions: &mut [ParticleState]) {
        self.members.iter().for_each(|&(place, _, rest)| motions[place] = self.motion_at(rest));
    }

    /// Takes from the force on each member what it needs to move with the rest, and leaves what its
    /// bonds must bear. The forces are in N, in the rest frame, and by the members' places.
    pub fn take_inertia(&self, forces: &mut [Vec3A]) {
        let sum = |(force, torque), &(place, _, rest): &(usize, f32, Vec3A)| {
            (force + forces[place], torque + rest.cross(forces[place]))
        };
        let (force, torque): (Vec3A, Vec3A) = self.members.iter().fold((Vec3A::ZERO, Vec3A::ZERO), sum);
        let momentum = self.rotation.inverse() * self.angular_momentum;
        let spin = self.rest_inverse_inertia * momentum;
        let spin_up = self.rest_inverse_inertia * (torque - spin.cross(momentum));
        for &(place, mass, rest) in &self.members {
            forces[place] -= (force * self.inverse_mass + spin_up.cross(rest) + spin.cross(spin.cross(rest))) * mass;
        }
    }

    #[inline]
    pub fn motion_at(&self, rest: Vec3A) -> ParticleState {
        let lever = self.rotation * rest;
        let spin = self.inverse_inertia * self.angular_momentum;
        ParticleState { position: self.start + (self.way + lever), velocity: self.velocity + spin.cross(lever) }
    }

    /// The speed along a unit `direction` that a unit impulse along it gives a particle, in 1/kg.
    #[inline]
    pub fn response(&self, rest: Vec3A, direction: Vec3A) -> f32 {
        let twist = (self.rotation * rest).cross(direction);
        self.inverse_mass + twist.dot(self.inverse_inertia * twist)
    }

    #[inline]
    pub fn apply_impulse(&mut self, rest: Vec3A, impulse: Vec3A) {
        self.receive(impulse, (self.rotation * rest).cross(impulse));
    }

    /// An impulse in N·s, and one about its centre in N·m·s.
    #[inline]
    pub fn receive(&mut self, impulse: Vec3A, angular_impulse: Vec3A) {
        self.velocity += impulse * self.inverse_mass;
        self.angular_momentum += angular_impulse;
    }

    pub fn kick(&mut self, dt: f32) {
        self.velocity += self.acceleration * dt;
        self.angular_momentum += self.torque * dt;
    }

    /// Turns at the spin of half way, without which a tumbling piece would gain energy.
    pub fn drift(&mut self, dt: f32) {
        self.way += self.velocity * dt;
        let start = self.rotation;
        for span in [0.5 * dt, dt] {
            self.turn_to(Quat::from_scaled_axis((self.inverse_inertia * self.angular_momentum * span).into()) * start);
        }
    }

    fn turn_to(&mut self, rotation: Quat) {
        self.rotation = rotation.normalize();
        let turned = Mat3A::from_quat(self.rotation);
        self.inverse_inertia = turned * self.rest_inverse_inertia * turned.transpose();
    }
}
