//! What liquids carry from tick to tick, in a snapshot.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::air::Froth;
use super::air_pockets::Enclosed;
use super::depth::Depths;
use super::pace::Pace;
use super::pressure::Solver;
use super::spray::{Fleck, Flecks};
use super::thick::Thick;
use crate::step::{Id, Ids, Kept};

#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    /// By slot.
    corrections: Vec<f32>,
    caution: f32,
    pace: Pace,
    /// By slot.
    viscous_memories: Vec<Vec4>,
    depths: Vec<f32>,
    froths: Kept<Froth>,
    enclosed: Kept<Enclosed>,
    flecks: Vec<(Id, Fleck)>,
}

impl Saved {
    pub fn take(world: &World, ids: &Ids) -> Self {
        let solver = world.resource::<Solver>();
        Self {
            corrections: solver.corrections.to_vec(),
            caution: solver.iteration.caution,
            pace: world.resource::<Pace>().clone(),
            viscous_memories: world.resource::<Thick>().memories.to_vec(),
            depths: world.resource::<Depths>().of_slot.to_vec(),
            froths: ids.take(world),
            enclosed: ids.take(world),
            flecks: ids.of_each(world.resource::<Flecks>()),
        }
    }

    pub fn put(&self, world: &mut World, ids: &Ids) {
        world.insert_resource(self.pace.clone());
        let mut solver = world.resource_mut::<Solver>();
        (*solver.corrections, solver.iteration.caution) = (self.corrections.clone(), self.caution);
        self.viscous_memories.clone_into(&mut world.resource_mut::<Thick>().memories);
        self.depths.clone_into(&mut world.resource_mut::<Depths>().of_slot);
        ids.put(world, &self.froths);
        ids.put(world, &self.enclosed);
        world.insert_resource(Flecks(ids.each_entity(&self.flecks)));
    }
}
