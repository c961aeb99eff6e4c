//! Two-way coupling. Each check runs against both engines.

use bevy::prelude::*;
use bevy_rapier3d::prelude::{NoUserData, RapierPhysicsPlugin, TimestepMode};
use bevy_slush::prelude::*;

use crate::engines::{Engine, Shape};
use crate::harness::*;

macro_rules! on_both_engines {
    ($($check:ident),* $(,)?) => {$(
        mod $check {
            #[test]
            fn avian() {
                super::$check(super::Engine::Avian);
            }

            #[test]
            fn rapier() {
                super::$check(super::Engine::Rapier);
            }
        }
    )*};
}

on_both_engines!(
    a_box_floats_as_deep_as_it_is_dense_and_the_tank_carries_both,
    a_box_floats_with_the_other_solvers_and_on_thick_liquid,
    a_very_light_body_floats_calmly,
    a_heavy_body_sinks_and_comes_to_rest,
    a_hit_on_a_free_body_keeps_momentum,
    a_ball_rests_on_jelly,
    a_jet_turns_a_hinged_vane,
    a_sleeping_body_wakes,
    every_kind_of_shape_keeps_particles_out,
    layers_sensors_and_the_opt_out_let_particles_through,
    a_kinematic_body_pushes_and_is_not_pushed,
    gravity_and_the_clock_are_shared,
    an_unusable_collider_is_named_in_one_warning,
    a_body_hears_of_the_contacts_of_its_parts,
);

const TUB: Vec3 = Vec3::new(0.8, 1.0, 0.8);
const DEPTH: f32 = 0.3;
const RAFT: Vec3 = Vec3::new(0.4, 0.2, 0.4);

/// A raft that is laid on a pool, and the tub.
fn raft_in_a_tub(engine: Engine, game: &mut Game, density: f32) -> (Entity, Entity) {
    let tub = engine.fixed(game, Shape::tub(TUB), default());
    game.insert(tub, ParticleLoad::default());
    game.block(TUB.with_y(DEPTH), Substance::water());
    (engine.free(game, Shape::Box(RAFT), density, at(0.4, DEPTH + 0.1, 0.4)), tub)
}

/// From the surface of the open water, which lies half a spacing above the top layer.
fn share_under_water(game: &mut Game, raft: Entity) -> f32 {
    let centre = game.place(raft).translation;
    let spacing = game.spacing;
    let open: Vec<_> =
        game.points().into_iter().filter(|point| (point.at - centre).xz().length() > 0.3 + spacing).collect();
    (2.0 * mean(open.iter().map(|point| point.at.y)) - (centre.y - RAFT.y / 2.0)) / RAFT.y
}

fn a_box_floats_as_deep_as_it_is_dense_and_the_tank_carries_both(engine: Engine) {
    for (spacing, rate) in [(0.05, 60.0), (0.1 / 3.0, 144.0)] {
        for share in [0.25, 0.5, 0.75] {
            let mut game = engine.game(spacing, rate);
            let (raft, tub) = raft_in_a_tub(engine, &mut game, 1000.0 * share);
            game.run(3.0);
            let (mut shares, mut loads) = (Vec::new(), Vec::new());
            game.watch(1.5, |game, _| {
                shares.push(share_under_water(game, raft));
                loads.push(-game.edit::<ParticleLoad>(tub).force.y);
            });
            println!("spacing {spacing} m, relative density {share}");
            assert_near("share under water", mean(shares), share, 0.06 / share);
            let told = game.ask(move |particles| particles.submersion(raft)).unwrap();
            assert_near("submersion", told.fraction, share, 0.08 / share);
            let mass =
                game.points().iter().map(|point| point.mass).sum::<f32>() + 1000.0 * share * RAFT.element_product();
            assert_near("load", mean(loads), mass * G, 0.02);
        }
    }
}

fn a_box_floats_with_the_other_solvers_and_on_thick_liquid(engine: Engine) {
    for (solver, viscosity) in
        [(PressureSolver::Pcisph, 0.001), (PressureSolver::Wcsph, 0.001), (PressureSolver::Dfsph, 100.0)]
    {
        let mut game = engine.game(0.05, 60.0);
        (game.settings().pressure_solver, game.settings().compression) = (solver, 0.005);
        let (raft, _) = raft_in_a_tub(engine, &mut game, 500.0);
        game.world_mut().resource_mut::<Assets<Substance>>().iter_mut().for_each(|(_, it)| it.viscosity = viscosity);
        game.run(4.0);
        let mut shares = Vec::new();
        game.watch(1.0, |game, _| shares.push(share_under_water(game, raft)));
        // Thick liquid lacks the jitter that would shake its particles loose, and is held to half a spacing.
        assert_near("share under water", mean(shares), 0.5, if viscosity > 1.0 { 0.125 } else { 0.06 } / 0.5);
    }
}

fn a_very_light_body_floats_calmly(engine: Engine) {
    for (shape, half_height) in [(Shape::Box(RAFT), 0.1), (Shape::Ball(0.15), 0.15)] {
        let mut game = engine.game(0.05, 60.0);
        engine.fixed(&mut game, Shape::tub(TUB), default());
        game.block(TUB.with_y(DEPTH), Substance::water());
        let float = engine.free(&mut game, shape, 20.0, at(0.4, DEPTH + 0.3, 0.4));
        game.run(4.0);
        let (mut heights, mut speeds) = (Vec::new(), Vec::new());
        game.watch(2.0, |game, _| {
            heights.push(game.place(float).translation.y - half_height);
            speeds.push(engine.velocity(game, float).0.y.abs());
        });
        assert_below("bobbing", highest(heights.clone()) - lowest(heights.clone()), 0.2 * game.spacing);
        assert_below("vertical speed", highest(speeds), 0.1 * (G * game.spacing).sqrt());
        assert_below("distance from the surface", (mean(heights) - DEPTH).abs(), game.spacing);
    }
}

fn a_heavy_body_sinks_and_comes_to_rest(engine: Engine) {
    let mut game = engine.game(0.05, 60.0);
    engine.fixed(&mut game, Shape::tub(TUB), default());
    game.block(TUB.with_y(DEPTH), Substance::water());
    let anvil = engine.free(&mut game, Shape::Box(Vec3::splat(0.2)), 7800.0, at(0.4, 0.7, 0.4));
    game.run(5.0);
    assert_below("gap to the floor", game.place(anvil).translation.y - 0.1, 1.1 * game.spacing);
    assert_below("speed", engine.velocity(&game, anvil).0.length(), 0.02);
    assert_below("top speed", game.top_speed(), 0.3);
    assert!(game.points().iter().all(|point| point.at.cmpgt(Vec3::ZERO).all() && point.at.cmplt(TUB).all()));
}

fn a_hit_on_a_free_body_keeps_momentum(engine: Engine) {
    for (substance, density) in [
        (Substance::water(), 500.0),
        (Substance::water(), 20.0),
        (Substance::honey(), 500.0),
        (Substance::honey().with_viscosity(1e4), 20.0),
        (Substance::mud(), 500.0),
        (Substance::water().with_surface_tension(30.0), 500.0),
        (Substance::jelly(), 500.0),
        (Substance::ice(), 500.0),
        (Substance::slime(), 500.0),
    ] {
        let mut game = engine.game(0.05, 60.0).weightless();
        game.source(ParticleBody::new(Sphere::new(0.2)).with_velocity(Vec3::X * 2.0), substance, Vec3::ZERO);
        let target = engine.free(&mut game, Shape::Box(Vec3::splat(0.3)), density, at(0.6, 0.1, 0.0));
        game.run(0.05);
        let before = game.momenta()[0];
        game.run(1.0);
        let (velocity, spin) = engine.velocity(&game, target);
        assert!(velocity.x > 0.5 && spin.length() > 0.1, "{velocity}, {spin}");
        // Rapier steps before the particles do, so it has yet to take their last impulse.
        let owed = game.edit::<bevy_slush::CoupledImpulse>(target).linear * f32::from(engine == Engine::Rapier);
        let after = game.momenta()[0] + (velocity * density * 0.027 + owed).as_dvec3();
        assert_below("change of momentum", (after.distance(before) / before.length()) as f32, 1e-4);
    }
}

fn a_ball_rests_on_jelly(engine: Engine) {
    let mut game = engine.game(0.05, 60.0);
    engine.fixed(&mut game, Shape::Floor, default());
    game.block(Vec3::new(0.6, 0.2, 0.6), Substance::jelly());
    let ball = engine.free(&mut game, Shape::Ball(0.15), 1000.0, at(0.3, 0.6, 0.3));
    engine.lock_rotation(&mut game, ball);
    game.insert(ball, ParticleLoad::default());
    game.run(4.0);
    let mut loads = Vec::new();
    game.watch(1.0, |game, _| loads.push(game.edit::<ParticleLoad>(ball).force.y));
    assert_near("load", mean(loads), 1000.0 * Sphere::new(0.15).volume() * G, 0.02);
    assert!((0.27..0.35).contains(&game.place(ball).translation.y), "{:?}", game.place(ball));
    assert_below("speed", engine.velocity(&game, ball).0.length(), 0.03);
}

fn a_jet_turns_a_hinged_vane(engine: Engine) {
    let mut game = engine.game(0.05, 60.0);
    let vane = engine.free(&mut game, Shape::Box(Vec3::new(1.0, 0.06, 0.4)), 800.0, default());
    engine.hinge(&mut game, vane);
    game.source(ParticleEmitter::new(0.08, Vec3::NEG_Y * 2.0), Substance::water(), Vec3::new(0.3, 0.7, 0.0));
    game.run(1.5);
    let spin = engine.velocity(&game, vane).1;
    assert!(spin.z < -1.0 && spin.xy().length() < 0.05, "{spin}");
    assert_below("way of the axle", game.place(vane).translation.length(), 0.005);
}

fn a_sleeping_body_wakes(engine: Engine) {
    let mut game = engine.game(0.05, 60.0);
    engine.fixed(&mut game, Shape::tub(TUB), default());
    let cork = engine.free(&mut game, Shape::Box(Vec3::splat(0.2)), 200.0, at(0.6, 0.1, 0.4));
    game.run(4.0);
    assert!(engine.is_asleep(&game, cork));
    game.block(Vec3::new(0.4, 0.6, 0.8), Substance::water());
    game.run(2.5);
    assert!(game.place(cork).translation.y > 0.25, "{:?}", game.place(cork));
}

fn every_kind_of_shape_keeps_particles_out(engine: Engine) {
    let corners: Vec<_> =
        (0..8).map(|bits| Vec3::from([1, 2, 4].map(|bit| if bits & bit > 0 { 0.3 } else { -0.3 }))).collect();
    let sheet = [2, 3, 6, 7].map(|corner| corners[corner]).into();
    // Each has its top at 0.3 m, above the origin.
    let shapes = [
        Shape::Box(Vec3::splat(0.6)),
        Shape::Ball(0.3),
        Shape::Cylinder(0.3, 0.6),
        Shape::Capsule(0.2, 0.2),
        Shape::Hull(corners),
        Shape::Triangles(sheet, vec![[0, 2, 1], [1, 2, 3]]),
        Shape::Heights([0.3; 4], 1.0),
        Shape::Compound(vec![(Vec3::X, Shape::Ball(0.5)), (Vec3::Y * 0.2, Shape::Box(Vec3::splat(0.2)))]),
    ];
    let lowest_height = |game: &mut Game| {
        game.body(Cuboid::from_length(0.05), Substance::clay(), Vec3::Y * 0.8);
        let mut heights = Vec::new();
        game.watch(0.45, |game, _| heights.extend(game.points().first().map(|point| point.at.y)));
        assert!(game.problems().is_empty(), "{:?}", game.problems());
        lowest(heights) - 0.025
    };
    for shape in shapes {
        println!("{shape:?}");
        let mut game = engine.game(0.05, 60.0);
        engine.fixed(&mut game, shape.clone(), default());
        assert_near("top", lowest_height(&mut game), 0.3, 0.04);

        let mut game = engine.game(0.05, 60.0);
        let parent = game.spawn(at(0.0, -0.1, 0.0).with_scale(Vec3::splat(0.5)));
        engine.fix(&mut game, parent);
        let child = engine.part(&mut game, shape, at(0.0, 0.2, 0.0).with_scale(Vec3::new(2.0, 3.0, 2.0)));
        game.insert(child, ChildOf(parent));
        assert_near("top of a scaled child", lowest_height(&mut game), 0.45, 0.04);
    }
    let mut game = engine.game(0.05, 60.0);
    engine.fixed(
        &mut game,
        Shape::Cone(0.5, 0.6),
        Transform::from_rotation(Quat::from_rotation_x(std::f32::consts::PI)),
    );
    assert_near("base of a cone", lowest_height(&mut game), 0.3, 0.04);
}

fn layers_sensors_and_the_opt_out_let_particles_through(engine: Engine) {
    let ways: [(&dyn Fn(&mut Game, Entity, Entity), bool); 6] = [
        (&|_, _, _| {}, true),
        (&|game, slab, _| engine.make_sensor(game, slab), false),
        (&|game, slab, _| game.insert(slab, IgnoreParticles), false),
        (&|game, slab, _| engine.set_layers(game, slab, 1, 2), false),
        (&|game, slab, _| engine.set_layers(game, slab, 4, 1), true),
        (
            &|game, slab, drop| {
                engine.set_layers(game, slab, 4, 1);
                game.insert(drop, ParticleLayers::new(1, 3));
            },
            false,
        ),
    ];
    for (index, (arrange, holds)) in ways.into_iter().enumerate() {
        let mut game = engine.game(0.05, 60.0);
        let slab = engine.fixed(&mut game, Shape::Box(Vec3::new(2.0, 0.2, 2.0)), default());
        let drop = game.body(Cuboid::from_length(0.1), Substance::honey(), Vec3::Y * 0.3);
        game.insert(drop, ParticleLayers::default());
        game.insert(slab, SensorContents::default());
        game.record::<SensorEntered>();
        arrange(&mut game, slab, drop);
        game.run(0.6);
        assert_eq!(centre(&game.points()).y > 0.0, holds, "way {index}");
        assert!(index != 1 || game.log::<SensorEntered>().len() == 1);
    }
}

fn a_kinematic_body_pushes_and_is_not_pushed(engine: Engine) {
    let mut game = engine.game(0.05, 60.0).weightless();
    game.body(Cuboid::from_length(0.2), Substance::clay(), Vec3::X * 0.3);
    let ram = engine.part(&mut game, Shape::Box(Vec3::new(0.1, 0.6, 0.6)), default());
    engine.drive(&mut game, ram, Vec3::X);
    game.run(1.0);
    assert_near("way of the ram", game.place(ram).translation.x, 1.0, 0.02);
    assert!(lowest(game.points().iter().map(|point| point.at.x)) > 1.03);
    assert!((0.99..2.0).contains(&mean_velocity(&game.points()).x));
}

fn gravity_and_the_clock_are_shared(engine: Engine) {
    let mut game = engine.game(0.05, 60.0);
    engine.set_gravity(&mut game, Vec3::X * 2.0);
    game.body(Cuboid::from_length(0.1), Substance::water(), Vec3::ZERO);
    let [stone, feather] = [1.0, 2.0].map(|z| engine.free(&mut game, Shape::Ball(0.1), 1000.0, at(0.0, 0.0, z)));
    engine.scale_gravity(&mut game, feather, 0.5);
    let expect = |game: &mut Game, gain: Vec3| {
        let speeds = |game: &mut Game| {
            [mean_velocity(&game.points()), engine.velocity(game, stone).0, 2.0 * engine.velocity(game, feather).0]
        };
        game.run(0.1);
        let before = speeds(game);
        game.run(0.5);
        for (after, before) in speeds(game).into_iter().zip(before) {
            assert_below("error in the gain of speed", (after - before).distance(gain), 0.01);
        }
    };
    expect(&mut game, Vec3::X);
    game.settings().gravity = Vec3::Y * 4.0;
    expect(&mut game, Vec3::Y * 2.0);
    game.settings().time_scale = 0.25;
    expect(&mut game, Vec3::Y * 0.5);
    game.settings().is_paused = true;
    expect(&mut game, Vec3::ZERO);
    game.settings().is_paused = false;
    expect(&mut game, Vec3::Y * 0.5);
}

fn an_unusable_collider_is_named_in_one_warning(engine: Engine) {
    let mut game = engine.game(0.05, 60.0);
    game.record::<SlushProblem>();
    engine.fixed(&mut game, Shape::Floor, default());
    let wire = engine.fixed(&mut game, Shape::Line, at(0.0, 0.2, 0.0));
    game.insert(wire, Name::new("wire"));
    game.body(Cuboid::from_length(0.2), Substance::honey(), Vec3::Y * 0.4);
    game.run(1.0);
    assert_reported(&game, &["wire", "no surface"]);
    assert!(!game.log::<SlushProblem>()[0].is_error);
    assert!((0.0..0.1).contains(&centre(&game.points()).y));
}

fn a_body_hears_of_the_contacts_of_its_parts(engine: Engine) {
    let mut game = engine.game(0.05, 60.0);
    game.record::<ParticleContactStarted>();
    let table = game.spawn((Transform::default(), ParticleContacts::default()));
    engine.fix(&mut game, table);
    let top = engine.part(&mut game, Shape::Box(Vec3::new(2.0, 0.1, 2.0)), default());
    game.insert(top, ChildOf(table));
    let blob = game.body(Sphere::new(0.1), Substance::clay(), Vec3::Y * 0.3);
    game.run(1.0);
    let heard: Vec<_> = game.log::<ParticleContactStarted>().iter().map(|it| (it.entity, it.body, it.other)).collect();
    assert_eq!(heard, [(table, blob, top)]);
}

#[test]
fn rapier_floats_a_box_when_it_steps_once_a_frame() {
    for frame_rate in [45.0, 60.0, 150.0] {
        let plugins = (TransformPlugin, RapierPhysicsPlugin::<NoUserData>::default(), SlushRapierPlugin::default());
        let mut game = Game::with_plugins(0.05, 60.0, plugins);
        assert!(matches!(game.world().resource(), TimestepMode::Variable { .. }));
        let frame = std::time::Duration::from_secs_f32(1.0 / frame_rate);
        game.insert_resource(bevy::time::TimeUpdateStrategy::ManualDuration(frame));
        let (raft, _) = raft_in_a_tub(Engine::Rapier, &mut game, 250.0);
        (0..5 * frame_rate as u32).for_each(|_| game.update());
        assert_near("share under water", share_under_water(&mut game, raft), 0.25, 0.06 / 0.25);
        assert_below("speed", Engine::Rapier.velocity(&game, raft).0.length(), 0.07);
    }
}
