//! Ropes, sails and rafts that carry the rigid bodies of both engines.

use std::f32::consts::TAU;

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::cloth::cloth;
use crate::engines::{Engine, Shape};
use crate::harness::*;
use crate::ropes::{length, pin, rope};

fn pin_on(game: &mut Game, body: Entity, offset: Vec3) -> Entity {
    let pin = pin(game, offset);
    game.insert(pin, ChildOf(body));
    pin
}

#[test]
fn forty_kilograms_swing_on_a_rope_that_hardly_stretches() {
    for (engine, angle) in [Engine::Avian, Engine::Rapier].into_iter().flat_map(|it| [(it, 0.15f32), (it, 1.3)]) {
        let (mut game, way) = (engine.game(0.04, 60.0), Vec3::new(angle.sin(), -angle.cos(), 0.0));
        rope(&mut game, Rope::between(Vec3::ZERO, way * 2.0));
        pin(&mut game, Vec3::ZERO);
        let ball = engine.free(&mut game, Shape::Ball(0.1), 40.0 / 0.004189, Transform::from_translation(way * 2.1));
        pin_on(&mut game, ball, way * -0.1);
        let (mut longest, mut furthest, mut last, mut crossings, mut rise) = (0.0f32, 0.0f32, 1.0, Vec::new(), -9.0f32);
        game.watch(9.0, |game, time| {
            let place = game.place(ball).translation;
            (longest, furthest) = (longest.max(length(&game.points())), furthest.max(place.length()));
            crossings.extend((std::mem::replace(&mut last, place.x) * place.x < 0.0).then_some(time));
            rise = if time > 5.5 { rise.max(place.x.atan2(-place.y)) } else { rise };
        });
        println!("{engine:?} from {angle}");
        assert_near("rope's length", longest, 2.0, 0.03);
        assert_near("distance of the ball", furthest, 2.1, 0.03);
        assert_near("angle after two swings", rise, angle, 0.1);
        let period = 2.0 * (crossings[crossings.len() - 1] - crossings[0]) / (crossings.len() - 1) as f32;
        assert_near("period", period, TAU * (2.1 / G).sqrt() * (1.0 + (0.95 * angle).powi(2) / 16.0), 0.03);
    }
}

/// The speed that 30 and 20 kg on a rope over a smooth bar gain on each engine, as a fraction of that by theory.
fn atwood_machines() -> [f32; 2] {
    [Engine::Avian, Engine::Rapier].map(|engine| {
        let mut game = engine.game(0.04, 60.0);
        let bar = ParticleCollider::new(Cylinder::new(0.2, 1.0)).with_friction(0.0);
        game.spawn((bar, Transform::from_rotation(Quat::from_rotation_x(TAU / 4.0))));
        let arc = (0..=16).map(|step| Vec2::from_angle(TAU * step as f32 / 32.0).extend(0.0) * 0.22);
        rope(
            &mut game,
            Rope::along([Vec3::new(0.22, -1.5, 0.0)].into_iter().chain(arc).chain([Vec3::new(-0.22, -1.5, 0.0)])),
        );
        let [heavy, light] = [(0.22, 30.0), (-0.22, 20.0)].map(|(x, mass)| {
            let body = engine.free(&mut game, Shape::Box(Vec3::splat(0.2)), mass / 0.008, at(x, -1.6, 0.0));
            pin_on(&mut game, body, Vec3::Y * 0.1);
            body
        });
        let speeds = |game: &Game| [heavy, light].map(|body| engine.velocity(game, body).0.y.abs());
        game.run(0.2);
        let early = mean(speeds(&game));
        game.run(0.6);
        // The rope's 4.2 kg must be moved too, and what has run over the bar adds to the pull.
        let (mass, per_metre) = (54.2, 1.12);
        let rate = (2.0 * per_metre * G / mass).sqrt();
        let speed_at = |time: f32| 10.0 / (2.0 * per_metre) * rate * (rate * time).sinh();
        let [fall, rise] = speeds(&game);
        assert_below("speed of their bounce on the rope", (fall - rise).abs() / 2.0, 0.25);
        (fall.midpoint(rise) - early) / (speed_at(0.8) - speed_at(0.2))
    })
}

#[test]

fn a_loaded_rope_runs_over_a_smooth_bar_without_loss() {
    atwood_machines().into_iter().for_each(|gain| assert_near("gain of speed", gain, 1.0, 0.03));
}

/// Nine planks of 8 kg on two ropes, from x = −2 to 2. Gives one rope and the planks.
fn bridge(engine: Engine, game: &mut Game) -> (Entity, Vec<Entity>) {
    let height = |x: f32| -0.3 * (1.0 - x * x / 4.0);
    let ropes = [-0.5, 0.5].map(|z| {
        [-2.0, 2.0].into_iter().for_each(|x| _ = pin(game, Vec3::new(x, 0.0, z)));
        rope(game, Rope::between(Vec3::new(-2.0, 0.0, z), Vec3::new(2.0, 0.0, z)).with_sag(0.3))
    });
    let planks = Vec::from_iter((-4..=4).map(|index| {
        let x = 0.42 * index as f32;
        let place = at(x, height(x), 0.0).with_rotation(Quat::from_rotation_z((0.15 * x).atan()));
        let plank = engine.free(game, Shape::Box(Vec3::new(0.36, 0.05, 0.9)), 500.0, place);
        for z in [-0.5, 0.5] {
            game.spawn((ParticlePin::new(Cuboid::new(0.28, 0.1, 0.1)), at(0.0, 0.0, z), ChildOf(plank)));
        }
        plank
    }));
    game.run(2.0);
    (ropes[0], planks)
}

#[test]
fn a_rope_bridge_of_planks_bears_a_log_that_rolls_on_it() {
    for (engine, spacing) in [Engine::Avian, Engine::Rapier].into_iter().flat_map(|it| [(it, 0.08), (it, 0.05)]) {
        let mut game = engine.game(spacing, 60.0);
        let (rope, planks) = bridge(engine, &mut game);
        let rest = length(&game.points_of(rope));
        let log = engine.free(
            &mut game,
            Shape::Cylinder(0.3, 0.7),
            70.0 / 0.1979,
            at(-1.6, 0.25, 0.0).with_rotation(Quat::from_rotation_x(TAU / 4.0)),
        );
        let (mut longest, mut lowest_log, mut furthest, mut fastest) = (0.0f32, 0.0f32, -2.0f32, 0.0f32);
        game.watch(8.0, |game, _| {
            let place = game.place(log).translation;
            (longest, lowest_log, furthest) =
                (longest.max(length(&game.points_of(rope))), lowest_log.min(place.y), furthest.max(place.x));
            fastest = fastest.max(highest(planks.iter().map(|&plank| engine.velocity(game, plank).0.length())));
        });
        println!("{engine:?}: log down to {lowest_log} and on to {furthest}, planks at {fastest} m/s");
        assert_near("rope's length", longest, rest, 0.03);
        assert!(lowest_log > -0.3 && furthest > -0.3 && fastest < 2.0 && game.problems().is_empty());
    }
}

#[test]
fn a_rope_bridge_calms_down_after_a_heavy_blow() {
    for (engine, mass) in [Engine::Avian, Engine::Rapier].into_iter().flat_map(|it| [(it, 70.0), (it, 500.0)]) {
        let mut game = engine.game(0.06, 60.0);
        let (rope, planks) = bridge(engine, &mut game);
        let rock = engine.free(&mut game, Shape::Box(Vec3::splat(0.5)), mass / 0.125, at(0.3, 2.0, 0.15));
        let speed = |game: &Game| highest(planks.iter().map(|&plank| engine.velocity(game, plank).0.length()));
        let mut fastest = 0.0f32;
        game.watch(2.0, |game, _| fastest = fastest.max(speed(game)));
        game.world_mut().despawn(rock);
        game.run(8.0);
        println!(
            "{engine:?}, {mass} kg: planks at {fastest} m/s, and then at {}; {} m",
            speed(&game),
            length(&game.points_of(rope))
        );
        let mut wobble = 0.0f32;
        game.watch(0.5, |game, _| {
            wobble = wobble.max(highest(planks.iter().map(|&it| engine.velocity(game, it).1.length())))
        });
        assert_below("wobble in rad/s", wobble, 1.0);
        // No plank may get more than all of the rock's energy.
        assert!(
            fastest < (2.0 * mass * G * 2.0 / 8.0).sqrt() && speed(&game) < 1.0 && length(&game.points_of(rope)) < 4.2
        );
    }
}

#[test]
fn a_sail_drives_a_hull_with_the_drag_of_a_plate() {
    for engine in [Engine::Avian, Engine::Rapier] {
        let mut game = engine.game(0.06, 60.0);
        game.insert_resource(SlushAir::default().with_wind(Vec3::X * 8.0));
        engine.set_gravity(&mut game, Vec3::ZERO);
        let hull = engine.free(&mut game, Shape::Box(Vec3::new(1.0, 0.2, 0.5)), 1000.0, at(0.0, 0.0, 0.0));
        engine.lock_rotation(&mut game, hull);
        cloth(&mut game, Vec3::Z, Vec3::Y, Vec3::Y * 0.8);
        for y in [0.3, 1.3] {
            game.spawn((ParticlePin::new(Cuboid::new(0.2, 0.12, 1.2)), at(0.0, y, 0.0), ChildOf(hull)));
        }
        game.run(2.0);
        // The relative speed u obeys du/dt = −k·u², with k = ½·ρ·C·A / m.
        assert_near(
            "speed",
            engine.velocity(&game, hull).0.x,
            8.0 - 8.0 / (1.0 + 0.5 * 1.2 * 1.17 / 100.0 * 8.0 * 2.0),
            0.12,
        );
    }
}

#[test]
fn a_sail_drives_a_boat_through_water() {
    let scene = SlushScene::load(concat!(env!("CARGO_MANIFEST_DIR"), "/assets/scenes/sail.slush.ron")).unwrap();
    let mut game = Engine::Avian.game(0.05, 60.0);
    let scene = game.world_mut().add_asset(scene);
    game.spawn(SlushSceneRoot(scene));
    game.run(4.0);
    let world = game.world_mut();
    let (_, hull) = world.query::<(&Name, &Transform)>().iter(world).find(|it| it.0.as_str() == "hull").unwrap();
    assert!(hull.translation.x > -0.1 && hull.up().y > 0.95, "{hull:?}");
}

#[test]
fn an_inflated_raft_floats_under_a_load_and_a_pierced_one_sinks() {
    let mut game = Engine::Avian.game(0.05, 60.0);
    Engine::Avian.fixed(&mut game, Shape::tub(Vec3::new(1.0, 1.0, 0.9)), at(0.0, 0.0, 0.0));
    game.block(Vec3::new(1.0, 0.35, 0.9), Substance::water());
    let raft = (ParticleBody::new(Cuboid::new(0.65, 0.15, 0.6)).with_shell(0.003), Inflation::new(3000.0));
    let raft = game.source(raft, Substance::cloth(), Vec3::new(0.5, 0.47, 0.45));
    let load = Engine::Avian.free(&mut game, Shape::Box(Vec3::new(0.4, 0.06, 0.4)), 2000.0, at(0.5, 0.64, 0.45));
    Engine::Avian.lock_rotation(&mut game, load);
    game.run(4.0);
    let afloat = game.place(load).translation.y;
    println!("  load at {afloat}, {:?}", game.world().get::<GasPressure>(raft));
    assert!(afloat > 0.45 && Engine::Avian.velocity(&game, load).0.length() < 0.15);
    game.spawn((Blade::plane(0.3), at(0.8, afloat - 0.1, 0.45).with_rotation(Quat::from_rotation_x(1.57))));
    game.run(4.0);
    assert_below("height of the load", game.place(load).translation.y, afloat - 0.1);
}

/// Hangs two loads in kg on a rope over a collider of this half width, and gives the heavy one's fall and the light
/// one's rise.
fn hang_over(collider: ParticleCollider, half_width: f32, masses: [f32; 2], seconds: f32) -> [f32; 2] {
    let (mut game, x) = (Engine::Avian.game(0.05, 60.0), half_width + 0.027);
    game.spawn((collider, Transform::from_rotation(Quat::from_rotation_x(TAU / 4.0))));
    let ends = [Vec3::new(x, -1.5, 0.0), Vec3::new(-x, -2.5, 0.0)];
    rope(&mut game, Rope::along([ends[0], Vec3::new(x, x, 0.0), Vec3::new(-x, x, 0.0), ends[1]]));
    let loads = [0, 1].map(|side| {
        let place = Transform::from_translation(ends[side] - Vec3::Y * 0.04);
        let body = Engine::Avian.free(&mut game, Shape::Box(Vec3::new(0.06, 0.08, 0.25)), masses[side] / 0.0012, place);
        pin_on(&mut game, body, Vec3::Y * 0.04);
        body
    });
    game.run(seconds);
    [-1.54 - game.place(loads[0]).translation.y, game.place(loads[1]).translation.y + 2.54]
}

#[test]
fn a_rope_over_the_sharp_edges_of_a_beam_slips_and_holds_by_the_capstan_law() {
    let beam = Cuboid::new(0.6, 1.0, 0.6);
    for shape in [ParticleShape::from(beam), Mesh::from(beam).into()] {
        // Half a turn at a friction of 0.3 holds 2.57 times the load.
        let collider = || ParticleCollider::new(shape.clone()).with_friction(0.3);
        let (held, slid) =
            (hang_over(collider(), 0.3, [40.0, 20.0], 2.0), hang_over(collider(), 0.3, [100.0, 20.0], 0.8));
        println!("  {held:?} {slid:?}");
        let (ratio, light) = ((0.15 * TAU).exp(), 20.0 + 1.75 * 2.2);
        let acceleration = G * (103.0 - ratio * light) / (103.0 + ratio * light);
        assert_below("creep", held[1], 0.08);
        assert_near("rise", slid[1], acceleration * 0.8 * 0.8 / 2.0, 0.35);
    }
}

#[test]
fn a_heavily_loaded_rope_does_not_pass_through_a_thin_bar() {
    let bar = Cylinder::new(0.01, 1.0);
    for shape in [ParticleShape::from(bar), Mesh::from(bar).into()] {
        let [fall, rise] = hang_over(ParticleCollider::new(shape), 0.01, [100.0, 100.0], 3.0);
        assert_below("lengthening", fall - rise, 0.15);
    }
}
