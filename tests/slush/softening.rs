//! Stiffness and viscosity over the softening range.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

#[test]
fn half_way_through_its_range_a_solid_is_seven_times_as_soft() {
    let mut game = Game::new(0.05);
    let bar = Substance::rubber().with_density(1000.0).with_youngs_modulus(1e6).with_poissons_ratio(0.0);
    let bar = bar.with_damping(0.1).with_softening_range(20.0).with_temperature(440.0);
    game.body(Cuboid::new(0.2, 1.1, 0.2), bar, Vec3::Y * -0.45);
    game.spawn(ParticlePin::new(InfinitePlane3d::new(Vec3::NEG_Y)));
    let mut stretches = Vec::new();
    game.watch(4.0, |game, _| stretches.push(-0.975 - lowest(game.points().iter().map(|point| point.at.y))));
    assert_near("stretch", mean(stretches), 1000.0 * G * 50f32.sqrt() / 2e6, 0.1);
}

#[test]
fn half_way_through_its_range_a_liquid_flows_as_one_seven_times_as_thick() {
    let warm = Substance::chocolate().with_viscosity(50.0).with_temperature(308.5);
    let [warm, thick] =
        [warm.clone(), warm.with_softening_range(0.0).with_viscosity(50.0 * 50f32.sqrt())].map(|liquid| {
            let mut game = Game::new(0.05);
            game.spawn(ParticleCollider::floor());
            game.block(Vec3::splat(0.3), liquid);
            game.run(0.5);
            centre(&game.points()).y
        });
    assert_near("height", warm, thick, 1e-3);
}

#[test]
fn a_wax_bar_bends_only_where_it_is_warm_and_keeps_the_bend_when_it_is_cold() {
    let mut game = Game::new(0.05);
    game.settings().heat_scale = 0.0;
    game.body(Cuboid::new(0.8, 0.15, 0.15), Substance::wax(), Vec3::X * 0.3);
    let pin = game.spawn(ParticlePin::new(InfinitePlane3d::new(Vec3::X)));
    game.run(0.5);
    let (start, piece) = (game.points(), game.pieces()[0].0);
    let part = |points: &[Point], range: std::ops::Range<f32>| -> Vec<Point> {
        points.iter().zip(&start).filter(|(_, start)| range.contains(&start.at.x)).map(|(point, _)| *point).collect()
    };
    assert_below("sag when cold", centre(&start).y.abs(), 1e-3);
    game.set_temperature(&part(&start, 0.1..0.3), 326.0);
    game.run(2.0);
    game.set_temperature(&start, 293.0);
    game.run(0.5);
    let bent = game.points();
    assert_below("height of its far part", centre(&part(&bent, 0.3..1.0)).y, -0.15);
    let far = [&start, &bent].map(|points| crate::solids::girth(&part(points, 0.3..1.0)));
    assert_near("girth of that", far[1], far[0], 1e-4);
    game.world_mut().despawn(pin);
    game.settings().gravity = Vec3::ZERO;
    game.run(1.0);
    assert_below("springing back", highest(game.points().iter().zip(&bent).map(|(a, b)| a.at.distance(b.at))), 5e-3);
    assert_eq!(game.pieces().iter().map(|piece| piece.0).collect::<Vec<_>>(), [piece]);
}

#[test]
fn a_liquid_that_freezes_at_rest_has_no_stress_and_a_solid_that_melts_does_not_burst() {
    let mut game = Game::new(0.05).weightless();
    game.body(Sphere::new(0.2), Substance::jelly(), Vec3::ZERO);
    game.update();
    for phase in [Phase::Liquid, Phase::Solid] {
        for point in game.points() {
            *game.edit(point.entity) = phase;
            let shear = if phase == Phase::Solid { 0.4 } else { 0.0 };
            game.edit::<ParticlePosition>(point.entity).x += shear * point.at.y;
        }
        game.watch(0.2, |game, _| assert!(game.top_speed() < 1e-3 && game.stats().worst_compression < 0.01));
    }
}
