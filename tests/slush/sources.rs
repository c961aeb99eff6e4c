//! Bodies, emitters and drains.

use std::f32::consts::PI;

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

fn volume(game: &mut Game) -> f32 {
    game.points().len() as f32 * game.spacing.powi(3)
}

fn removed(game: &mut Game) -> Vec<ParticleRemoved> {
    game.world_mut().resource_mut::<Messages<ParticleRemoved>>().drain().collect()
}

#[test]
fn a_cuboid_gets_rounded_counts_at_cell_centres() {
    let mut game = Game::new(0.1);
    game.body(Cuboid::new(0.44, 0.26, 0.01), Substance::honey(), Vec3::X);
    game.build();
    let points = game.points();
    assert_eq!(points.len(), 4 * 3);
    assert!(points[0].at.abs_diff_eq(Vec3::new(0.85, -0.1, 0.0), 1e-6));
    assert_near("mass", points[0].mass, 1.42, 1e-5);
}

#[test]
fn primitives_fill_to_their_volumes() {
    macro_rules! check {
        ($($shape:expr),*) => {$(
            let mut game = Game::new(0.025);
            game.body($shape, Substance::water(), Vec3::ZERO);
            game.build();
            assert_near(stringify!($shape), volume(&mut game), $shape.volume(), 0.04);
        )*};
    }
    check!(
        Sphere::new(0.3),
        Cylinder::new(0.3, 0.5),
        Capsule3d::new(0.2, 0.3),
        Cone::new(0.3, 0.5),
        Torus::new(0.1, 0.4)
    );
}

#[test]
fn overlapping_bodies_do_not_burst() {
    let mut game = Game::new(0.05).weightless();
    game.body(Cuboid::from_length(0.4), Substance::water(), Vec3::ZERO);
    game.body(Cuboid::from_length(0.4), Substance::water(), Vec3::new(0.21, 0.013, 0.02));
    game.watch(1.0, |game, _| assert!(game.top_speed() < 0.2));
    assert_near("volume", volume(&mut game), 0.4 * 0.4 * 0.61, 0.1);
}

#[test]
fn an_emitter_pours_its_area_times_its_speed() {
    at_each_scale([0.05, 0.03], |game| {
        let mut game = game.weightless();
        game.source(ParticleEmitter::new(0.1, Vec3::X * 2.0).between(0.25, 1.25), Substance::water(), Vec3::ZERO);
        game.run(0.24);
        assert!(game.points().is_empty());
        game.run(1.3);
        assert_near("volume", volume(&mut game), PI * 0.01 * 2.0, 0.02);
    });
}

#[test]
fn an_emitter_stops_and_resumes_with_no_burst() {
    let mut game = Game::new(0.05).weightless();
    let tap = game.source(ParticleEmitter::new(0.1, Vec3::ZERO), Substance::water(), Vec3::ZERO);
    for speed in [2.0, 0.0, 2.0] {
        game.edit::<ParticleEmitter>(tap).velocity.x = speed;
        game.run(0.5);
        assert_near("top speed", game.top_speed(), 2.0, 0.05);
    }
    assert_near("volume", volume(&mut game), PI * 0.01 * 2.0, 0.05);
}

#[test]
fn an_emitter_under_water_does_not_burst() {
    let mut game = Game::new(0.05);
    game.tank(Vec3::new(0.6, 1.5, 0.6));
    game.block(Vec3::new(0.6, 0.4, 0.6), Substance::water());
    game.source(ParticleEmitter::new(0.1, Vec3::X * 1.5), Substance::water(), Vec3::new(0.1, 0.2, 0.3));
    game.watch(2.0, |game, _| assert!(game.top_speed() < 3.0));
}

#[test]
fn overlapping_drains_remove_each_particle_once() {
    let mut game = Game::new(0.05);
    game.body(Cuboid::from_length(0.2), Substance::water(), Vec3::Y * 3.0);
    game.spawn(ParticleDrain::new(Cuboid::new(2.0, 0.05, 2.0)));
    game.spawn(ParticleDrain::new(Cuboid::new(3.0, 0.05, 3.0)));
    let mut gone = Vec::new();
    game.watch(1.5, |game, _| {
        gone.extend(removed(game).iter().filter_map(|message| message.drain.map(|_| message.particle)))
    });
    assert_eq!((gone.len(), game.points().len()), (64, 0));
}

#[test]
fn what_falls_out_of_the_world_is_removed_and_slows_nothing() {
    let mut game = Game::new(0.05);
    game.settings().world_radius = 100.0;
    game.settings().sleep = false;
    game.tank(Vec3::splat(0.3));
    game.block(Vec3::new(0.3, 0.1, 0.3), Substance::water());
    let lost = game.body(Cuboid::from_length(0.1), Substance::water(), Vec3::X);
    game.run(0.1);
    let (substeps, mut gone) = (game.stats().substeps, Vec::new());
    game.watch(5.0, |game, _| {
        assert_eq!(game.stats().substeps, substeps);
        gone.extend(removed(game).iter().map(|message| (message.body, message.drain)));
    });
    assert_eq!(gone, [(lost, None); 8]);
}

#[test]
fn a_bad_source_is_named_and_the_rest_goes_on() {
    let check = |source: &dyn Fn(&mut Game) -> Entity, cause: &str| {
        let mut game = Game::new(0.05);
        let entity = source(&mut game);
        game.world_mut().entity_mut(entity).insert(Name::new("culprit"));
        game.body(Cuboid::from_length(0.1), Substance::water(), Vec3::X * 5.0);
        game.run(0.1);
        assert_reported(&game, &["culprit", cause]);
        assert_eq!(game.points().len(), 8);
    };
    let (ball, water) = (Sphere::new(0.1), Substance::water);
    check(&|game| game.spawn(ParticleBody::new(ball)), "MadeOf");
    check(&|game| game.spawn(ParticleEmitter::new(0.1, Vec3::X)), "MadeOf");
    check(&|game| game.body(ball, water().with_density(-1.0), Vec3::ZERO), "density");
    check(&|game| game.body(ball, water().with_viscosity(f32::NAN), Vec3::ZERO), "viscosity");
    check(&|game| game.body(ball, water(), Vec3::NAN), "not finite");
    check(&|game| game.body(Sphere::new(1000.0), water(), Vec3::ZERO), "too large");
    check(&|game| game.body(ParticleShape::FLOOR, water(), Vec3::ZERO), "half-space");
    check(&|game| game.body(Handle::<Mesh>::default(), water(), Vec3::ZERO), "mesh");
    check(&|game| game.source(ParticleBody::new(ball).with_velocity(Vec3::INFINITY), water(), Vec3::ZERO), "velocity");
    check(&|game| game.source(ParticleEmitter::new(-0.1, Vec3::X), water(), Vec3::ZERO), "radius");
    check(&|game| game.spawn(ParticleDrain::new(Sphere::new(f32::NAN))), "radius");
}

#[test]
fn a_detailed_mesh_fills_a_fixed_number_of_ticks_later_in_mid_game_also_through_a_snapshot() {
    let ball = ParticleBody::new(Sphere::new(0.2).mesh().uv(100, 100));
    let (mut at_start, mut later, mut resumed) = (Game::new(0.05), Game::new(0.05), Game::new(0.05));
    later.run(0.1);
    [&mut at_start, &mut later]
        .into_iter()
        .for_each(|game| _ = game.source(ball.clone(), Substance::water(), Vec3::ZERO));
    at_start.update();
    later.update();
    SlushSnapshot::take(later.world_mut()).restore(resumed.world_mut());
    for game in [&mut later, &mut resumed] {
        let counts = [(); 3].map(|()| (game.update(), game.stats().particles).1);
        assert_eq!(counts, [0, 0, at_start.stats().particles]);
    }
}
