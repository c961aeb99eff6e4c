//! A tap pours water over a jelly doughnut in a tank.

use bevy::prelude::*;
use bevy_slush::prelude::*;

fn main() {
    App::new().add_plugins((DefaultPlugins, SlushPlugins::default())).add_systems(Startup, setup).run();
}

fn setup(mut commands: Commands, mut substances: ResMut<Assets<Substance>>) {
    let [water, jelly] = [Substance::water(), Substance::jelly()].map(|substance| MadeOf(substances.add(substance)));
    commands.spawn(ParticleCollider::container(Cuboid::new(2.0, 2.0, 1.2)));
    commands.spawn((ParticleBody::new(Torus::new(0.15, 0.45)), jelly));
    commands.spawn((
        ParticleEmitter::new(0.12, Vec3::NEG_Y).between(0.5, 12.0),
        water,
        Transform::from_xyz(0.3, 0.5, 0.0),
    ));
    commands.spawn((Camera3d::default(), Transform::from_xyz(0.0, 0.8, 3.0).looking_at(Vec3::NEG_Y * 0.4, Vec3::Y)));
    commands.spawn((DirectionalLight::default(), Transform::from_xyz(1.0, 3.0, 2.0).looking_at(Vec3::ZERO, Vec3::Y)));
}
