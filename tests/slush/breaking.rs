//! Elastic solids tear, and rigid ones crack, at their `break_strain`.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

#[test]
fn a_bar_tears_past_its_break_strain_and_not_before() {
    let mut game = Game::new(0.05).weightless();
    game.body(Cuboid::new(0.6, 0.15, 0.15), Substance::jelly().with_break_strain(0.3), Vec3::ZERO);
    for side in [-1.0, 1.0] {
        let grip = (ParticlePin::new(Cuboid::new(0.1, 0.2, 0.2)), Transform::from_xyz(0.25 * side, 0.0, 0.0));
        game.spawn((grip, SteadyMotion::new(Vec3::X * 0.1 * side, Vec3::ZERO)));
    }
    // The 0.45 m between the grips grow by 0.2 m a second.
    game.run(0.45);
    assert_eq!(game.pieces().len(), 1);
    game.run(1.5);
    assert!(game.pieces().len() >= 2 && game.points().len() == 108);
    assert_below("top speed", game.top_speed(), 3.0);
}

/// It has a strength of 100 kPa, and sound crosses it at 1000 m/s.
fn brittle() -> Substance {
    Substance::ice().with_density(1000.0).with_youngs_modulus(1e9).with_break_strain(1e-4)
}

#[test]
fn a_rigid_cantilever_snaps_at_its_root_under_the_load_that_beam_theory_gives() {
    at_each_scale([0.05, 0.025], |mut game| {
        let (length, thickness) = (1.0, 0.2);
        game.body(Cuboid::new(length + 0.2, thickness, thickness), brittle(), Vec3::X * (length - 0.2) / 2.0);
        game.spawn(ParticlePin::new(InfinitePlane3d::new(Vec3::X)));
        game.settings().gravity.y = 0.0;
        while game.pieces().len() < 2 && game.settings().gravity.y > -G {
            game.settings().gravity.y -= 0.05;
            game.update();
        }
        assert_near("gravity", -game.settings().gravity.y, 1e5 * thickness / (3.0 * 1000.0 * length * length), 0.1);
        assert_near("mass that falls", game.pieces()[0].1.mass, 1000.0 * length * thickness * thickness, 0.1);
    });
}

#[test]
fn a_spinning_rigid_bar_parts_in_the_middle_and_keeps_its_momenta() {
    // The stress in its middle is ρ·ω²·L²/8.
    let limit = (8.0 * 1e5f32 / 1000.0).sqrt();
    for (share, count) in [(0.9, 1), (1.1, 2)] {
        let mut game = Game::new(0.05).weightless();
        let bar = ParticleBody::new(Cuboid::new(1.0, 0.1, 0.1)).with_velocity(Vec3::Y);
        game.source(bar.with_angular_velocity(Vec3::Z * share * limit), brittle(), Vec3::ZERO);
        game.build();
        let before = game.momenta();
        game.update();
        assert_eq!(game.pieces().iter().map(|(_, piece)| piece.particles).collect::<Vec<_>>(), vec![80 / count; count]);
        game.assert_momenta(before, 1e-5);
    }
}

#[test]
fn a_rigid_block_shatters_when_it_hits_faster_than_its_strength_allows_and_gains_no_energy() {
    // A bar that is stopped dead is pressed by ρ·c·v, and sheared by half of that.
    let limit = 2.0 * 1e6 / (1000.0 * 1000.0);
    for (share, breaks) in [(0.6, false), (2.5, true)] {
        at_each_scale([0.05, 0.025], |game| {
            let mut game = game.weightless();
            game.spawn(ParticleCollider::floor());
            let block = ParticleBody::new(Cuboid::new(0.2, 0.5, 0.2)).with_velocity(Vec3::NEG_Y * share * limit);
            game.source(block, brittle().with_break_strain(1e-3), Vec3::Y * 0.43);
            game.watch(0.5, |game, _| {
                let squares = game.points().into_iter().map(|point| point.velocity.length_squared());
                assert!(mean(squares).sqrt() < 1.001 * share * limit);
            });
            assert_eq!(game.pieces().len() > 1, breaks);
            assert_near("mass", game.pieces().iter().map(|(_, piece)| piece.mass).sum(), 20.0, 1e-5);
        });
    }
}
