//! The section of a snapshot that holds what the fluid solvers carry from tick to tick.
//!
//! It reads and writes the domain's warm starts, step controller and diffuse particles, and the gas particles'
//! components. It is restored once the particles are back in their slots, since its lists are indexed by slot.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use crate::io::record::records;
use crate::io::snapshot::entity_map::{EntityMap, SnapshotId, SparseColumn};
use crate::plugin::domain::DomainWorld;
use crate::plugin::fluids::air_components::FoamLifetime;
use crate::plugin::fluids::air_pockets::Enclosed;
use crate::sim::domain::Domain;
use crate::sim::fluid::diffuse_particles::{DiffuseParticle, DiffuseParticles};
use crate::sim::fluid::time_step::StepController;

/// The saved state of the fluid solvers.
#[derive(Serialize, Deserialize, Clone, Default)]
#[serde(default)]
pub(crate) struct Saved {
    /// The part of each slot's pressure that the density solve added, in Pa.
    corrections: Vec<f32>,
    /// The back-off of the pressure solver's relaxation factors.
    caution: f32,
    /// The controller that shortens the substeps of deep liquid.
    pace: StepController,
    /// The controller and the back-off of each further batch of islands.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    batches: Vec<(StepController, f32)>,
    /// Each slot's viscous acceleration in the last substep, in m/s², and its shear rate in 1/s.
    viscous_memories: Vec<Vec4>,
    /// Each slot's distance from the surface, in spacings. It is empty without multiresolution.
    depths: Vec<f32>,
    /// The fraction of its life as foam that each gas particle has left.
    froths: SparseColumn<FoamLifetime>,
    enclosed: SparseColumn<Enclosed>,
    /// The diffuse particles.
    flecks: Vec<(SnapshotId, DiffuseParticle)>,
}

impl Saved {
    pub fn capture(world: &World, ids: &EntityMap) -> Self {
        Self { froths: ids.capture(world), enclosed: ids.capture(world), ..Self::capture_domain(world, ids) }
    }

    /// Captures only what the current domain holds.
    pub fn capture_domain(world: &World, ids: &EntityMap) -> Self {
        let fluid = &world.domain_res::<Domain>().fluid;
        let solver = &fluid.pressure_state;
        Self {
            corrections: solver.corrections.to_vec(),
            caution: solver.solver.relaxation_backoff,
            pace: fluid.step_controller.clone(),
            batches: world.domain_res::<Domain>().batches.controllers.clone(),
            viscous_memories: fluid.implicit.history.to_vec(),
            depths: fluid.surface_distances.by_slot.to_vec(),
            flecks: ids.to_ids(&fluid.diffuse),
            ..default()
        }
    }

    pub fn restore(&self, world: &mut World, ids: &EntityMap) {
        let Domain { fluid, batches, .. } = world.domain_res_mut();
        batches.controllers.clone_from(&self.batches);
        fluid.step_controller = self.pace.clone();
        fluid.diffuse = DiffuseParticles(ids.to_entities(&self.flecks));
        let solver = &mut fluid.pressure_state;
        (*solver.corrections, solver.solver.relaxation_backoff) = (self.corrections.clone(), self.caution);
        self.viscous_memories.clone_into(&mut fluid.implicit.history);
        self.depths.clone_into(&mut fluid.surface_distances.by_slot);
        ids.restore(world, &self.froths);
        ids.restore(world, &self.enclosed);
    }
}

records! {
    struct Froth(f32 => 0) for FoamLifetime;

    struct Enclosed for Enclosed {
    }

    struct Fleck for DiffuseParticle {
        position: Vec3 => position,
        velocity: Vec3 => velocity,
        life: f32 => lifetime,
        lot: f32 => random,
    } unsaved(is_airborne)

    struct Pace for StepController {
        ease: f32 => step_scale,
        #[serde(default)]
        last_iterations: u32 => last_iterations,
        #[serde(default)]
        mean_head: f32 => pressure_over_density,
    } unsaved(substep_shortening)
}
