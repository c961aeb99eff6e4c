//! The interface for any rigid-body engine, with the smallest engine that can use it.

use bevy::prelude::*;
use bevy_slush::prelude::*;
use bevy_slush::{CoupledBody, CoupledImpulse};

use crate::harness::*;

/// For bodies whose inertia is the same about every axis.
fn step(
    mut bodies: Query<(&mut CoupledBody, &CoupledImpulse, &mut Transform)>,
    settings: Res<SlushSettings>,
    time: Res<Time>,
) {
    for (body, impulse, mut place) in &mut bodies {
        let body = body.into_inner();
        body.velocity += impulse.linear * body.inverse_mass + settings.gravity * time.delta_secs();
        body.angular_velocity += body.inverse_inertia * impulse.angular;
        place.translation += body.velocity * time.delta_secs();
        place.rotate(Quat::from_scaled_axis(body.angular_velocity * time.delta_secs()));
    }
}

pub fn with_tiny_engine(mut game: Game) -> Game {
    game.add_systems(FixedPostUpdate, step.after(SlushSystems::Publish));
    game
}

pub fn free_cube(game: &mut Game, side: f32, density: f32, place: Transform) -> Entity {
    let mass = density * side.powi(3);
    let body = CoupledBody::new(mass, Vec3::splat(mass * side * side / 6.0));
    game.spawn((ParticleCollider::new(Cuboid::from_length(side)), body, place))
}

#[test]
fn a_glancing_blow_keeps_both_momenta() {
    for substance in [Substance::water(), Substance::jelly(), Substance::ice()] {
        let mut game = with_tiny_engine(Game::new(0.05).weightless());
        game.source(ParticleBody::new(Sphere::new(0.2)).with_velocity(Vec3::X * 2.0), substance, Vec3::Y * 0.15);
        let cube = free_cube(&mut game, 0.3, 1000.0, at(0.5, 0.0, 0.0));
        game.build();
        let before = game.momenta();
        game.run(0.5);
        let (body, place, after) = (*game.edit::<CoupledBody>(cube), game.place(cube), game.momenta());
        let momentum = body.velocity / body.inverse_mass;
        let angular = place.translation.cross(momentum) + body.inverse_inertia.inverse() * body.angular_velocity;
        assert!(body.angular_velocity.z < -0.5);
        for ((gained, limit), (after, before)) in
            [(momentum, 1e-4), (angular, 0.03)].into_iter().zip(after.into_iter().zip(before))
        {
            assert_below("change", ((after + gained.as_dvec3()).distance(before) / before.length()) as f32, limit);
        }
    }
}

#[test]
fn a_body_hangs_from_a_rope_by_a_pin() {
    let mut game = with_tiny_engine(Game::new(0.05));
    game.body(Cuboid::new(0.15, 0.8, 0.15), Substance::rubber(), Vec3::ZERO);
    let nail = game.spawn((ParticlePin::new(Cuboid::new(1.0, 0.1, 1.0)), ParticleLoad::default(), at(0.0, 0.35, 0.0)));
    let weight = game.spawn((
        CoupledBody::new(20.0, Vec3::ONE),
        ParticlePin::new(Cuboid::new(1.0, 0.1, 1.0)),
        at(0.0, -0.35, 0.0),
    ));
    game.run(3.0);
    let mut pulls = Vec::new();
    game.watch(3.0, |game, _| pulls.push(-game.edit::<ParticleLoad>(nail).force.y));
    let rope: f32 = game.points().iter().map(|point| point.mass).sum();
    assert_near("pull", mean(pulls), (rope + 20.0) * G, 0.03);
    assert!(game.place(weight).translation.y > -0.45);
}

#[test]
fn an_impossible_body_is_named_and_stands_still() {
    let faults: [(&str, fn(&mut CoupledBody)); 3] = [
        ("inverse_mass", |body| body.inverse_mass = -1.0),
        ("inverse_inertia", |body| body.inverse_inertia.x_axis.y = f32::NAN),
        ("velocity", |body| body.velocity.x = f32::INFINITY),
    ];
    for (field, spoil) in faults {
        let mut game = Game::new(0.05);
        let cube = free_cube(&mut game, 1.0, 500.0, at(0.0, -0.5, 0.0));
        game.insert(cube, Name::new("barge"));
        spoil(&mut game.edit(cube));
        game.body(Cuboid::from_length(0.1), Substance::clay(), Vec3::Y * 0.1);
        game.run(0.5);
        assert_reported(&game, &["barge", field]);
        assert_near("height", centre(&game.points()).y, 0.05, 0.1);
    }
}
