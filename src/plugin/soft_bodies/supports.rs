//! A sleeping piece goes on bearing the free bodies that rest on it, since their engine knows nothing of the piece.

use bevy::ecs::entity::EntityHashSet;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::pieces::{SoftPiece, SoftPieces};
use crate::plugin::sleep::resting_loads::SupportedBodies;
use crate::sim::clock::SubstepClock;
use crate::sim::collision::solver_body::SpatialVector;

/// What a piece did to one free body in the last tick that it was awake.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct SupportedLoad {
    /// The mean over the tick, in N, and in N·m about the body's centre.
    pub load: SpatialVector,
    /// Of the body.
    pub pose: Isometry3d,
}

impl SupportedLoad {
    pub fn is_finite(&self) -> bool {
        self.load.is_finite() && self.pose.translation.is_finite() && self.pose.rotation.is_finite()
    }
}

impl SoftPiece {
    pub fn add_support(&mut self, body: Entity, load: SpatialVector) {
        match self.supports.iter_mut().find(|it| it.0 == body) {
            Some((_, support)) => support.load = support.load + load,
            None => self.supports.push((body, SupportedLoad { load, pose: default() })),
        }
    }
}

pub(super) fn bear(
    mut pieces: ResMut<SoftPieces>,
    mut bodies: SupportedBodies,
    mut held: Local<EntityHashSet>,
    clock: Res<SubstepClock>,
) {
    held.clear();
    for piece in pieces.list.iter_mut().filter(|piece| piece.is_enabled && clock.done() > 0.0) {
        for (body, support) in &mut piece.supports {
            if piece.is_awake {
                support.pose = bodies.pose(*body).unwrap_or(support.pose);
                continue;
            }
            bodies.push(*body, support.load * clock.done());
            // One spring is enough for a body that lies on many pieces.
            if held.insert(*body) {
                bodies.hold(*body, support.pose, SpatialVector::default(), clock.done());
            }
        }
    }
}
