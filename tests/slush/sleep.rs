//! What sleeps, what wakes it, and what it goes on doing meanwhile.

use bevy::prelude::*;
use bevy_slush::prelude::*;
use bevy_slush::{CoupledBody, SubstepClock};

use crate::coupled::{free_cube, with_tiny_engine};
use crate::harness::*;
use crate::snapshots::state;

const TANK: Vec3 = Vec3::new(0.4, 1.0, 0.4);
const MIDDLE: Vec3 = Vec3::new(0.2, 0.15, 0.2);

/// Gives the tank and its contents.
fn pool(game: &mut Game, substance: Substance) -> [Entity; 2] {
    [game.tank(TANK), game.block(TANK.with_y(0.3), substance)]
}

#[track_caller]
fn doze(game: &mut Game) {
    let is_asleep = |game: &mut Game| {
        game.update();
        game.stats().sleeping_particles == game.stats().particles
    };
    assert!((0..30 * 60).any(|_| is_asleep(game)), "still awake, at {} m/s", game.top_speed());
}

#[test]
fn each_kind_of_matter_sleeps_takes_no_substep_and_wakes_with_no_jump() {
    for substance in [Substance::water, Substance::honey, Substance::jelly, Substance::clay, Substance::ice] {
        let mut game = Game::new(0.05);
        pool(&mut game, substance());
        doze(&mut game);
        let (asleep, clock) = (game.points(), game.world().resource::<SubstepClock>().elapsed_secs_f64());
        game.watch(1.0, |game, _| assert_eq!(game.stats().substeps, 0));
        assert!(game.points() == asleep && game.top_speed() == 0.0);
        assert_near("time", (game.world().resource::<SubstepClock>().elapsed_secs_f64() - clock) as f32, 1.0, 1e-3);

        game.settings().sleep = false;
        game.watch(0.25, |game, _| assert!(game.stats().substeps > 0 && game.top_speed() < 0.05 * (G * 0.05).sqrt()));
        let ways = game.points().into_iter().zip(asleep).map(|(now, then)| now.at.distance(then.at));
        assert_below("longest way in spacings", highest(ways) / 0.05, 0.1);
    }
}

#[test]
fn any_touch_force_heat_edit_or_loss_of_support_wakes_a_pool() {
    let causes: [(&str, fn(&mut Game, [Entity; 2])); 16] = [
        ("a drop", |game, _| _ = game.body(Sphere::new(0.05), Substance::oil(), MIDDLE.with_y(0.5))),
        ("a new collider", |game, _| _ = game.spawn((ParticleCollider::new(Sphere::new(0.05)), at(0.2, 0.3, 0.2)))),
        ("a moving collider", |game, _| {
            let fall = SteadyMotion::new(Vec3::NEG_Y * 2.0, Vec3::ZERO);
            game.spawn((ParticleCollider::new(Sphere::new(0.05)), fall, at(0.2, 0.8, 0.2)));
        }),
        ("a slow tank", |game, [tank, _]| game.insert(tank, SteadyMotion::new(Vec3::X * 0.02, Vec3::ZERO))),
        ("no tank", |game, [tank, _]| _ = game.world_mut().despawn(tank)),
        ("a hot tank", |game, [tank, _]| game.edit::<ParticleCollider>(tank).temperature = Some(400.0)),
        ("a heat zone", |game, _| _ = game.spawn(HeatZone::new(Sphere::new(0.2), 400.0))),
        ("a field", |game, _| _ = game.spawn(ParticleField::new(FieldForce::Vortex(1.0)))),
        ("an explosion", |game, _| _ = game.spawn(ParticleExplosion::new(0.3, 1.0).with_delay(0.1))),
        ("a grab", |game, _| _ = game.spawn((ParticleGrab::new(0.1), Transform::from_translation(MIDDLE)))),
        ("a drain", |game, _| _ = game.spawn(ParticleDrain::new(Sphere::new(0.1)))),
        ("gravity", |game, _| game.settings().gravity.x = 1.0),
        ("its own gravity", |game, [_, water]| game.insert(water, ParticleGravity(Vec3::Y))),
        ("its substance", |game, [_, water]| game.edit_substance(water, |it| it.viscosity = 5.0)),
        ("a velocity", |game, _| {
            let particle = game.points()[7].entity;
            game.edit::<ParticleVelocity>(particle).y = 1.0;
        }),
        ("a lost particle", |game, _| {
            let particle = game.points()[7].entity;
            game.world_mut().despawn(particle);
        }),
    ];
    for (name, cause) in causes {
        let mut game = Game::new(0.05);
        let entities = pool(&mut game, Substance::water());
        doze(&mut game);
        cause(&mut game, entities);
        game.run(0.3);
        assert!(game.stats().sleeping_particles == 0 && game.top_speed() > 0.0, "{name}");
        assert_eq!(game.points().len(), game.stats().particles, "{name}");
    }
}

#[test]
fn a_fast_drop_does_not_pass_into_a_sleeper() {
    let depths = [true, false].map(|sleep| {
        let mut game = Game::new(0.05);
        game.settings().sleep = sleep;
        pool(&mut game, Substance::rubber());
        game.run(4.0);
        assert_eq!(game.stats().sleeping_particles > 0, sleep);
        let bullet = ParticleBody::new(Cuboid::from_length(0.1)).with_velocity(Vec3::NEG_Y * 15.0);
        let bullet = game.source(bullet, Substance::rubber(), MIDDLE.with_y(0.8));
        let mut heights = Vec::new();
        game.watch(0.1, |game, _| heights.push(centre(&game.points_of(bullet)).y));
        lowest(heights)
    });
    assert_near("lowest height", depths[0], depths[1], 0.02);
}

#[test]
fn one_pool_sleeps_while_another_splashes() {
    let mut game = Game::new(0.05);
    let [_, calm] = pool(&mut game, Substance::water());
    let drum = (ParticleCollider::container(Cuboid::from_length(0.5)), SteadyMotion::new(Vec3::ZERO, Vec3::Z * 2.0));
    game.spawn((drum, at(1.2, 0.0, 0.0)));
    game.body(Cuboid::from_length(0.25), Substance::water(), Vec3::X * 1.2);
    game.run(8.0);
    assert_eq!(game.points_of(calm).len(), game.stats().sleeping_particles);
    assert!(game.top_speed() > 0.2);
}

#[test]
fn nothing_sleeps_that_coasts_creeps_or_melts() {
    let mut coasting = Game::new(0.05).weightless();
    coasting.source(ParticleBody::new(Sphere::new(0.1)).with_velocity(Vec3::X * 1e-3), Substance::jelly(), Vec3::ZERO);
    let mut creeping = Game::new(0.05);
    creeping.spawn(ParticleCollider::floor());
    creeping.block(Vec3::splat(0.3), Substance::honey().with_viscosity(3e4));
    let mut melting = Game::new(0.05);
    melting.spawn(ParticleCollider::floor().with_temperature(400.0));
    melting.block(Vec3::splat(0.2), Substance::ice());
    for mut game in [coasting, creeping, melting] {
        game.watch(4.0, |game, _| assert_eq!(game.stats().sleeping_particles, 0));
    }
}

#[test]
fn a_sleeper_still_weighs_touches_and_is_found() {
    let mut game = Game::new(0.05);
    game.record::<ParticleContactEnded>();
    let [tank, _] = pool(&mut game, Substance::water());
    game.insert(tank, (ParticleLoad::default(), ParticleContacts::default()));
    let sensor = game.spawn(ParticleSensor::new(Sphere::new(2.0)));
    doze(&mut game);
    game.run(1.0);
    let weight = 1000.0 * TANK.x * 0.3 * TANK.z * G;
    assert_near("load", -game.edit::<ParticleLoad>(tank).force.y, weight, 0.01);
    assert_near("impulse", game.edit::<ParticleContacts>(tank).pairs()[0].impulse.length(), weight / 60.0, 0.01);
    assert_near("sensed", game.edit::<SensorContents>(sensor).substances()[0].mass * G, weight, 1e-4);
    assert_near("level", game.ask(|particles| particles.surface_height(MIDDLE.with_y(0.9))).unwrap(), 0.3, 0.05);
    assert!(game.log::<ParticleContactEnded>().is_empty() && game.stats().substeps == 0);
}

#[test]
fn a_sleeping_pool_bears_a_raft_until_that_is_pushed() {
    let mut game = with_tiny_engine(Game::new(0.05));
    pool(&mut game, Substance::water().with_viscosity(5.0));
    let raft = free_cube(&mut game, 0.2, 200.0, at(0.2, 0.41, 0.2));
    doze(&mut game);
    let place = game.place(raft).translation;
    game.watch(5.0, |game, _| assert_eq!(game.stats().substeps, 0));
    assert_below("drift", game.place(raft).translation.distance(place), 0.002);
    game.edit::<CoupledBody>(raft).velocity.y = -1.0;
    game.run(0.1);
    assert!(game.stats().sleeping_particles == 0 && game.top_speed() > 0.05);
}

#[test]
fn a_snapshot_keeps_sleep_and_the_way_to_it_on_any_number_of_threads() {
    let level = || {
        let mut game = Game::new(0.05);
        pool(&mut game, Substance::water());
        game.source(ParticleEmitter::new(0.03, Vec3::NEG_Y).between(7.0, 8.0), Substance::oil(), MIDDLE.with_y(0.6));
        game
    };
    // The stats leave out those that fell asleep at the very end of the tick.
    let sleepers = |game: &mut Game| game.world_mut().query::<&ParticleAsleep>().iter(game.world()).count();
    let (mut unbroken, mut snapshots) = (level(), Vec::new());
    for _ in 0..15 {
        unbroken.run(0.5);
        let asleep = sleepers(&mut unbroken);
        snapshots.push((SlushSnapshot::take(unbroken.world_mut()).to_bytes(), asleep));
    }
    let first = snapshots.iter().position(|(_, asleep)| *asleep > 0).unwrap();
    assert_eq!(unbroken.stats().sleeping_particles, 0);
    for (index, (bytes, asleep)) in snapshots.iter().enumerate().skip(first - 1).take(3) {
        let mut resumed = Game::new(0.05);
        resumed.settings().threads = 3;
        SlushSnapshot::from_bytes("", bytes).unwrap().restore(resumed.world_mut());
        assert_eq!(sleepers(&mut resumed), *asleep);
        resumed.run(0.5 * (14 - index) as f32);
        assert!(state(&mut resumed) == state(&mut unbroken), "saved at step {index}");
    }
}

#[test]
fn what_is_weightless_sleeps_at_rest_but_not_while_it_drifts_or_turns() {
    let mut game = Game::new(0.05).weightless();
    let cube = ParticleBody::new(Cuboid::from_length(0.2));
    for (substance, x) in [(Substance::water(), 0.0), (Substance::jelly(), 2.0), (Substance::ice(), 4.0)] {
        game.source(cube.clone(), substance, Vec3::X * x);
    }
    game.source(cube.clone().with_velocity(Vec3::Y * 1e-3), Substance::jelly(), Vec3::Y);
    game.source(cube.with_angular_velocity(Vec3::Y * 0.01), Substance::ice(), Vec3::Z);
    game.run(3.0);
    assert_eq!((game.stats().sleeping_particles, game.stats().particles), (3 * 64, 5 * 64));
}
