//! Colliders of so many triangles that they are prepared only where particles are.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::engines::Engine;
use crate::harness::*;

/// A bowl of 201 by 201 heights over a square of 20 m.
fn height(x: f32, z: f32) -> f32 {
    (0.4 * (x * x + z * z)).min(1.0)
}

#[test]
fn water_finds_its_level_in_a_dip_of_either_engines_height_field() {
    for engine in [Engine::Avian, Engine::Rapier] {
        let mut game = engine.game(0.05, 60.0);
        let rows = Vec::from_iter(
            (0..201).map(|x| Vec::from_iter((0..201).map(|z| height(0.1 * x as f32 - 10.0, 0.1 * z as f32 - 10.0)))),
        );
        let (ground, scale) = (game.spawn(Transform::default()), Vec3::new(20.0, 1.0, 20.0));
        match engine {
            Engine::Avian => game.insert(ground, avian3d::prelude::Collider::heightfield(rows, scale)),
            Engine::Rapier => {
                game.insert(ground, bevy_rapier3d::prelude::Collider::heightfield(rows.concat(), 201, 201, scale))
            }
        }
        engine.fix(&mut game, ground);
        game.run(0.1);
        game.body(Cuboid::new(0.8, 0.5, 0.8), Substance::water(), Vec3::Y * 0.5);
        game.run(6.0);
        let points = game.points();
        assert!(points.len() == 2560 && points.iter().all(|it| it.at.y > height(it.at.x, it.at.z)), "{engine:?}");
        // A paraboloid y = a·r² holds π·h²/(2a) up to the level h, and the centroid of that is at 2h/3.
        assert_near("level", 1.5 * centre(&points).y, (0.8 * 0.32 / std::f32::consts::PI).sqrt(), 0.05);
    }
}

#[test]
fn a_large_mesh_has_an_inside_just_if_it_is_closed_however_it_is_wound() {
    let ParticleShape::Triangles(ball) = Sphere::new(0.5).mesh().ico(50).unwrap().into() else { unreachable!() };
    let flipped = |step: usize| {
        ball.iter().enumerate().map(move |(index, &[a, b, c])| if index % step == 0 { [b, a, c] } else { [a, b, c] })
    };
    let tube = Vec::from_iter(ball.iter().copied().filter(|face| face[0].y.abs() < 0.45));
    assert!(tube.len() > 40_000);
    for (triangles, is_closed) in
        [(ball.clone(), true), (flipped(1).collect(), true), (flipped(3).collect(), true), (tube, false)]
    {
        let mut game = Game::new(0.05).weightless();
        game.spawn(ParticleCollider::new(ParticleShape::Triangles(triangles)));
        game.body(Cuboid::from_length(0.2), Substance::water(), Vec3::ZERO);
        game.build();
        assert_eq!(game.points().len(), if is_closed { 0 } else { 64 });
    }
}

#[test]
fn letting_go_of_a_mesh_changes_no_bit() {
    let mut game = Game::new(0.05);
    game.spawn(
        ParticleCollider::new(Plane3d::default().mesh().size(60.0, 60.0).subdivisions(150).build()).with_friction(0.0),
    );
    game.source(
        ParticleBody::new(Cuboid::from_length(0.2)).with_velocity(Vec3::X * 4.0),
        Substance::water(),
        Vec3::Y * 0.1,
    );
    game.run(1.5);
    // The restored game has prepared nothing, and lets go at other ticks.
    let mut resumed = Game::new(0.05);
    SlushSnapshot::take(game.world_mut()).restore(resumed.world_mut());
    let [whole, resumed] = [&mut game, &mut resumed].map(|game| {
        game.run(2.5);
        assert!(game.points().iter().all(|point| point.at.y > 0.0));
        crate::domains::bits(game)
    });
    assert!(whole == resumed);
}

#[test]
fn a_long_closed_mesh_bears_liquid_and_pushes_it_out_however_it_is_wound() {
    let ParticleShape::Triangles(slab) = Cuboid::new(40.0, 1.0, 40.0).mesh().build().into() else { unreachable!() };
    for triangles in [slab.clone(), slab.iter().map(|&[a, b, c]| [b, a, c]).collect()] {
        let mut game = Game::new(0.05);
        let ground = game.spawn(Transform::from_xyz(0.0, -0.5, 0.0));
        game.body(Cuboid::from_length(0.2), Substance::water(), Vec3::Y * 0.04);
        game.build();
        game.insert(ground, ParticleCollider::new(ParticleShape::Triangles(triangles)));
        game.run(2.0);
        let points = game.points();
        assert!(points.len() == 64 && points.iter().all(|point| (0.0..0.1).contains(&point.at.y)));
    }
}
