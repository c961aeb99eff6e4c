//! Incompressibility and viscosity, for every particle that has neighbours.
//!
//! All of it is written on number density (Solenthaler and Pajarola 2008), so that particles of any
//! mass, liquid or solid, share one solve.

mod density;
mod floating;
mod iteration;
mod pace;
mod pressure;
mod relaxation;
pub(crate) mod saved;
mod seams;
mod viscosity;

use bevy::prelude::*;

use crate::collider::{ColliderSystems, FindWalls};
use crate::particles::OwnForces;
use crate::step::{Neighbours, Prepare, SlushSubstep, SubstepSystems};

/// Every system of this room that runs beside other subjects' in a shared stage.
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct FluidSystems;

/// The solve in [`SubstepSystems::Divergence`].
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct SolveDivergence;

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<density::Densities>()
        .init_resource::<pressure::Solver>()
        .init_resource::<viscosity::Viscosities>()
        .init_resource::<pace::Pace>()
        .init_resource::<seams::Seams>()
        .add_systems(FixedPostUpdate, viscosity::prepare.in_set(Prepare::Follow).in_set(FluidSystems))
        .add_systems(
            SlushSubstep,
            (
                (pressure::follow, viscosity::follow, pace::limit_substep)
                    .in_set(Neighbours::Follow)
                    .after(ColliderSystems),
                (density::sum_densities, seams::find_seams).chain().in_set(SubstepSystems::Density).after(FindWalls),
                viscosity::diffuse.in_set(OwnForces),
                pressure::solve_divergence.in_set(SubstepSystems::Divergence).in_set(SolveDivergence),
                (pressure::solve_density, seams::note_seams).chain().in_set(SubstepSystems::Pressure),
            ),
        );
}
