//! Blades, and cracks that start from what they leave.

use std::f32::consts::FRAC_PI_2;

use bevy::prelude::*;
use bevy_slush::prelude::*;
use proptest::prelude::*;

use crate::harness::*;

/// A plane's place, across x.
fn across(x: f32, y: f32) -> Transform {
    at(x, y, 0.0).with_rotation(Quat::from_rotation_z(FRAC_PI_2))
}

fn sizes(game: &mut Game) -> Vec<usize> {
    game.pieces().iter().map(|(_, piece)| piece.particles).collect()
}

fn energy(game: &mut Game) -> f32 {
    game.points().iter().map(|point| point.mass * point.velocity.length_squared() / 2.0).sum()
}

#[test]
fn a_plane_parts_any_solid_where_it_lies_says_so_and_keeps_its_momenta() {
    for substance in
        [Substance::jelly(), Substance::clay(), Substance::ice(), Substance::jelly().with_elasticity(ElasticModel::Mls)]
    {
        let mut game = Game::new(0.05).weightless();
        let bar = ParticleBody::new(Cuboid::new(0.5, 0.2, 0.2)).with_velocity(Vec3::Y * 0.3);
        game.source(bar.with_angular_velocity(Vec3::Z), substance, Vec3::ZERO);
        game.build();
        let (before, moving, whole) = (game.momenta(), energy(&mut game), game.pieces()[0].0);
        let blade = game.spawn((Blade::plane(1.0), across(0.1, 0.0)));
        game.update();
        assert_eq!(sizes(&mut game), [112, 48]);
        let (cuts, splits) = (game.messages::<PieceCut>(), game.messages::<PieceSplit>());
        assert!(
            cuts.len() == 1 && (cuts[0].blade, cuts[0].piece) == (blade, whole) && (cuts[0].point.x - 0.1).abs() < 1e-3
        );
        assert!(splits.len() == 1 && splits[0].piece == whole && game.world().get_entity(blade).is_err());
        game.watch(1.0, |game, _| assert!(energy(game) < 1.001 * moving));
        game.assert_momenta(before, 1e-3);
    }
}

#[test]
fn a_wire_cuts_as_far_as_it_goes_whichever_of_the_two_moves() {
    for is_wire_still in [false, true] {
        let mut game = Game::new(0.05).weightless();
        let velocity = Vec3::Y * f32::from(is_wire_still);
        game.source(
            ParticleBody::new(Cuboid::new(0.4, 0.4, 0.2)).with_velocity(velocity),
            Substance::jelly(),
            Vec3::ZERO,
        );
        let wire = at(0.05, 0.25, 0.0).with_rotation(Quat::from_rotation_y(FRAC_PI_2));
        game.spawn((Blade::edge(0.5), SteadyMotion::new(velocity - Vec3::Y, Vec3::ZERO), wire));
        game.run(0.3);
        assert!(sizes(&mut game) == [256] && !game.messages::<PieceCut>().is_empty());
        game.run(0.3);
        assert_eq!(sizes(&mut game), [160, 96]);
    }
}

#[test]
fn a_blade_wakes_a_sleeper_cuts_a_coarse_inside_and_heeds_layers() {
    let mut game = Game::new(0.05);
    game.spawn(ParticleCollider::floor());
    game.source(ParticleBody::new(Cuboid::from_length(0.5)).coarse_inside(), Substance::ice(), Vec3::Y * 0.25);
    game.run(3.0);
    assert!(game.stats().particles < 1000 && game.stats().substeps == 0);
    game.spawn((Blade::plane(2.0), ParticleLayers::new(2, 2), across(0.1, 0.0)));
    game.spawn((Blade::plane(2.0).with_delay(0.1), across(-0.05, 0.0)));
    game.run(0.2);
    assert_eq!(sizes(&mut game), [600, 400]);
}

/// It breaks at a strain of 0.2. 0.6 m lie between the grips, which part at 0.1 m/s.
fn pulled_bar(blade: Option<(Blade, Transform)>) -> Game {
    let mut game = Game::new(0.05).weightless();
    let jelly = Substance::jelly().with_poissons_ratio(0.2).with_break_strain(0.2);
    game.body(Cuboid::new(0.8, 0.4, 0.15), jelly, Vec3::ZERO);
    game.pull_apart(0.8, 0.1);
    blade.into_iter().for_each(|blade| _ = game.spawn(blade));
    game
}

/// The strain at which it parts.
fn pull_until_broken(game: &mut Game) -> f32 {
    let ticks = (0..200).take_while(|_| (game.update(), game.pieces().len() < 2).1).count();
    game.run(0.5);
    ticks as f32 / 60.0 * 0.1 / 0.65
}

#[test]
fn a_notched_bar_holds_below_its_strength_and_then_cracks_in_two_across_the_pull() {
    let plain = pull_until_broken(&mut pulled_bar(None));
    assert!((0.16..0.26).contains(&plain), "{plain}");
    let mut game = pulled_bar(Some((Blade::plane(0.16), across(0.1, 0.25))));
    game.build();
    let rests = game.points();
    let notched = pull_until_broken(&mut game);
    assert!((0.07..plain).contains(&notched), "{notched}");
    assert_eq!(sizes(&mut game).len(), 2);
    // Within ten degrees of the notch's plane, every particle is on its own side.
    let largest = game.pieces()[0].0;
    for rest in rests.iter().filter(|it| (it.at.x - 0.1).abs() > 0.176 * (0.2 - it.at.y)) {
        assert_eq!(
            game.world().get::<ParticlePiece>(rest.entity).unwrap().0 == largest,
            rest.at.x < 0.1,
            "{}",
            rest.at
        );
    }
    let mut pulls = Vec::new();
    game.watch(2.0, |game, _| {
        let world = game.world_mut();
        pulls.extend(
            world
                .query::<(&ParticleLoad, &Transform)>()
                .iter(world)
                .map(|(load, at)| load.force.x * at.translation.x.signum()),
        );
    });
    // It parted under some 400 N.
    assert_below("mean force across the gap", mean(pulls).abs(), 2.0);
}

#[test]
fn a_crack_follows_a_weak_line_at_its_share_of_the_strength() {
    let mut game = pulled_bar(Some((Blade::plane(1.0).scoring(0.4), across(-0.15, 0.0))));
    assert_near("strain", pull_until_broken(&mut game), 0.4 * 0.2, 0.2);
    assert_eq!(sizes(&mut game), [264, 120]);
}

#[test]
fn a_blade_that_cannot_be_used_is_named() {
    for (blade, word) in [(Blade::edge(f32::NAN), "shape"), (Blade::plane(1.0).scoring(2.0), "leaves")] {
        let mut game = Game::new(0.05);
        game.block(Vec3::splat(0.2), Substance::jelly());
        game.spawn((blade, Name::new("sabre")));
        game.run(0.1);
        assert_reported(&game, &["sabre", word]);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 6, rng_seed: proptest::test_runner::RngSeed::Fixed(9), failure_persistence: None, ..default() })]

    #[test]
    fn fifty_cuts_in_a_row_lose_nothing_and_add_no_energy(
        is_rigid: bool,
        cuts in prop::collection::vec((prop::array::uniform3(-8i32..8), prop::array::uniform3(-2i32..2), 0.01f32..0.6), 50),
    ) {
        let mut game = Game::new(0.05).weightless();
        let block = ParticleBody::new(Cuboid::from_length(0.3)).with_velocity(Vec3::X * 0.1);
        game.source(block, if is_rigid { Substance::ice() } else { Substance::jelly() }, Vec3::ZERO);
        game.build();
        let (before, moving) = (game.momenta()[0], energy(&mut game));
        for (place, normal, radius) in cuts {
            let turn = Quat::from_rotation_arc(Vec3::Y, IVec3::from(normal).as_vec3().normalize_or(Vec3::Y));
            game.spawn((Blade::plane(radius), Transform::from_translation(IVec3::from(place).as_vec3() * 0.025).with_rotation(turn)));
            game.update();
        }
        prop_assert!(sizes(&mut game).len() > 3 && sizes(&mut game).iter().sum::<usize>() == 216 && game.problems().is_empty());
        prop_assert!(game.momenta()[0].distance(before) < 1e-4 * before.length() && energy(&mut game) < 1.01 * moving);
    }
}
