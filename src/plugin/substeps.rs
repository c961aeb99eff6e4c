//! Runs the simulation's stages as systems in [`SlushSubstep`], so that a game can run its own between them.
//!
//! Each function in `sim::step::STAGES` becomes one system in its public set. In `SlushSystems::Substeps`, that
//! schedule runs on a solver thread until the tick or the time budget is used up, and `SlushScatter` then runs once.
//! The stages read `DomainInput`, and write `DefaultDomain` and `DomainOutput`.

use bevy::prelude::*;

use super::domain::{DefaultDomain, DomainInput, DomainOutput};
use super::particles::steering::SteeredVelocities;
use super::schedule::budget::Budget;
use super::schedule::clock::SubstepClock;
use super::schedule::host::HostSchedule;
use super::schedule::stats::{SlushStats, Stopwatch};
use super::schedule::{SlushScatter, SlushSubstep, SlushSystems, SubstepSystems, budget, stats};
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

/// Adds a system for each stage, and one after each set that times it.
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
        // The first entry of the stage times belongs to `Prepare`.
        let lap = move |watch: ResMut<Stopwatch>, stats: ResMut<SlushStats>| stats::lap(index + 1, watch, stats);
        app.add_systems(SlushSubstep, run.in_set(set));
        match STAGE_SETS.get(index + 1) {
            Some(&next) => app.add_systems(SlushSubstep, lap.after(set).before(next)),
            None => app.add_systems(SlushSubstep, lap.after(set)),
        };
    }
    app.add_systems(HostSchedule::of(app), run_substeps.in_set(SlushSystems::Substeps));
}

/// Simulates one tick. It does what `Domain::step` does, but runs the schedule in place of the list of stages, and
/// keeps to the time budget.
fn run_substeps(world: &mut World) {
    let elapsed = world.resource_mut::<Stopwatch>().lap();
    world.resource_mut::<SlushStats>().stage_times[0] = elapsed;
    let is_over_budget = world.resource::<Budget>().is_overdrawn(&world.resource::<DefaultDomain>().params);
    let mut domain = world.resource_mut::<DefaultDomain>();
    if domain.is_idle() {
        domain.clock.skip_tick();
        let clock = domain.clock;
        world.resource_mut::<SubstepClock>().0 = clock;
        return;
    }
    if is_over_budget {
        domain.clock.stop_substeps();
    }
    let pool = domain.params.pool.clone();
    let mut substeps = || {
        world.schedule_scope(SlushSubstep, |world, schedule| {
            while world.resource::<DefaultDomain>().clock.wants_substep() {
                schedule.run(world);
                budget::end_tick_if_over(world);
            }
        });
        world.run_schedule(SlushScatter);
    };
    // The whole loop runs on a thread of the pool, so that no parallel pass has to be handed over to the pool first.
    match pool {
        Some(pool) => pool.install(substeps),
        None => rayon::scope(|_| substeps()),
    }
}

#[cfg(test)]
mod tests {
    use std::mem::take;

    use bevy::time::TimeUpdateStrategy;

    use super::*;
    use crate::SimulationPlugin;
    use crate::prelude::*;

    /// Builds an app with water, jelly, melting ice and a soft body in a tank, with a wind and a drain.
    fn game() -> App {
        let mut app = App::new();
        app.add_plugins((MinimalPlugins, SimulationPlugin::default()));
        app.insert_resource(TimeUpdateStrategy::FixedTimesteps(1));
        let world = app.world_mut();
        world.resource_mut::<SlushSettings>().heat_scale = 1e4;
        let [water, jelly, ice] = [Substance::water(), Substance::jelly(), Substance::ice()]
            .map(|substance| world.resource_mut::<Assets<Substance>>().add(substance));
        let placed_at = |x: f32, y: f32| Transform::from_xyz(x, y, 0.0);
        world.spawn(ParticleCollider::container(Cuboid::new(1.0, 1.0, 0.4)));
        world.spawn((ParticleBody::new(Cuboid::new(1.0, 0.3, 0.4)), MadeOf(water), placed_at(0.0, -0.35)));
        world.spawn((ParticleBody::new(Cuboid::from_length(0.2)), MadeOf(jelly.clone()), placed_at(-0.3, -0.05)));
        world.spawn((ParticleBody::new(Cuboid::from_length(0.2)), MadeOf(ice), placed_at(0.0, -0.05)));
        world.spawn((ElementBody::new(Cuboid::from_length(0.2)), MadeOf(jelly), placed_at(0.3, -0.05)));
        world.spawn(ParticleField::new(FieldForce::Directional(Vec3::X)));
        world.spawn((ParticleDrain::new(Sphere::new(0.1)), placed_at(0.4, -0.5)));
        app
    }

    /// Runs 32 ticks, and returns each particle's position, velocity and temperature.
    fn state_after_half_a_second(mut app: App) -> Vec<(Vec3, Vec3, f32)> {
        (0..32).for_each(|_| app.update());
        let mut particles = app.world_mut().query::<(&ParticlePosition, &ParticleVelocity, &ParticleTemperature)>();
        particles.iter(app.world()).map(|(position, velocity, kelvin)| (position.0, velocity.0, kelvin.0)).collect()
    }

    /// Replaces `run_substeps`: it takes the domain out of the world, steps it on a new thread and puts it back.
    fn step_on_another_thread(world: &mut World) {
        let mut domain = take(&mut **world.resource_mut::<DefaultDomain>());
        let input = take(&mut **world.resource_mut::<DomainInput>());
        let mut output = take(&mut **world.resource_mut::<DomainOutput>());
        let thread = std::thread::spawn(move || {
            domain.step(&input, &mut output);
            (domain, output)
        });
        let (domain, output) = thread.join().unwrap();
        **world.resource_mut::<DefaultDomain>() = domain;
        **world.resource_mut::<DomainOutput>() = output;
        world.run_schedule(SlushScatter);
    }

    #[test]
    fn a_domain_that_steps_away_from_the_world_gives_the_same_bits() {
        let mut detached = game();
        detached.configure_sets(FixedPostUpdate, SlushSystems::Substeps.run_if(|| false));
        let step = step_on_another_thread.after(SlushSystems::Prepare).before(SlushSystems::Publish);
        detached.add_systems(FixedPostUpdate, step);
        let [scheduled, detached] = [game(), detached].map(state_after_half_a_second);
        // The bodies hold 1,088 particles, of which the drain must have taken some.
        assert!((500..1000).contains(&scheduled.len()), "{} particles", scheduled.len());
        assert!(scheduled.iter().any(|(_, velocity, _)| velocity.length() > 0.1));
        assert!(scheduled == detached);
    }
}
