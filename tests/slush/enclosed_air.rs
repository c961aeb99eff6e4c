//! Gas lasts while it is shut in, and goes when it is let out.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

fn air() -> Substance {
    Substance::air().with_foam_life(0.2)
}

fn ball(game: &mut Game, velocity: Vec3) -> [Entity; 2] {
    let skin = ParticleBody::new(Sphere::new(0.21)).with_shell(0.003).with_velocity(velocity);
    let skin = game.source(skin, Substance::rubber(), Vec3::Y * 0.24);
    [skin, game.source(ParticleBody::new(Sphere::new(0.2)).with_velocity(velocity), air(), Vec3::Y * 0.24)]
}

#[test]
fn a_ball_keeps_its_air_until_its_skin_is_gone() {
    let mut game = Game::new(0.05);
    game.spawn(ParticleCollider::floor());
    let [skin, air] = ball(&mut game, Vec3::ZERO);
    game.build();
    let count = game.points_of(air).len();
    game.run(1.5);
    assert!(count > 100 && game.points_of(air).len() == count);
    game.world_mut().despawn(skin);
    game.run(2.0);
    assert!(game.points_of(air).is_empty());
}

#[test]
fn the_air_in_a_flying_ball_keeps_its_momentum() {
    let mut game = Game::new(0.05).weightless();
    ball(&mut game, Vec3::X * 3.0);
    game.run(0.6);
    assert_near("speed", mean_velocity(&game.points()).x, 3.0, 0.01);
}

#[test]
fn gas_lasts_in_a_vessel_that_it_mostly_fills_and_not_in_a_room() {
    let mesh = ParticleCollider::container(Mesh::from(Cuboid::new(0.3, 0.4, 0.3)));
    let [jar, room] = [0.4, 3.0].map(|height| ParticleCollider::container(Cuboid::new(0.3, height, 0.3)));
    for (vessel, height, left) in [(jar, 0.4, 216), (mesh, 0.4, 216), (room, 3.0, 0)] {
        let mut game = Game::new(0.05);
        game.spawn((vessel, at(0.15, height / 2.0, 0.15)));
        game.block(Vec3::splat(0.3), air());
        game.run(2.5);
        assert_eq!(game.points().len(), left);
    }
}
