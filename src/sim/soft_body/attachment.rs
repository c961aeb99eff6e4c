//! Holds points of a soft body to a pin or a grab by penalty springs.

use serde::{Deserialize, Serialize};

use super::body::SoftBody;
use super::penalty::{ConstraintPoint, PenaltyConstraint};
use crate::config::spawn_index::SpawnIndex;
use crate::math::prelude::*;
use crate::sim::attachment::{AnchorMotion, most_held_speed};
use crate::sim::clock::StepClock;
use crate::sim::grab::grab_velocity;
use crate::sim::params::MAX_SPEED;

/// A point is held this many times as stiffly as its mass resists.
const PENALTY_STIFFNESS: f32 = 100.0;

/// The points of one piece that one pin or grab has.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SoftAttachment {
    pub holder: SpawnIndex,
    /// When the holder was last renewed, in simulated s.
    pub since: f64,
    /// Each with its place in the holder's frame.
    pub points: Vec<(u32, Vec3A)>,
    /// At the start of this tick, and at its end.
    pub start: Isometry3d,
    pub pose: Isometry3d,
    /// A grab's, in m/s².
    pub strength: Option<f32>,
    /// A pin's.
    #[serde(skip)]
    pub trail: Option<AnchorMotion>,
    #[serde(skip)]
    pub is_current: bool,
}

impl SoftAttachment {
    pub fn shift(&mut self, by: Vec3A) {
        self.pose.translation += by;
    }

    pub fn links(&self, piece: usize, soft: &SoftBody, clock: &StepClock) -> impl Iterator<Item = PenaltyConstraint> {
        let (dt, progress) = (clock.delta_secs(), clock.done() / clock.tick());
        self.points.iter().filter_map(move |&(index, place)| {
            let point = soft.hull.points.get(index as usize)?;
            let way =
                (self.start * place).lerp(self.pose * place, progress) - soft.origin - soft.hull.places[index as usize];
            // It stands in for the matter around it, however thin its own slice is.
            let mass = soft.elasticity.density * point.volume;
            let spring = dt * dt * soft.elasticity.mu * point.volume / soft.cells.size.powi(2);
            let target = self.strength.map_or(way / dt, |strength| grab_velocity(way.into(), strength, dt).into());
            let most =
                self.trail.map_or(MAX_SPEED, |trail| most_held_speed(trail.speed(place, clock.tick()), way.length()));
            Some(PenaltyConstraint {
                own: ConstraintPoint { piece, anchor: point.anchor },
                other: None,
                rigid: None,
                normal: Vec3A::ZERO,
                target: target.clamp_length_max(most),
                stiffness: if self.strength.is_some() {
                    0.1 * PENALTY_STIFFNESS * mass
                } else {
                    PENALTY_STIFFNESS * (mass + spring)
                },
                friction: 0.0,
                strength: self.strength.map_or(f32::INFINITY, |strength| mass * strength * dt),
                impulse: Vec3A::ZERO,
            })
        })
    }
}
