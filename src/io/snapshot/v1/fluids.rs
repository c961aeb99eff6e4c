//! What liquids carry from tick to tick, in a snapshot.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::io::snapshot::entity_map::{EntityMap, SnapshotId, SparseColumn};
use crate::plugin::fluids::air::FoamLifetime;
use crate::plugin::fluids::air_pockets::Enclosed;
use crate::sim::fluid::diffuse_particles::{DiffuseParticle, DiffuseParticles};
use crate::sim::fluid::pressure::dfsph::PressureState;
use crate::sim::fluid::surface_distance::SurfaceDistances;
use crate::sim::fluid::time_step::StepController;
use crate::sim::fluid::viscosity::implicit::ImplicitViscosity;

#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    /// By slot.
    corrections: Vec<f32>,
    caution: f32,
    pace: StepController,
    /// By slot.
    viscous_memories: Vec<Vec4>,
    depths: Vec<f32>,
    froths: SparseColumn<FoamLifetime>,
    enclosed: SparseColumn<Enclosed>,
    flecks: Vec<(SnapshotId, DiffuseParticle)>,
}

impl Saved {
    pub fn capture(world: &World, ids: &EntityMap) -> Self {
        let solver = world.resource::<PressureState>();
        Self {
            corrections: solver.corrections.to_vec(),
            caution: solver.iteration.caution,
            pace: world.resource::<StepController>().clone(),
            viscous_memories: world.resource::<ImplicitViscosity>().memories.to_vec(),
            depths: world.resource::<SurfaceDistances>().of_slot.to_vec(),
            froths: ids.take(world),
            enclosed: ids.take(world),
            flecks: ids.of_each(world.resource::<DiffuseParticles>()),
        }
    }

    pub fn restore(&self, world: &mut World, ids: &EntityMap) {
        world.insert_resource(self.pace.clone());
        let mut solver = world.resource_mut::<PressureState>();
        (*solver.corrections, solver.iteration.caution) = (self.corrections.clone(), self.caution);
        self.viscous_memories.clone_into(&mut world.resource_mut::<ImplicitViscosity>().memories);
        self.depths.clone_into(&mut world.resource_mut::<SurfaceDistances>().of_slot);
        ids.put(world, &self.froths);
        ids.put(world, &self.enclosed);
        world.insert_resource(DiffuseParticles(ids.each_entity(&self.flecks)));
    }
}
