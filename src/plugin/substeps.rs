//! Runs the simulation's stages as systems in [`SlushSubstep`], so that a game can run its own between them.

use bevy::prelude::*;

use super::domain::{DefaultDomain, DomainInput, DomainOutput};
use super::particles::steering::SteeredVelocities;
use super::schedule::budget::Budget;
use super::schedule::clock::SubstepClock;
use super::schedule::stats::{SlushStats, Stopwatch};
use super::schedule::{SlushScatter, SlushSubstep, SlushSystems, SubstepSystems, budget, stats};
use crate::sim::step::STAGES;

/// The public set of each of the [`STAGES`].
const STAGE_SETS: [SubstepSystems; 7] = [
    SubstepSystems::Neighbors,
    SubstepSystems::Density,
    SubstepSystems::Forces,
    SubstepSystems::Divergence,
    SubstepSystems::Pressure,
    SubstepSystems::Integrate,
    SubstepSystems::Contacts,
];

pub(crate) fn plugin(app: &mut App) {
    for (index, (stage, set)) in STAGES.into_iter().zip(STAGE_SETS).enumerate() {
        let run = move |mut domain: ResMut<DefaultDomain>,
                        input: Res<DomainInput>,
                        mut output: ResMut<DomainOutput>,
                        mut steered: ResMut<SteeredVelocities>,
                        mut clock: ResMut<SubstepClock>| {
            steered.apply(&mut domain.particles);
            stage(&mut domain, &input, &mut output);
            clock.0 = domain.clock;
        };
        // The first lap of a tick belongs to `Prepare`.
        let lap = move |watch: ResMut<Stopwatch>, stats: ResMut<SlushStats>| stats::lap(index + 1, watch, stats);
        app.add_systems(SlushSubstep, run.in_set(set));
        match STAGE_SETS.get(index + 1) {
            Some(&next) => app.add_systems(SlushSubstep, lap.after(set).before(next)),
            None => app.add_systems(SlushSubstep, lap.after(set)),
        };
    }
    app.add_systems(FixedPostUpdate, run_substeps.in_set(SlushSystems::Substeps));
}

/// This is [`Domain::step`], with the schedule in place of its list of stages and with the frame's budget.
fn run_substeps(world: &mut World) {
    let elapsed = world.resource_mut::<Stopwatch>().lap();
    world.resource_mut::<SlushStats>().stage_times[0] = elapsed;
    let is_overdrawn = world.resource::<Budget>().is_overdrawn(&world.resource::<DefaultDomain>().params);
    let mut domain = world.resource_mut::<DefaultDomain>();
    if domain.is_idle() {
        domain.clock.skip_tick();
        let clock = domain.clock;
        world.resource_mut::<SubstepClock>().0 = clock;
        return;
    }
    if is_overdrawn {
        domain.clock.cut_short();
    }
    let pool = domain.params.pool.clone();
    let mut substeps = || {
        world.schedule_scope(SlushSubstep, |world, schedule| {
            while world.resource::<DefaultDomain>().clock.wants_substep() {
                schedule.run(world);
                budget::check(world);
            }
        });
        world.run_schedule(SlushScatter);
    };
    // On a thread of the pool, no pass has to wait for a hand-over.
    match pool {
        Some(pool) => pool.install(substeps),
        None => rayon::scope(|_| substeps()),
    }
}
