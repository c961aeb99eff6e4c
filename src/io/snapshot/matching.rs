//! Lists a world's entities for a snapshot, and finds them again.

use bevy::ecs::entity::EntityHashSet;
use bevy::ecs::entity_disabling::Disabled;
use bevy::platform::collections::HashMap;
use bevy::prelude::*;
use serde::{Deserialize, Serialize};

use super::components::{SavedComponents, roles};
use super::entity_map::{EntityMap, SnapshotId, SparseColumn, all};
use super::v1::solids::Piece;
use crate::config::spawn_index::SpawnIndex;
use crate::io::scene_objects::Owned;
use crate::io::scene_objects::rigid::{ProxyOf, RigidBodyDef};
use crate::plugin::solids::pieces::SolidPiece;

/// An entity that acts on the particles, or an ancestor of one. It comes after its parent.
#[derive(Serialize, Deserialize, Clone)]
pub(crate) struct SavedEntity {
    /// A mere ancestor has none.
    serial: Option<SpawnIndex>,
    pub name: Option<String>,
    parent: Option<SnapshotId>,
    transform: Option<Transform>,
    /// A bit for each of its [`roles`].
    roles: u32,
}

fn by_age(world: &mut World) -> Vec<(SpawnIndex, Entity)> {
    let mut query = world.query_filtered::<(&SpawnIndex, Entity), (Without<ProxyOf>, Allow<Disabled>)>();
    let mut found: Vec<_> = query.iter(world).map(|(&serial, entity)| (serial, entity)).collect();
    found.sort_unstable();
    found
}

fn parent_of(world: &World, entity: Entity) -> Option<Entity> {
    world.get(entity).map(ChildOf::parent).filter(|&parent| world.get_entity(parent).is_ok())
}

pub(crate) fn list(world: &mut World, ids: &mut EntityMap) -> Vec<SavedEntity> {
    let mut things = Vec::new();
    for (_, entity) in by_age(world) {
        // A piece has an id of its own, later on.
        let lineage = std::iter::successors(Some(entity), |&child| parent_of(world, child));
        let new = lineage.take_while(|&it| !ids.has(it) && (it == entity || world.get::<SolidPiece>(it).is_none()));
        for entity in Vec::from_iter(new).into_iter().rev() {
            let (it, parent) = (world.entity(entity), parent_of(world, entity));
            let is_on_piece = parent.is_some_and(|parent| !ids.has(parent));
            let base = parent.filter(|_| is_on_piece).and_then(|piece| world.get::<Transform>(piece));
            things.push(SavedEntity {
                serial: it.get().copied(),
                name: it.get().map(Name::to_string),
                parent: parent.filter(|_| !is_on_piece).map(|parent| ids.of(parent)),
                transform: it.get::<Transform>().map(|&own| base.map_or(own, |&base| base * own)),
                roles: roles(it),
            });
            ids.push(entity);
        }
    }
    things
}

pub(super) fn check(things: &[SavedEntity]) -> Result<(), String> {
    let is_ordered =
        things.iter().zip(0..).all(|(thing, id)| thing.parent.is_none_or(|parent| parent < SnapshotId(id)));
    is_ordered.then_some(()).ok_or("an entity is its own ancestor".into())
}

/// The entity that each thing is in this world, if it is there.
fn find(world: &mut World, things: &[SavedEntity], parts: &SavedComponents) -> Vec<Option<Entity>> {
    let mut candidates = HashMap::<_, Vec<_>>::new();
    for (serial, entity) in by_age(world) {
        let key = (world.get(entity).map(Name::to_string), roles(world.entity(entity)));
        candidates.entry(key).or_default().push((serial, entity));
    }
    let riggings: HashMap<_, _> = parts.riggings.iter().map(|(id, it)| (id.0 as usize, it)).collect();
    let is_rigged_alike = |index: usize, entity: Entity| match (riggings.get(&index), world.get::<RigidBodyDef>(entity))
    {
        (Some(a), Some(b)) => (&a.collider, a.mover, a.layers, a.home) == (&b.collider, b.mover, b.layers, b.home),
        (a, b) => a.is_none() && b.is_none(),
    };
    let mut found = vec![None; things.len()];
    for pass in 0..5 {
        // In a level that has been spawned anew, what has moved and has no name can only go by its order.
        let is_old = |(thing, found): (&SavedEntity, &Option<Entity>)| {
            found.is_some_and(|it| world.get(it) == thing.serial.as_ref())
        };
        let is_anew = found.iter().any(Option::is_some) && !things.iter().zip(&found).any(is_old);
        for (index, thing) in things.iter().enumerate().filter(|(_, thing)| thing.serial.is_some()) {
            let Some(list) = candidates.get_mut(&(thing.name.clone(), thing.roles)) else { continue };
            let fits = |&(serial, entity): &(SpawnIndex, Entity)| {
                let (is_as_old, is_there) =
                    (Some(serial) == thing.serial, world.get(entity) == thing.transform.as_ref());
                [is_as_old && is_there, is_there, is_as_old, thing.name.is_some(), is_anew][pass]
                    && is_rigged_alike(index, entity)
            };
            if found[index].is_none() {
                found[index] = list.iter().position(fits).map(|at| list.remove(at).1);
            }
        }
    }
    let mut taken: EntityHashSet = found.iter().flatten().copied().collect();
    for (index, thing) in things.iter().enumerate().rev() {
        if let Some((SnapshotId(id), parent)) = thing.parent.zip(found[index].and_then(|child| parent_of(world, child)))
            && found[id as usize].is_none()
            && things[id as usize].serial.is_none()
            && taken.insert(parent)
        {
            found[id as usize] = Some(parent);
        }
    }
    found
}

/// Also despawns what scenes and snapshots have made and this one lacks.
pub(crate) fn find_or_spawn(world: &mut World, things: &[SavedEntity], parts: &SavedComponents) -> EntityMap {
    let found = find(world, things, parts);
    let lineages = found.iter().flatten().flat_map(|&it| std::iter::successors(Some(it), |&it| parent_of(world, it)));
    let kept: EntityHashSet = lineages.collect();
    all::<Owned>(world).into_iter().filter(|it| !kept.contains(it)).for_each(|it| _ = world.try_despawn(it));

    // An engine's body is of no use without the components that the game gave it.
    let mut is_wanted: Vec<_> = things.iter().zip(&found).map(|(it, found)| it.roles != 0 && found.is_none()).collect();
    for (index, thing) in things.iter().enumerate().rev() {
        if let Some(SnapshotId(parent)) = thing.parent.filter(|_| is_wanted[index]) {
            is_wanted[parent as usize] = found[parent as usize].is_none();
        }
    }
    let mut ids = EntityMap::default();
    for ((thing, found), is_wanted) in things.iter().zip(found).zip(is_wanted) {
        let found = found.filter(|&entity| world.get_entity(entity).is_ok());
        let entity = found.or_else(|| is_wanted.then(|| spawn(world, thing, thing.parent.and_then(|it| ids.get(it)))));
        if let Some(entity) = entity {
            let is_on_piece = parent_of(world, entity).is_some_and(|parent| world.get::<SolidPiece>(parent).is_some());
            let mut entity = world.entity_mut(entity);
            entity.remove::<Disabled>();
            thing.transform.into_iter().filter(|_| !is_on_piece).for_each(|transform| _ = entity.insert(transform));
            thing.serial.into_iter().for_each(|serial| _ = entity.insert(serial.claim()));
        }
        ids.push(entity);
    }
    ids
}

pub(super) fn spawn(world: &mut World, thing: &SavedEntity, parent: Option<Entity>) -> Entity {
    let mut entity = world.spawn(Owned);
    thing.name.clone().into_iter().for_each(|name| _ = entity.insert(Name::new(name)));
    #[cfg(feature = "render")]
    entity.insert(Visibility::Inherited);
    parent.into_iter().for_each(|parent| _ = entity.insert(ChildOf(parent)));
    entity.id()
}

/// A piece with the same number keeps its entity, and so the children that a game gave it.
pub(crate) fn find_or_spawn_pieces(world: &mut World, pieces: &SparseColumn<Piece>, ids: &mut EntityMap) {
    let mut query = world.query_filtered::<(Entity, &SolidPiece), Allow<Disabled>>();
    let mut old: HashMap<_, _> = query.iter(world).map(|(entity, piece)| (piece.number, entity)).collect();
    for piece in pieces.values() {
        ids.push(old.remove(&piece.number).unwrap_or_else(|| world.spawn_empty().id()));
    }
    old.into_values().for_each(|piece| _ = world.try_despawn(piece));
}
