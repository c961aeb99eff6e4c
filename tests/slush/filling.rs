//! Where a body gets particles, and when it is refused.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

/// Triangles over the rectangle between two corners in x and z.
fn sheet(low: Vec2, high: Vec2, height: impl Fn(Vec2) -> f32) -> Vec<[Vec3; 3]> {
    const CELLS: u32 = 12;
    let corner = |x: u32, z: u32| {
        let place = low + (high - low) * UVec2::new(x, z).as_vec2() / CELLS as f32;
        Vec3::new(place.x, height(place), place.y)
    };
    let quad = |(x, z)| {
        [[corner(x, z), corner(x, z + 1), corner(x + 1, z)], [corner(x + 1, z), corner(x, z + 1), corner(x + 1, z + 1)]]
    };
    (0..CELLS).flat_map(|x| (0..CELLS).map(move |z| (x, z))).flat_map(quad).collect()
}

fn wall(triangles: Vec<[Vec3; 3]>) -> ParticleCollider {
    ParticleCollider::new(ParticleShape::Triangles(triangles))
}

fn hollow(place: Vec2) -> f32 {
    place.length_squared()
}

#[test]
fn a_box_of_water_over_a_hollow_fills_only_the_hollow() {
    // One height field, and the same in two tiles with gravity along z.
    for (tiles, turn) in
        [(&[-1.0, 1.0][..], Quat::IDENTITY), (&[-1.0, 0.0, 1.0], Quat::from_rotation_arc(Vec3::Y, Vec3::Z))]
    {
        let mut game = Game::new(0.025);
        game.settings().gravity = turn * Vec3::NEG_Y * G;
        for ends in tiles.windows(2) {
            let ground = wall(sheet(Vec2::new(ends[0], -1.0), Vec2::new(ends[1], 1.0), hollow));
            game.spawn((ground, Transform::from_rotation(turn)));
        }
        game.spawn((ParticleCollider::floor(), at(0.0, -9.0, 0.0)));
        let water = game.body(Cuboid::new(1.2, 0.3, 1.2), Substance::water(), turn * Vec3::Y * 0.15);
        game.edit::<Transform>(water).rotation = turn;
        game.build();
        let places: Vec<_> = game.points().iter().map(|point| turn.inverse() * point.at).collect();
        assert_eq!(places.iter().filter(|place| place.y < hollow(place.xz())).count(), 0);
        // A paraboloid holds π·h²/2. The facets lie up to 14 mm higher, and the sites within 6 mm of them stay empty.
        let volume = std::f32::consts::FRAC_PI_2 * 0.3 * 0.3;
        assert_near("volume", places.len() as f32 * 0.025f32.powi(3), volume, 0.15);
    }
}

#[test]
fn liquid_is_still_made_on_both_sides_of_a_shelf_or_a_partition_and_wholly_under_a_roof() {
    let flat = |half: f32| sheet(Vec2::splat(-half), Vec2::splat(half), |_| 0.0);
    let upright = Transform::from_rotation(Quat::from_rotation_arc(Vec3::Y, Vec3::X));
    for sheets in [
        vec![(flat(0.1), Transform::default())],
        vec![(flat(1.0), upright)],
        vec![(flat(1.0), at(0.0, 0.2, 0.0))],
        vec![(flat(1.0), Transform::default()), (flat(1.0), at(0.0, -0.5, 0.0))],
    ] {
        let mut game = Game::new(0.05);
        sheets.into_iter().for_each(|(triangles, place)| _ = game.spawn((wall(triangles), place)));
        game.body(Cuboid::from_length(0.4), Substance::water(), Vec3::ZERO);
        game.build();
        assert_eq!(game.points().len(), 512);
    }
}

#[test]
fn a_sheet_is_refused_as_too_thin_and_the_refusal_names_shells() {
    let square = |height: fn(Vec2) -> f32| sheet(Vec2::splat(-0.5), Vec2::splat(0.5), height);
    let two_sided = square(|_| 0.0).into_iter().flat_map(|[a, b, c]| [[a, b, c], [a, c, b]]).collect();
    let sheets = [
        square(|_| 0.0),
        square(|place| place.x),
        square(|place| 0.3 * place.x + 0.17 * place.y),
        square(|place| 0.02 * (12.0 * place.x).sin()),
        two_sided,
    ];
    for triangles in sheets {
        let mut game = Game::new(0.05);
        game.body(ParticleShape::Triangles(triangles), Substance::rubber(), Vec3::ZERO);
        game.update();
        assert_eq!(game.points().len(), 0);
        assert_reported(&game, &["too thin", "shell"]);
    }
}

#[test]
fn an_open_bowl_and_a_thin_closed_slab_are_still_filled() {
    let mut game = Game::new(0.05);
    let bowl = ParticleShape::Triangles(sheet(Vec2::splat(-0.5), Vec2::splat(0.5), hollow));
    let bowl = game.body(bowl, Substance::rubber(), Vec3::Y);
    let slab = game.world_mut().add_asset(Mesh::from(Cuboid::new(0.5, 0.002, 0.5)));
    let slab = game.body(slab, Substance::rubber(), Vec3::ZERO);
    game.build();
    assert!(game.points_of(bowl).len() > 500 && game.points_of(slab).len() == 100);
}
