//! Attaches points of a soft body to a pin or a grab by penalty springs.
//!
//! `PrepareSystems::AttachSoftBodies` keeps the attachments up to date. In the `Density` stage each attached point
//! becomes one constraint of the implicit step.

use super::body::SoftBody;
use super::penalty::{ConstraintPoint, PenaltyConstraint};
use crate::config::spawn_index::SpawnIndex;
use crate::math::prelude::*;
use crate::sim::attachment::{AnchorMotion, max_attachment_speed};
use crate::sim::clock::StepClock;
use crate::sim::grab::grab_velocity;
use crate::sim::params::MAX_SPEED;
use crate::sim::tuning::SOFT_ATTACHMENT_STIFFNESS;

/// The points of one piece that one pin or grab holds.
#[derive(Clone)]
pub(crate) struct SoftAttachment {
    /// The spawn index of the pin or grab.
    pub holder: SpawnIndex,
    /// The simulated time at which the pin or grab was last renewed, in s.
    pub start_time: f64,
    /// The index of each attached surface point, with its position in the holder's frame, in m.
    pub points: Vec<(u32, Vec3A)>,
    /// The holder's pose at the start of this tick.
    pub start_pose: Isometry3d,
    /// The holder's pose at the end of this tick.
    pub pose: Isometry3d,
    /// The greatest acceleration that a grab can give, in m/s². A pin has no limit.
    pub max_acceleration: Option<f32>,
    /// A pin's own motion, which bounds the speed of the points that it holds.
    pub anchor_motion: Option<AnchorMotion>,
    /// Whether the holder was seen in this tick. An attachment whose holder was not is dropped.
    pub is_current: bool,
}

impl SoftAttachment {
    /// Adds an offset in m to the holder's pose, when the world's origin moves.
    pub fn shift(&mut self, offset: Vec3A) {
        self.pose.translation += offset;
    }

    /// The constraints that pull the points towards their targets at the end of this substep. `piece` is the index of
    /// `soft`.
    pub fn constraints(
        &self,
        piece: usize,
        soft: &SoftBody,
        clock: &StepClock,
    ) -> impl Iterator<Item = PenaltyConstraint> {
        let (dt, progress) = (clock.delta_secs(), clock.elapsed_in_tick() / clock.tick_secs());
        self.points.iter().filter_map(move |&(index, local_position)| {
            let point = soft.surface.points.get(index as usize)?;
            let displacement = (self.start_pose * local_position).lerp(self.pose * local_position, progress)
                - soft.origin
                - soft.surface.positions[index as usize];
            // The point stands in for the material around it, however thin its own slice is.
            let mass = soft.elasticity.density * point.volume;
            let elastic_mass = dt * dt * soft.elasticity.mu * point.volume / soft.mesh.cell_size.powi(2);
            let target = self
                .max_acceleration
                .map_or(displacement / dt, |strength| grab_velocity(displacement.into(), strength, dt).into());
            let max_speed = self.anchor_motion.map_or(MAX_SPEED, |anchor_motion| {
                max_attachment_speed(anchor_motion.speed(local_position, clock.tick_secs()), displacement.length())
            });
            Some(PenaltyConstraint {
                own: ConstraintPoint { piece, embedding: point.embedding },
                other: None,
                rigid: None,
                normal: Vec3A::ZERO,
                target_velocity: target.clamp_length_max(max_speed),
                stiffness: if self.max_acceleration.is_some() {
                    0.1 * SOFT_ATTACHMENT_STIFFNESS * mass
                } else {
                    SOFT_ATTACHMENT_STIFFNESS * (mass + elastic_mass)
                },
                friction: 0.0,
                impulse_limit: self.max_acceleration.map_or(f32::INFINITY, |strength| mass * strength * dt),
                impulse: Vec3A::ZERO,
            })
        })
    }
}
