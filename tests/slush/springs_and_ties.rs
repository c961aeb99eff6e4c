//! Pins that are springy, that break, and that tie solids together.

use std::f32::consts::TAU;

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;
use crate::ropes::{pin, rope};

#[test]
fn a_block_on_a_springy_pin_bobs_as_a_mass_on_a_spring() {
    for substance in [Substance::ice(), Substance::rubber()] {
        let mut game = Game::new(0.05);
        game.body(Cuboid::from_length(0.2), substance, Vec3::ZERO);
        game.spawn(ParticlePin::new(Cuboid::from_length(0.3)).with_spring(400.0, 8.0));
        game.build();
        let mass: f32 = game.points().iter().map(|it| it.mass).sum();
        let (mut last, mut crossings) = (1.0, Vec::new());
        game.watch(4.0, |game, time| {
            let y = centre(&game.points()).y + mass * G / 400.0;
            crossings.extend((std::mem::replace(&mut last, y) * y < 0.0).then_some(time));
        });
        assert_near("period", (crossings[6] - crossings[0]) / 3.0, TAU * (mass / 400.0).sqrt(), 0.03);
        game.run(40.0);
        assert_near("sag", -centre(&game.points()).y, mass * G / 400.0, 0.03);
        assert_eq!(game.stats().sleeping_particles, 64);
    }
}

#[test]
fn a_pin_breaks_once_when_the_load_passes_its_strength() {
    let mut game = Game::new(0.05).weightless();
    game.record::<PinBroke>();
    let body = game.body(Cuboid::from_length(0.2), Substance::ice(), Vec3::ZERO);
    let pin = game.spawn(ParticlePin::new(Cuboid::from_length(0.3)).with_break_force(50.0));
    let mut broke_at = None;
    game.watch(2.0, |game, time| {
        broke_at = broke_at.or((!game.log::<PinBroke>().is_empty()).then_some(time));
        game.insert(body, ParticleGravity(Vec3::NEG_Y * 5.0 * time));
    });
    let mass: f32 = game.points().iter().map(|it| it.mass).sum();
    assert_near("time", broke_at.unwrap(), 50.0 / (5.0 * mass), 0.04);
    let log = game.log::<PinBroke>();
    assert!(log.len() == 1 && log[0].pin == pin && log[0].force.y < -50.0 && centre(&game.points()).y < -1.0);
}

#[test]
fn a_tie_hangs_a_solid_on_a_rope_and_bears_its_weight_until_it_breaks() {
    for substance in [Substance::jelly(), Substance::ice()] {
        let mut game = Game::new(0.05);
        game.record::<PinBroke>();
        rope(&mut game, Rope::between(Vec3::Y, Vec3::Y * 0.15));
        pin(&mut game, Vec3::Y);
        let block = game.body(Cuboid::from_length(0.25), substance, Vec3::ZERO);
        let tie = game.spawn((
            ParticlePin::tie(Sphere::new(0.09)).with_break_force(1000.0),
            ParticleLoad::default(),
            at(0.0, 0.1, 0.0),
        ));

        game.run(3.0);
        let points = game.points_of(block);
        let weight = G * points.iter().map(|it| it.mass).sum::<f32>();
        assert_below("sag", -centre(&points).y, 0.08);
        assert_near("load", game.world().get::<ParticleLoad>(tie).unwrap().force.length(), weight, 0.15);
        game.insert(block, ParticleGravity(Vec3::NEG_Y * 100.0));
        game.run(0.4);
        assert!(game.log::<PinBroke>().len() == 1 && centre(&game.points_of(block)).y < -1.0);
    }
}

#[test]
fn a_spring_that_cannot_work_is_reported() {
    let mut game = Game::new(0.05);
    game.source(ElementBody::new(Cuboid::from_length(0.2)), Substance::jelly(), Vec3::ZERO);
    game.spawn((Name::new("hook"), ParticlePin::new(Cuboid::from_length(0.3)).with_spring(400.0, 4.0)));
    game.run(0.2);
    assert_reported(&game, &["hook", "element body"]);
    let mut game = Game::new(0.05);
    game.spawn((Name::new("hook"), ParticlePin::new(Sphere::new(0.3)).with_spring(-1.0, 0.0)));
    game.run(0.2);
    assert_reported(&game, &["hook", "stiffness"]);
}

#[test]
fn damping_does_not_weaken_a_spring_that_holds_a_rope() {
    for damping in [20.0, 1000.0] {
        let mut game = Game::new(0.05);
        rope(&mut game, Rope::between(Vec3::ZERO, Vec3::NEG_Y * 2.0));
        game.spawn(ParticlePin::new(Sphere::new(0.02)).with_spring(500.0, damping));
        game.run(12.0);
        let points = game.points();
        assert_near("sag", -points[0].at.y, G * points.iter().map(|it| it.mass).sum::<f32>() / 500.0, 0.03);
    }
}

#[test]
fn a_pin_that_just_misses_and_a_tie_across_domains_are_reported_but_a_pin_that_waits_is_not() {
    let mut game = Game::new(0.05);
    crate::cloth::cloth(&mut game, Vec3::X * 0.3, Vec3::Y * 0.3, Vec3::ZERO);
    game.spawn((Name::new("hook"), ParticlePin::new(Cuboid::new(0.3, 0.3, 0.02)), at(0.0, 0.0, 0.03)));
    game.spawn((Name::new("trap"), ParticlePin::new(Sphere::new(0.1)), at(0.0, -1.5, 0.0)));
    game.run(1.0);
    assert_reported(&game, &["hook", "holds nothing"]);

    let mut game = Game::new(0.05);
    let fine = game.spawn(SlushDomain::new(0.025));
    game.body(Cuboid::from_length(0.2), Substance::jelly(), Vec3::Y * -0.1);
    let line = rope(&mut game, Rope::between(Vec3::ZERO, Vec3::Y));
    game.insert(line, InDomain(fine));
    game.spawn((Name::new("knot"), ParticlePin::tie(Sphere::new(0.1))));
    game.run(0.1);
    assert_reported(&game, &["knot", "different domains"]);
}
