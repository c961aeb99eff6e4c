//! A light of a scene file. It is applied as an entity command when a scene is spawned or a snapshot is restored.

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

/// A sun or a lamp. The entity keeps it, so that snapshots can save it.
#[derive(Component, Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct SceneLight {
    /// Whether it shines along the entity's forward axis, and not from a point.
    pub is_directional: bool,
    /// In sRGB.
    pub color: [f32; 3],
    /// In lux if it is directional, and otherwise in lumens.
    pub intensity: f32,
    pub has_shadows: bool,
}

impl EntityCommand for SceneLight {
    type Out = ();

    fn apply(self, mut entity: EntityWorldMut) {
        #[cfg(feature = "render")]
        {
            let Self { intensity, has_shadows: shadow_maps_enabled, .. } = self;
            let color = Color::srgb_from_array(self.color);
            if self.is_directional {
                entity.insert(DirectionalLight { color, illuminance: intensity, shadow_maps_enabled, ..default() });
            } else {
                entity.insert(PointLight { color, intensity, shadow_maps_enabled, ..default() });
            }
        }
        entity.insert(self);
    }
}
