//! The schedules and system sets of a tick, in the order in which they run.
//!
//! A tick is the three [`SlushSystems`] in the host schedule. For each domain, the first runs the [`PrepareSystems`],
//! the second runs [`SlushSubstep`] repeatedly and then [`SlushScatter`], and the third runs the [`PublishSystems`].
//! The [`ReportSystems`] then combine the domains' results. Each of those schedules runs its systems one after another,
//! and any parallel work is done inside a system. The submodules hold what concerns the tick as a whole: the settings,
//! the clock, the time budget, statistics and problems.

pub(crate) mod budget;
pub(crate) mod clock;
pub(crate) mod host;
pub(crate) mod origin;
pub(crate) mod problems;
pub(crate) mod settings;
pub(crate) mod spawn_order;
pub(crate) mod stats;

use bevy::ecs::schedule::{ScheduleLabel, SingleThreadedExecutor};
use bevy::prelude::*;

use self::budget::Budget;
use self::clock::{SubstepClock, WorldClock};
use self::host::{HostSchedule, ticks_are_fixed};
use self::problems::{Problems, SlushProblem};
use self::settings::HasSubstepSystems;
use self::stats::{DomainStats, MainThreadTime, PublishedTick, SlushStats};
use crate::config::settings::SlushSettings;
use crate::plugin::domain::DomainApp;
use crate::plugin::domain::components::SlushDomain;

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
/// The schedule that [`SlushSystems::Publish`] runs for each domain. Like [`SlushPrepare`], it is a single-threaded
/// chain of small systems.
#[derive(ScheduleLabel, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct SlushPublish;

/// The schedule that ends a tick, once for all the domains.
#[derive(ScheduleLabel, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct SlushReport;

/// The schedule that takes what is to be drawn from a domain. It runs once a frame, or for a background domain in the
/// moment between two of its steps.
#[derive(ScheduleLabel, Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct DrawDomain;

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
    /// The parts of [`SlushSystems::Prepare`], in order. The default domain's copy runs first, and also holds the
    /// systems that serve all domains.
    enum PrepareSystems {
        /// Adds and removes domains, and gives each body its own.
        Domains,
        /// Despawns the particles of despawned bodies, refuses a change of spacing, and clears the last tick's wake
        /// regions.
        Cleanup,
        /// Copies a physics engine's clock, gravity, bodies and colliders into the plugin's components.
        ReadEngine,
        /// Finds how far the viewers are from the domain.
        Viewers,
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
        /// Notes whether a collider moves in a domain that is slowed by distance.
        DistantMotion,
        /// Moves the kinematic bodies that stand for a scene's colliders in the physics engine.
        KinematicProxies,
        /// Prepares new brittle props.
        Props,
        /// Builds new soft bodies, and drops those that have gone.
        SoftBodies,
        /// Decides whether new particles may be bare.
        BareRule,
        /// Runs drains, fills new bodies and runs emitters.
        Sources,
        /// Lays new ropes, and reels the others.
Ropes,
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
        /// Follows the skeletons, and takes cloth, ropes and soft characters along with a teleport.
Characters,
/// Wakes the shells whose gas is pumped.
Pumps,
/// Lists the heat zones, and adds their wake regions.
        HeatZones,
        /// Lists the force fields and the explosions that are due, and adds their wake regions.
        Fields,
        /// Gives the domain the fields, heat zones and wake regions that serve all domains.
        ShareInput,
        /// Attaches soft bodies to pins and grabs.
        AttachSoftBodies,
        /// Sorts the soft bodies into islands, and decides which are awake.
        WakeSoftBodies,
        /// Wakes the sleeping islands that were disturbed.
        Wake,
        /// Gives bare particles their components back, if this tick needs them.
        CheckBare,
        /// Makes temperatures and phases consistent, and decides whether heat is due.
        CheckHeat,
        /// Tears teleported solids, and splits coarse particles.
        RefineSolids,
        /// Copies the edited particles into the domain.
        Gather,
        /// Fixes the particles that border on the sleeping part of a pool.
        FixBorders,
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
        /// Tells the ropes' solvers what is reeled in.
Reels,
/// Gives the inflated shells their gas.
Gas,
/// Adds the springs of skeletons, and binds what rides on solids.
DriveSolids,
/// Asks for the particles' contacts with soft bodies.
        RequestSoftContacts,
        /// Decides whether this tick may end in sleep.
        PlanSleep,
        /// Asks for the contacts that a game wants events for.
        RequestContacts,
        /// Takes the components off the particles that may be bare.
        StripComponents,
    }
}

ordered_sets! {
    /// The parts of [`SlushSystems::Publish`] that run for each domain, in order.
    enum PublishSystems {
        /// Lists the loads on colliders and the impulses on rigid bodies.
        Colliders,
        /// Holds up the rigid bodies that float in a domain which is slowed or stopped.
        FloatingBodies,
        /// Adds the loads of sleeping particles and soft bodies.
        SleepingLoads,

        /// Adds the loads on pins and breaks the overloaded ones.
PinLoads,
/// Reads back the gas in shells.
Gas,
        /// Cracks, cuts and regroups the solids, and writes their pieces.
        Solids,
        /// Cuts the soft bodies, and writes their contacts and pieces.
        SoftBodies,
        /// Updates the index for queries, and sums the contacts.
        Queries,
        /// Mixes colours, adds and removes air, and merges deep liquid.
        Liquids,
        /// Despawns the particles that have crossed a drain.
        Drains,
        /// Puts what has come to rest to sleep.
        Sleep,
        /// Frees what has been prepared of large colliders where no particles are.
        Eviction,
        /// Warns of settings that have no effect.
        Lint,
    }
}

ordered_sets! {
    /// The parts of [`SlushSystems::Publish`] that follow those of all the domains, in order.
    enum ReportSystems {
        /// Sums the domains' loads on colliders and impulses on rigid bodies.
        Colliders,
        /// Hands the impulses to a physics engine.
        WriteEngine,
        /// Sends contact and sensor events.
        Events,
        /// Warns of values and components that have no effect.
        Lint,
        /// Writes the statistics and sends the problems.
        Stats,
    }
}

/// Creates the schedules, orders their sets, and adds the systems that start and finish a tick.
pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<SlushSettings>()
        .init_resource::<SlushStats>()
        .init_resource::<MainThreadTime>()
        .init_resource::<Problems>()
        .init_resource::<SubstepClock>()
        .init_resource::<WorldClock>()
        .init_resource::<HasSubstepSystems>()
        .init_per_domain::<SlushStats>()
        .init_per_domain::<PublishedTick>()
        .init_per_domain::<Budget>()
        .register_required_components::<SlushDomain, DomainStats>()
        .add_message::<SlushProblem>();
    stats::register_diagnostics(app);

    for label in [SlushSubstep.intern(), SlushReport.intern()] {
        app.edit_schedule(label, |schedule| _ = schedule.set_executor(SingleThreadedExecutor::new()));
    }
    let start = || (stats::start_tick, settings::check_settings).chain().in_set(PrepareSystems::Settings);
    let report = (
        stats::sum_domains,
        stats::record_diagnostics,
        clock::drop_late_ticks.run_if(ticks_are_fixed),
        problems::publish_problems,
    );
    let host = HostSchedule::of(app);
    app.configure_sets(host, (SlushSystems::Prepare, SlushSystems::Substeps, SlushSystems::Publish).chain())
        .edit_domain_schedule(SlushPrepare, PrepareSystems::configure)
        .edit_domain_schedule(SlushPublish, PublishSystems::configure)
        .edit_schedule(SlushReport, ReportSystems::configure)
        .add_domain_systems(SlushPrepare, start)
        .add_systems(SlushReport, report.chain().in_set(ReportSystems::Stats));
}
