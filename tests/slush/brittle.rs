//! Props that shatter, in both engines.

use avian3d::prelude as avian;
use bevy::prelude::*;
use bevy_slush::CoupledBody;
use bevy_slush::prelude::*;

use crate::engines::{Engine, Shape};
use crate::harness::*;

const ENGINES: [Engine; 2] = [Engine::Avian, Engine::Rapier];

fn game(engine: Engine) -> Game {
    let mut game = engine.game(0.05, 60.0);
    game.record::<Shattered>();
    game
}

fn slab(engine: Engine, game: &mut Game, brittle: Brittle, place: Transform) -> Entity {
    let slab = engine.free(game, Shape::Box(Vec3::new(0.6, 0.06, 0.4)), 2000.0, place);
    game.insert(slab, (brittle, Name::new("slab")));
    slab
}

fn fragments(game: &Game, prop: Entity) -> Vec<Entity> {
    game.world().get::<Fragments>(prop).map_or_else(Vec::new, |fragments| fragments.to_vec())
}

/// Mass, momentum, angular momentum about the origin, and kinetic energy, at the start of the last tick.
fn totals(game: &Game, bodies: &[Entity], places: &[Transform]) -> (f32, Vec3, Vec3, f32) {
    bodies.iter().zip(places).fold(default(), |sum: (f32, Vec3, Vec3, f32), (&body, place)| {
        let body = game.world().get::<CoupledBody>(body).unwrap();
        let (momentum, turn) = (body.velocity / body.inverse_mass, place.rotation);
        let spin = turn * (body.inverse_inertia.inverse() * (turn.inverse() * body.angular_velocity));
        let energy = (momentum.dot(body.velocity) + spin.dot(body.angular_velocity)) / 2.0;
        (
            sum.0 + body.inverse_mass.recip(),
            sum.1 + momentum,
            sum.2 + place.translation.cross(momentum) + spin,
            sum.3 + energy,
        )
    })
}

#[test]
fn a_prop_survives_a_short_fall_and_shatters_in_a_long_one_within_its_limits() {
    for (engine, height) in ENGINES.into_iter().flat_map(|engine| [(engine, 0.02), (engine, 3.0)]) {
        let mut game = game(engine);
        engine.fixed(&mut game, Shape::Box(Vec3::new(20.0, 1.0, 20.0)), at(0.0, -0.5, 0.0));
        let tilt = Quat::from_scaled_axis(Vec3::new(0.1, 0.0, 0.1) * height);
        let brittle = Brittle::default().with_limits(12, 0.05);
        let prop = slab(engine, &mut game, brittle, at(0.0, height + 0.03, 0.0).with_rotation(tilt));
        game.run(4.0);
        let (all, events) = (fragments(&game, prop), game.log::<Shattered>());
        assert!(game.problems().is_empty(), "{:?}", game.problems());
        if height < 1.0 {
            assert!(all.is_empty() && events.is_empty(), "{engine:?}");
            continue;
        }
        assert!((3..=12).contains(&all.len()), "{engine:?}: {}", all.len());
        assert!(events[0].broken == prop && events.iter().all(|event| event.prop == prop));
        assert_eq!(events.iter().map(|event| event.fragments.len() - 1).sum::<usize>() + 1, all.len());
        let masses = all.iter().map(|&it| game.world().get::<CoupledBody>(it).unwrap().inverse_mass.recip());
        assert_near("mass", masses.sum(), 2000.0 * 0.6 * 0.06 * 0.4, 1e-4);
        assert!(all.iter().all(|&it| (0.0..0.3).contains(&game.place(it).translation.y)), "they lie on the floor");
        game.world_mut().despawn(prop);
        assert!(all.iter().all(|&it| game.world().get_entity(it).is_err()));
    }
}

#[test]
fn a_break_keeps_mass_and_both_momenta_and_adds_no_energy() {
    for engine in ENGINES {
        let mut game = game(engine).weightless();
        let prop = slab(engine, &mut game, Brittle::default().with_limits(8, 0.02), at(0.3, 0.0, 0.0));
        let ball = engine.free(&mut game, Shape::Ball(0.06), 8000.0, at(0.4, 0.6, 0.05));
        match engine {
            Engine::Avian => game.insert(ball, avian::LinearVelocity(Vec3::NEG_Y * 7.0)),
            Engine::Rapier => game.insert(ball, bevy_rapier3d::prelude::Velocity::linear(Vec3::NEG_Y * 7.0)),
        }
        let measure = |game: &mut Game, bodies: Vec<Entity>| {
            let places: Vec<_> = bodies.iter().map(|&body| game.place(body)).collect();
            game.settings().is_paused = true;
            game.update();
            game.settings().is_paused = false;
            totals(game, &bodies, &places)
        };
        game.update();
        let before = measure(&mut game, vec![prop, ball]);
        game.wait_until(|game| !fragments(game, prop).is_empty());
        let bodies = [fragments(&game, prop), vec![ball]].concat();
        let after = measure(&mut game, bodies);
        assert_near("mass", after.0, before.0, 1e-5);
        assert_below("change of momentum", after.1.distance(before.1) / before.1.length(), 1e-4);
        // In the step of the impact the engine has already moved the two a little sideways.
        assert_below("change of angular momentum", after.2.distance(before.2) / before.2.length(), 5e-3);
        assert_below("energy", after.3 / before.3, 1.0001);
        game.run(0.5);
        assert!(game.place(ball).translation.y < -0.3, "{engine:?}: the ball goes on through");
    }
}

#[test]
fn a_hammer_breaks_a_fixed_pane_whose_largest_part_stays() {
    for engine in ENGINES {
        let mut game = game(engine);
        let pane = engine.fixed(&mut game, Shape::Box(Vec3::new(1.0, 1.0, 0.03)), default());
        game.insert(pane, Brittle::default());
        game.run(0.1);
        for (speed, breaks) in [(0.05, false), (f32::NAN, false), (10.0, true)] {
            game.world_mut().trigger(HammerBlow::new(pane, Vec3::new(0.1, 0.2, 0.015), Vec3::NEG_Z * speed, 2.0));
            game.update();
            assert_eq!(!fragments(&game, pane).is_empty(), breaks, "{engine:?} at {speed}");
        }
        assert_reported(&game, &["hammer", "velocity"]);
        let largest = game.log::<Shattered>()[0].fragments[0];
        let place = game.place(largest).translation;
        game.run(1.0);
        assert!(game.place(largest).translation.distance(place) < 1e-4);
        assert!(fragments(&game, pane).iter().any(|&it| game.place(it).translation.y < -1.0));
    }
}

#[test]
fn water_meets_the_fragments_and_no_longer_the_prop() {
    let (engine, mut game) = (Engine::Avian, game(Engine::Avian));
    let shelf = engine.fixed(&mut game, Shape::Box(Vec3::new(1.0, 0.04, 1.0)), default());
    game.insert(shelf, Brittle::default().with_limits(2, 0.2));
    game.run(0.1);
    game.world_mut().trigger(HammerBlow::new(shelf, Vec3::Y * 0.02, Vec3::NEG_Y * 15.0, 5.0));
    game.run(1.0);
    let left = game.place(game.log::<Shattered>()[0].fragments[0]).translation;
    let drops = [left, -left].map(|place| game.body(Sphere::new(0.03), Substance::honey(), place.with_y(0.1)));
    game.run(0.6);
    assert_eq!(drops.map(|drop| centre(&game.points_of(drop)).y > 0.0), [true, false]);
}

#[test]
fn a_snapshot_mends_a_prop_and_breaks_it_again() {
    for engine in ENGINES {
        let mut game = game(engine);
        engine.fixed(&mut game, Shape::Box(Vec3::new(20.0, 1.0, 20.0)), at(0.0, -0.5, 0.0));
        let prop = slab(engine, &mut game, default(), at(0.0, 2.0, 0.0).with_rotation(Quat::from_rotation_z(0.3)));
        game.run(0.1);
        let whole = SlushSnapshot::take(game.world_mut());
        game.run(3.0);
        let broken = SlushSnapshot::from_bytes("", &SlushSnapshot::take(game.world_mut()).to_bytes()).unwrap();
        let middle = |game: &Game| fragments(game, prop).iter().map(|&it| game.place(it).translation).sum::<Vec3>();
        let (count, place) = (fragments(&game, prop).len(), middle(&game));
        whole.restore(game.world_mut());
        game.run(0.3);
        assert!(
            fragments(&game, prop).is_empty() && (1.0..1.5).contains(&game.place(prop).translation.y),
            "{engine:?}"
        );
        broken.restore(game.world_mut());
        game.run(0.3);
        assert!(
            count > 2 && fragments(&game, prop).len() == count && middle(&game).distance(place) < 0.02 * count as f32
        );
    }
}

#[test]
fn a_prop_that_cannot_be_used_is_named_with_the_reason() {
    let faults: [(&str, fn(&mut Game, Entity)); 3] = [
        ("strength", |game, prop| game.insert(prop, Brittle::new(-1.0))),
        ("max_fragments", |game, prop| game.insert(prop, Brittle::default().with_limits(0, 0.1))),
        ("open", |game, prop| {
            let sheet = game.world_mut().resource_mut::<Assets<Mesh>>().add(Plane3d::default());
            game.insert(prop, Mesh3d(sheet));
        }),
    ];
    for (word, spoil) in faults {
        let mut game = game(Engine::Avian);
        let prop = slab(Engine::Avian, &mut game, default(), default());
        spoil(&mut game, prop);
        game.run(0.1);
        game.world_mut().trigger(HammerBlow::new(prop, Vec3::ZERO, Vec3::Y * 50.0, 50.0));
        game.run(0.1);
        assert_reported(&game, &["slab", word]);
        assert!(fragments(&game, prop).is_empty());
    }
}

#[test]
fn fragments_have_the_temperature_of_their_prop() {
    for engine in ENGINES {
        let mut game = game(engine);
        game.settings().heat_scale = 1e5;
        engine.fixed(&mut game, Shape::Floor, default());
        let prop = slab(engine, &mut game, Brittle::new(1e5), at(0.0, 0.03, 0.0));
        game.insert(prop, ParticleCollider::new(Cuboid::new(0.6, 0.06, 0.4)).with_temperature(350.0));
        game.run(0.1);
        game.world_mut().trigger(HammerBlow::new(prop, Vec3::Y * 0.06, Vec3::NEG_Y * 3.0, 1.0));
        game.run(0.5);
        assert!(fragments(&game, prop).len() > 1);
        let largest = game.place(fragments(&game, prop)[0]).translation;
        let drop = game.body(Cuboid::from_length(0.05), Substance::honey(), largest + Vec3::Y * 0.06);
        // An insulated drop ends at the temperature of what it lies on.
        for kelvin in [350.0, 300.0] {
            game.edit::<ParticleCollider>(prop).temperature = Some(kelvin);
            game.run(1.0);
            let drop = game.points_of(drop)[0].entity;
            assert_near("temperature", game.edit::<ParticleTemperature>(drop).0, kelvin, 0.01);
        }
    }
}
