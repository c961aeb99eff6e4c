//! Bodies that follow a skeleton.

use bevy::mesh::VertexAttributeValues;
use bevy::mesh::skinning::{SkinnedMesh, SkinnedMeshInverseBindposes};
use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

/// An upright limb of 1 m with a joint at its foot, one in the middle and one at its top, as a glTF scene would spawn
/// it. Its upper half is painted with no weight. Gives the mesh's entity and the joints.
fn limb(game: &mut Game, follow: FollowSkeleton) -> (Entity, [Entity; 3]) {
    let mut mesh = Cylinder::new(0.16, 1.0).mesh().resolution(12).segments(10).build().translated_by(Vec3::Y * 0.5);
    let heights =
        Vec::from_iter(mesh.attribute(Mesh::ATTRIBUTE_POSITION).unwrap().as_float3().unwrap().iter().map(|it| it[1]));
    let upper = heights.iter().map(|y| ((y - 0.4) * 5.0).clamp(0.0, 1.0));
    mesh.insert_attribute(
        Mesh::ATTRIBUTE_JOINT_INDEX,
        VertexAttributeValues::Uint16x4(vec![[0, 1, 0, 0]; heights.len()]),
    );
    mesh.insert_attribute(
        Mesh::ATTRIBUTE_JOINT_WEIGHT,
        Vec::from_iter(upper.clone().map(|it| [1.0 - it, it, 0.0, 0.0])),
    );
    mesh.insert_attribute(Mesh::ATTRIBUTE_COLOR, Vec::from_iter(upper.map(|it| [1.0, 1.0, 1.0, 1.0 - it])));
    let root = game.spawn(Transform::default());
    let middle = game.spawn((at(0.0, 0.5, 0.0), ChildOf(root)));
    let joints = [root, middle, game.spawn((at(0.0, 0.5, 0.0), ChildOf(middle)))];
    let world = game.world_mut();
    let bindposes = Vec::from([0.0, -0.5, -1.0].map(|y| Mat4::from_translation(Vec3::Y * y)));
    let inverse_bindposes = world.get_resource_or_init::<Assets<SkinnedMeshInverseBindposes>>().add(bindposes);
    let parts = (
        Mesh3d(world.add_asset(mesh)),
        SkinnedMesh { inverse_bindposes, joints: joints.into() },
        Name::new("limb"),
        follow,
    );
    (game.source(parts, Substance::jelly(), Vec3::ZERO), joints)
}

/// The particle that lies nearest to a point.
fn particle_at(game: &mut Game, point: Vec3) -> Point {
    game.points().into_iter().min_by_key(|it| it.at.distance(point).to_bits()).unwrap()
}

fn position(game: &Game, point: Point) -> Vec3 {
    game.world().get::<ParticlePosition>(point.entity).unwrap().0
}

#[test]
fn a_limb_bends_with_its_joint_firmly_at_the_bone_and_loosely_in_the_flesh() {
    at_each_scale([0.05, 0.04], |mut game| {
        let (_, [root, middle, _]) = limb(&mut game, default());
        game.build();
        let [bone, skin] = [0.0, 0.2].map(|z| particle_at(&mut game, Vec3::new(0.0, 0.9, z)));
        game.watch(1.5, |game, time| game.edit::<Transform>(middle).rotation = Quat::from_rotation_z(time.min(1.0)));
        let posed = |point: Point| Vec3::Y * 0.5 + Quat::from_rotation_z(1.0) * (point.at - Vec3::Y * 0.5);
        assert_below("error at the bone", position(&game, bone).distance(posed(bone)), 0.008);
        assert_below("error at the skin", position(&game, skin).distance(posed(skin)), 0.025);
        let mut lags = [0.0f32; 2];
        game.watch(1.0, |game, time| {
            let shift = game.place(root).translation;
            lags = [(0, bone), (1, skin)]
                .map(|(index, point)| lags[index].max(position(game, point).distance(posed(point) + shift)));
            game.edit::<Transform>(root).translation.y = 0.05 * (1.0 - (30.0 * time).cos());
        });
        println!("  lags {lags:?}");
        assert!(lags[0] < 0.02 && lags[1] > 1.5 * lags[0]);
        game.run(8.0);
        assert_eq!((game.stats().sleeping_particles, game.problems()), (game.stats().particles, vec![]));
        game.watch(0.5, |game, time| game.edit::<Transform>(middle).rotation = Quat::from_rotation_z(1.0 - 2.0 * time));
        assert!(position(&game, bone).x.abs() < 0.06);
    });
}

#[test]
fn a_limb_goes_limp_and_recovers_and_a_painted_part_hangs_free() {
    let mut game = Game::new(0.05);
    game.spawn((ParticleCollider::floor(), at(0.0, -1.0, 0.0)));
    let (body, [root, ..]) = limb(&mut game, default());
    game.edit::<Transform>(root).rotation = Quat::from_rotation_z(-std::f32::consts::FRAC_PI_2);
    game.run(0.1);
    let tip = particle_at(&mut game, Vec3::X * 2.0);
    assert_below("distance from the pose at the start", tip.at.distance(Vec3::X), 0.06);
    game.edit::<FollowSkeleton>(body).strength = 0.0;
    game.run(3.0);
    assert!(position(&game, tip).y < -0.7);
    game.edit::<FollowSkeleton>(body).strength = 1.0;
    game.watch(2.0, |game, _| assert!(game.top_speed() < 6.0));
    assert_below("distance after recovery", position(&game, tip).distance(tip.at), 0.02);
    game.edit::<FollowSkeleton>(body).is_painted = true;
    game.run(2.0);
    assert!(position(&game, tip).y < -0.1 && particle_at(&mut game, Vec3::ZERO).at.length() < 0.06);
}

#[test]
fn a_limb_teleports_with_its_skeleton_and_lets_go_of_what_is_cut_off_or_melts() {
    let mut game = Game::new(0.05);
    let (_, [root, ..]) = limb(&mut game, default());
    game.run(0.5);
    let count = game.points().len();
    *game.edit::<Transform>(root) = at(50.0, 0.0, 0.0).with_rotation(Quat::from_rotation_y(std::f32::consts::PI));
    game.watch(0.2, |game, _| assert!(game.top_speed() < 0.5));
    assert_below("distance", centre(&game.points()).distance(Vec3::new(50.0, 0.5, 0.0)), 0.02);
    game.spawn((Blade::plane(1.0), at(50.0, 0.2, 0.0)));
    let top = Vec::from_iter(game.points().into_iter().filter(|it| it.at.y > 0.9 && it.at.x > 50.1));
    game.set_temperature(&top, 600.0);
    game.run(2.0);
    assert_near(
        "particles that are held",
        game.points().iter().filter(|it| it.at.y > 0.0).count() as f32,
        0.8 * count as f32,
        0.04,
    );
}

#[test]
fn bones_move_a_body_that_has_no_skinned_mesh() {
    let mut game = Game::new(0.05);
    let body = game.source(
        (ParticleBody::new(Cuboid::new(0.2, 1.0, 0.2)), FollowSkeleton::default()),
        Substance::jelly(),
        Vec3::Y * 0.5,
    );
    let lower = game.spawn((SkeletonBone::new(0.5), at(0.0, -0.5, 0.0), ChildOf(body)));
    let swing = SteadyMotion::new(Vec3::ZERO, Vec3::Z).between(0.2, 1.2);
    game.spawn((SkeletonBone::new(0.5), at(0.0, 0.5, 0.0), ChildOf(lower), swing));
    game.build();
    let tip = particle_at(&mut game, Vec3::Y);
    game.run(2.0);
    assert_below(
        "error",
        position(&game, tip).distance(Vec3::Y * 0.5 + Quat::from_rotation_z(1.0) * (tip.at - Vec3::Y * 0.5)),
        0.02,
    );
}

#[test]
fn a_skinned_body_resumes_from_a_snapshot_bit_for_bit() {
    let mut game = Game::new(0.05);
    let (_, [_, middle, _]) = limb(&mut game, default());
    game.insert(middle, SteadyMotion::new(Vec3::ZERO, Vec3::Z));
    game.run(0.3);
    let bytes = SlushSnapshot::take(game.world_mut()).to_bytes();
    game.run(0.3);
    let whole = crate::domains::bits(&mut game);
    SlushSnapshot::from_bytes("limb", &bytes).unwrap().restore(game.world_mut());
    game.run(0.3);
    assert!(crate::domains::bits(&mut game) == whole);
}

#[test]
fn a_skeleton_that_lacks_a_joint_is_reported() {
    let faults: [(fn(&mut Game, Entity, [Entity; 3]), &str); 4] = [
        (|game, body, _| game.edit::<SkinnedMesh>(body).joints.truncate(1), "joint 1"),
        (|game, _, [.., top]| _ = game.world_mut().despawn(top), "lacks the joint"),
        (|game, body, _| _ = game.world_mut().entity_mut(body).remove::<SkinnedMesh>(), "SkeletonBone"),
        (|game, _, [root, ..]| game.edit::<Transform>(root).scale *= 100.0, "scale"),
    ];
    for (fault, word) in faults {
        let mut game = Game::new(0.05);
        let (body, joints) = limb(&mut game, default());
        fault(&mut game, body, joints);
        game.run(0.2);
        assert_reported(&game, &["limb", word]);
        assert_near("speed", game.top_speed(), 0.2 * G, 0.1);
    }
}

#[test]
fn a_limb_that_is_carried_through_a_wall_arrives_whole() {
    let wall = Cuboid::new(0.1, 2.0, 2.0);
    for (wall, speed) in [(ParticleShape::from(wall), 4.0), (Mesh::from(wall).into(), 2.0)] {
        let mut game = Game::new(0.04);
        game.spawn((ParticleCollider::new(wall), at(1.0, 1.7, 0.0)));
        let (_, [root, ..]) = limb(&mut game, default());
        game.build();
        let start = game.points();
        game.watch(3.0 / speed, |game, time| game.edit::<Transform>(root).translation.x = speed * time);
        game.run(1.0);
        let errors = start.iter().map(|&it| position(&game, it).distance(it.at + Vec3::X * 3.0));
        assert_below("distance from the pose", highest(errors), 0.03);
    }
}

#[test]
fn a_body_that_flips_in_one_frame_keeps_its_shape() {
    let mut game = Game::new(0.05);
    let (_, [root, ..]) = limb(&mut game, default());
    game.run(0.5);
    let start = game.points();
    game.edit::<Transform>(root).rotate_y(std::f32::consts::PI);
    game.watch(0.3, |game, _| {
        let errors = start.iter().map(|&it| position(game, it).distance(it.at * Vec3::new(-1.0, 1.0, -1.0)));
        assert!(highest(errors) < 0.01);
    });
    game.edit::<Transform>(root).scale *= 1.5;
    game.run(0.05);
    assert_reported(&game, &["limb", "scaled"]);
}

#[test]
fn the_parts_that_a_body_is_filled_in_all_follow_its_skeleton() {
    let mut game = Game::new(0.05);
    let mut mesh = Mesh::from(Cuboid::from_length(0.3));
    mesh.merge(&Mesh::from(Cuboid::from_length(0.15)).translated_by(Vec3::Y * 0.5)).unwrap();
    let body = game.source((ParticleBody::new(mesh), FollowSkeleton::default()), Substance::jelly(), Vec3::ZERO);
    let bone = game.spawn((SkeletonBone::new(0.5), ChildOf(body)));
    game.run(5.0);
    let start = game.points();
    game.watch(1.0, |game, time| game.edit::<Transform>(bone).translation.x = time);
    game.run(0.5);
    assert_eq!(game.pieces().len(), 2);
    assert_below("distance", highest(start.iter().map(|&it| position(&game, it).distance(it.at + Vec3::X))), 0.02);
}

#[test]
fn cloth_drapes_over_a_skinned_limb_and_rides_up_with_it() {
    let mut game = Game::new(0.04);
    let (limb, [root, middle, _]) = limb(&mut game, default());
    let mesh = game.world().get::<Mesh3d>(limb).unwrap().0.clone();
    game.world_mut()
        .entity_mut(limb)
        .remove::<(FollowSkeleton, MadeOf)>()
        .insert(ParticleCollider::new(mesh).deforming());
    game.edit::<Transform>(root).rotation = Quat::from_rotation_z(-std::f32::consts::FRAC_PI_2);
    game.run(0.05);
    crate::cloth::cloth(&mut game, Vec3::X * 0.3, Vec3::Z, Vec3::new(0.8, 0.2, 0.0));
    game.run(1.5);
    game.watch(1.0, |game, time| game.edit::<Transform>(middle).rotation = Quat::from_rotation_z(0.25 * time));
    let (points, axis) = (game.points(), Vec2::from_angle(0.25).extend(0.0));
    let from_axis = points.iter().map(|it| (it.at - Vec3::X * 0.5).reject_from_normalized(axis).length());
    assert_near("least distance from the bone", lowest(from_axis), 0.16 + 0.02, 0.08);
    assert!(highest(points.iter().map(|it| it.at.y)) > 0.25 && game.problems().is_empty());
}
