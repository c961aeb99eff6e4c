//! Cloth.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

/// A rectangle with these two sides, about the origin.
pub fn sheet(u: Vec3, v: Vec3) -> ParticleShape {
    let [a, b, c, d] = [-u - v, u - v, u + v, v - u].map(|corner| corner / 2.0);
    ParticleShape::Triangles([[a, b, c], [a, c, d]].into())
}

pub fn cloth(game: &mut Game, u: Vec3, v: Vec3, centre: Vec3) -> Entity {
    game.source(ParticleBody::new(sheet(u, v)).with_shell(0.001), Substance::cloth(), centre)
}

/// The pairs of neighbouring particles, with their distances.
pub fn links(points: &[Point], spacing: f32) -> Vec<(usize, usize, f32)> {
    let pairs = (0..points.len()).flat_map(|a| (0..a).map(move |b| (a, b, points[a].at.distance(points[b].at))));
    pairs.filter(|pair| pair.2 < spacing).collect()
}

pub fn largest_strain(points: &[Point], links: &[(usize, usize, f32)]) -> f32 {
    highest(links.iter().map(|&(a, b, rest)| points[a].at.distance(points[b].at) / rest - 1.0))
}

#[test]
fn cloth_that_hangs_by_two_corners_stretches_by_under_three_percent_and_sleeps() {
    at_each_scale([0.05, 0.025], |mut game| {
        let size = 20.0 * game.spacing;
        cloth(&mut game, Vec3::X * size, Vec3::Z * size, Vec3::ZERO);
        for side in [-0.5, 0.5] {
            game.spawn((ParticlePin::new(Sphere::new(1.5 * game.spacing)), at(side * size, 0.0, -0.5 * size)));
        }
        game.insert_resource(SlushAir::default());
        game.build();
        let links = links(&game.points(), game.spacing);
        game.run(4.0);
        assert_below("strain", largest_strain(&game.points(), &links), 0.03);
        assert_near("drop", -lowest(game.points().iter().map(|it| it.at.y)), size, 0.12);
        game.run(16.0);
        assert_eq!((game.stats().sleeping_particles, game.problems()), (game.stats().particles, vec![]));
    });
}

#[test]
fn cloth_drapes_over_a_round_table_in_folds() {
    let mut game = Game::new(0.04);
    game.spawn((ParticleCollider::new(Cylinder::new(0.25, 1.0)), at(0.0, -0.5, 0.0)));
    cloth(&mut game, Vec3::X * 1.1, Vec3::Z * 1.1, Vec3::Y * 0.05);
    game.run(4.0);
    let points = game.points();
    assert_below("spread of the skirt", highest(points.iter().map(|it| it.at.xz().length())), 0.5);
    assert_near("height of the top", highest(points.iter().map(|it| it.at.y)), 0.02, 0.6);
    assert_below("speed", rms_speed(&points), 0.05);
}

#[test]
fn cloth_that_is_lowered_on_the_floor_does_not_pass_through_itself() {
    let mut game = Game::new(0.04);
    game.spawn(ParticleCollider::floor());
    cloth(&mut game, Vec3::X * 0.4, Vec3::new(0.0, 1.2, 0.05), Vec3::Y * 0.65);
    game.build();
    let start = game.points();
    game.run(3.0);
    let end = game.points();
    let apart = (0..end.len())
        .flat_map(|a| (0..a).map(move |b| (a, b)))
        .filter(|&(a, b)| start[a].at.distance(start[b].at) > 0.15);
    assert_below("closeness of its layers", 0.04 / lowest(apart.map(|(a, b)| end[a].at.distance(end[b].at))), 2.0);
    assert_below("height", highest(end.iter().map(|it| it.at.y)), 0.35);
    assert_below("speed", rms_speed(&end), 0.03);
}

#[test]
fn cloth_is_cut_and_torn() {
    for is_cut in [true, false] {
        let mut game = Game::new(0.04).weightless();
        let body = cloth(&mut game, Vec3::X * 0.8, Vec3::Y * 0.4, Vec3::ZERO);
        if is_cut {
            game.run(0.1);
            game.spawn((Blade::plane(1.0), Transform::from_rotation(Quat::from_rotation_z(1.57))));
        } else {
            game.edit_substance(body, |it| it.break_strain = Some(0.01));
            game.pull_apart(0.8, 0.3);
        }
        game.run(2.0);
        let pieces = game.pieces();
        assert!(pieces.len() >= 2 && pieces[1].1.particles > 20, "{is_cut}: {pieces:?}");
        assert_below("speed", game.top_speed(), 5.0);
    }
}

#[test]
fn cloth_floats_or_sinks_calmly_by_its_density() {
    for density in [300.0, 1500.0] {
        let mut game = Game::new(0.05);
        game.tank(Vec3::new(0.8, 1.0, 0.8));
        game.block(Vec3::new(0.8, 0.3, 0.8), Substance::water());
        let fabric = Substance::cloth().with_density(density);
        let body = ParticleBody::new(sheet(Vec3::X * 0.4, Vec3::Z * 0.4)).with_shell(0.004);
        let body = game.source(body, fabric, Vec3::new(0.4, 0.36, 0.4));
        let mut speeds = Vec::new();
        game.watch(5.0, |game, _| {
            let points = game.points_of(body);
            speeds.extend((0.1..0.2).contains(&centre(&points).y).then(|| -mean_velocity(&points).y));
        });
        if density > 1000.0 {
            // That is the terminal speed of a plate. The water that it drags along is not counted, so the margin is
            // wide.
            assert_near("sinking", mean(speeds), (2.0 * 0.5 * 0.004 * G / 1.17).sqrt(), 0.35);
        }
        let points = game.points_of(body);
        println!("  height {}", centre(&points).y);
        assert!(if density > 1000.0 { centre(&points).y < 0.2 } else { centre(&points).y > 0.26 });
        assert_below("speed", rms_speed(&points), 0.08);
    }
}

#[test]
fn a_cape_stays_behind_a_character_who_sprints_turns_jumps_and_teleports() {
    let mut game = Game::new(0.04);
    game.insert_resource(SlushAir::default());
    let hero = game.spawn((ParticleCollider::new(Capsule3d::new(0.2, 1.2)), at(0.0, 0.9, 0.0)));
    game.spawn((ParticlePin::new(Cuboid::new(0.6, 0.08, 0.1)), at(0.0, 0.6, 0.24), ChildOf(hero)));
    cloth(&mut game, Vec3::X * 0.5, Vec3::Y * 1.0, Vec3::new(0.0, 1.0, 0.24));
    game.build();
    let links = links(&game.points(), game.spacing);
    let (mut worst_strain, mut deepest, mut foremost, mut lift) = (0.0f32, 1.0f32, 1.0f32, 0.0f32);
    game.watch(6.0, |game, time| {
        let (points, place) = (game.points(), game.place(hero));
        let local = Vec::from_iter(points.iter().map(|it| place.rotation.inverse() * (it.at - place.translation)));
        worst_strain = worst_strain.max(largest_strain(&points, &links));
        deepest = deepest.min(lowest(local.iter().map(|it| it.distance(Vec3::Y * it.y.clamp(-0.6, 0.6)))));
        foremost = foremost.min(mean(local.iter().map(|it| it.z)));
        lift = lift.max(mean(local.iter().map(|it| it.z)));
        let mut place = game.edit::<Transform>(hero);
        let step = place.forward() * (8.0 * (2.0 * time).min(1.0) / 60.0);
        place.translation += step;
        place.rotate_y(if (1.5..2.0).contains(&time) { 6.0 / 60.0 } else { 0.0 });
        place.translation.y = 0.9 + (5.0 * (time - 3.0) - 4.9 * (time - 3.0).powi(2)).max(0.0);
        if (time - 5.0).abs() < 1e-3 {
            place.translation.x += 40.0;
            place.rotate_y(3.0);
        }
    });
    println!("  strain {worst_strain}, deepest {deepest}, foremost {foremost}, lift {lift}");
    assert!(worst_strain < 0.15 && deepest > 0.19 && foremost > 0.1 && lift > 0.55);
    assert_eq!((game.pieces().len(), game.problems()), (1, vec![]));
}

#[test]
fn a_cape_that_snags_comes_free_and_whole() {
    // The character runs through a wall, and past a post that has pierced the cape from the start.
    let post = Mesh::from(Cylinder::new(0.03, 0.6)).rotated_by(Quat::from_rotation_x(1.57));
    let obstacles = [
        (ParticleCollider::new(Cuboid::new(3.0, 3.0, 0.1)), at(0.0, 1.0, -1.0)),
        (ParticleCollider::new(Mesh::from(Cuboid::new(3.0, 3.0, 0.1))), at(0.0, 1.0, -1.0)),
        (ParticleCollider::new(post).deforming(), at(0.0, 1.0, 0.0)),
    ];
    for obstacle in obstacles {
        let mut game = Game::new(0.04);
        game.insert_resource(SlushAir::default());
        game.spawn(obstacle);
        let motion = SteadyMotion::new(Vec3::NEG_Z * 4.0, Vec3::ZERO).between(0.2, 1.7);
        game.spawn((ParticlePin::new(Cuboid::new(0.4, 0.08, 0.1)), at(0.0, 1.5, 0.0), motion));
        cloth(&mut game, Vec3::X * 0.5, Vec3::Y * 1.0, Vec3::Y);
        game.build();
        let links = links(&game.points(), game.spacing);
        game.run(4.0);
        assert_below("strain", largest_strain(&game.points(), &links), 0.03);
        assert_near("way", -centre(&game.points()).z, 6.0, 0.05);
        assert_eq!(game.pieces().len(), 1);
    }
}
