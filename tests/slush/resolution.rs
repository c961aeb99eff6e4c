//! Particles that merge in the deep.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

const SIZE: Vec3 = Vec3::new(0.8, 1.1, 0.6);

fn mass(game: &mut Game) -> f32 {
    game.points().iter().map(|point| f64::from(point.mass)).sum::<f64>() as f32
}

fn merged(game: &mut Game) -> Vec<Point> {
    game.points().into_iter().filter(|point| point.mass > 0.5).collect()
}

fn deep_tank(multiresolution: bool) -> (Game, Entity) {
    let mut game = Game::new(0.05);
    game.settings().multiresolution = multiresolution;
    let tank = game.tank(SIZE.with_y(2.0));
    game.insert(tank, ParticleLoad::default());
    game.block(SIZE, Substance::water());
    (game, tank)
}

#[test]
fn a_deep_tank_keeps_its_level_weight_and_calm_with_under_half_the_particles() {
    let [fine, coarse] = [false, true].map(|multiresolution| {
        let (mut game, tank) = deep_tank(multiresolution);
        game.run(5.0);
        let mut loads = Vec::new();
        game.watch(1.0, |game, _| loads.push(-game.edit::<ParticleLoad>(tank).force.y));
        assert_near("mass", mass(&mut game), 1000.0 * SIZE.element_product(), 1e-6);
        assert_near("load on the tank", mean(loads), 1000.0 * G * SIZE.element_product(), 0.02);
        assert_below("top speed", game.top_speed(), 0.2 * (G * 0.05).sqrt());
        assert!(merged(&mut game).iter().all(|point| point.at.y < SIZE.y - 0.15));
        let places = [0.2, 0.4, 0.6].map(|x| Vec3::new(x, 1.5, 0.3));
        (game.points().len(), mean(places.map(|place| game.ask(move |it| it.surface_height(place).unwrap()))))
    });
    assert_below("difference in level", (fine.1 - coarse.1).abs(), 0.05);
    assert_below("particles", coarse.0 as f32, 0.5 * fine.0 as f32);
}

#[test]
fn merging_and_splitting_keep_mass_and_momentum() {
    let mut game = Game::new(0.05).weightless();
    game.settings().multiresolution = true;
    let ball = ParticleBody::new(Sphere::new(0.55)).with_velocity(Vec3::X * 0.5).with_angular_velocity(Vec3::Y * 0.2);
    game.source(ball, Substance::water(), Vec3::ZERO);
    game.build();
    let (count, whole, before) = (game.points().len(), mass(&mut game), game.momenta()[0]);
    for multiresolution in [true, false] {
        game.settings().multiresolution = multiresolution;
        // A tick of no length splits and does nothing else.
        if multiresolution {
            game.run(0.4)
        } else {
            game.build()
        }
        assert_eq!(game.points().len() == count, !multiresolution);
        assert_near("mass", mass(&mut game), whole, 1e-6);
        assert_below("change of momentum", (game.momenta()[0].distance(before) / before.length()) as f32, 1e-5);
    }
}

#[test]
fn particles_split_before_an_obstacle_a_solid_and_frost() {
    let (mut game, _) = deep_tank(true);
    game.run(0.5);
    let whole = mass(&mut game);
    let diver = game.spawn((
        ParticleCollider::new(Sphere::new(0.1)),
        SteadyMotion::new(Vec3::NEG_Y * 0.6, Vec3::ZERO),
        at(0.2, 1.25, 0.3),
    ));
    let stone = game.body(Cuboid::from_length(0.15), Substance::clay(), Vec3::new(0.6, 1.25, 0.3));
    game.watch(1.5, |game, _| {
        let centres = [game.place(diver).translation, centre(&game.points_of(stone))];
        assert!(merged(game).iter().all(|point| centres.iter().all(|centre| centre.distance(point.at) > 0.16)));
    });
    assert!(!merged(&mut game).is_empty());
    game.world_mut().despawn(diver);
    game.world_mut().despawn(stone);
    game.spawn(HeatZone::new(Sphere::new(9.0), 100.0).with_rate(100.0));
    game.run(0.3);
    assert!(merged(&mut game).is_empty() && game.stats().solid_particles == game.stats().particles);
    assert_near("mass", mass(&mut game), whole, 1e-6);
    assert!(game.problems().is_empty(), "{:?}", game.problems());
}

#[test]
fn heat_crosses_between_the_sizes_and_none_is_lost() {
    let (mut game, _) = deep_tank(true);
    game.run(1.0);
    let top: Vec<_> = game.points().into_iter().filter(|point| point.at.y > 0.9).collect();
    game.set_temperature(&top, 350.0);
    let warmth = |game: &mut Game, points: Vec<Point>| {
        let heat: Vec<_> =
            points.iter().map(|it| it.mass * (game.edit::<ParticleTemperature>(it.entity).0 - 293.15)).collect();
        mean(heat) * points.len() as f32
    };
    let all = game.points();
    let before = warmth(&mut game, all);
    game.settings().heat_scale = 5e5;
    game.run(1.0);
    let (all, deep) = (game.points(), merged(&mut game));
    assert_near("heat", warmth(&mut game, all), before, 1e-3);
    assert_below("a fifth of it, beside what is in the deep", 0.2 * before, warmth(&mut game, deep));
}
