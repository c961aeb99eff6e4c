//! Sensor volumes.

use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::harness::*;

fn listening(mut game: Game) -> Game {
    game.record::<SensorEntered>();
    game.record::<SensorExited>();
    game
}

fn counts(game: &Game) -> [usize; 2] {
    [game.log::<SensorEntered>().len(), game.log::<SensorExited>().len()]
}

#[test]
fn a_cup_tells_how_full_it_is_of_what_and_how_warm() {
    let mut game = listening(Game::new(0.05));
    game.settings().heat_scale = 1e-6;
    let size = Vec3::new(0.4, 0.5, 0.4);
    let cup = game.tank(size);
    game.insert(cup, ParticleSensor::new(Cuboid::from_size(size)));
    let tea = game.block(size.with_y(0.2), Substance::water().with_temperature(350.0));
    let cube = game.body(Cuboid::from_length(0.1), Substance::ice(), Vec3::new(0.2, 0.3, 0.2));
    game.run(2.0);
    let [tea, cube] = [tea, cube].map(|body| game.edit::<MadeOf>(body).0.id());
    let contents = game.edit::<SensorContents>(cup).clone();
    let (tea, cube) = (contents.of(tea).unwrap(), contents.of(cube).unwrap());
    assert_eq!((tea.particles, cube.particles, tea.solid_volume), (256, 8, 0.0));
    assert_near("mass", tea.mass, 32.0, 0.003);
    assert_near("temperature", tea.temperature, 350.0, 1e-4);
    assert_near("solid volume", cube.solid_volume, 1e-3, 1e-3);
    assert_near("fullness", contents.fullness(), 0.033 / 0.08, 1e-3);
    assert_eq!(counts(&game), [2, 0]);
    game.world_mut().despawn(cup);
    game.update();
    assert_eq!(counts(&game), [2, 2]);
}

#[test]
fn a_thin_gate_notices_a_fast_drop_and_a_stream_once_each() {
    let mut game = listening(Game::new(0.05).weightless());
    let gate = game.spawn((ParticleSensor::new(Cuboid::new(0.02, 1.0, 1.0)), at(1.23, 0.0, 0.0)));
    let drop = game.source(
        ParticleBody::new(Cuboid::from_length(0.05)).with_velocity(Vec3::X * 30.0),
        Substance::water(),
        Vec3::ZERO,
    );
    game.run(0.5);
    let entered = game.log::<SensorEntered>();
    assert_eq!((entered[0].entity, entered[0].body, counts(&game)), (gate, drop, [1, 1]));
    game.source(ParticleEmitter::new(0.05, Vec3::X * 2.0).between(0.0, 1.0), Substance::water(), Vec3::X);
    game.run(2.0);
    assert_eq!(counts(&game), [2, 2]);
}

#[test]
fn a_sensor_follows_its_parent_and_its_layers() {
    let mut game = listening(Game::new(0.05).weightless());
    let blob = game.body(Cuboid::from_length(0.1), Substance::jelly(), Vec3::X);
    let hand = game.spawn(Transform::default());
    let sensor = game.spawn((ParticleSensor::new(Sphere::new(0.2)), at(0.5, 0.0, 0.0), ChildOf(hand)));
    let inside = |game: &mut Game| {
        game.run(0.2);
        game.edit::<SensorContents>(sensor).substances().iter().map(|it| it.particles).sum::<usize>()
    };
    assert_eq!(inside(&mut game), 0);
    game.edit::<Transform>(hand).translation.x = 0.5;
    assert_eq!(inside(&mut game), 8);
    game.insert(sensor, ParticleLayers::new(1, 2));
    assert_eq!(inside(&mut game), 0);
    game.insert(blob, ParticleLayers::new(2, 1));
    assert_eq!((inside(&mut game), counts(&game)), (8, [2, 1]));
}

#[test]
fn a_shell_counts_by_its_area_times_its_thickness() {
    let mut game = Game::new(0.05).weightless();
    game.source(ParticleBody::new(Sphere::new(0.25)).with_shell(0.004), Substance::rubber(), Vec3::ZERO);
    let sensor = game.spawn(ParticleSensor::new(Sphere::new(1.0)));
    game.run(0.05);
    assert_near("volume", game.edit::<SensorContents>(sensor).volume(), Sphere::new(0.25).area() * 0.004, 0.02);
}
