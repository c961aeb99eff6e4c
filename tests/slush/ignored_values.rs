//! A value or a component that has no effect where it is put gets one warning.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

fn cube() -> Cuboid {
    Cuboid::from_length(0.1)
}

fn particles() -> ParticleBody {
    ParticleBody::new(cube())
}

fn elements() -> ElementBody {
    ElementBody::new(cube()).with_elements(20)
}

fn shell() -> ParticleBody {
    ParticleBody::new(Sphere::new(0.1)).with_shell(0.01)
}

fn game_with(bundle: impl Bundle, substance: Substance) -> Game {
    let mut game = Game::new(0.05).weightless();
    game.source((bundle, Name::new("toy")), substance, Vec3::ZERO);
    game
}

#[track_caller]
fn assert_warned(mut game: Game, words: &[&str]) {
    game.record::<SlushProblem>();
    game.run(0.1);
    assert_reported(&game, &[words, &["toy"]].concat());
    assert!(!game.log::<SlushProblem>()[0].is_error);
}

#[track_caller]
fn assert_quiet(mut game: Game) {
    game.run(0.05);
    assert!(game.problems().is_empty(), "{:?}", game.problems());
}

#[test]
fn no_preset_draws_a_warning_in_its_ordinary_uses() {
    for substance in Substance::PRESETS.iter().filter_map(|name| Substance::preset(name)) {
        assert_quiet(game_with(particles(), substance.clone()));
        assert_quiet(game_with(ParticleEmitter::new(0.05, Vec3::X), substance.clone()));
        if substance.temperature < substance.melting_point {
            assert_quiet(game_with((shell(), Paintable::default()), substance));
        }
    }
    assert_quiet(game_with(elements(), Substance::jelly()));
    assert_quiet(game_with(elements(), Substance::rubber()));
}

#[test]
fn an_element_body_names_the_values_that_it_ignores() {
    let jelly = Substance::jelly;
    for (substance, field) in [
        (Substance::clay(), "`yield_strain`"),
        (jelly().with_break_strain(0.5), "`break_strain`"),
        (jelly().with_stickiness(100.0), "`stickiness`"),
        (jelly().with_elasticity(ElasticModel::Green), "`elasticity`"),
        (jelly().with_yield_stress(20.0), "`yield_stress`"),
        (jelly().with_break_strain(0.5).with_mixing(0.1), "`break_strain` and `mixing`"),
        (Substance::ice(), "`youngs_modulus`"),
    ] {
        assert_warned(game_with(elements(), substance), &[field]);
    }
    let mut game = game_with(elements(), jelly());
    game.run(0.05);
    game.world_mut().resource_mut::<Assets<Substance>>().iter_mut().for_each(|(_, it)| it.stickiness = 9.0);
    assert_warned(game, &["`stickiness`"]);
}

#[test]
fn an_element_body_warns_of_the_heat_that_reaches_it() {
    let ways: [&dyn Fn(&mut Game); 4] = [
        &|game| _ = game.spawn(HeatZone::new(Sphere::new(0.2), 400.0)),
        &|game| _ = game.spawn((ParticleCollider::new(cube()).with_temperature(400.0), at(0.0, -0.1, 0.0))),
        &|game| game.settings().ambient_temperature = Some(400.0),
        &|game| _ = game.source(particles().with_velocity(Vec3::NEG_X), Substance::lava(), Vec3::X * 0.12),
    ];
    for heat in ways {
        let mut game = game_with(elements(), Substance::jelly());
        heat(&mut game);
        assert_warned(game, &["heat"]);
    }
    let mut game = game_with(elements(), Substance::jelly());
    game.settings().ambient_temperature = Some(280.0);
    game.spawn((HeatZone::new(Sphere::new(0.2), 400.0), at(5.0, 0.0, 0.0)));
    game.body(cube(), Substance::lava(), Vec3::X * 9.0);
    assert_quiet(game);
}

#[test]
fn rigid_solids_and_shells_name_the_values_that_they_ignore() {
    assert_warned(game_with(particles(), Substance::ice().with_yield_strain(0.1)), &["`yield_strain`", "rigid"]);
    let crystal = Substance::water().with_elasticity(ElasticModel::Lattice);
    assert_warned(game_with(ParticleEmitter::new(0.05, Vec3::X), crystal), &["`elasticity`", "rigid"]);
    assert_warned(
        game_with(shell(), Substance::rubber().with_elasticity(ElasticModel::Mls)),
        &["`elasticity`", "shell"],
    );
    assert_warned(game_with(shell().coarse_inside(), Substance::rubber()), &["coarse", "shell"]);
}

#[test]
fn a_value_that_needs_another_names_it() {
    assert_warned(game_with(particles(), Substance::jelly().with_creep(3.0)), &["`creep`", "`yield_strain`"]);
    assert_warned(game_with(particles(), Substance::jelly().with_plastic_limit(0.1)), &["`plastic_limit`"]);
    assert_warned(game_with(particles(), Substance::water().with_foam_life(9.0)), &["`foam_life`", "`spray`"]);
    assert_quiet(game_with(particles(), Substance::water().with_foam_life(9.0).with_spray(1.0)));
}

#[test]
fn an_emitter_that_cannot_start_says_why() {
    assert_warned(game_with(ParticleEmitter::new(0.05, Vec3::ZERO), Substance::water()), &["`velocity`"]);
    let mut game = game_with(ParticleEmitter::new(0.05, Vec3::X), Substance::water());
    game.spawn(ParticleCollider::new(Sphere::new(0.3)));
    assert_warned(game, &["nozzle"]);
}

#[test]
fn a_component_on_the_wrong_kind_of_entity_is_named() {
    let jelly = Substance::jelly;
    assert_warned(game_with((particles(), ParticleVelocity(Vec3::X)), jelly()), &["`ParticleVelocity`"]);
    assert_warned(game_with((elements(), ParticleTemperature(400.0)), jelly()), &["`ParticleTemperature`"]);
    assert_warned(game_with((particles(), ParticleLoad::default()), jelly()), &["`ParticleLoad`"]);
    assert_warned(game_with((particles(), IgnoreParticles), jelly()), &["`IgnoreParticles`"]);
    assert_warned(game_with((particles(), SteadyMotion::new(Vec3::X, Vec3::ZERO)), jelly()), &["`SteadyMotion`"]);
    fn alone(bundle: impl Bundle) -> Game {
        let mut game = Game::new(0.05);
        game.spawn((bundle, Name::new("toy")));
        game
    }
    assert_warned(alone((ParticleDrain::new(cube()), ParticleLayers::new(2, 2))), &["`ParticleLayers`"]);
    assert_warned(alone((ParticleCollider::new(cube()), ParticleGravity(Vec3::Y))), &["`ParticleGravity`"]);
    assert_warned(alone((Mesh3d::default(), Paintable::default())), &["`Paintable`", "mesh"]);
    assert_warned(alone((Paintable::default(), children![Mesh3d::default()])), &["`Paintable`"]);
    assert_quiet(alone((ParticleDrain::new(cube()), ParticleCollider::floor(), ParticleLayers::new(2, 2))));
    let mut game = Game::new(0.05);
    let shape = (CsgShape::new(cube()), game.made_of(jelly()));
    game.spawn((Paintable::default(), Transform::default(), children![Mesh3d::default(), shape]));
    assert_quiet(game);
}

#[test]
fn paint_and_skins_need_surfels() {
    assert_warned(game_with((elements(), Paintable::default()), Substance::jelly()), &["`Paintable`"]);
    assert_warned(game_with((particles(), Paintable::default()), Substance::honey()), &["`Paintable`"]);
    let mesh_skin = (particles(), ParticleSkin::mesh(default()), Paintable::default());
    assert_warned(game_with(mesh_skin, Substance::jelly()), &["`Paintable`"]);
    let detailed = || ParticleSkin::default().with_detail(8.0);
    assert_warned(game_with((elements(), detailed()), Substance::jelly()), &["`ParticleSkin`"]);
    assert_warned(game_with((particles(), detailed()), Substance::water()), &["`ParticleSkin`", "living"]);
    assert_quiet(game_with((particles(), ParticleSkin::living(), Paintable::default()), Substance::honey()));
    assert_quiet(game_with((particles().with_temperature(250.0), detailed()), Substance::water()));
}

#[test]
fn multiresolution_names_the_solver_that_it_needs() {
    let mut game = game_with(particles(), Substance::water());
    (game.settings().multiresolution, game.settings().pressure_solver) = (true, PressureSolver::Pcisph);
    game.run(0.1);
    assert_reported(&game, &["`multiresolution`", "Dfsph"]);
}

#[test]
fn a_source_beyond_the_edge_of_the_world_names_the_setting() {
    fn placed(source: impl Bundle, x: f32) -> Game {
        let mut game = Game::new(0.05).weightless();
        game.settings().world_radius = 10.0;
        game.source((source, Name::new("toy")), Substance::jelly(), Vec3::X * x);
        game
    }
    assert_warned(placed(particles(), 11.0), &["`world_radius`", "10 m"]);
    assert_warned(placed(ParticleBody::new(Cuboid::new(1.0, 0.1, 0.1)), -9.8), &["`world_radius`"]);
    assert_warned(placed(shell(), 9.98), &["`world_radius`"]);
    assert_warned(placed(elements(), 11.0), &["`world_radius`"]);
    assert_warned(placed(ParticleEmitter::new(0.05, Vec3::X * 2.0), 11.0), &["`world_radius`"]);
    // What falls off a level is removed as a matter of course.
    let mut game = placed(particles().with_velocity(Vec3::X * 20.0), 9.0);
    game.run(0.2);
    assert!(game.points().is_empty());
    assert_quiet(game);
}
