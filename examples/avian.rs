//! Avian's crates tumble into a pool. The adapter's plugin is all that joins the two.

use avian3d::prelude::*;
use bevy::prelude::*;
use bevy_slush::prelude::*;

fn main() {
    App::new()
        .add_plugins((DefaultPlugins, PhysicsPlugins::default(), SlushPlugins::default(), SlushAvianPlugin::default()))
        .add_systems(Startup, setup)
        .run();
}

fn setup(mut commands: Commands, assets: Res<AssetServer>) {
    let wood = MeshMaterial3d(assets.add(StandardMaterial::from(Color::srgb(0.8, 0.6, 0.35))));
    let block = |size: Vec3, at: Vec3| {
        let mesh = Mesh3d(assets.add(Cuboid::from_size(size).into()));
        (Collider::cuboid(size.x, size.y, size.z), mesh, wood.clone(), Transform::from_translation(at))
    };
    commands.spawn((RigidBody::Static, block(Vec3::new(1.8, 0.1, 1.8), Vec3::Y * -0.3)));
    for way in [Vec3::X, Vec3::NEG_X, Vec3::Z, Vec3::NEG_Z] {
        commands.spawn((RigidBody::Static, block(Vec3::new(1.6, 0.5, 1.6) - 1.5 * way.abs(), 0.75 * way)));
    }
    for (density, x) in [(150.0, -0.4), (600.0, 0.0), (2500.0, 0.4)] {
        commands.spawn((
            RigidBody::Dynamic,
            ColliderDensity(density),
            block(Vec3::splat(0.3), Vec3::new(x, 1.0 + x, x / 2.0)),
        ));
    }
    let water = MadeOf(assets.add(Substance::water()));
    commands.spawn((ParticleBody::new(Cuboid::new(1.4, 0.3, 1.4)), water, Transform::from_xyz(0.0, -0.1, 0.0)));
    commands.spawn((Camera3d::default(), Transform::from_xyz(1.0, 2.2, 2.2).looking_at(Vec3::ZERO, Vec3::Y)));
    commands.spawn((DirectionalLight::default(), Transform::from_xyz(1.0, 3.0, 2.0).looking_at(Vec3::ZERO, Vec3::Y)));
}
