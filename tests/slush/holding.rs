//! Pins, stickiness and freezing fast.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

#[test]
fn a_pinned_solid_keeps_up_at_any_speed_and_flies_on_when_released() {
    for substance in [Substance::rubber(), Substance::ice()] {
        let mut game = Game::new(0.05).weightless();
        game.body(Cuboid::from_length(0.2), substance, Vec3::ZERO);
        let hand = game.spawn(Transform::IDENTITY);
        let pin = game.spawn((
            ParticlePin::new(Cuboid::new(0.1, 0.3, 0.3)),
            Transform::from_xyz(0.05, 0.0, 0.0),
            ChildOf(hand),
        ));
        game.build();
        let held: Vec<_> = game.points().into_iter().filter(|point| point.at.x > 0.0).collect();
        game.watch(2.0, |game, time| {
            let way = game.edit::<Transform>(hand).translation;
            assert!(
                held.iter().all(|start| game.edit::<ParticlePosition>(start.entity).distance(start.at + way) < 1e-3),
                "at {time} s"
            );
            game.edit::<Transform>(hand).translation.x += 10.0 * time.min(1.0) / 60.0;
        });
        game.world_mut().entity_mut(pin).remove::<ParticlePin>();
        game.run(0.5);
        assert_near("speed", mean(game.points().iter().map(|point| point.velocity.x)), 10.0, 0.01);
    }
}

#[test]
fn a_sheets_pins_carry_its_weight_until_their_release() {
    let mut game = Game::new(0.05);
    game.body(Cuboid::new(1.0, 0.05, 1.0), Substance::rubber().with_damping(0.1), Vec3::ZERO);
    let pins = [Vec3::X, Vec3::NEG_X].map(|side| {
        let pin = ParticlePin::new(Cuboid::new(0.1, 1.0, 2.0)).with_release(20.0);
        game.spawn((pin, ParticleLoad::default(), Transform::from_translation(side * 0.5)))
    });
    let load = |game: &mut Game| -pins.iter().map(|&pin| game.edit::<ParticleLoad>(pin).force.y).sum::<f32>();
    game.run(15.0);
    let mut loads = Vec::new();
    game.watch(4.9, |game, _| loads.push(load(game)));
    assert_near("load", mean(loads), 1100.0 * 0.05 * G, 0.01);
    game.run(1.1);
    assert_near("speed", -mean(game.points().iter().map(|point| point.velocity.y)), G, 0.02);
    assert_eq!(load(&mut game), 0.0);
}

#[test]
fn a_block_hangs_from_a_ceiling_or_another_block_only_if_its_stickiness_bears_its_weight() {
    let cases = [Substance::rubber(), Substance::ice()].map(|substance| substance.with_density(1000.0));
    for (substance, is_from_block) in cases.iter().flat_map(|substance| [(substance, false), (substance, true)]) {
        for (spacing, share) in [0.05, 0.025].into_iter().flat_map(|spacing| [0.0, 0.8, 1.25].map(|it| (spacing, it))) {
            let mut game = Game::new(spacing).weightless();
            let sticky = substance.clone().with_stickiness(share * 1000.0 * G * 0.1);
            let block = game.body(Cuboid::new(0.2, 0.1, 0.2), sticky, Vec3::Y * -0.05);
            let above = InfinitePlane3d::new(Vec3::NEG_Y);
            if is_from_block {
                game.body(Cuboid::new(0.2, 0.1, 0.2), Substance::rubber(), Vec3::Y * 0.05);
                game.spawn((ParticlePin::new(above), Transform::from_xyz(0.0, 0.05, 0.0)));
            } else {
                game.spawn(ParticleCollider::new(above));
            }
            game.watch(2.0, |game, time| game.settings().gravity.y = -G * time.min(1.0));
            assert_eq!(centre(&game.points_of(block)).y > -0.06, share > 1.0, "{share} at {spacing}, {is_from_block}");
        }
    }
}

#[test]
fn what_freezes_on_a_collider_that_holds_it_goes_along_until_it_melts_or_is_let_go() {
    for (holds, ending) in [(false, "none"), (true, "melt"), (true, "let go"), (true, "despawn")] {
        let mut game = Game::new(0.05).weightless();
        game.settings().heat_scale = 1e5;
        let mut roof = ParticleCollider::new(Cuboid::new(1.0, 0.1, 1.0)).with_temperature(200.0);
        roof.holds_frozen = holds;
        let slide = SteadyMotion::new(Vec3::X * 0.5, Vec3::ZERO).between(2.0, 3.0);
        let roof = game.spawn((roof, slide, ParticleLoad::default(), Transform::from_xyz(0.0, 0.05, 0.0)));
        game.body(Cuboid::new(0.2, 0.1, 0.2), Substance::water(), Vec3::Y * -0.05);
        game.run(1.0);
        assert_eq!(game.stats().solid_particles, 32);
        game.settings().gravity.y = -G;
        game.run(3.0);
        assert_eq!(centre(&game.points()).distance(Vec3::new(0.5, -0.05, 0.0)) < 0.01, holds);
        match ending {
            "melt" => game.edit::<ParticleCollider>(roof).temperature = Some(400.0),
            "let go" => {
                assert_near("load", -game.edit::<ParticleLoad>(roof).force.y, 4.0 * G, 0.02);
                game.edit::<ParticleCollider>(roof).holds_frozen = false;
            }
            _ => _ = game.world_mut().despawn(roof),
        }
        game.run(1.5);
        assert_below("height", centre(&game.points()).y, -1.0);
    }
}

#[test]
fn a_rigid_plank_swings_freely_on_a_point_or_a_hinge_and_stands_out_from_a_clamp() {
    for (size, swings) in [(Vec3::splat(0.02), true), (Vec3::new(0.02, 0.02, 1.0), true), (Vec3::splat(0.12), false)] {
        let mut game = Game::new(0.05);
        game.body(Cuboid::new(2.05, 0.05, 0.25), Substance::ice(), Vec3::X);
        game.spawn(ParticlePin::new(Cuboid::from_size(size)));
        let mut fastest = 0.0f32;
        game.watch(1.0, |game, _| fastest = fastest.max(game.pieces()[0].1.angular_velocity.length()));
        match swings {
            true => assert_near("spin at the bottom", fastest, (3.0 * G / 2.025).sqrt(), 0.01),
            false => assert_below("sag", centre(&game.points()).y.abs(), 1e-4),
        }
    }
}

#[test]
fn a_teleported_collider_leaves_its_frost_behind_and_flings_nothing() {
    let mut game = Game::new(0.05).weightless();
    game.settings().heat_scale = 1e5;
    let roof = ParticleCollider::new(Cuboid::new(1.0, 0.1, 1.0)).with_temperature(200.0).holding_frozen();
    let roof = game.spawn((roof, at(0.0, 0.05, 0.0)));
    game.body(Cuboid::new(0.2, 0.1, 0.2), Substance::water(), Vec3::Y * -0.05);
    game.run(1.0);
    assert_eq!(game.stats().solid_particles, 32);
    game.insert(roof, at(0.0, 0.8, 0.0));
    game.watch(0.5, |game, _| assert_below("speed", game.top_speed(), 0.01));
}

/// Each kind of thing that a pin can hold, as a cube around the origin.
fn pinned_cubes() -> impl Iterator<Item = (Game, Entity)> {
    let cube = Cuboid::from_length(0.2);
    [Some(Substance::rubber()), Some(Substance::ice()), Some(Substance::slime()), None].into_iter().map(move |kind| {
        let mut game = Game::new(0.05).weightless();
        match kind {
            Some(substance) => game.body(cube, substance, Vec3::ZERO),
            None => game.source(ElementBody::new(cube).with_elements(100), Substance::rubber(), Vec3::ZERO),
        };
        let pin = game.spawn(ParticlePin::new(Cuboid::from_length(0.3)));
        game.run(0.1);
        (game, pin)
    })
}

/// The centre and the top speed, of particles or of elements.
fn whereabouts(game: &mut Game) -> (Vec3, f32) {
    match game.points().is_empty() {
        true => {
            game.pieces().first().map(|(entity, it)| (game.place(*entity).translation, it.velocity.length())).unwrap()
        }
        false => (centre(&game.points()), game.top_speed()),
    }
}

#[test]
fn what_a_teleported_pin_holds_glides_after_it() {
    for (kind, (mut game, pin)) in pinned_cubes().enumerate() {
        game.insert(pin, at(1.0, 0.0, 0.0));
        // In one tick it would take 60 m/s.
        game.watch(1.0, |game, _| assert_below(&format!("speed of {kind}"), whereabouts(game).1, 6.0));
        assert_below("miss", whereabouts(&mut game).0.distance(Vec3::X), 0.01);
    }
}

#[test]
fn a_pin_that_goes_into_a_wall_whips_nothing_about() {
    for (kind, (mut game, pin)) in pinned_cubes().enumerate() {
        game.spawn((ParticleCollider::floor(), at(0.0, -0.1, 0.0)));
        game.insert(pin, SteadyMotion::new(Vec3::NEG_Y * 0.2, Vec3::ZERO));
        game.watch(1.0, |game, _| assert_below(&format!("speed of {kind}"), whereabouts(game).1, 3.0));
    }
}

#[test]
fn a_fast_pin_keeps_its_hold_through_a_new_origin_and_a_snapshot() {
    for (kind, (mut game, pin)) in pinned_cubes().enumerate() {
        for tick in 0..60 {
            game.edit::<Transform>(pin).translation.x += tick.min(30) as f32 / 60.0;
            if tick == 40 {
                game.edit::<Transform>(pin).translation.x -= 50.0;
                ShiftOrigin(Vec3::X * 50.0).apply(game.world_mut());
            }
            game.update();
            if tick == 50 {
                SlushSnapshot::take(game.world_mut()).restore(game.world_mut());
            }
            let miss = whereabouts(&mut game).0.distance(game.place(pin).translation);
            assert_below(&format!("miss of {kind} in tick {tick}"), miss, 0.01);
        }
    }
}
