//! Takes every domain through a tick, in the three [`SlushSystems`].
//!
//! An inline domain is prepared, stepped and published within one tick. A background domain is prepared and sent to
//! its thread, and is published at the start of the next tick, however early or late its step ends. So its lag is
//! fixed, and no result depends on timing.

use bevy::ecs::entity_disabling::Disabled;
use bevy::platform::time::Instant;
use bevy::prelude::*;

use super::background::{self, BackgroundStep};
use super::colliders::coupled_body::BodyImpulses;
use super::particles::bare::{BareParticle, insert_components};
use super::schedule::budget::Budget;
use super::schedule::clock::{SubstepClock, WorldClock};
use super::schedule::host::HostSchedule;
use super::schedule::settings::HasSubstepSystems;
use super::schedule::stats::{self, MainThreadTime, PublishedTick, SlushStats};
use super::schedule::{DrawDomain, SlushPrepare, SlushPublish, SlushReport, SlushScatter, SlushSystems};
use super::substeps::{self, StepState};
use crate::plugin::domain::{CurrentDomain, DomainApp, DomainWorld, PerDomain};
use crate::sim::domain::Domain;
use crate::sim::input::TickInput;

/// A command that waits for every [`background`](crate::SlushSettings::background) step that is under way, and writes
/// its results to the particles and pieces now, and not at the start of the next tick. Snapshots do this themselves.
///
/// ```
/// # use bevy::prelude::*;
/// use bevy_slush::FinishBackgroundSteps;
///
/// fn before_export(mut commands: Commands) {
///     commands.queue(FinishBackgroundSteps);
/// }
/// ```
#[doc(alias = "join")]
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct FinishBackgroundSteps;

impl Command for FinishBackgroundSteps {
    type Out = ();

    fn apply(self, world: &mut World) {
        if world.get_resource::<PerDomain<Domain>>().is_some_and(|all| all.iter().any(|domain| domain.is_stand_in)) {
            world.for_each_domain(finish_background_step);
            _ = world.run_system_cached(stats::sum_domains);
        }
    }
}

/// A command that gives every [bare particle](crate::SlushSettings::bare_particles) its components until the next
/// tick, so that they can be read or written. It first finishes the steps in the background, if any particle is bare.
///
/// ```
/// # use bevy::prelude::*;
/// use bevy_slush::InsertParticleComponents;
///
/// fn before_scoring(mut commands: Commands) {
///     commands.queue(InsertParticleComponents);
/// }
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct InsertParticleComponents;

impl Command for InsertParticleComponents {
    type Out = ();

    fn apply(self, world: &mut World) {
        let mut bare = world.query_filtered::<Entity, (With<BareParticle>, Allow<Disabled>)>();
        if bare.iter(world).next().is_some() {
            FinishBackgroundSteps.apply(world);
            let entities = Vec::from_iter(bare.iter(world));
            insert_components(world, &entities);
        }
    }
}

pub(crate) fn plugin(app: &mut App) {
    let tick = (
        prepare.in_set(SlushSystems::Prepare),
        step.in_set(SlushSystems::Substeps),
        publish.in_set(SlushSystems::Publish),
    );
    // No tick comes while the game's clock is paused, and what a game edits meanwhile must still be drawn.
    let finish = |time: Res<Time<Virtual>>, all: Res<PerDomain<Domain>>, mut commands: Commands| {
        if time.is_paused() && all.iter().any(|domain| domain.is_stand_in) {
            commands.queue(FinishBackgroundSteps);
        }
    };
    let host = HostSchedule::of(app);
    app.init_per_domain::<BackgroundStep>()
        .add_systems(host, tick)
        .add_systems(RunFixedMainLoop, finish.in_set(RunFixedMainLoopSystems::AfterFixedMainLoop));
}

/// Publishes the background steps of the last tick, and then prepares every domain.
fn prepare(world: &mut World) {
    let start = Instant::now();
    *world.resource_mut() = MainThreadTime { start: Some(start), ..default() };
    world.resource_mut::<HasSubstepSystems>().0 = substeps::has_game_systems(world);
    let time = world.resource::<Time<Fixed>>();
    let is_last_of_frame = world.resource::<HostSchedule>().is_per_frame || time.overstep() < time.timestep();
    world.for_each_domain(|world| {
        finish_background_step(world);
        // Preparing a domain edits it, so this is the only moment at which a background one can be drawn.
        if world.domain_res::<Domain>().params.is_background && is_last_of_frame {
            let start = Instant::now();
            world.run_domain_schedule(DrawDomain);
            world.resource_mut::<MainThreadTime>().drawing += start.elapsed();
        }
        world.domain_res_mut::<BodyImpulses>().make_due();
    });
    world.for_each_domain(|world| {
        let start = Instant::now();
        world.run_domain_schedule(SlushPrepare);
        world.domain_res_mut::<SlushStats>().stage_times[0] = start.elapsed();
    });
    world.resource_mut::<MainThreadTime>().total += start.elapsed();
}

/// Starts the background domains' steps, and then takes those of the others.
fn step(world: &mut World, state: &mut StepState) {
    let start = Instant::now();
    world.for_each_domain(|world| {
        let (budget, preparing) = (*world.domain_res::<Budget>(), world.domain_res::<SlushStats>().stage_times[0]);
        let domain = world.domain_res_mut::<Domain>();
        if domain.is_idle() {
            domain.clock.skip_tick();
        } else if budget.is_overdrawn(&domain.params) {
            domain.clock.stop_substeps();
        }
        let (is_sent, time_limit) =
            (domain.params.is_background && domain.clock.wants_substep(), budget.time_limit(&domain.params, preparing));
        world.domain_res_mut::<TickInput>().time_limit = time_limit;
        if is_sent {
            let clock = world.domain_res::<PublishedTick>().clock;
            background::start(world, clock);
        }
    });
    let default_clock = world.resource::<SubstepClock>().0;
    world.for_each_domain(|world| {
        let domain = world.domain_res::<Domain>();
        if !domain.is_stand_in && !domain.is_idle() {
            on_solver_threads(world, |world| {
                substeps::run_substeps(world, state);
                scatter(world);
            });
        }
    });
    let Domain { params, clock, is_stand_in, .. } = world.domain_res();
    let (clock, is_background, is_stand_in) = (*clock, params.is_background, *is_stand_in);
    world.resource_mut::<SubstepClock>().0 = if is_stand_in { default_clock } else { clock };
    let world_clock = &mut world.resource_mut::<WorldClock>().0;
    if is_background {
        world_clock.skip_tick()
    } else {
        *world_clock = clock
    }
    world.resource_mut::<MainThreadTime>().total += start.elapsed();
}

/// Publishes the domains that are not stepping, and reports on all of them.
fn publish(world: &mut World) {
    let start = Instant::now();
    world.for_each_domain(|world| {
        if !world.domain_res::<Domain>().is_stand_in {
            publish_domain(world);
        }
        // A background domain's impulses wait for the next tick even if it had no step to take, since a body would
        // otherwise get two ticks' worth in one when its pool falls asleep.
        if !world.domain_res::<Domain>().params.is_background {
            world.domain_res_mut::<BodyImpulses>().make_due();
        }
    });
    world.resource_mut::<MainThreadTime>().total += start.elapsed();
    let start = Instant::now();
    world.run_schedule(SlushReport);
    let &MainThreadTime { total, waiting, drawing, .. } = world.resource();
    let mut stats = world.resource_mut::<SlushStats>();
    (stats.main_thread_time, stats.background_wait) =
        ((total + start.elapsed()).saturating_sub(waiting + drawing), waiting);
}

/// Waits for the current domain's background step and publishes it, if one is under way.
fn finish_background_step(world: &mut World) {
    if !world.domain_res::<Domain>().is_stand_in {
        return;
    }
    let start = Instant::now();
    background::join(world);
    world.resource_mut::<MainThreadTime>().waiting += start.elapsed();
    on_solver_threads(world, scatter);
    if world.resource::<CurrentDomain>().is_default() {
        world.resource_mut::<SubstepClock>().0 = world.domain_res::<Domain>().clock;
    }
    publish_domain(world);
}

/// Writes the current domain's results to the particles' components. The time counts as publishing.
fn scatter(world: &mut World) {
    let start = Instant::now();
    world.run_domain_schedule(SlushScatter);
    world.domain_res_mut::<SlushStats>().add_publish_time(start.elapsed());
}

fn publish_domain(world: &mut World) {
    let start = Instant::now();
    world.run_domain_schedule(SlushPublish);
    world.domain_res_mut::<SlushStats>().add_publish_time(start.elapsed());
    stats::finish_tick(world);
    let (stats, mut budget) = (world.domain_res::<PublishedTick>().stats.clone(), *world.domain_res::<Budget>());
    budget.adapt(&stats, &mut world.domain_res_mut::<Domain>().params);
    *world.domain_res_mut() = budget;
}

/// Runs `work` on a thread of the current domain's pool, so that none of its parallel passes has to be handed over to
/// the pool first.
fn on_solver_threads(world: &mut World, work: impl FnOnce(&mut World) + Send) {
    match world.domain_res::<Domain>().params.pool.clone() {
        Some(pool) => pool.install(|| work(world)),
        None => rayon::scope(|_| work(world)),
    }
}
