//! Damped springs on solid particles: those of springy pins, of skeletons, and of ties between two solids.
//!
//! Each takes one backward Euler step in each subcycle, before the contacts are solved, so no stiffness is unstable.

use super::constraint::{ContactBodies, Subcycle};
use crate::math::prelude::*;
use crate::math::spatial_vector::SpatialVector;
use crate::sim::solid::particle::ParticleHandle;

/// What the other end of a spring is fixed to.
#[derive(Clone, Copy)]
pub(crate) enum SpringEnd {
    /// A point that starts the tick at this position in m, and moves at this velocity in m/s.
    Moving(Vec3A, Vec3A),
    /// The solver body with this index, at the point that its `Transform` puts at this position in m.
    Body(u32, Vec3A),
    /// Another solid particle, at this rest length in m. The spring acts only along the line between the two.
    Particle(ParticleHandle, f32),
}

/// A spring and a dashpot on one solid particle.
#[derive(Clone, Copy)]
pub(crate) struct Spring {
    pub own: ParticleHandle,
    pub end: SpringEnd,
    /// In N/m.
    pub stiffness: f32,
    /// In N·s/m.
    pub damping: f32,
    /// The least time in which it draws back an extension, in s, however stiff it is.
    pub relaxation_time: f32,
    /// The extension beyond which its force grows no further, in m.
    pub max_extension: f32,
    /// The extension beyond which it draws its particle through colliders, in m.
    pub snag_extension: f32,
    /// The index of the pin that bears its load, if one does.
    pub pin: Option<u32>,
}

impl Spring {
    /// Applies the impulse of one subcycle, and returns the part that the particle gets, in N·s. `substep_start` is the
    /// time since the start of the tick, in s.
    #[inline]
    pub fn apply(&self, bodies: &mut ContactBodies, subcycle: Subcycle, substep_start: f32) -> Vec3A {
        let ((solid, index), dt) = (self.own, subcycle.dt);
        let state = bodies.solids[solid].state(index);
        let (extension, velocity, lever) = match self.end {
            SpringEnd::Moving(start, velocity) => (
                state.position - start - velocity * (substep_start + subcycle.time),
                state.velocity - velocity,
                Vec3A::ZERO,
            ),
            SpringEnd::Body(body, point) => {
                let body = &bodies.rigid_bodies[body as usize];
                let point = body.transform_pose(Isometry3d::from_translation(point)).translation;
                let (lever, moved) = (point - body.center(), body.delta_position.unwrap_or_default());
                let point = point + (body.start_velocity * subcycle.time + moved).at_offset(lever);
                (state.position - point, state.velocity - body.velocity.at_offset(lever), lever)
            }
            SpringEnd::Particle((solid, index), rest) => {
                let other = bodies.solids[solid].state(index);
                let (axis, length) = (state.position - other.position).normalize_and_length();
                (axis * (length - rest), axis * axis.dot(state.velocity - other.velocity), Vec3A::ZERO)
            }
        };
        let resistance = (self.stiffness * dt + self.damping) * dt;
        let (pull, drag) =
            (extension.clamp_length_max(self.max_extension) * (self.stiffness * dt), velocity * resistance);
        let direction = || (pull + drag).normalize_or(Vec3A::X);
        let inverse_mass_of = |(solid, index): ParticleHandle| match bodies.solids[solid].cluster(index) {
            Some(_) => bodies.solids[solid].inverse_effective_mass(index, direction()),
            None => bodies.solids[solid].members[index].inverse_mass,
        };
        let inverse_mass = inverse_mass_of(self.own)
            + match self.end {
                SpringEnd::Moving(..) => 0.0,
                SpringEnd::Body(body, _) => {
                    bodies.rigid_bodies[body as usize].inverse_effective_mass(lever, direction())
                }
                SpringEnd::Particle(other, _) => inverse_mass_of(other),
            };
        // The dashpot is left out of the spring's divisor. It would weaken the spring on a light particle that holds a
        // load.
        let impulse = -pull / (1.0 + self.stiffness * dt * (dt + self.relaxation_time) * inverse_mass)
            - drag / (1.0 + resistance * inverse_mass);
        bodies.solids[solid].apply_impulse(index, impulse);
        match self.end {
            SpringEnd::Moving(..) => {}
            SpringEnd::Body(body, _) => {
                bodies.rigid_bodies[body as usize].apply_impulse(SpatialVector::from_impulse(-impulse, lever))
            }
            SpringEnd::Particle((solid, index), _) => bodies.solids[solid].apply_impulse(index, -impulse),
        }
        impulse
    }
}
