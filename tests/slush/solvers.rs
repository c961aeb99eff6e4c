//! The other pressure solvers. The collapsing column is with the liquids.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

#[test]
fn each_solver_holds_a_pool_at_its_compression_with_the_pressure_of_its_depth() {
    for (solver, compression) in
        [PressureSolver::Pcisph, PressureSolver::Wcsph].into_iter().flat_map(|it| [(it, 0.001), (it, 0.01)])
    {
        println!("{solver:?} at {compression}");
        let mut game = Game::new(0.06);
        (game.settings().pressure_solver, game.settings().compression) = (solver, compression);
        let tank = game.tank(Vec3::new(0.72, 1.0, 0.72));
        game.insert(tank, ParticleLoad::default());
        game.block(Vec3::new(0.72, 0.6, 0.72), Substance::water());
        game.run(3.0);
        let (mut ratios, mut compressions, mut loads) = (Vec::new(), Vec::new(), Vec::new());
        game.watch(1.0, |game, _| {
            let points = game.points();
            let inner = || points.iter().filter(|it| (it.at - Vec3::new(0.36, 0.25, 0.36)).abs().max_element() < 0.18);
            ratios.push(mean(inner().map(|it| it.pressure)) / mean(inner().map(|it| 1000.0 * G * (0.6 - it.at.y))));
            compressions.push(game.stats().mean_compression);
            loads.push(-game.edit::<ParticleLoad>(tank).force.y);
        });
        assert_near("pressure over ρ·g·depth", mean(ratios), 1.0, 0.1);
        assert_below("compression", mean(compressions), 1.5 * compression);
        assert_near("load on the tank", mean(loads), 1000.0 * G * 0.72 * 0.6 * 0.72, 0.02);
        assert!(game.problems().is_empty());
    }
}

#[test]
fn each_solver_keeps_momentum_among_liquids_and_solids() {
    for solver in [PressureSolver::Pcisph, PressureSolver::Wcsph] {
        let mut game = Game::new(0.05).weightless();
        game.settings().pressure_solver = solver;
        game.source(ParticleBody::new(Sphere::new(0.2)).with_velocity(Vec3::X * 2.0), Substance::water(), Vec3::ZERO);
        let jelly = game.body(Sphere::new(0.15), Substance::jelly(), Vec3::X * 0.5);
        game.body(Sphere::new(0.15), Substance::honey(), Vec3::X * 0.9);
        game.build();
        let before = game.momenta()[0];
        game.run(1.0);
        assert_below("change of momentum", (game.momenta()[0].distance(before) / before.length()) as f32, 1e-4);
        assert!(mean_velocity(&game.points_of(jelly)).x > 0.3);
    }
}

#[test]
fn a_pulse_crosses_weakly_compressible_liquid_at_its_speed_of_sound() {
    let mut game = Game::at_rate(0.05, 1000.0).weightless();
    game.settings().pressure_solver = PressureSolver::Wcsph;
    let size = Vec3::new(3.0, 0.3, 0.3);
    game.tank(size);
    game.block(size, Substance::water());
    game.build();
    for point in game.points().iter().filter(|point| point.at.x < 0.5) {
        game.edit::<ParticleVelocity>(point.entity).x = 0.2;
    }
    let mut arrival = None;
    game.watch(0.2, |game, time| {
        let speed =
            mean(game.points().iter().filter(|point| (2.45..2.55).contains(&point.at.x)).map(|point| point.velocity.x));
        arrival = arrival.or((speed > 0.05).then_some(time));
    });
    // Calm, weightless liquid has the least speed of sound: √(9.81 m/s² × spacing / compression).
    assert_near("speed", 2.0 / arrival.unwrap(), (G * 0.05 / 0.001).sqrt(), 0.2);
}

#[test]
fn pcisph_takes_under_five_iterations_at_one_percent() {
    let mut game = Game::new(0.05);
    (game.settings().pressure_solver, game.settings().compression) = (PressureSolver::Pcisph, 0.01);
    game.tank(Vec3::new(3.0, 1.5, 0.5));
    game.block(Vec3::new(0.6, 1.0, 0.5), Substance::water());
    let (mut iterations, mut compressions) = (Vec::new(), Vec::new());
    game.watch(1.0, |game, _| {
        iterations.push(game.stats().pressure_iterations as f32 / game.stats().substeps as f32);
        compressions.push(game.stats().mean_compression);
    });
    assert_below("compression", mean(compressions), 0.015);
    assert_below("iterations", mean(iterations), 5.0);
}

#[test]
fn no_solver_bursts_when_a_very_thick_liquid_is_pumped_into_a_corner() {
    for solver in [PressureSolver::Dfsph, PressureSolver::Pcisph, PressureSolver::Wcsph] {
        let mut game = Game::new(0.05);
        (game.settings().pressure_solver, game.settings().compression) = (solver, 0.016);
        game.tank(Vec3::new(0.8, 0.8, 0.5));
        let (paste, jet) = (Substance::slime().with_density(3000.0).with_viscosity(9e4), Vec3::new(2.6, 3.6, 3.5));
        let paste = paste.with_youngs_modulus(7e5);
        game.source(ParticleEmitter::new(0.06, jet).between(0.0, 0.3), paste, Vec3::new(0.7, 0.66, 0.4));
        game.watch(0.6, |game, time| {
            let fastest = game.points().iter().map(|point| point.velocity.length()).fold(0.0, f32::max);
            assert!(fastest < 1.5 * jet.length(), "{solver:?}: {fastest} m/s after {time} s");
        });
    }
}
