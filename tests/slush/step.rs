//! The schedule, the clock and the threads.

use std::time::Duration;

use bevy::diagnostic::DiagnosticsStore;
use bevy::ecs::schedule::{LogLevel, ScheduleBuildSettings, SingleThreadedExecutor};
use bevy::prelude::*;
use bevy::time::TimeUpdateStrategy;
use bevy_slush::prelude::*;
use bevy_slush::{SlushDiagnostics, SlushSubstep, SubstepClock, SubstepParticles, SubstepSystems};

use crate::coupled::{free_cube, with_tiny_engine};
use crate::harness::*;

/// Liquids and solids of each kind around a turning mesh.
fn busy(mut game: Game) -> Game {
    game.tank(Vec3::new(1.2, 1.5, 0.6));
    let stirrer = (ParticleCollider::new(Torus::new(0.1, 0.2)), SteadyMotion::new(Vec3::ZERO, Vec3::X));
    game.spawn((stirrer, Transform::from_xyz(0.9, 0.25, 0.3)));
    game.block(Vec3::splat(0.6), Substance::water());
    game.body(Sphere::new(0.25), Substance::jelly(), Vec3::new(0.8, 0.9, 0.3));
    game.body(Sphere::new(0.15), Substance::honey(), Vec3::new(0.3, 0.9, 0.3));
    game.body(Sphere::new(0.12), Substance::ice().with_temperature(100.0), Vec3::new(0.9, 0.55, 0.3));
    game.body(Sphere::new(0.1), Substance::slime(), Vec3::new(0.15, 1.2, 0.3));
    for (model, x) in [(ElasticModel::Mls, 0.6), (ElasticModel::Lattice, 0.85)] {
        game.body(Sphere::new(0.1), Substance::jelly().with_elasticity(model), Vec3::new(x, 1.3, 0.3));
    }
    game.body(Cuboid::new(0.1, 0.1, 0.5), Substance::ice().with_break_strain(1e-5), Vec3::new(1.1, 1.3, 0.3));
    game.settings().heat_scale = 1e4;
    with_game_parts(game, Vec3::new(0.3, 0.7, 0.3))
}

/// A free body at a place, and one of each thing that senses or steers.
fn with_game_parts(game: Game, place: Vec3) -> Game {
    let (mut game, place) = (with_tiny_engine(game), Transform::from_translation(place));
    let cork = free_cube(&mut game, 0.12, 300.0, place);
    game.insert(cork, (ParticleContacts::default(), ParticleLoad::default()));
    game.spawn((ParticleSensor::new(Sphere::new(0.5)), ParticleField::new(FieldForce::Drag(0.1)), place));
    game.spawn((ParticleCollider::new(Mesh::from(Cuboid::from_length(0.05))).deforming(), place * at(0.2, -0.2, 0.15)));
    game
}

#[test]
fn no_system_order_is_ambiguous() {
    let mut game = busy(Game::new(0.05));
    let strict = |schedule: &mut Schedule| {
        schedule.set_build_settings(ScheduleBuildSettings { ambiguity_detection: LogLevel::Error, ..default() });
    };
    // Bevy's own system in this schedule only sets a flag for the next frame.
    let bevys_own = bevy::ecs::message::signal_message_update_system;
    for stage in [SlushSystems::Prepare, SlushSystems::Substeps, SlushSystems::Publish] {
        game.ignore_ambiguity(FixedPostUpdate, bevys_own, stage);
    }
    game.edit_schedule(FixedPostUpdate, strict);
    let mut schedules = game.world_mut().resource_mut::<Schedules>();
    let ours = schedules.iter_mut().filter(|(label, _)| format!("{label:?}").starts_with("Slush"));
    assert_eq!(ours.map(|(_, schedule)| strict(schedule)).count(), 5);
    // A schedule that is ambiguous panics when it is first run.
    game.update();
    assert!(game.stats().substeps > 0);
}

#[test]
fn the_number_of_threads_changes_no_bit() {
    let [one, two, five] = [1, 2, 5].map(|threads| {
        let mut game = busy(Game::new(0.04));
        game.settings().threads = threads;
        game.source(ParticleEmitter::new(0.08, Vec3::NEG_Y), Substance::oil(), Vec3::new(0.3, 1.4, 0.3));
        game.spawn(ParticleDrain::new(Sphere::new(0.15)));
        game.run(0.8);
        game.points().iter().map(|point| (point.at, point.velocity)).collect::<Vec<_>>()
    });
    assert!(one.len() > 4000 && one == two && one == five);
}

#[test]
fn a_steady_tick_allocates_nothing() {
    let mut game = with_game_parts(Game::new(0.05), Vec3::new(0.0, -0.1, 0.1));
    game.edit_schedule(FixedPostUpdate, |schedule| _ = schedule.set_executor(SingleThreadedExecutor::new()));
    game.settings().threads = 0;
    game.spawn(ParticleCollider::container(Mesh::from(Cuboid::new(1.0, 1.0, 0.5))));
    game.body(Cuboid::new(0.2, 0.2, 0.2), Substance::clay(), Vec3::Y * -0.4);
    game.body(Cuboid::new(1.0, 0.3, 0.5), Substance::honey(), Vec3::Y * -0.35);
    game.body(Cuboid::new(0.2, 0.1, 0.2), Substance::slime(), Vec3::new(0.3, -0.1, 0.0));
    game.body(Cuboid::from_length(0.15), Substance::wax(), Vec3::new(-0.3, -0.1, 0.0));
    game.source(
        ElementBody::new(Sphere::new(0.08)).with_elements(100),
        Substance::rubber(),
        Vec3::new(0.0, 0.3, -0.15),
    );
    game.run(10.0);
    let world = game.world_mut();
    world.resource_mut::<Time>().advance_by(Duration::from_secs(1) / 60);
    // The counter sees one thread, so all the work is put on that one.
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let mut counts = [0; 12];
    pool.install(|| {
        counts.fill_with(|| allocation_counter::measure(|| world.run_schedule(FixedPostUpdate)).count_total)
    });
    assert!(game.stats().substeps > 0);
    assert_eq!(counts[2..], [0; 10]);
}

#[test]
fn a_tick_past_the_caps_slows_the_clock_and_says_so() {
    let mut game = busy(Game::new(0.05));
    game.settings().max_substeps = 1;
    game.settings().max_iterations = 2;
    game.watch(4.0, |game, _| assert!(game.stats().is_slowed && game.top_speed() < 10.0));
    assert_reported(&game, &["slowed", "max_substeps"]);
    assert_below("simulated time", game.world().resource::<SubstepClock>().elapsed_secs_f64() as f32, 2.0);
}

#[test]
fn past_its_budget_a_tick_gives_up_quality_and_then_time_and_takes_both_back() {
    let mut game = Game::new(0.05);
    game.tank(Vec3::new(1.5, 1.0, 0.5));
    game.block(Vec3::splat(0.5), Substance::water());
    // No machine keeps to the first, and any to the second.
    game.settings().budget_ms = Some(0.01);
    game.watch(2.0, |game, _| assert!(game.stats().substeps <= 1 && game.top_speed() < 10.0));
    let simulated = game.world().resource::<SubstepClock>().elapsed_secs_f64();
    assert!(game.stats().haste == 1.0 && simulated > 0.02 && simulated < 1.0, "{simulated}");
    game.settings().budget_ms = Some(1e6);
    game.run(2.0);
    assert!(game.stats().haste == 0.0 && !game.stats().is_slowed && game.problems().is_empty());
}

#[test]
fn any_tick_rate_gives_the_same_flow() {
    let [slow, usual, fast] = [20.0, 60.0, 240.0].map(|rate| {
        let mut game = Game::at_rate(0.05, rate);
        game.tank(Vec3::new(3.0, 1.0, 0.3));
        game.block(Vec3::new(0.5, 0.6, 0.3), Substance::water());
        game.run(0.5);
        centre(&game.points()).x
    });
    assert_near("way at 20 Hz", slow, usual, 0.03);
    assert_near("way at 240 Hz", fast, usual, 0.03);
}

#[test]
fn a_long_frame_is_not_caught_up_on_when_ticks_are_slow_and_a_pause_stops_all() {
    let mut game = busy(Game::new(0.05));
    game.run(0.1);
    let dawdle = || std::thread::sleep(Duration::from_millis(20));
    game.add_systems(FixedPostUpdate, dawdle.after(SlushSystems::Prepare).before(SlushSystems::Substeps));
    game.insert_resource(TimeUpdateStrategy::ManualDuration(Duration::from_secs(2))).update();
    assert_near("simulated time", game.world().resource::<SubstepClock>().elapsed_secs_f64() as f32, 7.0 / 60.0, 1e-3);
    assert!(game.stats().dropped_ticks >= 13);

    let before = game.points();
    game.world_mut().resource_mut::<Time<Virtual>>().pause();
    game.run(0.1);
    assert!(before == game.points());
}

#[test]
fn diagnostics_give_counts_iterations_and_stage_times() {
    let mut game = Game::new(0.05);
    game.tank(Vec3::splat(0.5));
    game.block(Vec3::splat(0.3), Substance::water());
    game.run(0.3);
    let store = game.world().resource::<DiagnosticsStore>();
    assert_eq!(store.get(&SlushDiagnostics::PARTICLES).unwrap().value(), Some(216.0));
    assert_eq!(store.get(&SlushDiagnostics::CLOCK_RATE).unwrap().value(), Some(100.0));
    let positive =
        store.iter().filter(|figure| figure.path().as_str().starts_with("slush/") && figure.value().unwrap() > 0.0);
    // Nine stage times and nine figures, of which only the counts of solid and sleeping particles are zero.
    assert_eq!(positive.count(), 16);
}

#[test]
fn minimal_plugins_are_all_that_it_needs() {
    let mut app = App::new();
    app.add_plugins((MinimalPlugins, SlushPlugins::default())).insert_resource(TimeUpdateStrategy::FixedTimesteps(1));
    let water = app.world_mut().resource_mut::<Assets<Substance>>().add(Substance::water());
    app.world_mut().spawn((ParticleBody::new(Cuboid::from_length(0.1)), MadeOf(water)));
    (0..2).for_each(|_| app.update());
    assert_eq!(app.world().resource::<SlushStats>().particles, 8);
}

#[test]
fn a_games_force_can_query_and_read_the_clock_while_it_steers() {
    let mut game = Game::new(0.05).weightless();
    let wind = |mut particles: SubstepParticles, _: ParticleQuery, clock: Res<SubstepClock>| {
        particles.steer(|_, _, velocity| velocity + Vec3::X * clock.delta_secs());
    };
    // The second is taken up by the next substep, or by the end of the tick.
    game.add_systems(SlushSubstep, (wind.in_set(SubstepSystems::Forces), wind.after(SubstepSystems::Contacts)));
    game.block(Vec3::splat(0.1), Substance::water());
    game.run(1.0);
    assert_near("speed", game.top_speed(), 2.0, 1e-3);
}

#[test]
fn heat_that_a_game_adds_between_substeps_is_kept() {
    let mut game = Game::new(0.05).weightless();
    game.settings().ambient_temperature = Some(300.0);
    let heater = |mut temperatures: Query<&mut ParticleTemperature>, clock: Res<SubstepClock>| {
        temperatures.iter_mut().for_each(|mut kelvin| kelvin.0 += 20.0 * clock.delta_secs());
    };
    game.add_systems(SlushSubstep, heater.in_set(SubstepSystems::Pressure));
    game.settings().sleep = false;
    game.block(Vec3::splat(0.1), Substance::water().with_temperature(290.0));
    game.run(1.0);
    // In a second the air moves these litres by less than a hundredth of a kelvin.
    let kelvins = game.points().into_iter().map(|point| game.edit::<ParticleTemperature>(point.entity).0);
    assert_near("warming", mean(kelvins) - 290.0, 20.0, 0.01);
}
