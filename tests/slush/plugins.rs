//! How a game sets the plugins up: their schedule, the subjects that it leaves out, the settings and the problems.

use std::time::Duration;

use bevy::app::Plugins;
use bevy::ecs::schedule::ScheduleLabel;
use bevy::prelude::*;
use bevy::time::TimeUpdateStrategy;
use bevy_slush::plugins::*;
use bevy_slush::prelude::*;
use bevy_slush::{ProblemKind, SimulationPlugin, SlushSubstep, SubstepParticles, SubstepSystems};

use crate::harness::*;

fn game_with<M>(plugins: impl Plugins<M>) -> Game {
    let mut app = App::new();
    app.add_plugins(MinimalPlugins).add_plugins(plugins);
    Game::with_simulation(app, 0.05, 60.0)
}

/// The speed of a drop after half a second in a wind of 4 m/s² and no gravity.
fn speed_in_wind(game: Game) -> f32 {
    let mut game = game.weightless();
    game.block(Vec3::splat(0.1), Substance::water());
    game.spawn(ParticleField::new(FieldForce::Directional(Vec3::X * 4.0)));
    game.run(0.5);
    game.top_speed()
}

#[test]
fn ticks_run_in_the_schedule_that_the_game_chooses() {
    #[derive(ScheduleLabel, Debug, Clone, PartialEq, Eq, Hash)]
    struct Own;
    assert_near("in `FixedUpdate`", speed_in_wind(game_with(SlushPlugins::new(FixedUpdate))), 2.0, 1e-3);
    let mut twice = game_with(SimulationPlugin::new(Own));
    twice.add_systems(FixedUpdate, |world: &mut World| (0..2).for_each(|_| world.run_schedule(Own)));
    assert_near("twice a tick", speed_in_wind(twice), 4.0, 1e-3);
    // The frames are shorter than the fixed clock's ticks, which must not matter.
    let mut per_frame = game_with(SlushPlugins::new(Update));
    per_frame.insert_resource(TimeUpdateStrategy::ManualDuration(Duration::from_millis(5)));
    assert_near("in 30 frames of 5 ms", speed_in_wind(per_frame), 0.6, 1e-3);
}

#[test]
fn a_vessel_carries_its_water_when_ticks_run_in_the_frame() {
    let mut game = game_with(SlushPlugins::new(PostUpdate));
    let tank = game.tank(Vec3::splat(0.3));
    game.block(Vec3::new(0.3, 0.15, 0.3), Substance::water());
    game.watch(1.0, |game, time| {
        let wall = game.place(tank).translation.x - 0.15;
        assert!(game.points().iter().all(|point| (wall..wall + 0.3).contains(&point.at.x)));
        game.edit::<Transform>(tank).translation.x = 0.15 + time * time;
    });
}

#[test]
fn each_subject_is_added_once_however_the_plugins_are_put_together() {
    let group = || SlushPlugins::default().build();
    for game in [
        game_with(SimulationPlugin::default()),
        game_with(group().set(SimulationPlugin::default())),
        game_with((group().disable::<SimulationPlugin>(), SimulationPlugin::default())),
        game_with((SimulationPlugin::default(), group().disable::<SimulationPlugin>())),
    ] {
        let mut game = game.weightless();
        game.block(Vec3::splat(0.05), Substance::water());
        game.run(0.1);
        // Two copies of the system would count the delay down twice as fast.
        game.spawn((ParticleExplosion::new(1e4, 3.0).with_delay(0.2), at(-1.0, 0.0, 0.0)));
        game.run(0.15);
        assert_eq!(game.top_speed(), 0.0);
        game.run(0.1);
        assert_near("speed", game.top_speed(), 3.0, 1e-3);
    }
}

#[test]
fn a_subject_that_is_left_out_does_nothing_and_the_rest_goes_on() {
    let group = || SlushPlugins::default().build();
    let groups = [
        group().disable::<AttachmentPlugin>(),
        group().disable::<CuttingPlugin>(),
        group().disable::<ForcePlugin>(),
        group().disable::<LintPlugin>(),
        group().disable::<QueryPlugin>(),
        group().disable::<SleepPlugin>(),
        group().disable::<SoftBodyPlugin>(),
        group().disable::<BrittlePlugin>(),
        group().disable::<LiquidMeshPlugin>(),
    ];
    for (left_out, group) in groups.into_iter().enumerate() {
        let mut game = game_with(group).weightless();
        let cube = Cuboid::from_length(0.2);
        let pinned = game.source(ParticleBody::new(cube).with_velocity(Vec3::Y), Substance::jelly(), Vec3::ZERO);
        game.spawn(ParticlePin::new(Sphere::new(0.5)));
        let sliced = game.body(cube, Substance::jelly(), Vec3::X * 2.0);
        let blade = game.spawn((Blade::plane(0.5), at(2.0, 0.0, 0.0).with_rotation(Quat::from_rotation_z(1.5))));
        let blasted = game.body(cube, Substance::water(), Vec3::X * 4.0);
        let explosion = game.spawn((ParticleExplosion::new(0.5, 0.1), at(4.0, 0.0, 0.0)));
        game.insert(blasted, LiquidMesh::default());
        let still = game.body(cube, Substance::water(), Vec3::X * 6.0);
        game.insert(still, ParticleVelocity(Vec3::ZERO));
        let sensor = game.spawn((ParticleSensor::new(Sphere::new(0.5)), at(6.0, 0.0, 0.0)));
        let soft = game.source(ElementBody::new(cube).with_elements(50), Substance::jelly(), Vec3::X * 8.0);
        game.spawn((ParticleCollider::new(cube), Brittle::default(), at(10.0, 0.0, 0.0)));
        game.run(0.1);
        game.world_mut().despawn(blade);
        game.run(2.0);
        let pieces_of = |game: &mut Game, body| game.pieces().iter().filter(|(_, piece)| piece.body == body).count();
        let has_problem = |game: &Game, word| game.problems().iter().any(|problem| problem.contains(word));
        let acts = [
            centre(&game.points_of(pinned)).y < 0.1,
            pieces_of(&mut game, sliced) == 2,
            game.world().get_entity(explosion).is_err(),
            has_problem(&game, "`ParticleVelocity`"),
            game.world().get::<SensorContents>(sensor).unwrap().volume() > 0.0,
            game.stats().sleeping_particles > 0,
            pieces_of(&mut game, soft) == 1,
            has_problem(&game, "cannot shatter"),
            game.world()
                .get::<Mesh3d>(blasted)
                .is_some_and(|mesh| game.world().resource::<Assets<Mesh>>().contains(mesh)),
        ];
        assert_eq!(acts, std::array::from_fn(|subject| subject != left_out));
        SlushSnapshot::take(game.world_mut());
    }
}

#[test]
fn a_games_own_force_prevents_sleep_unless_it_is_allowed() {
    let mut game = Game::new(0.05).weightless();
    let idle = |mut particles: SubstepParticles| particles.steer(|_, _, velocity| velocity);
    game.add_systems(SlushSubstep, idle.in_set(SubstepSystems::Forces));
    game.block(Vec3::splat(0.1), Substance::water());
    for (is_allowed, asleep) in [(false, 0), (true, 8), (false, 0)] {
        game.settings().sleep_under_own_forces = is_allowed;
        game.run(2.0);
        assert_eq!(game.stats().sleeping_particles, asleep);
    }
}

#[test]
fn every_setting_has_a_builder() {
    let built = SlushSettings::default()
        .with_spacing(0.1)
        .with_gravity(Vec3::X)
        .with_time_scale(2.0)
        .with_paused(true)
        .with_pending_steps(3)
        .with_heat_scale(4.0)
        .with_ambient_temperature(300.0)
        .with_swirl(0.5)
        .with_multiresolution(true)
        .with_pressure_solver(PressureSolver::Wcsph)
        .with_compression(0.01)
        .with_world_radius(5.0)
        .with_max_substeps(6)
        .with_max_iterations(7)
        .with_sleep(false)
        .with_sleep_under_own_forces(true)
        .with_budget_ms(8.0)
        .with_threads(9)
        .with_drop_late_ticks(false)
        .with_background(true)
        .with_bare_particles(true);
    let [built, usual] = [built, default()].map(|it| it.reflect_ref().as_struct().unwrap().to_dynamic_struct());
    for index in 0..usual.field_len() {
        let is_same = built.field_at(index).unwrap().reflect_partial_eq(usual.field_at(index).unwrap());
        assert_eq!(is_same, Some(false), "{:?} has no builder", usual.name_at(index));
    }
}

#[test]
fn a_problem_says_what_kind_it_is() {
    let kind_of = |set_up: fn(&mut Game, Entity)| {
        let mut game = Game::new(0.05);
        game.record::<SlushProblem>();
        let body = game.block(Vec3::splat(0.2), Substance::water());
        set_up(&mut game, body);
        game.run(0.2);
        game.log::<SlushProblem>().iter().map(|problem| problem.kind).collect::<Vec<_>>()
    };
    assert_eq!(kind_of(|game, _| game.settings().swirl = 7.0), [ProblemKind::InvalidInput]);
    assert_eq!(kind_of(|game, body| game.insert(body, ParticleVelocity(Vec3::X))), [ProblemKind::NoEffect]);
    assert_eq!(kind_of(|game, _| game.settings().world_radius = 0.1), [ProblemKind::Limit]);
    let rush = |game: &mut Game, _| (game.settings().max_substeps, game.settings().time_scale) = (1, 50.0);
    assert_eq!(kind_of(rush), [ProblemKind::Slowed]);
}
