//! Elastic solids against closed forms, and against water, walls and each other.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

/// The root of the mean squared distance from the centre.
pub fn girth(points: &[Point]) -> f32 {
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
        game.spawn(ParticlePin::new(InfinitePlane3d::new(Vec3::NEG_Y)));
        game.build();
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
fn ten_times_the_modulus_gives_a_tenth_of_the_sag() {
    let [soft, stiff] = [1e5, 1e6].map(|modulus| {
        let mut game = Game::new(0.05);
        game.spawn(ParticleCollider::floor().with_friction(0.0));
        game.spawn(ParticlePin::new(Cuboid::new(1.0, 0.1, 1.0)));
        game.block(Vec3::new(0.3, 0.5, 0.3), Substance::jelly().with_youngs_modulus(modulus).with_damping(0.05));
        game.run(3.0);
        0.25 - centre(&game.points()).y
    });
    assert_near("ratio of the sags", soft / stiff, 10.0, 0.1);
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
    let cases = [(0.5, 0.35f32), (0.2, 0.5), (0.0, 0.2)];
    for ((friction, slope), substance) in
        cases.into_iter().flat_map(|case| [(case, Substance::rubber()), (case, Substance::ice())])
    {
        let mut game = Game::new(0.05);
        game.spawn(ParticleCollider::floor().with_friction(friction));
        game.block(Vec3::new(0.4, 0.15, 0.4), substance.with_damping(0.01));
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
fn a_cantilever_sags_as_beam_theory_says() {
    at_each_scale([0.05, 0.025], |mut game| {
        let (s, thickness) = (game.spacing, 8.0 * game.spacing);
        let length = 5.0 * thickness;
        // Scaled so that the tip sags by a fortieth of the length.
        let modulus = 60.0 * 1000.0 * G * length.powi(3) / (thickness * thickness) / 4.0;
        game.settings().gravity.y /= 4.0;
        let beam = Substance::jelly().with_density(1000.0).with_youngs_modulus(modulus).with_poissons_ratio(0.0);
        game.body(Cuboid::new(length + 2.0 * s, thickness, 2.0 * s), beam, Vec3::X * (length / 2.0 - s));
        game.spawn(ParticlePin::new(InfinitePlane3d::new(Vec3::X)));
        let mut deepest = 0.0f32;
        game.watch(1.0, |game, _| {
            let points = game.points();
            let tip = highest(points.iter().map(|point| point.at.x)) - s;
            deepest = deepest.max(-mean(points.iter().filter(|point| point.at.x > tip).map(|point| point.at.y)));
        });
        // Let go from straight, it swings to twice its sag.
        assert_near("sag", deepest / 2.0, length / 40.0, 0.2);
    });
}

#[test]
fn a_stack_of_five_cubes_stands_without_creeping() {
    // Under about 0.5 MPa such a tower buckles by its own weight (Greenhill 1881).
    for substance in [Substance::jelly().with_youngs_modulus(1.5e6), Substance::ice()] {
        let mut game = Game::new(0.05);
        game.settings().sleep = false;
        let floor = game.spawn((ParticleCollider::floor(), ParticleLoad::default()));
        let place =
            |level: u32| Vec3::new(0.013 * (level % 2) as f32, 0.125 + 0.255 * level as f32, 0.007 * level as f32);
        let cubes = [0, 1, 2, 3, 4].map(|level| game.body(Cuboid::from_length(0.25), substance.clone(), place(level)));
        game.run(10.0);
        let settled = centre(&game.points_of(cubes[4]));
        game.run(30.0);
        assert_near("height of the top one", settled.y, 1.125, 0.08);
        assert_below("its creep", centre(&game.points_of(cubes[4])).distance(settled), 0.003);
        let weight = 5.0 * 0.25f32.powi(3) * substance.solid_density.unwrap_or(substance.density) * G;
        assert_near("load on the floor", -game.edit::<ParticleLoad>(floor).force.y, weight, 0.02);
    }
}

#[test]
fn solids_that_hit_hard_part_again_and_keep_their_momentum() {
    let kinds = [Substance::jelly(), Substance::rubber(), Substance::ice()];
    for (first, second) in [(0, 0), (0, 2), (1, 1), (2, 2)] {
        let mut game = Game::new(0.05).weightless();
        let thrown = ParticleBody::new(Sphere::new(0.15)).with_velocity(Vec3::X * 6.0);
        let ball = game.source(thrown, kinds[first].clone(), Vec3::new(-0.5, 0.04, 0.01));
        let block = game.body(Cuboid::new(0.2, 0.4, 0.4), kinds[second].clone(), Vec3::ZERO);
        let momentum = |game: &mut Game| game.points().iter().map(|point| point.velocity * point.mass).sum::<Vec3>();
        game.build();
        let before = momentum(&mut game);
        game.run(0.4);
        assert_below("change of momentum", momentum(&mut game).distance(before) / before.length(), 1e-4);
        let (ball, block) = (game.points_of(ball), game.points_of(block));
        assert_below("the ball's place", centre(&ball).x + 0.15, centre(&block).x);
        assert_below(
            "half a spacing",
            0.04,
            lowest(ball.iter().flat_map(|a| block.iter().map(|b| a.at.distance(b.at)))),
        );
    }
}

#[test]
fn a_rigid_piece_tumbles_with_its_shape_angular_momentum_and_energy() {
    let mut game = Game::new(0.05).weightless();
    game.source(
        ParticleBody::new(Cuboid::new(0.5, 0.3, 0.1)).with_angular_velocity(Vec3::new(0.5, 6.0, 0.5)),
        Substance::ice(),
        Vec3::ZERO,
    );
    let spin = |points: &[Point]| points.iter().map(|point| point.at.cross(point.velocity) * point.mass).sum::<Vec3>();
    let energy = |points: &[Point]| mean(points.iter().map(|point| point.velocity.length_squared()));
    game.build();
    let before = game.points();
    game.run(10.0);
    let after = game.points();
    assert_below("change of angular momentum", spin(&after).distance(spin(&before)) / spin(&before).length(), 1e-5);
    assert_near("energy", energy(&after), energy(&before), 0.01);
    assert_near("girth", girth(&after), girth(&before), 1e-5);
}

#[test]
fn solids_of_any_stiffness_float_as_archimedes_says_and_keep_the_water_out() {
    for (density, modulus) in [(100.0, 5e4), (500.0, 3e6), (250.0, 1e9), (750.0, 1e9)] {
        let mut game = Game::new(0.05);
        game.tank(Vec3::new(0.9, 1.2, 0.9));
        let water = game.block(Vec3::new(0.9, 0.4, 0.9), Substance::water());
        let substance = Substance::jelly().with_density(density).with_youngs_modulus(modulus);
        let raft = game.body(Cuboid::new(0.5, 0.2, 0.5), substance, Vec3::new(0.45, 0.7, 0.45));
        game.run(6.0);
        let draught = 0.2 * density / 1000.0;
        let middle = centre(&game.points_of(raft));
        assert_below("error in height", (middle.y - (0.4 + draught * 0.25 / 0.81 - draught + 0.1)).abs(), 0.025);
        assert_below(
            "half its height less a layer",
            0.07,
            lowest(game.points_of(water).iter().map(|point| point.at.distance(middle))),
        );
        assert_below("its top speed", highest(game.points_of(raft).iter().map(|point| point.velocity.length())), 0.1);
    }
}

#[test]
fn a_pressed_block_of_clay_keeps_all_but_its_yield_strain_even_through_being_disabled() {
    let mut game = Game::new(0.05).weightless();
    let clay = game.body(Cuboid::from_length(0.3), Substance::clay().with_poissons_ratio(0.3), Vec3::Y * 0.15);
    game.spawn(ParticleCollider::floor().with_friction(0.0));
    let press = ParticleCollider::new(InfinitePlane3d::new(Vec3::NEG_Y)).with_friction(0.0);
    let press = game.spawn((press, SteadyMotion::new(Vec3::Y * -0.05, Vec3::ZERO), Transform::from_xyz(0.0, 0.3, 0.0)));
    game.build();
    game.run(1.0);
    game.world_mut().despawn(press);
    game.world_mut().entity_mut(clay).insert(Disabled);
    game.update();
    game.world_mut().entity_mut(clay).remove::<Disabled>();
    game.run(1.0);
    let heights: Vec<_> = game.points().iter().map(|point| point.at.y).collect();
    // A free bar that is strained by ε is sheared by √(2/3)·(1 + ν)·ε.
    let lasting = 0.05 / 0.25 - 0.04 / ((2.0f32 / 3.0).sqrt() * 1.3);
    assert_near("lasting strain", 1.0 - (highest(heights.clone()) - lowest(heights)) / 0.25, lasting, 0.1);
}

#[test]
fn a_turned_rigid_piece_stays_put_when_it_loses_a_particle() {
    let turns = [Quat::from_rotation_z(std::f32::consts::PI), Quat::from_scaled_axis(Vec3::new(1.0, 2.0, -1.5))];
    let sizes = [Vec3::new(0.3, 0.2, 0.1), Vec3::new(0.4, 0.3, 0.05), Vec3::new(0.5, 0.05, 0.05)];
    for (turn, size) in turns.into_iter().flat_map(|turn| sizes.map(|size| (turn, size))) {
        let mut game = Game::new(0.05).weightless();
        game.body(Cuboid::from_size(size), Substance::ice(), Vec3::ZERO);
        game.update();
        game.points().iter().for_each(|point| game.edit::<ParticlePosition>(point.entity).0 = turn * point.at);
        let before = game.points();
        game.world_mut().despawn(before[0].entity);
        game.run(0.1);
        assert_below("move", highest(game.points().iter().zip(&before[1..]).map(|(a, b)| a.at.distance(b.at))), 1e-4);
    }
}
