//! Thick liquids, and those whose viscosity follows their flow.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

#[test]
fn a_spinning_lump_keeps_its_spin_and_its_momenta() {
    for viscosity in [30.0, 1e3, 1e6] {
        let mut game = Game::new(0.05).weightless();
        let lump = ParticleBody::new(Cuboid::new(0.5, 0.3, 0.3))
            .with_angular_velocity(Vec3::Y * 0.2)
            .with_velocity(Vec3::X * 0.02);
        game.source(lump, Substance::water().with_viscosity(viscosity), Vec3::ZERO);
        game.build();
        let energy = |game: &mut Game| mean(game.points().iter().map(|point| point.velocity.length_squared()));
        let (before, momenta) = (energy(&mut game), game.momenta());
        game.run(1.0);
        assert_near("energy", energy(&mut game), before, 0.03);
        game.assert_momenta(momenta, 0.01);
        assert!(game.problems().is_empty());
    }
}

#[test]
fn a_million_pascal_seconds_stands_sticks_to_a_wall_and_takes_no_more_substeps_than_water() {
    let mut game = Game::new(0.05);
    game.spawn(ParticleCollider::floor());
    let wall =
        game.spawn((ParticleCollider::new(Cuboid::new(1.0, 2.0, 1.0)), at(-0.5, 1.5, 0.0), ParticleLoad::default()));
    let pitch = || Substance::water().with_viscosity(1e6);
    let tower = game.body(Cuboid::new(0.3, 0.8, 0.3), pitch(), Vec3::new(2.0, 0.4, 0.0));
    let stuck = game.body(Cuboid::new(0.1, 0.4, 0.4), pitch(), Vec3::new(0.05, 1.5, 0.0));
    let falling = game.body(Cuboid::from_length(0.15), pitch(), Vec3::new(4.0, 3.0, 0.0));
    game.run(0.3);
    assert_near("speed of a falling lump", -mean_velocity(&game.points_of(falling)).y, 0.3 * G, 0.02);
    assert_eq!(game.stats().substeps, 2);
    let mut loads = Vec::new();
    game.watch(1.7, |game, _| loads.push(-game.edit::<ParticleLoad>(wall).force.y));
    // By Trouton's ratio the tower's centre sinks by ρ·g·H²·t / 9μ: under 2 mm.
    assert_below("sinking", 0.4 - centre(&game.points_of(tower)).y, 0.004);
    assert_below("sliding", 1.5 - centre(&game.points_of(stuck)).y, 0.002);
    assert_near("load on the wall", mean(loads), 16.0 * G, 0.02);
    assert!(game.problems().is_empty());
}

/// The speed of the top of a film 0.1 m deep whose floor bears a shear stress of 290 Pa.
fn film_speed(game: &mut Game, substance: Substance) -> f32 {
    game.settings().gravity = Vec3::new(2.9, -1.0, 0.0);
    game.spawn(ParticleCollider::floor());
    game.body(Cuboid::new(1.0, 0.1, 0.7), substance, Vec3::Y * 0.05);
    game.run(0.6);
    let points = game.points();
    mean(points.iter().filter(|it| it.at.xz().length() < 0.08 && it.at.y > 0.1 - game.spacing).map(|it| it.velocity.x))
}

#[test]
fn films_with_a_yield_stress_or_a_power_law_run_at_the_speeds_of_theory() {
    for (spacing, rate) in [(0.025, 60.0), (0.1 / 6.0, 144.0)] {
        let speed = |substance: Substance| film_speed(&mut Game::at_rate(spacing, rate), substance);
        let thick = Substance::water().with_viscosity(80.0);
        // Bingham: only the part below the plug is sheared.
        let sheared = 0.1 * (1.0 - 100.0 / 290.0f32);
        assert_near(
            "plug's speed",
            speed(thick.clone().with_yield_stress(100.0)),
            2900.0 * sheared.powi(2) / 160.0,
            0.2,
        );
        assert_below("creep below the yield stress", speed(thick.with_yield_stress(400.0)).abs(), 1e-3);
        // Ostwald: n/(n + 1)·(τ/K)^(1/n)·h, with n = 1/2.
        let thinning = Substance::water().with_viscosity(160.0).with_shear_thinning(0.5);
        assert_near("thinned speed", speed(thinning), (290.0f32 / 160.0).powi(2) * 0.1 / 3.0, 0.2);
    }
}

#[test]
fn a_thread_of_honey_buckles_and_one_of_syrup_falls_straight() {
    let swing = |viscosity: f32| {
        let mut game = Game::new(0.025);
        game.spawn(ParticleCollider::floor());
        game.source(
            ParticleEmitter::new(0.04, Vec3::NEG_Y * 0.8),
            Substance::honey().with_viscosity(viscosity),
            Vec3::Y * 0.8,
        );
        let mut most = 0.0f32;
        game.watch(3.0, |game, _| {
            let low: Vec<_> = game.points().into_iter().filter(|point| (0.12..0.3).contains(&point.at.y)).collect();
            most = most.max(centre(&low).xz().length());
        });
        most
    };
    // Cruickshank and Munson 1981: a jet buckles below a Reynolds number of about 1.2. These have 0.06 and 9.
    assert_below("swing of the syrup", swing(10.0), 0.02);
    assert_below("half the thread's radius, beside the swing of the honey", 0.02, swing(1500.0));
}
