//! Elastic solids against closed forms, and against water, walls and each other.

use bevy::ecs::entity::EntityHashSet;
use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use bevy_slush::prelude::*;
use bevy_slush::{SlushSubstep, SubstepParticles, SubstepSystems};

use crate::harness::*;

fn pin(game: &mut Game, is_pinned: impl Fn(Vec3) -> bool) {
    game.build();
    let pinned: EntityHashSet =
        game.points().iter().filter(|point| is_pinned(point.at)).map(|point| point.entity).collect();
    let hold = move |mut particles: SubstepParticles| {
        particles.steer(|entity, _, velocity| if pinned.contains(&entity) { Vec3::ZERO } else { velocity });
    };
    game.add_systems(SlushSubstep, hold.after(SubstepSystems::Pressure).before(SubstepSystems::Integrate));
}

/// The root of the mean squared distance from the centre.
fn girth(points: &[Point]) -> f32 {
    let centre = centre(points);
    mean(points.iter().map(|point| point.at.distance_squared(centre))).sqrt()
}

#[test]
fn a_hanging_bar_stretches_by_its_own_weight() {
    at_each_scale([0.05, 0.025], |mut game| {
        let (s, length, modulus) = (game.spacing, 1.0, 1e5);
        let bar = Substance::jelly()
            .with_density(1000.0)
            .with_youngs_modulus(modulus)
            .with_poissons_ratio(0.0)
            .with_damping(0.1);
        // The clamp holds the part above y = 0.
        game.body(Cuboid::new(0.2, length + 0.1, 0.2), bar, Vec3::Y * (0.1 - length) / 2.0);
        pin(&mut game, |at| at.y > 0.0);
        let tip: Vec<_> = game.points().into_iter().filter(|point| point.at.y < s - length).collect();
        game.run(2.0);
        let mut stretches = Vec::new();
        game.watch(2.0, |game, _| {
            stretches.push(mean(tip.iter().map(|start| start.at.y - game.edit::<ParticlePosition>(start.entity).y)));
        });
        assert_near("stretch", mean(stretches), 1000.0 * G * length * length / (2.0 * modulus), 0.1);
    });
}

#[test]
fn a_spinning_solid_keeps_its_angular_momentum_and_its_shape() {
    at_each_scale([0.1, 0.05], |game| {
        let mut game = game.weightless();
        let body = ParticleBody::new(Cuboid::new(0.6, 0.4, 0.3)).with_angular_velocity(Vec3::new(0.6, 1.5, 0.9));
        // The true centrifugal strain, about ρ·ω²·r²/2E, is 0.3 %.
        game.source(body, Substance::jelly(), Vec3::ZERO);
        let spin =
            |points: &[Point]| points.iter().map(|point| point.at.cross(point.velocity) * point.mass).sum::<Vec3>();
        game.build();
        let before = game.points();
        game.run(10.0);
        let after = game.points();
        assert_below("change of angular momentum", spin(&after).distance(spin(&before)) / spin(&before).length(), 0.01);
        let strain = |(a, b): (usize, usize)| {
            (after[a].at.distance(after[b].at) / before[a].at.distance(before[b].at) - 1.0).abs()
        };
        let pairs = (0..after.len()).flat_map(|a| (0..a).map(move |b| (a, b)));
        assert_below("worst strain", highest(pairs.map(strain)), 0.01);
    });
}

#[test]
fn a_squeezed_solid_bulges_by_its_poisson_ratio() {
    let mut game = Game::new(0.05);
    game.spawn(ParticleCollider::floor().with_friction(0.0));
    game.block(
        Vec3::new(0.4, 0.5, 0.4),
        Substance::jelly().with_youngs_modulus(1e5).with_poissons_ratio(0.3).with_damping(0.1),
    );
    game.build();
    let before = game.points();
    game.run(3.0);
    let after = game.points();
    let width = |points: &[Point]| mean(points.iter().map(|point| (point.at.x - 0.2).abs()));
    // The mean stress is that at half the height.
    assert_near("widening", width(&after) / width(&before) - 1.0, 0.3 * 1050.0 * G * 0.25 / 1e5, 0.2);
}

#[test]
fn friction_holds_a_block_below_its_angle_and_brakes_it_above() {
    for (friction, slope) in [(0.5, 0.35f32), (0.2, 0.5), (0.0, 0.2)] {
        let mut game = Game::new(0.05);
        game.spawn(ParticleCollider::floor().with_friction(friction));
        game.block(Vec3::new(0.4, 0.15, 0.4), Substance::rubber().with_damping(0.01));
        game.run(0.5);
        game.settings().gravity = G * Vec3::new(slope.sin(), -slope.cos(), 0.0);
        game.run(1.0);
        let speed = mean(game.points().iter().map(|point| point.velocity.x));
        match G * (slope.sin() - friction * slope.cos()) {
            ..0.0 => assert_below("creep", speed.abs(), 0.01),
            acceleration => assert_near("speed after a second", speed, acceleration, 0.05),
        }
    }
}

#[test]
fn one_jelly_rests_on_another_without_sinking_in_or_sticking() {
    let mut game = Game::new(0.05);
    game.spawn(ParticleCollider::floor());
    let lower = game.body(Cuboid::new(0.6, 0.2, 0.6), Substance::jelly(), Vec3::Y * 0.1);
    let upper = game.body(Cuboid::from_length(0.2), Substance::jelly(), Vec3::Y * 0.7);
    game.run(3.0);
    assert_near("height of the upper one", centre(&game.points_of(upper)).y, 0.3, 0.1);
    for point in game.points_of(upper) {
        game.edit::<ParticleVelocity>(point.entity).0 = Vec3::Y * 3.0;
    }
    game.run(0.3);
    assert_near("height after a jump", centre(&game.points_of(upper)).y, 0.3 + 0.9 - G * 0.045, 0.1);
    assert_near("height of the lower one", centre(&game.points_of(lower)).y, 0.1, 0.1);
}

#[test]
fn jelly_floats_or_sinks_by_its_density_and_stays_dry_inside() {
    // The raft has 5 % of the tank's floor for each 2 cm of its height.
    for (density, height) in [(500.0, 0.4 + 0.1 * 0.25), (2000.0, 0.1)] {
        let mut game = Game::new(0.05);
        game.tank(Vec3::new(0.8, 1.2, 0.8));
        let water = game.block(Vec3::new(0.8, 0.4, 0.8), Substance::water());
        let raft =
            game.body(Cuboid::new(0.4, 0.2, 0.4), Substance::jelly().with_density(density), Vec3::new(0.4, 0.55, 0.4));
        game.run(5.0);
        let middle = centre(&game.points_of(raft));
        assert_below("error in height", (middle.y - height).abs(), 0.04);
        assert_below(
            "half its height less a layer",
            0.07,
            lowest(game.points_of(water).iter().map(|point| point.at.distance(middle))),
        );
    }
}

#[test]
fn a_solid_recovers_from_being_flattened_or_turned_inside_out() {
    for squash in [0.0, -0.5] {
        let mut game = Game::new(0.05).weightless();
        game.body(Cuboid::from_length(0.3), Substance::jelly(), Vec3::ZERO);
        game.build();
        let before = game.points();
        before.iter().for_each(|point| game.edit::<ParticlePosition>(point.entity).y *= squash);
        game.run(4.0);
        assert_near("girth", girth(&game.points()), girth(&before), 0.02);
    }
}

#[test]
fn a_squashed_solid_keeps_its_rest_shape_through_being_disabled() {
    let mut game = Game::new(0.05).weightless();
    let body = game.body(Cuboid::from_length(0.3), Substance::jelly(), Vec3::ZERO);
    game.build();
    let before = game.points();
    for _ in 0..50 {
        before
            .iter()
            .for_each(|point| game.edit::<ParticlePosition>(point.entity).0 = point.at * Vec3::new(1.0, 0.7, 1.0));
        game.world_mut().entity_mut(body).insert(Disabled);
        game.update();
        assert_eq!(game.stats().particles, 0);
        game.world_mut().entity_mut(body).remove::<Disabled>();
        game.update();
    }
    game.run(3.0);
    assert_near("girth", girth(&game.points()), girth(&before), 0.01);
}

#[test]
fn sheets_rods_crumbs_and_stiff_presets_survive_a_fall() {
    let sizes = [Vec3::new(0.4, 0.05, 0.4), Vec3::new(0.5, 0.05, 0.05), Vec3::splat(0.05), Vec3::splat(0.2)];
    for (size, substance) in sizes.into_iter().flat_map(|size| [(size, Substance::jelly()), (size, Substance::ice())]) {
        let mut game = Game::new(0.05);
        game.spawn(ParticleCollider::floor());
        game.body(Cuboid::from_size(size), substance, Vec3::Y * 0.5);
        game.build();
        let before = girth(&game.points());
        game.run(2.5);
        assert_below("change of girth", (girth(&game.points()) - before).abs(), 0.01);
        assert_below("height", centre(&game.points()).y, 0.5);
    }
}

#[test]
fn cutting_out_a_layer_leaves_two_pieces() {
    let mut game = Game::new(0.05).weightless();
    game.body(Cuboid::new(0.45, 0.2, 0.2), Substance::jelly(), Vec3::ZERO);
    let pieces = |game: &mut Game| {
        game.update();
        let numbers: std::collections::BTreeSet<u32> =
            game.points().iter().map(|point| game.edit::<SolidPiece>(point.entity).0).collect();
        numbers.len()
    };
    assert_eq!(pieces(&mut game), 1);
    for point in game.points().iter().filter(|point| point.at.x.abs() < 0.01) {
        game.world_mut().despawn(point.entity);
    }
    assert_eq!(pieces(&mut game), 2);
}
