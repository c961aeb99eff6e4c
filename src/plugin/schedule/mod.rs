//! The schedules and system sets of a tick, in the order in which they run.
//!
//! A tick is the three [`SlushSystems`] in the host schedule. The first runs the [`PrepareSystems`], the second runs
//! [`SlushSubstep`] repeatedly and then [`SlushScatter`], and the third runs the [`PublishSystems`]. Each of those four
//! schedules runs its systems one after another, and any parallel work is done inside a system. The submodules hold
//! what concerns the tick as a whole: the settings, the clock, the time budget, statistics and problems.

pub(crate) mod budget;
pub(crate) mod clock;
pub(crate) mod host;
pub(crate) mod origin;
pub(crate) mod problems;
mod settings;
pub(crate) mod spawn_order;
pub(crate) mod stats;

use bevy::ecs::schedule::{ScheduleLabel, SingleThreadedExecutor};
use bevy::prelude::*;

use self::budget::Budget;
use self::clock::SubstepClock;
use self::host::{HostSchedule, ticks_are_fixed};
use self::problems::{Problems, SlushProblem};
use self::stats::{SlushStats, Stopwatch};
use crate::config::settings::SlushSettings;

/// The stages of one tick. They run in this order in [`FixedPostUpdate`], or in the schedule that was given to
/// [`SlushPlugins::new`](crate::SlushPlugins::new).
#[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SlushSystems {
    /// Reads colliders, fills bodies, runs emitters and drains, and gathers the particles' components.
    Prepare,
    /// Runs [`SlushSubstep`] until the tick is used up, and then writes the particles' motion and heat to their
    /// components.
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
    /// Moves the particles. Solids move in several shorter subcycles, with their elasticity and contacts.
    Integrate,
    /// Stops any particle that would pass into a collider.
    Contacts,
}

/// The schedule that [`SlushSystems::Prepare`] runs. It is separate and single-threaded because its many small systems
/// follow each other, and a game's own executor would spend longer handing them from thread to thread than they take.
#[derive(ScheduleLabel, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct SlushPrepare;
/// The schedule that [`SlushSystems::Publish`] runs. Like [`SlushPrepare`], it is a single-threaded chain of small
/// systems.
#[derive(ScheduleLabel, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct SlushPublish;

/// The schedule that writes the domain's results to the particles' components. It runs once after the last substep,
/// still on the solver's threads.
#[derive(ScheduleLabel, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct SlushScatter;

/// Defines an enum of system sets, and a function that orders them as they are listed.
macro_rules! ordered_sets {
    ($(#[$doc:meta])* enum $name:ident { $($(#[$set_doc:meta])* $set:ident,)* }) => {
        $(#[$doc])*
        #[derive(SystemSet, Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub(crate) enum $name {
            $($(#[$set_doc])* $set,)*
        }

        impl $name {
            fn configure(schedule: &mut Schedule) {
                for pair in [$(Self::$set),*].windows(2) {
                    schedule.configure_sets(pair[0].before(pair[1]));
                }
            }
        }
    };
}

ordered_sets! {
    /// The parts of [`SlushSystems::Prepare`], in order.
    enum PrepareSystems {
        /// Despawns the particles of despawned bodies, refuses a change of spacing, and clears the last tick's wake
        /// regions.
        Cleanup,
        /// Copies a physics engine's clock, gravity, bodies and colliders into the plugin's components.
        ReadEngine,
        /// Checks the settings and starts the clock.
        Settings,
        /// Bounds how far the engine's clock may be from the particles'.
        EngineLag,
        /// Spawns the bodies of snapshots that were placed in a level.
        SavedBodies,
        /// Resolves each body's substance.
        Substances,
        /// Moves the vertices of a scene's rippling colliders.
        AnimateMeshes,
        /// Brings the collider set up to date.
        Colliders,
        /// Moves the kinematic bodies that stand for a scene's colliders in the physics engine.
        KinematicProxies,
        /// Prepares new brittle props.
        Props,
        /// Builds new soft bodies, and drops those that have gone.
        SoftBodies,
        /// Runs drains, fills new bodies and runs emitters.
        Sources,
        /// Removes the soft pieces that have entered a drain.
        DrainSoftBodies,
        /// Converts the particles that a game has given to another body.
        Reassignment,
        /// Gives liquids their colours, and splits merged particles that have risen.
        Liquids,
        /// Finds what each blade sweeps, and adds the blades' wake regions.
        Blades,
        /// Follows the pins' motion, and adds the wake regions of pins and grabs.
        Anchors,
        /// Lists the heat zones, and adds their wake regions.
        HeatZones,
        /// Lists the force fields and the explosions that are due, and adds their wake regions.
        Fields,
        /// Attaches soft bodies to pins and grabs.
        AttachSoftBodies,
        /// Sorts the soft bodies into islands, and decides which are awake.
        WakeSoftBodies,
        /// Wakes the sleeping islands that were disturbed.
        Wake,
        /// Makes temperatures and phases consistent, and decides whether heat is due.
        CheckHeat,
        /// Tears teleported solids, and splits coarse particles.
        RefineSolids,
        /// Copies the edited particles into the domain.
        Gather,
        /// Gives the domain the particles' enthalpies.
        ReadHeat,
        /// Fills the liquids' tables of material constants.
        FluidMaterials,
        /// Records the pose in which each solid was filled.
        BindPoses,
        /// Finds the colliders that the particles can reach, and copies in their rigid bodies.
        Nearby,
        /// Applies the explosions to the particles.
        Explosions,
        /// Resets what the liquid solvers kept for particles that have gone.
        SyncFluids,
        /// Rebuilds the solids whose particles have changed.
        SyncSolids,
        /// Attaches particles to pins and grabs, and writes their targets.
        AttachParticles,
        /// Asks for the particles' contacts with soft bodies.
        RequestSoftContacts,
        /// Decides whether this tick may end in sleep.
        PlanSleep,
        /// Asks for the contacts that a game wants events for.
        RequestContacts,
    }
}

ordered_sets! {
    /// The parts of [`SlushSystems::Publish`], in order.
    enum PublishSystems {
        /// Writes the loads on colliders and the impulses on rigid bodies.
        Colliders,
        /// Adds the loads of sleeping particles and soft bodies.
        SleepingLoads,
        /// Hands the impulses to a physics engine.
        WriteEngine,
        /// Adds the loads on pins.
        PinLoads,
        /// Cracks, cuts and regroups the solids, and writes their pieces.
        Solids,
        /// Cuts the soft bodies, and writes their contacts and pieces.
        SoftBodies,
        /// Updates the index for queries, and sends contact and sensor events.
        Queries,
        /// Mixes colours, adds and removes air, and merges deep liquid.
        Liquids,
        /// Despawns the particles that have crossed a drain.
        Drains,
        /// Puts what has come to rest to sleep.
        Sleep,
        /// Warns of values that have no effect.
        Lint,
        /// Writes the statistics, adapts to the budget and sends the problems.
        Report,
    }
}

/// Creates the schedules, orders their sets, and adds the systems that start and finish a tick.
pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<SlushSettings>()
        .init_resource::<SlushStats>()
        .init_resource::<Stopwatch>()
        .init_resource::<Problems>()
        .init_resource::<Budget>()
        .init_resource::<SubstepClock>()
        .add_message::<SlushProblem>();
    stats::register_diagnostics(app);

    for label in [SlushPrepare.intern(), SlushSubstep.intern(), SlushScatter.intern(), SlushPublish.intern()] {
        app.edit_schedule(label, |schedule| _ = schedule.set_executor(SingleThreadedExecutor::new()));
    }
    let tick = (
        (|world: &mut World| world.run_schedule(SlushPrepare)).in_set(SlushSystems::Prepare),
        (|world: &mut World| world.run_schedule(SlushPublish)).in_set(SlushSystems::Publish),
    );
    let report = (
        stats::finish_tick,
        budget::adapt_quality,
        clock::drop_late_ticks.run_if(ticks_are_fixed),
        problems::publish_problems,
    );
    let host = HostSchedule::of(app);
    app.configure_sets(host, (SlushSystems::Prepare, SlushSystems::Substeps, SlushSystems::Publish).chain())
        .add_systems(host, tick)
        .edit_schedule(SlushPrepare, PrepareSystems::configure)
        .add_systems(
            SlushPrepare,
            (stats::start_tick, settings::check_settings).chain().in_set(PrepareSystems::Settings),
        )
        .edit_schedule(SlushPublish, PublishSystems::configure)
        .add_systems(SlushPublish, report.chain().in_set(PublishSystems::Report));
}
