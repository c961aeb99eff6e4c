//! Ropes.

use std::f32::consts::TAU;

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

pub fn rope(game: &mut Game, rope: Rope) -> Entity {
    game.source(rope, Substance::rope(), Vec3::ZERO)
}

pub fn pin(game: &mut Game, point: Vec3) -> Entity {
    game.spawn((ParticlePin::new(Sphere::new(0.4 * game.spacing)), Transform::from_translation(point)))
}

/// The length of the line through a rope's particles, which must be in their order of spawning.
pub fn length(points: &[Point]) -> f32 {
    points.windows(2).map(|pair| pair[0].at.distance(pair[1].at)).sum()
}

#[test]
fn a_rope_between_two_points_hangs_in_a_catenary_and_pulls_as_one() {
    at_each_scale([0.05, 0.025], |mut game| {
        // The curve y = a·cosh(x / a) with a = 1 m, from x = −1 to 1, laid as a V of the same length.
        let (half_length, ends) = (1f32.sinh(), [Vec3::NEG_X, Vec3::X]);
        rope(&mut game, Rope::along([ends[0], Vec3::NEG_Y * (half_length.powi(2) - 1.0).sqrt(), ends[1]]));
        let pins = ends.map(|end| pin(&mut game, end));
        game.insert(pins[0], ParticleLoad::default());
        let calming = game.spawn(ParticleField::new(FieldForce::Drag(3.0)));
        game.run(5.0);
        game.world_mut().despawn(calming);
        game.run(0.3);
        let points = game.points();
        assert_below(
            "distance from the curve",
            highest(points.iter().map(|it| (it.at.y - it.at.x.cosh() + 1f32.cosh()).abs())),
            0.012,
        );
        let weight_per_metre = points[0].mass * (points.len() - 1) as f32 * G / (2.0 * half_length);
        assert_near(
            "horizontal pull",
            game.world().get::<ParticleLoad>(pins[0]).unwrap().force.x,
            weight_per_metre,
            0.04,
        );
    });
}

#[test]
fn a_hanging_rope_swings_with_the_period_of_a_chain() {
    at_each_scale([0.05, 0.025], |mut game| {
        game.settings().sleep = false;
        rope(&mut game, Rope::between(Vec3::ZERO, Vec3::new(0.1, -1.0, 0.0).normalize() * 2.0));
        pin(&mut game, Vec3::ZERO);
        let (mut last, mut crossings) = (1.0, Vec::new());
        game.watch(10.0, |game, time| {
            let x = centre(&game.points()).x;
            crossings.extend((std::mem::replace(&mut last, x) * x < 0.0).then_some(time));
        });
        // The first zero of the Bessel function J₀ is 2.405.
        let period = 2.0 * (crossings[crossings.len() - 1] - crossings[0]) / (crossings.len() - 1) as f32;
        assert_near("period", period, TAU * 2.0 / 2.405 * (2.0 / G).sqrt(), 0.03);
    });
}

#[test]
fn a_rope_runs_over_a_smooth_bar_as_in_atwoods_machine() {
    let mut game = Game::new(0.04);
    let bar = ParticleCollider::new(Cylinder::new(0.1, 1.0)).with_friction(0.0);
    game.spawn((bar, Transform::from_rotation(Quat::from_rotation_x(TAU / 4.0))));
    let arc = (0..=16).map(|step| Vec2::from_angle(TAU * step as f32 / 32.0).extend(0.0) * 0.12);
    let path = [Vec3::new(0.12, -1.5, 0.0)].into_iter().chain(arc).chain([Vec3::new(-0.12, -1.0, 0.0)]);
    rope(&mut game, Rope::along(path));
    game.run(0.5);
    let (points, total) = (game.points(), 2.5 + 0.06 * TAU);
    assert_near("slide", -1.5 - points[0].at.y, 0.25 * (((2.0 * G / total).sqrt() * 0.5).cosh() - 1.0), 0.12);
    assert_near("length", length(&points), total, 0.01);
}

#[test]
fn a_rope_is_reeled_in_and_paid_out_at_its_speed() {
    at_each_scale([0.05, 0.025], |mut game| {
        let body = rope(&mut game, Rope::between(Vec3::ZERO, Vec3::NEG_Y * 2.0));
        game.spawn(ParticlePin::new(Sphere::new(2.5 * game.spacing)));
        game.run(2.0);
        for (wanted, seconds, expected) in [(0.5, 1.0, 1.0), (0.5, 1.0, 0.5), (3.0, 1.0, 1.5), (3.0, 2.5, 3.0)] {
            game.edit::<Rope>(body).reel_to = Some(wanted);
            game.run(seconds);
            assert_near("length", **game.world().get::<RopeLength>(body).unwrap(), expected, 0.02);
            assert_near("drop", -lowest(game.points().iter().map(|it| it.at.y)), expected, 0.03);
            assert_near("particles", game.points().len() as f32, expected / game.spacing + 1.0, 0.1);
        }
        assert_eq!((game.pieces().len(), game.problems()), (1, vec![]));
    });
}

#[test]
fn a_rope_is_cut_snaps_and_melts() {
    for way in ["cut", "snap", "melt"] {
        let mut game = Game::new(0.05);
        let body = rope(&mut game, Rope::between(Vec3::NEG_X, Vec3::X));
        game.pull_apart(2.0, if way == "snap" { 0.2 } else { 0.0 });
        game.run(0.1);
        match way {
            "cut" => _ = game.spawn((Blade::plane(1.0), at(0.01, 0.0, 0.0).with_rotation(Quat::from_rotation_z(1.57)))),
            "snap" => game.edit_substance(body, |it| it.break_strain = Some(0.001)),
            _ => {
                let middle = Vec::from_iter(game.points().into_iter().filter(|it| it.at.x.abs() < 0.06));
                game.set_temperature(&middle, 700.0);
            }
        }
        let mut drop = 0.0f32;
        game.watch(2.0, |game, _| drop = drop.max(-lowest(game.points().iter().map(|it| it.at.y))));
        assert!(game.pieces().len() == 2 && drop > 0.6, "{way}: {:?}", game.pieces());
    }
}

#[test]
fn a_body_of_rope_that_is_one_particle_thick_is_a_rope() {
    let mut game = Game::new(0.05);
    game.body(Cuboid::new(2.0, 0.05, 0.05), Substance::rope(), Vec3::X);
    game.spawn(ParticlePin::new(Cuboid::from_length(0.1)));
    game.spawn(ParticleField::new(FieldForce::Drag(2.0)));
    game.run(6.0);
    assert_near("drop", -lowest(game.points().iter().map(|it| it.at.y)), 1.95, 0.01);
}

#[test]
fn a_rope_floats() {
    let mut game = Game::new(0.05);
    crate::domains::pool(&mut game, Vec3::ZERO, Vec3::new(0.8, 0.3, 0.4));
    let body = rope(&mut game, Rope::between(Vec3::new(0.1, 0.4, 0.2), Vec3::new(0.7, 0.4, 0.2)));
    game.run(5.0);
    assert_near("height", centre(&game.points_of(body)).y, 0.3, 0.15);
}

#[test]
fn a_bad_rope_is_reported() {
    let cases = [
        (Rope::between(Vec3::X, Vec3::X), Substance::rope(), "no length"),
        (Rope::along([]), Substance::rope(), "no length"),
        (Rope::between(Vec3::ZERO, Vec3::NAN), Substance::rope(), "points"),
        (Rope::between(Vec3::ZERO, Vec3::X * 0.001), Substance::rope(), "length must be"),
        (Rope::between(Vec3::ZERO, Vec3::X * 1e6), Substance::rope(), "length must be"),
        (Rope::between(Vec3::ZERO, Vec3::X), Substance::water(), "Fibers"),
    ];
    for (rope, substance, word) in cases {
        let mut game = Game::new(0.05);
        game.source((rope, Name::new("line")), substance, Vec3::ZERO);
        game.run(0.1);
        assert_reported(&game, &["line", word]);
        assert_eq!(game.stats().particles, 0);
    }
}

#[test]
fn a_rope_that_is_pinned_in_or_on_a_beam_comes_to_rest() {
    for depth in [0.15, 0.0] {
        let mut game = Game::new(0.05);
        game.spawn((ParticleCollider::new(Cuboid::new(2.0, 0.3, 0.3)), at(0.0, 0.15 - depth, 0.0)));
        rope(&mut game, Rope::between(Vec3::ZERO, Vec3::new(0.01, -1.5, 0.0)));
        pin(&mut game, Vec3::ZERO);
        game.run(8.0);
        assert_below("speed", game.top_speed(), 0.1);
        assert_near("drop", -lowest(game.points().iter().map(|it| it.at.y)), 1.5, 0.01);
    }
}

#[test]
fn a_swinging_rope_that_is_reeled_right_in_does_not_whirl() {
    for length in [0.0, 0.3] {
        let mut game = Game::new(0.05);
        let body = rope(&mut game, Rope::between(Vec3::ZERO, Vec3::new(0.42, -2.97, 0.0)));
        pin(&mut game, Vec3::ZERO);
        game.run(0.5);
        let mut reel = game.edit::<Rope>(body);
        (reel.reel_to, reel.reel_speed) = (Some(length), 3.0);
        game.run(4.0);
        assert_below("speed", game.top_speed(), 4.0);
    }
}

#[test]
fn a_new_pin_takes_the_end_of_a_rope_that_was_laid_from_where_it_was_drawn() {
    let mut game = Game::new(0.05);
    let hero = game.spawn((Transform::default(), SteadyMotion::new(Vec3::X * 5.0, Vec3::ZERO)));
    game.run(0.2);
    let drawn = game.place(hero).translation - Vec3::X * 0.1;
    rope(&mut game, Rope::between(drawn, drawn + Vec3::new(1.0, 3.0, 0.0)));
    game.spawn((ParticlePin::new(Sphere::new(0.02)), ChildOf(hero)));
    game.run(0.3);
    assert_below("distance from the hand", game.points()[0].at.distance(game.place(hero).translation), 0.01);
    assert_eq!(game.problems(), [""; 0]);
}

#[test]
fn a_rope_whose_pins_are_drawn_apart_is_reported() {
    let mut game = Game::new(0.05);
    game.source((Rope::between(Vec3::NEG_X, Vec3::X), Name::new("line")), Substance::rope(), Vec3::ZERO);
    game.pull_apart(2.0, 1.0);
    game.run(1.0);
    assert_reported(&game, &["line", "kinematic"]);
}

#[test]
fn a_rope_that_is_pinned_in_a_crate_still_meets_the_floor() {
    let mut game = Game::new(0.05);
    game.spawn(ParticleCollider::floor());
    game.spawn((ParticleCollider::new(Cuboid::from_length(0.2)), at(0.0, 0.1, 0.0)));
    rope(&mut game, Rope::between(Vec3::Y * 0.1, Vec3::new(0.25, 0.1, 0.0)));
    pin(&mut game, Vec3::Y * 0.1);
    game.watch(1.0, |game, _| assert!(game.points().iter().all(|point| point.at.y > 0.0)));
}
