//! Conduction, melting and freezing against closed forms.

use std::f32::consts::PI;

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

const MELTING: f32 = 273.15;
const LATENT: f32 = 334_000.0;

fn temperature(game: &mut Game, point: &Point) -> f32 {
    game.edit::<ParticleTemperature>(point.entity).0
}

fn mean_of<C: Component<Mutability = bevy::ecs::component::Mutable> + std::ops::Deref<Target = f32>>(
    game: &mut Game,
) -> f32 {
    mean(game.points().iter().map(|point| **game.edit::<C>(point.entity)))
}

#[test]
fn a_sine_profile_decays_at_the_diffusivitys_rate_in_liquid_and_solid() {
    for substance in [Substance::water(), Substance::rubber()] {
        at_each_scale([0.05, 0.025], |game| {
            let mut game = game.weightless();
            let (length, width, scale) = (1.0, 24.0 * game.spacing, 2e5);
            game.settings().heat_scale = scale;
            let substance = substance.clone().with_density(1000.0).with_specific_heat(4000.0).with_conductivity(0.6);
            game.body(Cuboid::new(length, width, width), substance.with_youngs_modulus(1e9), Vec3::X * length / 2.0);
            game.build();
            let points = game.points();
            let wave = |point: &Point| (2.0 * PI * point.at.x / length).cos();
            points
                .iter()
                .for_each(|point| game.edit::<ParticleTemperature>(point.entity).0 = 300.0 + 10.0 * wave(point));
            game.run(0.25);
            let amplitude =
                2.0 * mean(points.iter().map(|point| (temperature(&mut game, point) - 300.0) * wave(point)));
            assert_near("rate", (10.0 / amplitude).ln() / 0.25, scale * 0.6 / 4e6 * (2.0 * PI / length).powi(2), 0.05);
        });
    }
}

#[test]
fn a_hot_wall_melts_to_stefans_depth() {
    at_each_scale([0.02, 0.0125], |game| {
        let mut game = game.weightless();
        let (scale, width) = (6e4, 20.0 * game.spacing);
        game.settings().heat_scale = scale;
        // λ·exp(λ²)·erf λ = Ste/√π holds for λ = 1/2 at a Stefan number of 0.5923.
        game.spawn(ParticleCollider::floor().with_temperature(MELTING + 0.5923 * LATENT / 4000.0));
        let ice = Substance::ice().with_density(1000.0).with_specific_heat(4000.0).with_conductivity(0.6);
        game.block(Vec3::new(width, 0.2, width), ice.with_temperature(MELTING - 0.01));
        game.run(1.0);
        assert_near("depth", 0.2 * mean_of::<ParticleMelt>(&mut game), (scale * 0.6 / 4e6).sqrt(), 0.1);
    });
}

#[test]
fn ice_floats_nine_tenths_under_and_melts_to_the_temperature_of_the_heat_balance() {
    at_each_scale([0.05, 0.04], |mut game| {
        game.tank(Vec3::new(1.0, 1.2, 0.8));
        let ice = game.body(Cuboid::new(0.6, 0.4, 0.4), Substance::ice(), Vec3::new(0.5, 0.48, 0.4));
        let water = game.block(Vec3::new(1.0, 0.6, 0.8), Substance::water().with_temperature(330.0));
        let enthalpy = |game: &mut Game| {
            let each = game.points().into_iter().map(|point| {
                let (above, molten) = (temperature(game, &point) - MELTING, game.edit::<ParticleMelt>(point.entity).0);
                point.mass * (above * if above < 0.0 { 2100.0 } else { 4186.0 } + LATENT * molten)
            });
            mean(each)
        };
        game.build();
        let (before, count) = (enthalpy(&mut game), game.points_of(ice).len());
        game.run(4.0);
        let (floe, water) = (game.points_of(ice), game.points_of(water));
        let is_open = |point: &&Point| floe.iter().all(|ice| ice.at.xz().distance(point.at.xz()) > 2.0 * game.spacing);
        let level = 2.0 * mean(water.iter().filter(is_open).map(|point| point.at.y));
        assert_near("share under water", (level + 0.2 - centre(&floe).y) / 0.4, 0.917, 0.06 / 0.917);

        game.settings().heat_scale = 1.2e6;
        let mut melted = 0;
        game.watch(5.0, |game, _| {
            assert!(game.top_speed() < 1.5);
            for change in
                game.world_mut().resource_mut::<Messages<PhaseChanged>>().drain().filter(|change| change.body == ice)
            {
                melted += change.melted - change.frozen;
            }
        });
        assert_eq!((melted, game.stats().solid_particles), (count, 0));
        assert_near("enthalpy", enthalpy(&mut game), before, 1e-4);
        let balance = MELTING + (before / mean_of::<ParticleMass>(&mut game) - LATENT) / 4186.0;
        let points = game.points();
        assert_below(
            "error in K",
            highest(points.iter().map(|point| (temperature(&mut game, point) - balance).abs())),
            1.0,
        );
    });
}

#[test]
fn ten_cycles_of_freezing_and_melting_keep_mass_and_volume() {
    let mut game = Game::new(0.05);
    let tank = game.tank(Vec3::new(0.4, 1.0, 0.4));
    game.block(Vec3::new(0.4, 0.3, 0.4), Substance::water());
    game.settings().heat_scale = 4e4;
    game.run(3.0);
    let (mass, level) = (mean_of::<ParticleMass>(&mut game), centre(&game.points()).y);
    for _ in 0..10 {
        for (kelvin, solids) in [(200.0, 384), (400.0, 0)] {
            game.edit::<ParticleCollider>(tank).temperature = Some(kelvin);
            // Falling ice squirts single drops, but a burst would move the lot.
            game.watch(3.0, |game, _| assert!(mean(game.points().iter().map(|point| point.velocity.length())) < 0.5));
            assert_eq!((game.stats().solid_particles, game.pieces().len()), (solids, solids.min(1)));
        }
    }
    game.run(2.0);
    assert_eq!((game.points().len(), mean_of::<ParticleMass>(&mut game)), (384, mass));
    assert_near("level", centre(&game.points()).y, level, 0.03);
}

#[test]
fn air_cools_a_good_conductor_by_newtons_law_and_insulates_unless_it_has_a_temperature() {
    let mut game = Game::new(0.05).weightless();
    game.settings().heat_scale = 1000.0;
    let block = Substance::ice().with_density(1000.0).with_specific_heat(1000.0).with_conductivity(50.0);
    game.block(Vec3::splat(0.5), block.with_temperature(250.0));
    game.run(0.5);
    assert_eq!(mean_of::<ParticleTemperature>(&mut game), 250.0);
    game.settings().ambient_temperature = Some(150.0);
    game.run(2.0);
    let rate = (100.0 / (mean_of::<ParticleTemperature>(&mut game) - 150.0)).ln() / 2.0;
    assert_near("rate", rate, 1000.0 * 10.0 * 1.5 / (125.0 * 1000.0), 0.1);
}

#[test]
fn heat_is_neither_lost_to_rounding_at_natures_pace_nor_unstable_at_any_other() {
    for scale in [1.0, 1e12] {
        let mut game = Game::new(0.05).weightless();
        game.settings().heat_scale = scale;
        game.spawn(ParticleCollider::floor().with_temperature(294.15));
        game.block(Vec3::new(0.2, 0.05, 0.2), Substance::water());
        game.run(20.0);
        let warming = 1.0 - (-scale * 20.0 * 0.6 / 0.025 / (1000.0 * 4186.0 * 0.05)).exp();
        assert_near("warming", mean_of::<ParticleTemperature>(&mut game) - 293.15, warming, 0.03);
    }
}

#[test]
fn impossible_values_are_refused_by_name() {
    let cases = [
        (Substance::jelly().with_youngs_modulus(-1.0), "youngs_modulus"),
        (Substance::jelly().with_poissons_ratio(0.5), "poissons_ratio"),
        (Substance::jelly().with_temperature(-1.0), "temperature"),
        (Substance::jelly().with_specific_heat(0.0), "specific_heat"),
        (Substance::jelly().with_conductivity(f32::NAN), "conductivity"),
    ];
    for (substance, name) in cases {
        let mut game = Game::new(0.05);
        game.block(Vec3::splat(0.1), substance);
        game.run(0.1);
        assert_reported(&game, &[name]);
    }
    let mut game = Game::new(0.05);
    game.block(Vec3::splat(0.1), Substance::water());
    game.build();
    let point = game.points()[0];
    game.edit::<ParticleTemperature>(point.entity).0 = f32::NAN;
    game.run(0.1);
    assert_reported(&game, &["impossible temperature"]);
    assert_eq!(temperature(&mut game, &point), 293.15);
}

#[test]
fn a_zone_draws_only_what_is_in_it_to_its_temperature_at_its_rate() {
    at_each_scale([0.05, 0.025], |game| {
        let mut game = game.weightless();
        let [inside, outside] = [Vec3::ZERO, Vec3::X].map(|at| game.body(Sphere::new(0.1), Substance::water(), at));
        game.spawn(HeatZone::new(Sphere::new(0.5), 393.15).with_rate(0.5));
        game.spawn((Name::new("broken"), HeatZone::new(Sphere::new(5.0), -1.0)));
        game.run(2.0);
        let [inside, outside] = [inside, outside].map(|body| game.points_of(body)[0]);
        assert_near("warming", temperature(&mut game, &inside) - 293.15, 100.0 * (1.0 - (-1f32).exp()), 0.02);
        assert_eq!(temperature(&mut game, &outside), 293.15);
        assert_reported(&game, &["broken", "temperature"]);
    });
}
