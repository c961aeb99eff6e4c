//! A connected piece that moves as one rigid body (Solenthaler et al. 2007).
//!
//! The particles stay the truth: each substep reads the piece's motion from them and writes it back.

use bevy::math::{Mat3A, Quat, Vec3A};

use super::bonds::{Correction, outer};
use super::elasticity::Motion;
use super::rotation::{nearest_rotation, principal_axes};

#[derive(Clone)]
pub(super) struct RigidPiece {
    /// Each particle's place in its casting, its mass in kg, and its rest offset from the centre in m.
    members: Vec<(usize, f32, Vec3A)>,
    inverse_mass: f32,
    /// At rest. It is zero about the axis of a rod, which has no inertia there.
    rest_inverse_inertia: Mat3A,
    fit: Correction,
    rotation: Quat,
    inverse_inertia: Mat3A,
    /// The centre of mass is kept as a start and a way, so that it stays precise far from the origin.
    start: Vec3A,
    way: Vec3A,
    velocity: Vec3A,
    angular_momentum: Vec3A,
    /// From outside, in m/s² and N·m.
    acceleration: Vec3A,
    torque: Vec3A,
}

impl RigidPiece {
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
        Self {
            members,
            inverse_mass,
            rest_inverse_inertia: turning.map(|(value, axis)| outer(axis / (trace - value), axis)).sum(),
            fit: Correction::new(moment * (inverse_mass / (spacing * spacing)), spacing),
            rotation: Quat::IDENTITY,
            inverse_inertia: Mat3A::ZERO,
            start: Vec3A::ZERO,
            way: Vec3A::ZERO,
            velocity: Vec3A::ZERO,
            angular_momentum: Vec3A::ZERO,
            acceleration: Vec3A::ZERO,
            torque: Vec3A::ZERO,
        }
    }

    /// Takes the rigid motion that has the particles' momenta, and sums what pushes them.
    pub fn read(&mut self, motions: &[Motion], pushes: &[Vec3A]) {
        let first = motions[self.members[0].0];
        let (mut shift, mut gain, mut force, mut spread) = (Vec3A::ZERO, Vec3A::ZERO, Vec3A::ZERO, Mat3A::ZERO);
        for &(place, mass, rest) in &self.members {
            let offset = (motions[place].position - first.position) * mass;
            shift += offset;
            spread += outer(offset, rest);
            gain += (motions[place].velocity - first.velocity) * mass;
            force += pushes[place] * mass;
        }
        (self.start, self.way) = (first.position, shift * self.inverse_mass);
        (self.velocity, self.acceleration) = (first.velocity + gain * self.inverse_mass, force * self.inverse_mass);
        self.turn_to(nearest_rotation(spread * self.inverse_mass * self.fit.inverse_moment, self.rotation));
        let turned = Mat3A::from_quat(self.rotation);
        (self.angular_momentum, self.torque) = (Vec3A::ZERO, Vec3A::ZERO);
        for &(place, mass, rest) in &self.members {
            let lever = turned * rest * mass;
            self.angular_momentum += lever.cross(motions[place].velocity - self.velocity);
            self.torque += lever.cross(pushes[place] - self.acceleration);
        }
    }

    pub fn write(&self, motions: &mut [Motion]) {
        self.members.iter().for_each(|&(place, _, rest)| motions[place] = self.motion_at(rest));
    }

    /// Each member's place in its casting, with its rest offset from the centre.
    pub fn offsets(&self) -> impl Iterator<Item = (usize, Vec3A)> + '_ {
        self.members.iter().map(|&(place, _, rest)| (place, rest))
    }

    #[inline]
    pub fn motion_at(&self, rest: Vec3A) -> Motion {
        let lever = self.rotation * rest;
        let spin = self.inverse_inertia * self.angular_momentum;
        Motion { position: self.start + (self.way + lever), velocity: self.velocity + spin.cross(lever) }
    }

    /// The speed along a unit `direction` that a unit impulse along it gives a particle, in 1/kg.
    #[inline]
    pub fn response(&self, rest: Vec3A, direction: Vec3A) -> f32 {
        let twist = (self.rotation * rest).cross(direction);
        self.inverse_mass + twist.dot(self.inverse_inertia * twist)
    }

    #[inline]
    pub fn strike(&mut self, rest: Vec3A, impulse: Vec3A) {
        self.velocity += impulse * self.inverse_mass;
        self.angular_momentum += (self.rotation * rest).cross(impulse);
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
