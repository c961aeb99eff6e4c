//! The systems for liquids and gases that run once a tick: material tables, colour, air, emitter stalling and
//! multiresolution.
//!
//! The solvers themselves are in `sim::fluid`. They work on number density (Solenthaler and Pajarola 2008), so that
//! particles of any mass, liquid or solid, share one solve.
//!
//! These systems run in `PrepareSystems::Liquids`, `PrepareSystems::FluidMaterials`, `PrepareSystems::SyncFluids` and
//! `PublishSystems::Liquids`. Those in the last set reuse the neighbour lists and densities of the tick's last substep.

mod air;
pub(crate) mod air_components;
pub(crate) mod air_pockets;
mod color_diffusion;
pub(crate) mod materials;
mod multiresolution;
mod stalling;

use bevy::prelude::*;

use self::air_components::AirBand;
use self::air_pockets::AirPockets;
use super::particles::MergedFluid;
use super::schedule::stats::SlushStats;
use super::schedule::{PrepareSystems, PublishSystems, SlushPrepare, SlushPublish};
use crate::config::settings::PressureSolver;
use crate::plugin::domain::{DomainApp, DomainRes, DomainResMut};
use crate::sim::domain::Domain;
use crate::sim::fluid::pressure::wcsph;
use crate::sim::fluid::{FluidState, surface_distance};

/// Adds the systems and resources of liquids and gases.
pub(crate) fn plugin(app: &mut App) {
    app.init_per_domain::<AirPockets>()
        .edit_domain_schedule(SlushPrepare, add_prepare_systems)
        .edit_domain_schedule(SlushPublish, add_publish_systems);
}

/// A run condition that holds while this pressure solver is selected.
fn uses_solver(solver: PressureSolver) -> impl Fn(DomainRes<Domain>) -> bool + Clone {
    move |domain| domain.params.pressure_solver == solver
}

/// Adds the systems that run before the substeps, in their order.
fn add_prepare_systems(schedule: &mut Schedule) {
    let before_gather =
        (color_diffusion::sync_colors, multiresolution::split.run_if(any_with_component::<MergedFluid>));
    let prepare = (
        clear_fluid_caches.run_if(|domain: DomainRes<Domain>| domain.particles.count == 0),
        choose_speed_of_sound.run_if(uses_solver(PressureSolver::Wcsph)),
    );
    schedule.add_systems((
        before_gather.chain_ignore_deferred().in_set(PrepareSystems::Liquids),
        materials::read_materials.in_set(PrepareSystems::FluidMaterials),
        prepare.chain().in_set(PrepareSystems::SyncFluids),
    ));
}

/// Adds the systems that run after the substeps, in their order.
fn add_publish_systems(schedule: &mut Schedule) {
    let has_neighbor_lists = |domain: DomainRes<Domain>| domain.clock.substeps() > 0;
    let publish = (
        color_diffusion::diffuse_colors
            .run_if(|domain: DomainRes<Domain>| domain.fluid.materials.color_diffusivities.max_value > 0.0),
        stalling::stall_emitters,
        (air_pockets::find_enclosed_gas, air::age_gas)
            .chain_ignore_deferred()
            .run_if(|domain: DomainRes<Domain>| domain.fluid.materials.any(|it| it.is_gas)),
        air::spawn_bands.run_if(any_with_component::<AirBand>),
        (measure_surface_distances, multiresolution::merge)
            .chain()
            .run_if(|domain: DomainRes<Domain>| domain.params.multiresolution),
    );
    schedule.add_systems(
        (publish.chain_ignore_deferred().run_if(has_neighbor_lists), count_diffuse_particles)
            .chain_ignore_deferred()
            .in_set(PublishSystems::Liquids),
    );
}

/// Clears the warm starts and the surface distances once there are no particles, since no sort then runs to drop them.
fn clear_fluid_caches(mut domain: DomainResMut<Domain>) {
    let Domain { fluid, .. } = &mut *domain;
    let FluidState { surface_distances, pressure_state, implicit, .. } = fluid;
    pressure_state.corrections.clear();
    implicit.history.clear();
    surface_distances.by_slot.clear();
}

/// Chooses the speed of sound that WCSPH uses in this tick.
fn choose_speed_of_sound(mut domain: DomainResMut<Domain>) {
    let Domain { params, clock, particles, fluid, .. } = &mut *domain;
    wcsph::choose_speed_of_sound(&mut fluid.speed_of_sound, particles, params, clock);
}

/// Updates each particle's distance from the surface, which decides where particles merge and split.
fn measure_surface_distances(mut domain: DomainResMut<Domain>) {
    let Domain { params, clock, particles, neighbors, collision, fluid, .. } = &mut *domain;
    surface_distance::measure(fluid, particles, neighbors, collision, params, clock);
}

/// Reports the number of spray and foam particles, and removes them all if no particle is awake.
fn count_diffuse_particles(mut stats: DomainResMut<SlushStats>, mut domain: DomainResMut<Domain>) {
    // With no awake particles there are no substeps to move them.
    if domain.particles.live_count == 0 {
        domain.fluid.diffuse.0.clear();
    }
    stats.flecks = domain.fluid.diffuse.len();
}
