//! The material that a scene file gives to a liquid's mesh.

use bevy::prelude::*;

/// The material of a scene's mesh of liquid. The entity keeps it, for snapshots.
#[derive(Component, Debug, Clone, Copy)]
pub(crate) struct LiquidMeshMaterial {
    pub color: Color,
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
