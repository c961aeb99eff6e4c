//! Turns a mesh file that is dropped on the window, or given as the scene, into a body of jelly.
//!
//! It reads the file through the asset server, and spawns a `ParticleBody` once the mesh has loaded.

use std::path::{Path, PathBuf};

use bevy::asset::{AssetPath, LoadState};
use bevy::camera::primitives::MeshAabb;
use bevy::prelude::*;
use bevy_slush::prelude::*;

use crate::stage::Focus;
use crate::window::CurrentScene;

/// The length to which a dropped mesh's longest side is scaled, in spacings.
const MODEL_SIZE: f32 = 14.0;

/// The path and the handle of a dropped mesh that is still loading.
#[derive(Component)]
pub struct DroppedMesh(PathBuf, Handle<Mesh>);

/// Whether the path has the extension of a mesh format.
pub fn is_mesh(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    ["gltf", "glb", "obj", "stl", "ply"].iter().any(|known| extension.eq_ignore_ascii_case(known))
}

/// Starts loading a mesh file, which will become a body.
pub fn drop_mesh(world: &mut World, path: &Path) {
    let whole = AssetPath::from_path_buf(path.canonicalize().unwrap_or_else(|_| path.into()));
    let mesh = world.resource::<AssetServer>().load(whole);
    world.spawn(DroppedMesh(path.into(), mesh));
}

/// Makes a body of each mesh that has loaded, and reports each that has failed to. The body starts above the camera's
/// focus, but under the lid of any container.
pub fn spawn_loaded(
    mut commands: Commands,
    dropped: Query<(Entity, &DroppedMesh)>,
    colliders: Query<(&ParticleCollider, &Transform)>,
    focus: Single<&Focus>,
    (mut substances, mut playing): (ResMut<Assets<Substance>>, ResMut<CurrentScene>),
    (server, meshes, settings): (Res<AssetServer>, Res<Assets<Mesh>>, Res<SlushSettings>),
) {
    for (entity, DroppedMesh(path, mesh)) in &dropped {
        if let LoadState::Failed(error) = server.load_state(mesh) {
            let cause = match &*error {
                bevy::asset::AssetLoadError::AssetLoaderError(error) => error.error().to_string(),
                other => other.to_string(),
            };
            playing.report_error(format!("{}: {}", path.display(), cause.lines().next().unwrap_or_default()));
            commands.entity(entity).despawn();
        } else if let Some(bounds) = meshes.get(mesh).and_then(Mesh::compute_aabb) {
            let scale = 0.5 * MODEL_SIZE * settings.spacing / bounds.half_extents.max_element();
            let (half, mut centre) =
                (Vec3::from(bounds.half_extents) * scale, focus.0 + Vec3::Y * MODEL_SIZE * settings.spacing);
            for (tank, place) in colliders.iter().filter(|(collider, _)| collider.is_container) {
                let Some(inside) = tank.shape.to_mesh().and_then(|mesh| mesh.compute_aabb()) else { continue };
                let room = (Vec3::from(inside.half_extents) - half - settings.spacing).max(Vec3::ZERO);
                centre = centre.clamp(place.translation - room, place.translation + room);
            }
            let place =
                Transform::from_translation(centre - Vec3::from(bounds.center) * scale).with_scale(Vec3::splat(scale));
            let name = Name::new(path.file_stem().unwrap_or_default().display().to_string());
            let made_of = MadeOf(substances.add(Substance::jelly()));
            commands.entity(entity).remove::<DroppedMesh>().insert((
                name,
                ParticleBody::new(mesh.clone()),
                made_of,
                place,
            ));
        }
    }
}
