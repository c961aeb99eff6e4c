//! What a game's own systems do to particles.

use bevy::prelude::*;
use bevy_slush::prelude::*;
use bevy_slush::{SlushSubstep, SubstepParticles, SubstepSystems};

use crate::harness::*;

fn pool() -> (Game, Entity) {
    let mut game = Game::new(0.05);
    game.tank(Vec3::new(0.6, 1.0, 0.3));
    let water = game.block(Vec3::splat(0.3), Substance::water());
    game.run(0.2);
    (game, water)
}

#[test]
fn written_positions_and_velocities_take_effect() {
    let mut game = Game::new(0.05).weightless();
    game.block(Vec3::splat(0.2), Substance::water());
    game.run(0.1);
    let particle = game.points()[7].entity;
    game.world_mut().entity_mut(particle).insert((ParticlePosition(Vec3::Y * 5.0), ParticleVelocity(Vec3::X * 2.0)));
    game.run(0.5);
    assert!(game.edit::<ParticlePosition>(particle).abs_diff_eq(Vec3::new(1.0, 5.0, 0.0), 1e-4));
}

#[test]
fn written_masses_and_volumes_take_effect() {
    let mut game = Game::new(0.05);
    let tank = game.tank(Vec3::new(0.4, 1.0, 0.4));
    game.world_mut().entity_mut(tank).insert(ParticleLoad::default());
    game.block(Vec3::splat(0.4), Substance::water());
    game.build();
    for point in game.points() {
        game.edit::<ParticleMass>(point.entity).0 *= 2.0;
        game.edit::<ParticleVolume>(point.entity).0 *= 1.25;
    }
    game.run(4.0);
    let mut loads = Vec::new();
    game.watch(1.0, |game, _| loads.push(-game.edit::<ParticleLoad>(tank).force.y));
    assert_near("load", mean(loads), 2.0 * 64.0 * G, 0.02);
    assert_near("level", 2.0 * centre(&game.points()).y, 0.5, 0.08);
}

#[test]
fn a_written_phase_melts_a_solid_and_sets_a_liquid() {
    for (substance, phase, height) in
        [(Substance::jelly(), Phase::Liquid, 0.0), (Substance::jelly().with_temperature(350.0), Phase::Solid, 0.1)]
    {
        let mut game = Game::new(0.05);
        game.spawn(ParticleCollider::floor());
        game.block(Vec3::splat(0.2), substance);
        game.build();
        game.points().iter().for_each(|point| *game.edit(point.entity) = phase);
        game.run(2.0);
        assert_below("error in the height of the centre", (centre(&game.points()).y - height).abs(), 0.03);
    }
}

#[test]
fn impossible_values_are_reported_and_mended() {
    let writes: [(&str, fn(&mut EntityWorldMut)); 4] = [
        ("position", |particle| _ = particle.insert(ParticlePosition(Vec3::NAN))),
        ("velocity", |particle| _ = particle.insert(ParticleVelocity(Vec3::INFINITY))),
        ("mass", |particle| _ = particle.insert(ParticleMass(0.0))),
        ("volume", |particle| _ = particle.insert(ParticleVolume(f32::NAN))),
    ];
    for (what, write) in writes {
        let (mut game, _) = pool();
        let particle = game.points()[0].entity;
        write(&mut game.world_mut().entity_mut(particle));
        game.run(0.1);
        assert_reported(&game, &[what]);
        assert_eq!(game.stats().particles, 216);
        assert_below("top speed", game.top_speed(), 4.0);
    }
}

#[test]
fn particles_piled_on_one_spot_part_without_bursting() {
    let (mut game, _) = pool();
    game.points().iter().for_each(|point| game.edit::<ParticlePosition>(point.entity).0 = Vec3::splat(0.15));
    game.watch(5.0, |game, time| assert!(game.top_speed() < 8.0, "{} m/s at {time} s", game.top_speed()));
    assert_near("level", 2.0 * centre(&game.points()).y, 0.15, 0.1);
}

#[test]
fn despawning_one_particle_half_of_them_and_then_the_body() {
    for substance in [Substance::water(), Substance::jelly()] {
        let mut game = Game::new(0.05);
        game.spawn(ParticleCollider::floor());
        let body = game.block(Vec3::splat(0.3), substance);
        game.run(0.1);
        for (count, left) in [(1, 215), (107, 108)] {
            game.points().iter().step_by(2).take(count).for_each(|point| _ = game.world_mut().despawn(point.entity));
            game.run(0.1);
            assert_eq!((game.stats().particles, game.points().len()), (left, left));
        }
        game.world_mut().despawn(body);
        game.run(0.1);
        assert_eq!((game.stats().particles, game.points().len(), game.problems().len()), (0, 0, 0));
    }
}

#[test]
fn particles_can_be_added_to_an_empty_body() {
    let mut game = Game::new(0.05);
    let made_of = game.made_of(Substance::honey());
    let body = game.spawn(made_of);
    game.run(0.1);
    game.spawn((Particle { body }, ParticlePosition(Vec3::Y)));
    game.run(0.5);
    assert_near("mass", game.points()[0].mass, 1420.0 * 0.05f32.powi(3), 1e-5);
    assert_near("speed", game.top_speed(), G * 0.5, 1e-3);
}

#[test]
fn a_games_own_component_changes_no_bit() {
    #[derive(Component)]
    struct Marked;
    let [plain, marked] = [0, 100].map(|count| {
        let (mut game, _) = pool();
        game.body(Sphere::new(0.12), Substance::jelly(), Vec3::new(0.3, 0.6, 0.15));
        game.run(0.1);
        game.points()
            .iter()
            .step_by(3)
            .take(count)
            .for_each(|point| _ = game.world_mut().entity_mut(point.entity).insert(Marked));
        game.run(0.5);
        game.points()
    });
    assert!(plain == marked);
}

#[test]
fn a_games_own_force_acts_in_every_substep() {
    let mut game = Game::new(0.05).weightless();
    let wind = |mut particles: SubstepParticles| {
        let gust = Vec3::X * 3.0 * particles.delta_secs();
        particles.steer(|_, _, velocity| velocity + gust);
    };
    game.add_systems(SlushSubstep, wind.in_set(SubstepSystems::Forces));
    game.block(Vec3::splat(0.1), Substance::water());
    game.run(1.0);
    assert_near("speed", game.top_speed(), 3.0, 1e-3);
}

#[test]
fn each_value_of_a_substance_matters_before_the_start_and_while_running() {
    let thick = || Substance::honey().with_viscosity(60.0);
    let edits: [(fn() -> Substance, fn(&mut Substance)); 5] = [
        (thick, |substance| substance.density *= 3.0),
        (thick, |substance| substance.viscosity *= 3.0),
        (Substance::jelly, |substance| substance.youngs_modulus /= 3.0),
        (Substance::jelly, |substance| substance.poissons_ratio = 0.0),
        (Substance::jelly, |substance| substance.damping *= 10.0),
    ];
    for (index, (substance, edit)) in edits.into_iter().enumerate() {
        let [plain, early, late] = [None, Some(0), Some(3)].map(|edit_at| {
            let mut game = Game::new(0.05);
            game.spawn(ParticleCollider::floor());
            let body = game.body(Cuboid::from_length(0.3), substance(), Vec3::Y * 0.4);
            for tick in 0..25 {
                if edit_at == Some(tick) {
                    game.edit_substance(body, edit);
                }
                game.update();
            }
            game.points()
        });
        let distance = |a: &[Point], b: &[Point]| mean(a.iter().zip(b).map(|(a, b)| a.at.distance(b.at)));
        assert!(distance(&plain, &early) > 1e-3, "edit {index}");
        assert!(distance(&late, &early) < 0.1 * distance(&plain, &early), "edit {index}");
    }
}

#[test]
fn a_bad_edit_keeps_the_last_good_values() {
    let (mut game, water) = pool();
    game.edit_substance(water, |substance| substance.density = f32::NAN);
    game.run(0.1);
    assert_reported(&game, &["density"]);
    assert_eq!(game.stats().particles, 216);

    for (name, edit) in [
        ("gravity", SlushSettings::default().with_gravity(Vec3::NAN)),
        ("spacing", SlushSettings::default().with_spacing(0.1)),
    ] {
        let (mut game, _) = pool();
        *game.settings() = edit.with_threads(1);
        game.run(0.1);
        assert_reported(&game, &[name]);
        assert_eq!(*game.settings(), SlushSettings::default().with_threads(1));
    }
}

#[test]
fn clones_of_entities_start_afresh_and_are_saved_apart() {
    let mut game = Game::new(0.05).weightless();
    let tank = game.tank(Vec3::splat(0.5));
    let jelly = game.body(Cuboid::from_length(0.2), Substance::jelly(), Vec3::splat(0.25));
    let tap = game.source(ParticleEmitter::new(0.05, Vec3::Y).between(0.0, 0.1), Substance::water(), Vec3::Y * 3.0);
    let wire = game.spawn((Blade::edge(2.0), at(0.25, 0.25, -1.0)));
    game.run(0.5);
    let copies = [tank, jelly, tap, wire].map(|original| {
        let copy = game.world_mut().entity_mut(original).clone_and_spawn();
        game.edit::<Transform>(copy).translation.z += 4.0;
        copy
    });
    game.run(0.5);
    SlushSnapshot::take(game.world_mut()).restore(game.world_mut());
    game.run(0.1);
    for (original, copy) in [(jelly, copies[1]), (tap, copies[2])] {
        assert_eq!(game.points_of(copy).len(), game.points_of(original).len());
    }
    assert!(centre(&game.points_of(copies[1])).abs_diff_eq(Vec3::new(0.25, 0.25, 4.25), 1e-3));
    assert_eq!((game.pieces().len(), game.problems()), (2, vec![]));
}

#[test]
fn the_part_of_a_solid_that_a_game_carries_off_tears_away_and_flings_nothing() {
    let cube = || ParticleBody::new(Cuboid::from_length(0.4));
    let bodies =
        [(cube(), Substance::rubber()), (cube(), Substance::ice()), (cube().coarse_inside(), Substance::jelly())];
    // The longer wait lets it fall asleep.
    for ((body, substance), wait) in bodies.iter().flat_map(|it| [(it.clone(), 0.05), (it.clone(), 3.0)]) {
        let mut game = Game::new(0.05).weightless();
        game.source(body, substance, Vec3::ZERO);
        game.run(wait);
        for point in game.points() {
            game.edit::<ParticlePosition>(point.entity).y += if point.at.x > 0.01 { 2.0 } else { 0.0 };
        }
        game.watch(0.5, |game, _| assert_below("speed", game.top_speed(), 0.05));
        assert_eq!(game.pieces().len(), 2);
    }
}
