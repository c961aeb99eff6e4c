//! A drain takes all that crosses it, and nothing else.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

fn thin_shapes() -> [ParticleShape; 4] {
    [
        Cuboid::new(2.0, 0.001, 2.0).into(),
        Cylinder::new(1.0, 0.002).into(),
        Mesh::from(Cuboid::new(2.0, 0.001, 2.0)).into(),
        Mesh::from(Plane3d::new(Vec3::Y, Vec2::ONE)).into(),
    ]
}

/// Three kinds of body, around a point.
fn spawn_bodies(game: &mut Game, at: Vec3, velocity: Vec3) {
    let cube = Cuboid::from_length(0.15);
    game.source(ParticleBody::new(cube).with_velocity(velocity), Substance::water(), at - Vec3::X * 0.4);
    game.source(ParticleBody::new(cube).with_velocity(velocity), Substance::jelly(), at);
    let elements = ElementBody::new(cube).with_elements(20).with_velocity(velocity);
    game.source(elements, Substance::rubber(), at + Vec3::X * 0.4);
}

#[test]
fn a_thin_drain_of_any_shape_takes_all_that_crosses_it_at_any_speed() {
    for (shape, speed) in thin_shapes().into_iter().flat_map(|it| [1.0, 7.0, 90.0].map(|speed| (it.clone(), speed))) {
        let mut game = Game::new(0.05).weightless();
        game.record::<ParticleRemoved>();
        game.spawn(ParticleDrain::new(shape));
        spawn_bodies(&mut game, Vec3::Y * 0.213, Vec3::NEG_Y * speed);
        let beside = ParticleBody::new(Cuboid::from_length(0.1)).with_velocity(Vec3::NEG_Y * speed);
        game.source(beside, Substance::water(), Vec3::new(1.1, 0.213, 0.0));
        game.run(0.4);
        assert_eq!((game.log::<ParticleRemoved>().len(), game.points().len(), game.pieces().len()), (55, 8, 0));
    }
}

#[test]
fn a_thin_drain_takes_what_stops_just_beyond_it() {
    let mut game = Game::new(0.05);
    game.spawn(ParticleCollider::floor());
    game.spawn((ParticleDrain::new(Cuboid::new(9.0, 0.001, 9.0)), at(0.0, 0.04, 0.0)));
    game.body(Cuboid::new(0.4, 0.05, 0.4), Substance::water(), Vec3::Y);
    game.run(0.6);
    assert!(game.points().is_empty());
}

#[test]
fn a_moving_drain_takes_what_it_sweeps_but_not_what_it_is_teleported_past() {
    for (is_teleported, left) in [(false, (0, 0)), (true, (54, 2))] {
        let mut game = Game::new(0.05).weightless();
        spawn_bodies(&mut game, Vec3::ZERO, Vec3::ZERO);
        let drain = game.spawn((ParticleDrain::new(Cuboid::new(2.0, 0.001, 2.0)), at(0.0, 1.03, 0.0)));
        game.run(1.5);
        match is_teleported {
            true => game.edit::<Transform>(drain).translation.y = -1.0,
            false => game.insert(drain, SteadyMotion::new(Vec3::NEG_Y * 10.0, Vec3::ZERO)),
        }
        game.run(0.3);
        assert_eq!((game.points().len(), game.pieces().len()), left);
    }
}
