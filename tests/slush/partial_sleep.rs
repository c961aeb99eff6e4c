//! The far part of a pool sleeps while its near part is restless.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::domains::{bits, pool};
use crate::harness::*;

const POND: Vec3 = Vec3::new(3.0, 0.25, 0.4);
const FAR: Vec3 = Vec3::new(2.6, 0.15, 0.2);

/// A long pond with two drops a second into its near end, once most of it sleeps. Gives the water and the tap.
pub fn dripping(game: &mut Game) -> [Entity; 2] {
    let water = pool(game, Vec3::ZERO, POND);
    let tap = game.source(ParticleEmitter::new(0.02, Vec3::NEG_Y * 0.2), Substance::water(), Vec3::new(0.1, 0.42, 0.2));
    let sleeps = |game: &mut Game| {
        game.update();
        2 * game.stats().sleeping_particles > game.stats().particles
    };
    assert!((0..10 * 60).any(|_| sleeps(game)), "{} are asleep", game.stats().sleeping_particles);
    [water, tap]
}

/// Twice the mean height of the particles between two places along the pond.
fn level(game: &mut Game, from: f32, to: f32) -> f32 {
    2.0 * mean(game.points().iter().filter(|it| (from..to).contains(&it.at.x)).map(|it| it.at.y))
}

#[test]
fn a_drip_keeps_only_its_own_end_awake_and_the_pond_stays_level_as_it_fills() {
    let mut game = Game::new(0.05);
    dripping(&mut game);
    let (start, count, mut asleep) = (level(&mut game, 0.0, 3.0), game.stats().particles, Vec::new());
    for _ in 0..60 {
        game.watch(1.0, |game, _| asleep.push(game.stats().sleeping_particles as f32 / game.stats().particles as f32));
        assert_below("step in the level", (level(&mut game, 0.0, 0.8) - level(&mut game, 1.6, 3.0)).abs(), 0.5 * 0.05);
    }
    assert_below("share that is awake", 1.0 - mean(asleep), 0.6);
    let added = (game.stats().particles - count) as f32 * 0.05f32.powi(3);
    assert_near("level", level(&mut game, 0.0, 3.0), start + added / (POND.x * POND.z), 0.02);
}

#[test]
fn a_wave_crosses_into_the_sleeping_part_as_if_that_were_awake() {
    let [with_sleep, without] = [true, false].map(|sleep| {
        let mut game = Game::new(0.05);
        dripping(&mut game);
        game.settings().sleep = sleep;
        game.body(Cuboid::new(0.3, 0.15, 0.4), Substance::water(), Vec3::new(0.15, 0.35, 0.2));
        let mut crest = 0.0;
        game.watch(2.0, |game, _| crest = f32::max(crest, level(game, 1.9, 2.2) - POND.y));
        crest
    });
    assert!(without > 0.01, "{without}");
    assert_near("height of the wave", with_sleep, without, 0.15);
}

#[test]
fn the_tank_bears_the_whole_weight_and_all_sleeps_once_the_drip_stops() {
    let mut game = Game::new(0.05);
    let [_, tap] = dripping(&mut game);
    let tank = game.world_mut().query_filtered::<Entity, With<ParticleCollider>>().single(game.world()).unwrap();
    game.insert(tank, ParticleContacts::default());
    game.insert(tap, ParticleEmitter::new(0.02, Vec3::NEG_Y * 0.2).between(0.0, 0.0));
    let weight = G * game.points().iter().map(|it| it.mass).sum::<f32>();
    let mut loads = Vec::new();
    game.watch(0.5, |game, _| {
        let pairs = game.world().get::<ParticleContacts>(tank).unwrap().pairs();
        loads.push(game.rate * pairs.iter().map(|it| it.impulse.y.abs()).sum::<f32>());
    });
    assert_near("load", mean(loads), weight, 0.03);
    game.run(10.0);
    assert_eq!(game.stats().sleeping_particles, game.stats().particles);
    game.body(Sphere::new(0.05), Substance::water(), FAR.with_y(0.32));
    game.run(0.2);
    assert_eq!(game.stats().sleeping_particles, 0, "the parts did not become one island");
}

#[test]
fn what_disturbs_the_border_or_the_part_behind_it_wakes_that() {
    fn last_awake(game: &mut Game) -> Point {
        let points = game.points().into_iter().filter(|it| game.world().get::<ParticleAsleep>(it.entity).is_none());
        points.max_by(|a, b| a.at.x.total_cmp(&b.at.x)).unwrap()
    }
    let causes: [(&str, fn(&mut Game, Point)); 6] = [
        ("a far drop", |game, _| _ = game.body(Sphere::new(0.05), Substance::water(), FAR.with_y(0.32))),
        ("a despawn", |game, point| _ = game.world_mut().despawn(point.entity)),
        ("a push", |game, point| game.insert(point.entity, ParticleVelocity(Vec3::Y))),
        ("heat", |game, point| game.set_temperature(&[point], 350.0)),
        ("an explosion", |game, point| {
            game.spawn((ParticleExplosion::new(0.03, 1.0), Transform::from_translation(point.at)));
        }),
        ("a drain", |game, _| _ = game.spawn((ParticleDrain::new(Sphere::new(0.12)), at(0.1, 0.0, 0.2)))),
    ];
    let mut game = Game::new(0.05);
    dripping(&mut game);
    let snapshot = SlushSnapshot::take(game.world_mut());
    for (name, cause) in causes {
        let mut game = Game::new(0.05);
        snapshot.restore(game.world_mut());
        game.run(0.1);
        assert!(game.stats().sleeping_particles > 0);
        let (point, mut least) = (last_awake(&mut game), usize::MAX);
        cause(&mut game, point);
        game.watch(0.7, |game, _| least = least.min(game.stats().sleeping_particles));
        assert_eq!(least, 0, "{name}");
    }
}

#[test]
fn a_snapshot_of_a_pond_that_partly_sleeps_goes_on_with_the_same_bits() {
    let mut game = Game::new(0.05);
    dripping(&mut game);
    game.run(0.4);
    let bytes = SlushSnapshot::take(game.world_mut()).to_bytes();
    let mut resumed = Game::new(0.05);
    SlushSnapshot::from_bytes("pond", &bytes).unwrap().restore(resumed.world_mut());
    game.run(3.0);
    resumed.run(3.0);
    assert!(bits(&mut game) == bits(&mut resumed));
}
