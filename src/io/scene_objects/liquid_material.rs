//! The material that a scene file gives to a liquid's mesh.
//!
//! It is applied as an entity command when a scene is spawned or a snapshot is restored. If the app has a renderer, the
//! command adds a `StandardMaterial` and inserts its handle.

use bevy::prelude::*;

/// The PBR parameters of a scene's liquid mesh. The entity keeps them, so that snapshots can save them.
#[derive(Component, Debug, Clone, Copy)]
pub(crate) struct LiquidMeshMaterial {
    pub color: Color,
    /// The perceptual roughness, from 0 to 1.
    pub roughness: f32,
    pub metallic: f32,
}

impl EntityCommand for LiquidMeshMaterial {
    type Out = ();

    fn apply(self, mut entity: EntityWorldMut) {
        #[cfg(feature = "render")]
        if let Some(mut materials) = entity.get_resource_mut::<Assets<StandardMaterial>>() {
            let material = materials.add(StandardMaterial {
                perceptual_roughness: self.roughness,
                metallic: self.metallic,
                ..self.color.into()
            });
            entity.insert(MeshMaterial3d(material));
        }
        entity.insert(self);
    }
}
