//! The schedule: which stages run in a tick and in a substep, and on which threads.

pub(crate) mod budget;
pub(crate) mod clock;
pub(crate) mod origin;
pub(crate) mod problems;
mod settings;
pub(crate) mod spawn_order;
pub(crate) mod stats;

use bevy::ecs::schedule::{ScheduleLabel, SingleThreadedExecutor};
use bevy::prelude::*;

use self::budget::Budget;
use self::clock::SubstepClock;
use self::problems::{Problems, SlushProblem};
use self::stats::{SlushStats, Stopwatch};
use crate::config::settings::SlushSettings;

/// The stages of one tick. They run in this order in [`FixedPostUpdate`].
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SlushSystems {
    /// Reads colliders, fills bodies, runs emitters and drains, and gathers the particles' components.
    Prepare,
    /// Runs [`SlushSubstep`] until the tick is used up, and then writes the particles' motion and heat to their components.
    Substeps,
    /// Writes impulses, pieces, events, diagnostics and problems.
    Publish,
}

/// The schedule that advances the particles by one substep.
///
/// Its systems run one after another on a solver thread, so they cannot use `NonSend` data. They
/// reach the particles through [`SubstepParticles`](crate::SubstepParticles).
#[derive(ScheduleLabel, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct SlushSubstep;

/// The stages of [`SlushSubstep`], in order.
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SubstepSystems {
    /// Sorts the particles, chooses the length of the substep and finds neighbours.
    Neighbors,
    /// Sums the density from neighbours and walls.
    Density,
    /// Gravity, viscosity and force fields. A game adds its own forces here.
    Forces,
    /// Removes motion that is compressing the particles.
    Divergence,
    /// Finds the pressure that keeps the density at rest.
    Pressure,
    /// Moves the particles: solids in several shorter cycles, with their elasticity and contacts.
    Integrate,
    /// Stops any particle that would pass into a collider.
    Contacts,
}

/// What [`SlushSystems::PrepareSystems`] and [`SlushSystems::PublishSystems`] run. Their many small systems follow each other,
/// and a game's own executor would spend longer handing them from thread to thread than they take.
#[derive(ScheduleLabel, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct SlushPrepare;
#[derive(ScheduleLabel, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct SlushPublish;

/// Runs once after the last substep, still on the solver's threads.
#[derive(ScheduleLabel, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct SlushScatter;

/// The parts of [`SlushSystems::PrepareSystems`], in order.
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum PrepareSystems {
    Settings,
    Substances,
    Colliders,
    Sources,
    /// Gives liquids their colours, and splits deep particles that have risen.
    Liquids,
    /// Subjects say where they are about to disturb the particles.
    Stir,
    Wake,
    /// Makes what a game has written consistent, and splits coarse particles.
    Mend,
    Gather,
    /// Finds the colliders that the particles can reach in this tick, and the free bodies that carry them.
    Reach,
    /// Subjects bring their own data in line with the working set.
    Follow,
}

/// The parts of [`SlushSystems::PublishSystems`], in order.
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum PublishSystems {
    Colliders,
    Solids,
    /// Tells game code what has happened.
    Sense,
    /// Changes the particles by what the last substep found: colours mix, air comes and goes, and deep liquid merges.
    Liquids,
    Sleep,
    Report,
}

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<SlushSettings>()
        .init_resource::<SlushStats>()
        .init_resource::<Stopwatch>()
        .init_resource::<Problems>()
        .init_resource::<Budget>()
        .init_resource::<SubstepClock>()
        .add_message::<SlushProblem>();
    stats::register_diagnostics(app);

    let prepare = (
        PrepareSystems::Settings,
        PrepareSystems::Substances,
        PrepareSystems::Colliders,
        PrepareSystems::Sources,
        PrepareSystems::Liquids,
        PrepareSystems::Stir,
        PrepareSystems::Wake,
        PrepareSystems::Mend,
        PrepareSystems::Gather,
        PrepareSystems::Reach,
        PrepareSystems::Follow,
    );
    let publish = (
        PublishSystems::Colliders,
        PublishSystems::Solids,
        PublishSystems::Sense,
        PublishSystems::Liquids,
        PublishSystems::Sleep,
        PublishSystems::Report,
    );
    for label in [SlushPrepare.intern(), SlushSubstep.intern(), SlushScatter.intern(), SlushPublish.intern()] {
        app.edit_schedule(label, |schedule| _ = schedule.set_executor(SingleThreadedExecutor::new()));
    }
    let tick = (
        (|world: &mut World| world.run_schedule(SlushPrepare)).in_set(SlushSystems::Prepare),
        (|world: &mut World| world.run_schedule(SlushPublish)).in_set(SlushSystems::Publish),
    );
    let report = (stats::finish_tick, budget::adapt, clock::drop_late_ticks, problems::publish_problems);
    app.configure_sets(FixedPostUpdate, (SlushSystems::Prepare, SlushSystems::Substeps, SlushSystems::Publish).chain())
        .add_systems(FixedPostUpdate, tick)
        .configure_sets(SlushPrepare, prepare.chain())
        .add_systems(
            SlushPrepare,
            (stats::start_tick, settings::check_settings).chain().in_set(PrepareSystems::Settings),
        )
        .configure_sets(SlushPublish, publish.chain())
        .add_systems(SlushPublish, report.chain().in_set(PublishSystems::Report));
}
