//! Walls: fixed, moving, thin, vast and broken.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

/// A square sheet in the plane y = 0, cut into 2·`cuts`² triangles.
fn sheet(side: f32, cuts: u32) -> Mesh {
    Plane3d::default().mesh().size(side, side).subdivisions(cuts - 1).build()
}

/// A box with no lid and walls of no thickness.
fn cup(size: Vec3) -> ParticleShape {
    let ParticleShape::Triangles(mut faces) = Mesh::from(Cuboid::from_size(size)).into() else { unreachable!() };
    faces.retain(|face| face.iter().any(|corner| corner.y < 0.0));
    ParticleShape::Triangles(faces)
}

#[test]
fn every_kind_of_container_holds_its_water_half_a_spacing_from_the_floor() {
    let cube = Cuboid::from_length(0.6);
    let shapes: [ParticleShape; 5] = [
        cube.into(),
        Mesh::from(cube).into(),
        Cylinder::new(0.3, 0.6).into(),
        Sphere::new(0.3).into(),
        Capsule3d::new(0.25, 0.1).into(),
    ];
    for shape in shapes {
        let mut game = Game::new(0.04);
        game.spawn(ParticleCollider::container(shape));
        game.body(Sphere::new(0.2), Substance::water(), Vec3::ZERO);
        game.run(3.0);
        let points = game.points();
        assert_below("furthest coordinate", highest(points.iter().map(|point| point.at.abs().max_element())), 0.3);
        assert_below(
            "gap at the bottom, in spacings",
            (lowest(points.iter().map(|point| point.at.y)) + 0.3) / 0.04,
            0.75,
        );
    }
}

#[test]
fn no_particle_starts_in_an_obstacle_and_one_that_comes_later_clears_itself_calmly() {
    for ball in [ParticleShape::from(Sphere::new(0.12)), Mesh::from(Sphere::new(0.12)).into()] {
        let mut game = Game::new(0.04);
        game.tank(Vec3::new(0.8, 1.0, 0.4));
        let [first, second] = [0.2, 0.6].map(|x| Vec3::new(x, 0.18, 0.2));
        let nearest = |game: &mut Game, at: Vec3| lowest(game.points().iter().map(|point| point.at.distance(at)));
        game.spawn((ParticleCollider::new(ball.clone()), Transform::from_translation(first)));
        game.block(Vec3::new(0.8, 0.4, 0.4), Substance::water());
        game.build();
        assert_below("radius", 0.12, nearest(&mut game, first));
        game.run(1.0);
        game.spawn((ParticleCollider::new(ball), Transform::from_translation(second)));
        game.watch(2.0, |game, _| assert!(game.top_speed() < 2.0));
        assert_below("radius", 0.12, nearest(&mut game, second));
    }
}

#[test]
fn a_cup_with_no_thickness_carries_its_water() {
    let mut game = Game::new(0.04);
    let size = Vec3::new(0.3, 1.0, 0.3);
    let cup = game.spawn(ParticleCollider::new(cup(size)));
    game.body(Cuboid::new(0.28, 0.2, 0.28), Substance::water(), Vec3::Y * -0.38);
    game.watch(10.0, |game, time| {
        let to_cup = game.edit::<Transform>(cup).compute_affine().inverse();
        assert!(
            game.points().iter().all(|point| to_cup.transform_point3(point.at).abs().cmplt(size / 2.0).all()),
            "at {time} s"
        );
        let at = Vec3::new(1.0 - (2.0 * time).cos(), 0.3 * (1.0 - (3.0 * time).cos()), 0.2 * time);
        *game.edit(cup) =
            Transform::from_translation(at).with_rotation(Quat::from_euler(EulerRot::YXZ, time, 0.3 * time.sin(), 0.0));
    });
}

#[test]
fn a_fast_jet_passes_no_thin_wall() {
    for wall in [ParticleShape::from(sheet(100.0, 50)), Cuboid::new(100.0, 0.002, 100.0).into()] {
        let mut game = Game::new(0.05).weightless();
        game.spawn(ParticleCollider::new(wall));
        game.source(
            ParticleEmitter::new(0.1, Vec3::new(2.0, -30.0, 1.0)).between(0.0, 0.2),
            Substance::water(),
            Vec3::Y * 0.4,
        );
        game.run(0.5);
        assert_below("the wall's height", 0.0, lowest(game.points().iter().map(|point| point.at.y)));
    }
}

#[test]
fn a_slope_gives_the_same_flow_however_it_is_cut() {
    let [plane, coarse, fine] = [ParticleShape::FLOOR, sheet(4.0, 1).into(), sheet(4.0, 30).into()].map(|slope| {
        let mut game = Game::new(0.04);
        let tilt = Quat::from_rotation_z(-0.4);
        game.spawn((ParticleCollider::new(slope), Transform::from_rotation(tilt)));
        game.body(Sphere::new(0.2), Substance::slime(), Vec3::Y * 0.25);
        game.run(2.0);
        centre(&game.points()).x
    });
    assert_near("way down 2 triangles", coarse, plane, 0.02);
    assert_near("way down 1800 triangles", fine, plane, 0.02);
}

#[test]
fn a_piston_raises_the_level_by_the_volume_that_it_takes() {
    let mut game = Game::new(0.04);
    game.tank(Vec3::new(0.8, 1.2, 0.24));
    let wall = ParticleCollider::new(InfinitePlane3d::new(Vec3::X));
    let piston = game.spawn((wall, SteadyMotion::new(Vec3::X * 0.2, Vec3::ZERO)));
    game.block(Vec3::new(0.8, 0.2, 0.24), Substance::water());
    game.build();
    game.run(2.0);
    game.world_mut().entity_mut(piston).remove::<SteadyMotion>();
    game.run(2.0);
    assert_near("way of the piston", game.edit::<Transform>(piston).translation.x, 0.4, 1e-3);
    assert_near("level", 2.0 * centre(&game.points()).y, 0.4, 0.04);
}

#[test]
fn a_teleport_flings_nothing_and_a_container_takes_its_contents_along() {
    let mut game = Game::new(0.05);
    let tank = game.tank(Vec3::new(1.0, 1.0, 0.4));
    let ball = game.spawn((ParticleCollider::new(Sphere::new(0.15)), Transform::from_xyz(-2.0, 0.15, 0.2)));
    game.block(Vec3::new(1.0, 0.3, 0.4), Substance::water());
    game.run(2.0);
    game.edit::<Transform>(ball).translation.x = 3.0;
    game.watch(0.2, |game, _| assert!(game.top_speed() < 0.3));
    game.edit::<Transform>(tank).translation.z += 50.0;
    game.watch(0.2, |game, _| assert!(game.top_speed() < 0.3));
    assert_near("where the water is", centre(&game.points()).z, 50.2, 1e-3);
}

#[test]
fn a_broken_collider_is_named_once_and_ignored() {
    let ball = || ParticleCollider::new(Sphere::new(0.1));
    let cases = [
        (ball(), Transform::from_xyz(f32::NAN, 0.0, 0.0), "not finite"),
        (ball(), Transform::from_xyz(0.0, f32::INFINITY, 0.0), "not finite"),
        (ball(), Transform::from_scale(Vec3::ZERO), "scale"),
        (ball().with_friction(-1.0), Transform::IDENTITY, "friction"),
        (ParticleCollider::new(Sphere::new(-1.0)), Transform::IDENTITY, "radius"),
        (ParticleCollider::new(ParticleShape::Triangles(Vec::new())), Transform::IDENTITY, "no faces"),
    ];
    for (collider, transform, cause) in cases {
        let mut game = Game::new(0.05);
        game.tank(Vec3::splat(0.3));
        game.spawn((Name::new("rock"), collider, transform));
        game.block(Vec3::new(0.3, 0.1, 0.3), Substance::water());
        game.run(0.3);
        assert_reported(&game, &["rock", cause]);
        assert_below("top speed", game.top_speed(), 0.3);
    }
}

#[test]
fn a_solid_rests_on_the_offset_child_of_a_scaled_and_turned_parent() {
    let mut game = Game::new(0.05);
    let frame = Transform::from_xyz(1.0, 1.0, 0.0)
        .with_rotation(Quat::from_rotation_y(1.0))
        .with_scale(Vec3::new(2.0, 3.0, 1.0));
    let parent = game.spawn(frame);
    game.spawn((
        ParticleCollider::new(Cuboid::new(0.4, 0.2, 0.6)),
        Transform::from_xyz(1.0, 0.1, 0.0),
        ChildOf(parent),
    ));
    let top = frame * Vec3::new(1.0, 0.2, 0.0);
    game.body(Cuboid::from_length(0.2), Substance::clay(), top + Vec3::Y * 0.3);
    game.run(2.0);
    assert_below("distance from its place", centre(&game.points()).distance(top + Vec3::Y * 0.1), 0.015);
}

#[test]
fn a_puddle_lies_on_vast_floors() {
    let floors = [(Cuboid::from_length(10_000.0).into(), -5000.0), (ParticleShape::from(sheet(700.0, 710)), 0.0)];
    for (floor, height) in floors {
        let mut game = Game::new(0.05);
        game.spawn((ParticleCollider::new(floor), Transform::from_xyz(0.0, height, 0.0)));
        game.body(Sphere::new(0.2), Substance::honey(), Vec3::Y * 0.3);
        game.run(1.0);
        assert_near("height of the lowest particle", lowest(game.points().iter().map(|point| point.at.y)), 0.025, 0.45);
    }
}

#[test]
fn water_comes_to_rest_in_the_corners_of_a_mesh() {
    let mut game = Game::new(0.05);
    game.spawn((ParticleCollider::container(Mesh::from(Cuboid::from_length(0.5))), at(0.25, 0.25, 0.25)));
    game.block(Vec3::new(0.5, 0.3, 0.5), Substance::water());
    game.run(4.0);
    assert_below("speed", game.top_speed(), 0.1 * (G * game.spacing).sqrt());
}
