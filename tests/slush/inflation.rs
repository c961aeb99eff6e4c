//! Shells that hold a gas.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::cloth::sheet;
use crate::harness::*;

fn ball(game: &mut Game, pressure: f32, substance: Substance, height: f32) -> Entity {
    game.source(
        (ParticleBody::new(Sphere::new(0.25)).with_shell(0.004), Inflation::new(pressure)),
        substance,
        Vec3::Y * height,
    )
}

fn radii(game: &mut Game) -> Vec<f32> {
    let points = game.points();
    let centre = points.iter().map(|it| it.at * it.mass).sum::<Vec3>() / points.iter().map(|it| it.mass).sum::<f32>();
    points.iter().map(|it| it.at.distance(centre)).collect()
}

fn pressure(game: &Game, body: Entity) -> f32 {
    **game.world().get::<GasPressure>(body).unwrap()
}

#[test]
fn a_sphere_swells_by_its_hoop_stress_and_boyles_law() {
    at_each_scale([0.05, 0.035], |game| {
        let mut game = game.weightless();
        let body = ball(&mut game, 6000.0, Substance::rubber().with_youngs_modulus(5e6).with_poissons_ratio(0.3), 0.0);
        game.build();
        let rest = mean(radii(&mut game));
        game.run(1.5);
        let (strain, pressure) = (mean(radii(&mut game)) / rest - 1.0, pressure(&game, body));
        assert_near("pressure times volume", (pressure + 101_325.0) * (1.0 + strain).powi(3), 107_325.0, 0.003);
        assert_near("strain", strain, pressure * 0.25 / (2.0 * 0.004) * (1.0 - 0.3) / 5e6, 0.12);
    });
}

#[test]
fn a_ball_bounces_and_stays_round_where_an_empty_one_is_dented() {
    for substance in [Substance::rubber(), Substance::cloth()] {
        let [full, empty] = [true, false].map(|is_full| {
            let mut game = Game::new(0.05);
            game.spawn(ParticleCollider::floor());
            let body = ball(&mut game, 20_000.0, substance.clone(), 1.275);
            if !is_full {
                game.world_mut().entity_mut(body).remove::<Inflation>();
            }
            let (mut rebound, mut flatness) = (0.0f32, 0.0f32);
            game.watch(3.0, |game, time| {
                rebound = if time > 0.6 { rebound.max(centre(&game.points()).y - 0.275) } else { 0.0 };
                flatness = 1.0 - lowest(radii(game)) / highest(radii(game));
            });
            assert_eq!(game.problems(), [""; 0]);
            (rebound, flatness)
        });
        println!("  rebound and flatness: {full:?}, and empty {empty:?}");
        assert!(full.0 > 0.3 && full.1 < 0.2 && (empty.0 < 0.5 * full.0 || empty.1 > 0.4));
    }
}

#[test]
fn a_pierced_balloon_deflates_and_a_pumped_one_bursts() {
    for is_pierced in [true, false] {
        let mut game = Game::new(0.05).weightless();
        let body = ball(&mut game, 30_000.0, Substance::rubber().with_break_strain(0.3), 0.0);
        game.run(1.0);
        let (full, radius) = (pressure(&game, body), mean(radii(&mut game)));
        assert!(full > 500.0 && radius > 0.265, "{full} Pa at {radius} m");
        if is_pierced {
            game.spawn((Blade::plane(0.06), at(radius, 0.0, 0.0)));
            game.run(0.1);
            println!("  {full} Pa, then {}", pressure(&game, body));
            game.run(3.0);
            assert_near("radius", mean(radii(&mut game)), 0.25, 0.03);
        } else {
            game.watch(3.0, |game, time| game.edit::<Inflation>(body).pressure = 30_000.0 + 1e5 * time.min(2.5));
        }
        assert_below("pressure", pressure(&game, body).abs(), 0.05 * full);
        assert_below("speed", game.top_speed(), 30.0);
    }
}

#[test]
fn what_cannot_be_inflated_is_reported_and_is_simulated_without_gas() {
    let cases = [
        (ParticleBody::new(sheet(Vec3::X * 0.3, Vec3::Z * 0.3)).with_shell(0.004), 1000.0, "open"),
        (ParticleBody::new(Sphere::new(0.1)), 1000.0, "shell"),
        (ParticleBody::new(Sphere::new(0.2)).with_shell(0.004), f32::NAN, "inflation"),
    ];
    for (body, pressure, word) in cases {
        let mut game = Game::new(0.05);
        game.source((body, Inflation::new(pressure), Name::new("raft")), Substance::rubber(), Vec3::ZERO);
        game.run(0.2);
        assert_reported(&game, &["raft", word]);
        assert_near("speed", game.top_speed(), 0.2 * G, 0.1);
    }
}

#[test]
fn a_hard_ball_of_cloth_does_not_drive_itself_along() {
    let mut game = Game::new(0.05);
    game.spawn(ParticleCollider::floor());
    let body = ball(&mut game, 80_000.0, Substance::cloth(), 0.28);
    game.run(4.0);
    // It bounces on the work of its gas, but its fall is all that could make it roll.
    assert_below("speed", mean_velocity(&game.points()).xz().length(), (2.0 * G * 0.005).sqrt());
    game.world_mut().entity_mut(body).remove::<Inflation>();
    game.run(0.1);
    assert_eq!(pressure(&game, body), 0.0);
}
