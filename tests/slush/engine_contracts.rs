//! What a game may do with its physics engine, and expect the coupling to follow.

use std::time::Duration;

use avian3d::physics_transform::PhysicsTransformConfig;
use avian3d::prelude::{self as avian, PhysicsSystems, PhysicsTime};
use bevy::prelude::*;
use bevy_rapier3d::prelude::{self as rapier, PhysicsSet};
use bevy_slush::prelude::*;

use crate::engines::{Engine, Shape};
use crate::harness::*;

const ENGINES: [Engine; 2] = [Engine::Avian, Engine::Rapier];
const TICK: f32 = 1.0 / 60.0;

/// Run conditions, as a game's states would be.
#[derive(Resource, Clone, Copy)]
struct Running {
    engine: bool,
    particles: bool,
}

const BOTH: Running = Running { engine: true, particles: true };

fn gated(engine: Engine, running: Running) -> Game {
    let mut game = engine.game(0.05, 60.0);
    let stages = (SlushSystems::Prepare, SlushSystems::Substeps, SlushSystems::Publish);
    game.insert_resource(running).configure_sets(FixedPostUpdate, stages.run_if(|it: Res<Running>| it.particles));
    let steps = |it: Res<Running>| it.engine;
    match engine {
        Engine::Avian => game.configure_sets(FixedPostUpdate, PhysicsSystems::StepSimulation.run_if(steps)),
        Engine::Rapier => game.configure_sets(FixedUpdate, PhysicsSet::StepSimulation.run_if(steps)),
    };
    game
}

/// A raft that has had time to settle, half under water.
fn float_a_raft(engine: Engine, game: &mut Game) -> Entity {
    game.settings().sleep = false;
    engine.fixed(game, Shape::tub(Vec3::new(0.5, 1.0, 0.5)), default());
    let raft = engine.free(game, Shape::Box(Vec3::new(0.3, 0.2, 0.3)), 500.0, at(0.25, 0.25, 0.25));
    game.block(Vec3::new(0.5, 0.25, 0.5), Substance::water());
    game.run(1.5);
    raft
}

fn rapier_plugin() -> rapier::RapierPhysicsPlugin<rapier::NoUserData> {
    rapier::RapierPhysicsPlugin::default()
}

#[test]
fn a_raft_stays_at_rest_through_a_pause_by_run_conditions() {
    for (engine, particles) in ENGINES.into_iter().flat_map(|engine| [(engine, true), (engine, false)]) {
        let mut game = gated(engine, BOTH);
        let raft = float_a_raft(engine, &mut game);
        game.insert_resource(Running { engine: false, particles });
        game.run(0.5);
        game.insert_resource(BOTH);
        let mut speeds = Vec::new();
        game.watch(0.2, |game, _| speeds.push(engine.velocity(game, raft).0.y.abs()));
        // One tick of buoyancy too many or too few would give it g times a tick.
        assert_below(&format!("speed, {engine:?}, {particles}"), highest(speeds), 0.6 * G * TICK);
    }
}

#[test]
fn a_body_whose_engine_does_not_step_is_a_still_wall() {
    for engine in ENGINES {
        let mut game = gated(engine, BOTH).weightless();
        let ram = engine.part(&mut game, Shape::Box(Vec3::new(0.1, 0.6, 0.6)), default());
        engine.drive(&mut game, ram, Vec3::X * 3.0);
        game.run(0.1);
        game.insert_resource(Running { engine: false, particles: true });
        game.run(0.1);
        let ahead = game.place(ram).translation + Vec3::X * 0.15;
        game.body(Cuboid::from_length(0.1), Substance::clay(), ahead);
        game.run(0.3);
        assert_below("speed of the clay", game.top_speed(), 0.01);
    }
}

#[test]
fn the_engine_goes_on_alone_while_the_particles_take_no_ticks() {
    for engine in ENGINES {
        let mut game = gated(engine, Running { engine: true, particles: false });
        let stone = engine.free(&mut game, Shape::Ball(0.1), 1000.0, default());
        game.run(1.0);
        assert_near("speed of a stone in a menu", -engine.velocity(&game, stone).0.y, G, 1.1 * TICK);

        let mut game = gated(engine, BOTH);
        let raft = float_a_raft(engine, &mut game);
        game.insert_resource(Running { engine: true, particles: false });
        game.run(2.0 * TICK);
        let before = engine.velocity(&game, raft).0.y;
        game.run(5.0 * TICK);
        assert_near("acceleration of a raft", (before - engine.velocity(&game, raft).0.y) / (5.0 * TICK), G, 0.01);
    }
}

#[test]
fn ordering_a_system_by_the_engines_step_in_another_schedule_misleads_no_adapter() {
    fn slips(step: impl SystemSet + Clone) -> impl Fn(&mut App) + Send + Sync + 'static {
        move |app: &mut App| {
            app.add_systems(First, (|| {}).after(step.clone()))
                .add_systems(PreUpdate, (|| {}).after(step.clone()))
                .add_systems(Update, (|| {}).in_set(step.clone()))
                .add_systems(Last, (|| {}).before(step.clone()))
                .add_systems(Startup, (|| {}).before(step.clone()))
                .add_systems(PostStartup, (|| {}).before(step.clone()))
                .add_systems(FixedFirst, (|| {}).before(step.clone()));
        }
    }
    let avians = (avian::PhysicsPlugins::default(), slips(PhysicsSystems::StepSimulation), SlushAvianPlugin::default());
    let rapiers = (rapier_plugin(), slips(PhysicsSet::StepSimulation), SlushRapierPlugin::default());
    let games = [
        Game::with_plugins(0.05, 60.0, (TransformPlugin, avians)),
        Game::with_plugins(0.05, 60.0, (TransformPlugin, rapiers)),
    ];
    for (engine, mut game) in ENGINES.into_iter().zip(games) {
        let raft = float_a_raft(engine, &mut game);
        assert_near("height of the raft", game.place(raft).translation.y, 0.25, 0.2);
        game.settings().is_paused = true;
        let stone = engine.free(&mut game, Shape::Ball(0.1), 1000.0, at(5.0, 0.0, 0.0));
        game.run(0.2);
        assert_below("fall in a pause", -game.place(stone).translation.y, G * TICK * TICK);
    }
}

#[test]
fn particles_meet_avians_character_controller_where_it_is() {
    let mut game = Engine::Avian.game(0.05, 60.0).weightless();
    let character = Engine::Avian.part(&mut game, Shape::Box(Vec3::new(0.2, 1.0, 1.0)), default());
    Engine::Avian.drive(&mut game, character, Vec3::X * 5.0);
    game.insert(character, avian::CustomPositionIntegration);
    game.add_systems(FixedUpdate, |mut all: Query<(&mut Transform, &avian::LinearVelocity)>, time: Res<Time>| {
        all.iter_mut().for_each(|(mut place, velocity)| place.translation += velocity.0 * time.delta_secs());
    });
    game.body(Cuboid::from_length(0.05), Substance::clay(), Vec3::X * 0.72);
    let mut first_gap = None;
    game.watch(0.3, |game, _| {
        let clay = game.points()[0];
        let gap = clay.at.x - (game.place(character).translation.x + 0.1);
        first_gap = first_gap.or((clay.velocity.x > 1.0).then_some(gap));
    });
    // A particle keeps half a spacing from a wall.
    assert_near("gap at the first touch", first_gap.unwrap(), 0.025, 0.5);
}

#[test]
fn avians_character_controller_still_shatters_what_it_runs_into() {
    let mut game = Engine::Avian.game(0.05, 60.0).weightless();
    let character = Engine::Avian.part(&mut game, Shape::Box(Vec3::ONE), default());
    Engine::Avian.drive(&mut game, character, Vec3::X * 15.0);
    game.insert(character, avian::CustomPositionIntegration);
    game.add_systems(FixedUpdate, move |mut places: Query<&mut Transform>| {
        places.get_mut(character).unwrap().translation.x += 15.0 * TICK;
    });
    let pane = Engine::Avian.free(&mut game, Shape::Box(Vec3::new(0.03, 0.3, 2.0)), 2000.0, at(1.6, 0.0, 0.8));
    game.insert(pane, Brittle::default());
    game.run(0.15);
    assert!(game.world().get::<Fragments>(pane).is_some());
}

/// Of a stone and of a drop, both in free fall from rest.
fn falling_speeds(engine: Engine, game: &mut Game, stone: Entity) -> [f32; 2] {
    [-engine.velocity(game, stone).0.y, -game.points()[0].velocity.y]
}

fn drop_a_stone_and_a_drop(engine: Engine, game: &mut Game) -> Entity {
    game.body(Cuboid::from_length(0.05), Substance::water(), Vec3::X);
    engine.free(game, Shape::Ball(0.1), 1000.0, default())
}

#[test]
fn avian_keeps_a_high_speed_and_the_particles_keep_up() {
    let mut game = Engine::Avian.game(0.05, 60.0);
    game.world_mut().resource_mut::<Time<avian::Physics>>().set_relative_speed(10.0);
    let stone = drop_a_stone_and_a_drop(Engine::Avian, &mut game);
    game.run(0.1);
    falling_speeds(Engine::Avian, &mut game, stone).into_iter().for_each(|it| assert_near("speed", it, G, 0.001));
}

#[test]
fn stepping_a_paused_avian_by_hand_steps_the_particles() {
    let mut game = Engine::Avian.game(0.05, 60.0);
    let stone = drop_a_stone_and_a_drop(Engine::Avian, &mut game);
    game.run(0.1);
    game.world_mut().resource_mut::<Time<avian::Physics>>().pause();
    game.run(0.1);
    let before = falling_speeds(Engine::Avian, &mut game, stone);
    assert_near("speed of the drop against the stone's", before[1], before[0], 0.001);
    for _ in 0..3 {
        game.world_mut().resource_mut::<Time<avian::Physics>>().advance_by(Duration::from_millis(10));
        game.run(0.05);
    }
    // Avian's own first step by hand is as long as its last ordinary one, so its stone is no measure.
    let [_, after] = falling_speeds(Engine::Avian, &mut game, stone);
    assert_near("the drop's gain of speed", after - before[1], G * 0.03, 0.001);
}

/// Throws clay at a free plate of the same mass, and holds that the two go on together.
fn assert_pushed_by_clay(game: &mut Game, plate: Entity) {
    let clay = ParticleBody::new(Cuboid::from_length(0.2)).with_velocity(Vec3::X * 2.0);
    game.source(clay, Substance::clay().with_density(1000.0), Vec3::NEG_X * 0.3);
    game.run(0.5);
    let (own, clays) = (Engine::Avian.velocity(game, plate).0.x, mean_velocity(&game.points()).x);
    assert!(own >= clays - 0.01, "the plate has {own} m/s and the clay {clays} m/s");
    assert_near("sum of the speeds", own + clays, 2.0, 0.01);
    // A wall that had stayed behind would stop this second lump, or the plate would not have been there for it.
    let place = game.world().get::<avian::Position>(plate).unwrap().0;
    let inside = game.body(Cuboid::from_length(0.05), Substance::water(), place);
    let left_behind = game.body(Cuboid::from_length(0.05), Substance::water(), Vec3::Y * 0.15);
    game.update();
    assert_eq!([inside, left_behind].map(|body| game.points_of(body).len()), [0, 1]);
}

const PLATE: Shape = Shape::Box(Vec3::new(0.1, 0.4, 0.4));

#[test]
fn a_collider_pushes_the_body_that_it_names_though_that_is_no_ancestor() {
    let mut game = Engine::Avian.game(0.05, 60.0).weightless();
    // Avian sums only the masses of a body's descendants.
    let mass = avian::MassPropertiesBundle::from_shape(&Cuboid::new(0.1, 0.4, 0.4), 500.0);
    let body = game.spawn((avian::RigidBody::Dynamic, mass, Transform::default()));
    let plate = Engine::Avian.part(&mut game, PLATE, default());
    game.insert(plate, avian::ColliderOf { body });
    assert_pushed_by_clay(&mut game, body);
}

#[test]
fn particles_meet_a_body_whose_transform_avian_does_not_write() {
    let mut game = Engine::Avian.game(0.05, 60.0).weightless();
    let body = game.spawn((avian::RigidBody::Dynamic, Transform::default()));
    let plate = Engine::Avian.part(&mut game, PLATE, default());
    game.insert(plate, (avian::ColliderDensity(500.0), ChildOf(body)));
    let config = PhysicsTransformConfig { position_to_transform: false, transform_to_position: false, ..default() };
    game.insert_resource(config);
    assert_pushed_by_clay(&mut game, body);
    assert_eq!(game.place(body), Transform::default());
}

#[test]
fn a_length_unit_other_than_the_metre_gets_one_warning() {
    let avians = (avian::PhysicsPlugins::default().with_length_unit(100.0), SlushAvianPlugin::default());
    let rapiers = (rapier_plugin().with_length_unit(100.0), SlushRapierPlugin::default());
    for mut game in [
        Game::with_plugins(0.05, 60.0, (TransformPlugin, avians)),
        Game::with_plugins(0.05, 60.0, (TransformPlugin, rapiers)),
    ] {
        game.run(0.1);
        assert_reported(&game, &["length unit", "100", "metre"]);
    }
}

#[test]
fn rapier_keeps_pace_in_contexts_that_are_not_the_default() {
    for has_default in [false, true] {
        let mut game = Engine::Rapier.game(0.05, 60.0);
        let world = game.world_mut();
        if !has_default {
            let own = world.query_filtered::<Entity, With<rapier::DefaultRapierContext>>().single(world).unwrap();
            world.despawn(own);
        }
        let context = game.spawn((rapier::RapierContextSimulation::default(), rapier::RapierConfiguration::new(1.0)));
        let stone = drop_a_stone_and_a_drop(Engine::Rapier, &mut game);
        game.insert(stone, rapier::RapierContextEntityLink(context));
        for (time_scale, is_paused) in [(1.0, false), (0.5, false), (1.0, true)] {
            (game.settings().time_scale, game.settings().is_paused) = (time_scale, is_paused);
            game.run(0.05);
            let before = falling_speeds(Engine::Rapier, &mut game, stone);
            game.run(0.1);
            let gain = if is_paused { 0.0 } else { 0.1 * G * time_scale };
            for (after, before) in falling_speeds(Engine::Rapier, &mut game, stone).into_iter().zip(before) {
                assert_below("error in the gain of speed", (after - before - gain).abs(), 0.001);
            }
        }
    }
}

#[test]
fn a_snapshot_that_is_restored_before_the_first_tick_places_the_engines_bodies() {
    for engine in ENGINES {
        let level = || {
            let mut game = engine.game(0.05, 60.0);
            engine.fixed(&mut game, Shape::Floor, default());
            game.body(Cuboid::from_length(0.1), Substance::honey(), Vec3::Y * 0.05);
            let stones = [2.0, 3.0, 4.0].map(|x| engine.free(&mut game, Shape::Ball(0.1), 1000.0, at(x, 3.0 * x, 0.0)));
            game.insert(stones[2], Name::new("named"));
            (game, stones)
        };
        let (mut unbroken, stones) = level();
        let at_start = SlushSnapshot::take(unbroken.world_mut());
        unbroken.run(0.5);
        let snapshot = SlushSnapshot::take(unbroken.world_mut());
        let (mut fresh, copies) = level();
        snapshot.restore(fresh.world_mut());
        [&mut unbroken, &mut fresh].into_iter().for_each(|game| game.run(0.2));
        for (stone, copy) in stones.into_iter().zip(copies) {
            let error = unbroken.place(stone).translation.distance(fresh.place(copy).translation);
            // Rapier steps before the particles, and waits for their first tick.
            assert_below("error of place", error, if engine == Engine::Avian { 1e-6 } else { 0.7 * G * TICK });
        }
        at_start.restore(unbroken.world_mut());
        assert_eq!(unbroken.place(stones[0]).translation.y, 6.0, "one that was taken before the first tick has them");
    }
}
