//! Maps entities to the ids that stand for them in a snapshot, and stores components by those ids.
//!
//! Every section uses an [`EntityMap`] to copy components out of the world when a snapshot is taken, and to insert them
//! again when it is restored.

use bevy::ecs::entity::EntityHashMap;
use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

/// The index that stands for an entity in a snapshot.
#[derive(Serialize, Deserialize, Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SnapshotId(pub u32);

impl SnapshotId {
    /// The id of an entity that has been despawned, or is not in the snapshot.
    pub const NONE: Self = Self(u32::MAX);
}

/// Values for some of a snapshot's entities, with their ids run-length encoded.
#[derive(Serialize, Deserialize, Clone)]
pub(crate) struct SparseColumn<T> {
    /// The first id and the length of each run of consecutive ids.
    runs: Vec<(u32, u32)>,
    /// One value for each id, in the order of the runs.
    values: Vec<T>,
}

impl<T> Default for SparseColumn<T> {
    fn default() -> Self {
        Self { runs: Vec::new(), values: Vec::new() }
    }
}

impl<T> SparseColumn<T> {
    /// Iterates over the ids and their values.
    pub fn iter(&self) -> impl Iterator<Item = (SnapshotId, &T)> {
        self.runs
            .iter()
            .flat_map(|&(first, length)| (first..first.saturating_add(length)).map(SnapshotId))
            .zip(&self.values)
    }

    pub fn values(&self) -> &[T] {
        &self.values
    }
}

impl<T> FromIterator<(SnapshotId, T)> for SparseColumn<T> {
    fn from_iter<I: IntoIterator<Item = (SnapshotId, T)>>(entries: I) -> Self {
        let mut column = Self::default();
        for (SnapshotId(id), value) in entries {
            match column.runs.last_mut() {
                Some((first, length)) if *first + *length == id => *length += 1,
                _ => column.runs.push((id, 1)),
            }
            column.values.push(value);
        }
        column
    }
}

/// A two-way map between entities and their [`SnapshotId`]s.
#[derive(Default)]
pub(crate) struct EntityMap {
    /// The entity of each id, or `None` if the id has no entity in this world.
    entities: Vec<Option<Entity>>,
    ids: EntityHashMap<SnapshotId>,
}

impl EntityMap {
    /// Gives the next id to an entity. With `None`, that id is left unused.
    pub fn push(&mut self, entity: impl Into<Option<Entity>>) {
        let entity = entity.into();
        self.ids.extend(entity.map(|entity| (entity, SnapshotId(self.entities.len() as u32))));
        self.entities.push(entity);
    }

    /// Whether the entity has an id.
    pub fn contains(&self, entity: Entity) -> bool {
        self.ids.contains_key(&entity)
    }

    /// Returns the entity's id, or [`SnapshotId::NONE`] if it has none.
    pub fn id_of(&self, entity: Entity) -> SnapshotId {
        self.ids.get(&entity).copied().unwrap_or(SnapshotId::NONE)
    }

    /// Returns the entity with this id, if there is one.
    pub fn get(&self, id: SnapshotId) -> Option<Entity> {
        *self.entities.get(id.0 as usize)?
    }

    /// Returns the entity with this id, or [`Entity::PLACEHOLDER`] if there is none.
    pub fn entity(&self, id: SnapshotId) -> Entity {
        self.get(id).unwrap_or(Entity::PLACEHOLDER)
    }

    /// Iterates over a column's values with their entities, and skips the ids that have no entity.
    pub fn join<'a, T>(&'a self, column: &'a SparseColumn<T>) -> impl Iterator<Item = (Entity, &'a T)> {
        column.iter().filter_map(|(id, value)| Some((self.get(id)?, value)))
    }

    /// Captures `convert` of the component `C` for each mapped entity that has it, disabled or not, in the order of
    /// ids.
    pub fn capture_with<C: Component, T>(
        &self,
        world: &World,
        mut convert: impl FnMut(Entity, &C) -> T,
    ) -> SparseColumn<T> {
        let Some(mut query) = world.try_query_filtered::<(Entity, &C), Allow<Disabled>>() else { return default() };
        let mut found: Vec<_> = query.iter(world).map(|(entity, it)| (self.id_of(entity), entity, it)).collect();
        found.retain(|entry| entry.0 != SnapshotId::NONE);
        found.sort_unstable_by_key(|entry| entry.0);
        found.into_iter().map(|(id, entity, component)| (id, convert(entity, component))).collect()
    }

    /// Captures a clone of the component `C` for each mapped entity that has it.
    pub fn capture<C: Component + Clone>(&self, world: &World) -> SparseColumn<C> {
        self.capture_with(world, |_, component: &C| component.clone())
    }

    /// Inserts `convert` of each value on its entity, and applies the commands that hooks and observers have queued.
    pub fn restore_with<T, C: Component>(
        &self,
        world: &mut World,
        column: &SparseColumn<T>,
        mut convert: impl FnMut(&T) -> C,
    ) {
        _ = world.try_insert_batch(self.join(column).map(|(entity, value)| (entity, convert(value))));
        world.flush();
    }

    /// Inserts a clone of each value on its entity.
    pub fn restore<C: Component + Clone>(&self, world: &mut World, column: &SparseColumn<C>) {
        self.restore_with(world, column, C::clone);
    }

    /// Replaces the entities in a list of pairs with their ids, as for particles with their positions in some frame.
    pub fn to_ids<T: Copy>(&self, list: &[(Entity, T)]) -> Vec<(SnapshotId, T)> {
        list.iter().map(|&(entity, value)| (self.id_of(entity), value)).collect()
    }

    /// Replaces the ids in a list of pairs with their entities. An id with no entity gives a placeholder.
    pub fn to_entities<T: Copy>(&self, list: &[(SnapshotId, T)]) -> Vec<(Entity, T)> {
        list.iter().map(|&(id, value)| (self.entity(id), value)).collect()
    }
}

/// Lists all entities that have the component `C`, including disabled ones.
pub(crate) fn entities_with<C: Component>(world: &mut World) -> Vec<Entity> {
    world.query_filtered::<Entity, (With<C>, Allow<Disabled>)>().iter(world).collect()
}
