//! Light solids between heavy things, and contacts and pins that cannot all be met.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::engines::{Engine, Shape};
use crate::harness::*;

#[test]
fn tonnes_rest_on_a_small_solid_and_the_floor_bears_both() {
    let cube = || ParticleBody::new(Cuboid::from_length(0.15));
    let sheet = ParticleBody::new(Plane3d::new(Vec3::Y, Vec2::splat(0.15))).with_shell(0.005);
    let cases = [
        (cube(), Substance::ice(), 0.15, 7800.0, 0.0),
        (cube(), Substance::ice(), 0.15, 2e5, 0.0),
        (cube(), Substance::ice(), 0.15, 7800.0, 0.3),
        (sheet, Substance::rubber(), 0.05, 7800.0, 0.0),
    ];
    for (body, substance, height, density, drop) in cases {
        let mut game = Engine::Avian.game(0.05, 60.0);
        let floor = game.spawn((ParticleCollider::floor(), ParticleLoad::default()));
        game.source(body, substance, Vec3::Y * height / 2.0);
        let size = Vec3::new(1.0, 0.5, 1.0);
        let weight = Engine::Avian.free(&mut game, Shape::Box(size), density, at(0.0, height + 0.25 + drop, 0.0));
        game.run(1.0);
        let mut loads = Vec::new();
        game.watch(1.0, |game, _| loads.push(-game.edit::<ParticleLoad>(floor).force.y));
        let mass = density * size.element_product() + game.points().iter().map(|point| point.mass).sum::<f32>();
        assert_near("load", mean(loads), mass * G, 0.01);
        assert_below("speed", Engine::Avian.velocity(&game, weight).0.length(), 0.01);
        assert_below("error in height", (game.place(weight).translation.y - height - 0.25).abs(), 0.025);
    }
}

#[test]
fn a_weight_and_the_ice_under_it_slide_as_coulomb_says() {
    for (friction, slope) in [(0.12, 0.1f32), (0.05, 0.1)] {
        let mut game = Engine::Avian.game(0.05, 60.0);
        game.spawn(ParticleCollider::floor().with_friction(friction));
        game.body(Cuboid::new(0.25, 0.1, 0.25), Substance::ice(), Vec3::Y * 0.05);
        let weight = Engine::Avian.free(&mut game, Shape::Box(Vec3::new(1.0, 0.5, 1.0)), 7800.0, at(0.0, 0.35, 0.0));
        game.run(0.3);
        let gravity = G * Vec3::new(slope.sin(), -slope.cos(), 0.0);
        game.settings().gravity = gravity;
        Engine::Avian.set_gravity(&mut game, gravity);
        game.run(1.0);
        let speed = Engine::Avian.velocity(&game, weight).0.x;
        match G * (slope.sin() - friction * slope.cos()) {
            ..0.0 => assert_below("creep", speed.abs(), 0.005),
            acceleration => assert_near("speed after a second", speed, acceleration, 0.05),
        }
    }
}

#[test]
fn a_pinched_rigid_piece_is_no_faster_than_the_door() {
    for (side, speed, is_ball) in [(0.3, 1.0, false), (0.1, 0.2, false), (0.2, 5.0, false), (0.3, 1.0, true)] {
        let mut game = Game::new(0.05);
        game.spawn(ParticleCollider::floor());
        game.spawn((ParticleCollider::new(Cuboid::new(1.0, 2.0, 4.0)), at(0.5 + side / 2.0, 1.0, 0.0)));
        let shut = SteadyMotion::new(Vec3::X * speed, Vec3::ZERO).between(0.0, (0.05 + 0.7 * side) / speed);
        let door =
            game.spawn((ParticleCollider::new(Cuboid::new(1.0, 2.0, 2.0)), shut, at(-0.55 - side / 2.0, 1.0, 0.0)));
        let shape: ParticleShape =
            if is_ball { Sphere::new(side / 2.0).into() } else { Cuboid::from_length(side).into() };
        game.body(shape, Substance::ice(), Vec3::Y * side / 2.0);
        let mut speeds = Vec::new();
        game.watch(1.0, |game, _| speeds.push(game.top_speed()));
        game.world_mut().despawn(door);
        game.watch(0.5, |game, _| speeds.push(game.top_speed()));
        // A point on the rim of what rolls has twice the speed of its centre, and overlaps are undone at 0.2 m/s.
        assert_below("top speed", highest(speeds), 2.0 * (speed + 0.2));
    }
}

#[test]
fn a_crate_that_appears_in_a_block_of_ice_gives_it_no_more_than_a_nudge() {
    for (side, offset, density) in [(0.2, 0.0, 500.0), (0.2, 0.03, 7800.0), (0.3, 0.2, 500.0)] {
        let mut game = Engine::Avian.game(0.05, 60.0).weightless();
        Engine::Avian.set_gravity(&mut game, Vec3::ZERO);
        game.body(Cuboid::from_length(0.4), Substance::ice(), Vec3::ZERO);
        game.run(0.1);
        let place = at(offset, offset / 3.0, 0.0).with_rotation(Quat::from_rotation_y(offset));
        let free = Engine::Avian.free(&mut game, Shape::Box(Vec3::splat(side)), density, place);
        let mut speeds = Vec::new();
        game.watch(2.0, |game, _| speeds.push(game.top_speed().max(Engine::Avian.velocity(game, free).0.length())));
        assert_below("top speed", highest(speeds), 1.0);
    }
}

#[test]
fn boxes_that_are_pinned_to_a_rigid_beam_rest_and_its_ends_bear_them() {
    // The boxes hang below the beam, touch it, or overlap it.
    for (engine, height) in
        [(Engine::Avian, -0.2), (Engine::Avian, -0.15), (Engine::Avian, -0.1), (Engine::Rapier, -0.1)]
    {
        let mut game = engine.game(0.05, 60.0);
        game.body(Cuboid::new(2.0, 0.1, 0.1), Substance::ice(), Vec3::ZERO);
        let ends = [-1.0, 1.0].map(|x| {
            game.spawn((ParticlePin::new(Cuboid::from_length(0.2)), ParticleLoad::default(), at(x, 0.0, 0.0)))
        });
        game.build();
        let boxes = [-0.6, -0.3, 0.0, 0.3, 0.6].map(|x| {
            let body = engine.free(&mut game, Shape::Box(Vec3::splat(0.2)), 500.0, at(x, height, 0.0));
            game.spawn((ParticlePin::new(Cuboid::from_length(0.12)), at(0.0, -height, 0.0), ChildOf(body)));
            body
        });
        let (mut speeds, mut loads) = (Vec::new(), Vec::new());
        game.watch(2.0, |game, time| {
            speeds.extend(boxes.map(|body| engine.velocity(game, body).0.length()));
            loads.extend(
                (time > 1.0).then(|| -ends.iter().map(|&end| game.edit::<ParticleLoad>(end).force.y).sum::<f32>()),
            );
        });
        // Until its engine has weighed it, a box falls for a tick.
        assert_below("top speed", highest(speeds.iter().copied()), 2.0 * G / 60.0);
        assert_below("last speed", highest(speeds[speeds.len() / 2..].iter().copied()), 0.01);
        assert_near("load", mean(loads), (917.0 * 0.02 + 5.0 * 4.0) * G, 0.02);
    }
}
