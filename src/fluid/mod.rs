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
pub(crate) use self::film::{Film, Immersed, MAX_GAPS};
pub(crate) use self::gradient_correction::Stresses;
pub use self::liquids::LiquidInterface;
pub(crate) use self::liquids::Liquids;
pub(crate) use self::sedimentation::{Cage, Caged, MAX_CAGED_VOLUME};
pub(crate) use self::spray::Flecks;
#[cfg(feature = "render")]
pub(crate) use self::{air::Froth, density::Densities};
use crate::collider::{ColliderSystems, ImmerseBodies};
use crate::particles::{Merged, OwnForces, WorkingSet};
use crate::step::{
    Neighbours, Prepare, PressureSolver, Publish, Settings, SlushPrepare, SlushPublish, SlushSubstep, SubstepClock,
    SubstepSystems,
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
        .init_resource::<depth::Depths>()
        .init_resource::<Stresses>()
        .init_resource::<Liquids>()
        .init_resource::<pace::Pace>()
        .init_resource::<pressure::Solver>()
        .init_resource::<seams::Seams>()
        .init_resource::<spray::Flecks>()
        .init_resource::<tension::Tension>()
        .init_resource::<thick::Thick>()
        .init_resource::<viscosity::Viscosities>()
        .init_resource::<wcsph::Sound>()
        .add_observer(spray::shift);
    add_tick_systems(app);
    add_substep_systems(app);
}

fn uses(solver: PressureSolver) -> impl Fn(Res<Settings>) -> bool + Clone {
    move |settings| settings.pressure_solver == solver
}

fn add_tick_systems(app: &mut App) {
    let before_gather = (mixing::give_colors, resolution::split.run_if(any_with_component::<Merged>));
    let prepare =
        (forget.run_if(|set: Res<WorkingSet>| set.count == 0), wcsph::choose_sound.run_if(uses(PressureSolver::Wcsph)));
    let has_pairs = |clock: Res<SubstepClock>| clock.substeps() > 0;
    let publish = (
        mixing::mix.run_if(|liquids: Res<Liquids>| liquids.mixings.highest > 0.0),
        backpressure::stall_emitters,
        (air_pockets::find, air::age)
            .chain_ignore_deferred()
            .run_if(|liquids: Res<Liquids>| liquids.any(|it| it.is_gas)),
        air::lay_band.run_if(any_with_component::<AirBand>),
        (depth::measure, resolution::merge).chain().run_if(|settings: Res<Settings>| settings.multiresolution),
    );
    app.add_systems(
        SlushPrepare,
        (
            before_gather.chain_ignore_deferred().in_set(Prepare::Liquids),
            liquids::read.in_set(ReadLiquids).after(Prepare::Gather).before(Prepare::Reach),
            prepare.chain().in_set(Prepare::Follow).in_set(FluidSystems),
        ),
    )
    .add_systems(
        SlushPublish,
        (publish.chain_ignore_deferred().run_if(has_pairs), spray::count)
            .chain_ignore_deferred()
            .in_set(Publish::Liquids),
    );
}

/// With no particles there is no sort to drop what was kept for the last ones.
fn forget(mut solver: ResMut<pressure::Solver>, mut thick: ResMut<thick::Thick>, mut depths: ResMut<depth::Depths>) {
    solver.corrections.clear();
    thick.memories.clear();
    depths.of_slot.clear();
}

fn add_substep_systems(app: &mut App) {
    let follow = (pressure::follow, depth::follow, viscosity::follow, thick::follow, pace::limit_substep);
    let density = (
        density::sum_densities,
        seams::find_seams,
        backpressure::expand_at_nozzles,
        (spray::throw, spray::carry).chain().run_if(spray::is_due),
    );
    let forces = (
        swirl::confine.run_if(|settings: Res<Settings>| settings.swirl > 0.0),
        (tension::pull, wetting::apply).chain().run_if(tension::is_needed),
        viscosity::find_drag,
        gradient_correction::push_walls,
        shear::apply,
        film::support_bodies,
        (thick::foresee, thick::solve).chain().run_if(|viscosities: Res<viscosity::Viscosities>| viscosities.has_thick),
    );
    let is_dfsph = uses(PressureSolver::Dfsph);
    let first_solve =
        (pressure::solve_divergence.run_if(is_dfsph.clone()), pressure::solve_at_once.run_if(not(is_dfsph)));
    app.add_systems(
        SlushSubstep,
        (
            follow.chain().in_set(Neighbours::Follow).after(ColliderSystems),
            density.chain().in_set(SubstepSystems::Density).after(ImmerseBodies),
            forces.chain().in_set(OwnForces),
            first_solve.chain().in_set(SubstepSystems::Divergence).in_set(SolveDivergence),
            (pressure::solve_density, seams::note_seams).chain().in_set(SubstepSystems::Pressure),
        ),
    );
}
