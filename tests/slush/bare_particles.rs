//! Plain liquid that goes without its components.

use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use bevy_slush::InsertParticleComponents;
use bevy_slush::prelude::*;

use crate::domains::{bits, pool, put_in};
use crate::harness::*;

fn with_components(game: &mut Game) -> usize {
    game.world_mut().query::<&Particle>().iter(game.world()).len()
}

/// A pool with a tap, a drain and a jelly. Gives the tank, the water and the tap.
fn fountain(game: &mut Game) -> [Entity; 3] {
    let tank = game.tank(Vec3::new(0.6, 1.0, 0.4));
    game.spawn((ParticleDrain::new(Sphere::new(0.06)), at(0.55, 0.0, 0.2)));
    game.body(Sphere::new(0.1), Substance::jelly(), Vec3::new(0.45, 0.5, 0.2));
    let tap = game.source(ParticleEmitter::new(0.05, Vec3::NEG_Y), Substance::honey(), Vec3::new(0.1, 0.4, 0.2));
    [tank, game.block(Vec3::new(0.6, 0.3, 0.4), Substance::water()), tap]
}

#[test]
fn whatever_a_game_does_gives_the_same_bits_with_and_without_components() {
    let deeds: [(&str, bool, fn(&mut Game, [Entity; 3])); 13] = [
        ("nothing", true, |_, _| {}),
        ("a snapshot", true, |game, _| SlushSnapshot::take(game.world_mut()).restore(game.world_mut())),
        ("a teleport", true, |game, [tank, ..]| game.edit::<Transform>(tank).translation.x += 30.0),
        ("a new origin", true, |game, _| ShiftOrigin(Vec3::X * 0.01).apply(game.world_mut())),
        ("a despawned tap", true, |game, [.., tap]| _ = game.world_mut().despawn(tap)),
        ("a disabled tap", true, |game, [.., tap]| {
            game.insert(tap, Disabled);
            game.run(0.1);
            game.world_mut().entity_mut(tap).remove::<Disabled>();
        }),
        ("a new density", true, |game, [_, water, _]| game.edit_substance(water, |it| it.density = 700.0)),
        ("a grab", true, |game, _| _ = game.spawn((ParticleGrab::new(0.1), at(0.3, 0.3, 0.2)))),
        ("a sip", true, |game, _| {
            let hit = game.ask(|query| query.nearest(Vec3::new(0.3, 0.1, 0.2), 0.1).map(|it| it.entity));
            game.world_mut().despawn(hit.unwrap());
        }),
        ("a push", true, |game, _| {
            let hit = game.ask(|query| query.nearest(Vec3::new(0.3, 0.1, 0.2), 0.1).map(|it| it.entity));
            bevy_slush::FinishBackgroundSteps.apply(game.world_mut());
            game.insert(hit.unwrap(), ParticleVelocity(Vec3::Y * 2.0));
        }),
        ("another body", true, |game, [.., tap]| {
            bevy_slush::FinishBackgroundSteps.apply(game.world_mut());
            let hit = game.ask(|query| query.nearest(Vec3::new(0.3, 0.1, 0.2), 0.1).map(|it| it.entity));
            InsertParticleComponents.apply(game.world_mut());
            game.edit::<Particle>(hit.unwrap()).body = tap;
        }),
        ("a dye", true, |game, [_, water, _]| game.edit_substance(water, |it| it.mixing = 0.5)),
        ("heat", false, |game, _| _ = game.spawn((HeatZone::new(Sphere::new(0.2), 350.0), at(0.3, 0.1, 0.2)))),
    ];
    for (is_background, (name, stays_bare, deed)) in
        [false, true].into_iter().flat_map(|it| deeds.map(|deed| (it, deed)))
    {
        let [bare, usual] = [true, false].map(|is_bare| {
            let mut game = Game::new(0.05);
            (game.settings().bare_particles, game.settings().background) = (is_bare, is_background);
            game.ask(|_| ());
            let entities = fountain(&mut game);
            game.run(0.3);
            assert_eq!(with_components(&mut game) < 100, is_bare);
            deed(&mut game, entities);
            game.run(0.3);
            assert_eq!(with_components(&mut game) + 10 < game.stats().particles, is_bare && stays_bare, "{name}");
            bevy_slush::FinishBackgroundSteps.apply(game.world_mut());
            InsertParticleComponents.apply(game.world_mut());
            bits(&mut game)
        });
        assert!(bare == usual, "{name}, in the background: {is_background}");
    }
}

#[test]
fn bare_water_in_a_further_domain_is_sensed_sleeps_wakes_and_is_saved() {
    let mut game = Game::new(0.2);
    let water = pool(&mut game, Vec3::ZERO, Vec3::new(0.4, 0.3, 0.4));
    put_in(&mut game, SlushDomain::new(0.05).with_bare_particles(true), &[water]);
    let sensor = game.spawn(ParticleSensor::new(Sphere::new(2.0)));
    game.run(0.2);
    assert_eq!((with_components(&mut game), game.stats().particles), (0, 384));
    assert_near("mass", game.world().get::<SensorContents>(sensor).unwrap().substances()[0].mass, 48.0, 0.01);
    let mut rows = Vec::new();
    bevy_slush::ParticleExport::take(game.world_mut()).write_csv_rows(&mut rows).unwrap();
    assert_eq!(rows.iter().filter(|&&byte| byte == b'\n').count(), 384);

    let (bytes, mut game) = (SlushSnapshot::take(game.world_mut()).to_bytes(), Game::new(0.2));
    SlushSnapshot::from_bytes("bare", &bytes).unwrap().restore(game.world_mut());
    game.update();
    assert_eq!((with_components(&mut game), game.stats().particles), (0, 384));
    game.run(8.0);
    assert_eq!(game.stats().sleeping_particles, 384);
    game.spawn((ParticleExplosion::new(0.2, 1.0), at(0.2, 0.3, 0.2)));
    game.run(0.1);
    assert_eq!((with_components(&mut game), game.stats().sleeping_particles, game.problems().len()), (0, 0, 0));
}

#[test]
fn a_bare_pond_sleeps_in_parts_as_any_other() {
    let [bare, usual] = [true, false].map(|is_bare| {
        let mut game = Game::new(0.05);
        game.settings().bare_particles = is_bare;
        crate::partial_sleep::dripping(&mut game);
        game.run(1.0);
        InsertParticleComponents.apply(game.world_mut());
        bits(&mut game)
    });
    assert!(bare == usual);
}

#[test]
fn a_setting_that_can_have_no_effect_says_why() {
    let mut game = Game::new(0.05);
    (game.settings().bare_particles, game.settings().multiresolution) = (true, true);
    fountain(&mut game);
    game.run(0.1);
    assert_reported(&game, &["bare_particles", "multiresolution"]);
}

#[test]
fn a_paused_game_keeps_the_components_that_it_asked_for() {
    let mut game = Game::new(0.05);
    game.settings().bare_particles = true;
    fountain(&mut game);
    game.run(0.1);
    game.settings().is_paused = true;
    InsertParticleComponents.apply(game.world_mut());
    game.run(0.1);
    assert_eq!(with_components(&mut game), game.stats().particles);
}

#[test]
fn a_snapshot_has_no_particles_of_a_body_that_was_just_despawned() {
    for is_bare in [false, true] {
        let mut game = Game::new(0.05);
        game.settings().bare_particles = is_bare;
        let water = pool(&mut game, Vec3::ZERO, Vec3::splat(0.2));
        game.run(0.1);
        game.world_mut().despawn(water);
        assert_eq!(SlushSnapshot::take(game.world_mut()).particles(), 0);
    }
}
