//! Emitters against a head of liquid, in sealed vessels, and thinner than a particle.

use std::f32::consts::PI;

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

/// Opens a tap for some `seconds`, and gives the volume that it has poured over π·radius²·speed·time.
fn share_poured(game: &mut Game, tap: ParticleEmitter, substance: Substance, at: Vec3, seconds: f32) -> f32 {
    let rate = PI * tap.radius.powi(2) * tap.velocity.length();
    let tap = game.source(tap.between(0.0, seconds), substance, at);
    game.watch(seconds + 0.05, |game, _| {
        // It must take up its room too, and not merely be counted.
        let surplus = game.stats().worst_compression * game.stats().particles as f32 * game.spacing.powi(3);
        assert!(surplus < 0.1 * rate + 0.01 * game.stats().particles as f32 * game.spacing.powi(3), "{surplus} m³");
    });
    game.points_of(tap).len() as f32 * game.spacing.powi(3) / (rate * seconds)
}

#[test]
fn an_emitter_under_water_pours_its_rate_and_the_level_rises_to_match() {
    // Upwards, from right on the floor, into the floor, and fast against a near wall.
    let taps = [
        (0.08, Vec3::Y * 2.0, 0.1, 1.0),
        (0.1, Vec3::Y, 0.0, 1.0),
        (0.08, Vec3::NEG_Y, 0.1, 1.0),
        (0.05, Vec3::X * 8.0, 0.15, 0.5),
    ];
    for (radius, velocity, height, seconds) in taps {
        let mut game = Game::new(0.05);
        game.tank(Vec3::new(0.4, 3.0, 0.4));
        game.block(Vec3::new(0.4, 0.5, 0.4), Substance::water());
        let (tap, at) = (ParticleEmitter::new(radius, velocity), Vec3::new(0.2, height, 0.2));
        assert_near("poured", share_poured(&mut game, tap, Substance::water(), at, seconds), 1.0, 0.02);
        game.run(1.5);
        let rise = PI * radius * radius * velocity.length() * seconds / 0.16;
        assert_near("level", 2.0 * centre(&game.points()).y, 0.5 + rise, 0.04);
    }
}

#[test]
fn an_emitter_lifts_a_tall_column_of_any_liquid() {
    for substance in [Substance::water(), Substance::honey()] {
        let mut game = Game::new(0.05);
        game.tank(Vec3::new(0.25, 4.0, 0.25));
        game.block(Vec3::new(0.25, 2.0, 0.25), substance.clone());
        let (tap, at) = (ParticleEmitter::new(0.1, Vec3::Y), Vec3::new(0.125, 0.05, 0.125));
        assert_near("poured", share_poured(&mut game, tap, substance, at, 1.0), 1.0, 0.03);
    }
}

#[test]
fn a_thin_tap_pours_its_rate_though_its_stream_backs_up() {
    let mut game = Game::new(0.025);
    game.spawn(ParticleCollider::floor());
    let tap = ParticleEmitter::new(0.012, Vec3::NEG_Y * 0.5);
    assert_near("poured", share_poured(&mut game, tap, Substance::honey(), Vec3::Y * 0.05, 3.0), 1.0, 0.03);
    assert!(game.problems().is_empty());
}

#[test]
fn a_tap_far_thinner_than_the_spacing_drips_at_its_rate_and_says_so() {
    let mut game = Game::new(0.05).weightless();
    let tap = game.source(ParticleEmitter::new(0.004, Vec3::X), Substance::water(), Vec3::ZERO);
    game.insert(tap, Name::new("dropper"));
    game.run(10.5);
    assert_eq!(game.points().len(), (PI * 0.004f32.powi(2) * 10.5 / 0.05f32.powi(3)) as usize);
    assert_reported(&game, &["dropper", "radius", "2.5 s"]);
}

#[test]
fn an_emitter_fills_a_sealed_vessel_and_stops_until_there_is_room_again() {
    for (substance, depth) in [(Substance::water(), 0.3), (Substance::water(), 0.4), (Substance::air(), 0.3)] {
        let mut game = Game::new(0.05);
        let tank = game.tank(Vec3::splat(0.4));
        let water = game.block(Vec3::new(0.4, depth, 0.4), Substance::water());
        game.source(ParticleEmitter::new(0.07, Vec3::Y), substance, Vec3::new(0.2, 0.1, 0.2));
        game.run(4.0);
        assert_near("particles", game.points().len() as f32, 8.0f32.powi(3), 0.05);
        assert_below("top speed", game.top_speed(), 1.0);
        let water = game.points_of(water);
        assert_eq!(water.len(), (0.4 * depth * 0.4 / 0.05f32.powi(3)).round() as usize);
        let full = Vec::from_iter(game.points().iter().map(|point| point.entity));
        game.insert(tank, (ParticleCollider::container(Cuboid::new(0.4, 3.0, 0.4)), at(0.2, 0.2, 0.2)));
        game.run(0.25);
        assert!(water.iter().all(|point| game.world().get::<Particle>(point.entity).is_some()));
        assert!(game.points().iter().filter(|point| !full.contains(&point.entity)).count() > 15);
    }
}

#[test]
fn an_emitter_that_a_wall_or_a_solid_plugs_pours_nothing() {
    let mut game = Game::new(0.05).weightless();
    game.spawn(ParticleCollider::new(Sphere::new(0.3)));
    game.body(Cuboid::from_length(0.4), Substance::ice(), Vec3::X * 2.0);
    let taps = [0.0, 2.0].map(|x| game.source(ParticleEmitter::new(0.07, Vec3::Y), Substance::water(), Vec3::X * x));
    game.run(0.3);
    assert!(taps.iter().all(|&tap| game.points_of(tap).is_empty()));
}

#[test]
fn a_drain_that_is_flat_on_a_floor_takes_the_liquid_and_one_under_the_floor_does_not() {
    for (height, left) in [(0.0, 0), (-0.005, 64)] {
        let mut game = Game::new(0.05);
        game.tank(Vec3::new(0.2, 1.0, 0.2));
        game.block(Vec3::splat(0.2), Substance::water());
        game.spawn((ParticleDrain::new(Cuboid::new(0.2, 0.01, 0.2)), at(0.1, height, 0.1)));
        game.run(1.0);
        assert_eq!(game.points().len(), left);
    }
}
