//! What the pressure solves carry from tick to tick, in a snapshot.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::pace::Pace;
use super::pressure::Solver;

#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    /// By slot.
    corrections: Vec<f32>,
    caution: f32,
    pace: Pace,
}

impl Saved {
    pub fn take(world: &World) -> Self {
        let (solver, pace) = (world.resource::<Solver>(), world.resource::<Pace>().clone());
        Self { corrections: solver.corrections.to_vec(), caution: solver.iteration.caution, pace }
    }

    pub fn put(&self, world: &mut World) {
        world.insert_resource(self.pace.clone());
        let mut solver = world.resource_mut::<Solver>();
        (*solver.corrections, solver.iteration.caution) = (self.corrections.clone(), self.caution);
    }
}
