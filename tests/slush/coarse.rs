//! Solids that are coarse inside.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

fn coarse(shape: impl Into<ParticleShape>) -> ParticleBody {
    ParticleBody::new(shape).coarse_inside()
}

#[test]
fn a_coarse_ball_has_a_balls_volume_in_under_two_thirds_of_the_particles() {
    let mut game = Game::new(0.05).weightless();
    game.source(coarse(Sphere::new(0.8)), Substance::rubber(), Vec3::ZERO);
    game.body(Sphere::new(0.2), Substance::water(), Vec3::splat(0.013));
    game.run(0.05);
    let volumes: Vec<f32> = game.points().iter().map(|point| game.edit::<ParticleVolume>(point.entity).0).collect();
    let ball = 4.0 / 3.0 * std::f32::consts::PI * 0.8f32.powi(3);
    assert_near("volume", volumes.iter().sum(), ball, 0.03);
    assert_below("particles", volumes.len() as f32, 2.0 / 3.0 * ball / 0.05f32.powi(3));
    assert_near("largest", highest(volumes), 0.2f32.powi(3), 1e-5);
    assert!(game.pieces().len() == 1 && game.top_speed() < 1e-3);
    assert_reported(&game, &["gets no particles"]);
}

#[test]
fn a_coarse_bar_stretches_by_its_own_weight() {
    let mut game = Game::new(0.05);
    let bar = Substance::jelly().with_density(1000.0).with_youngs_modulus(2e5).with_poissons_ratio(0.0);
    game.source(coarse(Cuboid::new(0.8, 1.1, 0.8)), bar.with_damping(0.1), Vec3::Y * -0.45);
    game.spawn(ParticlePin::new(InfinitePlane3d::new(Vec3::NEG_Y)));
    game.build();
    let tip: Vec<_> = game.points().into_iter().filter(|point| point.at.y < -0.95).collect();
    let mut stretches = Vec::new();
    game.watch(2.0, |game, _| {
        stretches.push(mean(tip.iter().map(|it| it.at.y - game.edit::<ParticlePosition>(it.entity).y)))
    });
    assert_near("stretch", mean(stretches), 1000.0 * G / 4e5, 0.1);
    assert_below("particles", game.points().len() as f32, 16.0 * 16.0 * 22.0 * 0.7);
}

#[test]
fn warmth_or_a_lost_particle_makes_it_fine_with_the_same_mass_momenta_and_deformation() {
    for is_warmed in [true, false] {
        let mut game = Game::new(0.05).weightless();
        let (turn, made_of) = (Quat::from_scaled_axis(Vec3::new(0.4, 0.2, -0.9)), game.made_of(Substance::jelly()));
        let body = coarse(Cuboid::from_length(0.8)).with_velocity(Vec3::X).with_angular_velocity(Vec3::Y);
        game.spawn((body, made_of, Transform::from_rotation(turn)));
        game.build();
        let strain = Mat3::from_cols(Vec3::new(1.1, 0.1, 0.0), Vec3::Y * 0.9, Vec3::new(0.2, 0.0, 1.0));
        let (mut points, piece) = (game.points(), game.pieces()[0].0);
        points.sort_by(|a, b| b.at.length().total_cmp(&a.at.length()));
        points.iter().for_each(|point| game.edit::<ParticlePosition>(point.entity).0 = strain * point.at);
        match is_warmed {
            true => game.set_temperature(&points[..1], 300.0),
            false => _ = game.world_mut().despawn(points[0].entity),
        }
        let before = game.momenta();
        game.build();
        game.assert_momenta(before, 1e-6);
        let fine = game.points();
        assert_eq!((fine.len(), game.pieces()[0].0), (4095 + usize::from(is_warmed), piece));
        assert!(fine.iter().all(|point| point.mass == points[0].mass));
        let cells = fine.iter().map(|point| turn.inverse() * (strain.inverse() * point.at) / 0.05 + 0.5);
        assert_below("distance from the lattice", highest(cells.map(|cell| cell.distance(cell.round()))), 1e-3);
        game.run(0.2);
        assert!(game.problems().is_empty() && game.pieces().len() == 1);
    }
}

#[test]
fn a_liquid_is_filled_as_usual_and_told_so() {
    let mut game = Game::new(0.05);
    game.source(coarse(Cuboid::from_length(0.4)), Substance::water(), Vec3::ZERO);
    game.update();
    assert_eq!(game.points().len(), 512);
    assert_reported(&game, &["cannot be coarse"]);
}
