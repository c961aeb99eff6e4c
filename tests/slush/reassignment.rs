//! Particles that a game gives to another body.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

const CELL: f32 = 0.05 * 0.05 * 0.05;

/// Gives those of a body's particles that `is_chosen` picks to a new body.
fn reassign(game: &mut Game, from: Entity, to: Substance, is_chosen: impl Fn(&Point) -> bool) -> Entity {
    let body = game.source((), to, Vec3::ZERO);
    game.build();
    for point in game.points_of(from).into_iter().filter(is_chosen) {
        game.edit::<Particle>(point.entity).body = body;
    }
    body
}

#[test]
fn a_particle_becomes_the_substance_of_its_new_body() {
    let [water, honey, ice, jelly, lava] =
        [Substance::water, Substance::honey, Substance::ice, Substance::jelly, Substance::lava];
    for (from, to, density, phase, kelvin) in [
        (water().with_temperature(350.0), honey(), 1420.0, Phase::Liquid, 350.0),
        (water(), ice(), 917.0, Phase::Solid, 263.15),
        (water(), lava(), 2700.0, Phase::Liquid, 1450.0),
        (water(), jelly(), 1050.0, Phase::Solid, 293.15),
        (ice(), water(), 1000.0, Phase::Liquid, 293.15),
        (jelly(), Substance::clay(), 1700.0, Phase::Solid, 293.15),
        (jelly().with_elasticity(ElasticModel::Lattice), Substance::slime(), 1050.0, Phase::Liquid, 293.15),
    ] {
        let mut game = Game::new(0.05).weightless();
        let (old, is_gooey) = (game.block(Vec3::splat(0.15), from), to.elasticity == ElasticModel::Gooey);
        game.run(0.05);
        let new = reassign(&mut game, old, to, |_| true);
        game.world_mut().despawn(old);
        game.run(0.1);
        assert_eq!((game.points_of(new).len(), game.pieces().len()), (27, usize::from(phase == Phase::Solid)));
        for point in game.points() {
            assert!((point.mass / (density * CELL) - 1.0).abs() < 1e-4, "{} kg for {density} kg/m³", point.mass);
            assert_eq!(*game.edit::<Phase>(point.entity), phase);
            assert_eq!(game.edit::<ParticleTemperature>(point.entity).0, kelvin);
        }
        assert!(game.problems().is_empty(), "{:?}", game.problems());
        // Any fresh goo shuffles its particles off their grid.
        assert!(is_gooey || game.top_speed() < 0.1, "{} m/s", game.top_speed());
    }
}

#[test]
fn it_takes_the_new_colour_also_while_asleep_and_through_a_snapshot() {
    let ink = |color: Color| Substance::honey().with_mixing(1e-9).with_color(color);
    let mut game = Game::new(0.05);
    game.tank(Vec3::new(0.1, 1.0, 0.1));
    let old = game.block(Vec3::splat(0.1), ink(Color::WHITE));
    game.run(3.0);
    assert!(game.points().iter().all(|point| game.world().get::<ParticleAsleep>(point.entity).is_some()));
    reassign(&mut game, old, ink(Color::BLACK).with_density(2000.0), |_| true);
    let mut resumed = Game::new(0.05);
    SlushSnapshot::take(game.world_mut()).restore(resumed.world_mut());
    for mut game in [game, resumed] {
        game.update();
        for point in game.points() {
            assert_near("mass", point.mass, 2000.0 * CELL, 1e-4);
            assert_below("red", game.edit::<ParticleColor>(point.entity).red, 0.01);
        }
    }
}

#[test]
fn the_same_substance_changes_nothing_and_the_games_own_values_win() {
    let mut game = Game::new(0.05).weightless();
    let old = game.block(Vec3::splat(0.05), Substance::water());
    game.run(0.05);
    let particle = game.points()[0].entity;
    game.insert(particle, (ParticleMass(0.2), ParticleColor(LinearRgba::RED)));
    game.run(0.05);
    let twin = reassign(&mut game, old, Substance::water(), |_| true);
    game.run(0.05);
    assert_eq!((game.points()[0].mass, game.edit::<ParticleColor>(particle).0), (0.2, LinearRgba::RED));

    reassign(&mut game, twin, Substance::lava(), |_| true);
    game.edit::<ParticleTemperature>(particle).0 = 400.0;
    game.run(0.05);
    assert_eq!((game.edit::<ParticleTemperature>(particle).0, *game.edit::<Phase>(particle)), (400.0, Phase::Solid));
    assert!(game.world().get::<ParticleColor>(particle).is_none());
}

#[test]
fn part_of_a_solid_becomes_a_piece_of_its_own_and_coarse_particles_keep_their_room() {
    let mut game = Game::new(0.05).weightless();
    let old = game.source(ParticleBody::new(Cuboid::from_length(0.4)).coarse_inside(), Substance::jelly(), Vec3::ZERO);
    game.run(0.05);
    let new = reassign(&mut game, old, Substance::clay(), |point| point.at.x > 0.0);
    game.run(0.1);
    let pieces = game.pieces();
    assert_eq!(pieces.len(), 2);
    for (body, density) in [(old, 1050.0), (new, 1700.0)] {
        assert_near("mass", pieces.iter().find(|it| it.1.body == body).unwrap().1.mass, density * 0.032, 1e-3);
    }
}
