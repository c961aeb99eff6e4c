//! Rigid clusters: connected sets of rigid particles that each move as one rigid body (Solenthaler et al. 2007).
//!
//! A cluster is a whole piece, or a part of one that has not softened. The particles remain the authoritative state: in
//! each `Integrate` stage the cluster reads its pose and momenta from them, moves through the subcycles, and writes
//! their positions and velocities back.

use bevy::math::{Mat3A, Quat, Vec3A};

use super::elastic::bonds::GradientCorrection;
use super::elastic::forces::ParticleState;
use crate::geometry::aabb::Aabb;
use crate::math::mat3::{outer, principal_axes};
use crate::math::polar::nearest_rotation;

/// Connected rigid particles, as one rigid body.
#[derive(Clone)]
pub(crate) struct RigidCluster {
    /// Each particle's index in its solid body, its mass in kg, and its rest offset from the centre of mass in m.
    pub members: Vec<(usize, f32, Vec3A)>,
    /// The inverse of the total mass, in 1/kg.
    pub inverse_mass: f32,
    /// The inverse inertia tensor in the rest frame, in 1/(kg·m²). It is zero about the axis of a rod, which has no
    /// inertia there.
    rest_inverse_inertia: Mat3A,
    /// The inverse second moment of the rest offsets, for fitting a rotation to the particles' positions.
    correction: GradientCorrection,
    /// The rotation from the rest frame to the world.
    pub rotation: Quat,
    /// The inverse inertia tensor in the world frame, in 1/(kg·m²).
    pub inverse_inertia: Mat3A,
    /// A point near the centre of mass, in m. The centre is kept as this point and a small displacement, so that its
    /// motion stays precise far from the origin.
    origin: Vec3A,
    /// The displacement of the centre of mass from `start`, in m.
    displacement: Vec3A,
    /// The velocity of the centre of mass, in m/s.
    velocity: Vec3A,
    /// The angular momentum about the centre of mass, in kg·m²/s.
    angular_momentum: Vec3A,
    /// The external acceleration in this substep, in m/s².
    acceleration: Vec3A,
    /// The external torque about the centre of mass in this substep, in N·m.
    torque: Vec3A,
    /// The diagonal of the bounding box of the rest positions plus one spacing, in m.
    pub size: f32,
}

/// The state of a [`RigidCluster`] that lasts into the next tick.
#[derive(Clone, Copy)]
pub(crate) struct SavedCluster {
    pub rotation: Quat,
    pub inverse_inertia: Mat3A,
    pub origin: Vec3A,
    /// The displacement of the centre of mass from `start`, in m.
    pub displacement: Vec3A,
    pub velocity: Vec3A,
    pub angular_momentum: Vec3A,
}

impl RigidCluster {
    /// The state that a snapshot keeps.
    pub fn capture(&self) -> SavedCluster {
        let Self { rotation, inverse_inertia, origin: start, displacement, velocity, angular_momentum, .. } = *self;
        SavedCluster { rotation, inverse_inertia, origin: start, displacement, velocity, angular_momentum }
    }

    /// Restores the state from a snapshot.
    pub fn restore(
        &mut self,
        SavedCluster { rotation, inverse_inertia, origin: start, displacement, velocity, angular_momentum }: SavedCluster,
    ) {
        (self.rotation, self.inverse_inertia, self.origin, self.displacement) =
            (rotation, inverse_inertia, start, displacement);
        (self.velocity, self.angular_momentum) = (velocity, angular_momentum);
    }

    /// Builds a cluster from each particle's index in its solid body, its mass in kg and its rest position in m.
    pub fn new(mut members: Vec<(usize, f32, Vec3A)>, spacing: f32) -> Self {
        let inverse_mass = 1.0 / members.iter().map(|member| f64::from(member.1)).sum::<f64>() as f32;
        // The second pass removes the rounding error of the first.
        for _ in 0..2 {
            let center = members.iter().map(|&(_, mass, rest)| rest * mass).sum::<Vec3A>() * inverse_mass;
            members.iter_mut().for_each(|member| member.2 -= center);
        }
        let moment: Mat3A = members.iter().map(|&(_, mass, offset)| outer(offset * mass, offset)).sum();
        let axes = principal_axes(moment);
        let trace: f32 = axes.iter().map(|axis| axis.0).sum();
        let min_inertia = (1e-5 * trace).max(1e-4 * spacing * spacing / inverse_mass);
        let free_axes = axes.into_iter().filter(|(value, _)| trace - value > min_inertia);
        let bounds = Aabb::from_points(members.iter().map(|member| member.2.into()));
        Self {
            size: bounds.size().length() + spacing,
            members,
            inverse_mass,
            rest_inverse_inertia: free_axes.map(|(value, axis)| outer(axis / (trace - value), axis)).sum(),
            correction: GradientCorrection::new(moment * (inverse_mass / (spacing * spacing)), spacing),
            rotation: Quat::IDENTITY,
            inverse_inertia: Mat3A::ZERO,
            origin: Vec3A::NAN,
            displacement: Vec3A::ZERO,
            velocity: Vec3A::ZERO,
            angular_momentum: Vec3A::ZERO,
            acceleration: Vec3A::ZERO,
            torque: Vec3A::ZERO,
        }
    }

    /// Takes up the particles' motion, and sums their external `accelerations` into one acceleration and one torque.
    pub fn read(&mut self, states: &[ParticleState], accelerations: &[Vec3A]) {
        // Each fit has the same rounding bias, which would accumulate. So fit only if something has moved a particle.
        if self.members.iter().any(|&(index, _, rest)| states[index] != self.state_at(rest)) {
            self.fit_to(states);
        }
        let start = self.origin + self.displacement;
        (self.origin, self.displacement) = (start, self.displacement - (start - self.origin));
        let first = accelerations[self.members[0].0];
        let (mut force, mut moment) = (Vec3A::ZERO, Mat3A::ZERO);
        for &(index, mass, rest) in &self.members {
            let particle_force = (accelerations[index] - first) * mass;
            (force, moment) = (force + particle_force, moment + outer(particle_force, rest));
        }
        self.acceleration = first + force * self.inverse_mass;
        let rotation_matrix = Mat3A::from_quat(self.rotation);
        self.torque = (0..3).map(|axis| rotation_matrix.col(axis).cross(moment.col(axis))).sum();
    }

    /// Sets the pose to the best fit of the particles' positions, and the momenta to the sums of theirs.
    fn fit_to(&mut self, states: &[ParticleState]) {
        let first = states[self.members[0].0];
        let (mut first_moment, mut momentum, mut covariance) = (Vec3A::ZERO, Vec3A::ZERO, Mat3A::ZERO);
        for &(index, mass, rest) in &self.members {
            let offset = (states[index].position - first.position) * mass;
            first_moment += offset;
            covariance += outer(offset, rest);
            momentum += (states[index].velocity - first.velocity) * mass;
        }
        (self.origin, self.displacement) = (first.position, first_moment * self.inverse_mass);
        self.velocity = first.velocity + momentum * self.inverse_mass;
        self.set_rotation(nearest_rotation(
            covariance * self.inverse_mass * self.correction.inverse_moment,
            self.rotation,
        ));
        let rotation_matrix = Mat3A::from_quat(self.rotation);
        let angular_momentum = |&(index, mass, rest): &(usize, f32, Vec3A)| {
            (rotation_matrix * rest * mass).cross(states[index].velocity - self.velocity)
        };
        self.angular_momentum = self.members.iter().map(angular_momentum).sum();
    }

    /// Sets the position and the velocity of each of the cluster's particles from its rigid motion.
    pub fn write(&self, states: &mut [ParticleState]) {
        self.members.iter().for_each(|&(index, _, rest)| states[index] = self.state_at(rest));
    }

    /// Subtracts from the force on each particle the part that accelerates it with the cluster (d'Alembert's
    /// principle), which leaves the load that its bonds must bear.
    ///
    /// `forces` are in N, in the rest frame, and indexed as the solid body's particles are.
    pub fn subtract_inertial_forces(&self, forces: &mut [Vec3A]) {
        let sum = |(force, torque), &(index, _, rest): &(usize, f32, Vec3A)| {
            (force + forces[index], torque + rest.cross(forces[index]))
        };
        let (force, torque): (Vec3A, Vec3A) = self.members.iter().fold((Vec3A::ZERO, Vec3A::ZERO), sum);
        let momentum = self.rotation.inverse() * self.angular_momentum;
        let angular_velocity = self.rest_inverse_inertia * momentum;
        let angular_acceleration = self.rest_inverse_inertia * (torque - angular_velocity.cross(momentum));
        for &(index, mass, rest) in &self.members {
            forces[index] -= (force * self.inverse_mass
                + angular_acceleration.cross(rest)
                + angular_velocity.cross(angular_velocity.cross(rest)))
                * mass;
        }
    }

    /// The position and the velocity of the point with the offset `rest` from the centre of mass in the rest frame.
    #[inline]
    pub fn state_at(&self, rest: Vec3A) -> ParticleState {
        let offset = self.rotation * rest;
        let angular_velocity = self.inverse_inertia * self.angular_momentum;
        ParticleState {
            position: self.origin + (self.displacement + offset),
            velocity: self.velocity + angular_velocity.cross(offset),
        }
    }

    /// The speed along a unit `direction` that a unit impulse along it gives the point at the offset `rest`, in 1/kg.
    #[inline]
    pub fn inverse_effective_mass(&self, rest: Vec3A, direction: Vec3A) -> f32 {
        let moment_arm = (self.rotation * rest).cross(direction);
        self.inverse_mass + moment_arm.dot(self.inverse_inertia * moment_arm)
    }

    /// Applies an impulse in N·s at the point with the offset `rest` from the centre of mass in the rest frame.
    #[inline]
    pub fn apply_impulse(&mut self, rest: Vec3A, impulse: Vec3A) {
        self.apply_spatial_impulse(impulse, (self.rotation * rest).cross(impulse));
    }

    /// Applies an impulse in N·s at the centre of mass, and an angular impulse in N·m·s about it.
    #[inline]
    pub fn apply_spatial_impulse(&mut self, impulse: Vec3A, angular_impulse: Vec3A) {
        self.velocity += impulse * self.inverse_mass;
        self.angular_momentum += angular_impulse;
    }

    /// Applies the external acceleration and torque for `dt` seconds.
    pub fn kick(&mut self, dt: f32) {
        self.velocity += self.acceleration * dt;
        self.angular_momentum += self.torque * dt;
    }

    /// Advances the pose by `dt` seconds. It rotates at the angular velocity of the step's midpoint, without which a
    /// tumbling cluster would gain energy.
    pub fn drift(&mut self, dt: f32) {
        self.displacement += self.velocity * dt;
        let start = self.rotation;
        for span in [0.5 * dt, dt] {
            self.set_rotation(
                Quat::from_scaled_axis((self.inverse_inertia * self.angular_momentum * span).into()) * start,
            );
        }
    }

    /// Sets the rotation, and the inverse inertia tensor in the world frame to match.
    fn set_rotation(&mut self, rotation: Quat) {
        self.rotation = rotation.normalize();
        let rotation_matrix = Mat3A::from_quat(self.rotation);
        self.inverse_inertia = rotation_matrix * self.rest_inverse_inertia * rotation_matrix.transpose();
    }
}
