//! Surface tension, wetting, and the tension between liquids.

use std::f32::consts::PI;

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

fn radius_of(points: &[Point], spacing: f32) -> f32 {
    (points.len() as f32 * 0.75 / PI).cbrt() * spacing
}

/// The furthest particle over the radius of a ball of them all.
fn reach(points: &[Point], spacing: f32) -> f32 {
    let middle = centre(points);
    (highest(points.iter().map(|point| point.at.distance(middle))) + 0.5 * spacing) / radius_of(points, spacing)
}

#[test]
fn a_weightless_drop_rings_at_rayleighs_period() {
    at_each_scale([0.04, 0.028], |game| {
        let (mut game, tension) = (game.weightless(), 30.0);
        game.body(Sphere::new(0.22), Substance::water().with_surface_tension(tension), Vec3::ZERO);
        game.build();
        let points = game.points();
        let period = 2.0 * PI * (1000.0 * radius_of(&points, game.spacing).powi(3) / (8.0 * tension)).sqrt();
        for point in points {
            game.edit::<ParticleVelocity>(point.entity).0 = point.at * Vec3::new(1.0, -0.5, -0.5) / period;
        }
        let (mut crossings, mut last) = (Vec::new(), 1.0);
        game.watch(1.3 * period, |game, time| {
            let shape = mean(game.points().iter().map(|point| (point.at * point.at).dot(Vec3::new(2.0, -1.0, -1.0))));
            crossings.extend((shape * std::mem::replace(&mut last, shape) < 0.0).then_some(time));
        });
        assert_near("period", crossings[1], period, 0.15);
    });
}

#[test]
fn a_cube_rounds_off_and_two_drops_merge_with_their_momentum() {
    let mut game = Game::new(0.04).weightless();
    // An Ohnesorge number of 0.08. At half of that, a merger now and then throws off a droplet.
    let water = Substance::water().with_surface_tension(40.0).with_viscosity(6.0);
    game.source(ParticleBody::new(Cuboid::from_length(0.32)).with_velocity(Vec3::X * 0.1), water.clone(), Vec3::ZERO);
    game.run(3.0);
    assert_below("reach of the cube", reach(&game.points(), 0.04), 1.15);
    let middle = centre(&game.points());
    game.body(Sphere::new(0.15), water, middle + Vec3::X * 0.4);
    game.build();
    let before = game.momenta()[0];
    game.run(5.0);
    assert_below("reach of the two", reach(&game.points(), 0.04), 1.15);
    assert_below("change of momentum", (game.momenta()[0].distance(before) / before.length()) as f32, 1e-4);
}

#[test]
fn a_drop_beads_sits_or_spreads_by_the_wetting_of_the_floor() {
    let [beaded, square, spread] = [0.0, 0.5, 0.85].map(|wetting| {
        let mut game = Game::new(0.04);
        game.settings().gravity = Vec3::NEG_Y * 0.05;
        game.spawn(ParticleCollider::floor().with_wetting(wetting));
        game.body(
            Cuboid::new(0.36, 0.2, 0.36),
            Substance::water().with_surface_tension(40.0).with_viscosity(2.0),
            Vec3::Y * 0.1,
        );
        game.run(4.0);
        // The angle of the spherical cap of this volume whose centre of mass is as high.
        let (height, volume) = (centre(&game.points()).y, 0.36 * 0.2 * 0.36);
        let of_cap = |degrees: &u32| {
            let rise = 1.0 - (*degrees as f32).to_radians().cos();
            rise * (4.0 - rise) / (4.0 * (3.0 - rise)) * (3.0 * volume / (PI * rise * rise * (3.0 - rise))).cbrt()
        };
        (1..180).find(|degrees| of_cap(degrees) > height).unwrap_or(180)
    });
    println!("  contact angles: {beaded}, {square}, {spread}");
    // Young and Dupré: cos θ = 2·wetting − 1, so 180°, 90° and 46°.
    assert!(beaded > 110 && square.abs_diff(90) <= 10 && spread.abs_diff(46) <= 15);
}

/// A drop of one liquid in a tank of another that is as dense.
fn submerged(game: &mut Game, shape: impl Into<ParticleShape>, tension: f32) -> [Entity; 3] {
    game.settings().gravity = Vec3::NEG_Y * 2.0;
    game.spawn((ParticleCollider::container(Cuboid::new(0.8, 1.2, 0.8)), at(0.0, 0.2, 0.0)));
    let [inner, outer] =
        [Substance::oil().with_density(1000.0), Substance::water()].map(|it| game.made_of(it.with_viscosity(1.0)));
    let interface = game.spawn(LiquidInterface::new(inner.0.clone(), outer.0.clone(), tension));
    [
        game.spawn((ParticleBody::new(shape), inner)),
        game.spawn((ParticleBody::new(Cuboid::from_length(0.8)), outer)),
        interface,
    ]
}

#[test]
fn a_submerged_drop_has_laplaces_pressure() {
    for (spacing, rate) in [(0.04, 60.0), (0.8 / 26.0, 144.0)] {
        let mut game = Game::at_rate(spacing, rate);
        let [drop, ..] = submerged(&mut game, Sphere::new(0.22), 20.0);
        game.run(2.0);
        let mut jumps = Vec::new();
        game.watch(0.5, |game, _| {
            let (points, middle) = (game.points(), centre(&game.points_of(drop)));
            // At the level of its centre, where the weight presses alike on both.
            let level = || points.iter().filter(|it| (it.at.y - middle.y).abs() < 0.08);
            let pressure = |shell: std::ops::Range<f32>| {
                mean(
                    level()
                        .filter(|it| shell.contains(&it.at.distance(middle)))
                        .map(|it| it.pressure + 2000.0 * it.at.y),
                )
            };
            jumps.push(pressure(0.0..0.15) - pressure(0.28..0.34));
        });
        assert_near("jump in pressure", mean(jumps), 2.0 * 20.0 / radius_of(&game.points_of(drop), spacing), 0.2);
    }
}

#[test]
fn an_interface_rounds_a_drop_and_leaves_the_free_surface_alone() {
    let mut game = Game::new(0.05);
    let [drop, around, interface] = submerged(&mut game, Cuboid::new(0.5, 0.2, 0.3), 0.0);
    game.run(1.0);
    assert_below("a ball's reach, beside the drop's with no tension", 1.3, reach(&game.points_of(drop), 0.05));
    game.edit::<LiquidInterface>(interface).tension = 40.0;
    game.run(3.0);
    assert_below("reach of the drop", reach(&game.points_of(drop), 0.05), 1.2);

    game.insert(around, (ParticleBody::new(Cuboid::from_length(0.3)), at(5.0, 0.0, 0.0)));
    game.settings().gravity = Vec3::ZERO;
    game.run(0.5);
    let points = game.points();
    assert_below(
        "top speed of one liquid",
        highest(points.iter().filter(|it| it.at.x > 4.0).map(|it| it.velocity.length())),
        1e-2,
    );
    game.edit::<LiquidInterface>(interface).tension = f32::NAN;
    game.run(0.1);
    assert_reported(&game, &["`tension`", "NaN"]);
}
