//! Rigid bodies on element bodies.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::engines::{Engine, Shape};
use crate::harness::*;

const SIZE: Vec3 = Vec3::new(0.6, 0.25, 0.6);

fn with_mattress(engine: Engine, substance: Substance) -> Game {
    let mut game = engine.game(0.05, 60.0);
    engine.fixed(&mut game, Shape::Floor, default());
    game.source(ElementBody::new(Cuboid::from_size(SIZE)).with_elements(300), substance, Vec3::Y * SIZE.y / 2.0);
    game
}

#[test]
fn an_element_body_stops_a_ball_of_any_weight_and_bears_it() {
    // The fastest lands on a mattress that is asleep.
    for (radius, density, height) in [(0.11, 1000.0, 1.0), (0.04, 20.0, 0.3), (0.11, 7800.0, 0.3), (0.08, 500.0, 7.0)] {
        let mut game = with_mattress(Engine::Avian, Substance::rubber());
        let ball =
            Engine::Avian.free(&mut game, Shape::Ball(radius), density, at(0.02, SIZE.y + radius + height, 0.03));
        let walls = Engine::Avian.fixed(&mut game, Shape::tub(SIZE.with_y(9.0) + 0.04), at(-0.32, -0.1, -0.32));
        game.insert(walls, IgnoreParticles);
        game.watch(4.0, |game, _| assert!(game.place(ball).translation.y > 0.7 * SIZE.y));
        // Hertz gives under 1 cm for the heaviest.
        assert_below("depth", (SIZE.y + radius - game.place(ball).translation.y).abs(), 0.015);
    }
}

#[test]
fn an_element_body_gives_under_a_load_by_hookes_law_and_sleeps_under_it() {
    for engine in [Engine::Avian, Engine::Rapier] {
        let rubber = Substance::rubber().with_youngs_modulus(2e5).with_poissons_ratio(0.0).with_damping(0.05);
        let (own, mut game) = (rubber.density * SIZE.y / 2.0, with_mattress(engine, rubber));
        let load = engine.free(&mut game, Shape::Box(Vec3::new(0.7, 0.2, 0.7)), 3000.0, at(0.0, SIZE.y + 0.1, 0.0));
        game.run(4.0);
        assert_eq!(game.stats().substeps, 0);
        let rest = game.place(load).translation;
        let stress = G * (3000.0 * 0.7 * 0.2 * 0.7 / (SIZE.x * SIZE.z) + own);
        // Each of the two contacts adds a sixth of a layer of elements.
        assert_near("sinking", SIZE.y + 0.1 - rest.y, stress / 2e5 * SIZE.y, 0.4);
        game.watch(5.0, |game, _| assert_eq!(game.stats().substeps, 0));
        assert_below("creep", game.place(load).translation.distance(rest), 1e-3);
        game.world_mut().despawn(load);
        game.run(1.0);
        let piece = game.pieces()[0].0;
        assert_near("height of its centre", game.place(piece).translation.y, SIZE.y / 2.0, 0.03);
    }
}
