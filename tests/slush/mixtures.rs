//! Several liquids in one tank, and air.

use std::f32::consts::PI;

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

#[test]
fn light_liquid_under_heavy_ends_on_top_with_no_gap() {
    // Theory leaves nothing below. At 1.2 to 1, three tenths are still there as single particles: a known error.
    for (ratio, max_height_error, max_left_below) in [(1.2, 0.45, 0.35), (10.0, 0.05, 0.02), (100.0, 0.05, 0.02)] {
        println!("ratio {ratio}");
        let mut game = Game::new(0.04);
        game.tank(Vec3::new(0.8, 1.6, 0.32));
        let light = game.body(
            Cuboid::new(0.48, 0.32, 0.32),
            Substance::water().with_density(1000.0 / ratio),
            Vec3::new(0.24, 0.16, 0.16),
        );
        let heavy = game.block(Vec3::new(0.8, 0.64, 0.32), Substance::water());
        game.run(8.0);
        // Clean layers would meet at 0.448 m, with their centres 0.32 m apart.
        let (light, heavy) = (game.points_of(light), game.points_of(heavy));
        assert_near(
            "the light liquid's height over the heavy",
            centre(&light).y - centre(&heavy).y,
            0.32,
            max_height_error,
        );
        assert_below(
            "share of it that is not in the top layer",
            mean(light.iter().map(|it| f32::from(it.at.y < 0.448))),
            max_left_below,
        );
        assert_near("level", 2.0 * centre(&game.points()).y, 0.64, 0.03);
        assert!(game.problems().is_empty());
    }
}

#[test]
fn two_densities_side_by_side_do_not_push_each_other() {
    let mut game = Game::new(0.05).weightless();
    game.block(Vec3::splat(0.3), Substance::water());
    game.body(Cuboid::from_length(0.3), Substance::water().with_density(100.0), Vec3::new(0.45, 0.15, 0.15));
    game.run(0.5);
    assert_below("top speed", game.top_speed(), 1e-4);
}

#[test]
fn colour_diffuses_by_ficks_law_unless_an_interface_parts_the_liquids() {
    let crossed = |game: &mut Game, tension: f32| {
        game.settings().gravity = Vec3::ZERO;
        let [white, black] = [Color::WHITE, Color::BLACK]
            .map(|color| game.made_of(Substance::water().with_color(color).with_mixing(0.01)));
        game.spawn(LiquidInterface::new(white.0.clone(), black.0.clone(), tension));
        let shape = ParticleBody::new(Cuboid::new(0.5, 0.4, 0.4));
        game.spawn((shape.clone(), white, at(-0.25, 0.0, 0.0)));
        let black = game.spawn((shape, black, at(0.25, 0.0, 0.0)));
        game.run(1.0);
        let points = game.points_of(black);
        let inner = points.iter().filter(|point| point.at.yz().abs().max_element() < 0.1);
        let share =
            |point: &Point| (game.world().get::<ParticleColor>(point.entity).unwrap().red / 0.01 + 1.0).log(101.0);
        0.5 * mean(inner.map(share))
    };
    // From a step, √(D·t/π) crosses each unit of area.
    at_each_scale([0.05, 0.025], |mut game| {
        assert_near("what has crossed", crossed(&mut game, 0.0), (0.01 / PI).sqrt(), 0.08)
    });
    assert_below("what crosses an interface", crossed(&mut Game::new(0.05), 0.01), 1e-5);
}

#[test]
fn warm_liquid_swells_by_its_expansion_and_rises() {
    let mut game = Game::new(0.05);
    game.tank(Vec3::new(0.8, 1.2, 0.3));
    let pool = game.block(Vec3::new(0.8, 0.6, 0.3), Substance::water().with_thermal_expansion(0.005));
    game.run(0.5);
    let warm: Vec<_> = game.points_of(pool).into_iter().filter(|point| point.at.y < 0.3 && point.at.x < 0.4).collect();
    game.set_temperature(&warm, 353.15);
    game.run(6.0);
    assert_near("volume", game.edit::<ParticleVolume>(warm[0].entity).0, 1.3 * 0.05f32.powi(3), 0.002);
    let heights: Vec<_> = warm.iter().map(|point| game.edit::<ParticlePosition>(point.entity).y).collect();
    // It started at 0.15 m. Evenly mixed it would be at 0.32 m, and as a clean layer at 0.55 m.
    assert_below("halfway between those, beside its height", 0.435, mean(heights));
}

fn pool(game: &mut Game, water: Substance) -> Entity {
    game.tank(Vec3::new(0.8, 1.5, 0.5));
    game.block(Vec3::new(0.8, 0.5, 0.5), water)
}

#[test]
fn a_band_of_air_lies_on_a_still_pool_and_nowhere_else() {
    let mut game = Game::new(0.05);
    pool(&mut game, Substance::water());
    let air = game.source(AirBand::default(), Substance::air(), Vec3::ZERO);
    game.run(3.0);
    let settled = game.points_of(air).len() as f32;
    game.run(2.0);
    let band = game.points_of(air);
    assert_near("count", band.len() as f32, settled, 0.05);
    assert!(band.len() > 16 * 10 * 3 / 4 && band.iter().all(|point| (0.45..0.7).contains(&point.at.y)));
    assert_eq!(*game.edit::<Phase>(band[0].entity), Phase::Gas);
    let hit = game.ask(|particles| particles.cast_ray(Ray3d::new(Vec3::new(0.4, 1.0, 0.25), Dir3::NEG_Y), 1.0));
    assert_ne!(hit.unwrap().particle.body, air);
    game.source(AirBand::default(), Substance::oil(), Vec3::ZERO);
    game.run(0.1);
    assert_reported(&game, &["AirBand", "is_gas"]);
}

#[test]
fn phases_follow_an_edit_of_is_gas_even_in_a_sleeping_pool() {
    let mut game = Game::new(0.05);
    game.tank(Vec3::splat(0.3));
    let pool = game.block(Vec3::new(0.3, 0.15, 0.3), Substance::water());
    game.run(0.1);
    game.wait_until(|game| game.stats().sleeping_particles > 0);
    for (is_gas, phase) in [(true, Phase::Gas), (false, Phase::Liquid)] {
        game.edit_substance(pool, |substance| substance.is_gas = is_gas);
        game.run(0.05);
        let points = game.points();
        assert!(!points.is_empty() && points.iter().all(|point| *game.edit::<Phase>(point.entity) == phase));
    }
}

#[test]
fn a_jet_drags_the_band_under_as_bubbles() {
    let mut game = Game::new(0.05);
    pool(&mut game, Substance::water());
    let air = game.source(AirBand::default(), Substance::air(), Vec3::ZERO);
    game.source(
        ParticleEmitter::new(0.08, Vec3::NEG_Y * 3.0).between(0.3, 0.8),
        Substance::water(),
        Vec3::new(0.4, 1.2, 0.25),
    );
    let sunk = |game: &mut Game| game.points_of(air).iter().filter(|point| point.at.y < 0.35).count();
    let mut most = 0;
    game.watch(6.0, |game, _| most = most.max(sunk(game)));
    println!("  bubbles: {most}, and then {}", sunk(&mut game));
    assert!(most >= 10 && sunk(&mut game) <= most / 10);
}

#[test]
fn a_bubble_rises_at_over_half_the_speed_of_davies_and_taylor_and_lasts_as_foam() {
    let mut game = Game::new(0.04);
    game.tank(Vec3::new(0.64, 1.6, 0.64));
    let bubble = game.body(Sphere::new(0.1), Substance::air().with_foam_life(3.0), Vec3::new(0.32, 0.16, 0.32));
    game.block(Vec3::new(0.64, 0.96, 0.64), Substance::water());
    game.run(0.3);
    let (count, start) = (game.points_of(bubble).len(), centre(&game.points_of(bubble)).y);
    game.run(0.4);
    // About √(g·R) for the radius of a ball of its volume, with the walls and the gas's own weight against it.
    assert_near("speed", (centre(&game.points_of(bubble)).y - start) / 0.4, (0.9 * G * 0.1).sqrt(), 0.5);
    game.run(1.8);
    let foam = game.points_of(bubble);
    assert!(foam.len() > count / 2 && centre(&foam).y > 0.85, "{} of {count} at {}", foam.len(), centre(&foam));
    game.run(6.0);
    assert!(game.points_of(bubble).len() <= count / 10);
}

#[test]
fn a_splash_throws_spray_that_changes_nothing_and_fades() {
    let [plain, foamy] = [0.0, 1.0].map(|spray| {
        let (mut game, water) = (Game::new(0.05), Substance::water().with_spray(spray).with_foam_life(1.0));
        pool(&mut game, water.clone());
        game.run(0.5);
        assert_eq!(game.stats().flecks, 0);
        game.body(Sphere::new(0.2), water, Vec3::new(0.4, 1.2, 0.25));
        game.run(1.0);
        let outcome = (game.stats().flecks, crate::snapshots::state(&mut game));
        game.run(5.0);
        assert_eq!(game.stats().flecks, 0);
        outcome
    });
    assert!(plain.0 == 0 && foamy.0 > 100 && plain.1 == foamy.1, "{} flecks", foamy.0);
}

#[test]
fn swirl_keeps_an_eddy_going_for_longer_and_lets_it_die() {
    let [plain, lively] = [0.0, 1.0].map(|swirl| {
        let mut game = Game::new(0.05);
        game.settings().swirl = swirl;
        game.tank(Vec3::new(1.2, 1.0, 1.2));
        game.block(Vec3::new(1.2, 0.3, 1.2), Substance::water());
        game.run(0.5);
        for point in game.points() {
            let offset = (point.at - Vec3::splat(0.6)).with_y(0.0);
            game.edit::<ParticleVelocity>(point.entity).0 =
                Vec3::Y.cross(offset) * 10.0 * (-offset.length_squared() / 0.06).exp();
        }
        let energy = |game: &mut Game| mean(game.points().iter().map(|point| point.velocity.length_squared()));
        let (before, mut most) = (energy(&mut game), 0.0f32);
        game.watch(1.0, |game, _| most = most.max(energy(game)));
        let left = energy(&mut game) / before;
        game.run(12.0);
        println!("  left {left}, most {}", most / before);
        assert_below("energy in the end", energy(&mut game), 0.02 * before);
        assert_below("the most energy", most, 1.05 * before);
        left
    });
    assert_below("loss of energy", 1.0 - lively, 0.75 * (1.0 - plain));
}

#[test]
fn only_the_substance_says_whether_a_melt_is_a_liquid_or_a_gas() {
    for (substance, written, kept) in
        [(Substance::air(), Phase::Liquid, Phase::Gas), (Substance::water(), Phase::Gas, Phase::Liquid)]
    {
        let mut game = Game::new(0.05).weightless();
        game.block(Vec3::splat(0.2), substance);
        game.update();
        let particle = game.points()[0].entity;
        *game.edit(particle) = written;
        game.update();
        assert_eq!(*game.edit::<Phase>(particle), kept);
    }
}
