//! The section of a snapshot that holds the looks and the lights that a scene file has given. Version 2 added it.

use std::sync::Arc;

use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::entity_map::{EntityMap, SnapshotId, SparseColumn};
use crate::io::scene_objects::SceneOwned;
use crate::io::scene_objects::light::SceneLight;
use crate::io::scene_objects::look::{Look, SceneLook};

#[derive(Serialize, Deserialize)]
pub(crate) struct Saved {
    looks: Vec<Look>,
    /// Each collider's index into the looks.
    look_indices: SparseColumn<u32>,
    lights: Vec<SavedLight>,
}

#[derive(Serialize, Deserialize)]
struct SavedLight {
    name: String,
    parent: SnapshotId,
    transform: Transform,
    light: SceneLight,
}

impl Saved {
    /// Captures the section, unless the world has nothing for it.
    pub fn capture(world: &World, ids: &EntityMap) -> Option<Self> {
        let mut looks = Vec::<Look>::new();
        let look_indices = ids.capture_with(world, |_, SceneLook(look)| {
            let index = looks.iter().position(|known| *known == **look).unwrap_or(looks.len());
            looks.extend((index == looks.len()).then(|| Look::clone(look)));
            index as u32
        });
        let mut lights = Vec::new();
        if let Some(mut query) = world.try_query::<(Entity, &Name, &Transform, &SceneLight)>() {
            lights.extend(query.iter(world).map(|(entity, name, &transform, &light)| {
                let parent = world.get::<ChildOf>(entity).map_or(SnapshotId::NONE, |parent| ids.id_of(parent.0));
                SavedLight { name: name.into(), parent, transform, light }
            }));
        }
        // The order of a query changes as components come and go, and a snapshot's bytes must not.
        lights.sort_by_key(|it| (it.parent, it.name.clone(), it.transform.translation.to_array().map(f32::to_bits)));
        (!looks.is_empty() || !lights.is_empty()).then_some(Self { looks, look_indices, lights })
    }

    /// Restores the section. Matching the entities has despawned the old lights, since they have no spawn index.
    pub fn restore(&self, world: &mut World, ids: &EntityMap) {
        let looks = Vec::from_iter(self.looks.iter().cloned().map(Arc::new));
        for (entity, &index) in ids.join(&self.look_indices) {
            // A look that is already there is kept, since its texture takes time to decode.
            let is_new = |look: &&Arc<Look>| world.get::<SceneLook>(entity).is_none_or(|old| old.0 != **look);
            if let Some(look) = looks.get(index as usize).filter(is_new).filter(|it| it.material.check().is_ok()) {
                world.entity_mut(entity).insert(SceneLook(look.clone()));
            }
        }
        for saved in &self.lights {
            let mut entity = world.spawn((Name::new(saved.name.clone()), saved.transform, SceneOwned));
            ids.get(saved.parent).into_iter().for_each(|parent| _ = entity.insert(ChildOf(parent)));
            saved.light.apply(entity);
        }
    }
}
