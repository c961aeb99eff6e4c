//! What game code learns of element bodies: contacts, loads, sensors and drains.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::contacts::{counts, listening};
use crate::harness::*;

const SIDE: f32 = 0.2;
const MASS: f32 = 1000.0 * SIDE * SIDE * SIDE;

fn cube(game: &mut Game, centre: Vec3, velocity: Vec3) -> Entity {
    let body = ElementBody::new(Cuboid::from_length(SIDE)).with_elements(150).with_velocity(velocity);
    game.source(body, Substance::rubber().with_density(1000.0).with_youngs_modulus(2e5).with_damping(0.05), centre)
}

#[test]
fn a_landing_says_where_and_how_fast_and_its_weight_lasts_through_sleep_and_a_snapshot() {
    for rate in [60.0, 144.0] {
        let mut game = listening(Game::at_rate(0.05, rate));
        let floor = game.spawn((ParticleCollider::floor(), ParticleContacts::default(), ParticleLoad::default()));
        let body = cube(&mut game, Vec3::new(1.0, 0.5 + SIDE / 2.0, 2.0), Vec3::ZERO);
        game.run(4.0);
        let first = game.log::<ParticleContactStarted>()[0];
        assert_eq!((first.entity, first.body, first.other, first.particles), (floor, body, floor, 1));
        assert_below("distance from under it", first.point.distance(Vec3::new(1.0, 0.0, 2.0)), 0.03);
        assert!(first.normal.y > 0.999);
        assert_near("speed", first.closing_speed, (2.0 * G * 0.5).sqrt(), 0.04);
        let [starts, ends] = counts(&game);
        assert_eq!((starts, game.stats().substeps), (ends + 1, 0));
        for _ in 0..2 {
            assert_near("load", -game.edit::<ParticleLoad>(floor).force.y, MASS * G, 0.02);
            assert_near("impulse", game.edit::<ParticleContacts>(floor).pairs()[0].impulse.y, MASS * G / rate, 0.02);
            let bytes = SlushSnapshot::take(game.world_mut()).to_bytes();
            SlushSnapshot::from_bytes("", &bytes).unwrap().restore(game.world_mut());
            game.run(0.3);
        }
        game.world_mut().despawn(body);
        game.run(0.05);
        assert_eq!((counts(&game), game.edit::<ParticleLoad>(floor).force), ([starts; 2], Vec3::ZERO));
    }
}

#[test]
fn a_blow_from_elements_or_particles_is_one_message_with_the_momentum_that_passed() {
    for other in [None, Some(Substance::jelly()), Some(Substance::water())] {
        for askers in [[true, false], [false, true], [true, true]] {
            let mut game = listening(Game::new(0.04).weightless());
            let own = cube(&mut game, Vec3::ZERO, Vec3::X * 2.0);
            let other = match &other {
                Some(substance) => game.body(Cuboid::from_length(0.16), substance.clone(), Vec3::X * 0.4),
                None => cube(&mut game, Vec3::X * 0.4, Vec3::ZERO),
            };
            for (body, _) in [own, other].into_iter().zip(askers).filter(|it| it.1) {
                game.insert(body, ParticleContacts::default());
            }
            game.run(0.2);
            let speed = game.pieces().into_iter().find(|it| it.1.body == own).unwrap().1.velocity.x;
            game.world_mut().despawn(other);
            game.update();
            let ([start], [end]) = (&game.log::<ParticleContactStarted>()[..], &game.log::<ParticleContactEnded>()[..])
            else {
                panic!("{:?}", game.log::<ParticleContactStarted>());
            };
            assert!([(own, other), (other, own)].contains(&(start.body, start.other)));
            let sign = if start.body == own { -1.0 } else { 1.0 };
            assert!(sign * start.normal.x > 0.9, "{start:?}");
            assert_below("distance from the face", start.point.distance(Vec3::X * 0.31), 0.04);
            assert_near("speed", start.closing_speed, 2.0, 0.05);
            assert_near("impulse", sign * (start.impulse + end.impulse).x, MASS * (2.0 - speed), 0.05);
        }
    }
}

#[test]
fn sensors_count_each_piece_and_drains_and_the_worlds_edge_remove_it_once() {
    let mut game = Game::new(0.05);
    game.record::<SensorEntered>();
    game.record::<SensorExited>();
    game.record::<ParticleRemoved>();
    game.settings().world_radius = 10.0;
    let [drained, lost] = [0.0, 1.0].map(|x| cube(&mut game, Vec3::X * x, Vec3::ZERO));
    game.spawn((Blade::plane(0.3), at(0.0, 0.03, 0.0)));
    let room = game.spawn(ParticleSensor::new(Cuboid::from_length(0.8)));
    let gate = game.spawn((ParticleSensor::new(Cuboid::new(0.5, 0.03, 0.5)), at(1.0, -4.0, 0.0)));
    let drain = game.spawn((ParticleDrain::new(Cuboid::new(0.5, 0.03, 0.5)), at(0.0, -4.0, 0.0)));
    game.run(0.1);
    let sensed = game.edit::<SensorContents>(room).substances()[0];
    assert_eq!(sensed.particles, 2);
    assert_near("mass", sensed.mass, MASS, 1e-3);
    assert_near("volume", sensed.solid_volume, SIDE.powi(3), 1e-3);
    game.run(1.6);
    let visits = [(room, drained), (gate, lost)];
    assert_eq!(Vec::from_iter(game.log::<SensorEntered>().iter().map(|it| (it.entity, it.body))), visits);
    assert_eq!(Vec::from_iter(game.log::<SensorExited>().iter().map(|it| (it.entity, it.body))), visits);
    let removed = Vec::from_iter(game.log::<ParticleRemoved>().iter().map(|it| (it.body, it.drain)));
    assert_eq!(removed, [(drained, Some(drain)), (drained, Some(drain)), (lost, None)]);
    assert!(game.pieces().is_empty());
}
