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
use super::domain::DefaultDomain;
use super::particles::MergedFluid;
use super::schedule::stats::SlushStats;
use super::schedule::{PrepareSystems, PublishSystems, SlushPrepare, SlushPublish};
use crate::config::settings::PressureSolver;
use crate::sim::domain::Domain;
use crate::sim::fluid::pressure::wcsph;
use crate::sim::fluid::{FluidState, surface_distance};

/// Adds the systems and resources of liquids and gases.
pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<AirPockets>();
    add_tick_systems(app);
}

/// A run condition that holds while this pressure solver is selected.
fn uses_solver(solver: PressureSolver) -> impl Fn(Res<DefaultDomain>) -> bool + Clone {
    move |domain| domain.params.pressure_solver == solver
}

/// Adds the systems that run before and after the substeps, in their order.
fn add_tick_systems(app: &mut App) {
    let before_gather =
        (color_diffusion::sync_colors, multiresolution::split.run_if(any_with_component::<MergedFluid>));
    let prepare = (
        clear_fluid_caches.run_if(|domain: Res<DefaultDomain>| domain.particles.count == 0),
        choose_speed_of_sound.run_if(uses_solver(PressureSolver::Wcsph)),
    );
    let has_neighbor_lists = |domain: Res<DefaultDomain>| domain.clock.substeps() > 0;
    let publish = (
        color_diffusion::diffuse_colors
            .run_if(|domain: Res<DefaultDomain>| domain.fluid.materials.color_diffusivities.max_value > 0.0),
        stalling::stall_emitters,
        (air_pockets::find_enclosed_gas, air::age_gas)
            .chain_ignore_deferred()
            .run_if(|domain: Res<DefaultDomain>| domain.fluid.materials.any(|it| it.is_gas)),
        air::spawn_bands.run_if(any_with_component::<AirBand>),
        (measure_surface_distances, multiresolution::merge)
            .chain()
            .run_if(|domain: Res<DefaultDomain>| domain.params.multiresolution),
    );
    app.add_systems(
        SlushPrepare,
        (
            before_gather.chain_ignore_deferred().in_set(PrepareSystems::Liquids),
            materials::read_materials.in_set(PrepareSystems::FluidMaterials),
            prepare.chain().in_set(PrepareSystems::SyncFluids),
        ),
    )
    .add_systems(
        SlushPublish,
        (publish.chain_ignore_deferred().run_if(has_neighbor_lists), count_diffuse_particles)
            .chain_ignore_deferred()
            .in_set(PublishSystems::Liquids),
    );
}

/// Clears the warm starts and the surface distances once there are no particles, since no sort then runs to drop them.
fn clear_fluid_caches(mut domain: ResMut<DefaultDomain>) {
    let Domain { fluid, .. } = &mut **domain;
    let FluidState { surface_distances, pressure_state, implicit, .. } = fluid;
    pressure_state.corrections.clear();
    implicit.history.clear();
    surface_distances.by_slot.clear();
}

/// Chooses the speed of sound that WCSPH uses in this tick.
fn choose_speed_of_sound(mut domain: ResMut<DefaultDomain>) {
    let Domain { params, clock, particles, fluid, .. } = &mut **domain;
    wcsph::choose_speed_of_sound(&mut fluid.speed_of_sound, particles, params, clock);
}

/// Updates each particle's distance from the surface, which decides where particles merge and split.
fn measure_surface_distances(mut domain: ResMut<DefaultDomain>) {
    let Domain { params, clock, particles, neighbors, collision, fluid, .. } = &mut **domain;
    surface_distance::measure(fluid, particles, neighbors, collision, params, clock);
}

/// Reports the number of spray and foam particles, and removes them all if no particle is awake.
fn count_diffuse_particles(mut stats: ResMut<SlushStats>, mut domain: ResMut<DefaultDomain>) {
    // With no awake particles there are no substeps to move them.
    if domain.particles.live_count == 0 {
        domain.fluid.diffuse.0.clear();
    }
    stats.flecks = domain.fluid.diffuse.len();
}
