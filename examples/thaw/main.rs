//! A small game: melt the ice to free the key, fill the cup, and keep the cat dry.
//!
//! The arrow keys move the kettle and the space bar pours. The window's title tells how it stands.

mod rules;

use bevy::prelude::*;
use bevy_slush::prelude::*;
use rules::{Cat, Kettle, Key, Progress};

fn main() {
    App::new()
        .add_plugins((DefaultPlugins, SlushPlugins::default(), rules::plugin))
        .insert_resource(ClearColor(Color::srgb(0.75, 0.82, 0.9)))
        .insert_resource(GlobalAmbientLight { brightness: 800.0, ..default() })
        .add_systems(PostStartup, dress)
        .add_systems(Update, show_progress)
        .run();
}

fn dress(
    mut commands: Commands,
    assets: Res<AssetServer>,
    walls: Query<(Entity, &ParticleCollider)>,
    (kettle, key, cat): (Single<Entity, With<Kettle>>, Single<Entity, With<Key>>, Single<Entity, With<Cat>>),
) {
    let mut attach = |parent: Entity, mesh: Mesh, color: Color, at: [f32; 3]| {
        let looks = (Mesh3d(assets.add(mesh)), MeshMaterial3d(assets.add(StandardMaterial::from(color))));
        commands
            .entity(parent)
            .insert(Visibility::default())
            .with_child((looks, Transform::from_translation(at.into())));
    };
    for (wall, collider) in &walls {
        if let ParticleShape::Cuboid(cuboid) = collider.shape {
            attach(wall, cuboid.into(), Color::WHITE, [0.0; 3]);
        }
    }
    let (gold, ginger) = (Color::srgb(1.0, 0.8, 0.1), Color::srgb(0.9, 0.45, 0.1));
    attach(*kettle, Cylinder::new(0.08, 0.2).into(), Color::srgb(0.3, 0.3, 0.35), [0.0, 0.1, 0.0]);
    attach(*key, Mesh::from(Torus::new(0.015, 0.04)).rotated_by(Quat::from_rotation_x(1.57)), gold, [0.0, 0.04, 0.0]);
    attach(*key, Cuboid::new(0.018, 0.1, 0.018).into(), gold, [0.0, -0.04, 0.0]);
    attach(*key, Cuboid::new(0.03, 0.03, 0.015).into(), gold, [0.02, -0.07, 0.0]);
    attach(*cat, Sphere::new(0.11).into(), ginger, [0.0; 3]);
    for side in [-1.0, 1.0] {
        attach(*cat, Cone::new(0.04, 0.08).into(), ginger, [0.06 * side, 0.11, 0.0]);
        attach(*cat, Sphere::new(0.015).into(), Color::BLACK, [0.04 * side, 0.03, 0.095]);
    }
    commands.spawn((Camera3d::default(), Transform::from_xyz(0.0, 1.4, 2.0).looking_at(Vec3::Y * 0.45, Vec3::Y)));
    let sun = DirectionalLight { illuminance: 4000.0, ..default() };
    commands.spawn((sun, Transform::from_xyz(1.0, 3.0, 2.0).looking_at(Vec3::ZERO, Vec3::Y)));
}

fn show_progress(mut window: Single<&mut Window>, progress: Res<Progress>) {
    let task = if progress.is_key_free { "fill the cup" } else { "free the key" };
    window.title = match *progress {
        _ if progress.is_won() => "You win!".into(),
        Progress { is_cat_wet: true, .. } => "You lose: the cat is wet".into(),
        _ if progress.is_lost() => "You lose: the kettle is empty".into(),
        Progress { kettle, .. } => format!("Arrows move, space pours: {task} ({kettle:.0} s of water left)"),
    };
}
