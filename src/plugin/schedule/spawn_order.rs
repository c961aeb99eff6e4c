//! Visits entities in the order of their [`SpawnIndex`].

use bevy::ecs::system::SystemParam;
use bevy::prelude::*;

use crate::config::spawn_index::SpawnIndex;

/// The entities that have a component.
#[derive(SystemParam)]
pub(crate) struct BySpawnIndex<'w, 's, C: Component> {
    entities: Query<'w, 's, (&'static SpawnIndex, Entity), With<C>>,
    sorted: Local<'s, Vec<(SpawnIndex, Entity)>>,
}

impl<C: Component> BySpawnIndex<'_, '_, C> {
    pub fn iter(&mut self) -> impl Iterator<Item = Entity> {
        self.sorted.clear();
        self.sorted.extend(self.entities.iter().map(|(&serial, entity)| (serial, entity)));
        self.sorted.sort_unstable();
        self.sorted.iter().map(|&(_, entity)| entity)
    }
}
