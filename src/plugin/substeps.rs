//! Runs the simulation's stages as systems in [`SlushSubstep`], so that a game can run its own between them.
//!
//! Each function in `sim::step::STAGES` becomes one system in its public set. The one schedule serves every domain in
//! turn. The stages read its `TickInput`, and write its `Domain` and its `TickOutput`.

use std::time::Duration;

use bevy::ecs::system::SystemState;
use bevy::platform::time::Instant;
use bevy::prelude::*;

use super::particles::steering::SteeredVelocities;
use super::schedule::clock::SubstepClock;
use super::schedule::{SlushSubstep, SubstepSystems};
use crate::plugin::domain::{DomainRes, DomainResMut};
use crate::sim::domain::Domain;
use crate::sim::input::TickInput;
use crate::sim::output::TickOutput;
use crate::sim::step::STAGES;

/// The public system set of each stage, in the order of `STAGES`.
const STAGE_SETS: [SubstepSystems; 7] = [
    SubstepSystems::Neighbors,
    SubstepSystems::Density,
    SubstepSystems::Forces,
    SubstepSystems::Divergence,
    SubstepSystems::Pressure,
    SubstepSystems::Integrate,
    SubstepSystems::Contacts,
];

/// Times the stages, with a game's systems in them. It holds the instant at which the last lap ended.
#[derive(Resource)]
struct Stopwatch(Instant);

impl Stopwatch {
    /// Returns the wall-clock time since the last lap ended, and starts the next.
    fn lap(&mut self) -> Duration {
        let before = std::mem::replace(&mut self.0, Instant::now());
        self.0 - before
    }
}

/// Adds a system for each stage, and one after each set that times it.
pub(crate) fn plugin(app: &mut App) {
    app.insert_resource(Stopwatch(Instant::now()));
    for (index, (stage, set)) in STAGES.into_iter().zip(STAGE_SETS).enumerate() {
        let run = move |mut domain: DomainResMut<Domain>,
                        input: DomainRes<TickInput>,
                        mut output: DomainResMut<TickOutput>,
                        mut steered: ResMut<SteeredVelocities>,
                        mut clock: ResMut<SubstepClock>| {
            steered.apply(&mut domain.particles);
            stage(&mut domain, &input, &mut output);
            clock.0 = domain.clock;
        };
        let lap = move |mut watch: ResMut<Stopwatch>, mut output: DomainResMut<TickOutput>| {
            output.stats.stage_times[index] += watch.lap();
        };
        app.add_systems(SlushSubstep, run.in_set(set));
        match STAGE_SETS.get(index + 1) {
            Some(&next) => app.add_systems(SlushSubstep, lap.after(set).before(next)),
            None => app.add_systems(SlushSubstep, lap.after(set)),
        };
    }
}

/// Whether the schedule holds any system besides those that [`plugin`] added.
pub(super) fn has_game_systems(world: &World) -> bool {
    let schedule = world.resource::<Schedules>().get(SlushSubstep);
    schedule.is_some_and(|schedule| schedule.graph().systems.len() > 2 * STAGES.len())
}

/// Takes the current domain's substeps. It does what `Domain::step` does, but runs the schedule in place of the list of
/// stages.
pub(super) fn run_substeps(world: &mut World, state: &mut StepState) {
    world.schedule_scope(SlushSubstep, |world, schedule| {
        while state
            .get_mut(world)
            .is_ok_and(|(mut domain, input, mut output)| domain.wants_substep(&input, &mut output))
        {
            world.resource_mut::<Stopwatch>().lap();
            schedule.run(world);
        }
    });
}

/// Gives access to all that the current domain's step reads and writes.
pub(super) type StepState =
    SystemState<(DomainResMut<'static, Domain>, DomainRes<'static, TickInput>, DomainResMut<'static, TickOutput>)>;
