//! Visits entities in the order of their [`SpawnIndex`], so that no result depends on the order of a query.

use bevy::ecs::system::SystemParam;
use bevy::prelude::*;

use crate::config::spawn_index::SpawnIndex;

/// A system parameter that lists the entities with the component `C`, in the order in which they were spawned.
#[derive(SystemParam)]
pub(crate) struct BySpawnIndex<'w, 's, C: Component> {
    entities: Query<'w, 's, (&'static SpawnIndex, Entity), With<C>>,
    sorted: Local<'s, Vec<(SpawnIndex, Entity)>>,
}

impl<C: Component> BySpawnIndex<'_, '_, C> {
    /// Sorts the entities and iterates over them, oldest first.
    pub fn iter(&mut self) -> impl Iterator<Item = Entity> {
        self.sorted.clear();
        self.sorted.extend(self.entities.iter().map(|(&spawn_index, entity)| (spawn_index, entity)));
        self.sorted.sort_unstable();
        self.sorted.iter().map(|&(_, entity)| entity)
    }
}
