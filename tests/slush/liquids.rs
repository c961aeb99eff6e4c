//! Liquids against the laboratory and against closed forms.

use std::f32::consts::PI;

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

/// Martin and Moyce 1952, as transcribed by the Ocellaris project: T = t·√(2g/a) and Z = front/a.
const FRONT: [(f32, f32); 15] = [
    (0.41, 1.11),
    (0.84, 1.22),
    (1.19, 1.44),
    (1.43, 1.67),
    (1.63, 1.89),
    (1.83, 2.11),
    (1.98, 2.33),
    (2.20, 2.56),
    (2.32, 2.78),
    (2.51, 3.00),
    (2.65, 3.22),
    (2.83, 3.44),
    (2.98, 3.67),
    (3.11, 3.89),
    (3.33, 4.11),
];
/// The same: τ = t·√(g/a) and H = height/2a.
const HEIGHT: [(f32, f32); 14] = [
    (0.56, 0.94),
    (0.77, 0.89),
    (0.93, 0.83),
    (1.08, 0.78),
    (1.28, 0.72),
    (1.46, 0.67),
    (1.66, 0.61),
    (1.84, 0.56),
    (2.00, 0.50),
    (2.21, 0.44),
    (2.45, 0.39),
    (2.70, 0.33),
    (3.06, 0.28),
    (3.44, 0.22),
];
/// The laboratory's gate takes this much of T to open, by the Lethe project's estimate.
const GATE_DELAY: f32 = 0.175;

fn interpolate(curve: &[(f32, f32)], x: f32) -> f32 {
    let [before, after] = curve.array_windows().find(|[_, after]| after.0 >= x).unwrap();
    before.1.lerp(after.1, (x - before.0) / (after.0 - before.0))
}

#[test]
fn a_collapsing_column_follows_martin_and_moyce() {
    at_each_scale([0.01, 0.05], collapse);
}

#[test]
fn the_column_collapses_alike_with_the_other_solvers() {
    for (solver, spacing, rate) in [
        (PressureSolver::Pcisph, 0.05, 60.0),
        (PressureSolver::Pcisph, 0.01, 144.0),
        (PressureSolver::Wcsph, 0.05, 60.0),
        (PressureSolver::Wcsph, 0.01, 144.0),
    ] {
        println!("{solver:?}, spacing {spacing} m");
        let mut game = Game::at_rate(spacing, rate);
        game.settings().pressure_solver = solver;
        collapse(game);
    }
}

fn collapse(mut game: Game) {
    let (s, a) = (game.spacing, 20.0 * game.spacing);
    game.tank(Vec3::new(8.0 * a, 3.0 * a, 8.0 * s));
    game.block(Vec3::new(a, 2.0 * a, 8.0 * s), Substance::water());
    let (mut fronts, mut heights) = (vec![(GATE_DELAY, 1.0)], vec![(0.0, 1.0)]);
    game.watch(3.6 * (a / G).sqrt(), |game, time| {
        let points = game.points();
        let front = highest(points.iter().map(|point| point.at.x)) + s / 2.0;
        let height = 2.0 * mean(points.iter().filter(|point| point.at.x < 4.0 * s).map(|point| point.at.y));
        fronts.push((time * (2.0 * G / a).sqrt() + GATE_DELAY, front / a));
        heights.push((time * (G / a).sqrt() + GATE_DELAY / 2f32.sqrt(), height / (2.0 * a)));
    });
    println!("  fronts {fronts:.3?}\n  heights {heights:.3?}");
    assert_below("mean error in Z", mean(FRONT.map(|(t, z)| (interpolate(&fronts, t) / z - 1.0).abs())), 0.08);
    assert_below("mean error in H", mean(HEIGHT.map(|(t, h)| (interpolate(&heights, t) - h).abs())), 0.05);
}

/// For a flat pool this is the height of the surface, and no single particle sways it.
fn level(game: &mut Game) -> f32 {
    2.0 * centre(&game.points()).y
}

#[test]
fn still_water_keeps_its_level_pressure_and_weight() {
    at_each_scale([0.06, 0.0375], |mut game| {
        let (s, size) = (game.spacing, Vec3::new(0.9, 0.6, 0.9));
        let tank = game.tank(size.with_y(1.0));
        game.world_mut().entity_mut(tank).insert(ParticleLoad::default());
        game.block(size, Substance::water());
        game.run(5.0);
        assert_below("top speed", game.top_speed(), 0.1 * (G * s).sqrt());
        assert_near("level", level(&mut game), size.y, 0.02);

        let points = game.points();
        let walls = [(0, 0.0), (0, size.x), (1, 0.0), (2, 0.0), (2, size.z)];
        for (axis, wall) in walls {
            let gaps = points.iter().map(|point| (point.at[axis] - wall).abs() / s).filter(|&gap| gap < 1.0);
            assert_below("first layer's offset from half a spacing", (mean(gaps) - 0.5).abs(), 0.2);
        }

        let (mut ratios, mut loads) = ([Vec::new(), Vec::new()], Vec::new());
        game.watch(1.0, |game, _| {
            loads.push(-game.world().get::<ParticleLoad>(tank).unwrap().force.y);
            let points = game.points();
            for (ratios, band) in ratios.iter_mut().zip([0.0..0.2, 0.2..0.4]) {
                let layer = || points.iter().filter(|point| band.contains(&point.at.y));
                ratios.push(
                    mean(layer().map(|point| point.pressure))
                        / mean(layer().map(|point| 1000.0 * G * (size.y - point.at.y))),
                );
            }
        });
        ratios.into_iter().for_each(|ratios| assert_near("pressure over ρ·g·depth", mean(ratios), 1.0, 0.05));
        assert_near("load on the tank", mean(loads), 1000.0 * G * size.element_product(), 0.02);
    });
}

#[test]
fn still_water_does_not_drift_in_a_minute() {
    at_each_scale([0.06, 0.04], |mut game| {
        game.settings().sleep = false;
        game.tank(Vec3::new(0.36, 1.0, 0.36));
        game.block(Vec3::splat(0.36), Substance::water());
        game.run(5.0);
        let settled = level(&mut game);
        game.run(60.0);
        assert_near("level", level(&mut game), settled, 0.003);
        assert_below("top speed", game.top_speed(), 0.1 * (G * game.spacing).sqrt());
    });
}

#[test]
fn water_sloshes_at_the_period_of_linear_wave_theory() {
    at_each_scale([0.05, 0.025], |mut game| {
        let size = Vec3::new(1.0, 0.4, 0.2);
        game.tank(size.with_y(1.0));
        game.block(size, Substance::water());
        game.run(1.0);
        game.settings().gravity.x = 0.1 * G;
        game.run(0.5);
        game.settings().gravity.x = 0.0;
        let (mut crossings, mut last) = (Vec::new(), (0.0, 1.0f32));
        game.watch(3.2, |game, time| {
            let offset = centre(&game.points()).x - size.x / 2.0;
            if offset * last.1 < 0.0 {
                crossings.push(last.0.lerp(time, last.1 / (last.1 - offset)));
            }
            last = (time, offset);
        });
        let frequency = (PI * G / size.x * (PI * size.y / size.x).tanh()).sqrt();
        assert_near("angular frequency", 4.0 * PI / (crossings[4] - crossings[0]), frequency, 0.05);
    });
}

#[test]
fn a_thick_film_runs_down_a_slope_at_nusselts_speed() {
    at_each_scale([0.025, 0.0125], |mut game| {
        let (depth, viscosity, slope) = (0.1, 50.0, 0.3f32);
        game.settings().gravity = G * Vec3::new(slope.sin(), -slope.cos(), 0.0);
        game.spawn(ParticleCollider::floor());
        game.body(Cuboid::new(0.9, depth, 0.7), Substance::water().with_viscosity(viscosity), Vec3::Y * depth / 2.0);
        // Three times the slowest mode's decay time, and too soon for the rim to reach the middle.
        game.run(0.25);
        let points = game.points();
        let top = points.iter().filter(|point| point.at.xz().length() < 0.08 && point.at.y > depth - game.spacing);
        let steady = 1000.0 * G * depth * depth * slope.sin() / (2.0 * viscosity);
        let reached = 1.0 - 32.0 / PI.powi(3) * (-viscosity / 1000.0 * (PI / (2.0 * depth)).powi(2) * 0.25).exp();
        assert_near("surface speed", mean(top.map(|point| point.velocity.x)), steady * reached, 0.15);
    });
}

#[test]
fn thicker_liquids_spread_more_slowly() {
    let heights = [0.0, 10.0, 100.0, 1000.0, 1e6].map(|viscosity| {
        let mut game = Game::new(0.05);
        game.spawn(ParticleCollider::floor());
        game.block(Vec3::splat(0.3), Substance::water().with_viscosity(viscosity));
        let lone = game.body(
            Cuboid::from_length(0.05),
            Substance::water().with_viscosity(viscosity),
            Vec3::new(5.0, 0.06, 0.0),
        );
        game.run(0.25);
        assert!((0.0..0.051).contains(&game.points_of(lone)[0].at.y));
        centre(&game.points()).y
    });
    assert!(heights.is_sorted_by(|a, b| a < b), "{heights:?}");
}

#[test]
fn a_light_liquid_rises_through_a_heavy_one() {
    let mut game = Game::new(0.05);
    game.tank(Vec3::new(0.6, 1.0, 0.3));
    let light = game.body(Sphere::new(0.14), Substance::water().with_density(400.0), Vec3::new(0.3, 0.16, 0.15));
    let heavy = game.block(Vec3::new(0.6, 0.6, 0.3), Substance::water());
    game.run(4.0);
    assert_below(
        "the heavy liquid's height",
        centre(&game.points_of(heavy)).y + 0.15,
        centre(&game.points_of(light)).y,
    );
}

#[test]
fn a_weightless_collision_keeps_its_momentum() {
    let mut game = Game::new(0.05).weightless();
    game.source(ParticleBody::new(Sphere::new(0.2)).with_velocity(Vec3::X * 2.0), Substance::water(), Vec3::ZERO);
    game.source(ParticleBody::new(Sphere::new(0.15)).with_velocity(Vec3::Y * 0.3), Substance::jelly(), Vec3::X * 0.5);
    game.body(Sphere::new(0.15), Substance::honey(), Vec3::X * 0.9);
    let momentum = |game: &mut Game| {
        game.points().iter().map(|point| (point.velocity * point.mass).as_dvec3()).sum::<bevy::math::DVec3>()
    };
    game.build();
    let before = momentum(&mut game);
    game.run(1.5);
    assert_below("change of momentum", (momentum(&mut game).distance(before) / before.length()) as f32, 1e-4);
}

#[test]
fn two_puddles_a_kilometre_apart_behave_as_each_would_alone() {
    let mut game = Game::new(0.05);
    let puddles = [Vec3::ZERO, Vec3::new(700.0, 0.0, -700.0)].map(|at| {
        game.spawn((
            ParticleCollider::container(Cuboid::new(0.5, 1.0, 0.5)),
            Transform::from_translation(at + Vec3::Y * 0.5),
        ));
        game.body(Cuboid::new(0.5, 0.3, 0.5), Substance::water(), at + Vec3::Y * 0.25)
    });
    game.run(3.0);
    for puddle in puddles {
        assert_near("level", 2.0 * centre(&game.points_of(puddle)).y, 0.3, 0.03);
    }
}

#[test]
fn a_thin_shear_wave_decays_at_its_viscositys_rate() {
    at_each_scale([0.05, 0.04], |game| {
        let (mut game, wavenumber) = (game.weightless(), PI / 0.4);
        game.block(Vec3::splat(0.8), Substance::water().with_viscosity(3.0));
        game.build();
        for point in game.points() {
            game.edit::<ParticleVelocity>(point.entity).x = 0.01 * (wavenumber * point.at.y).cos();
        }
        game.run(0.5);
        let points = game.points();
        let inner = points.iter().filter(|point| (point.at - 0.4).abs().max_element() < 0.1);
        let left = mean(inner.map(|point| point.velocity.x / (0.01 * (wavenumber * point.at.y).cos())));
        assert_near("rate", -left.ln() / 0.5, 0.003 * wavenumber * wavenumber, 0.05);
    });
}
