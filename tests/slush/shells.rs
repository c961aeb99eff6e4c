//! Thin shells.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

const THICKNESS: f32 = 0.01;

fn rubber(modulus: f32) -> Substance {
    Substance::rubber().with_density(1000.0).with_youngs_modulus(modulus).with_poissons_ratio(0.0).with_damping(0.002)
}

/// Level, and along x.
fn strip(game: &mut Game, size: Vec2, substance: Substance, thickness: f32) -> Entity {
    game.source(ParticleBody::new(Plane3d::new(Vec3::Y, size / 2.0)).with_shell(thickness), substance, Vec3::ZERO)
}

#[test]
fn a_sheet_weighs_and_stretches_by_its_thickness_at_any_spacing() {
    for spacing in [0.05, 0.03] {
        let mut game = Game::new(spacing).weightless();
        strip(&mut game, Vec2::new(1.2, 0.5), rubber(2e5), THICKNESS);
        let [grip, _] = game.pull_apart(1.2, 0.02);
        game.run(1.0);
        assert_near("mass", game.pieces()[0].1.mass, 1000.0 * 1.2 * 0.5 * THICKNESS, 1e-3);
        let strain = 0.02 / (1.2 - 3.2 * spacing);
        assert_near("pull", game.edit::<ParticleLoad>(grip).force.x, 2e5 * 0.5 * THICKNESS * strain, 0.1);
    }
}

#[test]
fn a_clamped_strip_sags_as_beam_theory_says_at_any_spacing() {
    for spacing in [0.05, 0.03] {
        let (mut game, length, thickness) = (Game::new(spacing), 0.6, 0.025);
        strip(&mut game, Vec2::new(0.8, 0.4), rubber(5e6), thickness);
        game.spawn((ParticlePin::new(InfinitePlane3d::new(Vec3::X)), at(0.4 - length, 0.0, 0.0)));
        game.spawn(ParticleField::new(FieldForce::Drag(10.0)));
        game.settings().gravity.y = -0.5;
        game.run(2.5);
        let sag = |x: f32| {
            -1000.0 * 0.5 * x * x * (6.0 * length * length - 4.0 * length * x + x * x)
                / (2.0 * 5e6 * thickness * thickness)
        };
        // Where between two nodes the clamp acts is open, so only the departures from a straight line are compared.
        let nodes = game.points().into_iter().map(|point| Vec2::new(point.at.x - 0.4 + length, point.at.y));
        let nodes: Vec<_> = nodes.filter(|node| node.x > 0.05).map(|node| node.extend(sag(node.x))).collect();
        let middle = nodes.iter().sum::<Vec3>() / nodes.len() as f32;
        let slopes: Vec3 = nodes.iter().map(|node| (node - middle) * (node.x - middle.x)).sum();
        let bends = nodes.iter().map(|node| node - middle - slopes * ((node.x - middle.x) / slopes.x));
        let sums: Vec3 = bends.map(|bend| bend * bend.z).sum();
        assert_near("bending", sums.y / sums.z, 1.0, 0.15);
    }
}

#[test]
fn a_sheet_holds_just_below_its_break_strain_and_tears_above_it() {
    for (share, tears) in [(0.85, false), (1.1, true)] {
        let mut game = Game::new(0.05).weightless();
        strip(&mut game, Vec2::splat(0.6), rubber(2e5).with_break_strain(0.02), THICKNESS);
        game.spawn(ParticleField::new(FieldForce::Drag(1.0)));
        game.build();
        for point in game.points() {
            game.edit::<ParticlePosition>(point.entity).x *= 1.0 + 0.02 * share;
        }
        game.pull_apart(0.6, 0.0);
        game.run(1.0);
        assert_eq!(game.pieces().len() > 1, tears);
    }
}

#[test]
fn a_tumbling_shell_keeps_its_momenta_through_a_cut() {
    let mut game = Game::new(0.05).weightless();
    let ball = ParticleBody::new(Sphere::new(0.25)).with_shell(THICKNESS).with_velocity(Vec3::X * 0.1);
    game.source(ball.with_angular_velocity(Vec3::new(1.0, 3.0, 0.0)), rubber(2e5), Vec3::ZERO);
    game.spawn(Blade::plane(1.0).with_delay(0.3));
    game.build();
    let before = game.momenta();
    game.run(0.35);
    game.assert_momenta(before, 1e-3);
    assert_eq!(game.pieces().len(), 2);
}

#[test]
fn a_pressed_shell_springs_back_unless_it_yields() {
    let [elastic, plastic] = [rubber(1e6), rubber(1e6).with_yield_strain(0.003).with_creep(500.0)].map(|substance| {
        let mut game = Game::new(0.05).weightless();
        game.source(ParticleBody::new(Sphere::new(0.25)).with_shell(0.02), substance, Vec3::ZERO);
        let jaws = [-1.0, 1.0].map(|side| {
            let press = SteadyMotion::new(Vec3::Y * side * -0.15, Vec3::ZERO);
            game.spawn((ParticleCollider::new(Cuboid::new(1.0, 0.1, 1.0)), press, at(0.0, 0.33 * side, 0.0)))
        });
        game.run(0.6);
        jaws.into_iter().for_each(|jaw| _ = game.world_mut().despawn(jaw));
        game.run(0.6);
        let middle = centre(&game.points());
        lowest(game.points().iter().map(|point| point.at.distance(middle)))
    });
    assert_near("least radius", elastic, 0.25, 0.04);
    assert_below("least radius of the dented one", plastic, 0.2);
}

#[test]
fn a_balloon_holds_its_water_until_it_is_cut() {
    let mut game = Game::new(0.05);
    game.tank(Vec3::splat(2.0));
    let place = Vec3::new(1.0, 0.5, 1.0);
    let balloon = game.source(ParticleBody::new(Sphere::new(0.3)).with_shell(THICKNESS), rubber(1e6), place);
    let water = game.body(Sphere::new(0.28), Substance::water(), place);
    let escaped = |game: &mut Game| {
        let (skin, drops) = (game.points_of(balloon), game.points_of(water));
        let middle = centre(&skin);
        let reach = |way: Vec3| highest(skin.iter().map(|node| (node.at - middle).dot(way)));
        drops.iter().filter(|drop| drop.at.distance(middle) > reach((drop.at - middle).normalize())).count()
    };
    game.run(4.0);
    assert!(game.points_of(water).len() > 500 && game.problems().is_empty());
    assert_eq!(escaped(&mut game), 0);
    game.spawn((Blade::plane(2.0), Transform::from_translation(place).with_rotation(Quat::from_rotation_z(1.5))));
    game.run(2.0);
    assert!(escaped(&mut game) > 100);
}

#[test]
fn a_shell_that_cannot_be_made_is_named() {
    let faults =
        [(0.2, rubber(1e5), "shell"), (f32::NAN, rubber(1e5), "shell"), (THICKNESS, Substance::water(), "solid")];
    for (thickness, substance, word) in faults {
        let mut game = Game::new(0.05);
        let sheet = strip(&mut game, Vec2::ONE, substance, thickness);
        game.insert(sheet, Name::new("sail"));
        game.run(0.1);
        assert_reported(&game, &["sail", word]);
    }
}
