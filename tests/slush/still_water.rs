//! Water comes to rest and stays so, in any vessel, at any depth and on open ground. Nothing sleeps unless it says so.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;
use crate::vessels::*;

/// Of the root mean square, in √(spacing·g): 0.02 m/s at 5 cm.
const CALM: f32 = 0.028;

#[test]
fn no_vessel_stirs_or_turns_its_water() {
    for (vessel, spacing) in [
        (Vessel::Cup { sides: 32, radius: 5.0, flare: 0.0, tilt: 0.0 }, 0.05),
        (Vessel::Cup { sides: 7, radius: 4.0, flare: 0.4, tilt: 0.2 }, 0.01),
        (Vessel::Cup { sides: 3, radius: 7.0, flare: 0.3, tilt: -0.1 }, 0.05),
        (Vessel::Cup { sides: 3, radius: 8.0, flare: 0.1, tilt: -0.3 }, 0.05),
        (Vessel::Field { sides: 5, radius: 6.0, flare: 0.1, tilt: 0.2 }, 0.05),
        (Vessel::Pen { sides: 12, radius: 5.0 }, 0.1),
        (Vessel::Tube { radius: 5.0 }, 0.05),
        (Vessel::Terrain { cell: 1.5, phase: 1.0 }, 0.05),
    ] {
        println!("{vessel:?}");
        let (mut game, time, speed) = restless(Game::new(spacing));
        vessel.spawn(&mut game);
        let place = Transform::from_rotation(vessel.rotation()) * at(0.0, 9.0 * spacing, 0.0);
        let water = game.body(Cylinder::new(3.2 * spacing, 14.0 * spacing), Substance::water(), Vec3::ZERO);
        game.insert(water, place);
        game.run(200.0 * time);
        let points = game.points();
        assert_below("speed", rms_speed(&points) / speed, CALM);
        let swirl = mean(points.iter().map(|point| point.at.xz().normalize_or_zero().perp_dot(point.velocity.xz())));
        assert_below("mean speed around the axis", swirl.abs() / speed, 0.01);
        let expected = vessel.fill(points.len() as f32).0;
        assert_below("error of the centre's height", (centre(&points).y / spacing - expected).abs(), 0.2);
    }
}

#[test]
fn deep_water_calms_and_keeps_its_level() {
    for (width, depth) in [(0.35, 2.0), (0.25, 3.0), (0.25, 6.0)] {
        let (mut game, _, speed) = restless(Game::new(0.05));
        game.tank(Vec3::new(width, 9.0, width));
        game.block(Vec3::new(width, depth, width), Substance::water());
        game.run(8.0);
        let points = game.points();
        assert_below("speed", rms_speed(&points) / speed, CALM);
        assert_near("level", 2.0 * centre(&points).y, depth, 0.03);
    }
}

#[test]
fn pools_of_any_depth_and_on_bumpy_ground_fall_asleep() {
    for depth in [Some(0.4), Some(1.0), Some(2.0), None] {
        let mut game = Game::new(0.05);
        if let Some(depth) = depth {
            game.tank(Vec3::new(0.5, 9.0, 0.5));
            game.block(Vec3::new(0.5, depth, 0.5), Substance::water());
        } else {
            Vessel::Terrain { cell: 1.5, phase: 1.0 }.spawn(&mut game);
            game.body(Cylinder::new(0.4, 0.3), Substance::water(), Vec3::Y * 0.3);
        }
        game.run(15.0);
        assert_eq!(game.points().len(), game.stats().sleeping_particles, "{depth:?}");
    }
}

#[test]
fn a_standing_wave_keeps_three_quarters_of_its_height_in_each_period() {
    let (mut game, ..) = restless(Game::new(0.05));
    game.tank(Vec3::new(1.6, 1.5, 0.3));
    game.block(Vec3::new(1.6, 0.4, 0.3), Substance::water());
    game.body(Cuboid::new(0.4, 0.1, 0.3), Substance::water(), Vec3::new(0.2, 0.45, 0.15));
    let wavenumber = std::f32::consts::PI / 1.6;
    let period = std::f32::consts::TAU / (G * wavenumber * (0.425 * wavenumber).tanh()).sqrt();
    let mut swings = [0.0f32; 8];
    game.run(period / 4.0);
    game.watch(3.5 * period, |game, time| {
        let swing = &mut swings[(2.0 * time / period) as usize];
        *swing = swing.max((centre(&game.points()).x - 0.8).abs());
    });
    assert_below("share lost in a period", 1.0 - (swings[6] / swings[0]).cbrt(), 0.25);
    assert!(swings[6] < swings[0]);
}

#[test]
fn water_that_is_poured_into_a_mug_calms_within_six_seconds() {
    for vessel in
        [Vessel::Cup { sides: 16, radius: 4.5, flare: 0.05, tilt: 0.0 }, Vessel::Pen { sides: 4, radius: 6.0 }]
    {
        let (mut game, ..) = restless(Game::new(0.05));
        vessel.spawn(&mut game);
        let tap = ParticleEmitter::new(0.08, Vec3::new(0.0, -1.5, 0.2)).between(0.0, 1.8);
        game.source(tap, Substance::water(), Vec3::new(0.06, 0.6, 0.0));
        game.run(7.8);
        assert_below("speed", rms_speed(&game.points()), 0.02);
    }
}

#[test]
fn a_spill_spreads_stops_and_sleeps() {
    for spacing in [0.05, 0.0125] {
        let mut game = Game::new(spacing);
        game.spawn(ParticleCollider::floor());
        game.body(Cuboid::from_length(6.0 * spacing), Substance::water(), Vec3::Y * 3.0 * spacing);
        game.run(210.0 * (spacing / G).sqrt());
        let points = game.points();
        assert_below("height", highest(points.iter().map(|point| point.at.y)) / spacing, 1.0);
        // At 5 cm these 27 litres would make a real puddle 1.5 mm deep within this radius.
        assert_below("radius", highest(points.iter().map(|point| point.at.length())) / spacing, 48.0);
        assert_eq!(game.stats().sleeping_particles, points.len());
    }
}

#[test]
fn a_drop_runs_down_a_gentle_slope_as_a_film_does_and_slides_freely_without_friction() {
    let slope = 2f32.to_radians();
    let speed_after = |friction: f32, seconds: f32| {
        let mut game = Game::new(0.05);
        game.spawn((
            ParticleCollider::floor().with_friction(friction),
            Transform::from_rotation(Quat::from_rotation_z(slope)),
        ));
        game.body(Cuboid::from_length(0.05), Substance::water(), Vec3::Y * 0.02);
        game.run(seconds);
        game.top_speed()
    };
    // The mean speed of a laminar film 1.3 mm deep, which is what the manual says a drop stands for.
    assert_near("speed", speed_after(0.5, 5.0), G * slope.sin() * 1.3e-3f32.powi(2) / 3e-6, 0.1);
    assert_near("speed without friction", speed_after(0.0, 3.0), G * slope.sin() * 3.0, 0.03);
}

#[test]
fn neither_a_thin_tap_nor_a_thin_column_stands_as_a_tower() {
    let mut game = Game::new(0.025);
    game.spawn(ParticleCollider::floor());
    game.source(ParticleEmitter::new(0.012, Vec3::NEG_Y * 0.5).between(0.0, 2.0), Substance::water(), Vec3::Y * 0.2);
    game.body(Cuboid::new(0.025, 0.2, 0.025), Substance::water(), Vec3::new(3.0, 0.1, 0.0));
    game.run(4.0);
    assert_below("height", highest(game.points().iter().map(|point| point.at.y)), 0.025);
}

#[test]
fn a_mesh_that_moves_at_thirty_metres_a_second_keeps_its_water() {
    for (vessel, velocity) in [
        (Vessel::Cup { sides: 32, radius: 5.0, flare: 0.0, tilt: 0.0 }, Vec3::X * 30.0),
        (Vessel::Cup { sides: 6, radius: 6.0, flare: 0.2, tilt: 0.0 }, Vec3::new(10.0, 20.0, -15.0)),
    ] {
        let (mut game, _, speed) = restless(Game::new(0.04));
        for collider in vessel.colliders(0.04) {
            game.spawn((collider, SteadyMotion::new(velocity, Vec3::ZERO)));
        }
        game.source(
            ParticleBody::new(Cylinder::new(0.18, 0.24)).with_velocity(velocity),
            Substance::water(),
            Vec3::Y * 0.12,
        );
        game.build();
        game.run(1.0);
        let points = game.points();
        let inside = |point: &Point| vessel.clearance((point.at - velocity) / 0.04) > 0.0;
        assert_eq!(points.iter().filter(|point| !inside(point)).count(), 0);
        assert_below("speed in the vessel", mean(points.iter().map(|it| it.velocity.distance(velocity))) / speed, 0.5);
    }
}

#[test]
fn the_tip_of_a_cone_swallows_no_water() {
    for sides in [4, 16] {
        let mut game = Game::new(0.04);
        let vessel = Vessel::Cup { sides, radius: 0.0, flare: 0.5, tilt: 0.0 };
        vessel.spawn(&mut game);
        game.body(Sphere::new(0.15), Substance::water(), Vec3::Y * 0.55);
        game.run(6.0);
        let points = game.points();
        assert_near("height of the centre", centre(&points).y / 0.04, vessel.fill(points.len() as f32).0, 0.05);
    }
}
