//! What a game moves in `Update`, and what is drawn between ticks, at any frame rate.

use std::f32::consts::{PI, TAU};
use std::time::Duration;

use bevy::prelude::*;
use bevy::time::TimeUpdateStrategy;
use bevy_slush::prelude::*;

use crate::harness::*;

/// The lengths of frames in ms, which repeat.
const FRAMES: [&[f32]; 4] =
    [&[1000.0 / 30.0], &[1000.0 / 60.0], &[1000.0 / 144.0], &[9.0, 24.0, 16.0, 7.0, 41.0, 12.0, 19.0, 33.0, 8.0]];

/// Where an entity is at each time of the game's clock.
#[derive(Component)]
struct Path(fn(f32) -> Vec3);

fn follow_paths(mut movers: Query<(&Path, &mut Transform)>, time: Res<Time>) {
    movers.iter_mut().for_each(|(path, mut transform)| transform.translation = path.0(time.elapsed_secs()));
}

/// With Bevy's usual 64 ticks a second.
fn game() -> Game {
    let mut game = Game::with_plugins(0.05, 64.0, (AssetPlugin::default(), TransformPlugin));
    game.settings().drop_late_ticks = false;
    game
}

fn play(game: &mut Game, frames: &[f32], seconds: f32, mut look: impl FnMut(&mut Game)) {
    let end = game.world().resource::<Time<Virtual>>().elapsed_secs() + seconds;
    for ms in frames.iter().cycle() {
        game.insert_resource(TimeUpdateStrategy::ManualDuration(Duration::from_secs_f32(ms / 1000.0)));
        game.update();
        look(game);
        if game.world().resource::<Time<Virtual>>().elapsed_secs() >= end {
            break;
        }
    }
}

/// Along x, eased up to 3 m/s between 0.5 s and 2.5 s.
fn eased(time: f32) -> Vec3 {
    let time = (time - 0.5).max(0.0);
    Vec3::X * if time < 2.0 { 1.5 * (time - 2.0 / PI * (PI * time / 2.0).sin()) } else { 3.0 * (time - 1.0) }
}

/// Open, 0.4 m wide and tall, with its floor at the origin.
fn bucket() -> Mesh {
    let corner = |at: u32, y: f32| (Vec2::from_angle(TAU * (at as f32 + 0.5) / 4.0) * 0.08f32.sqrt()).extend(y).xzy();
    let corners = Vec::from_iter([0.0, 0.4].into_iter().flat_map(|y| (0..4).map(move |at| corner(at, y))));
    let sides = (0..4).flat_map(|at| [at, (at + 1) % 4, at + 4, (at + 1) % 4, (at + 1) % 4 + 4, at + 4]);
    Mesh::new(default(), default())
        .with_inserted_attribute(Mesh::ATTRIBUTE_POSITION, corners)
        .with_inserted_indices(bevy::mesh::Indices::U32(sides.chain([0, 2, 1, 0, 3, 2]).collect()))
}

#[test]
fn a_bucket_that_is_moved_in_update_keeps_its_water() {
    for (frames, is_child) in FRAMES.into_iter().zip([false, false, true, true]) {
        let mut game = game();
        game.add_systems(Update, follow_paths);
        let hand = game.spawn((Path(eased), Transform::default()));
        match is_child {
            true => _ = game.spawn((ParticleCollider::new(bucket()), ChildOf(hand))),
            false => game.insert(hand, ParticleCollider::new(bucket())),
        }
        // The surface tilts by a/g = 0.24 at most, which is 5 cm at the wall.
        game.body(Cuboid::new(0.4, 0.25, 0.4), Substance::water(), Vec3::Y * 0.125);
        play(&mut game, frames, 3.5, |_| {});
        let points = game.points();
        assert!(points.len() == 320 && points.iter().all(|it| (0.0..0.3).contains(&it.at.y)), "at {frames:?}");
        assert_near("speed", mean_velocity(&points).x, 3.0, 0.04);
    }
}

#[test]
fn pins_and_emitters_that_are_moved_in_update_move_evenly() {
    for frames in FRAMES {
        let mut game = game().weightless();
        game.add_systems(Update, follow_paths);
        let held = game.body(Cuboid::from_length(0.1), Substance::rubber(), Vec3::ZERO);
        game.spawn((ParticlePin::new(Sphere::new(0.2)), Path(eased)));
        // It drops one particle in each tick.
        let tap = ParticleEmitter::new(0.025, Vec3::Y * 64.0 * 0.05 * 4.0 / PI).between(2.7, 3.3);
        let tap = game.source((tap, Path(|time| eased(time) + Vec3::Y)), Substance::water(), Vec3::Y);
        play(&mut game, frames, 2.7, |_| {});
        let mut speeds = Vec::new();
        play(&mut game, frames, 0.7, |game| speeds.push(mean_velocity(&game.points_of(held)).x));
        assert_below("unevenness of the pin", highest(speeds.iter().map(|speed| (speed / 3.0 - 1.0).abs())), 0.05);
        let mut trail = Vec::from_iter(game.points_of(tap).iter().map(|point| point.at.x));
        trail.sort_by(f32::total_cmp);
        let errors = trail.windows(2).map(|pair| ((pair[1] - pair[0]) * 64.0 / 3.0 - 1.0).abs());
        assert_below("unevenness of the trail", highest(errors), 0.05);
    }
}

#[test]
fn a_jump_in_update_is_a_teleport_at_any_frame_rate() {
    for frames in FRAMES {
        let mut game = game();
        game.add_systems(Update, follow_paths);
        game.spawn((ParticleCollider::container(Cuboid::from_length(0.3)), Path(|time| Vec3::X * 0.5 * time.floor())));
        game.body(Cuboid::new(0.3, 0.1, 0.3), Substance::water(), Vec3::NEG_Y * 0.1);
        play(&mut game, frames, 1.3, |game| assert!(game.points().iter().all(|it| it.velocity.length() < 0.5)));
        assert_near("place", centre(&game.points()).x, 0.5, 0.02);
    }
}

#[test]
fn the_liquid_in_a_moving_flask_is_drawn_in_it() {
    for (frames, is_fixed, is_open) in [(FRAMES[1], false, false), (FRAMES[3], false, true), (FRAMES[2], true, false)] {
        let mut game = game();
        match is_fixed {
            true => game.add_systems(FixedUpdate, follow_paths),
            false => game.add_systems(Update, follow_paths),
        };
        let flask = game.spawn(match is_open {
            true => ParticleCollider::new(bucket().translated_by(Vec3::NEG_Y * 0.2)),
            false => ParticleCollider::container(Cuboid::from_length(0.4)),
        });
        game.insert(flask, Path(eased));
        game.body(Cuboid::new(0.4, 0.15, 0.4), Substance::water(), Vec3::NEG_Y * 0.125);
        play(&mut game, frames, 3.0, |_| {});
        let liquid = game.spawn(LiquidMesh::default());
        let mut offsets = Vec::new();
        play(&mut game, frames, 0.15, |game| {
            let mesh =
                game.world().resource::<Assets<Mesh>>().get(game.world().get::<Mesh3d>(liquid).unwrap()).unwrap();
            let xs = || mesh.attribute(Mesh::ATTRIBUTE_POSITION).unwrap().as_float3().unwrap().iter().map(|it| it[0]);
            offsets.push((lowest(xs()).midpoint(highest(xs())) - game.place(flask).translation.x).abs());
        });
        assert_below("offset of the liquid", highest(offsets), 0.008);
    }
}

#[test]
fn the_child_of_a_piece_moves_evenly_with_its_drawn_surface() {
    for is_of_elements in [false, true] {
        let (mut game, cube, velocity) = (game().weightless(), Cuboid::from_length(0.2), Vec3::X * 8.0);
        match is_of_elements {
            true => game.source(
                ElementBody::new(cube).with_elements(20).with_velocity(velocity),
                Substance::rubber(),
                Vec3::ZERO,
            ),
            false => game.source(ParticleBody::new(cube).with_velocity(velocity), Substance::jelly(), Vec3::ZERO),
        };
        play(&mut game, FRAMES[1], 0.1, |_| {});
        let piece = game.pieces()[0].0;
        let hat = game.spawn((at(0.0, 0.2, 0.0), ChildOf(piece)));
        play(&mut game, FRAMES[3], 0.3, |game| {
            // Surfaces are drawn one tick behind the frame's time.
            let (frame, tick) = (game.world().resource::<Time<Virtual>>(), game.world().resource::<Time<Fixed>>());
            let drawn = game.world().get::<GlobalTransform>(hat).unwrap().translation();
            assert!(drawn.abs_diff_eq(velocity * (frame.elapsed_secs() - 1.0 / 64.0) + Vec3::Y * 0.2, 1e-3), "{drawn}");
            assert!(game.place(piece).translation.abs_diff_eq(velocity * tick.elapsed_secs(), 1e-3));
        });
    }
}
