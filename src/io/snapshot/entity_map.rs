//! What each room needs to put its own state into a snapshot, and to take it out again.

use bevy::ecs::entity::EntityHashMap;
use bevy::ecs::entity_disabling::Disabled;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

/// Stands for an entity in a snapshot.
#[derive(Serialize, Deserialize, Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SnapshotId(pub u32);

impl SnapshotId {
    /// For an entity that is gone.
    pub const NONE: Self = Self(u32::MAX);
}

/// Values for some of a snapshot's entities.
#[derive(Serialize, Deserialize, Clone)]
pub(crate) struct SparseColumn<T> {
    /// The first id and the length of each unbroken run.
    runs: Vec<(u32, u32)>,
    values: Vec<T>,
}

impl<T> Default for SparseColumn<T> {
    fn default() -> Self {
        Self { runs: Vec::new(), values: Vec::new() }
    }
}

impl<T> SparseColumn<T> {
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
        let mut kept = Self::default();
        for (SnapshotId(id), value) in entries {
            match kept.runs.last_mut() {
                Some((first, length)) if *first + *length == id => *length += 1,
                _ => kept.runs.push((id, 1)),
            }
            kept.values.push(value);
        }
        kept
    }
}

/// The entity for each [`SnapshotId`], and the other way round.
#[derive(Default)]
pub(crate) struct EntityMap {
    entities: Vec<Option<Entity>>,
    ids: EntityHashMap<SnapshotId>,
}

impl EntityMap {
    /// Gives the next id to an entity, or leaves it unused.
    pub fn push(&mut self, entity: impl Into<Option<Entity>>) {
        let entity = entity.into();
        self.ids.extend(entity.map(|entity| (entity, SnapshotId(self.entities.len() as u32))));
        self.entities.push(entity);
    }

    pub fn has(&self, entity: Entity) -> bool {
        self.ids.contains_key(&entity)
    }

    pub fn of(&self, entity: Entity) -> SnapshotId {
        self.ids.get(&entity).copied().unwrap_or(SnapshotId::NONE)
    }

    pub fn get(&self, id: SnapshotId) -> Option<Entity> {
        *self.entities.get(id.0 as usize)?
    }

    /// A placeholder if it is gone.
    pub fn entity(&self, id: SnapshotId) -> Entity {
        self.get(id).unwrap_or(Entity::PLACEHOLDER)
    }

    /// Each value whose entity is there.
    pub fn pair<'a, T>(&'a self, kept: &'a SparseColumn<T>) -> impl Iterator<Item = (Entity, &'a T)> {
        kept.iter().filter_map(|(id, value)| Some((self.get(id)?, value)))
    }

    /// Keeps what `convert` makes of a component, for each entity that has it.
    pub fn take_with<C: Component, T>(
        &self,
        world: &World,
        mut convert: impl FnMut(Entity, &C) -> T,
    ) -> SparseColumn<T> {
        let Some(mut query) = world.try_query_filtered::<(Entity, &C), Allow<Disabled>>() else { return default() };
        let mut found: Vec<_> = query.iter(world).map(|(entity, it)| (self.of(entity), entity, it)).collect();
        found.retain(|entry| entry.0 != SnapshotId::NONE);
        found.sort_unstable_by_key(|entry| entry.0);
        found.into_iter().map(|(id, entity, component)| (id, convert(entity, component))).collect()
    }

    pub fn take<C: Component + Clone>(&self, world: &World) -> SparseColumn<C> {
        self.take_with(world, |_, component: &C| component.clone())
    }

    /// Inserts what `convert` makes of each value.
    pub fn put_with<T, C: Component>(
        &self,
        world: &mut World,
        kept: &SparseColumn<T>,
        mut convert: impl FnMut(&T) -> C,
    ) {
        _ = world.try_insert_batch(self.pair(kept).map(|(entity, value)| (entity, convert(value))));
        world.flush();
    }

    pub fn put<C: Component + Clone>(&self, world: &mut World, kept: &SparseColumn<C>) {
        self.put_with(world, kept, C::clone);
    }

    /// For particles with their places in some frame.
    pub fn of_each<T: Copy>(&self, list: &[(Entity, T)]) -> Vec<(SnapshotId, T)> {
        list.iter().map(|&(entity, value)| (self.of(entity), value)).collect()
    }

    pub fn each_entity<T: Copy>(&self, list: &[(SnapshotId, T)]) -> Vec<(Entity, T)> {
        list.iter().map(|&(id, value)| (self.entity(id), value)).collect()
    }
}

pub(crate) fn all<C: Component>(world: &mut World) -> Vec<Entity> {
    world.query_filtered::<Entity, (With<C>, Allow<Disabled>)>().iter(world).collect()
}
