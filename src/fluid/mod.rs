//! Liquids and gases: pressure, viscosity, tension, colour, air, spray and resolution.
//!
//! All of it is written on number density (Solenthaler and Pajarola 2008), so that particles of any
//! mass, liquid or solid, share one solve.

mod air;
mod air_pockets;
mod backpressure;
mod conjugate;
mod density;
mod depth;
mod film;
mod floating;
mod gradient_correction;
mod iteration;
mod liquids;
mod mixing;
mod pace;
mod pcisph;
mod pressure;
mod relaxation;
mod resolution;
pub(crate) mod saved;
mod seams;
mod sedimentation;
mod shear;
mod spray;
mod swirl;
mod tension;
mod thick;
mod viscosity;
mod wall_friction;
mod wcsph;
mod wetting;

use bevy::prelude::*;

pub use self::air::AirBand;
pub(crate) use self::air_pockets::Enclosed;
pub(crate) use self::film::{GapFilm, ImmersedBody, MAX_GAPS};
pub(crate) use self::gradient_correction::PressureStresses;
pub(crate) use self::liquids::FluidMaterials;
pub use self::liquids::LiquidInterface;
pub(crate) use self::sedimentation::{MAX_CAGED_VOLUME, SettlingBody, SurroundingFluid};
pub(crate) use self::spray::DiffuseParticles;
#[cfg(feature = "render")]
pub(crate) use self::{air::FoamLifetime, density::Densities};
use crate::collider::{ColliderSystems, ImmerseBodies};
use crate::particles::{MergedFluid, OwnForces, ParticleSet};
use crate::step::{
    NeighborSystems, PrepareSystems, PressureSolver, PublishSystems, SimParams, SlushPrepare, SlushPublish,
    SlushSubstep, SubstepClock, SubstepSystems,
};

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
    app.init_resource::<density::Densities>()
        .init_resource::<air_pockets::AirPockets>()
        .init_resource::<depth::SurfaceDistances>()
        .init_resource::<PressureStresses>()
        .init_resource::<FluidMaterials>()
        .init_resource::<pace::StepController>()
        .init_resource::<pressure::PressureState>()
        .init_resource::<seams::BodyPairs>()
        .init_resource::<spray::DiffuseParticles>()
        .init_resource::<tension::SurfaceTension>()
        .init_resource::<thick::ImplicitViscosity>()
        .init_resource::<viscosity::Viscosities>()
        .init_resource::<wcsph::SpeedOfSound>()
        .add_observer(spray::shift);
    add_tick_systems(app);
    add_substep_systems(app);
}

fn uses(solver: PressureSolver) -> impl Fn(Res<SimParams>) -> bool + Clone {
    move |settings| settings.pressure_solver == solver
}

fn add_tick_systems(app: &mut App) {
    let before_gather = (mixing::give_colors, resolution::split.run_if(any_with_component::<MergedFluid>));
    let prepare = (
        forget.run_if(|set: Res<ParticleSet>| set.count == 0),
        wcsph::choose_speed_of_sound.run_if(uses(PressureSolver::Wcsph)),
    );
    let has_pairs = |clock: Res<SubstepClock>| clock.substeps() > 0;
    let publish = (
        mixing::mix.run_if(|liquids: Res<FluidMaterials>| liquids.mixings.highest > 0.0),
        backpressure::stall_emitters,
        (air_pockets::find, air::age)
            .chain_ignore_deferred()
            .run_if(|liquids: Res<FluidMaterials>| liquids.any(|it| it.is_gas)),
        air::lay_band.run_if(any_with_component::<AirBand>),
        (depth::measure, resolution::merge).chain().run_if(|settings: Res<SimParams>| settings.multiresolution),
    );
    app.add_systems(
        SlushPrepare,
        (
            before_gather.chain_ignore_deferred().in_set(PrepareSystems::Liquids),
            liquids::read.in_set(ReadLiquids).after(PrepareSystems::Gather).before(PrepareSystems::Reach),
            prepare.chain().in_set(PrepareSystems::Follow).in_set(FluidSystems),
        ),
    )
    .add_systems(
        SlushPublish,
        (publish.chain_ignore_deferred().run_if(has_pairs), spray::count)
            .chain_ignore_deferred()
            .in_set(PublishSystems::Liquids),
    );
}

/// With no particles there is no sort to drop what was kept for the last ones.
fn forget(
    mut solver: ResMut<pressure::PressureState>,
    mut thick: ResMut<thick::ImplicitViscosity>,
    mut depths: ResMut<depth::SurfaceDistances>,
) {
    solver.corrections.clear();
    thick.memories.clear();
    depths.of_slot.clear();
}

fn add_substep_systems(app: &mut App) {
    let follow = (pressure::follow, depth::follow, viscosity::compute_viscosities, thick::follow, pace::limit_substep);
    let density = (
        density::sum_densities,
        seams::find_body_pairs,
        backpressure::expand_at_nozzles,
        (spray::emit, spray::advect).chain().run_if(spray::is_due),
    );
    let forces = (
        swirl::apply_confinement.run_if(|settings: Res<SimParams>| settings.swirl > 0.0),
        (tension::apply, wetting::apply).chain().run_if(tension::is_needed),
        viscosity::find_wall_drag,
        gradient_correction::push_walls,
        shear::apply,
        film::support_bodies,
        (thick::predict_pressure, thick::solve)
            .chain()
            .run_if(|viscosities: Res<viscosity::Viscosities>| viscosities.has_implicit),
    );
    let is_dfsph = uses(PressureSolver::Dfsph);
    let first_solve =
        (pressure::solve_divergence.run_if(is_dfsph.clone()), pressure::solve_pcisph_or_wcsph.run_if(not(is_dfsph)));
    app.add_systems(
        SlushSubstep,
        (
            follow.chain().in_set(NeighborSystems::Follow).after(ColliderSystems),
            density.chain().in_set(SubstepSystems::Density).after(ImmerseBodies),
            forces.chain().in_set(OwnForces),
            first_solve.chain().in_set(SubstepSystems::Divergence).in_set(SolveDivergence),
            (pressure::solve_density, seams::record_body_pairs).chain().in_set(SubstepSystems::Pressure),
        ),
    );
}
