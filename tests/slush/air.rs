//! The drag and lift of the air.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::cloth::{cloth, largest_strain, links, sheet};
use crate::harness::*;

#[test]
fn a_flat_plate_falls_at_its_terminal_speed() {
    at_each_scale([0.05, 0.025], |mut game| {
        game.insert_resource(SlushAir::default());
        let plate = Substance::rubber().with_density(500.0).with_youngs_modulus(1e9);
        game.source(ParticleBody::new(sheet(Vec3::X * 0.4, Vec3::Z * 0.4)).with_shell(0.001), plate, Vec3::ZERO);
        game.run(1.2);
        // A flat plate has a drag coefficient of 1.17 (Hoerner 1965).
        assert_near("speed", -mean_velocity(&game.points()).y, (2.0 * 0.5 * G / (1.2 * 1.17)).sqrt(), 0.04);
    });
}

#[test]
fn a_sheet_floats_down_in_air_and_drops_without() {
    let [with, without] = [true, false].map(|has_air| {
        let mut game = Game::new(0.05);
        has_air.then(|| game.insert_resource(SlushAir::default()));
        cloth(&mut game, Vec3::X * 0.6, Vec3::Z * 0.6, Vec3::ZERO);
        game.run(1.5);
        -mean_velocity(&game.points()).y
    });
    assert_near("without air", without, 1.5 * G, 0.02);
    assert_near("with air", with, (2.0 * 0.3 * G / (1.2 * 1.17)).sqrt(), 0.25);
}

#[test]
fn a_drop_falls_at_the_terminal_speed_of_a_sphere_and_drifts_with_the_wind() {
    let mut game = Game::new(0.005);
    game.insert_resource(SlushAir::default().with_wind(Vec3::X * 3.0));
    game.body(Cuboid::from_length(0.005), Substance::water(), Vec3::ZERO);
    game.run(8.0);
    let (velocity, radius) = (game.points()[0].velocity, 0.62 * 0.005);
    assert_near("fall", -velocity.y, (8.0 * radius * 1000.0 * G / (3.0 * 1.2 * 0.47)).sqrt(), 0.03);
    assert_near("drift", velocity.x, 3.0, 0.02);
}

#[test]
fn a_flag_streams_out_and_flutters() {
    at_each_scale([0.05, 0.03], |mut game| {
        game.insert_resource(SlushAir::default().with_wind(Vec3::X * 8.0));
        let flag = ParticleBody::new(sheet(Vec3::X * 0.9, Vec3::Y * 0.6)).with_shell(0.0004);
        game.source(flag, Substance::cloth(), Vec3::X * 0.45);
        game.spawn(ParticlePin::new(Cuboid::new(2.0 * game.spacing, 1.0, 1.0)));
        game.build();
        let start = game.points();
        let (links, tip) = (
            links(&start, game.spacing),
            (0..start.len()).min_by_key(|&it| start[it].at.distance(Vec3::X).to_bits()).unwrap(),
        );
        game.run(2.0);
        let (mut path, mut strain) = (Vec::new(), 0.0f32);
        game.watch(3.0, |game, _| {
            let points = game.points();
            strain = strain.max(largest_strain(&points, &links));
            path.push(points[tip].at);
        });
        let swings = path.windows(3).filter(|it| (it[1].z - it[0].z) * (it[2].z - it[1].z) < 0.0).count();
        let (reach, width) = (
            mean(path.iter().map(|it| it.x)),
            highest(path.iter().map(|it| it.z)) - lowest(path.iter().map(|it| it.z)),
        );
        println!("  reach {reach}, width {width}, {swings} swings, strain {strain}");
        assert!(reach > 0.65 && width > 0.1 && swings > 10 && strain < 0.05);
    });
}

#[test]
fn a_wind_zone_blows_only_inside_it_and_a_new_wind_wakes_cloth_but_not_a_pool() {
    let mut game = Game::new(0.05);
    game.insert_resource(SlushAir::default());
    crate::domains::pool(&mut game, Vec3::Z * 5.0, Vec3::splat(0.3));
    let [near, far] = [0.0, 3.0].map(|x| {
        game.spawn((ParticlePin::new(Cuboid::new(1.0, 0.1, 1.0)), at(x, 0.25, 0.0)));
        cloth(&mut game, Vec3::Z * 0.4, Vec3::Y * 0.5, Vec3::X * x)
    });
    let zone = game.spawn(ParticleField::new(FieldForce::Wind(Vec3::X * 6.0)).within(Sphere::new(1.0)));
    game.run(2.0);
    assert!(centre(&game.points_of(near)).x > 0.1 && (centre(&game.points_of(far)).x - 3.0).abs() < 0.01);
    game.world_mut().despawn(zone);
    game.run(20.0);
    assert_eq!(game.stats().sleeping_particles, game.stats().particles);
    game.world_mut().resource_mut::<SlushAir>().wind = Vec3::X * -6.0;
    game.run(1.0);
    assert_eq!((game.stats().sleeping_particles, centre(&game.points_of(far)).x < 2.9), (216, true));
}

#[test]
fn bad_air_and_wind_without_air_are_reported() {
    let mut game = Game::new(0.05);
    cloth(&mut game, Vec3::X * 0.2, Vec3::Z * 0.2, Vec3::ZERO);
    game.insert_resource(SlushAir::default().with_wind(Vec3::NAN));
    game.run(0.1);
    assert_reported(&game, &["SlushAir", "wind"]);
    assert!(game.top_speed() < 2.0);
    let mut game = Game::new(0.05);
    game.spawn((Name::new("fan"), ParticleField::new(FieldForce::Wind(Vec3::X))));
    game.run(0.1);
    assert_reported(&game, &["fan", "SlushAir"]);
}
