//! Pieces as entities, and their splitting and merging.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

#[test]
fn a_piece_has_its_bodys_mass_pose_and_velocity() {
    for substance in [Substance::rubber(), Substance::ice()] {
        let mut game = Game::new(0.05).weightless();
        let (velocity, spin, start) = (Vec3::new(1.0, 0.0, -2.0), Vec3::Y * 2.0, Vec3::new(10.0, 3.0, 0.0));
        let body = ParticleBody::new(Cuboid::new(0.4, 0.1, 0.2)).with_velocity(velocity).with_angular_velocity(spin);
        let body = game.source(body, substance.with_density(1000.0), start);
        game.run(2.0);
        let [(entity, piece)] = game.pieces()[..] else { panic!() };
        assert_eq!((piece.body, piece.particles), (body, 64));
        assert_near("mass", piece.mass, 8.0, 1e-5);
        assert!(piece.velocity.distance(velocity) < 1e-3 && piece.angular_velocity.distance(spin) < 0.01, "{piece:?}");
        let pose = *game.edit::<Transform>(entity);
        assert_below("error in place", pose.translation.distance(start + 2.0 * velocity), 5e-3);
        assert_below("error in turn", pose.rotation.angle_between(Quat::from_scaled_axis(2.0 * spin)), 0.02);
    }
}

#[test]
fn the_larger_part_keeps_the_entity_and_despawning_either_side_clears_the_other() {
    let mut game = Game::new(0.05).weightless();
    let body = game.body(Cuboid::new(0.45, 0.1, 0.1), Substance::jelly(), Vec3::ZERO);
    game.update();
    let piece = game.pieces()[0].0;
    for point in game.points().iter().filter(|point| (point.at.x + 0.1).abs() < 0.01) {
        game.world_mut().despawn(point.entity);
    }
    game.update();
    let [split] = game.messages::<PieceSplit>()[..] else { panic!() };
    let sizes = |game: &mut Game| game.pieces().iter().map(|(id, piece)| (*id, piece.particles)).collect::<Vec<_>>();
    assert_eq!((split.piece, split.particles), (piece, 8));
    assert_eq!(sizes(&mut game), [(piece, 24), (split.fragment, 8)]);

    game.world_mut().entity_mut(body).insert(Disabled);
    game.run(0.1);
    game.world_mut().entity_mut(body).remove::<Disabled>();
    game.update();
    assert_eq!(sizes(&mut game), [(piece, 24), (split.fragment, 8)]);
    assert!(game.messages::<PieceSplit>().is_empty() && game.messages::<PieceMerged>().is_empty());

    game.world_mut().despawn(split.fragment);
    game.update();
    assert_eq!((sizes(&mut game), game.points().len()), (vec![(piece, 24)], 24));
    game.world_mut().despawn(body);
    game.update();
    assert!(game.pieces().is_empty());
}

#[test]
fn touching_blocks_stay_apart_until_their_joint_melts_and_refreezes_and_keep_their_momenta() {
    for substance in [Substance::wax(), Substance::rubber().with_viscosity(0.0)] {
        let mut game = Game::new(0.05).weightless();
        game.settings().heat_scale = 0.0;
        for (length, side) in [(0.3, -1.0), (0.2, 1.0)] {
            let block = ParticleBody::new(Cuboid::new(length, 0.2, 0.2)).with_velocity(Vec3::Y * (0.1 + 0.02 * side));
            game.source(block, substance.clone(), Vec3::X * length / 2.0 * side);
        }
        game.run(0.05);
        let [(large, _), (small, _)] = game.pieces()[..] else { panic!() };
        let joint: Vec<_> = game.points().into_iter().filter(|point| point.at.x.abs() < 0.05).collect();
        for (phase, solids, count) in [(Phase::Liquid, 128, 2), (Phase::Solid, 160, 1)] {
            joint.iter().for_each(|point| *game.edit(point.entity) = phase);
            let (before, turn) = (game.momenta(), game.edit::<Transform>(large).rotation);
            game.update();
            assert_eq!((game.stats().solid_particles, game.pieces().len()), (solids, count));
            // Viscosity, which acts while the joint is liquid, does not keep angular momentum.
            game.assert_momenta(before, if phase == Phase::Solid { 1e-5 } else { 1e-3 });
            assert_below("jump in its turn", game.edit::<Transform>(large).rotation.angle_between(turn), 0.01);
        }
        let [merged] = game.messages::<PieceMerged>()[..] else { panic!() };
        assert_eq!((merged.piece, merged.absorbed, merged.particles), (large, small, 48));
    }
}

#[test]
fn melting_a_bars_middle_splits_it_in_that_very_tick() {
    let mut game = Game::new(0.05).weightless();
    game.body(Cuboid::new(0.45, 0.1, 0.1), Substance::ice(), Vec3::ZERO);
    game.spawn(HeatZone::new(Cuboid::new(0.05, 1.0, 1.0), 600.0));
    game.wait_until(|game| game.messages::<PhaseChanged>().iter().any(|change| change.melted > 0));
    assert_eq!((game.messages::<PieceSplit>().len(), game.pieces().len()), (1, 2));
}
