//! The elastic models beside the default.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;
use crate::solids::girth;

const MODELS: [ElasticModel; 3] = [ElasticModel::Green, ElasticModel::Mls, ElasticModel::Lattice];

#[test]
fn a_hanging_bar_stretches_by_its_own_weight_in_every_model() {
    for model in MODELS {
        at_each_scale([0.05, 0.04], |mut game| {
            let (s, length, modulus) = (game.spacing, 1.0, 2e5);
            let bar = Substance::jelly().with_density(1000.0).with_youngs_modulus(modulus).with_poissons_ratio(0.0);
            let bar = bar.with_damping(0.1).with_elasticity(model);
            game.body(Cuboid::new(0.4, length + 2.0 * s, 0.4), bar, Vec3::Y * (s - length / 2.0));
            game.spawn(ParticlePin::new(InfinitePlane3d::new(Vec3::NEG_Y)));
            game.run(0.5);
            let mut stretches = Vec::new();
            game.watch(1.0, |game, _| {
                stretches.push(s / 2.0 - length - lowest(game.points().iter().map(|it| it.at.y)))
            });
            // A lattice's particles at the surface have fewer links, and nothing makes up for it.
            let limit = if model == ElasticModel::Lattice { 0.2 } else { 0.1 };
            assert_near(&format!("{model:?}"), mean(stretches), 1000.0 * G * length * length / (2.0 * modulus), limit);
        });
    }
}

#[test]
fn every_model_spins_freely_and_survives_a_fall_at_any_thickness() {
    let sizes = [Vec3::new(0.3, 0.2, 0.25), Vec3::new(0.4, 0.05, 0.4), Vec3::new(0.5, 0.05, 0.05), Vec3::splat(0.05)];
    for (model, size) in MODELS.into_iter().flat_map(|model| sizes.map(|size| (model, size))) {
        println!("{model:?} {size}");
        let mut game = Game::new(0.05).weightless();
        let made_of = game.made_of(Substance::jelly().with_elasticity(model));
        let body = ParticleBody::new(Cuboid::from_size(size)).with_angular_velocity(Vec3::new(0.6, 1.5, 0.9));
        let place = Transform::from_xyz(0.1, 0.5, 0.0).with_rotation(Quat::from_scaled_axis(Vec3::new(0.3, 0.5, 0.7)));
        game.spawn((body.with_velocity(Vec3::X * 0.1), made_of, place));
        game.build();
        let (momenta, before) = (game.momenta(), girth(&game.points()));
        game.run(3.0);
        game.assert_momenta(momenta, 1e-3);
        assert_below("change of girth", (girth(&game.points()) - before).abs(), 0.001);
        game.spawn(ParticleCollider::floor());
        game.settings().gravity.y = -G;
        game.run(4.0);
        assert_below("change of girth", (girth(&game.points()) - before).abs(), 0.02);
        assert_below("height", centre(&game.points()).y, 0.2);
        assert_eq!(game.pieces().len(), 1);
    }
}

#[test]
fn green_strain_recovers_from_being_flattened_turned_inside_out_or_stretched_threefold() {
    for (model, squash) in MODELS[..2].iter().flat_map(|&model| [0.0, -0.5, 3.0].map(|squash| (model, squash))) {
        let mut game = Game::new(0.05).weightless();
        game.body(Cuboid::from_length(0.3), Substance::jelly().with_elasticity(model), Vec3::ZERO);
        game.build();
        let before = game.points();
        before.iter().for_each(|point| game.edit::<ParticlePosition>(point.entity).y *= squash);
        game.run(4.0);
        assert_near("girth", girth(&game.points()), girth(&before), 0.02);
    }
}

fn crystal() -> Substance {
    Substance::jelly().with_elasticity(ElasticModel::Lattice)
}

#[test]
fn a_lattice_keeps_a_slip_of_one_site_and_does_not_stick_to_another() {
    let mut game = Game::new(0.05).weightless();
    let block = game.body(Cuboid::new(0.4, 0.2, 0.2), crystal(), Vec3::ZERO);
    game.body(Cuboid::new(0.4, 0.2, 0.2), crystal(), Vec3::Z * 0.2);
    game.run(0.1);
    let upper: Vec<_> = game.points_of(block).into_iter().filter(|point| point.at.y > 0.0).collect();
    upper.iter().for_each(|point| game.edit::<ParticlePosition>(point.entity).x += 0.04);
    game.run(1.0);
    let lower = mean(game.points_of(block).iter().filter(|point| point.at.y < 0.0).map(|point| point.at.x));
    assert_near("slip", mean(upper.iter().map(|it| game.edit::<ParticlePosition>(it.entity).x)) - lower, 0.05, 0.1);
    assert_eq!(game.pieces().len(), 2);
}

#[test]
fn a_break_in_a_lattice_heals_at_once_but_not_later_nor_if_it_is_brittle() {
    for (wait, strain, count) in [(0.05, 10.0, 1), (3.0, 10.0, 2), (0.05, 0.2, 2)] {
        let mut game = Game::new(0.05).weightless();
        game.body(Cuboid::new(0.4, 0.2, 0.2), crystal().with_break_strain(strain), Vec3::ZERO);
        game.run(0.1);
        let start = game.points();
        let part = |game: &mut Game, gap: f32| {
            for point in &start {
                game.edit::<ParticlePosition>(point.entity).0 = point.at + Vec3::X * gap * point.at.x.signum() / 2.0;
                game.edit::<ParticleVelocity>(point.entity).0 = Vec3::ZERO;
            }
        };
        for (gap, seconds) in [(0.02, 0.02), (0.2, wait)] {
            part(&mut game, gap);
            game.run(seconds);
        }
        assert_eq!(game.pieces().len(), 2);
        part(&mut game, 0.0);
        game.run(0.2);
        assert_eq!(game.pieces().len(), count, "after {wait} s");
    }
}

#[test]
fn a_lattice_melts_by_chance_at_a_rate_that_no_tick_rate_changes() {
    for rate in [30.0, 144.0] {
        let mut game = Game::at_rate(0.05, rate).weightless();
        game.settings().heat_scale = 0.0;
        game.block(Vec3::new(1.25, 1.0, 1.0), crystal().with_youngs_modulus(100.0).with_latent_heat(0.0));
        game.build();
        let points = game.points();
        game.set_temperature(&points, 308.0 + 2.0);
        game.run(0.5);
        let solid = points.iter().filter(|point| *game.edit::<Phase>(point.entity) == Phase::Solid).count();
        assert_near("share still solid", solid as f32 / 10_000.0, 0.368, 0.015 / 0.368);
    }
}

#[test]
fn a_pool_freezes_calmly_into_a_lattice_that_stands_by_itself() {
    let mut game = Game::new(0.05);
    let tank = game.tank(Vec3::new(0.4, 1.0, 0.4));
    game.block(Vec3::new(0.3, 0.4, 0.3), crystal().with_temperature(310.0));
    game.run(3.0);
    let level = centre(&game.points()).y;
    game.settings().heat_scale = 3e4;
    game.edit::<ParticleCollider>(tank).temperature = Some(280.0);
    let mut fastest = 0.0f32;
    game.watch(8.0, |game, _| fastest = fastest.max(mean(game.points().iter().map(|point| point.velocity.length()))));
    assert_below("highest mean speed", fastest, 0.2);
    assert_eq!(game.stats().solid_particles, 288);
    game.world_mut().despawn(tank);
    game.spawn(ParticleCollider::floor());
    game.run(3.0);
    assert_near("level", centre(&game.points()).y, level, 0.2);
    assert_near("largest piece", game.pieces()[0].1.particles as f32, 288.0, 0.02);
    // Now and then a single particle slips to another site.
    assert_below("mean speed", mean(game.points().iter().map(|point| point.velocity.length())), 0.03);
}
