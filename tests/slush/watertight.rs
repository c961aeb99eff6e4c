//! Liquid against shells and thin solids: it neither passes them nor stirs them.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

/// A skin around a ball of liquid, at this height over a floor.
fn balloon(game: &mut Game, radius: f32, thickness: f32, liquid: Substance, height: f32, speed: f32) -> [Entity; 2] {
    let ball = |radius: f32| ParticleBody::new(Sphere::new(radius)).with_velocity(Vec3::NEG_Y * speed);
    let skin = game.source(ball(radius).with_shell(thickness), Substance::rubber(), Vec3::Y * height);
    [skin, game.source(ball(radius - 0.01), liquid, Vec3::Y * height)]
}

/// The drops that lie further out than all of the skin, in their own direction.
fn escaped(game: &mut Game, [skin, liquid]: [Entity; 2]) -> usize {
    let (skin, drops) = (game.points_of(skin), game.points_of(liquid));
    let middle = centre(&skin);
    let reach = |way: Vec3| highest(skin.iter().map(|node| (node.at - middle).dot(way)));
    drops.iter().filter(|drop| drop.at.distance(middle) > reach((drop.at - middle).normalize())).count()
}

#[test]
fn a_jet_passes_no_solid_or_shell_and_presses_on_it_with_its_momentum() {
    let sheet = ParticleBody::new(Plane3d::new(Vec3::X, Vec2::splat(0.4))).with_shell(0.001);
    let slab = |thickness: f32| ParticleBody::new(Cuboid::new(thickness, 0.8, 0.8));
    for (wall, substance, speed) in [
        (slab(0.1), Substance::ice(), 15.0),
        (slab(0.05), Substance::ice(), 30.0),
        (slab(0.05), Substance::jelly(), 30.0),
        (sheet.clone(), Substance::rubber(), 30.0),
        (sheet, Substance::ice(), 5.0),
    ] {
        let mut game = Game::new(0.05).weightless();
        game.source(wall, substance, Vec3::ZERO);
        let pin = game.spawn((ParticlePin::new(Cuboid::from_length(1.0)), ParticleLoad::default()));
        let jet = game.source(
            ParticleEmitter::new(0.06, Vec3::X * speed).between(0.0, 0.2),
            Substance::water(),
            Vec3::X * -0.3,
        );
        let mut impulse = 0.0;
        game.watch(0.4, |game, _| {
            let is_behind = |point: &Point| (0.0..0.1).contains(&point.at.x) && point.at.yz().abs().max_element() < 0.3;
            assert!(!game.points_of(jet).iter().any(is_behind));
            impulse += game.edit::<ParticleLoad>(pin).force.x / 60.0;
        });
        let drops = game.points_of(jet);
        assert!(!drops.iter().any(|point| point.at.x > point.at.yz().length()));
        assert_near("impulse", impulse, drops.iter().map(|point| point.mass * (speed - point.velocity.x)).sum(), 0.02);
    }
}

#[test]
fn a_thrown_balloon_keeps_all_its_water() {
    for speed in [10.0, 30.0] {
        let mut game = Game::new(0.05);
        game.spawn(ParticleCollider::floor());
        let balloon = balloon(&mut game, 0.21, 0.01, Substance::water(), 0.6, speed);
        let energy = |game: &mut Game| {
            game.points().iter().map(|it| it.mass * (0.5 * it.velocity.length_squared() + G * it.at.y)).sum::<f32>()
        };
        game.build();
        let before = energy(&mut game);
        game.watch(0.8, |game, _| assert!(energy(game) < 1.01 * before));
        assert_eq!(escaped(&mut game, balloon), 0);
    }
}

#[test]
fn thin_and_thick_liquid_come_to_rest_in_a_skin_and_weigh_on_the_floor() {
    for liquid in [Substance::water(), Substance::honey()] {
        let mut game = Game::new(0.05);
        let floor = game.spawn((ParticleCollider::floor(), ParticleLoad::default()));
        let balloon = balloon(&mut game, 0.16, 0.01, liquid, 0.19, 0.0);
        game.run(5.0);
        let mut loads = Vec::new();
        game.watch(1.0, |game, _| loads.push(-game.edit::<ParticleLoad>(floor).force.y));
        assert_near("load", mean(loads), game.points().iter().map(|point| point.mass).sum::<f32>() * G, 0.01);
        assert_below("the skin's speed", rms_speed(&game.points_of(balloon[0])), 0.03);
        assert_eq!(escaped(&mut game, balloon), 0);
    }
}

#[test]
fn a_light_sheet_lies_calmly_on_water() {
    for (modulus, thickness) in [(1e6, 0.001), (1e5, 0.0002), (1e9, 0.001)] {
        let mut game = Game::new(0.05);
        game.tank(Vec3::new(0.6, 1.0, 0.6));
        let water = game.block(Vec3::new(0.6, 0.2, 0.6), Substance::water());
        let sheet = ParticleBody::new(Plane3d::new(Vec3::Y, Vec2::splat(0.2))).with_shell(thickness);
        let cloth = Substance::rubber().with_density(400.0).with_youngs_modulus(modulus);
        let cloth = game.source(sheet, cloth, Vec3::new(0.3, 0.25, 0.3));
        game.run(4.0);
        assert_below("its speed", rms_speed(&game.points_of(cloth)), 0.03);
        // It keeps a spacing from the middle of the top layer, and weighs next to nothing.
        let level = 2.0 * centre(&game.points_of(water)).y;
        assert_below("error in height", (centre(&game.points_of(cloth)).y - level - 0.025).abs(), 0.015);
    }
}

#[test]
fn a_hollow_shell_floats_as_archimedes_says() {
    let mut game = Game::new(0.05);
    game.tank(Vec3::new(0.9, 1.2, 0.9));
    game.block(Vec3::new(0.9, 0.3, 0.9), Substance::water());
    let hull = ParticleBody::new(Cuboid::new(0.5, 0.25, 0.5)).with_shell(0.01);
    let hull = game.source(
        hull,
        Substance::rubber().with_youngs_modulus(1e9).with_density(3000.0),
        Vec3::new(0.45, 0.46, 0.45),
    );
    game.run(4.0);
    // Liquid keeps half a spacing more from it than from a wall.
    let (area, mass) = (0.55 * 0.55, 3000.0 * 0.01 * 1.0);
    let draught = mass / (1000.0 * area);
    let height = 0.3 + draught * area / 0.81 - draught + 0.15;
    assert_below("error in height", (centre(&game.points_of(hull)).y - height).abs(), 0.025);
}
