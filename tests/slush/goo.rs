//! Elastic liquids.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;
use crate::solids::girth;

/// Counts the lumps of at least ten particles.
fn lumps(game: &mut Game) -> usize {
    let (mut left, mut count) = (game.points(), 0);
    while let Some(first) = left.pop() {
        let (mut lump, mut done) = (vec![first], 0);
        while let Some(&point) = lump.get(done) {
            lump.extend(left.extract_if(.., |other| other.at.distance(point.at) < 1.6 * game.spacing));
            done += 1;
        }
        count += usize::from(lump.len() >= 10);
    }
    count
}

#[test]
fn goo_with_no_stiffness_flows_as_the_plain_liquid() {
    let limp = Substance::slime().with_youngs_modulus(1.0).with_stickiness(0.0);
    let [gooey, plain] = [limp.clone(), limp.with_elasticity(ElasticModel::Corotated)].map(|liquid| {
        let mut game = Game::new(0.05);
        game.spawn(ParticleCollider::floor());
        game.block(Vec3::splat(0.3), liquid);
        game.run(0.5);
        girth(&game.points())
    });
    assert_near("girth", gooey, plain, 2e-3);
}

#[test]
fn a_held_stretch_has_hookes_force_and_relaxes_at_the_rate_of_creep() {
    at_each_scale([0.05, 0.025], |game| {
        let (mut game, creep) = (game.weightless(), 0.5);
        let goo = Substance::slime().with_youngs_modulus(1e4).with_viscosity(20.0).with_poissons_ratio(0.0);
        let bar = game.body(Cuboid::new(0.8, 0.25, 0.25), goo, Vec3::ZERO);
        // A fresh body is stirred a little, and that stress must have crept away.
        game.run(2.0);
        game.edit_substance(bar, |goo| goo.creep = creep);
        let grips = game.pull_apart(0.8, 0.1);
        grips.iter().for_each(|&grip| game.edit::<SteadyMotion>(grip).stop = 0.3);
        let forces = [(); 3].map(|()| {
            let mut forces = Vec::new();
            game.watch(1.0, |game, _| forces.push(game.edit::<ParticleLoad>(grips[0]).force.x));
            mean(forces)
        });
        let strain = 0.03 / (0.8 - 3.0 * game.spacing);
        // Only shear creeps, and that is 2·(1 + ν)/3 of a free bar's strain.
        let rate = creep * 2.0 / 3.0;
        assert_near("force", forces[1], 1e4 * 0.0625 * strain * (-rate * 1.35f32).exp(), 0.15);
        assert_near("rate", (forces[1] / forces[2]).ln(), rate, 0.1);
    });
}

#[test]
fn slime_draws_out_parts_and_rejoins() {
    let mut game = Game::new(0.05).weightless();
    game.body(Cuboid::new(0.5, 0.3, 0.3), Substance::slime(), Vec3::ZERO);
    let grips = game.pull_apart(0.5, 0.3);
    game.run(2.0);
    assert_eq!(lumps(&mut game), 1, "between the grips it is three times as long");
    game.run(10.0);
    assert!(lumps(&mut game) >= 2);
    grips.iter().for_each(|&grip| _ = game.world_mut().despawn(grip));
    for point in game.points() {
        game.edit::<ParticleVelocity>(point.entity).0 = -point.at;
    }
    game.run(4.0);
    assert_eq!(lumps(&mut game), 1);
    // Two lumps that only touched would now drift apart.
    for point in game.points() {
        game.edit::<ParticleVelocity>(point.entity).0 = Vec3::X * 0.1 * point.at.x.signum();
    }
    game.run(3.0);
    assert_eq!(lumps(&mut game), 1);
}

#[test]
fn slime_clings_to_a_ceiling_only_if_it_is_sticky() {
    for stickiness in [0.0, 2000.0] {
        let mut game = Game::new(0.05);
        game.spawn(ParticleCollider::new(InfinitePlane3d::new(Vec3::NEG_Y)));
        game.body(Cuboid::new(0.5, 0.1, 0.5), Substance::slime().with_stickiness(stickiness), Vec3::Y * -0.05);
        game.run(0.7);
        assert_eq!(centre(&game.points()).y > -0.15, stickiness > 0.0);
    }
}

#[test]
fn any_liquid_hangs_from_a_solid_just_if_its_stickiness_bears_its_weight() {
    // One layer of water weighs 490 Pa.
    for (stickiness, hangs) in [(0.0, false), (300.0, false), (900.0, true), (1e9, true)] {
        let mut game = Game::new(0.05);
        game.body(Cuboid::new(0.5, 0.1, 0.5), Substance::ice(), Vec3::Y * 0.05);
        game.spawn(ParticlePin::new(Sphere::new(1.0)));
        let film = Substance::water().with_stickiness(stickiness);
        let film = game.body(Cuboid::new(0.3, 0.05, 0.3), film, Vec3::Y * -0.025);
        game.run(2.0);
        assert_eq!(centre(&game.points_of(film)).y > -0.1, hangs, "at {stickiness} Pa");
    }
}

#[test]
fn goo_that_is_far_lighter_than_its_substance_stays_calm() {
    let mut game = Game::new(0.05);
    game.tank(Vec3::splat(0.6));
    game.block(Vec3::splat(0.25), Substance::slime().with_youngs_modulus(1e5).with_viscosity(1.0));
    game.build();
    game.points().iter().for_each(|point| game.edit::<ParticleMass>(point.entity).0 /= 20.0);
    // Nothing outruns the sound of the stiffest goo.
    game.watch(2.0, |game, time| assert!(game.top_speed() < 12.0, "after {time} s"));
    assert_below("speed", game.top_speed(), 0.5 * (G * game.spacing).sqrt());
}

#[test]
fn light_goo_comes_to_rest_on_heavy_goo() {
    let mut game = Game::new(0.05);
    game.tank(Vec3::new(0.3, 0.8, 0.3));
    let goo = Substance::slime().with_youngs_modulus(1e6).with_viscosity(1.0);
    game.block(Vec3::new(0.3, 0.2, 0.3), goo.clone().with_density(3000.0));
    game.source(ParticleBody::new(Cuboid::from_length(0.15)), goo.with_density(50.0), Vec3::new(0.15, 0.3, 0.15));
    game.watch(2.0, |game, time| assert!(game.top_speed() < 12.0, "after {time} s"));
    assert_below("speed", game.top_speed(), 0.5 * (G * game.spacing).sqrt());
}

#[test]
fn goo_that_was_stirred_hard_calms_down_however_stiff_and_thin() {
    for (modulus, creep, viscosity) in [(3e4, 15.0, 60.0), (3e4, 0.0, 1.0), (1e9, 0.0, 1.0), (1e9, 5.0, 0.01)] {
        let mut game = Game::new(0.05);
        game.tank(Vec3::new(0.8, 0.8, 0.5));
        let mut goo = Substance::slime().with_youngs_modulus(modulus).with_viscosity(viscosity).with_stickiness(0.0);
        goo.creep = creep;
        game.block(Vec3::splat(0.35), goo);
        game.run(0.2);
        for (index, point) in game.points().iter().enumerate() {
            let lot = (Vec3::new(0.754, 0.569, 0.382) * (index * index % 1009) as f32).fract();
            game.edit::<ParticleVelocity>(point.entity).0 = (lot - 0.5) * 40.0;
        }
        game.run(2.5);
        let squared = mean(game.points().iter().map(|point| point.velocity.length_squared()));
        // As from a fall of one spacing.
        assert_below(&format!("speed at {modulus} Pa"), squared.sqrt(), (2.0 * G * game.spacing).sqrt());
    }
}
