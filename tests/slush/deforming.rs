//! Colliders that are covered with boundary particles.

use bevy::mesh::VertexAttributeValues;
use bevy::mesh::skinning::{SkinnedMesh, SkinnedMeshInverseBindposes};
use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

#[test]
fn a_deforming_tank_holds_water_at_its_level_and_carries_it() {
    at_each_scale([0.05, 0.04], |mut game| {
        let tank = ParticleCollider::new(Mesh::from(Cuboid::new(0.6, 1.0, 0.6))).deforming();
        let tank = game.spawn((tank, ParticleLoad::default(), at(0.3, 0.5, 0.3)));
        game.block(Vec3::new(0.6, 0.4, 0.6), Substance::water());
        game.run(3.0);
        let mut loads = Vec::new();
        game.watch(1.0, |game, _| loads.push(-game.edit::<ParticleLoad>(tank).force.y));
        assert_near("level", 2.0 * centre(&game.points()).y, 0.4, 0.04);
        assert_near("load", mean(loads), game.points().iter().map(|point| point.mass * G).sum(), 0.02);
        assert_below("top speed", game.top_speed(), 0.15);
    });
}

#[test]
fn squeezing_it_raises_the_level_and_spills_nothing() {
    let mut game = Game::new(0.05);
    let tank =
        game.spawn((ParticleCollider::new(Mesh::from(Cuboid::new(0.8, 2.0, 0.5))).deforming(), at(0.4, 1.0, 0.25)));
    game.block(Vec3::new(0.8, 0.3, 0.5), Substance::water());
    game.watch(1.0, |game, time| game.edit::<Transform>(tank).scale.x = 1.0 - 0.5 * time);
    game.run(2.0);
    assert_near("level", 2.0 * centre(&game.points()).y, 0.6, 0.05);
    assert!(game.points().iter().all(|point| (0.2..0.6).contains(&point.at.x) && point.at.y > 0.0));
}

#[test]
fn a_skinned_mesh_lifts_what_lies_on_it_at_the_speed_of_its_joint() {
    for substance in [Substance::honey(), Substance::clay()] {
        let mut game = Game::new(0.05);
        game.init_asset::<SkinnedMeshInverseBindposes>();
        let tray = Mesh::from(Plane3d::new(Vec3::Y, Vec2::ONE))
            .with_inserted_attribute(Mesh::ATTRIBUTE_JOINT_INDEX, VertexAttributeValues::Uint16x4(vec![[0; 4]; 4]))
            .with_inserted_attribute(Mesh::ATTRIBUTE_JOINT_WEIGHT, vec![[1.0, 0.0, 0.0, 0.0]; 4]);
        let tray = game.world_mut().add_asset(tray);
        let inverse_bindposes = game.world_mut().add_asset(SkinnedMeshInverseBindposes::from(vec![Mat4::IDENTITY]));
        let joint = game.spawn(Transform::default());
        game.spawn((ParticleCollider::new(tray).deforming(), SkinnedMesh { inverse_bindposes, joints: vec![joint] }));
        game.block(Vec3::new(0.3, 0.1, 0.3), substance);
        game.watch(1.0, |game, time| game.edit::<Transform>(joint).translation.y = 0.5 * time);
        assert_near("speed", mean_velocity(&game.points()).y, 0.5, 0.05);
        assert!(lowest(game.points().iter().map(|point| point.at.y)) > 0.5 && game.problems().is_empty());
    }
}

#[test]
fn nothing_passes_a_deforming_sheet_at_speed() {
    for substance in [Substance::water(), Substance::jelly(), Substance::ice()] {
        let mut game = Game::new(0.05);
        game.spawn(ParticleCollider::new(Mesh::from(Plane3d::new(Vec3::Y, Vec2::splat(4.0)))).deforming());
        game.source(ParticleBody::new(Sphere::new(0.2)).with_velocity(Vec3::NEG_Y * 25.0), substance, Vec3::Y * 0.5);
        game.watch(0.1, |game, _| {
            assert!(game.points().iter().all(|it| it.at.y > 0.0 || it.at.xz().abs().max_element() > 3.0))
        });
    }
}
