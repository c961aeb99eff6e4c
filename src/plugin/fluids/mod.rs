//! Liquids and gases: pressure, viscosity, tension, colour, air, spray and resolution.
//!
//! All of it is written on number density (Solenthaler and Pajarola 2008), so that particles of any
//! mass, liquid or solid, share one solve.

pub(crate) mod air;
pub(crate) mod air_pockets;
mod color_diffusion;
mod multiresolution;

use bevy::prelude::*;

use self::air::AirBand;
use self::air_pockets::AirPockets;
use super::colliders::{ColliderSystems, ImmerseBodies};
use super::particles::MergedFluid;
use super::schedule::{
    NeighborSystems, PrepareSystems, PublishSystems, SlushPrepare, SlushPublish, SlushSubstep, SubstepSystems,
};
use crate::sim::clock::SubstepClock;
use crate::sim::fluid::contact_pairs::BodyPairs;
use crate::sim::fluid::density::Densities;
use crate::sim::fluid::diffuse_particles::DiffuseParticles;
use crate::sim::fluid::gradient_correction::PressureStresses;
use crate::sim::fluid::materials::FluidMaterials;
use crate::sim::fluid::pressure::dfsph::PressureState;
use crate::sim::fluid::pressure::wcsph::SpeedOfSound;
use crate::sim::fluid::pressure::{dfsph, wcsph};
use crate::sim::fluid::surface_distance::SurfaceDistances;
use crate::sim::fluid::surface_tension::SurfaceTension;
use crate::sim::fluid::time_step::StepController;
use crate::sim::fluid::viscosity::explicit::Viscosities;
use crate::sim::fluid::viscosity::implicit::ImplicitViscosity;
use crate::sim::fluid::viscosity::{explicit, implicit};
use crate::sim::fluid::{
    backpressure, contact_pairs, density, diffuse_particles, gap_film, gradient_correction, materials, shear,
    surface_distance, surface_tension, time_step, vorticity, wetting,
};
use crate::sim::params::{PressureSolver, SimParams};
use crate::sim::particles::integrate::OwnForces;
use crate::sim::particles::set::ParticleSet;

/// Every system of this room that runs beside other subjects' in a shared stage.
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct FluidSystems;

/// Reads the substances, just after the gather.
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct ReadLiquids;

/// The solve in [`SubstepSystems::Divergence`].
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct SolveDivergence;

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<Densities>()
        .init_resource::<AirPockets>()
        .init_resource::<SurfaceDistances>()
        .init_resource::<PressureStresses>()
        .init_resource::<FluidMaterials>()
        .init_resource::<StepController>()
        .init_resource::<PressureState>()
        .init_resource::<BodyPairs>()
        .init_resource::<DiffuseParticles>()
        .init_resource::<SurfaceTension>()
        .init_resource::<ImplicitViscosity>()
        .init_resource::<Viscosities>()
        .init_resource::<SpeedOfSound>()
        .add_observer(diffuse_particles::shift);
    add_tick_systems(app);
    add_substep_systems(app);
}

fn uses(solver: PressureSolver) -> impl Fn(Res<SimParams>) -> bool + Clone {
    move |settings| settings.pressure_solver == solver
}

fn add_tick_systems(app: &mut App) {
    let before_gather =
        (color_diffusion::give_colors, multiresolution::split.run_if(any_with_component::<MergedFluid>));
    let prepare = (
        forget.run_if(|set: Res<ParticleSet>| set.count == 0),
        wcsph::choose_speed_of_sound.run_if(uses(PressureSolver::Wcsph)),
    );
    let has_pairs = |clock: Res<SubstepClock>| clock.substeps() > 0;
    let publish = (
        color_diffusion::mix.run_if(|liquids: Res<FluidMaterials>| liquids.mixings.highest > 0.0),
        backpressure::stall_emitters,
        (air_pockets::find, air::age)
            .chain_ignore_deferred()
            .run_if(|liquids: Res<FluidMaterials>| liquids.any(|it| it.is_gas)),
        air::lay_band.run_if(any_with_component::<AirBand>),
        (surface_distance::measure, multiresolution::merge)
            .chain()
            .run_if(|settings: Res<SimParams>| settings.multiresolution),
    );
    app.add_systems(
        SlushPrepare,
        (
            before_gather.chain_ignore_deferred().in_set(PrepareSystems::Liquids),
            materials::read.in_set(ReadLiquids).after(PrepareSystems::Gather).before(PrepareSystems::Reach),
            prepare.chain().in_set(PrepareSystems::Follow).in_set(FluidSystems),
        ),
    )
    .add_systems(
        SlushPublish,
        (publish.chain_ignore_deferred().run_if(has_pairs), diffuse_particles::count)
            .chain_ignore_deferred()
            .in_set(PublishSystems::Liquids),
    );
}

/// With no particles there is no sort to drop what was kept for the last ones.
fn forget(
    mut solver: ResMut<PressureState>,
    mut thick: ResMut<ImplicitViscosity>,
    mut depths: ResMut<SurfaceDistances>,
) {
    solver.corrections.clear();
    thick.memories.clear();
    depths.of_slot.clear();
}

fn add_substep_systems(app: &mut App) {
    let follow = (
        dfsph::follow,
        surface_distance::follow,
        explicit::compute_viscosities,
        implicit::follow,
        time_step::limit_substep,
    );
    let density = (
        density::sum_densities,
        contact_pairs::find_body_pairs,
        backpressure::expand_at_nozzles,
        (diffuse_particles::emit, diffuse_particles::advect).chain().run_if(diffuse_particles::is_due),
    );
    let forces = (
        vorticity::apply_confinement.run_if(|settings: Res<SimParams>| settings.swirl > 0.0),
        (surface_tension::apply, wetting::apply).chain().run_if(surface_tension::is_needed),
        explicit::find_wall_drag,
        gradient_correction::push_walls,
        shear::apply,
        gap_film::support_bodies,
        (implicit::predict_pressure, implicit::solve)
            .chain()
            .run_if(|viscosities: Res<Viscosities>| viscosities.has_implicit),
    );
    let is_dfsph = uses(PressureSolver::Dfsph);
    let first_solve =
        (dfsph::solve_divergence.run_if(is_dfsph.clone()), dfsph::solve_pcisph_or_wcsph.run_if(not(is_dfsph)));
    app.add_systems(
        SlushSubstep,
        (
            follow.chain().in_set(NeighborSystems::Follow).after(ColliderSystems),
            density.chain().in_set(SubstepSystems::Density).after(ImmerseBodies),
            forces.chain().in_set(OwnForces),
            first_solve.chain().in_set(SubstepSystems::Divergence).in_set(SolveDivergence),
            (dfsph::solve_density, contact_pairs::record_body_pairs).chain().in_set(SubstepSystems::Pressure),
        ),
    );
}
