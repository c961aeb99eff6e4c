//! `ParticleQuery`, against brute force and against known levels.

use std::f32::consts::PI;

use bevy::prelude::*;
use bevy_slush::prelude::*;
use proptest::prelude::*;

use crate::harness::*;
use crate::random_games::seeded;

fn vector() -> impl Strategy<Value = Vec3> {
    prop::array::uniform3(-0.5f32..0.5).prop_map(Vec3::from)
}

fn splash(blobs: &[(Vec3, Vec3)]) -> Game {
    let mut game = Game::new(0.05);
    game.spawn(ParticleCollider::container(Cuboid::from_length(1.4)));
    for (&(place, velocity), substance) in
        blobs.iter().zip([Substance::water(), Substance::jelly(), Substance::lava()].into_iter().cycle())
    {
        game.source(ParticleBody::new(Sphere::new(0.25)).with_velocity(velocity * 6.0), substance, place);
    }
    game.run(0.3);
    game
}

/// The share of the room at `place` that a particle takes, by the poly6 kernel of two spacings.
fn fill(game: &Game, point: &Point, place: Vec3) -> f32 {
    let volume = game.world().get::<ParticleVolume>(point.entity).unwrap().0;
    volume * 315.0 / (64.0 * PI * 0.1f32.powi(9)) * (0.01 - point.at.distance_squared(place)).max(0.0).powi(3)
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn each_query_equals_brute_force(
        blobs in prop::collection::vec((vector(), vector()), 5),
        probes in prop::collection::vec((vector(), vector(), 0.05f32..1.0), 40),
    ) {
        let mut game = splash(&blobs);
        let points = game.points();
        let mut found = [0; 5];
        for (place, way, reach) in probes {
            let place = place - Vec3::Y * 0.2;
            let distances = points.iter().map(|point| (point.at.distance(place), point.entity));
            let nearest = distances.filter(|it| it.0 <= reach).min_by(|a, b| a.0.total_cmp(&b.0));
            assert_eq!(game.ask(move |it| it.nearest(place, reach)).map(|it| it.entity), nearest.map(|it| it.1));

            let ray = Ray3d::new(place, Dir3::new(way).unwrap());
            let cast = bevy::math::bounding::RayCast3d::from_ray(ray, reach);
            let hits = points.iter().filter_map(|point| cast.sphere_intersection_at(&bevy::math::bounding::BoundingSphere::new(point.at, 0.0375)));
            let (first, hit) = (hits.reduce(f32::min), game.ask(move |it| it.cast_ray(ray, reach)));
            assert!((hit.map_or(-1.0, |it| it.distance) - first.unwrap_or(-1.0)).abs() < 1e-4, "{hit:?} against {first:?}");

            let (pose, size) = (Isometry3d::new(place, Quat::from_scaled_axis(way * 5.0)), Vec3::new(reach, 0.2, 0.4));
            let is_inside = |point: &&Point| Vec3::from(pose.inverse_transform_point(point.at)).abs().cmple(size / 2.0).all();
            let inside: Vec<_> = points.iter().filter(is_inside).map(|point| point.entity).collect();
            let mut told = game.ask(move |it| it.within(Cuboid::from_size(size), pose).map(|it| it.entity).collect::<Vec<_>>());
            told.sort_by_key(|entity| entity.index_u32());
            assert_eq!(told, inside);

            let sum = |value: &dyn Fn(&Point) -> f32| points.iter().map(|point| fill(&game, point, place) * value(point)).sum::<f32>();
            let all = sum(&|_| 1.0);
            let density = sum(&|point| point.mass / game.world().get::<ParticleVolume>(point.entity).unwrap().0);
            let speed = sum(&|point| point.velocity.x) / all;
            let kelvin = sum(&|point| game.world().get::<ParticleTemperature>(point.entity).unwrap().0) / all;
            let sample = game.ask(move |it| it.sample(place));
            assert_eq!(sample.is_some(), all > 0.0);
            if let Some(it) = sample.filter(|_| all > 1e-3) {
                assert!((it.density - density).abs() < 0.1 && (it.velocity.x - speed).abs() < 1e-3 && (it.temperature - kelvin).abs() < 0.1);
            }

            // From within liquid, up in steps of a millimetre. Only a gap thinner than half a spacing may be passed
            // over.
            let liquid: Vec<_> = points.iter().filter(|it| (it.at - place).xz().length() < 0.1 && game.world().get(it.entity) == Some(&Phase::Liquid)).collect();
            let is_wet = |step: u32| liquid.iter().map(|point| fill(&game, point, place + Vec3::Y * (1e-3 * step as f32))).sum::<f32>() > 0.5;
            let last = is_wet(0).then(|| (0..).find(|&step| !(step..step + 26).any(is_wet)).unwrap());
            let tops = (1..=last.unwrap_or(0)).filter(|&step| is_wet(step - 1) && !is_wet(step));
            let levels: Vec<_> = tops.map(|step| place.y + 1e-3 * step as f32).collect();
            if !levels.is_empty() {
                let told = game.ask(move |it| it.surface_height(place)).unwrap();
                assert_below("error of the level", lowest(levels.iter().map(|level| (told - level).abs())), 2e-3);
            }
            let answers = [nearest.is_some(), first.is_some(), !inside.is_empty(), all > 0.0, !levels.is_empty()];
            found.iter_mut().zip(answers).for_each(|(count, is_some)| *count += u32::from(is_some));
        }
        assert!(found[..4].iter().all(|&count| count > 0), "{found:?}");
    }
}

#[test]
fn a_still_pool_has_its_level_density_and_normal() {
    let mut game = Game::new(0.05);
    game.tank(Vec3::ONE);
    let post = game.spawn((ParticleCollider::new(Cuboid::new(0.2, 0.4, 0.2)), at(0.3, 0.3, 0.3)));
    let dry = game.spawn((ParticleCollider::new(Sphere::new(0.1)), at(0.3, 0.8, 0.7)));
    game.block(Vec3::new(1.0, 0.4, 1.0), Substance::water());
    game.run(2.0);
    for height in [0.1, 0.39, 0.9] {
        assert_near("level", game.ask(move |it| it.surface_height(Vec3::new(0.7, height, 0.7))).unwrap(), 0.4, 0.03);
    }
    assert_near("density", game.ask(|it| it.sample(Vec3::new(0.7, 0.2, 0.7))).unwrap().density, 1000.0, 0.03);
    let hit = game.ask(|it| it.cast_ray(Ray3d::new(Vec3::splat(0.7), Dir3::NEG_Y), 9.0)).unwrap();
    assert!(hit.normal.y > 0.9 && (hit.point.y - 0.4).abs() < 0.025, "{hit:?}");
    let submersion = game.ask(move |it| it.submersion(post)).unwrap();
    assert_near("fraction", submersion.fraction, 0.75, 0.04);
    assert_near("depth", submersion.depth, 0.3, 0.04);
    assert_eq!(game.ask(move |it| (it.submersion(dry), it.surface_height(Vec3::splat(5.0)))), (None, None));
}

#[test]
fn senseless_questions_find_nothing() {
    let mut game = Game::new(0.05);
    assert!(game.ask(|it| it.nearest(Vec3::ZERO, f32::INFINITY)).is_none());
    game.block(Vec3::splat(0.2), Substance::water());
    game.update();
    game.ask(|it| {
        assert!(it.nearest(Vec3::ZERO, f32::INFINITY).is_some());
        assert!(it.nearest(Vec3::NAN, 1.0).is_none() && it.nearest(Vec3::ZERO, f32::NAN).is_none());
        assert!(it.cast_ray(Ray3d::new(Vec3::NAN, Dir3::X), 1.0).is_none());
        assert!(it.cast_ray(Ray3d::new(Vec3::splat(0.1), Dir3::X), -1.0).is_none());
        assert!(it.sample(Vec3::NAN).is_none() && it.surface_height(Vec3::INFINITY).is_none());
        assert!(it.submersion(Entity::PLACEHOLDER).is_none());
        assert_eq!(
            it.within(Sphere::new(-1.0), Vec3::ZERO).count() + it.within(Sphere::new(1.0), Vec3::NAN).count(),
            0
        );
    });
}
