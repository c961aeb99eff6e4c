//! Entities that ride on solids, and pieces that a game moves as a whole.

use std::time::Duration;

use bevy::prelude::*;
use bevy::time::TimeUpdateStrategy;
use bevy_slush::prelude::*;

use crate::harness::*;

fn command(game: &mut Game, entity: Entity, command: MovePiece) {
    command.apply(game.world_mut().entity_mut(entity));
}

#[test]
fn a_rider_stays_on_the_tip_of_a_bar_that_bends_and_goes_with_it_when_it_is_cut_off() {
    let mut game = Game::new(0.05);
    let bar = game.body(Cuboid::new(0.8, 0.15, 0.15), Substance::jelly(), Vec3::X * 0.4);
    game.spawn(ParticlePin::new(Cuboid::new(0.2, 1.0, 1.0)));
    let hat = game.spawn((RideOn(bar), at(0.775, 0.05, 0.0)));
    game.build();
    let tip = game.points().into_iter().find(|it| it.at.distance(Vec3::new(0.775, 0.05, 0.0)) < 1e-3).unwrap().entity;
    let gap = |game: &mut Game| {
        let (position, velocity) = (
            game.world().get::<ParticlePosition>(tip).unwrap().0,
            game.world().get::<ParticleVelocity>(tip).unwrap().0,
        );
        game.place(hat).translation.distance(position - velocity / 60.0)
    };
    game.watch(0.5, |game, _| assert!(gap(game) < 0.004, "{}", gap(game)));
    assert!(game.place(hat).right().y < -0.6);
    game.spawn((Blade::plane(2.0), at(0.0, -0.3, 0.0)));
    game.run(0.5);
    assert!(game.pieces().len() > 1 && gap(&mut game) < 0.004 && game.place(hat).translation.y < -1.0);
    let points = game.points();
    game.set_temperature(&points, 600.0);
    game.run(0.1);
    assert!(game.world().get::<RideOn>(hat).is_none());
}

#[test]
fn a_rider_moves_evenly_at_any_frame_rate() {
    for frame_rate in [25.0, 144.0] {
        let mut game = Game::new(0.05).weightless();
        game.insert_resource(TimeUpdateStrategy::ManualDuration(Duration::from_secs_f32(1.0 / frame_rate)));
        let ball =
            game.source(ParticleBody::new(Sphere::new(0.15)).with_velocity(Vec3::X * 3.0), Substance::jelly(), Vec3::Z);
        let eye = game.spawn((RideOn(ball), at(0.0, 0.15, 0.0), ChildOf(ball)));
        (0..20).for_each(|_| game.update());
        for _ in 0..20 {
            let before = game.place(eye).translation;
            game.update();
            assert!((game.place(eye).translation - before).distance(Vec3::X * 3.0 / frame_rate) < 2e-4);
        }
    }
}

#[test]
fn a_piece_of_any_kind_is_pushed_turned_and_teleported_and_knows_what_it_stands_on() {
    let kinds = [("jelly", Substance::jelly()), ("ice", Substance::ice()), ("elements", Substance::jelly())];
    for ((kind, substance), is_background) in kinds.iter().flat_map(|it| [(it, false), (it, true)]) {
        println!("{kind}, in the background: {is_background}");
        let (mut game, shape) = (Game::new(0.05), Cuboid::new(0.3, 0.2, 0.2));
        game.settings().background = is_background;
        let floor = game.spawn(ParticleCollider::floor());
        let hero = match *kind {
            "elements" => game.source(ElementBody::new(shape), substance.clone(), Vec3::Y * 0.1),
            _ => game.body(shape, substance.clone(), Vec3::Y * 0.1),
        };
        let ground = move |game: &mut Game| {
            bevy_slush::FinishBackgroundSteps.apply(game.world_mut());
            game.ask(move |query| query.ground(hero))
        };
        game.run(3.0);
        assert!(
            ground(&mut game).is_some_and(|it| it.entity == floor && it.normal.y > 0.99 && it.point.length() < 0.03)
        );
        command(&mut game, hero, MovePiece::Push(Vec3::Y * 4.0));
        game.run(0.4);
        assert_eq!(ground(&mut game), None);
        let piece = game.pieces()[0].0;
        assert_near("jump", game.place(piece).translation.y - 0.1, 16.0 / (2.0 * G), 0.06);

        let turn = Quat::from_rotation_y(std::f32::consts::PI);
        command(&mut game, piece, MovePiece::Teleport(Isometry3d::new(Vec3::new(30.0, 5.0, 0.0), turn)));
        command(&mut game, piece, MovePiece::Spin(Vec3::Y * 1.0));
        game.run(0.5);
        ground(&mut game);
        let (place, pieces) = (game.place(piece), game.pieces());
        assert_below("distance", place.translation.distance(Vec3::new(30.0, 5.0 - 0.125 * G, 0.0)), 0.1);
        assert_below("angle", place.rotation.angle_between(turn * Quat::from_rotation_y(0.5)), 0.05);
        assert_below(
            "speed",
            game.points().iter().map(|it| it.velocity.distance(pieces[0].1.velocity)).fold(0.0, f32::max),
            0.4,
        );
        assert_eq!((pieces.len(), game.problems()), (1, vec![]));
    }
}

#[test]
fn a_piece_stands_on_another_solid_but_not_against_a_wall() {
    let mut game = Game::new(0.05);
    game.tank(Vec3::new(0.4, 2.0, 0.4));
    game.block(Vec3::new(0.4, 0.2, 0.4), Substance::ice());
    let hero = game.body(Cuboid::from_length(0.2), Substance::jelly(), Vec3::new(0.1, 0.8, 0.1));
    game.run(0.1);
    assert_eq!(game.ask(move |query| query.ground(hero)), None);
    game.run(3.0);
    assert_eq!(game.ask(move |query| query.ground(hero)).unwrap().entity, game.pieces()[0].0);
}

#[test]
fn a_bad_rider_or_move_is_reported() {
    let mut game = Game::new(0.05);
    let rock = game.spawn(Transform::default());
    game.spawn((Name::new("hat"), RideOn(rock)));
    game.run(0.1);
    assert_reported(&game, &["hat", "neither"]);
    let mut game = Game::new(0.05);
    let hero = game.source((Name::new("hero"), ParticleBody::new(Sphere::new(0.1))), Substance::jelly(), Vec3::ZERO);
    game.run(0.1);
    command(&mut game, hero, MovePiece::Push(Vec3::NAN));
    game.run(0.1);
    assert_reported(&game, &["hero", "Push"]);
}
