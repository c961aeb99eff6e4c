//! Steps that run beside the game.

use std::time::Duration;

use bevy::prelude::*;
use bevy_slush::prelude::*;
use bevy_slush::{FinishBackgroundSteps, SlushSubstep, SubstepParticles, SubstepSystems};

use crate::domains::{bits, everything};
use crate::harness::*;

fn in_background(mut game: Game) -> Game {
    game.settings().background = true;
    game
}

#[test]
fn it_gives_the_bits_of_an_inline_step_one_tick_later_whatever_the_timing() {
    let mut inline = Game::new(0.05);
    everything(&mut inline, Vec3::ZERO);
    inline.run(0.7);
    let expected = bits(&mut inline);
    for (threads, wait) in [(1, 0), (3, 20)] {
        let mut game = in_background(Game::new(0.05));
        game.settings().threads = threads;
        everything(&mut game, Vec3::ZERO);
        game.watch(0.7, |_, _| std::thread::sleep(Duration::from_millis(wait)));
        assert!(bits(&mut game) != expected);
        FinishBackgroundSteps.apply(game.world_mut());
        assert!(bits(&mut game) == expected && game.problems().is_empty());
    }
}

#[test]
fn what_a_game_writes_during_a_step_is_kept() {
    let mut game = in_background(Game::new(0.05));
    let drops = [0.0, 1.0, 2.0, 3.0].map(|x| game.body(Cuboid::from_length(0.05), Substance::water(), Vec3::X * x));
    game.run(0.1);
    let [pushed, moved, heated, gone] = drops.map(|drop| game.points_of(drop)[0].entity);
    game.edit::<ParticlePosition>(moved).0 = Vec3::Z * 9.0;
    game.edit::<ParticleTemperature>(heated).0 = 350.0;
    game.world_mut().despawn(gone);
    game.watch(0.5, |game, _| {
        game.edit::<ParticleVelocity>(pushed).x += 2.0 / 60.0;
        game.edit::<ParticlePosition>(pushed).z += 0.001;
    });
    FinishBackgroundSteps.apply(game.world_mut());
    // A push in every tick adds to gravity, and does not undo it.
    assert_near("sideways speed", game.edit::<ParticleVelocity>(pushed).x, 1.0, 1e-3);
    assert_near("falling speed", -game.edit::<ParticleVelocity>(pushed).y, 0.6 * G, 1e-3);
    assert_near("way", game.edit::<ParticlePosition>(pushed).z, 0.03, 1e-3);
    assert_near("fall", -game.edit::<ParticlePosition>(pushed).y, 0.5 * G * 0.36, 0.03);
    assert_eq!(game.edit::<ParticlePosition>(moved).z, 9.0);
    assert_eq!((game.edit::<ParticleTemperature>(heated).0, game.points().len()), (350.0, 3));
}

#[test]
fn queries_agree_with_the_components_and_a_pause_stops_all() {
    let mut game = in_background(Game::new(0.05));
    game.body(Cuboid::from_length(0.05), Substance::water(), Vec3::ZERO);
    let nearest = |game: &mut Game| game.ask(|particles| particles.nearest(Vec3::ZERO, 99.0).map(|it| it.position));
    nearest(&mut game);
    game.run(0.1);
    game.watch(0.2, |game, _| assert_eq!(nearest(game), Some(game.points()[0].at)));
    game.settings().is_paused = true;
    game.update();
    let paused = game.points();
    assert_near("speed", -paused[0].velocity.y, 0.3 * G, 1e-3);
    game.run(0.2);
    assert_eq!(game.points(), paused);
    game.settings().pending_steps = 1;
    game.run(0.2);
    assert_near("speed after one step", -game.points()[0].velocity.y, (0.3 + 1.0 / 60.0) * G, 1e-3);
}

#[test]
fn a_games_own_force_keeps_the_step_inline_and_is_told_so() {
    let mut game = in_background(Game::new(0.05).weightless());
    let wind = |mut particles: SubstepParticles| {
        let dt = particles.delta_secs();
        particles.steer(|_, _, velocity| velocity + Vec3::X * dt);
    };
    game.add_systems(SlushSubstep, wind.in_set(SubstepSystems::Forces));
    game.block(Vec3::splat(0.1), Substance::water());
    game.run(1.0);
    assert_near("speed", game.top_speed(), 1.0, 1e-3);
    assert_reported(&game, &["background", "SlushSubstep"]);
}

#[cfg(all(feature = "avian", feature = "rapier"))]
#[test]
fn light_bodies_float_calmly_at_their_draught() {
    use crate::engines::{Engine, Shape};
    for (engine, density) in [(Engine::Avian, 30.0), (Engine::Avian, 500.0), (Engine::Rapier, 100.0)] {
        let mut game = in_background(engine.game(0.05, 60.0));
        game.settings().sleep = false;
        crate::domains::pool(&mut game, Vec3::ZERO, Vec3::new(0.8, 0.4, 0.8));
        let raft = engine.free(&mut game, Shape::Box(Vec3::new(0.4, 0.2, 0.4)), density, at(0.4, 0.55, 0.4));
        game.run(4.0);
        let mut heights = Vec::new();
        game.watch(1.0, |game, _| heights.push(game.place(raft).translation.y));
        let draught = 0.2 * density / 1000.0;
        let expected = 0.4 + draught * 0.16 / 0.64 - draught + 0.1;
        assert_below("error of the height", (mean(heights.clone()) - expected).abs(), 0.5 * game.spacing);
        assert_below("bobbing", highest(heights.clone()) - lowest(heights), 0.25 * game.spacing);
    }
}

#[cfg(all(feature = "avian", feature = "rapier"))]
#[test]
fn a_light_tub_that_stands_on_the_floor_keeps_its_water_calm() {
    use crate::engines::{Engine, Shape};
    let mut game = in_background(Engine::Avian.game(0.05, 60.0));
    game.settings().sleep = false;
    Engine::Avian.fixed(&mut game, Shape::Floor, Transform::default());
    Engine::Avian.free(&mut game, Shape::tub(Vec3::splat(0.4)), 100.0, at(0.0, 0.2, 0.0));
    game.body(Cuboid::new(0.4, 0.3, 0.4), Substance::water(), Vec3::new(0.2, 0.35, 0.2));
    game.run(4.0);
    assert_below("speed", highest(game.points().iter().map(|point| point.velocity.length())), 0.1);
}
