//! A caped character crosses a rope bridge, wades a stream, and puts out a fire with a water gun.
//!
//! The arrow keys walk, the space bar jumps, and F fires.

mod hero;
mod level;

use avian3d::prelude::*;
use bevy::prelude::*;
use bevy_slush::prelude::*;
use hero::{Cape, Hero};
use level::{Fire, Plank};

fn main() {
    App::new()
        .add_plugins((DefaultPlugins, PhysicsPlugins::default(), SlushPlugins::default(), SlushAvianPlugin::default()))
        .add_plugins((level::plugin, hero::plugin))
        .insert_resource(ClearColor(Color::srgb(0.62, 0.76, 0.92)))
        .insert_resource(GlobalAmbientLight { brightness: 700.0, ..default() })
        .add_systems(PostStartup, dress)
        .add_systems(Update, (follow, swing_legs))
        .run();
}

/// A leg, with the side that it is on.
#[derive(Component)]
struct Leg(f32);

fn dress(
    mut commands: Commands,
    assets: Res<AssetServer>,
    blocks: Query<(Entity, &Collider, Has<Plank>), (Without<Hero>, Without<level::Hidden>)>,
    (hero, cape, fire): (Single<Entity, With<Hero>>, Single<Entity, With<Cape>>, Single<Entity, With<Fire>>),
) {
    let paint = |color: Color| assets.add(StandardMaterial { perceptual_roughness: 0.8, ..color.into() });
    let mut attach = |parent: Entity, mesh: Mesh, color: Color, at: [f32; 3]| {
        let looks = (Mesh3d(assets.add(mesh)), MeshMaterial3d(paint(color)), Transform::from_translation(at.into()));
        commands.entity(parent).insert(Visibility::default());
        commands.spawn((looks, ChildOf(parent))).id()
    };
    for (block, collider, is_plank) in &blocks {
        if let Some(cuboid) = collider.shape().as_cuboid() {
            let color = if is_plank { Color::srgb(0.55, 0.38, 0.2) } else { Color::srgb(0.48, 0.56, 0.36) };
            attach(block, Cuboid { half_size: cuboid.half_extents.to_array().into() }.into(), color, [0.0; 3]);
        }
    }
    attach(*fire, Cone::new(0.25, 0.7).into(), LinearRgba::rgb(6.0, 1.2, 0.1).into(), [0.0; 3]);
    let (blue, skin) = (Color::srgb(0.15, 0.3, 0.65), Color::srgb(0.9, 0.68, 0.5));
    attach(*hero, Cylinder::new(0.23, 0.65).into(), blue, [0.0, 0.125, 0.0]);
    attach(*hero, Sphere::new(0.16).into(), skin, [0.0, 0.6, 0.0]);
    attach(*hero, Cone::new(0.2, 0.25).into(), blue, [0.0, 0.82, 0.0]);
    attach(*hero, Cuboid::new(0.07, 0.09, 0.35).into(), Color::srgb(1.0, 0.75, 0.1), [0.2, 0.15, -0.25]);
    let legs = [-1.0, 1.0].map(|side| {
        attach(*hero, Sphere::new(0.02).into(), Color::BLACK, [0.06 * side, 0.63, -0.145]);
        let leg = Mesh::from(Capsule3d::new(0.075, 0.45)).translated_by(Vec3::NEG_Y * 0.27);
        (attach(*hero, leg, Color::srgb(0.2, 0.16, 0.14), [0.1 * side, -0.17, 0.0]), Leg(side))
    });
    commands.insert_batch(legs);
    let wool = StandardMaterial {
        double_sided: true,
        cull_mode: None,
        perceptual_roughness: 0.9,
        ..Color::srgb(0.75, 0.1, 0.12).into()
    };
    commands.entity(*cape).insert(ParticleSkin::mesh(assets.add(wool)));
    commands.spawn(Camera3d::default());
    let sun = DirectionalLight { illuminance: 5000.0, shadow_maps_enabled: true, ..default() };
    commands.spawn((sun, Transform::from_xyz(-1.0, 3.0, 2.0).looking_at(Vec3::ZERO, Vec3::Y)));
}

fn follow(mut camera: Single<&mut Transform, (With<Camera>, Without<Hero>)>, hero: Single<&Transform, With<Hero>>) {
    let target = hero.translation.with_y(0.4) + Vec3::X;
    **camera = Transform::from_translation(target + Vec3::new(-1.5, 2.2, 4.5)).looking_at(target, Vec3::Y);
}

fn swing_legs(mut legs: Query<(&Leg, &mut Transform)>, hero: Single<&Hero>, time: Res<Time>) {
    for (Leg(side), mut transform) in &mut legs {
        transform.rotation =
            Quat::from_rotation_x(0.25 * side * hero.velocity.xz().length() * (9.0 * time.elapsed_secs()).sin());
    }
}
