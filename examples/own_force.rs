//! A force of the game's own, which acts in every substep: a planet gathers an ocean.

use bevy::prelude::*;
use bevy_slush::prelude::*;
use bevy_slush::{SlushSubstep, SubstepParticles, SubstepSystems};

const RADIUS: f32 = 0.4;
const SURFACE_GRAVITY: f32 = 6.0;

fn main() {
    App::new()
        .add_plugins((DefaultPlugins, SlushPlugins::default()))
        .insert_resource(SlushSettings::default().with_gravity(Vec3::ZERO))
        .add_systems(Startup, setup)
        .add_systems(SlushSubstep, attract.in_set(SubstepSystems::Forces))
        .run();
}

fn attract(mut particles: SubstepParticles) {
    let strength = SURFACE_GRAVITY * RADIUS * RADIUS * particles.delta_secs();
    particles.steer(|_, position, velocity| velocity - position * strength / position.length().max(RADIUS).powi(3));
}

fn setup(mut commands: Commands, assets: Res<AssetServer>) {
    let (planet, rock) = (Sphere::new(RADIUS), StandardMaterial::from(Color::srgb(0.6, 0.5, 0.35)));
    commands.spawn((
        ParticleCollider::new(planet),
        Mesh3d(assets.add(planet.into())),
        MeshMaterial3d(assets.add(rock)),
    ));
    let moon = ParticleBody::new(Sphere::new(0.3)).with_velocity(Vec3::Y * 0.6);
    commands.spawn((moon, MadeOf(assets.add(Substance::water())), Transform::from_xyz(1.2, 0.0, 0.0)));
    commands.spawn((Camera3d::default(), Transform::from_xyz(0.0, 0.0, 3.5)));
    commands.spawn((DirectionalLight::default(), Transform::from_xyz(1.0, 3.0, 2.0).looking_at(Vec3::ZERO, Vec3::Y)));
}
