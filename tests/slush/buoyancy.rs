//! What is heavier than water sinks and what is lighter rises, all the way.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::engines::{Engine, Shape};
use crate::harness::*;

const POOL: Vec3 = Vec3::new(0.55, 0.6, 0.55);
const SIZE: f32 = 0.25;

#[derive(Debug, Clone, Copy)]
enum Kind {
    Ball,
    Crate,
    Ice,
    Jelly,
}

/// The gaps under and over a body after some seconds, from the floor and to the surface, in spacings.
fn gaps(kind: Kind, size: f32, density: f32, start: f32, seconds: f32) -> (f32, f32) {
    let mut game = Engine::Avian.game(0.05, 60.0);
    Engine::Avian.fixed(&mut game, Shape::tub(POOL.with_y(1.2)), default());
    let (place, cube) = (POOL.with_y(2.0 * start + size) / 2.0, Cuboid::from_length(size));
    let body = match kind {
        Kind::Ball => {
            Engine::Avian.free(&mut game, Shape::Ball(size / 2.0), density, Transform::from_translation(place))
        }
        Kind::Crate => {
            Engine::Avian.free(&mut game, Shape::Box(cube.size()), density, Transform::from_translation(place))
        }
        Kind::Ice => game.body(cube, Substance::ice().with_density(density), place),
        Kind::Jelly => game.body(cube, Substance::jelly().with_density(density), place),
    };
    let water = game.block(POOL, Substance::water());
    game.run(seconds);
    let height = if matches!(kind, Kind::Ball | Kind::Crate) {
        game.place(body).translation.y
    } else {
        centre(&game.points_of(body)).y
    };
    let level = (game.points_of(water).len() as f32 * 0.05f32.powi(3) + size.powi(3) / 2.0) / (POOL.x * POOL.z);
    println!("{kind:?} of {density} kg/m³");
    ((height - size / 2.0) / 0.05, (level - height - size / 2.0) / 0.05)
}

#[test]
fn a_body_a_tenth_heavier_than_water_sinks_to_the_floor() {
    for kind in [Kind::Ball, Kind::Crate, Kind::Ice, Kind::Jelly] {
        assert_below("gap to the floor", gaps(kind, SIZE, 1100.0, 0.25, 12.0).0, 0.75);
    }
}

#[test]
fn a_body_a_tenth_lighter_than_water_rises_from_flat_on_the_floor() {
    for kind in [Kind::Ball, Kind::Crate, Kind::Ice, Kind::Jelly] {
        assert_below("gap to the surface", gaps(kind, SIZE, 900.0, 0.0, 12.0).1, 0.5);
    }
}

#[test]
fn small_pieces_of_ice_and_jelly_sink_or_rise_from_mid_water() {
    for (kind, size) in [Kind::Ice, Kind::Jelly].into_iter().flat_map(|kind| [(kind, 0.1), (kind, 0.15)]) {
        assert_below("gap to the floor", gaps(kind, size, 1100.0, 0.25, 12.0).0, 0.75);
        assert_below("gap to the surface", gaps(kind, size, 900.0, 0.25, 12.0).1, 0.5);
    }
}

#[test]
fn a_pebble_sinks_at_its_terminal_speed_and_a_crumb_of_cork_floats() {
    for engine in [Engine::Avian, Engine::Rapier] {
        let mut game = engine.game(0.05, 60.0);
        engine.fixed(&mut game, Shape::tub(Vec3::new(0.4, 1.0, 0.4)), default());
        game.block(Vec3::new(0.4, 0.6, 0.4), Substance::water());
        game.run(3.0);
        let pebble = engine.free(&mut game, Shape::Ball(0.005), 2500.0, at(0.1, 0.55, 0.2));
        let nail = engine.free(&mut game, Shape::Box(Vec3::new(0.15, 0.01, 0.01)), 7800.0, at(0.25, 0.7, 0.3));
        let cork = engine.free(&mut game, Shape::Box(Vec3::splat(0.02)), 200.0, at(0.3, 0.05, 0.1));
        game.run(0.6);
        // Newton's drag coefficient is from 0.44 for a smooth ball to about 1.2 for gravel (Ferguson and Church 2004).
        let [fastest, slowest] = [0.44, 1.2].map(|drag: f32| (4.0 * G * 0.01 * 1.5 / (3.0 * drag)).sqrt());
        let speed = -engine.velocity(&game, pebble).0.y;
        assert!((slowest..fastest).contains(&speed), "{speed} m/s is not from {slowest} to {fastest}");
        game.watch(3.0, |game, _| assert!(game.stats().substeps <= 3));
        assert_below("the pebble's height", game.place(pebble).translation.y, 0.01);
        assert_below("the nail's height", game.place(nail).translation.y, 0.01);
        assert_below("the cork's distance from the surface", (game.place(cork).translation.y - 0.6).abs(), 0.04);
    }
}

#[test]
fn bodies_a_few_particles_wide_sink_or_rise_and_do_not_spin() {
    for (shape, half, density) in [
        (Shape::Ball(0.035), 0.035, 1600.0),
        (Shape::Ball(0.035), 0.035, 500.0),
        (Shape::Ball(0.05), 0.05, 850.0),
        (Shape::Ball(0.1), 0.1, 1100.0),
        (Shape::Box(Vec3::splat(0.15)), 0.075, 1100.0),
        (Shape::Box(Vec3::splat(0.15)), 0.075, 900.0),
    ] {
        let (mut game, pool) = (Engine::Avian.game(0.05, 60.0), Vec3::new(0.5, 0.6, 0.5));
        Engine::Avian.fixed(&mut game, Shape::tub(pool.with_y(1.2)), default());
        let body = Engine::Avian.free(&mut game, shape, density, at(0.26, 0.3, 0.24));
        game.block(pool, Substance::water());
        game.run(10.0);
        let height = game.place(body).translation.y;
        let gap = if density > 1000.0 { height - half } else { pool.y - height - half };
        assert_below("spacings still to go", gap / 0.05, 0.75);
        assert_below("speed of its surface by spin", Engine::Avian.velocity(&game, body).1.length() * half, 0.05);
    }
}
